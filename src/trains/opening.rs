//! The train that the first stage starts from, with its proved distance from the density.

use serde::{Deserialize, Serialize};

use super::normal::NormalTrain;
use super::pairing::distance;
use super::piecewise::PiecewiseTrain;
use super::point::PointStart;
use super::products::{ProductBounds, Products, ROUNDOFFS, train_of};
use super::scope::{Density, is_damped};
use super::sides::are_admitted;
use super::spline::SplineFrame;
use super::train::{Cores, Train, is_train};
use crate::equation::LONGEST_START;
use crate::number::{Ball, Upper};
use crate::problem::Problem;

/// The shares of the whole error that go to the first moments of a point mass, and to the splines.
const POINT_SHARE: f64 = 0.08;
pub const SPLINE_SHARE: f64 = 0.05;
const UNRESOLVED: &str = "the initial value cannot be approximated";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opening {
    /// That of the density's start, or the time up to which point masses are taken to be normal densities.
    pub time: f64,
    /// The share of the mass that the whole run may err by.
    pub share: f64,
    pub frames: Vec<SplineFrame>,
    /// Empty for a sum of products, each of which has one function of every frame.
    pub cores: Cores,
    /// All trains, and all numbers here and in the stages, are in units of this power of two.
    pub exponent: i64,
    /// At least the error up to `time`, with that of the train.
    pub error: f64,
    /// At most and at least the L1 norm of the initial value.
    pub norm: [f64; 2],
}

/// What the opening's train is to be near.
enum Target<'a> {
    Products(Products<'a>),
    /// One for each point mass.
    Normals(Vec<NormalTrain>),
}

impl<'a> Target<'a> {
    fn new(
        problem: &'a Problem,
        starts: &[PointStart],
        time: f64,
        share: f64,
    ) -> Result<Self, &'static str> {
        if starts.is_empty() {
            return Ok(Target::Products(Products::of(problem, &problem.initial)));
        }
        if starts.iter().all(PointStart::is_product) {
            let factors =
                starts.iter().map(|start| start.factors(time)).collect::<Result<_, _>>()?;
            return Ok(Target::Products(Products {
                problem,
                weights: weights(problem).collect(),
                factors,
            }));
        }
        let train = |start: &PointStart| {
            let normal = start.normal(0..problem.dimension, time)?;
            NormalTrain::new(&normal, &problem.domain, SPLINE_SHARE * share).ok_or(UNRESOLVED)
        };
        Ok(Target::Normals(starts.iter().map(train).collect::<Result<_, _>>()?))
    }
}

fn weights(problem: &Problem) -> impl Iterator<Item = Ball> {
    let of_points = problem.point_masses.iter().map(|mass| Ball::from(mass.weight));
    problem.initial.iter().map(|term| term.weight).chain(of_points)
}

impl Opening {
    /// For a run up to `horizon`. An error says why there is none.
    pub fn new(density: &Density, share: f64, horizon: f64) -> Result<Opening, &'static str> {
        let starts: Vec<PointStart> = PointStart::all(&density.problem)?;
        let first: f64 = density.dates.first().map_or(horizon, |date| date.time.min(horizon));
        // Stages are slow along a dimension without diffusion, so there the normal density serves as long as it can.
        let longest: f64 = if is_damped(&density.problem) { LONGEST_START * first } else { first };
        let mut time: f64 = if starts.is_empty() { density.start } else { longest };
        for start in &starts {
            time = start.longest_time(time, POINT_SHARE * share)?;
        }
        Opening::at(&density.problem, share, time)
    }

    /// The same at a given `time`.
    pub fn at(problem: &Problem, share: f64, time: f64) -> Result<Opening, &'static str> {
        let starts: Vec<PointStart> = PointStart::all(problem)?;
        let target = Target::new(problem, &starts, time, share)?;
        let (frames, cores, exponent) = (Vec::new(), Cores::new(), 0);
        let mut opening =
            Opening { time, share, frames, cores, exponent, error: 0.0, norm: [0.0; 2] };
        let bounds: ProductBounds = match &target {
            Target::Products(products) => {
                opening.frames = products.frames(SPLINE_SHARE * share).ok_or(UNRESOLVED)?;
                let bounds: ProductBounds = opening.bounds(problem, &target)?;
                opening.exponent = bounds.size.magnitude().exponent();
                bounds
            }
            Target::Normals(normals) => {
                opening.exponent =
                    weights(problem).map(Ball::most).sum::<Upper>().magnitude().exponent();
                let train: Train = opening.joined(problem, normals).ok_or(UNRESOLVED)?;
                (opening.frames, opening.cores) = (train.frames, train.cores);
                opening.bounds(problem, &target)?
            }
        };
        opening.adopt(problem, &starts, bounds).map(|()| opening)
    }

    /// Computes the error and the norm anew.
    pub fn certify(&mut self, problem: &Problem) -> Result<(), &'static str> {
        let starts: Vec<PointStart> = PointStart::all(problem)?;
        let bounds =
            self.bounds(problem, &Target::new(problem, &starts, self.time, self.share)?)?;
        self.adopt(problem, &starts, bounds)
    }

    /// Whether a stored one has the shapes and the time of one for this density.
    pub fn suits(&self, Density { problem, start, .. }: &Density) -> bool {
        let terms: usize = weights(problem).count();
        let has_shapes: bool = match self.cores.is_empty() {
            true => self.frames.iter().all(|frame| frame.rank() == terms),
            false => is_train(&self.frames, &self.cores),
        };
        has_shapes
            && self.share.is_normal()
            && (self.time == *start || !problem.point_masses.is_empty())
    }

    /// Each normal density times its weight.
    fn parts(&self, problem: &Problem, normals: &[NormalTrain]) -> Vec<Train> {
        let pairs = normals.iter().zip(weights(problem));
        pairs
            .map(|(it, weight)| it.train.clone().times(weight.centre.in_units(self.exponent)))
            .collect()
    }

    fn joined(&self, problem: &Problem, normals: &[NormalTrain]) -> Option<Train> {
        let mut parts: Vec<Train> = self.parts(problem, normals);
        if parts.len() == 1 {
            return parts.pop();
        }
        let weighted: Vec<Train> =
            parts.iter().map(|it| it.weighted_frames().ok()).collect::<Option<_>>()?;
        let accuracy: f64 = 0.1 * SPLINE_SHARE * self.share / problem.dimension as f64;
        PiecewiseTrain::of_sum(&weighted).approximated(problem, accuracy).ok()
    }

    fn bounds(&self, problem: &Problem, target: &Target) -> Result<ProductBounds, &'static str> {
        match target {
            Target::Products(products) if self.cores.is_empty() => {
                Ok(products.bounds(&self.frames, SPLINE_SHARE * self.share))
            }
            Target::Normals(normals) if are_admitted(problem, &self.frames) => {
                let sum = PiecewiseTrain::of_sum(&self.parts(problem, normals));
                let each =
                    normals.iter().zip(weights(problem)).map(|(it, weight)| it.error * weight);
                let apart: Upper =
                    distance(&self.train(problem), &sum) * Upper::power_of_two(self.exponent);
                Ok(ProductBounds { error: apart + each.sum::<Upper>(), size: Upper::INFINITY })
            }
            _ => Err("the stored start is not this problem's"),
        }
    }

    fn adopt(
        &mut self,
        problem: &Problem,
        starts: &[PointStart],
        bounds: ProductBounds,
    ) -> Result<(), &'static str> {
        let ProductBounds { mut error, mut size } = bounds;
        if !starts.is_empty() {
            size = weights(problem).map(Ball::most).sum();
        }
        for (start, weight) in starts.iter().zip(weights(problem)) {
            error += start.error(self.time, POINT_SHARE * self.share) * weight;
        }
        (self.error, self.norm[1]) = (error.in_units(self.exponent), size.in_units(self.exponent));
        self.norm[0] = self.mass(problem).least().to_f64();
        self.error
            .is_finite()
            .then_some(())
            .ok_or("the initial value is not proved to have a finite mass")
    }

    /// Holds the integral of the initial value.
    pub fn mass(&self, problem: &Problem) -> Ball {
        let rounding: Upper = Upper::roundoffs(ROUNDOFFS * problem.dimension) * self.norm[1];
        match problem.point_masses[..] {
            [] => Ball::new(self.train(problem).partial_integrals().mass(), rounding + self.error),
            _ => weights(problem).sum::<Ball>() * Ball::power_of_two(-self.exponent),
        }
    }

    pub fn train(&self, problem: &Problem) -> Train {
        match self.cores.is_empty() {
            true => train_of(&self.frames, weights(problem), self.exponent),
            false => Train { frames: self.frames.clone(), cores: self.cores.clone() },
        }
    }
}

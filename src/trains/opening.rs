//! The train that the first stage starts from, with its proved distance from the density.

use serde::{Deserialize, Serialize};

use super::nodes::{Nodes, sorted, subdivided};
use super::pieces::Pieces;
use super::point::FrozenPaths;
use super::sides::{Dimension, Galerkin};
use super::spline::{Sampling, SplineFrame, coefficient_count};
use super::tails::UpperSum;
use super::train::Train;
use crate::formula::Program;
use crate::linalg::{Matrix, poll_interrupt, scale_rows};
use crate::number::{Ball, Upper};
use crate::problem::{Coefficients, Problem};

/// The shares of the whole error that go to the first moments of a point mass, and to the splines.
const POINT_SHARE: f64 = 0.08;
const SPLINE_SHARE: f64 = 0.05;
/// A point mass is normal for at most this share of the time.
const LONGEST_OPENING: f64 = 0.01;
/// Where a factor is smooth it is approximated so much better, as its second derivative counts soon.
const SMOOTH_GAIN: f64 = 0.01;
/// Cells above this share of the box count as smooth.
const SMOOTH_CELL: f64 = 0.02;
const MAX_CELLS: usize = 200;
const FIT_ACCURACY: f64 = 1e-10;
/// The roundoffs of a sampled spline's norm.
const ROUNDOFFS: usize = 512;

/// One product of the density at the opening's time.
struct OpeningTerm {
    weight: Ball,
    /// Each with a place and a length to look for its mass at.
    factors: Vec<(Program, (f64, f64))>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Opening {
    /// Zero, or the time up to which point masses are taken to be normal densities.
    pub time: f64,
    /// The share of the mass that the whole run may err by.
    pub share: f64,
    /// A function for each term.
    pub frames: Vec<SplineFrame>,
    /// All trains, and all numbers here and in the stages, are in units of this power of two.
    pub exponent: i64,
    /// At least the error up to `time`, with that of the train.
    pub error: f64,
    /// At most and at least the L1 norm of the initial value.
    pub norm: [f64; 2],
}

fn frozen_paths(problem: &Problem) -> Result<Vec<FrozenPaths<'_>>, &'static str> {
    let Coefficients::Varying(given) = &problem.coefficients else { return Ok(Vec::new()) };
    problem.point_masses.iter().map(|mass| FrozenPaths::new(problem, given, mass)).collect()
}

fn terms(problem: &Problem, time: f64) -> Result<Vec<OpeningTerm>, &'static str> {
    let of_formulas = problem.initial.iter().map(|term| {
        let factors = term.factors.iter().zip(&problem.domain);
        let factors =
            factors.map(|(factor, side)| (factor.program(), (0f64.clamp(side.0, side.1), 0.25)));
        OpeningTerm { weight: term.weight, factors: factors.collect() }
    });
    let paths: Vec<FrozenPaths> = frozen_paths(problem)?;
    if !paths.iter().all(|paths| paths.is_resolved(time)) {
        return Err("the point is too far from zero for double precision");
    }
    let of_points = paths.iter().zip(&problem.point_masses).map(|(paths, mass)| {
        let factor = |(mode, side): (usize, &(f64, f64))| {
            let (mean, deviation) = paths.moments(mode, time);
            (paths.factor(mode, time), (mean.clamp(side.0, side.1), deviation))
        };
        OpeningTerm {
            weight: mass.weight.into(),
            factors: problem.domain.iter().enumerate().map(factor).collect(),
        }
    });
    Ok(of_formulas.chain(of_points).collect())
}

/// Whether two dimensions have the same side, walls and factors.
fn are_alike(problem: &Problem, terms: &[OpeningTerm], [a, b]: [usize; 2]) -> bool {
    (problem.domain[a], problem.walls.kinds[a]) == (problem.domain[b], problem.walls.kinds[b])
        && terms.iter().all(|term| term.factors[a] == term.factors[b])
}

impl Opening {
    /// For a run up to `horizon`. An error says why there is none.
    pub fn new(problem: &Problem, share: f64, horizon: f64) -> Result<Opening, &'static str> {
        let mut time: f64 =
            if problem.point_masses.is_empty() { 0.0 } else { LONGEST_OPENING * horizon };
        for paths in frozen_paths(problem)? {
            let longest: Option<f64> = paths.longest_time(time, POINT_SHARE * share);
            time = longest.ok_or("the point is on a wall, too far from zero for this tolerance, or at a jump of the drift")?;
        }
        Opening::at(problem, share, time)
    }

    /// The same at a given `time`.
    pub fn at(problem: &Problem, share: f64, time: f64) -> Result<Opening, &'static str> {
        let terms: Vec<OpeningTerm> = terms(problem, time)?;
        let accuracy: f64 = SPLINE_SHARE * share / problem.dimension as f64;
        let frame = |run: &[usize]| {
            let frame = approximated(&terms, run[0], Dimension::of(problem, run[0]), accuracy)?;
            Some(vec![frame; run.len()])
        };
        let frames: Vec<SplineFrame> = Vec::from_iter(0..problem.dimension)
            .chunk_by(|&a, &b| are_alike(problem, &terms, [a, b]))
            .map(frame)
            .collect::<Option<Vec<_>>>()
            .map(|runs| runs.concat())
            .ok_or("the initial value cannot be approximated")?;
        let size: Upper = scales(&terms, &frames).into_iter().map(Ball::most).sum();
        let exponent: i64 = size.magnitude().exponent();
        let mut opening = Opening { time, share, frames, exponent, error: 0.0, norm: [0.0; 2] };
        opening.certify(problem).map(|()| opening)
    }

    /// Computes the error and the norm anew.
    pub fn certify(&mut self, problem: &Problem) -> Result<(), &'static str> {
        let (terms, count) = (terms(problem, self.time)?, problem.dimension);
        if self.frames.iter().any(|frame| frame.rank() != terms.len())
            || (problem.point_masses.is_empty() && self.time != 0.0)
        {
            return Err("the stored start is not this problem's");
        }
        let norms: Vec<Vec<f64>> = self.frames.iter().map(l1_norms).collect();
        let (mut error, mut size) = (Upper::ZERO, Upper::ZERO);
        for (k, term) in terms.iter().enumerate() {
            let (mut whole, mut apart) = (term.weight.most(), Upper::ZERO);
            let mut missed = Upper::ZERO;
            for (mode, frame) in self.frames.iter().enumerate() {
                let norm: f64 = norms[mode][k];
                let goal: f64 = 0.01 * SPLINE_SHARE * self.share * norm / count as f64;
                if mode == 0
                    || *frame != self.frames[mode - 1]
                    || !are_alike(problem, &terms, [mode - 1, mode])
                {
                    missed =
                        distance(&term.factors[mode].0, (frame, k), problem.domain[mode], goal);
                }
                let distance: Upper = missed + Upper::roundoffs(ROUNDOFFS) * norm;
                (whole, apart) = (whole * norm, apart * (distance + norm) + whole * distance);
            }
            (error, size) =
                (error + apart + whole * term.weight.radius.over(term.weight.centre), size + whole);
        }
        size += error;
        if !problem.point_masses.is_empty() {
            size = problem.point_masses.iter().map(|mass| Upper::from(mass.weight)).sum();
            for (paths, mass) in frozen_paths(problem)?.iter().zip(&problem.point_masses) {
                error += paths.error(self.time, POINT_SHARE * self.share) * mass.weight;
            }
        }
        (self.error, self.norm[1]) = (error.in_units(self.exponent), size.in_units(self.exponent));
        self.norm[0] = self.mass(problem).least().to_f64();
        if self.error.is_finite() {
            Ok(())
        } else {
            Err("the initial value is not proved to have a finite mass")
        }
    }

    /// Holds the integral of the initial value.
    pub fn mass(&self, problem: &Problem) -> Ball {
        let of_points: Ball = problem.point_masses.iter().map(|mass| Ball::from(mass.weight)).sum();
        let rounding: Upper = Upper::roundoffs(ROUNDOFFS * problem.dimension) * self.norm[1];
        match problem.point_masses[..] {
            [] => Ball::new(self.train(problem).partial_integrals().mass(), rounding + self.error),
            _ => of_points * Ball::power_of_two(-self.exponent),
        }
    }

    pub fn train(&self, problem: &Problem) -> Train {
        let norms: Vec<Vec<f64>> = self.frames.iter().map(l1_norms).collect();
        let of_points = problem.point_masses.iter().map(|mass| Ball::from(mass.weight));
        let weights = problem.initial.iter().map(|term| term.weight).chain(of_points).enumerate();
        let scale = |(k, weight): (usize, Ball)| {
            norms
                .iter()
                .fold(weight.centre, |scale, norms| scale * norms[k].into())
                .in_units(self.exponent)
        };
        let (scales, last) = (Vec::from_iter(weights.map(scale)), self.frames.len() - 1);
        let core = |(mode, norms): (usize, &Vec<f64>)| {
            let count: usize = scales.len();
            let (left, right) =
                (if mode == 0 { 1 } else { count }, if mode == last { 1 } else { count });
            let mut core = Matrix::zeros((left * count, right));
            for k in 0..count {
                core[[k % left * count + k, k % right]] =
                    if mode == 0 { scales[k] } else { 1.0 } / norms[k];
            }
            core
        };
        Train { frames: self.frames.clone(), cores: norms.iter().enumerate().map(core).collect() }
    }
}

fn scales(terms: &[OpeningTerm], frames: &[SplineFrame]) -> Vec<Ball> {
    let norms: Vec<Vec<f64>> = frames.iter().map(l1_norms).collect();
    let scale = |(k, term): (usize, &OpeningTerm)| {
        norms.iter().fold(term.weight, |scale, norms| scale * norms[k])
    };
    terms.iter().enumerate().map(scale).collect()
}

/// By Cauchy and Schwarz on each piece, at least the L1 norm of a sampled piecewise polynomial there.
fn on_pieces(nodes: &Nodes, samples: impl Fn(usize) -> f64) -> impl Iterator<Item = f64> {
    (0..nodes.pieces()).map(move |piece| {
        let weighted: Vec<f64> =
            nodes.rows(piece).map(|row| nodes.weights[row].sqrt() * samples(row)).collect();
        nodes.length(piece).sqrt() * crate::linalg::norm(weighted)
    })
}

/// At least the L1 norm of each function, and not zero.
fn l1_norms(frame: &SplineFrame) -> Vec<f64> {
    let nodes = Nodes::new(&subdivided(&frame.knots, 16), []);
    let values: Matrix = frame.values(&nodes);
    let norm = |k: usize| {
        let sum: Upper = on_pieces(&nodes, |row| values[[row, k]]).map(Upper::from).sum();
        (sum + sum * Upper::roundoffs(ROUNDOFFS)).to_f64().max(1e-290)
    };
    (0..frame.rank()).map(norm).collect()
}

/// At least the L1 distance on a `side` of a factor from one function of a frame. The tails are bounded
/// down to about a `goal`.
fn distance(
    factor: &Program,
    (frame, k): (&SplineFrame, usize),
    side: (f64, f64),
    goal: f64,
) -> Upper {
    let (low, high) = frame.side();
    let Ok(fit) = Pieces::fit(factor, (low, high), FIT_ACCURACY) else { return Upper::INFINITY };
    if low < side.0 || side.1 < high {
        return Upper::INFINITY;
    }
    let nodes = Nodes::new(&frame.knots, fit.breaks.iter().copied());
    let (exact, values) = (fit.values(&nodes), frame.values(&nodes));
    let inside: Upper =
        on_pieces(&nodes, |row| exact[row] - values[[row, k]]).map(Upper::from).sum();
    let tail = |(part, end): ((f64, f64), f64)| {
        UpperSum::new(factor, part, end, (high - low) / 32.0).refined(goal).most()
    };
    let outside: Upper = [((side.0, low), low), ((high, side.1), high)].map(tail).into_iter().sum();
    inside + inside * Upper::roundoffs(ROUNDOFFS) + fit.l1_error + outside
}

/// The L2 projections of all terms' factors in one dimension, each to a share `accuracy` in L1.
fn approximated(
    terms: &[OpeningTerm],
    mode: usize,
    dimension: Dimension,
    accuracy: f64,
) -> Option<SplineFrame> {
    let (mut ends, mut masses) = (Vec::new(), Vec::new());
    for (factor, (centre, scale)) in terms.iter().map(|term| &term.factors[mode]) {
        let sum = UpperSum::new(factor, dimension.side, *centre, *scale).refined(0.0);
        let (low, high) = sum.bulk(SMOOTH_GAIN * accuracy * sum.least());
        if !(sum.most().to_f64().is_finite() && sum.least().is_normal() && low < high) {
            return None;
        }
        let margin: f64 = (high - low) / 64.0;
        ends.extend(subdivided(
            &[(low - margin).max(dimension.side.0), (high + margin).min(dimension.side.1)],
            4,
        ));
        masses.push(sum.least());
    }
    let mut knots: Vec<f64> = sorted(ends);
    let side: (f64, f64) = (knots[0], knots[knots.len() - 1]);
    let fit = |term: &OpeningTerm| Pieces::fit(&term.factors[mode].0, side, FIT_ACCURACY).ok();
    let fits: Vec<Pieces> = terms.iter().map(fit).collect::<Option<_>>()?;
    loop {
        poll_interrupt();
        let nodes = Nodes::new(&knots, fits.iter().flat_map(|fit| fit.breaks.iter().copied()));
        let (sampling, exact) = (
            Sampling::new(&knots, &nodes, 0),
            Vec::from_iter(fits.iter().map(|fit| fit.values(&nodes))),
        );
        let tested = |mut samples: Matrix| {
            scale_rows(&mut samples, nodes.weights.iter().copied());
            sampling.tested(&samples)
        };
        let mass: Matrix = tested(sampling.apply(&Matrix::eye(coefficient_count(&knots))));
        let sides: Matrix =
            tested(Matrix::from_shape_fn((nodes.count(), fits.len()), |(row, k)| exact[k][row]));
        let mut frame = SplineFrame {
            coefficients: Galerkin::new(mass.clone(), &mass, dimension.ends(side)).solve(sides),
            knots,
        };
        dimension.constrain(&mut frame);
        let (values, mut errors) =
            (sampling.apply(&frame.coefficients), vec![0.0; frame.knots.len() - 1]);
        for (k, mass) in masses.iter().enumerate() {
            for (piece, error) in
                on_pieces(&nodes, |row| exact[k][row] - values[[row, k]]).enumerate()
            {
                errors[nodes.cell(piece, &frame.knots)?] += error / mass;
            }
        }
        // A jump spoils its neighbours too, which mend by themselves once it is resolved.
        let worst: f64 = errors.iter().copied().fold(0.0, f64::max);
        let is_coarse = |&(ends, &error): &(&[f64], &f64)| {
            let length: f64 = ends[1] - ends[0];
            let gain: f64 =
                if length > SMOOTH_CELL * (side.1 - side.0) { SMOOTH_GAIN } else { 1.0 };
            error > (0.2 * gain * accuracy).max(0.2 * worst) && length > 1e-11 * ends[0].abs()
        };
        let middles: Vec<f64> = frame
            .knots
            .windows(2)
            .zip(&errors)
            .filter(is_coarse)
            .map(|(ends, _)| ends[0].midpoint(ends[1]))
            .collect();
        if middles.is_empty() || errors.len() >= MAX_CELLS {
            return frame.coefficients.iter().all(|entry| entry.is_finite()).then_some(frame);
        }
        knots = sorted(frame.knots.into_iter().chain(middles));
    }
}

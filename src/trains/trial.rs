//! Computes one stage from the train at its start. No bound depends on it.

use serde::{Deserialize, Serialize};

use super::forecast::{Forecast, LocalBasis, Spread};
use super::generator::Generator;
use super::mesh::{Demand, extended};
use super::metric::{Metric, Principal, gram};
use super::nodes::Nodes;
use super::sharing::shared;
use super::sides::Dimension;
use super::spline::SplineFrame;
use super::splitting::{Course, Projected, Splitting};
use super::stage::{StageErrors, TrainStage};
use super::train::{
    Cores, PartialIntegrals, Train, changed, mirrored, occupation, orthogonalise, truncated,
};
use crate::linalg::{LinalgError, Matrix};
use crate::problem::{Coefficients, Problem, Wall};
use crate::spacetime::{Fault, Team};

/// What each approximation may drop in one dimension, as a multiple of the stage's accuracy.
const BOND: f64 = 1.0;
const FORECAST: f64 = 0.03;
const FUNCTIONS: f64 = 0.1;
const CELL: f64 = 0.5;
const TAIL: f64 = 0.3;
const COEFFICIENTS: f64 = 0.01;
const KRYLOV: f64 = 0.02;
/// The range of the padding, and the share of it that a stage should come to use.
const SPARES: (f64, f64) = (0.7, 12.0);
const USED_SPARES: f64 = 0.5;
/// The mass is restored if it is off by less than this share, and so is not lost in cancellation.
const MASS_DRIFT: f64 = 0.1;

/// How a stage is to be computed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trial {
    pub span: (f64, f64),
    pub accuracy: f64,
    /// How generously ranks are padded.
    pub spares: f64,
    /// That of the stage before.
    pub stiffness: f64,
    /// Whether the density has all but stopped changing.
    pub is_calm: bool,
}

impl Trial {
    /// Collective: the stage, without its errors, and the attempt that would suit the next one.
    /// `None` if the numbers overflow.
    pub fn run(
        self,
        team: &Team,
        problem: &Problem,
        origin: &Train,
    ) -> Result<Option<(TrainStage, Trial)>, Fault> {
        let count: usize = origin.frames.len();
        let Some(occupied) = shared(team, 1, |_| Ok(occupied(problem, origin).ok()))?.remove(0)
        else {
            return Ok(None);
        };
        let generator_on = |sides: Vec<(f64, f64)>, accuracy: f64| {
            team.compute(|| Ok(Generator::new(problem, &sides, self.span, accuracy)?))
        };
        let roomy: Generator =
            generator_on(occupied.iter().map(SplineFrame::side).collect(), Generator::ROUGH)?;
        let links: Vec<Vec<Spread>> =
            shared(team, count, |mode| Ok(Spread::of_links(&roomy.sites[mode], &occupied[mode])))?;
        let (partners, length) = (Spread::of_partners(&roomy, &links), self.span.1 - self.span.0);
        let bases: Vec<Option<LocalBasis>> = shared(team, count, |mode| {
            let forecast = Forecast {
                dimension: Dimension::of(problem, mode),
                site: &roomy.sites[mode],
                links: &links[mode],
                partners: &partners[mode],
                is_calm: self.is_calm,
                length,
                demand: Demand {
                    spread: roomy.sites[mode].diffusion() * length,
                    cell_error: CELL * self.accuracy,
                    tail: TAIL * self.accuracy / (count as f64).sqrt(),
                },
                accuracy: FORECAST * self.accuracy,
            };
            Ok(forecast.basis(&occupied[mode]).ok())
        })?;
        let Some(bases) = bases.into_iter().collect::<Option<Vec<LocalBasis>>>() else {
            return Ok(None);
        };
        let generator: Generator = generator_on(
            bases.iter().map(|basis| basis.frame.side()).collect(),
            COEFFICIENTS * self.accuracy,
        )?;
        let projected: Vec<(Projected, Matrix)> = shared(team, count, |mode| {
            let (LocalBasis { frame, metric }, site) = (&bases[mode], &generator.sites[mode]);
            let sampled = site
                .sampled(&frame.knots, &[&origin.frames[mode].knots[..], &metric.middles].concat());
            let (nodes, values) =
                (&sampled.nodes, sampled.derivatives[0].apply(&frame.coefficients));
            let weights: Vec<f64> = metric.weights(nodes, &sampled.measure());
            let images = site.links.iter().zip(sampled.images(&frame.coefficients));
            let links =
                images.map(|(link, image)| (link.from, link.to, gram(&image, &weights, &values)));
            let change: Matrix = gram(
                &origin.frames[mode].values(nodes),
                &metric.weights(nodes, &nodes.weights),
                &values,
            );
            Ok((links.collect(), changed(&origin.cores[mode], &change)))
        })?;
        let outcome = shared(team, 1, |_| {
            let (links, cores): (Vec<Projected>, Cores) = projected.iter().cloned().unzip();
            let found = self.course(&generator, &links, cores);
            Ok(found
                .and_then(|(course, next)| Ok((self.stage(problem, &bases, course)?, next)))
                .ok())
        })?;
        Ok(outcome.into_iter().flatten().next())
    }

    /// Moves the train, again with higher ranks if it comes to use all of them.
    fn course(
        mut self,
        generator: &Generator,
        links: &[Projected],
        cores: Cores,
    ) -> Result<(Course, Trial), LinalgError> {
        let cores: Cores = truncated(cores, BOND * self.accuracy)?;
        loop {
            let splitting = Splitting::new(
                generator,
                links.to_vec(),
                cores.clone(),
                (KRYLOV * self.accuracy, self.spares),
            )?;
            let course: Course = splitting.run(self.stiffness);
            let end: Cores =
                truncated(course.trains[course.trains.len() - 1].clone(), BOND * self.accuracy)?;
            let bonds =
                course.padded.iter().enumerate().filter_map(|(bond, rank)| Some((bond, (*rank)?)));
            let used = |(bond, rank): (usize, usize)| {
                let before: usize = cores[bond].ncols();
                end[bond].ncols().saturating_sub(before) as f64
                    / rank.saturating_sub(before).max(1) as f64
            };
            let used: f64 = bonds.map(used).fold(0.0, f64::max);
            let is_starved: bool = used >= 1.0 && self.spares < SPARES.1;
            self.stiffness = course.stiffness;
            self.spares =
                (self.spares * (used / USED_SPARES).clamp(0.7, 2.0)).clamp(SPARES.0, SPARES.1);
            if !is_starved {
                return Ok((course, self));
            }
        }
    }

    /// Drops the functions that the trains hardly use, and restores a mass that is to be kept.
    fn stage(
        self,
        problem: &Problem,
        bases: &[LocalBasis],
        course: Course,
    ) -> Result<TrainStage, LinalgError> {
        let (mut frames, mut trains) = (Vec::new(), course.trains);
        for (mode, (basis, occupation)) in bases.iter().zip(&course.occupations).enumerate() {
            let used: Matrix = Principal::of(occupation, FUNCTIONS * self.accuracy)?.directions;
            trains.iter_mut().for_each(|cores| cores[mode] = changed(&cores[mode], &used));
            frames.push(basis.frame.mixed(&used));
            Dimension::of(problem, mode).constrain(&mut frames[mode]);
        }
        let absorbs = |(mode, frame): (usize, &SplineFrame)| {
            Dimension::of(problem, mode).ends(frame.side()).0.contains(&Wall::Dirichlet)
        };
        let reacts =
            matches!(&problem.coefficients, Coefficients::Varying(it) if !it.reaction.is_empty());
        if !reacts && !frames.iter().enumerate().any(absorbs) {
            let integrals: Vec<Vec<f64>> = frames.iter().map(SplineFrame::integrals).collect();
            let masses: Vec<f64> = trains
                .iter()
                .map(|cores| PartialIntegrals::new(cores, &integrals).mass())
                .collect();
            if masses.iter().all(|mass| (mass / masses[0] - 1.0).abs() < MASS_DRIFT) {
                trains
                    .iter_mut()
                    .zip(&masses)
                    .for_each(|(cores, mass)| cores[0] *= masses[0] / mass);
            }
        }
        Ok(TrainStage { span: self.span, frames, trains, errors: StageErrors::default() })
    }
}

/// Each dimension's functions times their weights in the train, on knots that leave them room.
fn occupied(problem: &Problem, train: &Train) -> Result<Vec<SplineFrame>, LinalgError> {
    let (integrals, mut frames, mut cores) = (train.partial_integrals(), Vec::new(), Vec::new());
    for (mode, frame) in train.frames.iter().enumerate() {
        let nodes = Nodes::new(&frame.knots, []);
        let weights: Vec<f64> =
            Metric::of(&frame.mixed(&integrals.marginal(mode))).weights(&nodes, &nodes.weights);
        let values: Matrix = frame.values(&nodes);
        let principal = Principal::of(&gram(&values, &weights, &values), 0.0)?;
        frames.push(frame.mixed(&principal.scaled(-1)));
        cores.push(changed(&train.cores[mode], &principal.scaled(1)));
    }
    orthogonalise(&mut cores, |_, _| {});
    let mut occupations: Vec<Matrix> = Vec::new();
    orthogonalise(&mut mirrored(&cores), |turn, core| {
        occupations.push(occupation(core, frames[frames.len() - 1 - turn].rank()));
    });
    let weighted = |(mode, (frame, occupation)): (usize, (&SplineFrame, &Matrix))| {
        let knots: Vec<f64> = extended(&frame.knots, Dimension::of(problem, mode));
        Ok(frame.mixed(&Principal::of(occupation, 0.0)?.scaled(1)).on(knots))
    };
    frames.iter().zip(occupations.iter().rev()).enumerate().map(weighted).collect()
}

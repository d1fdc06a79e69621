//! Computes one stage from the train at its start. No bound depends on it.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::compress::FUNCTIONS;
use super::forecast::{Forecast, LocalBasis, Spread};
use super::generator::Generator;
use super::krylov::Effort;
use super::mesh::{Demand, extended};
use super::metric::{Principal, gram};
use super::projected::{Course, Projected};
use super::sharing::shared;
use super::sides::Dimension;
use super::spline::SplineFrame;
use super::splitting::Splitting;
use super::stage::{StageErrors, TrainStage};
use super::train::{Cores, PartialIntegrals, Train, changed, truncated, with_thin_ends};
use super::whole;
use crate::linalg::{LinalgError, Matrix};
use crate::problem::{Coefficients, Problem, Wall};
use crate::spacetime::{Fault, Team};

/// What each approximation may drop in one dimension, as a multiple of the stage's accuracy.
const BOND: f64 = 1.0;
const FORECAST: f64 = 0.03;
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
#[derive(Clone, Copy, Debug, PartialEq)]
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

/// A trial with its frames, in which the train is still to be moved.
pub struct Prepared {
    pub trial: Trial,
    bases: Vec<LocalBasis>,
    generator: Generator,
    links: Vec<Projected>,
    cores: Cores,
}

/// A stage without its errors, and what would suit the next one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Moved {
    pub stage: TrainStage,
    pub spares: f64,
    pub stiffness: f64,
    /// What the move took. No result depends on it.
    pub took: Duration,
}

impl Trial {
    /// Collective. `None` if the numbers overflow.
    pub fn prepare(
        self,
        team: &Team,
        problem: &Problem,
        origin: &Train,
    ) -> Result<Option<Prepared>, Fault> {
        let count: usize = origin.frames.len();
        let weighted = |_| Ok(origin.weighted_frames().ok().map(|train| train.frames));
        let Some(weighted) = shared(team, 1, weighted)?.remove(0) else { return Ok(None) };
        let knots: Vec<Vec<f64>> = (0..count)
            .map(|mode| extended(&weighted[mode].knots, Dimension::of(problem, mode)))
            .collect();
        let generator_on = |sides: Vec<(f64, f64)>, accuracy: f64| {
            team.compute(|| Ok(Generator::new(problem, &sides, self.span, accuracy)?))
        };
        let roomy: Generator = generator_on(
            knots.iter().map(|knots| (knots[0], knots[knots.len() - 1])).collect(),
            Generator::ROUGH,
        )?;
        let with_room = |mode: usize| {
            let functions: SplineFrame = weighted[mode].on(knots[mode].clone());
            Ok((Spread::of_links(&roomy.sites[mode], &functions), functions))
        };
        let (links, occupied): (Vec<Vec<Spread>>, Vec<SplineFrame>) =
            shared(team, count, with_room)?.into_iter().unzip();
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
        let (links, cores) = projected.into_iter().unzip();
        Ok(Some(Prepared { trial: self, bases, generator, links, cores }))
    }
}

impl Prepared {
    /// `None` if the numbers overflow, or the stage is too long, or the `deadline` passes.
    pub fn moved(&self, problem: &Problem, deadline: Option<Instant>) -> Option<Moved> {
        let Trial { accuracy, mut spares, mut stiffness, .. } = self.trial;
        let Prepared { generator, links, .. } = self;
        let (effort, clock) = (Effort { accuracy: KRYLOV * accuracy, deadline }, Instant::now());
        let moved = |course: Course, spares: f64, stiffness: f64| {
            let stage: TrainStage = self.stage(problem, course).ok()?;
            Some(Moved { stage, spares, stiffness, took: clock.elapsed() })
        };
        if links.len() == whole::DIMENSIONS {
            let course: Course = whole::course(generator, links, &self.cores, effort)?;
            return moved(course, spares, stiffness);
        }
        let cores: Cores = truncated(self.cores.clone(), BOND * accuracy).ok()?;
        // A train that comes to use all its ranks is moved again with higher ones.
        loop {
            let mut splitting =
                Splitting::new(generator, links, cores.clone(), spares, effort).ok()?;
            splitting.stiffness = stiffness;
            let course: Course = splitting.run()?;
            let end: Cores = truncated(course.trains.last()?.clone(), BOND * accuracy).ok()?;
            let bonds = splitting
                .padded
                .iter()
                .enumerate()
                .filter_map(|(bond, rank)| Some((bond, (*rank)?)));
            let used = |(bond, rank): (usize, usize)| {
                let before: usize = cores[bond].ncols();
                end[bond].ncols().saturating_sub(before) as f64
                    / rank.saturating_sub(before).max(1) as f64
            };
            let used: f64 = bonds.map(used).fold(0.0, f64::max);
            let is_starved: bool = used >= 1.0 && spares < SPARES.1;
            stiffness = splitting.stiffness;
            spares = (spares * (used / USED_SPARES).clamp(0.7, 2.0)).clamp(SPARES.0, SPARES.1);
            if !is_starved {
                return moved(course, spares, stiffness);
            }
        }
    }

    /// Drops the functions that the trains hardly use, and restores a mass that is to be kept.
    fn stage(&self, problem: &Problem, course: Course) -> Result<TrainStage, LinalgError> {
        let (mut frames, mut trains) = (Vec::new(), course.trains);
        for (mode, (basis, occupation)) in self.bases.iter().zip(&course.occupations).enumerate() {
            let used: Matrix =
                Principal::of(occupation, FUNCTIONS * self.trial.accuracy)?.directions;
            trains.iter_mut().for_each(|cores| cores[mode] = changed(&cores[mode], &used));
            frames.push(basis.frame.mixed(&used));
            Dimension::of(problem, mode).constrain(&mut frames[mode]);
        }
        trains = trains.into_iter().map(with_thin_ends).collect();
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
        Ok(TrainStage { span: self.trial.span, frames, trains, errors: StageErrors::default() })
    }
}

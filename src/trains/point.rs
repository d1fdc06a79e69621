//! The first moments of a mass that starts at a point, in which it is taken to be a normal density.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use super::frozen::FrozenPaths;
use super::products::Factor;
use crate::equation::{LinearPaths, Normal};
use crate::formula::Step;
use crate::number::Upper;
use crate::problem::{Coefficients, Problem};

/// The range of the factor by which the time is shortened, and how often that is tried.
const SHORTENING: (f64, f64, usize) = (0.01, 0.85, 150);
/// The chance to leave the box of the proof is this share of the error that is aimed at.
const EXIT_SHARE: f64 = 0.1;
/// The walls must be clear for so much longer, or what meets them would need a layer of tiny cells.
const CLEARANCE: f64 = 1.6;
/// The paths must spread by at least this share of their distance from zero.
const RESOLUTION: f64 = 1e-9;

enum Paths<'a> {
    Linear(LinearPaths<'a>),
    Frozen(FrozenPaths<'a>),
}

pub struct PointStart<'a> {
    problem: &'a Problem,
    paths: Paths<'a>,
}

impl<'a> PointStart<'a> {
    /// One for each point mass. An error says why there is no bound.
    pub fn all(problem: &'a Problem) -> Result<Vec<PointStart<'a>>, &'static str> {
        let Coefficients::Varying(given) = &problem.coefficients else { return Ok(Vec::new()) };
        let mut entries =
            given.diffusion.iter().map(|(_, it)| it.program_as_typed(problem.dimension));
        let varies: bool = entries.any(|entry| !entry.parts().is_empty());
        let start = |point: &'a [f64]| {
            let paths: Paths = match varies {
                true => Paths::Frozen(FrozenPaths::new(problem, given, point)?),
                false => Paths::Linear(LinearPaths::new(problem, given, point)?),
            };
            Ok(PointStart { problem, paths })
        };
        problem.point_masses.iter().map(|mass| start(&mass.point)).collect()
    }

    pub fn is_product(&self) -> bool {
        !matches!(&self.paths, Paths::Linear(paths) if !paths.is_product())
    }

    /// That of some coordinates which the others do not act on.
    pub fn normal(&self, modes: Range<usize>, time: f64) -> Result<Normal, &'static str> {
        let normal: Option<Normal> = match &self.paths {
            Paths::Linear(paths) => paths.normal(modes.clone(), time),
            Paths::Frozen(paths) => paths.normal(modes.clone(), time),
        };
        let normal: Normal = normal
            .ok_or("the diffusion is singular, and its noise does not spread to all coordinates")?;
        let is_resolved =
            |k: usize| normal.deviation(k) > RESOLUTION * normal.mean(k).abs() + 1e-100;
        match (0..modes.len()).all(is_resolved) {
            true => Ok(normal),
            false => Err("the point is too far from zero for double precision, at this tolerance"),
        }
    }

    /// Those of a density that is a product.
    pub fn factors(&self, time: f64) -> Result<Vec<Factor>, &'static str> {
        let factor = |(mode, side): (usize, &(f64, f64))| {
            let normal: Normal = self.normal(mode..mode + 1, time)?;
            Ok(Factor {
                formula: normal.density(|_| Step::X.into()).program(),
                centre: normal.mean(0).clamp(side.0, side.1),
                scale: normal.deviation(0),
            })
        };
        self.problem.domain.iter().enumerate().map(factor).collect()
    }

    /// At least the L1 distance from the true density of a unit mass, at all times up to this one. The
    /// proof's box suits an `aim` for that.
    pub fn error(&self, time: f64, aim: f64) -> Upper {
        let reach = |loss: fn(f64) -> f64| {
            let count: f64 = 2.0 * self.problem.dimension as f64;
            let is_enough =
                |&reach: &f64| count * libm::erfc(reach) * loss(reach) <= EXIT_SHARE * aim;
            (8..100).map(|k| 0.125 * f64::from(k)).find(is_enough).unwrap_or(12.5)
        };
        match &self.paths {
            Paths::Linear(paths) => paths.error(time, SQRT_2 * reach(|_| 3.0)),
            Paths::Frozen(paths) => paths.error(time, reach(|reach| 1.0 + 2.0 * reach * reach)),
        }
    }

    /// About the longest time, up to `limit`, for which the error meets an `aim`.
    pub fn longest_time(&self, limit: f64, aim: f64) -> Result<f64, &'static str> {
        let mut time: f64 = limit;
        for _ in 0..SHORTENING.2 {
            // The error grows like a power of the time, of two at most.
            match (aim / self.error(time, aim).to_f64()).sqrt() {
                _ if time < 1e-150 => break,
                1.0.. if self.error(CLEARANCE * time, aim).is_finite() => return Ok(time),
                0.0 | 1.0.. => time *= 0.7,
                share => time *= share.max(SHORTENING.0).min(SHORTENING.1),
            }
        }
        Err("the point is on a wall, or a coefficient is too rough there")
    }
}

//! The first moments of a mass that starts at a point: the normal density of frozen coefficients.

use crate::formula::{Formula, Program, Step, Unary};
use crate::number::{Interval, Upper};
use crate::problem::{Coefficient, PointMass, Problem, VaryingCoefficients};

/// The time is shortened by this factor, so often at most.
const SHORTENING: (f64, usize) = (0.7, 200);
/// The chance to leave the box of the proof is this share of the error that is aimed at.
const EXIT_SHARE: f64 = 0.1;
/// The paths must spread by at least this share of their distance from zero.
const RESOLUTION: f64 = 1e-9;

/// The paths from one point, with the drift that they have at first.
pub struct FrozenPaths<'a> {
    problem: &'a Problem,
    point: &'a [f64],
    /// Without coordinates or time.
    diffusion: Vec<Program>,
    drift: Vec<Program>,
    reaction: Option<Program>,
    velocity: Vec<f64>,
}

impl<'a> FrozenPaths<'a> {
    /// An error says why there is no bound.
    pub fn new(
        problem: &'a Problem,
        given: &VaryingCoefficients,
        mass: &'a PointMass,
    ) -> Result<Self, &'static str> {
        let typed = |coefficient: &Coefficient| coefficient.program_as_typed(problem.dimension);
        if given.diffusion.iter().any(|([i, j], _)| i != j) {
            return Err("the diffusion is not diagonal");
        }
        let diffusion: Vec<Program> =
            given.diffusion.iter().map(|(_, entry)| typed(entry)).collect();
        if diffusion.iter().any(|entry| !entry.parts().is_empty()) {
            return Err("the diffusion varies");
        } else if diffusion.len() < problem.dimension
            || diffusion.iter().any(|entry| range(entry, &[]).low <= 0.0)
        {
            return Err("the diffusion is singular");
        }
        let mut drift: Vec<Program> = given.drift.iter().map(typed).collect();
        drift.resize(problem.dimension, Formula::from(0.0).program());
        let start: Vec<f64> = [&mass.point[..], &[0.0]].concat();
        let velocity: Vec<f64> = drift.iter().map(|component| component.at(&start)).collect();
        if !velocity.iter().all(|speed| speed.is_finite()) {
            return Err("the drift is not finite at the point");
        }
        let reaction: Option<Program> = given.reaction.first().map(typed);
        Ok(FrozenPaths { problem, point: &mass.point, diffusion, drift, reaction, velocity })
    }

    /// About the mean and the standard deviation in one dimension.
    pub fn moments(&self, mode: usize, time: f64) -> (f64, f64) {
        (
            self.point[mode] + self.velocity[mode] * time,
            (2.0 * self.diffusion[mode].at(&[]) * time).sqrt(),
        )
    }

    /// The density's factor in one dimension.
    pub fn factor(&self, mode: usize, time: f64) -> Program {
        let width: Formula = (Formula::from(&self.diffusion[mode]) * time * 4.0).apply(Unary::Sqrt);
        let offset: Formula =
            Formula::from(Step::X) - self.point[mode] - Formula::from(self.velocity[mode]) * time;
        let bell: Formula = (-(offset / width.clone()).apply(Unary::Square)).apply(Unary::Exp);
        (bell / (width * Formula::pi().apply(Unary::Sqrt))).program()
    }

    /// At least the L1 distance from the true density of a unit mass, at all times up to this one. The
    /// proof's box suits an `aim` for that.
    pub fn error(&self, time: f64, aim: f64) -> Upper {
        let count: f64 = 2.0 * self.point.len() as f64;
        let enough = |&reach: &f64| count * libm::erfc(reach) <= EXIT_SHARE * aim;
        let reach: f64 = (4..100).map(|k| 0.125 * f64::from(k)).find(enough).unwrap_or(12.5);
        let mut axes: Vec<Interval> = Vec::new();
        for (mode, &(low, high)) in self.problem.domain.iter().enumerate() {
            let spread: Interval =
                (range(&self.diffusion[mode], &[]) * time.into() * 4.0.into()).sqrt();
            let way: Interval =
                (Interval::from(self.velocity[mode]) * time.into()).hull(Interval::ZERO);
            axes.push((way + self.point[mode].into()).widened((spread * reach.into()).high));
            if !(low < axes[mode].low && axes[mode].high < high) {
                return Upper::INFINITY;
            }
        }
        axes.push(Interval { low: 0.0, high: time });
        let of_mode = |mode: usize| {
            let rest = Upper::from(range(&self.drift[mode], &axes) - self.velocity[mode].into());
            rest.square().over(range(&self.diffusion[mode], &[]).low)
        };
        let entropy: Upper = (0..self.point.len()).map(of_mode).sum::<Upper>() * time * 0.25;
        let killed: Upper =
            self.reaction.iter().map(|rate| Upper::from(range(rate, &axes)) * time).sum();
        ((entropy * 0.5).sqrt() + Upper::erfc(reach) * count + killed) * 2.0
    }

    /// About the longest time, up to `limit`, for which the error meets an `aim`.
    pub fn longest_time(&self, limit: f64, aim: f64) -> Option<f64> {
        let times = std::iter::successors(Some(limit), |time| Some(SHORTENING.0 * time));
        let time: f64 =
            times.take(SHORTENING.1).find(|&time| self.error(time, aim) <= aim.into())?;
        self.is_resolved(time).then_some(time)
    }

    /// Whether doubles can tell the density at this time from a point.
    pub fn is_resolved(&self, time: f64) -> bool {
        (0..self.point.len())
            .map(|mode| self.moments(mode, time))
            .all(|(mean, deviation)| deviation > RESOLUTION * mean.abs() + 1e-100)
    }
}

/// Holds a coefficient where each coordinate, and then the time, lies on its axis.
pub fn range(program: &Program, axes: &[Interval]) -> Interval {
    program.evaluate(|step| match step {
        Step::Part(axis) => axes.get(axis).copied().unwrap_or(Interval::ENTIRE),
        _ => Interval::ENTIRE,
    })
}

//! The first moments of a mass that starts at a point: the normal density of frozen coefficients.

use crate::equation::{Equation, OperatorTerm, Pde, Sum};
use crate::formula::{Formula, Program, Step, Unary};
use crate::number::{Interval, Upper};
use crate::problem::{Coefficient, PointMass, Problem, VaryingCoefficients};

/// The range of the factor by which the time is shortened, and how often that is tried.
const SHORTENING: (f64, f64, usize) = (0.01, 0.8, 100);
/// The chance to leave the box of the proof is this share of the error that is aimed at.
const EXIT_SHARE: f64 = 0.1;
/// The paths must spread by at least this share of their distance from zero.
const RESOLUTION: f64 = 1e-9;

/// The paths from one point, with the coefficients that they have at first.
pub struct FrozenPaths<'a> {
    problem: &'a Problem,
    given: &'a VaryingCoefficients,
    point: &'a [f64],
    /// If so, the frozen paths have no drift.
    diffusion_varies: bool,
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
        given: &'a VaryingCoefficients,
        mass: &'a PointMass,
    ) -> Result<Self, &'static str> {
        let typed = |coefficient: &Coefficient| coefficient.program_as_typed(problem.dimension);
        if given.diffusion.iter().any(|([i, j], _)| i != j) {
            return Err("the diffusion is not diagonal");
        }
        let start: Vec<f64> = [&mass.point[..], &[0.0]].concat();
        let frozen = |entry: Program| {
            let at_start =
                |all: Formula, axis: usize| all.replacing(Step::Part(axis), &start[axis].into());
            entry.parts().into_iter().fold(Formula::from(&entry), at_start).program()
        };
        let entries = || given.diffusion.iter().map(|(_, entry)| typed(entry));
        let diffusion: Vec<Program> = entries().map(frozen).collect();
        let diffusion_varies: bool = entries().any(|entry| !entry.parts().is_empty());
        let is_definite =
            |entry: &Program| range(entry, &[]).is_bounded() && range(entry, &[]).low > 0.0;
        if diffusion.len() < problem.dimension || !diffusion.iter().all(is_definite) {
            return Err("the diffusion is singular at the point");
        }
        let mut drift: Vec<Program> = given.drift.iter().map(typed).collect();
        drift.resize(problem.dimension, Formula::from(0.0).program());
        let speed = |component: &Program| if diffusion_varies { 0.0 } else { component.at(&start) };
        let velocity: Vec<f64> = drift.iter().map(speed).collect();
        if !velocity.iter().all(|speed| speed.is_finite()) {
            return Err("the drift is not finite at the point");
        }
        let reaction: Option<Program> = given.reaction.first().map(typed);
        Ok(FrozenPaths {
            problem,
            given,
            point: &mass.point,
            diffusion_varies,
            diffusion,
            drift,
            reaction,
            velocity,
        })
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
        let enough = |&reach: &f64| {
            let of_cut: f64 = if self.diffusion_varies { 1.0 + 2.0 * reach * reach } else { 1.0 };
            count * libm::erfc(reach) * of_cut <= EXIT_SHARE * aim
        };
        let reach: f64 = (8..100).map(|k| 0.125 * f64::from(k)).find(enough).unwrap_or(12.5);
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
        if self.diffusion_varies {
            return self.residual_error(&axes, reach).unwrap_or(Upper::INFINITY);
        }
        let of_mode = |mode: usize| {
            let rest = Upper::from(range(&self.drift[mode], &axes) - self.velocity[mode].into());
            rest.square().over(range(&self.diffusion[mode], &[]).low)
        };
        let entropy: Upper = (0..self.point.len()).map(of_mode).sum::<Upper>() * time * 0.25;
        let killed: Upper =
            self.reaction.iter().map(|rate| Upper::from(range(rate, &axes)) * time).sum();
        ((entropy * 0.5).sqrt() + Upper::erfc(reach) * count + killed) * 2.0
    }

    /// The same from the residual of the density less its value on the walls of a box, which lies
    /// within the `axes` and is `reach` times `√(4 M t)` wide on each side.
    fn residual_error(&self, axes: &[Interval], reach: f64) -> Option<Upper> {
        let (count, time) = (self.point.len(), axes[self.point.len()].high);
        let domain: Vec<(f64, f64)> =
            axes[..count].iter().map(|side| (side.low, side.high)).collect();
        let equation =
            Equation::new(&Pde { domain, final_time: time, ..Pde::of(self.problem) }, self.given)
                .ok()?;
        let frozen: Vec<Interval> = self.diffusion.iter().map(|entry| range(entry, &[])).collect();
        let size = |sum: &Sum| Upper::from(range(&sum.formula().program(), axes));
        // 1.13 is more than `2/√π`.
        let (tail, cut) = (
            Upper::erfc(reach),
            Upper::exp((-Interval::from(reach) * reach.into()).high) * reach * 1.13,
        );
        let mut error = Upper::ZERO;
        for (mode, frozen) in frozen.iter().enumerate() {
            let most: Upper = size(equation.diffusion.get(&[mode; 2])?).over(frozen.low);
            error += tail * (most + 1.0) + cut * 2.0;
        }
        for OperatorTerm { product, derivatives, .. } in equation.terms(false).ok()? {
            let (used, term) =
                (Vec::from_iter(product.factors.keys().copied()), Sum { products: vec![product] });
            match derivatives[..] {
                [] => error += size(&term) * time,
                [mode] => {
                    error += size(&term) * Upper::from(time).over(frozen[mode].low).sqrt() * 1.13
                }
                [mode, ..] => {
                    for axis in used {
                        let way: Upper =
                            frozen.get(axis).map_or(Upper::from(time) * 0.5, |&other| {
                                (Upper::from(other) * time).sqrt() * 2.0
                            });
                        error += (size(&term.derivative(axis, axes[axis]).ok()?) * way)
                            .over(frozen[mode].low);
                    }
                }
            }
        }
        Some(error)
    }

    /// About the longest time, up to `limit`, for which the error meets an `aim`.
    pub fn longest_time(&self, limit: f64, aim: f64) -> Option<f64> {
        let mut time: f64 = limit;
        for _ in 0..SHORTENING.2 {
            match aim / self.error(time, aim).to_f64() {
                _ if !self.is_resolved(time) => break,
                1.0.. => return Some(time),
                share => time *= share.max(SHORTENING.0).min(SHORTENING.1),
            }
        }
        None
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

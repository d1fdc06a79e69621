//! The cut for constant coefficients, seen from a bounded region. It changes the solution there by
//! what the few paths that meet a new wall are worth.

use super::Sides;
use super::side::{FarSide, Heading, ROUNDED_UP, cut_at};
use super::tails::space_time_sup;
use crate::equation::{Pde, Start};
use crate::formula::{Formula, GrowthBound, Program, Step, Unary};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{
    ConstantCoefficients, Expression, Flux, Problem, ProblemError, Term, WallFlaw, normal,
};

/// The reaches that are tried, in deviations: the first, the factor to the next, and the last.
const FIRST_REACH: f64 = 3.0;
const REACH_FACTOR: f64 = 1.02;
const LAST_REACH: f64 = 200.0;

/// The paths from a region.
pub struct Excursions {
    region: Vec<Interval>,
    duration: f64,
    far: Vec<FarSide>,
    /// At least what a negative reaction multiplies a path's worth by.
    growth: Upper,
    /// At least the size of the solution that the fluxes drive, without that growth.
    flux_sup: Upper,
}

/// A path that goes `t` deviations beyond a reach meets data of at most `size exp(rate t)`.
#[derive(Clone, Copy)]
struct Worth {
    size: Upper,
    rate: f64,
}

impl Worth {
    fn constant(size: impl Into<Upper>) -> Worth {
        Worth { size: size.into(), rate: 0.0 }
    }

    fn times(self, other: Worth) -> Worth {
        Worth { size: self.size * other.size, rate: (self.rate + other.rate) * ROUNDED_UP }
    }

    fn plus(self, other: Worth) -> Worth {
        Worth { size: self.size + other.size, rate: self.rate.max(other.rate) }
    }
}

impl Excursions {
    pub fn new(
        problem: &Problem,
        constant: &ConstantCoefficients,
        region: Vec<Interval>,
        duration: f64,
    ) -> Result<Excursions, ProblemError> {
        // A flux of size one has the supersolution `(l - distance)₊² / (2 l M) + (1/l + |q|/M) t`.
        let of_flux = |flux: &Flux| {
            let (low, high) = problem.domain[flux.mode];
            let diffusion: f64 = constant.diffusion.entry(flux.mode, flux.mode);
            let layer: f64 = (2.0 * diffusion * duration).sqrt().min(0.5 * (high - low));
            let rate: Ball =
                Ball::ONE / layer + Ball::from(constant.drift[flux.mode].abs()) / diffusion;
            let sup: Upper = flux.terms.iter().map(|term| space_time_sup(term, problem)).sum();
            sup * (Ball::from(layer) * 0.5 / diffusion + rate * duration)
        };
        let flux_sup: Upper = problem.fluxes.iter().map(of_flux).sum();
        if !flux_sup.is_finite() {
            return Err(problem.error("boundary.flux", WallFlaw::InfiniteNeedsBoundedFlux.into()));
        }
        Ok(Excursions {
            region,
            duration,
            far: FarSide::all(problem, constant, duration, Heading::Upstream)?,
            growth: Upper::exp((-constant.reaction * duration).max(0.0)),
            flux_sup,
        })
    }

    /// Of all data but the fluxes.
    fn worth(&self, problem: &Problem, reach: f64) -> Result<Worth, ProblemError> {
        let axis = |&(low, high): &(f64, f64)| Interval { low, high };
        let mut near: Vec<Interval> = problem.domain.iter().map(axis).collect();
        let mut deviations: Vec<f64> = vec![0.0; near.len()];
        for far in &self.far {
            let distance: Upper = Upper::from(reach) * far.deviation + far.travel;
            let (within, side) =
                (self.region[far.mode].widened(distance.to_f64()), &mut near[far.mode]);
            *[&mut side.low, &mut side.high][far.side] = [within.low, within.high][far.side];
            deviations[far.mode] = far.deviation;
        }
        let coordinate = |mode: usize| {
            GrowthBound::coordinate(axis(&problem.domain[mode]), near[mode], deviations[mode])
        };
        let of = |program: &Program, mode: usize, origin: &Expression| {
            let growth: GrowthBound = program.evaluate(|step| match step {
                Step::X => coordinate(mode),
                Step::Part(mode) => coordinate(mode),
                _ => GrowthBound::within(Interval { low: 0.0, high: self.duration }),
            });
            match growth.log_size() {
                f64::NEG_INFINITY => Ok(Worth::constant(0.0)),
                log if log.is_finite() => Ok(Worth { size: Upper::exp(log), rate: growth.rate() }),
                _ => Err(origin.error(WallFlaw::InfiniteNeedsSlowGrowth.into())),
            }
        };
        let of_term = |term: &Term, span: f64| {
            let mut worth: Worth = Worth::constant(Upper::from(term.weight) * span);
            for (mode, factor) in term.factors.iter().enumerate().chain([(0, &term.time)]) {
                worth = worth.times(of(&factor.program(), mode, factor)?);
            }
            let coupling = term.coupled.as_ref().map(|part| of(&part.part.whole, 0, &part.source));
            Ok(coupling.transpose()?.into_iter().fold(worth, Worth::times))
        };
        let initial = problem.initial.iter().map(|term| of_term(term, 1.0));
        let source = problem.source.iter().map(|term| of_term(term, self.duration));
        let on_walls =
            problem.wall_value.iter().map(|value| of(&value.source.program(), 0, &value.source));
        let mut all = initial.chain(source).chain(on_walls);
        all.try_fold(Worth::constant(0.0), |sum, worth| Ok(sum.plus(worth?)))
    }

    /// At least what the cut changes in the region, if all new walls have this `reach` or more.
    fn error_at(&self, problem: &Problem, reach: f64) -> Result<Upper, ProblemError> {
        let Worth { size, rate } = self.worth(problem, reach.max(0.0))?;
        if reach <= rate {
            return Ok(Upper::INFINITY);
        }
        let walls: f64 = self.far.iter().map(|far| far.images).sum();
        // Both problems' worth of a path that meets a wall, and once more for the fading.
        let multiple: f64 = ROUNDED_UP * (2.0 * reach / (reach - rate) + 1.0);
        Ok((size * multiple + self.flux_sup)
            * self.growth
            * Upper::exp(-0.5 * reach * reach)
            * walls)
    }

    fn reach(&self, sides: &[(f64, f64)]) -> f64 {
        let reaches = self.far.iter().map(|far| far.reach(self.region[far.mode], far.wall(sides)));
        reaches.fold(f64::INFINITY, f64::min)
    }

    /// At least what the cut to a box changes in the region.
    pub fn error(&self, problem: &Problem, sides: &[(f64, f64)]) -> Result<Upper, ProblemError> {
        self.error_at(problem, self.reach(sides))
    }

    /// About the size that the solution can have in the region.
    pub fn size(&self, problem: &Problem) -> Result<Upper, ProblemError> {
        Ok((self.worth(problem, 1.0)?.size + self.flux_sup) * self.growth)
    }

    /// About the least box whose error is within a `budget`.
    pub fn box_for(&self, problem: &Problem, budget: Upper) -> Result<Sides, ProblemError> {
        let mut reach: f64 = FIRST_REACH;
        while self.error_at(problem, reach)? > budget {
            reach *= REACH_FACTOR;
            if reach > LAST_REACH {
                return Err(problem.error("domain", WallFlaw::InfiniteNeedsSlowGrowth.into()));
            }
        }
        let mut all = self.far.iter();
        Ok(cut_at(&problem.domain, |mode, _| {
            all.next().expect("one for each infinite end").wall_at(self.region[mode], reach)
        }))
    }

    /// Multiplies the initial value by `1 - exp(-k distance)` for each new wall. With the reach over
    /// the deviation for `k`, that costs no more than the wall itself.
    pub fn fade(&self, pde: &mut Pde) {
        let (reach, Start::Terms(terms)) = (self.reach(&pde.domain), &mut pde.inputs.start) else {
            return;
        };
        for far in &self.far {
            let steepness: f64 = normal(far.side) * reach / far.deviation;
            let exponent: Formula = (Formula::from(Step::X) - far.wall(&pde.domain)) * steepness;
            let fading: Formula = -exponent.apply(Unary::Expm1);
            for factor in terms.iter_mut().map(|term| &mut term.factors[far.mode]) {
                *factor = factor.with_program((fading.clone() * factor.program()).program());
            }
        }
    }
}

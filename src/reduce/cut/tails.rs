//! The cut for constant coefficients and data that die away. It changes the solution by what the
//! data send to the new walls.

use std::sync::Arc;

use super::side::{FarSide, Heading, cut_at, least_distance};
use super::staircase::TermBound;
use super::{BOX_SHARE, Sides};
use crate::bound::Bounds;
use crate::formula::{Formula, Step};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{
    ConstantCoefficients, Defect, Expanded, Expression, Integrand, Problem, ProblemError, Term,
    Tolerances, Wall, WallFlaw, normal,
};
use crate::reduce::size::{ROUNDING, SAMPLE_TIMES};
use crate::reduce::{Evidence, Reductions};
use crate::spacetime::Fault;

pub struct Tails {
    domain: Sides,
    far: Vec<FarSide>,
    /// Of the initial value and the source.
    terms: Vec<TermBound>,
    inflow: Option<Inflow>,
    /// What a negative reaction adds to the logarithm of all errors, until the final time.
    growth: f64,
    tolerances: Tolerances,
}

/// The data on the wall that lies opposite the only infinite side.
struct Inflow {
    position: f64,
    /// On that wall, with its position for the coordinate.
    value: Option<Expression>,
    /// At least the value's size, and the flux's over the diffusion.
    value_sup: Upper,
    slope_sup: Upper,
}

/// At least a term's size in the whole domain and at all times.
pub fn space_time_sup(term: &Term, problem: &Problem) -> Upper {
    let times = Interval { low: 0.0, high: problem.final_time };
    let axis = |mode: usize| Interval { low: problem.domain[mode].0, high: problem.domain[mode].1 };
    let range = |(mode, factor): (usize, &Expression)| factor.program().run(axis(mode), times, 0.0);
    let ranges = (term.factors.iter().enumerate().map(range))
        .chain([term.time.program().run(times, times, 0.0)])
        .chain(term.coupled.iter().map(|coupled| coupled.range(axis)));
    ranges.product::<Upper>() * term.weight
}

impl Inflow {
    fn new(
        problem: &Problem,
        constant: &ConstantCoefficients,
        far: &[FarSide],
    ) -> Result<Option<Inflow>, ProblemError> {
        if problem.wall_value.is_none() && problem.fluxes.is_empty() {
            return Ok(None);
        }
        let refusal = || problem.error("boundary", WallFlaw::InfiniteNeedsQuietWalls.into());
        let [FarSide { mode, side, .. }] = *far else { return Err(refusal()) };
        let held = problem.walls.of_kind(Wall::Dirichlet).filter(|_| problem.wall_value.is_some());
        let fed = problem.fluxes.iter().map(|flux| (flux.mode, flux.side));
        let position: f64 = problem.wall_position(mode, 1 - side);
        let value: Option<Expression> = problem.wall_value.as_ref().map(|value| {
            let whole = Formula::from(value.source.program());
            value.source.with_program(whole.replacing(Step::Part(mode), &position.into()).program())
        });
        let axes: Vec<Interval> = crate::equation::axes(&problem.domain, problem.final_time);
        let axis =
            |step: Step| axes[if let Step::Part(mode) = step { mode } else { axes.len() - 1 }];
        let value_sup: Upper = value.iter().map(|value| value.program().evaluate(axis)).sum();
        let terms = problem.fluxes.iter().flat_map(|flux| &flux.terms);
        let flux_sup: Upper = terms.map(|term| space_time_sup(term, problem)).sum();
        let slope_sup: Upper = flux_sup.over(constant.diffusion.entry(mode, mode));
        if held.chain(fed).any(|wall| wall != (mode, 1 - side))
            || !(value_sup + flux_sup).is_finite()
        {
            return Err(refusal());
        }
        Ok(Some(Inflow { position, value, value_sup, slope_sup }))
    }
}

impl Tails {
    pub fn new(problem: &Problem, constant: &ConstantCoefficients) -> Result<Tails, ProblemError> {
        let (domain, time) = (&problem.domain, problem.final_time);
        let far: Vec<FarSide> = FarSide::all(problem, constant, time, Heading::Downstream)?;
        let gains = |(mode, side): (usize, usize)| {
            problem.walls.transfer[mode][side] + normal(side) * constant.drift[mode] < 0.0
        };
        if problem.walls.of_kind(Wall::Neumann).any(gains) {
            return Err(problem.error("domain", WallFlaw::InfiniteNeedsOutflow.into()));
        }
        let initial = problem.initial.iter().map(|term| TermBound::new(term, domain, None));
        let source = problem.source.iter().map(|term| TermBound::new(term, domain, Some(time)));
        let terms: Vec<TermBound> = initial.chain(source).collect();
        if let Some(term) = terms.iter().find(|term| !term.norm(|_| 2).is_finite()) {
            return Err(term.origin.error(WallFlaw::InfiniteNeedsDecay.into()));
        }
        Ok(Tails {
            domain: domain.clone(),
            inflow: Inflow::new(problem, constant, &far)?,
            far,
            terms,
            growth: (-constant.reaction * time).max(0.0),
            tolerances: problem.settings.tolerances(),
        })
    }

    /// The value on the stated wall, times a straight line down to zero on the new one.
    pub fn wall_value(&self, sides: &[(f64, f64)]) -> Result<Option<Expanded>, ProblemError> {
        let Some(Inflow { position, value: Some(value), .. }) = &self.inflow else {
            return Ok(None);
        };
        let wall = || Formula::from(self.far[0].wall(sides));
        let line: Formula = (wall() - Step::Part(self.far[0].mode)) / (wall() - *position);
        Expanded::new(value.with_program((line * value.program()).program()), sides.len()).map(Some)
    }

    /// At least what the cut at a `wall` changes of the solution that the inflow drives, in L1 or L2
    /// along each dimension.
    fn inflow_error(&self, wall: f64, power: &impl Fn(usize) -> i32) -> Upper {
        let Some(inflow) = &self.inflow else { return Upper::ZERO };
        let (far, start) = (self.far[0], Interval::from(inflow.position));
        let reach: f64 = far.reach(start, wall);
        let decay_length: Upper = Upper::from(far.deviation).over(reach.max(0.0));
        let root = |(mode, &(low, high)): (usize, &(f64, f64))| {
            let length: Upper = match mode == far.mode {
                true => decay_length + (start - wall.into()),
                false => (Ball::from(high) - low).into(),
            };
            if power(mode) == 2 { length.sqrt() } else { length }
        };
        (inflow.value_sup + inflow.slope_sup * decay_length)
            * Upper::exp(-0.5 * reach * reach)
            * self.domain.iter().enumerate().map(root).product::<Upper>()
    }

    /// At least what the cut changes, in L1 or L2 along each dimension, but for the growth.
    fn mixed_error(&self, sides: &[(f64, f64)], power: impl Fn(usize) -> i32) -> Upper {
        let is_plain: bool = (0..sides.len()).all(|mode| power(mode) == 1);
        let of_term = |term: &TermBound| {
            let share = |far: &FarSide| {
                let chance = |cell: Interval| far.chance(cell, far.wall(sides));
                term.factors[far.mode].share(power(far.mode), chance)
            };
            let lost: Upper = self.far.iter().map(share).sum();
            term.norm(&power) * if is_plain { lost } else { lost.sqrt() }
        };
        self.terms.iter().map(of_term).sum::<Upper>()
            + self.inflow_error(self.far[0].wall(sides), &power)
    }

    /// At least what the cut changes in L2, but for the growth.
    pub fn error(&self, sides: &[(f64, f64)]) -> Upper {
        self.mixed_error(sides, |_| 2)
    }

    /// The same for an integral over all but the `kept` dimensions.
    pub fn error_against(
        &self,
        sides: &[(f64, f64)],
        weight: &Integrand,
        kept: &[usize],
    ) -> Result<Upper, ProblemError> {
        let in_l1: Upper = self.mixed_error(sides, |mode| 1 + i32::from(kept.contains(&mode)));
        let in_l2: Upper = self.error(sides);
        let of_term = |term: &Term| {
            let weight = TermBound::new(term, &self.domain, None);
            let norm: Upper = weight.over_rest(kept, |factor| factor.norm(2));
            Some((weight.sup(kept) * in_l1).min(norm * in_l2))
                .filter(|error| error.is_finite())
                .ok_or_else(|| weight.origin.reject(Defect::UnboundedTail))
        };
        weight.terms().iter().try_fold(Upper::ZERO, |sum, term| Ok(sum + of_term(term)?))
    }

    /// At least the errors' growth over that of an unknown with this `rate`.
    pub fn growth_beyond(&self, rate: f64) -> Upper {
        Upper::exp((self.growth - rate).max(0.0) + 4.0 * f64::EPSILON * self.growth)
    }

    pub fn first_box(&self) -> Sides {
        let of_inflow = |inflow: &Inflow| {
            let near: f64 = self.far[0].wall_at(inflow.position.into(), 1.0);
            self.inflow_error(near, &|_| 2)
        };
        let of_terms = self.terms.iter().map(|term| term.norm(|_| 2));
        let size: Upper = of_terms.chain(self.inflow.iter().map(of_inflow)).sum();
        let growth: Upper = self.growth_beyond(0.0);
        let target = Upper::from(self.tolerances.on_value((size * growth).magnitude()));
        self.box_for(target.over(growth.magnitude()) * BOX_SHARE)
    }

    /// About the least box whose error is within a `budget`.
    pub fn box_for(&self, budget: Upper) -> Sides {
        let sizes: Vec<Upper> = self.terms.iter().map(|term| term.norm(|_| 2)).collect();
        let largest = (0..sizes.len()).reduce(|a, b| if sizes[b] > sizes[a] { b } else { a });
        let budget: Upper = budget.over((self.far.len() as f64).sqrt());
        let find = |far: FarSide| {
            let (low, high) = self.domain[far.mode];
            let start: f64 = match (&self.inflow, largest) {
                (None, Some(term)) => self.terms[term].factors[far.mode].centre,
                (Some(inflow), _) => inflow.position,
                (None, None) => 0f64.clamp(low, high),
            };
            let wall = |distance: f64| start + normal(far.side) * distance;
            let suffices = |distance: f64| {
                let chance = |cell: Interval| far.chance(cell, wall(distance));
                let of_term = |(term, &size): (&TermBound, &Upper)| {
                    size * term.factors[far.mode].share(2, chance).sqrt()
                };
                let of_terms: Upper = self.terms.iter().zip(&sizes).map(of_term).sum();
                of_terms + self.inflow_error(wall(distance), &|_| 2) <= budget
            };
            wall(least_distance(far.deviation, suffices))
        };
        let is_like = |a: FarSide, b: FarSide| {
            let name =
                |far: FarSide| (far.deviation, far.travel, far.images, self.domain[far.mode]);
            let shares =
                |term: &TermBound| Arc::ptr_eq(&term.factors[a.mode], &term.factors[b.mode]);
            name(a) == name(b) && self.terms.iter().all(shares)
        };
        let (mut all, mut last) = (self.far.iter(), [None::<(FarSide, f64)>; 2]);
        cut_at(&self.domain, |_, side| {
            let far: FarSide = *all.next().expect("one for each infinite end");
            let known = last[side].filter(|&(before, _)| is_like(before, far));
            last[side].insert((far, known.map_or_else(|| find(far), |(_, wall)| wall))).1
        })
    }

    /// Collective: from the energy norm in the box to the largest L2 norm in the whole domain.
    pub fn restore(
        &self,
        all: &Reductions,
        evidence: &Evidence,
        bounds: Bounds,
    ) -> Result<Bounds, Fault> {
        let Evidence { team, data, sample, .. } = *evidence;
        let leak: f64 = data.in_units(self.error(&all.pde.domain) * self.growth_beyond(all.rate()));
        // A lift has already taken its norm from samples.
        let in_box: f64 = if all.lift().is_some() {
            bounds.solution_norm
        } else {
            let start =
                data.initial().map(|start| (1.0 - ROUNDING) * start.tensor.norm() - start.error);
            let start: f64 = team.world.max(start.unwrap_or(0.0)) * (-all.rate()).exp();
            sample(&bounds, &SAMPLE_TIMES[1..])?.iter().map(|at| at.least).fold(start, f64::max)
        };
        let solution_norm: f64 = (in_box - leak).max(0.0);
        Ok(Bounds { upper: bounds.upper + leak, leak, solution_norm, ..bounds })
    }
}

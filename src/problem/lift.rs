//! Values on the Dirichlet walls. They are given as a smooth *lift* `ℓ` in the whole box, and the
//! unknown `u - ℓ` solves a problem with zero there.

use super::error::ProblemError;
use super::expression::Expression;
use super::fields::Entry;
use super::limits::MAX_TERMS;
use super::walls::{Wall, WallFlaw, normal};
use super::{Coefficient, Diffusion, Expanded, Form, Problem, Settings, Term, Walls};
use crate::formula::{Formula, Monomial, NoDerivative, Program, Step, expand_exactly};
use crate::number::Interval;

/// The shares of the final time at which the size of the lift, and of the solution, is taken.
pub const LIFT_TIMES: [f64; 5] = [0.0, 0.13, 0.41, 0.72, 1.0];
/// The two ends of a periodic factor may differ by this share of its size, for `pi` is rounded.
const PERIODIC_WITHIN: f64 = 1e-13;

/// A formula in the coordinates and t; `None` stands for zero.
type Part = Option<Formula>;
/// An entry of the diffusion, with its row and column.
type Placed = ([usize; 2], Part);

fn times(left: &Part, right: &Part) -> Part {
    Some(left.clone()? * right.clone()?)
}

fn number(value: f64) -> Part {
    (value != 0.0).then(|| value.into())
}

/// The summands of the equation, applied to the lift.
#[derive(Default)]
struct Applied {
    source: Vec<Formula>,
    /// For each dimension, those of the flux through its upper wall.
    flux: Vec<Vec<Formula>>,
}

impl Problem {
    /// Makes `u - value` the unknown.
    pub(super) fn lift(&mut self, value: Expression, field: &Entry) -> Result<(), ProblemError> {
        let lift = Expanded::new(value.clone(), self.dimension)?;
        let whole = Formula::from(value.program());
        let Applied { source, flux } = (self.require_periodic(&lift))
            .and_then(|()| self.applied(&value))
            .map_err(|flaw| field.error(flaw.into()))?;
        let negated = |formula: Formula| value.derived((-formula).program());
        let before: [usize; 2] = [self.initial.len(), self.source.len()];
        self.initial.extend(self.terms_at(&value, 0.0, -1.0)?);
        for summand in source {
            self.source.extend(Expanded::new(negated(summand), self.dimension)?.terms);
            self.require_few_terms(field)?;
        }
        for (mode, side) in self.walls.of_kind(Wall::Neumann).collect::<Vec<_>>() {
            let outward = flux[mode].iter().map(|summand| summand.clone() * normal(side));
            let transfer: Part =
                number(self.walls.transfer[mode][side]).map(|own| own * whole.clone());
            for summand in outward.chain(transfer) {
                self.add_flux(mode, side, &negated(summand))?;
                self.require_few_terms(field)?;
            }
        }
        self.walls.lifted_terms = [self.initial.len() - before[0], self.source.len() - before[1]];
        self.walls.lift = Some(lift);
        Ok(())
    }

    fn terms_at(
        &self,
        value: &Expression,
        time: f64,
        sign: f64,
    ) -> Result<Vec<Term>, ProblemError> {
        let formula: Formula = Formula::from(value.program()).replacing(Step::T, &time.into());
        Ok(Expanded::new(value.with_program((formula * sign).program()), self.dimension)?.terms)
    }

    /// The problem whose initial value is the lift at one time, between free ends; if there is a lift.
    pub(crate) fn lift_at(&self, time: f64) -> Result<Option<Problem>, ProblemError> {
        let Some(lift) = &self.walls.lift else { return Ok(None) };
        let (walls, drift) = (Walls::all(Wall::Neumann, self.dimension), vec![0.0; self.dimension]);
        let diffusion =
            Diffusion::diagonal((0..self.dimension).map(|i| self.diffusion.entry(i, i)).collect());
        Ok(Some(Problem {
            walls,
            diffusion,
            drift,
            settings: Settings::default(),
            ..self.of_function(self.terms_at(&lift.source, time, 1.0)?)
        }))
    }

    /// Holds the lift's value at a point.
    pub(crate) fn lift_value(&self, point: &[f64], time: f64) -> Option<Interval> {
        let variable = |step: Step| {
            Interval::from(if let Step::Part(mode) = step { point[mode] } else { time })
        };
        Some(self.walls.lift.as_ref()?.source.program_as_written().evaluate(variable))
    }

    /// About the share of the lift's size by which it varies; 0 only if it is constant.
    pub(crate) fn lift_variation(&self) -> f64 {
        let Some(lift) = &self.walls.lift else { return 0.0 };
        let variable = |step: Step| {
            let (low, high) = if let Step::Part(mode) = step {
                self.domain[mode]
            } else {
                (0.0, self.final_time)
            };
            Interval { low, high }
        };
        let program: &Program = lift.source.program_as_written();
        if program.parts().is_empty() && !program.uses_t {
            return 0.0;
        }
        let range: Interval = program.evaluate(variable);
        ((range.high - range.low) / range.most()).min(1.0)
    }

    /// The derivative of a part of `value` by a coordinate or by the time.
    fn partial(
        &self,
        value: &Expression,
        formula: &Part,
        variable: Step,
    ) -> Result<Part, WallFlaw> {
        let Some(formula) = formula else { return Ok(None) };
        let side = |step: Step| match if step == Step::X { variable } else { step } {
            Step::Part(mode) => Interval { low: self.domain[mode].0, high: self.domain[mode].1 },
            _ => Interval { low: 0.0, high: self.final_time },
        };
        let on_doubt = || {
            value
                .object(value.error(WallFlaw::UnprovedValue.into()))
                .or(Err(NoDerivative::Unproved))
        };
        match formula.replacing(variable, &Step::X.into()).program().derivative(side, on_doubt) {
            Ok(slope) => Ok(slope.map(|slope| slope.replacing(Step::X, &variable.into()))),
            Err(NoDerivative::Jump) => Err(WallFlaw::RoughValue),
            Err(NoDerivative::Unproved) => Err(WallFlaw::UnprovedValue),
            Err(NoDerivative::TooLong) => Err(WallFlaw::LongDerivative),
        }
    }

    fn applied(&self, value: &Expression) -> Result<Applied, WallFlaw> {
        let lift: &Part = &Some(value.program().into());
        let along = |formula: &Part, mode: usize| self.partial(value, formula, Step::Part(mode));
        let slopes: Vec<Part> =
            (0..self.dimension).map(|mode| along(lift, mode)).collect::<Result<_, _>>()?;
        let mut all = Applied { flux: vec![Vec::new(); self.dimension], ..Applied::default() };
        let (form, diffusion, drift, reaction) = self.coefficients_on(&slopes);
        all.source
            .extend(self.partial(value, lift, Step::T)?.into_iter().chain(times(&reaction, lift)));
        for (mode, drift) in drift.iter().enumerate() {
            if form == Form::Forward {
                all.source.extend(along(&times(drift, lift), mode)?);
                all.flux[mode].extend(times(drift, lift).map(|own| -own));
            } else {
                all.source.extend(times(drift, &slopes[mode]));
            }
        }
        for ([i, j], entry) in diffusion {
            let flux: Part = match form {
                Form::Forward => along(&times(&entry, lift), j)?,
                _ => times(&entry, &slopes[j]),
            };
            let second: Part = match form {
                Form::Backward => times(&entry, &along(&slopes[j], i)?),
                _ => along(&flux, i)?,
            };
            all.source.extend(second.map(|own| -own));
            all.flux[i].extend(flux);
        }
        Ok(all)
    }

    /// The form, the entries of the diffusion that can act on a lift with these slopes, the drift
    /// and the reaction.
    fn coefficients_on(&self, slopes: &[Part]) -> (Form, Vec<Placed>, Vec<Part>, Part) {
        let Some(given) = &self.varying else {
            let reach: usize = self.diffusion.bandwidth();
            let column = |j: usize| {
                (j.saturating_sub(reach)..(j + reach + 1).min(self.dimension))
                    .map(move |i| ([i, j], number(self.diffusion.entry(i, j))))
            };
            let entries = (0..self.dimension).filter(|&j| slopes[j].is_some()).flat_map(column);
            let drift = self.drift.iter().map(|&own| number(own));
            return (Form::Divergence, entries.collect(), drift.collect(), number(self.reaction));
        };
        let part = |own: &Coefficient| {
            let factors = own.factors.iter().map(Expression::program);
            (!own.is_zero()).then(|| factors.fold(own.scale.into(), |all: Formula, own| all * own))
        };
        let mirrored = |&([i, j], ref own): &([usize; 2], Coefficient)| {
            [[i, j], [j, i]]
                .map(|place| (place, part(own)))
                .into_iter()
                .take(1 + usize::from(i != j))
        };
        let entries = given.diffusion.iter().flat_map(mirrored);
        (
            given.form,
            entries.collect(),
            given.drift.iter().map(part).collect(),
            given.reaction.first().and_then(part),
        )
    }

    fn require_periodic(&self, lift: &Expanded) -> Result<(), WallFlaw> {
        for (mode, _) in self.walls.of_kind(Wall::Periodic).filter(|wall| wall.1 == 0) {
            let continues = |term: &Term| {
                // In a factor, `x` stands for this coordinate.
                let factor = Formula::from(term.factors[mode].program())
                    .replacing(Step::X, &Step::Part(0).into());
                let products = expand_exactly(
                    &factor.replacing(Step::T, &Step::Part(1).into()).program(),
                    MAX_TERMS,
                );
                let has_periodic_factor = |product: &Monomial| {
                    product
                        .factors
                        .get(&Some(0))
                        .is_none_or(|factor| is_periodic(factor, self.domain[mode], true))
                };
                !term.coupled.iter().any(|coupled| coupled.part.modes.contains(&mode))
                    && products.is_ok_and(|products| products.iter().all(has_periodic_factor))
            };
            if !lift.terms.iter().all(continues) {
                return Err(WallFlaw::Aperiodic(mode + 1));
            }
        }
        Ok(())
    }
}

/// Whether a formula in `x`, and if asked its slope, agree at the two ends of a side, up to rounding.
pub fn is_periodic(factor: &Formula, (start, end): (f64, f64), with_slope: bool) -> bool {
    let slope = factor.clone().program().slope().ok().flatten().filter(|_| with_slope);
    [factor.clone()].into_iter().chain(slope).map(Formula::program).all(|own: Program| {
        let inside = LIFT_TIMES.map(|share| own.run(start + share * (end - start), 0.0, 0.0).abs());
        let gap: f64 = own.run(end, 0.0, 0.0) - own.run(start, 0.0, 0.0);
        gap.abs() <= PERIODIC_WITHIN * inside.iter().sum::<f64>()
    })
}

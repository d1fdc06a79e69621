//! The events as a path meets them, from a quantity's time back to 0.
//!
//! Shifts move into the later formulas, constant multipliers into their weights, and the events of one
//! time become one date. What is left is a path without jumps, which is paid and weighted on its dates.

use crate::formula::{Form, Formula, Program, Step};
use crate::number::{Ball, Interval};
use crate::problem::{Coupled, Event, Expanded, Expression, Problem, Term};
use crate::quantity::mean::obstacle::{NoMean, has_blocks};
use crate::quantity::mean::quadrature::range;

/// From the latest to the earliest. The last one pays something.
pub struct Schedule {
    pub dates: Vec<PathDate>,
}

/// A path that arrives is paid, and then its weight is multiplied.
#[derive(Default)]
pub struct PathDate {
    pub time: f64,
    /// The numbers that were added since the date before.
    pub coupons: Vec<Coupon>,
    pub payoff: Vec<Term>,
    pub multiplier: Option<Multiplier>,
}

#[derive(Clone, Copy)]
pub struct Coupon {
    pub time: f64,
    pub amount: Ball,
}

/// A sum of products of bounded factors, each perhaps with a bounded function of a sum.
pub struct Multiplier {
    pub terms: Vec<Term>,
    /// At least its size anywhere.
    pub sup: f64,
}

impl Multiplier {
    fn new(formula: Formula, name: &Expression, dimension: usize) -> Option<Multiplier> {
        let program: Program = formula.program();
        let is_bounded = |it: &Program| range(it, Interval::ENTIRE).is_bounded();
        let is_served = |term: &Term| {
            let is_of_sum = |it: &Coupled| {
                matches!(it.part.form, Form::OfSum { .. }) && is_bounded(&it.part.whole)
            };
            term.coupled.iter().all(is_of_sum)
                && term.factors.iter().all(|it| is_bounded(&it.program()))
        };
        let sup: f64 = range(&program, Interval::ENTIRE).most().max(1e-100);
        let terms: Vec<Term> = Expanded::new(name.with_program(program), dimension).ok()?.terms;
        (sup.is_finite() && terms.iter().all(is_served)).then_some(Multiplier { terms, sup })
    }

    pub fn is_coupled(&self) -> bool {
        self.terms.iter().any(Term::is_coupled)
    }
}

/// What the events so far have made of the path.
struct ScheduleDraft {
    dates: Vec<PathDate>,
    present: PathDate,
    /// The product of the present date's multipliers that vary, and one of them for messages.
    varying: Option<(Formula, Expression)>,
    weight: Ball,
    shift: Vec<Interval>,
}

/// A term as a formula in all coordinates.
fn as_formula(term: &Term) -> Formula {
    let factors = term.factors.iter().enumerate().map(|(mode, factor)| {
        Formula::from(factor.program()).replacing(Step::X, &Step::Part(mode).into())
    });
    let coupling = term.coupled.iter().map(|it| Formula::from(&it.part.whole));
    factors.chain(coupling).fold(Formula::from(term.weight.in_units(0)), |all, factor| all * factor)
}

impl ScheduleDraft {
    /// A coordinate plus its shift.
    fn moved(&self, mode: usize, x: Formula) -> Formula {
        if self.shift[mode] == Interval::ZERO { x } else { x + self.shift[mode] }
    }

    fn shifted(&self, program: &Program) -> Formula {
        Formula::from(program).with_coordinates(|mode| self.moved(mode, Step::Part(mode).into()))
    }

    /// A coupling that is no function of a sum or a maximum stays as it is, and is refused if it is paid.
    fn shifted_term(&self, term: &Term) -> Term {
        let factors = term.factors.iter().enumerate().map(|(mode, factor)| {
            if !factor.uses_x() || self.shift[mode] == Interval::ZERO {
                return factor.clone();
            }
            let x: Formula = self.moved(mode, Step::X.into());
            factor.with_program(Formula::from(factor.program()).replacing(Step::X, &x).program())
        });
        let shifted = |it: &Coupled| {
            it.substituted(|mode, x| self.moved(mode, x)).unwrap_or_else(|| it.clone())
        };
        Term {
            factors: factors.collect(),
            coupled: term.coupled.as_ref().map(shifted),
            ..term.clone()
        }
    }

    fn pay_terms(&mut self, terms: Vec<Term>) {
        let weighted = |term: Term| Term { weight: term.weight * self.weight, ..term };
        let paid = terms.into_iter().map(weighted).filter(|it| it.weight != Ball::ZERO);
        self.present.payoff.extend(paid);
    }

    /// Pays a formula that has been shifted, after the present date's multipliers so far.
    fn pay(&mut self, formula: Formula, name: &Expression) -> Result<(), NoMean> {
        let formula: Formula = self.varying.iter().fold(formula, |all, it| all * it.0.clone());
        let expanded = Expanded::new(name.with_program(formula.program()), self.shift.len());
        self.pay_terms(expanded.map_err(|_| NoMean::Coupling)?.terms);
        Ok(())
    }

    /// Ends the present date, if anything varies on it, and goes to an earlier time.
    fn go_to(&mut self, time: f64) -> Result<(), NoMean> {
        if time < self.present.time {
            if let Some((formula, name)) = self.varying.take() {
                let multiplier = Multiplier::new(formula, &name, self.shift.len());
                self.present.multiplier = Some(multiplier.ok_or(NoMean::Multiplier)?);
            }
            if self.present.multiplier.is_some() || !self.present.payoff.is_empty() {
                self.dates.push(std::mem::take(&mut self.present));
            }
            self.present.time = time;
        }
        Ok(())
    }

    /// `place` is where the path stands, if it has not left its start.
    fn meet(&mut self, event: &Event, place: Option<&[f64]>) -> Result<(), NoMean> {
        self.go_to(event.time)?;
        let [add, multiply] = [event.summand(), event.multiplier()].map(|it| self.shifted(&it));
        let constant = |formula: &Formula| -> Result<Option<Ball>, NoMean> {
            let program: Program = match place {
                Some(point) => formula.with_coordinates(|mode| point[mode].into()).program(),
                None => formula.clone().program(),
            };
            let value: Option<Ball> = program.parts().is_empty().then(|| program.constant());
            let is_defined = |it: Ball| it.radius.is_finite() && !program.at(&[]).is_nan();
            if value.is_none_or(is_defined) { Ok(value) } else { Err(NoMean::UndefinedEvent) }
        };
        match constant(&add)? {
            Some(Ball::ZERO) => {}
            Some(amount) if self.varying.is_none() => {
                let amount: Ball = amount * self.weight;
                self.present.coupons.push(Coupon { time: event.time, amount });
            }
            _ => self.pay(add, &event.add)?,
        }
        match constant(&multiply)? {
            Some(factor) => self.weight = self.weight * factor,
            None => {
                let all = self.varying.take().into_iter().fold(multiply, |all, it| all * it.0);
                self.varying = Some((all, event.multiply.clone()));
            }
        }
        self.shift.iter_mut().zip(&event.shift).for_each(|(sum, &step)| *sum = *sum + step.into());
        Ok(())
    }
}

impl Schedule {
    /// For the paths from a time, and from a `point` unless a derivative moves that.
    pub fn new(problem: &Problem, time: f64, point: Option<&[f64]>) -> Result<Schedule, NoMean> {
        let mut walk = ScheduleDraft {
            dates: Vec::new(),
            present: PathDate { time, ..PathDate::default() },
            varying: None,
            weight: Ball::ONE,
            shift: vec![Interval::ZERO; problem.dimension],
        };
        for event in problem.events.iter().rev().filter(|event| event.time <= time) {
            walk.meet(event, point.filter(|_| event.time == time))?;
        }
        walk.go_to(0.0)?;
        for term in &problem.initial {
            match walk.varying.as_ref().map(|it| it.1.clone()) {
                Some(name) => walk.pay(walk.shifted(&as_formula(term).program()), &name)?,
                None => walk.pay_terms(vec![walk.shifted_term(term)]),
            }
        }
        let mut dates: Vec<PathDate> = walk.dates;
        dates.push(walk.present);
        while dates.pop_if(|it| it.payoff.is_empty() && it.coupons.is_empty()).is_some() {}
        if let Some(last) = dates.last_mut() {
            last.multiplier = None;
        }
        if dates.first().is_some_and(|first| first.time == time) {
            return Err(NoMean::DerivativeOnDate);
        }
        let has_means: bool = dates.iter().flat_map(|date| &date.payoff).all(has_blocks);
        if has_means { Ok(Schedule { dates }) } else { Err(NoMean::Coupling) }
    }

    /// The position of the first date that makes the paths' weights differ.
    pub fn first_watched(&self) -> Option<usize> {
        self.dates.iter().position(|date| date.multiplier.is_some())
    }

    /// The rising dimensions that anything depends on from that multiplier on.
    pub fn watched_modes(&self, dimension: usize) -> Vec<usize> {
        let dates: &[PathDate] = &self.dates[self.first_watched().unwrap_or(self.dates.len())..];
        let multipliers = dates.iter().flat_map(|it| &it.multiplier).flat_map(|it| &it.terms);
        let terms = dates.iter().skip(1).flat_map(|date| &date.payoff).chain(multipliers);
        let is_used =
            |&mode: &usize| terms.clone().any(|it| it.factors[mode].uses_x() || it.couples(mode));
        (0..dimension).filter(is_used).collect()
    }
}

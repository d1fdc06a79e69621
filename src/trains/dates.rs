//! What the events do to a density, one thing at a time.

use super::products::Products;
use super::scope::{MAX_TERMS, on_box};
use crate::equation::{axes, range_on};
use crate::formula::Step;
use crate::number::Upper;
use crate::problem::{Coefficient, Event, Expanded, Expression, Integrand, Problem, Term};
use crate::reduce::integrand_sup;

/// Each product of a multiplier takes a copy of the train.
const MAX_PRODUCTS: usize = 16;
/// A formula's size is searched for up to so far along an infinite side, and bounded more crudely beyond.
const NEAR: f64 = 16.0;
/// The accuracy of a summand's mass.
const ROUGH: f64 = 1e-2;

pub enum Operation {
    /// `u(x)` becomes `u(x + shift)`.
    Shift(Vec<f64>),
    /// The multiplier's size lies between `least` and `sup` in the whole domain.
    Multiply { terms: Vec<Term>, least: f64, sup: Upper },
    /// The products' L1 norms add up to `size` at most.
    Add { terms: Vec<Term>, size: Upper },
    /// The density stays, and its integral against a formula of at most this size counts for the value.
    Pay { terms: Vec<Term>, sup: Upper },
}

pub struct Date {
    pub time: f64,
    pub operation: Operation,
}

/// An error says why the method cannot do it, and `None` that there is nothing to do.
type Found = Result<Option<Operation>, &'static str>;

/// A formula at the time of its event, unless it is the `neutral` number.
fn expanded(
    problem: &Problem,
    formula: &Expression,
    time: f64,
    neutral: f64,
) -> Result<Option<Expanded>, &'static str> {
    if formula.program().steps() == [Step::Constant(neutral)] {
        return Ok(None);
    }
    let typed = Coefficient { scale: 1.0, factors: vec![formula.clone()] };
    let now: Expression = typed.replacing(Step::T, &time.into(), 1.0).factors.remove(0);
    let found = Expanded::new(now, problem.dimension);
    found
        .map(Some)
        .map_err(|_| "an event's `multiply` or `add` is undefined, or no sum of products")
}

fn sup(problem: &Problem, formula: &Expanded) -> Result<Upper, &'static str> {
    let near = |&(low, high): &(f64, f64)| {
        let centre: f64 = 0f64.clamp(low, high);
        (centre - NEAR.max(centre.abs()), centre + NEAR.max(centre.abs()))
    };
    let sides: Vec<(f64, f64)> = problem.domain.iter().map(near).collect();
    integrand_sup(&on_box(problem, &sides), &Integrand::Formula(formula.clone()), &[])
        .map_err(|_| "an event's `multiply` or `add` is not proved to be bounded")
}

impl Operation {
    pub fn shift(shift: Vec<f64>) -> Option<Operation> {
        shift.iter().any(|&it| it != 0.0).then_some(Operation::Shift(shift))
    }

    pub fn multiply(problem: &Problem, event: &Event) -> Found {
        let Some(formula) = expanded(problem, &event.multiply, event.time, 1.0)? else {
            return Ok(None);
        };
        if formula.terms.len() > MAX_PRODUCTS || formula.terms.iter().any(Term::is_coupled) {
            return Err("an event's `multiply` is no sum of up to 16 products");
        }
        let least: f64 =
            range_on(&formula.source.program(), &axes(&problem.domain, event.time)).least();
        Ok(Some(Operation::Multiply { sup: sup(problem, &formula)?, least, terms: formula.terms }))
    }

    pub fn add(problem: &Problem, event: &Event) -> Found {
        let Some(Expanded { mut terms, .. }) = expanded(problem, &event.add, event.time, 0.0)?
        else {
            return Ok(None);
        };
        terms.retain(|term| term.weight.most() > Upper::ZERO);
        if terms.len() > MAX_TERMS || terms.iter().any(Term::is_coupled) {
            return Err("an event's `add` is no sum of up to 32 products");
        } else if terms.is_empty() {
            return Ok(None);
        }
        let products = Products::of(problem, &terms);
        match products.frames(ROUGH).map(|frames| products.bounds(&frames, ROUGH).size) {
            Some(size) if size.is_finite() => Ok(Some(Operation::Add { terms, size })),
            _ => Err("an event's `add` is not proved to have a finite mass"),
        }
    }

    pub fn pay(problem: &Problem, event: &Event) -> Found {
        let Some(formula) = expanded(problem, &event.add, event.time, 0.0)? else {
            return Ok(None);
        };
        Ok(Some(Operation::Pay { sup: sup(problem, &formula)?, terms: formula.terms }))
    }

    /// At least the factor on an error.
    pub fn gain(&self) -> Upper {
        if let Operation::Multiply { sup, .. } = self { *sup } else { Upper::ONE }
    }

    /// About the most by which an error grows against the solution's norm.
    pub fn relative_gain(&self) -> f64 {
        let Operation::Multiply { sup, least, .. } = self else { return 1.0 };
        (sup.to_f64() / least.max(1.0)).max(1.0)
    }

    /// At least the size of what it pays.
    pub fn paid(&self) -> Upper {
        if let Operation::Pay { sup, .. } = self { *sup } else { Upper::ZERO }
    }

    /// At least the L1 norm of what it adds.
    pub fn added(&self) -> Upper {
        if let Operation::Add { size, .. } = self { *size } else { Upper::ZERO }
    }
}

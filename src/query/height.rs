//! The largest size of a weight, which turns a density's L1 bound into the bound of an integral.
//!
//! Between open walls that bound holds in the whole space, so the size is taken there too.

use crate::equation::{axes, range_along};
use crate::formula::{Program, Step};
use crate::number::{Interval, Upper};
use crate::problem::{
    Defect, Expanded, Expression, Functional, Problem, ProblemError, Tail, Term, Wall,
};

/// At least the size of a factor in the box, and its tail.
fn factor_heights(problem: &Problem, factors: &[Expression]) -> Vec<(Upper, Tail)> {
    problem.per_factor(factors, |factor, mode| {
        let (low, high) = problem.domain[mode];
        let inside: Interval = range_along(&factor.program().into(), Interval { low, high });
        (inside.into(), problem.tail(factor, mode))
    })
}

/// At least the size of a product, without the factors of the dimensions that are `left_out`.
pub(super) fn product_height(
    problem: &Problem,
    factors: &[Expression],
    left_out: &[usize],
) -> Result<Upper, ProblemError> {
    let height = |(mode, (inside, tail)): (usize, (Upper, Tail))| match inside {
        _ if left_out.contains(&mode) => Ok(Upper::ONE),
        _ if !inside.is_finite() => Err(factors[mode].reject(Defect::UnboundedWeight)),
        _ if !tail.height.is_finite() => Err(factors[mode].reject(Defect::UnboundedTail)),
        _ => Ok(inside.max(tail.height)),
    };
    factor_heights(problem, factors).into_iter().enumerate().map(height).product()
}

/// At least a formula's size: from the formula as a whole, or term by term.
pub(super) fn formula_height(problem: &Problem, formula: &Expanded) -> Result<Upper, ProblemError> {
    let program: Program = formula.source.program();
    let in_box = Upper::from(program.range(&axes(problem, problem.final_time)));
    let whole: Upper = match problem.walls.has(Wall::Open) {
        true => Upper::from(program.evaluate(|step| match step {
            Step::Part(mode) => problem.whole_axis(mode),
            _ => Interval::ENTIRE,
        })),
        false => in_box,
    };
    match whole.min(formula.terms.iter().map(|term| term_height(problem, term)).sum::<Upper>()) {
        height if height.is_finite() => Ok(height),
        _ if in_box.is_finite() => Err(formula.source.reject(Defect::UnboundedTail)),
        _ => Err(formula.source.reject(Defect::UnboundedWeight)),
    }
}

fn term_height(problem: &Problem, term: &Term) -> Upper {
    let factors: Vec<(Upper, Tail)> = factor_heights(problem, &term.factors);
    let coupling =
        term.coupled.as_ref().map(|coupled| coupled.range(|mode| factors[mode].1.support));
    let product: Upper = factors.iter().map(|(inside, tail)| inside.max(tail.height)).product();
    product * coupling.unwrap_or(Interval::ONE) * term.weight
}

/// Refuses a quantity of a density whose weight has no bound.
pub(crate) fn require_bounded_weight(problem: &Problem) -> Result<(), ProblemError> {
    match problem.quantity.as_ref().map(|quantity| &quantity.functional) {
        Some(Functional::Integral(factors)) => product_height(problem, factors, &[]).map(drop),
        Some(Functional::Formula(formula)) => formula_height(problem, formula).map(drop),
        _ => Ok(()),
    }
}

//! The largest size of a weight, which turns a density's L1 bound into the bound of an integral.
//!
//! Between open walls that bound holds in the whole space, so the size is taken there too.

use super::outside::{Tail, per_factor, tail, whole_axis};
use crate::equation::{Pde, axes, range_along};
use crate::formula::{Program, Step};
use crate::number::{Interval, Upper};
use crate::problem::{Defect, Expanded, Expression, Integrand, ProblemError, Term, Wall};
use crate::reduce::Reductions;

impl Reductions {
    /// At least the size of a weight outside the `kept` dimensions, if the solution's bound needs that.
    pub fn weight_sup(
        &self,
        weight: &Integrand,
        kept: &[usize],
    ) -> Result<Option<Upper>, ProblemError> {
        self.pde
            .coefficients
            .is_density()
            .then(|| integrand_sup(&self.pde, weight, kept))
            .transpose()
    }
}

/// At least the size of a weight outside the `kept` dimensions, in the box and beyond its open walls.
pub fn integrand_sup(pde: &Pde, weight: &Integrand, kept: &[usize]) -> Result<Upper, ProblemError> {
    match weight {
        Integrand::Product(factors) => product_sup(pde, factors, kept),
        Integrand::Formula(formula) => formula_sup(pde, formula),
    }
}

/// At least the size of a factor in the box, and its tail.
fn factor_sups(pde: &Pde, factors: &[Expression]) -> Vec<(Upper, Tail)> {
    per_factor(pde, factors, |factor, mode| {
        let (low, high) = pde.domain[mode];
        let inside: Interval = range_along(&factor.program().into(), Interval { low, high });
        (inside.into(), tail(pde, factor, mode))
    })
}

/// At least the size of a product, without the factors of the dimensions that are `left_out`.
fn product_sup(
    pde: &Pde,
    factors: &[Expression],
    left_out: &[usize],
) -> Result<Upper, ProblemError> {
    let sup = |(mode, (inside, tail)): (usize, (Upper, Tail))| match inside {
        _ if left_out.contains(&mode) => Ok(Upper::ONE),
        _ if !inside.is_finite() => Err(factors[mode].reject(Defect::UnboundedWeight)),
        _ if !tail.sup.is_finite() => Err(factors[mode].reject(Defect::UnboundedTail)),
        _ => Ok(inside.max(tail.sup)),
    };
    factor_sups(pde, factors).into_iter().enumerate().map(sup).product()
}

/// At least a formula's size: from the formula as a whole, or term by term.
fn formula_sup(pde: &Pde, formula: &Expanded) -> Result<Upper, ProblemError> {
    let program: Program = formula.source.program();
    let in_box = Upper::from(program.range(&axes(&pde.domain, pde.final_time)));
    let whole: Upper = match pde.walls.has(Wall::Open) {
        true => Upper::from(program.evaluate(|step| match step {
            Step::Part(mode) => whole_axis(pde, mode),
            _ => Interval::ENTIRE,
        })),
        false => in_box,
    };
    match whole.min(formula.terms.iter().map(|term| term_sup(pde, term)).sum::<Upper>()) {
        sup if sup.is_finite() => Ok(sup),
        _ if in_box.is_finite() => Err(formula.source.reject(Defect::UnboundedTail)),
        _ => Err(formula.source.reject(Defect::UnboundedWeight)),
    }
}

pub fn term_sup(pde: &Pde, term: &Term) -> Upper {
    let factors: Vec<(Upper, Tail)> = factor_sups(pde, &term.factors);
    let coupling =
        term.coupled.as_ref().map(|coupled| coupled.range(|mode| factors[mode].1.support));
    let product: Upper = factors.iter().map(|(inside, tail)| inside.max(tail.sup)).product();
    product * coupling.unwrap_or(Interval::ONE) * term.weight
}

//! What the proofs assume of the coefficients and the data.

use super::array::{AXES, TIME};
use super::equation::{Equation, Principle, refusal};
use super::function::Function;
use super::mesh::{Block, Point, probes};
use super::operator::{Term, orders};
use crate::formula::{Formula, Step, Unary};
use crate::problem::{Coefficients, Flaw, Form, ProblemError, VaryingCoefficients};

/// What is below this share of a coefficient's size is taken for the rounding of its constants.
const ROUNDING: f64 = 1e-12;

/// The domain with a unit length for each infinite side.
fn near(equation: &Equation) -> Block {
    equation.block().map(|[low, high]| {
        let low: f64 = if low.is_finite() { low } else { high.min(0.0) - 1.0 };
        [low, if high.is_finite() { high } else { low.max(0.0) + 1.0 }]
    })
}

/// About the size of a function.
fn size(function: &Function, equation: &Equation) -> f64 {
    let sizes =
        probes(&near(equation), equation.dimension()).map(|point| function.at(&point).abs());
    sizes.filter(|size| size.is_finite()).fold(0.0, f64::max)
}

fn varying(equation: &Equation) -> Option<&VaryingCoefficients> {
    match &equation.problem.coefficients {
        Coefficients::Varying(varying) => Some(varying),
        Coefficients::Constant(_) => None,
    }
}

/// Refuses a formula that has no bound near the finite walls. Any other pole makes the bound infinite.
pub fn require_bounded(equation: &Equation) -> Result<(), ProblemError> {
    let (operator, block) = (&equation.operator, near(equation));
    let key = |term: &Term| match term.orders.iter().sum() {
        0 if varying(equation).is_some_and(|it| !it.reaction.is_empty()) => "operator.reaction",
        0 | 1 if varying(equation).is_some_and(|it| !it.drift.is_empty()) => "operator.drift",
        _ => "operator.diffusion",
    };
    let coefficients = operator.terms.iter().map(|term| (key(term), &term.coefficient));
    let on_walls = operator.wall_data().map(|data| ("boundary", data));
    let data = [("source", &operator.source), ("initial", &equation.dates[0].actions[0].add)];
    let is_unbounded = |function: &Function| {
        let is_undefined = |point: Point| {
            function.at(&point.map(f64::next_up)).is_nan()
                && function.at(&point.map(f64::next_down)).is_nan()
        };
        !function.size(&block, f64::MAX).is_finite()
            || probes(&block, equation.dimension()).any(is_undefined)
    };
    match coefficients.chain(data).chain(on_walls).find(|(_, function)| is_unbounded(function)) {
        Some((key, _)) => {
            Err(refusal(&equation.problem, key, "this must be defined and bounded in the domain"))
        }
        None => Ok(()),
    }
}

/// A symmetric matrix is semidefinite if no principal minor is negative. One from volatilities is so.
pub fn require_semidefinite(equation: &Equation) -> Result<(), ProblemError> {
    let Some(varying) = varying(equation).filter(|varying| varying.correlations.is_none()) else {
        return Ok(());
    };
    let dimension: usize = equation.dimension();
    let typed = |i: usize, j: usize| {
        varying.diffusion.iter().find(|(place, _)| *place == [i.min(j), i.max(j)])
    };
    let entry = |i: usize, j: usize| {
        typed(i, j).map_or(0.0.into(), |(_, entry)| {
            Formula::from(entry.program(dimension)).with_roots_joined()
        })
    };
    let function = |formula: Formula| Function::new(&formula.program().simplified(), dimension);
    let minor = |rows: &[usize]| match *rows {
        [i] => entry(i, i),
        [i, j] => entry(i, i) * entry(j, j) - entry(i, j).apply(Unary::Square),
        _ => {
            let cofactor =
                |i: usize, j: usize| entry(1, i) * entry(2, j) - entry(1, j) * entry(2, i);
            entry(0, 0) * cofactor(1, 2) - entry(0, 1) * cofactor(0, 2)
                + entry(0, 2) * cofactor(0, 1)
        }
    };
    let mut subsets: Vec<Vec<usize>> = (1..1_usize << dimension)
        .map(|set| (0..dimension).filter(|i| set >> i & 1 == 1).collect())
        .collect();
    subsets.sort_by_key(Vec::len);
    for rows in subsets {
        // A minor with a row that nothing couples is a product of smaller ones.
        let partner = |&i: &usize| {
            rows.iter().find_map(|&j| typed(i, j).filter(|_| i != j || rows.len() == 1))
        };
        let Some(entries) = rows.iter().map(partner).collect::<Option<Vec<_>>>() else { continue };
        let scale: f64 = rows.iter().map(|&i| size(&function(entry(i, i)), equation)).product();
        let negative: Function = function(-minor(&rows));
        if negative.sup(&equation.block(), ROUNDING * scale) > ROUNDING * scale {
            let seen = probes(&near(equation), dimension)
                .find(|point| negative.at(point) > ROUNDING * scale);
            let flaw: Flaw = match (seen, rows.len()) {
                (Some(point), 1) => Flaw::Negative(-negative.at(&point)),
                (None, 1) => Flaw::MayBeNegative,
                _ => Flaw::MayBeIndefinite,
            };
            let place = |point: Point| negative.axes.iter().map(move |&axis| (axis, point[axis]));
            let place: Vec<(usize, f64)> = seen.into_iter().flat_map(place).collect();
            return Err(entries[0].1.factors[0].flawed(flaw, false, &place, TIME));
        }
    }
    Ok(())
}

/// What a form differentiates must continue across periodic walls, but for a flux that the L1 bound counts.
pub fn require_periodic(equation: &Equation) -> Result<(), ProblemError> {
    let Some(form) = varying(equation).map(|varying| varying.form) else { return Ok(()) };
    for axis in (0..equation.dimension()).filter(|&axis| equation.is_periodic[axis]) {
        for Term { orders: own_orders, coefficient } in &equation.operator.terms {
            let is_drift: bool = *own_orders == orders(&[axis]);
            let matters: bool = match form {
                Form::Backward => false,
                _ if is_drift => form == Form::Forward && equation.principle == Principle::Maximum,
                _ => own_orders[axis] > 0,
            };
            let on_wall = |side: usize| {
                Formula::from(
                    coefficient.program().bind(Step::Part(axis), equation.domain[axis][side]),
                )
            };
            if matters && coefficient.uses(axis) {
                let gap = Function::new(&(on_wall(0) - on_wall(1)).program(), AXES - 1);
                let allowed: f64 = ROUNDING * size(coefficient, equation);
                if gap.size(&equation.block(), allowed) > allowed {
                    let key: &str = if is_drift { "operator.drift" } else { "operator.diffusion" };
                    return Err(refusal(
                        &equation.problem,
                        key,
                        "this must continue across the periodic walls",
                    ));
                }
            }
        }
    }
    Ok(())
}

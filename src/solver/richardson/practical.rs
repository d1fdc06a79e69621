//! Algorithm 1 with tolerances tied to the computed residual, and a measured step size.
//!
//! The step is taken on `w = D_X v` itself. The scalings then only precondition it, so rough sums
//! serve, and RECOMPRESS and COARSEN measure in the norm that `v` has.
//!
//! The tolerances look large because they are for worst-case bounds, which add up errors that are
//! nearly orthogonal. They were tuned on the example problems.

use std::collections::BTreeMap;

use super::apply::{Operators, TestVector, norm};
use super::metric::{CoefficientNorm, Metric, RankOneWeight};
use crate::basis::Scaling;
use crate::problem::Parameters;
use crate::solution::{Controls, Iteration};
use crate::solver::Context;
use crate::spacetime::{Fault, Field, Group, Key};

pub const PATIENCE: usize = 40;

/// Tolerances over the residual's norm: for sharing tensors, `B`, `Bᵀ`, coarsening the residual,
/// `D_X`, and the product that measures the step.
const BUNDLE: f64 = 0.3;
const FORWARD: f64 = 1.0;
const TRANSPOSED: f64 = 1.5;
const SPARSE: f64 = 0.15;
const UPDATE: f64 = 0.4;
const MEASURE: f64 = 1.5;
/// See [`Operators::slack`].
const SLACK: f64 = 30.0;
/// The tolerance of the inner RECOMPRESS and COARSEN, over the length of the step.
const INNER: f64 = 0.35;
/// That of the outer ones, over the bound.
const OUTER: f64 = 0.15;
/// Steps this much shorter than the best break the zigzag of steepest descent.
const RELAXATION: f64 = 0.9;
const LARGEST_OMEGA: f64 = 4.0;
/// How often the residual is computed anew when it proves far smaller than expected.
const RETRIES: usize = 6;

/// An iteration takes the inner steps that are likely to bring the bound to this share of the one at
/// the last outer step, or to the second share of its target. No bound is needed before that.
const AIMS: (f64, f64) = (0.45, 0.95);
const MOST_STEPS: f64 = 6.0;
/// A step is expected to leave at least this share of the bound.
const FASTEST_RATE: f64 = 0.6;

/// The controls: the last residual's norm over the bound, the bound at the last outer step, a factor
/// on all tolerances, and the inner steps of the last iteration.
const RESIDUAL_RATIO: &str = "residual_ratio";
const OUTER_BOUND: &str = "outer_bound";
const LOOSENESS: &str = "looseness";
const INNER_STEPS: &str = "inner_steps";
const LEAST_LOOSENESS: f64 = 0.05;

/// Collective: some inner steps, with the outer step after the first if the bound has halved since
/// the last. Returns the norm of the residual that the first started from.
pub fn iterate(
    context: &Context,
    field: &mut Field,
    controls: &mut Controls,
) -> Result<f64, Fault> {
    let size = |step: &Iteration| step.bounds.residual.max(step.bounds.rounding);
    let mut bound: f64 = context.history.last().map_or(1.0, size);
    let control = |name: &str, first: f64| controls.get(name).copied().unwrap_or(first);
    let (before, mut ratio) = (control(INNER_STEPS, 1.0), control(RESIDUAL_RATIO, 0.6));
    let looseness: f64 =
        control(LOOSENESS, 1.0) * easing(context.history, control(OUTER_BOUND, bound), before);
    let looseness: f64 = looseness.clamp(LEAST_LOOSENESS, 1.0);
    let outer_is_due = bound <= 0.5 * control(OUTER_BOUND, bound);
    let outer_bound: f64 = if outer_is_due { bound } else { control(OUTER_BOUND, bound) };
    let rate: f64 = match context.history {
        [_, .., earlier, _] => {
            (bound / size(earlier)).powf(before.recip()).clamp(FASTEST_RATE, 1.0)
        }
        _ => 1.0,
    };
    let aim: f64 = (AIMS.0 * outer_bound).max(AIMS.1 * context.target);
    let steps: f64 =
        if rate < 1.0 { (aim / bound).log(rate).ceil().clamp(1.0, MOST_STEPS) } else { 1.0 };
    let (team, metric) = (context.team, Metric::new(context.model, Parameters::Practical));
    let operators =
        Operators { team, norm: metric.peclet().max(1.0), metric, delta: None, slack: SLACK };
    let mut first_norm: f64 = 0.0;
    for step in 0..steps as usize {
        let residual: Field = residual(context, &operators, field, bound * ratio, looseness)?;
        let residual_norm = norm(team, &residual);
        if residual_norm == 0.0 {
            break;
        }
        *field = descended(&operators, field, &residual, looseness * residual_norm)?;
        if step == 0 && outer_is_due {
            *field = reduce(&operators, field, OUTER * looseness * bound)?;
        }
        first_norm = if step == 0 { residual_norm } else { first_norm };
        (ratio, bound) = ((residual_norm / bound).min(2.0 * operators.norm), rate * bound);
    }
    let next = [
        (RESIDUAL_RATIO, ratio),
        (OUTER_BOUND, outer_bound),
        (LOOSENESS, looseness),
        (INNER_STEPS, steps),
    ];
    controls.extend(next.map(|(name, value)| (name.into(), value)));
    Ok(first_norm)
}

/// Collective: the field after one inner step, with tolerances in this `unit`.
fn descended(
    operators: &Operators,
    field: &Field,
    residual: &Field,
    unit: f64,
) -> Result<Field, Fault> {
    let team = operators.team;
    let residual: Field = residual.coarsen(team, SPARSE * unit)?;
    let update: Field =
        operators.scale_field(Scaling::Trial, &residual, CoefficientNorm::Trial, UPDATE * unit)?;
    // ‖r‖² / ‖Br‖² minimises ‖Bv - f‖ along r.
    let image_norm: f64 = operators.forward(&update, None, MEASURE * unit)?.norm(team);
    let omega = RELAXATION * (norm(team, &residual) / image_norm).powi(2).min(LARGEST_OMEGA);
    reduce(operators, &operators.add(field, -omega, &update)?, INNER * omega * unit)
}

/// Tightens the tolerances after inner `steps` that raised the bound, and else eases them again.
fn easing(history: &[Iteration], outer_bound: f64, steps: f64) -> f64 {
    let rose: bool = match history {
        [.., earlier, last] => {
            last.bounds.residual > earlier.bounds.residual
                && (steps > 1.0 || earlier.bounds.residual != outer_bound)
        }
        _ => false,
    };
    if rose { 0.6 } else { 1.1_f64.powf(steps) }
}

/// Collective: `Bᵀ(B v - f)`, to tolerances relative to its own norm, which is first guessed.
fn residual(
    context: &Context,
    operators: &Operators,
    field: &Field,
    mut expected: f64,
    looseness: f64,
) -> Result<Field, Fault> {
    let mut retries = RETRIES;
    loop {
        let unit = looseness * expected;
        let bundled: Field = operators.bundle(field, BUNDLE * unit / operators.norm)?;
        let defect: TestVector =
            operators.forward(&bundled, Some(context.data), FORWARD * unit / operators.norm)?;
        let residual: Field = operators.transposed(&defect, TRANSPOSED * unit)?;
        let found = norm(context.team, &residual);
        if found >= 0.5 * expected || retries == 0 {
            return Ok(residual);
        }
        (expected, retries) = (found.max(0.25 * expected), retries - 1);
    }
}

/// Collective: RECOMPRESS and COARSEN of `w`, each within `tolerance` in the norm of `v`.
fn reduce(operators: &Operators, field: &Field, tolerance: f64) -> Result<Field, Fault> {
    let Operators { team, metric, .. } = operators;
    let weight = |_, group: &Group| {
        let tensor = std::slice::from_ref(&group.tensor);
        Ok(metric.weight(CoefficientNorm::Trial, &group.times, tensor, tensor))
    };
    let weights: BTreeMap<Key, RankOneWeight> = field.each(team, weight)?;
    let weighted: Field =
        field.map(team, |key, group| Ok(Some(weights[&key].applied(group.tensor.clone()))))?;
    let unscaled = |key: Key, group: &Group| {
        Ok(Some(weights[&key].removed(group.tensor.clone(), &group.tensor.labels)))
    };
    let recompressed: Field = weighted.recompress(team, tolerance)?.map(team, unscaled)?;
    recompressed.coarsen_by(team, tolerance, |group| metric.trial_contractions(group))
}

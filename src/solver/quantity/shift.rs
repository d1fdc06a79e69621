//! At late times the unknown is `e^(at) u`, so that a tiny value gets its digits too.

use std::sync::Arc;

use super::value::{Route, route};
use crate::data::Survey;
use crate::spacetime::{Fault, Model, Team};

/// A shift must be expected to win this factor in the value's bound.
const LEAST_GAIN: f64 = 3.0;
const MAX_SHIFT: f64 = 1e6;
/// A lift does not decay, and queries hold it in the units of the unknown.
const MAX_SHIFT_WITH_LIFT: f64 = 100.0;

/// The model to solve, with its survey: the given one, or one that decays by `1/e` until the
/// quantity's time. That makes the product of the decay and the lost coercivity least.
pub fn shifted(
    team: &Team,
    model: Arc<Model>,
    survey: Survey,
) -> Result<(Arc<Model>, Survey), Fault> {
    let problem = &model.problem;
    let paired = |own: &&_| matches!(route(&model, own), Route::Integral | Route::Kernel(_));
    let share: f64 =
        problem.quantity.as_ref().filter(paired).map_or(0.0, |own| own.time / problem.final_time);
    let most: f64 = if problem.walls.lift.is_some() { MAX_SHIFT_WITH_LIFT } else { MAX_SHIFT };
    let shift: f64 = ((1.0 - 1e-9) * model.least_eigenvalue - share.recip()).min(most);
    if model.growth != 0.0 || shift <= 0.0 {
        return Ok((model, survey));
    }
    let other = Arc::new(Model::with_growth(problem.clone(), model.tree.clone(), -shift)?);
    // A late source overflows under the shift, and has no use for it.
    let found: Option<Survey> = match Survey::shared(team, &other) {
        Err(fault) if !team.world.any(!fault.is_bad_input()) => None,
        found => Some(found?),
    };
    let cost = |model: &Model, survey: &Survey| {
        (survey.norm / model.spectrum.0).ln()
            + survey.exponent as f64 * std::f64::consts::LN_2
            + model.growth * share
    };
    let better =
        found.filter(|found| cost(&other, found) < cost(&model, &survey) - LEAST_GAIN.ln());
    Ok(better.map_or((model, survey), |found| (other, found)))
}

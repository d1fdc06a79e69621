//! What going on from a stored run comes to.

use crate::problem::Tolerances;
use crate::solution::{Limit, Solution, Stage, Status};

/// The tolerance that takes the place of a solution's own, if `asked` changes anything. A looser
/// one does not once the run has converged.
pub fn new_tolerance(solution: &Solution, asked: Tolerances) -> Option<Tolerances> {
    let is_met: bool = solution.status() == Status::Converged && !is_tighter(solution, asked);
    (asked != solution.problem().settings.tolerances() && !is_met).then_some(asked)
}

pub fn is_tighter(solution: &Solution, asked: Tolerances) -> bool {
    let stored: Tolerances = solution.problem().settings.tolerances();
    if stored.implies(asked) || asked.implies(stored) {
        return !stored.implies(asked);
    }
    let on_values = solution.answers.iter().map(|answer| {
        asked.on_value(answer.value.centre).is_below(stored.on_value(answer.value.centre))
    });
    let on_solution =
        |stage: &Stage| stage.target_at(asked, stage.bounds().solution_norm) < stage.target();
    let on_splines =
        solution.splines.as_ref().map(|it| it.last().target(asked) < it.last().target(stored));
    on_values
        .reduce(|a, b| a || b)
        .or(on_splines)
        .or(solution.trains.as_ref().map(|it| it.last().target(asked) < it.last().target(stored)))
        .unwrap_or_else(|| solution.stage().is_none_or(on_solution))
}

/// Whether the file is up to date until the next iteration, given the [`new_tolerance`].
pub fn is_current(solution: &Solution, tolerance: Option<Tolerances>) -> bool {
    tolerance.is_none() && !solution.is_sampled()
}

/// Whether, besides, more iterations, time or memory would be of no use.
pub fn has_ended(solution: &Solution, tolerance: Option<Tolerances>) -> bool {
    let can_go_on: bool = matches!(
        solution.status(),
        Status::Interrupted | Status::Limit(Limit::Iterations | Limit::Memory)
    );
    is_current(solution, tolerance) && !can_go_on && !solution.success_is_in_doubt()
}

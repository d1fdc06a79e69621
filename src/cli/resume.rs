//! What going on from a stored run comes to.

use crate::problem::Tolerance;
use crate::solution::{Limit, Proof, Solution, Status};

/// The tolerance that takes the place of a solution's own, if `asked` changes anything. A looser
/// one does not once the run has converged.
pub fn new_tolerance(solution: &Solution, asked: Tolerance) -> Option<Tolerance> {
    let is_met: bool = solution.status() == Status::Converged && !is_tighter(solution, asked);
    (asked != solution.problem().settings.tolerance && !is_met).then_some(asked)
}

pub fn is_tighter(solution: &Solution, asked: Tolerance) -> bool {
    let stored: Tolerance = solution.problem().settings.tolerance;
    match (asked.parts(), stored.parts()) {
        ((kind, value), (stored_kind, stored_value)) if kind == stored_kind => value < stored_value,
        _ if solution.quantity().is_some() => {
            let [asked, stored] =
                [asked, stored].map(|tolerance| tolerance.on_value(solution.answer.value.centre));
            asked.is_below(stored)
        }
        _ => solution.target(asked) < solution.target(stored),
    }
}

/// Whether the file is up to date until the next iteration, given the [`new_tolerance`].
pub fn is_current(solution: &Solution, tolerance: Option<Tolerance>) -> bool {
    tolerance.is_none() && *solution.proof() != Proof::Samples
}

/// Whether, besides, more iterations, time or memory would be of no use.
pub fn has_ended(solution: &Solution, tolerance: Option<Tolerance>) -> bool {
    let can_go_on: bool = matches!(
        solution.status(),
        Status::Interrupted | Status::Limit(Limit::Iterations | Limit::Memory)
    );
    is_current(solution, tolerance) && !can_go_on && !solution.success_is_in_doubt()
}

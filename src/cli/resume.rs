//! What going on from a stored run comes to.

use crate::problem::Tolerances;
use crate::solution::{Answer, Limit, Solution, Status};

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
    let is_tighter = |Answer { value, .. }: &Answer| {
        asked.on_value(value.centre).is_below(stored.on_value(value.centre))
    };
    match &solution.answers[..] {
        [] => {
            solution.target(asked).zip(solution.target(stored)).is_none_or(|(new, old)| new < old)
        }
        answers => answers.iter().any(is_tighter),
    }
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

//! Where the run has chosen the method, the other one goes on if the first gets stuck.

use super::dispatch;
use super::tensors::Work;
use crate::number::Magnitude;
use crate::problem::{Method, Problem};
use crate::solution::{Answer, Limit, Solution, Status, Summary};
use crate::spacetime::{Fault, Team};

/// Below this relative bound it is rounding that holds the tensors back, and splines would gain little.
const NEAR_ROUNDING: f64 = 1e-5;

/// Whether a run whose own method has this status goes on with its successor.
pub fn is_due(solution: &Solution, status: Status) -> bool {
    let is_stuck: bool = matches!(
        status,
        Status::Limit(Limit::Stalled | Limit::Value | Limit::Data | Limit::Rounding)
    );
    let is_rough = || {
        let Summary { solution_norm, relative_error_bound, .. } = solution.summary();
        let exceeds = |answer: &Answer| {
            let share: Magnitude = answer.value.radius.magnitude() / NEAR_ROUNDING.into();
            answer.value.centre.is_below(share) && solution_norm.is_below(share)
        };
        match &solution.answers[..] {
            [] => relative_error_bound > NEAR_ROUNDING,
            answers => answers.iter().any(exceeds),
        }
    };
    is_stuck
        && match solution.successor {
            None => false,
            Some(Method::Splines) => solution.stage().is_some() && is_rough(),
            Some(_) => true,
        }
}

/// Whether the numbers of one run all have better bounds than those that the other has missed.
fn is_ahead(next: &Solution, stuck: &Solution) -> bool {
    let tolerances = stuck.problem().settings.tolerances();
    let is_better = |(new, old): (&Answer, &Answer)| {
        tolerances.is_met(new.value) || new.value.radius < old.value.radius
    };
    !next.answers.is_empty() && next.answers.iter().zip(&stuck.answers).all(is_better)
}

/// Collective: a run of the successor that has got further than the `stuck` one, if there is one. All of
/// that is one step, so that a stop meanwhile leaves the better result.
pub fn overtake(team: &Team, stuck: &Solution) -> Result<Option<(Option<Work>, Solution)>, Fault> {
    let Some(method) = stuck.successor else { return Ok(None) };
    let mut problem: Problem = stuck.problem().clone();
    problem.settings.method = method;
    let attempt = || {
        let mut next: Solution = Solution::blank(problem);
        let mut work: Option<Work> =
            dispatch::start(team, &mut next, |next| Work::start(team, next, &|_| {}))?;
        loop {
            let status: Status = dispatch::status(&next);
            if status == Status::Converged || is_ahead(&next, stuck) {
                return Ok(Some((work, next)));
            } else if status != Status::Interrupted {
                return Ok(None);
            }
            dispatch::step(team, &mut next, work.as_mut())?;
        }
    };
    // A successor that refuses or fails leaves the first method's result standing.
    attempt().or_else(|fault| if let Fault::Halted(_) = fault { Err(fault) } else { Ok(None) })
}

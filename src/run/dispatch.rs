//! The steps of a run, each handed to the solution's method.

use std::sync::Arc;

use super::tensors::{self, Work};
use super::{method, splines, successor, trains};
use crate::cluster::Halted;
use crate::problem::Method;
use crate::solution::{Approximation, Solution, Status};
use crate::spacetime::{Fault, Team};

/// Collective: starts the method that the settings name. For `splines` that ends with a first march, for
/// `trains` with its opening, and for the others with the outcome of `with_tensors`.
pub fn start<T>(
    team: &Team,
    solution: &mut Solution,
    with_tensors: impl FnOnce(&mut Solution) -> Result<T, Fault>,
) -> Result<Option<T>, Fault> {
    match solution.problem.settings.method {
        Method::Splines => splines::start(team, solution).map(|()| None),
        Method::Trains => trains::start(team, solution).map(|()| None),
        _ => with_tensors(solution).map(Some),
    }
}

/// Collective: the same for a solution that may have been started, or may still have to get its method.
pub fn settle<T>(
    team: &Team,
    solution: &mut Solution,
    mut with_tensors: impl FnMut(&mut Solution) -> Result<T, Fault>,
) -> Result<Option<T>, Fault> {
    if solution.is_marched() {
        return Ok(None);
    }
    if solution.stage().is_some()
        || matches!(solution.problem.settings.method, Method::Sweep | Method::Richardson)
    {
        return with_tensors(solution).map(Some);
    }
    let (blank, mut is_first): (Solution, bool) = (solution.clone(), true);
    method::first_to_accept(team, blank.problem(), |problem| {
        let successor =
            method::successor(blank.problem(), problem.settings.method).filter(|_| is_first);
        is_first = false;
        *solution = Solution { problem: Arc::new(problem), successor, ..blank.clone() };
        let outcome: Result<Option<T>, Fault> = start(team, solution, &mut with_tensors);
        // A method that was halted before it found anything may yet refuse.
        if outcome.is_err() && !solution.has_solution() && !solution.has_numbers_alone() {
            *solution = blank.clone();
        }
        outcome
    })
}

/// Collective: one iteration. If it is given up, the solution stays as it was.
pub fn step(team: &Team, solution: &mut Solution, work: Option<&mut Work>) -> Result<(), Fault> {
    match (&solution.approximation, work) {
        (Approximation::Splines(found), _) => splines::step(team, found.aim.clone(), solution),
        (Approximation::Trains(found), _) => trains::step(team, found.clone(), solution),
        (_, Some(work)) => work.step(team, solution),
        // Only a halt leaves a run unready.
        (_, None) => Err(Fault::Halted(Halted::Signal)),
    }
}

/// Collective: computes all bounds and values anew.
pub fn verify(team: &Team, solution: &mut Solution) -> Result<(), Fault> {
    settle(team, solution, |solution| tensors::verify(team, solution))?;
    match &solution.approximation {
        Approximation::Splines(found) => splines::verify(team, found.clone(), solution),
        Approximation::Trains(found) => trains::verify(team, found.clone(), solution),
        Approximation::None | Approximation::Tensors(_) => Ok(()),
    }
}

/// The status of a solution that has been started.
pub fn status(solution: &Solution) -> Status {
    let status: Status = status_of_method(solution);
    if successor::is_due(solution, status) { Status::Interrupted } else { status }
}

/// The same if the run were to keep its method.
pub fn status_of_method(solution: &Solution) -> Status {
    match &solution.approximation {
        Approximation::Splines(found) => found.status(solution),
        Approximation::Trains(found) => found.status(solution),
        Approximation::None | Approximation::Tensors(_) => tensors::status(solution),
    }
}

//! Which method a problem gets where the user has not named one.

use std::sync::Arc;

use super::splines;
use crate::problem::{
    Cause, Coefficients, Groups, Method, Parameters, Problem, TreeShape, Wall, WallFlaw,
};
use crate::quantity;
use crate::solution::Solution;
use crate::spacetime::{Fault, ModelError, Team};

/// Up to the first dimension `splines` may be preferred, and up to the second it is the last resort.
const SPLINE_DIMENSIONS: (usize, usize) = (2, 3);

/// Whether `splines` does better than the tensors in low dimension.
fn suits_splines(problem: &Problem) -> bool {
    let varies =
        matches!(&problem.coefficients, Coefficients::Varying(it) if it.uses_coordinates());
    let starts_hard: bool = !problem.point_masses.is_empty() || !problem.events.is_empty();
    let has_data: bool =
        !(problem.initial.is_empty() && problem.source.is_empty() && problem.fluxes.is_empty())
            || problem.has_wall_values();
    let is_hard: bool = varies
        || problem.is_density()
        || problem.walls.has(Wall::Natural)
        || !quantity::are_all_means(problem);
    starts_hard || (has_data && is_hard)
}

/// The methods to try, the better first.
fn candidates(problem: &Problem) -> Vec<Method> {
    let settings = problem.settings;
    let tunes_tensors: bool = (settings.parameters, settings.groups, settings.tree)
        != (Parameters::default(), Groups::default(), TreeShape::default());
    match settings.method {
        Method::Auto if tunes_tensors || problem.dimension > SPLINE_DIMENSIONS.1 => {
            vec![Method::Sweep]
        }
        Method::Auto
            if problem.dimension <= SPLINE_DIMENSIONS.0
                && suits_splines(problem)
                && !quantity::needs_no_solution(problem) =>
        {
            vec![Method::Splines, Method::Sweep]
        }
        Method::Auto => vec![Method::Sweep, Method::Splines],
        named => vec![named],
    }
}

fn cause(fault: &Fault) -> Option<&Cause> {
    match fault {
        Fault::Expression(error) | Fault::Model(ModelError::Formula(error)) => Some(error.cause()),
        _ => None,
    }
}

/// Lower for a refusal that tells more of the problem, and less of what one method lacks.
fn vagueness(fault: &Fault) -> u8 {
    use WallFlaw::{FluxOfDensity, PointValue, ReachedNaturalWall, RoughValue, SeveralValues};
    match cause(fault) {
        Some(Cause::Walls(
            SeveralValues | ReachedNaturalWall | FluxOfDensity | PointValue | RoughValue,
        )) => 2,
        Some(Cause::NeedsKernel { what, .. }) if !what.contains("derivative") => 2,
        Some(Cause::NoSplines { .. }) => 1,
        _ => 0,
    }
}

/// Collective: the outcome for the first method that does not refuse the problem, which is given with
/// that method in its settings.
pub fn first_to_accept<T>(
    team: &Team,
    problem: &Problem,
    mut attempt: impl FnMut(Problem) -> Result<T, Fault>,
) -> Result<T, Fault> {
    let mut refusals: Vec<Fault> = Vec::new();
    for method in candidates(problem) {
        let mut settled: Problem = problem.clone();
        settled.settings.method = method;
        let fault: Fault = match attempt(settled) {
            Err(fault) if fault.is_bad_input() => fault,
            outcome => return outcome,
        };
        // No method has a bound for data that are undefined.
        if team.world.any(matches!(cause(&fault), Some(Cause::Defect(_)))) {
            return Err(fault);
        }
        refusals.push(fault);
    }
    Err(refusals.into_iter().min_by_key(vagueness).expect("there is a candidate"))
}

/// Collective: settles the method of a solution. For `splines` that ends with a first march, and for the
/// others with the outcome of `with_tensors`.
pub fn settle<T>(
    team: &Team,
    solution: &mut Solution,
    mut with_tensors: impl FnMut(&mut Solution) -> Result<T, Fault>,
) -> Result<Option<T>, Fault> {
    if solution.splines.is_some() {
        return Ok(None);
    }
    if matches!(solution.problem.settings.method, Method::Sweep | Method::Richardson) {
        return with_tensors(solution).map(Some);
    }
    let blank: Solution = solution.clone();
    first_to_accept(team, blank.problem(), |problem| {
        *solution = Solution { problem: Arc::new(problem), ..blank.clone() };
        let outcome: Result<Option<T>, Fault> = match solution.problem.settings.method {
            Method::Splines => splines::start(team, solution).map(|()| None),
            _ => with_tensors(solution).map(Some),
        };
        // A method that was halted before it found anything may yet refuse.
        if outcome.is_err() && !solution.has_solution() && !solution.has_numbers_alone() {
            *solution = blank.clone();
        }
        outcome
    })
}

//! Which method a problem gets where the user has not named one.

use crate::problem::{
    Cause, Coefficients, Expression, Flaw, Groups, Method, Parameters, Problem, Settings,
    TreeShape, Wall, WallFlaw,
};
use crate::quantity;
use crate::reduce::{Choices, NOTABLE_GROWTH, Reduced};

use crate::spacetime::{Fault, ModelError, Norm, Team};
use crate::trains::is_damped;

/// Up to this dimension `splines` may be preferred.
const PREFERRED_SPLINE_DIMENSIONS: usize = 2;
/// Up to this one it is the last resort.
const MOST_SPLINE_DIMENSIONS: usize = 3;

/// Each stage of `trains` has an allowance for rounding, so below this `sweep` gets further.
const LEAST_TRAIN_TOLERANCE: f64 = 3e-4;
/// Its stages get shorter as the dimension grows, and each treats every dimension by itself.
const MOST_TRAIN_DIMENSIONS: usize = 2000;

/// From this Péclet number on, tensors are slow.
const STRONG_DRIFT: f64 = 10.0;

/// Whether the tensors get integrals quickly, and to many digits however small they are.
fn has_easy_integrals(problem: &Problem) -> bool {
    let Coefficients::Constant(constant) = &problem.coefficients else { return false };
    let is_weak = |(mode, (low, high)): (usize, &(f64, f64))| {
        constant.drift[mode].abs() * (high - low)
            <= STRONG_DRIFT * constant.diffusion.entry(mode, mode)
    };
    let in_box = problem.source.iter().flat_map(|term| term.factors.iter().chain([&term.time]));
    let on_walls = problem.wall_values.iter().chain(&problem.wall_fluxes).flatten().flatten();
    problem.domain.iter().enumerate().all(is_weak)
        && !in_box.chain(on_walls).any(Expression::uses_t)
}

/// Whether the tensors have a bound that is likely to converge. In two dimensions they are then quicker.
fn has_useful_tensors(problem: &Problem) -> bool {
    let is_useful = |reduced: Reduced| {
        reduced.model.norm != Norm::L2
            && reduced.reductions.growth_factor().to_f64() < NOTABLE_GROWTH
    };
    !problem.is_density()
        && !problem.walls.has(Wall::Natural)
        && Reduced::new(problem, Choices::default()).is_ok_and(is_useful)
}

fn starts_hard(problem: &Problem) -> bool {
    !problem.point_masses.is_empty() || !problem.events.is_empty()
}

/// Whether `splines` does better than the tensors in low dimension.
fn suits_splines(problem: &Problem) -> bool {
    let varies =
        matches!(&problem.coefficients, Coefficients::Varying(it) if it.uses_coordinates());
    let has_data: bool =
        !(problem.initial.is_empty() && problem.source.is_empty() && problem.fluxes.is_empty())
            || problem.has_wall_values();
    let mut asked: Problem = problem.clone();
    if has_easy_integrals(problem) {
        asked.quantities.retain(|quantity| quantity.functional.point().is_some());
    }
    let is_hard: bool = varies
        || problem.is_density()
        || problem.walls.has(Wall::Natural)
        || !quantity::are_all_means(&asked);
    starts_hard(problem)
        || (has_data && is_hard && (problem.dimension == 1 || !has_useful_tensors(problem)))
}

/// Whether `trains` does better than the others.
fn suits_trains(problem: &Problem) -> bool {
    let (tolerances, is_number) = (problem.settings.tolerances(), !problem.quantities.is_empty());
    let loosest: f64 =
        tolerances.relative().into_iter().chain(tolerances.absolute()).fold(0.0, f64::max);
    let is_moderate: bool = loosest >= LEAST_TRAIN_TOLERANCE * if is_number { 3.0 } else { 1.0 };
    let is_plain: bool = is_damped(problem)
        && !tunes_tensors(problem.settings)
        && problem.dimension <= MOST_TRAIN_DIMENSIONS;
    problem.is_density()
        && problem.dimension > PREFERRED_SPLINE_DIMENSIONS
        && (!problem.point_masses.is_empty() || (is_moderate && is_plain))
        && !quantity::needs_no_solution(problem)
}

fn tunes_tensors(settings: Settings) -> bool {
    (settings.parameters, settings.groups, settings.tree)
        != (Parameters::default(), Groups::default(), TreeShape::default())
}

/// The methods to try, the better first.
fn candidates(problem: &Problem) -> Vec<Method> {
    let mut all: Vec<Method> = without_trains(problem);
    if problem.settings.method == Method::Auto {
        // With events, `splines` would take three dimensions and hardly ever end.
        let has_dates: bool =
            !problem.events.is_empty() && problem.dimension > PREFERRED_SPLINE_DIMENSIONS;
        let place: usize = if has_dates { 1 } else { all.len() };
        all.insert(if suits_trains(problem) { 0 } else { place }, Method::Trains);
    }
    all
}

/// Why the first of the candidates comes first.
pub fn preference(problem: &Problem) -> &'static str {
    let is_low: bool = problem.dimension <= PREFERRED_SPLINE_DIMENSIONS;
    match candidates(problem)[0] {
        _ if problem.settings.method != Method::Auto => "it is asked for",
        Method::Trains => "this is a density in three or more dimensions",
        Method::Splines if starts_hard(problem) => "there is a point mass or an event",
        Method::Splines if problem.dimension == 1 => {
            "there is one dimension, and a coefficient in x, a density or a number that is no Gaussian mean"
        }
        Method::Splines => {
            "there are two dimensions, and the tensors' bound would be of little use"
        }
        _ if quantity::needs_no_solution(problem) => "no number needs a solution",
        _ if tunes_tensors(problem.settings) => "`parameters`, `groups` or `tree` is set",
        _ if is_low => "tensors are quicker than splines for such a problem",
        _ if problem.is_density() => {
            "the tolerance is too tight for trains, or there are too many dimensions or one without diffusion"
        }
        _ => "there are three or more dimensions, and this is no density",
    }
}

fn without_trains(problem: &Problem) -> Vec<Method> {
    let settings = problem.settings;
    match settings.method {
        Method::Auto if tunes_tensors(settings) || problem.dimension > MOST_SPLINE_DIMENSIONS => {
            vec![Method::Sweep]
        }
        Method::Auto
            if problem.dimension <= PREFERRED_SPLINE_DIMENSIONS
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

/// Whether the input is undefined, or beyond what any method can resolve.
fn is_hopeless(fault: &Fault) -> bool {
    matches!(fault, Fault::Model(ModelError::Coefficient { .. }))
        || matches!(
            cause(fault),
            Some(Cause::Defect(_) | Cause::Flawed { flaw: Flaw::TooFast, .. })
        )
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
        Some(Cause::NoTrains { .. }) => 3,
        _ if matches!(fault, Fault::Overflow) => 1,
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
            Err(fault) if !matches!(fault, Fault::Halted(_)) => fault,
            outcome => return outcome,
        };
        // Only the rank that met a fault knows its kind.
        let is_refusal: bool = fault.is_bad_input() || matches!(fault, Fault::Overflow);
        if !team.world.any(is_refusal) || team.world.any(is_hopeless(&fault)) {
            return Err(fault);
        }
        refusals.push(fault);
    }
    Err(refusals.into_iter().min_by_key(vagueness).expect("there is a candidate"))
}

/// The method that goes on if the `first` choice for a problem gets stuck.
pub fn successor(problem: &Problem, first: Method) -> Option<Method> {
    let is_free: bool = problem.settings.method == Method::Auto
        && !tunes_tensors(problem.settings)
        && problem.dimension <= PREFERRED_SPLINE_DIMENSIONS;
    match first {
        Method::Sweep if is_free => Some(Method::Splines),
        Method::Splines if is_free => Some(Method::Sweep),
        _ => None,
    }
}

//! Which problems the method takes, and the density that it then follows.

use std::sync::Arc;

use super::point::range;
use crate::formula::{Formula, Step};
use crate::number::Interval;
use crate::problem::{
    Cause, Coefficient, Coefficients, Form, Functional, PointMass, Problem, ProblemError, Term,
    VaryingCoefficients, Wall,
};

const MAX_TERMS: usize = 32;

pub fn refusal(problem: &Problem, reason: &str) -> ProblemError {
    let reason: String = reason.to_owned();
    match problem.point_masses[..] {
        [] => problem.error("solver.method", Cause::NoTrains { reason }),
        _ => problem.error("initial", Cause::NoPointStart { reason }),
    }
}

/// The problem itself, if it is that of a density. If it asks for values at a point, the density of the
/// paths from there: by Feynman and Kac, those values are the integrals of the initial value against it.
pub fn density_of(problem: &Problem) -> Result<Problem, ProblemError> {
    let density = match &problem.coefficients {
        _ if problem.is_density() => Ok(problem.clone()),
        Coefficients::Varying(given) => of_paths(problem, given),
        Coefficients::Constant(_) => Err("the form is not `forward`"),
    };
    let checked = density.and_then(|density| obstacle(problem, &density).map_or(Ok(density), Err));
    checked.map_err(|reason| refusal(problem, reason))
}

fn of_paths(problem: &Problem, given: &VaryingCoefficients) -> Result<Problem, &'static str> {
    let Some((Functional::Point(point), time)) =
        problem.quantities.first().map(|it| (&it.functional, it.time))
    else {
        return Err("the form is not `forward`, and no value at a point is asked for");
    };
    let uses_time: bool = given.all().flat_map(|it| &it.factors).any(|factor| factor.uses_t());
    if problem.quantities.iter().any(|other| other.functional != Functional::Point(point.clone())) {
        return Err("the quantities are not all values at one point");
    } else if uses_time && problem.quantities.iter().any(|other| other.time != time) {
        return Err("the coefficients depend on t, and values are asked for at several times");
    } else if given.form == Form::Divergence
        && given.diffusion.iter().any(|(_, entry)| {
            entry.program(problem.dimension).parts().iter().any(|&axis| axis < problem.dimension)
        })
    {
        return Err("the diffusion varies in the divergence form");
    } else if problem.walls.has(Wall::Neumann) && given.diffusion.iter().any(|([i, j], _)| i != j) {
        return Err("a correlated diffusion meets a Neumann wall");
    }
    // The paths run from the quantity's time back to zero, against the drift.
    let backwards = |coefficient: &Coefficient, sign: f64| {
        coefficient.replacing(Step::T, &(Formula::from(time) - Step::T), sign)
    };
    let forward = VaryingCoefficients {
        form: Form::Forward,
        diffusion: given
            .diffusion
            .iter()
            .map(|(place, entry)| (*place, backwards(entry, 1.0)))
            .collect(),
        correlations: given.correlations,
        drift: given.drift.iter().map(|component| backwards(component, -1.0)).collect(),
        reaction: given.reaction.iter().map(|rate| backwards(rate, 1.0)).collect(),
    };
    let mut density: Problem = problem.clone();
    density.coefficients = Coefficients::Varying(Arc::new(forward));
    density.point_masses = vec![PointMass { point: point.clone(), weight: 1.0 }];
    density.final_time = if uses_time && time > 0.0 { time } else { problem.final_time };
    (density.initial, density.quantities) = (Vec::new(), Vec::new());
    Ok(density)
}

fn obstacle(problem: &Problem, density: &Problem) -> Option<&'static str> {
    let Coefficients::Varying(given) = &density.coefficients else { return None };
    let sides = density.domain.iter().copied().chain([(0.0, density.final_time)]);
    let axes: Vec<Interval> = sides.map(|(low, high)| Interval { low, high }).collect();
    let may_gain = |rate: &Coefficient| {
        let rates: Interval = range(&rate.program_as_typed(density.dimension), &axes);
        rates.low.is_nan() || rates.low < 0.0
    };
    let is_finite =
        |(mode, side): (usize, usize)| <[f64; 2]>::from(density.domain[mode])[side].is_finite();
    let (masses, terms) = (&density.point_masses, &density.initial);
    let reasons: [(bool, &str); 12] = [
        (
            !masses.is_empty() && problem.quantities.iter().any(|it| it.time == 0.0),
            "a number is asked for at t = 0",
        ),
        (!problem.source.is_empty(), "there is a source"),
        (!problem.events.is_empty(), "there are events"),
        (problem.has_wall_values() || !problem.fluxes.is_empty(), "there are data on the walls"),
        (
            problem.walls.transfer.as_flattened().iter().any(|&it| it != 0.0),
            "a wall has a `transfer`",
        ),
        (
            problem.walls.has(Wall::Natural) || problem.walls.of_kind(Wall::Open).any(is_finite),
            "a wall is natural or open",
        ),
        (given.reaction.iter().any(may_gain), "the reaction may be negative"),
        (terms.iter().any(Term::is_coupled), "the initial value is no sum of products"),
        (
            masses.is_empty() == terms.is_empty(),
            "the initial value is not either points or formulas",
        ),
        (masses.len() + terms.len() > MAX_TERMS, "the initial value has more than 32 terms"),
        (
            masses.iter().any(|mass| mass.weight * masses[0].weight.signum() <= 0.0),
            "the weights are zero or differ in sign",
        ),
        (
            problem.is_density()
                && problem.quantities.iter().any(|it| it.functional.point().is_some()),
            "a density's value at a point is asked for",
        ),
    ];
    reasons.into_iter().find(|reason| reason.0).map(|reason| reason.1)
}

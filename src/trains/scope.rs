//! Which problems the method takes, and the density that it then follows.

use super::adjoint::of_paths;
use super::dates::{Date, Operation};
use crate::equation::{Pde, axes, range_on};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Cause, Coefficient, Coefficients, Problem, ProblemError, Term, Wall};

pub const MAX_TERMS: usize = 32;
/// Each date takes a few stages at least, and each stage its allowance for rounding.
const MAX_DATES: usize = 1000;

pub struct Density {
    /// Its events are replaced by the `dates`.
    pub problem: Problem,
    /// The time of its initial value, before which it is zero.
    pub start: f64,
    /// In the order in which they apply.
    pub dates: Vec<Date>,
    /// A value at a point is `offset`, and `scale` times the integrals against this density.
    pub offset: Ball,
    pub scale: Ball,
}

pub fn refusal(problem: &Problem, reason: &str) -> ProblemError {
    let reason: String = reason.to_owned();
    match problem.point_masses[..] {
        [] => problem.error("solver.method", Cause::NoTrains { reason }),
        _ => problem.error("initial", Cause::NoPointStart { reason }),
    }
}

/// Whether each dimension has a diffusion. Without one, nothing damps what meets the end of a stage's box.
pub fn is_damped(problem: &Problem) -> bool {
    matches!(&problem.coefficients, Coefficients::Varying(it)
        if it.diffusion.iter().filter(|([i, j], _)| i == j).count() == problem.dimension)
}

/// The equation with its infinite sides cut at these, beyond which they are open.
pub fn on_box(problem: &Problem, sides: &[(f64, f64)]) -> Pde {
    let finite = |stated: f64, cut: f64| if stated.is_finite() { stated } else { cut };
    let pairs = problem.domain.iter().zip(sides);
    let domain =
        pairs.map(|(stated, cut)| (finite(stated.0, cut.0), finite(stated.1, cut.1))).collect();
    Pde { domain, ..Pde::of(problem) }
}

impl Density {
    /// The problem's own, if it is that of a density. If it asks for values at a point, that of the paths from there.
    pub fn new(problem: &Problem) -> Result<Density, ProblemError> {
        let density = if problem.is_density() { with_events(problem) } else { of_paths(problem) };
        let checked =
            density.and_then(|density| obstacle(problem, &density).map_or(Ok(density), Err));
        checked.map_err(|reason| refusal(problem, reason))
    }

    /// Without dates.
    pub(super) fn of(problem: Problem) -> Density {
        Density { problem, start: 0.0, dates: Vec::new(), offset: Ball::ZERO, scale: Ball::ONE }
    }

    pub(super) fn add_dates(
        &mut self,
        dates: impl Iterator<Item = Date>,
    ) -> Result<(), &'static str> {
        self.dates.extend(dates);
        let reason: &str = "the events shift, multiply and add more than 1000 times";
        (self.dates.len() <= MAX_DATES).then_some(()).ok_or(reason)
    }

    pub fn dates_until(&self, time: f64) -> &[Date] {
        &self.dates[..self.dates.partition_point(|date| date.time <= time)]
    }

    /// At least its L1 norm up to a time, if that is at most `initial` at the start.
    pub fn most_mass(&self, time: f64, initial: Upper) -> Upper {
        let after = |(now, most): (Upper, Upper), Date { operation, .. }: &Date| {
            let next: Upper = now * operation.gain() + operation.added();
            (next, most.max(next))
        };
        self.dates_until(time).iter().fold((initial, initial), after).1
    }
}

/// A density without an initial value starts with the first thing that an event adds.
fn with_events(problem: &Problem) -> Result<Density, &'static str> {
    let mut density = Density::of(problem.clone());
    for event in &problem.events {
        let operations = [
            Operation::shift(event.shift.clone()),
            Operation::multiply(problem, event)?,
            Operation::add(problem, event)?,
        ];
        if !(density.problem.initial.is_empty() && problem.point_masses.is_empty()) {
            density.add_dates(
                operations
                    .into_iter()
                    .flatten()
                    .map(|operation| Date { time: event.time, operation }),
            )?;
        } else if let [_, _, Some(Operation::Add { terms, .. })] = operations {
            (density.problem.initial, density.start) = (terms, event.time);
        }
    }
    Ok(density)
}

fn obstacle(
    problem: &Problem,
    Density { problem: density, dates, .. }: &Density,
) -> Option<&'static str> {
    let Coefficients::Varying(given) = &density.coefficients else { return None };
    let axes: Vec<Interval> = axes(&density.domain, density.final_time);
    let may_gain = |rate: &Coefficient| {
        let rates: Interval = range_on(&rate.program_as_typed(density.dimension), &axes);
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
        (
            !masses.is_empty() && dates.first().is_some_and(|date| date.time == 0.0),
            "there is an event at t = 0",
        ),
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

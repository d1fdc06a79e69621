//! The route of a point value, its derivative or an integral where the heat kernel is explicit.
//!
//! By Feynman and Kac, `u(t, x) = e^(-∫c) E h(X_t) + ∫ e^(-∫c) E g(t - s, X_s) ds`, and `X_s` is
//! normal but for the walls. Given a few common factors its coordinates are independent, so each
//! mean comes from integrals in one dimension. `docs/proofs/means.md` proves the inequalities.
//!
//! From the top: `passes` ask for more and more digits. `terms` makes each term a product of blocks of
//! coordinates, and `part` refines one such `block`. A block conditions on common `factors`, and takes
//! the mean of a product, or of a function of a `sum` or a `maximum`, by `quadrature`. `source`
//! integrates such means over the lags, and `dates` carries the paths across events. `motion` is the
//! paths' law, and `obstacle` says why a quantity is no mean.

mod answers;
mod block;
mod dates;
mod expansion;
mod exponential;
mod factors;
mod maximum;
mod motion;
mod obstacle;
mod part;
mod passes;
mod quadrature;
mod source;
mod start;
mod sum;
mod terms;
#[cfg(test)]
mod tests;

use super::kernel::LaggedKernel;
use super::{Enclosed, Question, Route, RouteName};
use crate::data::Monitor;
use crate::equation::Pde;
use crate::number::{Ball, Upper};
use crate::problem::{
    Cause, Coefficients, Flux, Functional, Problem, ProblemError, Quantity, Wall,
};
use crate::reduce::has_rough_values;
use crate::spacetime::{Fault, Team};
pub use answers::{Observer, answer, answer_observed, share_blocks, survey};
use dates::{Dated, has_events};
use motion::{Generator, Motion};
use obstacle::NoMean;
use passes::{Batch, Request};
use start::Integral;

/// The point that a quantity's paths start from. Those of an integral are spread around the origin.
fn origin(quantity: &Quantity, dimension: usize) -> Vec<f64> {
    quantity.functional.point().map_or_else(|| vec![0.0; dimension], <[f64]>::to_vec)
}

/// The data whose mean a quantity is.
enum Asked<'a> {
    /// With the values of the Dirichlet walls, unless a lift has taken them out.
    AtPoint(Request<'a>, Vec<Flux>),
    Integral(Integral),
}

impl<'a> Asked<'a> {
    /// Fails with the reason why a quantity of a problem's equation is no mean.
    fn new(
        problem: &Problem,
        pde: &'a Pde,
        quantity: &'a Quantity,
        values: Vec<Flux>,
    ) -> Result<Self, NoMean> {
        let operator = Generator::new(pde, &origin(quantity, pde.dimension))?;
        let asked: Asked = match &quantity.functional {
            Functional::Integral(weight) => {
                let is_free: bool = operator.dimensions.iter().all(|it| it.is_free());
                let motion = Motion::new(&operator, quantity.time).ok();
                let motion = motion.filter(|_| is_free && pde.inputs.source.is_empty());
                let integral = motion.and_then(|motion| {
                    let (law, initial) =
                        (motion.after(quantity.time.into()), pde.inputs.initial_terms());
                    Integral::new(&law, &weight.terms(), initial, &problem.point_masses)
                });
                Asked::Integral(integral.ok_or(NoMean::Integral)?)
            }
            _ if !problem.point_masses.is_empty() => return Err(NoMean::PointMass),
            Functional::Point(_) => Asked::AtPoint(request(pde, &[]), values),
            Functional::Derivative { modes, .. } => Asked::AtPoint(request(pde, modes), values),
        };
        asked.request().check(&operator, quantity.time).map(|()| asked)
    }

    /// The same for the problem as it was stated.
    fn stated(problem: &Problem, pde: &'a Pde, quantity: &'a Quantity) -> Result<Self, NoMean> {
        let without_values: Asked = Asked::new(problem, pde, quantity, Vec::new())?;
        if !problem.has_wall_values() {
            return Ok(without_values);
        } else if !matches!(quantity.functional, Functional::Point(_))
            || !takes_wall_values(problem)
        {
            return Err(NoMean::WallValue);
        }
        Asked::new(problem, pde, quantity, wall_values(problem).ok_or(NoMean::UnservedValue)?)
    }

    fn request(&self) -> Request<'_> {
        match self {
            Asked::AtPoint(request, values) => Request { values, ..*request },
            Asked::Integral(Integral { terms, starts }) => {
                Request { initial: terms, starts, ..Request::default() }
            }
        }
    }
}

fn request<'a>(pde: &'a Pde, derivative: &'a [usize]) -> Request<'a> {
    Request {
        initial: pde.inputs.initial_terms(),
        source: &pde.inputs.source,
        fluxes: &pde.inputs.fluxes,
        derivative,
        ..Request::default()
    }
}

/// Whether the means take the walls' values. Elsewhere a lift or the splines are as quick, and also give a solution.
fn takes_wall_values(problem: &Problem) -> bool {
    problem.dimension > 1 && has_rough_values(problem)
}

/// The values of the Dirichlet walls as sums of terms, unless one has no such form or they are too many.
fn wall_values(problem: &Problem) -> Option<Vec<Flux>> {
    let mut all: Vec<Flux> = Vec::new();
    for (mode, side) in problem.walls.of_kind(Wall::Dirichlet) {
        if let Some(value) = &problem.wall_values[mode][side] {
            Flux::add(&mut all, (mode, side), &problem.domain, value).ok()?;
            Flux::require_few_terms(&all, &[], problem.dimension).ok()?;
        }
    }
    Some(all)
}

/// The point of a quantity that is the initial value there, or that of a wall.
fn initial_point<'a>(problem: &Problem, quantity: &'a Quantity) -> Option<&'a [f64]> {
    let Functional::Point(point) = &quantity.functional else { return None };
    let is_inside: bool =
        point.iter().enumerate().all(|(mode, &x)| !problem.is_on_dirichlet_wall(mode, x));
    let has_value: bool = is_inside || takes_wall_values(problem);
    (quantity.time == 0.0 && has_value && problem.point_masses.is_empty()).then_some(point)
}

/// Why a quantity of the problem as it was stated does not come from the data alone.
fn check_stated(problem: &Problem, pde: &Pde, quantity: &Quantity) -> Result<(), NoMean> {
    if has_events(problem, quantity) {
        return Dated::new(problem, pde, quantity).map(drop);
    }
    if initial_point(problem, quantity).is_some() && may_skip_solution(problem) {
        return Ok(());
    }
    Asked::stated(problem, pde, quantity).map(drop)
}

/// The radius that meets the tolerance for every member of a ball.
fn allowed(problem: &Problem, value: Ball) -> Upper {
    let tolerance = problem.settings.tolerances();
    let least = Upper::from(tolerance.on_value(value.least()));
    if tolerance.is_met(value) { least.max(value.radius) } else { least }
}

/// Refuses the quantities that only this route could serve, if it does not.
pub fn require_routes(problem: &Problem) -> Result<(), ProblemError> {
    let pde = Pde::of(problem);
    for quantity in &problem.quantities {
        let what: &str = match (&quantity.functional, &problem.coefficients) {
            _ if has_events(problem, quantity) => "with events, a number",
            (Functional::Derivative { .. }, _) => "a derivative",
            (Functional::Point(_), Coefficients::Varying(_)) => {
                "for such coefficients, a point value"
            }
            _ => continue,
        };
        check_stated(problem, &pde, quantity).map_err(|obstacle| {
            problem.error("quantity", Cause::NeedsKernel { what, reason: obstacle.to_string() })
        })?;
    }
    Ok(())
}

/// Whether a solution would cost far more than means: on infinite sides, or for rough values on the walls.
fn may_skip_solution(problem: &Problem) -> bool {
    if problem.has_wall_values() { takes_wall_values(problem) } else { !problem.is_bounded() }
}

/// Whether that is so, and all of a problem's quantities are means.
pub fn needs_no_solution(problem: &Problem) -> bool {
    !problem.quantities.is_empty() && may_skip_solution(problem) && are_all_means(problem)
}

/// Whether a problem has no quantity that is not a mean.
pub fn are_all_means(problem: &Problem) -> bool {
    let pde = Pde::of(problem);
    problem.quantities.iter().all(|quantity| check_stated(problem, &pde, quantity).is_ok())
}

/// What keeps a quantity from being a mean, if anything does.
pub fn why_no_mean(problem: &Problem, quantity: &Quantity) -> Option<String> {
    check_stated(problem, &Pde::of(problem), quantity).err().map(|obstacle| obstacle.to_string())
}

/// The route of a quantity that needs no solution.
pub fn route_from_data(problem: &Problem, quantity: &Quantity) -> RouteName {
    if has_events(problem, quantity) { RouteName::Dates } else { RouteName::Mean }
}

/// The route of a quantity beside a solution.
pub struct Mean<'a> {
    question: Question<'a>,
    pde: Pde,
}

impl<'a> Mean<'a> {
    pub fn new(question: Question<'a>) -> Option<Self> {
        let Question { problem, stage, quantity, .. } = question;
        quantity.functional.point()?;
        let pde: Pde = match problem.wall_value {
            Some(_) => (*stage.reductions().pde).clone(),
            None => Pde::of(problem),
        };
        Asked::new(problem, &pde, quantity, Vec::new()).is_ok().then_some(Mean { question, pde })
    }
}

impl Route for Mean<'_> {
    fn name(&self) -> RouteName {
        RouteName::Mean
    }

    fn enclose(&self, team: &Team, known: Ball) -> Result<Enclosed, Fault> {
        let (Question { problem, quantity, .. }, monitor) =
            (self.question, Monitor::new(&team.halt));
        // Without a lift, the mean is that of the problem as it was stated.
        let known: Ball = if problem.wall_value.is_some() { known } else { Ball::ZERO };
        let mut values: [Ball; 1] = [Ball::UNKNOWN];
        if let Ok(asked) = Asked::new(problem, &self.pde, quantity, Vec::new())
            && let Ok(operator) = Generator::new(&self.pde, &origin(quantity, problem.dimension))
        {
            let batch = Batch {
                operator: &operator,
                time: quantity.time,
                requests: &[asked.request()],
                tolerance: &|_, it| allowed(problem, it + known),
                observer: &|_| {},
            };
            match team
                .compute_in_crews(1, |crew| passes::enclose(batch, &mut values, crew, &monitor))
            {
                // A defect in the box is reported where the data are approximated; this may be an overflow.
                Err(fault) if fault.is_bad_input() && problem.is_bounded() => {}
                outcome => outcome?,
            }
        }
        let mut value: Ball = values[0] + known;
        if problem.is_bounded()
            && !self.question.is_met(value)
            && let Some(kernel) = LaggedKernel::new(self.question)
        {
            value = value.narrower(kernel.rough_value(team)? + known);
        }
        Ok(Enclosed::new(value, monitor.estimate()))
    }
}

//! The route of a point value or its derivative where the heat kernel is explicit.
//!
//! By Feynman and Kac, `u(t, x) = e^(-∫c) E h(X_t) + ∫ e^(-∫c) E g(t - s, X_s) ds`, and `X_s` is
//! normal but for the walls. Given a few common factors its coordinates are independent, so each
//! mean comes from integrals in one dimension. `docs/means.md` proves the inequalities.

mod block;
mod complex;
mod coordinate;
mod decay;
mod distribution;
mod expansion;
mod factors;
mod gauss;
mod kernel;
mod lattice;
mod line;
mod maximum;
mod measure;
mod mixture;
mod motion;
mod obstacle;
mod onset;
mod operator;
mod part;
mod passes;
mod slices;
mod source;
mod sum;
mod terms;
#[cfg(test)]
mod tests;
mod window;

use super::kernel::Kernel;
use super::{Enclosed, Question, Route};
use crate::data::Monitor;
use crate::equation::Pde;
use crate::number::{Ball, Upper};
use crate::problem::{Cause, Coefficients, Functional, Problem, ProblemError, Quantity};
use crate::solution::Answer;
use crate::spacetime::{Fault, Team};
use motion::Operator;
use obstacle::Obstacle;
use passes::Request;

/// A quantity's point, and the dimensions of its derivative.
fn place(quantity: &Quantity) -> Result<(&[f64], &[usize]), Obstacle> {
    match &quantity.functional {
        Functional::Point(point) => Ok((point, &[])),
        Functional::Derivative { point, modes } => Ok((point, modes)),
        Functional::Integral(_) => Err(Obstacle::Integral),
    }
}

fn request<'a>(pde: &'a Pde, derivative: &'a [usize]) -> Request<'a> {
    Request { initial: pde.inputs.initial_terms(), source: &pde.inputs.source, derivative }
}

/// Why a quantity of an equation is no mean.
fn check(pde: &Pde, quantity: &Quantity) -> Result<(), Obstacle> {
    let (point, derivative) = place(quantity)?;
    request(pde, derivative).check(&Operator::new(pde, point)?, quantity.time)
}

/// The same for the problem as it was stated.
fn check_stated(problem: &Problem, pde: &Pde, quantity: &Quantity) -> Result<(), Obstacle> {
    check(pde, quantity)?;
    problem.wall_value.as_ref().map_or(Ok(()), |_| Err(Obstacle::WallValue))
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

/// Whether a problem has an infinite side, and all its quantities are means.
pub fn needs_no_solution(problem: &Problem) -> bool {
    if problem.is_bounded() || problem.quantities.is_empty() {
        return false;
    }
    let pde = Pde::of(problem);
    problem.quantities.iter().all(|quantity| check_stated(problem, &pde, quantity).is_ok())
}

/// Collective: the answers of such a problem, each to the radius that `allowed` gives for a ball.
/// Those at one point and time are found together. A halt keeps what is known by then.
fn answer_within(
    team: &Team,
    problem: &Problem,
    answers: &mut [Answer],
    allowed: &(dyn Fn(Ball) -> Upper + Sync),
) -> Result<(), Fault> {
    let (pde, monitor) = (Pde::of(problem), Monitor::new(&team.halt));
    let places = problem.quantities.iter().enumerate();
    let mut open: Vec<_> =
        places.filter_map(|(k, it)| Some((k, it.time, place(it).ok()?))).collect();
    while let Some(&(_, time, (point, _))) = open.first() {
        let group: Vec<_> = open.extract_if(.., |it| (it.1, it.2.0) == (time, point)).collect();
        let requests: Vec<Request> = group.iter().map(|it| request(&pde, it.2.1)).collect();
        let Ok(operator) = Operator::new(&pde, point) else { continue };
        let mut values: Vec<Ball> = vec![Ball::UNKNOWN; group.len()];
        let outcome: Result<(), Fault> = team.compute_in_crews(1, |crew| {
            passes::enclose(
                (&operator, time),
                &requests,
                &mut values,
                &|_, it| allowed(it),
                (crew, &monitor),
            )
        });
        for (&(k, ..), value) in group.iter().zip(values) {
            let value: Ball =
                if outcome.is_ok() { value } else { value.narrower(answers[k].value) };
            answers[k] = Answer { value, estimate: monitor.estimate(), ..Answer::default() };
        }
        outcome?;
    }
    Ok(())
}

/// Collective: the answers of a problem that [needs no solution](needs_no_solution).
pub fn answer(team: &Team, problem: &Problem, answers: &mut [Answer]) -> Result<(), Fault> {
    answer_within(team, problem, answers, &|value| allowed(problem, value))
}

/// Collective: the first steps of that, which find unusable data.
pub fn survey(team: &Team, problem: &Problem) -> Result<(), Fault> {
    let mut answers: Vec<Answer> = vec![Answer::default(); problem.quantities.len()];
    answer_within(team, problem, &mut answers, &|_| Upper::INFINITY)
}

/// The route of a quantity beside a solution.
pub struct Mean<'a> {
    question: Question<'a>,
    pde: Pde,
}

impl<'a> Mean<'a> {
    pub fn new(question: Question<'a>) -> Option<Self> {
        let Question { problem, stage, quantity, .. } = question;
        place(quantity).ok()?;
        let pde: Pde = match problem.wall_value {
            Some(_) => (*stage.reductions().pde).clone(),
            None => Pde::of(problem),
        };
        check(&pde, quantity).is_ok().then_some(Mean { question, pde })
    }
}

impl Route for Mean<'_> {
    fn enclose(&self, team: &Team, known: Ball) -> Result<Enclosed, Fault> {
        let (Question { problem, quantity, .. }, monitor) =
            (self.question, Monitor::new(&team.halt));
        // Without a lift, the mean is that of the problem as it was stated.
        let known: Ball = if problem.wall_value.is_some() { known } else { Ball::ZERO };
        let mut values: [Ball; 1] = [Ball::UNKNOWN];
        if let Ok((point, derivative)) = place(quantity)
            && let Ok(operator) = Operator::new(&self.pde, point)
        {
            let (requests, tolerance) =
                ([request(&self.pde, derivative)], |_, it| allowed(problem, it + known));
            match team.compute_in_crews(1, |crew| {
                passes::enclose(
                    (&operator, quantity.time),
                    &requests,
                    &mut values,
                    &tolerance,
                    (crew, &monitor),
                )
            }) {
                // A defect in the box is reported where the data are approximated; this may be an overflow.
                Err(fault) if fault.is_bad_input() && problem.is_bounded() => {}
                outcome => outcome?,
            }
        }
        let mut value: Ball = values[0] + known;
        if let Some(kernel) = Kernel::new(self.question)
            .filter(|_| problem.is_bounded() && !self.question.is_met(value))
        {
            value = value.narrower(kernel.with_paths(team, |_, rough, _| Ok(rough))? + known);
        }
        Ok(Enclosed::new(value, &monitor))
    }
}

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
mod parity;
mod part;
mod passes;
mod slices;
mod source;
mod sum;
mod terms;
#[cfg(test)]
mod tests;
mod window;

use std::sync::Arc;

use super::kernel::LaggedKernel;
use super::{Enclosed, Question, Route};
use crate::data::Monitor;
use crate::equation::Pde;
use crate::formula::Form;
use crate::number::{Ball, Upper};
use crate::problem::{Cause, Coefficients, Functional, Problem, ProblemError, Quantity, Term};
use crate::solution::{Answer, Solution};
use crate::spacetime::{Fault, Team};
use motion::Generator;
use obstacle::NoMean;
use passes::Request;

/// A quantity's point, and the dimensions of its derivative.
fn place(quantity: &Quantity) -> Result<(&[f64], &[usize]), NoMean> {
    match &quantity.functional {
        Functional::Point(point) => Ok((point, &[])),
        Functional::Derivative { point, modes } => Ok((point, modes)),
        Functional::Integral(_) => Err(NoMean::Integral),
    }
}

/// Where one of a problem's quantities is taken.
#[derive(PartialEq)]
struct AnswerPlace<'a> {
    position: usize,
    time: f64,
    point: &'a [f64],
    derivative: &'a [usize],
}

fn places(problem: &Problem) -> Vec<AnswerPlace<'_>> {
    let all = problem.quantities.iter().enumerate().filter_map(|(position, quantity)| {
        let (point, derivative) = place(quantity).ok()?;
        Some(AnswerPlace { position, time: quantity.time, point, derivative })
    });
    all.collect()
}

fn request<'a>(pde: &'a Pde, derivative: &'a [usize]) -> Request<'a> {
    Request { initial: pde.inputs.initial_terms(), source: &pde.inputs.source, derivative }
}

/// Why a quantity of an equation is no mean.
fn check(pde: &Pde, quantity: &Quantity) -> Result<(), NoMean> {
    let (point, derivative) = place(quantity)?;
    request(pde, derivative).check(&Generator::new(pde, point)?, quantity.time)
}

/// The same for the problem as it was stated.
fn check_stated(problem: &Problem, pde: &Pde, quantity: &Quantity) -> Result<(), NoMean> {
    check(pde, quantity)?;
    problem.events.first().map_or(Ok(()), |_| Err(NoMean::Events))?;
    if problem.has_wall_values() { Err(NoMean::WallValue) } else { Ok(()) }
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

/// Whether problems need no solution, and differ only in the outer functions of their initial values.
pub fn share_blocks(problems: &[Problem]) -> bool {
    let have_one_block = |(a, b): (&Term, &Term)| {
        let parts = a.coupled.as_ref().zip(b.coupled.as_ref()).map(|(a, b)| (&a.part, &b.part));
        let is_same = parts.is_some_and(|(a, b)| match (&a.form, &b.form) {
            (Form::OfSum { inner: first, .. }, Form::OfSum { inner: second, .. })
            | (Form::OfMaximum { inner: first, .. }, Form::OfMaximum { inner: second, .. }) => {
                (&a.modes, first) == (&b.modes, second)
            }
            _ => false,
        });
        is_same && a.factors == b.factors
    };
    let are_alike = |a: &Problem, b: &Problem| {
        let (pdes, origin) = ([a, b].map(Pde::of), vec![0.0; a.dimension]);
        a.dimension == b.dimension
            && (a.initial.len(), a.source.len() + b.source.len()) == (b.initial.len(), 0)
            && a.initial.iter().zip(&b.initial).all(have_one_block)
            && places(a) == places(b)
            && Generator::new(&pdes[0], &origin) == Generator::new(&pdes[1], &origin)
    };
    problems.iter().all(needs_no_solution)
        && problems.windows(2).all(|it| are_alike(&it[0], &it[1]))
}

/// Collective: the answers of problems that need no solution and share their blocks, each to the radius
/// that `allowed` gives. Those at one point and time are found together. A halt keeps what is known by then.
fn answer_within(
    team: &Team,
    solutions: &mut [Solution],
    allowed: fn(&Problem, Ball) -> Upper,
) -> Result<(), Fault> {
    let problems: Vec<Arc<Problem>> = solutions.iter().map(|it| it.problem.clone()).collect();
    let pdes: Vec<Pde> = problems.iter().map(|problem| Pde::of(problem)).collect();
    let (mut open, monitor) = (places(&problems[0]), Monitor::new(&team.halt));
    while let Some(&AnswerPlace { time, point, .. }) = open.first() {
        let group: Vec<AnswerPlace> =
            open.extract_if(.., |it| (it.time, it.point) == (time, point)).collect();
        let requests =
            pdes.iter().flat_map(|pde| group.iter().map(|it| request(pde, it.derivative)));
        let requests: Vec<Request> = requests.collect();
        let Ok(operator) = Generator::new(&pdes[0], point) else { continue };
        let tolerance = |k: usize, value: Ball| allowed(&problems[k / group.len()], value);
        let mut values: Vec<Ball> = vec![Ball::UNKNOWN; requests.len()];
        let outcome: Result<(), Fault> = team.compute_in_crews(1, |crew| {
            passes::enclose((&operator, time), &requests, &mut values, &tolerance, (crew, &monitor))
        });
        for (k, value) in values.into_iter().enumerate() {
            let answer: &mut Answer =
                &mut solutions[k / group.len()].answers[group[k % group.len()].position];
            let value: Ball = if outcome.is_ok() { value } else { value.narrower(answer.value) };
            *answer = Answer { value, estimate: monitor.estimate(), ..Answer::default() };
        }
        outcome?;
    }
    Ok(())
}

/// Collective: the answers of one problem that [needs no solution](needs_no_solution), or of several
/// that [share their blocks](share_blocks).
pub fn answer(team: &Team, solutions: &mut [Solution]) -> Result<(), Fault> {
    answer_within(team, solutions, allowed)
}

/// Collective: the first steps of that, which find unusable data.
pub fn survey(team: &Team, problem: &Problem) -> Result<(), Fault> {
    answer_within(team, &mut [Solution::blank(problem.clone())], |_, _| Upper::INFINITY)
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
            && let Ok(operator) = Generator::new(&self.pde, point)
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
        if let Some(kernel) = LaggedKernel::new(self.question)
            .filter(|_| problem.is_bounded() && !self.question.is_met(value))
        {
            value = value.narrower(kernel.with_paths(team, |_, rough, _| Ok(rough))? + known);
        }
        Ok(Enclosed::new(value, &monitor))
    }
}

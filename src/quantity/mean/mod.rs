//! The route of a point value, its derivative or an integral where the heat kernel is explicit.
//!
//! By Feynman and Kac, `u(t, x) = e^(-∫c) E h(X_t) + ∫ e^(-∫c) E g(t - s, X_s) ds`, and `X_s` is
//! normal but for the walls. Given a few common factors its coordinates are independent, so each
//! mean comes from integrals in one dimension. `docs/proofs/means.md` proves the inequalities.

mod block;
mod chain;
mod complex;
mod coordinate;
mod dates;
mod decay;
mod distribution;
mod expansion;
mod exponential;
mod factors;
mod fourier;
mod fronts;
mod gauss;
mod kernel;
mod lattice;
mod line;
mod lognormal;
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
mod robin;
mod shape;
mod slices;
mod source;
mod start;
mod sum;
mod terms;
#[cfg(test)]
mod tests;
mod window;

use std::sync::Arc;

use super::kernel::LaggedKernel;
use super::{Enclosed, Question, Route, RouteName};
use crate::data::Monitor;
use crate::equation::Pde;
use crate::formula::Form;
use crate::number::{Ball, Interval, Upper};
use crate::problem::{
    Cause, Coefficients, Defect, Expression, Functional, Problem, ProblemError, Quantity, Term,
};
use crate::solution::{Answer, Solution};
use crate::spacetime::{Fault, Team};
use dates::{Dated, has_events};
use motion::Generator;
use obstacle::NoMean;
use passes::{Batch, Request};
use start::Integral;

/// Is shown the first solution between two passes.
pub type Observer<'a> = dyn Fn(&Solution) + Send + Sync + 'a;

/// The point that a quantity's paths start from. Those of an integral are spread around the origin.
fn origin(quantity: &Quantity, dimension: usize) -> Vec<f64> {
    quantity.functional.point().map_or_else(|| vec![0.0; dimension], <[f64]>::to_vec)
}

/// The data whose mean a quantity is.
enum Asked<'a> {
    AtPoint(Request<'a>),
    Integral(Integral),
}

impl<'a> Asked<'a> {
    /// Fails with the reason why a quantity of a problem's equation is no mean.
    fn new(problem: &Problem, pde: &'a Pde, quantity: &'a Quantity) -> Result<Self, NoMean> {
        let operator = Generator::new(pde, &origin(quantity, pde.dimension))?;
        let asked: Asked = match &quantity.functional {
            Functional::Integral(weight) => {
                let is_free: bool = operator.dimensions.iter().all(|it| it.is_free());
                let motion = passes::motion(&operator, quantity.time).ok();
                let motion = motion.filter(|_| is_free && pde.inputs.source.is_empty());
                let integral = motion.and_then(|motion| {
                    let (law, initial) =
                        (motion.after(quantity.time.into()), pde.inputs.initial_terms());
                    Integral::new(&law, &weight.terms(), initial, &problem.point_masses)
                });
                Asked::Integral(integral.ok_or(NoMean::Integral)?)
            }
            _ if !problem.point_masses.is_empty() => return Err(NoMean::PointMass),
            Functional::Point(_) => Asked::AtPoint(request(pde, &[])),
            Functional::Derivative { modes, .. } => Asked::AtPoint(request(pde, modes)),
        };
        asked.request().check(&operator, quantity.time).map(|()| asked)
    }

    fn request(&self) -> Request<'_> {
        match self {
            Asked::AtPoint(request) => *request,
            Asked::Integral(Integral { terms, starts }) => {
                Request { initial: terms, starts, source: &[], fluxes: &[], derivative: &[] }
            }
        }
    }
}

fn request<'a>(pde: &'a Pde, derivative: &'a [usize]) -> Request<'a> {
    Request {
        initial: pde.inputs.initial_terms(),
        starts: &[],
        source: &pde.inputs.source,
        fluxes: &pde.inputs.fluxes,
        derivative,
    }
}

/// The point of a quantity that is the initial value there.
fn initial_point<'a>(problem: &Problem, quantity: &'a Quantity) -> Option<&'a [f64]> {
    let Functional::Point(point) = &quantity.functional else { return None };
    let is_inside: bool =
        point.iter().enumerate().all(|(mode, &x)| !problem.is_on_dirichlet_wall(mode, x));
    (quantity.time == 0.0 && is_inside && problem.point_masses.is_empty()).then_some(point)
}

/// Holds the initial value at a point.
fn initial_value(problem: &Problem, point: &[f64]) -> Result<Ball, ProblemError> {
    let defined = |value: Interval, name: &Expression, x: Option<f64>| match value.is_bounded() {
        true => Ok(Ball::from(value)),
        false => Err(name.reject(Defect::Undefined { x, t: None })),
    };
    let factor =
        |(it, &x): (&Expression, &f64)| defined(line::range(&it.program(), x.into()), it, Some(x));
    let term = |term: &Term| -> Result<Ball, ProblemError> {
        let coupled = term
            .coupled
            .iter()
            .map(|it| defined(it.range(|mode| point[mode].into()), &it.source, None));
        let all = term.factors.iter().zip(point).map(factor).chain(coupled);
        Ok(all.product::<Result<Ball, _>>()? * term.weight)
    };
    problem.initial.iter().map(term).sum()
}

/// Why a quantity of the problem as it was stated does not come from the data alone.
fn check_stated(problem: &Problem, pde: &Pde, quantity: &Quantity) -> Result<(), NoMean> {
    if has_events(problem, quantity) {
        Dated::new(problem, pde, quantity)?;
    } else if problem.is_bounded() || initial_point(problem, quantity).is_none() {
        Asked::new(problem, pde, quantity)?;
    }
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

/// Whether a problem has an infinite side, and all its quantities are means.
pub fn needs_no_solution(problem: &Problem) -> bool {
    !problem.is_bounded() && !problem.quantities.is_empty() && are_all_means(problem)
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
            && a.fluxes.len() + b.fluxes.len() + a.events.len() + b.events.len() == 0
            && a.quantities == b.quantities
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
    observer: &Observer,
) -> Result<(), Fault> {
    let problems: Vec<Arc<Problem>> = solutions.iter().map(|it| it.problem.clone()).collect();
    let pdes: Vec<Pde> = problems.iter().map(|problem| Pde::of(problem)).collect();
    let (first, monitor) = (&problems[0], Monitor::new(&team.halt));
    let place = |position: usize| {
        let quantity: &Quantity = &first.quantities[position];
        (quantity.time, origin(quantity, first.dimension))
    };
    let mut open: Vec<usize> = (0..first.quantities.len()).collect();
    while let Some(&position) = open.first() {
        let (time, point) = place(position);
        let group: Vec<usize> =
            open.extract_if(.., |&mut it| place(it) == (time, point.clone())).collect();
        if has_events(first, &first.quantities[position]) {
            for position in group {
                dates::answer(team, &mut solutions[0], position, allowed, observer)?;
            }
            continue;
        } else if time == 0.0 {
            for solution in solutions.iter_mut() {
                let value: Ball = initial_value(&solution.problem, &point)?;
                group
                    .iter()
                    .for_each(|&it| solution.answers[it] = Answer { value, ..Answer::default() });
            }
            continue;
        }
        let asked = problems.iter().zip(&pdes).flat_map(|(problem, pde)| {
            group.iter().map(move |&it| Asked::new(problem, pde, &problem.quantities[it]))
        });
        let (Ok(asked), Ok(operator)) =
            (asked.collect::<Result<Vec<Asked>, _>>(), Generator::new(&pdes[0], &point))
        else {
            continue;
        };
        let batch = Batch {
            operator: &operator,
            time,
            requests: &Vec::from_iter(asked.iter().map(Asked::request)),
            tolerance: &|k: usize, value: Ball| allowed(&problems[k / group.len()], value),
            observer: &|values: &[Ball]| {
                let mut shown: Solution = solutions[0].clone();
                group.iter().zip(values).for_each(|(&it, &value)| shown.answers[it].value = value);
                observer(&shown);
            },
        };
        let mut values: Vec<Ball> = vec![Ball::UNKNOWN; asked.len()];
        let outcome: Result<(), Fault> =
            team.compute_in_crews(1, |crew| passes::enclose(batch, &mut values, crew, &monitor));
        for (k, value) in values.into_iter().enumerate() {
            let answer: &mut Answer =
                &mut solutions[k / group.len()].answers[group[k % group.len()]];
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
    answer_within(team, solutions, allowed, &|_| {})
}

/// Collective: the same for one problem, with an observer of the passes.
pub fn answer_observed(
    team: &Team,
    solution: &mut Solution,
    observer: &Observer,
) -> Result<(), Fault> {
    answer_within(team, std::slice::from_mut(solution), allowed, observer)
}

/// Collective: the first steps of that, which find unusable data.
pub fn survey(team: &Team, problem: &Problem) -> Result<(), Fault> {
    answer_within(team, &mut [Solution::blank(problem.clone())], |_, _| Upper::INFINITY, &|_| {})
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
        Asked::new(problem, &pde, quantity).is_ok().then_some(Mean { question, pde })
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
        if let Ok(asked) = Asked::new(problem, &self.pde, quantity)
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
        if let Some(kernel) = LaggedKernel::new(self.question)
            .filter(|_| problem.is_bounded() && !self.question.is_met(value))
        {
            value = value.narrower(kernel.with_paths(team, |_, rough, _| Ok(rough))? + known);
        }
        Ok(Enclosed::new(value, &monitor))
    }
}

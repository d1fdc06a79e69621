//! The answers of problems that need no solution, since all their quantities are means.

use std::sync::Arc;

use super::dates::{Dated, has_events};
use super::motion::Generator;
use super::passes::Batch;
use super::quadrature::range;
use super::{Asked, allowed, needs_no_solution, origin, passes};
use crate::data::Monitor;
use crate::equation::Pde;
use crate::formula::{Form, Step};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Coupled, Defect, Expression, Problem, ProblemError, Quantity, Term, Wall};
use crate::solution::{Answer, Solution};
use crate::spacetime::{Fault, Team};

/// Is shown the first solution between two passes.
pub type Observer<'a> = dyn Fn(&Solution) + Send + Sync + 'a;

/// Holds the initial value at a point.
fn initial_value(problem: &Problem, point: &[f64]) -> Result<Ball, ProblemError> {
    let defined = |value: Interval, name: &Expression, x: Option<f64>| match value.is_bounded() {
        true => Ok(Ball::from(value)),
        false => Err(name.reject(Defect::Undefined { x, t: None })),
    };
    let factor =
        |(it, &x): (&Expression, &f64)| defined(range(&it.program(), x.into()), it, Some(x));
    let term = |term: &Term| -> Result<Ball, ProblemError> {
        let coupling =
            |it: &Coupled| defined(it.range(|mode| point[mode].into()), &it.source, None);
        let all =
            term.factors.iter().zip(point).map(factor).chain(term.coupled.iter().map(coupling));
        Ok(all.product::<Result<Ball, _>>()? * term.weight)
    };
    problem.initial.iter().map(term).sum()
}

/// Holds the values at a point of all Dirichlet walls that it lies on, if there is one. They may
/// differ at a corner.
fn value_on_walls(
    problem: &Problem,
    point: &[f64],
    time: f64,
) -> Result<Option<Ball>, ProblemError> {
    let variable =
        |step: Step| Interval::from(if let Step::Part(mode) = step { point[mode] } else { time });
    let of_wall = |(mode, side): (usize, usize)| {
        let Some(value) = &problem.wall_values[mode][side] else { return Ok(Interval::ZERO) };
        let range: Option<Interval> = Some(value.program().evaluate(variable));
        range
            .filter(|it| it.is_bounded())
            .ok_or_else(|| value.reject(Defect::Undefined { x: None, t: Some(time) }))
    };
    let is_on = |&(mode, side): &(usize, usize)| point[mode] == problem.wall_position(mode, side);
    let walls = problem.walls.of_kind(Wall::Dirichlet).filter(is_on);
    let values: Vec<Interval> = walls.map(of_wall).collect::<Result<_, _>>()?;
    Ok(values.into_iter().reduce(Interval::hull).map(Ball::from))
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
            && !(a.has_wall_values() || b.has_wall_values())
            && a.quantities == b.quantities
            && Generator::new(&pdes[0], &origin) == Generator::new(&pdes[1], &origin)
    };
    problems.iter().all(needs_no_solution)
        && problems.windows(2).all(|it| are_alike(&it[0], &it[1]))
}

/// Records a value. After a halt, an earlier one stays if it is the narrower.
fn record(answer: &mut Answer, value: Ball, is_halted: bool, monitor: &Monitor) {
    let value: Ball = if is_halted { value.narrower(answer.value) } else { value };
    *answer = Answer { value, estimate: monitor.estimate(), ..Answer::default() };
}

/// Collective: the answer to one quantity with events, to the radius that `allowed` gives.
fn answer_dated(
    team: &Team,
    solution: &mut Solution,
    position: usize,
    allowed: fn(&Problem, Ball) -> Upper,
    observer: &Observer,
) -> Result<(), Fault> {
    let (problem, monitor) = (solution.problem.clone(), Monitor::new(&team.halt));
    let (pde, mut value) = (Pde::of(&problem), Ball::UNKNOWN);
    let Ok(dated) = Dated::new(&problem, &pde, &problem.quantities[position]) else {
        return Ok(());
    };
    let show = |value: Ball| {
        let mut shown: Solution = solution.clone();
        shown.answers[position].value = value;
        observer(&shown);
    };
    let outcome: Result<(), Fault> = team.compute_in_crews(1, |crew| {
        dated.enclose(&mut value, &|it| allowed(&problem, it), &show, crew, &monitor)
    });
    record(&mut solution.answers[position], value, outcome.is_err(), &monitor);
    outcome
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
                answer_dated(team, &mut solutions[0], position, allowed, observer)?;
            }
            continue;
        }
        let is_on_wall: bool =
            point.iter().enumerate().any(|(mode, &x)| first.is_on_dirichlet_wall(mode, x));
        if time == 0.0 || (is_on_wall && first.has_wall_values()) {
            for solution in solutions.iter_mut() {
                let value: Ball = match value_on_walls(&solution.problem, &point, time)? {
                    Some(value) => value,
                    None => initial_value(&solution.problem, &point)?,
                };
                for &position in &group {
                    solution.answers[position] = Answer { value, ..Answer::default() };
                }
            }
            continue;
        }
        let asked = problems.iter().zip(&pdes).flat_map(|(problem, pde)| {
            group.iter().map(move |&it| Asked::stated(problem, pde, &problem.quantities[it]))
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
            let (solution, position) = (&mut solutions[k / group.len()], group[k % group.len()]);
            record(&mut solution.answers[position], value, outcome.is_err(), &monitor);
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

//! A run of `sweep` or `richardson`. It refines the stage and the adjoints of its quantities in turn.

use super::stage::{self, Purpose};
use super::widen::{lags_behind, wider};
use crate::data::{Data, Monitor, Survey};
use crate::problem::Problem;
use crate::quantity::{self, Action, Observer, Pairings, Question, RouteName, work};
use crate::reduce::{Bell, Choices, Reduced};
use crate::solution::{Answer, Approximation, Limit, Solution, Stage, Status};
use crate::spacetime::{Fault, Team};

/// What an invocation keeps between its iterations. All of it is a function of the solution, so a
/// restart finds the same.
pub struct Work {
    /// `None` if the quantities need no solution.
    data: Option<Data>,
    /// One for each quantity.
    quantities: Vec<QuantityWork>,
}

#[derive(Default)]
struct QuantityWork {
    adjoint_data: Option<Data>,
    pairings: Pairings,
}

fn purpose(problem: &Problem) -> Purpose {
    if problem.quantities.is_empty() { Purpose::Solution } else { Purpose::Quantities }
}

fn stage_of(solution: &Solution) -> &Stage {
    solution.stage().expect("the run has made its stage")
}

fn question(solution: &Solution, position: usize) -> Question<'_> {
    let (problem, answer) = (solution.problem(), &solution.answers[position]);
    Question { problem, stage: stage_of(solution), quantity: &problem.quantities[position], answer }
}

/// The first quantity that calls for work, and that work.
fn next(solution: &Solution) -> Result<(usize, Action), Status> {
    let mut status = Status::Converged;
    for position in 0..solution.answers.len() {
        match question(solution, position).next() {
            Action::Stop(stop) if status == Status::Converged => status = stop,
            Action::Stop(_) => {}
            action => return Ok((position, action)),
        }
    }
    Err(status)
}

/// Whether the quantities come from the data alone.
fn needs_no_stage(solution: &Solution) -> bool {
    solution.stage().is_none() && quantity::needs_no_solution(solution.problem())
}

/// The status of a solution that has been started.
pub fn status(solution: &Solution) -> Status {
    let status: Status = status_on_box(solution);
    if wider(solution, status).is_some() { Status::Interrupted } else { status }
}

/// The same if the stage were to keep its box.
fn status_on_box(solution: &Solution) -> Status {
    let is_met = |answer: &Answer| solution.problem().settings.tolerances().is_met(answer.value);
    match solution.stage() {
        None if solution.answers.iter().all(is_met) => Status::Converged,
        None => Status::Limit(Limit::Value),
        Some(stage) if solution.answers.is_empty() => stage.status_at(stage.target()),
        Some(_) => next(solution).err().unwrap_or(Status::Interrupted),
    }
}

/// Collective: as much of a solve's first steps as finds unusable coefficients and expressions, and the
/// groups. A density's envelope is left flat, and the data are not measured.
pub fn survey(team: &Team, problem: &Problem) -> Result<(Reduced, Survey), Fault> {
    let envelope: Vec<Bell> = vec![Bell::FLAT; problem.dimension];
    let reduced: Reduced = reduce(team, problem, Choices { envelope, ..Choices::default() })?;
    let survey =
        team.compute(|| Survey::without_size(&reduced.model, &Monitor::new(&team.halt)))?;
    Ok((reduced, survey))
}

/// Collective: the route that each quantity takes beside a solution.
pub fn routes(team: &Team, problem: &Problem, reduced: Reduced, survey: Survey) -> Vec<RouteName> {
    let (stage, answer) =
        (&stage::zero(team, reduced, survey, purpose(problem)), &Answer::default());
    let quantities = problem.quantities.iter();
    quantities.map(|quantity| Question { problem, stage, quantity, answer }.route_name()).collect()
}

fn reduce(team: &Team, problem: &Problem, choices: Choices) -> Result<Reduced, Fault> {
    quantity::require_routes(problem)?;
    team.compute(|| {
        let reduced = Reduced::new(problem, choices)?;
        Ok(reduced.fit().map(|()| reduced)?)
    })
}

/// The zero function. If a number is paired at a late time, the unknown hardly decays until then.
fn first_stage(team: &Team, problem: &Problem, choices: Choices) -> Result<Stage, Fault> {
    let reduced: Reduced = reduce(team, problem, choices)?;
    let survey: Survey = reduced.survey(team)?;
    let stage: Stage = stage::zero(team, reduced, survey, purpose(problem));
    let answer = &Answer::default();
    let paired = problem
        .quantities
        .iter()
        .filter(|quantity| Question { problem, stage: &stage, quantity, answer }.is_paired());
    if let Some(latest) = paired.map(|quantity| quantity.time).reduce(f64::max)
        && let Some((reduced, survey)) =
            stage.reduced.without_decay(team, problem, latest / problem.final_time, &survey)?
    {
        team.compute(|| Ok(reduced.fit()?))?;
        return Ok(stage::zero(team, reduced, survey, purpose(problem)));
    }
    Ok(stage)
}

/// Whether all numbers meet the tolerance, and no further iteration would change one.
pub fn has_final_numbers(solution: &Solution) -> bool {
    let is_final = |(position, answer): (usize, &Answer)| {
        solution.problem().settings.tolerances().is_met(answer.value)
            && !(solution.stage().is_some() && question(solution, position).reads_solution())
    };
    solution.answers.iter().enumerate().all(is_final)
}

/// Fits what opening a result has put off.
fn fit(team: &Team, solution: &Solution) -> Result<(), Fault> {
    let adjoints = solution.answers.iter().flat_map(|answer| &answer.adjoint);
    team.compute(|| {
        Ok(solution
            .stage()
            .into_iter()
            .chain(adjoints)
            .try_for_each(|stage| stage.reduced.fit())?)
    })
}

/// Collective: computes all bounds and values anew.
pub fn verify(team: &Team, solution: &mut Solution) -> Result<(), Fault> {
    if needs_no_stage(solution) {
        return quantity::answer(team, std::slice::from_mut(solution));
    }
    fit(team, solution)?;
    if solution.stage().is_none() {
        let first: Stage = first_stage(team, solution.problem(), Choices::default())?;
        solution.approximation = Approximation::Tensors(first);
    }
    let purpose: Purpose = purpose(solution.problem());
    solution.stage_mut().map_or(Ok(()), |stage| stage::verify(team, stage, purpose))?;
    for position in 0..solution.answers.len() {
        if let Some(adjoint) = &mut solution.answers[position].adjoint {
            stage::verify(team, adjoint, Purpose::Adjoint)?;
        }
        QuantityWork::default().evaluate(team, solution, position)?;
    }
    Ok(())
}

impl Work {
    /// Collective: makes the solution's bounds known and true, and finds first values. A halt leaves
    /// a solution that is true.
    pub fn start(team: &Team, solution: &mut Solution, on_pass: &Observer) -> Result<Work, Fault> {
        if needs_no_stage(solution) {
            quantity::answer_observed(team, solution, on_pass)?;
            return Ok(Work { data: None, quantities: Vec::new() });
        }
        Work::start_with(team, solution, Choices::default())
    }

    /// The `choices` are for a solution that has no stage.
    fn start_with(team: &Team, solution: &mut Solution, choices: Choices) -> Result<Work, Fault> {
        fit(team, solution)?;
        let purpose: Purpose = purpose(solution.problem());
        let (stage, data) = match solution.stage().cloned() {
            Some(mut stage) => {
                stage::reopen(team, &mut stage, purpose).map(|data| (stage, data))?
            }
            None => {
                let mut stage: Stage = first_stage(team, solution.problem(), choices)?;
                stage::certify_last(team, &mut stage, purpose).map(|data| (stage, data))?
            }
        };
        solution.approximation = Approximation::Tensors(stage);
        let mut quantities: Vec<QuantityWork> = Vec::new();
        for position in 0..solution.answers.len() {
            let (mut work, answer) = (QuantityWork::default(), &solution.answers[position]);
            let is_new: bool = answer.adjoint.is_none() && !answer.lag_is_least;
            // A value from the data alone is as fine as the tolerance asks, which may have changed.
            if is_new || question(solution, position).adjoint_share() == 0.0 {
                let mut next: Solution = solution.clone();
                work.evaluate(team, &mut next, position)?;
                if is_new {
                    work.renew_adjoint(team, &mut next, position)?;
                }
                *solution = next;
            }
            quantities.push(work);
        }
        Ok(Work { data: Some(data), quantities })
    }

    /// Collective: one iteration on one side. If it is given up, the solution stays as it was.
    pub fn step(&mut self, team: &Team, solution: &mut Solution) -> Result<(), Fault> {
        if let Some(choices) = wider(solution, status_on_box(solution)) {
            let mut next: Solution = Solution::blank(solution.problem().clone());
            let mut work: Work = Work::start_with(team, &mut next, choices)?;
            // Until then a stop must leave the old box's result, which is the better one.
            while lags_behind(&next, solution) && status(&next) == Status::Interrupted {
                work.step(team, &mut next)?;
            }
            (*self, *solution) = (work, Solution { successor: solution.successor, ..next });
            return Ok(());
        }
        let Some(data) = &mut self.data else { return Ok(()) };
        let (stage, purpose) = (stage_of(solution), purpose(solution.problem()));
        if purpose == Purpose::Solution {
            let refined: Stage = stage::iterate(team, stage, data, stage.target(), purpose)?;
            solution.approximation = Approximation::Tensors(refined);
            return Ok(());
        }
        let Ok((position, action)) = next(solution) else { return Ok(()) };
        let (mut next, asking) = (solution.clone(), &mut self.quantities[position]);
        match (action, &solution.answers[position].adjoint) {
            (Action::RefineAdjoint(target), Some(adjoint)) => {
                let mut data: Data = match asking.adjoint_data.take() {
                    Some(data) => data,
                    None => adjoint.data(team, adjoint.data_accuracy)?,
                };
                let adjoint: Stage =
                    stage::iterate(team, adjoint, &mut data, target, Purpose::Adjoint)?;
                let answer: &mut Answer = &mut next.answers[position];
                answer.work += work(&adjoint);
                answer.adjoint_iterations += 1;
                (answer.adjoint, asking.adjoint_data) = (Some(adjoint), Some(data));
                asking.evaluate(team, &mut next, position)?;
            }
            (Action::RefineSolution(target), _) => {
                let refined: Stage = stage::iterate(team, stage, data, target, purpose)?;
                next.approximation = Approximation::Tensors(refined);
                for (position, asking) in self.quantities.iter_mut().enumerate() {
                    next.answers[position].work += work(stage_of(&next));
                    if question(&next, position).reads_solution() {
                        asking.evaluate(team, &mut next, position)?;
                    }
                }
            }
            _ => {
                asking.renew_adjoint(team, &mut next, position)?;
                next.answers[position].adjoint_iterations += 1;
                // The new adjoint starts from zero. Until it has caught up, a stop must leave the old value.
                while lags_behind(&next, solution) && status(&next) == Status::Interrupted {
                    self.step(team, &mut next)?;
                }
            }
        }
        *solution = next;
        Ok(())
    }
}

impl QuantityWork {
    fn evaluate(
        &mut self,
        team: &Team,
        solution: &mut Solution,
        position: usize,
    ) -> Result<(), Fault> {
        solution.answers[position] = self.pairings.evaluate(team, question(solution, position))?;
        Ok(())
    }

    /// Starts an adjoint from the zero function, if the value needs one that it does not have.
    fn renew_adjoint(
        &mut self,
        team: &Team,
        solution: &mut Solution,
        position: usize,
    ) -> Result<(), Fault> {
        let asked: Question = question(solution, position);
        let Some(lag) = asked.better_lag(team)? else {
            solution.answers[position].lag_is_least = true;
            return Ok(());
        };
        let reduced: Reduced = asked.stage.reduced.adjoint(asked.quantity, lag)?;
        team.compute(|| Ok(reduced.fit()?))?;
        let survey: Survey = reduced.survey(team)?;
        let mut adjoint: Stage = stage::zero(team, reduced, survey, Purpose::Adjoint);
        self.adjoint_data = Some(stage::certify_last(team, &mut adjoint, Purpose::Adjoint)?);
        self.pairings.drop_adjoint();
        let answer: &mut Answer = &mut solution.answers[position];
        (answer.adjoint, answer.lag) = (Some(adjoint), lag);
        self.evaluate(team, solution, position)
    }
}

//! The outer loop that both methods share: iterate, bound the error, decide whether to stop.

mod audit;
mod options;
mod prepare;
mod quantity;
mod richardson;
mod stopping;
mod sweep;
mod verify;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub use audit::{Audit, Verdict};
pub use options::Options;
pub(crate) use richardson::excessive_peclet;

use crate::bound::Bounds;
use crate::cluster::{Halt, Halted};
use crate::data::Data;
use crate::problem::{Method, Problem, Tolerance};
use crate::solution::{
    Controls, Iteration, Limit, Solution, SolveError, Status, Usage, start_team,
};
use crate::spacetime::{Fault, Model, Team};
use quantity::Pursuit;

/// The range of the data's accuracy; rounding keeps the bound far above its lower end.
const DATA_ACCURACY: (f64, f64) = (3e-9, 1e-2);
/// For this long a halt waits for the first bound, so that there is one to save.
const FIRST_BOUND_GRACE: Duration = Duration::from_secs(1);

/// What a method may use in one iteration.
pub(crate) struct Context<'a> {
    pub team: &'a Team,
    pub model: &'a Model,
    pub data: &'a mut Data,
    /// The last entry describes the field that the iteration starts from.
    pub history: &'a [Iteration],
    /// The bound to reach.
    pub target: f64,
}

/// A run. Under MPI, every method must be called on all ranks.
pub struct Solver {
    team: Team,
    /// `None` if a halt came before they were ready.
    data: Option<(Data, Pursuit)>,
    solution: Solution,
    iterations_left: Option<usize>,
    halted: bool,
    start: Instant,
}

impl Solver {
    /// Prepares a run from the zero function.
    pub fn new(problem: Problem, options: &Options) -> Result<Self, SolveError> {
        let start: Instant = Instant::now();
        problem.settings.tolerance.validate()?;
        let (team, halt) = Self::team(options, start)?;
        let solution: Solution = prepare::start(&team, problem)?;
        Self::ready(team, halt, solution, options, start)
    }

    /// Prepares to go on from an earlier solution, to its own tolerance or another.
    pub fn resume(
        mut solution: Solution,
        tolerance: Option<Tolerance>,
        options: &Options,
    ) -> Result<Self, SolveError> {
        let start: Instant = Instant::now();
        if let Some(tolerance) = tolerance {
            tolerance.validate()?;
            let mut problem: Problem = solution.problem().clone();
            problem.settings.tolerance = tolerance;
            let (tree, growth) = (solution.model.tree.clone(), solution.model.growth);
            solution.model = Arc::new(Model::with_growth(problem, tree, growth)?);
            solution.answer.lag_is_least = false;
        }
        let (team, halt) = Self::team(options, start)?;
        if solution.history.len() == 1 && *solution.bounds() == Bounds::UNKNOWN {
            solution = prepare::start(&team, solution.problem().clone())?;
        }
        Self::ready(team, halt, solution, options, start)
    }

    /// The run's halt, and a team that heeds it once the first bound has had its time.
    fn team(options: &Options, start: Instant) -> Result<(Team, Halt), SolveError> {
        let mut team: Team = start_team(options.threads)?;
        let mut halt: Halt = options.halt.clone().unwrap_or_else(Halt::on_stop);
        if let Some(deadline) = options.max_time.and_then(|time| start.checked_add(time)) {
            halt = halt.with_deadline(deadline);
        }
        if let Some(bytes) = options.max_memory {
            halt = halt.with_memory_limit(bytes);
        }
        team.halt = halt.clone().not_before(start + FIRST_BOUND_GRACE);
        Ok((team, halt))
    }

    fn ready(
        mut team: Team,
        halt: Halt,
        mut solution: Solution,
        options: &Options,
        start: Instant,
    ) -> Result<Self, SolveError> {
        let prepared = prepare::for_iterating(&team, &mut solution)
            .and_then(|data| Ok((data, Pursuit::start(&team, &mut solution)?)));
        let data: Option<(Data, Pursuit)> = match prepared {
            Err(Fault::Halted(_)) => None,
            data => Some(data?),
        };
        team.halt = halt;
        solution.status = match data {
            Some(_) => stopping::status(&solution),
            None => Status::Interrupted,
        };
        solution.usage = Usage::measure(&team, &solution.field, start);
        let iterations_left: Option<usize> = options.max_iterations;
        Ok(Self { team, data, solution, iterations_left, halted: false, start })
    }

    /// Does one iteration, or returns why the run does no more.
    ///
    /// An iteration that is given up leaves the solution as it was.
    pub fn step(&mut self) -> Result<Option<Status>, SolveError> {
        if self.solution.status == Status::Interrupted && self.iterations_left == Some(0) {
            self.solution.status = Status::Limit(Limit::Iterations);
        }
        if self.halted || self.solution.status != Status::Interrupted {
            return Ok(Some(self.solution.status));
        }
        let outcome: Result<(), Fault> = self.iterate();
        self.account();
        match outcome {
            Ok(()) => {
                self.iterations_left = self.iterations_left.map(|left| left - 1);
                Ok(None)
            }
            Err(fault) => {
                self.halted = true;
                match fault {
                    Fault::Halted(Halted::Memory) => {
                        self.solution.status = Status::Limit(Limit::Memory)
                    }
                    Fault::Halted(_) => {}
                    _ => return Err(fault.into()),
                }
                Ok(Some(self.solution.status))
            }
        }
    }

    /// Iterates until the run ends, and shows `observer` the solution after each iteration.
    pub fn run(mut self, mut observer: impl FnMut(&Solution)) -> Result<Solution, SolveError> {
        while self.step()?.is_none() {
            observer(&self.solution);
        }
        Ok(self.solution)
    }

    /// The solution after the last whole iteration.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// Counts the run's time from an earlier moment.
    pub(crate) fn count_time_from(&mut self, start: Instant) {
        self.start = start;
        self.account();
    }

    /// Brings the solution's record of what the run has used up to date.
    pub(crate) fn account(&mut self) {
        self.solution.usage = Usage::measure(&self.team, &self.solution.field, self.start);
    }

    /// Replaces the limits on time and memory by a halt that the caller controls.
    pub(crate) fn set_halt(&mut self, halt: Halt) {
        self.team.halt = halt;
    }

    fn iterate(&mut self) -> Result<(), Fault> {
        let Self { team, data, solution, .. } = self;
        // A halt stays set, so the one that left the data unready ends the iteration here.
        team.compute(|| Ok(()))?;
        let (data, pursuit) = data.as_mut().ok_or(Fault::Halted(Halted::Signal))?;
        if let Some(asked) = solution.quantity().cloned() {
            pursuit.step(team, data, solution, &asked)?;
        } else {
            let target: f64 = stopping::target(solution, solution.bounds().solution_norm);
            iterate(team, data, solution, target, stopping::accuracy(solution))?;
        }
        solution.status = stopping::status(solution);
        Ok(())
    }
}

/// One iteration towards a bound of `target`, with data of the given accuracy.
fn iterate(
    team: &Team,
    data: &mut Data,
    solution: &mut Solution,
    target: f64,
    accuracy: f64,
) -> Result<(), Fault> {
    let start: Instant = Instant::now();
    if accuracy != solution.data_accuracy {
        *data = prepare::approximate_data(team, solution, accuracy)?;
    }
    let target: f64 = stopping::target_in_box(solution, target);
    let (mut field, mut controls) = (solution.field.clone(), solution.controls.clone());
    let mut context =
        Context { team, model: &solution.model, data, history: &solution.history, target };
    let residual: Option<f64> = match solution.problem().settings.method {
        Method::Richardson => Some(richardson::iterate(&mut context, &mut field, &mut controls)?),
        Method::Sweep => sweep::iterate(&mut context, &mut field, &mut controls).map(|()| None)?,
    };
    let is_last = |bounds: &Bounds| {
        solution.quantity().is_none()
            && bounds.upper <= stopping::target(solution, bounds.solution_norm)
    };
    let step: Iteration = prepare::certified(team, solution, data, &field, start, is_last)?;
    solution.history.push(Iteration { residual: residual.unwrap_or(step.residual), ..step });
    (solution.field, solution.controls, solution.data_accuracy) = (field, controls, accuracy);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flat_envelope_that_a_halt_left_is_replaced_on_resuming() {
        let text = "dimension = 2\nfinal_time = 1\ndomain = [-4, 4]\noperator.form = 'forward'\n\
                    initial = [{ factor = 'exp(-x^2)' }]";
        let (problem, options) = (Problem::from_toml(text).unwrap(), Options::default());
        let team: Team = start_team(Some(1)).unwrap();
        team.halt.request(Halted::Signal);
        let stopped: Solution = prepare::start(&team, problem.clone()).unwrap();
        assert!(stopped.problem().envelope.iter().all(|bell| bell.power == 0));
        let resumed: Solution = Solver::resume(stopped, None, &options).unwrap().solution;
        let direct: Solution = Solver::new(problem, &options).unwrap().solution;
        assert!(direct.problem().envelope.iter().all(|bell| bell.power > 0));
        assert_eq!(resumed.problem().envelope, direct.problem().envelope);
        assert_eq!(resumed.bounds(), direct.bounds());
    }
}

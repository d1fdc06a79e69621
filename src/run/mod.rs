//! The outer loop that all methods share: iterate, bound the error, decide whether to stop.

mod audit;
mod dispatch;
mod method;
mod options;
mod splines;
mod stage;
mod successor;
mod tensors;
mod trains;
mod widen;

use std::time::{Duration, Instant};

pub use audit::{Audit, Verdict};
pub(crate) use method::{first_to_accept, preference};
pub use options::Options;
pub(crate) use options::PassObserver;
pub(crate) use tensors::{routes, survey};
pub(crate) use trains::begin as begin_trains;

use crate::cluster::{Halt, Halted, World};
use crate::problem::{Problem, Tolerance, Tolerances};
use crate::quantity;
use crate::solution::{Limit, Solution, SolveError, Status, start_team_in};
use crate::spacetime::{Fault, Team};
use tensors::Work;

/// For this long a halt waits for the first bound, so that there is one to save.
const FIRST_BOUND_GRACE: Duration = Duration::from_secs(1);

/// A run. Under MPI, every method must be called on all ranks.
pub struct Solver {
    team: Team,
    /// `None` for the methods that march, and if a halt came before the run was ready.
    work: Option<Work>,
    solution: Solution,
    iterations_left: Option<usize>,
    halted: bool,
    start: Instant,
}

/// The team that the options ask for, and the halt at their limits.
fn team_and_halt(options: &Options, start: Instant) -> Result<(Team, Halt), SolveError> {
    let world: &World = if options.is_alone { World::alone() } else { World::get()? };
    let team: Team = start_team_in(world, options.threads)?;
    let mut halt: Halt = options.halt_in_time(start);
    if let Some(bytes) = options.max_memory {
        halt = halt.with_memory_limit(bytes);
    }
    Ok((team, halt))
}

/// Solves problems that [share their blocks](quantity::share_blocks), at little more than the cost of one.
pub(crate) fn solve_together(
    problems: Vec<Problem>,
    options: &Options,
) -> Result<Vec<Solution>, SolveError> {
    problems.iter().try_for_each(|problem| problem.settings.tolerances().validate())?;
    let (mut team, halt) = team_and_halt(options, Instant::now())?;
    team.halt = halt;
    let mut solutions: Vec<Solution> = problems.into_iter().map(Solution::blank).collect();
    let is_finished: bool = match quantity::answer(&team, &mut solutions) {
        Err(Fault::Halted(_)) => false,
        outcome => outcome.map(|()| true)?,
    };
    for solution in &mut solutions {
        let status: Status = dispatch::status(solution);
        solution.status =
            if is_finished || status == Status::Converged { status } else { Status::Interrupted };
    }
    Ok(solutions)
}

impl Solver {
    /// Prepares a run from the zero function.
    pub fn new(problem: Problem, options: &Options) -> Result<Self, SolveError> {
        problem.settings.tolerances().validate()?;
        Self::resume(Solution::blank(problem), None, options)
    }

    /// Prepares to go on from an earlier solution, to its own tolerance or another.
    pub fn resume(
        solution: Solution,
        tolerance: Option<Tolerance>,
        options: &Options,
    ) -> Result<Self, SolveError> {
        Self::resume_to(solution, tolerance.map(Tolerances::from), options)
    }

    /// The same, where a relative and an absolute tolerance may stand side by side.
    pub fn resume_to(
        mut solution: Solution,
        tolerances: Option<Tolerances>,
        options: &Options,
    ) -> Result<Self, SolveError> {
        let start: Instant = Instant::now();
        if let Some(tolerances) = tolerances {
            solution.aim_at(tolerances)?;
        }
        let (mut team, halt) = team_and_halt(options, start)?;
        team.halt = halt.clone().not_before(start + FIRST_BOUND_GRACE);
        let with_tensors =
            |solution: &mut Solution| Work::start(&team, solution, &*options.on_pass.0);
        let (work, is_ready) = match dispatch::settle(&team, &mut solution, with_tensors) {
            Err(Fault::Halted(_)) => (None, false),
            work => (work?, true),
        };
        team.halt = halt;
        solution.status = if is_ready { dispatch::status(&solution) } else { Status::Interrupted };
        solution.measure_usage(&team, start);
        Ok(Self {
            team,
            work,
            solution,
            iterations_left: options.max_iterations,
            halted: false,
            start,
        })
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

    /// Iterates only as long as the numbers may change, for a caller that drops the solution.
    pub(crate) fn run_for_numbers(mut self) -> Result<Solution, SolveError> {
        while !tensors::has_final_numbers(&self.solution) {
            if self.step()?.is_some() {
                return Ok(self.solution);
            }
        }
        Ok(Solution { status: Status::Converged, ..self.solution })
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
        self.solution.measure_usage(&self.team, self.start);
    }

    /// Replaces the limits on time and memory by a halt that the caller controls.
    pub(crate) fn set_halt(&mut self, halt: Halt) {
        self.team.halt = halt;
    }

    fn iterate(&mut self) -> Result<(), Fault> {
        // A halt stays set, so the one that left the run unready ends the iteration here.
        self.team.compute(|| Ok(()))?;
        if !successor::is_due(&self.solution, dispatch::status_of_method(&self.solution)) {
            dispatch::step(&self.team, &mut self.solution, self.work.as_mut())?;
        } else if let Some(next) = successor::overtake(&self.team, &self.solution)? {
            (self.work, self.solution) = next;
        } else {
            self.solution.successor = None;
        }
        self.solution.status = dispatch::status(&self.solution);
        Ok(())
    }
}

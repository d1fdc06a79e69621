//! The commands `solve` and `resume`: iterating, saving at intervals, and stopping in good order.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::{Duration, Instant};

use super::advice::{cause, remedy};
use super::arguments::{Limits, Resume, Solve};
use super::progress::Progress;
use super::report::Report;
use super::resume::{has_ended, is_current, is_tighter, new_tolerance};
use super::{CliError, Exit, output, ranks};
use crate::cluster::{Halt, Halted, World};
use crate::problem::{Problem, Tolerances};
use crate::run::{Options, Solver};
use crate::solution::{Job, QuantityValue, Solution, Status, Summary, start_team};
use crate::solver::excessive_peclet;
use crate::spacetime::Team;
use crate::store::{Checkpoints, Output, Reuse, StoreCause, StoreError};
use crate::wording::path_text;

/// A cautious rate of saving, in reals a second, to know how long before `--max-time` to stop.
const SAVING_RATE: f64 = 1e7;

/// What all commands that iterate have in common.
pub struct Invocation {
    pub world: &'static World,
    /// Set by signals.
    pub halt: Halt,
    pub json: bool,
    pub quiet: bool,
}

impl Invocation {
    pub fn solve(self, arguments: &Solve) -> Result<Exit, CliError> {
        let start: Instant = Instant::now();
        let reuse = Reuse { resume: arguments.resume, force: arguments.force };
        ranks::on_root(self.world, || {
            refuse_input_as_output(&arguments.problem, &arguments.output)
        })?;
        // Reading the problem may take long, and a kill meanwhile must not leave the old answer.
        let output = Output::claim_for_solve(&arguments.output, reuse)?;
        let mut problem: Problem =
            ranks::read_problem(self.world, &arguments.problem, &arguments.constants.set)?;
        arguments.changes.overrides().apply(&mut problem)?;
        let run: Run =
            self.prepare(&arguments.problem, &arguments.output, &arguments.limits, start);
        if let Some(earlier) = output.earlier_run(&problem, reuse)? {
            let tolerance = new_tolerance(&earlier, problem.settings.tolerances());
            return run.go_on(earlier, tolerance, Ok(output));
        }
        let solver = Solver::new(problem, &run.options())
            .map_err(|error| CliError::solving(&arguments.problem, error))?;
        run.drive(solver, output, None)
    }

    pub fn resume(self, arguments: &Resume) -> Result<Exit, CliError> {
        let (start, path): (Instant, &Path) = (Instant::now(), &arguments.result);
        // A run that has ended is reported from a read-only folder too.
        let output: Result<Output, StoreError> = match Output::claim(path) {
            Err(error) if matches!(error.cause, StoreCause::Busy { .. }) => {
                return Err(error.into());
            }
            output => output,
        };
        let solution: Solution = Solution::open(path)?;
        let tolerance: Option<Tolerances> =
            arguments.accuracy.tolerances().and_then(|asked| new_tolerance(&solution, asked));
        if let Some(asked) = tolerance.filter(|&asked| !is_tighter(&solution, asked)) {
            let stored: Tolerances = solution.problem().settings.tolerances();
            return Err(CliError::LooserTolerance { path: path.to_owned(), asked, stored });
        }
        self.prepare(path, path, &arguments.limits, start).go_on(solution, tolerance, output)
    }

    fn prepare<'a>(
        mut self,
        input: &'a Path,
        output: &'a Path,
        limits: &'a Limits,
        start: Instant,
    ) -> Run<'a> {
        if let Some(bytes) = limits.max_memory.or_else(|| Job(self.world).memory_limit()) {
            self.halt = self.halt.with_memory_limit(bytes);
        }
        let progress = Progress::new(self.world, self.quiet, start);
        Run { invocation: self, input, output, limits, start, progress }
    }
}

/// What tells two saves of one invocation apart.
type State = (Summary, Vec<QuantityValue>, Status);

fn state(solution: &Solution) -> State {
    (solution.summary(), solution.quantities(), solution.status())
}

/// An invocation that is about to iterate.
struct Run<'a> {
    invocation: Invocation,
    input: &'a Path,
    output: &'a Path,
    limits: &'a Limits,
    start: Instant,
    progress: Progress,
}

impl Run<'_> {
    /// Goes on from the solution that the output holds, to its own tolerance or a new one.
    fn go_on(
        self,
        mut solution: Solution,
        tolerance: Option<Tolerances>,
        output: Result<Output, StoreError>,
    ) -> Result<Exit, CliError> {
        let blame = |error| CliError::solving(self.input, error);
        if has_ended(&solution, tolerance) {
            drop(self.progress);
            let team: Team = start_team(self.limits.threads.threads).map_err(blame)?;
            solution.measure_usage(&team, self.start);
            if !self.invocation.quiet {
                output::note("note: this run has ended, and its file is left as it is");
            }
            return conclude(&solution, self.output, self.invocation.json);
        }
        let output: Output = output?;
        let saved: Option<State> = is_current(&solution, tolerance).then(|| state(&solution));
        let solver: Solver =
            Solver::resume_to(solution, tolerance, &self.options()).map_err(blame)?;
        self.drive(solver, output, saved)
    }

    /// Iterates to the end and saves. `saved` describes what the file holds already.
    fn drive(
        mut self,
        mut solver: Solver,
        output: Output,
        mut saved: Option<State>,
    ) -> Result<Exit, CliError> {
        let first: usize = solver.solution().summary().iterations;
        let mut checkpoints = Checkpoints::to(output, self.limits.checkpoint_every);
        solver.count_time_from(self.start);
        if let Some(peclet) =
            solver.solution().stage().and_then(|stage| excessive_peclet(stage.model()))
        {
            self.progress.warn(format_args!(
                "warning: with a drift this strong (Péclet number {peclet:.0}), --method richardson \
                 is slow and may stall; --method sweep does far better"
            ));
        }
        loop {
            let entries = solver.solution().usage.ranks.iter().map(|rank| rank.entries);
            solver.set_halt(self.halt(entries.sum()));
            if solver.step().map_err(|error| CliError::solving(self.input, error))?.is_some() {
                break;
            }
            self.progress.show(solver.solution());
            match checkpoints.save_if_due(solver.solution()) {
                Ok(true) => saved = Some(state(solver.solution())),
                Ok(false) => {}
                Err(error) => self.progress.warn(format_args!("warning: {error}; the run goes on")),
            }
        }
        let solution: &Solution = solver.solution();
        self.progress.advise_on_ranks(solution);
        let iterates: bool = solution.has_approximation() || !solution.has_numbers_alone();
        if iterates
            && solution.summary().iterations == first
            && self.invocation.halt.requested() == Some(Halted::Time)
        {
            self.progress
                .advise("note: no iteration was completed within --max-time; allow more time");
        }
        drop(self.progress);
        if saved != Some(state(solution)) {
            checkpoints.save(solution)?;
        }
        solver.account();
        conclude(solver.solution(), self.output, self.invocation.json)
    }

    fn options(&self) -> Options {
        Options {
            halt: Some(self.halt(0)),
            on_pass: self.progress.of_passes(),
            threads: self.limits.threads.threads,
            max_iterations: self.limits.max_iterations,
            ..Options::default()
        }
    }

    /// A halt whose deadline leaves time to save this many reals.
    fn halt(&self, entries: usize) -> Halt {
        let halt: Halt = self.invocation.halt.clone();
        let Some(max_time) = self.limits.max_time else { return halt };
        let saving = Duration::from_secs_f64(entries as f64 / SAVING_RATE);
        halt.with_deadline(self.start + max_time.saturating_sub(saving))
    }
}

pub fn refuse_input_as_output(input: &Path, output: &Path) -> Result<(), CliError> {
    let identity = |path: &Path| fs::metadata(path).ok().map(|file| (file.dev(), file.ino()));
    let existing = identity(output);
    if existing.is_some() && existing == identity(input) {
        return Err(CliError::OutputIsInput { path: output.to_owned() });
    }
    Ok(())
}

/// Prints the report of a saved solution, and what to do if it is unfinished.
fn conclude(solution: &Solution, path: &Path, json: bool) -> Result<Exit, CliError> {
    let report: Report = Report::of(solution);
    if json { output::print_json(&report) } else { output::print(report) }?;
    let path: String = path_text(path);
    match solution.status() {
        Status::Converged => Ok(Exit::Done),
        Status::Interrupted => {
            output::note(format_args!("stopped and saved; `parabolt resume {path}` goes on"));
            Ok(Exit::Interrupted)
        }
        Status::Limit(limit) => {
            output::note(format_args!("the tolerance was not met: {}", cause(limit, solution)));
            let held: &str = match solution.has_solution() {
                true => "the solution and its true bound",
                false => "what was found, with true bounds",
            };
            output::note(format_args!("{path} holds {held}; {}", remedy(limit, solution)));
            Ok(Exit::Limit)
        }
    }
}

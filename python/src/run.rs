//! A run: its limits, its checkpoints and its progress.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::mpsc::channel;
use std::time::Duration;

use parabolt::cli::shared::{self, Output, Reuse};
use parabolt::{Checkpoints, Options, Solver, Tolerances};
use pyo3::prelude::*;

use crate::error::{OrRaise, blame};
use crate::solution::Solution;
use crate::{call, host};

/// How a run has ended.
#[derive(IntoPyObject)]
pub struct Outcome {
    solution: Solution,
    /// The exception that stopped it.
    raised: Option<PyErr>,
    /// The messages of checkpoints that failed.
    failures: Vec<String>,
    /// The error of its last save.
    unsaved: Option<PyErr>,
}

/// What a run starts from.
pub enum Start<'a> {
    /// The zero function, or what the output holds of this problem.
    Problem(&'a parabolt::Problem, Reuse),
    /// A solution, with the tolerance that replaces its own.
    Solution(&'a parabolt::Solution, Option<Tolerances>),
}

/// What holds for one call, and never changes the iterates.
#[pyclass(frozen, module = "parabolt._native")]
pub struct Limits {
    pub options: Options,
    pub checkpoints: Option<(PathBuf, Duration)>,
    pub max_case_time: Option<Duration>,
}

/// A keyword's value, which is spelled like that of the command's flag.
fn read<T, E: Display>(
    keyword: &str,
    text: Option<&str>,
    parse: impl FnOnce(&str) -> Result<T, E>,
) -> PyResult<Option<T>> {
    let complain = |text, error| blame(true, format!("invalid {keyword} `{text}`: {error}"));
    text.map(|text| parse(text).map_err(|error| complain(text, error))).transpose()
}

#[pymethods]
impl Limits {
    #[new]
    #[pyo3(signature = (
        *, threads=None, max_iterations=None, max_time=None, max_memory=None, output=None,
        checkpoint_every=None, max_case_time=None
    ))]
    fn new(
        threads: Option<&str>,
        max_iterations: Option<&str>,
        max_time: Option<&str>,
        max_memory: Option<&str>,
        output: Option<PathBuf>,
        checkpoint_every: Option<&str>,
        max_case_time: Option<&str>,
    ) -> PyResult<Self> {
        let count = |text: &str| text.parse().map_err(|_| "expected a whole number, 0 or more");
        let mut options = Options::default();
        options.threads = read("threads", threads, shared::threads)?;
        options.max_iterations = read("max_iterations", max_iterations, count)?;
        options.max_time = read("max_time", max_time, shared::seconds)?;
        options.max_memory = read("max_memory", max_memory, shared::bytes)?;
        let interval = read("checkpoint_every", checkpoint_every, shared::seconds)?;
        let max_case_time = read("max_case_time", max_case_time, shared::seconds)?;
        Ok(Self { options, checkpoints: output.zip(interval), max_case_time })
    }
}

impl Limits {
    /// Runs to the end and saves. Many times a second it calls `show` with the share of the way that
    /// is done and a line of text.
    pub fn run(&self, show: &Bound<PyAny>, start: Start) -> PyResult<Outcome> {
        let (job, mut options) = (host::join()?, self.options.clone());
        options.max_memory = options.max_memory.or_else(|| job.memory_limit());
        let (sender, states) = channel::<(f64, String)>();
        let work = move || {
            self.work(start, &options, |solution| {
                let _ = sender.send((shared::share_done(solution), shared::headline(solution)));
            })
        };
        let mut state: (f64, String) = (0.0, "preparing the data".to_owned());
        let tick = || {
            states.try_iter().for_each(|next| state = next);
            show.call1((state.0, &state.1)).map(drop)
        };
        match call::watched(show.py(), work, tick)? {
            (Ok(outcome), raised) => Ok(Outcome { raised, ..outcome }),
            (Err(error), raised) => Err(raised.unwrap_or(error)),
        }
    }

    fn work(
        &self,
        start: Start,
        options: &Options,
        show: impl Fn(&parabolt::Solution),
    ) -> PyResult<Outcome> {
        let claim = |(path, _): &(PathBuf, Duration)| match start {
            Start::Problem(_, reuse) => Output::claim_for_solve(path, reuse),
            Start::Solution(..) => Output::claim(path),
        };
        let output: Option<Output> = self.checkpoints.as_ref().map(claim).transpose().or_raise()?;
        let mut failures: Vec<String> = Vec::new();
        let solver: Solver = match start {
            Start::Problem(problem, reuse) => {
                let earlier = output.as_ref().map(|output| output.earlier_run(problem, reuse));
                match earlier.transpose().or_raise()?.flatten() {
                    None => Solver::new(problem.clone(), options).or_raise()?,
                    Some(earlier) => {
                        let tolerance =
                            shared::new_tolerance(&earlier, problem.settings().tolerances());
                        if shared::has_ended(&earlier, tolerance) {
                            let solution = Solution(earlier);
                            return Ok(Outcome { solution, raised: None, failures, unsaved: None });
                        }
                        Solver::resume_to(earlier, tolerance, options).or_raise()?
                    }
                }
            }
            Start::Solution(solution, tolerance) => {
                let solver = Solver::resume_to(solution.clone(), tolerance, options).or_raise()?;
                // The file may hold another problem's answer, which a kill must not leave there.
                if let Some(output) = output.as_ref().filter(|output| output.is_occupied()) {
                    failures.extend(
                        output.save(solver.solution()).err().map(|error| error.to_string()),
                    );
                }
                solver
            }
        };
        let mut checkpoints: Option<Checkpoints> = output
            .zip(self.checkpoints.as_ref())
            .map(|(output, (_, every))| Checkpoints::to(output, *every));
        let observe = |solution: &parabolt::Solution| {
            show(solution);
            let failure = checkpoints.as_mut().and_then(|file| file.save_if_due(solution).err());
            failures.extend(failure.map(|error| error.to_string()));
        };
        let solution: parabolt::Solution = solver.run(observe).or_raise()?;
        let unsaved = checkpoints.and_then(|mut file| file.save(&solution).or_raise().err());
        Ok(Outcome { solution: Solution(solution), raised: None, failures, unsaved })
    }
}

//! A run: its limits, its checkpoints and its progress.

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::mpsc::channel;
use std::time::Duration;

use parabolt::cli::shared;
use parabolt::{Checkpoints, Options, SolveError, Solver};
use pyo3::prelude::*;

use crate::error::{OrRaise, blame};
use crate::solution::Solution;
use crate::{call, host};

/// The solution, the exception that stopped its run, and the messages of checkpoints that failed.
pub type Outcome = (Solution, Option<PyErr>, Vec<String>);

/// What holds for one call, and never changes the iterates.
#[pyclass(frozen, module = "parabolt._native")]
pub struct Limits {
    pub options: Options,
    checkpoints: Option<(PathBuf, Duration)>,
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
        checkpoint_every=None
    ))]
    fn new(
        threads: Option<&str>,
        max_iterations: Option<&str>,
        max_time: Option<&str>,
        max_memory: Option<&str>,
        output: Option<PathBuf>,
        checkpoint_every: Option<&str>,
    ) -> PyResult<Self> {
        let count = |text: &str| text.parse().map_err(|_| "expected a whole number, 0 or more");
        let mut options = Options::default();
        options.threads = read("threads", threads, shared::threads)?;
        options.max_iterations = read("max_iterations", max_iterations, count)?;
        options.max_time = read("max_time", max_time, shared::seconds)?;
        options.max_memory = read("max_memory", max_memory, shared::bytes)?;
        let interval = read("checkpoint_every", checkpoint_every, shared::seconds)?;
        Ok(Self { options, checkpoints: output.zip(interval) })
    }
}

impl Limits {
    /// Runs the solver that `start` makes. Many times a second it calls `show` with the share of
    /// the way that is done and a line of text.
    pub fn run(
        &self,
        show: &Bound<PyAny>,
        start: impl FnOnce(&Options) -> Result<Solver, SolveError> + Send,
    ) -> PyResult<Outcome> {
        let (job, mut options) = (host::join()?, self.options.clone());
        options.max_memory = options.max_memory.or_else(|| job.memory_limit());
        let (sender, states) = channel::<(f64, String)>();
        let work = move || {
            let mut checkpoints: Option<Checkpoints> =
                self.checkpoints.as_ref().map(|(path, every)| Checkpoints::new(path, *every));
            checkpoints.iter().try_for_each(Checkpoints::probe).or_raise()?;
            let mut failures: Vec<String> = Vec::new();
            let observe = |solution: &parabolt::Solution| {
                let _ = sender.send((shared::share_done(solution), shared::headline(solution)));
                let failure = checkpoints.as_mut().and_then(|own| own.save_if_due(solution).err());
                failures.extend(failure.map(|error| error.to_string()));
            };
            Ok((start(&options).and_then(|solver| solver.run(observe)).or_raise()?, failures))
        };
        let mut state: (f64, String) = (0.0, "preparing the data".to_owned());
        let tick = || {
            states.try_iter().for_each(|next| state = next);
            show.call1((state.0, &state.1)).map(drop)
        };
        match call::watched(show.py(), work, tick)? {
            (Ok((solution, failures)), raised) => Ok((Solution(solution), raised, failures)),
            (Err(error), raised) => Err(raised.unwrap_or(error)),
        }
    }
}

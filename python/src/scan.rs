//! A scan: its file, its progress and its table.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use parabolt::cli::shared::{self, ScanTable, TableFile};
use parabolt::{Case, Scan};
use pyo3::prelude::*;

use crate::error::{OrRaise, blame};
use crate::problem::{Keywords, Problem};
use crate::run::Limits;
use crate::{call, host};

/// How a scan has ended.
#[derive(IntoPyObject)]
pub struct Outcome {
    /// What `scan --json` prints.
    table: String,
    shortfalls: Vec<String>,
    /// The exception that stopped it.
    raised: Option<PyErr>,
    /// The messages of checkpoints that failed.
    failures: Vec<String>,
    /// The error of its last save.
    unsaved: Option<PyErr>,
}

#[pyfunction]
pub fn scan(
    problem: &Problem,
    assignments: Vec<String>,
    keywords: Keywords,
    force: bool,
    limits: &Limits,
    show: &Bound<PyAny>,
) -> PyResult<Outcome> {
    let (job, mut options) = (host::join()?, limits.options.clone());
    options.max_memory = options.max_memory.or_else(|| job.memory_limit());
    let overrides = keywords.overrides().or_raise()?;
    let mut scan: Scan = call::local(show.py(), || {
        Scan::new(problem.0.clone(), &assignments, move |case| overrides.apply(case)).or_raise()
    })?;
    scan.max_case_time = limits.max_case_time;
    let finished = AtomicUsize::new(0);
    let work = || {
        let claims = limits.checkpoints.as_ref();
        let file = claims.map(|(path, interval)| TableFile::claim(job, path, force, *interval));
        let (mut file, mut failures) = (file.transpose().or_raise()?, Vec::new());
        let observe = |cases: &[Case]| {
            finished.store(cases.len(), Relaxed);
            let failure = file.as_mut().and_then(|file| file.save_if_due(&scan, cases).err());
            failures.extend(failure.map(|error| error.to_string()));
        };
        let cases: Vec<Case> = scan.run(&options, observe).or_raise()?;
        let table = ScanTable::new(&scan, &cases);
        if let Some((is_bad_input, message)) = table.total_failure() {
            return Err(blame(is_bad_input, message));
        }
        Ok(Outcome {
            table: table.json().map_err(|error| blame(false, error))?,
            shortfalls: table.shortfalls(),
            raised: None,
            failures,
            unsaved: file.and_then(|mut file| file.save(&table).or_raise().err()),
        })
    };
    let tick = || {
        let (done, count) = (finished.load(Relaxed), scan.case_count());
        show.call1((done as f64 / count as f64, shared::cases_done(done, count))).map(drop)
    };
    match call::watched(show.py(), work, tick)? {
        (Ok(outcome), raised) => Ok(Outcome { raised, ..outcome }),
        (Err(error), raised) => Err(raised.unwrap_or(error)),
    }
}

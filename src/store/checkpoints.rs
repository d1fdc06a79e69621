//! Saving a run at intervals.

use std::path::PathBuf;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use super::error::world;
use super::{Output, StoreError};
use crate::solution::{Solution, Status};

/// A file that an unfinished run is saved to at intervals. Its methods must be called on all ranks.
///
/// From the first call until this is dropped, other runs are refused the file. Saves replace the
/// file that the first call found, and each other, but none that another program puts there later.
pub struct Checkpoints {
    path: PathBuf,
    output: OnceLock<Output>,
    interval: Duration,
    last: Instant,
}

impl Checkpoints {
    /// The first is due `interval` from now.
    pub fn new(path: impl Into<PathBuf>, interval: Duration) -> Self {
        Self { path: path.into(), output: OnceLock::new(), interval, last: Instant::now() }
    }

    /// The same for a file that is claimed already.
    #[doc(hidden)]
    pub fn to(output: Output, interval: Duration) -> Self {
        Self {
            path: output.path().to_owned(),
            output: output.into(),
            interval,
            last: Instant::now(),
        }
    }

    /// Finds out whether the file can be written and no other run writes it, and leaves it as it is.
    pub fn probe(&self) -> Result<(), StoreError> {
        self.output().map(drop)
    }

    /// Saves the solution if a checkpoint is due and its run has not ended, and says whether it did.
    pub fn save_if_due(&mut self, solution: &Solution) -> Result<bool, StoreError> {
        self.probe()?;
        let world = world().map_err(|cause| cause.at(&self.path))?;
        let due: bool = world.any(self.last.elapsed() >= self.interval);
        if !due || solution.status() != Status::Interrupted {
            return Ok(false);
        }
        self.save(solution).map(|()| true)
    }

    /// Saves the solution now, as at the end of its run. If another program has put a file in its
    /// place, the solution is saved beside that, and the error says where.
    pub fn save(&mut self, solution: &Solution) -> Result<(), StoreError> {
        let outcome: Result<(), StoreError> = self.output()?.save(solution);
        self.last = Instant::now();
        outcome
    }

    fn output(&self) -> Result<&Output, StoreError> {
        if let Some(output) = self.output.get() {
            return Ok(output);
        }
        let output = Output::claim(&self.path)?;
        output.lend();
        Ok(self.output.get_or_init(|| output))
    }
}

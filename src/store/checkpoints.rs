//! Saving a run at intervals.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::error::{agree, world};
use super::{Cause, StoreError, probe};
use crate::solution::{Solution, Status};

/// A file that an unfinished run is saved to at intervals. Its methods must be called on all ranks.
pub struct Checkpoints {
    path: PathBuf,
    interval: Duration,
    last: Instant,
}

impl Checkpoints {
    /// The first is due `interval` from now.
    pub fn new(path: impl Into<PathBuf>, interval: Duration) -> Self {
        Self { path: path.into(), interval, last: Instant::now() }
    }

    /// Finds out whether the file could be written, and leaves it as it is.
    pub fn probe(&self) -> Result<(), StoreError> {
        let unwritable =
            |error: std::io::Error| Cause::Unsaved { reason: error.to_string(), previous: false };
        let on_root = |is_root: bool| if is_root { probe(&self.path) } else { Ok(()) };
        let outcome =
            world().and_then(|world| agree(world, on_root(world.is_root()).map_err(unwritable)));
        outcome.map_err(|cause| cause.at(&self.path))
    }

    /// Saves the solution if a checkpoint is due and its run has not ended, and says whether it did.
    pub fn save_if_due(&mut self, solution: &Solution) -> Result<bool, StoreError> {
        let world = world().map_err(|cause| cause.at(&self.path))?;
        let due: bool = world.any(self.last.elapsed() >= self.interval);
        if !due || solution.status() != Status::Interrupted {
            return Ok(false);
        }
        let outcome: Result<(), StoreError> = solution.save(&self.path);
        self.last = Instant::now();
        outcome.map(|()| true)
    }
}

//! The ranks and threads that work on a field together, and stop together.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use rayon::ThreadPool;

use super::DataError;
use crate::cluster::{Halt, Halted, World};
use crate::linalg::LinalgError;
use crate::tensor::TensorError;

/// Why work on a field ended early.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the run was asked to stop")]
    Halted(Halted),
    #[error(transparent)]
    Data(#[from] DataError),
    #[error(transparent)]
    Tensor(#[from] TensorError),
    #[error(transparent)]
    Linalg(#[from] LinalgError),
    #[error("the error bound overflows; the problem's coefficients differ too much in size")]
    Overflow,
    #[error("rank {rank}: {message}")]
    OtherRank { rank: usize, message: String, bad_input: bool },
}

impl Fault {
    /// Whether the problem file is to blame.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Data(error) => !matches!(error, DataError::Tensor(_) | DataError::Linalg(_)),
            Self::OtherRank { bad_input, .. } => *bad_input,
            _ => false,
        }
    }
}

/// This rank's threads, and its view of the other ranks.
pub struct Team {
    pub world: &'static World,
    pub pool: ThreadPool,
    pub halt: Halt,
    busy: Mutex<Duration>,
}

impl Team {
    /// A team that nothing halts.
    pub fn new(world: &'static World, pool: ThreadPool) -> Self {
        Self { world, pool, halt: Halt::default(), busy: Mutex::default() }
    }

    /// Collective: runs `work`, which must not communicate, on this rank's threads.
    /// If it fails or is halted on one rank, the result is an error on all.
    pub fn compute<T: Send>(
        &self,
        work: impl FnOnce() -> Result<T, Fault> + Send,
    ) -> Result<T, Fault> {
        let timed = || {
            let start: Instant = Instant::now();
            let result: Result<T, Fault> = work();
            self.busy.lock().iter_mut().for_each(|busy| **busy += start.elapsed());
            result
        };
        let result: Result<T, Fault> =
            self.world.watch(&self.pool, &self.halt, timed).map_err(Fault::Halted)?;
        if !self.world.any(result.is_err()) {
            return result;
        }
        let failure = result.as_ref().err().map(|fault| (fault.to_string(), fault.is_bad_input()));
        let failures: Vec<Option<(String, bool)>> = self.world.all_gather(failure);
        let first =
            failures.into_iter().enumerate().find_map(|(rank, failure)| Some((rank, failure?)));
        match first {
            Some((rank, (message, bad_input))) if result.is_ok() => {
                Err(Fault::OtherRank { rank, message, bad_input })
            }
            _ => result,
        }
    }

    /// Ends a piece of work early if a halt was requested.
    pub fn proceed(&self) -> Result<(), Fault> {
        self.halt.requested().map_or(Ok(()), |reason| Err(Fault::Halted(reason)))
    }

    /// The time that this rank has spent computing rather than waiting.
    pub fn busy(&self) -> Duration {
        self.busy.lock().map(|busy| *busy).unwrap_or_default()
    }
}

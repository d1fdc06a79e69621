//! What one invocation may use. None of it changes the iterates.

use std::time::Duration;

use super::SolveError;
use crate::cluster::{Halt, World};
use crate::linalg::use_one_blas_thread;
use crate::spacetime::{Fault, Team};

/// Resources and limits of one invocation; the default sets no limit.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Threads of each rank; by default its share of the cores.
    pub threads: Option<usize>,
    /// Stops after this many further iterations.
    pub max_iterations: Option<usize>,
    /// Gives up the iteration under way after this time.
    pub max_time: Option<Duration>,
    /// Gives up the iteration under way when a rank's resident memory exceeds this many bytes.
    pub max_memory: Option<u64>,
    /// A further reason to give up, such as signals.
    pub(crate) halt: Option<Halt>,
}

impl Options {
    /// Starts MPI if need be, and this rank's threads.
    pub(crate) fn team(&self) -> Result<Team, SolveError> {
        let world: &'static World = World::get()?;
        let threads: usize = self.threads.unwrap_or_else(|| world.default_threads()).max(1);
        use_one_blas_thread(threads).map_err(Fault::from)?;
        Ok(Team::new(world, rayon::ThreadPoolBuilder::new().num_threads(threads).build()?))
    }
}

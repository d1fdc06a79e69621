//! What one invocation may use. None of it changes the iterates.

use std::time::Duration;

use crate::cluster::Halt;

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
    /// Whether this rank does the run by itself, as it does a case of a scan.
    pub(crate) is_alone: bool,
}

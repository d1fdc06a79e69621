//! What one invocation may use. None of it changes the iterates.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::cluster::Halt;
use crate::quantity::Observer;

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
    pub(crate) on_pass: PassObserver,
}

impl Options {
    /// The halt at a request to stop, and `max_time` after `start`.
    pub(crate) fn halt_in_time(&self, start: Instant) -> Halt {
        let halt: Halt = self.halt.clone().unwrap_or_else(Halt::on_stop);
        match self.max_time.and_then(|time| start.checked_add(time)) {
            Some(deadline) => halt.with_deadline(deadline),
            None => halt,
        }
    }
}

/// Is shown the numbers of a run without a solution as they narrow.
#[derive(Clone)]
pub(crate) struct PassObserver(pub Arc<Observer<'static>>);

impl Default for PassObserver {
    fn default() -> Self {
        PassObserver(Arc::new(|_| {}))
    }
}

impl fmt::Debug for PassObserver {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("PassObserver")
    }
}

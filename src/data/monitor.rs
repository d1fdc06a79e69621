//! What work on the data watches for: a request to stop, and errors that it could not prove.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crate::cluster::Halt;
use crate::spacetime::Fault;

#[derive(Default)]
pub struct Monitor {
    pub halt: Halt,
    estimates: Mutex<BTreeSet<String>>,
}

impl Monitor {
    pub fn new(halt: &Halt) -> Monitor {
        Monitor { halt: halt.clone(), ..Monitor::default() }
    }

    pub fn proceed(&self) -> Result<(), Fault> {
        self.halt.requested().map_or(Ok(()), |reason| Err(Fault::Halted(reason)))
    }

    /// Records that an error is an estimate. Only the least description is kept, so that the order
    /// of work does not matter.
    pub fn note_estimate(&self, description: String) {
        let mut all = self.estimates.lock().unwrap_or_else(PoisonError::into_inner);
        all.insert(description);
        if all.len() > 1 {
            all.pop_last();
        }
    }

    pub fn estimate(&self) -> Option<String> {
        self.estimates.lock().unwrap_or_else(PoisonError::into_inner).first().cloned()
    }
}

//! What a host program may ask of the processes that it runs in.

use super::SolveError;
use crate::cluster::{AddressSpace, ClusterError, World, available_memory, resident_memory};

/// The share of the available memory that a run may take by default.
const MEMORY_SHARE: f64 = 0.8;

/// The MPI ranks that work together. Without a launcher that is this process alone.
#[derive(Clone, Copy)]
pub struct Job(pub(crate) &'static World);

impl Job {
    /// Starts MPI unless the host program has. The first call must be made on all ranks.
    pub fn join() -> Result<Job, SolveError> {
        let world: &'static World = World::get()?;
        if world.is_cut_off() { Err(ClusterError::Finalised.into()) } else { Ok(Job(world)) }
    }

    /// This process's number, from 0.
    pub fn rank(self) -> usize {
        self.0.rank()
    }

    /// The number of processes.
    pub fn size(self) -> usize {
        self.0.size()
    }

    /// Whether all ranks give the same `bytes`. Must be called on all ranks.
    pub fn agrees_on(self, bytes: &[u8]) -> bool {
        let first: Vec<u8> = self.0.broadcast(Some(bytes.to_vec()));
        !self.0.any(first != bytes)
    }

    /// The command's default for [`Options::max_memory`](crate::Options::max_memory): what this rank
    /// holds, and most of its share of what is available. `None` where the system doesn't say.
    pub fn memory_limit(self) -> Option<u64> {
        let of_node = available_memory().map(|bytes| bytes / self.0.ranks_on_node() as u64);
        let room: Option<u64> = AddressSpace::limited().map(|space| space.room);
        let share: u64 = of_node.into_iter().chain(room).min()?;
        Some(resident_memory() + (MEMORY_SHARE * share as f64) as u64)
    }
}

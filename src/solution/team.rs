//! Starts the ranks and threads that work on a solution.

use rayon::{ThreadPool, ThreadPoolBuilder};

use super::SolveError;
use crate::cluster::{AddressSpace, ClusterError, Halt, World};
use crate::linalg::{
    is_serial_blas, limit_blas_threads, map_blas_buffers, unmapped_blas_bytes,
    use_one_openmp_thread,
};
use crate::spacetime::{Fault, Team};

/// The address space that a thread takes for its stack and its allocator's pages.
const THREAD_BYTES: u64 = 8 << 20;
/// The least address space that is worth starting with.
const WORKING_BYTES: u64 = 64 << 20;

/// Collective: starts MPI if need be, and this rank's threads: by default its share of the cores.
pub fn start_team(threads: Option<usize>) -> Result<Team, SolveError> {
    start_team_in(World::get()?, threads)
}

/// The same for the ranks of this `world`.
pub fn start_team_in(world: &'static World, threads: Option<usize>) -> Result<Team, SolveError> {
    let threads: usize = threads.unwrap_or_else(|| affordable(world.default_threads())).max(1);
    // More would only wait for their turns.
    let pool: Result<ThreadPool, SolveError> =
        start_pool(if is_serial_blas() { 1 } else { threads });
    match world.first(pool.as_ref().err().map(SolveError::to_string)) {
        Some((rank, message)) if pool.is_ok() => {
            Err(Fault::OtherRank { rank, message, bad_input: false }.into())
        }
        _ => {
            let mut team = Team::new(world, pool?);
            team.halt = Halt::on_stop();
            Ok(team)
        }
    }
}

fn start_pool(threads: usize) -> Result<ThreadPool, SolveError> {
    claim_address_space(threads)?;
    limit_blas_threads();
    let builder = ThreadPoolBuilder::new().num_threads(threads);
    Ok(builder.start_handler(|_| use_one_openmp_thread()).build()?)
}

/// Under a limit on address space, takes what BLAS needs for this many threads, or refuses.
pub fn claim_address_space(threads: usize) -> Result<(), ClusterError> {
    let Some(space) = AddressSpace::limited() else { return Ok(()) };
    // Once the buffers are there, the allocator may hold the working space already.
    let working: u64 = if unmapped_blas_bytes(threads) > 0 { WORKING_BYTES } else { 0 };
    space.require(overhead(threads) + working, threads)?;
    map_blas_buffers(threads);
    Ok(())
}

/// The most threads, up to `wanted`, that leave two thirds of the address space to the solution.
fn affordable(wanted: usize) -> usize {
    let room: u64 = AddressSpace::limited().map_or(u64::MAX, |space| space.room);
    (1..=wanted).rev().find(|&threads| overhead(threads) <= room / 3).unwrap_or(1)
}

fn overhead(threads: usize) -> u64 {
    unmapped_blas_bytes(threads) + THREAD_BYTES * threads as u64
}

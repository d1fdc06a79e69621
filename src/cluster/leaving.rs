//! Ranks that a script drives, any of which may leave it while the others go on to their next call.
//!
//! `MPI_Finalize` waits for all ranks, and so does that call. So each call begins with a roll call,
//! and a rank that has left answers those from within `MPI_Finalize`, until all have left.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::time::Duration;

use mpi::environment::{is_finalized, is_initialized};
use mpi::ffi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives};

use super::World;
use super::launcher::Launcher;
use super::world::{abort_job, initialise};

/// How long a rank that has left sleeps between two looks at the others.
const NAP: Duration = Duration::from_millis(2);

/// What the ranks are about to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Roll {
    /// All the same thing.
    Same,
    /// Different calls.
    Different,
    /// This rank has left.
    Left(usize),
}

impl World {
    /// Collective. `call` stands for what this rank is about to do, and is `None` if it has left.
    pub fn roll_call(&self, call: Option<&[u8]>) -> Roll {
        if let Some(link) = self.collective_link() {
            // A blocking call would spin for as long as the other ranks have work of their own.
            let mut arrival = link.0.immediate_barrier();
            while let Err(pending) = arrival.test() {
                arrival = pending;
                if call.is_none() { std::thread::sleep(NAP) } else { std::thread::yield_now() }
            }
        }
        let call: Option<Vec<u8>> = call.map(<[u8]>::to_vec);
        if !self.any(self.broadcast(Some(call.clone())) != call) {
            return Roll::Same;
        }
        self.first(call.is_none().then_some(()))
            .map_or(Roll::Different, |(rank, ())| Roll::Left(rank))
    }

    /// Has this rank answer roll calls once MPI is being finalised, by whomever. All ranks must ask
    /// for it, once.
    pub fn answer_after_leaving(&self) {
        unsafe extern "C" fn answer(
            _: ffi::MPI_Comm,
            _: c_int,
            _: *mut c_void,
            _: *mut c_void,
        ) -> c_int {
            while World::started().is_some_and(|world| world.roll_call(None) != Roll::Same) {}
            ffi::MPI_SUCCESS as c_int
        }
        if self.size() > 1 {
            let mut key: c_int = 0;
            // SAFETY: MPI is running. It deletes the attributes of MPI_COMM_SELF as the first step
            // of MPI_Finalize, while all its calls still work.
            unsafe {
                ffi::MPI_Comm_create_keyval(Some(do_not_copy), Some(answer), &mut key, null_mut());
                ffi::MPI_Comm_set_attr(ffi::RSMPI_COMM_SELF, key, null_mut());
            }
        }
    }
}

/// Tells MPI not to copy an attribute to a duplicate of its communicator.
unsafe extern "C" fn do_not_copy(
    _: ffi::MPI_Comm,
    _: c_int,
    _: *mut c_void,
    _: *mut c_void,
    _: *mut c_void,
    is_copied: *mut c_int,
) -> c_int {
    // SAFETY: MPI passes the address of its flag.
    unsafe { *is_copied = 0 };
    ffi::MPI_SUCCESS as c_int
}

/// Whether other ranks may be waiting for this process, even if it has not started MPI yet.
pub fn is_awaited() -> bool {
    match is_initialized() {
        true => !is_finalized() && SimpleCommunicator::world().size() > 1,
        false => Launcher::from_environment().has_started_this_among_others(),
    }
}

/// Ends the job of a process that [`is_awaited`] and has failed.
pub fn end_job() {
    let launcher = Launcher::from_environment();
    if !is_initialized() {
        if launcher.ends_job_on_failure() {
            return;
        }
        initialise(&launcher);
    }
    abort_job(1)
}

//! Leaves the interpreter's process as it was found: its signal handlers, and the threads of a BLAS
//! that NumPy may share with the library.

use std::ffi::{CStr, c_int, c_void};
use std::sync::{Mutex, Once, PoisonError};

use parabolt::Job;
use parabolt::cli::shared;
use pyo3::PyResult;

use crate::error::OrRaise;

/// Open MPI catches these to print a backtrace.
const CRASHES: [c_int; 4] = [libc::SIGABRT, libc::SIGBUS, libc::SIGFPE, libc::SIGSEGV];

/// Starts MPI if need be. The caller holds the GIL, so that no Python thread reads the environment
/// while MPI changes it.
pub fn join() -> PyResult<Job> {
    static STARTED: Once = Once::new();
    STARTED.call_once(|| {
        // SAFETY: all zeros are a valid `sigaction`, and each is put back as it was read.
        unsafe {
            let actions: [libc::sigaction; 4] = CRASHES.map(|signal| {
                let mut action: libc::sigaction = std::mem::zeroed();
                libc::sigaction(signal, std::ptr::null(), &mut action);
                action
            });
            drop(Job::join().map(shared::answer_after_leaving));
            for (signal, action) in CRASHES.into_iter().zip(&actions) {
                libc::sigaction(signal, action, std::ptr::null_mut());
            }
        }
    });
    Job::join().or_raise()
}

/// The calls under way, and OpenBLAS's threads before the first of them.
static CALLS: Mutex<(usize, c_int)> = Mutex::new((0, 1));

/// The library holds OpenBLAS to one thread. When the last of these is dropped, it gets its own back.
pub struct BlasLoan(());

impl BlasLoan {
    pub fn take() -> Self {
        let mut calls = CALLS.lock().unwrap_or_else(PoisonError::into_inner);
        if let (0, Some(address)) = (calls.0, loaded(c"openblas_get_num_threads")) {
            // SAFETY: this is the signature in OpenBLAS's `cblas.h`.
            calls.1 =
                unsafe { std::mem::transmute::<*mut c_void, extern "C" fn() -> c_int>(address) }();
        }
        calls.0 += 1;
        Self(())
    }
}

impl Drop for BlasLoan {
    fn drop(&mut self) {
        let mut calls = CALLS.lock().unwrap_or_else(PoisonError::into_inner);
        calls.0 -= 1;
        if let (0, Some(address)) = (calls.0, loaded(c"openblas_set_num_threads")) {
            // SAFETY: this is the signature in OpenBLAS's `cblas.h`.
            let set = unsafe { std::mem::transmute::<*mut c_void, extern "C" fn(c_int)>(address) };
            set(calls.1);
        }
    }
}

fn loaded(name: &CStr) -> Option<*mut c_void> {
    // SAFETY: the name ends with a zero.
    Some(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) })
        .filter(|address| !address.is_null())
}

//! `parabolt._native`: the library's calls with Python's types. The package around it gives them
//! their keywords, defaults and documentation; `_native.pyi` lists them.

mod call;
mod error;
mod host;
mod problem;
mod run;
mod scan;
mod solution;

use pyo3::prelude::*;

/// A sweep makes millions of small matrices, which mimalloc serves faster than glibc does. The
/// interpreter keeps its own allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use parabolt::cli::shared::{self, Roll};
    use pyo3::prelude::*;

    use crate::error::OrRaise;

    #[pymodule_export]
    use super::solution::{Doubts, Number, Solution};
    #[pymodule_export]
    use super::{problem::Problem, run::Limits, scan::scan};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the `parabolt` command, and returns its exit status.
    #[pyfunction]
    fn command(py: Python, words: Vec<OsString>) -> u8 {
        py.detach(|| parabolt::cli::main_with(words))
    }

    /// Names the folder of the plugins and help files of an Open MPI inside the wheel.
    #[pyfunction]
    fn use_bundled_mpi(folder: String) {
        shared::use_bundled_mpi(folder);
    }

    /// This process's rank and the number of ranks. The first call starts MPI.
    #[pyfunction]
    fn ranks() -> PyResult<(usize, usize)> {
        let job: parabolt::Job = super::host::join()?;
        Ok((job.rank(), job.size()))
    }

    /// Whether all ranks give the same bytes, and the first rank that has left, if any has.
    #[pyfunction]
    fn roll_call(py: Python, digest: &[u8]) -> PyResult<(bool, Option<usize>)> {
        let job: parabolt::Job = super::host::join()?;
        Ok(match py.detach(|| shared::roll_call(job, digest)).or_raise()? {
            Roll::Left(rank) => (false, Some(rank)),
            roll => (roll == Roll::Same, None),
        })
    }

    /// Sees to it that no other rank waits for this one, whose script has ended or `failed`.
    #[pyfunction]
    fn leave(failed: bool) {
        match (shared::is_awaited(), failed) {
            (true, true) => shared::end_job(),
            // The others may be in their first call, which begins with this.
            (true, false) => drop(super::host::join()),
            (false, _) => {}
        }
    }
}

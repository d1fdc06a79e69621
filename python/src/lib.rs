//! `parabolt._native`: the library's calls with Python's types. The package around it gives them
//! their keywords, defaults and documentation; `_native.pyi` lists them.

mod call;
mod error;
mod host;
mod problem;
mod run;
mod solution;

use pyo3::prelude::*;

/// A sweep makes millions of small matrices, which mimalloc serves faster than glibc does. The
/// interpreter keeps its own allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::solution::{Doubts, Number, Solution};
    #[pymodule_export]
    use super::{problem::Problem, run::Limits};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the `parabolt` command, and returns its exit status.
    #[pyfunction]
    fn command(py: Python, words: Vec<OsString>) -> u8 {
        py.detach(|| parabolt::cli::main_with(words))
    }

    /// This process's rank and the number of ranks. The first call starts MPI.
    #[pyfunction]
    fn ranks() -> PyResult<(usize, usize)> {
        let job: parabolt::Job = super::host::join()?;
        Ok((job.rank(), job.size()))
    }

    /// Whether all ranks give the same bytes.
    #[pyfunction]
    fn agree_on(py: Python, digest: &[u8]) -> PyResult<bool> {
        let job: parabolt::Job = super::host::join()?;
        Ok(py.detach(|| job.agrees_on(digest)))
    }
}

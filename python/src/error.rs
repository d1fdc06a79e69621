//! The library's errors as the package's exceptions.

use std::fmt::Display;

use parabolt::{ProblemError, QueryError, SolveError, StoreError};
use pyo3::{PyErr, PyResult, import_exception};

import_exception!(parabolt._errors, InputError);
import_exception!(parabolt._errors, ResultFileError);
import_exception!(parabolt._errors, SolverError);
import_exception!(parabolt._errors, VerificationError);

pub trait Failure: Display {
    fn exception(&self) -> PyErr;
}

impl Failure for ProblemError {
    fn exception(&self) -> PyErr {
        blame(true, self)
    }
}

impl Failure for SolveError {
    fn exception(&self) -> PyErr {
        blame(self.is_bad_input(), self)
    }
}

impl Failure for QueryError {
    fn exception(&self) -> PyErr {
        blame(self.is_bad_input(), self)
    }
}

impl Failure for parabolt::cli::shared::ExportError {
    fn exception(&self) -> PyErr {
        blame(self.is_bad_input, self.message.replace("--force", "force=True"))
    }
}

impl Failure for StoreError {
    fn exception(&self) -> PyErr {
        let message: String = self.to_string();
        if !self.needs_force() {
            return ResultFileError::new_err(message);
        }
        // The advice comes last, after names that may hold anything.
        let (cause, advice) = message.rsplit_once(';').unwrap_or((&message, ""));
        let advice = advice.replace("--force", "force=True").replace("--resume", "resume=True");
        blame(true, format!("{cause};{advice}"))
    }
}

pub fn blame(is_bad_input: bool, error: impl Display) -> PyErr {
    let message: String = error.to_string();
    if is_bad_input { InputError::new_err(message) } else { SolverError::new_err(message) }
}

pub trait OrRaise<T> {
    fn or_raise(self) -> PyResult<T>;
}

impl<T, E: Failure> OrRaise<T> for Result<T, E> {
    fn or_raise(self) -> PyResult<T> {
        self.map_err(|error| error.exception())
    }
}

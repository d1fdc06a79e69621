//! How a command ends.

use std::io;
use std::path::PathBuf;

use crate::problem::ProblemError;

/// The exit statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    Failure = 1,
    BadInput = 2,
    /// A limit was met before the tolerance; the result is saved.
    Limit = 3,
    /// A signal or the time limit stopped the run; the result is saved.
    Interrupted = 75,
}

/// Why a command failed.
#[derive(Debug, thiserror::Error)]
pub enum CliError {
    #[error(transparent)]
    Problem(#[from] ProblemError),
    #[error("{}: this file exists; add --force to replace it", .path.display())]
    Exists { path: PathBuf },
    #[error("{}: the output would replace the input; choose another name", .path.display())]
    OutputIsInput { path: PathBuf },
    #[error("{}: cannot write the file: {source}", .path.display())]
    Unwritable { path: PathBuf, source: io::Error },
    #[error("cannot write to standard output: {0}")]
    Stdout(io::Error),
}

impl CliError {
    pub fn exit(&self) -> Exit {
        match self {
            Self::Problem(_) | Self::Exists { .. } => Exit::BadInput,
            Self::OutputIsInput { .. } | Self::Unwritable { .. } => Exit::BadInput,
            Self::Stdout(_) => Exit::Failure,
        }
    }
}

//! How a command ends.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::inspect::InspectError;
use super::output::Figure;
use crate::cluster::ClusterError;
use crate::problem::{ProblemError, Tolerances};
use crate::run::Audit;
use crate::solution::SolveError;
use crate::spacetime::ModelError;
use crate::store::{StoreCause, StoreError};
use crate::wording::path_text;

/// The exit statuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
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
    #[error("{}: this file exists; add --force to replace it", path_text(.path))]
    Exists { path: PathBuf },
    #[error("{}: the output would replace the input; choose another name", path_text(.path))]
    OutputIsInput { path: PathBuf },
    #[error("{}: cannot write the file: {source}", path_text(.path))]
    Unwritable { path: PathBuf, source: io::Error },
    #[error("cannot write to standard output: {0}")]
    Stdout(io::Error),
    #[error(transparent)]
    Usage(clap::Error),
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    #[error(transparent)]
    Store(StoreError),
    #[error(transparent)]
    Inspect(#[from] InspectError),
    #[error(transparent)]
    Solve(SolveError),
    #[error("{}: {source}", path_text(.path))]
    Model { path: PathBuf, source: ModelError },
    #[error(
        "{}: the tolerance {asked} is looser than the run's own, {stored}; `resume` can only tighten it",
        path_text(.path)
    )]
    LooserTolerance { path: PathBuf, asked: Tolerances, stored: Tolerances },
    #[error("{}: {}", path_text(.path), not_reproduced(.audit))]
    NotReproduced { path: PathBuf, audit: Audit },
    #[error("all ranks need the same command, but this one got `{here}` and rank 0 `{first}`")]
    DifferentCommands { here: String, first: String },
    #[error("{message}")]
    Scan { exit: Exit, message: String },
    #[error("rank {rank}: {message}")]
    OtherRank { rank: usize, exit: Exit, message: String },
}

/// What a failed audit means to the user.
pub fn not_reproduced(audit: &Audit) -> String {
    let [stored, found] = [audit.stored, audit.found].map(Figure::Upper);
    format!("the stored error bound, {stored}, is not reproduced; rely on {found} instead")
}

impl From<StoreError> for CliError {
    fn from(error: StoreError) -> Self {
        match error.cause {
            // These come before any work is done, and another path mends them.
            StoreCause::Unwritable { reason } | StoreCause::Busy { reason } => {
                Self::Unwritable { path: error.path, source: io::Error::other(reason) }
            }
            _ => Self::Store(error),
        }
    }
}

impl CliError {
    /// The failure of work on the problem that the file at `path` holds.
    pub fn solving(path: &Path, error: SolveError) -> Self {
        match error {
            SolveError::Model(ModelError::Formula(source)) => Self::Problem(source),
            SolveError::Model(source) => Self::Model { path: path.to_owned(), source },
            error => Self::Solve(error),
        }
    }

    pub fn exit(&self) -> Exit {
        match self {
            Self::Problem(_) | Self::Exists { .. } => Exit::BadInput,
            Self::OutputIsInput { .. } | Self::Unwritable { .. } => Exit::BadInput,
            Self::Usage(_) | Self::DifferentCommands { .. } => Exit::BadInput,
            Self::Model { .. } | Self::LooserTolerance { .. } => Exit::BadInput,
            Self::Store(error) if error.is_bad_input() => Exit::BadInput,
            Self::Solve(error) if error.is_bad_input() => Exit::BadInput,
            Self::Store(_) | Self::Solve(_) | Self::Cluster(_) => Exit::Failure,
            Self::Stdout(_) | Self::NotReproduced { .. } => Exit::Failure,
            Self::Inspect(error) => error.exit(),
            Self::Scan { exit, .. } | Self::OtherRank { exit, .. } => *exit,
        }
    }
}

//! Why a result file cannot be read or written.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::VERSION;
use crate::cluster::World;
use crate::wording::path_text;

/// A result file that cannot be read or written, and why. Under MPI, all ranks get the same one.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{}: {cause}", path_text(.path))]
pub struct StoreError {
    pub(crate) path: PathBuf,
    pub(crate) cause: StoreCause,
}

impl StoreError {
    /// Whether a file that was to be read is to blame: missing, damaged, foreign or too new.
    pub fn is_bad_input(&self) -> bool {
        use StoreCause::{Busy, Cluster, Unsaved, Unwritable};
        !matches!(self.cause, Unsaved { .. } | Unwritable { .. } | Busy { .. } | Cluster { .. })
    }

    /// Whether `solve` has found a file at its output that it was not told to replace.
    #[doc(hidden)]
    pub fn needs_force(&self) -> bool {
        matches!(
            self.cause,
            StoreCause::Exists | StoreCause::TableExists | StoreCause::OtherProblem { .. }
        )
    }
}

/// Holds other errors as their messages, so that it can travel between ranks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
pub enum StoreCause {
    #[error("cannot read the file: {reason}")]
    Unreadable { reason: String },
    #[error(
        "another program has locked the file; close it there, or set HDF5_USE_FILE_LOCKING=FALSE"
    )]
    Locked,
    #[error("this is a folder, a pipe or a device, not a result file")]
    NotAFile,
    #[error("this is not a Parabolt result, or its beginning is damaged")]
    Foreign,
    #[error("this is an HDF5 file, but not a Parabolt result")]
    ForeignHdf5,
    #[error("the file is truncated: it has {length} of its {expected} bytes")]
    Truncated { length: u64, expected: u64 },
    #[error("the file is corrupted or has been changed: its checksum does not match")]
    Checksum,
    #[error(
        "the file has the newer format version {version}, and this release reads versions up to \
         {VERSION}; update Parabolt"
    )]
    Newer { version: u64 },
    #[error("the file is corrupted: `{part}` is missing or invalid")]
    Invalid { part: String },
    #[error("the stored problem is invalid: {message}")]
    Problem { message: String },
    #[error("this file exists; add --force to replace it, or --resume to go on with it")]
    Exists,
    #[error("this file exists; add --force to replace it")]
    TableExists,
    #[error("this file holds {difference}; choose another name, or add --force to replace it")]
    OtherProblem { difference: String },
    #[error("{reason}")]
    Busy { reason: String },
    #[error("cannot save the result: {reason}")]
    Unwritable { reason: String },
    #[error("cannot save the result: {reason}{}", kept_note(*.previous))]
    Unsaved { reason: String, previous: bool },
    #[error("{message}")]
    Cluster { message: String },
}

impl StoreCause {
    pub fn at(self, path: &Path) -> StoreError {
        StoreError { path: path.to_owned(), cause: self }
    }

    pub fn unreadable(reason: String) -> StoreCause {
        StoreCause::Unreadable { reason }
    }

    /// The refusal of a stored problem.
    pub fn problem(error: impl ToString) -> StoreCause {
        StoreCause::Problem { message: error.to_string() }
    }

    pub fn invalid(part: &str) -> StoreCause {
        StoreCause::Invalid { part: part.to_owned() }
    }
}

impl From<io::Error> for StoreCause {
    fn from(error: io::Error) -> StoreCause {
        StoreCause::unreadable(error.to_string())
    }
}

fn kept_note(previous: bool) -> &'static str {
    if previous { "; the previous checkpoint is kept" } else { "" }
}

/// Refuses `part` of a file unless `valid`.
pub fn require(valid: bool, part: &str) -> Result<(), StoreCause> {
    if valid { Ok(()) } else { Err(StoreCause::invalid(part)) }
}

pub fn world() -> Result<&'static World, StoreCause> {
    World::get().map_err(|error| StoreCause::Cluster { message: error.to_string() })
}

/// Collective: the error of the first rank that has one, on all ranks.
pub fn agree<T>(world: &World, outcome: Result<T, StoreCause>) -> Result<T, StoreCause> {
    world.first(outcome.as_ref().err().cloned()).map_or(outcome, |(_, cause)| Err(cause))
}

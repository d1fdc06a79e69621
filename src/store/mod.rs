//! The HDF5 result file, which `docs/result-file.md` describes.
//!
//! Rank 0 alone touches the file, and holds one group of another rank at a time.

mod error;
mod groups;
mod hdf;
mod header;
mod history;
mod open;
mod save;
mod seal;
mod staged;
#[cfg(test)]
mod tests;

pub use error::StoreError;
pub(crate) use staged::{Staged, probe};

use error::Cause;

/// The `type` attribute, and the first line of the file.
const TYPE: &str = "parabolt result";
/// The format that this release writes, and the newest that it reads.
const VERSION: u64 = 1;

//! The HDF5 result file, which `docs/manual/result-file.md` describes.
//!
//! Rank 0 alone calls HDF5, and reads and writes the header. All that grows with the job is in
//! [tables](table), of which each rank reads and writes its own share.

mod checkpoints;
mod claim;
mod difference;
mod error;
mod groups;
mod hdf;
mod header;
mod history;
mod open;
mod output;
mod problem;
mod quantity;
mod save;
mod seal;
mod shapes;
mod shared;
mod splines;
mod stage;
mod staged;
mod table;
#[cfg(test)]
mod tests;
mod trains;

pub use checkpoints::Checkpoints;
pub(crate) use claim::Claim;
pub use error::StoreError;
pub use output::{Output, Reuse};

pub(crate) use error::StoreCause;

/// The `type` attribute, and the first line of the file.
const TYPE: &str = "parabolt result";
/// The format that this release writes, and the newest that it reads.
const VERSION: u64 = 3;

//! Space-time functions as groups of time indices; the data and the operator in the bases.

mod bins;
mod contractions;
mod data;
mod field;
pub mod gram;
mod grouping;
mod halo;
mod model;
mod operator;
mod reduce;
#[cfg(test)]
mod reduce_tests;
mod team;

pub use contractions::Contractions;
pub use data::{Data, DataError, Initial, Survey, Weight, Window};
pub use field::{Field, Group, GroupShape, share_out};
pub use grouping::{Grouping, Key, MAX_SLAB_LEVEL, Partition};
pub use halo::Halo;
pub use model::{Model, ModelError};
pub use operator::{DERIVATIVE, IDENTITY, Summand, WHOLE};
pub use reduce::reaching;
pub use team::{Fault, Team};

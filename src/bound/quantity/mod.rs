//! The guaranteed value of one number: an integral, or the solution at a point.
//!
//! `docs/quantity.md` proves the inequalities.

mod lag;
mod overlap;
mod pairing;

pub use lag::Lag;
pub use pairing::{Side, pair, size_at};

//! Space-time functions as groups of time indices; the operator in the bases.

mod bins;
mod comparison;
mod contractions;
mod deferred;
mod field;
pub mod gram;
mod grouping;
mod growth;
mod halo;
mod model;
mod operator;
mod overlapping;
mod reduce;
#[cfg(test)]
mod reduce_tests;
mod shapes;
mod team;
mod turns;
mod varying;
mod window;

pub use contractions::Contractions;
pub use field::{Field, Group, even_share, share_out};
pub use grouping::{Grouping, Key, MAX_SLAB_LEVEL, Partition};
pub use growth::SLIGHT_GROWTH;
pub use halo::Halo;
pub use model::{Model, ModelError, Norm};
pub use operator::{DERIVATIVE, IDENTITY, Stencil, Summand, WHOLE, WallPart};
pub use shapes::{GroupShape, Shapes, Totals};
pub use team::{Fault, Team};
pub use window::Window;

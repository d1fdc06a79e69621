//! Space-time functions as groups of time indices; the operator in the bases.

mod bins;
mod contractions;
mod deferred;
mod field;
pub mod gram;
mod grouping;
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
mod window;

pub use contractions::Contractions;
pub use deferred::Deferred;
pub use field::{Field, Group, even_share, share_out};
pub use grouping::{Grouping, Key, MAX_SLAB_LEVEL, Partition};
pub use halo::Halo;
pub use model::{COEFFICIENT_RANGE, Model, ModelError, Norm, TensorSpace, WALL_SHARE};
pub use operator::{DERIVATIVE, IDENTITY, Operator, Stencil, Summand, WHOLE, WallPart};
pub use shapes::{GroupShape, Shapes, Totals};
pub use team::{Fault, Team};
pub use window::Window;

//! Densities in three and more dimensions: stages in time, each a polynomial through tensor trains on
//! a box of its own, with an error in L1. `docs/proofs/trains.md` has the method and the proofs.

mod adjoint;
mod advance;
mod budget;
mod compress;
mod contract;
mod dates;
mod envelope;
mod event;
mod forecast;
mod frozen;
mod generator;
mod krylov;
mod lyapunov;
mod march;
mod mesh;
mod metric;
mod nodes;
mod normal;
mod opening;
mod pacing;
mod pairing;
mod pieces;
mod piecewise;
mod point;
mod products;
mod projected;
mod residual;
mod scope;
mod sharing;
mod sides;
mod snapshot;
mod spline;
mod splitting;
mod stage;
mod tails;
#[cfg(test)]
mod tests;
mod train;
mod trial;
mod whole;

pub use contract::WeightCore;
pub use lyapunov::{Lyapunov, Reach, Shape};
pub use march::TrainMarch;
pub use nodes::Nodes;
pub use opening::Opening;
pub use pacing::{GROWTH, Pacing};
pub use pieces::Pieces;
pub use scope::{Density, is_damped, on_box};
pub use sharing::shared;
pub use snapshot::TrainSnapshot;
pub use spline::SplineFrame;
pub use stage::{StageErrors, TrainStage};
pub use train::Train;

//! Densities in three and more dimensions: stages in time, each a polynomial through tensor trains on
//! a box of its own, with an error in L1. `docs/proofs/trains.md` has the method and the proofs.

mod contract;
mod envelope;
mod forecast;
mod generator;
mod krylov;
mod lyapunov;
mod march;
mod mesh;
mod metric;
mod nodes;
mod opening;
mod pairing;
mod pieces;
mod point;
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

pub use contract::WeightCore;
pub use lyapunov::{Lyapunov, Reach};
pub use march::{Pacing, TrainMarch};
pub use nodes::Nodes;
pub use opening::Opening;
pub use pieces::Pieces;
pub use scope::density_of;
pub use sharing::shared;
pub use snapshot::TrainSnapshot;
pub use spline::SplineFrame;
pub use stage::{StageErrors, TrainStage};
pub use train::Train;

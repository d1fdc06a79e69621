//! The method for up to three dimensions: splines in space and polynomials in time, stage by stage.
//!
//! Its error has a bound at every point, or for a density in L1. `docs/proofs/maximum.md` describes it, and
//! has the proofs.

mod adapt;
mod adjoint;
mod aim;
mod array;
mod attempt;
mod barrier;
mod bump;
mod certify;
mod corner;
mod dissection;
mod element;
mod equation;
mod fence;
mod function;
mod improve;
mod integral;
mod march;
mod mass;
mod maximum;
mod mesh;
mod misfit;
mod nodes;
mod operator;
mod peaks;
mod point;
mod polynomial;
mod reach;
mod snapshot;
mod stage;
mod summary;
mod support;
mod system;
mod testing;
#[cfg(test)]
mod tests;
mod transfer;
mod weight;
mod wellposed;

use serde::{Deserialize, Serialize};

pub use adjoint::{Adjoint, Marching};
pub use barrier::Barrier;
pub use certify::verify;
pub use element::Degrees;
pub use equation::Equation;
pub use improve::{Controls, improve};
pub use mesh::{Mesh, Partition};
pub use snapshot::Snapshot;
pub use stage::Stage;

use crate::number::Ball;

/// An approximation over all of the time, with its bounds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Splines {
    /// Never empty.
    pub stages: Vec<Stage>,
    /// They are part of every stage's weight.
    pub barriers: Vec<Barrier>,
    pub controls: Controls,
    /// One to a quantity.
    pub values: Vec<Ball>,
    /// Whether the next two are in L1, as for a density and for data that jump. Otherwise they are sup norms.
    pub is_in_l1: bool,
    /// Infinite if only points have a bound.
    pub error_bound: f64,
    pub solution_norm: f64,
}

impl Splines {
    pub fn at<'a>(&'a self, equation: &'a Equation, time: f64) -> Snapshot<'a> {
        Snapshot::new(equation, self, time)
    }

    /// The box, in the coordinates of the start.
    pub fn sides(&self) -> Vec<(f64, f64)> {
        self.stages[0].mesh.axes.iter().map(|axis| axis.ends().into()).collect()
    }
}

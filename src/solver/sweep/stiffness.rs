//! About how much a coefficient's square weighs in the squared residual.

use crate::basis::{Basis, Index};
use crate::linalg::entries;
use crate::spacetime::{Model, Norm};
use crate::tensor::{Node, Tensor};

/// A group is fast if its least frequency is this many times the least eigenvalue.
const FAST: f64 = 30.0;

/// Under a plain norm the energy is the square of a rate. This power of it orders directions about
/// as well, and spans fewer digits.
const PLAIN_POWER: f64 = 0.7;
/// Keeps the stiffness positive in a dimension without diffusion or drift.
const LEAST: f64 = 1e-3;

pub fn time_frequencies(model: &Model, basis: Basis, times: &[Index]) -> Vec<f64> {
    let weight = |square: f64| {
        if model.norm == Norm::Energy { square.sqrt() } else { square.powf(PLAIN_POWER) }
    };
    times.iter().map(|&time| weight(basis.stiffness(time)) + model.reaction).collect()
}

/// The constant counts as a tenth as stiff as the first sine, so that all are positive.
pub fn leaf_stiffness(model: &Model, mode: usize, labels: &[Index]) -> Vec<f64> {
    let [diffusion, drift] = model.typical(mode);
    let weight = |stiffness: f64| match model.norm {
        Norm::Energy => diffusion * stiffness,
        _ => ((diffusion * diffusion * stiffness + drift * drift) * stiffness + LEAST)
            .powf(PLAIN_POWER),
    };
    labels.iter().map(|&index| weight(model.basis(mode).stiffness(index).max(1.0))).collect()
}

/// The rate at which a direction of this stiffness decays.
pub fn decay_rate(model: &Model, stiffness: f64) -> f64 {
    if model.norm == Norm::Energy { stiffness } else { stiffness.powf(0.5 / PLAIN_POWER) }
}

/// Whether a group of at least this frequency changes so fast that its smooth part needs care.
pub fn is_fast(model: &Model, frequency: f64) -> bool {
    model.norm == Norm::Energy && frequency > FAST * model.least_eigenvalue
}

pub fn joint_stiffness(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().flat_map(|a| right.iter().map(move |b| a + b)).collect()
}

/// The stiffness of each direction of each frame, if the frames make it diagonal.
pub fn frame_stiffness(model: &Model, tensor: &Tensor) -> Vec<Vec<f64>> {
    let mut all: Vec<Vec<f64>> = Vec::new();
    for (kind, frame) in model.tree.nodes().iter().zip(&tensor.frames) {
        let rows: Vec<f64> = match *kind {
            Node::Leaf(mode) => leaf_stiffness(model, mode, &tensor.labels[mode]),
            Node::Inner(left, right) => joint_stiffness(&all[left], &all[right]),
        };
        let mut sums: Vec<f64> = vec![0.0; frame.ncols()];
        for (row, stiffness) in entries(frame).chunks(frame.ncols()).zip(rows) {
            sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += stiffness * x * x);
        }
        all.push(sums);
    }
    all
}

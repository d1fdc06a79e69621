//! About how much a coefficient's square weighs in the squared residual.

use super::norm::NormRules;
use crate::basis::{Basis, Index};
use crate::linalg::entries;
use crate::spacetime::Model;
use crate::tensor::{Node, Tensor};

pub fn time_frequencies(model: &Model, basis: Basis, times: &[Index]) -> Vec<f64> {
    let weight = NormRules::of(model).time_stiffness;
    times.iter().map(|&time| weight(basis.stiffness(time)) + model.reaction).collect()
}

/// The constant counts as a tenth as stiff as the first sine, so that all are positive.
pub fn leaf_stiffness(model: &Model, mode: usize, labels: &[Index]) -> Vec<f64> {
    let [diffusion, drift] = model.typical[mode];
    let in_space = NormRules::of(model).space_stiffness;
    let weight = |square: f64| in_space(square, diffusion, drift);
    labels.iter().map(|&index| weight(model.basis(mode).stiffness(index).max(1.0))).collect()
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

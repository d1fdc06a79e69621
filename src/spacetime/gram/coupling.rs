//! The leaves of two tensors in one dimension. With the identity on one side, finitely many
//! coefficients give their inner products exactly.

use super::{LeafCoefficients, LeafStates, Pairing};
use crate::basis::Index;
use crate::linalg::{Matrix, as_matrix, entries, product, scale_rows, side_by_side};
use crate::spacetime::Model;
use crate::tensor::{Tensor, align};

pub struct LeafCoupling {
    coefficients: LeafCoefficients,
    trial_rank: usize,
    /// The slots with the identity on the trial side, and maybe the others.
    parts: Vec<SlotBlock>,
}

/// Both sides on the index set of the one that has the identity.
struct SlotBlock {
    stiffness: Vec<f64>,
    trial: Matrix,
    test: Matrix,
}

impl LeafCoupling {
    /// `pairing` must not be [`Pairing::Full`].
    pub fn new(model: &Model, mode: usize, pairing: Pairing, tensors: [&Tensor; 2]) -> Self {
        let coefficients = LeafCoefficients::of(model, mode);
        let [tests, trials] = tensors.map(|tensor| &tensor.labels[mode]);
        let [test, trial] = tensors.map(|tensor| &tensor.frames[model.tree.leaf(mode)]);
        let part = |set: &[Index], trial: Matrix, test: Matrix| {
            let stiffness = set.iter().map(|&index| coefficients.basis.stiffness(index));
            SlotBlock { stiffness: stiffness.collect(), trial, test }
        };
        let mut parts: Vec<SlotBlock> = Vec::new();
        if pairing == Pairing::Identity {
            parts.push(part(tests, align(trial.view(), trials, tests), test.clone()));
        } else {
            let states = LeafStates::new(model, mode, tests, trials);
            parts.push(part(trials, trial.clone(), states.of_test(test.view())));
            if pairing == Pairing::Cross {
                parts.push(part(tests, states.of_trial(trial.view()), test.clone()));
            }
        }
        Self { coefficients, trial_rank: trial.ncols(), parts }
    }

    /// The gram in the channel of this rate.
    pub fn gram(&self, rate: f64) -> Matrix {
        let block = |part: &SlotBlock| {
            let mut weighted: Matrix = part.trial.clone();
            let weight = |&stiffness: &f64| self.coefficients.weight(rate, stiffness);
            scale_rows(&mut weighted, part.stiffness.iter().map(weight));
            product(weighted.t(), part.test.view())
        };
        let blocks: Vec<Matrix> = self.parts.iter().map(block).collect();
        let rows =
            blocks.iter().map(|block| as_matrix(entries(block), block.len() / self.trial_rank));
        side_by_side(&Vec::from_iter(rows))
    }
}

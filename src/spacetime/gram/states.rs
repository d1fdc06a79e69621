//! The operator's states between two index sets of one dimension.

use std::sync::Arc;

use ndarray::s;

use super::coefficients::{LeafCoefficients, summands};
use super::nodal::{Between, TEST, TRIAL};
use super::{blocks, interleave};
use crate::basis::{Index, MatrixForm, shared_matrix};
use crate::linalg::{Matrix, SparseMatrix, View};
use crate::spacetime::{Model, WHOLE};
use crate::tensor::align;

/// The states between a test and a trial set. With the identity on the other side of an inner
/// product, these finitely many coefficients give it exactly.
pub struct LeafStates {
    coefficients: LeafCoefficients,
    test: Vec<Index>,
    trial: Vec<Index>,
    maps: StateMaps,
}

/// How the states other than the identity act.
enum StateMaps {
    Constant {
        stiffness: Arc<SparseMatrix>,
        /// `∫ ψ_test ψ'_trial`, if a state needs it.
        derivative: Option<Arc<SparseMatrix>>,
        /// With the operator on the trial side, and on the test side.
        ends: [Vec<(usize, SparseMatrix)>; 2],
    },
    /// `None` if the trial set is empty.
    Varying(Option<Box<Between>>),
}

impl LeafStates {
    pub fn new(model: &Model, mode: usize, test: &[Index], trial: &[Index]) -> Self {
        let coefficients = LeafCoefficients::of(model, mode);
        let basis = coefficients.basis;
        let matrix = |form: MatrixForm| shared_matrix(basis, form, test, trial);
        let maps = match model.stencil(mode) {
            None => StateMaps::Constant {
                stiffness: matrix(MatrixForm::Stiffness),
                derivative: coefficients.needs_derivative().then(|| matrix(MatrixForm::Derivative)),
                ends: [false, true].map(|on_test| {
                    coefficients.end_matrices(on_test, |side| basis.at_end(test, side, 0), trial)
                }),
            },
            Some(stencil) => StateMaps::Varying(
                (!trial.is_empty()).then(|| Between::new(basis, stencil, [test, trial]).into()),
            ),
        };
        Self { coefficients, test: test.to_vec(), trial: trial.to_vec(), maps }
    }

    pub fn count(&self) -> usize {
        self.coefficients.states
    }

    pub fn trial_count(&self) -> usize {
        self.trial.len()
    }

    /// The states other than the identity of a trial frame, on the test set, direction by direction.
    pub fn of_trial(&self, frame: View) -> Matrix {
        let mut states: Vec<Matrix> = match &self.maps {
            StateMaps::Varying(Some(between)) => {
                blocks(&between.applied(TRIAL, frame), frame.ncols())
            }
            _ => vec![Matrix::zeros((self.test.len(), frame.ncols())); self.count() - WHOLE],
        };
        for (state, matrix, factor) in self.summands(false) {
            matrix.add_applied(states[state - WHOLE].view_mut(), factor, frame);
        }
        if states.len() > 1 { interleave(&states) } else { states.swap_remove(0) }
    }

    /// All states of a test frame, on the trial set, side by side.
    pub fn of_test(&self, frame: View) -> Matrix {
        let rank = frame.ncols();
        let mut result = Matrix::zeros((self.trial.len(), self.count() * rank));
        result.slice_mut(s![.., ..rank]).assign(&align(frame, &self.test, &self.trial));
        if let StateMaps::Varying(Some(between)) = &self.maps {
            result.slice_mut(s![.., rank..]).assign(&between.applied(TEST, frame));
        }
        for (state, matrix, factor) in self.summands(true) {
            let block = result.slice_mut(s![.., state * rank..(state + 1) * rank]);
            matrix.add_transpose_applied(block, factor, frame);
        }
        result
    }

    /// The transpose of [`Self::of_test`].
    pub fn gathered(&self, applied: &Matrix) -> Matrix {
        let rank = applied.ncols() / self.count();
        let mut result = align(applied.slice(s![.., ..rank]), &self.trial, &self.test);
        if let StateMaps::Varying(Some(between)) = &self.maps {
            result += &between.gathered(applied.slice(s![.., rank..]));
        }
        for (state, matrix, factor) in self.summands(true) {
            let block: View = applied.slice(s![.., state * rank..(state + 1) * rank]);
            matrix.add_applied(result.view_mut(), factor, block);
        }
        result
    }

    /// None where coefficients vary.
    fn summands(&self, on_test: bool) -> Vec<(usize, &SparseMatrix, f64)> {
        let StateMaps::Constant { stiffness, derivative, ends } = &self.maps else {
            return Vec::new();
        };
        let matrices = [Some(&**stiffness), derivative.as_deref()];
        summands(self.coefficients.forms(on_test), matrices, &ends[usize::from(on_test)]).collect()
    }
}

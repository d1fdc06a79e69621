//! The states of constant coefficients in one dimension, as bilinear forms.

use crate::basis::{Basis, Index, NEGLIGIBLE_EXPONENT};
use crate::linalg::SparseMatrix;
use crate::problem::normal;
use crate::spacetime::{DERIVATIVE, Model, WHOLE};

/// The coefficients of the operator in one dimension.
#[derive(Clone, Copy)]
pub struct LeafCoefficients {
    pub basis: Basis,
    pub transfer: [f64; 2],
    pub diffusion: f64,
    pub drift: f64,
    pub states: usize,
}

/// The form `second ∫ f' v' + first ∫ f' v + Σ ends[side] f v`, with the sum over the free ends.
#[derive(Clone, Copy)]
pub struct Bilinear {
    pub second: f64,
    pub first: f64,
    pub ends: [f64; 2],
}

impl LeafCoefficients {
    pub fn of(model: &Model, mode: usize) -> Self {
        let states = model.operator.states[model.tree.leaf(mode)];
        Self {
            basis: model.basis(mode),
            transfer: model.transfer[mode],
            diffusion: model.diffusion[mode],
            drift: model.drift[mode],
            states,
        }
    }

    pub fn needs_derivative(self) -> bool {
        self.drift != 0.0 || self.states > DERIVATIVE
    }

    /// Each state but the identity, on the trial side or transposed on the test side.
    pub fn forms(self, on_test: bool) -> impl Iterator<Item = (usize, Bilinear)> {
        let first_order = |first: f64| Bilinear { second: 0.0, first, ends: [0.0; 2] };
        // ∫ f v' = [f v] - ∫ f' v.
        let transposed = |form: Bilinear| Bilinear {
            first: -form.first,
            ends: [0, 1].map(|side| form.ends[side] + normal(side) * form.first),
            ..form
        };
        let whole = Bilinear { second: self.diffusion, first: self.drift, ends: self.transfer };
        let root = self.diffusion.sqrt();
        let all = [whole, first_order(root), transposed(first_order(root))].into_iter();
        (WHOLE..self.states).zip(all.map(move |form| if on_test { transposed(form) } else { form }))
    }

    /// The states' terms on the free ends, in rows that have these values there.
    pub fn end_matrices(
        self,
        on_test: bool,
        rows: impl Fn(usize) -> Vec<f64>,
        columns: &[Index],
    ) -> Vec<(usize, SparseMatrix)> {
        let matrix = |(state, form): (usize, Bilinear)| {
            Some((state, self.basis.end_matrix(form.ends, &rows, columns)?))
        };
        self.forms(on_test).filter_map(matrix).collect()
    }

    pub fn weight(self, rate: f64, stiffness: f64) -> f64 {
        let exponent = rate * self.diffusion * stiffness;
        if exponent < NEGLIGIBLE_EXPONENT { (-exponent).exp() } else { 0.0 }
    }
}

/// The matrices and factors that states are sums of, from the matrices of their forms' parts.
pub fn summands<'a>(
    forms: impl Iterator<Item = (usize, Bilinear)>,
    [second, first]: [Option<&'a SparseMatrix>; 2],
    ends: &'a [(usize, SparseMatrix)],
) -> impl Iterator<Item = (usize, &'a SparseMatrix, f64)> {
    let parts = forms
        .flat_map(move |(state, form)| [(state, second, form.second), (state, first, form.first)]);
    let parts = parts.filter_map(|(state, matrix, factor)| {
        Some((state, matrix.filter(|_| factor != 0.0)?, factor))
    });
    parts.chain(ends.iter().map(|(state, matrix)| (*state, matrix, 1.0)))
}

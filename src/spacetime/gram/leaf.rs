//! The operator's states and a channel's weight in one dimension.

use std::ops::Range;
use std::sync::Arc;

use ndarray::s;

use super::{Pairing, fill_slot};
use crate::basis::{Basis, Form, Image, Index, NEGLIGIBLE_EXPONENT, shared_matrix};
use crate::linalg::{
    Matrix, SparseMatrix, Update, View, ViewMut, entries, entries_mut, multiply_slices,
};
use crate::spacetime::{DERIVATIVE, IDENTITY, Model, WHOLE};
use crate::tensor::{Tensor, align};

/// The coefficients of the operator in one dimension.
#[derive(Clone, Copy)]
struct Coefficients {
    diffusion: f64,
    drift: f64,
    states: usize,
}

impl Coefficients {
    fn of(model: &Model, mode: usize) -> Self {
        let states: usize = model.operator.states[model.tree.leaf(mode)];
        Self { diffusion: model.diffusion[mode], drift: model.drift[mode], states }
    }

    fn needs_derivative(self) -> bool {
        self.drift != 0.0 || self.states > DERIVATIVE
    }

    fn weight(self, rate: f64, stiffness: f64) -> f64 {
        let exponent: f64 = rate * self.diffusion * stiffness;
        if exponent < NEGLIGIBLE_EXPONENT { (-exponent).exp() } else { 0.0 }
    }
}

/// The states on an index set, with all the coefficients that they produce.
pub struct LeafImage {
    image: Arc<Image>,
    coefficients: Coefficients,
}

impl LeafImage {
    pub fn new(model: &Model, mode: usize, labels: &[Index]) -> Self {
        let coefficients = Coefficients::of(model, mode);
        Self { image: Image::of(labels, coefficients.needs_derivative()), coefficients }
    }

    /// The rows that are single wavelets, and those that stand for infinite chains of them.
    pub fn explicit_and_tail_rows(&self) -> [Range<usize>; 2] {
        [0..self.image.explicit_rows, self.image.explicit_rows..self.image.stiffness.len()]
    }

    /// A channel's weight for each row; the index set's own rows come first.
    pub fn weights(&self, rate: f64) -> Vec<f64> {
        self.image
            .stiffness
            .iter()
            .map(|&stiffness| self.coefficients.weight(rate, stiffness))
            .collect()
    }

    /// The states applied to a frame, side by side.
    pub fn applied(&self, frame: View) -> Matrix {
        self.applied_in(frame, 0..self.image.stiffness.len())
    }

    /// Some rows of [`Self::applied`]: all of the set's own, or none of them.
    pub fn applied_in(&self, frame: View, rows: Range<usize>) -> Matrix {
        let (count, rank) = frame.dim();
        let mut result = Matrix::zeros((rows.len(), self.coefficients.states * rank));
        if rows.start == 0 {
            result.slice_mut(s![..count, ..rank]).assign(&frame);
        }
        for (state, matrix, factor) in self.summands() {
            let block: ViewMut = result.slice_mut(s![.., state * rank..(state + 1) * rank]);
            matrix.rows(rows.clone()).add_applied(block, factor, frame);
        }
        result
    }

    /// The transpose of [`Self::applied_in`].
    pub fn gathered(&self, applied: &Matrix, rows: Range<usize>) -> Matrix {
        let (count, rank) =
            (self.image.second.shape().1, applied.ncols() / self.coefficients.states);
        let mut result = Matrix::zeros((count, rank));
        if rows.start == 0 {
            result.assign(&applied.slice(s![..count, ..rank]));
        }
        for (state, matrix, factor) in self.summands() {
            let block: View = applied.slice(s![.., state * rank..(state + 1) * rank]);
            matrix.rows(rows.clone()).add_transpose_applied(result.view_mut(), factor, block);
        }
        result
    }

    /// The matrices and factors that the states other than the identity are sums of.
    fn summands(&self) -> impl Iterator<Item = (usize, &SparseMatrix, f64)> {
        let Coefficients { diffusion, drift, states } = self.coefficients;
        let Image { first, second, .. } = &*self.image;
        [(WHOLE, second, diffusion), (WHOLE, first, drift), (DERIVATIVE, first, diffusion.sqrt())]
            .into_iter()
            .filter(move |&(state, _, factor)| state < states && factor != 0.0)
    }

    /// The full gram of a frame with itself, from some rows of its `applied` states.
    pub fn gram(&self, applied: &Matrix, weights: &[f64], rows: Range<usize>) -> Matrix {
        let (states, width) = (self.coefficients.states, applied.ncols());
        let (rank, own_rows) = (width / states, self.image.second.shape().1);
        let mut gram = Matrix::zeros((rank, states * width));
        let (mut values, mut weighted, mut own) =
            (Vec::with_capacity(rows.len() * width), Vec::with_capacity(rows.len() * width), 0);
        for row in rows.filter(|&row| weights[row] != 0.0) {
            let entries: &[f64] = &entries(applied)[row * width..][..width];
            values.extend_from_slice(entries);
            weighted.extend(entries.iter().map(|value| weights[row] * value));
            own += usize::from(row < own_rows);
        }
        for state in 0..states {
            // The identity vanishes outside the set's own rows.
            let count: usize = if state == IDENTITY { own } else { values.len() / width };
            if count > 0 {
                let target = (&mut entries_mut(&mut gram)[state * width..], states * width);
                let trial = (&values[state * rank..], [1, width]);
                multiply_slices(
                    [rank, count, width],
                    target,
                    (Update::Replace, 1.0),
                    trial,
                    (&weighted, width),
                );
            }
        }
        gram
    }

    /// For each slot, what a diagonal operator with the same stiffness gives on one wavelet.
    pub fn diagonal_model(&self, index: Index) -> impl Iterator<Item = f64> {
        let Coefficients { diffusion, drift, states } = self.coefficients;
        let stiffness: f64 = Basis::SPACE.stiffness(index);
        let (energy, transport) = (diffusion * stiffness, drift * stiffness);
        let mixed: f64 = transport * diffusion.sqrt();
        let table: [[f64; 3]; 3] = [
            [1.0, energy, 0.0],
            [energy, energy * energy + drift * transport, mixed],
            [0.0, mixed, energy],
        ];
        table.into_iter().take(states).flat_map(move |row| row.into_iter().take(states))
    }
}

/// A test index set and another tensor's leaf. With the identity on one side, finitely many
/// coefficients give their inner products exactly.
pub struct LeafCoupling<'a> {
    coefficients: Coefficients,
    pairing: Pairing,
    /// The stiffness of each test and each trial function.
    stiffnesses: [Vec<f64>; 2],
    frame: &'a Matrix,
    stiffness: Option<Arc<SparseMatrix>>,
    derivative: Option<Arc<SparseMatrix>>,
    /// The load of rate 0, but only in the slots that have the identity on the test side.
    unweighted: Matrix,
}

impl<'a> LeafCoupling<'a> {
    /// `pairing` must not be [`Pairing::Full`].
    pub fn new(
        model: &Model,
        mode: usize,
        pairing: Pairing,
        test: &[Index],
        trial: &'a Tensor,
    ) -> Self {
        let coefficients = Coefficients::of(model, mode);
        let (labels, frame) = (&trial.labels[mode], &trial.frames[model.tree.leaf(mode)]);
        let matrix = |form: Form| {
            (pairing != Pairing::Plain).then(|| shared_matrix(Basis::SPACE, form, test, labels))
        };
        let stiffnesses = |set: &[Index]| set.iter().map(|&i| Basis::SPACE.stiffness(i)).collect();
        let slots: usize = pairing.slots(coefficients.states);
        let mut coupling = Self {
            coefficients,
            pairing,
            stiffnesses: [stiffnesses(test), stiffnesses(labels)],
            frame,
            stiffness: matrix(Form::Stiffness),
            derivative: coefficients.needs_derivative().then(|| matrix(Form::Derivative)).flatten(),
            unweighted: Matrix::zeros((test.len(), slots * frame.ncols())),
        };
        fill_slot(&mut coupling.unweighted, IDENTITY, &align(frame.view(), labels, test));
        if pairing == Pairing::Cross {
            for (state, block) in (WHOLE..).zip(coupling.derivatives(frame, 1.0)) {
                let slot: usize = pairing.slot(coefficients.states, IDENTITY, state);
                fill_slot(&mut coupling.unweighted, slot, &block);
            }
        }
        coupling
    }

    /// The load on the test set in the channel of this rate.
    pub fn load(&self, rate: f64) -> Matrix {
        let mut load: Matrix = self.weighted(&self.unweighted, &self.stiffnesses[0], rate);
        if self.pairing != Pairing::Plain {
            let weighted: Matrix = self.weighted(self.frame, &self.stiffnesses[1], rate);
            // Between functions that vanish on the boundary, the first derivative is skew.
            for (slot, block) in (WHOLE..).zip(self.derivatives(&weighted, -1.0)) {
                fill_slot(&mut load, slot, &block);
            }
        }
        load
    }

    /// Each row times a channel's weight.
    fn weighted(&self, rows: &Matrix, stiffnesses: &[f64], rate: f64) -> Matrix {
        let mut values: Vec<f64> = Vec::with_capacity(rows.len());
        for (row, &stiffness) in entries(rows).chunks(rows.ncols()).zip(stiffnesses) {
            let weight: f64 = self.coefficients.weight(rate, stiffness);
            values.extend(row.iter().map(|value| weight * value));
        }
        Matrix::from_shape_vec(rows.dim(), values).expect("a stiffness for each row")
    }

    /// The states other than the identity applied to a trial frame, with `∂` times `sign`.
    fn derivatives(&self, frame: &Matrix, sign: f64) -> Vec<Matrix> {
        let Coefficients { diffusion, drift, states } = self.coefficients;
        let mut whole = Matrix::zeros((self.unweighted.nrows(), frame.ncols()));
        if let Some(stiffness) = &self.stiffness {
            stiffness.add_applied(whole.view_mut(), diffusion, frame.view());
        }
        let Some(derivative) = &self.derivative else { return vec![whole] };
        let first: Matrix = derivative.apply(frame.view());
        whole.scaled_add(sign * drift, &first);
        if states > DERIVATIVE {
            vec![whole, first * (sign * diffusion.sqrt())]
        } else {
            vec![whole]
        }
    }
}

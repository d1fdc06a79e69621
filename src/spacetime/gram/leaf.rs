//! The operator's states and a channel's weight in one dimension.

use std::ops::Range;
use std::sync::Arc;

use ndarray::s;

use super::{Pairing, interleave};
use crate::basis::{Basis, Form, Image, Index, NEGLIGIBLE_EXPONENT, shared_matrix};
use crate::linalg::{
    Matrix, SparseMatrix, Update, View, entries, entries_mut, multiply_slices, owned,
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
        Self { image: Image::of(labels), coefficients: Coefficients::of(model, mode) }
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
        let (Coefficients { diffusion, drift, states }, (count, rank)) =
            (self.coefficients, frame.dim());
        let mut result = Matrix::zeros((self.image.stiffness.len(), states * rank));
        result.slice_mut(s![..count, ..rank]).assign(&frame);
        let mut add = |state: usize, matrix: &SparseMatrix, factor: f64| {
            if state < states && factor != 0.0 {
                matrix.add_applied(
                    result.slice_mut(s![.., state * rank..(state + 1) * rank]),
                    factor,
                    frame,
                );
            }
        };
        add(WHOLE, &self.image.second, diffusion);
        add(WHOLE, &self.image.first, drift);
        add(DERIVATIVE, &self.image.first, diffusion.sqrt());
        result
    }

    /// The transpose of [`Self::applied`].
    pub fn gathered(&self, applied: &Matrix) -> Matrix {
        let Coefficients { diffusion, drift, states } = self.coefficients;
        let (count, rank) = (self.image.second.shape().1, applied.ncols() / states);
        let mut result: Matrix = owned(applied.slice(s![..count, ..rank]));
        let mut add = |state: usize, matrix: &SparseMatrix, factor: f64| {
            if state < states && factor != 0.0 {
                let block: View = applied.slice(s![.., state * rank..(state + 1) * rank]);
                matrix.add_transpose_applied(result.view_mut(), factor, block);
            }
        };
        add(WHOLE, &self.image.second, diffusion);
        add(WHOLE, &self.image.first, drift);
        add(DERIVATIVE, &self.image.first, diffusion.sqrt());
        result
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
    labels: [&'a [Index]; 2],
    frame: &'a Matrix,
    stiffness: Option<Arc<SparseMatrix>>,
    derivative: Option<Arc<SparseMatrix>>,
    /// The states that the trial side may be in, applied to its frame, in the test set's rows.
    trial_states: Vec<Matrix>,
}

impl<'a> LeafCoupling<'a> {
    /// `pairing` must not be [`Pairing::Full`].
    pub fn new(
        model: &Model,
        mode: usize,
        pairing: Pairing,
        test: &'a [Index],
        trial: &'a Tensor,
    ) -> Self {
        let coefficients = Coefficients::of(model, mode);
        let (labels, frame) = (&trial.labels[mode], &trial.frames[model.tree.leaf(mode)]);
        let matrix = |form: Form| {
            (pairing != Pairing::Plain).then(|| shared_matrix(Basis::SPACE, form, test, labels))
        };
        let mut coupling = Self {
            coefficients,
            pairing,
            labels: [test, labels],
            frame,
            stiffness: matrix(Form::Stiffness),
            derivative: coefficients.needs_derivative().then(|| matrix(Form::Derivative)).flatten(),
            trial_states: vec![align(frame.view(), labels, test)],
        };
        if pairing == Pairing::Cross {
            coupling.trial_states.extend(coupling.derivatives(frame, 1.0));
        }
        coupling
    }

    /// The load on the test set in the channel of this rate.
    pub fn load(&self, rate: f64) -> Matrix {
        let [test_weights, trial_weights] = self.labels.map(|labels| -> Vec<f64> {
            labels
                .iter()
                .map(|&index| self.coefficients.weight(rate, Basis::SPACE.stiffness(index)))
                .collect()
        });
        let mut slots: Vec<Matrix> = self.trial_states.clone();
        slots.iter_mut().for_each(|slot| scale_rows(entries_mut(slot), &test_weights));
        if self.pairing != Pairing::Plain {
            let mut weighted: Matrix = self.frame.clone();
            scale_rows(entries_mut(&mut weighted), &trial_weights);
            // Between functions that vanish on the boundary, the first derivative is skew.
            slots.splice(WHOLE..WHOLE, self.derivatives(&weighted, -1.0));
        }
        interleave(&slots)
    }

    /// The states other than the identity applied to a trial frame, with `∂` times `sign`.
    fn derivatives(&self, frame: &Matrix, sign: f64) -> Vec<Matrix> {
        let Coefficients { diffusion, drift, states } = self.coefficients;
        let mut whole = Matrix::zeros((self.labels[0].len(), frame.ncols()));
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

fn scale_rows(values: &mut [f64], weights: &[f64]) {
    for (row, weight) in values.chunks_mut(values.len() / weights.len()).zip(weights) {
        row.iter_mut().for_each(|value| *value *= weight);
    }
}

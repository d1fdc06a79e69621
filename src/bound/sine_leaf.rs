//! The operator's states on one leaf, in the waves of its basis.

use ndarray::{aview1, s};
use rayon::prelude::*;

use super::pairs::Pair;
use super::weights::sine_count;
use crate::basis::{Basis, End};
use crate::linalg::{Matrix, View, entries, entries_mut, product, scale_rows};
use crate::spacetime::gram::{LeafCoefficients, Pairing};
use crate::spacetime::{Fault, IDENTITY, Model, Team, WHOLE};
use crate::tensor::Tensor;

/// The states applied to a leaf's frame, side by side, with a row for each sine.
pub struct SineLeaf {
    pub applied: Matrix,
    basis: Basis,
    pub diffusion: f64,
    states: usize,
    rank: usize,
}

/// `work(pair, test leaf, trial leaf)` for each pair in one dimension, on the sines of `least_rate`.
/// All pairs have the same test tensor, and the first has no other.
pub fn map_pairs<T: Send>(
    team: &Team,
    model: &Model,
    pairs: &[Pair],
    mode: usize,
    least_rate: f64,
    work: impl Fn(&Pair, &SineLeaf, &SineLeaf) -> T + Sync,
) -> Result<Vec<T>, Fault> {
    let leaf = |tensor: &Tensor, is_source: bool| {
        let states = model.operator.states[model.tree.leaf(mode)];
        SineLeaf::new(model, mode, tensor, if is_source { 1 } else { states }, least_rate)
    };
    let test: SineLeaf = leaf(pairs[0].tensors[0], pairs[0].pairing == Pairing::Identity);
    let results = pairs.par_iter().map(|pair| {
        team.proceed()?;
        Ok(match pair.pairing {
            Pairing::Identity | Pairing::Full => work(pair, &test, &test),
            pairing => work(pair, &test, &leaf(pair.tensors[1], pairing == Pairing::Data)),
        })
    });
    results.collect()
}

impl SineLeaf {
    /// For a wave `e` of frequency `ω`, `∫ f' e' = ω² ∫ f e`. The rest follows from the transposed
    /// forms, whose derivative is on `e`.
    fn new(model: &Model, mode: usize, tensor: &Tensor, states: usize, least_rate: f64) -> Self {
        let coefficients = LeafCoefficients { states, ..LeafCoefficients::of(model, mode) };
        let LeafCoefficients { basis, diffusion, .. } = coefficients;
        let (labels, frame) = (&tensor.labels[mode], &tensor.frames[model.tree.leaf(mode)]);
        let (count, rank) = (sine_count(basis, least_rate, diffusion), frame.ncols());
        let slopes = states > WHOLE && coefficients.needs_derivative();
        let found: Matrix = basis.wave_coefficients(labels, frame.view(), count, slopes);
        let width: usize = states * rank;
        let mut applied = Matrix::zeros((count, width));
        // Adds to one state's block the coefficients from column `first` on, each times its wave's factor.
        let mut add = |state: usize, first: usize, factor: &dyn Fn(usize) -> f64| {
            for (wave, row) in entries_mut(&mut applied).chunks_exact_mut(width).enumerate() {
                let (factor, column) = (factor(wave), &entries(&found)[first + wave..]);
                for (direction, entry) in row[state * rank..][..rank].iter_mut().enumerate() {
                    *entry += factor * column[direction * found.ncols()];
                }
            }
        };
        add(IDENTITY, 0, &|_| 1.0);
        for (state, form) in coefficients.forms(true) {
            if form.second != 0.0 {
                add(state, 0, &|wave| form.second * basis.frequency(wave).powi(2));
            }
            if form.first != 0.0 {
                add(state, count, &|_| form.first);
            }
        }
        for (state, form) in coefficients.forms(true) {
            for side in
                (0..2).filter(|&side| form.ends[side] != 0.0 && basis.ends()[side] == End::Free)
            {
                let ends = aview1(&basis.at_end(labels, side, 0)).dot(frame);
                let waves = Matrix::from_shape_fn((count, 1), |(k, _)| basis.wave_at_end(k, side));
                let mut block = applied.slice_mut(s![.., state * rank..(state + 1) * rank]);
                block.scaled_add(form.ends[side], &(waves * ends));
            }
        }
        Self { applied, basis, diffusion, states, rank }
    }

    /// The rows that a channel holds, each times `exp(-rate M_ii ω²)`.
    pub fn damped(&self, rate: f64) -> Matrix {
        let count = sine_count(self.basis, rate, self.diffusion);
        let mut rows: Matrix = self.applied.slice(s![..count, ..]).to_owned();
        scale_rows(&mut rows, self.basis.wave_decays(rate * self.diffusion));
        rows
    }

    /// The gram with a trial leaf, from rows that stand for each side's `applied`. The side with
    /// fewer rows is continued by zero.
    pub fn gram(&self, trial: &Self, pairing: Pairing, [tests, trials]: [View; 2]) -> Matrix {
        let count = tests.nrows().min(trials.nrows());
        let all = product(trials.slice(s![..count, ..]).t(), tests.slice(s![..count, ..]));
        let mut gram = Matrix::zeros((trial.rank, pairing.slots(self.states) * self.rank));
        for (a, b) in (0..self.states).flat_map(|a| (0..trial.states).map(move |b| (a, b))) {
            if pairing == Pairing::Full || a == IDENTITY || b == IDENTITY {
                let columns = |slot: usize| slot * self.rank..(slot + 1) * self.rank;
                let block: View = all.slice(s![b * trial.rank..(b + 1) * trial.rank, columns(a)]);
                gram.slice_mut(s![.., columns(pairing.slot(self.states, a, b))]).assign(&block);
            }
        }
        gram
    }
}

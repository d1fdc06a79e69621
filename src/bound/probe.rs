//! A sharper lower bound for correlated diffusion: `‖r‖_V' ≥ ⟨r, y⟩ / ‖y‖_V` with `y = F r`, where
//! the filter `F` is diagonal in sines and a product over the dimensions.
//!
//! The energy of `y` needs grams with `A` between the two sides of a pair. They have a slot for each
//! slot of the pair and each state of `A`.

use std::ops::Add;

use ndarray::s;
use serde::{Deserialize, Serialize};

use super::contraction::{Below, contract};
use super::pairs::{Pair, Residual, ResidualPart};
use super::rounding::{TermSizes, allowance};
use super::sine_leaf::{SineLeaf, map_pairs};
use super::sums::{Sums, channel_sums};
use super::weights::{Channel, Weights, most_sines};
use crate::basis::Basis;
use crate::cluster::Crew;
use crate::linalg::{Matrix, View, owned, product, side_by_side};
use crate::spacetime::gram::{Core, Junction, PARENT, Pairing, Term};
use crate::spacetime::{Fault, IDENTITY, Model, Summand, Team, WHOLE};

/// The filter's rate and its reach, as multiples of the mean rate of the residual's channels.
const RATE: f64 = 0.9;
const REACH: f64 = 0.2;
/// The reach is cut back to about this many sines, on which the derivative is a dense matrix.
const MOST_SINES: f64 = 512.0;
/// About the share of the sine channels' sum that one filter finds.
const YIELD: f64 = 0.8;
/// The filter is tried if it promises to raise the square of the lower bound by this factor.
const WORTHWHILE: f64 = 1.1;
/// Work and memory grow with the cube of the operator's summands at a node, against their square in
/// a channel. Beyond this many, the filter would cost several times as much as all channels.
const MOST_SUMMANDS: usize = 20;

/// The filter `∏ (1 + rate M_ii (kπ)²)⁻²`.
pub struct Probe {
    rate: f64,
    /// A dimension has the sines of a channel with this rate.
    reach: f64,
    /// `∫ sine_row sine'_column`.
    derivative: Matrix,
}

/// `∫ ⟨r, y⟩` with the sizes of its parts, and `∫ ‖y‖²_V`.
#[derive(Default, Serialize, Deserialize)]
pub struct FilteredSums {
    pub work: f64,
    sizes: TermSizes,
    pub energy: f64,
}

impl Add for FilteredSums {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            work: self.work + other.work,
            sizes: self.sizes + other.sizes,
            energy: self.energy + other.energy,
        }
    }
}

impl Probe {
    pub fn new(model: &Model, rate: f64, reach: f64) -> Self {
        let count: usize = most_sines(model, reach);
        let derivative = Matrix::from_shape_fn((count, count), |(row, column)| {
            let (k, l) = ((row + 1) as f64, (column + 1) as f64);
            if (row + column) % 2 == 1 { 4.0 * k * l / (k * k - l * l) } else { 0.0 }
        });
        Self { rate, reach, derivative }
    }

    /// A filter for the frequencies at which the residual lies, unless it would hardly beat the
    /// channels' own lower bound or cost too much.
    pub fn fitted(model: &Model, weights: &Weights, sums: &Sums) -> Option<Self> {
        if model.bases.iter().any(|&basis| basis != Basis::SPACE)
            || model.operator.summands.iter().any(|summands| summands.len() > MOST_SUMMANDS)
        {
            return None;
        }
        let sines: &[Channel] = &weights.channels[..weights.sines];
        let shares =
            || sines.iter().zip(&sums.squares).map(|(c, s)| (c.rate, c.upper * s.max(0.0)));
        let total: f64 = shares().map(|(_, share)| share).sum();
        let known: f64 = sums.weighted(weights, |channel| channel.lower) + sums.start;
        if total == 0.0 || YIELD * model.spectrum.0 * total + sums.start <= WORTHWHILE * known {
            return None;
        }
        let mean: f64 = shares().map(|(rate, share)| rate.ln() * share / total).sum::<f64>().exp();
        let first: f64 = sines[0].rate;
        let least: f64 = first * (most_sines(model, first) as f64 / MOST_SINES).powi(2);
        Some(Self::new(model, RATE * mean, (REACH * mean).max(least).min(first)))
    }

    /// The filter's factor in one dimension, at an eigenvalue there.
    pub fn factor(&self, eigenvalue: f64) -> f64 {
        (1.0 + self.rate * eigenvalue).powi(-2)
    }

    /// Collective: at most `∫ ‖r‖²_V'`.
    pub fn lower_bound(&self, team: &Team, residual: &Residual) -> Result<f64, Fault> {
        let model: &Model = residual.model;
        let FilteredSums { work, sizes, energy } = self.moments(team, residual)?;
        let rounding: f64 = allowance(model, &sizes);
        // F A F ≤ (μ₊ / rate + c) F, because x / (1 + x)² ≤ 1.
        let scale: f64 = model.spectrum.1 / self.rate + model.net_reaction.abs();
        let energy: f64 = (energy.max(0.0) + scale * rounding) / (1.0 - super::misfit(model));
        Ok(if work > rounding && energy > 0.0 { (work - rounding).powi(2) / energy } else { 0.0 })
    }

    /// Collective.
    pub fn moments(&self, team: &Team, residual: &Residual) -> Result<FilteredSums, Fault> {
        residual.sum(team, |crew, part| self.of_part(team, crew, residual, part))
    }

    fn of_part(
        &self,
        team: &Team,
        crew: Crew,
        residual: &Residual,
        part: ResidualPart,
    ) -> Result<FilteredSums, Fault> {
        let (model, pairs) = (residual.model, residual.pairs(part));
        let leaves = |mode: usize| {
            map_pairs(team, model, &pairs, mode, self.reach, |pair, test, trial| {
                let (filtered, states) = self.leaf_grams(pair.pairing, test, trial);
                let used: &[Matrix] = &states[..model.operator.states[model.tree.leaf(mode)]];
                let energy: Matrix =
                    side_by_side(&Vec::from_iter(used.iter().map(|gram| gram.view())));
                (Below::leaf(model, pair, mode, filtered), energy)
            })
        };
        let roots: Vec<(Below, Matrix)> =
            contract(team, crew, model, leaves, |place, nodes, [left, right]| {
                let work = Below::inner(model, &pairs[place], nodes, [&left.0, &right.0]);
                (work, energy_gram(model, &pairs[place], nodes, [&left.1, &right.1]))
            })?;
        let of_pair = |(pair, (work, energy)): (&Pair, (Below, Matrix))| {
            let channel = Channel { rate: self.rate, upper: 1.0, lower: 1.0 };
            let Sums { squares, sizes, .. } = channel_sums(residual, part, pair, 0, channel, &work);
            let sizes = TermSizes { longest: sizes.longest.max(self.derivative.nrows()), ..sizes };
            let width: usize = pair.above.ncols();
            let under = |state: usize| {
                pair.closed(&owned(energy.slice(s![.., state * width..(state + 1) * width])))
            };
            let energy: f64 = under(WHOLE) + model.net_reaction * under(IDENTITY);
            FilteredSums { work: squares[0], sizes, energy }
        };
        Ok(pairs.iter().zip(roots).map(of_pair).fold(FilteredSums::default(), FilteredSums::add))
    }

    /// The gram with `F` in the middle, and those with `F S F` for each state `S` of `A`.
    fn leaf_grams(
        &self,
        pairing: Pairing,
        test: &SineLeaf,
        trial: &SineLeaf,
    ) -> (Matrix, [Matrix; 3]) {
        let count: usize = test.applied.nrows();
        let eigenvalues = Matrix::from_shape_fn((count, 1), |(row, _)| {
            test.diffusion * Basis::SPACE.frequency(row).powi(2)
        });
        let filter: Matrix = eigenvalues.mapv(|eigenvalue| self.factor(eigenvalue));
        let [tests, trials]: [Matrix; 2] = [test, trial].map(|leaf| &leaf.applied * &filter);
        let derivative: View = self.derivative.slice(s![..count, ..count]);
        let first: Matrix = product(derivative, trials.view()) * test.diffusion.sqrt();
        let gram = |tests: &Matrix, trials: &Matrix| {
            test.gram(trial, pairing, [tests.view(), trials.view()])
        };
        let states: [&Matrix; 3] = [&trials, &(&trials * &eigenvalues), &first];
        (gram(&test.applied, &trials), states.map(|rows| gram(&tests, rows)))
    }
}

/// A pair's gram below an inner node with the states of `A` in the middle, from its children's.
fn energy_gram(model: &Model, pair: &Pair, nodes: [usize; 3], children: [&Matrix; 2]) -> Matrix {
    let states: &[usize] = &model.operator.states;
    let slots: [usize; 3] = nodes.map(|node| pair.pairing.slots(states[node]));
    let mut summands: Vec<Summand> = Vec::new();
    for Term { slots: slot, weight } in Junction::new(model, nodes, PARENT).terms(pair.pairing) {
        summands.extend(model.operator.summands[nodes[PARENT]].iter().map(|middle| Summand {
            states: [0, 1, 2].map(|edge| middle.states[edge] * slots[edge] + slot[edge]),
            weight: weight * middle.weight,
        }));
    }
    let counts: [usize; 3] = [0, 1, 2].map(|edge| states[nodes[edge]] * slots[edge]);
    let junction = Junction::with_summands(&summands, nodes, counts, PARENT);
    // The first derivatives in the middle are skew, and the other states symmetric.
    let mirror = |edge: usize, slot: usize| {
        let (middle, of_pair) = (slot / slots[edge], slot % slots[edge]);
        let swapped: usize = pair.pairing.mirror(states[nodes[edge]], of_pair);
        (middle * slots[edge] + swapped, if middle > WHOLE { -1.0 } else { 1.0 })
    };
    let [test, trial]: [Core; 2] = pair.tensors.map(|tensor| junction.core(tensor));
    junction.mirrored_gram(
        Pairing::Data,
        [&test, &trial],
        children,
        pair.is_square().then_some(&mirror),
    )
}

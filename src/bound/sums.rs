//! The squared residual in each channel, and the other sums that the bounds are made of.

use std::ops::Add;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::contraction::{Below, contract};
use super::pairs::{Pair, Residual, ResidualPart};
use super::rounding::{TermSizes, transfer_size};
use super::sine_leaf::{SineLeaf, map_pairs};
use super::weights::{Channel, Weights, most_sines};
use crate::cluster::Crew;
use crate::data::Initial;
use crate::linalg::{Matrix, dot, entries, product};
use crate::spacetime::gram::{LeafCoupling, LeafImage, Pairing, start_values};
use crate::spacetime::{Fault, Group, IDENTITY, Key, Model, Team, WHOLE};
use crate::tensor::union;

/// Where coefficients vary, so many levels below a group's wavelets get their exact weights.
const EXPLICIT_LEVELS: u32 = 1;

/// One part's share of the sums behind the bounds.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sums {
    /// `∫ ⟨r, E r⟩` for each channel `E`; zero beyond the list's end.
    pub squares: Vec<f64>,
    /// `‖h - w(0)‖²`.
    pub start: f64,
    /// `‖h‖²`, and at most `∫ ‖g‖²_V'`.
    pub initial_norm: f64,
    pub source_norm: f64,
    /// `∫ ⟨g, w⟩` and `∫ ‖w‖²_V`.
    pub work: f64,
    pub energy: f64,
    pub squared_data_error: f64,
    pub sizes: TermSizes,
}

impl Add for Sums {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let mut squares: Vec<f64> = self.squares;
        squares.resize(squares.len().max(other.squares.len()), 0.0);
        squares.iter_mut().zip(other.squares).for_each(|(sum, square)| *sum += square);
        Self {
            squares,
            start: self.start + other.start,
            initial_norm: self.initial_norm + other.initial_norm,
            source_norm: self.source_norm + other.source_norm,
            work: self.work + other.work,
            energy: self.energy + other.energy,
            squared_data_error: self.squared_data_error + other.squared_data_error,
            sizes: self.sizes + other.sizes,
        }
    }
}

impl Sums {
    /// `∫ ⟨r, W r⟩`, where `W` is the sum of the channels, each times its `weight`.
    pub fn weighted(&self, weights: &Weights, weight: fn(&Channel) -> f64) -> f64 {
        let terms = weights.channels.iter().zip(&self.squares);
        terms.map(|(channel, square)| weight(channel) * square).sum()
    }

    pub fn of_initial_value(initial: &Initial) -> Self {
        let square: f64 = initial.tensor.inner(&initial.tensor)[[0, 0]];
        Self {
            start: square,
            initial_norm: square,
            squared_data_error: initial.error * initial.error,
            sizes: TermSizes { start: square.max(0.0).sqrt(), ..TermSizes::default() },
            ..Self::default()
        }
    }

    pub fn of_part(
        team: &Team,
        crew: Crew,
        residual: &Residual,
        weights: &Weights,
        part: ResidualPart,
    ) -> Result<Self, Fault> {
        let (model, pairs) = (residual.model, residual.pairs(part));
        let (sines, wavelets) = weights.channels.split_at(weights.sines);
        let damped = |pair: &Pair, test: &SineLeaf, trial: &SineLeaf| {
            let gram = |channel: &Channel| {
                let rows: Matrix = trial.damped(channel.rate);
                test.gram(trial, pair.pairing, [test.applied.view(), rows.view()])
            };
            sines.iter().map(gram).collect::<Vec<Matrix>>()
        };
        let mut rest: Sums = match part {
            ResidualPart::Source(window) => {
                Sums { squared_data_error: window.error * window.error, ..Sums::default() }
            }
            ResidualPart::Group(key) => {
                let mut sums: Sums = start_sums(team, crew, residual, key)?;
                sums.sizes.transfer = transfer_size(model, &residual.field.groups[&key].tensor);
                sums
            }
        };
        if let Some(last) = sines.last() {
            rest.sizes.longest = most_sines(model, last.rate);
        }
        let leaves = |mode: usize| {
            let sine_grams: Vec<Vec<Matrix>> = match sines.last() {
                Some(last) => map_pairs(team, model, &pairs, mode, last.rate, damped)?,
                None => vec![Vec::new(); pairs.len()],
            };
            let of_pair = |(pair, mut grams): (&Pair, Vec<Matrix>)| {
                let leaf = WaveletLeaf::new(model, pair, mode, &pairs);
                grams.par_extend(
                    wavelets
                        .par_iter()
                        .map(|channel| leaf.gram(channel.rate, weights.upper, weights.reach)),
                );
                Vec::from_iter(grams.into_iter().map(|gram| Below::leaf(model, pair, mode, gram)))
            };
            Ok(pairs.par_iter().zip(sine_grams).flat_map_iter(of_pair).collect())
        };
        // All channels of the first pair, then those of the second, and so on.
        let count: usize = weights.channels.len();
        let roots: Vec<Below> = contract(team, crew, model, leaves, |place, nodes, children| {
            Below::inner(model, &pairs[place / count], nodes, children)
        })?;
        let sums = roots.iter().enumerate().map(|(place, root)| {
            let (pair, k) = (&pairs[place / count], place % count);
            channel_sums(residual, part, pair, k, weights.channels[k], root)
        });
        Ok(sums.fold(rest, Sums::add))
    }
}

/// What one pair gives in channel `k`, from what it has below the root.
pub fn channel_sums(
    residual: &Residual,
    part: ResidualPart,
    pair: &Pair,
    k: usize,
    channel: Channel,
    Below { gram: root, sizes }: &Below,
) -> Sums {
    let model: &Model = residual.model;
    let (square, states) = (pair.closed(root), model.operator.states[model.tree.root()]);
    let mut sums = Sums { squares: vec![0.0; k + 1], ..Sums::default() };
    sums.squares[k] = square;
    let sizes = || sizes.as_ref().expect("a part is paired with itself");
    match (part, pair.pairing) {
        (ResidualPart::Source(_), _) => {
            let size: f64 = sizes().row(IDENTITY).dot(&pair.above.diag());
            sums.sizes.source = channel.upper * size.max(square);
            sums.source_norm = channel.lower * square;
        }
        (ResidualPart::Group(key), Pairing::Full) => {
            let (group, basis) = (&residual.field.groups[&key], residual.field.grouping.basis());
            sums.sizes = TermSizes::of_group(model, basis, group, sizes(), channel.upper);
            if channel.rate == 0.0 {
                let with = |state: usize, below: usize| {
                    let above: usize = Pairing::Full.slot(states, state, WHOLE);
                    crossed(&pair.above, above, root, below, states * states)
                };
                let spatial: f64 = (WHOLE..states).map(|state| with(state, state)).sum();
                sums.energy = spatial + model.net_reaction * with(WHOLE, IDENTITY);
            }
        }
        (_, Pairing::Data) if channel.rate == 0.0 => {
            sums.work = -0.5 * crossed(&pair.above, WHOLE, root, IDENTITY, states);
        }
        _ => {}
    }
    sums
}

/// A group's share of `‖h - w(0)‖²`.
fn start_sums(team: &Team, crew: Crew, residual: &Residual, key: Key) -> Result<Sums, Fault> {
    let (model, pairs) = (residual.model, residual.start_pairs(key));
    if pairs.is_empty() {
        return Ok(Sums::default());
    }
    let leaves = |mode: usize| {
        let gram =
            |pair: &Pair| WaveletLeaf::new(model, pair, mode, &[]).gram(0.0, true, f64::INFINITY);
        Ok(pairs.iter().map(|pair| Below { gram: gram(pair), sizes: None }).collect())
    };
    let roots: Vec<Below> = contract(team, crew, model, leaves, |place, nodes, children| {
        Below::inner(model, &pairs[place], nodes, children)
    })?;
    let values: Vec<f64> =
        pairs.iter().zip(&roots).map(|(pair, root)| pair.closed(&root.gram)).collect();
    let Group { times, tensor } = &residual.field.groups[&key];
    let at_start: Matrix = start_values(residual.field.grouping.basis(), times);
    let top: Matrix = product(at_start.t(), tensor.top.view());
    let size: f64 = dot(entries(&top), entries(&top)).max(values[0]).sqrt();
    Ok(Sums {
        start: values.iter().sum(),
        sizes: TermSizes { start: size, ..TermSizes::default() },
        ..Sums::default()
    })
}

/// A pair in one dimension, in the wavelet basis.
enum WaveletLeaf {
    /// With the operator on both sides, infinitely many coefficients enter.
    Image(LeafImage, Matrix),
    Coupling(LeafCoupling),
}

impl WaveletLeaf {
    /// `others` are all pairs of the test tensor.
    fn new(model: &Model, pair: &Pair, mode: usize, others: &[Pair]) -> Self {
        let test = pair.tensors[0];
        let (node, labels) = (model.tree.leaf(mode), &test.labels[mode]);
        if pair.pairing == Pairing::Full {
            let partners = others.iter().filter(|_| model.operator.varying.is_some());
            let partners: Vec<u64> =
                partners.fold(Vec::new(), |all, other| union(&all, &other.tensors[1].labels[mode]));
            let image = LeafImage::new(model, mode, labels, &partners, EXPLICIT_LEVELS);
            let applied: Matrix = image.applied(test.frames[node].view());
            return Self::Image(image, applied);
        }
        Self::Coupling(LeafCoupling::new(model, mode, pair.pairing, pair.tensors))
    }

    fn gram(&self, rate: f64, upper: bool, reach: f64) -> Matrix {
        match self {
            Self::Image(image, applied) => {
                image.gram(applied, &image.weights(rate, upper, reach), 0..applied.nrows())
            }
            Self::Coupling(coupling) => coupling.gram(rate),
        }
    }
}

/// One slot of the gram above the root's edge against one slot of that below.
fn crossed(
    above: &Matrix,
    upper_slot: usize,
    below: &Matrix,
    lower_slot: usize,
    slots: usize,
) -> f64 {
    let rank: usize = above.ncols() / slots;
    let rows = entries(above).chunks(slots * rank).zip(entries(below).chunks(slots * rank));
    rows.map(|(above, below)| {
        dot(&above[upper_slot * rank..][..rank], &below[lower_slot * rank..][..rank])
    })
    .sum()
}

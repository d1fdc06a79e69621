//! The inner products that the squared residual is the sum of.

use std::ops::Add;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::rounding::{Sizes, root_sizes};
use crate::basis::{Basis, Channels, Index};
use crate::linalg::{Matrix, dot, entries, product};
use crate::spacetime::gram::{
    LeafCoupling, LeafImage, Pairing, Partner, TimeCoupling, gram_of_load, start_values, upward,
};
use crate::spacetime::{
    Data, Fault, Field, Group, Halo, IDENTITY, Initial, Key, Model, Team, WHOLE, Window,
};
use crate::tensor::{Tensor, align, united_labels};

/// One group's or one datum's share of the sums behind the bounds.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Terms {
    /// The squared residual under the upper and the lower weights.
    pub upper: f64,
    pub lower: f64,
    /// `‖h‖²`, and at most `∫ ‖g‖²_V'`.
    pub initial_norm: f64,
    pub source_norm: f64,
    /// `∫ ⟨g, w⟩` and `∫ ‖w‖²_V`.
    pub work: f64,
    pub energy: f64,
    pub squared_data_error: f64,
    pub sizes: Sizes,
}

impl Add for Terms {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            upper: self.upper + other.upper,
            lower: self.lower + other.lower,
            initial_norm: self.initial_norm + other.initial_norm,
            source_norm: self.source_norm + other.source_norm,
            work: self.work + other.work,
            energy: self.energy + other.energy,
            squared_data_error: self.squared_data_error + other.squared_data_error,
            sizes: self.sizes + other.sizes,
        }
    }
}

/// A rate with its weights in the upper and the lower bound.
#[derive(Clone, Copy)]
struct Channel {
    rate: f64,
    upper: f64,
    lower: f64,
}

/// The L2 norm as a channel.
const UNWEIGHTED: [Channel; 1] = [Channel { rate: 0.0, upper: 1.0, lower: 1.0 }];

/// The two norms that enclose the dual norm.
pub struct Norms<'a> {
    team: &'a Team,
    model: &'a Model,
    channels: Vec<Channel>,
}

impl<'a> Norms<'a> {
    pub fn new(team: &'a Team, model: &'a Model, channels: Channels) -> Self {
        let weights = channels
            .above(model.upper_weight())
            .into_iter()
            .zip(channels.below(model.lower_weight()));
        let channels = channels.rates.iter().zip(weights).map(|(&rate, (upper, lower))| Channel {
            rate,
            upper,
            lower,
        });
        Self { team, model, channels: channels.collect() }
    }

    pub fn initial_value(&self, initial: &Initial) -> Terms {
        let square: f64 = initial.tensor.inner(&initial.tensor)[[0, 0]];
        Terms {
            upper: square,
            lower: square,
            initial_norm: square,
            squared_data_error: initial.error * initial.error,
            sizes: Sizes { start: square.max(0.0).sqrt(), ..Sizes::default() },
            ..Terms::default()
        }
    }

    pub fn source(&self, window: &Window) -> Terms {
        let tensor: &Tensor = &window.tensor;
        let top: Matrix = product(window.time.coefficients.view(), tensor.top.view());
        let above: Matrix = product(top.t(), top.view());
        let leaves: Vec<LeafCoupling> = self.couplings(Pairing::Plain, tensor, tensor);
        let mut terms =
            Terms { squared_data_error: window.error * window.error, ..Terms::default() };
        for channel in &self.channels {
            let grams: Vec<Matrix> =
                self.grams(Pairing::Plain, [tensor, tensor], &leaves, channel.rate);
            let square: f64 = closed(&above, &grams);
            let sizes: Matrix = root_sizes(self.model, Pairing::Plain, tensor, &grams);
            terms.upper += channel.upper * square;
            terms.lower += channel.lower * square;
            terms.sizes.source +=
                channel.upper * sizes.row(IDENTITY).dot(&above.diag()).max(square);
        }
        Terms { source_norm: terms.lower, ..terms }
    }

    /// A group with itself, with the data, and with its neighbours of higher key.
    pub fn group(&self, data: &Data, field: &Field, halo: &Halo, key: Key) -> Result<Terms, Fault> {
        let (group, basis) = (&field.groups[&key], field.grouping.basis());
        let mut partners: Vec<Partner> = Partner::groups(halo, field, key, |other| other > key);
        partners.extend(Partner::data(data, field, key));
        let neighbours = halo.neighbours(field, key).map(|(_, other)| &other.tensor);
        let sources = partners.iter().filter(|partner| matches!(partner, Partner::Source(_)));
        let tensors =
            neighbours.chain(sources.map(|source| source.tensor())).chain([&group.tensor]);
        let labels: Vec<Vec<Index>> = united_labels(&tensors.collect::<Vec<&Tensor>>());
        let (own, others): (Result<Terms, Fault>, Result<Vec<Terms>, Fault>) = rayon::join(
            || self.residual_square(basis, group, &labels),
            || {
                partners
                    .par_iter()
                    .map(|&partner| self.paired(basis, group, partner, -2.0 * partner.sign()))
                    .collect()
            },
        );
        let mut terms: Terms = others?.into_iter().fold(own?, Terms::add);
        if field.grouping.support(key).start == 0 {
            let mut start: Terms = self.paired(basis, group, Partner::Start(group), 1.0)?;
            let value: Matrix =
                product(start_values(basis, &group.times).t(), group.tensor.top.view());
            start.sizes.start = dot(entries(&value), entries(&value)).max(start.upper).sqrt();
            terms = terms + start;
        }
        Ok(terms)
    }

    /// `factor` times the inner product of a group's residual or start with a partner.
    fn paired(
        &self,
        basis: Basis,
        group: &Group,
        partner: Partner,
        factor: f64,
    ) -> Result<Terms, Fault> {
        let (test, trial, pairing) = (&group.tensor, partner.tensor(), partner.pairing());
        let trial_rank: usize = trial.top.ncols();
        let above: Matrix =
            gram_of_load(&partner.load(self.model, basis, &group.times), &test.top, trial_rank);
        let leaves: Vec<LeafCoupling> = self.couplings(pairing, test, trial);
        self.sum_over(if partner.is_weighted() { &self.channels } else { &UNWEIGHTED }, |channel| {
            let grams: Vec<Matrix> = self.grams(pairing, [test, trial], &leaves, channel.rate);
            let value: f64 = factor * closed(&above, &grams);
            let mut terms = Terms {
                upper: channel.upper * value,
                lower: channel.lower * value,
                ..Terms::default()
            };
            if pairing == Pairing::Data && channel.rate == 0.0 {
                terms.work = crossed(&above, WHOLE, &grams[grams.len() - 1], IDENTITY, 2);
            }
            terms
        })
    }

    /// The squared norm of the operator applied to one group.
    ///
    /// Only here do infinitely many coefficients enter. The upper bound takes their chains at the
    /// largest weight that any of them has, and the lower bound leaves them out. Both would
    /// be loose where a partner cancels a chain, so `labels` holds the partners' indices too.
    fn residual_square(
        &self,
        basis: Basis,
        group: &Group,
        labels: &[Vec<Index>],
    ) -> Result<Terms, Fault> {
        let (model, tensor) = (self.model, &group.tensor);
        let time = TimeCoupling::new(model, basis, &group.times, &group.times);
        let above: Matrix = gram_of_load(
            &time.load(tensor.top.view(), Pairing::Full),
            &tensor.top,
            tensor.top.ncols(),
        );
        let leaves: Vec<(LeafImage, Matrix)> = (0..model.tree.order())
            .into_par_iter()
            .map(|mode| {
                let (own, frame) = (&tensor.labels[mode], &tensor.frames[model.tree.leaf(mode)]);
                let image = LeafImage::new(model, mode, &labels[mode]);
                let applied: Matrix = image.applied(align(frame.view(), own, &labels[mode]).view());
                (image, applied)
            })
            .collect();
        self.sum_over(&self.channels, |channel| {
            let parts = leaves.iter().map(|(image, applied)| {
                let weights: Vec<f64> = image.weights(channel.rate);
                image.explicit_and_tail_rows().map(|rows| image.gram(applied, &weights, rows))
            });
            let parts: Vec<[Matrix; 2]> = parts.collect();
            let grams: Vec<Matrix> = upward(model, Pairing::Full, [tensor, tensor], |mode| {
                &parts[mode][0] + &parts[mode][1]
            });
            let mut terms =
                Terms { upper: channel.upper * closed(&above, &grams), ..Terms::default() };
            terms.sizes = Sizes::of_group(
                model,
                basis,
                group,
                &root_sizes(model, Pairing::Full, tensor, &grams),
                channel.upper,
            );
            if channel.rate == 0.0 {
                let with = |slot: usize| {
                    crossed(
                        &above,
                        Pairing::Full.slot(2, WHOLE, WHOLE),
                        &grams[grams.len() - 1],
                        slot,
                        4,
                    )
                };
                terms.energy = with(WHOLE) + model.net_reaction() * with(IDENTITY);
            } else if parts.iter().all(|[_, tail]| tail.iter().all(|entry| *entry == 0.0)) {
                terms.lower = channel.lower * closed(&above, &grams);
            } else {
                let grams: Vec<Matrix> =
                    upward(model, Pairing::Full, [tensor, tensor], |mode| parts[mode][0].clone());
                terms.lower = channel.lower * closed(&above, &grams);
            }
            terms
        })
    }

    fn sum_over(
        &self,
        channels: &[Channel],
        terms: impl Fn(&Channel) -> Terms + Sync,
    ) -> Result<Terms, Fault> {
        let all = channels.par_iter().map(|channel| self.team.proceed().map(|()| terms(channel)));
        Ok(all
            .collect::<Result<Vec<Terms>, Fault>>()?
            .into_iter()
            .fold(Terms::default(), Terms::add))
    }

    fn couplings<'t>(
        &self,
        pairing: Pairing,
        test: &'t Tensor,
        trial: &'t Tensor,
    ) -> Vec<LeafCoupling<'t>> {
        let coupling = |(mode, labels): (usize, &'t Vec<u64>)| {
            LeafCoupling::new(self.model, mode, pairing, labels, trial)
        };
        test.labels.iter().enumerate().map(coupling).collect()
    }

    fn grams(
        &self,
        pairing: Pairing,
        [test, trial]: [&Tensor; 2],
        leaves: &[LeafCoupling],
        rate: f64,
    ) -> Vec<Matrix> {
        upward(self.model, pairing, [test, trial], |mode| {
            let node: usize = self.model.tree.leaf(mode);
            gram_of_load(&leaves[mode].load(rate), &test.frames[node], trial.rank(node))
        })
    }
}

/// The inner product whose grams above and below the root's edge are given.
fn closed(above: &Matrix, below: &[Matrix]) -> f64 {
    dot(entries(above), entries(&below[below.len() - 1]))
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

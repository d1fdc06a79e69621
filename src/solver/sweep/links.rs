//! The summands of the squared residual that one group takes part in.

use std::ops::Range;

use super::norm::NormRules;
use crate::basis::{Basis, Channels, NEGLIGIBLE_EXPONENT, Reciprocal};
use crate::spacetime::Model;
use crate::spacetime::gram::{Pairing, Partner, Precision};
use crate::tensor::Tensor;

/// The group paired with itself or with a partner, in one channel.
#[derive(Clone, Copy)]
pub struct ChannelLink {
    /// The partner's place in [`Links::partners`].
    pub partner: Option<usize>,
    pub pairing: Pairing,
    pub rate: f64,
    pub weight: f64,
}

/// All links of a group. Its own make the local systems' matrices, the others their right sides.
pub struct Links<'a> {
    pub model: &'a Model,
    pub norm: &'static NormRules,
    pub partners: Vec<Partner<'a>>,
    /// The group's own links come first, and among them the start comes last.
    pub all: Vec<ChannelLink>,
    /// The number of the links of the group with itself.
    pub self_links: usize,
    /// The number of links with a partner that is weighted.
    pub channels: usize,
    /// What the grams and residuals at inner nodes need.
    pub precision: Precision,
    /// In one dimension, and in L2, the weight needs no splitting, and is the only channel.
    whole_weight: Option<Reciprocal>,
    /// See [`Channels::reach`].
    reach: f64,
}

impl<'a> Links<'a> {
    pub fn new(
        model: &'a Model,
        channels: &Channels,
        partners: Vec<Partner<'a>>,
        at_start: bool,
        precision: Precision,
    ) -> Self {
        let norm = NormRules::of(model);
        let at_the_start = [(0.0, norm.start_weight)];
        let whole_weight: Option<Reciprocal> =
            (!norm.has_channels || model.tree.order() == 1).then(|| model.upper_weight());
        let weighted: Vec<(f64, f64)> = match whole_weight {
            Some(_) => vec![(0.0, 1.0)],
            None => {
                channels.rates.iter().copied().zip(channels.above(model.upper_weight())).collect()
            }
        };
        let links = |partner: Option<usize>, pairing: Pairing, sign: f64| {
            let channels: &[(f64, f64)] =
                if pairing == Pairing::Identity { &at_the_start } else { &weighted };
            channels.iter().map(move |&(rate, weight)| ChannelLink {
                partner,
                pairing,
                rate,
                weight: sign * weight,
            })
        };
        let mut all: Vec<ChannelLink> = links(None, Pairing::Full, 1.0).collect();
        all.extend(links(None, Pairing::Identity, 1.0).filter(|_| at_start));
        let self_links = all.len();
        for (place, partner) in partners.iter().enumerate() {
            all.extend(links(Some(place), partner.pairing(), partner.sign()));
        }
        Self {
            model,
            norm,
            partners,
            all,
            self_links,
            channels: weighted.len(),
            precision,
            whole_weight,
            reach: channels.reach(),
        }
    }

    /// The factor that a wavelet of this stiffness brings to a channel's weight.
    pub fn leaf_weight(&self, channel: usize, basis: Basis, stiffness: f64) -> f64 {
        match (self.whole_weight, self.all[channel].rate * stiffness) {
            (Some(Reciprocal { slope, offset }), _) => 1.0 / (slope * stiffness + offset),
            // The coefficients of a point mass grow without end.
            (None, 0.0) if basis.has_free_end() => (self.reach / stiffness).min(1.0),
            (None, exponent) if exponent < NEGLIGIBLE_EXPONENT => (-exponent).exp(),
            _ => 0.0,
        }
    }

    /// The places of the links with a partner.
    pub fn of_partner(&self, partner: usize) -> Range<usize> {
        let end = |partner: usize| self.all.partition_point(|link| link.partner < Some(partner));
        end(partner)..end(partner + 1)
    }

    /// For each datum its link of rate 0, that link's place, and the datum's tensor.
    pub fn data(&self) -> impl Iterator<Item = (usize, &ChannelLink, &'a Tensor)> {
        self.all.iter().enumerate().filter_map(|(place, link)| {
            let partner: Partner = self.partners[link.partner?];
            (partner.is_datum() && link.rate == 0.0).then(|| (place, link, partner.tensor()))
        })
    }
}

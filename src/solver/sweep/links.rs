//! The summands of the squared residual that one group takes part in.

use crate::basis::Channels;
use crate::spacetime::Model;
use crate::spacetime::gram::{Pairing, Partner};
use crate::tensor::Tensor;

/// The group paired with itself or with a partner, in one channel.
#[derive(Clone, Copy)]
pub struct Link {
    /// The partner's place in [`Links::partners`].
    pub partner: Option<usize>,
    pub pairing: Pairing,
    pub rate: f64,
    pub weight: f64,
}

/// All links of a group. Its own make the local systems' matrices, the others their right sides.
pub struct Links<'a> {
    pub partners: Vec<Partner<'a>>,
    /// The group's own links come first, and among them the start comes last.
    pub all: Vec<Link>,
    pub own: usize,
}

impl<'a> Links<'a> {
    pub fn new(
        model: &Model,
        channels: &Channels,
        partners: Vec<Partner<'a>>,
        at_start: bool,
    ) -> Self {
        let weighted: Vec<(f64, f64)> =
            channels.rates.iter().copied().zip(channels.above(model.upper_weight())).collect();
        let links = |partner: Option<usize>, pairing: Pairing, sign: f64| {
            let channels: &[(f64, f64)] =
                if pairing == Pairing::Plain { &[(0.0, 1.0)] } else { &weighted };
            channels.iter().map(move |&(rate, weight)| Link {
                partner,
                pairing,
                rate,
                weight: sign * weight,
            })
        };
        let mut all: Vec<Link> = links(None, Pairing::Full, 1.0).collect();
        all.extend(links(None, Pairing::Plain, 1.0).filter(|_| at_start));
        let own: usize = all.len();
        for (place, partner) in partners.iter().enumerate() {
            all.extend(links(Some(place), partner.pairing(), partner.sign()));
        }
        Self { partners, all, own }
    }

    /// For each datum its link of rate 0, that link's place, and the datum's tensor.
    pub fn data(&self) -> impl Iterator<Item = (usize, &Link, &'a Tensor)> {
        self.all.iter().enumerate().filter_map(|(place, link)| {
            let partner: Partner = self.partners[link.partner?];
            (partner.is_datum() && link.rate == 0.0).then(|| (place, link, partner.tensor()))
        })
    }
}

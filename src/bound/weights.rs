//! The channels, and the weights with which they enclose the dual norm.
//!
//! With `λ` an eigenvalue of the diffusion's diagonal part, `1/λ` is split at a *cutoff* `κ`. Sine
//! channels take `1/λ - 1/(λ + κ)`, which needs no Riesz constant. Wavelet channels take the rest.

use crate::basis::{Basis, Channels, Reciprocal};
use crate::spacetime::{Model, Norm};

/// The logarithm of the ratio of two channels' rates: the weights are then within 7 %.
const STEP: f64 = 2.0;
/// The first sine channel's rate times the least eigenvalue.
const FIRST_EXPONENT: f64 = 0.8;
/// The last sine channel's rate times the cutoff.
const LAST_EXPONENT: f64 = 0.3;
/// A sine channel leaves out the sines whose exponent in their own dimension exceeds this.
const SINE_EXPONENT: f64 = 8.0;
/// The wavelet channels take this share more than `1/(λ + κ)` in the upper bound, and less in the
/// lower, so that the sine channels may fall to zero.
const OVERLAP: f64 = 0.07;
/// The sine channels' sums are checked on intervals whose ends have this ratio.
const CHECK_RATIO: f64 = 1.004;
/// The share of the weights that pays for their own rounding, and for that of the sine transforms.
const MARGIN: f64 = 1e-4;

/// The cutoff aims at the first multiple of the finest wavelet's stiffness, and the wavelet channels
/// are tight up to the second.
const SINE_REACH: f64 = 2.0;
const WAVELET_REACH: f64 = 8.0;
/// A residual has little weight where it is finest in more dimensions at once than this.
const FINE_AT_ONCE: f64 = 4.0;
/// The most sines in a dimension grow with the rank, so that they cost less than the inner nodes do.
const SINES_PER_RANK: usize = 48;
const SINES: (usize, usize) = (768, 2048);

/// A rate with its weights in the upper and the lower bound.
#[derive(Clone, Copy)]
pub struct Channel {
    pub rate: f64,
    pub upper: f64,
    pub lower: f64,
}

/// The sine channels and then the wavelet channels, each by falling rate. The last has rate 0.
pub struct Weights {
    pub channels: Vec<Channel>,
    pub sines: usize,
    /// Whether the sums serve the upper bound. Where coefficients vary, they serve only one.
    pub upper: bool,
    /// Beyond this stiffness, the rate 0 weighs the chain of a point mass less and less.
    pub reach: f64,
}

/// The sines that a channel holds in a dimension with this diffusion.
pub fn sine_count(basis: Basis, rate: f64, diffusion: f64) -> usize {
    basis.wave_count((SINE_EXPONENT / (rate * diffusion)).sqrt())
}

/// The most sines that a channel holds in any dimension.
pub fn most_sines(model: &Model, rate: f64) -> usize {
    let counts = model.bases.iter().zip(&model.diffusion);
    counts.map(|(&basis, &diffusion)| sine_count(basis, rate, diffusion)).max().unwrap_or(0)
}

/// The rates of the sine channels, until their cutoff reaches `wanted` or they need too many sines.
fn sine_rates(model: &Model, wanted: f64, most: usize) -> Vec<f64> {
    let mut rate = FIRST_EXPONENT / (model.least_diffusion() + model.reaction / model.spectrum.1);
    let mut rates: Vec<f64> = Vec::new();
    while cutoff(&rates) < wanted && most_sines(model, rate) <= most {
        rates.push(rate);
        rate *= (-STEP).exp();
    }
    rates
}

fn cutoff(rates: &[f64]) -> f64 {
    rates.last().map_or(0.0, |rate| LAST_EXPONENT / rate)
}

impl Weights {
    /// Weights that are tight for functions whose wavelets have stiffnesses of at most `finest` in
    /// one dimension, and `total` in all together. `rank` is the largest of their ranks.
    pub fn new(model: &Model, [finest, total]: [f64; 2], rank: f64) -> Self {
        if model.norm != Norm::Energy {
            let channels: Vec<Channel> = vec![Channel {
                rate: 0.0,
                upper: (1.0 + MARGIN) * model.wall_factor(),
                lower: 0.0,
            }];
            return Self { channels, sines: 0, upper: true, reach: f64::INFINITY };
        }
        // Sines have closed forms only under constant coefficients.
        let most: usize = match model.operator.varying {
            Some(_) => 0,
            None => (SINES_PER_RANK * rank as usize).clamp(SINES.0, SINES.1),
        };
        let rates: Vec<f64> =
            sine_rates(model, SINE_REACH * finest + model.least_diffusion(), most);
        let (cutoff, (low, high)) = (cutoff(&rates), model.spectrum);
        let overlap: f64 = if rates.is_empty() { 0.0 } else { OVERLAP };
        let above: Vec<f64> =
            sine_weights(&rates, model.least_diffusion(), model.reaction / low, overlap);
        let below: Vec<f64> =
            sine_weights(&rates, model.least_diffusion(), model.most_reaction / high, -overlap);
        let sines = (0..rates.len()).map(|k| (rates[k], above[k] / low, below[k] / high));
        // (1 ± overlap) / (μ (λ + κ) + c), with λ enclosed by the Riesz constants.
        let rest = |spectrum: f64, riesz: f64, reaction: f64, share: f64| Reciprocal {
            slope: spectrum * riesz / share,
            offset: (spectrum * cutoff + reaction) / share,
        };
        // The first rate suits the upper bound, and the lower one too where the reaction sets it.
        let channels = Channels::new(
            model.least_stiffness(),
            total.min(FINE_AT_ONCE * finest)
                + WAVELET_REACH * finest
                + model.reaction / (low * model.riesz.0),
            cutoff / model.riesz.0 + model.reaction / (high * model.riesz.1),
            STEP,
        );
        let above: Vec<f64> =
            channels.above(rest(low, model.riesz.0, model.reaction, 1.0 + overlap));
        let below: Vec<f64> =
            channels.below(rest(high, model.riesz.1, model.most_reaction, 1.0 - overlap));
        let wavelets = (0..above.len()).map(|k| (channels.rates[k], above[k], below[k]));
        let channel = |(rate, upper, lower): (f64, f64, f64)| Channel {
            rate,
            upper: upper * (1.0 + MARGIN),
            lower: lower * (1.0 - MARGIN),
        };
        Self {
            channels: sines.chain(wavelets).map(channel).collect(),
            sines: rates.len(),
            upper: true,
            reach: channels.reach().max(finest),
        }
    }
}

/// Weights with `Σ ω_k exp(-y_k λ)` at least `1/z - (1 + overlap)/(z + κ)` for all `λ ≥ least`, where
/// `z = λ + shift`; or at most that, if the overlap is negative.
///
/// They are the trapezoid rule for `∫ exp(-yz) (1 - exp(-yκ)) dy`, scaled until they pass a check.
/// Both sides fall while they are positive, so the ends of an interval decide for all of it.
fn sine_weights(rates: &[f64], least: f64, shift: f64, overlap: f64) -> Vec<f64> {
    let cutoff = cutoff(rates);
    let rule: Vec<f64> = rates.iter().map(|y| -STEP * y * (-y * cutoff).exp_m1()).collect();
    let sum = |z: f64, most_exponent: f64| {
        let terms = rates.iter().zip(&rule).filter(|(y, _)| *y * z < most_exponent);
        terms.map(|(y, weight)| weight * (-y * z).exp()).sum::<f64>()
    };
    let wanted = |z: f64| (cutoff - overlap * z) / (z * (z + cutoff));
    // Beyond `κ / overlap` the upper sum has nothing to cover. The lower one times z falls there,
    // and what it must stay under, times z, stays above |overlap|.
    let points = std::iter::successors(Some(least + shift), |z| Some(z * CHECK_RATIO));
    let starts = points.take_while(|z| z * OVERLAP < cutoff);
    let scale: f64 = if overlap > 0.0 {
        starts.map(|z| wanted(z) / sum(z * CHECK_RATIO, SINE_EXPONENT)).fold(0.0, f64::max)
    } else {
        let end: f64 = (cutoff / OVERLAP).max(least + shift);
        let beyond = OVERLAP / (end * sum(end, f64::INFINITY));
        starts
            .map(|z| wanted(z * CHECK_RATIO) / sum(z, f64::INFINITY))
            .fold(beyond.min(1.0), f64::min)
    };
    rates.iter().zip(rule).map(|(y, weight)| scale * weight * (-y * shift).exp()).collect()
}

//! The normal density with its derivatives, and bounds of them off the real line.

use std::f64::consts::FRAC_1_SQRT_2;

use super::rounding::{MARGIN, TINY};
use crate::number::Interval;
use crate::quantity::mean::start::Spread;

/// `1/√(2π)`.
pub const NORMAL_PEAK: f64 = 0.398_942_280_401_432_7;

/// The normal density, times a Hermite polynomial for a derivative in its centre, or else
/// convolved with a spread start.
#[derive(Clone, Copy)]
pub struct NormalDensity<'a> {
    pub deviation: f64,
    pub order: usize,
    /// At least the rounding error of a centre or a position.
    pub noise: f64,
    pub spread: Option<&'a Spread>,
}

pub fn standard_normal(x: f64) -> f64 {
    NORMAL_PEAK * (-0.5 * x * x).exp()
}

/// The factor that a derivative in its centre puts before the standard normal density.
pub fn hermite(order: usize, x: f64) -> f64 {
    [1.0, x, x * x - 1.0][order]
}

impl NormalDensity<'_> {
    /// At least the size of the Hermite polynomial on a disc.
    pub fn hermite_bound(self, radius: f64) -> f64 {
        [1.0, radius + 1.0, radius * radius + 1.0][self.order]
    }

    /// Holds the distances from a centre, in deviations.
    pub fn distances(self, on: Interval, centre: f64) -> Interval {
        let on: Interval = self.spread.map_or(on, |spread| on - spread.support);
        let (low, high) = (on.low - centre - self.noise, on.high - centre + self.noise);
        Interval { low: low / self.deviation, high: high / self.deviation }
    }

    /// At least the size at a height above an interval.
    pub fn peak(self, on: Interval, height: f64, centre: f64) -> f64 {
        let (distances, height) = (self.distances(on, centre), height / self.deviation);
        let size: f64 = (0.5 * (height * height - distances.least().powi(2))).exp() + TINY;
        let peak: f64 =
            NORMAL_PEAK / self.deviation * size * self.hermite_bound(distances.most() + height);
        let plateau =
            |spread: &Spread| spread.sup_norm * (0.5 * height * height).exp() * chance(distances);
        MARGIN * self.spread.map_or(peak, |spread| peak.min(plateau(spread)))
    }

    /// The integral up to a position, and at least its error.
    pub fn primitive(self, position: f64, centre: f64) -> [f64; 2] {
        let distance: f64 = (position - centre) / self.deviation;
        let value: f64 = match self.order {
            0 => 0.5 * libm::erfc(-distance * FRAC_1_SQRT_2),
            order => -standard_normal(distance) * hermite(order - 1, distance),
        };
        [value, 8.0 * f64::EPSILON + self.noise / self.deviation]
    }
}

/// At least the chance that a standard normal variable lies in an interval.
pub fn chance(on: Interval) -> f64 {
    let on: Interval = if on.high < 0.0 { -on } else { on };
    let [more, less] = [on.low, on.high].map(|end| 0.5 * libm::erfc(end * FRAC_1_SQRT_2));
    more - less + 1e-12 * more + TINY
}

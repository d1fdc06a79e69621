//! The density of the lag at which a path is absorbed by one wall, as a formula in `t`.
//!
//! It is `-M ∂K/∂n` on that wall, for the kernel `K`. As there, images serve up to `θ = M s / L² = 0.3`
//! and sines from `θ = 0.15` on.

use super::kernel::{IMAGES, LONG, SINES, TAIL};
use super::{Dimension, Generator, PathEnd};
use crate::formula::{Formula, Step, Unary};
use crate::interpolation::cells::Span;
use crate::number::{Interval, Upper};

/// A wall of an independent dimension with constant coefficients. If the opposite end reflects, there
/// is neither drift nor transfer.
pub struct Passage {
    diffusion: Interval,
    /// From the paths' start, and their velocity towards it.
    distance: Interval,
    velocity: Interval,
    opposite: PathEnd,
    side: Span,
}

impl Passage {
    pub fn new(operator: &Generator, mode: usize, wall: usize) -> Passage {
        let Dimension { side, ends, start, drift, .. } = operator.dimensions[mode];
        let (distance, velocity) = match wall {
            0 => (Interval::from(start) - side.0.into(), drift.scale),
            _ => (Interval::from(side.1) - start.into(), -drift.scale),
        };
        let diffusion: Interval = (operator.diffusion)(mode, mode).scale;
        Passage { diffusion, distance, velocity, opposite: ends[1 - wall], side }
    }

    /// At least the chance to be absorbed there within a lag, by the reflection principle.
    pub fn chance(&self, lag: f64) -> Upper {
        let travel: f64 = (self.velocity * lag.into()).high.max(0.0);
        let scale: Interval = (self.diffusion * (4.0 * lag).into()).sqrt();
        let direct = Upper::erfc(((self.distance - travel.into()) / scale).low);
        // A reflected path meets the wall when the free one meets it or its mirror image.
        (direct * if self.opposite == PathEnd::Reflecting { 2.0 } else { 1.0 }).min(1.0)
    }

    /// Between two lags, of which the second is at most twice the first. What is left out enters as an unknown.
    pub fn density(&self, lags: Span) -> Formula {
        if self.opposite == PathEnd::Open {
            return self.without_opposite_wall() * self.distance;
        }
        let length: Interval = Interval::from(self.side.1) - self.side.0.into();
        let theta: f64 = self.diffusion.low * lags.0 / length.low / length.low;
        if theta < LONG { self.images(length) } else { self.sines(length) }
    }

    /// `M s`.
    fn spread(&self) -> Formula {
        Formula::from(Step::T) * self.diffusion
    }

    /// The inverse Gaussian density, over the distance.
    fn without_opposite_wall(&self) -> Formula {
        let gap: Formula = Formula::from(Step::T) * self.velocity - self.distance;
        (-gap.square() / (self.spread() * 4.0)).exp()
            / ((self.spread() * Formula::pi() * 4.0).sqrt() * Step::T)
    }

    fn images(&self, length: Interval) -> Formula {
        let image = |n: i32| {
            let shift: Interval = length * f64::from(n).into();
            let is_negative: bool = self.opposite == PathEnd::Reflecting && n % 2 != 0;
            let distance: Interval = self.distance + shift + shift;
            let exponent: Formula = Formula::from(-shift * (self.distance + shift)) / self.spread();
            exponent.exp() * if is_negative { -distance } else { distance }
        };
        let direct = Formula::from(self.distance) + Step::Unknown(TAIL * length.high);
        let sum: Formula = (1..=IMAGES).fold(direct, |sum, n| sum + image(n) + image(-n));
        self.without_opposite_wall() * sum
    }

    fn sines(&self, length: Interval) -> Formula {
        let first: f64 = if self.opposite == PathEnd::Reflecting { 0.5 } else { 1.0 };
        let frequency = || Formula::pi() / length;
        let decay = || frequency().square() * self.spread();
        let term = |k: f64| {
            let wave: Formula = (frequency() * self.distance * k).apply(Unary::Sin);
            wave * k * (decay() * (first * first - k * k)).exp()
        };
        let waves = (0..=SINES).map(|k| first + f64::from(k));
        let sum: Formula = waves.fold(Step::Unknown(TAIL).into(), |sum: Formula, k| sum + term(k));
        // The drift's factor, which is the same for all terms.
        let travel: Formula =
            Formula::from(self.distance) - Formula::from(Step::T) * self.velocity * 0.5;
        let power: Formula =
            travel * (self.velocity / self.diffusion) * 0.5 - decay() * (first * first);
        sum * power.exp() * frequency() * (self.diffusion / length) * 2.0
    }
}

//! A weighted sum of product measures, one for each node of a patch, in a unit that suits doubles.

use super::gauss::MARGIN;
use super::measure::enclosed;
use crate::number::{Ball, Interval, Magnitude, Upper};

/// The weights of products whose measures are each divided by a bound of their total variation.
pub struct Mixture {
    /// The unit is 2 to this power.
    exponent: i64,
    pub weights: Vec<f64>,
    /// At least the sizes of the exact weights.
    pub sizes: Vec<f64>,
    pub total: f64,
    /// At least the sum of the weights' errors, and what a sum of products of size one rounds.
    pub slack: f64,
}

impl Mixture {
    /// `masses` has the divisors of each coordinate, for each node.
    pub fn new(weights: &[Ball], masses: &[&[f64]]) -> Mixture {
        let scaled = |(node, weight): (usize, &Ball)| {
            let times = |all: Magnitude, masses: &&[f64]| all * masses[node].into();
            *weight * masses.iter().fold(1.0.into(), times)
        };
        let scaled: Vec<Ball> = weights.iter().enumerate().map(scaled).collect();
        let exponent = Magnitude::largest_exponent(scaled.iter().map(|it| it.most().magnitude()));
        let (weights, errors): (Vec<f64>, Vec<f64>) =
            scaled.iter().map(|weight| weight.in_units(exponent).ball()).unzip();
        let sizes: Vec<f64> =
            weights.iter().zip(&errors).map(|(it, error)| MARGIN * (it.abs() + error)).collect();
        let total: f64 = sizes.iter().sum();
        let rounding: f64 = (4 * masses.len() + weights.len()) as f64 * f64::EPSILON;
        let slack: f64 = MARGIN * errors.iter().sum::<f64>() + rounding * total;
        Mixture { exponent, weights, sizes, total, slack }
    }

    pub fn in_units(&self, size: Upper) -> f64 {
        size.in_units(self.exponent).clamp(1e-290, 1e290)
    }

    pub fn restored(&self, value: Interval) -> Ball {
        Ball::from(value) * Ball::power_of_two(self.exponent)
    }

    /// At least the weighted sum of bounds, one for each node.
    pub fn bound(&self, bounds: &[f64]) -> f64 {
        let sum: f64 = crate::linalg::dot(&self.sizes, bounds);
        if sum.is_nan() { f64::INFINITY } else { MARGIN * sum + f64::MIN_POSITIVE }
    }

    /// The weighted mean of values, one for each node.
    pub fn mean(&self, values: &[f64]) -> f64 {
        crate::linalg::dot(&self.sizes, values) / self.total
    }

    /// Holds the integral of any function of some size.
    pub fn rough(&self, size: f64) -> Ball {
        self.restored(enclosed(0.0, MARGIN * size * self.total))
    }
}

/// Multiplies each node's product by one more factor.
pub fn multiply(products: &mut [f64], factors: impl IntoIterator<Item = f64>) {
    products.iter_mut().zip(factors).for_each(|(product, factor)| *product *= factor);
}

/// Divisors that are not so far apart that quotients by them could overflow together.
pub fn floored(masses: Vec<f64>) -> Vec<f64> {
    let floor: f64 = 1e-9 * masses.iter().copied().fold(1e-280, f64::max);
    masses.into_iter().map(|mass| mass.max(floor)).collect()
}

//! A weighted sum of product measures, one for each node of a patch, in a unit that suits doubles.

use super::link::Link;
use crate::linalg::{add_scaled, dot, largest};
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::quantity::mean::quadrature::{MARGIN, TINY, enclosed};

/// The nodes of a patch: a list with these weights, or all paths along some links, with one weight.
#[derive(Clone, Copy)]
pub struct Nodes<'a> {
    pub weights: &'a [Ball],
    pub links: &'a [Link],
}

/// The weights of products whose measures are each divided by a bound of their total variation.
///
/// A product is formed from [`start`](Self::start) by [`times`](Self::times), coordinate by coordinate.
/// For a list it has an entry for each node. Along a chain the earlier factors are summed on the way.
pub struct Mixture<'a> {
    /// The unit is 2 to this power.
    exponent: i64,
    pub weights: Vec<f64>,
    /// At least the sizes of the exact weights.
    sizes: Vec<f64>,
    pub total: f64,
    /// At least the sum of the weights' errors, and what a sum of products of size one rounds.
    pub slack: f64,
    steps: Vec<ChainStep<'a>>,
    /// At least what underflow takes from a sum along the chain.
    floor: f64,
}

struct ChainStep<'a> {
    link: &'a Link,
    /// Per centre, the divisor in this step's unit, and the weight of all paths through it.
    scales: Vec<f64>,
    shares: Vec<f64>,
}

impl<'a> Mixture<'a> {
    /// `masses` has the divisors of each coordinate, for each centre.
    pub fn new(Nodes { weights, links }: Nodes<'a>, masses: &[&[f64]]) -> Self {
        if !links.is_empty() {
            return Mixture::of_chain(links, masses);
        }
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
        let (steps, floor) = (Vec::new(), f64::MIN_POSITIVE);
        Mixture { exponent, weights, sizes, total, slack, steps, floor }
    }

    /// Each step's unit is such that the rest of the chain adds up to at most one from any node.
    fn of_chain(links: &'a [Link], masses: &[&[f64]]) -> Self {
        let (mut rests, mut steps, mut exponent) = (vec![vec![1.0]], Vec::new(), 0);
        for (link, masses) in links.iter().zip(masses).rev() {
            let rest: Vec<f64> = link.backward(&rests[rests.len() - 1], masses);
            let unit: i64 = Magnitude::from(largest(rest.iter().copied())).exponent();
            let scaled = |all: &[f64]| -> Vec<f64> {
                all.iter().map(|&it| Magnitude::from(it).in_units(unit)).collect()
            };
            steps.push(ChainStep { link, scales: scaled(masses), shares: Vec::new() });
            rests.push(scaled(&rest));
            exponent += unit;
        }
        steps.reverse();
        let (mut state, mut floor) = (vec![1.0], TINY);
        for (step, rest) in steps.iter_mut().zip(rests.iter().rev().skip(1)) {
            let most = |all: &[f64]| largest(all.iter().copied()).max(1.0);
            floor += TINY * most(&state) * most(&step.scales);
            step.shares = step.link.shares(&state, &step.scales, rest);
            state = step.link.forward(&state, &step.scales);
        }
        let rounding: f64 = links.iter().map(|link| link.rounding).sum::<f64>().exp_m1();
        let size: f64 = MARGIN * (1.0 + 2.0 * rounding);
        let total: f64 = size * state[0] + floor;
        let slack: f64 = rounding * total + floor;
        Mixture { exponent, weights: vec![1.0], sizes: vec![size], total, slack, steps, floor }
    }

    pub fn is_chain(&self) -> bool {
        !self.steps.is_empty()
    }

    pub fn in_units(&self, size: Upper) -> f64 {
        size.in_units(self.exponent).clamp(1e-290, 1e290)
    }

    pub fn restored(&self, value: Interval) -> Ball {
        Ball::from(value) * Ball::power_of_two(self.exponent)
    }

    /// The product without a factor, times a number.
    pub fn start(&self, number: f64) -> Vec<f64> {
        vec![number; self.weights.len()]
    }

    /// A product times the next coordinate's factors, one for each centre.
    pub fn times(&self, coordinate: usize, product: &[f64], factors: &[f64]) -> Vec<f64> {
        match self.steps.get(coordinate) {
            Some(step) => step.link.forward(product, &entrywise(&step.scales, factors)),
            None => entrywise(product, factors),
        }
    }

    /// The same for a value. Bounds take a link's weights by their sizes, and this with their signs.
    pub fn signed_times(&self, coordinate: usize, product: &[f64], factors: &[f64]) -> Vec<f64> {
        match self.steps.get(coordinate) {
            Some(step) => step.link.signed_forward(product, &entrywise(&step.scales, factors)),
            None => entrywise(product, factors),
        }
    }

    /// The sum of two products of bounds.
    pub fn sum_of_two(&self, coordinate: usize, [first, second]: [[&[f64]; 2]; 2]) -> Vec<f64> {
        let mut sum: Vec<f64> = self.times(coordinate, first[0], first[1]);
        add_scaled(&mut sum, 1.0, &self.times(coordinate, second[0], second[1]));
        sum
    }

    /// At least the weighted sum of a finished product of bounds.
    pub fn bound(&self, product: &[f64]) -> f64 {
        let sum: f64 = dot(&self.sizes, product);
        if sum.is_nan() { f64::INFINITY } else { MARGIN * sum + self.floor }
    }

    /// At least the same where only one coordinate's factors are not 1.
    pub fn bound_in(&self, coordinate: usize, bounds: &[f64]) -> f64 {
        match self.steps.get(coordinate) {
            Some(step) => self.bound(&[dot(&step.shares, bounds)]),
            None => self.bound(bounds),
        }
    }

    /// About the logarithm of the weighted sum of a product of positive factors, however small that is.
    pub fn log_bound(&self, factors: impl Iterator<Item = Vec<f64>>) -> f64 {
        let mut logs: Vec<f64> = self.sizes.iter().map(|size| size.ln()).collect();
        let mut state: Vec<f64> = vec![1.0];
        for (coordinate, factors) in factors.enumerate() {
            if self.is_chain() {
                state = self.times(coordinate, &state, &factors);
                let most: f64 = largest(state.iter().copied()) + TINY;
                state.iter_mut().for_each(|entry| *entry = (*entry + TINY) / most);
                logs[0] += most.ln();
            } else {
                logs.iter_mut().zip(factors).for_each(|(sum, factor)| *sum += factor.ln());
            }
        }
        let most: f64 = logs.iter().copied().fold(f64::MIN, f64::max);
        most + logs.iter().map(|log| (log - most).exp()).sum::<f64>().ln()
    }

    /// The weighted mean of one coordinate's values, one for each centre.
    pub fn mean(&self, coordinate: usize, values: &[f64]) -> f64 {
        dot(self.steps.get(coordinate).map_or(&self.sizes, |step| &step.shares), values)
            / self.total
    }

    /// Holds the integral of any function of some size.
    pub fn rough(&self, size: f64) -> Ball {
        self.restored(enclosed(0.0, MARGIN * size * self.total))
    }
}

fn entrywise(left: &[f64], right: &[f64]) -> Vec<f64> {
    left.iter().zip(right).map(|(a, b)| a * b).collect()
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

//! Correlations that multiply along the dimensions, as `ρ^|i - j|` do: the coordinates are a Markov chain.
//!
//! A hidden variable stands between each two neighbours. These form a chain too, and given them the
//! coordinates are independent. So their lattice is summed link by link, as a product of matrices.

use std::f64::consts::TAU;

use super::link::{BandRow, Link, Weights};
use crate::linalg::Matrix;
use crate::quantity::mean::quadrature::{MARGIN, NORMAL_PEAK};

/// For each two neighbours, the root of their correlation's size, with its sign.
#[derive(Clone)]
pub struct Chain(Vec<f64>);

/// The lattice of the hidden variables. One with the root `r` has the step `stride unit (1 - r²)/|r|`,
/// so that each coordinate's conditional centres are whole multiples of one number.
pub struct Grid {
    chain: Chain,
    unit: f64,
    strides: Vec<f64>,
}

/// A hidden variable's nodes are the multiples of `step` from `-last` to `last`.
#[derive(Clone, Copy, Default)]
struct Hidden {
    root: f64,
    step: f64,
    stride: f64,
    last: f64,
}

/// `1 - r²`, without cancellation.
fn complement(root: f64) -> f64 {
    (1.0 - root) * (1.0 + root)
}

/// The variance of a hidden variable given the one before, and that of the coordinate between, given both.
fn variances(before: f64, after: f64) -> [f64; 2] {
    let step: f64 = complement(before) + before * before * complement(after);
    [step, complement(before) * complement(after) / step]
}

impl Chain {
    /// The chain with a matrix's correlations between neighbours.
    pub fn new(correlation: &Matrix) -> Chain {
        let entries = (1..correlation.nrows()).map(|i| correlation[[i - 1, i]]);
        Chain(entries.map(|entry| entry.abs().sqrt().copysign(entry)).collect())
    }

    /// The coordinates' conditional deviations.
    pub fn rests(&self) -> Vec<f64> {
        let root = |k: usize| self.0.get(k).copied().unwrap_or(0.0);
        let rest = |k: usize| variances(root(k.wrapping_sub(1)), root(k))[1].sqrt();
        (0..=self.0.len()).map(rest).collect()
    }

    /// The correlations, each within two roundoffs to a link.
    pub fn correlations(&self) -> Matrix {
        let mut matrix = Matrix::eye(self.0.len() + 1);
        for (j, root) in self.0.iter().enumerate() {
            for i in 0..=j {
                let entry: f64 = matrix[[i, j]] * (root * root.abs());
                (matrix[[i, j + 1]], matrix[[j + 1, i]]) = (entry, entry);
            }
        }
        matrix
    }

    /// The lattice whose error falls like `e^(-level)`. Given the coordinates, the hidden variables are
    /// independent, with the variances `(1 - r²)/(1 + r²)`.
    pub fn grid(&self, level: f64) -> Grid {
        let widest = |root: &f64| {
            TAU * root.abs() / (2.0 * level * complement(*root) * (1.0 + root * root)).sqrt()
        };
        let least = self.0.iter().map(widest).filter(|&it| it > 0.0).fold(f64::MAX, f64::min);
        let unit: f64 = least / MARGIN / MARGIN;
        let strides = self.0.iter().map(|root| (widest(root) / MARGIN / unit).floor()).collect();
        Grid { chain: self.clone(), unit, strides }
    }
}

impl Grid {
    /// The number of hidden variables that tie anything.
    pub fn variables(&self) -> usize {
        self.strides.iter().filter(|&&stride| stride > 0.0).count()
    }

    /// The hidden variables before and after each coordinate, with their nodes up to a `radius`.
    fn pairs(&self, radius: f64) -> impl Iterator<Item = [Hidden; 2]> {
        let hidden = move |k: usize| match self.chain.0.get(k) {
            Some(&root) if root != 0.0 => {
                let stride: f64 = self.strides[k];
                let step: f64 = stride * self.unit * complement(root) / root.abs();
                Hidden { root, step, stride, last: (radius / step).floor() }
            }
            _ => Hidden::default(),
        };
        (0..=self.strides.len()).map(move |k| [hidden(k.wrapping_sub(1)), hidden(k)])
    }

    /// The most centres that a coordinate has.
    pub fn centres(&self, radius: f64) -> f64 {
        let count = |[a, b]: [Hidden; 2]| 1.0 + 2.0 * (a.stride * a.last + b.stride * b.last);
        self.pairs(radius).map(count).fold(0.0, f64::max)
    }

    /// One link for each coordinate. Paths are left out on which a hidden variable, or its step in
    /// that step's deviations, is beyond the `radius`.
    pub fn links(&self, radius: f64) -> Vec<Link> {
        self.pairs(radius).map(|[before, after]| self.link(before, after, radius)).collect()
    }

    fn link(&self, before: Hidden, after: Hidden, radius: f64) -> Link {
        let [variance, rest] = variances(before.root, after.root);
        let (deviation, last) = (variance.sqrt(), after.last as i64);
        let middle = (before.stride * before.last + after.stride * after.last) as i64;
        let row = |m: i64| {
            let mean: f64 = before.root * after.root.abs() * (m as f64 * before.step);
            let distance = |n: i64| (n as f64 * after.step - mean) / deviation;
            let kept: Vec<i64> = (-last..=last).filter(|&n| distance(n).abs() <= radius).collect();
            let weight = |&n: &i64| match after.root {
                0.0 => 1.0,
                _ => after.step * NORMAL_PEAK / deviation * (-0.5 * distance(n).powi(2)).exp(),
            };
            let first: i64 = kept.first().copied().unwrap_or(0);
            let offset: i64 = m * before.stride.copysign(before.root) as i64;
            BandRow {
                first: (first + last) as usize,
                centre: (middle + offset + first * after.stride as i64) as usize,
                weights: kept.iter().map(weight).collect(),
            }
        };
        let rows: Vec<BandRow> = (-before.last as i64..=before.last as i64).map(row).collect();
        let roundoffs: f64 = 20.0 * radius * radius / deviation + (2 * rows.len() + 40) as f64;
        Link {
            centres: (-middle..=middle).map(|k| k as f64 * self.unit * rest).collect(),
            count: 2 * last as usize + 1,
            weights: Weights::Banded { rows, stride: (after.stride as usize).max(1) },
            rounding: roundoffs * f64::EPSILON,
        }
    }
}

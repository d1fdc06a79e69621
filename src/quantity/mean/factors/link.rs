//! One coordinate of a chain: a matrix from the nodes before it to those after, whose entries each
//! belong to a conditional centre of that coordinate.

use ndarray::aview1;

use crate::linalg::{Matrix, add_scaled, by_rows, dot, entries};

pub struct Link {
    /// The coordinate's conditional centres, in its deviations. A tensor train keeps its own.
    pub centres: Vec<f64>,
    /// Of the nodes after.
    pub count: usize,
    pub weights: Weights,
    /// At least the relative error of a weight, and of a complex product with the link.
    pub rounding: f64,
}

pub enum Weights {
    /// Of a Markov chain: a row for each node before, along which the centres lie `stride` apart.
    Banded { rows: Vec<BandRow>, stride: usize },
    /// Of a tensor train: for each centre, a row with the weights from all nodes before to all after.
    Dense { signed: Matrix, sizes: Matrix },
}

/// The weights of some consecutive nodes after, with the position and the centre of the first.
pub struct BandRow {
    pub first: usize,
    pub centre: usize,
    pub weights: Vec<f64>,
}

impl BandRow {
    /// Its weights, each times the factor of its centre.
    fn entries(&self, factors: &[f64], stride: usize) -> impl Iterator<Item = f64> {
        let factors = factors[self.centre..].iter().step_by(stride);
        self.weights.iter().zip(factors).map(|(weight, factor)| weight * factor)
    }
}

impl Link {
    /// From a matrix for each centre, as a row, whose weights may have either sign.
    pub fn dense(signed: Matrix, [before, after]: [usize; 2]) -> Link {
        let rounding: f64 = 2.0 * (signed.nrows() + before + after + 8) as f64 * f64::EPSILON;
        let weights = Weights::Dense { sizes: signed.mapv(f64::abs), signed };
        Link { centres: Vec::new(), count: after, weights, rounding }
    }

    /// The sum of dense `rows`, each times the factor of its centre, as a matrix from before to after.
    fn combined(&self, rows: &Matrix, factors: &[f64]) -> Matrix {
        let mut sum: Vec<f64> = vec![0.0; rows.ncols()];
        for (row, &factor) in entries(rows).chunks_exact(sum.len()).zip(factors) {
            if factor != 0.0 {
                add_scaled(&mut sum, factor, row);
            }
        }
        by_rows(self.count, sum)
    }

    /// From a number for each node before to one for each node after, with a factor for each centre.
    pub fn forward(&self, before: &[f64], factors: &[f64]) -> Vec<f64> {
        match &self.weights {
            Weights::Dense { sizes, .. } => {
                aview1(before).dot(&self.combined(sizes, factors)).to_vec()
            }
            Weights::Banded { rows, stride } => {
                let mut after: Vec<f64> = vec![0.0; self.count];
                for (row, value) in rows.iter().zip(before) {
                    let sums = after[row.first..].iter_mut().zip(row.entries(factors, *stride));
                    sums.for_each(|(sum, entry)| *sum += value * entry);
                }
                after
            }
        }
    }

    /// As [`forward`](Self::forward), which like all else takes the weights by their sizes.
    pub fn signed_forward(&self, before: &[f64], factors: &[f64]) -> Vec<f64> {
        match &self.weights {
            Weights::Dense { signed, .. } => {
                aview1(before).dot(&self.combined(signed, factors)).to_vec()
            }
            Weights::Banded { .. } => self.forward(before, factors),
        }
    }

    /// The transposed map.
    pub fn backward(&self, after: &[f64], factors: &[f64]) -> Vec<f64> {
        match &self.weights {
            Weights::Dense { sizes, .. } => {
                self.combined(sizes, factors).dot(&aview1(after)).to_vec()
            }
            Weights::Banded { rows, stride } => {
                let sum = |row: &BandRow| -> f64 {
                    row.entries(factors, *stride).zip(&after[row.first..]).map(|(a, b)| a * b).sum()
                };
                rows.iter().map(sum).collect()
            }
        }
    }

    /// What each centre adds to the product of the forward map's result with `after`.
    pub fn shares(&self, before: &[f64], factors: &[f64], after: &[f64]) -> Vec<f64> {
        match &self.weights {
            Weights::Dense { sizes, .. } => {
                let paths: Vec<f64> =
                    before.iter().flat_map(|a| after.iter().map(move |b| a * b)).collect();
                let rows = entries(sizes).chunks_exact(paths.len());
                rows.zip(factors).map(|(row, factor)| factor * dot(row, &paths)).collect()
            }
            Weights::Banded { rows, stride } => {
                let mut shares: Vec<f64> = vec![0.0; self.centres.len()];
                for (row, value) in rows.iter().zip(before) {
                    let parts = row.entries(factors, *stride).zip(&after[row.first..]);
                    let sums = shares[row.centre..].iter_mut().step_by(*stride);
                    sums.zip(parts).for_each(|(sum, (entry, rest))| *sum += value * entry * rest);
                }
                shares
            }
        }
    }
}

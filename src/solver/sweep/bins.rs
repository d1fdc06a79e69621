//! Sums over a leaf's rows in all channels at once.
//!
//! The sweep rounds each wavelet's stiffness to a power of two times the least one. The rows of one
//! such *bin* have the same weights, so the work on a row does not grow with the number of channels.

use std::ops::Range;

use super::links::Links;
use crate::basis::Basis;
use crate::linalg::{Matrix, Update, View, entries, entries_mut, multiply_slices, product};

/// Rows, sorted into bins.
pub struct Runs {
    /// The rows, bin by bin.
    order: Vec<usize>,
    /// Each bin's part of `order`.
    runs: Vec<Range<usize>>,
}

pub struct Bins {
    pub rows: Runs,
    /// Each bin's `‖ψ'‖²`.
    pub stiffness: Vec<f64>,
    /// A row for each channel, a column for each bin.
    pub weights: Matrix,
}

impl Bins {
    /// The bins of a dimension's rows with these `‖ψ'‖²`.
    pub fn new(links: &Links, mode: usize, stiffness: &[f64]) -> Self {
        let (basis, diffusion) = (links.model.basis(mode), links.model.diffusion[mode]);
        let least = Basis::SPACE.stiffness(0);
        // The exponent of √2 x is the whole number nearest to log₂ x.
        let exponent = |s: &f64| (std::f64::consts::SQRT_2 * s / least).to_bits() >> 52;
        let exponents: Vec<u64> = stiffness.iter().map(exponent).collect();
        let rows = Runs::new(&exponents);
        let of_run =
            |run: &Range<usize>| least * f64::from_bits(exponents[rows.order[run.start]] << 52);
        let stiffness: Vec<f64> = rows.runs.iter().map(of_run).collect();
        let weights = Matrix::from_shape_fn((links.channels, rows.count()), |(channel, bin)| {
            links.leaf_weight(channel, basis, diffusion * stiffness[bin])
        });
        Self { rows, stiffness, weights }
    }

    /// From a flattened matrix `G_c` for each channel, `Σ_c weight_c G_c` for each bin.
    pub fn combine(&self, matrices: &Matrix) -> Matrix {
        product(self.weights.t(), matrices.view())
    }

    /// For each channel, `leftᵀ diag(weights) right`, flattened.
    pub fn grams(&self, left: View, right: View) -> Matrix {
        let (height, width) = (left.ncols(), right.ncols());
        let (left, right) = (self.rows.sorted(left), self.rows.sorted(right));
        let mut sums = Matrix::zeros((self.rows.count(), height * width));
        for (run, sum) in
            self.rows.runs.iter().zip(entries_mut(&mut sums).chunks_mut(height * width))
        {
            multiply_slices(
                [height, run.len(), width],
                (sum, width),
                (Update::Replace, 1.0),
                (&left[run.start * height..], [1, height]),
                (&right[run.start * width..], width),
            );
        }
        product(self.weights.view(), sums.view())
    }
}

impl Runs {
    /// Rows with equal keys share a bin.
    pub fn new(keys: &[impl Ord + Copy]) -> Self {
        let mut order: Vec<usize> = (0..keys.len()).collect();
        order.sort_by_key(|&row| keys[row]);
        let mut runs: Vec<Range<usize>> = Vec::new();
        for rows in order.chunk_by(|&a, &b| keys[a] == keys[b]) {
            let start = runs.last().map_or(0, |run| run.end);
            runs.push(start..start + rows.len());
        }
        Self { order, runs }
    }

    pub fn count(&self) -> usize {
        self.runs.len()
    }

    /// The bin of each row.
    pub fn of_rows(&self) -> Vec<usize> {
        let mut bins: Vec<usize> = vec![0; self.order.len()];
        for (bin, run) in self.runs.iter().enumerate() {
            self.order[run.clone()].iter().for_each(|&row| bins[row] = bin);
        }
        bins
    }

    /// Each of `rows` times the matrix of its bin.
    pub fn apply(&self, rows: View, matrices: &Matrix) -> Matrix {
        let (depth, width) = (rows.ncols(), matrices.ncols() / rows.ncols());
        let (sorted, mut products) = (self.sorted(rows), vec![0.0; rows.nrows() * width]);
        for (run, matrix) in self.runs.iter().zip(entries(matrices).chunks(depth * width)) {
            multiply_slices(
                [run.len(), depth, width],
                (&mut products[run.start * width..], width),
                (Update::Replace, 1.0),
                (&sorted[run.start * depth..], [depth, 1]),
                (matrix, width),
            );
        }
        let mut result = Matrix::zeros((rows.nrows(), width));
        let values: &mut [f64] = entries_mut(&mut result);
        for (&row, product) in self.order.iter().zip(products.chunks(width)) {
            values[row * width..][..width].copy_from_slice(product);
        }
        result
    }

    fn sorted(&self, rows: View) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(rows.len());
        for &row in &self.order {
            values.extend_from_slice(rows.row(row).to_slice().expect("contiguous rows"));
        }
        values
    }
}

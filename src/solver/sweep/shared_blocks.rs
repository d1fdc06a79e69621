//! Diagonal blocks of a large inner node, where rows of like stiffness share one.
//!
//! Each row keeps the true diagonal of its block. The rest of the block, scaled to a unit diagonal, is
//! that of the mean over its bin. So there are few to factorise, and a solve is all matrix products.

use ndarray::Axis;

use super::bins::Runs;
use super::blocks::SOUND_PIVOT;
use crate::linalg::{Matrix, View, by_rows, dot, entries, inverse_cholesky, product};

pub struct SharedBlocks {
    runs: Runs,
    /// For each bin its scaled block, and the inverse of that, flattened.
    blocks: Matrix,
    inverses: Matrix,
    /// The roots of the diagonal, in the shape of a frame, and their reciprocals.
    scales: Matrix,
    reciprocals: Matrix,
}

impl SharedBlocks {
    /// As [`Blocks::new`](super::blocks::Blocks::new), for rows of this `stiffness`. `None` unless they are
    /// well conditioned.
    pub fn new(size: usize, triangles: View, weights: View, stiffness: &[f64]) -> Option<Self> {
        let place = |i: usize, j: usize| i.max(j) * (i.max(j) + 1) / 2 + i.min(j);
        let on_diagonal = Matrix::from_shape_fn((triangles.ncols(), size), |(slot, i)| {
            triangles[[place(i, i), slot]]
        });
        let diagonal: Matrix = product(weights.t(), on_diagonal.view());
        if !entries(&diagonal).iter().all(|entry| entry.is_normal() && *entry > 0.0) {
            return None;
        }
        let keys: Vec<i64> = stiffness.iter().map(|s| s.log2().floor() as i64).collect();
        let runs = Runs::new(&keys);
        let mut shares = Matrix::zeros((diagonal.nrows(), runs.count()));
        for (row, bin) in runs.of_rows().into_iter().enumerate() {
            shares[[row, bin]] = diagonal[[row, 0]].recip();
        }
        let means: Matrix = product(product(weights, shares.view()).t(), triangles.t());
        let (mut blocks, mut inverses): (Vec<f64>, Vec<f64>) = Default::default();
        for mean in means.axis_iter(Axis(0)) {
            let scales: Vec<f64> = (0..size).map(|i| mean[place(i, i)].sqrt().recip()).collect();
            let block = Matrix::from_shape_fn((size, size), |(i, j)| {
                mean[place(i, j)] * scales[i] * scales[j]
            });
            let factor: Matrix = inverse_cholesky(&block, SOUND_PIVOT)?.1;
            inverses.extend_from_slice(entries(&product(factor.view(), factor.t())));
            blocks.extend_from_slice(entries(&block));
        }
        let [blocks, inverses] = [blocks, inverses].map(|values| by_rows(size * size, values));
        let scales: Matrix = diagonal.mapv_into(f64::sqrt);
        Some(Self { runs, blocks, inverses, reciprocals: scales.mapv(f64::recip), scales })
    }

    pub fn solve(&self, frame: &Matrix) -> Matrix {
        self.runs.apply((frame.clone() * &self.reciprocals).view(), &self.inverses)
            * &self.reciprocals
    }

    pub fn energy(&self, frame: &Matrix) -> f64 {
        let scaled: Matrix = frame.clone() * &self.scales;
        dot(entries(&scaled), entries(&self.runs.apply(scaled.view(), &self.blocks)))
    }
}

#[cfg(test)]
mod tests {
    use super::super::blocks::{Blocks, triangles};
    use super::*;
    use crate::linalg::owned;

    #[test]
    fn blocks_that_are_multiples_within_each_bin_are_exact() {
        let mut random = fastrand::Rng::with_seed(8);
        let mut matrix = |shape| Matrix::from_shape_fn(shape, |_| random.f64());
        let roots = [matrix((5, 5)), matrix((5, 5))];
        let grams = roots.map(|root| owned((root.t().dot(&root) + Matrix::eye(5)).view()));
        let (of_bins, sizes, frame) = (matrix((2, 3)), matrix((1, 12)), matrix((12, 5)));
        let weights = Matrix::from_shape_fn((2, 12), |(k, n)| of_bins[[k, n % 3]] * sizes[[0, n]]);
        let stiffness: Vec<f64> = (0..12).map(|n| [40.0, 1.5, 9.0][n % 3]).collect();
        let triangles: Matrix = triangles(grams.iter(), 5);
        let exact = Blocks::new(5, triangles.view(), weights.view());
        let shared = SharedBlocks::new(5, triangles.view(), weights.view(), &stiffness).unwrap();
        assert!((shared.solve(&frame) - exact.solve(&frame)).iter().all(|x| x.abs() < 1e-9));
        assert!((shared.energy(&frame) / exact.energy(&frame) - 1.0).abs() < 1e-12);
    }
}

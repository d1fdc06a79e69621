//! The preconditioner of a spatial leaf under the L1 and L2 norms.
//!
//! There the system is of fourth order, and a density near its stationary one has far less energy than
//! its wavelets have one by one. So the leaf's operator is inverted as a whole. With the energy `K` of
//! its states and the energy `H` of all that lies beyond the leaf, the system is about `K X + X H`.

use ndarray::{Axis, s};

use crate::linalg::{Cholesky, Matrix, View, entries_mut, owned, product, symmetric_eigen};
use crate::spacetime::WHOLE;
use crate::spacetime::gram::{LeafImage, Pairing};

/// So many of the coarsest wavelets are taken together. The work grows with their cube.
const MOST_INDICES: usize = 400;
/// Eigenvalues of `H` within this factor share one factorisation.
const SPREAD: f64 = 8.0;

pub struct Resolvent {
    /// The eigenvectors of `H`.
    rotation: Matrix,
    /// For each run of its rising eigenvalues, their number and the factors of `K` plus their mean.
    factors: Vec<(usize, Cholesky)>,
    count: usize,
}

impl Resolvent {
    /// From the gram `above` the leaf, and that of the start. `None` if rounding prevents it.
    pub fn new(
        image: &LeafImage,
        labels: usize,
        above: &Matrix,
        start: Option<&Matrix>,
    ) -> Option<Self> {
        let (rank, count) = (above.nrows(), labels.min(MOST_INDICES));
        let states = (above.ncols() / rank).isqrt();
        let on = |state: usize| {
            above
                .slice(s![.., Pairing::Full.slot(states, state, state) * rank..])
                .slice_move(s![.., ..rank])
        };
        let applied: Matrix = image.applied(Matrix::eye(labels).slice(s![.., ..count]));
        let mut energy = Matrix::zeros((count, count));
        for (state, values) in applied.axis_chunks_iter(Axis(1), count).enumerate().skip(WHOLE) {
            let least = on(state).diag().mean().unwrap_or(0.0);
            energy.scaled_add(least, &product(values.t(), values));
        }
        let beyond: Matrix = start.into_iter().fold(owned(on(0)), |sum, gram| sum + gram);
        let (values, rotation) = symmetric_eigen(beyond.view()).ok()?;
        let floor = 1e-15 * values[rank - 1];
        let values: Vec<f64> = values.into_iter().map(|value| value.max(floor)).collect();
        let (mut factors, mut rest) = (Vec::new(), &values[..]);
        while let Some(&first) = rest.first() {
            let run: &[f64] =
                rest.split_off(..rest.partition_point(|&value| value <= SPREAD * first).max(1))?;
            let mut shifted: Matrix = energy.clone();
            shifted
                .diag_mut()
                .mapv_inplace(|entry| entry * (1.0 + 1e-12) + (first * run[run.len() - 1]).sqrt());
            factors.push((run.len(), Cholesky::new(shifted)?));
        }
        Some(Self { rotation, factors, count })
    }

    /// Replaces the first rows of `result` by the solution for those of `residual`.
    pub fn solve(&self, residual: View, result: &mut Matrix) {
        let mut sides = product(self.rotation.t(), residual.slice(s![..self.count, ..]).t());
        let mut rest: &mut [f64] = entries_mut(&mut sides);
        for (length, factor) in &self.factors {
            factor.solve(
                rest.split_off_mut(..length * self.count).expect("a row for each eigenvalue"),
            );
        }
        result.slice_mut(s![..self.count, ..]).assign(&product(sides.t(), self.rotation.t()));
    }
}

//! The inner product in which one dimension's functions are orthonormal while a stage is computed.
//!
//! It is L2 over a power of the density. Plain L2 would neglect the tails that L1 counts, and the
//! density itself would let far corners dominate wherever coordinates are correlated.

use ndarray::s;

use super::mesh::amplitudes;
use super::nodes::Nodes;
use super::spline::SplineFrame;
use super::train::leading;
use crate::linalg::{
    LinalgError, Matrix, add_scaled, as_matrix, largest, owned, product, qr, scale_rows,
    symmetric_eigen,
};

const POWER: f64 = 0.65;
/// The density counts as at least this share of its peak.
const FLOOR: f64 = 1e-7;
/// A Gram matrix shows no direction below this share.
const LEAST_SHARE: f64 = 4e-8;

/// The logarithm of the weight, linear between the middles of the cells.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Metric {
    /// Nodes that are broken here integrate it to rounding.
    pub middles: Vec<f64>,
    logarithms: Vec<f64>,
}

impl Metric {
    /// For the density that has the amplitude of these functions.
    pub fn of(frame: &SplineFrame) -> Metric {
        let nodes = Nodes::new(&frame.knots, []);
        Metric::of_samples(&frame.knots, &nodes, &frame.values(&nodes))
    }

    pub fn of_samples(knots: &[f64], nodes: &Nodes, samples: &Matrix) -> Metric {
        let lengths = || knots.windows(2).map(|ends| ends[1] - ends[0]);
        let masses: Vec<f64> = nodes.integrals(&amplitudes(samples), knots);
        let means: Vec<f64> =
            masses.iter().zip(lengths()).map(|(mass, length)| mass / length).collect();
        let peak: f64 = largest(means.iter().copied()).max(f64::MIN_POSITIVE);

        let powers: Vec<f64> =
            means.iter().map(|mean| libm::pow(mean / peak + FLOOR, POWER)).collect();
        let total: f64 = powers.iter().zip(lengths()).map(|(power, length)| power * length).sum();
        Metric {
            middles: knots.windows(2).map(|ends| ends[0].midpoint(ends[1])).collect(),
            logarithms: powers.iter().map(|power| libm::log(total / power)).collect(),
        }
    }

    /// The weight in each row of the nodes, times that row's `measure`.
    pub fn weights(&self, nodes: &Nodes, measure: &[f64]) -> Vec<f64> {
        let weight = |(x, measure): (f64, &f64)| {
            let after: usize = self.middles.partition_point(|&middle| middle < x);
            let [low, high] = [after.saturating_sub(1), after.min(self.middles.len() - 1)];
            let share: f64 = if low == high {
                0.0
            } else {
                (x - self.middles[low]) / (self.middles[high] - self.middles[low])
            };
            measure
                * libm::exp(
                    self.logarithms[low] + share * (self.logarithms[high] - self.logarithms[low]),
                )
        };
        nodes.places().into_iter().zip(measure).map(weight).collect()
    }
}

/// The weighted inner products of the columns of two sampled frames.
pub fn gram(first: &Matrix, weights: &[f64], second: &Matrix) -> Matrix {
    let mut weighted: Matrix = second.clone();
    scale_rows(&mut weighted, weights.iter().copied());
    product(first.t(), weighted.view())
}

/// Orthonormal columns on which a Gram matrix has all but about a `share` of the root of its trace.
/// Cholesky's method with pivots finds a few more than [`Principal`], in a fraction of the time.
pub fn leading_span(gram: &Matrix, share: f64) -> Matrix {
    let (size, mut rests) = (gram.nrows(), gram.diag().to_vec());
    let (whole, mut rows) = (rests.iter().sum::<f64>(), Vec::<f64>::new());
    for _ in 0..size {
        let pivot: usize = (0..size).max_by(|&a, &b| rests[a].total_cmp(&rests[b])).unwrap_or(0);
        let is_left: bool = rests.iter().sum::<f64>() > share * share * whole
            && rests[pivot] > LEAST_SHARE * LEAST_SHARE * whole;
        if !is_left {
            break;
        }
        let mut row: Vec<f64> = gram.row(pivot).to_vec();
        rows.chunks(size).for_each(|known| add_scaled(&mut row, -known[pivot], known));
        let scale: f64 = rests[pivot].sqrt().recip();
        row.iter_mut().for_each(|entry| *entry *= scale);
        rests.iter_mut().zip(&row).for_each(|(rest, entry)| *rest -= entry * entry);
        rows.extend(row);
    }
    if rows.is_empty() { Matrix::eye(size) } else { qr(as_matrix(&rows, size).t()).0 }
}

/// The leading eigenvectors of a Gram matrix, as columns, and the roots of their eigenvalues.
pub struct Principal {
    pub directions: Matrix,
    pub sizes: Vec<f64>,
}

impl Principal {
    /// All but a `share` of the root of the trace.
    pub fn of(gram: &Matrix, share: f64) -> Result<Principal, LinalgError> {
        let (mut squares, vectors) = symmetric_eigen(gram.view())?;
        squares.reverse();
        let visible = |&&square: &&f64| square > LEAST_SHARE * LEAST_SHARE * squares[0];
        let count: usize =
            leading(&squares, share).min(squares.iter().take_while(visible).count()).max(1);
        let directions: Matrix = owned(vectors.slice(s![.., ..;-1]).slice(s![.., ..count]));
        let sizes =
            squares[..count].iter().map(|square| square.max(f64::MIN_POSITIVE).sqrt()).collect();
        Ok(Principal { directions, sizes })
    }

    /// The directions times a power of their sizes.
    pub fn scaled(&self, power: i32) -> Matrix {
        Matrix::from_shape_fn(self.directions.dim(), |(row, k)| {
            self.directions[[row, k]] * self.sizes[k].powi(power)
        })
    }
}

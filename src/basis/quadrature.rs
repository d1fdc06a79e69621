//! Legendre polynomials and Gauss quadrature on the unit interval.

use std::f64::consts::PI;

use super::ORDER;
use crate::linalg::{Matrix, entries_mut};

/// Writes the L2(0, 1)-orthonormal Legendre polynomials of degrees `0..values.len()` at `x`.
pub fn legendre(x: f64, values: &mut [f64]) {
    let t = 2.0 * x - 1.0;
    let (mut previous, mut current) = (0.0, 1.0);
    for (degree, value) in values.iter_mut().enumerate() {
        let n = degree as f64;
        *value = current * (2.0 * n + 1.0).sqrt();
        (previous, current) = (current, next_degree(n, t, previous, current));
    }
}

/// Those of a polynomial piece, with a row for each point.
pub fn legendre_rows(points: &[f64]) -> Matrix {
    let mut rows = Matrix::zeros((points.len(), ORDER));
    for (&point, row) in points.iter().zip(entries_mut(&mut rows).chunks_mut(ORDER)) {
        legendre(point, row);
    }
    rows
}

/// The rising nodes of the Gauss rule on [0, 1], and its weights.
pub fn gauss_legendre(points: usize) -> (Vec<f64>, Vec<f64>) {
    const NEWTON_STEPS: usize = 6;
    let n = points as f64;
    let value_and_slope = |t: f64| {
        let (previous, value) = (0..points).fold((0.0, 1.0), |(previous, current), degree| {
            (current, next_degree(degree as f64, t, previous, current))
        });
        (value, n * (previous - t * value) / ((1.0 - t) * (1.0 + t)))
    };
    let node = |k: usize| {
        let mut t = -libm::cos(PI * (k as f64 + 0.75) / (n + 0.5));
        for _ in 0..NEWTON_STEPS {
            let (value, slope) = value_and_slope(t);
            t -= value / slope;
        }
        let slope = value_and_slope(t).1;
        (0.5 * (1.0 + t), 1.0 / ((1.0 - t) * (1.0 + t) * slope * slope))
    };
    (0..points).map(node).unzip()
}

/// The classical Legendre polynomial of degree `n + 1` at `t`, from the two before it.
fn next_degree(n: f64, t: f64, previous: f64, current: f64) -> f64 {
    ((2.0 * n + 1.0) * t * current - n * previous) / (n + 1.0)
}

//! Piecewise polynomials on the unit interval, with their samples and Fourier coefficients.

use std::collections::HashMap;
use std::f64::consts::{PI, SQRT_2};

use crate::basis::{Basis, Index, gauss_legendre, legendre};
use crate::linalg::Matrix;

/// The right end of the interval. Positions are integers, which keeps deep levels apart.
const END: u64 = 1 << 62;
/// The only place in the unit interval where the tests' data may jump.
pub const JUMP: f64 = 0.3;
const GAUSS_POINTS: usize = 8;

/// A combination of the classical Legendre polynomials, moved to an interval.
#[derive(Clone)]
struct LegendrePiece {
    start: u64,
    end: u64,
    coefficients: [f64; 7],
}

/// A function that vanishes outside its adjoining pieces.
#[derive(Clone)]
pub struct PiecewiseCurve(Vec<LegendrePiece>);

fn real(position: u64) -> f64 {
    position as f64 / END as f64
}

impl LegendrePiece {
    /// The value, the slope and the integral from the piece's start, at a share of its width.
    fn at(&self, share: f64) -> [f64; 3] {
        let (t, width) = (2.0 * share - 1.0, real(self.end - self.start));
        let (mut values, mut slopes) = ([1.0; 8], [0.0; 8]);
        (values[1], slopes[1]) = (t, 1.0);
        for m in 1..7 {
            let n = m as f64;
            values[m + 1] = ((2.0 * n + 1.0) * t * values[m] - n * values[m - 1]) / (n + 1.0);
            slopes[m + 1] = slopes[m - 1] + (2.0 * n + 1.0) * values[m];
        }
        let mut sums = [0.0; 3];
        for (m, coefficient) in self.coefficients.iter().enumerate() {
            let below = if m == 0 { -1.0 } else { values[m - 1] };
            sums[0] += coefficient * values[m];
            sums[1] += coefficient * slopes[m] * 2.0 / width;
            sums[2] += coefficient * (values[m + 1] - below) * width / (4 * m + 2) as f64;
        }
        sums
    }
}

impl PiecewiseCurve {
    pub fn of_index(basis: Basis, index: Index) -> Self {
        let function = basis.piecewise(index);
        let pieces = function.cells.iter().enumerate().map(|(k, cell)| {
            let (start, end) = (cell.support().start, cell.support().end);
            let coefficients = std::array::from_fn(|m| {
                function.coefficients[[7 * k + m, 0]]
                    * ((2 * m + 1) as f64 / real(end - start)).sqrt()
            });
            LegendrePiece { start, end, coefficients }
        });
        Self(pieces.collect())
    }

    /// The projection onto 32 equal pieces, cut at [`JUMP`] and halved `grading` times towards 0.
    pub fn of_function(grading: u32, function: impl Fn(f64) -> f64) -> Self {
        let mut ends: Vec<u64> = (0..=32).map(|k| k * (END / 32)).collect();
        ends.extend((1..=grading).map(|level| (END / 32) >> level));
        ends.push((JUMP * END as f64) as u64);
        ends.sort_unstable();
        let (nodes, weights) = gauss_legendre(GAUSS_POINTS);
        let pieces = ends.windows(2).map(|ends| {
            let (mut coefficients, mut values) = ([0.0; 7], [0.0; 7]);
            for (node, weight) in nodes.iter().zip(&weights) {
                legendre(*node, &mut values);
                let value = function(real(ends[0]) + node * real(ends[1] - ends[0]));
                for m in 0..7 {
                    coefficients[m] += weight * value * values[m] * ((2 * m + 1) as f64).sqrt();
                }
            }
            LegendrePiece { start: ends[0], end: ends[1], coefficients }
        });
        Self(pieces.collect())
    }
}

/// Curves at Gauss points, a column each. Rows carry the root of their weight, so that inner
/// products of columns are integrals.
pub struct Samples {
    pub points: Vec<f64>,
    pub roots: Vec<f64>,
    pub values: Matrix,
    pub slopes: Matrix,
    /// The integrals from 0.
    pub primitives: Matrix,
}

impl Samples {
    pub fn of(curves: &[PiecewiseCurve]) -> Self {
        let pieces = curves.iter().flat_map(|curve| &curve.0);
        let mut ends: Vec<u64> = pieces.flat_map(|p| [p.start, p.end]).chain([0, END]).collect();
        ends.sort_unstable();
        ends.dedup();
        let (nodes, weights) = gauss_legendre(GAUSS_POINTS);
        let rows = (ends.len() - 1) * GAUSS_POINTS;
        let place = |row: usize| {
            let cell = row / GAUSS_POINTS;
            (ends[cell], real(ends[cell + 1] - ends[cell]), row % GAUSS_POINTS)
        };
        let points = (0..rows).map(place).map(|(a, h, k)| real(a) + h * nodes[k]).collect();
        let roots: Vec<f64> =
            (0..rows).map(place).map(|(_, h, k)| (h * weights[k]).sqrt()).collect();
        let mut tables = [(); 3].map(|()| Matrix::zeros((rows, curves.len())));
        for (column, curve) in curves.iter().enumerate() {
            let mut row = GAUSS_POINTS * ends.partition_point(|&end| end < curve.0[0].start);
            let mut before = 0.0;
            for piece in &curve.0 {
                let width = real(piece.end - piece.start);
                while row < rows && place(row).0 < piece.end {
                    let (a, h, k) = place(row);
                    let mut entries = piece.at((real(a - piece.start) + h * nodes[k]) / width);
                    entries[2] += before;
                    for (table, entry) in tables.iter_mut().zip(entries) {
                        table[[row, column]] = roots[row] * entry;
                    }
                    row += 1;
                }
                before += width * piece.coefficients[0];
            }
            (row..rows).for_each(|row| tables[2][[row, column]] = roots[row] * before);
        }
        let [values, slopes, primitives] = tables;
        Self { points, roots, values, slopes, primitives }
    }
}

/// The integrals against `√2 sin(kπx)` and `√2 cos(kπx)`: a row for each `k` from 1.
pub fn fourier(curves: &[PiecewiseCurve], count: usize) -> [Matrix; 2] {
    let mut tables = [(); 2].map(|()| Matrix::zeros((count, curves.len())));
    let mut bessels: HashMap<u64, Vec<[f64; 7]>> = HashMap::new();
    for (column, curve) in curves.iter().enumerate() {
        for LegendrePiece { start, end, coefficients } in &curve.0 {
            let width = real(end - start);
            let bessel = bessels.entry(end - start).or_insert_with(|| {
                (1..=count).map(|k| spherical_bessel(0.5 * PI * k as f64 * width)).collect()
            });
            // The mean of P_m(t) exp(izt) over (-1, 1) is i^m j_m(z).
            for (row, j) in bessel.iter().enumerate() {
                let term = |m: usize| coefficients[m] * j[m];
                let (even, odd) =
                    (term(0) - term(2) + term(4) - term(6), term(1) - term(3) + term(5));
                let turns = (row as u64 + 1).wrapping_mul(start + end) as i64;
                let (sin, cos) = (0.5 * PI * turns as f64 / END as f64).sin_cos();
                tables[0][[row, column]] += SQRT_2 * width * (even * sin + odd * cos);
                tables[1][[row, column]] += SQRT_2 * width * (even * cos - odd * sin);
            }
        }
    }
    tables
}

fn spherical_bessel(z: f64) -> [f64; 7] {
    let mut values = [0.0; 7];
    if z > 5.0 {
        values[0] = z.sin() / z;
        values[1] = (values[0] - z.cos()) / z;
        (1..6).for_each(|m| values[m + 1] = (2 * m + 1) as f64 / z * values[m] - values[m - 1]);
        return values;
    }
    let mut leading = 1.0;
    for (m, value) in values.iter_mut().enumerate() {
        let factor = |k: usize| -z * z / (2 * k * (2 * (m + k) + 1)) as f64;
        *value = leading * (1..20).rev().fold(1.0, |sum, k| 1.0 + factor(k) * sum);
        leading *= z / (2 * m + 3) as f64;
    }
    values
}

//! The polynomial that approximates a formula on one cell, and its error.

use super::cells::{GAUSS, TERMS, width};
use super::scale::{ROUNDING, largest, norm};
use crate::basis::{Cell, legendre};
use crate::formula::Enclosure;
use crate::linalg::entries;
use crate::number::Interval;

/// The least error of anything but zero. It covers the digits that underflow loses.
const LEAST_ERROR: f64 = 1e-315;

/// The largest interpolation error is within this factor of the bound of its root mean square: the
/// nodal polynomial's ratio is √15, and no polynomial of degree 6 has one above 7.
const PEAK_RATIO: f64 = 8.0;

/// Halving a cell gains nothing once its error is within this factor of its noise.
pub const NOISE_RATIO: f64 = 8.0;

/// One function of a cell's variable, or seven: a moving factor at the Gauss nodes of a time cell.
/// In the latter case norms are L2 in space and root mean squares in time.
#[derive(Clone)]
pub struct Piece {
    pub cell: Cell,
    /// A row for each Legendre polynomial of the unit interval, and a column for each function.
    pub series: Vec<f64>,
    pub norm: f64,
    /// Infinite where nothing is proved.
    pub error: f64,
    /// The part of the error that halving cannot remove.
    pub noise: f64,
    /// With a largest value over time in place of the mean, the error is at most this much larger.
    pub peak_ratio: f64,
    /// Whether halving can reduce the error.
    pub open: bool,
    /// Whether most of the error is that of interpolating along the cell.
    pub unresolved: bool,
    /// Whether the formula may be undefined on a part of the cell.
    pub doubtful: bool,
}

impl Piece {
    /// The best of three: the polynomial through the `samples`, which have a row for each Gauss
    /// node, the middle of the range, and zero.
    pub fn new<const D: usize>(cell: Cell, enclosure: &Enclosure<D>, samples: &[f64]) -> Piece {
        let (columns, root) = (samples.len() / TERMS, width(cell).sqrt());
        // A mean over the cell as a norm on the unit interval, which must not underflow to zero.
        let on_cell = |mean: f64| (Interval::from(mean) * root.into()).high;
        let (middle, radius) = enclosure.range.ball();
        let error = enclosure.interpolation_error();
        if error < radius && samples.iter().all(|sample| sample.is_finite()) {
            let (series, rounding) = interpolate(samples, columns);
            let (error, noise) = (error + rounding, enclosure.rounding + rounding);
            let piece = Piece::of_series(cell, series, [error, noise].map(on_cell));
            let unresolved = enclosure.derivatives[0] > 0.5 * error;
            return Piece { peak_ratio: PEAK_RATIO, unresolved, ..piece };
        }
        if radius.is_finite() {
            let piece = Piece::constant(cell, columns, middle, on_cell(radius));
            let noise = piece.noise + enclosure.rounding * root;
            return Piece { noise, open: piece.error > NOISE_RATIO * noise, ..piece };
        }
        let on_lines = D > 1 && enclosure.size_on_lines;
        let peak_ratio: f64 = if on_lines { 1.0 } else { f64::INFINITY };
        Piece { peak_ratio, ..Piece::constant(cell, columns, 0.0, on_cell(enclosure.size)) }
    }

    pub fn constant(cell: Cell, columns: usize, value: f64, error: f64) -> Piece {
        let mut series: Vec<f64> = vec![0.0; TERMS * columns];
        series[..columns].fill(value);
        Piece::of_series(cell, series, [error, 0.0])
    }

    fn of_series(cell: Cell, series: Vec<f64>, [error, noise]: [f64; 2]) -> Piece {
        let root = |k: usize| if series.len() == TERMS { 1.0 } else { GAUSS.roots[k % TERMS] };
        let weighted = series.iter().enumerate().map(|(k, term)| term * root(k));
        let norm = width(cell).sqrt() * norm(weighted);
        let is_zero = error == 0.0 && series.iter().all(|&term| term == 0.0);
        let rounding: f64 = if is_zero { 0.0 } else { ROUNDING * norm + LEAST_ERROR };
        let (error, noise) = (error * (1.0 + ROUNDING) + rounding, noise + rounding);
        let open = error > NOISE_RATIO * noise;
        Piece {
            cell,
            series,
            norm,
            error,
            noise,
            peak_ratio: 1.0,
            open,
            unresolved: false,
            doubtful: false,
        }
    }

    /// The coefficients in the orthonormal polynomials of the cell, row by row.
    pub fn coefficients(&self) -> impl Iterator<Item = f64> {
        let root = width(self.cell).sqrt();
        self.series.iter().map(move |term| term * root)
    }

    /// At least the largest distance of a single function from the polynomial with these values at
    /// the Gauss nodes. The Legendre polynomial of degree `m` is at most `√(2m + 1)`.
    pub fn largest_distance(&self, values: [f64; TERMS]) -> f64 {
        let (other, rounding) = interpolate(&values, 1);
        let term = |m: usize| (self.series[m] - other[m]).abs() * ((2 * m + 1) as f64).sqrt();
        let error = self.peak_ratio * self.error / width(self.cell).sqrt();
        (1.0 + ROUNDING) * ((0..TERMS).map(term).sum::<f64>() + error + PEAK_RATIO * rounding)
            + ROUNDING * other[0].abs()
    }

    /// A single function at a point of the cell, given as one of the unit interval.
    pub fn value(&self, local: f64) -> f64 {
        let mut values: [f64; TERMS] = [0.0; TERMS];
        legendre(local, &mut values);
        self.series.iter().zip(values).map(|(term, value)| term * value).sum()
    }
}

/// The Legendre coefficients through the samples, and at least the norm of their rounding error.
fn interpolate(samples: &[f64], columns: usize) -> (Vec<f64>, f64) {
    // Taking the middle row out keeps the rounding relative to the variation.
    let middle: &[f64] = &samples[TERMS / 2 * columns..][..columns];
    let offset = |node: usize, column: usize| samples[node * columns + column] - middle[column];
    let mut series: Vec<f64> = Vec::with_capacity(samples.len());
    for row in entries(&GAUSS.analysis).chunks_exact(TERMS) {
        let term = |column: usize| (0..TERMS).map(|n| row[n] * offset(n, column)).sum::<f64>();
        series.extend((0..columns).map(term));
    }
    series.iter_mut().zip(middle).for_each(|(term, value)| *term += value);
    let variation = largest((0..samples.len()).map(|k| offset(k / columns, k % columns)));
    (series, 4.0 * ROUNDING * variation)
}

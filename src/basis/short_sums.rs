//! Short exponential sums for the scalings, fitted on the range that a tensor needs.
//!
//! The paper's sums have up to hundreds of terms, with nodes that differ between time indices.
//! A least-squares fit reproduces them with far fewer, on nodes that several indices share.

use std::sync::Arc;

use super::cache::Cache;
use super::paper_sums::PaperSum;
use crate::linalg::{Matrix, qr};

/// The closest spacing of the exponents' logarithms; closer ones gain nothing in double precision.
const LEAST_SPACING: f64 = 0.2;
/// On a short range, up to this many exponents may lie closer.
const FEW_TERMS: usize = 20;
/// The share of the error that is allowed on the samples. The rest covers the points between
/// them and the cut-off of the paper's sum.
const SAMPLED_SHARE: f64 = 0.8;
const CUT_OFF_SHARE: f64 = 0.05;
const SAMPLES_PER_TERM: usize = 10;
/// The least relative error that can be asked for.
const LEAST_ERROR: f64 = 1e-10;

/// What `D_X` needs to know of a time index: it is `1 / √((s + a)² / s + shift)`.
#[derive(Clone, Copy, Debug)]
pub struct Pace {
    pub a: f64,
    /// Zero in the paper, whose sums ignore it.
    pub shift: f64,
}

/// A function of `s ≥ 1`, and of the time index.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scaling {
    /// `D_X`: `√s / (s + a)`.
    Trial,
    /// The inverse of `D_X`.
    TrialInverse,
    /// `D_Y`: `1 / √s`.
    Test,
    /// The square of `D_Y`.
    TestSquared,
}

/// `Σ_k weights[k, row] * exp(-exponents[k] * (s - 1))`, with a row for each pace.
pub struct ShortSum {
    pub exponents: Vec<f64>,
    pub weights: Matrix,
}

type SumKey = (Scaling, Option<u64>, Vec<u64>, [u64; 2]);
static SUMS: Cache<SumKey, ShortSum> = Cache::new(16 << 20);

impl Pace {
    /// For the functions that depend on no time index.
    pub const ANY: Self = Self { a: 1.0, shift: 0.0 };
}

impl Scaling {
    /// The function itself.
    pub fn exact(self, s: f64, Pace { a, shift }: Pace) -> f64 {
        self.of_root(1.0 / if self.is_trial() { (s + a).powi(2) / s + shift } else { s }.sqrt())
    }

    /// Whether the function depends on the time index.
    pub fn is_trial(self) -> bool {
        matches!(self, Self::Trial | Self::TrialInverse)
    }

    /// The function from the value of `D_X` or `D_Y`.
    fn of_root(self, value: f64) -> f64 {
        match self {
            Self::Trial | Self::Test => value,
            Self::TrialInverse => 1.0 / value,
            Self::TestSquared => value * value,
        }
    }

    /// The values at rising points: by the paper's sum if there is a `delta`, else exact.
    pub fn values(self, delta: Option<f64>, pace: Pace, points: &[f64], error: f64) -> Vec<f64> {
        let range = points.last().copied().unwrap_or(1.0);
        let sum: PaperSum = match delta {
            None => return points.iter().map(|&s| self.exact(s, pace)).collect(),
            Some(delta) if self.is_trial() => PaperSum::trial(pace.a, delta, error, range),
            Some(delta) => PaperSum::test(delta, error, range),
        };
        points.iter().map(|&s| self.of_root(sum.value(s))).collect()
    }

    /// A sum within the relative `error` of [`Scaling::values`] on `[1, range]`.
    pub fn sum(self, delta: Option<f64>, paces: &[Pace], range: f64, error: f64) -> Arc<ShortSum> {
        // Rounded requests recur, and so are found in the cache.
        let range = range.log2().ceil().max(1.0).exp2();
        let error = error.clamp(LEAST_ERROR, 0.25).log2().floor().exp2();
        let bits: Vec<u64> =
            paces.iter().flat_map(|pace| [pace.a, pace.shift].map(f64::to_bits)).collect();
        SUMS.get((self, delta.map(f64::to_bits), bits, [range, error].map(f64::to_bits)), || {
            let sum: ShortSum = self.shortest_sum(delta, paces, range, error);
            let bytes = 8 * (sum.weights.len() + sum.exponents.len()) + 200;
            (sum, bytes)
        })
    }

    fn shortest_sum(self, delta: Option<f64>, paces: &[Pace], range: f64, error: f64) -> ShortSum {
        let digits = -error.ln();
        let least = 1.0 / range;
        // The faster the function falls at s = 1, the larger the exponents that it needs.
        let offset: f64 = if self == Self::TestSquared { 0.0 } else { 1.0 };
        let largest = (0.8 * digits - offset).max(0.4).max(4.0 * least);
        let span = (largest / least).ln();
        // The trapezoid rule's spacing for this error is about π² / digits.
        let mut count = 1 + (span * digits / 13.0) as usize;
        loop {
            let spacing = span / (count - 1).max(1) as f64;
            let nodes = (0..count).rev().map(|k| least * (spacing * k as f64).exp());
            let exponents: Vec<f64> = nodes.chain([0.0]).collect();
            let samples = SAMPLES_PER_TERM * (count + 2);
            // The samples crowd towards the ends, where a fit errs most.
            let share =
                |k: usize| 0.5 - 0.5 * (std::f64::consts::PI * k as f64 / samples as f64).cos();
            let points: Vec<f64> = (0..=samples).map(|k| range.powf(share(k))).collect();
            let terms = Matrix::from_shape_fn((points.len(), exponents.len()), |(point, k)| {
                (-exponents[k] * (points[point] - 1.0)).exp()
            });
            let mut weights = Matrix::zeros((exponents.len(), paces.len()));
            let last_try = spacing < LEAST_SPACING && count > FEW_TERMS;
            let met = paces.iter().enumerate().all(|(row, &pace)| {
                let values: Vec<f64> = self.values(delta, pace, &points, CUT_OFF_SHARE * error);
                let (column, worst) = fit(&terms, &values);
                weights.column_mut(row).assign(&column);
                last_try || worst <= SAMPLED_SHARE * error
            });
            if met {
                return ShortSum { exponents, weights };
            }
            count += 1 + count / 16;
        }
    }
}

/// The combination of columns with the least squares of relative errors, and the largest of those.
fn fit(terms: &Matrix, values: &[f64]) -> (ndarray::Array1<f64>, f64) {
    let relative =
        Matrix::from_shape_fn(terms.dim(), |(point, k)| terms[[point, k]] / values[point]);
    let (orthonormal, upper) = qr(relative.view());
    let mut weights: ndarray::Array1<f64> = orthonormal.sum_axis(ndarray::Axis(0));
    for k in (0..weights.len()).rev() {
        let known: f64 = (k + 1..weights.len()).map(|j| upper[[k, j]] * weights[j]).sum();
        weights[k] = (weights[k] - known) / upper[[k, k]];
    }
    let worst: f64 =
        relative.dot(&weights).fold(0.0, |worst, value| (value - 1.0).abs().max(worst));
    (weights, worst)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_sum_meets_its_error_between_the_samples_too() {
        let paces = [(1e-3, 0.0), (1.0, 0.0), (50.0, 0.0), (1e7, 0.0), (1e-9, 1e3)]
            .map(|(a, shift)| Pace { a, shift });
        for scaling in [Scaling::Trial, Scaling::TrialInverse, Scaling::Test, Scaling::TestSquared]
        {
            for delta in [None, Some(0.1)] {
                for (range, error) in [
                    (1.0, 0.1),
                    (1e4, 0.25),
                    (1e4, 0.125),
                    (1e18, 0.125),
                    (7.0, 1e-7),
                    (1e3, 1e-2),
                    (1e5, 1e-4),
                    (1e8, 1e-7_f64),
                ] {
                    let sum = scaling.sum(delta, &paces, range, error);
                    let points: Vec<f64> =
                        (0..=997).map(|k| range.powf(f64::from(k) / 997.0)).collect();
                    for (row, &pace) in paces.iter().enumerate() {
                        for (s, exact) in
                            points.iter().zip(scaling.values(delta, pace, &points, 1e-3 * error))
                        {
                            let terms = sum.exponents.iter().map(|y| (-y * (s - 1.0)).exp());
                            let value: f64 =
                                terms.zip(sum.weights.column(row)).map(|(e, w)| e * w).sum();
                            let found = (value / exact - 1.0).abs();
                            assert!(
                                found <= error,
                                "{scaling:?} {delta:?} {range} {pace:?} {s}: {found}"
                            );
                        }
                    }
                }
            }
        }
    }
}

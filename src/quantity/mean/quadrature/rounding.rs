//! What covers the rounding of bounds that are computed in plain doubles.

use crate::number::{Interval, Upper};

/// Covers the rounding in bounds that are sums and products of positive numbers.
pub const MARGIN: f64 = 1.0 + 1e-7;
/// Covers what underflows in a density or a weight.
pub const TINY: f64 = 1e-300;
/// At least `√2`, the norm of the second Hermite polynomial.
pub const ROOT_TWO: f64 = 1.42;

/// The numbers within `error` of a value, and all if either is no number.
pub fn enclosed(value: f64, error: f64) -> Interval {
    if (value + error).is_finite() {
        Interval::point(value).widened(error)
    } else {
        Interval::ENTIRE
    }
}

/// At least `e^log`, for a logarithm with a few roundings that may be infinite.
pub fn exp_bound(log: f64) -> Upper {
    if log == f64::NEG_INFINITY { Upper::ZERO } else { Upper::exp(log) * MARGIN }
}

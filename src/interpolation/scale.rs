//! Norms and products that stay within the range of `f64`.

use crate::number::Magnitude;

/// The relative rounding error allowed for each factor of a product.
pub const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The Euclidean norm, free of overflow and underflow.
pub fn norm(values: impl IntoIterator<Item = f64, IntoIter: Clone>) -> f64 {
    let values = values.into_iter();
    let plain: f64 = values.clone().map(|value| value * value).sum();
    if plain.is_nan() || (1e-280..1e280).contains(&plain) {
        return plain.sqrt();
    }
    let largest: f64 = largest(values.clone());
    if largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * values.map(|value| (value / largest).powi(2)).sum::<f64>().sqrt()
}

/// The largest absolute value, and 0 if there is none.
pub fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |most, value| most.max(value.abs()))
}

/// `base^count`.
pub fn power(base: f64, count: usize) -> Magnitude {
    let (mut result, mut square, mut rest) = (Magnitude::from(1.0), Magnitude::from(base), count);
    while rest > 0 {
        if rest % 2 == 1 {
            result = result * square;
        }
        (square, rest) = (square * square, rest / 2);
    }
    result
}

/// The Euclidean norm of numbers of any size.
pub fn magnitude_norm(values: &[Magnitude]) -> Magnitude {
    let exponent: i64 = largest_exponent(values);
    Magnitude::new(norm(values.iter().map(|value| value.in_units(exponent))), exponent)
}

/// The exponent of the largest number, and 0 if all are zero.
pub fn largest_exponent(values: &[Magnitude]) -> i64 {
    let present = values.iter().filter(|value| !is_zero(**value));
    present.map(|value| value.exponent()).max().unwrap_or(0)
}

pub fn is_zero(value: Magnitude) -> bool {
    value == Magnitude::from(0.0)
}

/// `part / whole`, and 0 where there is no whole.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole == 0.0 { 0.0 } else { part / whole }
}

/// The error of a product of factors whose approximations have norms of at most 1.
///
/// A factor's error is split into a multiple of its approximation, the *bias*, and a part that is
/// orthogonal to it. Biases add up, but the orthogonal parts add in squares.
#[derive(Clone, Copy, Default)]
pub struct ProductError {
    log_bias: f64,
    log_squares: f64,
}

impl ProductError {
    /// Takes in `count` equal factors.
    pub fn include(&mut self, error: f64, bias: f64, count: usize) {
        self.log_bias += count as f64 * (bias + ROUNDING).ln_1p();
        self.log_squares += count as f64 * (error * error).ln_1p();
    }

    pub fn bound(self) -> f64 {
        let orthogonal: f64 = self.log_squares.exp_m1().sqrt();
        self.log_bias.exp_m1().hypot(self.log_bias.exp() * orthogonal)
    }
}

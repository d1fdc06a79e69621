//! Norms and products that stay within the range of `f64`.

pub use crate::linalg::{largest, norm};
use crate::number::{Magnitude, Upper, whole_power};

/// The relative rounding error allowed for each factor of a product.
pub const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// That allowance for `count` factors, nodes of a tree, or terms of a sum.
pub fn rounding(count: usize) -> Upper {
    Upper::from(ROUNDING) * count as f64
}

/// `base^count`.
pub fn power(base: f64, count: usize) -> Magnitude {
    whole_power(base.into(), count)
}

/// The Euclidean norm of numbers of any size.
pub fn magnitude_norm(values: &[Magnitude]) -> Magnitude {
    let exponent = Magnitude::largest_exponent(values.iter().copied());
    Magnitude::new(norm(values.iter().map(|value| value.in_units(exponent))), exponent)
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
    biases: Upper,
    squares: Upper,
}

impl ProductError {
    /// Takes in `count` equal factors.
    pub fn include(&mut self, error: f64, bias: f64, count: usize) {
        self.biases += Upper::from(bias) * count as f64 + rounding(count);
        self.squares += Upper::from(error).square() * count as f64;
    }

    /// By `1 + x ≤ eˣ`.
    pub fn bound(self) -> Upper {
        let bias: Upper = self.biases.exp_m1();
        bias.hypot((bias + 1.0) * self.squares.exp_m1().sqrt())
    }
}

//! Real numbers beyond the range of `f64`, as products of hundreds of factors are.

use std::f64::consts::LOG10_2;
use std::fmt;
use std::ops::{Add, Div, Mul, Neg};

use super::interval::Interval;
use crate::wording::Number;

/// The real number `mantissa * 2^exponent`, with an exponent that neither overflows nor underflows.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Magnitude {
    mantissa: f64,
    exponent: i64,
}

impl Magnitude {
    /// The number `value * 2^exponent`.
    pub(crate) fn new(value: f64, exponent: i64) -> Self {
        let (mantissa, shift) = libm::frexp(value);
        let exponent: i64 = if mantissa.is_normal() { exponent + i64::from(shift) } else { 0 };
        Self { mantissa, exponent }
    }

    /// The same for a `mantissa` whose size lies in [1/2, 1), or a zero or infinite one with exponent 0.
    pub(super) const fn exact(mantissa: f64, exponent: i64) -> Self {
        Self { mantissa, exponent }
    }

    /// The number `e^power`.
    pub(crate) fn exp(power: f64) -> Self {
        // The clamp keeps the sums of thousands of exponents in range.
        let binary: f64 = (power * std::f64::consts::LOG2_E).clamp(-1e14, 1e14);
        Self::new((binary - binary.floor()).exp2(), binary.floor() as i64)
    }

    /// The least `n` with `|self| < 2^n`, and 0 for zero.
    pub(crate) fn exponent(self) -> i64 {
        self.exponent
    }

    /// The nearest `f64` to `self / 2^exponent`.
    pub(crate) fn in_units(self, exponent: i64) -> f64 {
        libm::scalbn(self.mantissa, (self.exponent - exponent).clamp(-9999, 9999) as i32)
    }

    /// Holds `self / 2^exponent`.
    pub(super) fn enclosed_in_units(self, exponent: i64) -> Interval {
        let nearest: f64 = self.in_units(exponent);
        if nearest.is_normal() || Self::new(nearest, exponent) == self {
            return Interval::point(nearest);
        }
        let size =
            Interval { low: nearest.abs().next_down().max(0.0), high: nearest.abs().next_up() };
        if self.mantissa < 0.0 { -size } else { size }
    }

    /// The sum lies in this interval times 2 to this power.
    pub(super) fn enclosed_sum(self, other: Self) -> (Interval, i64) {
        let exponent: i64 = Self::largest_exponent([self, other]);
        (self.enclosed_in_units(exponent) + other.enclosed_in_units(exponent), exponent)
    }

    /// The exponent of the largest number, and 0 if all are zero.
    pub(crate) fn largest_exponent(values: impl IntoIterator<Item = Self>) -> i64 {
        values.into_iter().filter(|value| !value.is_zero()).map(Self::exponent).max().unwrap_or(0)
    }

    pub(crate) fn mantissa(self) -> f64 {
        self.mantissa
    }

    pub(crate) fn is_zero(self) -> bool {
        self.mantissa == 0.0
    }

    pub(crate) fn abs(self) -> Self {
        Self { mantissa: self.mantissa.abs(), ..self }
    }

    /// Whether this is the smaller in size.
    pub(crate) fn is_below(self, other: Self) -> bool {
        if self.mantissa.is_normal() && other.mantissa.is_normal() {
            (self.exponent, self.mantissa.abs()) < (other.exponent, other.mantissa.abs())
        } else {
            self.mantissa.abs() < other.mantissa.abs()
        }
    }

    /// The nearest `f64`: zero or infinity where the number lies outside its range.
    pub fn to_f64(self) -> f64 {
        self.in_units(0)
    }

    /// As users would write it.
    pub(crate) fn plain(self) -> String {
        let value: f64 = self.to_f64();
        if value.is_normal() || self.is_zero() {
            Number(value).to_string()
        } else {
            self.to_string()
        }
    }

    /// The decimal logarithm of the absolute value.
    pub fn log10(self) -> f64 {
        self.mantissa.abs().log10() + self.exponent as f64 * LOG10_2
    }
}

impl From<f64> for Magnitude {
    fn from(value: f64) -> Self {
        Self::new(value, 0)
    }
}

impl Add for Magnitude {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let exponent: i64 = Self::largest_exponent([self, other]);
        Self::new(self.in_units(exponent) + other.in_units(exponent), exponent)
    }
}

impl Mul for Magnitude {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        Self::new(self.mantissa * other.mantissa, self.exponent + other.exponent)
    }
}

impl Div for Magnitude {
    type Output = Self;

    fn div(self, divisor: Self) -> Self {
        Self::new(self.mantissa / divisor.mantissa, self.exponent - divisor.exponent)
    }
}

impl Neg for Magnitude {
    type Output = Self;

    fn neg(self) -> Self {
        Self { mantissa: -self.mantissa, ..self }
    }
}

/// What the double `LOG10_2` lacks.
const LOG10_2_REST: f64 = -2.8037281277851704e-18;

/// Scientific notation, with the formatter's precision if it has one.
impl fmt::Display for Magnitude {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let value: f64 = self.to_f64();
        if value.is_normal() || !self.mantissa.is_normal() {
            return fmt::LowerExp::fmt(&value, formatter);
        }
        // The logarithm's fraction needs twice the digits of a double.
        let exponent: f64 = self.exponent as f64;
        let logarithm: f64 = exponent * LOG10_2;
        let missed: f64 = exponent.mul_add(LOG10_2, -logarithm) + exponent * LOG10_2_REST;
        let digits: f64 = self.mantissa * 10f64.powf(logarithm - logarithm.floor() + missed);
        let (digits, decade): (f64, f64) = match digits.abs() < 1.0 {
            true => (10.0 * digits, logarithm.floor() - 1.0),
            false => (digits, logarithm.floor()),
        };
        let precision: usize = formatter.precision().unwrap_or(10);
        write!(formatter, "{digits:.precision$}e{decade}")
    }
}

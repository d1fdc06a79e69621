//! An upper bound of a size or an error, after `mag_t` of the library Arb.

use std::cmp::Ordering;
use std::iter::{Product, Sum};
use std::ops::{Add, AddAssign, Mul, MulAssign};

use super::arithmetic::whole_power;
use super::interval::Interval;
use super::magnitude::Magnitude;

/// A number from zero to infinity. Every operation rounds up and none underflows, so a result is
/// at least the exact one, and is zero only if that is.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Upper(Magnitude);

impl Upper {
    pub const ZERO: Upper = Upper(Magnitude::exact(0.0, 0));
    pub const ONE: Upper = Upper::power_of_two(0);
    pub const INFINITY: Upper = Upper(Magnitude::exact(f64::INFINITY, 0));

    pub const fn power_of_two(exponent: i64) -> Upper {
        Upper(Magnitude::exact(0.5, exponent + 1))
    }

    /// What `count` roundings to nearest may change of a number of size one.
    pub fn roundoffs(count: usize) -> Upper {
        Upper::from(count as f64) * Upper::power_of_two(-52)
    }

    /// At least `e^power`, for a power that was computed with a few roundings.
    pub fn exp(power: f64) -> Upper {
        super::Ball::exp(power).most()
    }

    /// At least `erfc(x)`, however small that is: from 1 on, it is below `e^(-x²) / (x √π)`.
    pub fn erfc(x: f64) -> Upper {
        if x > 25.0 {
            Upper::exp(-(x * x).min(1e13)).over(1.77 * x)
        } else {
            library(libm::erfc(x))
        }
    }

    /// At least `e^self - 1`.
    pub fn exp_m1(self) -> Upper {
        if self < Upper::ONE {
            // Up to one, `e^x - 1 ≤ x + x²`, which needs no double to hold `x`.
            (self + self * self).min(library(self.to_f64().exp_m1()))
        } else {
            library(self.to_f64().exp_m1()).min(Upper::exp(self.to_f64()))
        }
    }

    /// At least `Π (1 + e) - 1`: the error of a product of factors of size one with these errors.
    pub fn compounded(errors: impl IntoIterator<Item = Upper>) -> Upper {
        errors.into_iter().fold(Upper::ZERO, |all, error| all + error + all * error)
    }

    /// At least the root of the sum of the squares.
    pub fn norm(parts: impl IntoIterator<Item = Upper>) -> Upper {
        parts.into_iter().map(Upper::square).sum::<Upper>().sqrt()
    }

    pub fn hypot(self, other: impl Into<Upper>) -> Upper {
        Upper::norm([self, other.into()])
    }

    pub fn square(self) -> Upper {
        self * self
    }

    pub fn sqrt(self) -> Upper {
        let half: i64 = self.0.exponent().div_euclid(2);
        Upper::scaled(Interval::point(self.0.in_units(2 * half)).sqrt(), half)
    }

    pub fn powi(self, count: usize) -> Upper {
        whole_power(self, count)
    }

    /// The quotient by a number that is *at most* the true divisor in size. Zero stays zero.
    pub fn over(self, divisor: impl Into<Magnitude>) -> Upper {
        let divisor: Magnitude = divisor.into();
        let quotient: Interval = self.mantissa() / Interval::point(divisor.mantissa().abs());
        match self {
            Upper::ZERO => Upper::ZERO,
            _ => Upper::scaled(quotient, self.0.exponent() - divisor.exponent()),
        }
    }

    pub fn max(self, other: impl Into<Upper>) -> Upper {
        let other: Upper = other.into();
        if other > self { other } else { self }
    }

    pub fn min(self, other: impl Into<Upper>) -> Upper {
        let other: Upper = other.into();
        if other < self { other } else { self }
    }

    pub fn is_finite(self) -> bool {
        self.0.mantissa().is_finite()
    }

    /// The least `f64` that is at least `self / 2^exponent`.
    pub fn in_units(self, exponent: i64) -> f64 {
        self.0.enclosed_in_units(exponent).high
    }

    /// The least `f64` that is at least this.
    pub fn to_f64(self) -> f64 {
        self.in_units(0)
    }

    pub fn magnitude(self) -> Magnitude {
        self.0
    }

    fn mantissa(self) -> Interval {
        Interval::point(self.0.mantissa())
    }

    fn scaled(mantissa: Interval, exponent: i64) -> Upper {
        Magnitude::new(mantissa.high, exponent).into()
    }
}

/// At least the exact value for which the mathematical library gave this one.
fn library(value: f64) -> Upper {
    Interval::around(value).into()
}

/// The size of a number; nothing is known of NaN.
impl From<Magnitude> for Upper {
    fn from(value: Magnitude) -> Upper {
        if value.mantissa().is_nan() { Upper::INFINITY } else { Upper(value.abs()) }
    }
}

impl From<f64> for Upper {
    fn from(value: f64) -> Upper {
        Magnitude::from(value).into()
    }
}

impl From<Interval> for Upper {
    fn from(interval: Interval) -> Upper {
        interval.most().into()
    }
}

impl Default for Upper {
    fn default() -> Upper {
        Upper::ZERO
    }
}

impl PartialOrd for Upper {
    fn partial_cmp(&self, other: &Upper) -> Option<Ordering> {
        Some(if self.0.is_below(other.0) {
            Ordering::Less
        } else if other.0.is_below(self.0) {
            Ordering::Greater
        } else {
            Ordering::Equal
        })
    }
}

impl<T: Into<Upper>> Add<T> for Upper {
    type Output = Upper;

    fn add(self, other: T) -> Upper {
        let (sum, exponent) = self.0.enclosed_sum(other.into().0);
        Upper::scaled(sum, exponent)
    }
}

/// Zero outweighs infinity, which stands for a finite number without a known bound.
impl<T: Into<Upper>> Mul<T> for Upper {
    type Output = Upper;

    fn mul(self, other: T) -> Upper {
        let other: Upper = other.into();
        Upper::scaled(self.mantissa() * other.mantissa(), self.0.exponent() + other.0.exponent())
    }
}

impl<T: Into<Upper>> AddAssign<T> for Upper {
    fn add_assign(&mut self, other: T) {
        *self = *self + other;
    }
}

impl<T: Into<Upper>> MulAssign<T> for Upper {
    fn mul_assign(&mut self, other: T) {
        *self = *self * other;
    }
}

impl<T: Into<Upper>> Sum<T> for Upper {
    fn sum<I: Iterator<Item = T>>(terms: I) -> Upper {
        terms.fold(Upper::ZERO, |sum, term| sum + term)
    }
}

impl<T: Into<Upper>> Product<T> for Upper {
    fn product<I: Iterator<Item = T>>(factors: I) -> Upper {
        factors.fold(Upper::ONE, |product, factor| product * factor)
    }
}

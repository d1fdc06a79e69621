//! Intervals whose ends are rounded outward, and only where a result is inexact.
//!
//! Exact ends matter: a switch on the end of a cell must stay on it. Rounding is monotone, so a
//! result also holds what floating point computes from any members of the operands.

use std::iter::Sum;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// Below this size the residual of a product may underflow, and so proves no exactness.
const SMALL: f64 = 1e-290;

/// The relative error assumed of the mathematical library, whose makers state 1 to 3 units.
pub const LIBRARY_ERROR: f64 = 4.0 * f64::EPSILON;
/// The absolute error of a result that underflows.
pub const UNDERFLOW: f64 = 1e-322;

/// The reals from `low` to `high`. No end is NaN, and an infinite one points outward.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const ZERO: Interval = Interval::point(0.0);
    pub const ONE: Interval = Interval::point(1.0);
    pub const ENTIRE: Interval = Interval { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// A finite number.
    pub const fn point(value: f64) -> Interval {
        Interval { low: value, high: value }
    }

    /// Holds the exact value that the library gave as `value`, and whatever it gives for a value as large.
    pub fn around(value: f64) -> Interval {
        let finite: f64 = value.clamp(f64::MIN, f64::MAX);
        Interval::point(finite).widened(3.0 * LIBRARY_ERROR * finite.abs() + UNDERFLOW)
    }

    pub fn is_point(self) -> bool {
        self.low == self.high
    }

    pub fn is_bounded(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    pub fn holds(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// The greatest absolute value.
    pub fn most(self) -> f64 {
        self.high.max(-self.low).abs()
    }

    /// The least absolute value.
    pub fn least(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    pub fn abs(self) -> Interval {
        Interval { low: self.least(), high: self.most() }
    }

    /// A number near the middle, and at least its distance to either end.
    pub fn ball(self) -> (f64, f64) {
        if !self.is_bounded() {
            return (0.0, f64::INFINITY);
        }
        let middle: f64 = self.low.midpoint(self.high);
        (middle, (self - Interval::point(middle)).most())
    }

    pub fn widened(self, radius: f64) -> Interval {
        self + Interval { low: -radius, high: radius }
    }

    /// With the next double on each side.
    pub fn with_neighbours(self) -> Interval {
        Interval { low: self.low.next_down(), high: self.high.next_up() }
    }

    pub fn hull(self, other: Interval) -> Interval {
        Interval { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// The common part of two enclosures of one quantity.
    pub fn meet(self, other: Interval) -> Interval {
        let common = Interval { low: self.low.max(other.low), high: self.high.min(other.high) };
        if common.low <= common.high { common } else { self }
    }

    /// A sum of at most 14 products, a little wider than need be and several times as fast. It is
    /// zero if each product has a factor that is, and has an end that is NaN if one is unbounded.
    pub fn sum_of_products(pairs: impl Iterator<Item = (Interval, Interval)>) -> Interval {
        let (lesser, greater) = (
            |a: f64, b: f64| if a < b { a } else { b },
            |a: f64, b: f64| if a > b { a } else { b },
        );
        // No product can have underflowed if `lesser_sizes` stays zero.
        let [mut low, mut high, mut size, mut lesser_sizes] = [0.0; 4];
        for (a, b) in pairs {
            let [p, q, r, s] = [a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high];
            low += lesser(lesser(p, q), lesser(r, s));
            high += greater(greater(p, q), greater(r, s));
            let [first, second] = [a, b].map(|factor| greater(factor.high, -factor.low));
            size += first * second;
            lesser_sizes += lesser(first, second);
        }
        let error: f64 =
            8.0 * f64::EPSILON * size + if lesser_sizes > 0.0 { UNDERFLOW } else { 0.0 };
        Interval { low: low - error, high: high + error }
    }

    /// The roots of the members that are not negative.
    pub fn sqrt(self) -> Interval {
        let root = |square: f64, direction: f64| {
            let (square, root) = (square.max(0.0), square.max(0.0).sqrt());
            let excess: f64 = direction * root.mul_add(root, -square);
            if square == 0.0 || (square > SMALL && excess >= 0.0) {
                root
            } else {
                direction * (direction * root).next_up()
            }
        };
        Interval { low: root(self.low, -1.0), high: root(self.high, 1.0) }
    }
}

impl From<f64> for Interval {
    fn from(value: f64) -> Interval {
        Interval::point(value)
    }
}

/// `a + b` rounded down, by Knuth's exact error of a sum.
fn sum_below(a: f64, b: f64) -> f64 {
    let sum: f64 = a + b;
    let part: f64 = sum - a;
    if (a - (sum - part)) + (b - part) >= 0.0 { sum } else { sum.next_down() }
}

/// The next lower number, but none below zero for a result that is known to be `positive`.
fn lowered(value: f64, positive: bool) -> f64 {
    if positive { value.next_down().max(0.0) } else { value.next_down() }
}

/// `a b` rounded down. Zero times an infinite end is zero.
fn product_below(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 {
        return 0.0;
    }
    let product: f64 = a * b;
    if product.abs() > SMALL && a.mul_add(b, -product) >= 0.0 && product < f64::INFINITY {
        product
    } else {
        lowered(product, (a > 0.0) == (b > 0.0))
    }
}

/// `a / b` rounded down, for `b ≥ 0`.
fn quotient_below(a: f64, b: f64) -> f64 {
    if a == 0.0 {
        return 0.0;
    }
    let quotient: f64 = a / (b + 0.0);
    if quotient.abs().min(a.abs()) > SMALL && quotient.mul_add(-b, a) >= 0.0 {
        quotient
    } else {
        lowered(quotient, a > 0.0)
    }
}

impl Neg for Interval {
    type Output = Interval;

    fn neg(self) -> Interval {
        Interval { low: -self.high, high: -self.low }
    }
}

impl Add for Interval {
    type Output = Interval;

    fn add(self, other: Interval) -> Interval {
        Interval { low: sum_below(self.low, other.low), high: -sum_below(-self.high, -other.high) }
    }
}

impl Sum for Interval {
    fn sum<I: Iterator<Item = Interval>>(terms: I) -> Interval {
        terms.fold(Interval::ZERO, Interval::add)
    }
}

impl Sub for Interval {
    type Output = Interval;

    fn sub(self, other: Interval) -> Interval {
        self.add(-other)
    }
}

impl Mul for Interval {
    type Output = Interval;

    fn mul(self, other: Interval) -> Interval {
        let least = |a: Interval, b: Interval| match (a.low >= 0.0, a.high <= 0.0) {
            (true, _) => product_below(if b.low >= 0.0 { a.low } else { a.high }, b.low),
            (_, true) => product_below(if b.high <= 0.0 { a.high } else { a.low }, b.high),
            _ => product_below(a.low, b.high).min(product_below(a.high, b.low)),
        };
        Interval { low: least(self, other), high: -least(self, -other) }
    }
}

impl Div for Interval {
    type Output = Interval;

    /// A divisor of zero counts as positive and gives an infinity, as in floating point. That makes
    /// `exp(-1/max(u, 0))` a bump function.
    fn div(self, divisor: Interval) -> Interval {
        if divisor.high < 0.0 {
            return (-self).div(-divisor);
        }
        if divisor.low < 0.0 || (divisor.high == 0.0 && self.holds(0.0)) {
            return Interval::ENTIRE;
        }
        let least = |a: f64| quotient_below(a, if a >= 0.0 { divisor.high } else { divisor.low });
        Interval { low: least(self.low), high: -least(-self.high) }
    }
}

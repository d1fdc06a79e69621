//! Interval arithmetic that also tells whether a function is analytic on a box.
//!
//! Ends are rounded to nearest, not outward, so that a switch on a box's end stays on it.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::operations::{Binary, Unary};
use super::program::Arithmetic;

const INFINITY: f64 = f64::INFINITY;

/// The values of a function on a box, but for a set of measure zero.
#[derive(Clone, Copy, Debug)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
    /// No kink, jump or singularity lies in the box.
    pub smooth: bool,
    /// If false, the function may be NaN on a part of the box.
    defined: bool,
    /// The value at the box's centre.
    centre: f64,
}

/// The result of an operation on smooth arguments: its ends, and whether it is smooth too.
type Range = (f64, f64, bool);

impl Interval {
    const UNDEFINED: Interval =
        Interval { low: -INFINITY, high: INFINITY, smooth: false, defined: false, centre: 0.0 };

    /// A variable that runs between two ends.
    pub fn between(ends: (f64, f64)) -> Interval {
        let (low, high, _) = hull([ends.0, ends.1]);
        Interval::new((low, high, true), 0.5 * low + 0.5 * high)
    }

    fn new((low, high, smooth): Range, centre: f64) -> Interval {
        let low: f64 = if low.is_nan() { -INFINITY } else { low };
        let high: f64 = if high.is_nan() { INFINITY } else { high };
        Interval { low, high, smooth: smooth || low == high, defined: true, centre }
    }

    fn is_point(self) -> bool {
        self.low == self.high
    }

    fn holds_zero(self) -> bool {
        self.low <= 0.0 && 0.0 <= self.high
    }

    /// Whether the function is negative but for a null set: an analytic function that is not zero
    /// everywhere vanishes on no more.
    fn is_negative(self) -> bool {
        self.high < 0.0 || (self.high == 0.0 && self.smooth && self.centre < 0.0)
    }

    /// The least and the greatest absolute value.
    fn magnitudes(self) -> [f64; 2] {
        [self.low.max(-self.high).max(0.0), self.high.max(-self.low)]
    }

    /// Whether `phase` plus some multiple of `period` lies in the interval.
    fn meets(self, phase: f64, period: f64) -> bool {
        let slack: f64 = 4.0 * f64::EPSILON * self.magnitudes()[1];
        ((self.low - slack - phase) / period).ceil() <= (self.high + slack - phase) / period
    }

    /// The range of a sine wave that is 1 at `crest`.
    fn wave(self, operation: Unary, crest: f64) -> Range {
        let (low, high, _) = hull([self.low, self.high].map(|end| operation.apply(end)));
        let low: f64 = if self.meets(crest + PI, TAU) { -1.0 } else { low };
        (low, if self.meets(crest, TAU) { 1.0 } else { high }, true)
    }

    fn step(self) -> Range {
        if self.low >= 0.0 {
            (1.0, 1.0, true)
        } else if self.is_negative() {
            (0.0, 0.0, true)
        } else {
            (0.0, 1.0, false)
        }
    }

    fn unary_range(self, operation: Unary) -> Option<Range> {
        let image = |ends: [f64; 2]| hull(ends.map(|end| operation.apply(end)));
        let ends: [f64; 2] = [self.low, self.high];
        Some(match operation {
            Unary::Negate | Unary::Sinh | Unary::Tanh | Unary::Exp | Unary::Erf => image(ends),
            Unary::Square | Unary::Cosh => image(self.magnitudes()),
            Unary::Abs => provided(image(self.magnitudes()), self.low >= 0.0 || self.high <= 0.0),
            Unary::Sin => self.wave(operation, FRAC_PI_2),
            Unary::Cos => self.wave(operation, 0.0),
            Unary::Tan if self.meets(FRAC_PI_2, PI) => (-INFINITY, INFINITY, false),
            Unary::Tan => image(ends),
            Unary::Ln | Unary::Sqrt if self.low < 0.0 => return None,
            Unary::Ln | Unary::Sqrt => provided(image(ends), self.low > 0.0),
            Unary::Step => self.step(),
        })
    }

    fn binary_range(self, operation: Binary, other: Interval) -> Option<Range> {
        let (a, b) = (self, other);
        Some(match operation {
            Binary::Add => (a.low + b.low, a.high + b.high, true),
            Binary::Subtract => (a.low - b.high, a.high - b.low, true),
            Binary::Multiply => a.corners(b, |a, b| if a == 0.0 || b == 0.0 { 0.0 } else { a * b }),
            Binary::Divide => return a.quotient(b),
            Binary::Power if b.is_point() && b.low.fract() == 0.0 => a.whole_power(b.low)?,
            Binary::Power if a.low < 0.0 => return None,
            Binary::Power => provided(a.corners(b, |a, b| a.abs().powf(b)), a.low > 0.0),
            Binary::Min => (a.low.min(b.low), a.high.min(b.high), false),
            Binary::Max => (a.low.max(b.low), a.high.max(b.high), false),
        })
    }

    fn corners(self, other: Interval, function: impl Fn(f64, f64) -> f64) -> Range {
        let (a, b) = (self, other);
        let pairs = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
        hull(pairs.map(|(a, b)| function(a, b)))
    }

    fn quotient(self, divisor: Interval) -> Option<Range> {
        if divisor.is_point() && divisor.low == 0.0 {
            // Infinite as in floating point, which makes exp(-1/max(..., 0)) a bump function.
            return (!self.holds_zero()).then(|| self.corners(divisor, |a, _| a / 0.0));
        }
        if divisor.low < 0.0 && !divisor.is_negative() {
            return Some((-INFINITY, INFINITY, false));
        }
        // An end at zero takes the sign of the side from which it is approached.
        let sign: f64 = if divisor.high > 0.0 { 1.0 } else { -1.0 };
        let divide = |a: f64, b: f64| if a == 0.0 { 0.0 } else { a / b.copysign(sign) };
        Some(provided(self.corners(divisor, divide), !divisor.holds_zero()))
    }

    fn whole_power(self, exponent: f64) -> Option<Range> {
        let even: bool = exponent % 2.0 == 0.0;
        let ends: [f64; 2] = if even { self.magnitudes() } else { [self.low, self.high] };
        let power: Range = hull(ends.map(|end| Binary::Power.apply(end, exponent.abs())));
        if exponent >= 0.0 {
            return Some(power);
        }
        let centre: f64 = Binary::Power.apply(self.centre, -exponent);
        Interval::constant(1.0).quotient(Interval::new(provided(power, self.smooth), centre))
    }

    /// The argument that `min` or `max` takes throughout the box, if there is one.
    fn chosen(self, operation: Binary, other: Interval) -> Option<Interval> {
        let (lesser, greater) = if self.high <= other.low { (self, other) } else { (other, self) };
        match operation {
            Binary::Min if lesser.high <= greater.low => Some(lesser),
            Binary::Max if lesser.high <= greater.low => Some(greater),
            _ => None,
        }
    }
}

impl Arithmetic for Interval {
    fn constant(value: f64) -> Interval {
        if value.is_nan() { Interval::UNDEFINED } else { Interval::new(hull([value]), value) }
    }

    fn unary(self, operation: Unary) -> Interval {
        if !self.defined {
            return Interval::UNDEFINED;
        }
        if self.is_point() {
            return Interval::constant(operation.apply(self.low));
        }
        self.unary_range(operation).map_or(Interval::UNDEFINED, |range| {
            Interval::new(provided(range, self.smooth), operation.apply(self.centre))
        })
    }

    fn binary(self, operation: Binary, right: Interval) -> Interval {
        if !self.defined || !right.defined {
            return Interval::UNDEFINED;
        }
        if self.is_point() && right.is_point() {
            return Interval::constant(operation.apply(self.low, right.low));
        }
        if let Some(chosen) = self.chosen(operation, right) {
            return chosen;
        }
        self.binary_range(operation, right).map_or(Interval::UNDEFINED, |range| {
            let centre: f64 = operation.apply(self.centre, right.centre);
            Interval::new(provided(range, self.smooth && right.smooth), centre)
        })
    }
}

/// The least range that holds all `values` that are numbers.
fn hull<const N: usize>(values: [f64; N]) -> Range {
    let fold = |pick: fn(f64, f64) -> f64| values.into_iter().fold(f64::NAN, pick);
    (fold(f64::min), fold(f64::max), true)
}

/// The same range, smooth only if `condition` holds too.
fn provided((low, high, smooth): Range, condition: bool) -> Range {
    (low, high, smooth && condition)
}

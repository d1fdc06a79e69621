//! How fast a formula can grow far from the paths' centre.
//!
//! Each coordinate lies within `reach + t` deviations of its centre, and bounds are functions of `t ≥ 0`.

use std::f64::consts::LN_2;

use super::operations::{Binary, Unary};
use super::program::Arithmetic;
use crate::number::{Interval, rounded_up};

/// `start + slope t`, or the exponential of that. The slope is not negative.
#[derive(Clone, Copy, Debug)]
struct Bound {
    start: f64,
    slope: f64,
    is_exponential: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct GrowthBound {
    /// Holds `f` on the whole domain.
    range: Interval,
    /// At least `f`, `-f` and `1/|f|`.
    above: Bound,
    below: Bound,
    inverse: Bound,
}

/// Covers the operations that lead to a bound, with the library's errors.
const ROUNDOFFS: u32 = 48;

/// Rounds up a logarithm, whose error is relative to itself or to one.
fn log_rounded_up(log: f64) -> f64 {
    rounded_up(log, ROUNDOFFS) + f64::from(ROUNDOFFS) * f64::EPSILON
}

impl Bound {
    const NONE: Bound = Bound { start: f64::INFINITY, slope: 0.0, is_exponential: true };

    fn constant(start: f64) -> Bound {
        Bound { start, slope: 0.0, is_exponential: false }
    }

    fn new(start: f64, slope: f64, is_exponential: bool) -> Bound {
        let start: f64 =
            if is_exponential { log_rounded_up(start) } else { rounded_up(start, ROUNDOFFS) };
        let slope: f64 = rounded_up(slope, ROUNDOFFS);
        let is_finite: bool = start < f64::INFINITY && slope < f64::INFINITY;
        if is_finite { Bound { start, slope, is_exponential } } else { Bound::NONE }
    }

    fn is_constant(self) -> bool {
        !self.is_exponential && self.slope == 0.0
    }

    /// By `1 + x ≤ eˣ`.
    fn exponential(self) -> Bound {
        let size: f64 = self.start.max(self.slope).max(f64::MIN_POSITIVE);
        if self.is_exponential { self } else { Bound::new(size.ln(), self.slope / size, true) }
    }

    fn exp(self) -> Bound {
        if self.is_exponential { Bound::NONE } else { Bound::new(self.start, self.slope, true) }
    }

    fn ln(self) -> Bound {
        let Bound { start, slope, .. } = self.exponential();
        Bound::new(start, slope, false)
    }

    fn plus(self, other: Bound) -> Bound {
        if !self.is_exponential && !other.is_exponential {
            return Bound::new(self.start + other.start, self.slope + other.slope, false);
        }
        let (a, b) = (self.exponential(), other.exponential());
        let start: f64 = a.start.max(b.start) + (-(a.start - b.start).abs()).exp().ln_1p();
        Bound::new(start, a.slope.max(b.slope), true)
    }

    fn max(self, other: Bound) -> Bound {
        let is_exponential: bool = self.is_exponential || other.is_exponential;
        let [a, b] = [self, other].map(|b| if is_exponential { b.exponential() } else { b });
        Bound { start: a.start.max(b.start), slope: a.slope.max(b.slope), is_exponential }
    }

    /// The better of two bounds of one function, of which an affine one survives an exponential.
    fn either(self, other: Bound) -> Bound {
        let key = |bound: Bound| (bound.is_exponential, bound.exponential().start);
        if key(other) < key(self) { other } else { self }
    }

    /// Of the product of two functions' positive parts.
    fn times(self, other: Bound) -> Bound {
        match (self.is_constant(), other.is_constant()) {
            (true, _) if self.start <= 0.0 => Bound::constant(0.0),
            (_, true) if other.start <= 0.0 => Bound::constant(0.0),
            (true, _) if !other.is_exponential => {
                let start: f64 = self.start * other.start.max(0.0) + f64::MIN_POSITIVE;
                Bound::new(start, (Interval::from(self.start) * other.slope.into()).high, false)
            }
            (false, true) => other.times(self),
            _ => {
                let (a, b) = (self.exponential(), other.exponential());
                Bound::new(a.start + b.start, a.slope + b.slope, true)
            }
        }
    }

    fn power(self, exponent: f64) -> Bound {
        let Bound { start, slope, .. } = self.exponential();
        Bound::new(start * exponent, slope * exponent, true)
    }
}

impl GrowthBound {
    /// A coordinate on its `side`, which lies in `near` at `t = 0`.
    pub fn coordinate(side: Interval, near: Interval, deviation: f64) -> GrowthBound {
        let bound = |start: f64, end: f64| match end.is_finite() {
            true => Bound::constant(end),
            false => Bound::new(start, deviation, false),
        };
        GrowthBound::new(
            side,
            [bound(near.high, side.high), bound(-near.low, -side.low), Bound::NONE],
        )
    }

    pub fn within(range: Interval) -> GrowthBound {
        GrowthBound::new(range, [Bound::NONE; 3])
    }

    fn new(range: Interval, [above, below, inverse]: [Bound; 3]) -> GrowthBound {
        let capped =
            |bound: Bound, end: f64| if end.is_finite() { Bound::constant(end) } else { bound };
        GrowthBound {
            range,
            above: capped(above, range.high),
            below: capped(below, -range.low),
            inverse: capped(inverse, (Interval::ONE / range.abs()).high),
        }
    }

    fn size(self) -> Bound {
        self.above.max(self.below)
    }

    pub fn is_bounded(self) -> bool {
        self.size().start.is_finite()
    }

    /// At least `ln |f|` at `t = 0`.
    pub fn log_size(self) -> f64 {
        if self.range == Interval::ZERO {
            f64::NEG_INFINITY
        } else {
            self.size().exponential().start
        }
    }

    /// At least what `ln |f|` gains on that with each unit of `t`.
    pub fn rate(self) -> f64 {
        self.size().exponential().slope
    }

    /// At least the logarithm of the `L^power` norm of `f`'s part where some of `count` normal
    /// coordinates lies beyond the reach.
    pub fn log_tail(self, reach: f64, count: usize, power: f64) -> f64 {
        let rate: f64 = power * self.rate();
        let chance: f64 =
            if rate < reach { -0.5 * reach * reach } else { rate * (0.5 * rate - reach) + LN_2 };
        log_rounded_up(self.log_size() + log_rounded_up(chance + (count as f64).ln()) / power)
    }

    /// A function of size one at `t = 0` that grows like this one.
    pub fn normalised(self) -> GrowthBound {
        let size = Bound { start: 0.0, ..self.size().exponential() };
        GrowthBound::new(Interval::ENTIRE, [size, size, Bound::NONE])
    }

    fn negated(self) -> GrowthBound {
        GrowthBound { range: -self.range, above: self.below, below: self.above, ..self }
    }

    /// At least `1/|f|` for an `f` that is at least as large as each operand that is not negative.
    fn inverse_above(self, other: GrowthBound) -> Bound {
        let usable =
            |part: GrowthBound| if part.range.low >= 0.0 { part.inverse } else { Bound::NONE };
        usable(self).either(usable(other))
    }
}

impl Arithmetic for GrowthBound {
    fn constant(value: f64) -> GrowthBound {
        GrowthBound::within(Interval::constant(value))
    }

    fn unknown(size: f64) -> GrowthBound {
        GrowthBound::within(Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> GrowthBound {
        let (GrowthBound { above, below, inverse, .. }, none) = (self, Bound::NONE);
        let bounds: [Bound; 3] = match operation {
            Unary::Negate => return self.negated(),
            Unary::Square => return self.binary(Binary::Power, GrowthBound::constant(2.0)),
            Unary::Sqrt => [above.power(0.5), none, inverse.power(0.5)],
            Unary::Log1p => {
                return self.binary(Binary::Add, GrowthBound::constant(1.0)).unary(Unary::Ln);
            }
            Unary::Abs => [self.size(), none, inverse],
            Unary::Exp => [above.exp(), none, below.exp()],
            Unary::Expm1 | Unary::Sinh => [above.exp(), below.exp(), none],
            Unary::Cosh => [self.size().exp(), none, none],
            Unary::Ln => [above.ln(), inverse.ln(), none],
            _ => [none; 3],
        };
        GrowthBound::new(self.range.unary(operation), bounds)
    }

    fn binary(self, operation: Binary, other: GrowthBound) -> GrowthBound {
        let range: Interval = self.range.binary(operation, other.range);
        let bounds: [Bound; 3] = match operation {
            Binary::Subtract => return self.binary(Binary::Add, other.negated()),
            Binary::Min => return self.negated().binary(Binary::Max, other.negated()).negated(),
            Binary::Add => {
                let are_positive: bool = self.range.low >= 0.0 && other.range.low >= 0.0;
                let inverse = if are_positive { self.inverse_above(other) } else { Bound::NONE };
                [self.above.plus(other.above), self.below.plus(other.below), inverse]
            }
            Binary::Max => {
                let inverse = self.inverse_above(other).either(self.inverse.max(other.inverse));
                [self.above.max(other.above), self.below.either(other.below), inverse]
            }
            Binary::Multiply => [
                self.above.times(other.above).max(self.below.times(other.below)),
                self.above.times(other.below).max(self.below.times(other.above)),
                self.inverse.times(other.inverse),
            ],
            Binary::Divide => {
                let bounds: [Bound; 3] = [other.inverse, other.inverse, other.size()];
                let inverse = GrowthBound::new(Interval::ONE / other.range, bounds);
                let GrowthBound { above, below, inverse, .. } =
                    self.binary(Binary::Multiply, inverse);
                [above, below, inverse]
            }
            Binary::Power if other.range.is_point() => {
                let power: f64 = other.range.low;
                let [large, small] = [self.size(), self.inverse].map(|b| b.power(power.abs()));
                if power >= 0.0 { [large, large, small] } else { [small, small, large] }
            }
            Binary::Power if self.range.low >= 0.0 => {
                let power: GrowthBound = self.unary(Unary::Ln).binary(Binary::Multiply, other);
                [power.above.exp(), Bound::NONE, power.below.exp()]
            }
            Binary::Power | Binary::Table(_) => [Bound::NONE; 3],
        };
        GrowthBound::new(range, bounds)
    }
}

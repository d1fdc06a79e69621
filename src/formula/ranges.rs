//! The range of each operation on intervals, over the arguments for which it is defined.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::operations::{Binary, SMALL_POWER, Unary};
use super::program::Arithmetic;
use crate::number::{Ball, Interval, whole_power};

/// Beyond this, an exponential nears the ends of the range of `f64`.
const EXTREME_POWER: f64 = 600.0;

const POSITIVE: Interval = Interval { low: 0.0, high: f64::INFINITY };
const FROM_MINUS_ONE: Interval = Interval { low: -1.0, ..POSITIVE };
const WITHIN_ONE: Interval = Interval { low: -1.0, high: 1.0 };

impl Interval {
    /// The hull of the values at both ends.
    fn image(self, operation: Unary) -> Interval {
        // The one argument at which the library is exact, with the value 0 or 1.
        let exact_at: f64 = if operation == Unary::Ln { 1.0 } else { 0.0 };
        let at = |end: f64| match operation.apply(end) {
            value if end == exact_at && (value == 0.0 || self.is_point()) => Interval::point(value),
            value => Interval::around(value),
        };
        if self.is_point() { at(self.low) } else { at(self.low).hull(at(self.high)) }
    }

    /// Whether `phase` plus some multiple of `period` may lie in the interval.
    fn meets(self, phase: f64, period: f64) -> bool {
        let slack = 8.0 * f64::EPSILON * (self.most() + TAU);
        !self.is_bounded()
            || ((self.low - slack - phase) / period).ceil() <= (self.high + slack - phase) / period
    }

    /// The range of a sine wave that is 1 at `crest`.
    fn wave(self, operation: Unary, crest: f64) -> Interval {
        match [crest + PI, crest].map(|phase| !self.is_point() && self.meets(phase, TAU)) {
            [true, true] => WITHIN_ONE,
            [trough, crest] => {
                let Interval { low, high } = self.image(operation).meet(WITHIN_ONE);
                Interval {
                    low: if trough { -1.0 } else { low },
                    high: if crest { 1.0 } else { high },
                }
            }
        }
    }

    fn power(self, exponent: Interval) -> Interval {
        let whole = exponent.is_point() && exponent.low.fract() == 0.0;
        if whole && exponent.low % 2.0 == 0.0 || self.low >= 0.0 {
            return self.abs().power_of_positive(exponent);
        }
        if whole && exponent.low < 0.0 && self.high >= 0.0 {
            return Interval::ENTIRE;
        }
        if whole {
            let at = |end: f64| match Interval::from(end.abs()).power_of_positive(exponent) {
                size if end < 0.0 => -size,
                size => size,
            };
            return at(self.low).hull(at(self.high));
        }
        if exponent.low.ceil() <= exponent.high {
            let size: Interval = self.abs().power_of_positive(exponent);
            return size.hull(-size);
        }
        if self.high < 0.0 { Self::ENTIRE } else { self.meet(POSITIVE).power_of_positive(exponent) }
    }

    fn power_of_positive(self, exponent: Interval) -> Interval {
        let count = exponent.low;
        if exponent.is_point() && count.fract() == 0.0 && (0.0..=SMALL_POWER).contains(&count) {
            let base = Interval { low: self.low.min(f64::MAX), ..self };
            return whole_power(base, count as usize);
        }
        let corner = |base: f64, exponent: f64| match Binary::Power.apply(base, exponent) {
            0.0 if base == 0.0 => Interval::ZERO,
            value => Interval::around(value).meet(POSITIVE),
        };
        let side = |exponent: f64| corner(self.low, exponent).hull(corner(self.high, exponent));
        if exponent.is_point() { side(count) } else { side(count).hull(side(exponent.high)) }
    }
}

impl Arithmetic for Interval {
    fn constant(value: f64) -> Interval {
        match value {
            _ if value.is_finite() => Interval::point(value),
            _ if value.is_nan() => Interval::ENTIRE,
            _ => Interval::around(value),
        }
    }

    fn unknown(size: f64) -> Interval {
        Interval::ZERO.widened(size)
    }

    fn unary(self, operation: Unary) -> Interval {
        match operation {
            Unary::Negate => -self,
            Unary::Abs => self.abs(),
            Unary::Square => self.abs() * self.abs(),
            Unary::Sin => self.wave(operation, FRAC_PI_2),
            Unary::Cos => self.wave(operation, 0.0),
            Unary::Tan if self.meets(FRAC_PI_2, PI) => Interval::ENTIRE,
            Unary::Tan | Unary::Sinh => self.image(operation),
            Unary::Cosh => self.abs().image(operation),
            Unary::Tanh | Unary::Erf => self.image(operation).meet(WITHIN_ONE),
            Unary::Exp => self.image(operation).meet(POSITIVE),
            Unary::Erfc => self.image(operation).meet(Interval { low: 0.0, high: 2.0 }),
            Unary::Expm1 => self.image(operation).meet(FROM_MINUS_ONE),
            Unary::Log1p if self.high < -1.0 => Interval::ENTIRE,
            Unary::Log1p => self.meet(FROM_MINUS_ONE).image(operation),
            Unary::Ln | Unary::Sqrt if self.high < 0.0 => Interval::ENTIRE,
            Unary::Ln => self.meet(POSITIVE).image(operation),
            Unary::Sqrt => self.sqrt(),
            Unary::Step => {
                Interval { low: f64::from(self.low >= 0.0), high: f64::from(self.high >= 0.0) }
            }
        }
    }

    fn binary(self, operation: Binary, other: Interval) -> Interval {
        match operation {
            Binary::Add => self + other,
            Binary::Subtract => self - other,
            Binary::Multiply => self * other,
            Binary::Divide => self / other,
            Binary::Power => self.power(other),
            Binary::Table(table) => table.range([self, other]),
            Binary::Min => -(-self).binary(Binary::Max, -other),
            Binary::Max => {
                Interval { low: self.low.max(other.low), high: self.high.max(other.high) }
            }
        }
    }
}

/// Constants whose parts may lie beyond the range of `f64`.
impl Arithmetic for Ball {
    fn constant(value: f64) -> Ball {
        value.into()
    }

    fn unknown(size: f64) -> Ball {
        Ball::new(0.0, size)
    }

    fn unary(self, operation: Unary) -> Ball {
        let range: Interval = self.in_units(0);
        match operation {
            Unary::Negate => -self,
            Unary::Abs => Ball { centre: self.centre.abs(), ..self },
            Unary::Square => self * self,
            Unary::Sqrt if range.high >= 0.0 => self.sqrt(),
            // These differ from a tiny argument by less than its square.
            Unary::Sin | Unary::Tan | Unary::Sinh | Unary::Tanh | Unary::Expm1 | Unary::Log1p
                if range.most() < 1e-100 =>
            {
                self.widened(self.most().square())
            }
            Unary::Exp if range.is_bounded() && range.least() > EXTREME_POWER => {
                let (middle, radius) = range.ball();
                Ball::exp(middle) * Interval::ZERO.widened(radius).unary(Unary::Exp)
            }
            _ => range.unary(operation).into(),
        }
    }

    fn binary(self, operation: Binary, other: Ball) -> Ball {
        let [left, right] = [self, other].map(|ball| ball.in_units(0));
        match operation {
            Binary::Add => self + other,
            Binary::Subtract => self - other,
            Binary::Multiply => self * other,
            Binary::Divide if !other.holds_zero() => self / other,
            Binary::Power
                if right.is_point() && right.low.fract() == 0.0 && right.most() <= 1e6 =>
            {
                let power: Ball = self.powi(right.most() as usize);
                if right.low < 0.0 { Ball::ONE / power } else { power }
            }
            _ => left.binary(operation, right).into(),
        }
    }
}

//! A number of any size with a bound of its error.

use std::iter::{Product, Sum};
use std::ops::{Add, Div, Mul, Neg, Sub};

use serde::{Deserialize, Serialize};

use super::arithmetic::whole_power;
use super::interval::Interval;
use super::magnitude::Magnitude;
use super::upper::Upper;

/// The reals within `radius` of `centre`. Operations count their own rounding, and exact ones
/// add nothing.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "[(f64, i64); 2]", from = "[(f64, i64); 2]")]
pub struct Ball {
    pub centre: Magnitude,
    /// May be infinite.
    pub radius: Upper,
}

impl Ball {
    pub const ZERO: Ball = Ball { centre: Magnitude::exact(0.0, 0), radius: Upper::ZERO };
    pub const ONE: Ball = Ball::power_of_two(0);
    pub const UNKNOWN: Ball = Ball { radius: Upper::INFINITY, ..Ball::ZERO };

    pub fn new(centre: impl Into<Magnitude>, radius: impl Into<Upper>) -> Ball {
        let centre: Magnitude = centre.into();
        if centre.mantissa().is_finite() {
            Ball { centre, radius: radius.into() }
        } else {
            Ball::UNKNOWN
        }
    }

    pub const fn power_of_two(exponent: i64) -> Ball {
        Ball { centre: Magnitude::exact(0.5, exponent + 1), radius: Upper::ZERO }
    }

    /// `e^power`, for a power that was computed with a few roundings.
    pub fn exp(power: f64) -> Ball {
        /// Beyond this, sums of thousands of exponents could leave their range.
        const REACH: f64 = 1e13;
        match power {
            0.0 => Ball::ONE,
            _ if power < -REACH => Ball::new(0.0, Ball::exp(-REACH).most()),
            _ if power <= REACH => {
                let centre: Magnitude = Magnitude::exp(power);
                let error: f64 = (8.0 * f64::EPSILON * (power.abs() + 1.0)).exp_m1();
                Ball::new(centre, Upper::from(centre) * error)
            }
            _ => Ball::UNKNOWN,
        }
    }

    /// At least the size of every member.
    pub fn most(self) -> Upper {
        self.radius + self.centre
    }

    /// At most the size of every member.
    pub fn least(self) -> Magnitude {
        let (gap, exponent) = self.centre.abs().enclosed_sum(-self.radius.magnitude());
        Magnitude::new(gap.low.max(0.0), exponent)
    }

    pub fn holds_zero(self) -> bool {
        !self.radius.magnitude().is_below(self.centre)
    }

    /// Holds all members, divided by `2^exponent`.
    pub fn in_units(self, exponent: i64) -> Interval {
        self.centre.enclosed_in_units(exponent).widened(self.radius.in_units(exponent))
    }

    pub fn widened(self, radius: impl Into<Upper>) -> Ball {
        Ball { radius: self.radius + radius, ..self }
    }

    /// Holds the members of both.
    pub fn hull(self, other: Ball) -> Ball {
        let unit: i64 = (self.most() + other.most()).magnitude().exponent();
        Ball::from(self.in_units(unit).hull(other.in_units(unit))) * Ball::power_of_two(unit)
    }

    /// The narrower of two enclosures of one number.
    pub fn narrower(self, other: Ball) -> Ball {
        if other.radius < self.radius { other } else { self }
    }

    pub fn powi(self, count: usize) -> Ball {
        whole_power(self, count)
    }

    /// The roots of the members that are not negative.
    pub fn sqrt(self) -> Ball {
        let half: i64 = self.most().magnitude().exponent().div_euclid(2);
        Ball::from(self.in_units(2 * half).sqrt()) * Ball::power_of_two(half)
    }

    /// The `centre` that floating point gave, for a result in `exact` times `2^exponent`.
    fn rounded(centre: Magnitude, (exact, exponent): (Interval, i64), radius: Upper) -> Ball {
        let rounding: Interval = exact - centre.enclosed_in_units(exponent);
        Ball::new(centre, radius + Upper::from(rounding) * Upper::power_of_two(exponent))
    }

    fn mantissa(self) -> Interval {
        Interval::point(self.centre.mantissa())
    }
}

impl From<Interval> for Ball {
    fn from(interval: Interval) -> Ball {
        let (centre, radius) = interval.ball();
        Ball::new(centre, radius)
    }
}

impl From<Magnitude> for Ball {
    fn from(exact: Magnitude) -> Ball {
        Ball::new(exact, Upper::ZERO)
    }
}

impl From<f64> for Ball {
    fn from(exact: f64) -> Ball {
        Ball::new(exact, Upper::ZERO)
    }
}

impl From<Ball> for Upper {
    fn from(ball: Ball) -> Upper {
        ball.most()
    }
}

impl From<Ball> for [(f64, i64); 2] {
    fn from(ball: Ball) -> Self {
        [ball.centre, ball.radius.magnitude()].map(|part| (part.mantissa(), part.exponent()))
    }
}

impl From<[(f64, i64); 2]> for Ball {
    fn from(parts: [(f64, i64); 2]) -> Ball {
        let [centre, radius] = parts.map(|(mantissa, exponent)| Magnitude::new(mantissa, exponent));
        Ball::new(centre, radius)
    }
}

impl Neg for Ball {
    type Output = Ball;

    fn neg(self) -> Ball {
        Ball { centre: -self.centre, ..self }
    }
}

impl<T: Into<Ball>> Add<T> for Ball {
    type Output = Ball;

    fn add(self, other: T) -> Ball {
        let other: Ball = other.into();
        let exact: (Interval, i64) = self.centre.enclosed_sum(other.centre);
        Ball::rounded(self.centre + other.centre, exact, self.radius + other.radius)
    }
}

impl<T: Into<Ball>> Sub<T> for Ball {
    type Output = Ball;

    fn sub(self, other: T) -> Ball {
        self.add(-other.into())
    }
}

impl<T: Into<Ball>> Mul<T> for Ball {
    type Output = Ball;

    fn mul(self, other: T) -> Ball {
        let other: Ball = other.into();
        let exact: (Interval, i64) =
            (self.mantissa() * other.mantissa(), self.centre.exponent() + other.centre.exponent());
        let radius: Upper = self.radius * other.most() + other.radius * self.centre;
        Ball::rounded(self.centre * other.centre, exact, radius)
    }
}

impl<T: Into<Ball>> Div<T> for Ball {
    type Output = Ball;

    /// `a/b - A/B = ((a - A) - (A/B)(b - B)) / b` for the centres `A` and `B`.
    fn div(self, divisor: T) -> Ball {
        let divisor: Ball = divisor.into();
        if divisor.holds_zero() {
            return Ball::UNKNOWN;
        }
        let exponent: i64 = self.centre.exponent() - divisor.centre.exponent();
        let exact: (Interval, i64) = (self.mantissa() / divisor.mantissa(), exponent);
        let quotient = Ball::rounded(self.centre / divisor.centre, exact, Upper::ZERO);
        quotient.widened((self.radius + quotient.most() * divisor.radius).over(divisor.least()))
    }
}

impl<T: Into<Ball>> Sum<T> for Ball {
    fn sum<I: Iterator<Item = T>>(terms: I) -> Ball {
        terms.fold(Ball::ZERO, |sum, term| sum + term)
    }
}

impl<T: Into<Ball>> Product<T> for Ball {
    fn product<I: Iterator<Item = T>>(factors: I) -> Ball {
        factors.fold(Ball::ONE, |product, factor| product * factor)
    }
}

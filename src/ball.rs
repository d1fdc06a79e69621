//! A number of any size with a bound of its error.

use std::ops::{Add, Mul};

use serde::{Deserialize, Serialize};

use crate::formula::Interval;
use crate::magnitude::Magnitude;

/// The reals within `radius` of `centre`. Operations count their own rounding.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "[(f64, i64); 2]", from = "[(f64, i64); 2]")]
pub struct Ball {
    pub centre: Magnitude,
    /// May be infinite.
    pub radius: Magnitude,
}

impl Ball {
    pub fn new(centre: impl Into<Magnitude>, radius: impl Into<Magnitude>) -> Ball {
        Ball { centre: centre.into(), radius: radius.into() }
    }

    pub fn unknown() -> Ball {
        Ball::new(0.0, f64::INFINITY)
    }

    /// `e^power`, for a power that was computed with a few roundings.
    pub fn exp(power: f64) -> Ball {
        let centre: Magnitude = Magnitude::exp(power);
        let error: f64 = (8.0 * f64::EPSILON * (power.abs() + 1.0)).exp_m1();
        Ball::new(centre, centre * error.into())
    }

    /// At least the size of every member.
    pub fn most(self) -> Magnitude {
        self.centre.abs() + self.radius
    }

    pub fn holds_zero(self) -> bool {
        !self.radius.is_below(self.centre)
    }

    pub fn widened(self, radius: Magnitude) -> Ball {
        self + Ball::new(0.0, radius)
    }

    /// The narrower of two enclosures of one number.
    pub fn narrower(self, other: Ball) -> Ball {
        if other.radius.is_below(self.radius) { other } else { self }
    }

    fn rounded(centre: Magnitude, radius: Magnitude) -> Ball {
        let own: Magnitude = centre.abs() * f64::EPSILON.into();
        Ball { centre, radius: radius * (1.0 + 4.0 * f64::EPSILON).into() + own }
    }
}

impl From<Interval> for Ball {
    fn from(interval: Interval) -> Ball {
        let (centre, radius) = interval.ball();
        Ball::new(centre, radius)
    }
}

impl From<f64> for Ball {
    fn from(exact: f64) -> Ball {
        Ball::new(exact, 0.0)
    }
}

impl From<Ball> for [(f64, i64); 2] {
    fn from(ball: Ball) -> Self {
        [ball.centre, ball.radius].map(|part| (part.in_units(part.exponent()), part.exponent()))
    }
}

impl From<[(f64, i64); 2]> for Ball {
    fn from(parts: [(f64, i64); 2]) -> Ball {
        let [centre, radius] = parts.map(|(mantissa, exponent)| Magnitude::new(mantissa, exponent));
        Ball { centre, radius }
    }
}

impl Add for Ball {
    type Output = Ball;

    fn add(self, other: Ball) -> Ball {
        Ball::rounded(self.centre + other.centre, self.radius + other.radius)
    }
}

impl Mul for Ball {
    type Output = Ball;

    fn mul(self, other: Ball) -> Ball {
        let radius: Magnitude =
            self.radius.times(other.most()) + other.radius.times(self.centre.abs());
        Ball::rounded(self.centre * other.centre, radius)
    }
}

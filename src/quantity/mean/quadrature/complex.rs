//! A formula continued from a real interval to a rectangle of the complex plane around it.

use std::f64::consts::{FRAC_2_SQRT_PI, FRAC_PI_2};
use std::ops::{Add, Mul, Neg};

use crate::formula::{Arithmetic, Binary, Table, Unary};
use crate::number::{Interval, rounded_up};

/// Whole powers up to this one are taken by multiplying, which needs no logarithm.
const MAX_WHOLE_POWER: f64 = 1e6;

/// The complex numbers with a real part in `real` and an imaginary part of at most `height` in size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rectangle {
    pub real: Interval,
    pub height: f64,
}

/// A formula on a real interval, and the branch that it follows there on a rectangle.
/// `Step::Unknown` counts as an unknown constant.
#[derive(Clone, Copy, Debug)]
pub struct Branch {
    /// Holds the formula at every point of the real interval.
    pub range: Interval,
    pub value: Rectangle,
    pub slope: Rectangle,
    /// Whether a `max`, `min`, `abs`, `step` or table may switch on the closed real interval.
    pub switches: bool,
    /// Whether it may jump, or be singular on the rectangle. If not, `slope` holds almost everywhere.
    pub breaks: bool,
    varies: bool,
}

/// At least the product of two sizes.
fn times(a: f64, b: f64) -> f64 {
    if a == 0.0 || b == 0.0 { 0.0 } else { rounded_up(a * b, 4) + f64::MIN_POSITIVE }
}

impl From<Interval> for Rectangle {
    fn from(real: Interval) -> Self {
        Rectangle { real, height: 0.0 }
    }
}

impl Rectangle {
    const ONE: Rectangle = Rectangle { real: Interval::ONE, height: 0.0 };

    /// At least the size of every member.
    pub fn most(self) -> f64 {
        times(self.real.most().hypot(self.height), 1.0 + 8.0 * f64::EPSILON)
    }

    fn of_height(self, operation: Unary) -> Interval {
        Interval { low: 0.0, high: self.height }.unary(operation)
    }

    /// For `f(x + iy) = f(x) c(y) ± i g(x) s(y)`, as the exponential and the waves are.
    fn wave(self, [f, g, c, s]: [Unary; 4]) -> Rectangle {
        let real: Interval = self.real.unary(f);
        if self.height == 0.0 {
            return real.into();
        }
        let across: f64 = if f == g { real } else { self.real.unary(g) }.most();
        Rectangle {
            real: real * self.of_height(c),
            height: times(across, self.of_height(s).most()),
        }
    }

    fn exp(self) -> Rectangle {
        self.wave([Unary::Exp, Unary::Exp, Unary::Cos, Unary::Sin])
    }

    fn sin(self) -> Rectangle {
        self.wave([Unary::Sin, Unary::Cos, Unary::Cosh, Unary::Sinh])
    }

    fn cos(self) -> Rectangle {
        self.wave([Unary::Cos, Unary::Sin, Unary::Cosh, Unary::Sinh])
    }

    fn sinh(self) -> Rectangle {
        self.wave([Unary::Sinh, Unary::Cosh, Unary::Cos, Unary::Sin])
    }

    fn cosh(self) -> Rectangle {
        self.wave([Unary::Cosh, Unary::Sinh, Unary::Cos, Unary::Sin])
    }

    fn square(self) -> Rectangle {
        let lowered = Interval { low: -times(self.height, self.height), high: 0.0 };
        let height: f64 = times(2.0 * self.real.most(), self.height);
        Rectangle { real: self.real.unary(Unary::Square) + lowered, height }
    }

    fn powi(self, count: u32) -> Rectangle {
        match count {
            0 => Rectangle::ONE,
            1 => self,
            _ if count % 2 == 1 => self.square().powi(count / 2) * self,
            _ => self.square().powi(count / 2),
        }
    }

    /// `1/z` has the real part `1 / (x + y²/x)`, and an imaginary part below `y/x²` and `1/2x`.
    fn inverse(self) -> Option<Rectangle> {
        if self.real.high < 0.0 {
            return self.neg().inverse().map(Rectangle::neg);
        }
        let squares = Interval { low: 0.0, high: times(self.height, self.height) };
        let most: f64 = (Interval::ONE / self.real).high;
        (self.real.low > 0.0).then(|| Rectangle {
            real: Interval::ONE / (self.real + squares / self.real),
            height: times(times(self.height, most).min(0.5), most),
        })
    }

    fn ln(self) -> Option<Rectangle> {
        let angle: f64 = (Interval::from(self.height.min(f64::MAX)) / self.real).high;
        (self.real.low > 0.0).then(|| Rectangle {
            real: Interval { low: self.real.low, high: self.most() }.unary(Unary::Ln),
            height: angle.min(FRAC_PI_2.next_up()),
        })
    }

    /// The value and the derivative of an operation that is analytic on the rectangle.
    fn through(self, operation: Unary) -> Option<[Rectangle; 2]> {
        let number = |value: f64| Rectangle::from(Interval::point(value));
        let slope: Rectangle = match operation {
            Unary::Negate => return Some([-self, number(-1.0)]),
            Unary::Square => return Some([self.square(), self + self]),
            Unary::Exp => return Some([self.exp(); 2]),
            Unary::Sin => return Some([self.sin(), self.cos()]),
            Unary::Cos => return Some([self.cos(), -self.sin()]),
            Unary::Sinh => return Some([self.sinh(), self.cosh()]),
            Unary::Cosh => return Some([self.cosh(), self.sinh()]),
            Unary::Ln => return Some([self.ln()?, self.inverse()?]),
            Unary::Sqrt => return self.power(0.5),
            Unary::Abs | Unary::Step => return None,
            Unary::Expm1 => self.exp(),
            Unary::Log1p => Some(self + Rectangle::ONE).filter(|z| z.real.low > 0.0)?.inverse()?,
            Unary::Tan => self.cos().inverse()?.square(),
            Unary::Tanh => {
                let sign: f64 = if self.real.high > -self.real.low { -2.0 } else { 2.0 };
                let small: Rectangle = (self * number(sign)).exp();
                number(4.0) * small * (small + Rectangle::ONE).inverse()?.square()
            }
            Unary::Erf | Unary::Erfc => {
                let sign: f64 = if operation == Unary::Erf { 1.0 } else { -1.0 };
                (-self.square()).exp() * Interval::around(sign * FRAC_2_SQRT_PI).into()
            }
        };
        // The mean value theorem, along a vertical line.
        let rise = Rectangle { real: Interval::ZERO, height: self.height };
        Some([rise * slope + self.real.unary(operation).into(), slope])
    }

    fn power(self, exponent: f64) -> Option<[Rectangle; 2]> {
        let factor = Rectangle::from(Interval::point(exponent));
        let is_whole: bool = exponent.fract() == 0.0 && exponent.abs() <= MAX_WHOLE_POWER;
        if !is_whole || (self.real.low > 0.0 && exponent.abs() > 2.0) {
            let value: Rectangle = (self.ln()? * factor).exp();
            return Some([value, value * factor * self.inverse()?]);
        }
        let base: Rectangle = if exponent < 0.0 { self.inverse()? } else { self };
        let lower: f64 = if exponent == 0.0 { 0.0 } else { (exponent - 1.0).abs() };
        Some([base.powi(exponent.abs() as u32), base.powi(lower as u32) * factor])
    }
}

impl Neg for Rectangle {
    type Output = Rectangle;

    fn neg(self) -> Rectangle {
        Rectangle { real: -self.real, ..self }
    }
}

impl Add for Rectangle {
    type Output = Rectangle;

    fn add(self, other: Rectangle) -> Rectangle {
        Rectangle { real: self.real + other.real, height: times(self.height + other.height, 1.0) }
    }
}

impl Mul for Rectangle {
    type Output = Rectangle;

    fn mul(self, other: Rectangle) -> Rectangle {
        let height: f64 =
            times(self.real.most(), other.height) + times(self.height, other.real.most());
        Rectangle {
            real: (self.real * other.real).widened(times(self.height, other.height)),
            height: times(height, 1.0),
        }
    }
}

impl Branch {
    /// The variable on a real interval, and on a rectangle that holds it.
    pub fn variable(range: Interval, value: Rectangle) -> Branch {
        Branch { value, slope: Rectangle::ONE, varies: true, ..Branch::fixed(range) }
    }

    /// An unknown constant.
    pub fn fixed(range: Interval) -> Branch {
        let (value, slope) = (range.into(), Interval::ZERO.into());
        Branch { range, value, slope, switches: false, breaks: false, varies: false }
    }

    /// Whether the formula is one analytic function on the interval, bounded on the rectangle.
    pub fn is_analytic(&self) -> bool {
        !self.switches && !self.breaks && (self.value.most() + self.slope.most()).is_finite()
    }

    fn composed(self, range: Interval, outer: Option<[Rectangle; 2]>) -> Branch {
        match outer {
            Some([value, slope]) => Branch { range, value, slope: slope * self.slope, ..self },
            None => Branch { range, breaks: true, ..self },
        }
    }

    fn paired(self, other: Branch, range: Interval, [value, slope]: [Rectangle; 2]) -> Branch {
        let (switches, breaks) = (self.switches || other.switches, self.breaks || other.breaks);
        Branch { range, value, slope, switches, breaks, varies: true }
    }

    /// A table is one polynomial where its arguments keep strictly clear of the knots.
    fn looked_up(table: &Table, arguments: [Branch; 2]) -> Branch {
        let sides: [Interval; 2] =
            arguments.map(|it| if it.varies { it.range.with_neighbours() } else { it.range });
        if let Some(piece) = table.piece(sides) {
            return piece.at(arguments, Branch::fixed);
        }
        let ([first, second], range) = (arguments, table.range(sides));
        let slope: Option<Interval> =
            table.slopes(sides).map(|[a, b]| a * first.slope.real + b * second.slope.real);
        let both =
            first.paired(second, range, [range, slope.unwrap_or(Interval::ZERO)].map(Into::into));
        Branch { switches: true, breaks: both.breaks || slope.is_none(), ..both }
    }

    /// Decisions are strict, so two closed intervals that share a point follow the same branch.
    fn greater(self, other: Branch, range: Interval) -> Branch {
        if self.range.low > other.range.high {
            return self;
        } else if other.range.low > self.range.high {
            return other;
        }
        let slope: Interval = self.slope.real.hull(other.slope.real);
        Branch { switches: true, ..self.paired(other, range, [range.into(), slope.into()]) }
    }
}

impl Arithmetic for Branch {
    fn constant(value: f64) -> Branch {
        Branch::fixed(Interval::constant(value))
    }

    fn unknown(size: f64) -> Branch {
        Branch::fixed(Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> Branch {
        let range: Interval = self.range.unary(operation);
        match operation {
            _ if !self.varies => Branch::fixed(range),
            Unary::Abs => self.greater(self.unary(Unary::Negate), range),
            Unary::Step if !self.range.holds(0.0) => Branch::fixed(range),
            Unary::Step => Branch { range, switches: true, breaks: true, ..self },
            _ => self.composed(range, self.value.through(operation)),
        }
    }

    fn binary(self, operation: Binary, other: Branch) -> Branch {
        let range: Interval = self.range.binary(operation, other.range);
        let is_zero = |branch: Branch| !branch.varies && branch.range == Interval::ZERO;
        let negated = |branch: Branch| branch.unary(Unary::Negate);
        match operation {
            _ if !self.varies && !other.varies => Branch::fixed(range),
            Binary::Add => {
                self.paired(other, range, [self.value + other.value, self.slope + other.slope])
            }
            Binary::Subtract => self.binary(Binary::Add, negated(other)),
            Binary::Multiply if is_zero(self) || is_zero(other) => Branch::fixed(Interval::ZERO),
            Binary::Multiply => {
                let slope: Rectangle = self.slope * other.value + self.value * other.slope;
                self.paired(other, range, [self.value * other.value, slope])
            }
            Binary::Divide => {
                let inverse: Branch = other.binary(Binary::Power, Branch::constant(-1.0));
                Branch { range, ..self.binary(Binary::Multiply, inverse) }
            }
            Binary::Power if !other.varies && other.range.is_point() => {
                self.composed(range, self.value.power(other.range.low))
            }
            Binary::Power => {
                let power: Branch = self.unary(Unary::Ln).binary(Binary::Multiply, other);
                Branch { range, ..power.unary(Unary::Exp) }
            }
            Binary::Table(table) => Branch { range, ..Branch::looked_up(table, [self, other]) },
            Binary::Max => self.greater(other, range),
            Binary::Min => negated(negated(self).greater(negated(other), -range)),
        }
    }
}

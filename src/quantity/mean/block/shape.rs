//! Whether a formula in `x` is proved monotone, convex or concave on an interval.

use crate::formula::{Arithmetic, Binary, Program, Unary};
use crate::number::Interval;

/// None of the four is meant strictly, so a constant has all.
#[derive(Clone, Copy)]
pub struct Shape {
    range: Interval,
    pub rises: bool,
    pub falls: bool,
    pub is_convex: bool,
    pub is_concave: bool,
}

impl Shape {
    pub fn of(program: &Program, range: Interval) -> Shape {
        program.evaluate(|_| Shape { falls: false, ..Shape::fixed(range) })
    }

    fn fixed(range: Interval) -> Shape {
        Shape { range, rises: true, falls: true, is_convex: true, is_concave: true }
    }

    fn shapeless(range: Interval) -> Shape {
        Shape { range, rises: false, falls: false, is_convex: false, is_concave: false }
    }

    fn is_constant(self) -> bool {
        self.rises && self.falls
    }

    fn negated(self) -> Shape {
        let Shape { range, rises, falls, is_convex, is_concave } = self;
        Shape {
            range: -range,
            rises: falls,
            falls: rises,
            is_convex: is_concave,
            is_concave: is_convex,
        }
    }

    /// What this shares with another shape.
    fn common(self, other: Shape) -> Shape {
        Shape {
            rises: self.rises && other.rises,
            falls: self.falls && other.falls,
            is_convex: self.is_convex && other.is_convex,
            is_concave: self.is_concave && other.is_concave,
            ..self
        }
    }
}

impl Arithmetic for Shape {
    fn constant(value: f64) -> Shape {
        Shape::fixed(Interval::constant(value))
    }

    fn unknown(size: f64) -> Shape {
        Shape::fixed(Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> Shape {
        let range: Interval = self.range.unary(operation);
        let shape: Shape = match operation {
            _ if self.is_constant() => Shape::fixed(range),
            Unary::Negate => self.negated(),
            Unary::Abs if self.range.low >= 0.0 => self,
            Unary::Abs if self.range.high <= 0.0 => self.negated(),
            Unary::Abs => self.binary(Binary::Max, self.negated()),
            Unary::Square => Shape { is_concave: false, ..self.unary(Unary::Abs) },
            Unary::Exp | Unary::Expm1 => Shape { is_concave: false, ..self },
            Unary::Ln | Unary::Sqrt if self.range.low >= 0.0 => Shape { is_convex: false, ..self },
            Unary::Step | Unary::Tanh | Unary::Erf | Unary::Sinh => {
                Shape { is_convex: false, is_concave: false, ..self }
            }
            _ => Shape::shapeless(range),
        };
        Shape { range, ..shape }
    }

    fn binary(self, operation: Binary, other: Shape) -> Shape {
        let range: Interval = self.range.binary(operation, other.range);
        let scales: bool =
            matches!(operation, Binary::Multiply | Binary::Divide) && other.is_constant();
        let shape: Shape = match operation {
            _ if self.is_constant() && other.is_constant() => Shape::fixed(range),
            Binary::Add => self.common(other),
            Binary::Subtract => self.common(other.negated()),
            Binary::Max => Shape { is_concave: false, ..self.common(other) },
            Binary::Min => Shape { is_convex: false, ..self.common(other) },
            _ if scales && other.range.low > 0.0 => self,
            _ if scales && other.range.high < 0.0 => self.negated(),
            Binary::Multiply if self.is_constant() => other.binary(operation, self),
            Binary::Power
                if other.is_constant() && self.range.low >= 0.0 && other.range.low >= 1.0 =>
            {
                Shape { is_concave: false, ..self }
            }
            _ => Shape::shapeless(range),
        };
        Shape { range, ..shape }
    }
}

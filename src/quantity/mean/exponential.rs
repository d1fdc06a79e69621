//! Recognises formulas in `x` of the form `polynomial + scale exp(polynomial)`, of degree two at most.

use crate::formula::{Arithmetic, Binary, Program, Unary};
use crate::number::Interval;

/// Its coefficients, from the constant one on.
type Quadratic = [Interval; 3];

#[derive(Clone, Copy)]
pub struct Exponential {
    pub offset: Quadratic,
    pub scale: Interval,
    pub power: Quadratic,
}

const NOTHING: Quadratic = [Interval::ZERO; 3];

impl Exponential {
    /// The form of a program in the distance from an `origin`, if it has one.
    pub fn of(program: &Program, origin: f64) -> Option<Exponential> {
        let variable = Exponential::polynomial([origin.into(), Interval::ONE, Interval::ZERO]);
        let found: Exponential = program.evaluate(|_| Some(variable))?;
        let mut numbers = found.offset.into_iter().chain(found.power).chain([found.scale]);
        numbers.all(Interval::is_bounded).then_some(found)
    }

    fn polynomial(offset: Quadratic) -> Exponential {
        Exponential { offset, scale: Interval::ZERO, power: NOTHING }
    }

    fn fixed(value: Interval) -> Option<Exponential> {
        Some(Exponential::polynomial([value, Interval::ZERO, Interval::ZERO]))
    }

    fn pure(scale: Interval, power: Quadratic) -> Option<Exponential> {
        Some(Exponential { offset: NOTHING, scale, power })
    }

    fn is_polynomial(self) -> bool {
        self.scale == Interval::ZERO
    }

    pub fn is_pure(self) -> bool {
        self.offset == NOTHING
    }

    fn number(self) -> Option<Interval> {
        (self.is_polynomial() && self.offset[1..] == NOTHING[1..]).then_some(self.offset[0])
    }

    fn times(self, number: Interval) -> Option<Exponential> {
        Some(Exponential {
            offset: self.offset.map(|it| it * number),
            scale: self.scale * number,
            ..self
        })
    }

    fn product(self, other: Exponential) -> Option<Exponential> {
        let ([a, b, c], [p, q, r]) = (self.offset, other.offset);
        match (self.number(), other.number()) {
            (Some(number), _) => other.times(number),
            (_, Some(number)) => self.times(number),
            _ if self.is_pure() && other.is_pure() => {
                Exponential::pure(self.scale * other.scale, sum(self.power, other.power))
            }
            _ => (self.is_polynomial() && other.is_polynomial() && [c, r] == NOTHING[1..])
                .then(|| Exponential::polynomial([a * p, a * q + b * p, b * q])),
        }
    }

    fn pow(self, exponent: Interval) -> Option<Exponential> {
        if exponent == Interval::point(2.0) {
            return self.product(self);
        }
        (self.is_pure() && self.scale.low > 0.0).then_some(())?;
        let scale: Interval = self.scale.binary(Binary::Power, exponent);
        Exponential::pure(scale, self.power.map(|it| it * exponent))
    }
}

fn sum(a: Quadratic, b: Quadratic) -> Quadratic {
    [0, 1, 2].map(|k| a[k] + b[k])
}

impl Arithmetic for Option<Exponential> {
    fn constant(value: f64) -> Self {
        Exponential::fixed(Interval::constant(value))
    }

    fn unknown(size: f64) -> Self {
        Exponential::fixed(Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> Self {
        let form: Exponential = self?;
        match (form.number(), operation) {
            (Some(number), _) => Exponential::fixed(number.unary(operation)),
            (_, Unary::Negate) => form.times(-Interval::ONE),
            (_, Unary::Square) => form.product(form),
            (_, Unary::Sqrt) => form.pow(0.5.into()),
            (_, Unary::Exp) if form.is_polynomial() => {
                Exponential::pure(Interval::ONE, form.offset)
            }
            _ => None,
        }
    }

    fn binary(self, operation: Binary, right: Self) -> Self {
        let (a, b) = (self?, right?);
        match (a.number(), operation, b.number()) {
            (Some(a), _, Some(b)) => Exponential::fixed(a.binary(operation, b)),
            (_, Binary::Add, _) if a.is_polynomial() || b.is_polynomial() => {
                let offset: Quadratic = sum(a.offset, b.offset);
                Some(Exponential { offset, ..if a.is_polynomial() { b } else { a } })
            }
            (_, Binary::Subtract, _) => self.binary(Binary::Add, right.unary(Unary::Negate)),
            (_, Binary::Multiply, _) => a.product(b),
            (_, Binary::Divide, Some(number)) => a.times(Interval::ONE / number),
            (_, Binary::Divide, None) => a.product(b.pow(-Interval::ONE)?),
            (_, Binary::Power, Some(exponent)) => a.pow(exponent),
            (Some(base), Binary::Power, None) if base.low > 0.0 => {
                b.times(base.unary(Unary::Ln)).unary(Unary::Exp)
            }
            _ => None,
        }
    }
}

//! Taylor coefficients `f⁽ᵏ⁾ / k!` up to order 7, each enclosed over a whole interval.

use std::f64::consts::FRAC_2_SQRT_PI;
use std::ops::{Add, Mul, Neg};

use super::operations::{Binary, Unary};
use super::program::Arithmetic;
use crate::number::Interval;

/// The highest order: the one that decides the error of interpolation at seven nodes.
pub const ORDER: usize = 7;

/// The coefficients of a function of one variable.
#[derive(Clone, Copy, Debug)]
pub struct TaylorSeries {
    pub terms: [Interval; ORDER + 1],
    /// All terms from this one on are zero.
    length: usize,
}

/// A function that is analytic wherever it is finite and its argument is not zero.
#[derive(Clone, Copy)]
pub enum Elementary {
    Named(Unary),
    Power(f64),
}

/// The coefficients of a function on an interval: term `k` is `series.terms[k] * unit^k`.
pub struct OuterSeries {
    series: TaylorSeries,
    /// Keeps the high negative powers of very large or small arguments in range.
    unit: Interval,
}

impl TaylorSeries {
    pub fn constant(value: Interval) -> TaylorSeries {
        TaylorSeries::line(value, Interval::ZERO)
    }

    pub fn line(value: Interval, slope: Interval) -> TaylorSeries {
        let mut terms: [Interval; ORDER + 1] = [Interval::ZERO; ORDER + 1];
        (terms[0], terms[1]) = (value, slope);
        TaylorSeries { terms, length: if slope == Interval::ZERO { 1 } else { 2 } }
    }

    /// The first `length` terms, each computed from those before it.
    fn by_order(
        length: usize,
        mut term: impl FnMut(usize, &[Interval]) -> Interval,
    ) -> TaylorSeries {
        let mut terms: [Interval; ORDER + 1] = [Interval::ZERO; ORDER + 1];
        let length = length.min(ORDER + 1);
        for k in 0..length {
            terms[k] = term(k, &terms[..k]);
        }
        TaylorSeries { terms, length }
    }

    pub fn is_constant(&self) -> bool {
        self.length == 1
    }

    pub fn is_bounded(&self) -> bool {
        self.terms[..self.length].iter().all(|term| term.is_bounded())
    }

    /// The product of two series whose terms below `first` vanish or are left out.
    fn product(&self, other: &TaylorSeries, first: [usize; 2]) -> TaylorSeries {
        TaylorSeries::by_order(self.length + other.length - 1, |k, _| {
            let orders = first[0].max((k + 1).saturating_sub(other.length))
                ..self.length.min((k + 1).saturating_sub(first[1]));
            if k == 0 && !orders.is_empty() {
                return self.terms[0] * other.terms[0];
            }
            Interval::sum_of_products(orders.map(|j| (self.terms[j], other.terms[k - j])))
        })
    }
}

impl Neg for TaylorSeries {
    type Output = TaylorSeries;

    fn neg(self) -> TaylorSeries {
        TaylorSeries { terms: self.terms.map(Interval::neg), ..self }
    }
}

impl Add for TaylorSeries {
    type Output = TaylorSeries;

    fn add(self, other: TaylorSeries) -> TaylorSeries {
        let (mut sum, shorter) =
            if self.length >= other.length { (self, other) } else { (other, self) };
        for (term, added) in sum.terms.iter_mut().zip(&shorter.terms[..shorter.length]) {
            *term = *term + *added;
        }
        sum
    }
}

impl Mul for TaylorSeries {
    type Output = TaylorSeries;

    fn mul(self, other: TaylorSeries) -> TaylorSeries {
        self.product(&other, [0, 0])
    }
}

impl Elementary {
    /// `None` for the operations that are exact or switch.
    pub fn of(operation: Unary) -> Option<Elementary> {
        match operation {
            Unary::Negate | Unary::Abs | Unary::Step => None,
            Unary::Square => Some(Elementary::Power(2.0)),
            Unary::Sqrt => Some(Elementary::Power(0.5)),
            _ => Some(Elementary::Named(operation)),
        }
    }

    /// `None` unless the function is analytic and bounded on all of `on`.
    pub fn expand(self, on: Interval) -> Option<OuterSeries> {
        let (series, unit) = match self {
            Elementary::Power(2.0) => {
                let terms: [Interval; 3] = [on.unary(Unary::Square), on + on, Interval::ONE];
                (TaylorSeries::by_order(3, |k, _| terms[k]), Interval::ONE)
            }
            Elementary::Power(power) if power >= 0.0 && power.fract() == 0.0 => {
                let value = |k: usize| on.binary(Binary::Power, (power - k as f64).into());
                (binomial(power, value), Interval::ONE)
            }
            Elementary::Power(power) if on.low > 0.0 || (on.high < 0.0 && power.fract() == 0.0) => {
                let value: Interval = on.binary(Binary::Power, power.into());
                (binomial(power, |_| value), Interval::ONE / on)
            }
            Elementary::Named(logarithm @ (Unary::Ln | Unary::Log1p)) => {
                let argument: Interval = on + f64::from(logarithm == Unary::Log1p).into();
                let term = |k: usize, _: &[Interval]| match k {
                    0 => on.unary(logarithm),
                    _ => Interval::from(if k % 2 == 1 { 1.0 } else { -1.0 }) / (k as f64).into(),
                };
                (argument.low > 0.0)
                    .then(|| (TaylorSeries::by_order(ORDER + 1, term), Interval::ONE / argument))?
            }
            Elementary::Power(_) => return None,
            Elementary::Named(operation) => (from_equation(operation, on), Interval::ONE),
        };
        (series.is_bounded() && unit.is_bounded()).then_some(OuterSeries { series, unit })
    }
}

/// The terms `C(power, k) value(k)`.
fn binomial(power: f64, value: impl Fn(usize) -> Interval) -> TaylorSeries {
    let finite = power.fract() == 0.0 && (0.0..ORDER as f64).contains(&power);
    let mut coefficient = Interval::ONE;
    TaylorSeries::by_order(if finite { power as usize + 1 } else { ORDER + 1 }, |k, _| {
        if k > 0 {
            let factor: Interval = Interval::from(power) - ((k - 1) as f64).into();
            coefficient = coefficient * factor / (k as f64).into();
        }
        coefficient * value(k)
    })
}

/// The margin of a sum of products also covers the rounding of the reciprocal.
fn divided(whole: Interval, divisor: usize) -> Interval {
    Interval::sum_of_products(std::iter::once((whole, (divisor as f64).recip().into())))
}

/// The series of `y`, from its differential equation.
fn from_equation(operation: Unary, on: Interval) -> TaylorSeries {
    let inverse_square =
        |operation: Unary| Interval::ONE / on.unary(operation).unary(Unary::Square);
    TaylorSeries::by_order(ORDER + 1, |k, y| {
        let times = |factor: usize| Interval::from(factor as f64);
        let square = || (0..k).map(|j| y[j] * y[k - 1 - j]).sum::<Interval>();
        match (operation, k) {
            (_, 0) => on.unary(operation),
            (Unary::Expm1, 1) => on.unary(Unary::Exp),
            (Unary::Exp | Unary::Expm1, _) => divided(y[k - 1], k),
            (Unary::Sin, 1) => on.unary(Unary::Cos),
            (Unary::Cos, 1) => -on.unary(Unary::Sin),
            (Unary::Sinh, 1) => on.unary(Unary::Cosh),
            (Unary::Cosh, 1) => on.unary(Unary::Sinh),
            (Unary::Tan, 1) => inverse_square(Unary::Cos),
            (Unary::Tanh, 1) => inverse_square(Unary::Cosh),
            // y'' = ∓y
            (Unary::Sin | Unary::Cos, _) => divided(-y[k - 2], k * (k - 1)),
            (Unary::Sinh | Unary::Cosh, _) => divided(y[k - 2], k * (k - 1)),
            // y' = 1 ± y²
            (Unary::Tan, _) => divided(square(), k),
            (Unary::Tanh, _) => divided(-square(), k),
            // The error function and its complement: y'' = -2 x y'
            (_, 1) => {
                let peak = Interval::from(FRAC_2_SQRT_PI).widened(f64::EPSILON);
                let slope: Interval = peak * (-on.unary(Unary::Square)).unary(Unary::Exp);
                if operation == Unary::Erfc { -slope } else { slope }
            }
            _ => {
                let sum: Interval = on * y[k - 1] * times(k - 1) + y[k - 2] * times(k - 2);
                divided(-(sum + sum), k * (k - 1))
            }
        }
    })
}

impl OuterSeries {
    /// At least the size of the first derivative.
    pub fn slope(&self) -> f64 {
        (self.series.terms[1] * self.unit).most()
    }

    /// Faà di Bruno's formula, for an `inner` function with values where this one was expanded.
    pub fn after(&self, inner: &TaylorSeries) -> TaylorSeries {
        if inner.is_constant() {
            return TaylorSeries::constant(self.series.terms[0]);
        }
        let inner: TaylorSeries = if self.unit == Interval::ONE {
            *inner
        } else {
            *inner * TaylorSeries::constant(self.unit)
        };
        // Entry k is the power k + 1 of the inner series without its constant term.
        let (mut powers, count) = ([inner; ORDER], self.series.length - 1);
        for k in 1..count {
            powers[k] = powers[k - 1].product(&inner, [k, 1]);
        }
        TaylorSeries::by_order(1 + count * (inner.length - 1), |j, _| match j {
            0 => self.series.terms[0],
            _ => Interval::sum_of_products(
                (0..count.min(j)).map(|k| (self.series.terms[k + 1], powers[k].terms[j])),
            ),
        })
    }
}

/// The series of a formula as long as it is plainly analytic.
impl Arithmetic for Option<TaylorSeries> {
    fn constant(value: f64) -> Self {
        value.is_finite().then(|| TaylorSeries::constant(value.into()))
    }

    fn unknown(_: f64) -> Self {
        None
    }

    fn unary(self, operation: Unary) -> Self {
        if operation == Unary::Negate {
            return self.map(TaylorSeries::neg);
        }
        composed(Elementary::of(operation)?, self?)
    }

    fn binary(self, operation: Binary, other: Self) -> Self {
        let (a, b) = (self?, other?);
        match operation {
            Binary::Add => Some(a + b),
            Binary::Subtract => Some(a + -b),
            Binary::Multiply => Some(a * b),
            Binary::Divide => Some(a * composed(Elementary::Power(-1.0), b)?),
            Binary::Power if b.is_constant() && b.terms[0].is_point() => {
                composed(Elementary::Power(b.terms[0].low), a)
            }
            Binary::Table(table) => {
                // At a knot, the function may go on to either side.
                let piece = table.piece([a, b].map(|series| series.terms[0].with_neighbours()))?;
                piece.at([self, other], |number| Some(TaylorSeries::constant(number)))
            }
            _ => None,
        }
    }
}

fn composed(function: Elementary, inner: TaylorSeries) -> Option<TaylorSeries> {
    Some(function.expand(inner.terms[0])?.after(&inner))
}

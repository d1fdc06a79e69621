//! A formula on one cell as a sum of terms, in which like terms cancel.

use super::term::{Distances, Exponents, SLOTS, Scale, Term, collapsed, collected, sup};
use crate::formula::{Arithmetic, Binary, Unary};
use crate::number::Interval;

/// A longer sum is collapsed into one term.
const CAPACITY: usize = 32;
/// Up to this exponent, a sum's power is multiplied out.
const MULTIPLIED_OUT: f64 = 8.0;
/// What falls faster than any exponential counts as one that loses this power of e while a distance doubles.
const STEEP: f64 = 16.0;

#[derive(Clone, Copy)]
pub struct Expansion<'a> {
    terms: [Term; CAPACITY],
    count: usize,
    /// An enclosure of its own, as terms do not show that a square is positive.
    range: Interval,
    /// `None` as long as no distance occurs.
    cell: Option<&'a Distances>,
}

impl<'a> Expansion<'a> {
    pub fn within(range: Interval) -> Self {
        Self::new(vec![Term::constant(range)], range, None)
    }

    /// `origin + sign y`, which lies in `range`.
    pub fn coordinate(
        origin: f64,
        sign: f64,
        slot: usize,
        range: Interval,
        cell: &'a Distances,
    ) -> Self {
        let offset = Term { factor: sign.into(), scale: Scale::distance(slot) };
        Self::new(vec![Term::constant(origin.into()), offset], range, Some(cell))
    }

    fn new(terms: Vec<Term>, range: Interval, cell: Option<&'a Distances>) -> Self {
        let mut new = Self { terms: [Term::constant(range); CAPACITY], count: 0, range, cell };
        let mut terms: Vec<Term> = collected(terms);
        if terms.len() > CAPACITY {
            terms = vec![collapsed(&terms, new.cell())];
        }
        new.terms[..terms.len()].copy_from_slice(&terms);
        Self { count: terms.len(), ..new }
    }

    pub fn terms(&self) -> &[Term] {
        &self.terms[..self.count]
    }

    fn cell(&self) -> &'a Distances {
        self.cell.unwrap_or(&[Interval::ONE; SLOTS])
    }

    fn scaled(&self, factor: Interval) -> Vec<Term> {
        self.terms().iter().map(|term| term.scaled(factor)).collect()
    }

    pub fn range(&self) -> Interval {
        let low: f64 = -sup(&self.scaled(-Interval::ONE), self.cell());
        self.range.meet(Interval { low, high: sup(self.terms(), self.cell()) })
    }

    /// A function of this one in these terms, unless they say less than its range.
    fn mapped(&self, terms: Vec<Term>, range: Interval) -> Self {
        let is_loose = |term: &Term| {
            !term.factor.is_bounded()
                || (range.is_bounded() && !term.range(self.cell()).is_bounded())
        };
        match terms.iter().any(is_loose) {
            true => Self::within(range),
            false => Self::new(terms, range, self.cell),
        }
    }

    fn leading(&self) -> Term {
        if let [only] = self.terms() { *only } else { collapsed(self.terms(), self.cell()) }
    }

    fn pow(self, exponent: Interval) -> Self {
        let range: Interval = self.range().binary(Binary::Power, exponent);
        let count: f64 = exponent.low;
        if exponent.is_point() && count.fract() == 0.0 && (1.0..=MULTIPLIED_OUT).contains(&count) {
            let power = (1..count as usize).fold(self, |all, _| all.binary(Binary::Multiply, self));
            return Self { range, ..power };
        }
        self.mapped(vec![self.leading().pow(exponent, self.cell())], range)
    }

    fn reciprocal(self) -> Self {
        let Term { factor, scale } = self.leading();
        let term: Term = scale.pow(-Interval::ONE).term(Interval::ONE / factor, self.cell());
        self.mapped(vec![term], Interval::ONE / self.range())
    }

    /// Terms that are at most linear make the rates, and the rest must be bounded from above.
    fn exp(self) -> Self {
        let (cell, range) = (self.cell(), self.range().unary(Unary::Exp));
        let mut exponents: Exponents = Scale::ONE.exponents();
        let mut rest: Vec<Term> = Vec::new();
        for &term in self.terms() {
            let slope = |slot: usize| term.over(Scale::distance(slot), cell);
            let is_linear = |&slot: &usize| {
                term.scale == Scale::distance(slot)
                    || (term.scale.grows_along(slot, cell) && slope(slot).is_bounded())
            };
            match (0..SLOTS).find(is_linear) {
                Some(slot) => exponents.rates[slot] = exponents.rates[slot] + slope(slot),
                None => rest.push(term),
            }
        }
        for slot in (0..SLOTS).filter(|&slot| !cell[slot].is_bounded() && cell[slot].low > 0.0) {
            let fall: Interval = (STEEP / cell[slot].low + exponents.rates[slot].most()).into();
            let tilted =
                [&rest[..], &[Term { factor: fall, scale: Scale::distance(slot) }]].concat();
            if fall.is_bounded() && sup(&tilted, cell).is_finite() {
                (rest, exponents.rates[slot]) = (tilted, exponents.rates[slot] - fall);
            }
        }
        let factor: Interval = Self::new(rest, Interval::ENTIRE, self.cell).range();
        self.mapped(vec![exponents.term(factor.unary(Unary::Exp), cell)], range)
    }

    /// By `ln y = ln Y + ln(y/Y)` and `0 ≤ ln(y/Y) ≤ 4 (y/Y)^¼` for `y ≥ Y`.
    fn ln(self) -> Self {
        let (Term { factor, scale }, cell) = (self.leading(), self.cell());
        let mut terms: Vec<Term> = vec![Term::constant(factor.unary(Unary::Ln))];
        for (slot, &side) in cell.iter().enumerate() {
            let (distance, power) = (Scale::distance(slot), Interval::from(scale.powers[slot]));
            terms.push(Term { factor: scale.rates[slot].into(), scale: distance });
            let start: Interval = if side.is_bounded() { side } else { side.low.into() };
            terms.push(Term::constant(power * start.unary(Unary::Ln)));
            if !side.is_bounded() {
                let slope = Interval { low: 0.0, high: 4.0 } / start.sqrt().sqrt();
                terms.push(distance.pow(0.25.into()).term(power * slope, cell));
            }
        }
        self.mapped(terms, self.range().unary(Unary::Ln))
    }

    /// Where neither is proved the greater, the result is a mean of both.
    fn max(self, other: Self) -> Self {
        let difference: Self = self.binary(Binary::Subtract, other);
        let (gap, range) = (difference.range(), self.range().binary(Binary::Max, other.range()));
        if gap.low >= 0.0 || gap.high <= 0.0 {
            return Self { range, ..if gap.low >= 0.0 { self } else { other } };
        }
        let share: Vec<Term> = difference.scaled(Interval { low: 0.0, high: 1.0 });
        difference.mapped([other.terms(), &share].concat(), range)
    }
}

impl Arithmetic for Expansion<'_> {
    fn constant(value: f64) -> Self {
        Self::within(Interval::constant(value))
    }

    fn unknown(size: f64) -> Self {
        Self::within(Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> Self {
        if self.cell.is_none() {
            return Self::within(self.range.unary(operation));
        }
        let negated = || Self::new(self.scaled(-Interval::ONE), -self.range, self.cell);
        if operation == Unary::Negate {
            return negated();
        }
        let argument: Interval = self.range();
        let range: Interval = argument.unary(operation);
        let halved = |join: Binary| self.exp().binary(join, negated().exp()).scaled(0.5.into());
        let terms: Vec<Term> = match operation {
            Unary::Square => return self.pow(2.0.into()),
            Unary::Sqrt => return self.pow(0.5.into()),
            Unary::Exp => return self.exp(),
            Unary::Ln => return self.ln(),
            Unary::Log1p => return self.binary(Binary::Add, Self::constant(1.0)).ln(),
            Unary::Abs => self.max(negated()).terms().to_vec(),
            Unary::Cosh => halved(Binary::Add),
            Unary::Sinh => halved(Binary::Subtract),
            Unary::Expm1 => [self.exp().terms(), &[Term::constant(-Interval::ONE)]].concat(),
            // Both lie between z and z - z³.
            Unary::Sin | Unary::Tanh if argument.most() < 0.25 => {
                self.scaled(Interval::ONE - argument.hull(Interval::ZERO).unary(Unary::Square))
            }
            Unary::Erfc if argument.low >= 1.0 => {
                let gaussian: Self = self.unary(Unary::Square).unary(Unary::Negate).exp();
                gaussian.scaled(Interval { low: 0.0, high: 1.0 })
            }
            _ => return Self::within(range),
        };
        self.mapped(terms, range)
    }

    fn binary(self, operation: Binary, other: Self) -> Self {
        let range: Interval = self.range.binary(operation, other.range);
        let Some(cell) = self.cell.or(other.cell) else { return Self::within(range) };
        let negated = |it: Self| it.unary(Unary::Negate);
        let terms: Vec<Term> = match operation {
            Binary::Add => [self.terms(), other.terms()].concat(),
            Binary::Subtract => [self.terms(), &other.scaled(-Interval::ONE)].concat(),
            Binary::Multiply => (self.terms().iter())
                .flat_map(|left| other.terms().iter().map(|right| left.times(*right, cell)))
                .collect(),
            Binary::Divide => return self.binary(Binary::Multiply, other.reciprocal()),
            Binary::Power if other.cell.is_none() => return self.pow(other.range),
            Binary::Power if self.range().low > 0.0 => {
                return self.ln().binary(Binary::Multiply, other).exp();
            }
            Binary::Power => return Self::within(range),
            Binary::Table(_) => return Self::within(self.range().binary(operation, other.range())),
            Binary::Max => return self.max(other),
            Binary::Min => return negated(negated(self).max(negated(other))),
        };
        Self::new(terms, range, Some(cell))
    }
}

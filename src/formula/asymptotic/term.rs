//! Products of powers and exponentials of a few distances.

use std::array::from_fn;

use crate::formula::{Arithmetic, Binary, Unary};
use crate::number::Interval;

/// The most distances that stay symbols.
pub const SLOTS: usize = 3;

/// The range of each distance `y_i ≥ 0` on a cell. It may be unbounded.
pub type Distances = [Interval; SLOTS];

/// The function `Π y_i^(p_i) exp(λ_i y_i)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub powers: [f64; SLOTS],
    pub rates: [f64; SLOTS],
}

/// At each point, some member of `factor` times the scale.
#[derive(Clone, Copy, Debug)]
pub struct Term {
    pub factor: Interval,
    pub scale: Scale,
}

/// The exponents of a scale, where rounding or other variables leave them uncertain.
#[derive(Clone, Copy)]
pub struct Exponents {
    pub powers: [Interval; SLOTS],
    pub rates: [Interval; SLOTS],
}

impl Scale {
    pub const ONE: Scale = Scale { powers: [0.0; SLOTS], rates: [0.0; SLOTS] };

    pub fn distance(slot: usize) -> Scale {
        Scale { powers: from_fn(|k| f64::from(k == slot)), ..Scale::ONE }
    }

    /// What decides its size as one distance grows.
    pub fn order(self, slot: usize) -> (f64, f64) {
        (self.rates[slot], self.powers[slot])
    }

    pub fn grows_along(self, slot: usize, cell: &Distances) -> bool {
        !cell[slot].is_bounded() && self.order(slot) > (0.0, 0.0)
    }

    pub fn pow(self, exponent: Interval) -> Exponents {
        let times = |it: f64| exponent * it.into();
        Exponents { powers: self.powers.map(times), rates: self.rates.map(times) }
    }

    pub fn exponents(self) -> Exponents {
        self.pow(Interval::ONE)
    }

    /// Holds its quotient by another scale.
    pub fn over(self, other: Scale, cell: &Distances) -> Interval {
        if self == other {
            return Interval::ONE;
        }
        self.exponents().times(other.pow(-Interval::ONE)).range(cell)
    }
}

impl Exponents {
    pub fn times(self, other: Exponents) -> Exponents {
        Exponents {
            powers: from_fn(|k| self.powers[k] + other.powers[k]),
            rates: from_fn(|k| self.rates[k] + other.rates[k]),
        }
    }

    pub fn range(self, cell: &Distances) -> Interval {
        let along = |k: usize| range_along(self.powers[k], self.rates[k], cell[k]);
        (0..SLOTS).map(along).fold(Interval::ONE, |all, part| all * part)
    }

    /// A term with sharp exponents. Its factor holds what they leave out.
    pub fn term(self, factor: Interval, cell: &Distances) -> Term {
        let power = |k: usize| match cell[k].is_bounded() {
            true => self.powers[k].low,
            false => self.powers[k].high,
        };
        let scale = Scale { powers: from_fn(power), rates: self.rates.map(|rate| rate.high) };
        if !scale.powers.iter().chain(&scale.rates).all(|exponent| exponent.is_finite()) {
            return Term::constant(factor * self.range(cell));
        }
        Term { factor: factor * self.times(scale.pow(-Interval::ONE)).range(cell), scale }
    }
}

/// Holds `y^p exp(λ y)`, which for `p > 0 > λ` falls from `y = -p/λ` on.
fn range_along(power: Interval, rate: Interval, distance: Interval) -> Interval {
    let on = |distance: Interval| {
        let algebraic: Interval = match power {
            Interval::ZERO => Interval::ONE,
            _ => distance.binary(Binary::Power, power),
        };
        match rate {
            Interval::ZERO => algebraic,
            _ => algebraic * (rate * distance).unary(Unary::Exp),
        }
    };
    let whole: Interval = on(distance);
    if power.high <= 0.0 || rate.high >= 0.0 {
        return whole;
    }
    let summit: f64 = (power / -rate).high;
    let rising = Interval { high: summit.clamp(distance.low, distance.high), ..distance };
    Interval { high: whole.high.min(on(rising).high), ..whole }
}

impl Term {
    pub const fn constant(factor: Interval) -> Term {
        Term { factor, scale: Scale::ONE }
    }

    pub fn range(self, cell: &Distances) -> Interval {
        self.over(Scale::ONE, cell)
    }

    /// Holds its quotient by a scale.
    pub fn over(self, scale: Scale, cell: &Distances) -> Interval {
        self.factor * self.scale.over(scale, cell)
    }

    pub fn scaled(self, factor: Interval) -> Term {
        Term { factor: self.factor * factor, ..self }
    }

    pub fn times(self, other: Term, cell: &Distances) -> Term {
        match (self.scale == Scale::ONE, other.scale == Scale::ONE) {
            (true, _) => other.scaled(self.factor),
            (_, true) => self.scaled(other.factor),
            _ => (self.scale.exponents().times(other.scale.exponents()))
                .term(self.factor * other.factor, cell),
        }
    }

    pub fn pow(self, exponent: Interval, cell: &Distances) -> Term {
        self.scale.pow(exponent).term(self.factor.binary(Binary::Power, exponent), cell)
    }
}

/// The same sum with one term to a scale.
pub fn collected(terms: impl IntoIterator<Item = Term>) -> Vec<Term> {
    let mut all: Vec<Term> = Vec::new();
    for term in terms {
        match all.iter_mut().find(|known| known.scale == term.scale) {
            Some(known) => known.factor = known.factor + term.factor,
            None => all.push(term),
        }
    }
    all.retain(|term| term.factor != Interval::ZERO);
    all
}

/// The same sum as one term, whose scale is the largest along each distance.
pub fn collapsed(terms: &[Term], cell: &Distances) -> Term {
    let order = |slot: usize| {
        let orders = terms.iter().map(|term| term.scale.order(slot));
        match cell[slot] {
            Interval { low: 0.0, high } if high.is_finite() => {
                (0.0, orders.map(|(_, power)| power).reduce(f64::min).unwrap_or(0.0))
            }
            _ => orders.reduce(|a, b| if a >= b { a } else { b }).unwrap_or_default(),
        }
    };
    let scale = Scale { rates: from_fn(|k| order(k).0), powers: from_fn(|k| order(k).1) };
    Term { factor: terms.iter().map(|term| term.over(scale, cell)).sum(), scale }
}

/// The same sum, in which negative terms have taken in the unbounded positive ones that they outweigh.
pub fn absorbed(terms: &[Term], cell: &Distances) -> Vec<Term> {
    let (mut kept, positive): (Vec<Term>, Vec<Term>) =
        terms.iter().partition(|term| term.factor.high <= 0.0);
    let negatives: usize = kept.len();
    for term in positive {
        let joined = |(position, host): (usize, &Term)| {
            Some((position, host.factor + term.over(host.scale, cell)))
                .filter(|(_, factor)| factor.high <= 0.0)
        };
        let is_unbounded: bool = term.range(cell).high == f64::INFINITY;
        match kept[..negatives].iter().enumerate().filter(|_| is_unbounded).find_map(joined) {
            Some((position, factor)) => kept[position].factor = factor,
            None => kept.push(term),
        }
    }
    kept
}

/// At least a sum.
pub fn sup(terms: &[Term], cell: &Distances) -> f64 {
    absorbed(terms, cell).iter().map(|term| term.range(cell)).sum::<Interval>().high
}

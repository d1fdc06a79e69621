//! The quotient of two sums on one cell.

use super::expansion::Expansion;
use super::term::{Distances, SLOTS, Scale, Term, absorbed};
use crate::formula::{Arithmetic, Binary};
use crate::number::Interval;

/// The weights of a geometric mean are multiples of one over this.
const PARTS: usize = 8;

/// At least a quotient whose denominator is positive.
pub fn sup(numerator: &Expansion, denominator: &Expansion, cell: &Distances) -> f64 {
    let of_ranges: f64 = (numerator.range() / denominator.range()).high;
    let divisors: &[Term] = denominator.terms();
    if divisors.iter().any(|term| term.factor.low < 0.0) {
        return of_ranges;
    }
    let share = |term: &Term| {
        // From two sides, as each quotient of scales is sharp only from above.
        let ratio = |divisor: &Term| {
            let inverse: Interval = Interval::ONE / term.scale.over(divisor.scale, cell);
            divisor.factor * divisor.scale.over(term.scale, cell).meet(inverse)
        };
        let inverse: Interval = divisors.iter().map(ratio).sum();
        let mut share: Interval = Interval::ONE / inverse;
        if share.high == f64::INFINITY && term.factor.high > 0.0 {
            share = Interval { low: 0.0, high: over_geometric_mean(term.scale, divisors, cell) };
        }
        term.factor * share
    };
    let shares = absorbed(numerator.terms(), cell).into_iter().map(|term| share(&term));
    of_ranges.min(shares.sum::<Interval>().high)
}

/// At least a scale over a sum of positive terms, which exceeds each geometric mean of them.
fn over_geometric_mean(scale: Scale, divisors: &[Term], cell: &Distances) -> f64 {
    let leader = |slot: usize| {
        let is_alone =
            |term: &&Term| (0..SLOTS).all(|k| k == slot || !term.scale.grows_along(k, cell));
        let greater = |a: &Term, b: &Term| a.scale.order(slot) >= b.scale.order(slot);
        divisors.iter().filter(is_alone).reduce(|a, b| if greater(a, b) { a } else { b })
    };
    let growing = (0..SLOTS).filter(|&slot| scale.grows_along(slot, cell));
    let leaders: Vec<&Term> = growing.filter_map(leader).collect();
    let over_mean = |parts: &[usize]| {
        let (mut exponents, mut factor) = (scale.exponents(), Interval::ONE);
        for (leader, &part) in leaders.iter().zip(parts) {
            let power: Interval = (-(part as f64) / PARTS as f64).into();
            exponents = exponents.times(leader.scale.pow(power));
            factor = factor * leader.factor.binary(Binary::Power, power);
        }
        (factor * exponents.range(cell)).high
    };
    let splits = (0..=PARTS).flat_map(|a| (0..=PARTS - a).map(move |b| [a, b, PARTS - a - b]));
    let whole = splits.filter(|parts| parts[..leaders.len()].iter().sum::<usize>() == PARTS);
    whole.map(|parts| over_mean(&parts)).fold(f64::INFINITY, f64::min)
}

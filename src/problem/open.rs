//! Open walls: a density in the whole space, of which the box holds nearly all.

use super::error::ProblemError;
use super::fields::Entry;
use super::walls::{Wall, WallFlaw};
use super::{Expression, Form, Problem, Term};
use crate::formula::{Program, Step};
use crate::number::{Interval, Magnitude};

/// The cells of a side. Beyond an open wall they start as wide, and widen by a factor each.
const CELLS: u32 = 1024;
const WIDENING: f64 = 1.02;
/// Space ends this many side lengths beyond an open wall.
const REACH: f64 = 1e12;
/// Against its mass in the box, the most that an initial value may have outside, and below zero.
const MOST_OUTSIDE: f64 = 100.0;
const MOST_NEGATIVE: f64 = 0.05;
/// Makes up for the rounding in sums and products of positive numbers.
const RAISED: f64 = 1.0 + 1e-9;

/// Upper sums of a factor: of its size in the box and outside, and of its negative part in the box.
#[derive(Clone, Copy)]
struct Masses {
    inside: f64,
    outside: f64,
    negative: f64,
    /// Holds the places where it does not vanish.
    support: Interval,
}

impl Masses {
    fn of(factor: &Expression, (start, end): (f64, f64), kinds: [Wall; 2]) -> Self {
        let (program, width): (Program, f64) = (factor.program(), (end - start) / f64::from(CELLS));
        let mut all = Self {
            inside: 0.0,
            outside: 0.0,
            negative: 0.0,
            support: Interval { low: start, high: end },
        };
        // The largest size and negative part on a cell, each times its width.
        let on = |ends: [f64; 2]| -> (Interval, [f64; 2]) {
            let cell = Interval::from(ends[0]).hull(ends[1].into());
            let range: Interval =
                program.evaluate(|step| if step == Step::X { cell } else { Interval::ENTIRE });
            let parts: [f64; 2] = if range.is_bounded() {
                [range.most(), (-range.low).max(0.0)]
            } else {
                [f64::INFINITY; 2]
            };
            let mass =
                |part: f64| (Interval::from(part) * (RAISED * (cell.high - cell.low)).into()).high;
            (cell, parts.map(mass))
        };
        let knot = |k: u32| if k == CELLS { end } else { start + width * f64::from(k) };
        for (_, [size, negative]) in (0..CELLS).map(|k| on([knot(k), knot(k + 1)])) {
            (all.inside, all.negative) = (all.inside + size, all.negative + negative);
        }
        for (wall, sign) in [(start, -1.0), (end, 1.0)]
            .into_iter()
            .zip(kinds)
            .filter(|own| own.1 == Wall::Open)
            .map(|own| own.0)
        {
            let mut near: f64 = 0.0;
            while near < REACH * (end - start) {
                // A factor that is cut off at the wall has its last value on a very narrow cell.
                let far: f64 = if near == 0.0 { 1e-9 * width } else { near * WIDENING + width };
                let (cell, [size, _]) = on([wall + sign * near, wall + sign * far]);
                if size > 0.0 {
                    (all.outside, all.support) = (all.outside + size, all.support.hull(cell));
                }
                near = far;
            }
        }
        all
    }
}

impl Problem {
    /// Checks that the mass which the box loses bounds the distance to the whole space's solution,
    /// and sets what the initial value adds to that.
    pub(super) fn open_walls(&mut self, field: &Entry) -> Result<(), ProblemError> {
        let refuse = |flaw: WallFlaw| Err(field.error(flaw.into()));
        let Some(given) = self.varying.as_ref().filter(|own| own.form == Form::Forward) else {
            return refuse(WallFlaw::OpenNeedsDensity);
        };
        let absorbs: bool = self.walls.has(Wall::Dirichlet)
            || self.walls.transfer.iter().any(|pair| *pair != [0.0; 2]);
        if absorbs || self.has_source() || given.reaction.iter().any(|own| !own.is_zero()) {
            return refuse(WallFlaw::OpenNeedsMass);
        }
        let parts: Vec<[Magnitude; 3]> =
            self.initial.iter().map(|term| self.masses(term)).collect();
        let [inside, outside, negative] =
            [0, 1, 2].map(|k| parts.iter().fold(Magnitude::from(0.0), |sum, own| sum + own[k]));
        let is_within = |part: Magnitude, share: f64| {
            part.log10() < f64::INFINITY && !(inside * share.into()).is_below(part)
        };
        if !is_within(outside, MOST_OUTSIDE) {
            return refuse(WallFlaw::OpenNeedsDecay);
        } else if !is_within(negative, MOST_NEGATIVE) {
            return refuse(WallFlaw::OpenNeedsSign);
        }
        self.walls.beyond = outside + negative * 2.0.into();
        Ok(())
    }

    /// At least a term's mass in the box and outside, and that of its negative part in the box.
    fn masses(&self, term: &Term) -> [Magnitude; 3] {
        let mut factors: Vec<Masses> = Vec::with_capacity(self.dimension);
        let name = |mode: usize| (&term.factors[mode], self.domain[mode], self.walls.kinds[mode]);
        for mode in 0..self.dimension {
            let known = factors.last().copied().filter(|_| name(mode - 1) == name(mode));
            factors.push(
                known.unwrap_or_else(|| Masses::of(name(mode).0, name(mode).1, name(mode).2)),
            );
        }
        let coupling: Interval =
            term.coupled.as_ref().map_or(1.0.into(), |own| own.range(|mode| factors[mode].support));
        let coupling: Interval = coupling * term.weight.signum().into();
        let product = |of: fn(&Masses) -> f64, scale: f64| {
            let sizes = factors.iter().map(of).chain([scale, term.weight.abs()]);
            sizes.fold(Magnitude::from(RAISED), |all, own| all.times(own.into()))
        };
        // At least the sum of the quotients, however small they are.
        let shares = |of: fn(&Masses) -> [f64; 2]| {
            let parts = factors.iter().map(of).filter(|[part, _]| *part > 0.0);
            let sum: f64 = parts.map(|[part, whole]| (part / whole).next_up()).sum();
            Magnitude::from(if sum.is_nan() { 1.0 } else { sum.min(1.0) })
        };
        let outside: Magnitude = product(|own| own.inside + own.outside, coupling.most())
            .times(shares(|own| [own.outside, own.inside.max(own.outside)]));
        let negative: Magnitude = product(|own| own.inside, (-coupling.low).max(0.0))
            + product(|own| own.inside, coupling.high.max(0.0))
                .times(shares(|own| [own.negative, own.inside]));
        [product(|own| own.inside, coupling.most()), outside, negative]
    }
}

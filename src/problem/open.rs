//! Open walls: a density in the whole space, of which the box holds nearly all.

use std::iter::successors;

use super::error::ProblemError;
use super::fields::Entry;
use super::walls::{Wall, WallFlaw, normal};
use super::{Coefficient, Expression, Form, Problem, Term};
use crate::formula::{Program, Step};
use crate::number::{Interval, Upper};

/// The cells of a side. Beyond an open wall they start as wide, and widen by a factor each.
const CELLS: u32 = 1024;
const WIDENING: f64 = 1.02;
/// The cells end this many side lengths beyond an open wall.
const REACH: f64 = 1e12;
/// Against its mass in the box, the most that an initial value may have outside, and below zero.
const MOST_OUTSIDE: f64 = 100.0;
const MOST_NEGATIVE: f64 = 0.05;

/// Upper sums of a function: of its size in the box and outside, and of its negative part in the box.
#[derive(Clone, Copy, Default)]
struct Masses {
    inside: Upper,
    outside: Upper,
    negative: Upper,
}

/// What a factor of a weight does beyond the open walls of its dimension.
#[derive(Clone, Copy)]
pub struct Tail {
    /// At least its size there.
    pub height: Upper,
    /// Holds the side, and the places beyond it where the factor does not vanish.
    pub support: Interval,
}

fn range_on(program: &Program, cell: Interval) -> Interval {
    program.evaluate(|step| if step == Step::X { cell } else { Interval::ENTIRE })
}

fn between(start: f64, end: f64) -> Interval {
    Interval { low: start.min(end), high: start.max(end) }
}

impl Problem {
    /// The side of a dimension, continued to infinity beyond open walls.
    pub(crate) fn whole_axis(&self, mode: usize) -> Interval {
        let end = |side: usize| match self.walls.kinds[mode][side] {
            Wall::Open => normal(side) * f64::INFINITY,
            _ => self.wall_position(mode, side),
        };
        between(end(0), end(1))
    }

    /// Cells that cover that axis outside the box. The last one beyond each wall is unbounded.
    fn cells_beyond(&self, mode: usize) -> impl Iterator<Item = Interval> {
        let length: f64 = self.domain[mode].1 - self.domain[mode].0;
        let width: f64 = length / f64::from(CELLS);
        // A factor that is cut off at the wall has its last value on a very narrow cell.
        let next = move |near: f64| match near {
            0.0 => 1e-9 * width,
            _ if near < REACH * length => near * WIDENING + width,
            _ => f64::INFINITY,
        };
        let open = (0..2).filter(move |&side| self.walls.kinds[mode][side] == Wall::Open);
        open.flat_map(move |side| {
            let at = move |distance: f64| self.wall_position(mode, side) + normal(side) * distance;
            successors(Some(0.0), move |&near| Some(next(near)).filter(|far| far.is_finite()))
                .map(move |near| between(at(near), at(next(near))))
        })
    }

    pub(crate) fn tail(&self, factor: &Expression, mode: usize) -> Tail {
        let (program, (start, end)) = (factor.program(), self.domain[mode]);
        let mut tail = Tail { height: Upper::ZERO, support: between(start, end) };
        for cell in self.cells_beyond(mode) {
            let size = Upper::from(range_on(&program, cell));
            if size > Upper::ZERO {
                tail = Tail { height: tail.height.max(size), support: tail.support.hull(cell) };
            }
        }
        tail
    }

    /// What `find` gives for each factor of a product; once for a run of dimensions that are alike.
    pub(crate) fn per_factor<T: Copy>(
        &self,
        factors: &[Expression],
        find: impl Fn(&Expression, usize) -> T,
    ) -> Vec<T> {
        let name = |mode: usize| (&factors[mode], self.domain[mode], self.walls.kinds[mode]);
        let mut found: Vec<T> = Vec::with_capacity(factors.len());
        for (mode, factor) in factors.iter().enumerate() {
            let known: Option<T> = found.last().copied().filter(|_| name(mode - 1) == name(mode));
            found.push(known.unwrap_or_else(|| find(factor, mode)));
        }
        found
    }

    /// Checks that the mass which the box loses bounds the distance to the whole space's solution,
    /// and sets what the initial value adds to that.
    pub(super) fn open_walls(&mut self, field: &Entry) -> Result<(), ProblemError> {
        let refuse = |flaw: WallFlaw| Err(field.error(flaw.into()));
        let Some(given) = self.varying.as_ref().filter(|given| given.form == Form::Forward) else {
            return refuse(WallFlaw::OpenNeedsDensity);
        };
        let absorbs: bool = self.walls.has(Wall::Dirichlet)
            || self.walls.transfer.iter().any(|pair| *pair != [0.0; 2]);
        if absorbs || self.has_source() || !given.reaction.iter().all(Coefficient::is_zero) {
            return refuse(WallFlaw::OpenNeedsMass);
        }
        let terms: Vec<Masses> = self.initial.iter().map(|term| self.term_masses(term)).collect();
        let total = |part: fn(&Masses) -> Upper| terms.iter().map(part).sum::<Upper>();
        let (outside, negative) = (total(|term| term.outside), total(|term| term.negative));
        let is_within =
            |part: Upper, share: f64| part.is_finite() && part <= total(|term| term.inside) * share;
        if !is_within(outside, MOST_OUTSIDE) {
            return refuse(WallFlaw::OpenNeedsDecay);
        } else if !is_within(negative, MOST_NEGATIVE) {
            return refuse(WallFlaw::OpenNeedsSign);
        }
        self.walls.beyond = (outside + negative * 2.0).magnitude();
        Ok(())
    }

    /// The masses of a factor, and an interval that holds the places where it does not vanish.
    fn factor_masses(&self, factor: &Expression, mode: usize) -> (Masses, Interval) {
        let (program, (start, end)) = (factor.program(), self.domain[mode]);
        let (mut masses, mut support) = (Masses::default(), between(start, end));
        let length = |cell: Interval| Interval::from(cell.high) - cell.low.into();
        let width: f64 = (end - start) / f64::from(CELLS);
        let knot = |k: u32| if k == CELLS { end } else { start + width * f64::from(k) };
        for cell in (0..CELLS).map(|k| between(knot(k), knot(k + 1))) {
            let range: Interval = range_on(&program, cell);
            masses.inside += Upper::from(range) * length(cell);
            masses.negative += Upper::from(range.low.min(0.0)) * length(cell);
        }
        for cell in self.cells_beyond(mode).filter(|cell| cell.is_bounded()) {
            let mass: Upper = Upper::from(range_on(&program, cell)) * length(cell);
            if mass > Upper::ZERO {
                (masses.outside, support) = (masses.outside + mass, support.hull(cell));
            }
        }
        (masses, support)
    }

    fn term_masses(&self, term: &Term) -> Masses {
        let factors =
            self.per_factor(&term.factors, |factor, mode| self.factor_masses(factor, mode));
        let exponent: i64 = term.weight.most().magnitude().exponent();
        // Telescoped over the factors: what lies outside, or is negative, in at least one of them.
        let mut all = Masses { inside: Upper::power_of_two(exponent), ..Masses::default() };
        for (factor, _) in &factors {
            let whole: Upper = factor.inside + factor.outside;
            all = Masses {
                inside: all.inside * factor.inside,
                outside: all.outside * whole + all.inside * factor.outside,
                negative: all.negative * factor.inside + all.inside * factor.negative,
            };
        }
        let range = term.coupled.as_ref().map(|coupled| coupled.range(|mode| factors[mode].1));
        let coupling: Interval = range.unwrap_or(Interval::ONE) * term.weight.in_units(exponent);
        Masses {
            inside: all.inside * coupling,
            outside: all.outside * coupling,
            negative: all.inside * coupling.low.min(0.0)
                + all.negative.min(all.inside) * coupling.high.max(0.0),
        }
    }
}

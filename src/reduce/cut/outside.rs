//! Upper sums of functions in a box and beyond its open walls.

use std::iter::successors;

use crate::equation::Pde;
use crate::formula::{FarField, Program, Step};
use crate::number::{Interval, Upper};
use crate::problem::{Expression, Term, Wall, normal};

/// The cells of a side. Beyond an open wall they start as wide, and widen by a factor each.
const CELLS: u32 = 1024;
const WIDENING: f64 = 1.02;
/// From this many side lengths beyond an open wall on, a function is bounded by a power.
const REACH: f64 = 1e12;

/// Upper sums of a function: of its size in the box and outside, and of its negative part in the box.
#[derive(Clone, Copy, Default)]
pub struct Masses {
    pub inside: Upper,
    pub outside: Upper,
    pub negative: Upper,
}

/// What a factor of a weight does beyond the open walls of its dimension.
#[derive(Clone, Copy)]
pub struct Tail {
    /// At least its size there.
    pub sup: Upper,
    /// Holds the side, and the places beyond it where the factor does not vanish.
    pub support: Interval,
}

pub fn range_on(program: &Program, cell: Interval) -> Interval {
    let range: Interval =
        program.evaluate(|step| if step == Step::X { cell } else { Interval::ENTIRE });
    let may_be_quotient: bool = !range.is_bounded() && cell.is_bounded() && !cell.is_point();
    if may_be_quotient { range.meet(program.range_inside(cell)) } else { range }
}

fn between(start: f64, end: f64) -> Interval {
    Interval { low: start.min(end), high: start.max(end) }
}

/// The side of a dimension, continued to infinity beyond open walls.
pub fn whole_axis(pde: &Pde, mode: usize) -> Interval {
    let end = |side: usize| match pde.walls.kinds[mode][side] {
        Wall::Open => normal(side) * f64::INFINITY,
        _ => pde.wall_position(mode, side),
    };
    between(end(0), end(1))
}

/// Cells that cover that axis outside the box. The last one beyond each wall is unbounded.
fn cells_beyond(pde: &Pde, mode: usize) -> impl Iterator<Item = Interval> {
    let length: f64 = pde.domain[mode].1 - pde.domain[mode].0;
    let width: f64 = length / f64::from(CELLS);
    // A factor that is cut off at the wall has its last value on a very narrow cell.
    let next = move |near: f64| match near {
        0.0 => 1e-9 * width,
        _ if near < REACH * length => near * WIDENING + width,
        _ => f64::INFINITY,
    };
    let open = (0..2).filter(move |&side| pde.walls.kinds[mode][side] == Wall::Open);
    open.flat_map(move |side| {
        let at = move |distance: f64| pde.wall_position(mode, side) + normal(side) * distance;
        successors(Some(0.0), move |&near| Some(next(near)).filter(|far| far.is_finite()))
            .map(move |near| between(at(near), at(next(near))))
    })
}

/// A function on one of those unbounded cells.
fn far_field(pde: &Pde, mode: usize, program: &Program, cell: Interval) -> FarField {
    let side: usize = usize::from(cell.low.is_finite());
    let (wall, start) = (pde.wall_position(mode, side), [cell.high, cell.low][side]);
    program.beyond(wall, normal(side) * (Interval::from(start) - wall.into()).least())
}

pub fn tail(pde: &Pde, factor: &Expression, mode: usize) -> Tail {
    let (program, (start, end)) = (factor.program(), pde.domain[mode]);
    let mut tail = Tail { sup: Upper::ZERO, support: between(start, end) };
    for cell in cells_beyond(pde, mode) {
        let mut size = Upper::from(range_on(&program, cell));
        if !cell.is_bounded() {
            size = size.min(far_field(pde, mode, &program, cell).sup());
        }
        if size > Upper::ZERO {
            tail = Tail { sup: tail.sup.max(size), support: tail.support.hull(cell) };
        }
    }
    tail
}

/// What `find` gives for each factor of a product; once for a run of dimensions that are alike.
pub fn per_factor<T: Copy>(
    pde: &Pde,
    factors: &[Expression],
    find: impl Fn(&Expression, usize) -> T,
) -> Vec<T> {
    let name = |mode: usize| (&factors[mode], pde.domain[mode], pde.walls.kinds[mode]);
    let mut found: Vec<T> = Vec::with_capacity(factors.len());
    for (mode, factor) in factors.iter().enumerate() {
        let known: Option<T> = found.last().copied().filter(|_| name(mode - 1) == name(mode));
        found.push(known.unwrap_or_else(|| find(factor, mode)));
    }
    found
}

/// The masses of a factor, and an interval that holds the places where it does not vanish.
fn factor_masses(pde: &Pde, factor: &Expression, mode: usize) -> (Masses, Interval) {
    let (program, (start, end)) = (factor.program(), pde.domain[mode]);
    let (mut masses, mut support) = (Masses::default(), between(start, end));
    let length = |cell: Interval| Interval::from(cell.high) - cell.low.into();
    let width: f64 = (end - start) / f64::from(CELLS);
    let knot = |k: u32| if k == CELLS { end } else { start + width * f64::from(k) };
    for cell in (0..CELLS).map(|k| between(knot(k), knot(k + 1))) {
        let range: Interval = range_on(&program, cell);
        masses.inside += Upper::from(range) * length(cell);
        masses.negative += Upper::from(range.low.min(0.0)) * length(cell);
    }
    for cell in cells_beyond(pde, mode) {
        let mass: Upper = match range_on(&program, cell) {
            Interval::ZERO => Upper::ZERO,
            range if cell.is_bounded() => Upper::from(range) * length(cell),
            _ => far_field(pde, mode, &program, cell).integral(1),
        };
        if mass > Upper::ZERO {
            (masses.outside, support) = (masses.outside + mass, support.hull(cell));
        }
    }
    (masses, support)
}

pub fn term_masses(pde: &Pde, term: &Term) -> Masses {
    let factors = per_factor(pde, &term.factors, |factor, mode| factor_masses(pde, factor, mode));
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

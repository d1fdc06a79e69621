//! Upper sums of functions in a box and beyond its open walls.

use std::iter::successors;

use rustc_hash::FxHashMap;

use super::staircase::{Staircase, TermBound};
use crate::equation::Pde;
use crate::formula::{Program, Step};
use crate::number::{Interval, Upper};
use crate::problem::{Expression, Term, Wall, normal};

/// The cells of a side. Beyond an open wall they start as wide, and widen by a factor each.
const CELLS: u32 = 1024;
const WIDENING: f64 = 1.02;
/// They reach so many side lengths beyond it.
const REACH: f64 = 1e6;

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

/// The ends of the cells of a side.
fn knots_within(pde: &Pde, mode: usize) -> impl Iterator<Item = f64> {
    let (start, end) = pde.domain[mode];
    (0..CELLS).map(move |k| start + (end - start) / f64::from(CELLS) * f64::from(k)).chain([end])
}

/// Those, and the ends of the cells beyond its open walls.
fn knots(pde: &Pde, mode: usize) -> Vec<f64> {
    let length: f64 = pde.domain[mode].1 - pde.domain[mode].0;
    let width: f64 = length / f64::from(CELLS);
    // A factor that is cut off at the wall has its last value on a very narrow cell.
    let distances = successors(Some(1e-9 * width), |near| Some(near * WIDENING + width));
    let open = (0..2).filter(|&side| pde.walls.kinds[mode][side] == Wall::Open);
    let beyond = open.flat_map(|side| {
        let near = distances.clone().take_while(|&distance| distance < REACH * length);
        near.map(move |distance| pde.wall_position(mode, side) + normal(side) * distance)
    });
    knots_within(pde, mode).chain(beyond).collect()
}

fn is_within(pde: &Pde, mode: usize, cell: Interval) -> bool {
    pde.domain[mode].0 <= cell.low && cell.high <= pde.domain[mode].1
}

pub fn tail(pde: &Pde, factor: &Expression, mode: usize) -> Tail {
    let none = Tail { sup: Upper::ZERO, support: between(pde.domain[mode].0, pde.domain[mode].1) };
    if !pde.walls.kinds[mode].contains(&Wall::Open) {
        return none;
    }
    let staircase = Staircase::new(whole_axis(pde, mode), &factor.program(), &knots(pde, mode));
    let beyond = staircase.stairs().filter(|(stair, _)| !is_within(pde, mode, stair.cell));
    beyond.fold(none, |Tail { sup, support }, (stair, _)| Tail {
        sup: sup.max(stair.height),
        support: support.hull(stair.cell),
    })
}

/// What `find` gives for each factor of a product; once for all dimensions that are alike.
pub fn per_factor<T: Copy>(
    pde: &Pde,
    factors: &[Expression],
    find: impl Fn(&Expression, usize) -> T,
) -> Vec<T> {
    let mut known: FxHashMap<_, T> = FxHashMap::default();
    let of_mode = |(mode, factor): (usize, _)| {
        let side: [f64; 2] = pde.domain[mode].into();
        let name = (factor, side.map(f64::to_bits), pde.walls.kinds[mode].map(|kind| kind as u8));
        *known.entry(name).or_insert_with(|| find(factor, mode))
    };
    factors.iter().enumerate().map(of_mode).collect()
}

/// The upper sums of a factor's size in the box, and of its negative part.
fn sums_within(pde: &Pde, factor: &Expression, mode: usize) -> [Upper; 2] {
    let (program, knots) = (factor.program(), Vec::from_iter(knots_within(pde, mode)));
    knots.windows(2).fold([Upper::ZERO; 2], |[size, negative], ends| {
        let range: Interval = range_on(&program, between(ends[0], ends[1]));
        let length: Interval = Interval::from(ends[1]) - ends[0].into();
        [size + Upper::from(range) * length, negative + Upper::from(range.low.min(0.0)) * length]
    })
}

/// At least a term's mass beyond the open walls. It may die away there by its coupling alone.
fn mass_beyond(pde: &Pde, term: &Term) -> Upper {
    let axes = (0..pde.dimension).map(|mode| whole_axis(pde, mode));
    let axes: Vec<(f64, f64)> = axes.map(|axis| (axis.low, axis.high)).collect();
    let bound = TermBound::with_knots(term, &axes, None, |mode| knots(pde, mode));
    let (mut inside, mut outside) = (bound.weight, Upper::ZERO);
    // Dimensions share a staircase only if they have the same box.
    let mut known: FxHashMap<*const Staircase, [Upper; 2]> = FxHashMap::default();
    for (mode, factor) in bound.factors.iter().enumerate() {
        let [beyond, within] = *known.entry(&**factor).or_insert_with(|| {
            let mut masses: [Upper; 2] = [Upper::ZERO; 2];
            factor.stairs().for_each(|(stair, mass)| {
                masses[usize::from(is_within(pde, mode, stair.cell))] += mass
            });
            masses
        });
        (inside, outside) = (inside * within, outside * (within + beyond) + inside * beyond);
    }
    outside
}

pub fn term_masses(pde: &Pde, term: &Term) -> Masses {
    let exponent: i64 = term.weight.most().magnitude().exponent();
    // Telescoped over the factors: what is negative in at least one of them.
    let (mut inside, mut negative) = (Upper::power_of_two(exponent), Upper::ZERO);
    for [size, below] in per_factor(pde, &term.factors, |it, mode| sums_within(pde, it, mode)) {
        (inside, negative) = (inside * size, negative * size + inside * below);
    }
    let side = |mode: usize| between(pde.domain[mode].0, pde.domain[mode].1);
    let range: Option<Interval> = term.coupled.as_ref().map(|coupled| coupled.range(side));
    let coupling: Interval = range.unwrap_or(Interval::ONE) * term.weight.in_units(exponent);
    Masses {
        inside: inside * coupling,
        outside: if pde.walls.has(Wall::Open) { mass_beyond(pde, term) } else { Upper::ZERO },
        negative: inside * coupling.low.min(0.0) + negative.min(inside) * coupling.high.max(0.0),
    }
}

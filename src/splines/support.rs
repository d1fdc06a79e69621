//! The box outside which an integral over infinite sides needs only the solution's a priori bound.
//! `docs/proofs/maximum.md` has the proof of what is left out.

use std::array::from_fn;
use std::f64::consts::PI;

use super::array::SPACE;
use super::function::Function;
use super::mesh::{Block, middle_and_half, walls};
use crate::formula::{Formula, Step, Unary};
use crate::number::{Interval, Upper};
use crate::problem::normal;

/// The error of the solution to assume before its size is known.
pub const FIRST_ERROR: f64 = 1.0;
/// The bulk of a weight is where it is above this share of its largest size.
const BULK: f64 = 1e-2;
/// The search for its ends doubles a step at most so often, and then halves it so often.
const SEARCH: (i32, usize) = (70, 30);
/// From there, an end moves out by this factor, at most so often.
const WIDENING: (f64, i32) = (1.15, 60);

pub struct Support {
    pub block: Block,
    /// At least the integral outside it of the sizes of the weight and of the solution.
    pub tail: f64,
}

/// The part of a block beyond a place on one side.
fn beyond(mut block: Block, (axis, side): (usize, usize), place: f64) -> Block {
    block[axis][1 - side] = place;
    block
}

/// About the least number from which on a condition holds.
fn threshold(holds: impl Fn(f64) -> bool) -> Option<f64> {
    let at_zero: bool = holds(0.0);
    let mut steps = (0..SEARCH.0).map(|k| 2.0_f64.powi(k) * if at_zero { -1.0 } else { 1.0 });
    let other: f64 = steps.find(|&place| holds(place) != at_zero)?;
    let (mut fails, mut does) = (other.min(0.0), other.max(0.0));
    for _ in 0..SEARCH.1 {
        let middle: f64 = fails.midpoint(does);
        *(if holds(middle) { &mut does } else { &mut fails }) = middle;
    }
    Some(does)
}

impl Support {
    /// One whose tail is about what this `error` of the solution would cost. There is none unless the
    /// weight dies away along the infinite sides of the `domain`.
    pub fn new(
        weight: &Function,
        ceiling: &Function,
        domain: &Block,
        error: f64,
    ) -> Option<Support> {
        let all = walls(SPACE);
        let cuts: Vec<(usize, usize)> =
            all.filter(|&(axis, side)| domain[axis][side].is_infinite()).collect();
        let height: f64 = Some(weight.size(domain, 0.0)).filter(|it| it.is_normal())?;
        let mut block: Block = *domain;
        for &cut @ (axis, side) in &cuts {
            let is_outside = |distance: f64| {
                let place: f64 = normal(side) * distance;
                normal(side) * (place - domain[axis][1 - side]) > 0.0
                    && weight.size(&beyond(*domain, cut, place), BULK * height) <= BULK * height
            };
            block[axis][side] = normal(side) * threshold(is_outside)?;
        }
        let maps: [(f64, f64); SPACE] = from_fn(|axis| middle_and_half(block[axis]));
        // The integrand is at most a multiple of a product of Cauchy's densities, which has this integral.
        let (mut product, mut measure) =
            (Formula::from(weight.program()) * &ceiling.program(), Upper::ONE);
        for (axis, &(middle, half)) in maps.iter().enumerate() {
            let length: Interval = Interval::from(block[axis][1]) - block[axis][0].into();
            if cuts.iter().any(|cut| cut.0 == axis) {
                let away: Formula = (Formula::from(Step::Part(axis)) - middle)
                    / Some(half).filter(|&it| it > 0.0)?;
                product = product * (away.apply(Unary::Square) + 1.0);
                measure = measure * PI.next_up() * half;
            } else {
                measure *= length;
            }
        }
        let (product, allowed) = (Function::new(&product.program(), SPACE), error * height);
        let mut largest: f64 = 0.0;
        for &cut @ (axis, side) in &cuts {
            let (middle, half) = maps[axis];
            let places = (0..WIDENING.1).map(|k| middle + normal(side) * half * WIDENING.0.powi(k));
            let mut sizes = places.map(|it| (it, product.size(&beyond(*domain, cut, it), allowed)));
            let (place, size) = sizes.find(|&(_, size)| size <= allowed)?;
            (block[axis][side], largest) = (place, largest.max(size));
        }
        Some(Support { block, tail: (measure * largest).to_f64() })
    }
}

//! Enclosures of a product's factors on equal cells of each axis.

use std::rc::Rc;

use crate::equation::Product;
use crate::equation::sum::ScaledRange;
use crate::formula::Formula;
use crate::number::{Ball, Interval, Magnitude};

/// One factor on one axis, in units of `2^exponent`.
pub struct AxisFactor {
    pub cells: Vec<Interval>,
    pub whole: Interval,
    exponent: i64,
}

pub struct AxisCells<'a> {
    pub axes: &'a [Interval],
    /// The cells of each axis: a power of two.
    pub count: usize,
    known: Vec<(Formula, Interval, Rc<AxisFactor>)>,
}

impl<'a> AxisCells<'a> {
    pub fn new(axes: &'a [Interval], count: usize) -> Self {
        Self { axes, count, known: Vec::new() }
    }

    pub fn profile(&mut self, factor: &Formula, axis: usize) -> Rc<AxisFactor> {
        let side: Interval = self.axes[axis];
        let mut known = self.known.iter().rev();
        if let Some((.., profile)) = known.find(|known| known.1 == side && known.0 == *factor) {
            return profile.clone();
        }
        let (program, start) = (factor.clone().program(), Interval::from(side.low));
        let length: Interval = Interval::from(side.high) - start;
        let edge = |k: usize| start + length * (k as f64 / self.count as f64).into();
        let on_cell = |k: usize| program.evaluate(|_| edge(k).hull(edge(k + 1)).meet(side));
        let cells: Vec<Interval> = (0..self.count).map(on_cell).collect();
        let whole: Interval = cells.iter().copied().fold(cells[0], Interval::hull);
        let exponent: i64 = Magnitude::from(whole.most()).exponent().clamp(-1000, 1000);
        let unit: Interval = Ball::ONE.in_units(exponent);
        let cells: Vec<Interval> = cells.into_iter().map(|cell| cell * unit).collect();
        let profile = Rc::new(AxisFactor { cells, whole: whole * unit, exponent });
        self.known.push((factor.clone(), side, profile.clone()));
        profile
    }

    /// Holds the product, divided by the cells of its profiles along the `kept` axes.
    pub fn rest(&mut self, product: &Product, kept: &[usize]) -> Interval {
        let mut rest = ScaledRange::from(product.weight);
        for (&axis, factor) in &product.factors {
            let profile: Rc<AxisFactor> = self.profile(factor, axis);
            rest.scale = rest.scale * Ball::power_of_two(profile.exponent);
            if !kept.contains(&axis) {
                rest = rest.times(profile.whole);
            }
        }
        rest.interval()
    }

    /// Adds at most the product to the lower bound on each cell of an axis.
    pub fn add(&mut self, floors: &mut [f64], product: &Product, axis: usize) {
        let rest: Interval = self.rest(product, &[axis]);
        let profile = product.factors.get(&axis).map(|factor| self.profile(factor, axis));
        for (k, floor) in floors.iter_mut().enumerate() {
            let value: Interval = profile.as_ref().map_or(rest, |profile| rest * profile.cells[k]);
            *floor = sum_below(*floor, value.low);
        }
    }
}

/// At most the sum of two lower bounds, which may be minus infinity.
pub fn sum_below(a: f64, b: f64) -> f64 {
    (a + b).next_down()
}

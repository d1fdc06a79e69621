//! One stretch of time: its spline, and the bound that follows from its misfits.

use serde::{Deserialize, Serialize};

use super::array::{TIME, indices, position};
use super::equation::{Date, Equation, Principle};
use super::mesh::{Mesh, Partition, Space};
use super::operator::{Condition, Operator};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stage {
    pub mesh: Mesh,
    /// Of the approximation: for each spline in space, a Chebyshev series in time.
    pub coefficients: Vec<f64>,
    /// The same of the weight less one. Empty if that is zero, and for a density.
    pub weight: Vec<f64>,
    /// Throughout the stage, the error is at most this times the weight; for a density, its integral
    /// is at most this.
    pub bound: f64,
}

/// The places of the coefficients that must be zero, for the bound has no term for them.
pub fn vanishing(space: &Space, operator: &Operator, principle: Principle) -> Vec<usize> {
    let vanishes = |condition: &Condition| {
        principle == Principle::Mass && matches!(condition, Condition::Cut | Condition::Value(_))
    };
    let mut places: Vec<usize> = Vec::new();
    for (axis, pair) in operator.walls.iter().enumerate() {
        for side in (0..2).filter(|&side| vanishes(&pair[side])) {
            let mut shape = space.counts;
            shape[axis] = 1;
            places.extend(indices(shape).map(|mut index| {
                index[axis] = side * (space.counts[axis] - 2);
                position(space.counts, index)
            }));
        }
    }
    places
}

impl Stage {
    /// Whether the lengths and orders are as a stage in this dimension needs them.
    pub fn is_valid(&self, dimension: usize) -> bool {
        let Mesh { axes, span, degrees } = &self.mesh;
        let rises = |nodes: &[f64]| {
            nodes.len() > 2
                && nodes.windows(2).all(|pair| (pair[1] - pair[0]).is_normal() && pair[0] < pair[1])
        };
        let is_mesh: bool = dimension <= TIME
            && axes.len() == dimension
            && degrees.are_valid()
            && (0.0..=span[1]).contains(&span[0])
            && axes.iter().all(|axis| rises(&axis.nodes));
        is_mesh && {
            let count =
                self.mesh.counts().iter().try_fold(1_usize, |all, &count| all.checked_mul(count));
            count == Some(self.coefficients.len())
                && [0, self.coefficients.len()].contains(&self.weight.len())
        }
    }

    /// Whether the stage has what the proofs assume, where it follows another or comes first.
    pub fn suits(&self, previous: Option<&Stage>, equation: &Equation) -> bool {
        let [start, end] = self.mesh.span;
        let is_whole = |(axis, partition): (usize, &Partition)| {
            let (ends, walls) = (partition.ends(), &equation.operator.walls[axis]);
            let is_right = |side: usize| match (previous, &walls[side]) {
                (Some(previous), _) => ends[side] == previous.mesh.axes[axis].ends()[side],
                (None, Condition::Cut) => equation.may_cut(axis, side, ends[side]),
                (None, _) => ends[side] == equation.domain[axis][side],
            };
            is_right(0)
                && is_right(1)
                && partition.is_periodic == equation.is_periodic[axis]
                && partition.kinks == equation.kinks(axis)
                && partition.kinks.iter().all(|&kink| partition.has(kink))
        };
        let next: Option<&Date> = equation.dates.iter().find(|date| date.time > start);
        let zeros = vanishing(&Space::new(&self.mesh), &equation.operator, equation.principle);
        start == previous.map_or(equation.dates[0].time, |previous| previous.mesh.span[1])
            && end <= next.map_or(equation.final_time, |date| date.time)
            && (start < end
                || (end == equation.final_time
                    && previous.is_some_and(|it| it.mesh.duration() > 0.0)))
            && self.mesh.axes.iter().enumerate().all(is_whole)
            && zeros.iter().all(|&place| self.coefficients[place] == 0.0)
    }
}

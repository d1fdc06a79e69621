//! Corners in two dimensions at which the values of two walls differ.
//!
//! No spline follows that jump, and the attempt spreads ripples along both walls. So the approximation
//! is given values that blend smoothly, under a bump of the weight that covers the difference.

use std::array::from_fn;

use super::array::{SPACE, TIME};
use super::bump::{Bump, SOURCE_OVER_WALLS};
use super::mesh::{Block, Point, probes};
use super::operator::{Condition, Face, Operator};

/// The bump is so many times as wide as the blend, and as high as the ceiling.
const BUMP: (f64, f64) = (2.5, 4.0);
/// The factor between the widths of neighbouring cells, from the blend outward.
const GRADING: f64 = 2.2;

pub struct Corner {
    sides: [usize; 2],
    place: [f64; 2],
    /// Of the blend, along each wall.
    lengths: [f64; 2],
    ceiling: f64,
}

/// The value of the wall across the second axis, less that of the one across the first.
fn jump(operator: &Operator, sides: [usize; 2], point: &Point) -> Option<f64> {
    match [0, 1].map(|axis| &operator.walls[axis][sides[axis]]) {
        [Condition::Value(first), Condition::Value(second)] => {
            Some(second.at(point) - first.at(point))
        }
        _ => None,
    }
}

impl Corner {
    /// Those of a box whose jump exceeds the `budget`. Each adds about that to the bound far from it.
    pub fn all(operator: &Operator, block: &Block, budget: f64) -> Vec<Corner> {
        let corner = |sides: [usize; 2]| {
            let mut edge: Block = *block;
            (0..2).for_each(|axis| edge[axis] = [block[axis][sides[axis]]; 2]);
            let jumps = probes(&edge, 0).map(|point| jump(operator, sides, &point));
            jumps.flatten().find(|jump| jump.abs() > budget)?;
            let ceiling: f64 = 2.0 * operator.ceiling.as_ref()?.range(&edge).most();
            let point: Point = edge.map(|ends| ends[0]);
            let speeds: [f64; 2] = from_fn(|axis| operator.diffusion(axis, &point).sqrt());
            let crossing = |axis: usize| {
                ((block[axis][1] - block[axis][0]) / speeds[axis]).min(block[TIME][1].sqrt() * 3.0)
            };
            let share: f64 =
                (budget / (BUMP.1 * SOURCE_OVER_WALLS * ceiling)).sqrt().min(0.03) / BUMP.0;
            let lengths: [f64; 2] =
                speeds.map(|speed| speed * share * crossing(0).min(crossing(1)));
            lengths.iter().all(|it| it.is_normal()).then_some(Corner {
                sides,
                place: [point[0], point[1]],
                lengths,
                ceiling,
            })
        };
        let corners =
            [[0, 0], [0, 1], [1, 0], [1, 1]].into_iter().filter(|_| operator.walls.len() == 2);
        corners.filter_map(corner).collect()
    }

    /// What to add to the value of a face, at a point of it.
    pub fn blend(&self, operator: &Operator, face: Face, point: &Point) -> f64 {
        let along: usize = 1 - face.axis;
        let distance: f64 = (point[along] - self.place[along]) / self.lengths[along];
        let corner: Point = [self.place[0], self.place[1], point[2], point[TIME]];
        match jump(operator, self.sides, &corner).filter(|_| face.side == self.sides[face.axis]) {
            Some(jump) => [0.5, -0.5][face.axis] * jump * libm::exp(-distance * distance),
            None => 0.0,
        }
    }

    /// The weight has this `factor`.
    pub fn bump(&self, operator: &Operator, factor: f64) -> Bump {
        let centre: [f64; SPACE] = [self.place[0], self.place[1], 0.0];
        let widths: [f64; SPACE] =
            [BUMP.0 * self.lengths[0], BUMP.0 * self.lengths[1], f64::INFINITY];
        Bump {
            height: BUMP.1 * self.ceiling / factor,
            ..Bump::new(operator, centre, widths, 0.0, true)
        }
    }

    /// Nodes that resolve the blend along an axis, and grade the cells from there to the middle of the side.
    pub fn nodes(&self, axis: usize, [low, high]: [f64; 2]) -> impl Iterator<Item = f64> {
        let (place, sign) = (self.place[axis], 1.0 - 2.0 * self.sides[axis] as f64);
        let distances = std::iter::successors(Some(self.lengths[axis]), |it| Some(GRADING * it));
        distances.take_while(move |&it| it < 0.35 * (high - low)).map(move |it| place + sign * it)
    }
}

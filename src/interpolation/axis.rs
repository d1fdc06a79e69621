//! A side of the box, or the time interval, as the image of the unit interval.

use super::cells::{self, GAUSS, Span, TERMS, span};
use crate::basis::{Cell, MAX_LEVEL};
use crate::formula::Side;
use crate::number::Interval;

#[derive(Clone, Copy)]
pub struct Axis {
    start: f64,
    end: f64,
}

impl From<Span> for Axis {
    fn from((start, end): Span) -> Axis {
        Axis { start, end }
    }
}

impl Axis {
    /// About the image of `point`.
    pub fn locate(self, point: f64) -> f64 {
        (self.start + (self.end - self.start) * point).min(self.end)
    }

    /// The exact image of a part of the unit interval.
    pub fn side(self, (from, to): Span) -> Side {
        let length: Interval = Interval::from(self.end) - self.start.into();
        let image = |point: Interval| match point.low {
            1.0 => Interval::from(self.end),
            _ => (length * point + self.start.into())
                .meet(Interval { low: self.start, high: self.end }),
        };
        let width: Interval = Interval::from(to) - from.into();
        let ends: [Interval; 2] = [image(from.into()), image(to.into())];
        Side {
            ends,
            centre: image(width * 0.5.into() + from.into()),
            length: length * width,
            // A node, its place in the cell, the length and their product are rounded, then the sum.
            noise: f64::EPSILON * (3.0 * length.high * to + 0.51 * ends[0].hull(ends[1]).most()),
        }
    }

    /// The Gauss nodes of a cell, within the `noise` of its side.
    pub fn nodes(self, cell: Cell, side: &Side) -> [f64; TERMS] {
        let Interval { low, high } = side.range();
        std::array::from_fn(|n| self.locate(cells::point(cell, GAUSS.nodes[n])).clamp(low, high))
    }

    /// How many distinct positions the cell holds, about.
    pub fn positions(self, cell: Cell) -> f64 {
        let offset = self.start.abs() / (self.end - self.start);
        cells::width(cell) / (f64::EPSILON * (span(cell).1 + offset))
    }

    pub fn is_finest(self, cell: Cell) -> bool {
        cell.level >= MAX_LEVEL || self.positions(cell) <= 8.0
    }
}

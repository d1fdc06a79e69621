//! A smooth peak in the weight of the pointwise bound.

use std::array::from_fn;

use super::array::{SPACE, TIME};
use super::mesh::{Block, Point};
use super::operator::Operator;

/// Far from a corner, the source of a lasting bump adds about so many times what its values on the walls do.
pub const SOURCE_OVER_WALLS: f64 = 30.0;

/// The function height / (1 + ρ² + rate t)², with the distance ρ from the centre in units of the widths.
#[derive(Clone)]
pub struct Bump {
    pub centre: [f64; SPACE],
    pub widths: [f64; SPACE],
    pub height: f64,
    /// That at which diffusion would flatten it.
    pub rate: f64,
    pub time: f64,
    /// Whether a source keeps it up, for a misfit that does not pass.
    pub lasts: bool,
}

impl Bump {
    /// Of height one.
    pub fn new(
        operator: &Operator,
        centre: [f64; SPACE],
        widths: [f64; SPACE],
        time: f64,
        lasts: bool,
    ) -> Bump {
        let point: Point = [centre[0], centre[1], centre[2], time];
        let rate = |axis: usize| 4.0 * operator.diffusion(axis, &point) / widths[axis].powi(2);
        Bump { centre, widths, height: 1.0, rate: (0..SPACE).map(rate).sum(), time, lasts }
    }

    pub fn spread(&self, point: &Point) -> f64 {
        let square = |axis: usize| ((point[axis] - self.centre[axis]) / self.widths[axis]).powi(2);
        1.0 + (0..SPACE).map(square).sum::<f64>()
            + if self.lasts { 0.0 } else { self.rate * (point[TIME] - self.time) }
    }

    pub fn at(&self, point: &Point) -> f64 {
        self.height / self.spread(point).powi(2)
    }

    /// Its largest value on a block.
    pub fn most(&self, block: &Block) -> f64 {
        let nearest = |axis: usize| self.centre.get(axis).map_or(f64::MIN, |&it| it);
        self.at(&from_fn(|axis| nearest(axis).clamp(block[axis][0], block[axis][1])))
    }
}

//! A part of the weight that is high on one cut: an exponential of the time and of one coordinate.
//! `docs/proofs/far-field.md` has the proof that it is a supersolution.

use serde::{Deserialize, Serialize};

use super::array::TIME;
use super::mesh::{Block, walls};
use super::operator::{Condition, Operator, Term, orders};
use super::polynomial::rounding;
use crate::number::{Interval, Upper};
use crate::problem::normal;

/// No barrier counts for more than the exponential of this, so that products stay finite.
const HIGHEST: f64 = 200.0;

/// The function exp(level + rate t + ∫g), where the integral starts at the first node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Barrier {
    pub axis: usize,
    pub level: f64,
    pub rate: f64,
    /// Rising, from one end of the box to the other.
    pub nodes: Vec<f64>,
    /// The values there of g, which is linear in between. They all have one sign.
    pub slopes: Vec<f64>,
}

/// Holds the coefficients that a function of one coordinate meets, on a block.
#[derive(Clone, Copy)]
pub struct Slab {
    pub diffusion: Interval,
    pub drift: Interval,
    pub reaction: Interval,
}

/// Holds the coefficient of the derivative along these axes.
fn range(terms: &[Term], axes: &[usize], block: &Block) -> Interval {
    let matching = terms.iter().filter(|term| term.orders == orders(axes));
    matching.fold(Interval::ZERO, |sum, term| sum + term.coefficient.range(block))
}

impl Slab {
    /// On the part of a block that lies between two places on an axis.
    pub fn new(operator: &Operator, mut block: Block, axis: usize, ends: [f64; 2]) -> Slab {
        block[axis] = ends;
        let of = |axes: &[usize]| range(&operator.terms, axes, &block);
        Slab { diffusion: of(&[axis, axis]).abs(), drift: of(&[axis]), reaction: of(&[]) }
    }

    /// At least M (g' + g²) - b g - c. As M is not negative, that is largest at an end of g's range.
    fn rate(&self, [first, last]: [f64; 2], width: Interval) -> f64 {
        let bend: Interval = (Interval::from(last) - first.into()) / width;
        let at = |slope: Interval| {
            (self.diffusion * (bend + slope * slope) - self.drift * slope - self.reaction).high
        };
        at(first.into()).max(at(last.into()))
    }
}

impl Barrier {
    pub fn is_valid(&self, dimension: usize) -> bool {
        let Barrier { axis, level, rate, nodes, slopes } = self;
        *axis < dimension
            && (level.is_finite() && (0.0..f64::MAX).contains(rate))
            && (nodes.len() > 1 && nodes.len() == slopes.len())
            && nodes.is_sorted_by(|a, b| a < b)
            && [1.0, -1.0].iter().any(|sign| slopes.iter().all(|slope| sign * slope >= 0.0))
    }

    /// The least rate for which this is proved a supersolution on a block, walls included.
    /// Infinite if there is none.
    pub fn least_rate(&self, operator: &Operator, block: &Block) -> f64 {
        let ends = |all: &[f64]| [all[0], all[all.len() - 1]];
        let slopes: [f64; 2] = ends(&self.slopes);
        let suits = |(axis, side): (usize, usize)| {
            let Condition::Flux { terms, .. } = &operator.walls[axis][side] else { return true };
            let slopes_outward: bool = match axis == self.axis {
                true => normal(side) * slopes[side] >= 0.0,
                false => range(terms, &[self.axis], block) == Interval::ZERO,
            };
            slopes_outward && range(terms, &[], block).low >= 0.0
        };

        let is_cut: bool = operator.walls[self.axis].iter().any(|it| matches!(it, Condition::Cut));
        if !(is_cut
            && ends(&self.nodes) == block[self.axis]
            && walls(operator.walls.len()).all(suits))
        {
            return f64::INFINITY;
        }
        let on_slab = |(nodes, slopes): (&[f64], &[f64])| {
            let width: Interval = Interval::from(nodes[1]) - nodes[0].into();
            Slab::new(operator, *block, self.axis, ends(nodes)).rate(ends(slopes), width)
        };
        self.nodes.windows(2).zip(self.slopes.windows(2)).map(on_slab).fold(0.0, f64::max)
    }

    /// The integral of g up to a place in the box.
    pub fn rise(&self, place: f64) -> f64 {
        let slabs = self.nodes.windows(2).zip(self.slopes.windows(2));
        let over_slab = |(nodes, slopes): (&[f64], &[f64])| {
            let length: f64 = place.min(nodes[1]) - nodes[0];
            let share: f64 = 0.5 * length / (nodes[1] - nodes[0]);
            length * ((1.0 - share) * slopes[0] + share * slopes[1])
        };
        slabs.take_while(|(nodes, _)| nodes[0] < place).map(over_slab).sum()
    }

    /// Holds its logarithm on a block in the box.
    fn logarithm(&self, block: &Block) -> Interval {
        let rises: [f64; 2] = block[self.axis].map(|place| self.rise(place));
        let [first, last] = block[TIME].map(|time| self.level + self.rate * time);
        let size: f64 =
            self.level.abs() + self.rate * block[TIME][1] + rises[0].abs() + rises[1].abs();
        let error: f64 = rounding(size, self.nodes.len() + 16);
        match error.is_finite() {
            true => Interval {
                low: first + rises[0].min(rises[1]),
                high: last + rises[0].max(rises[1]),
            }
            .widened(error),
            false => Interval::ENTIRE,
        }
    }
}

/// At most the sum of barriers on a block in the box.
pub fn least(barriers: &[Barrier], block: &Block) -> f64 {
    let highest: f64 = barriers.iter().map(|it| it.logarithm(block).low).fold(f64::MIN, f64::max);
    Interval::around(libm::exp(highest.min(HIGHEST))).low.max(0.0)
}

/// At least that sum.
pub fn most(barriers: &[Barrier], block: &Block) -> f64 {
    let of_one = |barrier: &Barrier| match barrier.logarithm(block).high {
        power if power < HIGHEST => Upper::exp(power.max(-HIGHEST)),
        _ => Upper::INFINITY,
    };
    barriers.iter().map(of_one).sum::<Upper>().to_f64()
}

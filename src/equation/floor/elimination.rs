//! A lower bound of `-Σ ∂i m_i ∂i + c` for a potential `c` that is a sum of products, by dynamic
//! programming: one coordinate after another gives way to its ground state's energy, which is a
//! function of its neighbour.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use super::cells::{AxisCells, AxisFactor, sum_below};
use super::ground_state::{AxisOperator, Ends, Search};
use crate::equation::{Product, Sum};
use crate::number::Interval;

/// A neighbour's axis has so many spans, at whose ends a ground state is computed.
const SPANS: usize = 32;
/// The cells of all ground states together, and the least and the most of one.
const WORK: usize = 1 << 22;
const CELLS: (usize, usize) = (128, 1 << 14);
/// With neighbours, more cells than this gain less than the spans lose.
const COUPLED_CELLS: usize = 2048;
/// Beyond this many times `WORK`, a potential is not tried.
const OVERTIME: usize = 2;
/// What one search may lose of the exponent of the growth.
const TOLERANCE: f64 = 1e-4;
/// Shares of an axis are multiples of this, so that they add up to one exactly.
const GRAIN: f64 = 1.0 / (1u64 << 32) as f64;

/// The diffusion along one axis, in scaled units.
pub struct Kinetic {
    /// The diffusion is at least `correlation` times the larger of `entry` and `least`.
    pub entry: Sum,
    pub least: f64,
    pub correlation: f64,
    pub ends: Ends,
}

/// A term that is `weight` times a factor in each of two coordinates.
struct PairTerm {
    weight: Interval,
    profiles: BTreeMap<usize, Rc<AxisFactor>>,
}

/// A potential, ready for any share of the diffusion.
pub struct Potential {
    constant: f64,
    /// On each axis's cells, at most the terms in that coordinate alone.
    wells: Vec<Vec<f64>>,
    /// The terms between two axes, of which the lower comes first.
    couplings: BTreeMap<[usize; 2], Vec<PairTerm>>,
    /// The time has none.
    lines: Vec<AxisOperator>,
}

impl Potential {
    /// `None` if it has too many terms. A term's third and further factors count with their ranges.
    pub fn new(sum: &Sum, kinetics: &[Kinetic], axes: &[Interval]) -> Option<Self> {
        let pairs: usize = sum.products.iter().filter(|term| term.factors.len() > 1).count();
        let factors: usize = sum.products.iter().map(|term| term.factors.len()).sum();
        let cost: usize = SPANS * pairs + factors + axes.len();
        if cost * CELLS.0 > OVERTIME * WORK {
            return None;
        }
        let most: usize = if pairs > 0 { COUPLED_CELLS } else { CELLS.1 };
        let mut grid = AxisCells::new(axes, 1 << (WORK / cost).clamp(CELLS.0, most).ilog2());
        let mut potential = Self {
            constant: 0.0,
            wells: vec![vec![0.0; grid.count]; axes.len()],
            couplings: BTreeMap::new(),
            lines: (0..)
                .zip(kinetics)
                .map(|(axis, kinetic)| kinetic.line(axis, &mut grid))
                .collect(),
        };
        sum.products.iter().for_each(|product| potential.include(product, &mut grid));
        Some(potential)
    }

    fn include(&mut self, product: &Product, grid: &mut AxisCells) {
        match product.factors.keys().copied().take(2).collect::<Vec<usize>>()[..] {
            [] => self.constant = sum_below(self.constant, grid.rest(product, &[]).low),
            [axis] => grid.add(&mut self.wells[axis], product, axis),
            [first, second, ..] => {
                let profile = |axis: usize| (axis, grid.profile(&product.factors[&axis], axis));
                let profiles = [first, second].map(profile).into();
                let weight: Interval = grid.rest(product, &[first, second]);
                let terms = self.couplings.entry([first, second]).or_default();
                terms.push(PairTerm { weight, profiles });
            }
        }
    }

    /// At most the potential's least value.
    pub fn least(&self) -> f64 {
        self.eliminate(None)
    }

    /// At most the least eigenvalue, at every time, with the walls and this share of the diffusion.
    pub fn floor(&self, share: f64) -> f64 {
        self.eliminate(Some(share))
    }

    fn eliminate(&self, share: Option<f64>) -> f64 {
        let (mut wells, mut floor) = (self.wells.clone(), self.constant);
        let mut guess: Option<f64> = None;
        for (axis, neighbours) in self.order() {
            let well: Vec<f64> = std::mem::take(&mut wells[axis]);
            if neighbours.is_empty() {
                let search = Search { guess, tolerance: TOLERANCE };
                let energy: f64 = self.line(axis, share, 1.0).least_eigenvalue(&well, search);
                (floor, guess) = (sum_below(floor, energy), Some(energy));
            }
            let terms = |other: usize| &self.couplings[&[axis.min(other), axis.max(other)]][..];
            let strengths = neighbours.iter().map(|&other| strength(terms(other), [axis, other]));
            for (&other, part) in neighbours.iter().zip(shares(&strengths.collect::<Vec<f64>>())) {
                let link = LinkedAxis {
                    line: self.line(axis, share, part),
                    well: well.iter().map(|value| (part * value).next_down()).collect(),
                    terms: terms(other),
                    axes: [axis, other],
                };
                for (value, energy) in wells[other].iter_mut().zip(link.energies()) {
                    *value = sum_below(*value, energy);
                }
            }
        }
        if floor.is_nan() { f64::NEG_INFINITY } else { floor }
    }

    /// A `part` of an axis's operator, of whose diffusion only a `share` counts.
    fn line(&self, axis: usize, share: Option<f64>, part: f64) -> AxisOperator {
        let Some((line, share)) = self.lines.get(axis).zip(share) else {
            return AxisOperator { diffusion: vec![0.0], ends: Ends::Periodic };
        };
        let scale: f64 = (Interval::from(share) * part.into()).low;
        let ends: Ends = match line.ends {
            Ends::Periodic => Ends::Periodic,
            Ends::Walls(walls) => Ends::Walls(
                walls.map(|wall| wall.map(|wall| (Interval::from(wall) * part.into()).low)),
            ),
        };
        AxisOperator {
            diffusion: line.diffusion.iter().map(|m| (scale * m).next_down()).collect(),
            ends,
        }
    }

    /// The axes with the neighbours that outlast them. That with the fewest goes first, so that in
    /// a tree each has one. The time goes last.
    fn order(&self) -> Vec<(usize, Vec<usize>)> {
        let mut neighbours: Vec<BTreeSet<usize>> = vec![BTreeSet::new(); self.wells.len()];
        for &[first, second] in self.couplings.keys() {
            neighbours[first].insert(second);
            neighbours[second].insert(first);
        }
        let time: usize = self.lines.len();
        let mut open: BTreeSet<(usize, usize)> =
            (0..time).map(|axis| (neighbours[axis].len(), axis)).collect();
        let mut order: Vec<(usize, Vec<usize>)> = Vec::new();
        while let Some((_, axis)) = open.pop_first() {
            let others: Vec<usize> = std::mem::take(&mut neighbours[axis]).into_iter().collect();
            for &other in others.iter().filter(|&&other| other != time) {
                open.remove(&(neighbours[other].len(), other));
                neighbours[other].remove(&axis);
                open.insert((neighbours[other].len(), other));
            }
            order.push((axis, others));
        }
        order.push((time, Vec::new()));
        order
    }
}

impl Kinetic {
    fn line(&self, axis: usize, grid: &mut AxisCells) -> AxisOperator {
        let mut diffusion: Vec<f64> = vec![0.0; grid.count];
        self.entry.products.iter().for_each(|product| grid.add(&mut diffusion, product, axis));
        diffusion.iter_mut().for_each(|m| *m = (self.correlation * m.max(self.least)).next_down());
        AxisOperator { diffusion, ends: self.ends }
    }
}

/// About how much these terms vary.
fn strength(terms: &[PairTerm], axes: [usize; 2]) -> f64 {
    let of = |term: &PairTerm| {
        axes.iter().fold(term.weight.most(), |all, axis| all * term.profiles[axis].whole.ball().1)
    };
    terms.iter().map(of).sum()
}

/// Positive numbers that add up to one, about in these proportions.
fn shares(strengths: &[f64]) -> Vec<f64> {
    let (total, spare) =
        (strengths.iter().sum::<f64>(), 1.0 - 2.0 * GRAIN * strengths.len() as f64);
    let share =
        |strength: &f64| ((strength / total * spare / GRAIN).floor().max(0.0) + 1.0) * GRAIN;
    let mut shares: Vec<f64> = strengths.iter().map(share).collect();
    let rest: f64 = 1.0 - shares.iter().sum::<f64>();
    shares.iter_mut().take(1).for_each(|share| *share += rest);
    shares
}

/// The operator in one coordinate, with the terms that join it to a neighbour.
struct LinkedAxis<'a> {
    line: AxisOperator,
    well: Vec<f64>,
    terms: &'a [PairTerm],
    /// The coordinate and its neighbour.
    axes: [usize; 2],
}

impl LinkedAxis<'_> {
    /// At most the least eigenvalue, on each of the neighbour's cells. An eigenvalue is concave in
    /// the potential, so between two knots it lies above the chord.
    fn energies(&self) -> Vec<f64> {
        let count: usize = self.well.len();
        let knots = |term: &PairTerm| knots(&term.profiles[&self.axes[1]].cells);
        let knots: Vec<Vec<Interval>> = self.terms.iter().map(knots).collect();
        let mut energies: Vec<f64> = Vec::new();
        for knot in 0..=SPANS {
            let mut potential: Vec<f64> = self.well.clone();
            for (term, values) in self.terms.iter().zip(&knots) {
                let weight: Interval = term.weight * values[knot];
                for (value, &cell) in potential.iter_mut().zip(&term.profiles[&self.axes[0]].cells)
                {
                    *value = sum_below(*value, (weight * cell).low);
                }
            }
            let guess: Option<f64> = match energies[..] {
                [.., a, b, c] => Some(a + 3.0 * (c - b)),
                _ => energies.last().copied(),
            };
            energies.push(
                self.line.least_eigenvalue(&potential, Search { guess, tolerance: TOLERANCE }),
            );
        }
        if !energies.iter().all(|energy| energy.is_finite()) {
            return vec![f64::NEG_INFINITY; count];
        }
        (0..count).map(|cell| chord(&energies, cell, count).low).collect()
    }
}

/// The value in the middle of one of `count` cells, between those at the knots on either side.
fn chord(values: &[f64], cell: usize, count: usize) -> Interval {
    let (span, position) = (cell / (count / SPANS), cell % (count / SPANS));
    let share: f64 = (position as f64 + 0.5) / (count / SPANS) as f64;
    Interval::from(values[span]) * (1.0 - share).into()
        + Interval::from(values[span + 1]) * share.into()
}

/// An interval for each knot, such that the factor on every cell lies within their chord.
fn knots(cells: &[Interval]) -> Vec<Interval> {
    let (count, stride) = (cells.len(), cells.len() / SPANS);
    let beside = |knot: usize| {
        cells[(knot * stride).saturating_sub(1)].hull(cells[(knot * stride).min(count - 1)])
    };
    let values: Vec<f64> = (0..=SPANS).map(|knot| beside(knot).ball().0).collect();
    let mut misses: Vec<Interval> = vec![Interval::ZERO; SPANS + 1];
    for (cell, &range) in cells.iter().enumerate() {
        let miss: Interval = range - chord(&values, cell, count);
        misses[cell / stride..][..2].iter_mut().for_each(|known| *known = known.hull(miss));
    }
    values.into_iter().zip(misses).map(|(value, miss)| miss + value.into()).collect()
}

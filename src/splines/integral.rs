//! Integrals of the solution at one time against a weight, with their bounds.

use std::array::from_fn;

use super::array::{Index, SPACE, indices, position};
use super::barrier;
use super::equation::Principle;
use super::function::{Fit, Function};
use super::mesh::{Block, halves};
use super::polynomial::{Polynomial, raised};
use super::snapshot::Snapshot;
use super::support::Support;
use crate::formula::Program;
use crate::number::{Ball, Interval, Upper};

/// The fits of the weight may err by this share of what the solution's error costs.
const QUADRATURE_SHARE: f64 = 0.02;
/// The most parts that the cells are split into for that, beside the cells themselves: for one integral,
/// and for each of the many that make a marginal.
const MOST_PARTS: usize = 30_000;
const MOST_PARTS_OF_SECTION: usize = 300;
/// A part is split if it has this share of the worst part's error, and an axis has this share of its own.
const NOTABLE: f64 = 0.1;
/// A weight that was not asked for may reach beyond the box. Its tail may then cost so many times more.
const TAIL_FACTORS: [f64; 4] = [1.0, 1e2, 1e4, 1e6];

/// A part of a cell, and the weight on it.
struct Part {
    cell: Index,
    block: Block,
    weight: Fit,
    /// At least the weight's size.
    size: f64,
}

struct Quadrature<'a> {
    snapshot: &'a Snapshot<'a>,
    /// In the mesh's coordinates, as are the places of the coordinates that are fixed.
    weight: Function,
    places: [Option<f64>; SPACE],
}

impl Quadrature<'_> {
    fn part(&self, cell: Index, block: Block) -> Part {
        let weight: Fit = self.weight.fit(&block);
        let size: f64 = weight.polynomial.most().min(self.weight.range(&block).most());
        Part { cell, block, weight, size }
    }

    /// What the cells have within a block, at the fixed places.
    fn first_parts(&self, kept: &Block) -> Vec<Part> {
        let mesh = &self.snapshot.mesh;
        let of_cell = |cell: Index| {
            let mut block: Block = mesh.block(cell);
            for (axis, partition) in mesh.axes.iter().enumerate() {
                let [low, high] = block[axis].map(|end| end.clamp(kept[axis][0], kept[axis][1]));
                block[axis] = match self.places[axis] {
                    Some(x) => (partition.locate(x) == cell[axis] && (low..=high).contains(&x))
                        .then_some([x; 2])?,
                    None => (low < high).then_some([low, high])?,
                };
            }
            Some(self.part(cell, block))
        };
        indices(mesh.shape()).filter_map(of_cell).collect()
    }

    /// Within four roundings.
    fn measure(&self, Part { block, .. }: &Part) -> f64 {
        let free = (0..SPACE).filter(|&axis| self.places[axis].is_none());
        free.map(|axis| block[axis][1] - block[axis][0]).product()
    }

    /// One of the snapshot's functions on a part.
    fn restricted(&self, all: &[Polynomial], part: &Part) -> Polynomial {
        let mesh = &self.snapshot.mesh;
        all[position(mesh.shape(), part.cell)].within(&mesh.block(part.cell), &part.block)
    }

    /// Halves parts until the weight's fits hardly add to the error.
    fn refined(&self, mut parts: Vec<Part>, more: usize) -> Vec<Part> {
        let Snapshot { mesh, values, .. } = self.snapshot;
        let sizes: Vec<f64> = values.iter().map(Polynomial::most).collect();
        let doubt = |part: &Part| {
            self.measure(part)
                * part.weight.polynomial.radius
                * sizes[position(mesh.shape(), part.cell)]
        };
        let (limit, mut earlier) = (parts.len() + more, 0);
        while earlier < parts.len()
            && parts.len() <= limit
            && parts.iter().map(doubt).sum::<f64>()
                > QUADRATURE_SHARE * self.error(&parts).min(f64::MAX)
        {
            let worst: f64 = parts.iter().map(doubt).fold(0.0, f64::max);
            let split = |whole: Part| {
                let (axis, cause) = whole.weight.roughest();
                let gains: bool = doubt(&whole) >= NOTABLE * worst
                    && cause >= NOTABLE * whole.weight.polynomial.radius.min(1e299);
                match halves(&whole.block, axis).filter(|_| gains) {
                    Some(blocks) => blocks.map(|block| self.part(whole.cell, block)).into(),
                    None => vec![whole],
                }
            };
            earlier = parts.len();
            parts = parts.into_iter().flat_map(split).collect();
        }
        parts
    }

    /// Holds the approximation's integral over the parts.
    fn value(&self, parts: &[Part]) -> Interval {
        let of_part = |part: &Part| {
            let (value, measure) =
                (self.restricted(&self.snapshot.values, part), self.measure(part));
            part.weight.polynomial.times(&value).mean()
                * Interval::from(measure).widened(4.0 * f64::EPSILON * measure)
        };
        parts.iter().map(of_part).fold(Interval::ZERO, |a, b| a + b)
    }

    /// At least the integral over the parts of the error times the weight.
    fn error(&self, parts: &[Part]) -> f64 {
        let Snapshot { equation, weights, barriers, bound, .. } = self.snapshot;
        let weighted = |part: &Part| {
            let spline: f64 = self.restricted(weights, part).mean().high.max(0.0);
            let mean: f64 = spline + barrier::most(barriers, &part.block);
            Upper::from(raised(part.size * mean * self.measure(part)))
        };
        let factor: f64 = match equation.principle {
            Principle::Maximum => parts.iter().map(weighted).sum::<Upper>().to_f64(),
            Principle::Mass => largest_weight(parts),
        };
        raised(bound * factor)
    }
}

fn largest_weight(parts: &[Part]) -> f64 {
    parts.iter().map(|part| part.size).fold(0.0, f64::max)
}

impl Snapshot<'_> {
    /// The integral against a weight over the whole domain. It has no bound if the weight has none.
    pub fn integral(&self, weight: &Program) -> Ball {
        self.section(weight, &[])
    }

    /// One that lies within the box.
    fn support(&self, weight: &Program) -> Option<Support> {
        let whole: Block = self.mesh.whole();
        let lies_inside = |Support { block, .. }: &Support| {
            (0..SPACE)
                .all(|axis| whole[axis][0] <= block[axis][0] && block[axis][1] <= whole[axis][1])
        };
        let with = |factor: f64| self.equation.support(weight, self.time, factor * self.bound);
        TAIL_FACTORS.into_iter().filter_map(with).find(lies_inside)
    }

    /// The same with some coordinates fixed, which the weight must not use. For a density the radius is
    /// then that of the integral of the error over those.
    pub fn section(&self, weight: &Program, fixed: &[(usize, f64)]) -> Ball {
        let (whole, domain, offset) = (self.mesh.whole(), self.equation.block(), self.offset());
        let is_cut: bool = whole[..SPACE] != domain[..SPACE];
        let needs_support: bool = is_cut && self.equation.bounds_points() && fixed.is_empty();
        let support: Option<Support> = needs_support.then(|| self.support(weight)).flatten();
        let place = |axis: usize| {
            fixed.iter().find(|it| it.0 == axis).map(|it| it.1 + offset[axis].ball().0)
        };
        let quadrature = Quadrature {
            snapshot: self,
            weight: Function::new(weight, self.equation.dimension()).shifted(offset),
            places: from_fn(place),
        };
        let first: Vec<Part> =
            quadrature.first_parts(support.as_ref().map_or(&whole, |it| &it.block));
        let more: usize = if fixed.is_empty() { MOST_PARTS } else { MOST_PARTS_OF_SECTION };
        let parts: Vec<Part> = quadrature.refined(first, more);
        let error: f64 = match (is_cut, self.equation.principle) {
            (false, _) => quadrature.error(&parts),
            (true, Principle::Maximum) => {
                raised(quadrature.error(&parts) + support.map_or(f64::INFINITY, |it| it.tail))
            }
            (true, Principle::Mass) => {
                raised(self.bound * quadrature.weight.size(&domain, largest_weight(&parts)))
            }
        };
        Ball::from(quadrature.value(&parts)).widened(error)
    }
}

//! A product of one-dimensional meshes and a stretch of time, and the splines on it.

use std::array::from_fn;

use serde::{Deserialize, Serialize};

use super::array::{AXES, Array, Index, SPACE, TIME, indices, position};
use super::element::{Degrees, Element};
use super::polynomial::{Polynomial, rounding};

/// A box in space and time: the ends of each axis.
pub type Block = [[f64; 2]; AXES];

pub type Point = [f64; AXES];

/// The cells along one coordinate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Partition {
    /// Rising.
    pub nodes: Vec<f64>,
    /// The nodes at which a spline's slope may jump.
    pub kinks: Vec<f64>,
    /// Whether the last node is the first again.
    pub is_periodic: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mesh {
    pub axes: Vec<Partition>,
    pub span: [f64; 2],
    pub degrees: Degrees,
}

/// A function on a cell: which coefficient it has, and the factor on that.
#[derive(Clone, Copy)]
pub struct Share {
    pub unknown: usize,
    pub scale: f64,
}

/// The numbering of a mesh's splines. Neighbours share the value and the slope at their common node,
/// so every spline is continuous, and so is its gradient but across a kink.
pub struct Space<'a> {
    pub mesh: &'a Mesh,
    pub element: &'static Element,
    /// By axis and cell, the shares of its functions.
    shares: [Vec<Vec<Share>>; SPACE],
    /// The numbers of coefficients along each axis.
    pub counts: Index,
}

/// The middle of an interval, and half its length.
pub fn middle_and_half([low, high]: [f64; 2]) -> (f64, f64) {
    (low.midpoint(high), 0.5 * (high - low))
}

/// The coordinate on [-1, 1] of a point of a cell, within eight roundings.
pub fn local([low, high]: [f64; 2], x: f64) -> f64 {
    if low < high { (2.0 * ((x - low) / (high - low)) - 1.0).clamp(-1.0, 1.0) } else { -1.0 }
}

/// A block's two halves along an axis, unless no double lies between its ends.
pub fn halves(block: &Block, axis: usize) -> Option<[Block; 2]> {
    let [low, high] = block[axis];
    let middle: f64 = low.midpoint(high);
    let half = |ends: [f64; 2]| from_fn(|it| if it == axis { ends } else { block[it] });
    (low < middle && middle < high).then(|| [[low, middle], [middle, high]].map(half))
}

/// The axis and the side, 0 or 1, of each wall of a box.
pub fn walls(dimension: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..dimension).flat_map(|axis| [(axis, 0), (axis, 1)])
}

/// Points all over a block, its corners among them.
pub fn probes(block: &Block, dimension: usize) -> impl Iterator<Item = Point> + use<> {
    let (block, shape): (Block, Index) =
        (*block, from_fn(|it| if it < dimension || it == TIME { 9 } else { 1 }));
    indices(shape).map(move |index| {
        from_fn(|axis| {
            block[axis][0] + (block[axis][1] - block[axis][0]) * (index[axis] as f64 / 8.0)
        })
    })
}

/// The nearest power of two that is not larger.
fn power_below(value: f64) -> f64 {
    f64::from_bits(value.to_bits() & f64::INFINITY.to_bits())
}

impl Partition {
    pub fn cells(&self) -> usize {
        self.nodes.len() - 1
    }

    pub fn cell(&self, cell: usize) -> [f64; 2] {
        [self.nodes[cell], self.nodes[cell + 1]]
    }

    pub fn ends(&self) -> [f64; 2] {
        [self.nodes[0], self.nodes[self.cells()]]
    }

    pub fn width(&self, cell: usize) -> f64 {
        self.nodes[cell + 1] - self.nodes[cell]
    }

    pub fn has(&self, node: f64) -> bool {
        self.nodes.binary_search_by(|it| it.total_cmp(&node)).is_ok()
    }

    /// The cell that holds a point, or is nearest to it.
    pub fn locate(&self, x: f64) -> usize {
        self.nodes[1..self.cells()].partition_point(|&node| node <= x)
    }

    /// Each cell's shares, and the number of coefficients. A slope's coefficient is the derivative
    /// times the power of two below half the width of the cell that comes to it first.
    fn shares(&self, size: usize) -> (Vec<Vec<Share>>, usize) {
        let (mut all, mut count): (Vec<Vec<Share>>, usize) = (Vec::new(), 0);
        let mut fresh = |scale: f64| {
            count += 1;
            Share { unknown: count - 1, scale }
        };
        let half = |cell: usize| 0.5 * self.width(cell);
        for cell in 0..self.cells() {
            let own_slope: f64 = half(cell) / power_below(half(cell));
            let is_smooth = |node: usize| !self.kinks.contains(&self.nodes[node]);
            let joined = |share: Share, other: usize| Share {
                scale: half(cell) / power_below(half(other)),
                ..share
            };
            let mut shares: Vec<Share> = match all.last() {
                Some(last) if is_smooth(cell) => {
                    vec![last[size - 2], joined(last[size - 1], cell - 1)]
                }
                Some(last) => vec![last[size - 2], fresh(own_slope)],
                None => vec![fresh(1.0), fresh(own_slope)],
            };
            shares.extend((4..size).map(|_| fresh(1.0)));
            let closes: bool = self.is_periodic && cell + 1 == self.cells();
            let first: [Share; 2] = from_fn(|k| all.first().unwrap_or(&shares)[k]);
            shares.push(if closes { first[0] } else { fresh(1.0) });
            shares.push(if closes && is_smooth(0) {
                joined(first[1], 0)
            } else {
                fresh(own_slope)
            });
            all.push(shares);
        }
        (all, count)
    }
}

impl Mesh {
    pub fn dimension(&self) -> usize {
        self.axes.len()
    }

    pub fn duration(&self) -> f64 {
        self.span[1] - self.span[0]
    }

    /// The numbers of cells along each axis.
    pub fn shape(&self) -> Index {
        from_fn(|axis| self.axes.get(axis).map_or(1, Partition::cells))
    }

    pub fn cells(&self) -> Vec<Index> {
        indices(self.shape()).collect()
    }

    /// A coordinate that the problem lacks runs over the unit interval.
    pub fn block(&self, cell: Index) -> Block {
        from_fn(|axis| match self.axes.get(axis) {
            Some(partition) => partition.cell(cell[axis]),
            None if axis == TIME => self.span,
            None => [0.0, 1.0],
        })
    }

    /// The block of all cells.
    pub fn whole(&self) -> Block {
        from_fn(|axis| self.axes.get(axis).map_or(self.block([0; AXES])[axis], Partition::ends))
    }

    /// Whether a cell lies at the lower (side 0) or the upper end of an axis.
    pub fn touches(&self, cell: Index, axis: usize, side: usize) -> bool {
        cell[axis] == side * (self.axes[axis].cells() - 1)
    }

    /// The numbers of a spline's coefficients along each axis.
    pub fn counts(&self) -> Index {
        Space::new(self).counts
    }
}

/// The measure in space of a block, or of its faces across one axis; within six roundings.
pub fn volume(block: &Block, without: Option<usize>) -> f64 {
    (0..SPACE).filter(|&axis| Some(axis) != without).map(|it| block[it][1] - block[it][0]).product()
}

impl<'a> Space<'a> {
    pub fn new(mesh: &'a Mesh) -> Space<'a> {
        let element: &Element = mesh.degrees.element();
        let mut counts: Index = [1, 1, 1, element.times()];
        let shares = from_fn(|axis| {
            let lacking = || (vec![vec![Share { unknown: 0, scale: 1.0 }]], 1);
            let found = mesh.axes.get(axis).map_or_else(lacking, |it| it.shares(element.size()));
            counts[axis] = found.1;
            found.0
        });
        Space { mesh, element, shares, counts }
    }

    /// The number of splines in space.
    pub fn unknowns(&self) -> usize {
        self.counts[..SPACE].iter().product()
    }

    /// The numbers of a cell's functions in space.
    pub fn local_shape(&self) -> Index {
        from_fn(|axis| if axis < self.mesh.dimension() { self.element.size() } else { 1 })
    }

    /// The shares of a cell's functions, in the order of an [`Array`].
    pub fn shares(&self, cell: Index) -> Vec<Share> {
        let counts: Index = from_fn(|axis| if axis == TIME { 1 } else { self.counts[axis] });
        let share = |index: Index| {
            let [a, b, c]: [Share; SPACE] =
                from_fn(|axis| self.shares[axis][cell[axis]][index[axis]]);
            let unknown: usize = position(counts, [a.unknown, b.unknown, c.unknown, 0]);
            Share { unknown, scale: a.scale * b.scale * c.scale }
        };
        indices(self.local_shape()).map(share).collect()
    }

    /// A spline on one cell. Its coefficients are those of Chebyshev series in time.
    pub fn piece(&self, coefficients: &[f64], cell: Index) -> Piece {
        let (mut shape, times) = (self.local_shape(), self.element.times());
        shape[TIME] = times;
        let mut entries: Vec<f64> = Vec::with_capacity(shape.iter().product());
        for Share { unknown, scale } in self.shares(cell) {
            entries.extend(coefficients[unknown * times..][..times].iter().map(|it| it * scale));
        }
        Piece {
            element: self.element,
            terms: Array { shape, entries },
            block: self.mesh.block(cell),
        }
    }
}

/// A spline on one cell, in the element's functions.
pub struct Piece {
    element: &'static Element,
    terms: Array,
    block: Block,
}

impl Piece {
    pub fn is_zero(&self) -> bool {
        self.terms.entries.iter().all(|&term| term == 0.0)
    }

    pub fn value(&self) -> Polynomial {
        self.derivative([0; AXES])
    }

    /// In the problem's own coordinates; of order two at most in space, and one in time.
    pub fn derivative(&self, orders: Index) -> Polynomial {
        let Element { series, norms, time_slope, .. } = self.element;
        let shape: Index = self.terms.shape;
        let mut terms: Array = match orders[TIME] {
            0 => self.terms.along(0, &series[orders[0]]),
            _ => self.terms.along(TIME, time_slope).along(0, &series[orders[0]]),
        };
        for axis in (1..SPACE).filter(|&axis| shape[axis] > 1) {
            terms = terms.along(axis, &series[orders[axis]]);
        }
        let norm =
            |axis: usize, k: usize| if shape[axis] > 1 { norms[orders[axis]][k] } else { 1.0 };
        let in_time =
            |(k, term): (usize, &f64)| term.abs() * (k * k).pow(orders[TIME] as u32) as f64;
        let runs = self.terms.entries.chunks_exact(shape[TIME]);
        let size = |([i, j, k, _], run): (Index, &[f64])| {
            norm(0, i) * norm(1, j) * norm(2, k) * run.iter().enumerate().map(in_time).sum::<f64>()
        };
        let size: f64 = indices([shape[0], shape[1], shape[2], 1]).zip(runs).map(size).sum();
        let mut factor: f64 = 1.0;
        for (axis, &order) in orders.iter().enumerate() {
            (0..order).for_each(|_| factor /= middle_and_half(self.block[axis]).1);
        }
        terms.entries.iter_mut().for_each(|term| *term *= factor);
        // Beside the sums: the widths and their products in the shares, and the same in the factor.
        let count: usize = shape.iter().sum::<usize>() + 2 * SPACE + 5;
        Polynomial { terms, radius: rounding(size * factor, count) }
    }
}

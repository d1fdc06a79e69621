//! Functions of one coordinate: C¹ piecewise polynomials of degree 9.

use std::sync::LazyLock;

use ndarray::s;
use serde::{Deserialize, Serialize};

use super::nodes::{Nodes, POINTS};

use crate::linalg::{Matrix, Update, entries_mut, multiply, product, scale_rows};

/// The coefficients that a cell adds: the value and the slope at its lower knot, and six bubbles.
pub const STRIDE: usize = 8;
/// Those that act on a cell, with the value and the slope at its upper knot.
pub const SHAPES: usize = 10;
/// A cell below this share of the box belongs to a layer.
pub const LAYER: f64 = 0.01;

/// The Legendre series of the shapes on the unit interval, and of their first two derivatives.
/// Bubble `n` vanishes with its slope at both ends, and its second derivative is polynomial `n`.
static SERIES: LazyLock<[Matrix; 3]> = LazyLock::new(|| {
    let root = |n: usize| ((2 * n + 1) as f64).sqrt();
    let antiderivative = Matrix::from_shape_fn((SHAPES, SHAPES), |(to, from)| match () {
        () if (to, from) == (0, 0) => 0.5,
        () if to == from + 1 => 0.5 / (root(from) * root(to)),
        () if to + 1 == from => -0.5 / (root(from) * root(to)),
        () => 0.0,
    });
    let mut second = Matrix::zeros((SHAPES, SHAPES));
    (2..STRIDE).for_each(|n| second[[n, n]] = 1.0);
    (second[[0, 1]], second[[0, 9]]) = (-1.0, 1.0);
    for (shape, multiple) in [(0, 2.0), (1, 1.0), (8, -2.0), (9, 1.0)] {
        second[[1, shape]] = multiple * root(1);
    }
    let mut first: Matrix = product(antiderivative.view(), second.view());
    first[[0, 1]] += 1.0;
    let mut values: Matrix = product(antiderivative.view(), first.view());
    values[[0, 0]] += 1.0;
    [values, first, second]
});

/// The factors on an orthonormal Legendre polynomial and the one before it that give the next.
static RECURRENCE: LazyLock<[[f64; 2]; SHAPES - 1]> = LazyLock::new(|| {
    let link = |n: f64| n / (4.0 * n * n - 1.0).abs().sqrt();
    std::array::from_fn(|n| [1.0, link(n as f64)].map(|factor| factor / link(n as f64 + 1.0)))
});

/// The unit interval's shapes and their derivatives at its nodes, which most pieces need.
static AT_NODES: LazyLock<[Matrix; 3]> = LazyLock::new(|| {
    let shares: [f64; POINTS] = Nodes::new(&[0.0, 1.0], []).shares(0, [0.0, 1.0]);
    [0, 1, 2].map(|order| unit_shapes(&shares, order))
});

/// A derivative of the unit interval's shapes, with a row for each of some places.
fn unit_shapes(shares: &[f64], order: usize) -> Matrix {
    let mut polynomials = Matrix::ones((SHAPES, shares.len()));
    let (all, count) = (entries_mut(&mut polynomials), shares.len());
    for (n, &[rise, fall]) in RECURRENCE.iter().enumerate() {
        let (known, next) = all.split_at_mut((n + 1) * count);
        let earlier = known[n * count..].iter().zip(&known[n.saturating_sub(1) * count..]);
        for ((next, share), (last, before)) in next.iter_mut().zip(shares).zip(earlier) {
            *next = rise * (2.0 * share - 1.0) * last - fall * before;
        }
    }
    product(polynomials.t(), SERIES[order].view())
}

/// The same for a cell of another `length`.
fn stretched(mut table: Matrix, length: f64, order: usize) -> Matrix {
    let scale: f64 = length.powi(order as i32).recip();
    for row in entries_mut(&mut table).chunks_mut(SHAPES) {
        row.iter_mut().for_each(|entry| *entry *= scale);
        (row[1], row[9]) = (row[1] * length, row[9] * length);
    }
    table
}

/// Several splines on the same knots, and zero outside them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SplineFrame {
    pub knots: Vec<f64>,
    /// A column for each function. Cell `k` has the rows from `STRIDE * k` on.
    pub coefficients: Matrix,
}

/// The number of coefficients of a spline on these knots.
pub fn coefficient_count(knots: &[f64]) -> usize {
    STRIDE * (knots.len() - 1) + 2
}

/// The matrix of a `map` from splines with so many coefficients to their tests, if that acts within each
/// cell. Shapes that meet no common one share a column, so the cost is linear in the cells.
pub fn local_matrices(count: usize, map: impl Fn(&Matrix) -> Vec<Matrix>) -> Vec<Matrix> {
    const WIDTH: usize = STRIDE + SHAPES;
    let spread = |packed: Matrix| {
        let mut matrix = Matrix::zeros((count, count));
        for row in 0..count {
            let first: usize = row.saturating_sub(2) / STRIDE * STRIDE;
            (first..count.min(first + WIDTH))
                .for_each(|k| matrix[[row, k]] = packed[[row, k % WIDTH]]);
        }
        matrix
    };
    let shapes =
        Matrix::from_shape_fn((count, WIDTH), |(row, column)| f64::from(row % WIDTH == column));
    map(&shapes).into_iter().map(spread).collect()
}

impl SplineFrame {
    /// The knots of a spline with so many coefficients.
    pub fn knot_count(coefficients: usize) -> usize {
        coefficients / STRIDE + 1
    }

    /// Whether a stored frame can be used.
    pub fn is_valid(&self) -> bool {
        self.knots.len() > 1
            && self
                .knots
                .windows(2)
                .all(|ends| ends[1] > ends[0] && (ends[1] - ends[0]).is_normal())
            && self.coefficients.nrows() == coefficient_count(&self.knots)
    }

    pub fn rank(&self) -> usize {
        self.coefficients.ncols()
    }

    pub fn side(&self) -> (f64, f64) {
        (self.knots[0], self.knots[self.knots.len() - 1])
    }

    pub fn narrowest_cell(&self) -> f64 {
        self.knots.windows(2).map(|ends| ends[1] - ends[0]).fold(f64::MAX, f64::min)
    }

    /// Whether some cells are tiny, as at a jump.
    pub fn has_layer(&self) -> bool {
        self.narrowest_cell() < LAYER * (self.side().1 - self.side().0)
    }

    /// The combinations of the functions that the columns of `mixing` give.
    pub fn mixed(&self, mixing: &Matrix) -> SplineFrame {
        let coefficients: Matrix = product(self.coefficients.view(), mixing.view());
        SplineFrame { knots: self.knots.clone(), coefficients }
    }

    /// A derivative of the functions, with a row for each place.
    pub fn at(&self, places: &[f64], order: usize) -> Matrix {
        let (mut values, (low, high)) = (Matrix::zeros((places.len(), self.rank())), self.side());
        for (row, &x) in places.iter().enumerate().filter(|(_, x)| (low..=high).contains(*x)) {
            let cell: usize = self.knots.partition_point(|&knot| knot <= x) - 1;
            if x == self.knots[cell] && order < 2 {
                values.row_mut(row).assign(&self.coefficients.row(STRIDE * cell + order));
                continue;
            }
            let cell: usize = cell.min(self.knots.len() - 2);
            let length: f64 = self.knots[cell + 1] - self.knots[cell];
            let table: Matrix =
                stretched(unit_shapes(&[(x - self.knots[cell]) / length], order), length, order);
            let local = self.coefficients.slice(s![STRIDE * cell..STRIDE * cell + SHAPES, ..]);
            multiply(values.slice_mut(s![row..=row, ..]), Update::Add, 1.0, table.view(), local);
        }
        values
    }

    /// The functions in the rows of `nodes`, whose breaks must include the knots.
    pub fn values(&self, nodes: &Nodes) -> Matrix {
        Sampling::new(&self.knots, nodes, 0).apply(&self.coefficients)
    }

    /// The integral of each function times a sampled weight.
    pub fn integrals_against(&self, nodes: &Nodes, weight: &[f64]) -> Vec<f64> {
        let weights: Vec<f64> = nodes.weights.iter().zip(weight).map(|(a, b)| a * b).collect();
        ndarray::aview1(&weights).dot(&self.values(nodes)).to_vec()
    }

    pub fn integrals(&self) -> Vec<f64> {
        let nodes = Nodes::new(&self.knots, []);
        self.integrals_against(&nodes, &vec![1.0; nodes.count()])
    }

    /// The splines on other knots that have the same values and slopes there, and in each cell the
    /// nearest second derivative. Further knots change nothing.
    pub fn on(&self, knots: Vec<f64>) -> SplineFrame {
        let nodes = Nodes::new(&knots, self.knots.iter().copied());
        let mut bending: Matrix = Sampling::new(&self.knots, &nodes, 2).apply(&self.coefficients);
        scale_rows(&mut bending, nodes.weights.iter().copied());
        let mut coefficients: Matrix = Sampling::new(&knots, &nodes, 2).tested(&bending);
        let cubes = knots.windows(2).flat_map(|ends| [(ends[1] - ends[0]).powi(3); STRIDE]);
        scale_rows(&mut coefficients, cubes);
        for order in 0..2 {
            coefficients.slice_mut(s![order..;STRIDE, ..]).assign(&self.at(&knots, order));
        }
        SplineFrame { knots, coefficients }
    }
}

/// The map from the coefficients on some knots to one derivative in the rows of some nodes.
pub struct Sampling {
    /// For each piece within the knots: its first row, its cell's first coefficient, and its shapes.
    tables: Vec<(usize, usize, Matrix)>,
    /// The row and the coefficient of each end that the nodes share with the knots.
    ends: Vec<(usize, usize)>,
    rows: usize,
    coefficients: usize,
}

impl Sampling {
    pub fn new(knots: &[f64], nodes: &Nodes, order: usize) -> Sampling {
        let table = |piece: usize| {
            let cell: usize = nodes.cell(piece, knots)?;
            let ends: [f64; 2] = [knots[cell], knots[cell + 1]];
            let table: Matrix = match nodes.breaks[piece..piece + 2] == ends {
                true => AT_NODES[order].clone(),
                false => unit_shapes(&nodes.shares(piece, ends), order),
            };
            Some((
                nodes.rows(piece).start,
                STRIDE * cell,
                stretched(table, ends[1] - ends[0], order),
            ))
        };
        let (rows, coefficients) = (nodes.count(), coefficient_count(knots));
        let lower = (nodes.breaks.first() == knots.first()).then_some((0, order));
        let upper =
            (nodes.breaks.last() == knots.last()).then_some((rows - 1, coefficients - 2 + order));
        let ends = lower.into_iter().chain(upper).filter(|_| order < 2).collect();
        Sampling {
            tables: (0..nodes.pieces()).filter_map(table).collect(),
            ends,
            rows,
            coefficients,
        }
    }

    pub fn apply(&self, coefficients: &Matrix) -> Matrix {
        let mut samples = Matrix::zeros((self.rows, coefficients.ncols()));
        for &(row, first, ref table) in &self.tables {
            let local = coefficients.slice(s![first..first + SHAPES, ..]);
            let target = samples.slice_mut(s![row..row + POINTS, ..]);
            multiply(target, Update::Replace, 1.0, table.view(), local);
        }
        for &(row, coefficient) in &self.ends {
            samples.row_mut(row).assign(&coefficients.row(coefficient));
        }
        samples
    }

    /// The transposed map.
    pub fn tested(&self, samples: &Matrix) -> Matrix {
        let mut sums = Matrix::zeros((self.coefficients, samples.ncols()));
        for &(row, first, ref table) in &self.tables {
            let target = sums.slice_mut(s![first..first + SHAPES, ..]);
            multiply(target, Update::Add, 1.0, table.t(), samples.slice(s![row..row + POINTS, ..]));
        }
        for &(row, coefficient) in &self.ends {
            sums.row_mut(coefficient).scaled_add(1.0, &samples.row(row));
        }
        sums
    }
}

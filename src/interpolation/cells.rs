//! Dyadic cells: their geometry, which to split, and piecewise polynomials on common cells.

use std::sync::LazyLock;

use ndarray::s;

use super::scale::{largest, norm};
use crate::basis::{Cell, MAX_LEVEL, Piecewise, gauss_legendre, legendre_rows};
use crate::linalg::{Matrix, Update, multiply, product};

/// The coefficients of a polynomial on one cell.
pub const TERMS: usize = 7;

/// A closed interval.
pub type Span = (f64, f64);

pub const UNIT: Cell = Cell { level: 0, position: 0 };

/// The Gauss rule on the unit interval whose nodes determine such a polynomial.
pub struct Gauss {
    pub nodes: Vec<f64>,
    pub weights: Vec<f64>,
    /// The roots of the weights.
    pub roots: Vec<f64>,
    /// Row `m` turns the values at the nodes into Legendre coefficient `m`.
    pub analysis: Matrix,
}

pub static GAUSS: LazyLock<Gauss> = LazyLock::new(|| {
    let (nodes, weights) = gauss_legendre(TERMS);
    let values: Matrix = legendre_rows(&nodes);
    let analysis = Matrix::from_shape_fn((TERMS, TERMS), |(m, n)| weights[n] * values[[n, m]]);
    Gauss { nodes, roots: weights.iter().map(|weight| weight.sqrt()).collect(), weights, analysis }
});

pub fn width(cell: Cell) -> f64 {
    1.0 / (1_u64 << cell.level) as f64
}

/// The point of the cell that `local` of the unit interval stands for.
pub fn point(cell: Cell, local: f64) -> f64 {
    (cell.position as f64 + local) * width(cell)
}

pub fn span(cell: Cell) -> Span {
    (point(cell, 0.0), point(cell, 1.0))
}

/// The cells `depth` levels below.
pub fn descendants(cell: Cell, depth: u32) -> impl Iterator<Item = Cell> {
    let first = cell.position << depth;
    (first..first + (1 << depth)).map(move |position| Cell { level: cell.level + depth, position })
}

/// The error from which on cells should be split, given each one's error and whether splitting can
/// reduce it. `None` if the target is met or out of reach.
pub fn split_threshold(
    cells: impl Iterator<Item = (f64, bool)> + Clone,
    target: f64,
) -> Option<f64> {
    let errors =
        |wanted: bool| cells.clone().filter(move |cell| cell.1 == wanted).map(|cell| cell.0);
    let (open, settled) = (norm(errors(true)), norm(errors(false)));
    if open.is_infinite() {
        return Some(open);
    }
    let (worst, share) = (largest(errors(true)), target / (cells.clone().count() as f64).sqrt());
    (open.hypot(settled) > target && open > 0.3 * settled)
        .then(|| (worst / 8.0).max(share).min(worst))
}

/// The coarsest cells that refine several partitions of one interval.
fn common_cells(cells: impl Iterator<Item = Cell>) -> Vec<Cell> {
    let mut cells: Vec<Cell> = cells.collect();
    cells.sort_unstable_by_key(|&cell| (start(cell), std::cmp::Reverse(cell.level)));
    cells.dedup_by_key(|cell| start(*cell));
    cells
}

fn start(cell: Cell) -> u64 {
    cell.position << (MAX_LEVEL - cell.level)
}

/// The functions of all `parts`, which cover the same interval, side by side.
pub fn side_by_side(parts: &[&Piecewise]) -> Piecewise {
    let cells: Vec<Cell> = common_cells(parts.iter().flat_map(|part| part.cells.iter().copied()));
    let columns: usize = parts.iter().map(|part| part.coefficients.ncols()).sum();
    let mut coefficients = Matrix::zeros((TERMS * cells.len(), columns));
    let mut first: usize = 0;
    for part in parts {
        let block = first..first + part.coefficients.ncols();
        for (k, &cell) in cells.iter().enumerate() {
            let parent = part.cells.partition_point(|&other| start(other) <= start(cell)) - 1;
            let from = part.coefficients.slice(s![TERMS * parent..TERMS * (parent + 1), ..]);
            let mut to = coefficients.slice_mut(s![TERMS * k..TERMS * (k + 1), block.clone()]);
            if part.cells[parent].level == cell.level {
                to.assign(&from);
            } else {
                let restriction = restriction(part.cells[parent], cell);
                multiply(to, Update::Replace, 1.0, restriction.view(), from);
            }
        }
        first = block.end;
    }
    Piecewise { cells, coefficients }
}

/// Turns coefficients on `parent` into those on a `cell` inside it.
pub fn restriction(parent: Cell, cell: Cell) -> Matrix {
    let level = cell.level - parent.level;
    let inner = Cell { level, position: cell.position - (parent.position << level) };
    let points: Vec<f64> = GAUSS.nodes.iter().map(|&node| point(inner, node)).collect();
    product(GAUSS.analysis.view(), legendre_rows(&points).view()) * width(inner).sqrt()
}

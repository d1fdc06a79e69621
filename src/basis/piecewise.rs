//! Piecewise polynomials on dyadic cells, and their inner products with basis functions.

use std::sync::LazyLock;

use ndarray::s;
use rustc_hash::FxHashMap;

use super::evaluate::pieces;
use super::family::{Family, FamilyRun};
use super::shape::rounded;
use super::spline::TWO_SCALE;
use super::{Basis, GRID_END, GRID_LEVEL, Index, ORDER, Support, power_of_two};
use crate::linalg::{Matrix, Update, View, multiply, owned, product};

/// The Legendre polynomials of a cell (rows) in those of its two halves.
pub(super) static HALVES: LazyLock<Matrix> = LazyLock::new(|| rounded(&TWO_SCALE));

/// The interval `[position, position + 1] * 2^-level`, with a level of at most 62.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
pub struct Cell {
    pub level: u32,
    pub position: u64,
}

/// Several functions at once: polynomials of degree at most 6 on sorted disjoint dyadic cells, zero
/// elsewhere, and maybe discontinuous.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub struct Piecewise {
    pub cells: Vec<Cell>,
    /// Row `7c + m` belongs to the L2-orthonormal Legendre polynomial `m` of cell `c`. There is a
    /// column for each function.
    pub coefficients: Matrix,
}

/// The projections of a `Piecewise` onto the polynomials of any dyadic cell.
pub(super) struct Pyramid {
    columns: usize,
    /// The given cells, their ancestors, and those of their descendants that were asked for.
    nodes: FxHashMap<Cell, Projection>,
}

struct Projection {
    coefficients: Matrix,
    /// Whether a given cell lies strictly inside. If not, the projection is the function itself.
    is_split: bool,
}

impl Cell {
    pub fn support(self) -> Support {
        let shift = GRID_LEVEL - self.level;
        Support { start: self.position << shift, end: (self.position + 1) << shift }
    }

    fn parent(self) -> Option<Cell> {
        Some(Cell { level: self.level.checked_sub(1)?, position: self.position / 2 })
    }

    /// The inner products of the parent's Legendre polynomials (rows) with this cell's (columns).
    fn two_scale(self) -> View<'static> {
        let start = (self.position % 2) as usize * ORDER;
        HALVES.slice(s![.., start..start + ORDER])
    }
}

impl Basis {
    /// `∫ ψ f`, with a row for each index and a column for each function.
    pub fn coefficients(self, f: &Piecewise, indices: &[Index]) -> Matrix {
        self.tested(f, indices, Pyramid::coefficients)
    }

    /// `∫ ψ' f`, with a row for each index and a column for each function.
    pub fn derivative_coefficients(self, f: &Piecewise, indices: &[Index]) -> Matrix {
        self.tested(f, indices, |pyramid, family| {
            pyramid.products(family, &family.kind.shape().slopes, power_of_two(family.level as i32))
        })
    }

    fn tested(
        self,
        f: &Piecewise,
        indices: &[Index],
        test: impl Fn(&mut Pyramid, Family) -> Matrix,
    ) -> Matrix {
        let mut result = Matrix::zeros((indices.len(), f.coefficients.ncols()));
        let Some(hull) = f.cells.iter().map(|cell| cell.support()).reduce(Support::hull) else {
            return result;
        };
        let mut pyramid = Pyramid::new(f);
        for run in FamilyRun::split(self, indices) {
            let support: Support = run.family.support();
            if support.overlaps(hull) || support.end > GRID_END {
                let block: Matrix = test(&mut pyramid, run.family);
                for (position, member) in run.members() {
                    result.row_mut(position as usize).assign(&block.row(member));
                }
            }
        }
        result
    }
}

impl Pyramid {
    pub fn new(f: &Piecewise) -> Pyramid {
        let columns = f.coefficients.ncols();
        let mut nodes: FxHashMap<Cell, Projection> = FxHashMap::default();
        let mut levels: Vec<Vec<Cell>> = vec![Vec::new(); GRID_LEVEL as usize + 1];
        for (k, &cell) in f.cells.iter().enumerate() {
            let rows: View = f.coefficients.slice(s![ORDER * k..ORDER * (k + 1), ..]);
            nodes.insert(cell, Projection { coefficients: owned(rows), is_split: false });
            levels[cell.level as usize].push(cell);
        }
        while let Some(cells) = levels.pop() {
            for (cell, parent) in cells.iter().filter_map(|cell| Some((cell, cell.parent()?))) {
                let share = product(cell.two_scale(), nodes[cell].coefficients.view());
                if let Some(node) = nodes.get_mut(&parent) {
                    node.coefficients += &share;
                } else {
                    nodes.insert(parent, Projection { coefficients: share, is_split: true });
                    levels[parent.level as usize].push(parent);
                }
            }
        }
        Pyramid { columns, nodes }
    }

    /// The cells on which the functions may not be polynomials, in no particular order.
    pub fn split_cells(&self) -> impl Iterator<Item = Cell> {
        self.nodes.iter().filter(|(_, node)| node.is_split).map(|(cell, _)| *cell)
    }

    pub fn is_split(&self, cell: Cell) -> bool {
        self.nodes.get(&cell).is_some_and(|node| node.is_split)
    }

    /// The Legendre coefficients on a cell, unless it lies outside all given cells.
    pub fn on(&mut self, cell: Cell) -> Option<&Matrix> {
        let mut known: Cell = cell;
        while !self.nodes.contains_key(&known) {
            known = known.parent()?;
        }
        if known != cell && self.is_split(known) {
            return None;
        }
        for level in known.level + 1..=cell.level {
            let child = Cell { level, position: cell.position >> (cell.level - level) };
            let above: View = self.nodes[&known].coefficients.view();
            let coefficients = product(child.two_scale().t(), above);
            self.nodes.insert(child, Projection { coefficients, is_split: false });
            known = child;
        }
        Some(&self.nodes[&cell].coefficients)
    }

    /// The inner products with a family's functions, a row for each.
    pub fn coefficients(&mut self, family: Family) -> Matrix {
        self.products(family, &family.kind.shape().values, 1.0)
    }

    /// The inner products with the rows of `factor * table`, read as splines on a family's pieces.
    fn products(&mut self, family: Family, table: &Matrix, factor: f64) -> Matrix {
        let mut block = Matrix::zeros((table.nrows(), self.columns));
        for (k, piece) in pieces(family).enumerate() {
            if let Some(coefficients) = self.on(piece) {
                let part: View = table.slice(s![.., ORDER * k..ORDER * (k + 1)]);
                multiply(block.view_mut(), Update::Add, factor, part, coefficients.view());
            }
        }
        block
    }
}

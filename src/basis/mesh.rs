//! Expansions at the Gauss nodes of a dyadic mesh, where they can be multiplied by coefficients.
//!
//! *Nodal values* are scaled by the roots of the quadrature weights, so inner products are plain sums.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::LazyLock;

use super::evaluate::pieces;
use super::family::{Family, FamilyRun};
use super::piecewise::HALVES;
use super::shape::{FamilyKind, KINDS, rounded};
use super::spline::{Spline, derivative};
use super::{
    Basis, Cell, GRID_END, Index, MAX_LEVEL, ORDER, Piecewise, gauss_legendre, indices_in,
    legendre_rows, power_of_two,
};
use crate::linalg::{
    Matrix, Update, View, by_rows, dot, entries, entries_mut, multiply_slices, owned, scale_rows,
};

/// For each kind, the Legendre coefficients of its functions and their first two derivatives.
static TABLES: LazyLock<Vec<[Matrix; 3]>> = LazyLock::new(|| {
    let tables = |&kind: &FamilyKind| {
        let shape = kind.shape();
        let second: Vec<Spline> =
            shape.derivatives.iter().map(|f| derivative(f, kind.depth())).collect();
        [shape.values.clone(), shape.slopes.clone(), rounded(&second)]
    };
    KINDS.iter().map(tables).collect()
});

/// A partition of the unit interval on whose cells some basis functions are polynomials.
pub struct Mesh {
    basis: Basis,
    /// The cells and their ancestors, by level and position.
    tree: Vec<Cell>,
    /// For each of those, the place of its first half, unless it is a cell of the mesh.
    halves: Vec<Option<usize>>,
    leaves: Vec<usize>,
    /// A row for each Gauss node: the Legendre polynomials there, times the root of its weight.
    to_nodes: Matrix,
    roots: Vec<f64>,
}

/// An index set on a mesh: its families, each with the place of its first piece and the numbers of
/// its pieces. One that wraps around comes as two halves.
pub struct PlacedSet {
    runs: Vec<(FamilyRun, usize, Range<usize>)>,
    pub count: usize,
}

/// A small matrix, with the steps between its rows and its columns. A view would cost more than
/// a product with it.
#[derive(Clone, Copy)]
struct SmallMatrix<'a> {
    entries: &'a [f64],
    shape: [usize; 2],
    steps: [usize; 2],
}

impl<'a> SmallMatrix<'a> {
    fn new(entries: &'a [f64], rows: usize) -> Self {
        let columns = entries.len() / rows;
        Self { entries, shape: [rows, columns], steps: [columns, 1] }
    }

    fn transposed(self) -> Self {
        let Self { entries, shape: [rows, columns], steps: [down, across] } = self;
        Self { entries, shape: [columns, rows], steps: [across, down] }
    }

    /// Multiplies the first rows of `source` into those of `target`. Both have this `width`.
    fn apply(self, target: &mut [f64], update: (Update, f64), source: &[f64], width: usize) {
        let (sizes, left) = ([self.shape[0], self.shape[1], width], (self.entries, self.steps));
        multiply_slices(sizes, (target, width), update, left, (source, width));
    }
}

impl Mesh {
    /// The coarsest mesh for the `sets` that refines the `cells`. Its rule is exact for the product
    /// of two expansions that are each multiplied by a polynomial of this `degree`.
    pub fn new(basis: Basis, sets: &[&[Index]], cells: &[Cell], degree: usize) -> Self {
        let mut split: BTreeSet<(u32, u64)> = BTreeSet::new();
        let runs = sets.iter().flat_map(|set| FamilyRun::split(basis, set));
        for cell in runs.flat_map(|run| pieces(run.family)).chain(cells.iter().copied()) {
            let mut ancestors =
                (0..cell.level).rev().map(|up| (up, cell.position >> (cell.level - up)));
            while ancestors.next().is_some_and(|ancestor| split.insert(ancestor)) {}
        }
        let (mut tree, mut halves) = (vec![Cell { level: 0, position: 0 }], Vec::new());
        while let Some(&Cell { level, position }) = tree.get(halves.len()) {
            let is_split = split.contains(&(level, position));
            halves.push(is_split.then_some(tree.len()));
            let half = |k: u64| Cell { level: level + 1, position: 2 * position + k };
            tree.extend((0..2).filter(|_| is_split).map(half));
        }
        let (nodes, weights) = gauss_legendre(ORDER + degree);
        let roots: Vec<f64> = weights.iter().map(|weight| weight.sqrt()).collect();
        let mut to_nodes = legendre_rows(&nodes);
        scale_rows(&mut to_nodes, roots.iter().copied());
        let leaves: Vec<usize> = (0..tree.len()).filter(|&k| halves[k].is_none()).collect();
        Self { basis, tree, halves, leaves, to_nodes, roots }
    }

    /// The Gauss nodes in one cell.
    pub fn points(&self) -> usize {
        self.roots.len()
    }

    /// In the order of the nodal values.
    pub fn cells(&self) -> impl Iterator<Item = Cell> {
        self.leaves.iter().map(|&k| self.tree[k])
    }

    /// The places of the cells that are split, parents first, each with that of its first half.
    fn parents(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> {
        self.halves.iter().enumerate().filter_map(|(parent, first)| Some((parent, (*first)?)))
    }

    fn find(&self, cell: Cell) -> usize {
        self.tree.partition_point(|node| (node.level, node.position) < (cell.level, cell.position))
    }

    /// One of the mesh's sets, or a part of one.
    pub fn place(&self, set: &[Index]) -> PlacedSet {
        let stretches = |run: FamilyRun| {
            let (count, wraps) = (pieces(run.family).count(), run.family.support().end > GRID_END);
            let length = count >> u32::from(wraps);
            let firsts = pieces(run.family).enumerate().step_by(length);
            firsts.map(move |(k, cell)| (run, self.find(cell), k..k + length))
        };
        PlacedSet {
            runs: FamilyRun::split(self.basis, set).into_iter().flat_map(stretches).collect(),
            count: set.len(),
        }
    }

    /// The nodal values of a derivative of each column's expansion.
    pub fn values(&self, set: &PlacedSet, frame: View, order: usize) -> Matrix {
        let (frame, width) = (owned(frame), frame.ncols());
        let mut series: Vec<f64> = vec![0.0; self.tree.len() * ORDER * width];
        for_each_block(set, order, |table, row, first, scale| {
            let (target, rows) =
                (&mut series[first * ORDER * width..], &entries(&frame)[row * width..]);
            table.transposed().apply(target, (Update::Add, scale), rows, width);
        });
        self.at_nodes(series, width)
    }

    /// The unscaled values at the nodes of functions on the mesh's own `cells`.
    pub fn samples(&self, functions: &Piecewise) -> Matrix {
        let mut values: Matrix = self.values_of(functions);
        let scales = self.cells().flat_map(|cell| {
            self.roots.iter().map(move |root| power_of_two(cell.level as i32).sqrt() / root)
        });
        scale_rows(&mut values, scales);
        values
    }

    /// Their nodal values.
    pub fn values_of(&self, functions: &Piecewise) -> Matrix {
        let block = ORDER * functions.coefficients.ncols();
        let mut series: Vec<f64> = vec![0.0; self.tree.len() * block];
        for (&cell, coefficients) in
            functions.cells.iter().zip(entries(&functions.coefficients).chunks(block))
        {
            series[self.find(cell) * block..][..block].copy_from_slice(coefficients);
        }
        self.at_nodes(series, block / ORDER)
    }

    fn at_nodes(&self, mut series: Vec<f64>, width: usize) -> Matrix {
        let (block, points) = (ORDER * width, self.points());
        let to_halves = SmallMatrix::new(entries(&HALVES), ORDER).transposed();
        for (parent, first) in self.parents() {
            let (above, below) = series.split_at_mut(first * block);
            to_halves.apply(below, (Update::Add, 1.0), &above[parent * block..], width);
        }
        let to_nodes = SmallMatrix::new(entries(&self.to_nodes), points);
        let mut values = Matrix::zeros((points * self.leaves.len(), width));
        for (target, leaf) in entries_mut(&mut values).chunks_mut(points * width).zip(&self.leaves)
        {
            to_nodes.apply(target, (Update::Replace, 1.0), &series[leaf * block..], width);
        }
        values
    }

    /// The Legendre coefficients on all cells of the tree, from nodal values.
    fn series(&self, values: &Matrix) -> Vec<f64> {
        let (width, points) = (values.ncols(), self.points());
        let block = ORDER * width;
        let mut series: Vec<f64> = vec![0.0; self.tree.len() * block];
        let from_nodes = SmallMatrix::new(entries(&self.to_nodes), points).transposed();
        for (&leaf, source) in self.leaves.iter().zip(entries(values).chunks(points * width)) {
            from_nodes.apply(&mut series[leaf * block..], (Update::Replace, 1.0), source, width);
        }
        let from_halves = SmallMatrix::new(entries(&HALVES), ORDER);
        for (parent, first) in self.parents().rev() {
            let (above, below) = series.split_at_mut(first * block);
            from_halves.apply(&mut above[parent * block..], (Update::Replace, 1.0), below, width);
        }
        series
    }

    /// The Legendre coefficients of some nodal values on the `cells` that the mesh was made to refine.
    pub fn projected(&self, values: &Matrix, cells: &[Cell]) -> Matrix {
        let (series, block) = (self.series(values), ORDER * values.ncols());
        let blocks = cells.iter().flat_map(|&cell| &series[self.find(cell) * block..][..block]);
        by_rows(values.ncols(), blocks.copied().collect())
    }

    /// The transpose of [`Self::values`]: the inner products with a derivative of each function.
    pub fn tested(&self, set: &PlacedSet, values: &Matrix, order: usize) -> Matrix {
        let (series, width) = (self.series(values), values.ncols());
        let block = ORDER * width;
        let mut result = Matrix::zeros((set.count, width));
        for_each_block(set, order, |table, row, first, scale| {
            let target = &mut entries_mut(&mut result)[row * width..];
            table.apply(target, (Update::Add, scale), &series[first * block..], width);
        });
        result
    }

    /// For each function of a set, the means over its support of some functions with these `samples`.
    pub fn means(&self, set: &PlacedSet, samples: &Matrix) -> Matrix {
        let mut on_cells = Matrix::zeros((self.tree.len(), samples.ncols()));
        let weights = self
            .leaves
            .iter()
            .flat_map(|&leaf| self.roots.iter().map(move |root| (leaf, root * root)));
        weights
            .zip(samples.outer_iter())
            .for_each(|((leaf, weight), row)| on_cells.row_mut(leaf).scaled_add(weight, &row));
        for (parent, first) in self.parents().rev() {
            let mean = (&on_cells.row(first) + &on_cells.row(first + 1)) * 0.5;
            on_cells.row_mut(parent).assign(&mean);
        }
        let mut means = Matrix::zeros((set.count, samples.ncols()));
        for &(run, first, ref stretch) in &set.runs {
            let count = pieces(run.family).count();
            for (row, piece) in
                run.members().flat_map(|(row, _)| (0..stretch.len()).map(move |k| (row, k)))
            {
                means
                    .row_mut(row as usize)
                    .scaled_add(1.0 / count as f64, &on_cells.row(first + piece));
            }
        }
        means
    }

    /// For each cell, at most the stiffness of any function that meets it and is not in `set`.
    pub fn least_stiffness_outside(&self, set: &[Index]) -> Vec<f64> {
        let wavelets = KINDS.iter().filter(|kind| !kind.is_scaling());
        let least: f64 =
            wavelets.map(|kind| kind.shape().stiffness[0]).fold(f64::INFINITY, f64::min);
        let missing = |indices: Range<Index>| {
            let present: &[Index] = &set[set.partition_point(|&index| index < indices.start)..];
            let count = (indices.end - indices.start) as usize;
            let is_whole = count == 0 || present.get(count - 1) == Some(&(indices.end - 1));
            let absent = indices
                .take_while(|_| !is_whole)
                .filter(|index| present.binary_search(index).is_err());
            absent.map(|index| self.basis.stiffness(index)).fold(f64::INFINITY, f64::min)
        };
        let on_cell = |cell: Cell| {
            let mut found = missing(self.basis.scaling_indices());
            for level in 0..=MAX_LEVEL {
                if found <= least * power_of_two(2 * level as i32) {
                    break;
                }
                let range: Range<Index> = self.basis.overlapping(cell.support(), level);
                found = found.min(missing(self.basis.continuation(&range))).min(missing(range));
            }
            found.min(least * power_of_two(2 * MAX_LEVEL as i32 + 2))
        };
        self.cells().map(on_cell).collect()
    }
}

/// Visits the rows of a table with their first place in the set, their first piece, and their
/// scale: once for a whole family, or else once for each member.
fn for_each_block(
    set: &PlacedSet,
    order: usize,
    mut visit: impl FnMut(SmallMatrix, usize, usize, f64),
) {
    for &(run, first, ref stretch) in &set.runs {
        let table: &Matrix = &TABLES[run.family.kind as usize][order];
        let scale = power_of_two((order as u32 * run.family.level) as i32);
        if run.members().count() == table.nrows() && ORDER * stretch.len() == table.ncols() {
            visit(
                SmallMatrix::new(entries(table), table.nrows()),
                run.offset as usize,
                first,
                scale,
            );
            continue;
        }
        for (row, member) in run.members() {
            let pieces = &entries(table)[member * table.ncols()..]
                [ORDER * stretch.start..ORDER * stretch.end];
            visit(SmallMatrix::new(pieces, 1), row as usize, first, scale);
        }
    }
}

impl Basis {
    /// `‖ψ''‖²`.
    pub fn curvature(self, index: Index) -> f64 {
        let (family, member) = Family::of(self, index);
        let table: &Matrix = &TABLES[family.kind as usize][2];
        let row: &[f64] = &entries(table)[member * table.ncols()..][..table.ncols()];
        dot(row, row) * power_of_two(4 * family.level as i32)
    }

    /// The functions of a sorted set, and all that meet one of them on its own level, on a coarser
    /// one, or on one of the `finer` levels after it.
    pub fn graded(self, set: &[Index], finer: u32) -> Vec<Index> {
        let mut ranges: BTreeSet<(Index, Index)> =
            BTreeSet::from([(0, self.scaling_indices().end)]);
        for run in FamilyRun::split(self, set) {
            let level = run.family.piece_level() + finer;
            for level in (0..level.saturating_sub(1).min(MAX_LEVEL + 1)).rev() {
                let range = self.overlapping(run.family.support(), level);
                let beyond: Range<Index> = self.continuation(&range);
                ranges.insert((beyond.start, beyond.end));
                if !ranges.insert((range.start, range.end)) {
                    break;
                }
            }
        }
        indices_in(ranges)
    }
}

//! Basis functions as polynomials: their point values and their coefficient tables.

use ndarray::{Axis, s};

use super::family::{Family, FamilyRun};
use super::shape::{KINDS, Shape};
use super::{Basis, Cell, GRID_END, Index, ORDER, Piecewise, legendre, power_of_two};
use crate::linalg::{Matrix, dot, entries, entries_mut, owned};

/// The most pieces that a function has.
const MAX_PIECES: usize = 8;

/// The Legendre coefficients of all reference functions: a row each, `ORDER` to a piece, padded with
/// zeros to eight pieces. `Basis::shape_of` places them.
pub fn reference_shapes() -> Matrix {
    let mut table = Matrix::zeros((0, MAX_PIECES * ORDER));
    for kind in KINDS {
        let values: &Matrix = &kind.shape().values;
        let mut padded = Matrix::zeros((values.nrows(), table.ncols()));
        padded.slice_mut(s![.., ..values.ncols()]).assign(values);
        table.append(Axis(0), padded.view()).expect("equal widths");
    }
    table
}

impl Basis {
    /// The values of functions at `x`; zero outside [0, 1].
    pub fn values(self, indices: &[Index], x: f64) -> Vec<f64> {
        let mut values: Vec<f64> = vec![0.0; indices.len()];
        if (0.0..=1.0).contains(&x) {
            if !self.is_periodic() && x.fract() == 0.0 {
                return self.at_end(indices, x as usize, 0);
            }
            for run in FamilyRun::split(self, indices) {
                write_values(run, x.fract(), &mut values);
            }
        }
        values
    }

    /// The derivatives of order 0 or 1 at the left (side 0) or the right end of a basis that is
    /// not periodic. Those that vanish are exact zeros.
    pub fn at_end(self, indices: &[Index], side: usize, order: usize) -> Vec<f64> {
        let mut values: Vec<f64> = vec![0.0; indices.len()];
        FamilyRun::split(self, indices)
            .into_iter()
            .for_each(|run| write_ends(run, side, order, &mut values));
        values
    }

    /// A function's row in `reference_shapes`, and the cell of its first piece.
    pub fn shape_of(self, index: Index) -> (usize, Cell) {
        let (family, member) = Family::of(self, index);
        let before: usize = KINDS[..family.kind as usize].iter().map(|kind| kind.size()).sum();
        (before + member, first_piece(family))
    }

    /// One function as a piecewise polynomial.
    pub fn piecewise(self, index: Index) -> Piecewise {
        let (family, member) = Family::of(self, index);
        let values: &Matrix = &family.kind.shape().values;
        let mut coefficients = owned(values.row(member).insert_axis(Axis(1)));
        let mut cells: Vec<Cell> = pieces(family).collect();
        let wrapped = cells.iter().filter(|cell| cell.position < cells[0].position).count();
        cells.rotate_right(wrapped);
        entries_mut(&mut coefficients).rotate_right(ORDER * wrapped);
        Piecewise { cells, coefficients }
    }
}

fn first_piece(family: Family) -> Cell {
    Cell { level: family.piece_level(), position: family.first_cell() << family.kind.depth() }
}

/// The cells on which a family's functions are polynomials. Those beyond 1 wrap around.
pub(super) fn pieces(family: Family) -> impl Iterator<Item = Cell> {
    let Cell { level, position } = first_piece(family);
    let count = family.kind.cells() << family.kind.depth();
    (position..position + count)
        .map(move |position| Cell { level, position: position % (1 << level) })
}

/// The jumps at an end of the interval are the end values, up to their sign.
pub(super) fn write_ends(run: FamilyRun, side: usize, order: usize, values: &mut [f64]) {
    let (support, jumps) = (run.family.support(), &run.family.kind.shape().jumps);
    if [support.start == 0, support.end == GRID_END][side] {
        let scale = power_of_two(run.family.level as i32);
        let scale = scale.sqrt() * [1.0, scale][order] * [1.0, -1.0][side];
        for (position, member) in run.members() {
            values[position as usize] =
                jumps[side * (jumps.len() - 1)][member][order] * scale + 0.0;
        }
    }
}

fn write_values(run: FamilyRun, x: f64, values: &mut [f64]) {
    let (shape, first): (&Shape, Cell) = (run.family.kind.shape(), first_piece(run.family));
    let scaled = x * power_of_two(first.level as i32);
    let knot = (scaled as u64).wrapping_sub(first.position) % (1 << first.level);
    if knot < shape.jumps.len() as u64 - 1 {
        let mut polynomials: [f64; ORDER] = [0.0; ORDER];
        legendre(scaled.fract(), &mut polynomials);
        let scale = power_of_two(first.level as i32).sqrt();
        for (position, member) in run.members() {
            let start = member * shape.values.ncols() + knot as usize * ORDER;
            let piece: &[f64] = &entries(&shape.values)[start..start + ORDER];
            values[position as usize] = scale * dot(piece, &polynomials);
        }
    }
}

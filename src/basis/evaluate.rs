//! Basis functions as polynomials: their point values and their coefficient tables.

use ndarray::{Axis, s};

use super::family::{Family, Run};
use super::shape::{KINDS, Shape};
use super::{Basis, Cell, Index, ORDER, Piecewise, legendre, power_of_two};
use crate::linalg::{Matrix, dot, entries, owned};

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
            for run in Run::split(self, indices) {
                write_values(run, x, &mut values);
            }
        }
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
        let coefficients: Matrix = owned(values.row(member).insert_axis(Axis(1)));
        Piecewise { cells: pieces(family).collect(), coefficients }
    }
}

fn first_piece(family: Family) -> Cell {
    Cell { level: family.piece_level(), position: family.first_cell() << family.kind.depth() }
}

/// The cells on which a family's functions are polynomials.
pub(super) fn pieces(family: Family) -> impl Iterator<Item = Cell> {
    let Cell { level, position } = first_piece(family);
    let count: u64 = family.kind.cells() << family.kind.depth();
    (position..position + count).map(move |position| Cell { level, position })
}

fn write_values(run: Run, x: f64, values: &mut [f64]) {
    let (shape, first): (&Shape, Cell) = (run.family.kind.shape(), first_piece(run.family));
    let scaled: f64 = x * power_of_two(first.level as i32);
    let knot: u64 = (scaled as u64).wrapping_sub(first.position);
    let piece_count: u64 = shape.jumps.len() as u64 - 1;
    if (x == 0.0 || x == 1.0) && knot <= piece_count {
        // The jumps hold the end values, with exact zeros.
        let scale: f64 = power_of_two(run.family.level as i32).sqrt() * (1.0 - 2.0 * x);
        for (position, member) in run.members() {
            values[position as usize] = shape.jumps[knot as usize][member][0] * scale + 0.0;
        }
    } else if knot < piece_count {
        let mut polynomials: [f64; ORDER] = [0.0; ORDER];
        legendre(scaled.fract(), &mut polynomials);
        let scale: f64 = power_of_two(first.level as i32).sqrt();
        for (position, member) in run.members() {
            let start: usize = member * shape.values.ncols() + knot as usize * ORDER;
            let piece: &[f64] = &entries(&shape.values)[start..start + ORDER];
            values[position as usize] = scale * dot(piece, &polynomials);
        }
    }
}

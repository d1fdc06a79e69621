//! Matrices with few entries, applied to dense ones of few columns.

use std::ops::Range;

use multiversion::multiversion;
use ndarray::{ArrayView1, Axis, s};

use super::{Matrix, Update, View, ViewMut, add_scaled, multiply};

/// A product takes up to this many columns at once, which then stay in registers.
const WIDEST_STRIP: usize = 24;

/// With an entry in one of so many places, a dense product is the faster one.
const DENSE_FROM: usize = 3;

/// A matrix that stores its entries row by row.
#[derive(Clone, Debug)]
pub struct SparseMatrix {
    shape: (usize, usize),
    /// Where each row begins in `columns` and `values`, and where the last one ends.
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
    /// The same matrix, if it is nearly full.
    dense: Option<Matrix>,
}

impl SparseMatrix {
    /// Builds a matrix from `(row, column, value)` entries. Those of one place add up.
    pub fn from_entries(shape: (usize, usize), entries: &[(u32, u32, f64)]) -> Self {
        let mut starts: Vec<usize> = vec![0; shape.0 + 1];
        entries.iter().for_each(|entry| starts[entry.0 as usize + 1] += 1);
        (0..shape.0).for_each(|row| starts[row + 1] += starts[row]);
        let mut free: Vec<usize> = starts.clone();
        let (mut columns, mut values) = (vec![0; entries.len()], vec![0.0; entries.len()]);
        for &(row, column, value) in entries {
            let place: &mut usize = &mut free[row as usize];
            (columns[*place], values[*place]) = (column, value);
            *place += 1;
        }
        let sparse = Self { shape, starts, columns, values, dense: None };
        let is_full: bool = shape.0 * shape.1 < DENSE_FROM * entries.len();
        Self { dense: is_full.then(|| sparse.to_dense()), ..sparse }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.starts[..])
            + size_of_val(&self.columns[..])
            + size_of_val(&self.values[..])
            + self.dense.as_ref().map_or(0, |dense| dense.len() * size_of::<f64>())
    }

    /// The columns and values of a row's entries.
    #[inline(always)]
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let places = self.starts[row]..self.starts[row + 1];
        let entries = self.columns[places.clone()].iter().zip(&self.values[places]);
        entries.map(|(&column, &value)| (column as usize, value))
    }

    /// Calls `visit(row, column, value)` for every entry.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        for row in 0..self.shape.0 {
            self.row(row).for_each(|(column, value)| visit(row, column, value));
        }
    }

    pub fn to_dense(&self) -> Matrix {
        let mut dense = Matrix::zeros(self.shape);
        self.for_each(|row, column, value| dense[[row, column]] += value);
        dense
    }

    /// `self * frame`.
    pub fn apply(&self, frame: View) -> Matrix {
        let mut result = Matrix::zeros((self.shape.0, frame.ncols()));
        self.add_applied(result.view_mut(), 1.0, frame);
        result
    }

    /// `target += factor * self * frame`; both dense matrices have contiguous rows.
    pub fn add_applied(&self, target: ViewMut, factor: f64, frame: View) {
        self.rows(0..self.shape.0).add_applied(target, factor, frame);
    }

    /// `target += factor * transpose(self) * frame`; both dense matrices have contiguous rows.
    pub fn add_transpose_applied(&self, target: ViewMut, factor: f64, frame: View) {
        self.rows(0..self.shape.0).add_transpose_applied(target, factor, frame);
    }

    pub fn rows(&self, range: Range<usize>) -> SparseRows<'_> {
        SparseRows { matrix: self, range }
    }
}

/// Some consecutive rows of a sparse matrix, with the same products.
pub struct SparseRows<'a> {
    matrix: &'a SparseMatrix,
    range: Range<usize>,
}

impl SparseRows<'_> {
    pub fn add_applied(&self, target: ViewMut, factor: f64, frame: View) {
        assert_eq!((target.nrows(), frame.nrows()), (self.range.len(), self.matrix.shape.1));
        self.add_in_strips(target, factor, frame, false);
    }

    pub fn add_transpose_applied(&self, target: ViewMut, factor: f64, frame: View) {
        assert_eq!((frame.nrows(), target.nrows()), (self.range.len(), self.matrix.shape.1));
        self.add_in_strips(target, factor, frame, true);
    }

    fn add_in_strips(&self, mut target: ViewMut, factor: f64, frame: View, transposed: bool) {
        super::poll_interrupt();
        assert_eq!(target.ncols(), frame.ncols());
        if let Some(dense) = &self.matrix.dense {
            let rows: View = dense.slice(s![self.range.clone(), ..]);
            return multiply(
                target,
                Update::Add,
                factor,
                if transposed { rows.t() } else { rows },
                frame,
            );
        }
        let across = Axis(1);
        let targets = target.axis_chunks_iter_mut(across, WIDEST_STRIP);
        for (target, frame) in targets.zip(frame.axis_chunks_iter(across, WIDEST_STRIP)) {
            let add_strip: fn(&SparseRows, ViewMut, f64, View, bool) = match frame.ncols() {
                ..=4 => add_strip::<4>,
                5..=8 => add_strip::<8>,
                9..=12 => add_strip::<12>,
                13..=16 => add_strip::<16>,
                _ => add_strip::<WIDEST_STRIP>,
            };
            add_strip(self, target, factor, frame, transposed);
        }
    }
}

/// The product with at most `WIDTH` columns, padded so that the inner loops have a fixed length.
#[multiversion(targets("x86_64+avx2"))]
fn add_strip<const WIDTH: usize>(
    rows: &SparseRows,
    mut target: ViewMut,
    factor: f64,
    frame: View,
    transposed: bool,
) {
    let SparseRows { matrix, range } = rows;
    let sums = target.outer_iter_mut().map(|row| row.into_slice().expect("contiguous rows"));
    let mut parts: Vec<[f64; WIDTH]> = vec![[0.0; WIDTH]; matrix.shape.1];
    if transposed {
        for (row, term) in range.clone().zip(frame.outer_iter()) {
            let term: [f64; WIDTH] = padded(term);
            for (column, value) in matrix.row(row) {
                parts[column] = plus_multiple(parts[column], value, term);
            }
        }
        sums.zip(&parts).for_each(|(sum, part)| add_scaled(sum, factor, part));
    } else {
        parts.iter_mut().zip(frame.outer_iter()).for_each(|(part, row)| *part = padded(row));
        for (row, sum) in range.clone().zip(sums) {
            let mut part: [f64; WIDTH] = [0.0; WIDTH];
            for (column, value) in matrix.row(row) {
                part = plus_multiple(part, value, parts[column]);
            }
            // A copy, so that `part` itself needs no address.
            add_scaled(sum, factor, &{ part });
        }
    }
}

#[inline(always)]
fn padded<const N: usize>(row: ArrayView1<f64>) -> [f64; N] {
    let row: &[f64] = row.to_slice().expect("contiguous rows");
    std::array::from_fn(|place| row.get(place).copied().unwrap_or_default())
}

#[inline(always)]
fn plus_multiple<const N: usize>(mut sum: [f64; N], factor: f64, term: [f64; N]) -> [f64; N] {
    for place in 0..N {
        sum[place] += factor * term[place];
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_of_every_width_match_those_of_the_dense_matrix() {
        for (count, width) in
            [0, 5, 150, 600].into_iter().flat_map(|n| (0..52).map(move |w| (n, w)))
        {
            let entries: Vec<_> =
                (0..count).map(|k| (k % 29, k % 31, f64::from(k) + 1.0)).collect();
            let mut dense = Matrix::zeros((29, 31));
            entries.iter().for_each(|&(i, j, value)| dense[[i as usize, j as usize]] = value);
            let matrix = SparseMatrix::from_entries((29, 31), &entries);
            assert_eq!(matrix.to_dense(), dense);
            let frame = Matrix::from_shape_fn((31, width), |(i, j)| (i * j) as f64 - 4.0);
            let image = matrix.apply(frame.view());
            assert_eq!(image, dense.dot(&frame));
            let mut back = Matrix::ones((31, width));
            matrix.add_transpose_applied(back.view_mut(), 2.0, image.view());
            assert_eq!(back, dense.t().dot(&image) * 2.0 + 1.0);
            let mut some = Matrix::zeros((9, width));
            matrix.rows(3..12).add_applied(some.view_mut(), 1.0, frame.view());
            assert_eq!(some, image.slice(ndarray::s![3..12, ..]));
        }
    }
}

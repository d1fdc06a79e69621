//! Gaussian elimination that skips zeros, and so is quick on matrices that are nearly banded.

use super::{Matrix, add_scaled, entries, entries_mut};

pub struct Lu {
    /// For each row after pivoting, the row that it was.
    order: Vec<usize>,
    /// For each row, its entries of `L` and of `U` off the diagonal that are not zero.
    lower: Vec<Vec<(usize, f64)>>,
    upper: Vec<Vec<(usize, f64)>>,
    diagonal: Vec<f64>,
}

impl Lu {
    /// Pivots are compared in units of their rows' `scales`. A singular matrix gives solutions that
    /// are not finite.
    pub fn new(mut matrix: Matrix, mut scales: Vec<f64>) -> Lu {
        let size: usize = matrix.nrows();
        let (mut order, all) = (Vec::from_iter(0..size), entries_mut(&mut matrix));
        for k in 0..size {
            let merit = |row: &usize| all[row * size + k].abs() / scales[*row];
            let pivot: usize = (k..size).max_by(|a, b| merit(a).total_cmp(&merit(b))).unwrap_or(k);
            if pivot != k {
                (0..size).for_each(|column| all.swap(k * size + column, pivot * size + column));
                order.swap(k, pivot);
                scales.swap(k, pivot);
            }
            let (above, below) = all.split_at_mut((k + 1) * size);
            let leading: &[f64] = &above[k * size + k..];
            for row in below.chunks_mut(size).filter(|row| row[k] != 0.0) {
                let factor: f64 = row[k] / leading[0];
                row[k] = factor;
                add_scaled(&mut row[k + 1..], -factor, &leading[1..]);
            }
        }
        let part = |is_lower: bool| {
            let of_row = |(k, row): (usize, &[f64])| {
                let columns = if is_lower { 0..k } else { k + 1..size };
                columns.map(|column| (column, row[column])).filter(|entry| entry.1 != 0.0).collect()
            };
            entries(&matrix).chunks(size).enumerate().map(of_row).collect()
        };
        Lu { order, lower: part(true), upper: part(false), diagonal: matrix.diag().to_vec() }
    }

    /// The solutions for the columns of `sides`.
    pub fn solve(&self, sides: &Matrix) -> Matrix {
        let width: usize = sides.ncols();
        let mut result = Matrix::from_shape_fn(sides.dim(), |(k, j)| sides[[self.order[k], j]]);
        let all: &mut [f64] = entries_mut(&mut result);
        for (k, terms) in self.lower.iter().enumerate() {
            let (known, rest) = all.split_at_mut(k * width);
            for &(row, factor) in terms {
                add_scaled(&mut rest[..width], -factor, &known[row * width..][..width]);
            }
        }
        for (k, terms) in self.upper.iter().enumerate().rev() {
            let (rest, known) = all.split_at_mut((k + 1) * width);
            let target: &mut [f64] = &mut rest[k * width..];
            for &(row, factor) in terms {
                add_scaled(target, -factor, &known[(row - k - 1) * width..][..width]);
            }
            target.iter_mut().for_each(|entry| *entry /= self.diagonal[k]);
        }
        result
    }
}

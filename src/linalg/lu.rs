//! Gaussian elimination with row pivoting: factors to solve with, and inverses.

use multiversion::multiversion;

use super::threading::in_turn;
use super::{Matrix, add_scaled, entries_mut};

/// Up to this size of an inverse, LAPACK's blocking costs more than it gains.
const SMALL: usize = 64;

/// Factors that are kept without their zeros, and so solve quickly if the matrix is nearly banded.
pub struct Lu {
    /// For each row after pivoting, the row that it was.
    order: Vec<usize>,
    /// What the rows were divided by.
    scales: Vec<f64>,
    /// For each row, its entries of `L` and of `U` off the diagonal that are not zero.
    lower: Vec<Vec<(usize, f64)>>,
    upper: Vec<Vec<(usize, f64)>>,
    diagonal: Vec<f64>,
}

/// Replaces the transpose of a square matrix by that of its factors. For each row in turn, returns the
/// one that it was swapped with, counted from 1.
fn factorise(transpose: &mut Matrix) -> Vec<i32> {
    assert!(transpose.is_square());
    super::poll_interrupt();
    let (n, mut swaps) = (transpose.nrows() as i32, vec![0; transpose.nrows()]);
    // SAFETY: the matrix is n x n. The routine goes on after a zero pivot, and fails only on bad sizes.
    in_turn(|| unsafe {
        lapack::dgetrf(n, n, entries_mut(transpose), n.max(1), &mut swaps, &mut 0)
    });
    swaps
}

impl Lu {
    /// Pivots are compared in units of their rows' `scales`. A singular matrix gives solutions that
    /// are not finite.
    pub fn new(matrix: Matrix, scales: Vec<f64>) -> Lu {
        let size: usize = matrix.nrows();
        let mut factors = Matrix::from_shape_fn((size, size), |(column, row)| {
            matrix[[row, column]] / scales[row]
        });
        let mut order: Vec<usize> = (0..size).collect();
        for (row, other) in factorise(&mut factors).into_iter().enumerate() {
            order.swap(row, other as usize - 1);
        }
        let (mut lower, mut upper) = (vec![Vec::new(); size], vec![Vec::new(); size]);
        for ((column, row), &entry) in factors.indexed_iter() {
            if entry != 0.0 && column != row {
                let part = if column < row { &mut lower } else { &mut upper };
                part[row].push((column, entry));
            }
        }
        Lu { order, scales, lower, upper, diagonal: factors.diag().to_vec() }
    }

    /// The solutions for the columns of `sides`.
    pub fn solve(&self, sides: &Matrix) -> Matrix {
        let width: usize = sides.ncols();
        let scaled =
            |(k, j): (usize, usize)| sides[[self.order[k], j]] / self.scales[self.order[k]];
        let mut result = Matrix::from_shape_fn(sides.dim(), scaled);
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

/// Replaces a square matrix by its inverse. A singular one gets entries that are not finite.
pub fn invert(matrix: &mut Matrix) {
    assert!(matrix.is_square());
    let size: usize = matrix.nrows();
    if size <= SMALL {
        return gauss_jordan(entries_mut(matrix), size);
    }
    // LAPACK reads the transpose, whose inverse is the transpose of the inverse.
    let (swaps, mut work) = (factorise(matrix), vec![0.0; SMALL * size]);
    let (n, length, mut info) = (size as i32, work.len() as i32, 0);
    // SAFETY: the matrix is n x n, and the workspace is as long as stated.
    in_turn(|| unsafe {
        lapack::dgetri(n, entries_mut(matrix), n, &swaps, &mut work, length, &mut info)
    });
    if info != 0 {
        matrix.fill(f64::NAN);
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn gauss_jordan(entries: &mut [f64], size: usize) {
    let (mut swaps, mut pivot_row) = ([0; SMALL], [0.0; SMALL]);
    for k in 0..size {
        let entry = |row: usize| entries[row * size + k].abs();
        swaps[k] = (k..size).fold(k, |best, row| if entry(row) > entry(best) { row } else { best });
        if swaps[k] != k {
            (0..size).for_each(|column| entries.swap(k * size + column, swaps[k] * size + column));
        }
        let scale: f64 = std::mem::replace(&mut entries[k * size + k], 1.0).recip();
        for (kept, entry) in pivot_row.iter_mut().zip(&mut entries[k * size..][..size]) {
            *entry *= scale;
            *kept = *entry;
        }
        for (position, row) in entries.chunks_exact_mut(size).enumerate() {
            let factor: f64 = row[k];
            if position != k && factor != 0.0 {
                add_scaled(row, -factor, &pivot_row[..size]);
                row[k] = -factor * scale;
            }
        }
    }
    for k in (0..size).rev().filter(|&k| swaps[k] != k) {
        entries.chunks_exact_mut(size).for_each(|row| row.swap(k, swaps[k]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solutions_and_inverses_undo_the_matrix() {
        let mut random = fastrand::Rng::with_seed(5);
        for size in [1, 2, 9, SMALL, SMALL + 7] {
            // A band that wraps around, whose largest entries lie off the diagonal.
            let matrix =
                Matrix::from_shape_fn((size, size), |(i, j)| match (j + size - i) % size {
                    1 => 4.0,
                    0 | 2 => 0.5 + random.f64(),
                    _ => 0.0,
                });
            let scales: Vec<f64> = (0..size).map(|_| 0.5 + random.f64()).collect();
            let mut inverse: Matrix = matrix.clone();
            invert(&mut inverse);
            for found in [Lu::new(matrix.clone(), scales).solve(&Matrix::eye(size)), inverse] {
                assert!((matrix.dot(&found) - Matrix::eye(size)).iter().all(|x| x.abs() < 1e-10));
            }
        }
    }
}

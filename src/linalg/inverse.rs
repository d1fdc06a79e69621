//! The inverse of a dense matrix, by elimination with row pivoting.

use multiversion::multiversion;

use super::threading::in_turn;
use super::{Matrix, entries_mut};

/// Up to this size, LAPACK's blocking costs more than it gains.
const SMALL: usize = 64;

/// Replaces a square matrix by its inverse. A singular one gets entries that are not finite.
pub fn invert(matrix: &mut Matrix) {
    assert!(matrix.is_square());
    let size: usize = matrix.nrows();
    if size <= SMALL {
        return gauss_jordan(entries_mut(matrix), size);
    }
    super::poll_interrupt();
    let (n, mut pivots, mut info) = (size as i32, vec![0; size], 0);
    let mut work: Vec<f64> = vec![0.0; 64 * size];
    // LAPACK reads the transpose, whose inverse is the transpose of the inverse.
    // SAFETY: the matrix is n x n, and the workspace is as long as stated.
    in_turn(|| unsafe {
        lapack::dgetrf(n, n, entries_mut(matrix), n, &mut pivots, &mut info);
        if info == 0 {
            lapack::dgetri(n, entries_mut(matrix), n, &pivots, &mut work, 64 * n, &mut info);
        }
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
                super::add_scaled(row, -factor, &pivot_row[..size]);
                row[k] = -factor * scale;
            }
        }
    }
    for k in (0..size).rev().filter(|&k| swaps[k] != k) {
        entries.chunks_exact_mut(size).for_each(|row| row.swap(k, swaps[k]));
    }
}

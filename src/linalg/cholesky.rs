//! Solves with a symmetric positive definite matrix, through LAPACK.

use super::threading::in_turn;
use super::{Matrix, entries, entries_mut};

pub struct Cholesky(Matrix);

impl Cholesky {
    /// `None` if rounding has left the matrix indefinite.
    pub fn new(mut matrix: Matrix) -> Option<Self> {
        assert!(matrix.is_square());
        super::poll_interrupt();
        let (n, mut info) = (matrix.nrows() as i32, 0);
        // SAFETY: the matrix is n x n.
        in_turn(|| unsafe {
            lapack::dpotrf(b'L', n, entries_mut(&mut matrix), n.max(1), &mut info)
        });
        (info == 0).then_some(Self(matrix))
    }

    /// Replaces each of the consecutive right sides by its solution.
    pub fn solve(&self, sides: &mut [f64]) {
        let (n, mut info) = (self.0.nrows() as i32, 0);
        let count = (sides.len() / self.0.nrows()) as i32;
        // SAFETY: the factor is n x n, and `sides` holds at least `count` columns of length n.
        in_turn(|| unsafe {
            lapack::dpotrs(b'L', n, count, entries(&self.0), n, sides, n, &mut info)
        });
    }
}

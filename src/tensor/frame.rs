//! The frame of an inner node as a three-way array: left child x right child x rank.

use crate::linalg::{
    Matrix, Update, View, as_matrix, as_matrix_mut, entries, entries_mut, multiply, product,
};

/// `(left ⊗ right) * frame`: changes the bases of both children.
pub fn transform_children(frame: &Matrix, left: View, right: View) -> Matrix {
    assert_eq!(frame.nrows(), left.ncols() * right.ncols());
    let rank = frame.ncols();
    let half = product(left, as_matrix(entries(frame), right.ncols() * rank));
    let mut result = Matrix::zeros((left.nrows() * right.nrows(), rank));
    let targets = entries_mut(&mut result).chunks_exact_mut(right.nrows() * rank);
    for (target, slice) in targets.zip(entries(&half).chunks_exact(half.ncols())) {
        multiply(as_matrix_mut(target, rank), Update::Replace, 1.0, right, as_matrix(slice, rank));
    }
    result
}

/// The frame with the right child's index slowest.
pub fn swap_children(frame: &Matrix, left_rank: usize) -> Matrix {
    let (right_rank, rank) = (frame.nrows() / left_rank, frame.ncols());
    let mut swapped = Matrix::zeros(frame.dim());
    for (row, target) in entries_mut(&mut swapped).chunks_exact_mut(rank).enumerate() {
        let source = row % left_rank * right_rank + row / left_rank;
        target.copy_from_slice(&entries(frame)[source * rank..][..rank]);
    }
    swapped
}

//! Exact sums, whose ranks are those of the terms added up.

use std::ops::Range;

use ndarray::s;

use super::labels::copy_shared_rows;
use super::{Node, Tensor, union};
use crate::linalg::{Matrix, poll_interrupt};

impl Tensor {
    /// The sum of one or more tensors with the same tree and number of rows.
    ///
    /// Its inner frames are block diagonal but stored in full. For a sum that is to be
    /// orthogonalised or truncated, [`Tensor::orthonormal_sum`] and [`super::Hsvd::of_sum`]
    /// save that cost.
    pub fn sum(terms: &[&Tensor]) -> Tensor {
        let labels: Vec<Vec<u64>> = united_labels(terms);
        let frame = |(node, kind): (usize, &Node)| match *kind {
            Node::Leaf(mode) => joined_leaves(terms, mode, &labels[mode]),
            Node::Inner(left, right) => block_diagonal(terms, node, left, right),
        };
        let frames: Vec<Matrix> = terms[0].tree.nodes().iter().enumerate().map(frame).collect();
        Tensor { tree: terms[0].tree.clone(), frames, labels, top: joined_tops(terms) }
    }
}

/// Per mode, the labels of all terms.
pub fn united_labels(terms: &[&Tensor]) -> Vec<Vec<u64>> {
    let mut united: Vec<Vec<u64>> = terms[0].labels.clone();
    for term in &terms[1..] {
        assert!(term.tree == terms[0].tree);
        for (all, labels) in
            united.iter_mut().zip(&term.labels).filter(|(all, labels)| all != labels)
        {
            *all = union(all, labels);
        }
    }
    united
}

/// Each term's columns in the sum's frame at `node`, and the number of all columns.
pub(super) fn blocks(terms: &[&Tensor], node: usize) -> (Vec<Range<usize>>, usize) {
    let mut end: usize = 0;
    let block = |term: &&Tensor| {
        end += term.rank(node);
        end - term.rank(node)..end
    };
    (terms.iter().map(block).collect(), end)
}

/// The terms' leaves of one mode side by side, on `labels`.
pub(super) fn joined_leaves(terms: &[&Tensor], mode: usize, labels: &[u64]) -> Matrix {
    let leaf = terms[0].tree.leaf(mode);
    let (columns, rank) = blocks(terms, leaf);
    let mut joined = Matrix::zeros((labels.len(), rank));
    for (term, columns) in terms.iter().zip(columns) {
        let target = joined.slice_mut(s![.., columns]);
        copy_shared_rows(target, term.frames[leaf].view(), &term.labels[mode], labels);
    }
    joined
}

/// The terms' tops side by side.
pub(super) fn joined_tops(terms: &[&Tensor]) -> Matrix {
    let (columns, rank) = blocks(terms, terms[0].tree.root());
    let mut joined = Matrix::zeros((terms[0].top.nrows(), rank));
    for (term, columns) in terms.iter().zip(columns) {
        joined.slice_mut(s![.., columns]).assign(&term.top);
    }
    joined
}

fn block_diagonal(terms: &[&Tensor], node: usize, left: usize, right: usize) -> Matrix {
    poll_interrupt();
    let [(lefts, left_rank), (rights, right_rank), (columns, rank)] =
        [left, right, node].map(|node| blocks(terms, node));
    let mut joined = Matrix::zeros((left_rank * right_rank, rank));
    for (k, term) in terms.iter().enumerate() {
        let slices = term.frames[node].axis_chunks_iter(ndarray::Axis(0), rights[k].len());
        for (i, slice) in lefts[k].clone().zip(slices) {
            let first = i * right_rank + rights[k].start;
            joined.slice_mut(s![first..first + slice.nrows(), columns[k].clone()]).assign(&slice);
        }
    }
    joined
}

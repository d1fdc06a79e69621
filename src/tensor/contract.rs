//! Inner products of a tensor with another, and with products of vectors.

use super::range::{normalise, shifted};
use super::{Node, Tensor, align, transform_children};
use crate::linalg::{Matrix, add_scaled, as_matrix, entries, entries_mut, product};

impl Tensor {
    /// The ℓ2 inner products of this tensor's rows with those of `other`, which has the same tree.
    pub fn inner(&self, other: &Tensor) -> Matrix {
        let (below, mut exponent) = self.overlap(other, self.tree.root());
        let (mut ours, mut theirs) = (self.top.clone(), other.top.clone());
        exponent += normalise(entries_mut(&mut ours)) + normalise(entries_mut(&mut theirs));
        let half = product(ours.view(), below.view());
        product(half.view(), theirs.t()).mapv_into(|value| shifted(value, exponent))
    }

    /// The same for the functions of two frames at `root`, in units of a power of two.
    pub fn overlap(&self, other: &Tensor, root: usize) -> (Matrix, i64) {
        crate::linalg::poll_interrupt();
        assert!(self.tree == other.tree);
        let mut pending: Vec<Matrix> = Vec::new();
        let mut exponent: i64 = 0;
        for node in self.tree.subtree(root) {
            let theirs: &Matrix = &other.frames[node];
            let theirs: Matrix = match self.tree.nodes()[node] {
                Node::Leaf(mode) => align(theirs.view(), &other.labels[mode], &self.labels[mode]),
                Node::Inner(..) => {
                    let children: Vec<Matrix> = pending.split_off(pending.len() - 2);
                    transform_children(theirs, children[0].view(), children[1].view())
                }
            };
            let mut gram = product(self.frames[node].t(), theirs.view());
            exponent += normalise(entries_mut(&mut gram));
            pending.push(gram);
        }
        (pending.swap_remove(0), exponent)
    }

    /// The inner products with n rank-one tensors, whose factors in a mode are the rows of the
    /// n x labels matrix `vectors[mode]`. Row `p` of the n x rows result is in units of
    /// `2^exponents[p]`.
    pub fn contract(&self, vectors: &[Matrix]) -> (Matrix, Vec<i64>) {
        assert_eq!(vectors.len(), self.tree.order());
        let mut exponents: Vec<i64> = vec![0; vectors[0].nrows()];
        let mut pending: Vec<Matrix> = Vec::new();
        for (kind, frame) in self.tree.nodes().iter().zip(&self.frames) {
            let mut values: Matrix = match *kind {
                Node::Leaf(mode) => product(vectors[mode].view(), frame.view()),
                Node::Inner(..) => {
                    let children: Vec<Matrix> = pending.split_off(pending.len() - 2);
                    combine_rows(frame, &children[0], &children[1])
                }
            };
            let rows = entries_mut(&mut values).chunks_exact_mut(frame.ncols());
            exponents.iter_mut().zip(rows).for_each(|(exponent, row)| *exponent += normalise(row));
            pending.push(values);
        }
        let mut top: Matrix = self.top.clone();
        let unit = normalise(entries_mut(&mut top));
        exponents.iter_mut().for_each(|exponent| *exponent += unit);
        (product(pending[0].view(), top.t()), exponents)
    }
}

/// Row `p` is `(row p of left ⊗ row p of right) * frame`.
pub fn combine_rows(frame: &Matrix, left: &Matrix, right: &Matrix) -> Matrix {
    let rank = frame.ncols();
    let half = product(left.view(), as_matrix(entries(frame), right.ncols() * rank));
    let mut result = Matrix::zeros((left.nrows(), rank));
    let mut terms = entries(&half).chunks_exact(rank).zip(entries(right));
    for sum in entries_mut(&mut result).chunks_exact_mut(rank) {
        for (term, &factor) in terms.by_ref().take(right.ncols()) {
            add_scaled(sum, factor, term);
        }
    }
    result
}

//! Hierarchical tensors on binary dimension trees. Knows nothing of what the labels stand for.

mod contract;
mod frame;
mod hsvd;
mod labels;
mod orthogonal;
mod range;
mod sum;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod tree;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::linalg::{LinalgError, Matrix, as_matrix, entries, norm, owned};

pub use contract::combine_rows;
pub use frame::{swap_children, transform_children};
pub use hsvd::Hsvd;
pub use labels::{align, reaching, union};
pub use sum::united_labels;
pub use tree::{Node, Tree};

/// Why a tree or a tensor is unusable.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum TensorError {
    #[error("node {node} of the dimension tree is out of depth-first post-order")]
    NodeOrder { node: usize },
    #[error("the dimension tree has {roots} roots instead of one")]
    Roots { roots: usize },
    #[error("mode {mode} is repeated or out of range in a dimension tree with {order} leaves")]
    Mode { mode: usize, order: usize },
    #[error("a tensor has {found} {parts} where its tree needs {expected}")]
    Count { parts: &'static str, found: usize, expected: usize },
    #[error("the labels of mode {mode} are missing or not strictly rising")]
    Labels { mode: usize },
    #[error("the frame of node {node} is {rows} x {rank}; it needs {expected} rows and a column")]
    FrameShape { node: usize, rows: usize, rank: usize, expected: usize },
    #[error("a tensor's top has {columns} columns, but its root has rank {rank}")]
    TopShape { columns: usize, rank: usize },
    #[error("a tensor holds a value that is not finite at node {node}")]
    NotFinite { node: usize },
    #[error("a tensor's norm, about 2^{exponent}, is too large for double precision")]
    Overflow { exponent: i64 },
    #[error(transparent)]
    Linalg(#[from] LinalgError),
}

/// Several tensors that share their frames: entry `(row, ν)` is `Σ_k top[row, k] * root_k(ν)`,
/// where `root_k` is the function that column `k` of the root's frame stands for.
///
/// Every rank is at least 1 and every mode has a label. A tensor is called *orthonormal* if all
/// its frames have orthonormal columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tensor {
    pub tree: Arc<Tree>,
    /// Per node. Leaf: labels x rank. Inner: (left rank * right rank) x rank, left index slowest.
    pub frames: Vec<Matrix>,
    /// Per mode, the rising labels of its leaf's rows. Entries with other labels are zero.
    pub labels: Vec<Vec<u64>>,
    /// Rows x root rank.
    pub top: Matrix,
}

impl Tensor {
    /// The orthonormal zero tensor, with the single label 0 in each mode.
    pub fn zero(tree: Arc<Tree>, rows: usize) -> Tensor {
        let factors: Vec<(Vec<u64>, Vec<f64>)> = vec![(vec![0], vec![1.0]); tree.order()];
        Tensor::product(tree, factors, vec![0.0; rows])
    }

    /// The rank-one tensor with the given labels and values in each mode.
    pub fn product(tree: Arc<Tree>, factors: Vec<(Vec<u64>, Vec<f64>)>, top: Vec<f64>) -> Tensor {
        assert_eq!(factors.len(), tree.order());
        if factors.iter().any(|(labels, _)| labels.is_empty()) {
            return Tensor::zero(tree, top.len());
        }
        let frame = |node: &Node| match *node {
            Node::Leaf(mode) => owned(as_matrix(&factors[mode].1, 1)),
            Node::Inner(..) => Matrix::ones((1, 1)),
        };
        let frames: Vec<Matrix> = tree.nodes().iter().map(frame).collect();
        let labels: Vec<Vec<u64>> = factors.into_iter().map(|(labels, _)| labels).collect();
        Tensor { tree, frames, labels, top: owned(as_matrix(&top, 1)) }
    }

    /// The same frames under another top.
    pub fn with_top(&self, top: Matrix) -> Tensor {
        assert_eq!(top.ncols(), self.rank(self.tree.root()));
        Tensor {
            tree: self.tree.clone(),
            frames: self.frames.clone(),
            labels: self.labels.clone(),
            top,
        }
    }

    pub fn rank(&self, node: usize) -> usize {
        self.frames[node].ncols()
    }

    pub fn max_rank(&self) -> usize {
        self.frames.iter().map(Matrix::ncols).max().unwrap_or(1)
    }

    /// The number of labels, summed over the modes.
    pub fn support(&self) -> usize {
        self.labels.iter().map(Vec::len).sum()
    }

    /// The number of stored reals.
    pub fn entry_count(&self) -> usize {
        self.top.len() + self.frames.iter().map(Matrix::len).sum::<usize>()
    }

    /// The ℓ2 norm, over all rows, of an orthonormal tensor.
    pub fn norm(&self) -> f64 {
        norm(entries(&self.top).iter().copied())
    }

    /// Per mode, the labels whose `sizes` reach the threshold.
    pub fn labels_reaching(&self, sizes: &[Vec<f64>], threshold: f64) -> Vec<Vec<u64>> {
        let modes = self.labels.iter().zip(sizes);
        modes.map(|(labels, sizes)| reaching(labels.iter().copied(), sizes, threshold)).collect()
    }

    /// The tensor with all entries outside the given rising labels set to zero. It is in general
    /// not orthonormal.
    pub fn restrict(&self, labels: &[Vec<u64>]) -> Tensor {
        assert_eq!(labels.len(), self.tree.order());
        if labels.iter().any(Vec::is_empty) {
            return Tensor::zero(self.tree.clone(), self.top.nrows());
        }
        let frame = |(node, frame): (&Node, &Matrix)| match *node {
            Node::Leaf(mode) => align(frame.view(), &self.labels[mode], &labels[mode]),
            Node::Inner(..) => frame.clone(),
        };
        let frames: Vec<Matrix> = self.tree.nodes().iter().zip(&self.frames).map(frame).collect();
        Tensor { tree: self.tree.clone(), frames, labels: labels.to_vec(), top: self.top.clone() }
    }

    /// Checks the shapes, labels and entries of a tensor that comes from outside the program.
    pub fn validate(&self) -> Result<(), TensorError> {
        for (parts, found, expected) in [
            ("frames", self.frames.len(), self.tree.nodes().len()),
            ("label sets", self.labels.len(), self.tree.order()),
        ] {
            if found != expected {
                return Err(TensorError::Count { parts, found, expected });
            }
        }
        let unusable = |labels: &Vec<u64>| labels.is_empty() || !labels.is_sorted_by(|a, b| a < b);
        if let Some(mode) = self.labels.iter().position(unusable) {
            return Err(TensorError::Labels { mode });
        }
        for (node, frame) in self.frames.iter().enumerate() {
            let expected: usize = match self.tree.nodes()[node] {
                Node::Leaf(mode) => self.labels[mode].len(),
                Node::Inner(left, right) => self.rank(left) * self.rank(right),
            };
            let (rows, rank) = frame.dim();
            if rows != expected || rank == 0 {
                return Err(TensorError::FrameShape { node, rows, rank, expected });
            }
            require_finite(frame, node)?;
        }
        let (columns, rank) = (self.top.ncols(), self.rank(self.tree.root()));
        if columns != rank {
            return Err(TensorError::TopShape { columns, rank });
        }
        require_finite(&self.top, self.tree.root())
    }
}

fn require_finite(matrix: &Matrix, node: usize) -> Result<(), TensorError> {
    let finite: bool = matrix.fold(true, |finite, entry| finite & entry.is_finite());
    finite.then_some(()).ok_or(TensorError::NotFinite { node })
}

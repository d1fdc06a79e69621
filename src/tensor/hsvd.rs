//! The hierarchical singular value decomposition, and truncation by it.
//!
//! Singular values come from frames weighted by their parent's singular values, never from Gram
//! matrices, so they are right to rounding relative to the norm. The error bounds leave out that
//! rounding.

use ndarray::{aview1, s};

use super::{Node, Tensor, TensorError, swap_children, transform_children};
use crate::linalg::{
    Matrix, Svd, View, as_matrix, entries, norm, owned, poll_interrupt, product, svd,
    triangular_factor,
};

/// A tensor written in the singular vectors of all its edges. An edge is named by the node below it.
pub struct Hsvd {
    tensor: Tensor,
    /// Per node, falling.
    values: Vec<Vec<f64>>,
}

/// Left singular vectors as columns, with their falling values.
struct Directions {
    vectors: Matrix,
    values: Vec<f64>,
}

impl Tensor {
    /// The decomposition of a tensor with at least one row; it need not be orthonormal.
    pub fn hsvd(&self) -> Result<Hsvd, TensorError> {
        Hsvd::of_sum(&[self])
    }

    /// The truncation of [`Hsvd::truncate_within`].
    pub fn truncated(&self, tolerance: f64) -> Result<(Tensor, f64), TensorError> {
        self.hsvd()?.truncate_within(tolerance)
    }
}

impl Hsvd {
    /// The decomposition of the sum of `terms`.
    pub fn of_sum(terms: &[&Tensor]) -> Result<Hsvd, TensorError> {
        let mut tensor = Tensor::orthonormal_sum(terms)?;
        let root = tensor.tree.root();
        let mut values: Vec<Vec<f64>> = vec![Vec::new(); root + 1];
        let above: Directions = directions(tensor.top.t())?;
        tensor.top = product(tensor.top.view(), above.vectors.view());
        let mut pending: Vec<Directions> = vec![above];
        // Reversed post-order visits a node, then its right subtree, then its left.
        for node in (0..=root).rev() {
            poll_interrupt();
            let edge: Directions = pending.pop().expect("the parent came first");
            let mut frame = product(tensor.frames[node].view(), edge.vectors.view());
            if let Node::Inner(left, _) = tensor.tree.nodes()[node] {
                let children: [Directions; 2] = split(&frame, &edge.values, tensor.rank(left))?;
                frame =
                    transform_children(&frame, children[0].vectors.t(), children[1].vectors.t());
                pending.extend(children);
            }
            tensor.frames[node] = frame;
            values[node] = edge.values;
        }
        Ok(Hsvd { tensor, values })
    }

    /// The tensor's ℓ2 norm.
    pub fn norm(&self) -> f64 {
        self.tensor.norm()
    }

    /// The distinct edges, each with its falling singular values: all 2d - 1 for several rows.
    /// With one row the root's edge is trivial and the two below it are one, named by the left
    /// child, which leaves 2d - 3 (none for d = 1).
    pub fn edges(&self) -> impl Iterator<Item = (usize, &[f64])> + Clone {
        // In post-order the root's right child comes just before it.
        let hidden: usize = if self.tensor.top.nrows() == 1 { 2 } else { 0 };
        let distinct = self.values.len().saturating_sub(hidden);
        self.values[..distinct].iter().map(Vec::as_slice).enumerate()
    }

    /// Per mode and label, the ℓ2 norm of all entries with that label.
    pub fn contractions(&self) -> Vec<Vec<f64>> {
        let of_mode = |mode: usize| {
            let leaf = self.tensor.tree.leaf(mode);
            let values: &[f64] = &self.values[leaf];
            let rows = entries(&self.tensor.frames[leaf]).chunks_exact(values.len());
            rows.map(|row| norm(row.iter().zip(values).map(|(u, sigma)| u * sigma))).collect()
        };
        (0..self.tensor.tree.order()).map(of_mode).collect()
    }

    /// Keeps at most `ranks[node]` singular values on each of the [`Hsvd::edges`]; a rank of 0
    /// leaves zero. Returns an orthonormal tensor and a bound of its ℓ2 error.
    ///
    /// The bound is at most the root of the number of edges times the least error at these ranks.
    pub fn truncate_to_ranks(&self, ranks: &[usize]) -> Result<(Tensor, f64), TensorError> {
        let mut kept: Vec<usize> = self.values.iter().map(Vec::len).collect();
        self.edges().for_each(|(node, _)| kept[node] = kept[node].min(ranks[node]));
        if kept.contains(&0) {
            return Ok(self.zero());
        }
        let error = norm(self.edges().flat_map(|(node, all)| &all[kept[node]..]).copied());
        let Tensor { tree, labels, top, .. } = &self.tensor;
        if let (1, Node::Inner(left, right)) = (top.nrows(), tree.nodes()[tree.root()]) {
            kept[right] = kept[left];
        }
        let mut tensor = Tensor {
            tree: tree.clone(),
            frames: (0..kept.len()).map(|node| self.leading_frame(node, &kept)).collect(),
            labels: labels.clone(),
            top: owned(top.slice(s![.., ..kept[tree.root()]])),
        };
        tensor.orthogonalise()?;
        Ok((tensor, error))
    }

    /// Drops the smallest singular values of all edges together, while their squares sum to at
    /// most `tolerance²`; otherwise as [`Hsvd::truncate_to_ranks`]. A tensor whose norm is within
    /// the tolerance becomes zero.
    pub fn truncate_within(&self, tolerance: f64) -> Result<(Tensor, f64), TensorError> {
        if self.norm() <= tolerance {
            return Ok(self.zero());
        }
        let mut candidates: Vec<(f64, usize)> = Vec::new();
        for (node, values) in self.edges() {
            let small = values[1..].iter().filter(|&&value| value <= tolerance);
            candidates.extend(small.map(|&value| (value, node)));
        }
        candidates.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut ranks: Vec<usize> = self.values.iter().map(Vec::len).collect();
        let mut error: f64 = 0.0;
        for (value, node) in candidates {
            error = libm::hypot(error, value);
            if error > tolerance {
                break;
            }
            ranks[node] -= 1;
        }
        self.truncate_to_ranks(&ranks)
    }

    fn zero(&self) -> (Tensor, f64) {
        (Tensor::zero(self.tensor.tree.clone(), self.tensor.top.nrows()), self.norm())
    }

    /// The part of a frame that belongs to the first `ranks` singular vectors of its edges.
    fn leading_frame(&self, node: usize, ranks: &[usize]) -> Matrix {
        poll_interrupt();
        let frame: View = self.tensor.frames[node].slice(s![.., ..ranks[node]]);
        let Node::Inner(left, right) = self.tensor.tree.nodes()[node] else {
            return owned(frame);
        };
        let mut leading = Matrix::zeros((ranks[left] * ranks[right], ranks[node]));
        let slices = frame.axis_chunks_iter(ndarray::Axis(0), self.tensor.rank(right));
        for (mut to, from) in
            leading.axis_chunks_iter_mut(ndarray::Axis(0), ranks[right]).zip(slices)
        {
            to.assign(&from.slice(s![..ranks[right], ..]));
        }
        leading
    }
}

/// The singular directions of both children of a frame whose columns have singular `values`.
fn split(frame: &Matrix, values: &[f64], left_rank: usize) -> Result<[Directions; 2], TensorError> {
    let right_rank = frame.nrows() / left_rank;
    let weighted: Matrix = frame * &aview1(values);
    let by_left: View = as_matrix(entries(&weighted), right_rank * values.len());
    if values.len() == 1 {
        // One decomposition pairs the two children's vectors, also among equal singular values.
        let Svd { left, values, right } = svd(by_left)?;
        let left = Directions { vectors: left, values: values.clone() };
        return Ok([left, Directions { vectors: owned(right.t()), values }]);
    }
    let swapped: Matrix = swap_children(&weighted, left_rank);
    let by_right: View = as_matrix(entries(&swapped), left_rank * values.len());
    Ok([directions(by_left)?, directions(by_right)?])
}

fn directions(matrix: View) -> Result<Directions, TensorError> {
    let Svd { left, values, .. } = if matrix.ncols() > matrix.nrows() {
        svd(triangular_factor(matrix.t()).t())?
    } else {
        svd(matrix)?
    };
    Ok(Directions { vectors: left, values })
}

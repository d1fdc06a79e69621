//! The contractions of Bachmayr and Faldum's Definition 3.9: how a norm spreads over one mode.

use ndarray::Axis;

use crate::linalg::{Matrix, as_matrix, entries, product};
use crate::tensor::{Node, Tensor, swap_children, transform_children};

/// The ℓ2 norms of a tensor's slices.
#[derive(Clone)]
pub struct Contractions {
    /// Per spatial mode and label.
    pub modes: Vec<Vec<f64>>,
    /// Per row, that is per time index.
    pub rows: Vec<f64>,
}

impl Contractions {
    /// From Gram matrices, which spares a decomposition; the tensor need not be orthonormal.
    pub fn of(tensor: &Tensor) -> Self {
        let nodes: &[Node] = tensor.tree.nodes();
        let mut below: Vec<Matrix> = Vec::with_capacity(nodes.len());
        for (node, frame) in nodes.iter().zip(&tensor.frames) {
            below.push(match *node {
                Node::Leaf(_) => product(frame.t(), frame.view()),
                Node::Inner(left, right) => product(
                    frame.t(),
                    transform_children(frame, below[left].view(), below[right].view()).view(),
                ),
            });
        }
        let mut modes: Vec<Vec<f64>> = vec![Vec::new(); tensor.tree.order()];
        let mut above: Vec<Matrix> = vec![product(tensor.top.t(), tensor.top.view())];
        // Reversed post-order visits a node, then its right subtree, then its left.
        for (node, frame) in nodes.iter().zip(&tensor.frames).rev() {
            let gram: Matrix = above.pop().expect("the parent came first");
            match *node {
                Node::Leaf(mode) => modes[mode] = row_norms(frame, &gram),
                Node::Inner(left, right) => {
                    let weighted = product(frame.view(), gram.view());
                    let swap = |frame: &Matrix| swap_children(frame, tensor.rank(left));
                    above.push(above_second(&swap(frame), &swap(&weighted), &below[right]));
                    above.push(above_second(frame, &weighted, &below[left]));
                }
            }
        }
        Self { modes, rows: row_norms(&tensor.top, &below[tensor.tree.root()]) }
    }

    /// Those of the spatial modes, and those of the rows if there are several.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        let rows: &[f64] = if self.rows.len() > 1 { &self.rows } else { &[] };
        self.modes.iter().flatten().chain(rows).copied()
    }

    /// Adds `factor` times the squares of `other` to the squares of these.
    pub fn add_squares(&mut self, factor: f64, other: &Self) {
        let ours = self.modes.iter_mut().flatten().chain(&mut self.rows);
        for (sum, term) in ours.zip(other.modes.iter().flatten().chain(&other.rows)) {
            *sum = (*sum * *sum + factor * term * term).sqrt();
        }
    }
}

/// The Gram matrix of all that lies outside a frame's second child.
fn above_second(frame: &Matrix, weighted: &Matrix, first: &Matrix) -> Matrix {
    let (rank, second) = (frame.ncols(), frame.nrows() / first.nrows());
    let paired = product(first.view(), as_matrix(entries(weighted), second * rank));
    let paired: Matrix = paired.into_shape_with_order(frame.dim()).expect("equal sizes");
    let [ours, theirs] = [frame, &paired].map(|frame| swap_children(frame, first.nrows()));
    let width = first.nrows() * rank;
    product(as_matrix(entries(&ours), width), as_matrix(entries(&theirs), width).t())
}

fn row_norms(rows: &Matrix, gram: &Matrix) -> Vec<f64> {
    let squares = (product(rows.view(), gram.view()) * rows).sum_axis(Axis(1));
    squares.iter().map(|square| square.abs().sqrt()).collect()
}

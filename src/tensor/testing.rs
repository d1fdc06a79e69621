//! Random tensors and their dense arrays, for the tests of all modules.

use std::sync::Arc;

use fastrand::Rng;

use super::{Node, Tensor, Tree};
use crate::linalg::Matrix;

/// A tree of random shape, with its modes in random order.
pub fn random_tree(random: &mut Rng, order: usize) -> Arc<Tree> {
    let mut modes: Vec<usize> = (0..order).collect();
    random.shuffle(&mut modes);
    let (mut nodes, mut roots) = (Vec::new(), Vec::new());
    while !modes.is_empty() || roots.len() > 1 {
        if roots.len() > 1 && (modes.is_empty() || random.bool()) {
            let right = roots.pop().unwrap();
            nodes.push(Node::Inner(roots.pop().unwrap(), right));
        } else {
            nodes.push(Node::Leaf(modes.pop().unwrap()));
        }
        roots.push(nodes.len() - 1);
    }
    Arc::new(Tree::from_nodes(nodes).unwrap())
}

/// Entries uniform in (-1, 1).
pub fn random_matrix(random: &mut Rng, rows: usize, columns: usize) -> Matrix {
    Matrix::from_shape_fn((rows, columns), |_| 2.0 * random.f64() - 1.0)
}

/// A non-empty subset of `0..size`.
pub fn random_labels(random: &mut Rng, size: usize) -> Vec<u64> {
    let certain = random.u64(..size as u64);
    (0..size as u64).filter(|&label| label == certain || random.f64() < 0.7).collect()
}

/// A tensor with random labels below `size` and random ranks up to `max_rank`; not orthonormal.
pub fn random_tensor(
    random: &mut Rng,
    tree: &Arc<Tree>,
    rows: usize,
    size: usize,
    max_rank: usize,
) -> Tensor {
    let labels: Vec<_> = (0..tree.order()).map(|_| random_labels(random, size)).collect();
    let mut frames: Vec<Matrix> = Vec::new();
    for node in tree.nodes() {
        let height = match *node {
            Node::Leaf(mode) => labels[mode].len(),
            Node::Inner(left, right) => frames[left].ncols() * frames[right].ncols(),
        };
        let rank = random.usize(1..=max_rank);
        frames.push(random_matrix(random, height, rank));
    }
    let top = random_matrix(random, rows, frames[tree.root()].ncols());
    Tensor { tree: tree.clone(), frames, labels, top }
}

/// The labels of column `flat` of [`dense`].
pub fn labels_at(flat: usize, order: usize, size: usize) -> Vec<usize> {
    (0..order).rev().map(|place| flat / size.pow(place as u32) % size).collect()
}

/// All entries with labels below `size`: rows x size^order, with mode 0 slowest.
pub fn dense(tensor: &Tensor, size: usize) -> Matrix {
    let order = tensor.tree.order();
    let mut array = Matrix::zeros((tensor.top.nrows(), size.pow(order as u32)));
    for (flat, mut column) in array.columns_mut().into_iter().enumerate() {
        let labels = labels_at(flat, order, size);
        let mut values: Vec<ndarray::Array1<f64>> = Vec::new();
        for (node, frame) in tensor.tree.nodes().iter().zip(&tensor.frames) {
            let weights: ndarray::Array1<f64> = match *node {
                Node::Leaf(mode) => {
                    let hit = |&label| f64::from(label == labels[mode] as u64);
                    tensor.labels[mode].iter().map(hit).collect()
                }
                Node::Inner(left, right) => {
                    let (left, right) = (&values[left], &values[right]);
                    left.iter().flat_map(|a| right.iter().map(move |b| a * b)).collect()
                }
            };
            values.push(weights.dot(frame));
        }
        column.assign(&tensor.top.dot(&values[tensor.tree.root()]));
    }
    array
}

/// The Frobenius norm.
pub fn frobenius(matrix: &Matrix) -> f64 {
    matrix.iter().map(|entry| entry * entry).sum::<f64>().sqrt()
}

/// Whether all frames have orthonormal columns.
pub fn is_orthonormal(tensor: &Tensor) -> bool {
    let defect = |frame: &Matrix| frobenius(&(frame.t().dot(frame) - Matrix::eye(frame.ncols())));
    tensor.frames.iter().all(|frame| defect(frame) < 1e-12)
}

//! Orthogonalisation, by QR decompositions from the leaves to the root.

use std::ops::Range;

use ndarray::s;

use super::range::{balance_columns, shifted};
use super::sum::{blocks, joined_leaves, joined_tops, united_labels};
use super::{Node, Tensor, TensorError, require_finite, transform_children};
use crate::linalg::{Matrix, owned, poll_interrupt, product, qr};

/// A node's old functions in its orthonormal ones; column `k` is in units of `2^exponents[k]`.
struct Coordinates {
    matrix: Matrix,
    exponents: Vec<i64>,
}

impl Tensor {
    /// Makes all frames orthonormal without changing the entries. Only the norm has to lie in the
    /// range of `f64`, not the products over parts of the modes.
    pub fn orthogonalise(&mut self) -> Result<(), TensorError> {
        *self = Tensor::orthonormal_sum(&[self])?;
        Ok(())
    }

    /// The orthogonalised [`Tensor::sum`], found without its block diagonal frames.
    pub fn orthonormal_sum(terms: &[&Tensor]) -> Result<Tensor, TensorError> {
        let labels: Vec<Vec<u64>> = united_labels(terms);
        let nodes: &[Node] = terms[0].tree.nodes();
        let mut frames: Vec<Matrix> = Vec::with_capacity(nodes.len());
        let mut pending: Vec<Coordinates> = Vec::new();
        for (node, kind) in nodes.iter().enumerate() {
            // Many small frames add up to much time and memory, and small kernels do not poll.
            poll_interrupt();
            terms.iter().try_for_each(|term| require_finite(&term.frames[node], node))?;
            let old: Coordinates = match *kind {
                Node::Leaf(mode) => balanced(joined_leaves(terms, mode, &labels[mode])),
                Node::Inner(left, right) => {
                    let children: Vec<Coordinates> = pending.split_off(pending.len() - 2);
                    absorb_children(terms, [left, right, node], [&children[0], &children[1]])
                }
            };
            let (frame, upper) = qr(old.matrix.view());
            let mut new: Coordinates = balanced(upper);
            new.exponents.iter_mut().zip(old.exponents).for_each(|(new, old)| *new += old);
            frames.push(frame);
            pending.push(new);
        }
        let top: Matrix = joined_tops(terms);
        require_finite(&top, nodes.len() - 1)?;
        let top: Matrix = absorb_root(top, &pending[0])?;
        Ok(Tensor { tree: terms[0].tree.clone(), frames, labels, top })
    }
}

fn balanced(mut matrix: Matrix) -> Coordinates {
    let units: Vec<i64> = vec![0; matrix.nrows()];
    let exponents: Vec<i64> = balance_columns(&mut matrix, &units);
    Coordinates { matrix, exponents }
}

/// The functions of all terms at `node`, in the products of its children's orthonormal functions.
fn absorb_children(
    terms: &[&Tensor],
    nodes @ [.., node]: [usize; 3],
    [left, right]: [&Coordinates; 2],
) -> Coordinates {
    let [(lefts, _), (rights, _), (columns, rank)] = nodes.map(|node| blocks(terms, node));
    let mut matrix = Matrix::zeros((left.matrix.nrows() * right.matrix.nrows(), rank));
    let mut exponents: Vec<i64> = Vec::with_capacity(rank);
    for (k, term) in terms.iter().enumerate() {
        let (i, j): (&Range<usize>, &Range<usize>) = (&lefts[k], &rights[k]);
        let pairs = |&a: &i64| right.exponents[j.clone()].iter().map(move |b| a + b);
        let units: Vec<i64> = left.exponents[i.clone()].iter().flat_map(pairs).collect();
        let mut frame: Matrix = term.frames[node].clone();
        exponents.extend(balance_columns(&mut frame, &units));
        let (a, b) = (left.matrix.slice(s![.., i.clone()]), right.matrix.slice(s![.., j.clone()]));
        matrix.slice_mut(s![.., columns[k].clone()]).assign(&transform_children(&frame, a, b));
    }
    Coordinates { matrix, exponents }
}

/// `top` in the root's orthonormal functions, and without exponents again.
fn absorb_root(top: Matrix, root: &Coordinates) -> Result<Matrix, TensorError> {
    if top.nrows() == 0 {
        return Ok(Matrix::zeros((0, root.matrix.nrows())));
    }
    let mut weights = owned(top.t());
    let exponents: Vec<i64> = balance_columns(&mut weights, &root.exponents);
    let mut top = product(weights.t(), root.matrix.t());
    for (mut row, exponent) in top.outer_iter_mut().zip(exponents) {
        row.mapv_inplace(|value| shifted(value, exponent));
        if row.iter().any(|value| value.is_infinite()) {
            return Err(TensorError::Overflow { exponent });
        }
    }
    Ok(top)
}

//! A tensor of one row against many products at once, along the edges of its tree.

use rayon::prelude::*;

use crate::linalg::{Matrix, by_rows, entries, entries_mut, largest, poll_interrupt, product};
use crate::number::Magnitude;
use crate::tensor::{Node, Tensor, combine_rows, swap_children};

/// What each product gives on one edge: a row for the product, and a column for each direction.
#[derive(Clone)]
pub(super) struct Rows {
    /// The real parts, and perhaps the imaginary ones, in units of `2^exponent`.
    pub parts: Vec<Matrix>,
    pub exponent: i64,
}

impl Rows {
    /// Brings the entries to a size of about one.
    pub fn new(mut parts: Vec<Matrix>, exponent: i64) -> Rows {
        let size: f64 = largest(parts.iter().flat_map(entries).copied());
        let shift: i64 = Magnitude::from(size).exponent().clamp(-1000, 1000);
        let factor: f64 = Magnitude::new(1.0, -shift).to_f64();
        parts.iter_mut().flat_map(entries_mut).for_each(|entry| *entry *= factor);
        Rows { parts, exponent: exponent + shift }
    }

    /// Those below a node, from those below its children.
    pub fn joined(frame: &Matrix, [left, right]: [&Rows; 2]) -> Rows {
        poll_interrupt();
        let term =
            |a: usize, b: usize| Some(combine_rows(frame, left.parts.get(a)?, right.parts.get(b)?));
        let real = [term(0, 0), term(1, 1).map(|term| -term)];
        let parts = [real, [term(0, 1), term(1, 0)]].into_iter();
        let sums = parts.filter_map(|terms| terms.into_iter().flatten().reduce(|a, b| a + b));
        Rows::new(sums.collect(), left.exponent + right.exponent)
    }

    /// Those above a node's child on one `side`, from these above the node and those below the other child.
    pub fn lowered(&self, frame: &Matrix, side: usize, sibling: &Rows) -> Rows {
        let (rank, other) = (frame.ncols(), sibling.parts[0].ncols());
        let child_rank: usize = frame.nrows() / other;
        // The sibling's index is to run slowest, and the child's fastest.
        let frame: Matrix =
            if side == 0 { swap_children(frame, child_rank) } else { frame.clone() };
        let entry = |(row, k): (usize, usize)| frame[[row / rank * child_rank + k, row % rank]];
        Rows::joined(&Matrix::from_shape_fn((other * rank, child_rank), entry), [sibling, self])
    }

    /// Those above the root, for products with these complex factors.
    pub fn at_top(tensor: &Tensor, numbers: &[[f64; 2]]) -> Rows {
        let is_real: bool = numbers.iter().all(|number| number[1] == 0.0);
        let part = |part: usize| {
            let column: Matrix = by_rows(1, numbers.iter().map(|number| number[part]).collect());
            product(column.view(), tensor.top.view())
        };
        Rows::new((0..2 - usize::from(is_real)).map(part).collect(), 0)
    }

    /// For each direction, the real part of the sum over the products.
    fn summed(&self) -> Vec<Magnitude> {
        let sums = self.parts[0].sum_axis(ndarray::Axis(0));
        sums.iter().map(|&sum| Magnitude::new(sum, self.exponent)).collect()
    }
}

/// The rows below the edges that have none of the kept leaves under them, but for those that only
/// served their parents.
struct Contraction<'a> {
    tensor: &'a Tensor,
    below: Vec<Option<Rows>>,
}

impl Contraction<'_> {
    /// The children of an inner node, and the side on which a `leaf` lies.
    fn toward(&self, node: usize, leaf: usize) -> Option<([usize; 2], usize)> {
        let Node::Inner(left, right) = self.tensor.tree.nodes()[node] else { return None };
        Some(([left, right], usize::from(leaf > left)))
    }

    /// Carries the rows `above` a node down toward a leaf, as long as the other side is known.
    fn descended(&self, mut node: usize, mut above: Rows, leaf: usize) -> (usize, Rows) {
        while let Some((children, side)) = self.toward(node, leaf)
            && let Some(sibling) = &self.below[children[1 - side]]
        {
            (above, node) =
                (above.lowered(&self.tensor.frames[node], side, sibling), children[side]);
        }
        (node, above)
    }

    /// The rows below a `node`, if its only kept `leaf` has these.
    fn ascended(&self, node: usize, leaf: usize, mut rows: Rows) -> Rows {
        let step = |&node: &usize| self.toward(node, leaf).map(|(children, side)| children[side]);
        let path: Vec<usize> = std::iter::successors(Some(node), step).collect();
        for &parent in path.iter().rev().skip(1) {
            let Some((children, _)) = self.toward(parent, leaf) else { continue };
            let both = children.map(|child| self.below[child].as_ref().unwrap_or(&rows));
            rows = Rows::joined(&self.tensor.frames[parent], both);
        }
        rows
    }
}

/// `Re Σ_k numbers[k] ⟨tensor, Π_i m_ik⟩`, where `leaf(i)` has the real and perhaps the imaginary
/// parts of the inner products of the `m_ik` with that leaf's functions. There is one sum for each
/// choice of the functions of up to two `kept` leaves, and the first's run fastest.
pub(super) fn against_products(
    tensor: &Tensor,
    numbers: &[[f64; 2]],
    kept: &[usize],
    leaf: impl Fn(usize) -> Vec<Matrix> + Sync,
) -> Vec<Magnitude> {
    let (tree, top) = (&tensor.tree, Rows::at_top(tensor, numbers));
    let of_leaf = |node: &Node| match *node {
        Node::Leaf(mode) if !kept.contains(&mode) => {
            poll_interrupt();
            Some(Rows::new(leaf(mode), 0))
        }
        _ => None,
    };
    let mut below: Vec<Option<Rows>> = tree.nodes().par_iter().map(of_leaf).collect();
    for (node, kind) in tree.nodes().iter().enumerate() {
        if let Node::Inner(left, right) = *kind
            && let (Some(first), Some(second)) = (&below[left], &below[right])
        {
            below[node] = Some(Rows::joined(&tensor.frames[node], [first, second]));
            (below[left], below[right]) = (None, None);
        }
    }
    if let Some(root) = &below[tree.root()] {
        let rank: usize = tensor.top.ncols();
        return Rows::joined(&by_rows(1, entries(&Matrix::eye(rank)).to_vec()), [&top, root])
            .summed();
    }
    let (contraction, fast) = (Contraction { tensor, below }, tree.leaf(kept[0]));
    let (fork, above) = contraction.descended(tree.root(), top, fast);
    let Some((children, side)) = contraction.toward(fork, fast) else { return above.summed() };
    let slow: usize = tree.leaf(kept[1]);
    let with_function = |function: usize| {
        let shape = (numbers.len(), tensor.rank(slow));
        let chosen =
            Rows::new(vec![Matrix::from_shape_fn(shape, |(_, k)| f64::from(k == function))], 0);
        let sibling: Rows = contraction.ascended(children[1 - side], slow, chosen);
        let above: Rows = above.lowered(&tensor.frames[fork], side, &sibling);
        contraction.descended(children[side], above, fast).1.summed()
    };
    (0..tensor.rank(slow)).into_par_iter().flat_map_iter(with_function).collect()
}

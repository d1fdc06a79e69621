//! The allowance for rounding errors in the squared residual.
//!
//! That square is a difference of inner products, each accurate only relative to the *sizes* of
//! its factors: the norms that they would have if nothing in them cancelled.

use std::ops::Add;

use ndarray::{Array1, Axis};
use serde::{Deserialize, Serialize};

use super::pairs::Pair;
use crate::basis::Basis;
use crate::linalg::{Matrix, add_scaled, entries, entries_mut};
use crate::spacetime::gram::Pairing;
use crate::spacetime::{Group, IDENTITY, Model, WHOLE};
use crate::tensor::{Node, Tensor};

/// Units of roundoff allowed for the bases and the sums in time, and for each node of the tree.
const ROUNDOFFS: f64 = 32.0;
const ROUNDOFFS_PER_NODE: f64 = 4.0;
/// The errors of a sum over an index set grow like the root of its length.
const ROUNDOFFS_PER_ROOT_LENGTH: f64 = 2.0;

/// The sizes of the residual's parts.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct TermSizes {
    /// Squared, under the upper weights: the source, `(∂t + c) w` and the spatial operator on `w`.
    pub source: f64,
    pub temporal: f64,
    pub spatial: f64,
    /// Squared: the walls' transfer terms, if nothing cancelled in the values on the walls.
    pub transfer: f64,
    /// Not squared: the initial value and the groups' values at the start.
    pub start: f64,
    /// The most indices or sines that a sum in time or in one dimension runs over.
    pub longest: usize,
}

impl TermSizes {
    /// A group's sizes in one channel, from the squared sizes of the root's frame.
    pub fn of_group(
        model: &Model,
        basis: Basis,
        group: &Group,
        root: &Matrix,
        weight: f64,
    ) -> Self {
        let longest: usize =
            group.tensor.labels.iter().map(Vec::len).fold(group.times.len(), usize::max);
        let mut sizes = Self { longest, ..Self::default() };
        for (&time, row) in group.times.iter().zip(group.tensor.top.outer_iter()) {
            let under = |state: usize| {
                row.iter().zip(root.row(state)).map(|(x, size)| x * x * size).sum::<f64>()
            };
            sizes.temporal += weight
                * (basis.stiffness(time).sqrt() + model.net_reaction.abs()).powi(2)
                * under(IDENTITY);
            let sup_norm: f64 = model.time_stencil().map_or(1.0, |stencil| stencil.sup_norm);
            let moving: f64 =
                (WHOLE + 1..root.nrows()).map(|state| sup_norm * under(state).sqrt()).sum();
            sizes.spatial += weight * (under(WHOLE).sqrt() + moving).powi(2);
        }
        sizes
    }
}

impl Add for TermSizes {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            source: self.source + other.source,
            temporal: self.temporal + other.temporal,
            spatial: self.spatial + other.spatial,
            transfer: self.transfer + other.transfer,
            start: self.start + other.start,
            longest: self.longest.max(other.longest),
        }
    }
}

/// What the computed square of the residual may be off by.
pub fn allowance(model: &Model, sizes: &TermSizes) -> f64 {
    let roundoffs: f64 = ROUNDOFFS
        + ROUNDOFFS_PER_NODE * model.tree.nodes().len() as f64
        + ROUNDOFFS_PER_ROOT_LENGTH * (sizes.longest as f64).sqrt();
    let residual: f64 = sizes.source.sqrt() + sizes.temporal.sqrt() + sizes.spatial.sqrt();
    let unit: f64 = roundoffs * f64::EPSILON;
    // The transfer terms perturb one factor of each inner product, and the other keeps its size.
    let shift: f64 = unit * sizes.transfer.sqrt();
    unit * (residual * residual + sizes.start * sizes.start) + shift * (2.0 * residual + shift)
}

/// A group's [`TermSizes::transfer`].
///
/// Under a large coefficient a function all but vanishes on the wall, though its wavelets do not. The
/// term's rounding follows their sizes, which no gram shows. Where coefficients vary, the
/// operator's own error has a share for that.
pub fn transfer_size(model: &Model, tensor: &Tensor) -> f64 {
    if model.operator.varying.is_some() || model.transfer.iter().all(|pair| *pair == [0.0; 2]) {
        return 0.0;
    }
    // For each node, the squared sizes of its directions, and of the terms on them.
    let mut below: Vec<[Array1<f64>; 2]> = Vec::new();
    for (kind, frame) in model.tree.nodes().iter().zip(&tensor.frames) {
        let squares: Matrix = frame * frame;
        below.push(match *kind {
            Node::Leaf(mode) => {
                let on_wall = |side: usize| {
                    let ends = model.basis(mode).at_end(&tensor.labels[mode], side, 0);
                    Array1::from(ends).abs() * model.transfer[mode][side].abs()
                };
                let terms = (on_wall(0) + on_wall(1)).dot(&frame.abs());
                [squares.sum_axis(Axis(0)), (terms * model.mass_norm(mode, 0.0)).pow2()]
            }
            Node::Inner(left, right) => {
                let joined = |a: usize, b: usize| {
                    let (lefts, rights) = (&below[left][a], &below[right][b]);
                    Array1::from_iter(lefts.iter().flat_map(|x| rights.iter().map(move |y| x * y)))
                };
                [joined(0, 0), joined(1, 0) + joined(0, 1)].map(|rows| rows.dot(&squares))
            }
        });
    }
    tensor.top.pow2().dot(&below[model.tree.root()][1]).sum()
}

/// The squared sizes of a node's frame, a row for each state, from the gram below it of a tensor
/// with itself, and the sizes of its children.
///
/// A size is the larger of the norm itself and the sum of its parts' squared sizes.
pub fn node_sizes(
    model: &Model,
    &Pair { tensors: [tensor, _], pairing, .. }: &Pair,
    node: usize,
    gram: &Matrix,
    children: Option<[&Matrix; 2]>,
) -> Matrix {
    let states: usize = if pairing == Pairing::Full { model.operator.states[node] } else { 1 };
    let rank: usize = tensor.rank(node);
    let mut sizes = Matrix::zeros((states, rank));
    if let Some([left, right]) = children {
        let squares: Vec<f64> = entries(&tensor.frames[node]).iter().map(|x| x * x).collect();
        let summands = &model.operator.summands[node];
        for summand in if states == 1 { &summands[..1] } else { summands } {
            let [a, b, parent] = summand.states;
            let sum: &mut [f64] = &mut entries_mut(&mut sizes)[parent * rank..][..rank];
            let mut rows = squares.chunks(rank);
            for first in left.row(a) {
                for (second, row) in right.row(b).iter().zip(&mut rows) {
                    add_scaled(sum, summand.weight * summand.weight * first * second, row);
                }
            }
        }
    }
    for ((state, direction), size) in sizes.indexed_iter_mut() {
        *size = size.max(gram[[direction, pairing.slot(states, state, state) * rank + direction]]);
    }
    sizes
}

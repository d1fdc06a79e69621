//! The spatial operator in hierarchical form. Constant coefficients take their ranks from the
//! diffusion matrix, and those that vary from their [terms].
//!
//! Every edge of the tree carries a few operators on the dimensions below it, its *states*: the
//! identity, the whole operator, and the sums of first derivatives that mixed derivatives across
//! the edge need. On a leaf the whole operator is `-M_ii ∂² + q_i ∂`, the third state `√M_ii ∂`.
//! Where that is not skew, because of a free end, its transpose is a fourth.

mod stencil;
mod terms;

use ndarray::{Axis, concatenate, s};

pub use stencil::{Stencil, WallPart};
use terms::Varying;

use super::ModelError;
use crate::interpolation::scale::norm;
use crate::linalg::{Matrix, add_scaled, dot, owned, product};
use crate::number::Upper;
use crate::problem::Diffusion;
use crate::tensor::{Node, Tree};

/// The state of the identity.
pub const IDENTITY: usize = 0;
/// The state of the whole operator on the dimensions below an edge.
pub const WHOLE: usize = 1;
/// The first of the states that are sums of first derivatives.
pub const DERIVATIVE: usize = 2;

const MAX_COUPLING_RANK: usize = 256;

/// A row of correlations this close to the span of others needs no state; see `Operator::defect`.
const DEPENDENT_ROW: f64 = 1e-12;

/// One summand `weight * left state ⊗ right state` of a state of the parent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Summand {
    /// The states of the left child, the right child and the parent.
    pub states: [usize; 3],
    pub weight: f64,
}

/// The operator `-∇·M∇ + q·∇`, which is the state [`WHOLE`] of the root.
#[derive(Clone)]
pub struct Operator {
    /// The number of states of each node.
    pub states: Vec<usize>,
    /// For each inner node its summands, the first of which is the identity.
    pub summands: Vec<Vec<Summand>>,
    /// At least the spectral norm of the correlations that this form gets wrong.
    pub defect: Upper,
    /// The leaves' states, unless they are those of constant coefficients.
    pub varying: Option<Varying>,
}

/// The correlations of a node's dimensions with all others, as combinations of a few of their rows.
#[derive(Default)]
struct Skeleton {
    modes: Vec<usize>,
    /// One row for each dimension below the node, one column for each of `modes`.
    combination: Matrix,
}

impl Operator {
    pub fn new(diffusion: &Diffusion, tree: &Tree) -> Result<Self, ModelError> {
        let correlations = Correlations::new(diffusion, tree);
        let mut skeletons: Vec<Skeleton> = Vec::new();
        let (mut states, mut summands, mut squared_defect) = (Vec::new(), Vec::new(), Upper::ZERO);
        for (node, kind) in tree.nodes().iter().enumerate() {
            let (skeleton, sums) = match *kind {
                Node::Leaf(mode) => {
                    let (modes, combination) = correlations.independent(&[mode], node);
                    (Skeleton { modes, combination }, Vec::new())
                }
                Node::Inner(left, right) => {
                    let [a, b] = [left, right].map(|child| std::mem::take(&mut skeletons[child]));
                    squared_defect += correlations.misfit([&a, &b], [left, right]).square() * 2.0;
                    join(&correlations, node, &a, &b)
                }
            };
            if skeleton.modes.len() > MAX_COUPLING_RANK {
                return Err(ModelError::OperatorRank { limit: MAX_COUPLING_RANK });
            }
            states.push(DERIVATIVE + skeleton.modes.len());
            summands.push(sums);
            skeletons.push(skeleton);
        }
        Ok(Self { states, summands, defect: squared_defect.sqrt(), varying: None })
    }

    /// Gives each sum of derivatives a second state for its transpose, and so replaces `-2 ∂ ⊗ ∂`
    /// by the weak form `∂ ⊗ ∂ᵀ + ∂ᵀ ⊗ ∂`.
    pub fn with_transposes(mut self, tree: &Tree) -> Self {
        for (node, kind) in tree.nodes().iter().enumerate() {
            let Node::Inner(left, right) = *kind else { continue };
            let counts: [usize; 3] = [left, right, node].map(|edge| self.states[edge] - DERIVATIVE);
            let both = |&Summand { states, weight }: &Summand| {
                let with = |edges: &[usize], weight: f64| {
                    let is_transposed =
                        |edge: usize| states[edge] >= DERIVATIVE && edges.contains(&edge);
                    Summand {
                        states: [0, 1, 2].map(|edge| {
                            states[edge] + counts[edge] * usize::from(is_transposed(edge))
                        }),
                        weight,
                    }
                };
                match states.map(|state| state >= DERIVATIVE) {
                    [.., true] => vec![with(&[], weight), with(&[0, 1, 2], weight)],
                    [true, ..] => vec![with(&[0], -0.5 * weight), with(&[1], -0.5 * weight)],
                    _ => vec![with(&[], weight)],
                }
            };
            self.summands[node] = self.summands[node].iter().flat_map(both).collect();
        }
        self.states.iter_mut().for_each(|count| *count += *count - DERIVATIVE);
        self
    }
}

/// The summands that every inner node starts with.
fn passing_on() -> [Summand; 3] {
    [[IDENTITY; 3], [WHOLE, IDENTITY, WHOLE], [IDENTITY, WHOLE, WHOLE]]
        .map(|states| Summand { states, weight: 1.0 })
}

fn join(
    correlations: &Correlations,
    node: usize,
    left: &Skeleton,
    right: &Skeleton,
) -> (Skeleton, Vec<Summand>) {
    let split: usize = left.modes.len();
    let (modes, transfer) =
        correlations.independent(&[&left.modes[..], &right.modes].concat(), node);
    let mut summands: Vec<Summand> = passing_on().to_vec();
    for ((a, b), entry) in correlations.block(&left.modes, &right.modes).indexed_iter() {
        summands.push(Summand {
            states: [DERIVATIVE + a, DERIVATIVE + b, WHOLE],
            weight: -2.0 * entry,
        });
    }
    for ((row, state), &weight) in transfer.indexed_iter() {
        let [a, b] = if row < split {
            [DERIVATIVE + row, IDENTITY]
        } else {
            [IDENTITY, DERIVATIVE + row - split]
        };
        summands.push(Summand { states: [a, b, DERIVATIVE + state], weight });
    }
    summands.retain(|summand| summand.weight != 0.0);
    let upper: Matrix = product(left.combination.view(), transfer.slice(s![..split, ..]));
    let lower: Matrix = product(right.combination.view(), transfer.slice(s![split.., ..]));
    let stacked = concatenate(Axis(0), &[upper.view(), lower.view()]).expect("equal widths");
    (Skeleton { modes, combination: owned(stacked.view()) }, summands)
}

/// The diffusion matrix scaled to unit diagonal.
struct Correlations<'a> {
    diffusion: &'a Diffusion,
    tree: &'a Tree,
    roots: Vec<f64>,
    /// Where each dimension stands among the leaves; those below one node stand together.
    positions: Vec<usize>,
}

impl<'a> Correlations<'a> {
    fn new(diffusion: &'a Diffusion, tree: &'a Tree) -> Self {
        let roots: Vec<f64> = (0..tree.order()).map(|i| diffusion.entry(i, i).sqrt()).collect();
        let mut positions: Vec<usize> = vec![0; tree.order()];
        for (position, &mode) in tree.modes(tree.root()).iter().enumerate() {
            positions[mode] = position;
        }
        Self { diffusion, tree, roots, positions }
    }

    fn block(&self, rows: &[usize], columns: &[usize]) -> Matrix {
        Matrix::from_shape_fn((rows.len(), columns.len()), |(a, b)| {
            let (i, j) = (rows[a], columns[b]);
            self.diffusion.entry(i, j) / self.roots[i] / self.roots[j]
        })
    }

    /// Those of `modes` whose correlations with the outside of `node` span the others', and how.
    fn independent(&self, modes: &[usize], node: usize) -> (Vec<usize>, Matrix) {
        let below: &[usize] = self.tree.modes(node);
        let inside = self.positions[below[0]]..self.positions[below[0]] + below.len();
        let reach: usize = self.diffusion.bandwidth();
        let first: usize = modes.iter().min().map_or(0, |mode| mode.saturating_sub(reach));
        let end: usize =
            modes.iter().max().map_or(0, |mode| (mode + reach + 1).min(self.roots.len()));
        let outside: Vec<usize> =
            (first..end).filter(|&j| !inside.contains(&self.positions[j])).collect();
        let (chosen, combination) = independent_rows(&self.block(modes, &outside), |_| false);
        (chosen.into_iter().map(|row| modes[row]).collect(), combination)
    }

    /// The Frobenius error of the correlations between two siblings.
    fn misfit(&self, [left, right]: [&Skeleton; 2], nodes: [usize; 2]) -> Upper {
        if self.diffusion.bandwidth() == 0 {
            return Upper::ZERO;
        }
        let half: Matrix =
            product(left.combination.view(), self.block(&left.modes, &right.modes).view());
        let exact: Matrix = self.block(self.tree.modes(nodes[0]), self.tree.modes(nodes[1]));
        norm((exact - product(half.view(), right.combination.t())).iter().copied()).into()
    }
}

/// Pivoted Gram-Schmidt: rows that span the others, and every row as their combination.
///
/// A chosen row is its own combination, which keeps the number of summands linear in the rank.
/// The `leading` rows are chosen first, and are combinations of each other alone.
fn independent_rows(matrix: &Matrix, leading: impl Fn(usize) -> bool) -> (Vec<usize>, Matrix) {
    let count: usize = matrix.nrows();
    let mut rests: Vec<Vec<f64>> = matrix.outer_iter().map(|row| row.to_vec()).collect();
    // Row `a` equals `rests[a]` plus `shares[a]` applied to the original rows.
    let mut shares: Vec<Vec<f64>> = vec![vec![0.0; count]; count];
    let (mut open, mut chosen): (Vec<usize>, Vec<usize>) = ((0..count).collect(), Vec::new());
    while let Some((pivot, square)) = open
        .iter()
        .map(|&row| (row, dot(&rests[row], &rests[row])))
        .filter(|(_, square)| square.sqrt() > DEPENDENT_ROW)
        .max_by(|a, b| leading(a.0).cmp(&leading(b.0)).then(a.1.total_cmp(&b.1)))
    {
        open.retain(|&row| row != pivot);
        chosen.push(pivot);
        let (rest, share) = (rests[pivot].clone(), shares[pivot].clone());
        for &row in open.iter().filter(|&&row| leading(pivot) || !leading(row)) {
            let factor: f64 = dot(&rests[row], &rest) / square;
            add_scaled(&mut rests[row], -factor, &rest);
            add_scaled(&mut shares[row], -factor, &share);
            shares[row][pivot] += factor;
        }
    }
    let combination = Matrix::from_shape_fn((count, chosen.len()), |(row, state)| {
        if open.contains(&row) {
            shares[row][chosen[state]]
        } else {
            f64::from(row == chosen[state])
        }
    });
    (chosen, combination)
}

#[cfg(test)]
mod tests;

//! Inner products of hierarchical tensors under the operator and a channel's weight.
//!
//! A channel of rate `y` weighs the spatial coefficient `ν` by `exp(-y s_ν)`, a product over the
//! dimensions. So the inner product of a *test* and a *trial* tensor, each under one of the
//! operator's states, splits along the tree: one small matrix on an edge, its *gram*, stands for
//! everything on one side of it.
//!
//! A gram has a row for each trial direction. Its columns are the test directions, once for each
//! *slot*, which is a pair of states.

mod coefficients;
mod contract;
mod coupling;
mod junction;
mod leaf;
mod masses;
mod nodal;
mod partner;
mod precision;
mod states;

pub use coefficients::LeafCoefficients;
pub use coupling::LeafCoupling;
pub use junction::{Core, Junction, LEFT, PARENT, Term};
pub use leaf::LeafImage;
pub use partner::{Partner, TimeCoupling, start_values};
pub use precision::Precision;
pub use states::LeafStates;

use super::{IDENTITY, Model};
use crate::basis::{Channels, RIESZ_LOWER, RIESZ_UPPER, Reciprocal};
use crate::linalg::{Matrix, View, as_matrix, entries, entries_mut, owned, product};
use crate::tensor::{Node, Tensor};

/// Which pairs of states an inner product needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pairing {
    /// The identity on both sides.
    Identity,
    /// Any state on the test side against the identity.
    Data,
    /// The identity on at least one side. That is all between two groups, whose temporal functions
    /// are orthogonal unless one of them is differentiated.
    Cross,
    Full,
}

impl Pairing {
    pub fn slots(self, states: usize) -> usize {
        match self {
            Self::Identity => 1,
            Self::Data => states,
            Self::Cross => 2 * states - 1,
            Self::Full => states * states,
        }
    }

    #[inline]
    pub fn slot(self, states: usize, test: usize, trial: usize) -> usize {
        match self {
            Self::Cross if trial != IDENTITY => states - 1 + trial,
            _ => trial * states + test,
        }
    }

    /// The slot with the two sides swapped if they are the same tensor, and else the slot itself.
    pub fn mirror(self, states: usize, slot: usize) -> usize {
        if self == Self::Full { self.slot(states, slot / states, slot % states) } else { slot }
    }
}

/// The grams below all nodes, from those below the leaves.
pub fn upward(
    model: &Model,
    pairing: Pairing,
    [test, trial]: [&Tensor; 2],
    mut leaf: impl FnMut(usize) -> Matrix,
) -> Vec<Matrix> {
    let mut grams: Vec<Matrix> = Vec::with_capacity(model.tree.nodes().len());
    for (node, kind) in model.tree.nodes().iter().enumerate() {
        grams.push(match *kind {
            Node::Leaf(mode) => leaf(mode),
            Node::Inner(left, right) => {
                let junction = Junction::new(model, [left, right, node], PARENT);
                let cores: [Core; 2] = [junction.core(test), junction.core(trial)];
                junction.gram(pairing, [&cores[0], &cores[1]], [&grams[left], &grams[right]])
            }
        });
    }
    grams
}

/// A gram with a row for each trial direction and slot, and a column for each test direction.
pub fn by_test_direction(gram: &Matrix, test_rank: usize) -> View<'_> {
    as_matrix(entries(gram), test_rank)
}

/// The gram of a test frame with a *load*: what it meets in each row, per trial direction and slot.
pub fn gram_of_load(load: &Matrix, frame: &Matrix, trial_rank: usize) -> Matrix {
    let stacked = product(load.t(), frame.view());
    let columns = stacked.len() / trial_rank;
    stacked.into_shape_with_order((trial_rank, columns)).expect("whole rows")
}

/// The load whose slots are these matrices.
fn interleave(slots: &[Matrix]) -> Matrix {
    let (rows, columns) = slots[0].dim();
    let mut load = Matrix::zeros((rows, columns * slots.len()));
    for (slot, block) in slots.iter().enumerate() {
        let places = entries_mut(&mut load).chunks_exact_mut(slots.len());
        places.zip(entries(block)).for_each(|(place, value)| place[slot] = *value);
    }
    load
}

/// The matrices of this width that stand side by side.
fn blocks(all: &Matrix, width: usize) -> Vec<Matrix> {
    all.axis_chunks_iter(ndarray::Axis(1), width).map(owned).collect()
}

/// The weights with which the solvers turn squared coefficients of stiffness `s` into about the
/// squared dual norm.
impl Model {
    pub fn upper_weight(&self) -> Reciprocal {
        Reciprocal { slope: self.spectrum.0 * RIESZ_LOWER, offset: self.reaction }
    }

    pub fn lower_weight(&self) -> Reciprocal {
        Reciprocal { slope: self.spectrum.1 * RIESZ_UPPER, offset: self.reaction }
    }

    /// Channels for both weights that are tight up to the stiffness `most`.
    pub fn channels(&self, most: f64, step: f64) -> Channels {
        let least = self.least_stiffness();
        Channels::new(least, most, self.reaction / self.lower_weight().slope, step)
    }

    /// For each dimension, the largest stiffness in a tensor's index set.
    pub fn largest_stiffness<'a>(&'a self, tensor: &'a Tensor) -> impl Iterator<Item = f64> + 'a {
        tensor.labels.iter().zip(&self.diffusion).zip(&self.bases).map(
            |((labels, diffusion), basis)| {
                diffusion * labels.iter().map(|&index| basis.stiffness(index)).fold(0.0, f64::max)
            },
        )
    }
}

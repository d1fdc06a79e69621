//! The HSVD of a tensor whose rows are products, found without forming its full-rank cores.
//!
//! Row `n` is `amplitudes[n]` times a product of unit vectors. The singular vectors of an edge are
//! then those of the products over the modes below it, weighted by the amplitudes. From the leaves
//! up, each node projects onto its leading ones, and these errors are orthogonal to each other.

use std::sync::Arc;

use ndarray::{aview1, s};

use super::monitor::Monitor;
use super::product::Approximation;
use super::scale::norm;
use crate::basis::Index;
use crate::linalg::{Matrix, Svd, View, owned, product, svd, triangular_factor};
use crate::spacetime::Fault;
use crate::tensor::{Node, Tensor, Tree};

/// The most entries in the matrix that one node decomposes. Ranks are cut to stay below.
const MAX_ENTRIES: usize = 1 << 22;

/// The vectors of one mode, a column for each row of the tensor or a single one for all.
#[derive(Clone)]
pub struct ModeVectors {
    pub labels: Vec<Index>,
    pub vectors: Matrix,
}

/// The columns of `left` and `right`, multiplied in pairs as tensors.
fn khatri_rao(left: View, right: View) -> Matrix {
    let mut pairs = Matrix::zeros((left.nrows() * right.nrows(), left.ncols()));
    for (row, mut pair) in pairs.outer_iter_mut().enumerate() {
        let (a, b) = (left.row(row / right.nrows()), right.row(row % right.nrows()));
        ndarray::Zip::from(&mut pair).and(a).and(b).for_each(|pair, a, b| *pair = a * b);
    }
    pairs
}

struct Compression<'a> {
    amplitudes: &'a [f64],
    frames: Vec<Matrix>,
    error: f64,
    tolerance: f64,
    /// The decompositions still to come, among which the unspent tolerance is shared.
    remaining: usize,
}

/// The tensor within `tolerance`, unless its ranks would be too large.
pub fn compress(
    tree: &Arc<Tree>,
    mut leaf: impl FnMut(usize) -> ModeVectors,
    amplitudes: &[f64],
    moving_modes: usize,
    tolerance: f64,
    monitor: &Monitor,
) -> Result<Approximation, Fault> {
    let remaining: usize = 2 * moving_modes - 1;
    let mut state =
        Compression { amplitudes, frames: Vec::new(), error: 0.0, tolerance, remaining };
    let mut labels: Vec<Vec<Index>> = vec![Vec::new(); tree.order()];
    // Per subtree, the rows' products in its frame; `None` if they are all its one function.
    let mut pending: Vec<Option<Matrix>> = Vec::new();
    for &node in tree.nodes() {
        monitor.proceed()?;
        let coordinates: Option<Matrix> = match node {
            Node::Leaf(mode) => {
                let leaf: ModeVectors = leaf(mode);
                labels[mode] = leaf.labels;
                state.add_leaf(leaf.vectors)?
            }
            Node::Inner(left, right) => {
                let (second, first) = (pending.pop().flatten(), pending.pop().flatten());
                state.add_inner([left, right], first, second)?
            }
        };
        pending.push(coordinates);
    }
    let root: Matrix =
        pending.pop().flatten().unwrap_or_else(|| Matrix::ones((1, amplitudes.len())));
    let top: Matrix = owned((root * aview1(amplitudes)).t());
    let tensor = Tensor { tree: tree.clone(), frames: state.frames, labels, top };
    Ok(Approximation { tensor, error: state.error.into() })
}

impl Compression<'_> {
    fn add_leaf(&mut self, vectors: Matrix) -> Result<Option<Matrix>, Fault> {
        if vectors.ncols() > 1 {
            return self.project(vectors).map(Some);
        }
        self.frames.push(vectors);
        Ok(None)
    }

    fn add_inner(
        &mut self,
        children: [usize; 2],
        left: Option<Matrix>,
        right: Option<Matrix>,
    ) -> Result<Option<Matrix>, Fault> {
        match (left, right) {
            (Some(left), Some(right)) => {
                let mut both: [Matrix; 2] = [left, right];
                self.limit_ranks(children, &mut both);
                self.project(khatri_rao(both[0].view(), both[1].view())).map(Some)
            }
            (left, right) => {
                let only: Option<Matrix> = left.or(right);
                self.frames.push(Matrix::eye(only.as_ref().map_or(1, Matrix::nrows)));
                Ok(only)
            }
        }
    }

    /// Cuts the children's weakest directions until their product is small enough.
    fn limit_ranks(&mut self, children: [usize; 2], coordinates: &mut [Matrix; 2]) {
        let mut ranks: [usize; 2] = [coordinates[0].nrows(), coordinates[1].nrows()];
        while ranks[0] * ranks[1] * self.amplitudes.len() > MAX_ENTRIES {
            let last = |side: usize| {
                let row = coordinates[side].row(ranks[side] - 1);
                let weight: f64 = norm(row.iter().zip(self.amplitudes).map(|(a, b)| a * b));
                if ranks[side] == 1 { f64::INFINITY } else { weight }
            };
            let side: usize = usize::from(last(1) < last(0));
            self.error = self.error.hypot(last(side));
            ranks[side] -= 1;
        }
        for ((child, kept), rank) in children.into_iter().zip(coordinates).zip(ranks) {
            if rank < kept.nrows() {
                self.frames[child] = owned(self.frames[child].slice(s![.., ..rank]));
                *kept = owned(kept.slice(s![..rank, ..]));
            }
        }
    }

    /// Adds the frame of the leading singular vectors, and returns the columns' coordinates in it.
    fn project(&mut self, columns: Matrix) -> Result<Matrix, Fault> {
        let weighted: Matrix = &columns * &aview1(self.amplitudes);
        let Svd { left, values, .. } = if weighted.ncols() > 2 * weighted.nrows() {
            svd(triangular_factor(weighted.t()).t())?
        } else {
            svd(weighted.view())?
        };
        let unspent: f64 = (1.0 - (self.error / self.tolerance).powi(2)).max(0.1);
        let share: f64 = self.tolerance * (unspent / self.remaining as f64).sqrt();
        let (mut rank, mut lost) = (values.len(), 0.0_f64);
        while rank > 1 && lost.hypot(values[rank - 1]) <= share {
            (rank, lost) = (rank - 1, lost.hypot(values[rank - 1]));
        }
        (self.error, self.remaining) = (self.error.hypot(lost), self.remaining - 1);
        let frame: Matrix = owned(left.slice(s![.., ..rank]));
        let coordinates: Matrix = product(frame.t(), columns.view());
        self.frames.push(frame);
        Ok(coordinates)
    }
}

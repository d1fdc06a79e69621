//! The summands of a coupling, added up to a tensor.

use std::sync::Arc;

use ndarray::{Axis, array};

use super::{FIT_SHARE, Leaf, RANK_SHARE, Setting, Summands};
use crate::data::product::{Approximation, coarsened, tensor_rounding};
use crate::data::require_finite;
use crate::data::scale::norm;
use crate::linalg::Matrix;
use crate::number::Upper;
use crate::spacetime::Fault;
use crate::tensor::{Hsvd, Node, Tensor, Tree};

/// Summands that are held at once.
const BATCH: usize = 24;

/// The summands times all factors, added and truncated batch by batch.
pub(super) fn summed(
    setting: &Setting,
    summands: &dyn Summands,
    budget: f64,
) -> Result<Approximation, Fault> {
    let Setting { space, coupled, monitor, .. } = *setting;
    // Where the coupling misses its target, the rest need not be much finer.
    let budget: f64 = budget.max(0.7 * require_finite(summands.error())?.to_f64());
    let (numbers, order) = (summands.numbers(), space.tree.order());
    let total: f64 = numbers.iter().map(|&number| norm(number)).sum();
    let tolerance: f64 = (FIT_SHARE * budget / (total * order as f64)).min(1e-2 / order as f64);
    let mut leaves: Vec<Option<Leaf>> = plain_leaves(setting, tolerance)?;
    let mut sum =
        Approximation { tensor: Tensor::zero(space.tree.clone(), 1), error: summands.error() };
    for first in (0..numbers.len()).step_by(BATCH) {
        let (mut terms, batch) = (vec![sum.tensor], first..numbers.len().min(first + BATCH));
        let part: f64 = batch.len() as f64 / numbers.len() as f64;
        for k in batch {
            monitor.proceed()?;
            coupled
                .part
                .modes
                .iter()
                .zip(summands.leaves(setting, k, tolerance)?)
                .for_each(|(&mode, leaf)| leaves[mode] = Some(leaf));
            let all: Vec<&Leaf> = leaves.iter().flatten().collect();
            sum.error +=
                all.iter().map(|leaf| leaf.error).sum::<Upper>().exp_m1() * norm(numbers[k]);
            terms.push(real_part(space.tree, numbers[k], &all)?);
        }
        let rounding: Upper = terms.iter().map(tensor_rounding).sum();
        let (added, lost) = Hsvd::of_sum(&terms.iter().collect::<Vec<&Tensor>>())?
            .truncate_within(rounding.to_f64().max(RANK_SHARE * budget * part))?;
        // The summands' kinks cancel in the sum, and their fine coefficients with them.
        let (tensor, dropped) = coarsened(&added, |_, _| 1.0, 0.1 * budget * part)?;
        sum = Approximation { tensor, error: sum.error + lost + rounding + dropped };
    }
    Ok(sum)
}

/// The factors of the dimensions outside the coupling.
fn plain_leaves(setting: &Setting, tolerance: f64) -> Result<Vec<Option<Leaf>>, Fault> {
    let mut known: Vec<Option<Leaf>> = vec![None; setting.factors.len()];
    let leaf = |(mode, &id): (usize, &usize)| {
        if known[id].is_none() && setting.coupled.part.modes.binary_search(&mode).is_err() {
            known[id] = Some(setting.leaf(mode, vec![1.0.into()], tolerance)?);
        }
        Ok(known[id].clone())
    };
    setting.ids.iter().enumerate().map(leaf).collect()
}

/// The orthonormal tensor of `Re(number Π leaves)`, whose ranks are at most two.
fn real_part(
    tree: &Arc<Tree>,
    [real, imaginary]: [f64; 2],
    leaves: &[&Leaf],
) -> Result<Tensor, Fault> {
    let mut frames: Vec<Matrix> = Vec::with_capacity(tree.nodes().len());
    for node in tree.nodes() {
        frames.push(match *node {
            Node::Leaf(mode) => leaves[mode].expansion.coefficients.clone(),
            Node::Inner(left, right) => match frames[left].ncols() * frames[right].ncols() {
                4 => array![[1.0, 0.0], [0.0, 1.0], [0.0, 1.0], [-1.0, 0.0]],
                rank => Matrix::eye(rank),
            },
        });
    }
    let top: Matrix =
        array![[real, -imaginary]].select(Axis(1), &[0, 1][..frames[tree.root()].ncols()]);
    let labels = leaves.iter().map(|leaf| leaf.expansion.indices.clone()).collect();
    let mut tensor =
        Tensor { tree: tree.clone(), frames, labels, top: crate::linalg::owned(top.view()) };
    tensor.orthogonalise()?;
    Ok(tensor)
}

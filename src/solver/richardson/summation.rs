//! Sums of many tensors, recompressed as they form (the paper's section 7.1).

use super::metric::norm_of;
use crate::basis::Index;
use crate::spacetime::{Fault, Team};
use crate::tensor::{Hsvd, Tensor};

/// The shares of the tolerance for skipped terms, and for all truncations but the last.
const SKIP_SHARE: f64 = 0.15;
const PARTIAL_SHARE: f64 = 0.35;
/// Terms are added in batches whose ranks sum to about this, or to the partial sum's rank.
const BATCH_RANK: usize = 12;

/// An orthonormal tensor within `tolerance` of the sum of `terms`, in ℓ2; `None` stands for zero.
///
/// `importance(mode, label) ≤ 1` bounds a diagonal matrix on the entries with that label. The
/// tolerance then holds after that matrix is applied.
pub fn sum_within(
    team: &Team,
    terms: Vec<Tensor>,
    tolerance: f64,
    importance: impl Fn(usize, Index) -> f64,
) -> Result<Option<Tensor>, Fault> {
    let mut terms: Vec<(f64, Tensor)> =
        terms.into_iter().map(|term| (norm_of(&term), term)).collect();
    if terms.iter().map(|(norm, _)| norm).sum::<f64>() <= tolerance {
        return Ok(None);
    }
    terms.sort_by(|a, b| b.0.total_cmp(&a.0));
    let mut spent: f64 = 0.0;
    while let Some((norm, _)) = terms.pop_if(|(norm, _)| spent + *norm <= SKIP_SHARE * tolerance) {
        spent += norm;
    }
    // The smallest terms come first, as their sums have the lowest ranks.
    let mut partial: Option<Tensor> = None;
    loop {
        team.proceed()?;
        let mut batch: Vec<Tensor> = partial.into_iter().collect();
        let (room, before) =
            (batch.first().map_or(0, Tensor::max_rank).max(BATCH_RANK), terms.len());
        let mut rank: usize = 0;
        while let Some((_, term)) = terms.pop_if(|_| rank < room) {
            rank += term.max_rank();
            batch.push(term);
        }
        let sum = Hsvd::of_sum(&batch.iter().collect::<Vec<&Tensor>>())?;
        if terms.is_empty() {
            return reduced(&sum, tolerance - spent, importance);
        }
        let share = (before - terms.len()) as f64 / (before - 1) as f64;
        let (tensor, error) =
            sum.truncate_within(share * ((SKIP_SHARE + PARTIAL_SHARE) * tolerance - spent))?;
        spent += error;
        partial = Some(tensor);
    }
}

/// Cuts the ranks, and then the labels with the least contractions (Proposition 3.10).
fn reduced(
    sum: &Hsvd,
    tolerance: f64,
    importance: impl Fn(usize, Index) -> f64,
) -> Result<Option<Tensor>, Fault> {
    if sum.norm() <= tolerance {
        return Ok(None);
    }
    let (tensor, error) = sum.truncate_within(0.65 * tolerance)?;
    let mut sizes: Vec<(f64, usize, Index)> = Vec::with_capacity(tensor.support());
    for (mode, contractions) in sum.contractions().into_iter().enumerate() {
        let labels = tensor.labels[mode].iter().zip(contractions);
        sizes.extend(labels.map(|(&label, size)| (size * importance(mode, label), mode, label)));
    }
    sizes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (mut labels, mut left): (Vec<Vec<Index>>, f64) =
        (vec![Vec::new(); tensor.labels.len()], (tolerance - error).powi(2));
    for (size, mode, label) in sizes {
        left -= size * size;
        if left < 0.0 {
            labels[mode].push(label);
        }
    }
    if labels.iter().any(Vec::is_empty) {
        return Ok(None);
    }
    labels.iter_mut().for_each(|labels| labels.sort_unstable());
    if labels == tensor.labels {
        return Ok(Some(tensor));
    }
    Ok(Some(Tensor::orthonormal_sum(&[&tensor.restrict(&labels)])?))
}

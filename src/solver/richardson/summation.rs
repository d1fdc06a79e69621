//! Sums of many tensors, recompressed as they form (the paper's section 7.1).

use super::gram_sum::gram_sum;
use super::metric::norm_of;
use crate::basis::Index;
use crate::interpolation::scale::ratio;
use crate::spacetime::{Fault, Team};
use crate::tensor::{Hsvd, Tensor};

/// The shares of the tolerance for skipped terms, and for all truncations but the last.
const SKIP_SHARE: f64 = 0.15;
const PARTIAL_SHARE: f64 = 0.35;
/// The share of what is left for the last truncation of ranks, and the part of that for Gram matrices.
const RANK_SHARE: f64 = 0.65;
const GRAM_SHARE: f64 = 0.5;
/// Terms are added in batches whose ranks sum to about this, or to the partial sum's rank: by Gram
/// matrices, and by decompositions where those cannot resolve the tolerance.
const GRAM_RANK: usize = 24;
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
        let spare: f64 = (SKIP_SHARE + PARTIAL_SHARE) * tolerance - spent;
        let batch = |room: usize| Batch::new(partial.as_ref(), &terms, room);
        let Batch { tensors, size, left, share } = batch(GRAM_RANK);
        let allowed: f64 =
            if left == 0 { GRAM_SHARE * RANK_SHARE * (tolerance - spent) } else { share * spare };
        let by_grams = (tensors.len() > 1).then(|| gram_sum(&tensors, size, allowed)).flatten();
        let ((tensor, error), left) = match (by_grams, left) {
            (Some((sum, error)), 0) => {
                return reduced(&sum.hsvd()?, error, tolerance - spent, importance);
            }
            (Some(found), left) => (found, left),
            (None, _) => {
                let Batch { tensors, left, share, .. } = batch(BATCH_RANK);
                let sum = Hsvd::of_sum(&tensors)?;
                if left == 0 {
                    return reduced(&sum, 0.0, tolerance - spent, importance);
                }
                (sum.truncate_within(share * spare)?, left)
            }
        };
        terms.truncate(left);
        (partial, spent) = (Some(tensor), spent + error);
    }
}

/// A partial sum and the last terms of a list.
struct Batch<'a> {
    tensors: Vec<&'a Tensor>,
    /// The sum of their norms.
    size: f64,
    /// The terms that are left, and the batch's share of all that need a partial sum.
    left: usize,
    share: f64,
}

impl<'a> Batch<'a> {
    fn new(partial: Option<&'a Tensor>, terms: &'a [(f64, Tensor)], room: usize) -> Self {
        let room: usize = partial.map_or(0, Tensor::max_rank).max(room);
        let (mut tensors, mut size) = (Vec::from_iter(partial), partial.map_or(0.0, Tensor::norm));
        let (mut left, mut rank) = (terms.len(), 0);
        while left > 0 && rank < room {
            left -= 1;
            let (norm, term) = &terms[left];
            (size, rank) = (size + norm, rank + term.max_rank());
            tensors.push(term);
        }
        Batch { tensors, size, left, share: (terms.len() - left) as f64 / (terms.len() - 1) as f64 }
    }
}

/// Cuts the ranks, and then the labels with the least contractions (Proposition 3.10). The sum has
/// `lost` a part already that is orthogonal to its frames.
fn reduced(
    sum: &Hsvd,
    lost: f64,
    tolerance: f64,
    importance: impl Fn(usize, Index) -> f64,
) -> Result<Option<Tensor>, Fault> {
    if sum.norm().hypot(lost) <= tolerance {
        return Ok(None);
    }
    let rest: f64 = (RANK_SHARE * RANK_SHARE - ratio(lost, tolerance).powi(2)).sqrt();
    let (tensor, error) = sum.truncate_within(rest * tolerance)?;
    let error: f64 = error.hypot(lost);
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

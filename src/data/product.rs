//! Products of fixed factors as rank-one tensors, and their sums.

use rustc_hash::FxHashMap;

use super::coupled::coupled_tensor;
use super::error_norm::ErrorNorm;
use super::fit::Fit;
use super::monitor::Monitor;
use super::scale::{ProductError, norm, power, ratio, rounding};
use super::terms::{Distinct, Factor, SteadyProduct};
use crate::basis::{Basis, Expansion, Index};
use crate::linalg::entries;
use crate::number::{Ball, Magnitude, Upper};
use crate::spacetime::Fault;
use crate::tensor::{Hsvd, Tensor};

/// The parts of a product's budget for the polynomial fits, and for the coefficients that are never
/// computed. The rest goes to dropping computed ones, which decides the size of the index sets.
const FIT_SHARE: f64 = 0.1;
const REMAINDER_SHARE: f64 = 0.1;

/// The part of a sum's budget for truncating its ranks.
const RANK_SHARE: f64 = 0.5;

/// Terms that are added before a sum is truncated.
const BATCH: usize = 8;

/// An orthonormal tensor with a bound of its error.
pub struct Approximation {
    pub tensor: Tensor,
    pub error: Upper,
}

impl Approximation {
    /// That of the function times a number.
    pub fn scaled(mut self, by: Ball) -> Approximation {
        let (centre, radius) = by.in_units(0).ball();
        let error: Upper = self.error * by + (rounding(1) * centre + radius) * self.tensor.norm();
        self.tensor.top *= centre;
        Approximation { error, ..self }
    }
}

/// The allowance for rounding in a pass over a tensor's tree.
pub fn tensor_rounding(tensor: &Tensor) -> Upper {
    rounding(tensor.tree.nodes().len()) * tensor.norm()
}

/// A factor's wavelet coefficients. All but `scale` are in units of it.
pub struct ExpandedFactor {
    pub basis: Basis,
    pub scale: f64,
    pub expansion: Expansion,
    error: f64,
    bias: f64,
}

/// The labels and unit vector of a rank-one tensor in one mode.
pub type ModeVector = (Vec<Index>, Vec<f64>);

/// A product without its small coefficients.
pub struct Coarsened {
    /// Per mode; `None` where the product has no factor.
    pub lines: Vec<Option<ModeVector>>,
    pub weight: Magnitude,
    pub error: Upper,
}

/// The tolerance for the coefficients that are never computed; those below the fit's error are noise.
pub fn remainder_tolerance(wanted: f64, fit_error: f64) -> f64 {
    wanted.max(0.25 * fit_error).max(1e-14)
}

impl ExpandedFactor {
    /// Good enough for a product of `order` such factors to reach a `relative` error.
    pub fn new(
        factor: &Factor,
        relative: f64,
        order: usize,
        monitor: &Monitor,
    ) -> Result<ExpandedFactor, Fault> {
        let relative: f64 = relative.min(0.5);
        let fit: Fit = factor.fit(FIT_SHARE * relative / order as f64, monitor)?;
        let (scale, error) = (fit.scale(), fit.relative_error());
        let tolerance: f64 =
            remainder_tolerance(REMAINDER_SHARE * relative / (order as f64).sqrt(), error);
        let expansion: Expansion = factor.basis.expand(&fit.piecewise(scale), tolerance);
        Ok(ExpandedFactor { basis: factor.basis, scale, expansion, error, bias: fit.bias() })
    }
}

/// Expands each factor once, for the product that asks the least relative error of it.
pub fn expand_factors<'a>(
    factors: &[Factor],
    products: impl Iterator<Item = (&'a SteadyProduct, f64)>,
    monitor: &Monitor,
) -> Result<FxHashMap<usize, ExpandedFactor>, Fault> {
    let mut wanted: Vec<Option<f64>> = vec![None; factors.len()];
    let mut order: usize = 1;
    for (product, relative) in products {
        order = product.factors.len();
        for &id in product.factors.iter().flatten() {
            wanted[id] = Some(wanted[id].map_or(relative, |other| other.min(relative)));
        }
    }
    let used = wanted.into_iter().enumerate().filter_map(|(id, relative)| Some((id, relative?)));
    used.map(|(id, relative)| {
        Ok((id, ExpandedFactor::new(&factors[id], relative, order, monitor)?))
    })
    .collect()
}

/// The distinct pairs of a factor and the bits of its mode's diffusion, and each mode's pair.
pub fn distinct_modes(
    error_norm: ErrorNorm,
    product: &SteadyProduct,
) -> (Distinct<(usize, u64)>, Vec<Option<usize>>) {
    let mut kinds: Distinct<(usize, u64)> = Distinct::new();
    let kind = |(mode, id): (usize, &Option<usize>)| {
        Some(kinds.insert(((*id)?, error_norm.diffusion(mode).to_bits())))
    };
    let modes: Vec<Option<usize>> = product.factors.iter().enumerate().map(kind).collect();
    (kinds, modes)
}

/// A factor in `count` equal modes.
struct Candidates<'a> {
    factor: &'a ExpandedFactor,
    count: usize,
    /// Per coefficient, the squared error of dropping it in all those modes.
    costs: Vec<f64>,
}

impl<'a> Candidates<'a> {
    fn new(
        factor: &'a ExpandedFactor,
        count: usize,
        error_norm: ErrorNorm,
        diffusion: f64,
    ) -> Self {
        let Expansion { indices, coefficients, .. } = &factor.expansion;
        let cost = |(&index, value): (&Index, &f64)| {
            count as f64
                * (value
                    * error_norm.heaviest()
                    * error_norm.discount(factor.basis, diffusion, index))
                .powi(2)
        };
        Self { factor, count, costs: indices.iter().zip(entries(coefficients)).map(cost).collect() }
    }

    /// The coefficients that cost at least `threshold`, their norm, and the cost of the others.
    fn keep(&self, threshold: f64) -> (ModeVector, f64, f64) {
        let Expansion { indices, coefficients, .. } = &self.factor.expansion;
        let (mut labels, mut values, mut dropped) = (Vec::new(), Vec::new(), 0.0);
        for ((&index, &value), &cost) in indices.iter().zip(entries(coefficients)).zip(&self.costs)
        {
            if cost >= threshold && value != 0.0 {
                labels.push(index);
                values.push(value);
            } else {
                dropped += cost;
            }
        }
        let length: f64 = norm(values.iter().copied());
        values.iter_mut().for_each(|value| *value /= length);
        (if labels.is_empty() { (vec![0], vec![1.0]) } else { (labels, values) }, length, dropped)
    }
}

/// The least cost that must be kept if those below it are to sum to at most `budget`.
pub fn cost_threshold(mut costs: Vec<f64>, budget: f64) -> f64 {
    costs.sort_unstable_by(f64::total_cmp);
    let mut spent: f64 = 0.0;
    let exceeds = |cost: &f64| {
        spent += cost;
        spent > budget
    };
    costs.into_iter().find(exceeds).unwrap_or(f64::INFINITY)
}

/// Drops the cheapest coefficients of all modes together, within a `relative` error.
///
/// What is dropped in different modes lies on disjoint index sets, so it adds in squares.
pub fn coarsen(
    error_norm: ErrorNorm,
    product: &SteadyProduct,
    expanded: &FxHashMap<usize, ExpandedFactor>,
    relative: f64,
) -> Coarsened {
    let (kinds, modes) = distinct_modes(error_norm, product);
    let candidates = |((id, diffusion), count): ((usize, u64), usize)| {
        Candidates::new(&expanded[&id], count, error_norm, f64::from_bits(diffusion))
    };
    let kinds: Vec<Candidates> = kinds.counted().map(candidates).collect();
    let (mut scale, mut fits, mut squares) = (Upper::ONE, ProductError::default(), Upper::ZERO);
    let mut weight: Magnitude = product.weight.centre;
    for Candidates { factor, count, .. } in &kinds {
        scale *= Upper::from(factor.scale).powi(*count);
        weight = weight * power(factor.scale, *count);
        fits.include(factor.error, factor.bias, *count);
        squares += (Upper::from(factor.expansion.remainder) * error_norm.heaviest()).square()
            * *count as f64;
    }
    let [fitted, missing] = [fits.bound(), squares].map(Upper::to_f64);
    let budget: f64 = (relative.min(0.5) - fitted).max(0.25 * fitted);
    let costs: Vec<f64> = kinds.iter().flat_map(|kind| &kind.costs).copied().collect();
    let threshold: f64 = cost_threshold(costs, (budget * budget - missing).max(0.1 * missing));
    let mut lines: Vec<ModeVector> = Vec::with_capacity(kinds.len());
    for kind in &kinds {
        let (line, length, dropped) = kind.keep(threshold);
        (weight, squares) = (weight * power(length, kind.count), squares + dropped);
        lines.push(line);
    }
    let lines = modes.into_iter().map(|kind| kind.map(|kind| lines[kind].clone())).collect();
    let error: Upper = (fits.bound() + squares.sqrt()) * product.weight + product.weight.radius;
    Coarsened { lines, weight, error: scale * error }
}

/// The sum of the products in units of `2^exponent`, within `budget` where that can be reached.
pub fn approximate_sum(
    error_norm: ErrorNorm,
    factors: &[Factor],
    products: &[SteadyProduct],
    exponent: i64,
    budget: f64,
    monitor: &Monitor,
) -> Result<Approximation, Fault> {
    let sizes: Vec<f64> =
        products.iter().map(|product| product.size(factors).in_units(exponent)).collect();
    let share: f64 = if products.len() == 1 { budget } else { (1.0 - RANK_SHARE) * budget };
    let (total, count) = (sizes.iter().sum::<f64>(), sizes.len() as f64);
    let (mut error, in_units) = (Upper::ZERO, Upper::power_of_two(-exponent));
    let mut terms: Vec<Tensor> = Vec::with_capacity(products.len());
    let mut kept: Vec<(&SteadyProduct, f64)> = Vec::new();
    for (product, &size) in products.iter().zip(&sizes) {
        let allowed: f64 = share * ratio(size, total).midpoint(1.0 / count);
        if let Some((coupled, _)) = &product.coupled {
            let unit: Ball = product.factor_sizes(factors).product::<Ball>()
                * product.weight
                * Ball::power_of_two(-exponent);
            let found: Approximation =
                coupled_tensor(error_norm, factors, product, coupled, unit, allowed, monitor)?;
            error += found.error;
            terms.push(found.tensor);
        } else if size <= allowed {
            error += in_units * product.size(factors);
        } else {
            kept.push((product, allowed / size));
        }
    }
    let expanded: FxHashMap<usize, ExpandedFactor> =
        expand_factors(factors, kept.iter().copied(), monitor)?;
    for (product, relative) in kept {
        let term: Coarsened = coarsen(error_norm, product, &expanded, relative);
        error += in_units * term.error;
        let lines: Vec<ModeVector> = term.lines.into_iter().flatten().collect();
        terms.push(Tensor::product(
            error_norm.space.tree.clone(),
            lines,
            vec![term.weight.in_units(exponent)],
        ));
    }
    if terms.is_empty() {
        terms.push(Tensor::zero(error_norm.space.tree.clone(), 1));
    }
    add_up(terms, super::require_finite(error)?, budget, monitor)
}

/// Adds orthonormal tensors that have `error` already, and truncates as the sum forms.
pub fn add_up(
    mut terms: Vec<Tensor>,
    mut error: Upper,
    budget: f64,
    monitor: &Monitor,
) -> Result<Approximation, Fault> {
    let rest: Vec<Tensor> = terms.split_off(1);
    let mut tensor: Tensor = terms.swap_remove(0);
    let batches: usize = rest.len().div_ceil(BATCH);
    let spare: f64 = (budget - error.to_f64()).max(0.1 * error.to_f64());
    for (k, batch) in rest.chunks(BATCH).enumerate() {
        monitor.proceed()?;
        let summands: Vec<&Tensor> = std::iter::once(&tensor).chain(batch).collect();
        let rounding: Upper = summands.iter().copied().map(tensor_rounding).sum();
        let share: f64 = if k + 1 == batches { 0.7 } else { 0.2 / batches as f64 };
        let (sum, lost) =
            Hsvd::of_sum(&summands)?.truncate_within(rounding.to_f64().max(share * spare))?;
        (tensor, error) = (sum, error + lost + rounding);
    }
    Ok(Approximation { tensor, error })
}

/// The orthonormal tensor without its smallest slices, and the norm of those, where a slice counts
/// with the `weight` of its mode and label.
pub fn coarsened(
    tensor: &Tensor,
    weight: impl Fn(usize, Index) -> f64,
    budget: f64,
) -> Result<(Tensor, Upper), Fault> {
    let budget: f64 = (rounding(1) * tensor.norm()).max(budget).to_f64();
    let mut costs: Vec<Vec<f64>> = tensor.hsvd()?.contractions();
    for (mode, (costs, labels)) in costs.iter_mut().zip(&tensor.labels).enumerate() {
        costs
            .iter_mut()
            .zip(labels)
            .for_each(|(cost, &label)| *cost = ratio(*cost * weight(mode, label), budget).powi(2));
    }
    let threshold: f64 = cost_threshold(costs.concat(), 1.0);
    let kept = |(labels, costs): (&Vec<Index>, &Vec<f64>)| -> Vec<Index> {
        labels
            .iter()
            .zip(costs)
            .filter(|&(_, &cost)| cost >= threshold)
            .map(|(&label, _)| label)
            .collect()
    };
    let mut coarse: Tensor =
        tensor.restrict(&tensor.labels.iter().zip(&costs).map(kept).collect::<Vec<_>>());
    coarse.orthogonalise()?;
    let dropped: f64 = costs.iter().flatten().filter(|&&cost| cost < threshold).sum();
    let error: Upper = Upper::from(dropped).sqrt() * budget + tensor_rounding(&coarse);
    Ok((coarse, error))
}

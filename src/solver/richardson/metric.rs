//! The norms in which unscaled coefficients are measured, and rank-one weights that bound them.
//!
//! A spatial index has `s = c + Σ M_ii ‖ψ'‖²`, the square of the paper's `‖Ψ‖_V`, and a time index
//! `a = ‖θ‖_H1`. Both are given in units of the least `s`, as in section 4.1.

use ndarray::Array1;

use crate::basis::{Basis, Index, Pace, Scaling, time_norm};
use crate::linalg::{poll_interrupt, scale_rows};
use crate::problem::Parameters;
use crate::spacetime::{Contractions, Fault, Group, Model};
use crate::tensor::Tensor;

/// The time index of the constant function.
const CONSTANT: Index = 0;
/// Up to this `a`, the weight `(s + a)² / s` hardly falls with `s`.
const FAST_PACE: f64 = 4.0;
/// The relative error of the weights `1 / s` in contractions of the dual norm.
const DUAL_ERROR: f64 = 0.25;
/// The ratio of two successive spreads that a weight is tried with.
const SPREAD_STEP: f64 = 4.0;

/// A norm `Σ weight * coefficient²`.
#[derive(Clone, Copy, PartialEq)]
pub enum CoefficientNorm {
    /// Weight 1.
    Euclidean,
    /// Weight `s`: the ℓ2 norm before `D_Y` was applied.
    Energy,
    /// Weight `(s + a)² / s`: the ℓ2 norm before `D_X` was applied.
    Trial,
}

pub struct Metric<'a> {
    pub model: &'a Model,
    /// The least `s`.
    pub least: f64,
    least_stiffness: f64,
    /// Whether to keep to the paper's `D_X` and to proved bounds.
    strict: bool,
}

/// A rank-one diagonal matrix after which the ℓ2 norm is at least a given [`CoefficientNorm`].
///
/// It rests on `b + Σ x_i ≤ max(b, spread) ∏ (1 + x_i / spread)`, and changes no rank or support.
pub struct RankOneWeight {
    /// Per mode and label.
    modes: Vec<Vec<f64>>,
    rows: Vec<f64>,
}

impl<'a> Metric<'a> {
    pub fn new(model: &'a Model, parameters: Parameters) -> Self {
        let stiffnesses = Basis::SPACE.scaling_indices().map(|index| Basis::SPACE.stiffness(index));
        let least_stiffness: f64 = stiffnesses.fold(f64::INFINITY, f64::min);
        let least = model.reaction + least_stiffness * model.diffusion.iter().sum::<f64>();
        Self { model, least, least_stiffness, strict: parameters == Parameters::Theory }
    }

    /// What a label adds to `s` beyond the least.
    pub fn excess(&self, mode: usize, label: Index) -> f64 {
        (Basis::SPACE.stiffness(label) - self.least_stiffness) * self.model.diffusion[mode]
            / self.least
    }

    /// The excess of each label, and the largest `s` that they reach together: the paper's `K`.
    pub fn excesses(&self, tensor: &Tensor) -> (Vec<Vec<f64>>, f64) {
        let of_mode = |(mode, labels): (usize, &Vec<Index>)| {
            labels.iter().map(|&label| self.excess(mode, label)).collect()
        };
        let excesses: Vec<Vec<f64>> = tensor.labels.iter().enumerate().map(of_mode).collect();
        let most: f64 = excesses.iter().map(|mode| mode.iter().copied().fold(0.0, f64::max)).sum();
        (excesses, 1.0 + most)
    }

    /// The parameters of `D_X` for each time index.
    pub fn paces(&self, times: &[Index]) -> Vec<Pace> {
        let pace = |&time: &Index| match time {
            // The constant has no derivative, only an initial value. The paper's weight for it,
            // (s + 1)² / s, is far too large where diffusion is slow.
            CONSTANT if !self.strict => Pace { a: 0.0, shift: 1.0 / self.least },
            _ => Pace { a: time_norm(time) / self.least, shift: 0.0 },
        };
        times.iter().map(pace).collect()
    }

    /// The size of the drift against diffusion and reaction: `‖q·∇v‖_V' ≲ peclet * ‖v‖_V`.
    pub fn peclet(&self) -> f64 {
        let squares = self.model.drift.iter().zip(&self.model.diffusion).map(|(q, m)| q * q / m);
        (squares.sum::<f64>() / self.least).sqrt()
    }

    /// The weight that overestimates `terms`, which have the same labels, the least.
    /// `samples` vary in space on about the same scales as their sum.
    pub fn weight(
        &self,
        norm: CoefficientNorm,
        times: &[Index],
        terms: &[Tensor],
        samples: &[Tensor],
    ) -> RankOneWeight {
        let (excesses, range) = self.excesses(&terms[0]);
        let bases: Vec<f64> = match norm {
            CoefficientNorm::Euclidean => {
                return RankOneWeight { modes: Vec::new(), rows: Vec::new() };
            }
            CoefficientNorm::Energy => vec![1.0; times.len()],
            CoefficientNorm::Trial => self.trial_bases(times, samples),
        };
        let with = |spread: f64| RankOneWeight {
            modes: map_nested(&excesses, |excess| (1.0 + excess / spread).sqrt()),
            rows: bases.iter().map(|base| (self.least * base.max(spread)).sqrt()).collect(),
        };
        let size = |weight: &RankOneWeight| {
            terms.iter().map(|term| norm_of(&weight.applied(term.clone()))).sum::<f64>()
        };
        let mut spread: f64 = bases.iter().copied().fold(f64::INFINITY, f64::min);
        let (mut best, mut best_size): (RankOneWeight, Option<f64>) = (with(spread), None);
        // The weighted norm is convex in the spread, and hardly falls once that exceeds the range.
        while spread < range {
            spread *= SPREAD_STEP;
            let next: RankOneWeight = with(spread);
            let next_size = size(&next);
            if next_size.is_finite() && next_size >= best_size.unwrap_or_else(|| size(&best)) {
                break;
            }
            (best, best_size) = (next, Some(next_size));
        }
        best
    }

    /// At least the contractions in the norm with weight `s`.
    pub fn energy_contractions(&self, group: &Group) -> Contractions {
        let weight: RankOneWeight = self.weight(
            CoefficientNorm::Energy,
            &group.times,
            std::slice::from_ref(&group.tensor),
            &[],
        );
        Contractions::of(&weight.applied(group.tensor.clone()))
    }

    /// At least the contractions in the norm with weight `a² / s`.
    pub fn derivative_contractions(&self, group: &Group) -> Contractions {
        let mut tensor: Tensor = group.tensor.clone();
        let paces = self.paces(&group.times);
        scale_rows(&mut tensor.top, paces.iter().map(|pace| pace.a * self.least.sqrt()));
        let modes: Vec<Vec<f64>> =
            tensor.labels.iter().map(|labels| vec![0.0; labels.len()]).collect();
        let mut total = Contractions { modes, rows: vec![0.0; group.times.len()] };
        for (weight, term) in self.dual_terms(&tensor) {
            total.add_squares(weight, &Contractions::of(&term));
        }
        total
    }

    /// About the contractions in the norm [`CoefficientNorm::Trial`], for a group of one time index.
    pub fn trial_contractions(&self, group: &Group) -> Contractions {
        let mut total: Contractions = self.energy_contractions(group);
        if group.times == [CONSTANT] {
            total.add_squares(1.0, &Contractions::of(&group.tensor));
        } else {
            total.add_squares(1.0, &self.derivative_contractions(group));
        }
        total
    }

    /// Terms whose weighted squares sum to at least the squares of the entries over `s`.
    fn dual_terms(&self, tensor: &Tensor) -> Vec<(f64, Tensor)> {
        let (excesses, range) = self.excesses(tensor);
        let sum = Scaling::TestSquared.sum(None, &[Pace::ANY], range, DUAL_ERROR);
        let positive = sum.exponents.iter().zip(&sum.weights).filter(|(_, weight)| **weight > 0.0);
        positive
            .map(|(exponent, weight)| {
                (weight / (1.0 - DUAL_ERROR), damped(tensor, &excesses, 0.5 * exponent))
            })
            .collect()
    }

    /// Per row, the weight of [`CoefficientNorm::Trial`] at the least `s`.
    ///
    /// That overestimates thin layers by far, so unless strict it is taken halfway to the harmonic
    /// mean of `s` in `samples`. Going all the way lets smooth errors through.
    fn trial_bases(&self, times: &[Index], samples: &[Tensor]) -> Vec<f64> {
        let paces: Vec<Pace> = self.paces(times);
        let (mut euclidean, mut dual) = (Array1::zeros(times.len()), Array1::zeros(times.len()));
        for sample in
            samples.iter().filter(|_| !self.strict && paces.iter().any(|pace| pace.a > FAST_PACE))
        {
            euclidean += &sample.inner(sample).diag();
            self.dual_terms(sample)
                .iter()
                .for_each(|(weight, term)| dual.scaled_add(*weight, &term.inner(term).diag()));
        }
        let base = |(row, &pace): (usize, &Pace)| {
            let mean: f64 = if dual[row] > 0.0 { euclidean[row] / dual[row] } else { 1.0 };
            Scaling::TrialInverse.exact(mean.min(pace.a).max(1.0).sqrt(), pace).powi(2)
        };
        paces.iter().enumerate().map(base).collect()
    }
}

impl RankOneWeight {
    pub fn applied(&self, tensor: Tensor) -> Tensor {
        self.scaled(tensor, |factor| factor)
    }

    pub fn applied_to_all(&self, terms: Vec<Tensor>) -> Vec<Tensor> {
        terms.into_iter().map(|term| self.applied(term)).collect()
    }

    /// As [`Self::removed`], and orthonormal again.
    pub fn removed_from_sum(&self, sum: Tensor, weighted: &[Vec<Index>]) -> Result<Tensor, Fault> {
        Ok(Tensor::orthonormal_sum(&[&self.removed(sum, weighted)])?)
    }

    /// Undoes the weight on a tensor whose labels are among those of `weighted`.
    pub fn removed(&self, tensor: Tensor, weighted: &[Vec<Index>]) -> Tensor {
        let kept = |(mode, factors): (usize, &Vec<f64>)| {
            let all = weighted[mode].iter().zip(factors);
            all.filter(|(label, _)| tensor.labels[mode].binary_search(label).is_ok())
                .map(|(_, factor)| *factor)
                .collect()
        };
        let modes: Vec<Vec<f64>> = self.modes.iter().enumerate().map(kept).collect();
        Self { modes, rows: self.rows.clone() }.scaled(tensor, f64::recip)
    }

    fn scaled(&self, mut tensor: Tensor, change: impl Fn(f64) -> f64) -> Tensor {
        for (mode, factors) in self.modes.iter().enumerate() {
            let leaf = &mut tensor.frames[tensor.tree.leaf(mode)];
            scale_rows(leaf, factors.iter().copied().map(&change));
        }
        scale_rows(&mut tensor.top, self.rows.iter().copied().map(&change));
        tensor
    }
}

/// The tensor times `exp(-exponent * (s - 1))`, which has rank one.
pub fn damped(tensor: &Tensor, excesses: &[Vec<f64>], exponent: f64) -> Tensor {
    poll_interrupt();
    // Factors this small are lost to rounding, and their products would be slow subnormal numbers.
    let factor =
        |excess: &f64| if exponent * excess > 60.0 { 0.0 } else { (-exponent * excess).exp() };
    let mut result: Tensor = tensor.clone();
    for (mode, excesses) in excesses.iter().enumerate() {
        scale_rows(&mut result.frames[tensor.tree.leaf(mode)], excesses.iter().map(factor));
    }
    result
}

/// The ℓ2 norm of a tensor that need not be orthonormal.
pub fn norm_of(tensor: &Tensor) -> f64 {
    tensor.inner(tensor).diag().sum().abs().sqrt()
}

fn map_nested(values: &[Vec<f64>], change: impl Fn(f64) -> f64) -> Vec<Vec<f64>> {
    values.iter().map(|mode| mode.iter().copied().map(&change).collect()).collect()
}

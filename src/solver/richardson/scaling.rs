//! `D_X`, `D_Y` and the inverse of `D_X` as sums of rank-one matrices (section 4).

use super::apply::Operators;
use super::metric::{CoefficientNorm, RankOneWeight, damped, norm_of};
use super::summation::sum_within;
use crate::basis::{Index, Pace, Scaling};
use crate::linalg::scale_rows;
use crate::spacetime::{Fault, Field};
use crate::tensor::Tensor;

/// The relative error of the sums that estimate a norm, and that serve as mere preconditioners.
const ROUGH_ERROR: f64 = 0.125;
/// The share of a tolerance for cutting off the exponential sum (Lemma 5.13).
const CUT_OFF_SHARE: f64 = 0.25;

impl Operators<'_> {
    /// Collective: a scaling of a whole field, within `tolerance` in `norm`.
    pub fn scale_field(
        &self,
        scaling: Scaling,
        field: &Field,
        norm: CoefficientNorm,
        tolerance: f64,
    ) -> Result<Field, Fault> {
        let each = tolerance / (field.count as f64).sqrt();
        field
            .map(self.team, |_, group| self.scale(scaling, &group.times, &group.tensor, norm, each))
    }

    /// `D_X` or `D_Y` of a sum, within `tolerance` in ℓ2.
    pub fn scale_sum(
        &self,
        scaling: Scaling,
        times: &[Index],
        mut terms: Vec<Tensor>,
        tolerance: f64,
    ) -> Result<Option<Tensor>, Fault> {
        // The largest value of the scaling from `s` on.
        let peak = |s: f64, pace: Pace| {
            scaling.exact(if scaling.is_trial() { s.max(pace.a) } else { s }, pace)
        };
        let paces: Vec<Pace> = self.metric.paces(times);
        let unit = self.margin() / self.metric.least.sqrt();
        let peaks: Vec<f64> = paces.iter().map(|&pace| unit * peak(1.0, pace)).collect();
        terms.iter_mut().for_each(|term| scale_rows(&mut term.top, peaks.iter().copied()));
        // The row with the largest parameters falls the slowest from its peak.
        let largest = |of: fn(&Pace) -> f64| paces.iter().map(of).fold(0.0, f64::max);
        let slowest = Pace { a: largest(|pace| pace.a), shift: largest(|pace| pace.shift) };
        let importance =
            |mode, label| peak(1.0 + self.metric.excess(mode, label), slowest) / peak(1.0, slowest);
        let Some(mut sum) = sum_within(self.team, terms, 0.5 * tolerance, importance)? else {
            return Ok(None);
        };
        scale_rows(&mut sum.top, peaks.iter().map(|peak| peak.recip()));
        self.scale(scaling, times, &sum, CoefficientNorm::Euclidean, 0.5 * tolerance)
    }

    /// A scaling of one tensor, within `tolerance` in `norm`.
    fn scale(
        &self,
        scaling: Scaling,
        times: &[Index],
        tensor: &Tensor,
        norm: CoefficientNorm,
        mut tolerance: f64,
    ) -> Result<Option<Tensor>, Fault> {
        let rough: Vec<Tensor> = self.terms(scaling, times, tensor, ROUGH_ERROR);
        let weight: RankOneWeight =
            self.metric.weight(norm, times, &rough, std::slice::from_ref(tensor));
        let mut terms: Vec<Tensor> = weight.applied_to_all(rough);
        if self.delta.is_some() {
            let size = terms.iter().map(norm_of).sum::<f64>() / (1.0 - ROUGH_ERROR);
            if size <= tolerance {
                return Ok(None);
            }
            let error = CUT_OFF_SHARE * tolerance / size;
            terms = weight.applied_to_all(self.terms(scaling, times, tensor, error));
            tolerance *= 1.0 - CUT_OFF_SHARE;
        }
        match sum_within(self.team, terms, tolerance, |_, _| 1.0)? {
            Some(sum) if norm != CoefficientNorm::Euclidean => {
                weight.removed_from_sum(sum, &tensor.labels).map(Some)
            }
            sum => Ok(sum),
        }
    }

    /// The terms of the scaled tensor, by an exponential sum with this relative error.
    fn terms(&self, scaling: Scaling, times: &[Index], tensor: &Tensor, error: f64) -> Vec<Tensor> {
        let (excesses, range) = self.metric.excesses(tensor);
        let paces: Vec<Pace> =
            if scaling.is_trial() { self.metric.paces(times) } else { vec![Pace::ANY] };
        let sum = scaling.sum(self.delta, &paces, range, error);
        let root = self.metric.least.sqrt();
        let unit: f64 = if scaling == Scaling::TrialInverse { root } else { root.recip() };
        let term = |(k, &exponent): (usize, &f64)| {
            let mut term: Tensor = damped(tensor, &excesses, exponent);
            scale_rows(
                &mut term.top,
                sum.weights.row(k).iter().map(|weight| unit * weight).cycle(),
            );
            term
        };
        sum.exponents.iter().enumerate().map(term).collect()
    }
}

//! A weight that is a formula in all coordinates, as a tensor.

use super::weights::ProductWeight;
use crate::basis::Basis;
use crate::data::SpatialTensor;
use crate::data::{Approximated, Monitor, approximate};
use crate::linalg::{Matrix, product};
use crate::number::{Magnitude, Upper};
use crate::problem::{Expression, Term};
use crate::solution::Stage;
use crate::spacetime::{Fault, Team, TensorSpace};
use crate::tensor::Tensor;

/// The weight's error is to add about this share to the bound that the solution's error gives.
const SHARE: f64 = 0.03;
const COARSEST: f64 = 3e-3;
/// A coupling gets this accuracy first, and finer ones while its rank stays low.
const FIRST_TRY: f64 = 2e-2;
const CHEAP_RANK: usize = 16;
/// The factor to the next accuracy, after the rank has grown quickly or slowly.
const STEPS: (f64, f64) = (0.3, 0.02);

pub(super) struct FormulaWeight {
    /// In units of `unit`, as are the norm and the error.
    tensor: Tensor,
    bases: Vec<Basis>,
    norm: f64,
    error: f64,
    pub unit: Magnitude,
    pub estimate: Option<String>,
    /// For a density, at least the weight's size. All else then describes the weight times `√ρ`.
    pub sup: Option<Upper>,
}

/// The approximation of a weight for a solution that has this `relative_error`.
pub(super) fn refined(
    space: TensorSpace,
    terms: &[Term],
    relative_error: f64,
    monitor: &Monitor,
) -> Result<Approximated, Fault> {
    let wanted: f64 = (SHARE * relative_error).clamp(1e-12, COARSEST);
    let mut relative: f64 = if terms.iter().any(Term::is_coupled) { FIRST_TRY } else { wanted };
    let mut rank: usize = 0;
    loop {
        let found: Approximated = approximate(space, terms, relative, monitor)?;
        let is_cheap: bool = found.tensor.max_rank() <= CHEAP_RANK
            && found.error <= 2.0 * relative * found.tensor.norm();
        if relative <= wanted || !is_cheap {
            return Ok(found);
        }
        let before: usize = std::mem::replace(&mut rank, found.tensor.max_rank());
        let step: f64 = if 3 * rank > 4 * before { STEPS.0 } else { STEPS.1 };
        relative = (step * relative).max(wanted);
    }
}

impl FormulaWeight {
    /// Collective. It is approximated like an initial value, and then averaged over the `kept`
    /// dimensions, whose leaves are left with the single label 0.
    pub fn new(
        team: &Team,
        stage: &Stage,
        terms: &[Term],
        kept: &[usize],
        sup: Option<Upper>,
    ) -> Result<Self, Fault> {
        let (model, mut terms) = (stage.model(), terms.to_vec());
        terms.iter_mut().for_each(|term| stage.reductions().pull_back(&mut term.factors, kept));
        let (error, monitor) = (stage.bounds().relative(), Monitor::new(&team.halt));
        let found: Approximated =
            team.compute(|| refined(model.space(), &terms, error, &monitor))?;
        let (norm, mut unit, mut error) =
            (found.tensor.norm(), found.unit(), found.inner_error().to_f64());
        let (Approximated { mut tensor, bases, .. }, ones) =
            (found, vec![Expression::one(); model.domain.len()]);
        for &mode in kept {
            let others: Vec<usize> = (0..ones.len()).filter(|&other| other != mode).collect();
            let one = ProductWeight::new(team, &model.domain, &ones, &others)?;
            let root: f64 = (model.domain[mode].1 - model.domain[mode].0).sqrt();
            let mean: Matrix = one
                .coefficients(mode, SpatialTensor { tensor: &tensor, bases: &bases })
                * (one.unit.to_f64() / root);
            let leaf: usize = tensor.tree.leaf(mode);
            (tensor.frames[leaf], tensor.labels[mode]) =
                (product(mean.view(), tensor.frames[leaf].view()), vec![0]);
            (unit, error) =
                (unit * root.recip().into(), error + 2.0 * one.relative_error * (norm + error));
        }
        Ok(Self { tensor, bases, norm, error, unit, estimate: monitor.estimate(), sup })
    }

    /// At least the error of an inner product with this weight, from the norms of the other
    /// function and of its error.
    pub fn error_bound(&self, norm: f64, error: f64) -> Magnitude {
        self.unit * ((self.norm + self.error) * error + self.error * norm).into()
    }

    /// The inner products with `term` if its kept leaves are cut down to one of their functions each.
    pub fn reduced(&self, term: SpatialTensor, kept: &[usize]) -> Vec<Magnitude> {
        let mut cut: Tensor =
            term.projected(SpatialTensor { tensor: &self.tensor, bases: &self.bases }, kept);
        let (term, leaves) = (term.tensor, kept.iter().map(|&mode| term.tensor.tree.leaf(mode)));
        kept.iter().for_each(|&mode| cut.labels[mode] = vec![0]);
        let inner = |mut choice: usize| {
            for (leaf, rank) in leaves.clone().map(|leaf| (leaf, term.rank(leaf))) {
                cut.frames[leaf] =
                    Matrix::from_shape_fn((1, rank), |(_, k)| f64::from(k == choice % rank));
                choice /= rank;
            }
            cut.inner(&self.tensor)[[0, 0]].into()
        };
        (0..leaves.clone().map(|leaf| term.rank(leaf)).product()).map(inner).collect()
    }
}

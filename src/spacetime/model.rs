//! The canonical problem, which is all that the solvers and the bound know.

use std::sync::Arc;

use super::deferred::Deferred;
use super::operator::{Operator, Stencil};
use crate::basis::{Basis, End};
use crate::equation::Inputs;
use crate::number::Upper;
use crate::problem::{ProblemError, RADIUS_ADVICE, Settings};
use crate::tensor::Tree;

/// Scaled coefficients must lie within this factor of one, so that Gram matrices stay in range.
pub const COEFFICIENT_RANGE: f64 = 1e30;
/// What the walls add to the factor on a density's squared residual.
pub const WALL_SHARE: f64 = 0.1;

/// From this Biot number on, a wall's transfer coefficient sets the allowance for rounding.
const LARGE_TRANSFER: f64 = 100.0;

/// The norm in which the error is bounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Norm {
    /// The energy norm over space and time, which also bounds the L2 norm at every time.
    Energy,
    /// The L2 norm at every time, for a singular diffusion or infinite sides.
    L2,
    /// The L1 norm at every time, for the forward form.
    L1,
    /// The largest size at any point and time, for the method `splines`.
    Sup,
}

/// Why a valid problem file cannot be solved.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum ModelError {
    #[error(
        "`{key}`, scaled by the final time and the side lengths, is {value:e}; \
         its size must lie between {least:e} and {most:e}"
    )]
    Coefficient { key: &'static str, value: f64, least: f64, most: f64 },
    #[error(
        "`drift` changes too fast along its own direction, or in the backward form `diffusion` is too curved: \
         times the final time, the divergence is {:.1e}, and may be {:.1e} at most. Keep the domain \
         further from a pole. {RADIUS_ADVICE}", 2.0 * .value, 2.0 * .most
    )]
    Compression { value: f64, most: f64 },
    #[error(
        "`diffusion` couples one part of the dimensions to the rest with a rank above {limit}; \
         use a banded matrix or a factor model"
    )]
    OperatorRank { limit: usize },
    #[error(
        "the coefficients couple one part of the dimensions to the rest, or to the time, with a rank \
         above {limit}; number the dimensions so that those which act on each other are neighbours"
    )]
    CoefficientRank { limit: usize },
    #[error(
        "the method `richardson` takes only constant coefficients with a definite diffusion \
         between Dirichlet walls, and not the forward form; use `sweep`"
    )]
    Richardson,
    #[error(
        "the drift through a Neumann wall, or a negative `transfer`, is so strong that no error bound can be given; \
         shorten `final_time`, or make that wall a Dirichlet one"
    )]
    Inflow,
    #[error(
        "a Neumann wall in `boundary.kind` needs a diffusion that is definite in the whole box, unless the form is \
         `forward`"
    )]
    SingularNeumann,
    #[error(
        "the stored solution has several groups, which coefficients that depend on time do not allow; \
         solve the problem anew"
    )]
    Groups,
    #[error("the stored `growth`, {growth:e}, is too small for this problem's operator")]
    Growth { growth: f64 },
    #[error(
        "with -`reaction` * `final_time` = {growth:e}, a source term that vanishes at first \
         lies outside the range of double precision; start the problem when the source does"
    )]
    Underflow { growth: f64 },
    #[error(transparent)]
    Formula(#[from] ProblemError),
}

impl ModelError {
    /// Refuses a scaled coefficient that is too large.
    pub fn require_moderate(key: &'static str, value: impl Into<Upper>) -> Result<(), Self> {
        Self::within(key, value.into().to_f64(), 0.0, COEFFICIENT_RANGE).map(drop)
    }

    pub fn within(key: &'static str, value: f64, least: f64, most: f64) -> Result<f64, Self> {
        let inside: bool = (least..=most).contains(&value.abs());
        inside.then_some(value).ok_or(Self::Coefficient { key, value, least, most })
    }
}

/// The functions on a box that tensors on one tree stand for. The bases are orthonormal on the box.
#[derive(Clone, Copy)]
pub struct TensorSpace<'a> {
    pub domain: &'a [(f64, f64)],
    pub bases: &'a [Basis],
    pub tree: &'a Arc<Tree>,
}

/// `∂τ v + (operator + net_reaction) v = source` on the unit cube and in unit time, with `v = 0` on
/// the Dirichlet walls. Moving there leaves the error's norm as it is.
///
/// Residuals are measured in the dual norm of `spectrum.0 L + reaction`, with `L = -Σ diffusion_i ∂_i²`.
/// Under the energy norm that lies below the operator's symmetric part. Under the L1 and the L2
/// norm it is the identity: `diffusion` is zero and `reaction` is one.
#[derive(Clone)]
pub struct Model {
    /// The box and the time that the `inputs` are formulas on.
    pub domain: Vec<(f64, f64)>,
    pub final_time: f64,
    pub inputs: Inputs,
    pub settings: Settings,
    pub tree: Arc<Tree>,
    pub norm: Norm,
    pub bases: Vec<Basis>,
    /// Holds the Riesz constants of all bases.
    pub riesz: (f64, f64),
    pub operator: Deferred<Operator>,
    /// Whether a coefficient's formula has the time in it, however little a fit may show of that.
    pub depends_on_time: bool,
    /// The part of the reaction that `operator` leaves out, of either sign, and at least the size
    /// of the numbers that were added to give it.
    pub net_reaction: f64,
    pub reaction_terms: f64,
    /// The transfer coefficient of each wall.
    pub transfer: Vec<[f64; 2]>,
    /// About the diffusion and the drift that a wavelet meets in each dimension.
    pub typical: Vec<[f64; 2]>,
    pub diffusion: Vec<f64>,
    /// Where it varies, only its size; zero unless the norm is the energy's.
    pub drift: Vec<f64>,
    /// Not negative.
    pub reaction: f64,
    /// The symmetric part also lies below `spectrum.1 L + most_reaction`.
    pub spectrum: (f64, f64),
    pub most_reaction: f64,
    /// At most the least eigenvalue of `spectrum.0 L + reaction`.
    pub least_eigenvalue: f64,
}

impl Model {
    pub fn space(&self) -> TensorSpace<'_> {
        TensorSpace { domain: &self.domain, bases: &self.bases, tree: &self.tree }
    }

    /// For approximating data only: the errors of its sources are those in L2.
    pub fn measuring_in_l2(&self) -> Self {
        Self { spectrum: (0.0, 0.0), reaction: 1.0, least_eigenvalue: 1.0, ..self.clone() }
    }

    pub fn basis(&self, mode: usize) -> Basis {
        self.bases[mode]
    }

    /// The dimension of each Neumann wall.
    pub fn free_ends(&self) -> impl Iterator<Item = usize> {
        let ends = self
            .bases
            .iter()
            .enumerate()
            .flat_map(|(mode, basis)| basis.ends().map(|end| (mode, end)));
        ends.filter(|&(_, end)| end == End::Free).map(|(mode, _)| mode)
    }

    /// The sum over the dimensions of the diffusion times something of the basis.
    fn summed(&self, of: impl Fn(Basis) -> f64) -> f64 {
        self.bases
            .iter()
            .zip(&self.diffusion)
            .map(|(&basis, diffusion)| diffusion * of(basis))
            .sum()
    }

    /// The least eigenvalue of `L`.
    pub fn least_diffusion(&self) -> f64 {
        self.summed(|basis| basis.frequency(0).powi(2))
    }

    /// The least stiffness of a product of wavelets.
    pub fn least_stiffness(&self) -> f64 {
        self.summed(|basis| basis.stiffness(0))
    }

    /// At least the dual norm of a point mass in `mode`, times a function of norm one whose wavelets
    /// in the other modes have at least this stiffness.
    ///
    /// `y(0)² ≤ ‖y‖² + 2‖y‖‖y'‖ ≤ (1/z + 1/√(z m)) (z ‖y‖² + m ‖y'‖²)`, and half the energy pays for each.
    pub fn mass_norm(&self, mode: usize, stiffness: f64) -> f64 {
        let z: f64 = 0.5 * (self.least_eigenvalue + self.spectrum.0 * self.riesz.0 * stiffness);
        let m: f64 = 0.5 * self.spectrum.0 * self.diffusion[mode];
        (z.recip() + (z * m).sqrt().recip()).sqrt()
    }

    pub fn has_large_transfer(&self) -> bool {
        self.transfer
            .iter()
            .zip(&self.typical)
            .any(|([left, right], [diffusion, _])| left.max(*right) > LARGE_TRANSFER * diffusion)
    }

    /// What the root's states go with in time, if a coefficient depends on that.
    pub fn time_stencil(&self) -> Option<&Stencil> {
        self.operator.varying.as_ref()?.time.as_ref()
    }

    /// A leaf's states, if coefficients vary.
    pub fn stencil(&self, mode: usize) -> Option<&Stencil> {
        Some(&self.operator.varying.as_ref()?.leaves[mode])
    }

    /// The factor on a density's squared residual for joining its walls to the box.
    pub fn wall_factor(&self) -> f64 {
        if self.free_ends().next().is_some() { 1.0 + WALL_SHARE } else { 1.0 }
    }
}

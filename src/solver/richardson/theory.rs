//! Algorithm 1 with the parameters of Theorem 6.7.

use super::apply::{Operators, TestVector, norm};
use super::metric::{CoefficientNorm, Metric};
use crate::basis::Scaling;
use crate::problem::Parameters;
use crate::solution::Controls;
use crate::solver::Context;
use crate::spacetime::{Fault, Field, Model, Team};

/// The relative error `δ` of the sums that define `D_X` and `D_Y`.
pub const DELTA: f64 = 0.1;
/// Encloses the spectrum of `BᵀB` for the heat equation; found numerically, on finite sections.
pub const HEAT_SPECTRUM: (f64, f64) = (0.095, 6.5);
/// The `α` of Theorem 6.7.
const ALPHA: f64 = 0.1;
/// `β₁` and `β₂`: the inner tolerances of RECOMPRESS and COARSEN over `η`.
const BETA: [f64; 2] = [0.5, 0.5];
/// The like for each of the two changes between `v` and `w = D_X v`.
const BETA_CHANGE: f64 = 0.25;
/// The share of APPLY's inner tolerance for sharing tensors between time indices.
const BUNDLE_SHARE: f64 = 0.3;

/// The names of `ε₀`, `k` and `j` among the controls.
pub const FIRST_ERROR: &str = "first_error";
pub const OUTER_STEP: &str = "outer_step";
pub const INNER_STEP: &str = "inner_step";

/// The input of Algorithm 1.
pub struct TheoryConstants {
    omega: f64,
    rho: f64,
    /// `c_A`, at least the norm of the inverse of `BᵀB`.
    inverse_norm: f64,
    kappa: [f64; 3],
}

impl TheoryConstants {
    pub fn new(model: &Model) -> Self {
        let (low, high) = spectrum(model);
        let dimension = model.tree.order() as f64;
        let (ranks, supports) = ((2.0 * dimension - 3.0).max(1.0).sqrt(), dimension.sqrt());
        let first = 1.0 / (1.0 + (1.0 + ALPHA) * (ranks + supports + ranks * supports));
        Self {
            omega: 2.0 / (high + low),
            rho: (high - low) / (high + low),
            inverse_norm: 1.0 / low,
            kappa: [
                first,
                (1.0 + ALPHA) * ranks * first,
                supports * (ranks + 1.0) * (1.0 + ALPHA) * first,
            ],
        }
    }

    /// What one inner step can add to the error, over `η`: the paper's `ω + β₁ + β₂`.
    fn perturbation(&self) -> f64 {
        self.omega + BETA[0] + BETA[1] + 2.0 * BETA_CHANGE
    }

    /// Whether `steps` is at least the paper's `I`.
    fn suffice(&self, steps: f64) -> bool {
        self.rho.powf(steps) * (1.0 + self.perturbation() * steps) <= 0.5 * self.kappa[0]
    }

    /// An outer step may undo much of the last inner loop's progress, so this spans several.
    pub fn patience(&self) -> usize {
        let longest: usize =
            (0..28).map(|k| 1 << k).find(|&steps| self.suffice(steps as f64)).unwrap_or(1 << 28);
        3 * longest
    }
}

/// The heat equation's spectrum, widened for correlation, drift and slow diffusion.
pub fn spectrum(model: &Model) -> (f64, f64) {
    let metric = Metric::new(model, Parameters::Theory);
    let (low, high) = model.spectrum;
    let spread = low.min(1.0 / high) / (1.0 + metric.peclet()).powi(2);
    // D_X overestimates the constant in time by 1 / s.
    let slowness = metric.least.min(1.0);
    (HEAT_SPECTRUM.0 * low * spread * slowness, HEAT_SPECTRUM.1 * high / spread)
}

/// The operators with the paper's sums, and with proved bounds.
pub fn operators<'a>(team: &'a Team, model: &'a Model) -> Operators<'a> {
    let (metric, norm) = (Metric::new(model, Parameters::Theory), spectrum(model).1.sqrt());
    Operators { team, metric, delta: Some(DELTA), norm, slack: 1.0 }
}

/// Collective: one pass of the inner loop, and the outer step if the loop ends with it.
pub fn step(context: &Context, field: &mut Field, controls: &mut Controls) -> Result<f64, Fault> {
    let (team, constants) = (context.team, TheoryConstants::new(context.model));
    let TheoryConstants { omega, rho, inverse_norm, kappa, .. } = constants;
    let operators = operators(team, context.model);
    let first_error: f64 = match controls.get(FIRST_ERROR) {
        Some(&error) => error,
        None => inverse_norm * data_norm(context, &operators, field)?,
    };
    let [outer, inner] =
        [OUTER_STEP, INNER_STEP].map(|name| controls.get(name).copied().unwrap_or(0.0));
    let error = first_error * (-outer).exp2();
    let eta = rho.powf(inner + 1.0) * error;

    // APPLY(v, η/2) - RHS(η/2), with one product by Bᵀ for both.
    let within = 0.5 * eta / operators.norm;
    let bundled: Field = operators.bundle(field, BUNDLE_SHARE * within)?;
    let defect: TestVector =
        operators.forward(&bundled, Some(context.data), (1.0 - BUNDLE_SHARE) * within)?;
    let residual: Field = operators.transposed(&defect, 0.5 * eta)?;
    let residual_norm = norm(team, &residual);

    let scaled: Field = operators.scale_field(
        Scaling::TrialInverse,
        field,
        CoefficientNorm::Euclidean,
        BETA_CHANGE * eta,
    )?;
    let mut scaled: Field = operators
        .add(&scaled, -omega, &residual)?
        .recompress(team, BETA[0] * eta)?
        .coarsen(team, BETA[1] * eta)?;

    let reached = inverse_norm * rho * (residual_norm + eta) + constants.perturbation() * eta;
    let finished = constants.suffice(inner + 1.0) || reached <= kappa[0] * 0.5 * error;
    if finished {
        scaled = scaled
            .recompress(team, kappa[1] * 0.5 * error)?
            .coarsen(team, kappa[2] * 0.5 * error)?;
    }
    *field = operators.scale_field(
        Scaling::Trial,
        &scaled,
        CoefficientNorm::Trial,
        BETA_CHANGE * eta / operators.margin(),
    )?;

    let (outer, inner): (f64, f64) =
        if finished { (outer + 1.0, 0.0) } else { (outer, inner + 1.0) };
    controls.extend(
        [(FIRST_ERROR, first_error), (OUTER_STEP, outer), (INNER_STEP, inner)]
            .map(|(name, value)| (name.into(), value)),
    );
    Ok(residual_norm)
}

/// At least `‖f‖`, found as the residual of the zero field that a run starts from.
fn data_norm(context: &Context, operators: &Operators, zero: &Field) -> Result<f64, Fault> {
    let tolerance = 0.02 * context.history.last().map_or(1.0, |last| last.bounds.upper);
    Ok(operators.forward(zero, Some(context.data), tolerance)?.norm(context.team) + tolerance)
}

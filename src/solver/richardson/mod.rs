//! Algorithm 1 of Bachmayr and Faldum: a perturbed Richardson iteration on `BᵀB v = Bᵀf`.
//!
//! `B` is `D_Y T D_X` above `T₀ D_X`. The field holds `w = D_X v`, the unscaled coefficients, with
//! one tensor per time index. `docs/proofs/richardson.md` maps the paper's routines to these files.

mod apply;
mod compress;
mod gram_sum;
mod initial;
mod metric;
mod practical;
mod rhs;
mod routing;
mod scaling;
mod spatial;
mod summation;
mod temporal;
#[cfg(test)]
mod tests;
mod theory;

use super::{Context, Controls};
use crate::problem::{Method, Parameters};
use crate::spacetime::{Fault, Field, Model};

/// The condition number of `BᵀB` grows like the square of the Péclet number. From this one on, a
/// digit takes hundreds of iterations.
const LARGEST_USEFUL_PECLET: f64 = 20.0;

/// The Péclet number, if this method is to solve a problem whose drift is too strong for it.
pub fn excessive_peclet(model: &Model) -> Option<f64> {
    let settings = model.settings;
    let peclet: f64 = metric::Metric::new(model, settings.parameters).peclet();
    (settings.method == Method::Richardson && peclet > LARGEST_USEFUL_PECLET).then_some(peclet)
}

/// Collective: one or more inner steps, and the outer step if that is due. Returns the norm of the
/// residual `BᵀB v - Bᵀf` that it started from.
pub fn iterate(
    context: &mut Context,
    field: &mut Field,
    controls: &mut Controls,
) -> Result<f64, Fault> {
    rhs::hold(context)?;
    match context.model.settings.parameters {
        Parameters::Practical => practical::iterate(context, field, controls),
        Parameters::Theory => theory::step(context, field, controls),
    }
}

/// The iterations without progress after which a run has stalled.
pub fn patience(model: &Model) -> usize {
    match model.settings.parameters {
        Parameters::Practical => practical::PATIENCE,
        Parameters::Theory => theory::TheoryConstants::new(model).patience(),
    }
}

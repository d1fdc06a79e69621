//! Algorithm 1 of Bachmayr and Faldum: a perturbed Richardson iteration on `BᵀB v = Bᵀf`.
//!
//! `B` is `D_Y T D_X` above `T₀ D_X`. The field holds `w = D_X v`, the plain coefficients, with
//! one tensor per time index. `docs/richardson.md` maps the paper's routines to these files.

mod apply;
mod compress;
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
use crate::problem::Parameters;
use crate::spacetime::{Fault, Field, Model};

/// Collective: one inner step, and the outer step if that is due. Returns the norm of the
/// residual `BᵀB v - Bᵀf` that the step started from.
pub fn iterate(
    context: &mut Context,
    field: &mut Field,
    controls: &mut Controls,
) -> Result<f64, Fault> {
    rhs::hold(context)?;
    match context.model.problem.settings.parameters {
        Parameters::Practical => practical::step(context, field, controls),
        Parameters::Theory => theory::step(context, field, controls),
    }
}

/// The iterations without progress after which a run has stalled.
pub fn patience(model: &Model) -> usize {
    match model.problem.settings.parameters {
        Parameters::Practical => practical::PATIENCE,
        Parameters::Theory => theory::Constants::new(model).patience(),
    }
}

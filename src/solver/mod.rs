//! One iteration on one canonical problem, by either method, and when to do no more.

mod richardson;
mod stopping;
mod sweep;

pub use richardson::excessive_peclet;

use crate::data::Data;
use crate::problem::Method;
use crate::solution::{Controls, Iteration};
use crate::spacetime::{Fault, Field, Model, Team};

/// The range of the data's accuracy; rounding keeps the bound far above its lower end.
pub const DATA_ACCURACY: (f64, f64) = (3e-9, 1e-2);

/// What a method may use in one iteration.
pub struct Context<'a> {
    pub team: &'a Team,
    pub model: &'a Model,
    pub data: &'a mut Data,
    /// The last entry describes the field that the iteration starts from.
    pub history: &'a [Iteration],
    /// The bound to reach.
    pub target: f64,
    /// About the unknown's norm.
    pub norm: f64,
}

/// Collective. Returns the method's own measure of its residual, if it has one.
pub fn iterate(
    context: &mut Context,
    field: &mut Field,
    controls: &mut Controls,
) -> Result<Option<f64>, Fault> {
    match context.model.settings.method {
        Method::Richardson => richardson::iterate(context, field, controls).map(Some),
        Method::Auto | Method::Sweep | Method::Splines | Method::Trains => {
            sweep::iterate(context, field, controls).map(|()| None)
        }
    }
}

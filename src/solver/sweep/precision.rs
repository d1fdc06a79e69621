//! Whether a visit can take its grams and residuals at inner nodes in single precision.
//!
//! Rounding adds noise to the residual, and a sweep would spend ranks and indices on any that
//! reached its threshold. Where the terms of the energy cancel, the noise follows their own sizes.

use super::Aim;
use super::norm::NormRules;
use crate::basis::Basis;
use crate::spacetime::gram::Precision;
use crate::spacetime::{Group, Model};

/// The least threshold for terms of size one: some thousand times the square of the rounding unit.
const LEAST_THRESHOLD: f64 = 1e-11;

/// The precision for an orthonormal group.
pub fn precision(model: &Model, basis: Basis, group: &Group, aim: &Aim) -> Precision {
    // A new group does not show its sizes yet.
    let is_new = group.tensor.norm() == 0.0;
    if NormRules::of(model).is_fourth_order || model.operator.varying.is_some() || is_new {
        return Precision::Double;
    }
    // Noise in a fast change is smooth in space, and weighs as much as anything can.
    let rows = group.times.iter().zip(group.tensor.top.outer_iter());
    let change: f64 = rows.map(|(&time, row)| basis.stiffness(time) * row.dot(&row)).sum();
    let typical = (0..model.tree.order()).map(|mode| model.typical[mode]);
    let transport: f64 = typical.map(|[diffusion, drift]| drift * drift / diffusion).sum();
    let energy: f64 = (aim.solution_norm / model.spectrum.0).powi(2);
    let size: f64 = energy + (change + transport * energy) / model.least_eigenvalue;
    if aim.threshold > LEAST_THRESHOLD * size { Precision::Single } else { Precision::Double }
}

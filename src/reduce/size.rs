//! A lower bound of the solution's norm, which a relative tolerance is relative to.

use super::weight::masses;
use super::{Evidence, Reductions};
use crate::bound::Bounds;
use crate::number::Interval;
use crate::spacetime::{Fault, Norm};
use crate::tensor::Tensor;

/// The shares of the final time at which the solution's size is sampled.
pub const SAMPLE_TIMES: [f64; 5] = [0.0, 0.13, 0.41, 0.72, 1.0];
/// Those at which the unknown's is, under the L1 and the L2 norm. There is then one group.
const TIMES: [f64; 4] = [0.25, 0.5, 0.75, 1.0];
/// Covers the rounding of a contraction.
pub const ROUNDING: f64 = 1e-9;

/// The solution at one time, in the units of the bounds.
pub struct Sample {
    /// At most its norm.
    pub least: f64,
    /// About its L2 distance from its mean, that mean's signed L2 norm, and its own L2 norm.
    pub spread: f64,
    pub mean: f64,
    pub norm: f64,
}

/// Collective: at most the norm of `u - ℓ` in the units of the bounds, from the unknown's bounds.
/// These are reported times the growth, which the solution need not share.
pub fn least_norm(all: &Reductions, evidence: &Evidence, bounds: &Bounds) -> Result<f64, Fault> {
    let Evidence { team, model, data, field, .. } = *evidence;
    let size = |tensor: &Tensor| match model.norm {
        Norm::L1 => Ok::<f64, Fault>(
            masses(all, model, tensor)?.into_iter().map(Interval::least).fold(0.0, f64::max),
        ),
        _ => Ok((1.0 - ROUNDING) * tensor.norm()),
    };
    if model.norm == Norm::Energy {
        return Ok(bounds.solution_norm * all.growth_factor().to_f64().recip());
    }
    let most: f64 = team.compute(|| {
        let start =
            data.initial().map(|start| Ok::<f64, Fault>(size(&start.tensor)? - start.error));
        let mut most: f64 = start.transpose()?.unwrap_or(0.0) * (-all.rate()).exp();
        if let Some(group) = field.groups.get(&0) {
            for time in TIMES {
                let least: f64 = size(&field.group_at(group, time))? - bounds.upper;
                most = most.max(least * (all.rate() * (time - 1.0)).exp());
            }
        }
        Ok(most.max(0.0))
    })?;
    Ok(team.world.max(most))
}

//! The errors that have no proof. Whoever uses one notes it, and the result is not `proved`.

use super::cells::{self, GAUSS, width};
use super::scale::magnitude_norm;
use crate::basis::Cell;
use crate::number::Magnitude;
use crate::spacetime::Fault;

/// Stands for the error on a region without a finite enclosure.
pub const UNBOUNDED: f64 = 1e100;

/// A singularity counts as square-integrable if the integral of its square over a distance `r`
/// falls at least like `r` to this power.
const LEAST_DECAY: f64 = 0.01;

/// Twice the L2 norm that a function has on a finest cell if it goes on with the power law that it
/// follows on either side. `None` if that law is not square-integrable, or cannot be seen.
pub fn singular_norm(
    cell: Cell,
    function: impl Fn(f64) -> Result<Magnitude, Fault>,
) -> Result<Option<Magnitude>, Fault> {
    let (centre, width) = (cells::point(cell, 0.5), width(cell));
    // The L2 norm between `offset` and twice that from the centre.
    let shell = |offset: f64| -> Result<Magnitude, Fault> {
        let part = |(node, weight): (&f64, &f64)| {
            Ok(function(centre + offset * (1.0 + node))? * (weight * offset.abs()).sqrt().into())
        };
        let parts = GAUSS.nodes.iter().zip(&GAUSS.weights).map(part);
        Ok(magnitude_norm(&parts.collect::<Result<Vec<Magnitude>, Fault>>()?))
    };
    let mut sides: Vec<Magnitude> = Vec::new();
    for (side, room) in [(-1.0, centre), (1.0, 1.0 - centre)] {
        let (near, far) = (64.0 * width, (65536.0 * width).min(room / 2.0));
        if far < 16.0 * near {
            continue;
        }
        let (inner, outer) = (shell(side * near)?, shell(side * far)?);
        if inner.is_zero() {
            continue;
        }
        let decay: f64 = (2.0 * (outer.log10() - inner.log10()) / (far / near).log10()).min(1.0);
        if decay < LEAST_DECAY {
            return Ok(None);
        }
        let sum: f64 = (width / near).powf(decay) / (decay.exp2() - 1.0);
        sides.push(inner * (2.0 * sum.sqrt()).into());
    }
    Ok((width <= 1e-4).then(|| magnitude_norm(&sides)))
}

//! What a relative tolerance is relative to, where the unknown is not the user's solution.

use super::Weighting;
use super::snapshot::Snapshot;
use super::weights::Weight;
use crate::number::Magnitude;
use crate::problem::LIFT_TIMES;
use crate::solution::Solution;
use crate::spacetime::{Fault, Norm, SLIGHT_GROWTH, Team};

/// The size counts up to this multiple of the distance from the constants, which is half a range.
const RANGE: f64 = 2.0;
/// A smaller share of the solution's size is lost in the rounding of the data, and of a difference
/// of squared norms.
const NOISE: (f64, f64) = (1e-12, 1e-7);
/// The share of the unknown's norm that counts beside a lift that varies, so that a constant
/// solution has a tolerance that the unknown can meet.
const UNKNOWN_SHARE: f64 = 1e-2;

/// The solution at one time, in the units of the bounds.
struct Sample {
    /// At most its norm.
    least: f64,
    /// About its L2 distance from its mean, that mean's signed L2 norm, and its own L2 norm.
    spread: f64,
    mean: f64,
    norm: f64,
}

impl Solution {
    /// Collective: at most the largest L2 norm that the exact solution has at any time, in the
    /// units of the bounds. It has no lift.
    pub(crate) fn largest_norm(&self, team: &Team) -> Result<f64, Fault> {
        let mut largest: f64 = 0.0;
        for share in &LIFT_TIMES[1..] {
            let snapshot = Snapshot::at(self, team, share * self.problem().final_time)?;
            largest = largest.max(self.in_bound_units(snapshot.least_norm(snapshot.norm()?)));
        }
        Ok(largest)
    }

    /// Collective: the same with a lift, in L1 for a density, but no more than the solution would
    /// have without a constant offset. The last bounds hold the norm of the unknown.
    pub(crate) fn norm_without_offset(&self, team: &Team) -> Result<f64, Fault> {
        let unknown: f64 = self.bounds().solution_norm;
        let one = Weight::new(team, self, Weighting::Product(&["1".to_owned()]), &[])?;
        let samples = LIFT_TIMES.iter().map(|&share| self.sample(team, &one, share));
        let samples: Vec<Sample> = samples.collect::<Result<_, _>>()?;
        let most = |of: fn(&Sample) -> f64| samples.iter().map(of).fold(f64::MIN, f64::max);
        let (whole, drift) = (most(|at| at.least), most(|at| at.mean) + most(|at| -at.mean));
        let range: f64 = (RANGE * most(|at| at.spread)).max(drift);
        let varying: f64 = (whole * range / most(|at| at.norm)).max(0.0);
        // Less a constant lift, the unknown is the solution without its offset.
        let (size, noise) = match self.problem().lift_variation() == 0.0 {
            true if self.model.growth <= SLIGHT_GROWTH => (unknown, NOISE.0),
            true => (unknown.max(varying), NOISE.0),
            false => (varying.max(UNKNOWN_SHARE * unknown), NOISE.1),
        };
        let is_constant: bool = size <= noise * whole && self.bounds().upper <= NOISE.1 * whole;
        Ok(if is_constant { whole } else { whole.min(size) })
    }

    fn sample(&self, team: &Team, one: &Weight, share: f64) -> Result<Sample, Fault> {
        let snapshot = Snapshot::at(self, team, share * self.problem().final_time)?;
        let unknown: f64 = snapshot.norm()?;
        let integral: Magnitude = snapshot.sum(1, |term| vec![one.inner(term)])?[0] * one.unit();
        let least: f64 = match self.model.norm {
            Norm::L1 => {
                let error = one.error_bound(&snapshot, unknown + snapshot.rounding);
                self.in_bound_units(integral.abs() + -(snapshot.unit * error))
            }
            _ => self.in_bound_units(snapshot.least_norm(unknown)),
        };
        let sides = self.problem().domain.iter().map(|(start, end)| (end - start).sqrt());
        let mean: f64 = self.in_bound_units(sides.fold(integral, |all, root| all / root.into()));
        let norm: f64 = self.in_bound_units(snapshot.solution_norm(unknown)?);
        // What the error may have added is no variation of the solution.
        let spread: f64 = ((norm - mean) * (norm + mean)).max(0.0).sqrt();
        let error: f64 = self.in_bound_units(snapshot.unit * self.bounds().upper.into());
        Ok(Sample { least: least.max(0.0), spread: (spread - error).max(0.0), mean, norm })
    }

    /// The inverse of [`Solution::unscaled`].
    fn in_bound_units(&self, size: Magnitude) -> f64 {
        (size / self.unscaled(1.0)).to_f64()
    }
}

//! Samples of the solution's size, for a tolerance that is relative to it.

use super::snapshot::Snapshot;
use super::weights::QueryWeight;
use crate::bound::Bounds;
use crate::number::Magnitude;
use crate::problem::{Expression, Integrand};
use crate::reduce::Sample;
use crate::solution::Stage;
use crate::spacetime::{Fault, Norm, Team};

/// Collective: the solution at some shares of the time, if the stage's field has these `bounds`.
pub fn samples(
    team: &Team,
    stage: &Stage,
    bounds: &Bounds,
    shares: &[f64],
) -> Result<Vec<Sample>, Fault> {
    let model = stage.model();
    let one = QueryWeight::new(
        team,
        stage,
        &Integrand::Product(vec![Expression::one(); model.bases.len()]),
        &[],
    )?;
    let scaled = |size: Magnitude| (size / stage.unscaled(1.0)).to_f64();
    let sample = |share: &f64| {
        let snapshot = Snapshot::with_bounds(stage, bounds, team, share * model.final_time)?;
        let unknown: f64 = snapshot.norm()?;
        let integral: Magnitude = snapshot.sum(1, |term| vec![one.inner(term)])?[0] * one.unit();
        let least: Magnitude = match model.norm {
            Norm::L1 => {
                integral.abs()
                    + -(snapshot.unit * one.error_bound(&snapshot, unknown + snapshot.rounding))
            }
            _ => snapshot.least_norm(unknown),
        };
        let roots = model.domain.iter().map(|(start, end)| (end - start).sqrt());
        let mean: f64 = scaled(roots.fold(integral, |all, root| all / root.into()));
        let norm: f64 = scaled(snapshot.solution_norm(unknown)?);
        // What the error may have added is no variation of the solution.
        let spread: f64 = ((norm - mean) * (norm + mean)).max(0.0).sqrt()
            - scaled(snapshot.unit * bounds.upper.into());
        Ok(Sample { least: scaled(least).max(0.0), spread: spread.max(0.0), mean, norm })
    };
    shares.iter().map(sample).collect()
}

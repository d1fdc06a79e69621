//! When a run has ended. This depends on its history alone, so a restart ends where it would have.

use super::{Iteration, Limit, Solution, Status};
use crate::bound::Bounds;
use crate::magnitude::Magnitude;
use crate::problem::Tolerance;

/// A run has stalled if its bound stays above this share of the best before, for too long.
const PROGRESS: f64 = 0.97;
/// A bound within this factor of what rounding and the data leave is as low as is worth going.
const AT_FLOOR: f64 = 1.5;

/// The bound to reach, in the model's units.
pub fn target(solution: &Solution, solution_norm: f64) -> f64 {
    target_for(solution.problem().settings.tolerance, solution, solution_norm)
}

/// The bound that meets any tolerance, in the model's units.
pub fn target_for(tolerance: Tolerance, solution: &Solution, solution_norm: f64) -> f64 {
    match tolerance {
        Tolerance::Relative(tolerance) => tolerance * solution_norm,
        Tolerance::Absolute(tolerance) => (Magnitude::from(tolerance)
            * Magnitude::exp(-solution.model.growth))
        .in_units(solution.exponent),
    }
}

/// The status of a run whose method may go `patience` iterations without progress.
pub fn status(solution: &Solution, patience: usize) -> Status {
    let bounds: &Bounds = solution.bounds();
    let target: f64 = target(solution, bounds.solution_norm);
    if bounds.upper <= target {
        return Status::Converged;
    }
    // The data's accuracy is raised whenever it matters, so an error above it is there to stay.
    let data_error: f64 =
        if bounds.data_error > solution.data_accuracy { bounds.data_error } else { 0.0 };
    let floor: f64 = bounds.rounding + data_error;
    let best = |range: &[Iteration]| {
        range.iter().map(|step| step.bounds.upper).fold(f64::INFINITY, f64::min)
    };
    let (earlier, recent) =
        solution.history.split_at(solution.history.len().saturating_sub(patience));
    let stalled: bool = best(recent) > PROGRESS * best(earlier);
    if bounds.upper < AT_FLOOR * floor && (stalled || floor >= target) {
        return Status::Limit(if data_error > bounds.rounding {
            Limit::Data
        } else {
            Limit::Rounding
        });
    }
    if stalled { Status::Limit(Limit::Stalled) } else { Status::Interrupted }
}

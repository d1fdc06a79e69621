//! When a run has ended. This depends on its history alone, so a restart ends where it would have.

use super::{DATA_ACCURACY, quantity, richardson, sweep};
use crate::bound::Bounds;
use crate::problem::{Method, Wall};
use crate::solution::{Iteration, Limit, Proof, Solution, Status};

/// The data's error matters once it exceeds this share of the bound.
const DATA_SHARE_LIMIT: f64 = 0.15;
/// A run has stalled if its bound stays above this share of the best before, for too long.
const PROGRESS: f64 = 0.97;
/// A bound within this factor of what rounding and the data leave is as low as is worth going.
const AT_FLOOR: f64 = 1.5;

/// The bound to reach, in the model's units.
pub fn target(solution: &Solution, solution_norm: f64) -> f64 {
    solution.target_at(solution.problem().settings.tolerance, solution_norm)
}

/// What is left of a target for the error in the box, which counts twice beside open walls.
pub fn target_in_box(solution: &Solution, target: f64) -> f64 {
    let leak: f64 = solution.bounds().certain_leak();
    match solution.problem().walls.has(Wall::Open) {
        true => (0.5 * (target - leak)).max(0.1 * leak.max(target)),
        false => target,
    }
}

/// The status of a run.
pub fn status(solution: &Solution) -> Status {
    match solution.quantity() {
        Some(asked) => quantity::status(solution, asked),
        None => status_at(solution, target(solution, solution.bounds().solution_norm)),
    }
}

/// The status of a solution whose bound is to reach `target`.
pub fn status_at(solution: &Solution, target: f64) -> Status {
    let (bounds, patience): (&Bounds, usize) = (solution.bounds(), patience(solution));
    if bounds.upper <= target {
        return Status::Converged;
    }
    // The data's accuracy is raised whenever it matters, so an error above it is there to stay.
    let data_error: f64 =
        if bounds.data_error > solution.data_accuracy { bounds.data_error } else { 0.0 };
    let (leak, floor) = (bounds.certain_leak(), bounds.rounding + data_error);
    let best = |range: &[Iteration]| {
        range.iter().map(|step| step.bounds.upper).fold(f64::INFINITY, f64::min)
    };
    // A bound that rested on samples may have been too small to improve on.
    let sampled: usize = solution.history.partition_point(|step| step.proof == Proof::Samples);
    let history: &[Iteration] = &solution.history[sampled..];
    let (earlier, recent) = history.split_at(history.len().saturating_sub(patience));
    let stalled: bool = best(recent) > PROGRESS * best(earlier);
    if leak > 0.0 && bounds.upper < AT_FLOOR * leak && (stalled || leak >= target) {
        return Status::Limit(Limit::Leak);
    }
    if bounds.upper < AT_FLOOR * floor && (stalled || floor >= target) {
        return Status::Limit(if data_error > bounds.rounding {
            Limit::Data
        } else {
            Limit::Rounding
        });
    }
    if stalled { Status::Limit(Limit::Stalled) } else { Status::Interrupted }
}

/// The iterations without progress after which a run has stalled.
fn patience(solution: &Solution) -> usize {
    match solution.problem().settings.method {
        Method::Sweep => sweep::PATIENCE,
        Method::Richardson => richardson::patience(&solution.model),
    }
}

/// The data's accuracy for the next iteration, raised tenfold whenever their error comes to matter.
pub fn accuracy(solution: &Solution) -> f64 {
    let (&Bounds { upper, data_error, .. }, asked) = (solution.bounds(), solution.data_accuracy);
    let matters: bool = data_error > DATA_SHARE_LIMIT * upper && data_error <= asked;
    if matters { (0.1 * data_error).max(DATA_ACCURACY.0) } else { asked }
}

/// The same for a side of a quantity, whose target moves: it is raised before the error matters.
pub fn accuracy_for(side: &Solution, target: f64) -> f64 {
    let &Bounds { upper, data_error, .. } = side.bounds();
    let is_near: bool =
        (target / 15.0).max(upper / 100.0) < data_error && data_error <= side.data_accuracy;
    if is_near { (target / 30.0).max(upper / 1000.0).max(DATA_ACCURACY.0) } else { accuracy(side) }
}

//! When a stage is as good as it gets. This depends on its history alone, so a restart ends where it would have.

use super::{DATA_ACCURACY, richardson, sweep};
use crate::bound::Bounds;
use crate::problem::Method;
use crate::solution::{Iteration, Limit, Proof, Stage, Status};

/// The data's error matters once it exceeds this share of the bound.
const DATA_SHARE_LIMIT: f64 = 0.15;
/// A run has stalled if its bound stays above this share of the best before, for too long.
const PROGRESS: f64 = 0.97;
/// A bound within this factor of what rounding and the data leave is as low as is worth going.
const AT_FLOOR: f64 = 1.5;

impl Stage {
    /// The status if the bound is to reach `target`.
    pub fn status_at(&self, target: f64) -> Status {
        let (bounds, patience): (&Bounds, usize) = (self.bounds(), self.patience());
        if bounds.upper <= target {
            return Status::Converged;
        }
        // The data's accuracy is raised whenever it matters, so an error above it is there to stay.
        let data_error: f64 =
            if bounds.data_error > self.data_accuracy { bounds.data_error } else { 0.0 };
        let (leak, floor) = (bounds.certain_leak(), bounds.rounding + data_error);
        let best = |range: &[Iteration]| {
            range.iter().map(|step| step.bounds.upper).fold(f64::INFINITY, f64::min)
        };
        // A bound that rested on samples may have been too small to improve on.
        let sampled: usize = self.history.partition_point(|step| step.proof == Proof::Samples);
        let history: &[Iteration] = &self.history[sampled..];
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
    fn patience(&self) -> usize {
        match self.model().settings.method {
            Method::Auto | Method::Sweep | Method::Splines | Method::Trains => sweep::PATIENCE,
            Method::Richardson => richardson::patience(self.model()),
        }
    }

    /// The data's accuracy for the next iteration, raised tenfold whenever their error comes to matter.
    pub fn accuracy(&self) -> f64 {
        let (&Bounds { upper, data_error, .. }, asked) = (self.bounds(), self.data_accuracy);
        let matters: bool = data_error > DATA_SHARE_LIMIT * upper && data_error <= asked;
        if matters { (0.1 * data_error).max(DATA_ACCURACY.0) } else { asked }
    }

    /// The same for a side of a quantity, whose target moves: it is raised before the error matters.
    pub fn accuracy_for(&self, target: f64) -> f64 {
        let &Bounds { upper, data_error, .. } = self.bounds();
        let is_near: bool =
            (target / 15.0).max(upper / 100.0) < data_error && data_error <= self.data_accuracy;
        if is_near {
            (target / 30.0).max(upper / 1000.0).max(DATA_ACCURACY.0)
        } else {
            self.accuracy()
        }
    }
}

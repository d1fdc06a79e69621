//! What the method `trains` has found, and how it got there.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Limit, Solution, Status, Summary};
use crate::number::{Magnitude, Upper};
use crate::problem::Tolerances;
use crate::spacetime::Norm;
use crate::trains::{Density, TrainMarch};

/// Rounding is to blame for a stalled run if it has this share of the bound.
const ROUNDING_SHARE: f64 = 0.3;

/// Every rank holds all of it.
#[derive(Clone)]
pub struct TrainSolution {
    /// The problem itself, or that of the paths from the point at which its values are asked for.
    pub density: Arc<Density>,
    pub march: Arc<TrainMarch>,
    /// A finer march, which takes the other's place once it has ended with a smaller error.
    pub draft: Option<Arc<TrainMarch>>,
    /// Whether a further march would gain nothing.
    pub is_stalled: bool,
    /// Holds the boxes of all stages.
    pub sides: Vec<(f64, f64)>,
    /// Never empty; the last entry describes the present state.
    pub history: Vec<TrainStep>,
}

/// The state after one more stage. Errors are in the units of its `exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrainStep {
    pub exponent: i64,
    /// Up to the final time.
    pub error_bound: f64,
    pub solution_norm: f64,
    /// How far the march that is under way has come, and its error up to there.
    pub reached_time: f64,
    pub reached_error_bound: f64,
    pub stages: usize,
    pub max_rank: usize,
    pub coefficients: usize,
    pub seconds: f64,
}

impl TrainStep {
    /// The bound that meets the tolerances.
    pub fn target(&self, tolerances: Tolerances) -> f64 {
        tolerances.on_norm(self.solution_norm, Magnitude::new(1.0, self.exponent))
    }
}

impl TrainSolution {
    /// Its history is still to be [recorded](Self::record).
    pub fn new(density: Arc<Density>, march: TrainMarch) -> TrainSolution {
        let sides: Vec<(f64, f64)> = march.sides(&density.problem);
        TrainSolution {
            density,
            march: march.into(),
            draft: None,
            is_stalled: false,
            sides,
            history: Vec::new(),
        }
    }

    /// Adds the present state to the history.
    pub fn record(&mut self, seconds: f64) {
        let (march, latest) = (&*self.march, self.latest());
        let end: f64 = self.density.problem.final_time;
        let uncovered: Upper =
            if march.covers(end) { Upper::ZERO } else { march.most_mass(&self.density, end) };
        let rescaled = Upper::power_of_two(latest.opening.exponent - march.opening.exponent);
        let cores = latest.stages.iter().flat_map(|stage| stage.trains.iter().flatten());
        let step = TrainStep {
            exponent: march.opening.exponent,
            error_bound: march.error().max(uncovered).to_f64(),
            solution_norm: march.norm(),
            reached_time: latest.reached(),
            reached_error_bound: (latest.error() * rescaled).to_f64(),
            stages: latest.stages.len(),
            max_rank: cores.clone().map(|core| core.ncols()).max().unwrap_or(1),
            coefficients: cores.map(|core| core.len()).sum(),
            seconds,
        };
        self.sides = march.sides(&self.density.problem);
        self.history.push(step);
    }

    /// The march that is under way, or else the one that has ended.
    pub fn latest(&self) -> &TrainMarch {
        self.draft.as_ref().unwrap_or(&self.march)
    }

    pub fn last(&self) -> &TrainStep {
        &self.history[self.history.len() - 1]
    }

    /// Without bounds, unless the density `is_solution`.
    pub(super) fn summaries(&self, is_solution: bool) -> impl Iterator<Item = Summary> {
        self.history.iter().enumerate().map(move |(iterations, step)| {
            let unscaled = |value: f64| Magnitude::new(value, step.exponent);
            let sizes = Summary {
                reached_time: Some(step.reached_time),
                reached_error_bound: Some(unscaled(step.reached_error_bound)),
                max_rank: step.max_rank,
                time_indices: step.stages,
                support: step.coefficients,
                iterations,
                ..Summary::unknown(Norm::L1)
            };
            let bounded = || Summary {
                error_bound: unscaled(step.error_bound),
                solution_norm: unscaled(step.solution_norm),
                relative_error_bound: (step.error_bound / step.solution_norm)
                    .next_up()
                    .min(f64::MAX),
                ..sizes.clone()
            };
            if is_solution { bounded() } else { sizes.clone() }
        })
    }

    pub fn status(&self, solution: &Solution) -> Status {
        let error_bound: f64 = self.last().error_bound;
        let target: f64 = self.last().target(solution.problem().settings.tolerances());
        let rounding: f64 = self.march.stages.iter().map(|stage| stage.errors.rounding).sum();
        let limit =
            if rounding > ROUNDING_SHARE * error_bound { Limit::Rounding } else { Limit::Stalled };
        solution.march_status(error_bound <= target, self.is_stalled.then_some(limit))
    }
}

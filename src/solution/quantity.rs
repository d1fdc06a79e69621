//! What a run for one number holds beside the user's own solution.

use serde::{Deserialize, Serialize};

use super::Solution;
use crate::number::{Ball, Magnitude};
use crate::problem::{Problem, Quantity};
use crate::spacetime::{Model, ModelError};

/// What is known of the quantity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Answer {
    pub value: Ball,
    /// The time between the heat kernel that the adjoint starts from and a point value; else 0.
    pub lag: f64,
    /// What a point value has beside the integral against that kernel.
    pub rest: Ball,
    /// Whether no shorter lag would make the rest more certain.
    pub lag_is_least: bool,
    /// The iterations on this adjoint and those that it replaced.
    pub adjoint_iterations: usize,
    /// The work counted on both sides.
    pub work: f64,
    /// The part of the value's bound that is an estimate, beside any of the solution's.
    pub estimate: Option<String>,
}

impl Default for Answer {
    fn default() -> Self {
        Answer {
            value: Ball::UNKNOWN,
            lag: 0.0,
            rest: 0.0.into(),
            lag_is_least: false,
            adjoint_iterations: 0,
            work: 0.0,
            estimate: None,
        }
    }
}

impl Solution {
    pub(crate) fn quantity(&self) -> Option<&Quantity> {
        self.problem().quantity.as_ref()
    }

    /// The bound that meets the tolerance if the quantity has this size.
    pub(crate) fn value_target(&self, size: Magnitude) -> Magnitude {
        self.problem().settings.tolerance.on_value(size)
    }

    /// The share of the solution's time over which the adjoint runs.
    pub(crate) fn adjoint_share(&self, quantity: &Quantity, lag: f64) -> f64 {
        (quantity.time - lag) / self.problem().final_time
    }

    /// Its unknown grows at the same rate as the solution's. Where it has no time to run, only its
    /// initial value is used.
    pub(crate) fn adjoint_model(&self, quantity: &Quantity, lag: f64) -> Result<Model, ModelError> {
        let (share, final_time) = (self.adjoint_share(quantity, lag), self.problem().final_time);
        let (duration, share) =
            if share > 0.0 { (quantity.time - lag, share) } else { (final_time, 1.0) };
        let problem: Problem = self.problem().adjoint(&quantity.functional, lag, duration);
        Model::with_growth(problem, self.model.tree.clone(), self.model.growth * share)
    }
}

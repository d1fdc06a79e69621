//! What a run holds for one number, beside the user's own solution.

use serde::{Deserialize, Serialize};

use super::Stage;
use crate::number::Ball;

/// What is known of the quantity.
#[derive(Clone, Serialize, Deserialize)]
pub struct Answer {
    pub value: Ball,
    #[serde(skip)]
    pub adjoint: Option<Stage>,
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
            adjoint: None,
            lag: 0.0,
            rest: 0.0.into(),
            lag_is_least: false,
            adjoint_iterations: 0,
            work: 0.0,
            estimate: None,
        }
    }
}

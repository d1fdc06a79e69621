//! What a run holds for one number, beside the user's own solution.

use serde::{Deserialize, Serialize};

use super::Stage;
use crate::number::{Ball, Magnitude};

/// One of the numbers that a run was asked for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct QuantityValue {
    /// Its `name` in the file, or else its kind: `value`, `integral`, `d/dx1`, `d2/dx1dx2`.
    pub name: String,
    /// The time that it belongs to.
    pub time: f64,
    /// The number.
    pub value: Magnitude,
    /// At least its distance from the exact one; infinite while nothing is known.
    pub value_error_bound: Magnitude,
    /// Whether that bound meets the tolerance.
    pub met: bool,
}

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

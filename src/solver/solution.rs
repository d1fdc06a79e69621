//! An approximate solution with its bounds and history: all that a run needs to go on.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Usage;
use crate::bound::Bounds;
use crate::magnitude::Magnitude;
use crate::problem::Problem;
use crate::spacetime::{Field, GroupShape, Model};

/// The few named numbers that a method carries from one iteration to the next.
pub type Controls = BTreeMap<String, f64>;

/// Where a run stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Status {
    /// The error bound meets the tolerance.
    Converged,
    /// The run has not ended: it is under way, or a signal or the time limit stopped it.
    Interrupted,
    /// A limit was met before the tolerance.
    Limit(Limit),
}

impl Status {
    /// Its name in reports and result files.
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::Interrupted => "interrupted",
            Self::Limit(_) => "limit",
        }
    }

    /// The name of its limit in reports and result files.
    pub(crate) fn limit_word(self) -> &'static str {
        match self {
            Self::Converged | Self::Interrupted => "none",
            Self::Limit(Limit::Iterations) => "iterations",
            Self::Limit(Limit::Memory) => "memory",
            Self::Limit(Limit::Rounding) => "rounding",
            Self::Limit(Limit::Data) => "data",
            Self::Limit(Limit::Stalled) => "stalled",
        }
    }
}

/// What kept a run from its tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Limit {
    /// The iterations allowed for this invocation are used up.
    Iterations,
    /// The next iteration needs more memory than is allowed.
    Memory,
    /// The allowance for rounding errors exceeds the tolerance.
    Rounding,
    /// The initial value or the source cannot be approximated well enough.
    Data,
    /// The bound has stopped falling.
    Stalled,
}

impl fmt::Display for Limit {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Iterations => "the limit on iterations was reached",
            Self::Memory => "the limit on memory was reached",
            Self::Rounding => "the tolerance is below what rounding errors allow",
            Self::Data => "the initial value or the source cannot be approximated well enough",
            Self::Stalled => "the bound has stopped falling",
        })
    }
}

/// The state after one iteration; number 0 is the zero function that every run starts from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Iteration {
    pub bounds: Bounds,
    /// The method's own measure of its residual, in the units of `bounds`.
    pub residual: f64,
    pub shapes: Vec<GroupShape>,
    /// The time that this iteration took.
    pub seconds: f64,
}

impl Iteration {
    /// Number 0.
    pub fn start(bounds: Bounds, seconds: f64) -> Self {
        Self { bounds, residual: bounds.residual, shapes: Vec::new(), seconds }
    }
}

/// The bounds and sizes of a solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// At least the error against the exact solution, in the energy norm and in L2 at any time.
    pub error_bound: Magnitude,
    /// At most the error in the energy norm.
    pub error_lower_bound: Magnitude,
    /// At most the energy norm of the exact solution.
    pub solution_norm: Magnitude,
    /// `error_bound` over `solution_norm`; 0 for zero data.
    pub relative_error_bound: f64,
    /// The largest rank on any edge of any group.
    pub max_rank: usize,
    /// The number of temporal basis functions.
    pub time_indices: usize,
    /// The number of groups of time indices.
    pub groups: usize,
    /// The sizes of the spatial index sets of all groups, added up.
    pub support: usize,
    /// The iterations done, over all restarts.
    pub iterations: usize,
}

/// An approximate solution with guaranteed bounds on its error.
///
/// Under MPI each rank holds a share of it, and methods that say so must be called on all ranks.
#[derive(Clone)]
pub struct Solution {
    pub(crate) model: Arc<Model>,
    /// The field, the data and the bounds are in units of `2^exponent`.
    pub(crate) exponent: i64,
    /// The accuracy asked of the data's approximation.
    pub(crate) data_accuracy: f64,
    pub(crate) field: Field,
    pub(crate) controls: Controls,
    /// Never empty; the last entry describes `field`.
    pub(crate) history: Vec<Iteration>,
    pub(crate) status: Status,
    /// Of the last invocation that worked on the solution.
    pub(crate) usage: Usage,
}

impl Solution {
    /// The problem, with the settings of the run.
    pub fn problem(&self) -> &Problem {
        &self.model.problem
    }

    /// Whether the run has ended, and why.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The current bounds and sizes.
    pub fn summary(&self) -> Summary {
        self.summary_after(self.history.len() - 1)
    }

    /// The bounds and sizes before the first iteration and after each one.
    pub fn history(&self) -> impl Iterator<Item = Summary> {
        (0..self.history.len()).map(|iterations| self.summary_after(iterations))
    }

    pub(crate) fn bounds(&self) -> &Bounds {
        &self.history[self.history.len() - 1].bounds
    }

    /// A norm of the model's unknown as one of the solution, valid up to the final time.
    pub(crate) fn unscaled(&self, norm: f64) -> Magnitude {
        Magnitude::new(norm, self.exponent) * Magnitude::exp(self.model.growth)
    }

    fn summary_after(&self, iterations: usize) -> Summary {
        let Iteration { bounds, shapes, .. } = &self.history[iterations];
        Summary {
            error_bound: self.unscaled(bounds.upper),
            error_lower_bound: self.unscaled(bounds.lower),
            solution_norm: self.unscaled(bounds.solution_norm),
            relative_error_bound: bounds.relative(),
            max_rank: shapes.iter().map(|shape| shape.max_rank).max().unwrap_or(0),
            time_indices: shapes.iter().map(|shape| shape.times.len()).sum(),
            groups: shapes.len(),
            support: shapes.iter().map(|shape| shape.support).sum(),
            iterations,
        }
    }
}

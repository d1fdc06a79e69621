//! Whether a run has ended, and why.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Solution;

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
            Self::Limit(Limit::Value) => "value",
            Self::Limit(Limit::Leak) => "leak",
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
    /// The quantity cannot be bounded as tightly as the tolerance asks.
    Value,
    /// More of the solution lies beyond the box than the tolerance allows.
    Leak,
}

impl fmt::Display for Limit {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(match self {
            Self::Iterations => "the limit on iterations was reached",
            Self::Memory => "the limit on memory was reached",
            Self::Rounding => "the tolerance is below what rounding errors allow",
            Self::Data => "the initial value or the source cannot be approximated well enough",
            Self::Stalled => "the bound has stopped falling",
            Self::Value => "the tolerance is out of reach for this value",
            Self::Leak => "too much mass leaves the box through its open walls",
        })
    }
}

impl Solution {
    /// The status under a method that marches, from whether the solution's own bound meets the
    /// tolerance, and what has stalled the run, if anything has.
    pub(super) fn march_status(&self, is_met: bool, stall: Option<Limit>) -> Status {
        let tolerances = self.problem.settings.tolerances();
        match &self.answers[..] {
            [] if is_met => Status::Converged,
            [] => stall.map_or(Status::Interrupted, Status::Limit),
            all if all.iter().all(|answer| tolerances.is_met(answer.value)) => Status::Converged,
            _ if stall.is_some() => Status::Limit(Limit::Value),
            _ => Status::Interrupted,
        }
    }
}

//! An approximate solution with its bounds and history: all that a run needs to go on.

mod error;
mod job;
mod quantity;
mod team;
mod usage;

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use error::SolveError;
pub use job::Job;
pub use quantity::Answer;
pub use team::{claim_address_space, start_team};
pub use usage::{RankUsage, Usage};

use crate::bound::Bounds;
use crate::number::Magnitude;
use crate::problem::{Problem, Tolerance};
use crate::spacetime::{Field, Model, Norm, Shapes};

/// The few named numbers that a method carries from one iteration to the next.
pub type Controls = BTreeMap<String, f64>;

/// From this factor on, the growth is worth a word to the user.
pub(crate) const NOTABLE_GROWTH: f64 = 10.0;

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
    /// More mass lies beyond the open walls than the tolerance allows.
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

/// What the bounds of an iteration rest on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Proof {
    Complete,
    /// The data's error has this part that is an estimate.
    Estimate(String),
    /// The data's error was judged from samples, as in format version 1.
    Samples,
}

impl Proof {
    /// The part of the bound that is an estimate.
    pub fn gap(&self) -> Option<&str> {
        match self {
            Self::Complete => None,
            Self::Estimate(part) => Some(part),
            Self::Samples => Some("the data's error, which format version 1 took from samples"),
        }
    }
}

/// The state after one iteration; number 0 is the zero function that every run starts from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Iteration {
    pub bounds: Bounds,
    pub proof: Proof,
    /// The method's own measure of its residual, in the units of `bounds`.
    pub residual: f64,
    pub shapes: Shapes,
    /// The time that this iteration took.
    pub seconds: f64,
}

impl Iteration {
    /// Number 0, before anything is known of the data.
    pub fn unknown() -> Self {
        let (bounds, shapes) = (Bounds::UNKNOWN, Shapes::default());
        Self { bounds, proof: Proof::Complete, residual: 0.0, shapes, seconds: 0.0 }
    }
}

/// The bounds and sizes of a solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The norm of the next three numbers.
    pub norm: Norm,
    /// At least the error against the exact solution.
    pub error_bound: Magnitude,
    /// At most that error; 0 but in the energy norm.
    pub error_lower_bound: Magnitude,
    /// At most the norm of the exact solution.
    pub solution_norm: Magnitude,
    /// `error_bound` over `solution_norm`; 0 for zero data.
    pub relative_error_bound: f64,
    /// The point value or integral that the problem asks for, if it asks for one.
    pub value: Option<Magnitude>,
    /// At least the distance of `value` from the exact one.
    pub value_error_bound: Option<Magnitude>,
    /// True if no part of the bounds is an estimate.
    pub proved: bool,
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
    /// These two serve the problem's quantity, if it has one.
    pub(crate) answer: Answer,
    pub(crate) adjoint: Option<Box<Solution>>,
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
        let last: Summary = self.summary_after(self.history.len() - 1);
        let value = self.quantity().map(|_| self.answer.value);
        Summary {
            value: value.map(|value| value.centre),
            value_error_bound: value.map(|value| value.radius.magnitude()),
            proved: self.estimate().is_none(),
            iterations: last.iterations + self.answer.adjoint_iterations,
            ..last
        }
    }

    /// The bounds and sizes before the first iteration and after each one. They leave out a
    /// quantity, and the iterations on its adjoint.
    pub fn history(&self) -> impl Iterator<Item = Summary> {
        (0..self.history.len()).map(|iterations| self.summary_after(iterations))
    }

    pub(crate) fn bounds(&self) -> &Bounds {
        &self.history[self.history.len() - 1].bounds
    }

    pub(crate) fn proof(&self) -> &Proof {
        &self.history[self.history.len() - 1].proof
    }

    /// The part of the solution's own bound that is an estimate.
    pub(crate) fn gap(&self) -> Option<&str> {
        self.problem().doubt().or(self.proof().gap())
    }

    /// The part of the present bounds that is an estimate.
    pub(crate) fn estimate(&self) -> Option<&str> {
        self.gap().or(self.answer.estimate.as_deref())
    }

    /// A norm of the model's unknown as one of the solution, valid up to the final time.
    pub(crate) fn unscaled(&self, norm: f64) -> Magnitude {
        Magnitude::new(norm, self.exponent) * self.model.growth_factor()
    }

    /// The same for a lower bound. An unknown that decays more slowly than the solution has a larger
    /// residual, in a stronger dual norm.
    fn unscaled_below(&self, norm: f64) -> Magnitude {
        let (least, shift) = (self.model.least_eigenvalue, (-self.model.growth).max(0.0));
        self.unscaled(norm * (least / (least + shift)).sqrt()) * Magnitude::exp(-shift)
    }

    /// The factor by which the growth inflates the bound beyond what the solution is known to grow,
    /// if that is enough to keep a run from its tolerance.
    pub(crate) fn idle_growth(&self) -> Option<Magnitude> {
        // The zero function's error is the unknown.
        let unknown: Magnitude = self.history[0].bounds.upper.into();
        let (idle, most) =
            (unknown / self.bounds().solution_norm.into(), self.model.growth_factor());
        let idle: Magnitude = if idle.is_below(most) { idle } else { most };
        (self.status != Status::Converged && idle.to_f64() >= NOTABLE_GROWTH).then_some(idle)
    }

    /// Whether a stored success may rest on a norm that shared in the growth or in an offset.
    pub(crate) fn success_is_in_doubt(&self) -> bool {
        let Bounds { upper, solution_norm, .. } = self.history[0].bounds;
        let is_inflated: bool =
            self.model.growth > 0.0 && solution_norm * self.model.growth.exp() > upper;
        self.status == Status::Converged
            && self.quantity().is_none()
            && (is_inflated || self.problem().walls.lift.is_some())
    }

    /// The bound that meets `tolerance` if the solution has this norm, in the model's units.
    pub(crate) fn target_at(&self, tolerance: Tolerance, solution_norm: f64) -> f64 {
        match tolerance {
            Tolerance::Relative(tolerance) => tolerance * solution_norm,
            Tolerance::Absolute(tolerance) => (Magnitude::from(tolerance)
                * Magnitude::exp(-self.model.growth))
            .in_units(self.exponent),
        }
    }

    /// The bound that meets `tolerance`, in the model's units.
    pub(crate) fn target(&self, tolerance: Tolerance) -> f64 {
        self.target_at(tolerance, self.bounds().solution_norm)
    }

    fn summary_after(&self, iterations: usize) -> Summary {
        let Iteration { bounds, proof, shapes, .. } = &self.history[iterations];
        // Without a source, the norm is that of the initial value.
        let is_shifted: bool = self.model.growth < 0.0 && self.problem().has_source();
        let norm =
            |value: f64| if is_shifted { self.unscaled_below(value) } else { self.unscaled(value) };
        let lost: f64 = if is_shifted {
            10f64.powf(self.unscaled(1.0).log10() - norm(1.0).log10())
        } else {
            1.0
        };
        Summary {
            norm: self.model.norm,
            value: None,
            value_error_bound: None,
            error_bound: self.unscaled(bounds.upper),
            error_lower_bound: self.unscaled_below(bounds.lower),
            solution_norm: norm(bounds.solution_norm),
            relative_error_bound: (bounds.relative() * lost).min(f64::MAX),
            proved: *proof == Proof::Complete,
            max_rank: shapes.totals.max_rank,
            time_indices: shapes.totals.time_indices,
            groups: shapes.totals.groups,
            support: shapes.totals.support,
            iterations,
        }
    }
}

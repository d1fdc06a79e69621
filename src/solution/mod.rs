//! An approximate solution with its bounds and history: all that a run needs to go on.

mod answer;
mod error;
mod job;
mod splines;
mod stage;
mod team;
mod trains;
mod usage;

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use answer::{Answer, QuantityValue};
pub use error::SolveError;
pub use job::Job;
pub(crate) use splines::{March, SplineSolution};
pub(crate) use stage::{Controls, Iteration, Proof, Stage};
pub use team::{claim_address_space, start_team, start_team_in};
pub(crate) use trains::{TrainSolution, TrainStep};
pub use usage::{RankUsage, Usage};

use crate::bound::Bounds;
use crate::number::{Ball, Magnitude};
use crate::problem::{Method, Problem};
use crate::spacetime::Norm;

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

/// The bounds and sizes of a solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// The method that the run has taken.
    pub method: Method,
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
    /// The point value or integral that the problem asks for, or the first of several.
    pub value: Option<Magnitude>,
    /// At least the distance of `value` from the exact one.
    pub value_error_bound: Option<Magnitude>,
    /// For `trains`, the time that the march under way has come to.
    pub reached_time: Option<f64>,
    /// At least that march's error in L1 up to then.
    pub reached_error_bound: Option<Magnitude>,
    /// True if no part of the bounds is an estimate.
    pub proved: bool,
    /// The largest rank on any edge of any group.
    pub max_rank: usize,
    /// The number of temporal basis functions; for `splines` and `trains`, that of the stages.
    pub time_indices: usize,
    /// The number of groups of time indices.
    pub groups: usize,
    /// The sizes of the spatial index sets of all groups, added up; for those two, the coefficients.
    pub support: usize,
    /// The iterations done, over all restarts.
    pub iterations: usize,
}

impl Summary {
    /// What can be said without a solution.
    fn unknown(norm: Norm) -> Summary {
        Summary {
            method: Method::Auto,
            norm,
            error_bound: f64::INFINITY.into(),
            error_lower_bound: 0.0.into(),
            solution_norm: 0.0.into(),
            relative_error_bound: f64::MAX,
            value: None,
            value_error_bound: None,
            reached_time: None,
            reached_error_bound: None,
            proved: true,
            max_rank: 0,
            time_indices: 0,
            groups: 0,
            support: 0,
            iterations: 0,
        }
    }
}

/// An approximate solution with guaranteed bounds on its error.
///
/// Under MPI each rank holds a share of it, and methods that say so must be called on all ranks.
#[derive(Clone)]
pub struct Solution {
    pub(crate) problem: Arc<Problem>,
    /// None if the numbers need none, or if a halt came before the first bound.
    pub(crate) stages: Vec<Stage>,
    /// What the method `splines` has in their place.
    pub(crate) splines: Option<SplineSolution>,
    /// The same for the method `trains`.
    pub(crate) trains: Option<TrainSolution>,
    /// The method that is still to be tried, should the present one get stuck.
    pub(crate) successor: Option<Method>,
    /// One for each of the problem's quantities.
    pub(crate) answers: Vec<Answer>,
    pub(crate) status: Status,
    /// Of the last invocation that worked on the solution.
    pub(crate) usage: Usage,
}

impl Solution {
    /// Before any work.
    pub(crate) fn blank(problem: Problem) -> Solution {
        let answers: Vec<Answer> = vec![Answer::default(); problem.quantities.len()];
        Solution {
            problem: problem.into(),
            stages: Vec::new(),
            splines: None,
            successor: None,
            trains: None,
            answers,
            status: Status::Interrupted,
            usage: Usage::default(),
        }
    }

    /// The problem, with the settings of the run.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Whether the run has ended, and why.
    pub fn status(&self) -> Status {
        self.status
    }

    /// The stage that ends at the final time.
    pub(crate) fn stage(&self) -> Option<&Stage> {
        self.stages.last()
    }

    /// Whether it is in the hands of a method that marches through time.
    pub(crate) fn is_marched(&self) -> bool {
        self.splines.is_some() || self.trains.is_some()
    }

    /// The seconds that each iteration of such a method took.
    pub(crate) fn march_seconds(&self) -> impl Iterator<Item = f64> {
        let of_splines = self.splines.iter().flat_map(|found| &found.history).map(|it| it.seconds);
        of_splines.chain(self.trains.iter().flat_map(|found| &found.history).map(|it| it.seconds))
    }

    /// Whether there is a solution to evaluate and integrate. Numbers on an infinite domain may be
    /// found without one, and a run may be stopped before it has one.
    pub fn has_solution(&self) -> bool {
        self.splines.is_some()
            || (self.trains.is_some() && self.problem.is_density())
            || self.stage().is_some_and(|stage| stage.reductions().bound_solution())
    }

    /// Whether the run gets its numbers without a solution, as far as it has come.
    pub(crate) fn has_numbers_alone(&self) -> bool {
        let has_ended = matches!(self.status, Status::Converged | Status::Limit(Limit::Value));
        let is_known = |answer: &Answer| answer.value != Ball::UNKNOWN;
        !self.has_solution()
            && (has_ended
                || self.trains.is_some()
                || self.stage().is_some()
                || self.answers.iter().any(is_known))
    }

    /// All numbers that the problem asks for, in its order.
    pub fn quantities(&self) -> Vec<QuantityValue> {
        let asked = self.problem.quantity_names().into_iter().zip(&self.problem.quantities);
        let values = asked.zip(&self.answers).map(|((name, quantity), answer)| QuantityValue {
            name,
            time: quantity.time,
            value: answer.value.centre,
            value_error_bound: answer.value.radius.magnitude(),
            met: self.problem.settings.tolerances().is_met(answer.value),
        });
        values.collect()
    }

    /// The box that was solved on, if any was: the domain, with its infinite sides cut.
    pub fn solved_box(&self) -> Option<&[(f64, f64)]> {
        let of_splines = self.splines.as_ref().map(|found| &found.sides[..]);
        let of_trains = self.trains.as_ref().map(|found| &found.sides[..]);
        of_splines.or(of_trains).or(self.stage().map(|stage| &stage.model().domain[..]))
    }

    /// The current bounds and sizes.
    pub fn summary(&self) -> Summary {
        let last: Summary = self.history().last().expect("never empty");
        let value: Option<Ball> = self.answers.first().map(|answer| answer.value);
        Summary {
            value: value.map(|value| value.centre),
            value_error_bound: value.map(|value| value.radius.magnitude()),
            proved: self.estimate().is_none(),
            iterations: last.iterations
                + self.answers.iter().map(|answer| answer.adjoint_iterations).sum::<usize>(),
            ..last
        }
    }

    /// The bounds and sizes before the first iteration and after each one. They leave out a
    /// quantity, and the iterations on its adjoint.
    pub fn history(&self) -> impl Iterator<Item = Summary> {
        let of_stages = self
            .stages
            .iter()
            .flat_map(|stage| (0..stage.history.len()).map(|done| stage.summary_after(done)));
        let norm: Norm = if self.problem.is_density() { Norm::L1 } else { Norm::Energy };
        let is_blank: bool = self.stages.is_empty() && !self.is_marched();
        let of_trains =
            self.trains.iter().flat_map(|found| found.summaries(self.problem.is_density()));
        let all = of_stages
            .chain(self.splines.iter().flat_map(SplineSolution::summaries))
            .chain(of_trains);
        all.chain(is_blank.then(|| Summary::unknown(norm)))
            .map(|summary| Summary { method: self.problem.settings.method, ..summary })
    }

    /// The summaries of [`Solution::history`] that belong to a stage, each with its stage and entry.
    pub(crate) fn iterations(&self) -> impl Iterator<Item = (Summary, &Stage, &Iteration)> {
        let entries = self
            .stages
            .iter()
            .flat_map(|stage| stage.history.iter().map(move |entry| (stage, entry)));
        self.history().zip(entries).map(|(summary, (stage, entry))| (summary, stage, entry))
    }

    /// The part of the present bounds that is an estimate.
    pub(crate) fn estimate(&self) -> Option<&str> {
        let of_stages = self.stages.iter().filter_map(|stage| stage.last().proof.gap());
        let of_answers = self.answers.iter().filter_map(|answer| answer.estimate.as_deref());
        self.problem.doubt().into_iter().chain(of_stages).chain(of_answers).next()
    }

    /// Whether a bound rests on samples, as those of format version 1 do.
    pub(crate) fn is_sampled(&self) -> bool {
        self.stages.iter().any(|stage| stage.last().proof == Proof::Samples)
    }

    /// A part of the last bound, as one of the solution.
    pub(crate) fn part_of_bound(&self, part: fn(&Bounds) -> f64) -> Magnitude {
        self.stage().map_or(0.0.into(), |stage| stage.unscaled(part(stage.bounds())))
    }

    /// Whether a stored success may rest on a norm that shared in the growth or in an offset.
    pub(crate) fn success_is_in_doubt(&self) -> bool {
        let is_doubtful =
            |stage: &Stage| stage.reductions().may_be_inflated(&stage.history[0].bounds);
        self.status == Status::Converged
            && self.answers.is_empty()
            && self.stages.iter().any(is_doubtful)
    }

    /// See [`Stage::idle_growth`]. It is of no concern once the run has converged.
    pub(crate) fn idle_growth(&self) -> Option<Magnitude> {
        self.stage().filter(|_| self.status != Status::Converged)?.idle_growth()
    }
}

//! The bounds and sizes of a solution, now and after each iteration.

use super::{Approximation, Solution};
use crate::number::{Ball, Magnitude};
use crate::problem::Method;
use crate::spacetime::{Norm, Shapes};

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
    pub(super) fn unknown(norm: Norm) -> Summary {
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

/// One entry of a run's history.
pub struct HistoryStep<'a> {
    pub summary: Summary,
    /// The time that the iteration took.
    pub seconds: f64,
    /// For tensors, the method's own measure of its residual, and the sizes of the groups.
    pub residual: Option<Magnitude>,
    pub shapes: Option<&'a Shapes>,
}

impl Solution {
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
        let (is_density, method) = (self.problem.is_density(), self.problem.settings.method);
        let summaries: Vec<Summary> = match &self.approximation {
            Approximation::None => {
                vec![Summary::unknown(if is_density { Norm::L1 } else { Norm::Energy })]
            }
            Approximation::Tensors(stage) => {
                (0..stage.history.len()).map(|done| stage.summary_after(done)).collect()
            }
            Approximation::Splines(found) => found.summaries().collect(),
            Approximation::Trains(found) => found.summaries(is_density).collect(),
        };
        summaries.into_iter().map(move |summary| Summary { method, ..summary })
    }

    /// The same with what the iterations took. There are none without an approximation.
    pub(crate) fn steps(&self) -> impl Iterator<Item = HistoryStep<'_>> {
        self.history().enumerate().filter_map(|(done, summary)| {
            let (seconds, residual, shapes) = match &self.approximation {
                Approximation::None => return None,
                Approximation::Tensors(stage) => {
                    let entry = &stage.history[done];
                    (entry.seconds, Some(stage.unscaled(entry.residual)), Some(&entry.shapes))
                }
                Approximation::Splines(found) => (found.history[done].seconds, None, None),
                Approximation::Trains(found) => (found.history[done].seconds, None, None),
            };
            Some(HistoryStep { summary, seconds, residual, shapes })
        })
    }
}

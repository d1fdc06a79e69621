//! An approximate solution with its bounds and history: all that a run needs to go on.

mod answer;
mod error;
mod job;
mod splines;
mod stage;
mod status;
mod summary;
mod team;
mod trains;
mod usage;

use std::sync::Arc;

pub use answer::{Answer, QuantityValue};
pub use error::SolveError;
pub use job::Job;
pub(crate) use splines::{March, SplineSolution};
pub(crate) use stage::{Controls, Iteration, Proof, Stage};
pub use status::{Limit, Status};
pub(crate) use summary::HistoryStep;
pub use summary::Summary;
pub use team::{claim_address_space, start_team, start_team_in};
pub(crate) use trains::{TrainSolution, TrainStep};
pub use usage::{RankUsage, Usage};

use crate::bound::Bounds;
use crate::number::{Ball, Magnitude};
use crate::problem::{Method, Problem, Tolerances};
use crate::reduce::Reduced;

/// What a run has found, in the form that its method gives it.
#[derive(Clone)]
pub(crate) enum Approximation {
    /// The numbers need none, or a halt came before the first bound.
    None,
    /// From `sweep` or `richardson`.
    Tensors(Stage),
    Splines(SplineSolution),
    Trains(TrainSolution),
}

/// An approximate solution with guaranteed bounds on its error.
///
/// Under MPI each rank holds a share of it, and methods that say so must be called on all ranks.
#[derive(Clone)]
pub struct Solution {
    pub(crate) problem: Arc<Problem>,
    pub(crate) approximation: Approximation,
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
            approximation: Approximation::None,
            successor: None,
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

    /// The approximation, if it is one by tensors.
    pub(crate) fn stage(&self) -> Option<&Stage> {
        if let Approximation::Tensors(stage) = &self.approximation { Some(stage) } else { None }
    }

    pub(crate) fn stage_mut(&mut self) -> Option<&mut Stage> {
        if let Approximation::Tensors(stage) = &mut self.approximation { Some(stage) } else { None }
    }

    pub(crate) fn splines(&self) -> Option<&SplineSolution> {
        if let Approximation::Splines(found) = &self.approximation { Some(found) } else { None }
    }

    pub(crate) fn trains(&self) -> Option<&TrainSolution> {
        if let Approximation::Trains(found) = &self.approximation { Some(found) } else { None }
    }

    /// Whether it has an approximation, be that only a means to its numbers.
    pub(crate) fn has_approximation(&self) -> bool {
        !matches!(self.approximation, Approximation::None)
    }

    /// Whether it is in the hands of a method that marches through time.
    pub(crate) fn is_marched(&self) -> bool {
        matches!(self.approximation, Approximation::Splines(_) | Approximation::Trains(_))
    }

    /// Whether there is a solution to evaluate and integrate. Numbers that are Gaussian means may be
    /// found without one, and a run may be stopped before it has one.
    pub fn has_solution(&self) -> bool {
        match &self.approximation {
            Approximation::None => false,
            Approximation::Tensors(stage) => stage.reductions().bound_solution(),
            Approximation::Splines(_) => true,
            Approximation::Trains(_) => self.problem.is_density(),
        }
    }

    /// Whether the run gets its numbers without a solution, as far as it has come.
    pub(crate) fn has_numbers_alone(&self) -> bool {
        let has_ended = matches!(self.status, Status::Converged | Status::Limit(Limit::Value));
        let is_known = |answer: &Answer| answer.value != Ball::UNKNOWN;
        !self.has_solution()
            && (has_ended || self.has_approximation() || self.answers.iter().any(is_known))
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
        match &self.approximation {
            Approximation::None => None,
            Approximation::Tensors(stage) => Some(&stage.model().domain),
            Approximation::Splines(found) => Some(&found.sides),
            Approximation::Trains(found) => Some(&found.sides),
        }
    }

    /// The bound of the solution that would meet some tolerances, in the units of its method.
    pub(crate) fn target(&self, tolerances: Tolerances) -> Option<f64> {
        match &self.approximation {
            Approximation::None => None,
            Approximation::Tensors(stage) => {
                Some(stage.target_at(tolerances, stage.bounds().solution_norm))
            }
            Approximation::Splines(found) => Some(found.last().target(tolerances)),
            Approximation::Trains(found) => Some(found.last().target(tolerances)),
        }
    }

    /// Takes on new tolerances, under which a run that had stalled may go on.
    pub(crate) fn aim_at(&mut self, tolerances: Tolerances) -> Result<(), SolveError> {
        tolerances.validate()?;
        Arc::make_mut(&mut self.problem).settings.set_tolerances(tolerances);
        match &mut self.approximation {
            Approximation::None => {}
            Approximation::Tensors(stage) => {
                stage.reduced = Reduced::new(&self.problem, stage.reduced.choices())?
            }
            Approximation::Splines(found) => found.aim_at(&self.problem)?,
            Approximation::Trains(found) => found.is_stalled = false,
        }
        self.answers.iter_mut().for_each(|answer| answer.lag_is_least = false);
        Ok(())
    }

    /// The part of the present bounds that is an estimate.
    pub(crate) fn estimate(&self) -> Option<&str> {
        let of_stage = self.stage().and_then(|stage| stage.last().proof.gap());
        let of_answers = self.answers.iter().find_map(|answer| answer.estimate.as_deref());
        self.problem.doubt().or(of_stage).or(of_answers)
    }

    /// Whether a bound rests on samples, as those of format version 1 do.
    pub(crate) fn is_sampled(&self) -> bool {
        self.stage().is_some_and(|stage| stage.last().proof == Proof::Samples)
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
            && self.stage().is_some_and(is_doubtful)
    }

    /// See [`Stage::idle_growth`]. It is of no concern once the run has converged.
    pub(crate) fn idle_growth(&self) -> Option<Magnitude> {
        self.stage().filter(|_| self.status != Status::Converged)?.idle_growth()
    }
}

//! Questions put to a solution: point values, integrals, slices and marginals.
//!
//! All of them are collective. Each rank works on its own groups, and the groups' shares are added
//! in the order of their keys, so that no answer depends on the number of ranks.

mod accuracy;
mod contraction;
mod coupled_weight;
mod formula_weight;
mod integral;
mod leaf;
mod moment_table;
mod moments;
mod points;
mod profile;
mod section;
mod size;
mod snapshot;
mod splines;
#[cfg(test)]
mod tests;
mod train_weight;
mod trains;
mod weights;

pub use accuracy::Accuracy;
pub use integral::Integral;
pub(crate) use integral::integrals;
pub use moments::{Bounded, Moments};
pub(crate) use profile::LayoutError;
pub use profile::{Layout, Profile};
pub(crate) use section::{Across, Grid, Section};
pub(crate) use size::samples;
pub(crate) use train_weight::TrainWeight;

use crate::problem::{Integrand, Problem, ProblemError};
use crate::solution::{Solution, SolveError, Stage, start_team};
use crate::spacetime::{Fault, Team};

/// What the solution is integrated against, as the user wrote it.
#[derive(Clone, Copy)]
pub(crate) enum Weighting<'a> {
    /// One factor for all dimensions, or one for each.
    Product(&'a [String]),
    Formula(&'a str),
}

impl<'a> Weighting<'a> {
    /// The formula, if there is one.
    pub fn of(factors: &'a [String], formula: Option<&'a str>) -> Self {
        formula.map_or(Self::Product(factors), Self::Formula)
    }

    /// A formula must not use the `kept` dimensions.
    fn parse(self, problem: &Problem, kept: &[usize]) -> Result<Integrand, ProblemError> {
        match self {
            Self::Product(texts) => problem.parse_product(texts),
            Self::Formula(text) => {
                let formula = problem.parse_formula(text)?;
                formula.require_free_of(kept).map(|()| Integrand::Formula(formula))
            }
        }
    }
}

/// Why a solution cannot answer a question.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// The time lies outside the problem's interval, or a weight is malformed.
    #[error(transparent)]
    Input(#[from] ProblemError),
    /// A point lies outside the domain, or has the wrong number of coordinates.
    #[error("point {number}: {source}")]
    Point {
        /// The point's place in the list, counted from 1.
        number: usize,
        /// What is wrong with it.
        source: ProblemError,
    },
    /// The grid of a slice or marginal does not suit the problem.
    #[error(transparent)]
    Layout(#[from] LayoutError),
    /// The result holds no solution.
    #[error("this run was stopped before it had a solution; resume it")]
    NoSolution,
    /// At the start, point masses are no function.
    #[error("at t = 0 this density consists of points; ask for a later time")]
    PointMasses,
    /// The run found its quantities without a solution.
    #[error(
        "this run got its numbers without a solution, so there is none to look at; to get one, \
         give `domain` finite ends and solve again. Data that die away may also keep their \
         infinite sides, without the quantity. For values on the walls of a box in up to three \
         dimensions, use --method splines or leave out the quantity"
    )]
    NumbersAlone,
    /// A weight is not square-integrable, MPI or the threads could not start, or a computation failed.
    #[error(transparent)]
    Work(#[from] SolveError),
}

impl QueryError {
    /// Whether the question is to blame.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Work(error) => error.is_bad_input(),
            _ => true,
        }
    }
}

impl From<Fault> for QueryError {
    fn from(fault: Fault) -> Self {
        Self::Work(fault.into())
    }
}

impl Solution {
    /// The stage that holds a time.
    fn stage_at(&self, time: f64) -> Result<&Stage, QueryError> {
        self.problem().check_time(time)?;
        self.require_stage()
    }

    /// Refuses a result that holds no solution, and says why.
    pub(crate) fn require_solution(&self) -> Result<(), QueryError> {
        if self.has_solution() { Ok(()) } else { self.require_stage().map(drop) }
    }

    /// The last stage, or why there is none.
    fn require_stage(&self) -> Result<&Stage, QueryError> {
        let is_final: bool = self.has_numbers_alone();
        self.stage().filter(|_| self.has_solution()).ok_or(if is_final {
            QueryError::NumbersAlone
        } else {
            QueryError::NoSolution
        })
    }
}

/// This rank's share of the cores, or one thread if the BLAS library allows no more.
fn team() -> Result<Team, SolveError> {
    start_team(None).or_else(|_| start_team(Some(1)))
}

//! Questions put to a solution: point values, integrals, slices and marginals.
//!
//! All of them are collective. Each rank works on its own groups, and the groups' shares are added
//! in the order of their keys, so that no answer depends on the number of ranks.

mod integral;
mod leaf;
mod points;
mod section;
mod snapshot;
#[cfg(test)]
mod tests;
mod weights;

pub use integral::Integral;
pub(crate) use section::{Across, Grid, Section, root_mean_square};
pub(crate) use snapshot::Overall;

use crate::problem::ProblemError;
use crate::solver::{Options, SolveError};
use crate::spacetime::{Fault, Team};

/// Why a solution cannot answer a question.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum QueryError {
    /// The time lies outside the problem's interval, or a weight is malformed.
    #[error(transparent)]
    Input(#[from] ProblemError),
    /// A point lies outside the box, or has the wrong number of coordinates.
    #[error("point {number}: {source}")]
    Point {
        /// The point's place in the list, counted from 1.
        number: usize,
        /// What is wrong with it.
        source: ProblemError,
    },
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

/// This rank's share of the cores, or one thread if the BLAS library allows no more.
fn team() -> Result<Team, SolveError> {
    Options::default().team().or_else(|_| Options { threads: Some(1), ..Options::default() }.team())
}

//! The commands that look at a result.

mod caveats;
mod eval;
mod figure;
mod integrate;
mod moments;
mod picture;
mod plot;
mod section;
mod tables;
mod target;

use std::path::{Path, PathBuf};

pub use caveats::{doubts, remark};
pub use section::{Export, ExportError};

use super::{CliError, Exit};
use crate::query::{LayoutError, QueryError};
use crate::solution::Solution;
use crate::wording::path_text;

#[derive(clap::Subcommand)]
pub enum InspectCommand {
    /// Print the solution's values at points (with a guarantee under the sup norm only)
    Eval(eval::Eval),
    /// Integrate the solution against a weight, with a guaranteed error bound
    Integrate(integrate::Integrate),
    /// Print the mass, the mean and the covariance, with guaranteed error bounds
    Moments(moments::MomentsFlags),
    /// Write a cut along one or two dimensions as a table or a picture
    Slice(section::SliceFlags),
    /// Integrate out all but one or two dimensions, and write a table or a picture
    Marginal(section::Marginal),
    /// Draw how one or several runs converged
    Plot(plot::Plot),
}

impl InspectCommand {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        match self {
            Self::Eval(command) => command.run(json),
            Self::Integrate(command) => command.run(json),
            Self::Moments(command) => command.run(json),
            Self::Slice(command) => command.run(json),
            Self::Marginal(command) => command.run(json),
            Self::Plot(command) => command.run(json),
        }
    }
}

/// Why a look at a result failed.
#[derive(Debug, thiserror::Error)]
pub enum InspectError {
    #[error("{}: {source}", path_text(.path))]
    Query { path: PathBuf, source: QueryError },
    #[error("{}: the extension chooses the format, and must be {known}", path_text(.path))]
    Extension { path: PathBuf, known: &'static str },
    #[error("{}: --{source}", path_text(.path))]
    Layout { path: PathBuf, source: LayoutError },
    #[error("--label: give one for each result file, which makes {expected}, not {found}")]
    LabelCount { expected: usize, found: usize },
    #[error("a picture shows at most {limit} times, not {found}; a table takes any number")]
    ManyTimes { found: usize, limit: usize },
    #[error("cannot draw the picture: {0}")]
    Drawing(#[from] picture::DrawingError),
}

impl InspectError {
    pub fn exit(&self) -> Exit {
        match self {
            Self::Query { source, .. } if !source.is_bad_input() => Exit::Failure,
            Self::Drawing(_) => Exit::Failure,
            _ => Exit::BadInput,
        }
    }
}

/// Names the result file in the error of a question put to it.
fn asked_of(path: &Path) -> impl Fn(QueryError) -> InspectError {
    move |source| InspectError::Query { path: path.to_owned(), source }
}

/// The times that the user gave, or else the final time.
fn chosen_times(times: &[f64], solution: &Solution) -> Vec<f64> {
    if times.is_empty() { vec![solution.problem().final_time()] } else { times.to_vec() }
}

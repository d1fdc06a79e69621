//! The problem as users state it: its file, its expressions and their validation.

mod describe;
mod diffusion;
mod error;
mod expression;
mod fields;
mod file;
mod limits;
mod points;
mod settings;
#[cfg(test)]
mod tests;
mod text;
mod wording;

use std::path::Path;

pub use diffusion::Diffusion;
pub use error::{Defect, ProblemError};
pub use expression::{Enclosure, Expression, parse_weights};
pub use points::{parse_point, read_points};
pub use settings::{Groups, Method, Parameters, Settings, Tolerance, TreeShape};
pub use wording::{Number, excerpt, printable};

use error::Cause;
use limits::MAX_PROBLEM_BYTES;
use text::Document;

/// A commented problem file to start from.
pub const STARTER: &str = include_str!("starter.toml");

/// The equation `du/dt = div(M grad u) - q.grad u - c u + g` on a box, with `u = 0` on its
/// boundary and `u = h` at time 0, and the settings to solve it with.
#[derive(Clone, Debug)]
pub struct Problem {
    /// The decoded file, which result files store.
    pub(crate) text: String,
    pub(crate) dimension: usize,
    pub(crate) final_time: f64,
    pub(crate) domain: Vec<(f64, f64)>,
    pub(crate) diffusion: Diffusion,
    pub(crate) drift: Vec<f64>,
    pub(crate) reaction: f64,
    pub(crate) initial: Vec<Term>,
    pub(crate) source: Vec<Term>,
    pub(crate) settings: Settings,
}

/// The product `weight * time(t) * factors[0](x_1, t) * ... * factors[d - 1](x_d, t)`.
#[derive(Clone, Debug)]
pub struct Term {
    pub weight: f64,
    /// The constant 1 in a term of the initial value.
    pub time: Expression,
    pub factors: Vec<Expression>,
}

impl Problem {
    /// Reads and validates a problem file in any common encoding.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Problem, ProblemError> {
        file::read_problem(Document::read(path.as_ref(), MAX_PROBLEM_BYTES)?)
    }

    /// Reads and validates the text of a problem file.
    pub fn from_toml(text: &str) -> Result<Problem, ProblemError> {
        // Decoding can lengthen a file, whose stored text must still be accepted.
        if text.chars().count() > MAX_PROBLEM_BYTES {
            return Err(Cause::FileTooLarge { limit: MAX_PROBLEM_BYTES }.into());
        }
        file::read_problem(Document::new(None, text))
    }

    /// Reads the text of a problem that came from `file`, which messages will name.
    pub(crate) fn from_named_toml(file: &str, text: &str) -> Result<Problem, ProblemError> {
        file::read_problem(Document::new(Some(file.to_owned()), text))
    }

    /// The number of space dimensions.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The end of the time interval, which starts at 0.
    pub fn final_time(&self) -> f64 {
        self.final_time
    }

    /// How the problem is to be solved.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The settings, to override those of the file.
    pub fn settings_mut(&mut self) -> &mut Settings {
        &mut self.settings
    }
}

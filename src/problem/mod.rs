//! The problem as users state it: its file, its expressions and their validation.

mod coefficients;
mod constants;
mod describe;
mod diffusion;
mod envelope;
mod error;
mod expression;
mod fields;
mod file;
mod formula;
mod lift;
mod limits;
mod matrix;
mod open;
mod points;
mod quantity;
mod settings;
mod terms;
#[cfg(test)]
mod tests;
mod text;
mod walls;

use std::path::Path;
use std::sync::{Arc, OnceLock};

pub use coefficients::{Coefficient, Coefficients};
pub use diffusion::Diffusion;
pub use envelope::{Bell, over_envelope};
pub use error::{Defect, Flaw, ProblemError};
pub use expression::{Expression, parse_weights};
pub use formula::{Coupled, Expanded};
pub use lift::{LIFT_TIMES, is_periodic};
pub use limits::MAX_COEFFICIENTS;
pub use open::Tail;
pub use points::{parse_point, read_points};
pub use quantity::{Functional, HeatKernel, Quantity};
pub use settings::{Form, Groups, Method, Parameters, Settings, Tolerance, TreeShape};
pub use walls::{Flux, Wall, Walls, normal};

use crate::formula::Constants;
use crate::number::Ball;
use error::Cause;
use expression::Names;
use limits::MAX_PROBLEM_BYTES;
use text::Document;

/// A commented problem file to start from.
pub const STARTER: &str = include_str!("starter.toml");

/// The equation `du/dt = div(M grad u) - q.grad u - c u + g` on a box, with conditions on its
/// walls and `u = h` at time 0, and the settings to solve it with.
#[derive(Clone, Debug)]
pub struct Problem {
    /// The decoded file, which result files store.
    document: Arc<Document>,
    pub(crate) dimension: usize,
    pub(crate) final_time: f64,
    pub(crate) domain: Vec<(f64, f64)>,
    constants: Arc<Constants>,
    /// Of the initial value and of the source: each formula in words, and its terms. They come last.
    formulas: [Vec<(String, usize)>; 2],
    /// If these are given, the three constant coefficients mean nothing.
    pub(crate) varying: Option<Arc<Coefficients>>,
    /// For the forward form, once a solve has chosen it.
    pub(crate) envelope: Vec<Bell>,
    pub(crate) diffusion: Diffusion,
    pub(crate) drift: Vec<f64>,
    pub(crate) reaction: f64,
    pub(crate) walls: Walls,
    pub(crate) initial: Vec<Term>,
    /// The initial value of a point value's adjoint, in place of terms.
    pub(crate) kernel: Option<HeatKernel>,
    pub(crate) source: Vec<Term>,
    pub(crate) quantity: Option<Quantity>,
    pub(crate) settings: Settings,
}

/// The product `weight * time(t) * factors[0](x_1, t) * ... * factors[d - 1](x_d, t)`.
#[derive(Clone, Debug)]
pub struct Term {
    pub weight: Ball,
    /// The constant 1 in a term of the initial value.
    pub time: Expression,
    pub factors: Vec<Expression>,
    /// A further factor, in several coordinates.
    pub coupled: Option<Coupled>,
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

    /// The same for the text that a result file holds.
    pub(crate) fn from_stored_toml(file: &str, text: &str) -> Result<Problem, ProblemError> {
        let document = Document::new(Some(file.to_owned()), text);
        file::read_problem(Document { doubt: Some(OnceLock::new()), ..document })
    }

    /// Why the bound of a stored problem has no proof, if it has none.
    pub(crate) fn doubt(&self) -> Option<&str> {
        self.document.doubt.as_ref()?.get().map(String::as_str)
    }

    pub(crate) fn names(&self) -> Names {
        Names { dimension: self.dimension, constants: self.constants.clone(), ..Names::default() }
    }

    /// A problem on the same box whose only datum is an initial value.
    pub(crate) fn of_function(&self, initial: Vec<Term>) -> Problem {
        let (source, envelope) = (Vec::new(), Vec::new());
        Problem {
            walls: self.walls.homogeneous(),
            initial,
            kernel: None,
            source,
            quantity: None,
            varying: None,
            envelope,
            ..self.clone()
        }
    }

    /// Whether a term of the data is no product.
    pub(crate) fn has_couplings(&self) -> bool {
        let on_walls = self.walls.fluxes.iter().flat_map(|flux| &flux.terms);
        self.initial.iter().chain(&self.source).chain(on_walls).any(|term| term.coupled.is_some())
    }

    /// Whether there is a source in the box or on a wall.
    pub(crate) fn has_source(&self) -> bool {
        !self.source.is_empty() || !self.walls.fluxes.is_empty()
    }

    /// The number of space dimensions.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// The end of the time interval, which starts at 0.
    pub fn final_time(&self) -> f64 {
        self.final_time
    }

    /// The ends of the box in each dimension.
    pub fn domain(&self) -> &[(f64, f64)] {
        &self.domain
    }

    /// The problem file, without later changes to the settings and the quantity.
    pub fn text(&self) -> &str {
        &self.document.text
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

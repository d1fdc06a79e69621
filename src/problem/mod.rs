//! The problem as users state it: its file, its expressions and their validation.

mod boundary;
mod coefficients;
mod constants;
#[cfg(test)]
mod date_tests;
mod degenerate;
mod describe;
mod diffusion;
mod error;
mod events;
mod expression;
mod fields;
mod file;
mod flaw;
mod formula;
mod json;
mod keys;
mod layers;
mod limits;
mod matrix;
mod nondivergence;
mod overrides;
mod points;
mod quantity;
mod quantity_tables;
mod series;
mod settings;
mod syntax;
mod table_files;
mod tables;
mod terms;
#[cfg(test)]
mod tests;
mod text;
mod wall_flaw;
mod walls;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

pub use coefficients::{Coefficient, Coefficients, ConstantCoefficients, VaryingCoefficients};
pub use constants::Replacements;
pub use degenerate::Paths;
pub use diffusion::Diffusion;
pub use error::{Cause, ProblemError};
pub use events::Event;
pub use expression::Expression;
pub use flaw::{Defect, Flaw, RADIUS_ADVICE};
pub use formula::{Coupled, Expanded, Term};
pub use layers::Layers;
pub use limits::{MAX_COEFFICIENTS, MAX_ROWS, MAX_TERMS};
pub use nondivergence::{Nondivergence, nondivergence};
pub use overrides::Overrides;
pub use points::{parse_point, read_points};
pub use quantity::{Functional, Integrand, Quantity};
pub use series::Series;
pub use settings::{Form, Groups, Method, Parameters, Settings, Tolerance, Tolerances, TreeShape};
pub use terms::PointMass;
pub use wall_flaw::WallFlaw;
pub use walls::{Flux, Wall, Walls, normal};

use crate::formula::{Constants, Tables};
use error::Location;
use expression::Names;
use limits::MAX_PROBLEM_BYTES;
use terms::TypedFormula;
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
    /// For axes and columns; empty if the file gives none.
    coordinate_names: Vec<String>,
    pub(crate) constants: Arc<Constants>,
    tables: Arc<Tables>,
    /// The constants whose values are not those of the file.
    pub(crate) replaced: Replacements,
    /// The formulas whose terms come last in `initial` and in `source`.
    initial_formulas: Vec<TypedFormula>,
    source_formulas: Vec<TypedFormula>,
    pub(crate) coefficients: Coefficients,
    pub(crate) walls: Walls,
    /// What the solution equals on the lower and the upper wall of each dimension, as typed. `None`
    /// stands for zero, and for a wall that is no Dirichlet one.
    pub(crate) wall_values: Vec<[Option<Expression>; 2]>,
    /// The same for the fluxes through the Neumann walls.
    pub(crate) wall_fluxes: Vec<[Option<Expression>; 2]>,
    /// One formula that has the values of all Dirichlet walls, if one with such terms is at hand.
    pub(crate) wall_value: Option<Expanded>,
    /// The fluxes as terms.
    pub(crate) fluxes: Vec<Flux>,
    pub(crate) initial: Vec<Term>,
    /// The rest of the initial value.
    pub(crate) point_masses: Vec<PointMass>,
    pub(crate) source: Vec<Term>,
    /// In the order in which they apply.
    pub(crate) events: Vec<Event>,
    pub(crate) quantities: Vec<Quantity>,
    pub(crate) settings: Settings,
}

impl Problem {
    /// Reads and validates a problem file in any common encoding.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Problem, ProblemError> {
        let document: Document = Document::read(path.as_ref(), MAX_PROBLEM_BYTES)?;
        let folder: &Path = path.as_ref().parent().unwrap_or(Path::new(""));
        file::read_problem(table_files::with_files(document, folder)?.into(), Replacements::new())
    }

    /// Reads and validates the text of a problem file. Tables' files are sought from the working directory.
    pub fn from_toml(text: &str) -> Result<Problem, ProblemError> {
        // Decoding can lengthen a file, whose stored text must still be accepted.
        if text.chars().count() > MAX_PROBLEM_BYTES {
            return Err(Cause::FileTooLarge { limit: MAX_PROBLEM_BYTES }.into());
        }
        let document: Document = table_files::with_files(Document::new(None, text), Path::new(""))?;
        file::read_problem(document.into(), Replacements::new())
    }

    /// Reads the text of a problem that came from `file`, which messages will name.
    pub(crate) fn from_named_toml(file: &str, text: &str) -> Result<Problem, ProblemError> {
        file::read_problem(Document::new(Some(file.to_owned()), text).into(), Replacements::new())
    }

    /// The same for the text that a result file holds, and the constants that its run `replaced`.
    pub(crate) fn from_stored_toml(
        file: &str,
        text: &str,
        replaced: Replacements,
    ) -> Result<Problem, ProblemError> {
        let document = Document::new(Some(file.to_owned()), text);
        file::read_problem(Document { doubt: Some(OnceLock::new()), ..document }.into(), replaced)
    }

    /// Reads the problem's file anew with other constants, each given like `strike=90` or
    /// `spot=[100,95]`. Changes to the settings and the quantities must come after this.
    pub fn with_constants(&self, assignments: &[impl AsRef<str>]) -> Result<Problem, ProblemError> {
        if assignments.is_empty() {
            return Ok(self.clone());
        }
        let all: Vec<Series> = Series::read_all(assignments, self)?;
        self.replacing(all.into_iter().map(Series::only).collect::<Result<_, _>>()?)
    }

    pub(crate) fn replacing(&self, constants: Replacements) -> Result<Problem, ProblemError> {
        // A stored text is read leniently, but a new problem must not be.
        let document: Arc<Document> = match self.document.doubt {
            Some(_) => Document::new(self.document.name.clone(), self.text()).into(),
            None => self.document.clone(),
        };
        file::read_problem(document, self.replaced.clone().into_iter().chain(constants).collect())
    }

    /// The constants whose values are not those of the file: one number, or one to a dimension.
    pub fn replaced_constants(&self) -> &BTreeMap<String, Vec<f64>> {
        &self.replaced
    }

    /// Why the bound of a stored problem has no proof, if it has none.
    pub(crate) fn doubt(&self) -> Option<&str> {
        self.document.doubt.as_ref()?.get().map(String::as_str)
    }

    /// Whether it was read from a result file.
    pub(crate) fn is_stored(&self) -> bool {
        self.document.doubt.is_some()
    }

    pub(crate) fn names(&self) -> Names {
        let (constants, tables) = (self.constants.clone(), self.tables.clone());
        Names { dimension: self.dimension, constants, tables, ..Names::default() }
    }

    /// Whether the solution is a density, whose error is bounded in L1.
    pub(crate) fn is_density(&self) -> bool {
        self.coefficients.is_density()
    }

    /// An error that names the file and a key.
    pub(crate) fn error(&self, key: &str, cause: Cause) -> ProblemError {
        ProblemError::new(Location { key: Some(key.to_owned()), ..self.document.location() }, cause)
    }

    pub(crate) fn coordinate_name(&self, mode: usize) -> Option<&str> {
        self.coordinate_names.get(mode).map(String::as_str)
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

    /// The problem file with the numbers of its tables' files, and without later changes to the constants, the settings and the quantities.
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

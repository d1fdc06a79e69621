//! Problems, and the keywords of `solve` that change them.

use std::path::PathBuf;

use parabolt::cli::shared::parse_point;
use parabolt::{ProblemError, Settings, Tolerance};
use pyo3::prelude::*;

use crate::call;
use crate::error::OrRaise;

#[pyclass(frozen, module = "parabolt._native")]
pub struct Problem(pub parabolt::Problem);

/// What takes the place of a problem's own settings and quantity.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Overrides {
    tolerance: Option<f64>,
    absolute_tolerance: Option<f64>,
    method: Option<String>,
    parameters: Option<String>,
    groups: Option<String>,
    tree: Option<String>,
    point: Option<String>,
    weight: Option<Vec<String>>,
    formula: Option<String>,
    time: Option<f64>,
}

pub fn tolerance(relative: Option<f64>, absolute: Option<f64>) -> Option<Tolerance> {
    relative.map(Tolerance::Relative).or(absolute.map(Tolerance::Absolute))
}

impl Overrides {
    pub fn apply(self, problem: &mut parabolt::Problem) -> Result<(), ProblemError> {
        let settings: &mut Settings = problem.settings_mut();
        settings.tolerance =
            tolerance(self.tolerance, self.absolute_tolerance).unwrap_or(settings.tolerance);
        settings.method = self.method.map_or(Ok(settings.method), |word| word.parse())?;
        settings.parameters =
            self.parameters.map_or(Ok(settings.parameters), |word| word.parse())?;
        settings.groups = self.groups.map_or(Ok(settings.groups), |word| word.parse())?;
        settings.tree = self.tree.map_or(Ok(settings.tree), |word| word.parse())?;
        if let Some(text) = &self.point {
            problem.ask_for_point(&parse_point(text, problem)?)?;
        } else if let Some(formula) = &self.formula {
            problem.ask_for_formula(formula)?;
        } else if let Some(weights) = &self.weight {
            problem.ask_for_integral(weights)?;
        }
        self.time.map_or(Ok(()), |time| problem.ask_at_time(time))
    }
}

#[pymethods]
impl Problem {
    #[staticmethod]
    fn from_toml(py: Python, text: &str) -> PyResult<Self> {
        call::local(py, || parabolt::Problem::from_toml(text).or_raise()).map(Self)
    }

    #[staticmethod]
    fn from_file(py: Python, path: PathBuf) -> PyResult<Self> {
        call::local(py, || parabolt::Problem::from_file(path).or_raise()).map(Self)
    }

    fn dimension(&self) -> usize {
        self.0.dimension()
    }

    fn final_time(&self) -> f64 {
        self.0.final_time()
    }

    fn domain(&self) -> Vec<(f64, f64)> {
        self.0.domain().to_vec()
    }

    fn text(&self) -> &str {
        self.0.text()
    }

    fn description(&self) -> String {
        self.0.to_string()
    }
}

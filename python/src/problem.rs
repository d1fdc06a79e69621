//! Problems, and the keywords of `solve` that change them.

use std::collections::BTreeMap;
use std::path::PathBuf;

use parabolt::cli::shared::Overrides;
use parabolt::{ProblemError, Tolerances};
use pyo3::prelude::*;

use crate::call;
use crate::error::OrRaise;

#[pyclass(frozen, module = "parabolt._native")]
pub struct Problem(pub parabolt::Problem);

/// What takes the place of a problem's settings and quantities.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Keywords {
    tolerance: Option<f64>,
    absolute_tolerance: Option<f64>,
    method: Option<String>,
    parameters: Option<String>,
    groups: Option<String>,
    tree: Option<String>,
    point: Option<String>,
    weight: Option<Vec<String>>,
    formula: Option<String>,
    derivative: Option<Vec<usize>>,
    time: Option<Vec<f64>>,
}

impl Keywords {
    pub fn overrides(self) -> Result<Overrides, ProblemError> {
        Ok(Overrides {
            tolerances: Tolerances::new(self.tolerance, self.absolute_tolerance),
            method: self.method.map(|word| word.parse()).transpose()?,
            parameters: self.parameters.map(|word| word.parse()).transpose()?,
            groups: self.groups.map(|word| word.parse()).transpose()?,
            tree: self.tree.map(|word| word.parse()).transpose()?,
            point: self.point,
            weight: self.weight,
            formula: self.formula,
            derivative: self.derivative,
            time: self.time,
        })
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

    fn with_constants(&self, py: Python, assignments: Vec<String>) -> PyResult<Self> {
        call::local(py, || self.0.with_constants(&assignments).or_raise()).map(Self)
    }

    fn replaced_constants(&self) -> BTreeMap<String, Vec<f64>> {
        self.0.replaced_constants().clone()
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

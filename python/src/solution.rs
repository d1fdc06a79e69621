//! Solutions: making them, keeping them, and asking them.

use std::path::PathBuf;

use numpy::{PyArray1, PyReadonlyArray2};
use parabolt::cli::shared;
use parabolt::{Accuracy, Audit, Integral, Layout, Magnitude, Profile, Tolerances};
use pyo3::prelude::*;

use crate::call::{collective, local};
use crate::error::{OrRaise, VerificationError, blame};
use crate::problem::{Keywords, Problem};
use crate::run::{Limits, Outcome, Start};

type Array<'py> = Bound<'py, PyArray1<f64>>;
/// The nearest floats to some numbers, and the decimal logarithms of their sizes.
type Values<'py> = (Array<'py>, Array<'py>);
/// The axes, the values, the error bound and the doubts.
type Section<'py> = (Vec<Array<'py>>, Values<'py>, Option<Number>, Doubts);

/// What the error bound says against some point values.
#[pyclass(frozen, get_all, module = "parabolt._native")]
pub struct Doubts {
    proved: bool,
    below_bound: bool,
    values_below_bound: usize,
    /// In full sentences, and in a few words; empty if there are none.
    message: String,
    remark: String,
    /// Under the sup norm, at least the error of each value.
    error_bounds: Option<Vec<f64>>,
}

impl Doubts {
    fn new(accuracy: &Accuracy, count: usize) -> Self {
        Self {
            proved: accuracy.proved(),
            below_bound: accuracy.is_swamped,
            values_below_bound: accuracy.below_bound,
            message: shared::doubts(accuracy, count).collect::<Vec<String>>().join(" "),
            remark: shared::remark(accuracy, count),
            error_bounds: (accuracy.value_error_bounds.as_ref())
                .map(|bounds| bounds.iter().map(|bound| bound.to_f64().next_up()).collect()),
        }
    }
}

/// A number that may lie beyond the range of floats.
#[pyclass(frozen, module = "parabolt._native")]
pub struct Number(Magnitude);

#[pymethods]
impl Number {
    fn nearest(&self) -> f64 {
        self.0.to_f64()
    }

    fn log10(&self) -> f64 {
        self.0.log10()
    }

    fn as_bound(&self) -> String {
        shared::bound_text(self.0)
    }

    fn with_bound(&self, bound: &Number) -> String {
        shared::value_text(self.0, bound.0)
    }
}

#[pyclass(frozen, module = "parabolt._native")]
pub struct Solution(pub parabolt::Solution);

#[pymethods]
impl Solution {
    #[staticmethod]
    fn solve(
        problem: &Problem,
        keywords: Keywords,
        resume: bool,
        force: bool,
        limits: &Limits,
        show: &Bound<PyAny>,
    ) -> PyResult<Outcome> {
        let problem: parabolt::Problem = local(show.py(), || {
            let mut problem: parabolt::Problem = problem.0.clone();
            keywords.overrides().or_raise()?.apply(&mut problem).or_raise().map(|()| problem)
        })?;
        limits.run(show, Start::Problem(&problem, shared::Reuse { resume, force }))
    }

    fn resume(
        &self,
        tolerance: Option<f64>,
        absolute_tolerance: Option<f64>,
        limits: &Limits,
        show: &Bound<PyAny>,
    ) -> PyResult<Outcome> {
        let tolerance = Tolerances::new(tolerance, absolute_tolerance);
        limits.run(show, Start::Solution(&self.0, tolerance))
    }

    #[staticmethod]
    fn open(py: Python, path: PathBuf) -> PyResult<Self> {
        collective(py, || parabolt::Solution::open(path).or_raise()).map(Self)
    }

    fn save(&self, py: Python, path: PathBuf) -> PyResult<()> {
        collective(py, || self.0.save(path).or_raise())
    }

    fn verify(&self, py: Python, limits: &Limits) -> PyResult<Self> {
        collective(py, || {
            let mut solution: parabolt::Solution = self.0.clone();
            let audit: Audit = solution.audit(&limits.options).or_raise()?;
            match audit.is_passed() {
                true => Ok(Self(solution)),
                false => Err(VerificationError::new_err(shared::not_reproduced(&audit))),
            }
        })
    }

    fn problem(&self) -> Problem {
        Problem(self.0.problem().clone())
    }

    fn report(&self) -> String {
        shared::report(&self.0)
    }

    fn report_json(&self) -> PyResult<String> {
        shared::report_json(&self.0).map_err(|error| blame(false, error))
    }

    fn history_json(&self) -> PyResult<String> {
        shared::history_json(&self.0).map_err(|error| blame(false, error))
    }

    fn headline(&self) -> String {
        shared::headline(&self.0)
    }

    fn shortfall(&self) -> Option<String> {
        shared::shortfall(&self.0)
    }

    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        time: f64,
        points: PyReadonlyArray2<f64>,
    ) -> PyResult<(Values<'py>, Doubts)> {
        // Copied, since another Python thread may change the array meanwhile.
        let points: Vec<Vec<f64>> =
            points.as_array().outer_iter().map(|row| row.to_vec()).collect();
        let (found, accuracy) =
            collective(py, || self.0.evaluate_with_accuracy(time, &points).or_raise())?;
        Ok((values(py, &found), Doubts::new(&accuracy, found.len())))
    }

    fn read_points(&self, py: Python, path: PathBuf) -> PyResult<Vec<Vec<f64>>> {
        local(py, || shared::read_points(&path, self.0.problem()).or_raise())
    }

    /// The mass, the means and then the covariances row by row, each with its bound.
    fn moments(&self, py: Python, time: f64) -> PyResult<(Vec<(Number, Number)>, bool)> {
        let found = collective(py, || self.0.moments(time).or_raise())?;
        let all = [found.mass].into_iter().chain(found.mean).chain(found.covariance.concat());
        Ok((all.map(|it| (Number(it.value), Number(it.error_bound))).collect(), found.proved))
    }

    /// The value, its bound, the solution's L2 norm, and whether the bound is proved.
    fn integrate(
        &self,
        py: Python,
        time: f64,
        weights: Vec<String>,
        formula: Option<&str>,
    ) -> PyResult<(Number, Number, Number, bool)> {
        let Integral { value, error_bound, l2_norm, proved, .. } =
            collective(py, || match formula {
                Some(formula) => self.0.integrate_formula(time, formula).or_raise(),
                None => self.0.integrate(time, &weights).or_raise(),
            })?;
        Ok((Number(value), Number(error_bound), Number(l2_norm), proved))
    }

    fn slice<'py>(
        &self,
        py: Python<'py>,
        time: f64,
        grid: (Vec<usize>, Option<usize>),
        point: &str,
    ) -> PyResult<Section<'py>> {
        let profile: Profile = collective(py, || {
            let point: Vec<f64> = shared::parse_point(point, self.0.problem()).or_raise()?;
            self.0.slice(time, &layout(grid), &point).or_raise()
        })?;
        Ok(section(py, profile))
    }

    fn marginal<'py>(
        &self,
        py: Python<'py>,
        time: f64,
        grid: (Vec<usize>, Option<usize>),
        weights: Vec<String>,
        formula: Option<&str>,
    ) -> PyResult<Section<'py>> {
        let profile: Profile = collective(py, || match formula {
            Some(formula) => self.0.marginal_formula(time, &layout(grid), formula).or_raise(),
            None => self.0.marginal(time, &layout(grid), &weights).or_raise(),
        })?;
        Ok(section(py, profile))
    }

    fn export_slices(&self, py: Python, export: Export, point: String) -> PyResult<()> {
        collective(py, || shared::Export::from(export).slices(&self.0, point).or_raise())
    }

    fn export_marginals(
        &self,
        py: Python,
        export: Export,
        weights: Vec<String>,
        formula: Option<String>,
    ) -> PyResult<()> {
        collective(py, || {
            shared::Export::from(export).marginals(&self.0, weights, formula).or_raise()
        })
    }
}

/// The keywords of a file of sections.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Export {
    output: PathBuf,
    force: bool,
    grid: (Vec<usize>, Option<usize>),
    times: Vec<f64>,
    title: Option<String>,
    size: Option<String>,
    log: bool,
}

impl From<Export> for shared::Export {
    fn from(Export { output, force, grid, times, title, size, log }: Export) -> Self {
        Self { output, force, layout: layout(grid), times, title, size, log }
    }
}

fn layout(grid: (Vec<usize>, Option<usize>)) -> Layout {
    let mut layout = Layout::default();
    (layout.dimensions, layout.resolution) = grid;
    layout
}

fn values<'py>(py: Python<'py>, numbers: &[Magnitude]) -> Values<'py> {
    let array = |of: fn(Magnitude) -> f64| PyArray1::from_iter(py, numbers.iter().copied().map(of));
    (array(Magnitude::to_f64), array(Magnitude::log10))
}

fn section(py: Python, profile: Profile) -> Section {
    let axes = profile.axes.into_iter().map(|axis| PyArray1::from_vec(py, axis));
    let doubts = Doubts::new(&profile.accuracy, profile.values.len());
    (axes.collect(), values(py, &profile.values), profile.error_bound.map(Number), doubts)
}

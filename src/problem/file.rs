//! Reads a problem file, table by table.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::boundary::read_walls;
use super::coefficients::read_operator;
use super::constants::read_constants;
use super::error::{Cause, ProblemError};
use super::expression::Scope;
use super::fields::{Entry, parse_toml};
use super::keys::{INITIAL, OPERATOR, QUANTITY, SOLVER, SOURCE, TOP, require_keys};
use super::limits::MAX_DIMENSION;
use super::terms::{read_factors, read_terms};
use super::text::Document;
use super::{
    Coefficients, Expanded, Functional, Integrand, Problem, Settings, Tolerance, Wall, Walls,
};
use crate::formula::Constants;
use crate::linalg::limit_blas_threads;
use crate::wording::Number;

/// An interval must be longer than this share of its ends, or rounding blurs all points in it.
const LEAST_RELATIVE_LENGTH: f64 = 1e-12;

/// With these lengths and the limits on scaled coefficients, a heat kernel's variance is a double.
const SIDE_LENGTHS: RangeInclusive<f64> = 1e-100..=1e100;

/// Reads and validates a whole problem.
pub fn read_problem(document: Document) -> Result<Problem, ProblemError> {
    // All numerics start from a problem, and LAPACK rounds differently on more threads.
    limit_blas_threads();
    let document: Arc<Document> = Arc::new(document);
    let tree = parse_toml(&document)?;
    let root: Entry = Entry::root(&document, &tree);
    require_keys(&root, TOP)?;
    let dimension: usize = read_dimension(&root.require("dimension")?)?;
    let root: Entry = root.with_dimension(dimension);
    let constants: Arc<Constants> = root.read_or("constants", Arc::default(), read_constants)?;
    let root: Entry = root.with_constants(constants.clone());
    let final_time: f64 = root.require("final_time")?.positive("the final time")?;
    let domain = root.read_or("domain", vec![(0.0, 1.0); dimension], read_domain)?;
    let (initial, initial_formulas) = read_terms(&root, "initial", INITIAL, Scope::Initial)?;
    let (source, source_formulas) = read_terms(&root, "source", SOURCE, Scope::Source)?;
    let axes: Vec<(f64, f64)> = [&domain[..], &[(0.0, final_time)]].concat();
    let mut problem = Problem {
        document: document.clone(),
        dimension,
        final_time,
        domain,
        constants,
        formulas: [initial_formulas, source_formulas],
        settings: root.read_or("solver", Settings::default(), read_settings)?,
        coefficients: root.read_or("operator", Coefficients::of_heat(dimension), |table| {
            require_keys(table, OPERATOR).and_then(|()| read_operator(table, &axes))
        })?,
        walls: Walls::all(Wall::Dirichlet, dimension),
        wall_value: None,
        fluxes: Vec::new(),
        flux_texts: vec![["0"; 2].map(str::to_owned); dimension],
        initial,
        source,
        quantities: Vec::new(),
    };
    problem.open_infinite_sides();
    if let Some(table) = root.get("boundary") {
        read_walls(&table, &mut problem)?;
    }
    if let Some(table) = root.get("quantity") {
        read_quantity(&table, &mut problem)?;
    }
    Ok(problem)
}

fn read_quantity(table: &Entry, problem: &mut Problem) -> Result<(), ProblemError> {
    require_keys(table, QUANTITY)?;
    table.exclude("point", "weight")?;
    table.exclude("point", "formula")?;
    table.exclude("weight", "formula")?;
    match (table.get("point"), table.get("weight")) {
        (Some(field), _) => {
            let point: Vec<f64> = field.numbers("coordinate", Entry::real)?;
            problem.ask_for_point(&point).map_err(|error| field.error(error.into_cause()))?;
        }
        (_, Some(field)) => problem.ask_for(Functional::Integral(Integrand::Product(
            read_factors(&field, Scope::Weight)?,
        ))),
        (None, None) => {
            let field: Entry =
                table.get("formula").ok_or_else(|| table.error(Cause::NoQuantity))?;
            let formula = Expanded::new(field.formula(Scope::Weight)?, table.dimension())?;
            problem.ask_for(Functional::Integral(Integrand::Formula(formula)));
        }
    }
    table.read_or("derivative", (), |field| {
        let index = |item: &Entry| {
            item.real().map(|value| if value.fract() == 0.0 { value as usize } else { 0 })
        };
        let dimensions: Vec<usize> = match field.list_length() {
            Some(_) => field.items().map(|item| index(&item)).collect::<Result<_, _>>()?,
            None => vec![index(field)?],
        };
        problem.ask_for_derivative(&dimensions).map_err(|error| field.error(error.into_cause()))
    })?;
    table.read_or("time", (), |field| {
        problem.ask_at_time(field.real()?).map_err(|error| field.error(error.into_cause()))
    })
}

fn read_dimension(field: &Entry) -> Result<usize, ProblemError> {
    let value: f64 = field.real()?;
    if value.fract() != 0.0 || !(1.0..=MAX_DIMENSION as f64).contains(&value) {
        return Err(field.error(Cause::BadDimension { value: Number(value), limit: MAX_DIMENSION }));
    }
    Ok(value as usize)
}

fn read_domain(field: &Entry) -> Result<Vec<(f64, f64)>, ProblemError> {
    if field.is_nested() {
        return field.per_dimension("pair", read_interval);
    }
    if field
        .items()
        .take(2)
        .map(|end| end.differs_by_dimension())
        .collect::<Result<Vec<_>, _>>()?
        .contains(&true)
    {
        return (1..=field.dimension())
            .map(|index| read_interval(&field.in_dimension(index)))
            .collect();
    }
    Ok(vec![read_interval(field)?; field.dimension()])
}

fn read_interval(field: &Entry) -> Result<(f64, f64), ProblemError> {
    let ends: Vec<Entry> = field.items().take(3).collect();
    let [low, high] = &ends[..] else {
        return Err(field.mismatch("a pair [low, high]"));
    };
    let end = |field: &Entry| field.infinity().map_or_else(|| field.real(), Ok);
    let (low, high) = (end(low)?, end(high)?);
    let fault: &str = match high - low {
        _ if low == high => "empty",
        ..0.0 => "reversed; the lower end comes first",
        _ if low.is_infinite() || high.is_infinite() => return Ok((low, high)),
        f64::INFINITY => "too long for double precision",
        length if length < LEAST_RELATIVE_LENGTH * low.abs().max(high.abs()) => {
            "too short for double precision this far from zero; shift the coordinate"
        }
        length if !SIDE_LENGTHS.contains(&length) => {
            let fault: &str = "not between 1e-100 and 1e100 long; rescale the coordinate";
            field.object(Cause::BadInterval { low: Number(low), high: Number(high), fault })?;
            return Ok((low, high));
        }
        _ => return Ok((low, high)),
    };
    Err(field.error(Cause::BadInterval { low: Number(low), high: Number(high), fault }))
}

fn read_settings(table: &Entry) -> Result<Settings, ProblemError> {
    require_keys(table, SOLVER)?;
    table.exclude("tolerance", "absolute_tolerance")?;
    let default = Settings::default();
    let tolerance: Tolerance = match (table.get("tolerance"), table.get("absolute_tolerance")) {
        (Some(field), _) => Tolerance::Relative(field.positive("the tolerance")?),
        (_, Some(field)) => Tolerance::Absolute(field.positive("the tolerance")?),
        (None, None) => default.tolerance,
    };
    Ok(Settings {
        tolerance,
        method: table.read_or("method", default.method, Entry::choice)?,
        parameters: table.read_or("parameters", default.parameters, Entry::choice)?,
        groups: table.read_or("groups", default.groups, Entry::choice)?,
        tree: table.read_or("tree", default.tree, Entry::choice)?,
    })
}

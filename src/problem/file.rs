//! Reads a problem file, table by table.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::boundary::read_walls;
use super::coefficients::read_operator;
use super::constants::{Definitions, Replacements, read_definitions};
use super::degenerate::settle_natural_walls;
use super::error::{Cause, ProblemError};
use super::events::read_events;
use super::expression::Scope;
use super::fields::Entry;
use super::keys::{INITIAL, OPERATOR, SOLVER, SOURCE, TOP, require_keys};
use super::limits::MAX_DIMENSION;
use super::quantity_tables::{read_name, read_quantities};
use super::syntax::parse_toml;
use super::terms::{read_point_masses, read_terms};
use super::text::Document;
use super::{Coefficients, Method, Problem, Settings, Tolerances, Wall, Walls};
use crate::linalg::limit_blas_threads;
use crate::wording::Number;

/// An interval must be longer than this share of its ends, or rounding blurs all points in it.
const LEAST_RELATIVE_LENGTH: f64 = 1e-12;

/// With these lengths and the limits on scaled coefficients, a heat kernel's variance is a double.
const SIDE_LENGTHS: RangeInclusive<f64> = 1e-100..=1e100;

/// Reads and validates a whole problem, with some of its constants `replaced`.
pub fn read_problem(
    document: Arc<Document>,
    replaced: Replacements,
) -> Result<Problem, ProblemError> {
    // All numerics start from a problem, and LAPACK rounds differently on more threads.
    limit_blas_threads();
    let tree = parse_toml(&document)?;
    let root: Entry = Entry::root(&document, &tree);
    require_keys(&root, TOP)?;
    let dimension: usize = read_dimension(&root.require("dimension")?)?;
    let root: Entry = root.with_dimension(dimension);
    let definitions: Definitions = read_definitions(&root, &replaced)?;
    let root: Entry = root.with_definitions(definitions.clone());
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
        coordinate_names: root.read_or("names", Vec::new(), read_names)?,
        constants: definitions.constants,
        tables: definitions.tables,
        replaced,
        initial_formulas,
        source_formulas,
        settings: root.read_or("solver", Settings::default(), read_settings)?,
        coefficients: root.read_or("operator", Coefficients::of_heat(dimension), |table| {
            require_keys(table, OPERATOR).and_then(|()| read_operator(table, &axes))
        })?,
        walls: Walls::all(Wall::Dirichlet, dimension),
        wall_value: None,
        fluxes: Vec::new(),
        wall_values: vec![[None, None]; dimension],
        wall_fluxes: vec![[None, None]; dimension],
        initial,
        point_masses: Vec::new(),
        source,
        events: Vec::new(),
        quantities: Vec::new(),
    };
    problem.point_masses = read_point_masses(&root, &problem)?;
    problem.open_infinite_sides();
    if let Some(table) = root.get("boundary") {
        read_walls(&table, &mut problem)?;
    }
    settle_natural_walls(root.get("boundary").and_then(|table| table.get("kind")), &mut problem)?;
    problem.events = root.read_or("event", Vec::new(), |list| read_events(list, &problem))?;
    if let Some(table) = root.get("quantity") {
        read_quantities(&table, &mut problem)?;
    }
    Ok(problem)
}

fn read_dimension(field: &Entry) -> Result<usize, ProblemError> {
    let value: f64 = field.real()?;
    if value.fract() != 0.0 || !(1.0..=MAX_DIMENSION as f64).contains(&value) {
        return Err(field.error(Cause::BadDimension { value: Number(value), limit: MAX_DIMENSION }));
    }
    Ok(value as usize)
}

fn read_names(field: &Entry) -> Result<Vec<String>, ProblemError> {
    if field.dimension() > 1 || field.list_length().is_some() {
        field.require_length("name")?;
    }
    let (mut names, mut seen) = (Vec::new(), std::collections::HashSet::new());
    for item in field.one_or_more() {
        let name: String = read_name(&item)?;
        if !seen.insert(name.clone()) {
            return Err(item.mismatch("a name that no other dimension has"));
        }
        names.push(name);
    }
    Ok(names)
}

fn read_domain(field: &Entry) -> Result<Vec<(f64, f64)>, ProblemError> {
    if field.is_nested() {
        return field.per_dimension("pair", read_interval);
    }
    for end in field.items().take(2) {
        if end.differs_by_dimension()? {
            let interval = |index: usize| read_interval(&field.in_dimension(index));
            return (1..=field.dimension()).map(interval).collect();
        }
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
            field.refuse_unless_stored(Cause::BadInterval {
                low: Number(low),
                high: Number(high),
                fault,
            })?;
            return Ok((low, high));
        }
        _ => return Ok((low, high)),
    };
    Err(field.error(Cause::BadInterval { low: Number(low), high: Number(high), fault }))
}

fn read_settings(table: &Entry) -> Result<Settings, ProblemError> {
    require_keys(table, SOLVER)?;
    let read = |key: &str| table.get(key).map(|field| field.positive("the tolerance")).transpose();
    let mut default = Settings::default();
    if let Some(tolerances) = Tolerances::new(read("tolerance")?, read("absolute_tolerance")?) {
        default.set_tolerances(tolerances);
    }
    if ["parameters", "groups", "tree"].iter().any(|key| table.get(key).is_some()) {
        default.method = Method::Sweep;
    }
    Ok(Settings {
        method: table.read_or("method", default.method, Entry::choice)?,
        parameters: table.read_or("parameters", default.parameters, Entry::choice)?,
        groups: table.read_or("groups", default.groups, Entry::choice)?,
        tree: table.read_or("tree", default.tree, Entry::choice)?,
        ..default
    })
}

//! The keys of the problem file and their meaning.

use std::sync::Arc;

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Scope};
use super::fields::{Field, parse_toml};
use super::limits::{MAX_DIMENSION, MAX_FACTORS, MAX_MATRIX_ROWS, MAX_TERMS};
use super::text::Document;
use super::wording::{Number, Suggestion, excerpt};
use super::{Diffusion, Problem, Settings, Term, Tolerance};
use crate::linalg::Matrix;

type Keys = &'static [&'static str];

const TOP: Keys = &["dimension", "final_time", "domain", "operator", "initial", "source", "solver"];
const OPERATOR: Keys = &["diffusion", "drift", "reaction"];
const STRUCTURE: Keys = &["diagonal", "adjacent", "off_diagonal"];
const INITIAL: Keys = &["weight", "factor"];
const SOURCE: Keys = &["weight", "time", "factor"];
const SOLVER: Keys = &["tolerance", "absolute_tolerance", "method", "parameters", "groups", "tree"];

/// Where the keys of each table belong.
const HOMES: [(Keys, &str); 6] = [
    (TOP, "at the top of the file, above the first [table]"),
    (OPERATOR, "under [operator]"),
    (STRUCTURE, "inside diffusion = { ... } under [operator]"),
    (INITIAL, "under [[initial]] or [[source]]"),
    (SOURCE, "under [[source]]"),
    (SOLVER, "under [solver]"),
];

const SYNONYMS: &[(&str, &str)] = &[
    ("d", "dimension"),
    ("dim", "dimension"),
    ("t", "final_time"),
    ("time", "final_time"),
    ("end_time", "final_time"),
    ("advection", "drift"),
    ("convection", "drift"),
    ("tol", "tolerance"),
    ("rtol", "tolerance"),
    ("relative_tolerance", "tolerance"),
    ("atol", "absolute_tolerance"),
];

/// An interval must be longer than this share of its ends, or rounding blurs all points in it.
const LEAST_RELATIVE_LENGTH: f64 = 1e-12;

/// Reads and validates a whole problem.
pub fn read_problem(document: Document) -> Result<Problem, ProblemError> {
    let document: Arc<Document> = Arc::new(document);
    let tree = parse_toml(&document)?;
    let root: Field = Field::root(&document, &tree);
    require_keys(&root, TOP)?;
    let dimension: usize = read_dimension(&root.require("dimension")?)?;
    let root: Field = root.with_dimension(dimension);
    let mut problem = Problem {
        text: document.text.clone(),
        dimension,
        final_time: root.require("final_time")?.positive("the final time")?,
        domain: root.read_or("domain", vec![(0.0, 1.0); dimension], read_domain)?,
        diffusion: Diffusion::diagonal(vec![1.0; dimension]),
        drift: vec![0.0; dimension],
        reaction: 0.0,
        initial: read_terms(&root, "initial", INITIAL, Scope::Initial)?,
        source: read_terms(&root, "source", SOURCE, Scope::Source)?,
        settings: root.read_or("solver", Settings::default(), read_settings)?,
    };
    if let Some(operator) = root.get("operator") {
        require_keys(&operator, OPERATOR)?;
        let read_drift = |drift: &Field| drift.per_dimension("number", Field::real);
        problem.drift = operator.read_or("drift", problem.drift, read_drift)?;
        problem.reaction = operator.read_or("reaction", problem.reaction, Field::real)?;
        problem.diffusion = operator.read_or("diffusion", problem.diffusion, read_diffusion)?;
    }
    Ok(problem)
}

fn require_keys(table: &Field, known: Keys) -> Result<(), ProblemError> {
    table.require_keys(known, |key| {
        let suggestion = Suggestion::new(key, known, SYNONYMS);
        match (HOMES.iter().find(|(keys, _)| keys.contains(&key)), &suggestion) {
            (Some((_, home)), Suggestion::AnyOf(_)) => {
                Cause::MisplacedKey { key: excerpt(key), home }
            }
            _ => Cause::Unknown { kind: "key", name: excerpt(key), suggestion },
        }
    })
}

fn require_at_most(
    field: &Field,
    what: &'static str,
    found: usize,
    limit: usize,
) -> Result<(), ProblemError> {
    if found > limit { Err(field.error(Cause::TooMany { what, found, limit })) } else { Ok(()) }
}

fn read_dimension(field: &Field) -> Result<usize, ProblemError> {
    let value: f64 = field.real()?;
    if value.fract() != 0.0 || !(1.0..=MAX_DIMENSION as f64).contains(&value) {
        return Err(field.error(Cause::BadDimension { value: Number(value), limit: MAX_DIMENSION }));
    }
    Ok(value as usize)
}

fn read_domain(field: &Field) -> Result<Vec<(f64, f64)>, ProblemError> {
    if field.is_nested() {
        return field.per_dimension("pair", read_interval);
    }
    Ok(vec![read_interval(field)?; field.dimension()])
}

fn read_interval(field: &Field) -> Result<(f64, f64), ProblemError> {
    let ends: Vec<Field> = field.items().take(3).collect();
    let [low, high] = &ends[..] else {
        return Err(field.mismatch("a pair [low, high]"));
    };
    let (low, high) = (low.real()?, high.real()?);
    let fault: &str = match high - low {
        0.0 => "empty",
        ..0.0 => "reversed; the lower end comes first",
        f64::INFINITY => "too long for double precision",
        length if length < LEAST_RELATIVE_LENGTH * low.abs().max(high.abs()) => {
            "too short for double precision this far from zero; shift the coordinate"
        }
        _ => return Ok((low, high)),
    };
    Err(field.error(Cause::BadInterval { low: Number(low), high: Number(high), fault }))
}

fn read_diffusion(field: &Field) -> Result<Diffusion, ProblemError> {
    if field.is_table() {
        read_structure(field)
    } else if field.is_nested() {
        Diffusion::full(read_matrix(field)?).map_err(|cause| field.error(cause))
    } else {
        Ok(Diffusion::diagonal(field.per_dimension("number", read_diagonal_entry)?))
    }
}

fn read_diagonal_entry(field: &Field) -> Result<f64, ProblemError> {
    field.positive("the diagonal of a positive definite matrix")
}

fn read_structure(table: &Field) -> Result<Diffusion, ProblemError> {
    require_keys(table, STRUCTURE)?;
    table.exclude("adjacent", "off_diagonal")?;
    let size: usize = table.dimension();
    let diagonal: f64 = read_diagonal_entry(&table.require("diagonal")?)?;
    let diffusion: Result<Diffusion, Cause> = match table.get("adjacent") {
        Some(adjacent) => Diffusion::adjacent(size, diagonal, adjacent.real()?),
        None => {
            Diffusion::uniform(size, diagonal, table.read_or("off_diagonal", 0.0, Field::real)?)
        }
    };
    diffusion.map_err(|cause| table.error(cause))
}

fn read_matrix(field: &Field) -> Result<Matrix, ProblemError> {
    let size: usize = field.dimension();
    field.require_length("row")?;
    require_at_most(field, "rows of a full matrix", size, MAX_MATRIX_ROWS)?;
    let mut matrix: Matrix = Matrix::zeros((size, size));
    for (i, row) in field.items().enumerate() {
        row.require_length("number")?;
        for (j, entry) in row.items().enumerate() {
            matrix[[i, j]] = if i == j { read_diagonal_entry(&entry)? } else { entry.real()? };
        }
    }
    Ok(matrix)
}

fn read_terms(
    root: &Field,
    name: &'static str,
    keys: Keys,
    scope: Scope,
) -> Result<Vec<Term>, ProblemError> {
    let Some(list) = root.get(name) else {
        return Ok(Vec::new());
    };
    if list.is_table() {
        return Err(list.error(Cause::SingleBrackets { name }));
    }
    let expected: &str = "terms, each under [[initial]] or [[source]] and with a `factor`";
    let count: usize = list.list_length().ok_or_else(|| list.mismatch(expected))?;
    require_at_most(&list, "terms", count, MAX_TERMS)?;
    let factors: usize = count * root.dimension();
    require_at_most(&list, "factors (terms times dimensions)", factors, MAX_FACTORS)?;
    list.items().map(|term| read_term(&term, keys, scope)).collect()
}

fn read_term(table: &Field, keys: Keys, scope: Scope) -> Result<Term, ProblemError> {
    require_keys(table, keys)?;
    let weight: f64 = table.read_or("weight", 1.0, Field::real)?;
    let time: Expression = match table.get("time") {
        Some(time) => time.expression(Scope::Time)?,
        None => table.compile("1", Scope::Time)?,
    };
    let unbound: Vec<Expression> =
        table.require("factor")?.per_dimension("factor", |factor| factor.expression(scope))?;
    let factors = unbound.iter().zip(1..).map(|(factor, index)| factor.bind(index));
    Ok(Term { weight, time, factors: factors.collect::<Result<_, _>>()? })
}

fn read_settings(table: &Field) -> Result<Settings, ProblemError> {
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
        method: table.read_or("method", default.method, Field::choice)?,
        parameters: table.read_or("parameters", default.parameters, Field::choice)?,
        groups: table.read_or("groups", default.groups, Field::choice)?,
        tree: table.read_or("tree", default.tree, Field::choice)?,
    })
}

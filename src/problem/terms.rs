//! The terms under `[[initial]]` and `[[source]]`.

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Scope};
use super::fields::Entry;
use super::keys::{Keys, require_at_most, require_keys};
use super::limits::{MAX_FACTORS, MAX_TERMS};
use super::{Expanded, Problem, Term};
use crate::number::Ball;
use crate::wording::{FORMULA_LENGTH, abridged};

/// A formula as `check` describes it.
#[derive(Clone, Debug)]
pub struct TypedFormula {
    pub words: String,
    /// How many terms it has come to.
    pub term_count: usize,
}

/// A mass that starts at one point.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
pub struct PointMass {
    pub point: Vec<f64>,
    pub weight: f64,
}

/// The terms under `[[initial]]` that [`read_terms`] passes by.
pub fn read_point_masses(root: &Entry, problem: &Problem) -> Result<Vec<PointMass>, ProblemError> {
    let mut masses: Vec<PointMass> = Vec::new();
    for table in root.get("initial").iter().flat_map(Entry::items) {
        let Some(field) = table.get("point") else { continue };
        table.exclude("point", "factor")?;
        table.exclude("point", "formula")?;
        if !problem.is_density() {
            return Err(field.error(Cause::PointMassNeedsDensity));
        }
        let point: Vec<f64> = field.numbers("coordinate", Entry::real)?;
        problem.check_point(&point).map_err(|error| field.error(error.into_cause()))?;
        masses.push(PointMass { point, weight: table.read_or("weight", 1.0, Entry::real)? });
    }
    Ok(masses)
}

/// The terms of a sum, of which those of its formulas come last.
pub fn read_terms(
    root: &Entry,
    name: &'static str,
    keys: Keys,
    scope: Scope,
) -> Result<(Vec<Term>, Vec<TypedFormula>), ProblemError> {
    let Some(list) = root.get(name) else {
        return Ok(Default::default());
    };
    if list.is_table() {
        return Err(list.error(Cause::SingleBrackets { name }));
    }
    let expected: &str =
        "terms, each under [[initial]] or [[source]] and with a `factor` or `formula`";
    let count: usize = list.list_length().ok_or_else(|| list.mismatch(expected))?;
    let require_few = |count: usize| {
        require_at_most(&list, "terms", count, MAX_TERMS)?;
        let factors: usize = count * root.dimension();
        require_at_most(&list, "factors (terms times dimensions)", factors, MAX_FACTORS)
    };
    require_few(count)?;
    let (mut terms, mut expanded, mut formulas) = (Vec::new(), Vec::new(), Vec::new());
    for table in list.items() {
        require_keys(&table, keys)?;
        table.exclude("factor", "formula")?;
        if table.get("point").is_some() {
            continue;
        }
        let weight: Ball = table.read_or("weight", Ball::ONE, Entry::scale)?;
        let time: Option<Expression> =
            table.get("time").map(|entry| entry.expression(Scope::Time)).transpose()?;
        let Some(field) = table.get("formula") else {
            let time: Expression = time.map_or_else(|| table.compile("1", Scope::Time), Ok)?;
            let factors: Vec<Expression> = read_factors(&table.require("factor")?, scope)?;
            terms.push(Term { weight, time, factors, coupled: None });
            continue;
        };
        let mut formula = Expanded::new(field.formula(scope)?, root.dimension())?;
        formula.scale(weight, time.as_ref());
        let time: String = time
            .map(|time| format!(" * ({})", abridged(time.text(), FORMULA_LENGTH)))
            .unwrap_or_default();
        let words: String = format!(
            "{}{time} * ({}), which is {}",
            weight.centre.plain(),
            abridged(formula.source.text(), FORMULA_LENGTH),
            formula.structure()
        );
        formulas.push(TypedFormula { words, term_count: formula.terms.len() });
        expanded.extend(formula.terms);
        require_few(count - formulas.len() + expanded.len())?;
    }
    terms.extend(expanded);
    Ok((terms, formulas))
}

pub fn read_factors(field: &Entry, scope: Scope) -> Result<Vec<Expression>, ProblemError> {
    let unbound: Vec<Expression> =
        field.per_dimension("factor", |entry| entry.expression(scope))?;
    unbound.iter().zip(1..).map(|(factor, index)| factor.bind(index)).collect()
}

//! The table `[quantity]`, or the list of `[[quantity]]`.

use super::error::{Cause, ProblemError};
use super::expression::Scope;
use super::fields::Entry;
use super::keys::{QUANTITY, require_at_most, require_keys};
use super::limits::MAX_NAME_LENGTH;
use super::terms::read_factors;
use super::{Expanded, Functional, Integrand, Problem, Quantity};
use crate::wording::{Number, excerpt};

pub fn read_quantities(field: &Entry, problem: &mut Problem) -> Result<(), ProblemError> {
    let mut all: Vec<Quantity> = Vec::new();
    for table in field.one_or_more() {
        read_table(&table, problem)?;
        for quantity in std::mem::take(&mut problem.quantities) {
            let is_twin =
                |other: &Quantity| (&other.name, other.time) == (&quantity.name, quantity.time);
            if let Some(name) = quantity.name.as_deref().filter(|_| all.iter().any(is_twin)) {
                let (name, time) = (excerpt(name), Number(quantity.time));
                return Err(table.error(Cause::SameName { name, time }));
            }
            all.push(quantity);
        }
        require_at_most(&table, "quantities", all.len(), problem.max_quantities())?;
    }
    problem.quantities = all;
    Ok(())
}

/// Gives a problem without quantities those of one table.
fn read_table(table: &Entry, problem: &mut Problem) -> Result<(), ProblemError> {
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
        let index = |value: f64| if value.fract() == 0.0 { value as usize } else { 0 };
        let dimensions: Vec<usize> = reals(field)?.into_iter().map(index).collect();
        problem.ask_for_derivative(&dimensions).map_err(|error| field.error(error.into_cause()))
    })?;
    problem.quantities[0].name = table.get("name").as_ref().map(read_name).transpose()?;
    table.read_or("time", (), |field| {
        problem.ask_at_times(&reals(field)?).map_err(|error| field.error(error.into_cause()))
    })
}

fn reals(field: &Entry) -> Result<Vec<f64>, ProblemError> {
    field.one_or_more().iter().map(Entry::real).collect()
}

pub fn read_name(field: &Entry) -> Result<String, ProblemError> {
    let name: &str = field.text().ok_or_else(|| field.mismatch("a name in quotes"))?.trim();
    if !(1..=MAX_NAME_LENGTH).contains(&name.chars().count()) || name.contains(char::is_control) {
        return Err(field.error(Cause::BadName { limit: MAX_NAME_LENGTH }));
    }
    if name.contains(char::REPLACEMENT_CHARACTER) {
        return Err(field.error(Cause::MangledName));
    }
    Ok(name.to_owned())
}

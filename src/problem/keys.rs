//! The keys of the problem file, and what is said of one that is out of place.

use super::error::{Cause, ProblemError};
use super::fields::Entry;
use crate::wording::{Suggestion, excerpt};

pub type Keys = &'static [&'static str];

pub const TOP: Keys = &[
    "dimension",
    "final_time",
    "domain",
    "names",
    "constants",
    "tables",
    "operator",
    "boundary",
    "initial",
    "source",
    "event",
    "quantity",
    "solver",
];
pub const TABLE: Keys = &["at", "values", "between", "file"];
pub const TABLE_FILE: Keys = &["path", "at", "values"];
pub const OPERATOR: Keys = &["form", "diffusion", "drift", "reaction"];
pub const STRUCTURE: Keys = &["diagonal", "adjacent", "off_diagonal", "volatility", "correlation"];
pub const BOUNDARY: Keys = &["kind", "value", "flux", "transfer"];
pub const INITIAL: Keys = &["weight", "factor", "formula", "point"];
pub const SOURCE: Keys = &["weight", "time", "factor", "formula"];
pub const EVENT: Keys = &["time", "every", "shift", "multiply", "add"];
pub const QUANTITY: Keys = &["name", "point", "derivative", "weight", "formula", "time"];
pub const SOLVER: Keys =
    &["tolerance", "absolute_tolerance", "method", "parameters", "groups", "tree"];

/// Where the keys of each table belong.
const HOMES: [(Keys, &str); 10] = [
    (TOP, "at the top of the file, above the first [table]"),
    (OPERATOR, "under [operator]"),
    (STRUCTURE, "inside diffusion = { ... } under [operator]"),
    (BOUNDARY, "under [boundary]"),
    (&["point"], "under [quantity] or [[initial]]"),
    (INITIAL, "under [[initial]] or [[source]]"),
    (SOURCE, "under [[source]]"),
    (EVENT, "under [[event]]"),
    (QUANTITY, "under [quantity]"),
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
    ("walls", "boundary"),
    ("bc", "boundary"),
    ("dates", "event"),
    ("date", "time"),
    ("period", "every"),
    ("interpolation", "between"),
    ("path", "file"),
    ("type", "kind"),
    ("tol", "tolerance"),
    ("rtol", "tolerance"),
    ("relative_tolerance", "tolerance"),
    ("atol", "absolute_tolerance"),
];

pub fn require_keys(table: &Entry, known: Keys) -> Result<(), ProblemError> {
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

pub fn require_at_most(
    field: &Entry,
    what: &'static str,
    found: usize,
    limit: usize,
) -> Result<(), ProblemError> {
    if found > limit { Err(field.error(Cause::TooMany { what, found, limit })) } else { Ok(()) }
}

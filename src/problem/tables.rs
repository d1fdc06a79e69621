//! The functions under `[tables]`.

use super::error::{Cause, ProblemError};
use super::fields::Entry;
use super::keys::{TABLE, TABLE_FILE, require_at_most, require_keys};
use super::limits::MAX_TABLE_VALUES;
use super::settings::Choice;
use crate::formula::{Between, Table, TableAxis};
use crate::wording::{Number, Suggestion, excerpt};

/// With numbers up to this size, and places at least its inverse apart, every slope is a double.
pub const LARGEST: f64 = 1e100;

/// What is wrong with the numbers of a table.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum TableFlaw {
    #[error("the places must rise, but {later} follows {earlier}")]
    Unsorted { earlier: Number, later: Number },
    #[error("the place {0} is repeated; for a jump, write between = \"step\"")]
    Repeated(String),
    #[error("expected {expected} {what}, one for each place under `at`, but found {found}")]
    Ragged { what: &'static str, expected: usize, found: usize },
    #[error("a table's numbers must stay below 1e100 in size, and its places 1e-100 apart")]
    Extreme,
    #[error("a table has one or two arguments, each with at least one place")]
    Shapeless,
    #[error(
        "all rows must have two cells, or all three: the arguments, and then the value; this one has {0}"
    )]
    RowWidth(usize),
    #[error("the rows must fill a grid, but there is none for {0}")]
    Gap(String),
    #[error("the numbers of this file are not at hand")]
    NotRead,
}

impl Choice for Between {
    fn from_word(word: &str) -> Result<Between, Cause> {
        match word.trim().to_ascii_lowercase().as_str() {
            "linear" => Ok(Between::Linear),
            "step" => Ok(Between::Step),
            _ => {
                let suggestion =
                    Suggestion::new(word, &["linear", "step"], &[("constant", "step")]);
                Err(Cause::Unknown { kind: "interpolation", name: excerpt(word), suggestion })
            }
        }
    }
}

/// The table that an entry of `[tables]` defines. A file's numbers must have been put into the text.
pub fn read_table(entry: &Entry) -> Result<&'static Table, ProblemError> {
    require_keys(entry, TABLE)?;
    entry.exclude("at", "file")?;
    entry.exclude("values", "file")?;
    let numbers: Entry = match entry.get("file") {
        Some(file) if file.is_table() => require_keys(&file, TABLE_FILE).map(|()| file)?,
        Some(file) if file.text().is_some() => return Err(file.error(TableFlaw::NotRead.into())),
        Some(file) => return Err(file.mismatch("a path in quotes")),
        None => entry.clone(),
    };
    let (at, values) = (numbers.require("at")?, numbers.require("values")?);
    let lists: Vec<Entry> = if at.is_nested() { at.items().collect() } else { vec![at.clone()] };
    if lists.len() > 2 {
        return Err(at.error(TableFlaw::Shapeless.into()));
    }
    let places: Vec<Vec<f64>> = lists.iter().map(read_places).collect::<Result<_, _>>()?;
    let count: usize = places.iter().map(Vec::len).product();
    require_at_most(&at, "values in a table", count, MAX_TABLE_VALUES)?;
    let rows: Vec<Entry> = match &places[..] {
        [first, _] => {
            require_items(&values, "rows", first.len()).map(|()| values.items().collect())?
        }
        _ => vec![values],
    };
    let mut all: Vec<f64> = Vec::with_capacity(count);
    for row in rows {
        require_items(&row, "values", places[places.len() - 1].len())?;
        row.items().try_for_each(|item| read_number(&item).map(|value| all.push(value)))?;
    }
    let between: Vec<Between> =
        entry.read_or("between", vec![Between::Linear], |field| match field.one_or_more() {
            words if [1, places.len()].contains(&words.len()) => {
                words.iter().map(Entry::choice).collect()
            }
            _ => Err(field.mismatch("one word, or one for each argument")),
        })?;
    let axes = places.iter().zip(between.iter().cycle());
    Ok(Table::kept(axes.map(|(places, &between)| TableAxis::new(places, between)).collect(), &all))
}

fn require_items(list: &Entry, what: &'static str, expected: usize) -> Result<(), ProblemError> {
    match list.list_length().ok_or_else(|| list.mismatch("a list"))? {
        found if found == expected => Ok(()),
        found => Err(list.error(TableFlaw::Ragged { what, expected, found }.into())),
    }
}

fn read_number(item: &Entry) -> Result<f64, ProblemError> {
    let value: f64 = item.real()? + 0.0;
    if value.abs() < LARGEST { Ok(value) } else { Err(item.error(TableFlaw::Extreme.into())) }
}

fn read_places(list: &Entry) -> Result<Vec<f64>, ProblemError> {
    if list.list_length().ok_or_else(|| list.mismatch("a list of rising places"))? == 0 {
        return Err(list.error(TableFlaw::Shapeless.into()));
    }
    let mut places: Vec<f64> = Vec::new();
    for item in list.items() {
        let place: f64 = read_number(&item)?;
        let rises = places.last().map_or(Ok(()), |&earlier| require_rising(earlier, place));
        rises.map_err(|flaw| item.error(flaw.into()))?;
        places.push(place);
    }
    Ok(places)
}

pub fn require_rising(earlier: f64, later: f64) -> Result<(), TableFlaw> {
    match later - earlier {
        0.0 => Err(TableFlaw::Repeated(Number(later).to_string())),
        ..0.0 => Err(TableFlaw::Unsorted { earlier: Number(earlier), later: Number(later) }),
        gap if gap < LARGEST.recip() => Err(TableFlaw::Extreme),
        _ => Ok(()),
    }
}

//! The names under `[constants]` and `[tables]`. They may use each other in any order.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::error::{Cause, ProblemError};
use super::fields::Entry;
use super::keys::require_at_most;
use super::limits::{MAX_CONSTANTS, MAX_FACTORS, MAX_TABLE_VALUES};
use super::tables::read_table;
use crate::formula::{Constants, Rounded, Tables, is_free_name};
use crate::wording::excerpt;

/// Values that take the place of the file's: one number, or one to a dimension.
pub type Replacements = BTreeMap<String, Vec<f64>>;

/// What the user's names stand for.
#[derive(Clone)]
pub struct Definitions {
    pub constants: Arc<Constants>,
    pub tables: Arc<Tables>,
}

/// The entries under a key, if there are at most `limit`.
fn entries_of<'a>(
    root: &Entry<'a>,
    key: &'static str,
    limit: usize,
) -> Result<BTreeMap<&'a str, Entry<'a>>, ProblemError> {
    let Some(table) = root.get(key) else { return Ok(BTreeMap::new()) };
    let entries: BTreeMap<&str, Entry> = table.entries()?.collect();
    require_at_most(&table, key, entries.len(), limit).map(|()| entries)
}

/// Of the constants that are `replaced`, the file gives only the names.
pub fn read_definitions(
    root: &Entry,
    replaced: &Replacements,
) -> Result<Definitions, ProblemError> {
    let mut entries =
        entries_of(root, "constants", MAX_CONSTANTS.min(MAX_FACTORS / root.dimension()))?;
    let tables: BTreeMap<&str, Entry> = entries_of(root, "tables", MAX_CONSTANTS)?;
    for (&name, entry) in &tables {
        if entries.insert(name, entry.clone()).is_some() {
            return Err(entry.error(Cause::TakenName { name: excerpt(name) }));
        }
    }
    if let Some((name, entry)) = entries.iter().find(|(name, _)| !is_free_name(name)) {
        return Err(entry.error(Cause::TakenName { name: excerpt(name) }));
    }
    let mut waiting: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
    for (&name, entry) in entries.iter().filter(|(name, _)| !replaced.contains_key(**name)) {
        waiting.insert(
            name,
            names_in(entry).into_iter().filter(|used| entries.contains_key(used)).collect(),
        );
    }
    let given = replaced.iter().map(|(name, values)| {
        // Expressions may pick an entry of what the file gives as a list.
        let length: Option<usize> = entries.get(name.as_str()).and_then(Entry::list_length);
        let filled = values.iter().cycle().take(length.unwrap_or(0).max(values.len()));
        (name.clone(), filled.copied().map(Rounded::from).collect())
    });
    let mut known = Definitions { constants: Arc::new(given.collect()), tables: Arc::default() };
    let mut count: usize = 0;
    while let Some((&first, _)) = waiting.first_key_value() {
        // Follow what is still missing, down to a constant that can be computed or round a circle.
        let mut path: Vec<&str> = vec![first];
        while let Some(&next) =
            waiting[path[path.len() - 1]].iter().find(|name| waiting.contains_key(*name))
        {
            if let Some(start) = path.iter().position(|name| *name == next) {
                let circle: String = excerpt(&[&path[start..], &[next]].concat().join(" -> "));
                return Err(entries[next].error(Cause::Circular { circle }));
            }
            path.push(next);
        }
        let name: &str = path[path.len() - 1];
        let defined = || entries[name].clone().with_definitions(known.clone());
        if tables.contains_key(name) {
            let table = read_table(&defined())?;
            count += table.values().count();
            require_at_most(&entries[name], "values in all tables", count, MAX_TABLE_VALUES)?;
            Arc::make_mut(&mut known.tables).insert(name.to_owned(), table);
        } else {
            let values: Vec<Rounded> = values_of(&defined())?;
            Arc::make_mut(&mut known.constants).insert(name.to_owned(), values);
        }
        waiting.remove(name);
    }
    Ok(known)
}

/// One number, or one to a dimension.
fn values_of(entry: &Entry) -> Result<Vec<Rounded>, ProblemError> {
    match entry.rounded() {
        Ok(value) => Ok(vec![value]),
        Err(_) => entry.numbers("number", Entry::rounded),
    }
}

/// The words in an entry's expressions that may be names.
fn names_in<'a>(entry: &Entry<'a>) -> Vec<&'a str> {
    let lists = ["at", "values"].into_iter().filter_map(|key| entry.get(key));
    let inner = entry.items().chain(lists).flat_map(|item| names_in(&item));
    let separates = |next: char| !next.is_ascii_alphanumeric() && next != '_';
    let mut words: Vec<&str> =
        entry.text().into_iter().flat_map(|text| text.split(separates)).chain(inner).collect();
    words.sort_unstable();
    words.dedup();
    words
}

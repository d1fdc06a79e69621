//! The table `[constants]`. Its entries may use each other in any order.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::error::{Cause, ProblemError};
use super::fields::Entry;
use super::limits::{MAX_CONSTANTS, MAX_FACTORS};
use crate::formula::{Constants, Rounded, is_free_name};
use crate::wording::excerpt;

/// Values that take the place of the file's: one number, or one to a dimension.
pub type Replacements = BTreeMap<String, Vec<f64>>;

/// Of the constants that are `replaced`, the table gives only the names.
pub fn read_constants(
    table: &Entry,
    replaced: &Replacements,
) -> Result<Arc<Constants>, ProblemError> {
    let entries: BTreeMap<&str, Entry> = table.entries()?.collect();
    let (found, limit) = (entries.len(), MAX_CONSTANTS.min(MAX_FACTORS / table.dimension()));
    if found > limit {
        return Err(table.error(Cause::TooMany { what: "constants", found, limit }));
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
    let mut known: Arc<Constants> = Arc::new(given.collect());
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
        let values: Vec<Rounded> = values_of(&entries[name].clone().with_constants(known.clone()))?;
        Arc::make_mut(&mut known).insert(name.to_owned(), values);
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
    let texts = entry.text().into_iter().chain(entry.items().filter_map(|item| item.text()));
    let separates = |next: char| !next.is_ascii_alphanumeric() && next != '_';
    let mut words: Vec<&str> = texts.flat_map(|text| text.split(separates)).collect();
    words.sort_unstable();
    words.dedup();
    words
}

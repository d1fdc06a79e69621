//! Puts the numbers of tables' files into the problem's text.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::error::{Cause, ProblemError};
use super::fields::Entry;
use super::keys::require_at_most;
use super::limits::MAX_PROBLEM_BYTES;
use super::points::{Row, read_numbers};
use super::syntax::parse_toml;
use super::tables::{LARGEST, TableFlaw, require_rising};
use super::text::Document;
use crate::wording::Number;

/// The problem's text with the numbers of each table's file beside its path, on the same line. From
/// then on the text alone is the problem, for other ranks and in a result.
pub fn with_files(document: Document, folder: &Path) -> Result<Document, ProblemError> {
    if !document.text.contains("file") {
        return Ok(document);
    }
    let (document, mut changes) = (Arc::new(document), Vec::<(Range<usize>, String)>::new());
    let tree = parse_toml(&document)?;
    let root: Entry = Entry::root(&document, &tree);
    if let Some(tables) = root.get("tables") {
        for file in tables.entries()?.filter_map(|(_, entry)| entry.get("file")) {
            let Some(path) = file.text() else { continue };
            let numbers: String = file_as_keys(&folder.join(path))
                .map_err(|error| file.error(Cause::InFile { message: error.to_string() }))?;
            let written: &str = &document.text[file.span()];
            changes.push((file.span(), format!("{{ path = {written}, {numbers} }}")));
            let bytes: usize = changes.iter().map(|change| change.1.len()).sum();
            let what: &str = "bytes in the problem, with its tables written out,";
            require_at_most(&file, what, document.text.len() + bytes, MAX_PROBLEM_BYTES)?;
        }
    }
    changes.sort_by_key(|(span, _)| span.start);
    let mut text: String = document.text.clone();
    changes.into_iter().rev().for_each(|(span, numbers)| text.replace_range(span, &numbers));
    Ok(Document::new(document.name.clone(), &text))
}

/// The keys `at` and `values` for the rows of a file.
fn file_as_keys(path: &Path) -> Result<String, ProblemError> {
    let document: Document = Document::read(path, MAX_PROBLEM_BYTES)?;
    let rows: Vec<Row> = read_numbers(&document)?;
    let fault = |row: &Row, flaw: TableFlaw| document.error_in_line(row.line, flaw.into());
    if let Some(row) = rows.iter().find(|row| row.numbers.iter().any(|it| it.abs() >= LARGEST)) {
        return Err(fault(row, TableFlaw::Extreme));
    }
    if rows[0].numbers.len() == 3 {
        return grid_as_keys(&document, rows);
    }
    for (earlier, later) in rows.iter().zip(&rows[1..]) {
        require_rising(earlier.numbers[0], later.numbers[0]).map_err(|flaw| fault(later, flaw))?;
    }
    Ok(format!("at = {}, values = {}", column(&rows, 0), column(&rows, 1)))
}

/// The same for rows with two arguments, in any order.
fn grid_as_keys(document: &Document, mut rows: Vec<Row>) -> Result<String, ProblemError> {
    let (x, y) = (|row: &Row| row.numbers[0], |row: &Row| row.numbers[1]);
    let place = |x: f64, y: f64| format!("({}, {})", Number(x), Number(y));
    rows.sort_by(|a, b| x(a).total_cmp(&x(b)).then(y(a).total_cmp(&y(b))));
    if let Some((_, twin)) = rows.iter().zip(&rows[1..]).find(|(a, b)| (x(a), y(a)) == (x(b), y(b)))
    {
        return Err(
            document.error_in_line(twin.line, TableFlaw::Repeated(place(x(twin), y(twin))).into())
        );
    }
    let mut ys: Vec<f64> = rows.iter().map(y).collect();
    ys.sort_by(f64::total_cmp);
    ys.dedup();
    let groups: Vec<&[Row]> = rows.chunk_by(|a, b| x(a) == x(b)).collect();
    if let Some(group) = groups.iter().find(|group| group.len() < ys.len()) {
        let present: usize = group.iter().zip(&ys).take_while(|&(row, &it)| y(row) == it).count();
        let flaw = TableFlaw::Gap(place(x(&group[0]), ys[present]));
        return Err(ProblemError::new(document.location(), flaw.into()));
    }
    let xs: String = list(groups.iter().map(|group| format!("{:?}", x(&group[0]))));
    let values: String = list(groups.iter().map(|group| column(group, 2)));
    Ok(format!("at = [{xs}, {}], values = {values}", column(groups[0], 1)))
}

fn column(rows: &[Row], position: usize) -> String {
    list(rows.iter().map(|row| format!("{:?}", row.numbers[position])))
}

fn list(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", Vec::from_iter(items).join(", "))
}

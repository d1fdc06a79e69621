//! Lines, cells and numbers of a table as people and spreadsheets write it.

use std::collections::BTreeMap;
use std::io::{Cursor, SeekFrom};

use csv::{Position, Reader, ReaderBuilder, StringRecord};

use crate::problem::error::Cause;
use crate::problem::limits::MAX_COLUMNS;
use crate::wording::excerpt;

/// As a separator, it stands for any run of blanks and tabs.
pub const BLANK: u8 = b' ';

/// A line of the file.
#[derive(Clone, Copy)]
pub struct TextLine<'a> {
    /// Counted from 1.
    pub number: usize,
    pub whole: &'a str,
    /// What stands before its comment.
    pub content: &'a str,
}

impl<'a> TextLine<'a> {
    pub fn new(number: usize, whole: &'a str) -> TextLine<'a> {
        let (mut is_quoted, mut after_blank) = (false, true);
        let starts_comment = |&(at, character): &(usize, char)| {
            let may_start: bool = character == '#' && after_blank && !is_quoted;
            (is_quoted, after_blank) = (is_quoted ^ (character == '"'), character.is_whitespace());
            may_start && !is_spreadsheet_error(&whole[at..])
        };
        let is_comment = ["%", "//", "```"].iter().any(|mark| whole.trim_start().starts_with(mark));
        let end: usize =
            whole.char_indices().find(starts_comment).map_or(whole.len(), |(at, _)| at);
        TextLine { number, whole, content: if is_comment { "" } else { &whole[..end] } }
    }

    /// Whether it holds more than separators and a comment.
    pub fn has_content(&self) -> bool {
        words(self.content).next().is_some()
    }
}

/// The runs of characters between separators of any kind.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| character.is_whitespace() || matches!(character, ',' | ';' | '"'))
        .filter(|word| !word.is_empty())
}

/// Splits one line at a time, so that a stray quote cannot swallow the rows below it.
#[derive(Default)]
pub struct Splitter {
    /// By separator; a reader takes longer to build than a line to read.
    readers: BTreeMap<u8, Reader<Cursor<String>>>,
    record: StringRecord,
}

impl Splitter {
    /// The cells of a line without their quotes and padding.
    pub fn split(&mut self, line: &str, separator: u8) -> Result<Vec<&str>, Cause> {
        let mark = char::from(separator);
        let is_cell = |cell: &&str| separator != BLANK || !cell.is_empty();
        let (found, limit) = (line.split(mark).filter(is_cell).count(), MAX_COLUMNS);
        if found > limit {
            return Err(Cause::TooMany { what: "cells", found, limit });
        }
        let reader = self.readers.entry(separator).or_insert_with(|| {
            ReaderBuilder::new().delimiter(separator).flexible(true).from_reader(Cursor::default())
        });
        // To `csv`, a quote opens a cell only right after the separator.
        *reader.get_mut() = Cursor::new(match separator {
            BLANK => line.split_ascii_whitespace().collect::<Vec<&str>>().join(" "),
            _ => line.trim_start_matches(' ').replace(&format!("{mark} \""), &format!("{mark}\"")),
        });
        (reader.seek_raw(SeekFrom::Start(0), Position::new()))
            .and_then(|()| reader.read_record(&mut self.record))
            .map_err(|error| Cause::Unreadable { reason: error.to_string() })?;
        Ok(self.record.iter().map(str::trim).collect())
    }
}

/// Whether `text` starts with a cell such as `#N/A`, `#DIV/0!` or `####,`, which is no comment.
fn is_spreadsheet_error(text: &str) -> bool {
    let Some(rest) = text.strip_prefix('#') else {
        return false;
    };
    let name: &str = rest.split([',', ';', '\t', ' ']).next().unwrap_or(rest);
    let shouted: bool = name.starts_with(char::is_uppercase) && !name.contains(char::is_lowercase);
    ["N/A", "NV", "N/D", "N/B"].contains(&name)
        || (shouted && name.ends_with(['!', '?']))
        || (name.len() > 1 && rest.trim_start_matches('#').starts_with([',', ';', '\t']))
}

/// Whether a word is a number, a mistyped one, or what programs write for a missing one.
pub fn resembles_number(word: &str) -> bool {
    let missing = ["na", "n/a", "n.a.", "null", "none", "-", "?"];
    let digit = |character: char| character.is_numeric();
    let groups: Vec<usize> = word.split(|c: char| !digit(c)).take(4).map(str::len).collect();
    let date: bool = matches!(groups[..], [4, 1..=2, 1..=2] | [1..=2, 1..=2, 4]);
    let decimals: bool = word.split('.').skip(1).any(|part| part.starts_with(digit));
    let leading: bool = word.trim_start_matches(|c: char| !c.is_alphanumeric()).starts_with(digit);
    word.parse::<f64>().is_ok()
        || missing.iter().any(|name| word.eq_ignore_ascii_case(name))
        || is_spreadsheet_error(word)
        || ((leading || decimals) && !date)
}

/// The number in a cell, with a decimal point or comma, a typographic minus or Fortran's `D`.
pub fn parse_number(cell: &str) -> Result<f64, Cause> {
    let plain = |character: char| match character {
        ',' => '.',
        '\u{2212}' | '\u{2013}' => '-',
        'd' | 'D' => 'e',
        _ => character,
    };
    match cell.parse().or_else(|_| cell.chars().map(plain).collect::<String>().parse::<f64>()) {
        Ok(value) if value.is_finite() => Ok(value),
        Ok(_) => Err(Cause::NotFinite { text: excerpt(cell) }),
        Err(_) if cell.is_empty() => Err(Cause::EmptyCell),
        Err(_) => Err(Cause::NotANumber { text: excerpt(cell) }),
    }
}

/// The value of a cell such as `1,234` or `1.234` if its mark groups thousands.
pub fn as_thousands(cell: &str) -> Option<f64> {
    let (whole, rest) = cell.split_once([',', '.'])?;
    let digits: &str = whole.trim_start_matches(['-', '+']);
    let grouped: bool = (1..=3).contains(&digits.len()) && !digits.starts_with('0');
    let value = || format!("{whole}{rest}").parse::<i32>().ok().map(f64::from);
    (grouped && rest.len() == 3).then(value).flatten()
}

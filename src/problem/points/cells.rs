//! Lines, cells and numbers of a table as people and spreadsheets write it.

use std::borrow::Cow;

use crate::problem::error::Cause;
use crate::problem::limits::MAX_COLUMNS;
use crate::wording::excerpt;

/// What parts the cells of a row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Separator {
    Mark(char),
    Blanks,
}

/// A line of the file, split where its comment starts.
#[derive(Clone, Copy)]
pub struct Line<'a> {
    /// Counted from 1.
    pub number: usize,
    pub content: &'a str,
    pub comment: &'a str,
}

impl<'a> Line<'a> {
    pub fn new(number: usize, text: &'a str) -> Line<'a> {
        let starts_comment = |&(at, character): &(usize, char)| {
            let after_blank = || at == 0 || text[..at].ends_with(char::is_whitespace);
            character == '#' && after_blank() && !is_spreadsheet_error(&text[at..])
        };
        let start: &str = text.trim_start();
        let end: usize = if ["%", "//", "```"].iter().any(|mark| start.starts_with(mark)) {
            0
        } else {
            unquoted(text).find(starts_comment).map_or(text.len(), |(at, _)| at)
        };
        Line { number, content: &text[..end], comment: text[end..].trim_start_matches(['#', '%']) }
    }

    /// Whether it holds more than separators and a comment.
    pub fn has_content(&self) -> bool {
        words(self.content).next().is_some()
    }
}

/// The characters outside double quotes, with their offsets.
pub fn unquoted(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut quoted: bool = false;
    text.char_indices().filter(move |(_, character)| {
        quoted ^= *character == '"';
        !quoted
    })
}

pub fn has_unquoted(text: &str, mark: char) -> bool {
    text.contains(mark) && unquoted(text).any(|(_, character)| character == mark)
}

/// The runs of characters between separators of any kind.
pub fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|character: char| character.is_whitespace() || matches!(character, ',' | ';' | '"'))
        .filter(|word| !word.is_empty())
}

/// The cells of a row without their quotes and padding; one more than the limit at most.
pub fn split(text: &str, separator: Separator) -> Vec<&str> {
    let separates = |(_, character): &(usize, char)| match separator {
        Separator::Mark(mark) => *character == mark,
        Separator::Blanks => character.is_ascii_whitespace(),
    };
    let mut start: usize = 0;
    let cut = |(at, mark): (usize, char)| {
        let cell: &str = text[start..at].trim();
        start = at + mark.len_utf8();
        cell
    };
    (unquoted(text).filter(separates).chain([(text.len(), ' ')]).map(cut))
        .filter(|cell| separator != Separator::Blanks || !cell.is_empty())
        .map(|cell| cell.strip_prefix('"').and_then(|c| c.strip_suffix('"')).unwrap_or(cell).trim())
        .take(MAX_COLUMNS + 1)
        .collect()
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
    let text: Cow<str> = match cell.chars().all(|character| plain(character) == character) {
        true => cell.into(),
        false => cell.chars().map(plain).collect(),
    };
    match text.parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(value),
        Ok(_) => Err(Cause::NotFinite { text: excerpt(cell) }),
        Err(_) if cell.is_empty() => Err(Cause::EmptyCell),
        Err(_) => Err(Cause::NotANumber { text: excerpt(cell), hint: hint(cell) }),
    }
}

fn hint(cell: &str) -> &'static str {
    let grouping = |c: char| matches!(c, '.' | ',' | '\'') || c.is_whitespace();
    let digits: &str = cell.trim_start_matches('-');
    if !digits.is_empty() && digits.chars().all(|c| c.is_ascii_digit() || grouping(c)) {
        "; use no thousands separators, and one kind of separator between coordinates"
    } else if cell.contains(|c: char| c.is_numeric() && !c.is_ascii()) {
        "; use the plain digits 0 to 9"
    } else if cell.ends_with(['-', ')']) && cell.contains(char::is_numeric) {
        "; write a negative number with a minus sign in front"
    } else if cell.starts_with(char::is_alphabetic) {
        "; if this line holds no point, start it with #"
    } else {
        ""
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

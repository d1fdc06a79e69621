//! Finds where the data of a point file start, what separates them, and which columns count.

use super::cells::{Line, Separator, has_unquoted, resembles_number, split, unquoted, words};
use crate::problem::error::Cause;
use crate::wording::excerpt;

/// A cause, and the line on which it lies.
pub type Fault = (usize, Cause);

/// The columns that a header names as coordinates.
pub struct Header {
    /// The column of each coordinate, from 0.
    pub columns: Vec<usize>,
    /// The number of columns that a row may have.
    pub width: usize,
}

/// What stands above the data.
#[derive(Default)]
pub struct Preamble {
    /// The number of its last line, or 0.
    pub end: usize,
    pub header: Option<Header>,
    /// The separator that a `sep=` line declares, or that the column names use.
    pub separator: Option<Separator>,
    /// Whether commas part the column names, so that those in the rows are no decimal commas.
    pub commas_separate: bool,
}

impl Preamble {
    /// Reads the lines above the first that starts like a number.
    pub fn read<'a>(
        lines: impl Iterator<Item = Line<'a>>,
        dimension: usize,
    ) -> Result<Preamble, Fault> {
        let mut preamble = Preamble::default();
        // A line that may be a mistyped point is skipped only if column names follow it.
        let mut doubtful: bool = false;
        for line in lines {
            if let Some(mark) = declared_separator(line.content) {
                (preamble.separator, preamble.end) = (Some(mark), line.number);
            } else if !line.has_content() {
                preamble.read_comment(line, dimension);
            } else if words(line.content).next().is_some_and(resembles_number) {
                break;
            } else if preamble.read_names(line, dimension)? {
                doubtful = false;
            } else if preamble.header.is_some() {
                if !holds_units(line.content) {
                    break;
                }
                preamble.end = line.number;
            } else if is_title(line.content) && !doubtful {
                preamble.end = line.number;
            } else {
                doubtful = true;
            }
        }
        Ok(preamble)
    }

    /// Takes column names from a comment, where NumPy and gnuplot put them.
    fn read_comment(&mut self, line: Line, dimension: usize) {
        let names: Vec<&str> = split(line.comment, separator_of_names(line.comment));
        let header: Option<Header> = named_columns(&names, dimension).ok().flatten();
        let only_coordinates: Option<Header> = header.filter(|header| header.width == dimension);
        self.header = self.header.take().or(only_coordinates.filter(|_| dimension > 1));
    }

    /// Takes `line` as the header if it names the coordinates, or has a word for each.
    fn read_names(&mut self, line: Line, dimension: usize) -> Result<bool, Fault> {
        let separator: Separator = self.separator.unwrap_or(separator_of_names(line.content));
        let names: Vec<&str> = split(line.content, separator);
        // In a title, "x1" may stand among other words.
        let prose: bool = separator == Separator::Blanks
            && names.iter().any(|name| coordinate_named(name, dimension).is_none());
        let header: Option<Header> = match named_columns(&names, dimension) {
            _ if prose && dimension == 1 => None,
            Err(_) if prose => None,
            result => result.map_err(|cause| (line.number, cause))?,
        };
        let filled: usize = names.iter().filter(|name| !name.is_empty()).count();
        let other_names: bool = self.header.is_none()
            && filled == dimension
            && !words(line.content).any(resembles_number);
        if header.is_none() && !other_names {
            return Ok(false);
        }
        if separator != Separator::Blanks && filled > 1 && header.is_some() {
            self.separator = Some(separator);
        }
        self.commas_separate |= separator == Separator::Mark(',') && filled > 1;
        (self.header, self.end) = (header, line.number);
        Ok(true)
    }
}

/// The separator of a line such as `sep=;`, which spreadsheets understand.
fn declared_separator(line: &str) -> Option<Separator> {
    let (key, rest) = line.trim_start_matches([' ', '"']).split_once('=')?;
    let mark: char = rest.chars().next().filter(|_| key.eq_ignore_ascii_case("sep"))?;
    Some(if mark == ' ' { Separator::Blanks } else { Separator::Mark(mark) })
}

fn separator_of_names(line: &str) -> Separator {
    let mark: Option<char> = [';', ',', '\t'].into_iter().find(|mark| has_unquoted(line, *mark));
    mark.map_or(Separator::Blanks, Separator::Mark)
}

/// Whether a line is mostly words, with no cell that is a number.
fn is_title(line: &str) -> bool {
    let numbers: usize = words(line).filter(|word| resembles_number(word)).count();
    let numeric = |cell: &str| words(cell).next().is_some_and(resembles_number);
    3 * numbers <= words(line).count() && !line.split([',', ';', '\t']).any(numeric)
}

/// Whether a line is a row of units in brackets, such as `[m],[m]`.
fn holds_units(line: &str) -> bool {
    words(line).all(|word| word.starts_with(['(', '[']) && !word.contains(char::is_numeric))
}

/// The number in a column name such as `x3`, `X_3`, `x[3]` or `x3 (m)`; `x`, `y`, `z` are 1 to 3.
fn coordinate_named(name: &str, dimension: usize) -> Option<usize> {
    let is_unit = |rest: &str| rest.is_empty() || rest.trim_start().starts_with(['(', '[']);
    let rest: &str = name.strip_prefix(['x', 'X']).unwrap_or("");
    let digits: &str = rest.trim_start_matches(['_', ' ', '[', '(']);
    let (digits, rest) = digits.split_at(digits.bytes().take_while(u8::is_ascii_digit).count());
    if let Ok(number) = digits.parse() {
        return is_unit(rest.trim_start_matches([']', ')'])).then_some(number);
    }
    let letter: usize = "xyz".find(name.chars().next()?.to_ascii_lowercase())?;
    (letter < dimension && dimension <= 3 && is_unit(&name[1..])).then_some(letter + 1)
}

/// The columns of the coordinates, if `names` has any of theirs. They count from 1 or from 0.
fn named_columns(names: &[&str], dimension: usize) -> Result<Option<Header>, Cause> {
    let numbered =
        |(column, name): (usize, &&str)| Some((coordinate_named(name, dimension)?, column));
    let mut found: Vec<(usize, usize)> = names.iter().enumerate().filter_map(numbered).collect();
    let is_letter = |column: usize| !names[column].contains(|c: char| c.is_ascii_digit());
    if found.iter().any(|(_, column)| !is_letter(*column)) {
        found.retain(|(_, column)| !is_letter(*column));
    }
    found.sort_unstable();
    let lone: bool = names.iter().filter(|name| !name.is_empty()).count() == 1;
    if found.is_empty() || (lone && dimension > 1) {
        return Ok(None);
    }
    if let Some(name) = names.iter().find(|name| ["t", "time"].contains(&&*name.to_lowercase())) {
        return Err(Cause::TimeColumn { name: excerpt(name) });
    }
    let first: usize = found[0].0.min(1);
    if !found.iter().map(|(number, _)| *number).eq(first..first + dimension) {
        let listed: Vec<&str> = found.iter().map(|(_, column)| names[*column]).collect();
        return Err(Cause::BadHeader { found: excerpt(&listed.join(", ")), dimension });
    }
    Ok(Some(Header {
        columns: found.iter().map(|(_, column)| *column).collect(),
        width: names.len(),
    }))
}

/// The separator that data rows use, if nothing above them tells.
pub fn detect_separator<'a>(rows: impl Iterator<Item = &'a str> + Clone) -> Separator {
    let any = |test: &dyn Fn(&str) -> bool| rows.clone().any(test);
    if any(&|row| has_unquoted(row, ';')) {
        Separator::Mark(';')
    } else if any(&|row| has_gap(row, |gap| gap.contains('\t'))) {
        Separator::Mark('\t')
    } else if !any(&|row| has_unquoted(row, ','))
        || (any(&|row| has_gap(row, |_| true)) && !any(&|row| row.contains('.')))
    {
        Separator::Blanks
    } else {
        Separator::Mark(',')
    }
}

/// Whether blanks of the `wanted` kind part two cells without the help of a comma.
fn has_gap(row: &str, wanted: impl Fn(&str) -> bool) -> bool {
    let mut end: Option<usize> = None;
    unquoted(row).filter(|(_, character)| !character.is_ascii_whitespace()).any(|(at, next)| {
        let between: &str = end.map_or("", |end| &row[end..at]);
        let gap: &str = between.split('"').next().unwrap_or(between);
        end = (next != ',').then_some(at + next.len_utf8());
        next != ',' && !gap.is_empty() && wanted(gap)
    })
}

/// Whether every row could be one number with a decimal comma, as well as two whole numbers.
pub fn may_be_decimals<'a>(mut rows: impl Iterator<Item = &'a str>) -> bool {
    rows.all(|row| {
        let (whole, decimals) = row.trim().split_once(',').unwrap_or((row.trim(), "0"));
        whole.parse::<i64>().is_ok()
            && decimals.starts_with(|next: char| next.is_ascii_digit())
            && !decimals.contains([',', '.'])
    })
}

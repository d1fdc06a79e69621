//! What stands above the rows of a point file, and which columns it makes the coordinates.

use std::collections::BTreeSet;

use super::cells::{BLANK, Splitter, TextLine, resembles_number, words};
use super::table::RowContent;
use crate::problem::error::Cause;
use crate::wording::excerpt;

/// What programs call a first column that numbers the rows.
const INDEX_NAMES: [&str; 7] = ["", "id", "index", "idx", "row", "point", "unnamed: 0"];

/// A cause, and the line on which it lies.
pub type LineFault = (usize, Cause);

/// The columns that a header names as coordinates.
pub struct NamedColumns {
    /// The column of each coordinate, from 0.
    pub columns: Vec<usize>,
    /// The number of columns that a row may have.
    pub width: usize,
}

#[derive(Default)]
pub struct Preamble<'p> {
    /// The number of its last line, or 0.
    pub end: usize,
    pub header: Option<NamedColumns>,
    /// The separator that a `sep=` line declares, or that the header uses.
    pub separator: Option<u8>,
    /// What parts the names of the columns, if a line has such.
    pub between_names: Option<u8>,
    /// Why one of those columns is no coordinate.
    stray: Option<LineFault>,
    /// Whether names can make columns coordinates, or a time.
    has_coordinates: bool,
    /// What the problem calls its coordinates, if anything.
    problem_names: &'p [String],
}

impl<'p> Preamble<'p> {
    /// Reads the lines above the first that starts like a number.
    pub fn read<'a>(
        lines: impl Iterator<Item = TextLine<'a>>,
        content: RowContent<'p>,
    ) -> Result<Self, LineFault> {
        let (dimension, mut preamble) = (content.width(), Preamble::default());
        if let RowContent::Points(problem) = content {
            (preamble.has_coordinates, preamble.problem_names) = (true, &problem.coordinate_names);
        }
        // A line that may be a mistyped point is skipped only if column names follow it.
        let (mut is_doubtful, mut splitter) = (false, Splitter::default());
        for line in lines.take_while(|line| !starts_like_number(line.content)) {
            if !line.has_content() {
                preamble.read_comment(line, dimension);
                continue;
            } else if let Some(mark) = declared_separator(line.content) {
                preamble.separator = Some(mark);
            } else if preamble
                .read_names(line, dimension, &mut splitter)
                .map_err(|cause| (line.number, cause))?
            {
                is_doubtful = false;
            } else if preamble.header.is_some() {
                break;
            } else {
                is_doubtful |= !is_title(line.content);
            }
            preamble.end = if is_doubtful { preamble.end } else { line.number };
        }
        preamble.stray.take().map_or(Ok(preamble), Err)
    }

    /// Takes the names of the columns from a comment, where NumPy and gnuplot put them.
    fn read_comment(&mut self, line: TextLine, dimension: usize) {
        let names = words(line.whole.trim_start_matches(['#', '%'])).filter(|word| !is_unit(word));
        let names: Vec<&str> = names.take(dimension + 1).collect();
        if self.has_coordinates
            && names.len() == dimension
            && self.header.is_none()
            && self.between_names.is_none()
        {
            self.header = self.columns(&names, dimension).ok().flatten().filter(|_| dimension > 1);
            // Two words such as "final time" are more likely a remark.
            let count: usize = if line.whole.contains([',', ';', '\t']) { dimension } else { 1 };
            self.stray = self.time_column(&names[..count]).map(|cause| (line.number, cause));
        }
    }

    /// Whether `line` holds the names of the columns, or their units.
    fn read_names(
        &mut self,
        line: TextLine,
        dimension: usize,
        splitter: &mut Splitter,
    ) -> Result<bool, Cause> {
        let has_numbers: bool = words(line.content).any(resembles_number);
        if words(line.content).all(is_unit) || (has_numbers && self.header.is_some()) {
            return Ok(!has_numbers);
        }
        let used = b";,\t".iter().copied().find(|mark| line.content.as_bytes().contains(mark));
        let separator: u8 = self.separator.or(used).unwrap_or(BLANK);
        let names: Vec<&str> = splitter.split(line.content, separator)?;
        let filled: usize = names.iter().filter(|name| !name.is_empty()).count();
        // In a title, "x1" or "time" may stand among other words.
        let is_prose: bool = separator == BLANK
            && names.iter().any(|name| {
                !self.is_problem_name(name) && coordinate_named(name, dimension).is_none()
            });
        let found = match is_prose && filled != dimension {
            true => named_columns(&names, dimension),
            false => self.columns(&names, dimension),
        };
        let header: Option<NamedColumns> = match found {
            _ if !self.has_coordinates => None,
            // A lone `x` stands above numbers for all coordinates.
            _ if (filled == 1 && dimension > 1 && names[0].eq_ignore_ascii_case("x"))
                || (is_prose && dimension == 1) =>
            {
                None
            }
            Err(Cause::BadHeader { .. }) if is_prose => None,
            found => found?,
        };
        let is_title: bool = has_numbers || (is_prose && filled != dimension && filled != 1);
        if header.is_none() && (is_title || self.header.is_some()) {
            return Ok(false);
        }
        let is_index: bool = header.is_none() && INDEX_NAMES.contains(&&*names[0].to_lowercase());
        let stray: Option<Cause> = self
            .time_column(&names)
            .filter(|_| self.has_coordinates)
            .or(is_index.then_some(Cause::IndexColumn));
        if header.is_some() && separator != BLANK && filled > 1 {
            self.separator = Some(separator);
        }
        self.between_names = Some(if filled > 1 { separator } else { BLANK });
        (self.header, self.stray) = (header, stray.map(|cause| (line.number, cause)));
        Ok(true)
    }

    fn is_problem_name(&self, heading: &str) -> bool {
        self.problem_names.iter().any(|name| is_heading_of(heading, name))
    }

    /// The columns of the coordinates, if some `headings` name any. The problem's own names come first.
    fn columns(&self, headings: &[&str], dimension: usize) -> Result<Option<NamedColumns>, Cause> {
        let column = |name: &String| {
            let exact: Option<usize> = headings.iter().position(|heading| heading == name);
            exact.or_else(|| headings.iter().position(|heading| is_heading_of(heading, name)))
        };
        let found: Vec<Option<usize>> = self.problem_names.iter().map(column).collect();
        let columns: Vec<usize> = found.iter().flatten().copied().collect();
        if BTreeSet::from_iter(&columns).len() == dimension {
            return Ok(Some(NamedColumns { columns, width: headings.len() }));
        }
        // A name that stands elsewhere than its coordinate would be read from must not be passed over.
        let numbered: Option<NamedColumns> = named_columns(headings, dimension)?;
        let is_misplaced =
            |mode: usize| numbered.is_none() && found[mode].is_some_and(|column| column != mode);
        match (0..found.len()).find(|&mode| is_misplaced(mode)) {
            Some(mode) => Err(Cause::MisplacedColumn {
                name: excerpt(&self.problem_names[mode]),
                dimension: mode + 1,
            }),
            None => Ok(numbered),
        }
    }

    /// The complaint about a name such as `t`, `Time (s)` or `time_s`.
    fn time_column(&self, names: &[&str]) -> Option<Cause> {
        let stem =
            |name: &str| name.split(['(', '[', '_', '/']).next().unwrap_or("").to_lowercase();
        let name = names.iter().find(|name| {
            !self.is_problem_name(name) && ["t", "time", "times"].contains(&stem(name).trim())
        })?;
        Some(Cause::TimeColumn { name: excerpt(name) })
    }
}

/// Whether a heading is this name, in either case and maybe with a unit, or with the apostrophe that
/// keeps spreadsheets from running it.
fn is_heading_of(heading: &str, name: &str) -> bool {
    let (heading, name) = (heading.to_lowercase(), name.to_lowercase());
    let rest: Option<&str> = heading.trim_start_matches('\'').strip_prefix(&name);
    rest.is_some_and(|rest| {
        rest.is_empty() || (rest.starts_with(' ') && is_unit(rest.trim_start()))
    })
}

fn starts_like_number(text: &str) -> bool {
    words(text).next().is_some_and(resembles_number)
}

/// The separator of a line such as `sep=;`, which spreadsheets understand.
fn declared_separator(line: &str) -> Option<u8> {
    let (key, rest) = line.trim_start_matches([' ', '"']).split_once('=')?;
    rest.bytes().next().filter(|mark| mark.is_ascii() && key.eq_ignore_ascii_case("sep"))
}

/// Whether a line is mostly words, with no cell that is a number.
fn is_title(line: &str) -> bool {
    let numbers: usize = words(line).filter(|word| resembles_number(word)).count();
    3 * numbers <= words(line).count() && !line.split([',', ';', '\t']).any(starts_like_number)
}

fn is_unit(word: &str) -> bool {
    word.starts_with(['(', '[']) && !word.contains(char::is_numeric)
}

/// The number in a column name such as `x3`, `X_3`, `x[3]` or `x3 (m)`; `x`, `y`, `z` are 1 to 3.
fn coordinate_named(name: &str, dimension: usize) -> Option<usize> {
    let ends = |rest: &str| rest.is_empty() || rest.trim_start().starts_with(['(', '[']);
    let rest: &str = name.strip_prefix(['x', 'X']).unwrap_or("");
    let digits: &str = rest.trim_start_matches(['_', ' ', '[', '(']);
    let (digits, rest) = digits.split_at(digits.bytes().take_while(u8::is_ascii_digit).count());
    if let Ok(number) = digits.parse() {
        return ends(rest.trim_start_matches([']', ')'])).then_some(number);
    }
    let letter: usize = "xyz".find(name.chars().next()?.to_ascii_lowercase())?;
    (letter < dimension && dimension <= 3 && ends(&name[1..])).then_some(letter + 1)
}

/// The columns of the coordinates, if `names` has any of theirs. They count from 1 or from 0.
fn named_columns(names: &[&str], dimension: usize) -> Result<Option<NamedColumns>, Cause> {
    let numbered =
        |(column, name): (usize, &&str)| Some((coordinate_named(name, dimension)?, column));
    let mut found: Vec<(usize, usize)> = names.iter().enumerate().filter_map(numbered).collect();
    let has_digit = |(_, column): &(usize, usize)| names[*column].contains(char::is_numeric);
    if found.iter().any(has_digit) {
        found.retain(has_digit);
    }
    found.sort_unstable();
    let (numbers, columns): (Vec<usize>, Vec<usize>) = found.into_iter().unzip();
    let Some(first) = numbers.first().map(|&number| number.min(1)) else { return Ok(None) };
    if !numbers.into_iter().eq(first..first + dimension) {
        let listed: Vec<&str> = columns.iter().map(|&column| names[column]).collect();
        return Err(Cause::BadHeader { found: excerpt(&listed.join(", ")), dimension });
    }
    Ok(Some(NamedColumns { columns, width: names.len() }))
}

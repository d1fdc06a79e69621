//! Turns the rows of a point file into points.

use super::cells::{BLANK, Splitter, TextLine, as_thousands, parse_number};
use super::doubt::Doubt;
use super::header::{NamedColumns, Preamble};
use crate::problem::Problem;
use crate::problem::error::{Cause, Location, ProblemError};
use crate::problem::limits::{MAX_COORDINATES, MAX_POINTS};
use crate::problem::tables::TableFlaw;
use crate::problem::text::Document;
use crate::wording::excerpt;

pub struct Row {
    /// Counted from 1.
    pub line: usize,
    pub numbers: Vec<f64>,
}

/// What the rows of a file hold.
#[derive(Clone, Copy)]
pub enum RowContent<'a> {
    Points(&'a Problem),
    /// So many numbers, whatever their columns are named.
    Numbers(usize),
}

impl RowContent<'_> {
    pub fn width(self) -> usize {
        match self {
            RowContent::Points(problem) => problem.dimension,
            RowContent::Numbers(width) => width,
        }
    }
}

/// The rows of a decoded file.
pub fn read_table(document: &Document, content: RowContent) -> Result<Vec<Row>, ProblemError> {
    let lines = document.text.lines().zip(1..).map(|(text, number)| TextLine::new(number, text));
    let preamble = Preamble::read(lines.clone(), content)
        .map_err(|(line, cause)| error_at(document, line, None, cause))?;
    let lines = lines.filter(|line| line.number > preamble.end);
    let rows = lines.clone().filter(TextLine::has_content);
    let (found, limit) = (rows.clone().count(), MAX_POINTS.min(MAX_COORDINATES / content.width()));
    if found == 0 || found > limit {
        let too_many = Cause::TooMany { what: "points", found, limit };
        let cause: Cause = if found == 0 { Cause::NoPoints } else { too_many };
        return Err(ProblemError::new(document.location(), cause));
    }
    let header: Option<&NamedColumns> = preamble.header.as_ref();
    let has_names: bool = header.is_some() || preamble.between_names.is_some();
    let read_with = |separator: u8| {
        if !has_names && let Some(row) = numbered_columns(rows.clone(), separator) {
            return Err(ambiguous(document, row, Doubt::Numbering));
        }
        PointTable { document, content, header, separator, seen: Clues::default() }
            .read(lines.clone())
    };
    let separator: u8 = preamble.separator.unwrap_or_else(|| used_separator(rows.clone()));
    let is_certain: bool = preamble.separator.is_some() || preamble.between_names == Some(b',');
    if separator != b',' || is_certain || !rows.clone().all(may_be_decimal) {
        return read_with(separator);
    }
    match (read_with(BLANK), rows.clone().find(|row| row.content.contains(','))) {
        (as_decimals, _) if content.width() == 1 => as_decimals,
        (Ok(_), Some(row)) => Err(ambiguous(document, row, Doubt::Comma)),
        _ => read_with(separator),
    }
}

fn error_at(document: &Document, line: usize, column: Option<usize>, cause: Cause) -> ProblemError {
    let cell: Option<usize> = column.map(|column| column + 1);
    ProblemError::new(Location { line: Some(line), cell, ..document.location() }, cause)
}

fn ambiguous(document: &Document, row: TextLine, doubt: Doubt) -> ProblemError {
    error_at(
        document,
        row.number,
        None,
        Cause::Ambiguous { text: excerpt(row.whole.trim()), doubt },
    )
}

fn used_separator<'a>(rows: impl Iterator<Item = TextLine<'a>> + Clone) -> u8 {
    let any = |mark: char| rows.clone().any(|row| row.content.contains(mark));
    // Blanks beside a comma are padding.
    let parts = || rows.clone().flat_map(|row| row.content.split(',').map(str::trim));
    let separates = |blank: char| parts().any(|part| part.contains(blank));
    let has_blanks_only =
        |row: TextLine| !row.content.contains('\t') && row.content.trim().contains(' ');
    match () {
        () if any(';') => b';',
        () if separates('\t') && rows.clone().any(has_blanks_only) => BLANK,
        () if separates('\t') => b'\t',
        () if !any(',') || (separates(' ') && !any('.')) => BLANK,
        () => b',',
    }
}

/// Whether a row could be one number with a decimal comma, as well as two whole numbers.
fn may_be_decimal(row: TextLine) -> bool {
    let (whole, decimals) = row.content.trim().split_once(',').unwrap_or((row.content.trim(), "0"));
    whole.parse::<i64>().is_ok()
        && decimals.starts_with(|next: char| next.is_ascii_digit())
        && !decimals.contains([',', '.'])
}

/// The first row, if it may be a header such as `0,1,2`, which pandas writes by default.
fn numbered_columns<'a>(
    mut rows: impl Iterator<Item = TextLine<'a>> + Clone,
    mark: u8,
) -> Option<TextLine<'a>> {
    let first: TextLine = rows.next().filter(|_| rows.clone().next().is_some())?;
    let cells = first.content.split(char::from(mark)).map(|cell| cell.trim_matches([' ', '"']));
    let cells = cells.filter(|cell| !cell.is_empty());
    let counts_from =
        |start: usize| cells.clone().zip(start..).all(|(cell, n)| cell == n.to_string());
    // A lone 0, or 1,2, is a common point, and stands out only above rows that have decimals.
    let (is_long, stands_out) =
        (cells.clone().count() > 1, rows.all(|row| row.content.contains('.')));
    Some(first).filter(|_| {
        (counts_from(0) && (is_long || stands_out)) || (counts_from(1) && is_long && stands_out)
    })
}

/// One way to read the rows.
#[derive(Clone, Copy)]
struct PointTable<'a> {
    document: &'a Document,
    content: RowContent<'a>,
    header: Option<&'a NamedColumns>,
    separator: u8,
    seen: Clues<'a>,
}

/// What bears on the doubts that only the file as a whole can settle.
#[derive(Clone, Copy, Default)]
struct Clues<'a> {
    /// The first row with a point or comma in a number, and whether that is a comma.
    first_marked: Option<(TextLine<'a>, bool)>,
    /// Whether some cell shows that this mark starts decimals.
    mark_is_decimal: bool,
    /// The first row with one number and then empty cells.
    first_padded: Option<TextLine<'a>>,
    has_full_rows: bool,
}

impl<'a> PointTable<'a> {
    fn read(mut self, lines: impl Iterator<Item = TextLine<'a>>) -> Result<Vec<Row>, ProblemError> {
        let (mut splitter, mut points) = (Splitter::default(), Vec::new());
        for line in lines {
            let point = line.has_content().then(|| self.point(line, &mut splitter)).transpose();
            // Where a label precedes the coordinates, a comment's mark may be part of it.
            if self.header.is_some() && line.content != line.whole {
                let uncut = { self }.point(TextLine { content: line.whole, ..line }, &mut splitter);
                if uncut.is_ok() && uncut.map(Some) != point {
                    return Err(ambiguous(self.document, line, Doubt::Label));
                }
            }
            points.extend(point?.map(|numbers| Row { line: line.number, numbers }));
        }
        let Clues { first_marked, mark_is_decimal, first_padded, has_full_rows } = self.seen;
        match (first_padded.filter(|_| has_full_rows || self.header.is_some()), first_marked) {
            (Some(row), _) => Err(ambiguous(self.document, row, Doubt::Padding)),
            (_, Some((row, _))) if !mark_is_decimal => {
                Err(ambiguous(self.document, row, Doubt::Thousands))
            }
            _ => Ok(points),
        }
    }

    fn point(
        &mut self,
        row: TextLine<'a>,
        splitter: &mut Splitter,
    ) -> Result<Vec<f64>, ProblemError> {
        let (document, dimension) = (self.document, self.content.width());
        let error = |column: Option<usize>, cause| error_at(document, row.number, column, cause);
        let cells = splitter.split(row.content, self.separator).map_err(|why| error(None, why))?;
        let found: usize = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |at| at + 1);
        if let RowContent::Numbers(width) = self.content
            && found != width
        {
            return Err(error(None, TableFlaw::RowWidth(found).into()));
        }
        let for_all: bool = found == 1 && dimension > 1;
        self.seen.has_full_rows |= found > 1;
        if for_all && cells.len() >= dimension {
            self.seen.first_padded.get_or_insert(row);
        }
        let columns: Vec<usize> = match self.header {
            Some(&NamedColumns { width: expected, .. }) if found > expected => {
                return Err(error(None, Cause::RowWidth { expected, found }));
            }
            Some(header) if !for_all => header.columns.clone(),
            _ => (0..found).collect(),
        };
        let mut point: Vec<f64> = Vec::with_capacity(dimension);
        for (axis, column) in columns.into_iter().enumerate() {
            let cell: &str = cells.get(column).copied().unwrap_or("");
            point.push(self.number(cell, axis, row).map_err(|cause| error(Some(column), cause))?);
        }
        let point: Vec<f64> = if for_all { vec![point[0]; dimension] } else { point };
        if let RowContent::Points(problem) = self.content {
            problem.check_point(&point).map_err(|outside| error(None, outside.into_cause()))?;
        }
        Ok(point)
    }

    /// The number in a cell, whose decimal mark must be that of the cells before it.
    fn number(&mut self, cell: &str, axis: usize, row: TextLine<'a>) -> Result<f64, Cause> {
        let (value, has_comma) = (parse_number(cell)?, cell.contains(','));
        if !cell.contains(['.', ',']) || axis >= self.content.width() {
            return Ok(value);
        }
        let (earlier, had_comma) = *self.seen.first_marked.get_or_insert((row, has_comma));
        if has_comma != had_comma {
            return Err(Cause::MixedMarks { text: excerpt(cell), line: earlier.number });
        }
        // Files with semicolons come from places where the comma is the decimal mark.
        let is_customary: bool = has_comma == (self.separator == b';');
        let fits = |grouped: f64| match self.content {
            RowContent::Points(problem) => problem.check_coordinate(axis, grouped).is_ok(),
            RowContent::Numbers(_) => true,
        };
        self.seen.mark_is_decimal |= is_customary || !as_thousands(cell).is_some_and(fits);
        Ok(value)
    }
}

//! Turns the rows of a point file into points.

use super::cells::{Line, Separator, as_thousands, parse_number, split};
use super::layout::{Header, Preamble, detect_separator, may_be_decimals};
use crate::problem::Problem;
use crate::problem::error::{Cause, Location, ProblemError};
use crate::problem::limits::{MAX_COLUMNS, MAX_COORDINATES, MAX_POINTS};
use crate::problem::text::Document;
use crate::wording::excerpt;

const PAIR_OR_DECIMAL: &str = "it may be one number with a decimal comma or two coordinates; \
    add a first line `sep=;` for decimal commas, or `sep=,` for coordinates";
const DECIMAL_OR_THOUSANDS: &str =
    "its mark may start the decimals or group thousands; append a decimal 0, or drop the mark";
const ALL_OR_MISSING: &str = "it may stand for all coordinates, or the others may be missing; \
    fill them in, or drop the separators after it";

/// The points of a decoded point file.
pub fn read_table(document: &Document, problem: &Problem) -> Result<Vec<Vec<f64>>, ProblemError> {
    let lines = document.text.lines().zip(1..).map(|(text, number)| Line::new(number, text));
    let preamble: Preamble = Preamble::read(lines.clone(), problem.dimension)
        .map_err(|(line, cause)| error_at(document, line, None, cause))?;
    let end: usize = preamble.end;
    let rows = lines.filter(move |line| line.number > end && line.has_content());
    let texts = rows.clone().map(|line| line.content);
    let separator: Separator =
        preamble.separator.unwrap_or_else(|| detect_separator(texts.clone()));
    let read_with = |separator: Separator| {
        Reader::new(document, problem, preamble.header.as_ref(), separator).read(rows.clone())
    };
    let certain: bool = preamble.separator.is_some() || preamble.commas_separate;
    if separator != Separator::Mark(',') || certain || !may_be_decimals(texts) {
        return read_with(separator);
    }
    match (read_with(Separator::Blanks), rows.clone().find(|row| row.content.contains(','))) {
        (as_decimals, _) if problem.dimension == 1 => as_decimals,
        (Ok(_), Some(row)) => {
            Err(error_at(document, row.number, None, ambiguous(row.content, PAIR_OR_DECIMAL)))
        }
        _ => read_with(separator),
    }
}

fn error_at(document: &Document, line: usize, column: Option<usize>, cause: Cause) -> ProblemError {
    let cell: Option<usize> = column.map(|column| column + 1);
    ProblemError::new(Location { line: Some(line), cell, ..document.location() }, cause)
}

fn ambiguous(text: &str, readings: &'static str) -> Cause {
    Cause::Ambiguous { text: excerpt(text.trim()), readings }
}

/// Reads rows, and gathers the doubts that only the file as a whole can settle.
struct Reader<'a> {
    document: &'a Document,
    problem: &'a Problem,
    header: Option<&'a Header>,
    separator: Separator,
    /// The line and text of the first cell with a point or comma.
    first_marked: Option<(usize, &'a str)>,
    /// Whether some cell shows that this mark starts decimals.
    mark_is_decimal: bool,
    /// The first row with one number and then empty cells.
    first_padded: Option<Line<'a>>,
    has_full_rows: bool,
}

impl<'a> Reader<'a> {
    fn new(
        document: &'a Document,
        problem: &'a Problem,
        header: Option<&'a Header>,
        separator: Separator,
    ) -> Reader<'a> {
        Reader {
            document,
            problem,
            header,
            separator,
            first_marked: None,
            mark_is_decimal: false,
            first_padded: None,
            has_full_rows: header.is_some(),
        }
    }

    fn read(
        mut self,
        rows: impl Iterator<Item = Line<'a>> + Clone,
    ) -> Result<Vec<Vec<f64>>, ProblemError> {
        let (found, limit) =
            (rows.clone().count(), MAX_POINTS.min(MAX_COORDINATES / self.problem.dimension));
        if found == 0 || found > limit {
            let too_many = Cause::TooMany { what: "points", found, limit };
            let cause: Cause = if found == 0 { Cause::NoPoints } else { too_many };
            return Err(ProblemError::new(self.document.location(), cause));
        }
        let points: Vec<Vec<f64>> = rows.map(|row| self.point(row)).collect::<Result<_, _>>()?;
        match self.doubt() {
            Some((line, cause)) => Err(error_at(self.document, line, None, cause)),
            None => Ok(points),
        }
    }

    fn doubt(&self) -> Option<(usize, Cause)> {
        let padded: Option<Line> = self.first_padded.filter(|_| self.has_full_rows);
        let marked: Option<(usize, &str)> = self.first_marked.filter(|_| !self.mark_is_decimal);
        (padded.map(|row| (row.number, ambiguous(row.content, ALL_OR_MISSING))))
            .or(marked.map(|(line, text)| (line, ambiguous(text, DECIMAL_OR_THOUSANDS))))
    }

    fn point(&mut self, row: Line<'a>) -> Result<Vec<f64>, ProblemError> {
        let (document, dimension) = (self.document, self.problem.dimension);
        let error = |column: Option<usize>, cause| error_at(document, row.number, column, cause);
        let cells: Vec<&str> = split(row.content, self.separator);
        let filled: usize = cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |at| at + 1);
        let for_all: bool = filled == 1 && dimension > 1;
        self.has_full_rows |= filled > 1;
        if for_all && cells.len() >= dimension {
            self.first_padded.get_or_insert(row);
        }
        let header: Option<&Header> = self.header.filter(|_| !for_all);
        self.check_width(&cells, filled, header).map_err(|cause| error(None, cause))?;
        let mut point: Vec<f64> = Vec::with_capacity(dimension);
        for axis in 0..dimension {
            let column: usize =
                if for_all { 0 } else { header.map_or(axis, |header| header.columns[axis]) };
            let cell: &str = cells.get(column).copied().unwrap_or("");
            let value: f64 = match point.first() {
                Some(&value) if for_all => value,
                _ => self.number(cell, axis, row.number).map_err(|c| error(Some(column), c))?,
            };
            self.problem.check_coordinate(axis, value).map_err(|cause| error(None, cause))?;
            point.push(value);
        }
        Ok(point)
    }

    /// Refuses a row whose cells cannot be matched with the coordinates.
    fn check_width(
        &self,
        cells: &[&str],
        filled: usize,
        header: Option<&Header>,
    ) -> Result<(), Cause> {
        let expected: usize = header.map_or(self.problem.dimension, |header| header.width);
        match header {
            _ if cells.len() > MAX_COLUMNS => Err(Cause::TooMany {
                what: "or more cells",
                found: cells.len(),
                limit: MAX_COLUMNS,
            }),
            Some(_) if filled > expected => Err(Cause::RowWidth { expected, found: filled }),
            None if filled != 1 && filled != expected => {
                // A word among the cells explains more than their number does.
                cells[..filled].iter().try_for_each(|cell| parse_number(cell).map(drop))?;
                Err(Cause::CoordinateCount { expected, found: filled })
            }
            _ => Ok(()),
        }
    }

    /// The number in a cell, whose decimal mark must be that of the cells before it.
    fn number(&mut self, cell: &'a str, axis: usize, line: usize) -> Result<f64, Cause> {
        let value: f64 = parse_number(cell)?;
        if !cell.contains(['.', ',']) {
            return Ok(value);
        }
        let (line, earlier) = *self.first_marked.get_or_insert((line, cell));
        let comma: bool = cell.contains(',');
        if comma != earlier.contains(',') {
            return Err(Cause::MixedMarks { text: excerpt(cell), earlier: excerpt(earlier), line });
        }
        // Files with semicolons come from places where the comma is the decimal mark.
        let customary: bool = comma == (self.separator == Separator::Mark(';'));
        let fits = |grouped: f64| self.problem.check_coordinate(axis, grouped).is_ok();
        self.mark_is_decimal |= customary || !as_thousands(cell).is_some_and(fits);
        Ok(value)
    }
}

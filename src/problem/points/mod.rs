//! Points and times at which a solution is evaluated.

mod cells;
mod doubt;
mod header;
mod table;
#[cfg(test)]
mod tests;

use std::path::Path;

pub use doubt::Doubt;
pub use table::Row;

use super::Problem;
use super::error::{Cause, ProblemError};
use super::expression::{Expression, Origin, Scope};
use super::limits::MAX_POINT_FILE_BYTES;
use super::text::{Document, split_outside_brackets};
use crate::wording::Number;
use table::{RowContent, read_table};

/// Reads a table of points, one to a row, and checks them against the domain.
pub fn read_points(path: &Path, problem: &Problem) -> Result<Vec<Vec<f64>>, ProblemError> {
    points_in(&Document::read(path, MAX_POINT_FILE_BYTES)?, problem)
}

fn points_in(document: &Document, problem: &Problem) -> Result<Vec<Vec<f64>>, ProblemError> {
    Ok(read_table(document, RowContent::Points(problem))?
        .into_iter()
        .map(|row| row.numbers)
        .collect())
}

/// The rows of a table's file: all with two numbers, or all with three.
pub(super) fn read_numbers(document: &Document) -> Result<Vec<Row>, ProblemError> {
    let mut rows = match read_table(document, RowContent::Numbers(2)) {
        Ok(rows) => rows,
        // The reading that got further is the one that was meant.
        Err(two) => read_table(document, RowContent::Numbers(3))
            .map_err(|three| if three.progress() > two.progress() { three } else { two })?,
    };
    rows.iter_mut().flat_map(|row| &mut row.numbers).for_each(|number| *number += 0.0);
    Ok(rows)
}

/// Reads `X1,..,Xd`, or one coordinate for all, and checks the point against the domain.
/// A coordinate is a number or a constant expression.
pub fn parse_point(text: &str, problem: &Problem) -> Result<Vec<f64>, ProblemError> {
    let coordinate = |(text, number): (&str, usize)| {
        let origin = Origin { key: format!("coordinate {number} of the point"), span: None };
        Ok(Expression::new(text, Scope::Constant, &problem.names(), origin)?.value(0.0, 0.0))
    };
    let coordinates = split_point(text).into_iter().zip(1..).map(coordinate);
    let mut point: Vec<f64> = coordinates.collect::<Result<_, ProblemError>>()?;
    if let [value] = point[..] {
        point.resize(problem.dimension, value);
    }
    problem.check_point(&point)?;
    Ok(point)
}

/// Splits at commas outside brackets, or plain numbers at blanks.
fn split_point(text: &str) -> Vec<&str> {
    let text: &str = text.trim().trim_end_matches(',');
    let text: &str = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
    if !text.is_empty() && text.split_whitespace().all(|word| word.parse::<f64>().is_ok()) {
        return text.split_whitespace().collect();
    }
    split_outside_brackets(text, ',')
}

impl Problem {
    /// Refuses a point that has the wrong length or lies outside the closed domain.
    pub fn check_point(&self, point: &[f64]) -> Result<(), ProblemError> {
        if point.len() != self.dimension {
            let (expected, found) = (self.dimension, point.len());
            return Err(Cause::CoordinateCount { expected, found }.into());
        }
        let check = |(axis, value): (usize, &f64)| self.check_coordinate(axis, *value);
        Ok(point.iter().enumerate().try_for_each(check)?)
    }

    /// Refuses a time outside the interval from 0 to the final time.
    pub fn check_time(&self, time: f64) -> Result<(), ProblemError> {
        if (0.0..=self.final_time).contains(&time) {
            return Ok(());
        }
        Err(Cause::OutsideTime { time: Number(time), final_time: Number(self.final_time) }.into())
    }

    fn check_coordinate(&self, axis: usize, value: f64) -> Result<(), Cause> {
        let (low, high) = self.domain[axis];
        if (low..=high).contains(&value) && value.is_finite() {
            return Ok(());
        }
        let [value, low, high] = [value, low, high].map(Number);
        Err(Cause::OutsideDomain { coordinate: axis + 1, value, low, high })
    }
}

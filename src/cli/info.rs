//! The command `info`.

use std::fmt;
use std::path::Path;

use serde::Serialize;

use super::CliError;
use super::output::{self, Figure};
use super::report::{Figures, Report};
use crate::basis::{Basis, Index, Place, Support};
use crate::cluster::World;
use crate::problem::Method;
use crate::solution::{HistoryStep, Solution};

/// The end of the time interval, in the units of `Support`.
const END_OF_TIME: f64 = (1u64 << 62) as f64;

#[derive(Serialize)]
struct Info<'a> {
    #[serde(flatten)]
    report: Report<'a>,
    dimension: usize,
    final_time: f64,
    domain: serde_json::Value,
    set: serde_json::Value,
    history: Vec<HistoryRow>,
    per_time_index: Vec<TimeIndex>,
    problem: &'a str,
}

#[derive(Serialize)]
pub struct HistoryRow {
    #[serde(flatten)]
    figures: Figures,
    method_residual: Figure,
    seconds: f64,
}

/// A temporal basis function, and the sizes of the group that holds it.
#[derive(Serialize)]
struct TimeIndex {
    index: Index,
    level: u32,
    start: f64,
    end: f64,
    group: usize,
    max_rank: usize,
    support: usize,
}

/// Prints what a result file says of itself.
pub fn info(path: &Path, json: bool) -> Result<(), CliError> {
    let solution: Solution = Solution::open(path)?;
    let info = Info {
        report: Report::of(&solution),
        dimension: solution.problem().dimension,
        final_time: solution.problem().final_time,
        domain: solution.problem().domain_json(),
        set: solution.problem().replaced_json(),
        history: history(&solution),
        per_time_index: time_indices(World::get()?, &solution),
        problem: solution.problem().text(),
    };
    match json {
        true => output::print_json(&info),
        false => {
            output::print(format_args!("{}\n\n{info}", solution.problem().to_string().trim_end()))
        }
    }
}

pub fn history(solution: &Solution) -> Vec<HistoryRow> {
    let row = |HistoryStep { summary, seconds, residual, .. }| HistoryRow {
        method_residual: Figure::Upper(
            residual.or(summary.reached_error_bound).unwrap_or(summary.error_bound),
        ),
        figures: summary.into(),
        seconds,
    };
    solution.steps().map(row).collect()
}

fn time_indices(world: &World, solution: &Solution) -> Vec<TimeIndex> {
    let Some(stage) = solution.stage() else { return Vec::new() };
    let basis: Basis = stage.field.grouping.basis();
    let time = |point: u64| point as f64 / END_OF_TIME * solution.problem().final_time;
    let shapes = stage.last().shapes.gather(world).into_iter();
    let mut rows: Vec<TimeIndex> = Vec::new();
    for (group, shape) in shapes.enumerate() {
        rows.extend(shape.times.iter().map(|&index| {
            let (Place { level, .. }, Support { start, end }) =
                (basis.place(index), basis.support(index));
            let (max_rank, support) = (shape.max_rank, shape.support);
            TimeIndex { index, level, start: time(start), end: time(end), group, max_rank, support }
        }));
    }
    rows.sort_by_key(|row| row.index);
    rows
}

/// A column's title, and its cell in a row.
type Column<Row> = (&'static str, fn(&Row) -> String);

const ITERATION: Column<HistoryRow> = ("iteration", |row| row.figures.iterations.to_string());
const RELATIVE: Column<HistoryRow> = ("relative", |row| row.figures.relative_text());
const BOUND: Column<HistoryRow> = ("error bound", |row| row.figures.error_bound.to_string());
const STAGES: Column<HistoryRow> = ("stages", |row| row.figures.time_indices.to_string());
const RANK: Column<HistoryRow> = ("max rank", |row| row.figures.max_rank.to_string());
const SECONDS: Column<HistoryRow> = ("seconds", |row| format!("{:.2}", row.seconds));

const TENSOR_COLUMNS: &[Column<HistoryRow>] = &[
    ITERATION,
    RELATIVE,
    BOUND,
    ("lower bound", |row| row.figures.error_lower_bound.to_string()),
    RANK,
    ("time indices", |row| row.figures.time_indices.to_string()),
    ("groups", |row| row.figures.groups.to_string()),
    ("support", |row| row.figures.support.to_string()),
    SECONDS,
];
const SPLINE_COLUMNS: &[Column<HistoryRow>] = &[
    ITERATION,
    RELATIVE,
    BOUND,
    STAGES,
    ("coefficients", |row| row.figures.support.to_string()),
    SECONDS,
];
const TRAIN_COLUMNS: &[Column<HistoryRow>] = &[
    ITERATION,
    STAGES,
    ("up to t", |row| format!("{:.3e}", row.figures.reached_time.unwrap_or(0.0))),
    ("error bound", |row| row.method_residual.to_string()),
    RANK,
    SECONDS,
];

/// One row stands for consecutive indices of one level and group.
const INDEX_COLUMNS: &[Column<[TimeIndex]>] = &[
    ("time indices", |all| match all {
        [first, .., last] => format!("{}-{}", first.index, last.index),
        _ => all[0].index.to_string(),
    }),
    ("level", |all| all[0].level.to_string()),
    ("from t", |all| format!("{:.3e}", all.iter().map(|it| it.start).fold(f64::MAX, f64::min))),
    ("to t", |all| format!("{:.3e}", all.iter().map(|it| it.end).fold(0.0, f64::max))),
    ("group", |all| all[0].group.to_string()),
    ("max rank", |all| all[0].max_rank.to_string()),
    ("support", |all| all[0].support.to_string()),
];

impl fmt::Display for Info<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if !self.report.has_solution {
            return self.report.fmt(formatter);
        }
        write!(formatter, "{}\n\nHistory", self.report)?;
        match self.report.figures.method {
            Method::Splines => write_table(formatter, SPLINE_COLUMNS, &self.history),
            Method::Trains => write_table(formatter, TRAIN_COLUMNS, &self.history),
            _ => {
                write_table(formatter, TENSOR_COLUMNS, &self.history)?;
                write!(formatter, "\n\nRanks and supports per time index")?;
                let alike = |a: &TimeIndex, b: &TimeIndex| {
                    (a.index + 1, a.level, a.group) == (b.index, b.level, b.group)
                };
                write_table(formatter, INDEX_COLUMNS, self.per_time_index.chunk_by(alike))
            }
        }
    }
}

/// Writes right-aligned columns, each row after a line end.
fn write_table<'a, Row: ?Sized + 'a>(
    formatter: &mut fmt::Formatter,
    columns: &[Column<Row>],
    rows: impl IntoIterator<Item = &'a Row>,
) -> fmt::Result {
    let mut lines: Vec<Vec<String>> =
        vec![columns.iter().map(|(title, _)| title.to_string()).collect()];
    lines.extend(rows.into_iter().map(|row| columns.iter().map(|(_, cell)| cell(row)).collect()));
    let width = |column: usize| lines.iter().map(|line| line[column].len()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..columns.len()).map(width).collect();
    for line in &lines {
        writeln!(formatter)?;
        line.iter()
            .zip(&widths)
            .try_for_each(|(cell, width)| write!(formatter, "  {cell:>width$}"))?;
    }
    Ok(())
}

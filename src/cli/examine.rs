//! The commands `verify` and `info`, which leave a result file as it is.

use std::fmt;
use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::CliError;
use super::output::{self, Figure};
use super::report::{Figures, Report};
use crate::basis::{Basis, Index, Place, Support};
use crate::bound::Bounds;
use crate::solver::{Options, Solution};

/// By how much, beyond its rounding allowance, another processor may find a larger bound.
const REPRODUCTION_SLACK: f64 = 1e-6;
/// The end of the time interval, in the units of `Support`.
const END_OF_TIME: f64 = (1u64 << 62) as f64;

#[derive(Serialize)]
struct Verdict<'a> {
    #[serde(flatten)]
    report: Report<'a>,
    stored_error_bound: Figure,
    reproduced: bool,
}

/// Recomputes the bounds, and fails if the stored one was too small.
pub fn verify(path: &Path, threads: Option<usize>, json: bool) -> Result<(), CliError> {
    let start: Instant = Instant::now();
    let mut solution: Solution = Solution::open(path)?;
    let stored: Bounds = *solution.bounds();
    let options = Options { threads, ..Options::default() };
    solution.verify(&options).map_err(|error| CliError::solving(path, error))?;
    solution.usage.seconds = start.elapsed().as_secs_f64();
    let found: Bounds = *solution.bounds();
    let reproduced: bool =
        found.upper <= stored.upper * (1.0 + REPRODUCTION_SLACK) + found.rounding;
    let [stored, found] =
        [stored, found].map(|bounds| Figure::Upper(solution.unscaled(bounds.upper)));
    let report: Report = Report::of(&solution);
    if json {
        output::print_json(&Verdict { report, stored_error_bound: stored, reproduced })?;
    } else {
        let verdict: &str = if reproduced { "reproduced" } else { "NOT reproduced" };
        output::print(format_args!("{report}\n{:<22}{stored}, {verdict}", "stored error bound"))?;
    }
    reproduced.then_some(()).ok_or(CliError::NotReproduced { path: path.to_owned(), stored, found })
}

#[derive(Serialize)]
struct Info<'a> {
    #[serde(flatten)]
    report: Report<'a>,
    dimension: usize,
    final_time: f64,
    history: Vec<Step>,
    per_time_index: Vec<TimeIndex>,
    problem: &'a str,
}

#[derive(Serialize)]
struct Step {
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
    let history = solution.history().zip(&solution.history).map(|(summary, iteration)| Step {
        figures: summary.into(),
        method_residual: Figure::Upper(solution.unscaled(iteration.residual)),
        seconds: iteration.seconds,
    });
    let info = Info {
        report: Report::of(&solution),
        dimension: solution.problem().dimension,
        final_time: solution.problem().final_time,
        history: history.collect(),
        per_time_index: time_indices(&solution),
        problem: &solution.problem().text,
    };
    match json {
        true => output::print_json(&info),
        false => {
            output::print(format_args!("{}\n\n{info}", solution.problem().to_string().trim_end()))
        }
    }
}

fn time_indices(solution: &Solution) -> Vec<TimeIndex> {
    let basis: Basis = solution.field.grouping.basis();
    let time = |point: u64| point as f64 / END_OF_TIME * solution.problem().final_time;
    let shapes = solution.history.last().into_iter().flat_map(|last| &last.shapes);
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

impl fmt::Display for Info<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}\n\nHistory", self.report)?;
        let titles = [
            "iteration",
            "relative",
            "error bound",
            "lower bound",
            "max rank",
            "time indices",
            "groups",
            "support",
            "seconds",
        ];
        write_table(formatter, titles, self.history.iter().map(Step::cells))?;
        write!(formatter, "\n\nRanks and supports per time index")?;
        let titles = ["time indices", "level", "from t", "to t", "group", "max rank", "support"];
        let alike = |a: &TimeIndex, b: &TimeIndex| {
            (a.index + 1, a.level, a.group) == (b.index, b.level, b.group)
        };
        write_table(formatter, titles, self.per_time_index.chunk_by(alike).map(stretch_cells))
    }
}

impl Step {
    fn cells(&self) -> [String; 9] {
        let figures: &Figures = &self.figures;
        [
            figures.iterations.to_string(),
            figures.relative_text(),
            figures.error_bound.to_string(),
            figures.error_lower_bound.to_string(),
            figures.max_rank.to_string(),
            figures.time_indices.to_string(),
            figures.groups.to_string(),
            figures.support.to_string(),
            format!("{:.2}", self.seconds),
        ]
    }
}

/// One row for consecutive indices of one level and group.
fn stretch_cells(stretch: &[TimeIndex]) -> [String; 7] {
    let (first, last) = (&stretch[0], &stretch[stretch.len() - 1]);
    let start: f64 = stretch.iter().map(|row| row.start).fold(first.start, f64::min);
    let end: f64 = stretch.iter().map(|row| row.end).fold(first.end, f64::max);
    let until: String = if stretch.len() > 1 { format!("-{}", last.index) } else { String::new() };
    [
        format!("{}{until}", first.index),
        first.level.to_string(),
        format!("{start:.3e}"),
        format!("{end:.3e}"),
        first.group.to_string(),
        first.max_rank.to_string(),
        first.support.to_string(),
    ]
}

/// Writes right-aligned columns, each row after a line end.
fn write_table<const N: usize>(
    formatter: &mut fmt::Formatter,
    titles: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> fmt::Result {
    let rows: Vec<[String; N]> = std::iter::once(titles.map(str::to_owned)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    for row in &rows {
        writeln!(formatter)?;
        row.iter()
            .zip(widths)
            .try_for_each(|(cell, width)| write!(formatter, "  {cell:>width$}"))?;
    }
    Ok(())
}

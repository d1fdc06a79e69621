//! The commands `verify` and `info`, which leave a result file as it is.

use std::fmt;
use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::CliError;
use super::output::{self, Figure};
use super::report::{Figures, LABEL_WIDTH, Report};
use crate::basis::{Basis, Index, Place, Support};
use crate::cluster::World;
use crate::problem::Method;
use crate::run::{Audit, Options, Verdict};
use crate::solution::Solution;

/// The end of the time interval, in the units of `Support`.
const END_OF_TIME: f64 = (1u64 << 62) as f64;

#[derive(Serialize)]
struct Verification<'a> {
    #[serde(flatten)]
    report: Report<'a>,
    stored_error_bound: Figure,
    reproduced: bool,
    verdict: Verdict,
}

/// Recomputes the bounds, and fails if the stored one was too small.
pub fn verify(path: &Path, threads: Option<usize>, json: bool) -> Result<(), CliError> {
    let start: Instant = Instant::now();
    let mut solution: Solution = Solution::open(path)?;
    let held = Figure::Upper(solution.summary().error_bound);
    let options = Options { threads, ..Options::default() };
    let audit: Audit = solution.audit(&options).map_err(|error| CliError::solving(path, error))?;
    solution.usage.seconds = start.elapsed().as_secs_f64();
    let (verdict, stored) = (audit.verdict, Figure::Upper(audit.stored));
    let (report, reproduced) = (Report::of(&solution), verdict == Verdict::Reproduced);
    if json {
        output::print_json(&Verification {
            report,
            stored_error_bound: held,
            reproduced,
            verdict,
        })?;
    } else {
        let words: &str = match verdict {
            Verdict::Reproduced => "reproduced",
            Verdict::Grown => "not refuted, but grown with the proof; `resume` stores the new one",
            Verdict::NotReproduced => "NOT reproduced",
            Verdict::Refuted => "NOT reproduced, and refuted by the lower bound",
        };
        output::print(format_args!(
            "{report}\n{:<LABEL_WIDTH$}{stored}, {words}",
            "stored error bound"
        ))?;
    }
    match audit.is_passed() {
        true => Ok(()),
        false => Err(CliError::NotReproduced { path: path.to_owned(), audit }),
    }
}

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
        history: steps(&solution),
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

pub fn steps(solution: &Solution) -> Vec<HistoryRow> {
    let history = solution.iterations().map(|(summary, stage, iteration)| HistoryRow {
        figures: summary.into(),
        method_residual: Figure::Upper(stage.unscaled(iteration.residual)),
        seconds: iteration.seconds,
    });
    let of_marches =
        solution.history().zip(solution.march_seconds()).map(|(summary, seconds)| HistoryRow {
            method_residual: Figure::Upper(
                summary.reached_error_bound.unwrap_or(summary.error_bound),
            ),
            figures: summary.into(),
            seconds,
        });
    history.chain(of_marches).collect()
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

impl fmt::Display for Info<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if !self.report.has_solution {
            return self.report.fmt(formatter);
        }
        write!(formatter, "{}\n\nHistory", self.report)?;
        if self.history.iter().all(|row| row.figures.method == Method::Trains) {
            let titles = ["iteration", "stages", "up to t", "error bound", "max rank", "seconds"];
            let cells = |row: &HistoryRow| {
                let (all, time) = (row.cells(), row.figures.reached_time.unwrap_or(0.0));
                let [time, bound] = [format!("{time:.3e}"), row.method_residual.to_string()];
                [
                    all[0].clone(),
                    all[5].clone(),
                    time,
                    bound,
                    row.figures.max_rank.to_string(),
                    all[8].clone(),
                ]
            };
            return write_table(formatter, titles, self.history.iter().map(cells));
        } else if self.history.iter().all(|row| row.figures.method == Method::Splines) {
            let titles =
                ["iteration", "relative", "error bound", "stages", "coefficients", "seconds"];
            let cells =
                |row: &HistoryRow| [0, 1, 2, 5, 7, 8].map(|column| row.cells()[column].clone());
            return write_table(formatter, titles, self.history.iter().map(cells));
        }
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
        write_table(formatter, titles, self.history.iter().map(HistoryRow::cells))?;
        write!(formatter, "\n\nRanks and supports per time index")?;
        let titles = ["time indices", "level", "from t", "to t", "group", "max rank", "support"];
        let alike = |a: &TimeIndex, b: &TimeIndex| {
            (a.index + 1, a.level, a.group) == (b.index, b.level, b.group)
        };
        write_table(formatter, titles, self.per_time_index.chunk_by(alike).map(stretch_cells))
    }
}

impl HistoryRow {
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

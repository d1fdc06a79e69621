//! The summary that `solve`, `resume`, `verify` and `info` print.

use std::fmt;

use serde::Serialize;

use super::output::Figure;
use super::quantity::{counted, size_text};
use crate::solver::{RankUsage, Solution, Status, Summary};

/// The bounds and sizes after an iteration, under their names in JSON.
#[derive(Serialize)]
pub struct Figures {
    pub error_bound: Figure,
    pub error_lower_bound: Figure,
    pub solution_norm: Figure,
    pub relative_error_bound: Figure,
    pub max_rank: usize,
    pub time_indices: usize,
    pub groups: usize,
    pub support: usize,
    pub iterations: usize,
}

impl From<Summary> for Figures {
    fn from(summary: Summary) -> Self {
        Self {
            error_bound: Figure::Upper(summary.error_bound),
            error_lower_bound: Figure::Lower(summary.error_lower_bound),
            solution_norm: Figure::Lower(summary.solution_norm),
            relative_error_bound: Figure::Upper(summary.relative_error_bound.into()),
            max_rank: summary.max_rank,
            time_indices: summary.time_indices,
            groups: summary.groups,
            support: summary.support,
            iterations: summary.iterations,
        }
    }
}

impl Figures {
    /// The relative bound, which means nothing until the solution's norm is known to be positive.
    pub fn relative_text(&self) -> String {
        match self.relative_error_bound {
            Figure::Upper(bound) if bound.to_f64() >= f64::MAX => "unknown".to_owned(),
            bound => bound.to_string(),
        }
    }
}

/// A solution's state and what it took.
#[derive(Serialize)]
pub struct Report<'a> {
    status: &'static str,
    limit: &'static str,
    #[serde(flatten)]
    figures: Figures,
    data_error: Figure,
    rounding_allowance: Figure,
    seconds: f64,
    mpi_ranks: usize,
    threads: usize,
    ranks: &'a [RankUsage],
    #[serde(skip)]
    solution: &'a Solution,
}

impl<'a> Report<'a> {
    pub fn of(solution: &'a Solution) -> Self {
        Self {
            status: solution.status().word(),
            limit: solution.status().limit_word(),
            figures: solution.summary().into(),
            data_error: Figure::Upper(solution.unscaled(solution.bounds().data_error)),
            rounding_allowance: Figure::Upper(solution.unscaled(solution.bounds().rounding)),
            seconds: solution.usage.seconds,
            mpi_ranks: solution.usage.ranks.len(),
            threads: solution.usage.threads,
            ranks: &solution.usage.ranks,
            solution,
        }
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { figures, data_error, rounding_allowance, .. } = self;
        let reason: String = match self.solution.status() {
            Status::Limit(limit) => format!(": {limit}"),
            _ => String::new(),
        };
        let tolerance = self.solution.problem().settings.tolerance;
        let memory: u64 = self.ranks.iter().map(|rank| rank.peak_memory).max().unwrap_or(0);
        let lines: [(&str, String); 8] = [
            ("status", format!("{}{reason}", self.status)),
            (
                "relative error bound",
                format!("{}, for a tolerance of {tolerance}", figures.relative_text()),
            ),
            (
                "error bound",
                format!(
                    "{}, of which data {data_error} and rounding {rounding_allowance}",
                    figures.error_bound
                ),
            ),
            ("error lower bound", figures.error_lower_bound.to_string()),
            ("solution norm", format!("at least {}", figures.solution_norm)),
            ("size", sizes(figures)),
            ("iterations", figures.iterations.to_string()),
            ("resources", resources(self, memory)),
        ];
        formatter.write_str(&lines.map(|(name, value)| format!("{name:<22}{value}")).join("\n"))
    }
}

/// The sizes of a solution, in one line.
pub fn sizes(figures: &Figures) -> String {
    let times: String = counted(figures.time_indices, "time index", "time indices");
    let groups: String = counted(figures.groups, "group", "groups");
    format!("max rank {}, {times} in {groups}, support {}", figures.max_rank, figures.support)
}

fn resources(report: &Report, memory: u64) -> String {
    let ranks: String = counted(report.mpi_ranks, "MPI rank", "MPI ranks");
    let threads: String = counted(report.threads, "thread", "threads");
    format!("{:.2} s on {ranks} with {threads} and {} each", report.seconds, size_text(memory))
}

//! The summary that `solve`, `resume`, `verify` and `info` print.

use std::fmt;

use serde::Serialize;

use super::output::{Figure, in_digits, written_bound};
use super::quantity::{counted, size_text};
use crate::number::Magnitude;
use crate::solution::{Limit, RankUsage, Solution, Status, Summary};
use crate::spacetime::Norm;

/// The bounds and sizes after an iteration, under their names in JSON.
#[derive(Serialize)]
pub struct Figures {
    norm: Norm,
    pub error_bound: Figure,
    pub error_lower_bound: Figure,
    pub solution_norm: Figure,
    pub relative_error_bound: Figure,
    #[serde(flatten)]
    pub value: Option<Value>,
    pub proved: bool,
    pub max_rank: usize,
    pub time_indices: usize,
    pub groups: usize,
    pub support: usize,
    pub iterations: usize,
}

/// A quantity with its bound.
#[derive(Clone, Copy, Serialize)]
pub struct Value {
    value: Figure,
    value_error_bound: Figure,
}

impl Value {
    pub fn new(value: Magnitude, bound: Magnitude) -> Self {
        Self { value: Figure::Nearest(value), value_error_bound: written_bound(value, bound) }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        if self.value_error_bound.value().to_f64() == f64::MAX {
            return formatter.write_str("unknown");
        }
        let (digits, bound) = in_digits(self.value, self.value_error_bound, 2);
        write!(formatter, "{digits} ± {bound}")
    }
}

impl From<Summary> for Figures {
    fn from(summary: Summary) -> Self {
        Self {
            norm: summary.norm,
            error_bound: Figure::Upper(summary.error_bound),
            error_lower_bound: Figure::Lower(summary.error_lower_bound),
            solution_norm: Figure::Lower(summary.solution_norm),
            relative_error_bound: Figure::Upper(summary.relative_error_bound.into()),
            value: summary
                .value
                .zip(summary.value_error_bound)
                .map(|(value, bound)| Value::new(value, bound)),
            proved: summary.proved,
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
    /// The part of the bound that is the mass beyond open walls.
    leak: Figure,
    /// The factor by which the bound grows until the final time.
    growth_factor: Figure,
    /// The part of the bound that is not proved.
    estimate: &'a str,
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
            data_error: Figure::Upper(solution.part_of_bound(|bounds| bounds.data_error)),
            rounding_allowance: Figure::Upper(solution.part_of_bound(|bounds| bounds.rounding)),
            leak: Figure::Upper(solution.part_of_bound(|bounds| bounds.leak)),
            growth_factor: Figure::Nearest(
                solution.stage().map_or(1.0.into(), |stage| stage.reductions().growth_factor()),
            ),
            estimate: solution.estimate().unwrap_or("none"),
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
            Status::Limit(limit) => format!(": {}", cause(limit, self.solution)),
            _ => String::new(),
        };
        let leak: String = if !self.leak.value().is_zero() {
            format!(", mass outside the box {},", self.leak)
        } else {
            String::new()
        };
        let tolerance = self.solution.problem().settings.tolerance;
        let memory: u64 = self.ranks.iter().map(|rank| rank.peak_memory).max().unwrap_or(0);
        let lines: [(&str, String); 9] = [
            ("status", format!("{}{reason}", self.status)),
            (
                "relative error bound",
                format!("{}, for a tolerance of {tolerance}", figures.relative_text()),
            ),
            (
                "error bound",
                format!(
                    "{}{}, of which data {data_error}{leak} and rounding {rounding_allowance}",
                    figures.error_bound,
                    match figures.norm {
                        Norm::Energy => "",
                        Norm::L2 => " in L2 at every time",
                        Norm::L1 => " in L1 at every time",
                    }
                ),
            ),
            (
                "proved",
                self.solution.estimate().map_or("yes".to_owned(), |part| {
                    format!("no; it rests on an estimate for {part}")
                }),
            ),
            ("error lower bound", figures.error_lower_bound.to_string()),
            ("solution norm", format!("at least {}", figures.solution_norm)),
            ("size", sizes(figures)),
            ("iterations", figures.iterations.to_string()),
            ("resources", resources(self, memory)),
        ];
        let mut lines: Vec<(&str, String)> = lines.to_vec();
        if let Some((quantity, value)) =
            self.solution.problem().quantities.first().zip(figures.value)
        {
            lines[1].1 = figures.relative_text();
            let value: String = format!("{value}, for a tolerance of {tolerance}");
            lines.splice(1..1, [("quantity", quantity.to_string()), ("value", value)]);
        }
        if let Some(idle) = self.solution.idle_growth() {
            let words: String = format!(
                "a factor of {:.2} in the bound, of which the solution is not seen to share {:.2}",
                self.growth_factor,
                Figure::Nearest(idle)
            );
            lines.insert(lines.len() - 3, ("growth", words));
        }
        let line = |(name, value): (&str, String)| format!("{name:<22}{value}");
        formatter.write_str(&lines.into_iter().map(line).collect::<Vec<String>>().join("\n"))
    }
}

/// The idle growth, if it is what has kept a run from its tolerance.
pub fn fatal_growth(limit: Limit, solution: &Solution) -> Option<Magnitude> {
    let is_floor: bool = !matches!(limit, Limit::Iterations | Limit::Memory | Limit::Leak);
    solution.idle_growth().filter(|_| is_floor)
}

/// Why a run ended at a limit.
pub fn cause(limit: Limit, solution: &Solution) -> String {
    match fatal_growth(limit, solution).map(Figure::Nearest) {
        Some(idle) => format!(
            "the bound allows for growth by a factor of {idle:.2} that the solution is not seen to have"
        ),
        None => limit.to_string(),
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

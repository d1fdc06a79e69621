//! The summary that `solve`, `resume`, `verify` and `info` print.

use std::fmt;

use serde::Serialize;

use super::advice::cause;
use super::output::{Figure, in_digits, written_bound};
use super::units::{counted, size_text};
use crate::number::Magnitude;
use crate::problem::Method;
use crate::solution::{QuantityValue, RankUsage, Solution, Status, Summary};
use crate::spacetime::Norm;
use crate::wording::{Number, abridged, printable};

/// The width of the names of a report's lines.
pub const LABEL_WIDTH: usize = 22;
/// The most characters of a box.
const BOX_LENGTH: usize = 400;

/// The bounds and sizes after an iteration, under their names in JSON.
#[derive(Serialize)]
pub struct Figures {
    pub method: Method,
    norm: Norm,
    pub error_bound: Figure,
    pub error_lower_bound: Figure,
    pub solution_norm: Figure,
    pub relative_error_bound: Figure,
    #[serde(flatten)]
    pub value: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reached_time: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reached_error_bound: Option<Figure>,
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

impl From<&QuantityValue> for Value {
    fn from(quantity: &QuantityValue) -> Self {
        Self::new(quantity.value, quantity.value_error_bound)
    }
}

/// An entry of `quantities`.
#[derive(Serialize)]
struct NamedValue {
    name: String,
    time: f64,
    #[serde(flatten)]
    value: Value,
    met: bool,
}

impl From<QuantityValue> for NamedValue {
    fn from(quantity: QuantityValue) -> Self {
        let value = Value::from(&quantity);
        Self { name: quantity.name, time: quantity.time, value, met: quantity.met }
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
            method: summary.method,
            norm: summary.norm,
            error_bound: Figure::Upper(summary.error_bound),
            error_lower_bound: Figure::Lower(summary.error_lower_bound),
            solution_norm: Figure::Lower(summary.solution_norm),
            relative_error_bound: Figure::Upper(summary.relative_error_bound.into()),
            value: summary
                .value
                .zip(summary.value_error_bound)
                .map(|(value, bound)| Value::new(value, bound)),
            reached_time: summary.reached_time,
            reached_error_bound: summary.reached_error_bound.map(Figure::Upper),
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
    /// How far in time a march is good.
    pub fn reach_text(&self) -> Option<String> {
        let (time, bound) = self.reached_time.zip(self.reached_error_bound)?;
        Some(format!("t = {time:.3e} with an L1 error of at most {bound}"))
    }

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
    pub figures: Figures,
    quantities: Vec<NamedValue>,
    pub has_solution: bool,
    data_error: Figure,
    rounding_allowance: Figure,
    /// The part of the bound that is due to open walls or infinite sides.
    leak: Figure,
    /// What an infinite domain was cut down to.
    #[serde(rename = "box", skip_serializing_if = "Option::is_none")]
    cut: Option<&'a [(f64, f64)]>,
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
            quantities: solution.quantities().into_iter().map(NamedValue::from).collect(),
            has_solution: solution.has_solution(),
            data_error: Figure::Upper(solution.part_of_bound(|bounds| bounds.data_error)),
            rounding_allowance: Figure::Upper(solution.part_of_bound(|bounds| bounds.rounding)),
            leak: Figure::Upper(solution.part_of_bound(|bounds| bounds.leak)),
            cut: solution.solved_box().filter(|_| !solution.problem().is_bounded()),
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

/// A line's name, and its text.
type Line = (&'static str, String);

impl Report<'_> {
    fn quantity_lines(&self) -> Vec<Line> {
        let problem = self.solution.problem();
        let tolerance: String = format!("for a tolerance of {}", problem.settings.tolerances());
        match &self.quantities[..] {
            [] => Vec::new(),
            [only] => vec![
                ("quantity", problem.quantities[0].to_string()),
                ("value", format!("{}, {tolerance}", only.value)),
            ],
            all => {
                let label = |entry: &NamedValue| {
                    format!("{}, t = {}", printable(&entry.name), Number(entry.time))
                };
                let widths = all.iter().map(|entry| label(entry).chars().count());
                let width: usize = widths.fold(LABEL_WIDTH - 4, usize::max);
                let rows = all.iter().map(|entry| {
                    let remark: &str = if entry.met { "" } else { ", not met" };
                    format!("\n  {:width$}  {}{remark}", label(entry), entry.value)
                });
                vec![(
                    "quantities",
                    format!("{}, {tolerance}{}", all.len(), String::from_iter(rows)),
                )]
            }
        }
    }

    fn proved_line(&self) -> Line {
        let doubt = |part: &str| format!("no; it rests on an estimate for {part}");
        ("proved", self.solution.estimate().map_or("yes".to_owned(), doubt))
    }

    /// Where only a number was asked for, the solution as a whole may have no bound.
    fn march_lines(&self, relative: String, norm: &str) -> Vec<Line> {
        let figures: &Figures = &self.figures;
        let mut lines: Vec<Line> = Vec::new();
        if self.solution.summary().error_bound.to_f64().is_finite() {
            lines.push(("relative error bound", relative));
            lines.push(("error bound", format!("{}{norm}", figures.error_bound)));
            lines.push(("solution norm", format!("at least {}", figures.solution_norm)));
        }
        if figures.reached_time.is_some_and(|time| time < self.solution.problem().final_time()) {
            lines.extend(figures.reach_text().map(|text| ("reached", text)));
        }
        lines.push(self.proved_line());
        lines
    }

    fn solution_lines(&self) -> Vec<Line> {
        let Self { figures, data_error, rounding_allowance, .. } = self;
        let leak: String = if !self.leak.value().is_zero() {
            format!(", outside the box {},", self.leak)
        } else {
            String::new()
        };
        let norm: &str = match figures.norm {
            Norm::Energy => "",
            Norm::L2 => " in L2 at every time",
            Norm::L1 => " in L1 at every time",
            Norm::Sup => " at every point and time",
        };
        let mut relative: String = figures.relative_text();
        if self.quantities.is_empty() {
            relative +=
                &format!(", for a tolerance of {}", self.solution.problem().settings.tolerances());
        }
        if self.solution.is_marched() {
            return self.march_lines(relative, norm);
        }
        let parts: String =
            format!("of which data {data_error}{leak} and rounding {rounding_allowance}");
        let mut lines: Vec<Line> = vec![
            ("relative error bound", relative),
            ("error bound", format!("{}{norm}, {parts}", figures.error_bound)),
            self.proved_line(),
            ("error lower bound", figures.error_lower_bound.to_string()),
            ("solution norm", format!("at least {}", figures.solution_norm)),
        ];
        if let Some(idle) = self.solution.idle_growth() {
            let words: String = format!(
                "a factor of {:.2} in the bound, of which the solution is not seen to share {:.2}",
                self.growth_factor,
                Figure::Nearest(idle)
            );
            lines.push(("growth", words));
        }

        lines
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let reason: String = match self.solution.status() {
            Status::Limit(limit) => format!(": {}", cause(limit, self.solution)),
            _ => String::new(),
        };
        let mut lines: Vec<Line> = vec![("status", format!("{}{reason}", self.status))];
        lines.extend(self.quantity_lines());
        if self.has_solution {
            lines.extend(self.solution_lines());
            lines.push(("size", sizes(&self.figures)));
            lines.push(("iterations", self.figures.iterations.to_string()));
        } else if self.solution.has_numbers_alone() {
            lines.push(self.proved_line());
            lines.push(("solution", "none; this run gets its numbers without one".to_owned()));
        } else {
            lines.push(("solution", "none; the run was stopped before its first bound".to_owned()));
        }
        lines.extend(self.cut.map(|sides| ("box", sides_text(sides))));

        lines.push(("resources", resources(self)));
        let line = |(name, value): Line| format!("{name:<LABEL_WIDTH$}{value}");
        formatter.write_str(&lines.into_iter().map(line).collect::<Vec<String>>().join("\n"))
    }
}

/// A box as `domain` takes it.
pub fn sides_text(sides: &[(f64, f64)]) -> String {
    let pair = |&(low, high): &(f64, f64)| format!("[{}, {}]", Number(low), Number(high));
    match sides {
        [first, rest @ ..] if rest.iter().all(|side| side == first) => pair(first),
        _ => abridged(
            &format!("[{}]", Vec::from_iter(sides.iter().map(pair)).join(", ")),
            BOX_LENGTH,
        ),
    }
}

/// The sizes of a solution, in one line.
pub fn sizes(figures: &Figures) -> String {
    let &Figures { max_rank, time_indices, groups, support, .. } = figures;
    let stages: String = counted(time_indices, "stage", "stages");
    match figures.method {
        Method::Trains => format!("trains of max rank {max_rank} in {stages}"),
        Method::Splines => format!("splines with {support} coefficients in {stages}"),
        _ => {
            let times: String = counted(time_indices, "time index", "time indices");
            let groups: String = counted(groups, "group", "groups");
            format!("max rank {max_rank}, {times} in {groups}, support {support}")
        }
    }
}

fn resources(report: &Report) -> String {
    let memory: u64 = report.ranks.iter().map(|rank| rank.peak_memory).max().unwrap_or(0);
    let ranks: String = counted(report.mpi_ranks, "MPI rank", "MPI ranks");
    let threads: String = counted(report.threads, "thread", "threads");
    format!("{:.2} s on {ranks} with {threads} and {} each", report.seconds, size_text(memory))
}

//! `parabolt integrate`.

use std::path::PathBuf;

use serde::Serialize;

use super::caveats::{self, REMEDY};
use super::{asked_of, chosen_times};
use crate::cli::CliError;
use crate::cli::output::{Figure, in_digits, written_bound};
use crate::query::{Integral, Weighting};
use crate::solution::Solution;
use crate::wording::Number;

#[derive(clap::Args)]
pub struct Integrate {
    /// The result file
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// The times, as a list or one after the other [default: the final time]
    #[arg(long, value_name = "T1,T2,..", value_delimiter = ',', allow_hyphen_values = true)]
    time: Vec<f64>,
    /// A factor of the weight, in x, i and d: once for all dimensions, or once for each
    #[arg(long, value_name = "EXPR", default_value = "1", allow_hyphen_values = true)]
    weight: Vec<String>,
    /// In place of --weight, a formula in all coordinates
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, conflicts_with = "weight")]
    formula: Option<String>,
}

#[derive(Serialize)]
struct IntegralRow {
    time: f64,
    value: Figure,
    error_bound: Figure,
    l2_norm: Figure,
    below_bound: bool,
    proved: bool,
}

#[derive(Serialize)]
struct IntegralsReport<'a> {
    /// The fields of the only integral, if there is just one.
    #[serde(flatten)]
    only: Option<&'a IntegralRow>,
    /// For several; a single integral brings its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    proved: Option<bool>,
    integrals: &'a [IntegralRow],
}

impl Integrate {
    pub fn run(mut self, json: bool) -> Result<(), CliError> {
        let solution = Solution::open(&self.result)?;
        self.time = chosen_times(&self.time, &solution);
        let (integrals, estimate) = solution
            .integrals(&self.time, Weighting::of(&self.weight, self.formula.as_deref()))
            .map_err(asked_of(&self.result))?;
        let row = |(&time, integral): (&f64, &Integral)| IntegralRow {
            time,
            value: Figure::Nearest(integral.value),
            error_bound: written_bound(integral.value, integral.error_bound),
            l2_norm: Figure::Nearest(integral.l2_norm),
            below_bound: integral.is_below_bound(),
            proved: integral.proved,
        };
        let rows: Vec<IntegralRow> = self.time.iter().zip(&integrals).map(row).collect();
        let only: Option<&IntegralRow> = rows.first().filter(|_| rows.len() == 1);
        let report = IntegralsReport {
            only,
            proved: only.is_none().then_some(estimate.is_none()),
            integrals: &rows,
        };
        let notes = caveat(&rows).into_iter().chain(estimate.as_deref().map(caveats::unproved));
        caveats::report(json, &report, table(&rows), &notes.collect::<Vec<String>>())
    }
}

fn table(rows: &[IntegralRow]) -> String {
    let line = |time: &str, value: &str, bound: &str, norm: &str| {
        format!("{time:<12} {value:>24} {bound:>12} {norm:>18}")
    };
    let mut lines: Vec<String> = vec![line("# time", "value", "error bound", "L2 norm of u")];
    for row in rows {
        let (value, bound) = in_digits(row.value, row.error_bound, 10);
        let norm: String = format!("{:.10}", row.l2_norm);
        let mark: &str = if row.below_bound && rows.len() > 1 { "  # below its bound" } else { "" };
        let time: String = Number(row.time).to_string();
        lines.push(line(&time, &value, &bound.to_string(), &norm) + mark);
    }
    lines.join("\n")
}

fn caveat(rows: &[IntegralRow]) -> Option<String> {
    let place: String = match (rows.iter().filter(|row| row.below_bound).count(), rows.len()) {
        (0, _) => return None,
        (_, 1) => "The".to_owned(),
        (count, all) => format!("At {count} of the {all} times the"),
    };
    Some(format!(
        "{place} value is smaller than its error bound, so not even its sign is certain; {REMEDY}."
    ))
}

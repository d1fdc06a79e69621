//! The cases of a scan as CSV and as JSON, with one row to a number.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::Exit;
use super::output::{Figure, written_bound};
use super::progress::cases_done;
use super::units::counted;
use crate::scan::{Case, Scan};
use crate::solution::{Job, QuantityValue, Status};
use crate::store::{Output, StoreError};
use crate::wording::{LIST_LENGTH, Number, abridged};

/// The columns after those of the constants.
const COLUMNS: [&str; 7] =
    ["name", "time", "value", "value_error_bound", "proved", "status", "message"];

/// The finished cases of a scan.
pub struct ScanTable<'a> {
    scan: &'a Scan,
    cases: Vec<&'a Case>,
    /// For each constant, its columns: one, or one to a dimension if any of its values is a list.
    titles: Vec<Vec<String>>,
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    constants: BTreeMap<&'a str, f64>,
    name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Figure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value_error_bound: Option<Figure>,
    proved: bool,
    status: &'static str,
    message: String,
}

#[derive(Serialize)]
struct ScanReport<'a> {
    status: &'static str,
    cases: usize,
    finished: usize,
    columns: Vec<&'a str>,
    rows: Vec<Row<'a>>,
}

impl<'a> ScanTable<'a> {
    /// Puts the cases in order.
    pub fn new(scan: &'a Scan, cases: &'a [Case]) -> Self {
        let mut cases: Vec<&Case> = cases.iter().collect();
        cases.sort_unstable_by_key(|case| case.number);
        let titles = scan.series.iter().map(|series| {
            let name: &str = &series.name;
            match series.values.iter().map(Vec::len).max() {
                Some(length @ 2..) => {
                    (1..=length).map(|index| format!("{name}[{index}]")).collect()
                }
                _ if COLUMNS.contains(&name) => vec![format!("constants.{name}")],
                _ => vec![name.to_owned()],
            }
        });
        Self { scan, cases, titles: titles.collect() }
    }

    fn columns(&self) -> Vec<&str> {
        self.titles.iter().flatten().map(String::as_str).chain(COLUMNS).collect()
    }

    /// The title and the value of each of a case's constants.
    fn constants(&self, case: &Case) -> Vec<(&str, f64)> {
        let constants = self.scan.constants(case.number);
        let cells = self.scan.series.iter().zip(&self.titles).flat_map(|(series, titles)| {
            titles.iter().map(String::as_str).zip(constants[&series.name].iter().copied().cycle())
        });
        cells.collect()
    }

    fn rows(&'a self, case: &'a Case) -> Vec<Row<'a>> {
        let blank = |name: &'a str, status: &'static str, message: String| Row {
            constants: self.constants(case).into_iter().collect(),
            name,
            time: None,
            value: None,
            value_error_bound: None,
            proved: case.proved,
            status,
            message,
        };
        let row = |quantity: &'a QuantityValue, status: Status| {
            let status: Status = if quantity.met { Status::Converged } else { status };
            let message: String = match status {
                Status::Converged => String::new(),
                Status::Interrupted => "the limit on a case's time was reached".to_owned(),
                Status::Limit(limit) => limit.to_string(),
            };
            let is_known: bool = quantity.value_error_bound.log10() < f64::INFINITY;
            Row {
                time: Some(quantity.time),
                value: is_known.then_some(Figure::Nearest(quantity.value)),
                value_error_bound: is_known
                    .then_some(written_bound(quantity.value, quantity.value_error_bound)),
                ..blank(&quantity.name, status.word(), message)
            }
        };
        match &case.status {
            Ok(status) => case.quantities.iter().map(|quantity| row(quantity, *status)).collect(),
            Err(message) => {
                let line: &str = message.lines().next().unwrap_or_default();
                self.scan.names.iter().map(|name| blank(name, "failed", line.to_owned())).collect()
            }
        }
    }

    /// A header and the rows.
    pub fn csv(&self) -> String {
        let number = |value: f64| Number(value).to_string();
        let figure = |figure: Figure| serde_json::to_string(&figure).unwrap_or_default();
        let mut text: String = self.columns().join(",") + "\n";
        for row in self.cases.iter().flat_map(|case| self.rows(case)) {
            let constants =
                self.titles.iter().flatten().map(|title| number(row.constants[&**title]));
            let rest: [String; COLUMNS.len()] = [
                text_cell(row.name),
                row.time.map(number).unwrap_or_default(),
                row.value.map(figure).unwrap_or_default(),
                row.value_error_bound.map(figure).unwrap_or_default(),
                row.proved.to_string(),
                row.status.to_owned(),
                text_cell(&row.message),
            ];
            text += &(Vec::from_iter(constants.chain(rest)).join(",") + "\n");
        }
        text
    }

    /// What `scan --json` prints.
    pub fn report(&self) -> impl Serialize {
        ScanReport {
            status: match self.exit() {
                Exit::Done => "converged",
                Exit::Interrupted => "interrupted",
                Exit::Limit => "limit",
                Exit::BadInput | Exit::Failure => "failed",
            },
            cases: self.scan.case_count(),
            finished: self.cases.len(),
            columns: self.columns(),
            rows: self.cases.iter().flat_map(|case| self.rows(case)).collect(),
        }
    }

    /// The same as text.
    pub fn json(&self) -> serde_json::Result<String> {
        serde_json::to_string(&self.report())
    }

    fn failures(&self) -> impl Iterator<Item = &'a Case> {
        self.cases.iter().copied().filter(|case| case.status.is_err())
    }

    fn short_of_tolerance(&self) -> impl Iterator<Item = &'a Case> {
        let is_short = |case: &&Case| case.quantities.iter().any(|quantity| !quantity.met);
        self.cases.iter().copied().filter(is_short)
    }

    pub(super) fn exit(&self) -> Exit {
        match () {
            () if self.cases.len() < self.scan.case_count() => Exit::Interrupted,
            () if self.failures().any(|case| !case.is_bad_input) => Exit::Failure,
            () if self.failures().next().is_some() => Exit::BadInput,
            () if self.short_of_tolerance().next().is_some() => Exit::Limit,
            () => Exit::Done,
        }
    }

    /// Whether any case has got as far as a run. Until then the table replaces no file.
    pub fn has_numbers(&self) -> bool {
        self.cases.iter().any(|case| case.status.is_ok())
    }

    /// If all cases have failed: whether the input is to blame, and why the first has.
    pub fn total_failure(&self) -> Option<(bool, String)> {
        let is_total: bool = self.failures().count() == self.scan.case_count();
        let first: &Case = self.failures().next().filter(|_| is_total)?;
        Some((first.is_bad_input, format!("every case has failed; {}", self.explain(first))))
    }

    fn explain(&self, case: &Case) -> String {
        let constants = self.constants(case).into_iter();
        let words =
            Vec::from_iter(constants.map(|(title, value)| format!("{title} = {}", Number(value))));
        let first =
            self.rows(case).into_iter().map(|row| row.message).find(|text| !text.is_empty());
        let reason: String = case.status.clone().err().or(first).unwrap_or_default();
        format!("with {}: {reason}", abridged(&words.join(", "), LIST_LENGTH))
    }

    /// What keeps the table from being complete and converged, one sentence to a cause.
    pub fn shortfalls(&self) -> Vec<String> {
        let (finished, count) = (self.cases.len(), self.scan.case_count());
        let stop =
            (finished < count).then(|| format!("stopped with {}", cases_done(finished, count)));
        let about = |cases: Vec<&Case>, fate: &str| {
            let count: String = counted(cases.len(), "case", "cases");
            Some(format!("{count} {fate}, the first {}", self.explain(cases.first()?)))
        };
        let failed = about(self.failures().collect(), "failed");
        let short = about(self.short_of_tolerance().collect(), "missed the tolerance");
        [stop, failed, short].into_iter().flatten().collect()
    }
}

/// Text in quotes. An apostrophe keeps spreadsheets from running what looks like a formula.
pub(super) fn text_cell(text: &str) -> String {
    let guard: &str = if text.starts_with(['=', '+', '-', '@']) { "'" } else { "" };
    if text.is_empty() {
        String::new()
    } else {
        format!("\"{guard}{}\"", text.replace('"', "\"\""))
    }
}

/// The file that a scan saves its table to, at intervals and at its end. Its methods are collective.
pub struct TableFile {
    job: Job,
    output: Output,
    interval: Duration,
    saved_at: Instant,
    saved_cases: usize,
}

impl TableFile {
    /// Refuses a file that cannot be written, or that exists unless it is to be replaced by `force`.
    pub fn claim(
        job: Job,
        path: &Path,
        force: bool,
        interval: Duration,
    ) -> Result<Self, StoreError> {
        let output = Output::claim_for_table(path, force)?;
        Ok(Self { job, output, interval, saved_at: Instant::now(), saved_cases: 0 })
    }

    /// Saves if there are new cases and the last save is old.
    pub fn save_if_due(&mut self, scan: &Scan, cases: &[Case]) -> Result<(), StoreError> {
        if cases.len() > self.saved_cases
            && self.job.0.any(self.saved_at.elapsed() >= self.interval)
        {
            self.save(&ScanTable::new(scan, cases))?;
        }
        Ok(())
    }

    /// Saves a table that has numbers, and leaves an earlier file as it is for any other.
    pub fn save(&mut self, table: &ScanTable) -> Result<(), StoreError> {
        let outcome =
            if table.has_numbers() { self.output.save_text(|| table.csv()) } else { Ok(()) };
        (self.saved_at, self.saved_cases) = (Instant::now(), table.cases.len());
        outcome
    }
}

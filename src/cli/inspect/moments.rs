//! `parabolt moments`.

use std::path::PathBuf;

use serde::Serialize;

use super::{asked_of, caveats};
use crate::cli::CliError;
use crate::cli::output::{Figure, written_bound};
use crate::cli::report::{LABEL_WIDTH, Value};
use crate::query::Bounded;
use crate::solution::Solution;

const NO_BOUND: &str = "Some bounds are unknown: the mass may be zero, or the tails on infinite sides have no \
    proved bound. Finite ends of `domain` give one.";

#[derive(clap::Args)]
pub struct MomentsFlags {
    /// The result file
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// The time [default: the final time]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    time: Option<f64>,
}

#[derive(Serialize)]
struct MomentsReport {
    time: f64,
    mass: Figure,
    mass_error_bound: Figure,
    mean: Vec<Figure>,
    mean_error_bound: Vec<Figure>,
    covariance: Vec<Vec<Figure>>,
    covariance_error_bound: Vec<Vec<Figure>>,
    proved: bool,
}

impl MomentsFlags {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let solution = Solution::open(&self.result)?;
        let time: f64 = self.time.unwrap_or(solution.problem().final_time());
        let found = solution.moments(time).map_err(asked_of(&self.result))?;
        let values =
            |row: &Vec<Bounded>| Vec::from_iter(row.iter().map(|it| Figure::Nearest(it.value)));
        let bounds = |row: &Vec<Bounded>| {
            Vec::from_iter(row.iter().map(|it| written_bound(it.value, it.error_bound)))
        };
        let report = MomentsReport {
            time,
            mass: Figure::Nearest(found.mass.value),
            mass_error_bound: written_bound(found.mass.value, found.mass.error_bound),
            mean: values(&found.mean),
            mean_error_bound: bounds(&found.mean),
            covariance: found.covariance.iter().map(values).collect(),
            covariance_error_bound: found.covariance.iter().map(bounds).collect(),
            proved: found.proved,
        };
        let mut rows: Vec<(String, Bounded)> = vec![("mass".to_owned(), found.mass)];
        rows.extend(found.mean.iter().zip(1..).map(|(&mean, i)| (format!("mean {i}"), mean)));
        for (i, row) in found.covariance.iter().enumerate() {
            rows.extend(
                (i..row.len()).map(|j| (format!("covariance {},{}", i + 1, j + 1), row[j])),
            );
        }
        let is_unknown = |it: &Bounded| !it.error_bound.to_f64().is_finite();
        let line = |(name, it): &(String, Bounded)| match is_unknown(it) {
            true => format!("{name:<LABEL_WIDTH$}{:.3} ± unknown", Figure::Nearest(it.value)),
            false => format!("{name:<LABEL_WIDTH$}{}", Value::new(it.value, it.error_bound)),
        };
        let mut notes: Vec<String> = Vec::new();
        if rows.iter().any(|(_, it)| is_unknown(it)) {
            notes.push(NO_BOUND.to_owned());
        }
        if !found.proved {
            notes.push(caveats::unproved(solution.estimate().unwrap_or("a weight")));
        }
        caveats::report(json, &report, Vec::from_iter(rows.iter().map(line)).join("\n"), &notes)
    }
}

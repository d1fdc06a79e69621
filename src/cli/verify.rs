//! The command `verify`, which leaves a result file as it is.

use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::CliError;
use super::output::{self, Figure};
use super::report::{LABEL_WIDTH, Report};
use crate::run::{Audit, Options, Verdict};
use crate::solution::Solution;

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

//! What the Python package shares with the command, so that both read and say the same: the
//! spelling of flags' values, the care for an output, and the reports. None of it is a stable interface.

pub use super::error::not_reproduced;
pub use super::inspect::{Export, ExportError, doubts, remark};
pub use super::progress::{cases_done, headline, share_done};
pub use super::resume::{has_ended, new_tolerance};
pub use super::table::{ScanTable, TableFile};
pub use super::units::{bytes, seconds, threads};
pub use crate::cluster::{Roll, end_job, is_awaited, use_bundled_mpi};
pub use crate::problem::{Overrides, parse_point, read_points};
pub use crate::store::{Output, Reuse};

use super::advice::{cause, remedy};
use super::info::history;
use super::output::Figure;
use super::report::{Report, Value};
use crate::number::Magnitude;
use crate::solution::{Job, Solution, SolveError, Status};

/// Collective: whether all ranks are about to make this `call`, on a thread of its own.
pub fn roll_call(job: Job, call: &[u8]) -> Result<Roll, SolveError> {
    job.0.require_any_thread()?;
    Ok(job.0.roll_call(Some(call)))
}

/// Has this rank answer [`roll_call`] after its script has ended. All ranks must ask for it, once.
pub fn answer_after_leaving(job: Job) {
    if job.0.require_any_thread().is_ok() {
        job.0.answer_after_leaving();
    }
}

/// What `solve` prints.
pub fn report(solution: &Solution) -> String {
    Report::of(solution).to_string()
}

/// What `solve --json` prints.
pub fn report_json(solution: &Solution) -> serde_json::Result<String> {
    serde_json::to_string(&Report::of(solution))
}

/// The `history` of `info --json`.
pub fn history_json(solution: &Solution) -> serde_json::Result<String> {
    serde_json::to_string(&history(solution))
}

/// `value ± bound`, true also as rounded.
pub fn value_text(value: Magnitude, bound: Magnitude) -> String {
    Value::new(value, bound).to_string()
}

/// A bound, rounded up.
pub fn bound_text(bound: Magnitude) -> String {
    Figure::Upper(bound).to_string()
}

/// Why a run has not met its tolerance, and what would help.
pub fn shortfall(solution: &Solution) -> Option<String> {
    match solution.status() {
        Status::Converged => None,
        Status::Interrupted => Some("the run was stopped; `resume` goes on".to_owned()),
        Status::Limit(limit) => {
            Some(format!("{}; {}", cause(limit, solution), remedy(limit, solution)))
        }
    }
}

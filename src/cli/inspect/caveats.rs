//! What users must know before they trust a number.

use std::fmt::Display;

use serde::Serialize;

use crate::cli::CliError;
use crate::cli::output::{Figure, note, print, print_json};
use crate::query::Accuracy;
use crate::spacetime::Norm;
use crate::wording::Number;

pub const REMEDY: &str = "`parabolt resume` with a lower --tolerance tightens the bound, unless the run ended at a limit";

/// An [`Accuracy`] in JSON.
#[derive(Serialize)]
pub struct AccuracyFields {
    #[serde(flatten)]
    bound: ErrorBound,
    proved: bool,
    below_bound: bool,
    values_below_bound: usize,
}

#[derive(Serialize)]
enum ErrorBound {
    #[serde(rename = "l2_error_bound")]
    L2(Figure),
    #[serde(rename = "l1_error_bound")]
    L1(Figure),
    #[serde(rename = "error_bound")]
    Sup(Figure),
}

impl From<&Accuracy> for AccuracyFields {
    fn from(accuracy: &Accuracy) -> Self {
        let named = match accuracy.norm {
            Norm::L1 => ErrorBound::L1,
            Norm::Sup => ErrorBound::Sup,
            _ => ErrorBound::L2,
        };
        Self {
            bound: named(Figure::Upper(accuracy.error_bound)),
            proved: accuracy.proved(),
            below_bound: accuracy.is_swamped,
            values_below_bound: accuracy.below_bound,
        }
    }
}

/// Prints a command's answer. The caveats follow it as comments, or go to standard error.
pub fn report(
    json: bool,
    fields: &impl Serialize,
    text: impl Display,
    caveats: &[String],
) -> Result<(), CliError> {
    if json {
        caveats.iter().for_each(|caveat| note(format_args!("note: {caveat}")));
        return print_json(fields);
    }
    print(text)?;
    caveats.iter().try_for_each(|caveat| print(format_args!("# {caveat}")))
}

pub fn unproved(estimate: &str) -> String {
    format!("The bound is not proved; it rests on an estimate for {estimate}.")
}

/// All that is to be said of `count` point values.
fn of_values(accuracy: &Accuracy, count: usize) -> Vec<String> {
    let extent: &str = if accuracy.proved() { "at most" } else { "an estimated" };
    let bound: String = format!("{extent} {}", Figure::Upper(accuracy.error_bound));
    let norm: &str = if accuracy.norm == Norm::L1 { "L1" } else { "L2" };
    let whole: &str = "Point values carry no guarantee. Over the whole box, the solution has";
    let summary: String = match accuracy.l2_norm.map(Figure::Nearest) {
        _ if accuracy.norm == Norm::Sup => format!("Each value has an error of {bound}."),
        None => {
            format!("The marginal's {norm} error is {bound}. Its point values carry no guarantee.")
        }
        Some(_) if accuracy.norm == Norm::L1 => format!("{whole} an L1 error of {bound}."),
        Some(size) => format!("{whole} the L2 norm {size:.3} and an L2 error of {bound}."),
    };
    [summary].into_iter().chain(doubts(accuracy, count)).collect()
}

/// The same for so many at each of some times, which are named if there are several.
pub fn at_times<'a>(
    times: &[f64],
    accuracies: impl Iterator<Item = &'a Accuracy>,
    count: usize,
) -> Vec<String> {
    let lines = times.iter().zip(accuracies).flat_map(|(&time, accuracy)| {
        let dated = move |line: String| format!("t = {}: {line}", Number(time));
        of_values(accuracy, count)
            .into_iter()
            .map(move |line| if times.len() > 1 { dated(line) } else { line })
    });
    lines.collect()
}

/// The reasons for mistrusting those values more than others.
pub fn doubts(accuracy: &Accuracy, count: usize) -> impl Iterator<Item = String> {
    let mean: &str = if accuracy.norm == Norm::L1 { "mean" } else { "root mean square" };
    let bound = Figure::Upper(accuracy.mean_error_bound);
    let values = |subject: &str| match accuracy.norm {
        Norm::Sup => format!("{subject} smaller than the error bound there."),
        _ => format!("{subject} smaller than the error bound, which is {bound} as a {mean}."),
    };
    let below: Option<String> = match (accuracy.below_bound, count) {
        _ if accuracy.is_solution_below_bound => {
            Some(format!("At this time the solution is smaller than its error bound; {REMEDY}."))
        }
        (0, _) => None,
        (_, 1) => Some(values("The value is")),
        (1, _) => Some(values(&format!("1 of the {count} values is"))),
        (some, _) => Some(values(&format!("{some} of the {count} values are"))),
    };
    below.into_iter().chain(accuracy.estimate.as_deref().map(unproved))
}

/// The doubts in a few words, for a title; empty if there are none.
pub fn remark(accuracy: &Accuracy, count: usize) -> String {
    let bound: String = match accuracy.norm {
        Norm::Sup => "the error bound".to_owned(),
        _ => format!("the mean error bound {}", Figure::Upper(accuracy.mean_error_bound)),
    };
    let below: Option<String> = match accuracy.below_bound {
        _ if accuracy.is_swamped => Some(format!("below {bound}")),
        0 => None,
        some => Some(format!("{some} of {count} values below {bound}")),
    };
    let estimated: Option<String> = (!accuracy.proved()).then(|| "bound not proved".to_owned());
    below.into_iter().chain(estimated).collect::<Vec<String>>().join("; ")
}

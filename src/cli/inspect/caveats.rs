//! What users must know before they trust a number.

use std::fmt::Display;

use serde::Serialize;

use crate::cli::CliError;
use crate::cli::output::{Figure, note, print, print_json};
use crate::number::Magnitude;
use crate::query::{Overall, root_mean_square};

pub const REMEDY: &str = "`parabolt resume` with a lower --tolerance tightens the bound";

/// A bound of the error at one time, under its name in JSON.
#[derive(Serialize)]
pub enum ErrorBound {
    #[serde(rename = "l2_error_bound")]
    L2(Figure),
    #[serde(rename = "l1_error_bound")]
    L1(Figure),
}

impl ErrorBound {
    pub fn new(bound: Magnitude, is_density: bool) -> Self {
        (if is_density { Self::L1 } else { Self::L2 })(Figure::Upper(bound))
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

/// The caveats of point values in the box `domain`.
pub fn of_points(values: &[Magnitude], overall: Overall, domain: &[(f64, f64)]) -> Vec<String> {
    let (norm, bound) = (Figure::Nearest(overall.norm), Figure::Upper(overall.error_bound));
    if overall.is_density {
        return vec![format!(
            "Point values carry no guarantee. Over the whole box, the solution has an L1 error of at most {bound}."
        )];
    }
    let mut caveats: Vec<String> = vec![format!(
        "Point values carry no guarantee. Over the whole box, the solution has the L2 norm \
         {norm:.3} and an L2 error of at most {bound}."
    )];
    if overall.norm.log10() < overall.error_bound.log10() {
        caveats
            .push(format!("At this time the solution is smaller than its error bound; {REMEDY}."));
    } else {
        caveats.extend(below_bound(values, overall.error_bound, domain));
    }
    caveats
}

/// Counts the values under the mean size that an L2 error bound over the box `sides` allows.
/// Exact zeros, as on the boundary, are not counted.
pub fn below_bound(values: &[Magnitude], bound: Magnitude, sides: &[(f64, f64)]) -> Option<String> {
    let mean: Magnitude = root_mean_square(bound, sides);
    let small = f64::MIN..mean.log10();
    let count: usize = values.iter().filter(|value| small.contains(&value.log10())).count();
    let subject: String = match (count, values.len()) {
        (0, _) => return None,
        (_, 1) => "The value is".to_owned(),
        (1, all) => format!("1 of the {all} values is"),
        (_, all) => format!("{count} of the {all} values are"),
    };
    let mean = Figure::Upper(mean);
    Some(format!("{subject} smaller than the error bound, which is {mean} as a root mean square."))
}

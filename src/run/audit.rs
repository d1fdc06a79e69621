//! Computing a solution's bounds anew, and judging the stored ones by them.

use std::time::Instant;

use serde::Serialize;

use super::{Options, dispatch};
use crate::number::{Ball, Magnitude, Upper};
use crate::solution::{Solution, SolveError, Status, Summary, start_team};

/// By how much, beyond its rounding allowance, another processor may find a larger bound.
const REPRODUCTION_SLACK: f64 = 1e-6;
/// The factor by which it may find a larger bound of a value, or of a march.
const VALUE_SLACK: f64 = 1.01;

/// What the new bounds say of the stored one.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Verdict {
    /// The new bound is no larger, but for rounding.
    Reproduced,
    /// It rested on samples. The proved one is larger, but does not contradict it.
    Grown,
    /// The new bound is larger.
    NotReproduced,
    /// It is below the new lower bound.
    Refuted,
}

/// The worse of the verdicts on a solution and on its quantities, and the bounds that it concerns.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Audit {
    /// What `found` says of `stored`.
    pub verdict: Verdict,
    /// The bound that the solution held.
    pub stored: Magnitude,
    /// The bound that it holds now.
    pub found: Magnitude,
}

impl Audit {
    /// Whether the stored bound stands.
    pub fn is_passed(&self) -> bool {
        self.verdict <= Verdict::Grown
    }
}

impl Solution {
    /// Computes the bounds anew from the problem and the solution alone, and takes them as its
    /// own. Must be called on all ranks.
    pub fn verify(&mut self, options: &Options) -> Result<Summary, SolveError> {
        let (start, team) = (Instant::now(), start_team(options.threads)?);
        dispatch::verify(&team, self)?;
        match (self.status, dispatch::status(self)) {
            (Status::Limit(_), Status::Interrupted) => {}
            (_, status) => self.status = status,
        }
        self.measure_usage(&team, start);
        Ok(self.summary())
    }

    /// [`Solution::verify`], and what its outcome says of the bounds held before.
    pub fn audit(&mut self, options: &Options) -> Result<Audit, SolveError> {
        let (stored, sampled) = (self.summary().error_bound, self.is_sampled());
        let stored_values: Vec<Ball> = self.answers.iter().map(|answer| answer.value).collect();
        let Summary { error_bound: found, error_lower_bound: lower, .. } = self.verify(options)?;
        let least: Magnitude = match self.is_marched() {
            true => found / VALUE_SLACK.into(),
            false => self.part_of_bound(|bounds| {
                (bounds.upper - bounds.rounding).max(0.0) / (1.0 + REPRODUCTION_SLACK)
            }),
        };
        let verdict: Verdict = match () {
            () if stored.is_below(lower) => Verdict::Refuted,
            () if !stored.is_below(least) => Verdict::Reproduced,
            () if sampled => Verdict::Grown,
            () => Verdict::NotReproduced,
        };
        let of_values =
            stored_values.into_iter().zip(&self.answers).map(|(stored, answer)| Audit {
                verdict: judge_value(stored, answer.value),
                stored: stored.radius.magnitude(),
                found: answer.value.radius.magnitude(),
            });
        let worse =
            |worst: Audit, next: Audit| if next.verdict > worst.verdict { next } else { worst };
        let of_solution = Audit { verdict, stored, found };
        let all = self.has_solution().then_some(of_solution).into_iter().chain(of_values);
        Ok(all.reduce(worse).unwrap_or(of_solution))
    }
}

/// Another processor rounds the value differently, by a small part of its bound.
fn judge_value(stored: Ball, found: Ball) -> Verdict {
    let distance = Upper::from(stored.centre + -found.centre);
    if stored.radius + found.radius < distance {
        Verdict::Refuted
    } else if stored.radius * VALUE_SLACK < found.radius + distance {
        Verdict::NotReproduced
    } else {
        Verdict::Reproduced
    }
}

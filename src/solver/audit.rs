//! Judging a solution's stored bounds by ones computed anew.

use serde::Serialize;

use super::Options;
use crate::bound::Bounds;
use crate::number::{Ball, Magnitude, Upper};
use crate::solution::{Proof, Solution, SolveError};

/// By how much, beyond its rounding allowance, another processor may find a larger bound.
const REPRODUCTION_SLACK: f64 = 1e-6;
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

/// The worse of the verdicts on a solution and on its quantity, and the bounds that it concerns.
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
    /// [`Solution::verify`], and what its outcome says of the bounds held before.
    pub fn audit(&mut self, options: &Options) -> Result<Audit, SolveError> {
        let (stored, sampled) = (self.summary().error_bound, *self.proof() == Proof::Samples);
        let stored_value: Ball = self.answer.value;
        self.verify(options)?;
        let Bounds { upper, rounding, .. } = *self.bounds();
        let exceeds = |norm: f64| self.unscaled(norm.max(0.0)).log10() > stored.log10();
        let verdict: Verdict = match () {
            () if stored.is_below(self.summary().error_lower_bound) => Verdict::Refuted,
            () if !exceeds((upper - rounding) / (1.0 + REPRODUCTION_SLACK)) => Verdict::Reproduced,
            () if sampled => Verdict::Grown,
            () => Verdict::NotReproduced,
        };
        Ok(match judge_value(stored_value, self.answer.value) {
            worse if worse > verdict => Audit {
                verdict: worse,
                stored: stored_value.radius.magnitude(),
                found: self.answer.value.radius.magnitude(),
            },
            _ => Audit { verdict, stored, found: self.unscaled(upper) },
        })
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

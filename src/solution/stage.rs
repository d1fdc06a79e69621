//! One stretch of time: its canonical problem, the approximation of that, and its history.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Summary;
use crate::bound::Bounds;
use crate::data::Data;
use crate::number::Magnitude;
use crate::problem::Tolerances;
use crate::reduce::{NOTABLE_GROWTH, Reduced, Reductions};
use crate::spacetime::{Fault, Field, Model, Shapes, Team};

/// The few named numbers that a method carries from one iteration to the next.
pub type Controls = BTreeMap<String, f64>;

/// What the bounds of an iteration rest on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Proof {
    Complete,
    /// The data's error has this part that is an estimate.
    Estimate(String),
    /// The data's error was judged from samples, as in format version 1.
    Samples,
}

impl Proof {
    /// The part of the bound that is an estimate.
    pub fn gap(&self) -> Option<&str> {
        match self {
            Self::Complete => None,
            Self::Estimate(part) => Some(part),
            Self::Samples => Some("the data's error, which format version 1 took from samples"),
        }
    }
}

/// The state after one iteration; number 0 is the zero function that every run starts from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Iteration {
    pub bounds: Bounds,
    pub proof: Proof,
    /// The method's own measure of its residual, in the units of `bounds`.
    pub residual: f64,
    pub shapes: Shapes,
    /// The time that this iteration took.
    pub seconds: f64,
}

impl Iteration {
    /// Number 0, before anything is known of the data.
    pub fn unknown() -> Self {
        let (bounds, shapes) = (Bounds::UNKNOWN, Shapes::default());
        Self { bounds, proof: Proof::Complete, residual: 0.0, shapes, seconds: 0.0 }
    }
}

/// An approximation on one stretch of time, of the solution or of a quantity's adjoint.
#[derive(Clone)]
pub struct Stage {
    pub reduced: Reduced,
    /// The field, the data and the bounds are in units of `2^exponent`.
    pub exponent: i64,
    /// The accuracy asked of the data's approximation.
    pub data_accuracy: f64,
    pub field: Field,
    pub controls: Controls,
    /// Never empty; the last entry describes `field`.
    pub history: Vec<Iteration>,
}

impl Stage {
    pub fn model(&self) -> &Model {
        &self.reduced.model
    }

    pub fn reductions(&self) -> &Reductions {
        &self.reduced.reductions
    }

    pub fn last(&self) -> &Iteration {
        &self.history[self.history.len() - 1]
    }

    pub fn bounds(&self) -> &Bounds {
        &self.last().bounds
    }

    /// At least the norm of the exact unknown: the zero function's error.
    pub fn first_bound(&self) -> f64 {
        self.history[0].bounds.upper
    }

    /// Collective: the model's data, in this stage's units.
    pub fn data(&self, team: &Team, accuracy: f64) -> Result<Data, Fault> {
        team.compute(|| {
            Data::new(self.model(), self.exponent, self.field.grouping.level, accuracy, &team.halt)
        })
    }

    /// A norm in the units of the bounds as one of the solution, valid up to the final time.
    pub fn unscaled(&self, norm: f64) -> Magnitude {
        Magnitude::new(norm, self.exponent) * self.reductions().growth_factor()
    }

    /// The factor by which the bound is inflated beyond what the solution is known to grow, if that
    /// is enough to keep a run from its tolerance.
    pub fn idle_growth(&self) -> Option<Magnitude> {
        let idle = Magnitude::from(self.first_bound()) / self.bounds().solution_norm.into();
        let most: Magnitude = self.reductions().growth_factor();
        Some(if idle.is_below(most) { idle } else { most })
            .filter(|idle| idle.to_f64() >= NOTABLE_GROWTH)
    }

    /// The bound that meets `tolerances` if the solution has this norm.
    pub fn target_at(&self, tolerances: Tolerances, solution_norm: f64) -> f64 {
        tolerances.on_norm(solution_norm, self.unscaled(1.0))
    }

    /// The bound that meets the model's own tolerance.
    pub fn target(&self) -> f64 {
        self.target_at(self.model().settings.tolerances(), self.bounds().solution_norm)
    }

    pub(super) fn summary_after(&self, iterations: usize) -> Summary {
        let Iteration { bounds, proof, shapes, .. } = &self.history[iterations];
        let [of_error, of_norm] = self.reduced.lower_shares();
        let sizes = Summary {
            proved: *proof == Proof::Complete,
            max_rank: shapes.totals.max_rank,
            time_indices: shapes.totals.time_indices,
            groups: shapes.totals.groups,
            support: shapes.totals.support,
            iterations: self.reductions().earlier_iterations() + iterations,
            ..Summary::unknown(self.reduced.norm())
        };
        if !self.reductions().bound_solution() {
            return sizes;
        }
        Summary {
            error_bound: self.unscaled(bounds.upper),
            error_lower_bound: self.unscaled(bounds.lower) * of_error,
            solution_norm: self.unscaled(bounds.solution_norm) * of_norm,
            relative_error_bound: (Magnitude::from(bounds.relative()) / of_norm)
                .to_f64()
                .min(f64::MAX),
            ..sizes
        }
    }
}

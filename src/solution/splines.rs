//! What the method `splines` has found, and how it got there.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Limit, Solution, Status, Summary};
use crate::problem::{Problem, ProblemError, Tolerances};
use crate::spacetime::Norm;
use crate::splines::{Equation, Splines};

/// Every rank holds all of it.
#[derive(Clone)]
pub struct SplineSolution {
    /// As the next march needs it, and as the present stages do.
    pub aim: Arc<Equation>,
    pub equation: Arc<Equation>,
    pub splines: Arc<Splines>,
    /// Their box.
    pub sides: Vec<(f64, f64)>,
    /// Never empty; the last entry describes `splines`.
    pub history: Vec<March>,
}

/// The outcome of one march from the start to the final time. Number 0 is the coarsest.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct March {
    pub error_bound: f64,
    pub solution_norm: f64,
    pub stages: usize,
    pub coefficients: usize,
    pub seconds: f64,
}

impl March {
    pub fn of(splines: &Splines, seconds: f64) -> March {
        March {
            error_bound: splines.error_bound,
            solution_norm: splines.solution_norm,
            stages: splines.stages.len(),
            coefficients: splines.stages.iter().map(|stage| stage.coefficients.len()).sum(),
            seconds,
        }
    }

    /// The bound that meets the tolerances.
    pub fn target(&self, tolerances: Tolerances) -> f64 {
        tolerances.on_norm(self.solution_norm, 1.0.into())
    }
}

impl SplineSolution {
    pub fn new(aim: Arc<Equation>, splines: Splines, history: Vec<March>) -> Self {
        let equation =
            aim.starting_at(splines.stages[0].mesh.span[0]).map_or(aim.clone(), Arc::new);
        SplineSolution { aim, equation, sides: splines.sides(), splines: splines.into(), history }
    }

    /// Takes on a problem's new tolerances.
    pub fn aim_at(&mut self, problem: &Problem) -> Result<(), ProblemError> {
        self.aim = Equation::of(problem)?.into();
        Arc::make_mut(&mut self.splines).controls.setbacks = 0;
        Ok(())
    }

    pub fn last(&self) -> &March {
        &self.history[self.history.len() - 1]
    }

    pub fn norm(&self) -> Norm {
        if self.splines.is_in_l1 { Norm::L1 } else { Norm::Sup }
    }

    pub(super) fn summaries(&self) -> impl Iterator<Item = Summary> {
        self.history.iter().enumerate().map(|(iterations, march)| Summary {
            error_bound: march.error_bound.into(),
            solution_norm: march.solution_norm.into(),
            relative_error_bound: match march.error_bound {
                0.0 => 0.0,
                bound => (bound / march.solution_norm).next_up().min(f64::MAX),
            },
            time_indices: march.stages,
            support: march.coefficients,
            iterations,
            ..Summary::unknown(self.norm())
        })
    }

    pub fn status(&self, solution: &Solution) -> Status {
        let target: f64 = self.last().target(solution.problem().settings.tolerances());
        let stall: Option<Limit> = self.splines.is_stalled().then_some(Limit::Stalled);
        solution.march_status(self.last().error_bound <= target, stall)
    }
}

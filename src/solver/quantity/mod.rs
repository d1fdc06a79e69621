//! A run for one number: it refines the solution and its adjoint in turn.

mod lift;
mod plan;
mod shift;
mod value;

use std::sync::Arc;

pub use plan::status;
pub use shift::shifted;

use super::{iterate, prepare, stopping};
use crate::data::Data;
use crate::number::Ball;
use crate::problem::Quantity;
use crate::solution::Solution;
use crate::spacetime::{Fault, Norm, Team};
use plan::{Action, Which};

/// The data of such a run, beside the solver's copy of the user's. All are functions of the
/// solution, so a restart finds the same.
#[derive(Default)]
pub struct Pursuit {
    /// The solver's copy of the adjoint's initial value.
    adjoint: Option<Data>,
    /// Both sides' data for the pairing, with the accuracies that were asked of them.
    fine: [Option<(f64, Data)>; 2],
    /// The lift's share of the value, and the part of its bound that is an estimate.
    lift: Option<(Ball, Option<String>)>,
}

impl Pursuit {
    /// Finds a first value, and starts the adjoint if one is needed. A halt changes nothing.
    pub fn start(team: &Team, solution: &mut Solution) -> Result<Self, Fault> {
        let mut pursuit = Pursuit::default();
        let Some(quantity) = solution.quantity() else { return Ok(pursuit) };
        let is_new: bool = solution.adjoint.is_none() && !solution.answer.lag_is_least;
        // A value from the data alone is as fine as the tolerance asks, which may have changed.
        if is_new || solution.adjoint_share(quantity, solution.answer.lag) == 0.0 {
            let mut next: Solution = solution.clone();
            pursuit.evaluate(team, &mut next, quantity)?;
            if is_new {
                pursuit.renew_adjoint(team, &mut next, quantity)?;
            }
            *solution = next;
        }
        Ok(pursuit)
    }

    /// Computes the adjoint's bounds and the value anew.
    pub fn verify(team: &Team, solution: &mut Solution, quantity: &Quantity) -> Result<(), Fault> {
        if let Some(adjoint) = &mut solution.adjoint {
            prepare::for_verifying(team, adjoint)?;
        }
        Pursuit::default().evaluate(team, solution, quantity)
    }

    /// One iteration on one side. If it is given up, the solution stays as it was.
    pub fn step(
        &mut self,
        team: &Team,
        data: &mut Data,
        solution: &mut Solution,
        quantity: &Quantity,
    ) -> Result<(), Fault> {
        let mut next: Solution = solution.clone();
        match (plan::next(solution, quantity), &mut next.adjoint) {
            (Action::Stop(_), _) => return Ok(()),
            (Action::ShortenLag, _) => {
                self.renew_adjoint(team, &mut next, quantity)?;
                next.answer.adjoint_iterations += 1;
            }
            (Action::Refine(Which::Adjoint, target), Some(adjoint)) => {
                let mut data: Data = match self.adjoint.take() {
                    Some(data) => data,
                    None => prepare::approximate_data(team, adjoint, adjoint.data_accuracy)?,
                };
                iterate(team, &mut data, adjoint, target, stopping::accuracy_for(adjoint, target))?;
                self.adjoint = Some(data);
                next.answer.work += plan::work(adjoint);
                next.answer.adjoint_iterations += 1;
                self.evaluate(team, &mut next, quantity)?;
            }
            (Action::Refine(_, target), _) => {
                iterate(team, data, &mut next, target, stopping::accuracy_for(solution, target))?;
                next.answer.work += plan::work(&next);
                let is_paired: bool =
                    next.adjoint.is_some() && next.adjoint_share(quantity, next.answer.lag) > 0.0;
                if is_paired || next.model.norm != Norm::Energy {
                    self.evaluate(team, &mut next, quantity)?;
                }
            }
        }
        *solution = next;
        Ok(())
    }

    /// Starts an adjoint from the zero function, if the value needs one that it does not have.
    fn renew_adjoint(
        &mut self,
        team: &Team,
        solution: &mut Solution,
        quantity: &Quantity,
    ) -> Result<(), Fault> {
        let lag: Option<f64> = value::wanted_lag(team, solution, quantity)?;
        let Some(lag) = lag.filter(|&lag| solution.adjoint.is_none() || lag < solution.answer.lag)
        else {
            solution.answer.lag_is_least = true;
            return Ok(());
        };
        let mut adjoint: Solution =
            prepare::blank(team, Arc::new(solution.adjoint_model(quantity, lag)?));
        (self.adjoint, self.fine[1]) = (Some(prepare::for_iterating(team, &mut adjoint)?), None);
        (solution.adjoint, solution.answer.lag) = (Some(Box::new(adjoint)), lag);
        self.evaluate(team, solution, quantity)
    }
}

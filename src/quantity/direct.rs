//! An integral under the L1 or the L2 norm, which has no adjoint: the solution's own bound serves.

use super::plan::{Action, OVERHEAD, QUICK};
use super::{Enclosed, Question, Route, RouteName, likely_size};
use crate::number::{Ball, Magnitude};
use crate::problem::{Functional, Integrand};
use crate::query::integrals;
use crate::solution::{Limit, Status};
use crate::spacetime::{Fault, Norm, Team};

/// After quick work, a value is given up if the solution's bound would have to be below this share of its norm.
const REACH: f64 = 1e-6;

pub struct Direct<'a> {
    question: Question<'a>,
    weight: &'a Integrand,
}

impl<'a> Direct<'a> {
    pub fn new(question: Question<'a>) -> Option<Self> {
        let Functional::Integral(weight) = &question.quantity.functional else { return None };
        (question.stage.model().norm != Norm::Energy).then_some(Direct { question, weight })
    }
}

impl Route for Direct<'_> {
    fn name(&self) -> RouteName {
        RouteName::Norm
    }

    fn enclose(&self, team: &Team, _: Ball) -> Result<Enclosed, Fault> {
        let Question { problem, stage, quantity, .. } = self.question;
        let (found, estimate) = integrals(team, problem, stage, &[quantity.time], self.weight)?;
        Ok(Enclosed::new(Ball::new(found[0].value, found[0].error_bound), estimate))
    }

    fn reads_solution(&self) -> bool {
        true
    }

    /// The value's bound is a multiple of the solution's.
    fn next(&self) -> Action {
        let Question { problem, stage, answer, .. } = self.question;
        let wanted = |size: Magnitude| {
            stage.bounds().upper
                * (self.question.target(size) / answer.value.radius.magnitude()).to_f64()
        };
        let is_hopeless: bool = problem.settings.tolerances().absolute().is_none()
            && answer.work > QUICK
            && wanted(answer.value.centre) < REACH * stage.first_bound();
        match stage.status_at(0.0) {
            Status::Interrupted if !is_hopeless => {
                Action::RefineSolution(wanted(likely_size(answer.value)) / OVERHEAD)
            }
            leak @ Status::Limit(Limit::Leak) => Action::Stop(leak),
            _ => Action::Stop(Status::Limit(Limit::Value)),
        }
    }
}

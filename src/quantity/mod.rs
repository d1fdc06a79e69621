//! The routes to one guaranteed number: an integral, or the solution at a point.
//!
//! A route encloses what it can from the data alone. If it calls for an adjoint, the pairing of the
//! two sides narrows that enclosure. `docs/proofs/quantity.md` proves the inequalities.

mod adjoint;
mod direct;
mod kernel;
mod mean;
mod overlap;
mod pairing;
mod paths;
mod plan;
mod route_name;
mod sine_series;
mod wall;

pub use adjoint::Pairings;
pub use mean::{
    Observer, answer, answer_observed, are_all_means, needs_no_solution, require_routes,
    route_from_data, share_blocks, survey, why_no_mean,
};
pub use plan::{Action, work};
pub use route_name::RouteName;

use crate::equation::ConstantPde;
use crate::number::{Ball, Magnitude};
use crate::problem::{Functional, Problem, Quantity};
use crate::solution::{Answer, Limit, Stage, Status};
use crate::spacetime::{Fault, Team};

/// A quantity, and all that is known so far.
#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub problem: &'a Problem,
    pub stage: &'a Stage,
    pub quantity: &'a Quantity,
    pub answer: &'a Answer,
}

/// What a route finds without an adjoint.
struct Enclosed {
    value: Ball,
    /// What the value has beside the pairing with the present adjoint.
    rest: Ball,
    /// The part of the bound that is an estimate.
    estimate: Option<String>,
}

impl Enclosed {
    fn new(value: Ball, estimate: Option<String>) -> Enclosed {
        Enclosed { value, rest: Ball::ZERO, estimate }
    }
}

/// A way to enclose one number. Its constructor says whether it applies.
trait Route {
    fn name(&self) -> RouteName;

    /// Collective. `known` is the share of the value that the reductions have taken out.
    fn enclose(&self, team: &Team, known: Ball) -> Result<Enclosed, Fault>;

    /// Collective: the lag of the adjoint that the value calls for, if it calls for one.
    fn lag(&self, _team: &Team) -> Result<Option<f64>, Fault> {
        Ok(None)
    }

    /// Whether it counts on an adjoint from the start.
    fn is_paired(&self) -> bool {
        false
    }

    /// Whether `enclose` gains from a better solution.
    fn reads_solution(&self) -> bool {
        false
    }

    /// What to do for a value that misses its tolerance and has no adjoint.
    fn next(&self) -> Action {
        Action::Stop(Status::Limit(Limit::Value))
    }
}

impl<'a> Question<'a> {
    /// The first route that applies.
    fn route(self) -> Box<dyn Route + 'a> {
        fn boxed<'a>(route: impl Route + 'a) -> Box<dyn Route + 'a> {
            Box::new(route)
        }
        (direct::Direct::new(self).map(boxed))
            .or_else(|| sine_series::SineSeries::new(self).map(boxed))
            .or_else(|| wall::OnWall::new(self).map(boxed))
            .or_else(|| mean::Mean::new(self).map(boxed))
            .or_else(|| kernel::LaggedKernel::new(self).map(boxed))
            .unwrap_or_else(|| boxed(adjoint::Adjoint))
    }

    fn constant(self) -> Option<ConstantPde<'a>> {
        self.stage.reductions().pde.constant()
    }

    fn point(self) -> Option<&'a [f64]> {
        if let Functional::Point(point) = &self.quantity.functional { Some(point) } else { None }
    }

    /// The bound that meets the tolerance if the value has this size.
    fn target(self, size: Magnitude) -> Magnitude {
        self.problem.settings.tolerances().on_value(size)
    }

    fn is_met(self, value: Ball) -> bool {
        self.problem.settings.tolerances().is_met(value)
    }

    /// The share of the solution's time over which the present adjoint runs.
    pub fn adjoint_share(self) -> f64 {
        (self.quantity.time - self.answer.lag) / self.problem.final_time
    }

    /// Whether a better solution narrows the value.
    pub fn reads_solution(self) -> bool {
        (self.answer.adjoint.is_some() && self.adjoint_share() > 0.0)
            || self.route().reads_solution()
    }

    pub fn route_name(self) -> RouteName {
        self.route().name()
    }

    pub fn is_paired(self) -> bool {
        self.route().is_paired()
    }

    /// Collective: the lag of a new adjoint, if one would help.
    pub fn better_lag(self, team: &Team) -> Result<Option<f64>, Fault> {
        let is_better = |&lag: &f64| self.answer.adjoint.is_none() || lag < self.answer.lag;
        Ok(self.route().lag(team)?.filter(is_better))
    }
}

/// The size of a value as far as it is known: a guess if it has a sign, or else the most it can be.
fn likely_size(value: Ball) -> Magnitude {
    if value.holds_zero() { value.most().magnitude() } else { value.centre }
}

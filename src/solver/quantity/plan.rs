//! What a run for one number does next. That depends on its solution alone, never on a clock.

use super::value::{is_met, likely_size, unit};
use crate::number::Magnitude;
use crate::problem::{Quantity, Tolerance};
use crate::solution::{Answer, Limit, Solution, Status};
use crate::solver::stopping;
use crate::spacetime::{Norm, Totals};

/// The user's own solution is first taken to this relative bound, if that is quick.
const OWN_ACCURACY: f64 = 0.1;
/// Counted work of a few seconds.
const QUICK: f64 = 1e6;
/// After quick work, a value without a sign is given up if its bound would have to be below this
/// share of the product of the two sides' norms.
const REACH: f64 = 1e-7;
/// The same for the solution's bound, where it has no adjoint.
const DIRECT_REACH: f64 = 1e-6;
/// The part of the bound beside the product of the two sides' bounds, about.
const OVERHEAD: f64 = 1.06;

#[derive(Clone, Copy)]
pub enum Which {
    Own,
    Adjoint,
}

pub enum Action {
    Stop(Status),
    /// One iteration on a side, towards a bound in its units.
    Refine(Which, f64),
    ShortenLag,
}

pub fn status(solution: &Solution, quantity: &Quantity) -> Status {
    match next(solution, quantity) {
        Action::Stop(status) => status,
        _ => Status::Interrupted,
    }
}

pub fn next(solution: &Solution, quantity: &Quantity) -> Action {
    let target: f64 = OWN_ACCURACY * solution.bounds().solution_norm;
    if solution.answer.work < QUICK && stopping::status_at(solution, target) == Status::Interrupted
    {
        return Action::Refine(Which::Own, target);
    }
    match &solution.adjoint {
        _ if is_met(solution, solution.answer.value) => Action::Stop(Status::Converged),
        Some(adjoint) => with_adjoint(solution, adjoint, quantity),
        None if solution.model.norm != Norm::Energy => alone(solution),
        None => Action::Stop(Status::Limit(Limit::Value)),
    }
}

/// The value's bound is a multiple of the solution's.
fn alone(solution: &Solution) -> Action {
    let (value, bounds) = (solution.answer.value, solution.bounds());
    let wanted = |size: Magnitude| {
        bounds.upper * (solution.value_target(size) / value.radius.magnitude()).to_f64()
    };
    let is_hopeless: bool = matches!(solution.problem().settings.tolerance, Tolerance::Relative(_))
        && solution.answer.work > QUICK
        && wanted(value.centre) < DIRECT_REACH * solution.history[0].bounds.upper;
    match stopping::status_at(solution, 0.0) {
        Status::Interrupted if !is_hopeless => {
            Action::Refine(Which::Own, wanted(likely_size(value)) / OVERHEAD)
        }
        leak @ Status::Limit(Limit::Leak) => Action::Stop(leak),
        _ => Action::Stop(Status::Limit(Limit::Value)),
    }
}

fn with_adjoint(solution: &Solution, adjoint: &Solution, quantity: &Quantity) -> Action {
    let Answer { value, rest, lag, lag_is_least, work: done, .. } = solution.answer;
    let out_of_reach = Action::Stop(Status::Limit(Limit::Value));
    // From here on, all is in the units of the product of the two sides.
    let unit: Magnitude = unit(solution, adjoint, quantity).centre;
    let scaled = |size: Magnitude| (size / unit).to_f64().abs();
    let wanted = |size: Magnitude| scaled(solution.value_target(size));
    let product = |part: fn(&Solution) -> f64| part(solution) * part(adjoint);
    let (target, rest) = (wanted(likely_size(value)), scaled(rest.radius.magnitude()));
    if rest > 0.5 * target && !lag_is_least {
        return Action::ShortenLag;
    }
    let guess: Magnitude =
        if value.centre.is_zero() { value.radius.magnitude() } else { value.centre };
    let is_hopeless: bool = matches!(solution.problem().settings.tolerance, Tolerance::Relative(_))
        && value.holds_zero()
        && (wanted(value.most().magnitude()) < product(|side| side.bounds().rounding)
            || (done > QUICK
                && wanted(guess) < REACH * product(|side| side.history[0].bounds.upper)));
    let bound: f64 = OVERHEAD * product(|side| side.bounds().upper);
    if is_hopeless
        || solution.adjoint_share(quantity, lag) == 0.0
        || bound < 0.2 * scaled(value.radius.magnitude())
    {
        return out_of_reach;
    }
    let factor: f64 = (bound / (target - rest).max(0.1 * rest)).max(1.1);
    let sides = [(Which::Own, solution), (Which::Adjoint, adjoint)].into_iter();
    let open = sides.filter(|(_, side)| stopping::status_at(side, 0.0) == Status::Interrupted);
    let promise = |side: &Solution| gain(side).min(factor.ln()) / work(side);
    match open.max_by(|a, b| promise(a.1).total_cmp(&promise(b.1))) {
        Some((which, side)) => Action::Refine(which, side.bounds().upper / factor),
        None => out_of_reach,
    }
}

/// The logarithm of what a side's next iteration may gain, from its last two.
fn gain(side: &Solution) -> f64 {
    let first: usize = side.history.len().saturating_sub(3);
    let steps: usize = side.history.len() - 1 - first;
    let gained: f64 = (side.history[first].bounds.upper / side.bounds().upper).ln();
    if steps == 0 { 1.0 } else { (gained / steps as f64).max(0.1) }
}

/// About proportional to the time of a side's last iteration.
pub fn work(side: &Solution) -> f64 {
    let Totals { groups, time_indices, max_rank, support, .. } =
        side.history[side.history.len() - 1].shapes.totals;
    let [groups, times, rank, support, order] =
        [groups, time_indices, max_rank, support, side.problem().dimension]
            .map(|count| count as f64);
    let states: f64 = side.model.operator.states.iter().copied().max().unwrap_or(0) as f64;
    let frames: f64 =
        groups * (order - 1.0) * (0.2 * rank.powi(3) + 200.0) + (support + times) * (rank + 10.0);
    1.0 + frames * states * groups.min(8.0).sqrt()
}

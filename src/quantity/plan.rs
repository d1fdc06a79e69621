//! What a run does next for one number. That depends on its solution alone, never on the time taken.

use super::{Question, likely_size};
use crate::number::Magnitude;
use crate::solution::{Answer, Limit, Stage, Status};
use crate::spacetime::Totals;

/// The user's own solution is first taken to this relative bound, if that is quick.
const SOLUTION_ACCURACY: f64 = 0.1;
/// Counted work of a few seconds.
pub const QUICK: f64 = 1e6;
/// After quick work, a value without a sign is given up if its bound would have to be below this
/// share of the product of the two sides' norms.
const REACH: f64 = 1e-7;
/// The part of the bound beside the product of the two sides' bounds, about.
pub const OVERHEAD: f64 = 1.06;

pub enum Action {
    Stop(Status),
    /// One iteration on a side, towards a bound in its units.
    RefineSolution(f64),
    RefineAdjoint(f64),
    ShortenLag,
}

impl Question<'_> {
    pub fn next(self) -> Action {
        let target: f64 = SOLUTION_ACCURACY * self.stage.bounds().solution_norm;
        if self.answer.work < QUICK && self.stage.status_at(target) == Status::Interrupted {
            return Action::RefineSolution(target);
        }
        match &self.answer.adjoint {
            _ if self.is_met(self.answer.value) => Action::Stop(Status::Converged),
            Some(adjoint) => self.with_adjoint(adjoint),
            None => self.route().next(),
        }
    }

    fn with_adjoint(self, adjoint: &Stage) -> Action {
        let Answer { value, rest, lag_is_least, work: done, .. } = *self.answer;
        let out_of_reach = Action::Stop(Status::Limit(Limit::Value));
        // From here on, all is in the units of the product of the two sides.
        let unit: Magnitude = self.unit(adjoint).centre;
        let scaled = |size: Magnitude| (size / unit).to_f64().abs();
        let wanted = |size: Magnitude| scaled(self.target(size));
        let product = |part: fn(&Stage) -> f64| part(self.stage) * part(adjoint);
        let (target, rest) = (wanted(likely_size(value)), scaled(rest.radius.magnitude()));
        if rest > 0.5 * target && !lag_is_least {
            return Action::ShortenLag;
        }
        let guess: Magnitude =
            if value.centre.is_zero() { value.radius.magnitude() } else { value.centre };
        let is_hopeless: bool = self.problem.settings.tolerances().absolute().is_none()
            && value.holds_zero()
            && (wanted(value.most().magnitude()) < product(|side| side.bounds().rounding)
                || (done > QUICK && wanted(guess) < REACH * product(Stage::first_bound)));
        let bound: f64 = OVERHEAD * product(|side| side.bounds().upper);
        if is_hopeless
            || self.adjoint_share() == 0.0
            || bound < 0.2 * scaled(value.radius.magnitude())
        {
            return out_of_reach;
        }
        let factor: f64 = (bound / (target - rest).max(0.1 * rest)).max(1.1);
        let sides = [
            (Action::RefineSolution as fn(f64) -> Action, self.stage),
            (Action::RefineAdjoint, adjoint),
        ];
        let open = sides.into_iter().filter(|(_, side)| side.status_at(0.0) == Status::Interrupted);
        let promise = |side: &Stage| gain(side).min(factor.ln()) / work(side);
        match open.max_by(|a, b| promise(a.1).total_cmp(&promise(b.1))) {
            Some((refine, side)) => refine(side.bounds().upper / factor),
            None => out_of_reach,
        }
    }
}

/// The logarithm of what a side's next iteration may gain, from its last two.
fn gain(side: &Stage) -> f64 {
    let first: usize = side.history.len().saturating_sub(3);
    let steps: usize = side.history.len() - 1 - first;
    let gained: f64 = (side.history[first].bounds.upper / side.bounds().upper).ln();
    if steps == 0 { 1.0 } else { (gained / steps as f64).max(0.1) }
}

/// About proportional to the time of a side's last iteration.
pub fn work(side: &Stage) -> f64 {
    let Totals { groups, time_indices, max_rank, support, .. } = side.last().shapes.totals;
    let [groups, times, rank, support, order] =
        [groups, time_indices, max_rank, support, side.model().tree.order()]
            .map(|count| count as f64);
    let states: f64 = side.model().operator.states.iter().copied().max().unwrap_or(0) as f64;
    let frames: f64 =
        groups * (order - 1.0) * (0.2 * rank.powi(3) + 200.0) + (support + times) * (rank + 10.0);
    1.0 + frames * states * groups.min(8.0).sqrt()
}

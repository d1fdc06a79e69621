//! The value from the solution and its adjoint, whose errors multiply.

use super::pairing::{Paired, pair, size_at};
use super::{Enclosed, Question, Route, RouteName, likely_size};
use crate::data::{Data, Monitor};
use crate::number::{Ball, Magnitude};
use crate::solution::{Answer, Stage};
use crate::spacetime::{Fault, Team};

/// The data in the pairing err by at most this share of the product of the two bounds.
const DATA_SHARE: f64 = 0.02;
/// The same for data that are no products, whose accuracy costs rank.
const COUPLING_SHARE: f64 = 0.3;
/// Their accuracy lies between these powers of ten.
const FINEST_DECADE: f64 = -13.0;
const COARSEST_DECADE: f64 = -2.0;

/// The route of any integral under the energy norm. Its adjoint starts from the weight.
pub struct Adjoint;

impl Route for Adjoint {
    fn name(&self) -> RouteName {
        RouteName::Adjoint
    }

    fn enclose(&self, _: &Team, _: Ball) -> Result<Enclosed, Fault> {
        Ok(Enclosed::new(Ball::UNKNOWN, None))
    }

    fn lag(&self, _: &Team) -> Result<Option<f64>, Fault> {
        Ok(Some(0.0))
    }

    fn is_paired(&self) -> bool {
        true
    }
}

/// What one quantity's evaluations keep for the next. All are functions of the solution, so a
/// restart finds the same.
#[derive(Default)]
pub struct Pairings {
    /// Both sides' data, with the accuracies that were asked of them.
    fine: [Option<(f64, Data)>; 2],
    /// The share of the value that the reductions have taken out, and the part of its bound that is an estimate.
    known: Option<(Ball, Option<String>)>,
}

impl Question<'_> {
    /// What turns the product of the two sides' unknowns into the value. Only constant coefficients have a lag.
    pub(super) fn unit(self, adjoint: &Stage) -> Ball {
        Ball::power_of_two(self.stage.exponent + adjoint.exponent)
            * self.stage.reductions().time_factor(self.adjoint_share())
            * self.constant().map_or(Ball::ONE, |pde| Ball::exp(-pde.reaction * self.answer.lag))
    }
}

impl Pairings {
    /// Forgets the data of an adjoint that is replaced.
    pub fn drop_adjoint(&mut self) {
        self.fine[1] = None;
    }

    /// Collective: the answer, with the value from the two sides as they stand.
    pub fn evaluate(&mut self, team: &Team, question: Question) -> Result<Answer, Fault> {
        let Question { stage, quantity, answer, .. } = question;
        let monitor = Monitor::new(&team.halt);
        let (known, known_estimate) = match self.known.clone() {
            Some(known) => known,
            None => {
                (team.compute(|| stage.reduced.share_of(quantity, &monitor))?, monitor.estimate())
            }
        };
        self.known = Some((known, known_estimate.clone()));
        let Enclosed { mut value, rest, mut estimate } = question.route().enclose(team, known)?;
        if let Some(adjoint) = &answer.adjoint {
            let (share, unit) = (question.adjoint_share(), question.unit(adjoint));
            let mut paired = |fineness: f64| {
                let (integral, part) = self.paired(team, [stage, adjoint], share, fineness)?;
                estimate =
                    estimate.take().or(part).or(adjoint.last().proof.gap().map(str::to_owned));
                Ok(integral * unit + rest + known)
            };
            value = match share > 0.0 {
                true => value.narrower(paired(stage.bounds().upper * adjoint.bounds().upper)?),
                false => from_data(question, value, unit.centre, paired)?,
            };
        }
        Ok(Answer { value, rest, estimate: estimate.or(known_estimate), ..answer.clone() })
    }

    /// The pairing, with data whose errors are small against `product`.
    fn paired(
        &mut self,
        team: &Team,
        stages: [&Stage; 2],
        share: f64,
        product: f64,
    ) -> Result<(Ball, Option<String>), Fault> {
        let sizes: [f64; 2] = stages.map(|stage| stage.first_bound() + stage.bounds().upper);
        let end = |k: usize, time: f64| match share > 0.0 {
            true => sizes[k].min(size_at(team, &stages[k].field, time)),
            false => sizes[k],
        };
        let ends: [f64; 2] = [end(0, share), end(1, 1.0)];
        let mut both: Vec<Paired> = Vec::new();
        for (k, (stage, fine)) in stages.into_iter().zip(&mut self.fine).enumerate() {
            let inputs = &stage.model().inputs;
            let allowed: f64 = if inputs.has_couplings() { COUPLING_SHARE } else { DATA_SHARE };
            let against: f64 = if inputs.has_source() { sizes[1 - k] } else { ends[1 - k] };
            // Whole decades, so that the data serve several iterations.
            let decade: f64 = (allowed * product / against).log10().floor();
            let decade: f64 =
                if decade > FINEST_DECADE { decade.min(COARSEST_DECADE) } else { FINEST_DECADE };
            let accuracy: f64 = 10f64.powi(decade as i32);
            let known: Option<(f64, Data)> = fine.take().filter(|(asked, _)| *asked == accuracy);
            let (_, data) = fine.insert(match known {
                Some(known) => known,
                None => (accuracy, stage.data(team, accuracy)?),
            });
            let (model, field, bounds) = (stage.model(), &stage.field, stage.bounds());
            both.push(Paired { model, field, bounds, size: sizes[k], end_size: ends[k], data });
        }
        let (primal, adjoint) = both.split_at_mut(1);
        let integral: Ball = pair(team, &mut primal[0], &adjoint[0], share)?;
        Ok((integral, both.iter().filter_map(|side| side.data.estimate(team.world)).min()))
    }
}

/// Pairs finer and finer data, until the tolerance is met or they miss what is asked of them.
fn from_data(
    question: Question,
    mut best: Ball,
    unit: Magnitude,
    mut paired: impl FnMut(f64) -> Result<Ball, Fault>,
) -> Result<Ball, Fault> {
    let mut fineness: f64 = 0.1;
    while !question.is_met(best) && fineness > 1e-15 {
        let found: Ball = paired(fineness)?;
        best = best.narrower(found);
        let reached: f64 = (found.radius.magnitude() / unit).to_f64();
        if reached > fineness {
            break;
        }
        let missing: Magnitude = question.target(likely_size(best)) / found.radius.magnitude();
        fineness = reached * missing.to_f64().clamp(1e-3, 0.3);
    }
    Ok(best)
}

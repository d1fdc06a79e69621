//! Adds one stage to a march.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::budget::Stretch;
use super::event::Event;
use super::generator::Generator;
use super::march::TrainMarch;
use super::pacing::{ACCURACY, GROWTH, Pacing, Review, first_length};
use super::scope::Density;
use super::sharing::{Aside, shared};
use super::spline::SplineFrame;
use super::stage::TrainStage;
use super::train::Train;
use super::trial::{Moved, Prepared, Trial};
use crate::problem::{Coefficients, Problem};
use crate::spacetime::{Fault, Team};

const MAX_ATTEMPTS: usize = 10;
/// A stage is accepted with so many shares, as later ones can make up for that.
const SLACK: f64 = 2.5;
/// A density is calm if its speed would move less than this share of it, in a stage and in all time so far.
const CALM: f64 = 0.4;
/// The least length, as a share of the time since the last date, and of all that has passed.
const SHORTEST: (f64, f64) = (1e-9, 1e-13);
/// A density whose mass is below this share of the error that is left may be taken for zero.
const NEGLIGIBLE: f64 = 0.05;

/// A stage that is begun early is given up after so many times what the last one took to move. If that one
/// is poor, and so to be done again, the move from its end may take a hundred times as long.
const PATIENCE: u32 = 3;

/// The next stage as it was foreseen, moved while the last one got its bound.
#[derive(Debug)]
pub struct Ahead {
    trial: Trial,
    moved: Moved,
    /// The time of that, over the bound's.
    cost: f64,
}

/// The next stage, while it is sought.
struct Search<'a> {
    team: &'a Team,
    problem: &'a Problem,
    march: &'a TrainMarch,
    stretch: Stretch<'a>,
    origin: Train,
    /// The time at which it must end.
    limit: f64,
}

/// The stage to add, if any can be found, and what goes with it.
struct Found {
    stage: Option<TrainStage>,
    pace: Pacing,
    ahead: Option<Ahead>,
}

impl TrainMarch {
    /// Collective: adds one stage. If that is given up, nothing changes.
    pub fn advance(&mut self, team: &Team, density: &Density) -> Result<(), Fault> {
        let (problem, stretch) = (&density.problem, self.stretch(density));
        let origin: Train = self.origin(problem, self.stages.len());
        let search = Search { team, problem, march: self, limit: stretch.end, stretch, origin };
        let Found { stage, pace, ahead } =
            if search.limit <= self.reached() { search.event(density)? } else { search.stage()? };
        self.stages.extend(stage.map(Arc::new));
        (self.pace, self.ahead) = (pace, ahead.map(Arc::new));
        Ok(())
    }
}

impl Search<'_> {
    fn event(&self, density: &Density) -> Result<Found, Fault> {
        let TrainMarch { opening, horizon, stages, pace, .. } = self.march;
        let event = Event { density, opening, index: self.march.dates_among(stages.len()) };
        let found = |_| {
            let stage: TrainStage = event.stage(&self.origin, self.stretch.share_of_date())?;
            let is_finer = |(new, old): (&SplineFrame, &SplineFrame)| {
                new.narrowest_cell() < 0.5 * old.narrowest_cell()
            };
            let mut length: f64 = pace.length;
            if stage.span.1 < *horizon && stage.frames.iter().zip(&self.origin.frames).any(is_finer)
            {
                length = length.min(first_length(
                    self.problem,
                    &stage.frames,
                    (stage.span.1, *horizon),
                )?);
            }
            Ok((stage, length))
        };
        let (stage, length) = shared(self.team, 1, found)?.remove(0);
        Ok(Found { stage: Some(stage), pace: pace.restarted(length), ahead: None })
    }

    fn stage(mut self) -> Result<Found, Fault> {
        let survey = |_| Ok((self.next_corner()?, self.origin.partial_integrals().mass()));
        let (corner, mass): (Option<f64>, f64) = shared(self.team, 1, survey)?[0];
        let is_settling: bool = corner.is_none() && self.stretch.settling().is_some();
        let still: Option<TrainStage> = match () {
            () if mass.abs() < NEGLIGIBLE * self.stretch.room() => self.vanished()?,
            () if is_settling => self.settled()?,
            () => None,
        };
        if still.is_some() {
            return Ok(Found { stage: still, pace: self.march.pace, ahead: None });
        }
        self.limit = corner.unwrap_or(self.limit);
        self.attempts(is_settling)
    }

    /// A stage that holds a train still up to the limit.
    fn held(&self, train: Train) -> Result<TrainStage, Fault> {
        let mut stage = TrainStage::constant(train, (self.march.reached(), self.limit));
        stage.errors = stage.certify(self.team, self.problem, &self.origin)?;
        Ok(stage)
    }

    fn vanished(&self) -> Result<Option<TrainStage>, Fault> {
        Ok(Some(self.held(self.origin.clone().times(0.0))?)
            .filter(|stage| self.stretch.can_afford(stage)))
    }

    fn settled(&self) -> Result<Option<TrainStage>, Fault> {
        let (Some(last), room) = (self.stretch.stages.last(), self.stretch.room()) else {
            return Ok(None);
        };
        let is_stuck: bool = matches!(self.stretch.stages, [.., earlier, _, _, _, _] if last.errors.speed > 0.5 * earlier.errors.speed);
        if !(last.errors.speed * (self.limit - last.span.1) <= room || is_stuck) {
            return Ok(None);
        }
        let stage: TrainStage = self.held(self.origin.clone())?;
        let rate = |stage: &TrainStage| stage.errors.residual / (stage.span.1 - stage.span.0);
        let is_good: bool =
            stage.errors.total().to_f64() <= room || (is_stuck && rate(&stage) <= 3.0 * rate(last));
        Ok(is_good.then_some(stage))
    }

    fn trial(
        &self,
        start: f64,
        Pacing { length, accuracy, spares, stiffness, .. }: Pacing,
    ) -> Trial {
        let age: f64 = start - self.stretch.since;
        let length: f64 = length.max(SHORTEST.0 * age).max(SHORTEST.1 * start);
        let end: f64 = match (self.limit - start) / length {
            ..1.1 => self.limit,
            ..2.0 => start.midpoint(self.limit),
            _ => start + length,
        };
        let is_calm = |last: &Arc<TrainStage>| {
            last.errors.speed * age.max(end - start) < CALM * self.march.norm()
        };
        Trial {
            span: (start, end),
            accuracy,
            spares,
            stiffness,
            is_calm: self.stretch.stages.last().is_some_and(is_calm),
        }
    }

    fn moved(&self, trial: Trial) -> Result<Option<Moved>, Fault> {
        if let Some(ahead) = self.march.ahead.as_ref().filter(|ahead| ahead.trial == trial) {
            return Ok(Some(ahead.moved.clone()));
        }
        let Some(prepared) = trial.prepare(self.team, self.problem, &self.origin)? else {
            return Ok(None);
        };
        Ok(shared(self.team, 1, |_| Ok(prepared.moved(self.problem, None)))?.remove(0))
    }

    /// Gives a stage its errors. Meanwhile one of several threads moves the stage that is foreseen after it.
    fn certify(
        &self,
        stage: &mut TrainStage,
        next: Option<Pacing>,
        took: Duration,
    ) -> Result<Option<Ahead>, Fault> {
        let Search { team, problem, .. } = *self;
        let has_hands: bool = team.world.size() > 1 || team.pool.current_num_threads() > 1;
        let next = next.filter(|_| has_hands && stage.span.1 < self.limit);
        let prepared: Option<Prepared> = match next
            .map(|it| self.trial(stage.span.1, it).prepare(team, problem, &stage.end()))
        {
            Some(Err(fault @ Fault::Halted(_))) => return Err(fault),
            // A stage that may never be needed must not end the run.
            prepared => prepared.and_then(Result::ok).flatten(),
        };
        let work = || prepared.as_ref()?.moved(problem, Some(Instant::now() + PATIENCE * took));
        let cost: f64 = self.march.ahead.as_ref().map_or(1.0, |ahead| ahead.cost);
        let aside: Option<Aside<Option<Moved>>> =
            prepared.is_some().then_some(Aside { work: &work, cost });
        let outcome = stage.certify_beside(team, problem, &self.origin, aside)?;
        stage.errors = outcome.results[0];
        Ok(prepared.zip(outcome.aside.flatten()).map(|(it, moved)| Ahead {
            trial: it.trial,
            moved,
            cost: outcome.cost,
        }))
    }

    fn attempts(&self, is_settling: bool) -> Result<Found, Fault> {
        let (mut pace, mut best) = (self.march.pace, None::<(TrainStage, f64)>);
        for failures in 0..MAX_ATTEMPTS {
            let trial: Trial = self.trial(self.march.reached(), pace);
            let length: f64 = trial.span.1 - trial.span.0;
            let Some(Moved { mut stage, spares, stiffness, took }) = self.moved(trial)? else {
                pace = pace.restarted(GROWTH.0.sqrt() * length);
                continue;
            };
            pace = Pacing { spares, stiffness, ..pace };
            let ahead: Option<Ahead> =
                self.certify(&mut stage, pace.ahead().filter(|_| !is_settling), took)?;
            let review = Review {
                share: self.stretch.share(&stage, is_settling),
                stage: &stage,
                is_settling,
            };
            let excess: f64 = stage.errors.total().to_f64() / review.share;
            if excess <= 1.0 || (excess <= SLACK && self.stretch.can_afford(&stage)) {
                pace = pace.after_success(&review, self.stretch.since);
                if is_settling {
                    pace = pace.restarted(pace.length.min(length));
                }
                return Ok(Found { stage: Some(stage), pace, ahead });
            }
            // A shorter stage does not mend what the finest accuracy leaves in space.
            let is_finest: bool = failures > 1
                && pace.accuracy <= ACCURACY.0
                && stage.errors.interpolation <= SLACK * review.share;
            pace = pace.after_failure(&review, failures);
            if excess < best.as_ref().map_or(f64::INFINITY, |best| best.1) {
                best = Some((stage, excess));
            }
            if is_finest {
                break;
            }
        }
        // The next stage starts no shorter than the best attempt, or lengths would dwindle for nothing.
        let length: f64 = best.as_ref().map_or(0.0, |(stage, _)| stage.span.1 - stage.span.0);
        Ok(Found { stage: best.map(|best| best.0), pace: pace.restarted(length), ahead: None })
    }

    /// The next time before the limit at which a coefficient jumps or has a kink.
    fn next_corner(&self) -> Result<Option<f64>, Fault> {
        let Coefficients::Varying(given) = &self.problem.coefficients else { return Ok(None) };
        if !given.all().flat_map(|it| &it.factors).any(|factor| factor.uses_t()) {
            return Ok(None);
        }
        let span: (f64, f64) = (self.march.reached(), self.limit);
        Ok(Generator::new(self.problem, &self.origin.sides(), span, Generator::FINE)?
            .first_corner())
    }
}

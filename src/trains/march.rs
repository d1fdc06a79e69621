//! The stages from the opening up to some time, and the choice of the next one.

use serde::{Deserialize, Serialize};

use super::generator::{Generator, Site};
use super::opening::Opening;
use super::scope::refusal;
use super::spline::SplineFrame;
use super::stage::{SHARES, StageErrors, TrainStage};
use super::train::Train;
use super::trial::Trial;
use crate::number::Upper;
use crate::problem::{Coefficients, Problem};
use crate::spacetime::{Fault, ModelError, Team};

/// The envelope follows marginals, which say little of a function whose mass is below this share of its norm.
const LEAST_MASS: f64 = 0.3;
const MAX_STAGES: usize = 4000;
const MAX_ATTEMPTS: usize = 10;
/// The range of a stage's accuracy. Gram matrices show nothing finer.
const ACCURACY: (f64, f64) = (1e-7, 1e-2);
/// A stage aims at this much of its share with each of its errors in time and in space.
const AIM: f64 = 0.55;
/// It is accepted with so many shares, as later ones can make up for that.
const SLACK: f64 = 2.5;
/// The least and the most by which the length changes from one attempt to the next.
const GROWTH: (f64, f64) = (0.1, 3.0);
/// An end that is nearer than so many lengths is reached sooner by growing stages than by settling.
const FAR_OFF: f64 = 30.0;
/// A density is calm if its speed would move less than this share of it, in a stage and in all time so far.
const CALM: f64 = 0.4;
/// The least length, as a share of the time that has passed.
const SHORTEST: f64 = 1e-9;

/// What the next stage is first tried with.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pacing {
    pub length: f64,
    /// The length that would have suited the last stage, or zero.
    pub suitable: f64,
    pub accuracy: f64,
    pub spares: f64,
    pub stiffness: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrainMarch {
    pub opening: Opening,
    /// The time at which it is to end.
    pub horizon: f64,
    pub stages: Vec<TrainStage>,
    pub pace: Pacing,
}

impl TrainMarch {
    /// One that has no stage yet, and aims at an error of this `share` of the mass.
    pub fn new(problem: &Problem, share: f64, horizon: f64) -> Result<TrainMarch, ModelError> {
        let opening =
            Opening::new(problem, share, horizon).map_err(|reason| refusal(problem, reason))?;
        if opening.norm[0] < LEAST_MASS * opening.norm[1] {
            return Err(refusal(problem, "much of the initial value cancels in its mass").into());
        }
        let sides: Vec<(f64, f64)> = opening.frames.iter().map(SplineFrame::side).collect();
        let generator = Generator::new(problem, &sides, (0.0, horizon), Generator::ROUGH)?;
        let diffusion_time = |(frame, site): (&SplineFrame, &Site)| {
            let cells = frame.knots.windows(2).map(|ends| ends[1] - ends[0]);
            cells.fold(f64::MAX, f64::min).powi(2) / site.diffusion().max(f64::MIN_POSITIVE)
        };
        let first: f64 = match opening.time {
            0.0 => {
                0.1 * opening
                    .frames
                    .iter()
                    .zip(&generator.sites)
                    .map(diffusion_time)
                    .fold(horizon, f64::min)
            }
            time => 2.0 * time,
        };
        let root: f64 = (problem.dimension as f64).sqrt();
        let accuracy: f64 = (2e-3 * share / root).clamp(ACCURACY.0, ACCURACY.1);
        let pace =
            Pacing { length: first / root, suitable: 0.0, accuracy, spares: 1.0, stiffness: 0.0 };
        Ok(TrainMarch { opening, horizon, stages: Vec::new(), pace })
    }

    /// Whether the shapes and times of a stored march are those of one for this problem.
    pub fn suits(&self, problem: &Problem) -> bool {
        let terms: usize = problem.initial.len() + problem.point_masses.len();
        let are_frames = |frames: &[SplineFrame]| {
            frames.len() == problem.dimension && frames.iter().all(SplineFrame::is_valid)
        };
        (self.reached()..=problem.final_time).contains(&self.horizon)
            && self.opening.share.is_normal()
            && are_frames(&self.opening.frames)
            && self.opening.frames.iter().all(|frame| frame.rank() == terms)
            && self.stages.iter().all(|stage| are_frames(&stage.frames) && stage.is_valid())
    }

    /// Holds all its boxes, and has round ends.
    pub fn sides(&self, problem: &Problem) -> Vec<(f64, f64)> {
        let of_mode = |(mode, frame): (usize, &SplineFrame)| {
            let sides = self.stages.iter().map(|stage| stage.frames[mode].side());
            let (low, high) =
                sides.fold(frame.side(), |all, side| (all.0.min(side.0), all.1.max(side.1)));
            let step: f64 = libm::exp2(libm::log2(high - low).floor() - 4.0);
            (
                ((low / step).floor() * step).max(problem.domain[mode].0),
                ((high / step).ceil() * step).min(problem.domain[mode].1),
            )
        };
        self.opening.frames.iter().enumerate().map(of_mode).collect()
    }

    /// The time up to which there is an approximation. After that it is zero.
    pub fn reached(&self) -> f64 {
        self.stages.last().map_or(self.opening.time, |stage| stage.span.1)
    }

    pub fn is_complete(&self) -> bool {
        self.reached() >= self.horizon
    }

    /// Whether there is nothing more to do, though it may not be complete.
    pub fn has_ended(&self) -> bool {
        self.is_complete() || self.stages.len() >= MAX_STAGES || self.pace.length == 0.0
    }

    /// At least the error up to the end of so many stages.
    pub fn error_after(&self, count: usize) -> Upper {
        self.stages[..count].iter().map(|stage| stage.errors.total()).sum::<Upper>()
            + self.opening.error
    }

    /// The error that it aims at.
    pub fn target(&self) -> f64 {
        self.opening.share * self.opening.norm[0]
    }

    /// What the density is at the start of a stage, as far as the ones before know. Whatever happens
    /// to it between two stages belongs here.
    fn origin(&self, problem: &Problem, stage: usize) -> Train {
        stage
            .checked_sub(1)
            .map_or_else(|| self.opening.train(problem), |last| self.stages[last].end())
    }

    /// Collective: computes all errors anew.
    pub fn verify(&mut self, team: &Team, problem: &Problem) -> Result<(), Fault> {
        let opening = |_| {
            let mut opening: Opening = self.opening.clone();
            Ok(opening.certify(problem).ok().map(|()| opening))
        };
        self.opening = super::shared(team, 1, opening)?.remove(0).ok_or(Fault::Unresolved)?;
        for k in 0..self.stages.len() {
            self.stages[k].errors =
                self.stages[k].certify(team, problem, &self.origin(problem, k))?;
        }
        Ok(())
    }

    /// Collective: adds one stage. If that is given up, nothing changes.
    pub fn advance(&mut self, team: &Team, problem: &Problem) -> Result<(), Fault> {
        let (start, origin) = (self.reached(), self.origin(problem, self.stages.len()));
        let corner: Option<f64> = team.compute(|| self.next_corner(problem, &origin))?;
        let (limit, settling) =
            (corner.unwrap_or(self.horizon), self.settling().filter(|_| corner.is_none()));
        let is_stuck: bool = matches!(&self.stages[..], [.., earlier, _, _, _, last] if last.errors.speed > 0.5 * earlier.errors.speed);
        if let Some(last) =
            settling.filter(|last| last.errors.speed * (limit - start) <= self.room() || is_stuck)
        {
            let mut stage = TrainStage {
                span: (start, limit),
                trains: vec![origin.cores.clone()],
                ..last.clone()
            };
            stage.errors = stage.certify(team, problem, &origin)?;
            let rate = |stage: &TrainStage| stage.errors.residual / (stage.span.1 - stage.span.0);
            if stage.errors.total() <= self.room().into()
                || (is_stuck && rate(&stage) <= 3.0 * rate(last))
            {
                self.stages.push(stage);
                return Ok(());
            }
        }
        let (mut pace, mut best) = (self.pace, None::<(TrainStage, f64)>);
        for failures in 0..MAX_ATTEMPTS {
            let length: f64 = pace.length.max(SHORTEST * start);
            let end: f64 = match (limit - start) / length {
                ..1.1 => limit,
                ..2.0 => start.midpoint(limit),
                _ => start + length,
            };
            let attempt = Trial {
                span: (start, end),
                accuracy: pace.accuracy,
                spares: pace.spares,
                stiffness: pace.stiffness,
                is_calm: self.stages.last().is_some_and(|last| {
                    last.errors.speed * start.max(end - start) < CALM * self.opening.norm[0]
                }),
            };
            let Some((mut stage, Trial { stiffness, spares, .. })) =
                attempt.run(team, problem, &origin)?
            else {
                pace.length = GROWTH.0 * (end - start);
                continue;
            };
            stage.errors = stage.certify(team, problem, &origin)?;
            let share: f64 = self.share(&stage, settling.is_some());
            let excess: f64 = stage.errors.total().to_f64() / share;
            // A shorter stage does not mend what the finest accuracy leaves in space.
            let is_finest: bool = failures > 1
                && pace.accuracy <= ACCURACY.0
                && stage.errors.interpolation <= SLACK * share;
            let is_accepted: bool = excess <= 1.0
                || (excess <= SLACK && stage.errors.total() <= (0.5 * self.room()).into());
            pace = Pacing { stiffness, spares, ..pace.after(&stage, share, is_accepted) };
            if settling.is_some() {
                pace.length = pace.length.min(end - start);
            }
            if is_accepted || excess < best.as_ref().map_or(f64::INFINITY, |best| best.1) {
                best = Some((stage, excess));
            }
            if is_accepted || is_finest {
                break;
            }
        }
        self.pace = if best.is_some() { pace } else { Pacing { length: 0.0, ..pace } };
        self.stages.extend(best.map(|best| best.0));
        Ok(())
    }

    /// The error that is left for the stages to come.
    fn room(&self) -> f64 {
        0.999 * self.target() - self.error_after(self.stages.len()).to_f64()
    }

    /// The error that a stage may add. One that `is_settling` must do as well as the rest of time needs.
    fn share(&self, stage: &TrainStage, is_settling: bool) -> f64 {
        let (start, end) = stage.span;
        let even: f64 = (self.horizon - start) / (end - start);
        let growth: f64 = if start > 0.0 { (end / start).min(2.0) } else { 2.0 };
        let geometric: f64 = 2.0 + 1.3 * libm::log(self.horizon / end) / libm::log(growth);
        let count: f64 = if is_settling { 2.0 * even } else { even.min(geometric) };
        let room: f64 = if self.room() > 0.0 { self.room() } else { 0.3 * self.target() };
        (room / count).max(2.0 * stage.errors.rounding).max(f64::MIN_POSITIVE)
    }

    /// The last stage, if the density changed in it by no more than its error, long before the end.
    fn settling(&self) -> Option<&TrainStage> {
        let last: &TrainStage = self.stages.last()?;
        let ((start, end), errors) = (last.span, last.errors);
        // Just after a jump little changes too, but there the speed is still falling by a power.
        let has_slowed = |earlier: &TrainStage| {
            earlier.errors.speed * earlier.span.1 > 20.0 * errors.speed * end
        };
        let is_calm: bool = errors.speed * (end - start) < 10.0 * errors.total().to_f64();
        (is_calm
            && self.horizon - end > FAR_OFF * (end - start)
            && self.stages.iter().any(has_slowed))
        .then_some(last)
    }

    /// The next time before the horizon at which a coefficient jumps or has a kink.
    fn next_corner(&self, problem: &Problem, origin: &Train) -> Result<Option<f64>, Fault> {
        let Coefficients::Varying(given) = &problem.coefficients else { return Ok(None) };
        if !given.all().flat_map(|it| &it.factors).any(|factor| factor.uses_t()) {
            return Ok(None);
        }
        Ok(Generator::new(
            problem,
            &origin.sides(),
            (self.reached(), self.horizon),
            Generator::FINE,
        )?
        .first_corner())
    }
}

impl Pacing {
    /// For the next attempt, from the errors of one whose `share` that was.
    fn after(self, stage: &TrainStage, share: f64, is_accepted: bool) -> Pacing {
        let (StageErrors { jump, residual, interpolation, rounding, .. }, length) =
            (stage.errors, stage.span.1 - stage.span.0);
        if !residual.is_finite() {
            return Pacing { length: GROWTH.0 * length, ..self };
        }
        let in_space: f64 =
            jump + (residual.powi(2) - interpolation.powi(2) - rounding.powi(2)).max(0.0).sqrt();
        let gain = |error: f64, power: f64| libm::pow(AIM * share / error.max(1e-9 * share), power);
        let suitable: f64 =
            length * gain(interpolation, 1.0 / SHARES.len() as f64).clamp(GROWTH.0, GROWTH.1);
        // An error in time spills over into space, and a rough train spoils the interpolation.
        let most: f64 = if interpolation > share { 1.0 } else { 2.5 };
        let accuracy: f64 = self.accuracy
            * gain(in_space - 0.5 * interpolation.min(in_space), 0.8).clamp(0.1, most);
        let accuracy: f64 = accuracy.clamp(ACCURACY.0, ACCURACY.1);
        if !is_accepted {
            return Pacing { length: (0.9 * suitable).min(0.8 * length), accuracy, ..self };
        }
        let trend: f64 = if self.suitable > 0.0 { suitable / self.suitable } else { 1.0 };
        // After a point or a jump, lengths grow with the time.
        let trend: f64 = trend.clamp(0.7, (stage.span.1 / stage.span.0).min(2.0));
        Pacing { length: (trend * suitable).min(GROWTH.1 * length), suitable, accuracy, ..self }
    }
}

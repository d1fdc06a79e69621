//! The stages from the opening up to some time, and what they prove.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::advance::Ahead;
use super::event::Event;
use super::opening::Opening;
use super::pacing::{Pacing, first_length};
use super::scope::{Density, refusal};
use super::sharing::shared;
use super::spline::SplineFrame;
use super::stage::TrainStage;
use super::train::Train;
use crate::number::{Interval, Upper};
use crate::problem::Problem;
use crate::spacetime::{Fault, ModelError, Team};

/// The envelope follows marginals, which say little of a function whose mass is below this share of its norm.
const LEAST_MASS: f64 = 0.3;
/// So many, and so many more for each date.
const MAX_STAGES: (usize, usize) = (4000, 40);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrainMarch {
    pub opening: Opening,
    /// The time at which it is to end.
    pub horizon: f64,
    /// The times of the density's dates up to then. Each has a stage without length.
    pub dates: Vec<f64>,
    pub stages: Vec<Arc<TrainStage>>,
    pub pace: Pacing,
    /// It only saves time, and so is not stored.
    #[serde(skip)]
    pub ahead: Option<Arc<Ahead>>,
}

impl TrainMarch {
    /// One that has no stage yet, and aims at an error of this `share` of the mass.
    pub fn new(density: &Density, share: f64, horizon: f64) -> Result<TrainMarch, ModelError> {
        let (problem, horizon) = (&density.problem, horizon.max(density.start));
        let opening =
            Opening::new(density, share, horizon).map_err(|reason| refusal(problem, reason))?;
        if opening.norm[0] < LEAST_MASS * opening.norm[1] {
            return Err(refusal(problem, "much of the initial value cancels in its mass").into());
        }
        // This also finds what is wrong with the coefficients.
        let mut length: f64 = first_length(problem, &opening.frames, (0.0, horizon))?;
        if !problem.point_masses.is_empty() {
            length = 2.0 * opening.time / (problem.dimension as f64).sqrt();
        }
        let pace = Pacing::new(length, share, problem.dimension);
        let march = TrainMarch {
            opening,
            horizon,
            dates: Vec::new(),
            stages: Vec::new(),
            pace,
            ahead: None,
        };
        Ok(march.with_dates(density))
    }

    pub fn with_dates(self, density: &Density) -> TrainMarch {
        TrainMarch {
            dates: density.dates_until(self.horizon).iter().map(|date| date.time).collect(),
            ..self
        }
    }

    /// Whether the shapes and times of a stored march are those of one for this density.
    pub fn suits(&self, density: &Density) -> bool {
        let are_frames = |frames: &[SplineFrame]| {
            frames.len() == density.problem.dimension && frames.iter().all(SplineFrame::is_valid)
        };
        let mut dates = self.dates.iter().peekable();
        let keeps_dates = |stage: &Arc<TrainStage>| match stage.is_event() {
            true => dates.next() == Some(&stage.span.0),
            false => dates.peek().is_none_or(|&&date| stage.span.1 <= date),
        };
        (self.reached()..=density.problem.final_time).contains(&self.horizon)
            && are_frames(&self.opening.frames)
            && self.opening.suits(density)
            && self.dates.first().is_none_or(|&date| self.opening.time <= date)
            && self.stages.iter().all(|stage| are_frames(&stage.frames) && stage.is_valid())
            && self.stages.iter().all(keeps_dates)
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

    /// The number of dates among so many stages.
    pub(super) fn dates_among(&self, count: usize) -> usize {
        self.stages[..count].iter().filter(|stage| stage.is_event()).count()
    }

    /// Whether it has come to a time, and done the dates up to then.
    pub fn covers(&self, time: f64) -> bool {
        let next: Option<&f64> = self.dates.get(self.dates_among(self.stages.len()));
        time <= self.reached() && next.is_none_or(|&date| time < date)
    }

    pub fn is_complete(&self) -> bool {
        self.covers(self.horizon)
    }

    /// Whether there is nothing more to do, though it may not be complete.
    pub fn has_ended(&self) -> bool {
        let most: usize = MAX_STAGES.0 + MAX_STAGES.1 * self.dates.len();
        self.is_complete() || self.stages.len() >= most || self.pace.length == 0.0
    }

    /// At least the error in the opening, and then in each stage.
    pub(super) fn errors(&self) -> impl Iterator<Item = Upper> {
        let first = Upper::from(self.opening.error);
        let later = self.stages.iter().scan(first, |error, stage| {
            *error = *error * stage.errors.gain + stage.errors.total();
            Some(*error)
        });
        [first].into_iter().chain(later)
    }

    /// At least the error at all times that it covers.
    pub fn error(&self) -> Upper {
        self.errors().fold(Upper::ZERO, Upper::max)
    }

    /// At most the density's largest L1 norm.
    pub fn norm(&self) -> f64 {
        let least = |(stage, error): (&Arc<TrainStage>, Upper)| {
            (Interval::from(stage.errors.mass) - error.to_f64().min(f64::MAX).into()).low
        };
        self.stages
            .iter()
            .zip(self.errors().skip(1))
            .map(least)
            .fold(self.opening.norm[0], f64::max)
    }

    /// At least that norm up to a time.
    pub fn most_mass(&self, density: &Density, time: f64) -> Upper {
        let [unit, reciprocal] =
            [1, -1].map(|sign| Upper::power_of_two(sign * self.opening.exponent));
        density.most_mass(time, unit * self.opening.norm[1]) * reciprocal
    }

    /// The error that it aims at.
    pub fn target(&self) -> f64 {
        self.opening.share * self.norm()
    }

    /// The train that a stage starts from.
    pub(super) fn origin(&self, problem: &Problem, stage: usize) -> Train {
        stage
            .checked_sub(1)
            .map_or_else(|| self.opening.train(problem), |last| self.stages[last].end())
    }

    /// Collective: computes all errors anew.
    pub fn verify(&mut self, team: &Team, density: &Density) -> Result<(), Fault> {
        let opening = |_| {
            let mut opening: Opening = self.opening.clone();
            Ok(opening.certify(&density.problem).ok().map(|()| opening))
        };
        self.opening = shared(team, 1, opening)?.remove(0).ok_or(Fault::Unresolved)?;
        for k in 0..self.stages.len() {
            let (stage, origin) = (&self.stages[k], self.origin(&density.problem, k));
            let event = Event { density, opening: &self.opening, index: self.dates_among(k) };
            let errors = match stage.is_event() {
                true => shared(team, 1, |_| event.certify(stage, &origin))?[0],
                false => stage.certify(team, &density.problem, &origin)?,
            };
            Arc::make_mut(&mut self.stages[k]).errors = errors;
        }
        Ok(())
    }
}

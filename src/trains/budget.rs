//! How the error that is left is shared among the stages to come.

use std::sync::Arc;

use super::march::TrainMarch;
use super::scope::Density;
use super::stage::TrainStage;

/// What a date gets, beside the stretch of time from one date to the next.
const DATE_PORTION: f64 = 0.15;
/// An end that is nearer than so many lengths is reached sooner by growing stages than by settling.
const FAR_OFF: f64 = 30.0;

/// The time from the last date, or the start, to the next date or the horizon.
pub struct Stretch<'a> {
    pub since: f64,
    pub end: f64,
    /// Those that it has so far.
    pub stages: &'a [Arc<TrainStage>],
    /// The error that is left for all that is to come, and what a stage gets if nothing is.
    room: f64,
    overdraft: f64,
    /// The portions of the later stretches and of the dates.
    later: f64,
}

impl TrainMarch {
    pub(super) fn stretch(&self, density: &Density) -> Stretch<'_> {
        let done: usize = self.dates_among(self.stages.len());
        let coming = &density.dates[done..self.dates.len()];
        let ends = self.dates[done..].iter().skip(1).chain([&self.horizon]);
        let stretches: usize =
            self.dates[done..].iter().zip(ends).filter(|(start, end)| start < end).count();
        let gain: f64 = coming.iter().map(|date| date.operation.relative_gain()).product();
        let spent: f64 = self.errors().last().unwrap_or_default().to_f64();
        let first: usize =
            self.stages.iter().rposition(|stage| stage.is_event()).map_or(0, |last| last + 1);
        Stretch {
            since: self.dates[..done].last().copied().unwrap_or(density.start),
            end: coming.first().map_or(self.horizon, |date| date.time),
            stages: &self.stages[first..],
            room: 0.999 * self.target() / gain - spent,
            overdraft: 0.3 * self.target() / gain,
            later: stretches as f64 + DATE_PORTION * coming.len() as f64,
        }
    }
}

impl Stretch<'_> {
    /// The error that is left for it.
    pub fn room(&self) -> f64 {
        self.room / (1.0 + self.later)
    }

    fn spendable(&self) -> f64 {
        if self.room > 0.0 { self.room } else { self.overdraft }
    }

    /// The error that the date at its end may add.
    pub fn share_of_date(&self) -> f64 {
        self.spendable() * DATE_PORTION / self.later
    }

    /// The error that a stage may add. One that `is_settling` must do as well as the rest of time needs.
    pub fn share(&self, stage: &TrainStage, is_settling: bool) -> f64 {
        let [start, end, last] =
            [stage.span.0, stage.span.1, self.end].map(|time| time - self.since);
        let even: f64 = (self.end - stage.span.0) / (stage.span.1 - stage.span.0);
        let is_spreading: bool = stage.frames.iter().any(|frame| frame.has_layer());
        let growth: f64 = (end / start).min(if is_spreading { 3.0 } else { 2.0 });
        let geometric: f64 = 2.0 + 1.3 * libm::log(last / end) / libm::log(growth);
        let count: f64 = if is_settling { 2.0 * even } else { even.min(geometric) };
        let all: f64 = count + self.later * (count + self.stages.len() as f64);
        (self.spendable() / all).max(2.0 * stage.errors.rounding).max(f64::MIN_POSITIVE)
    }

    /// Whether a stage may exceed its share, as later ones can make up for that.
    pub fn can_afford(&self, stage: &TrainStage) -> bool {
        stage.errors.total() <= (0.5 * self.room()).max(0.0).into()
    }

    /// The last stage, if the density changed in it by no more than its error, long before the end.
    pub fn settling(&self) -> Option<&TrainStage> {
        let last: &TrainStage = self.stages.last()?;
        let ((start, end), errors) = (last.span, last.errors);
        // Just after a jump little changes too, but there the speed is still falling by a power.
        let has_slowed = |earlier: &Arc<TrainStage>| {
            earlier.errors.speed * (earlier.span.1 - self.since)
                > 20.0 * errors.speed * (end - self.since)
        };
        let is_calm: bool = errors.speed * (end - start) < 10.0 * errors.total().to_f64();
        (is_calm && self.end - end > FAR_OFF * (end - start) && self.stages.iter().any(has_slowed))
            .then_some(last)
    }
}

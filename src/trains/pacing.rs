//! The length and the accuracy that a stage is tried with, from the errors of the last attempt.

use serde::{Deserialize, Serialize};

use super::generator::{Generator, Site};
use super::spline::SplineFrame;
use super::stage::{SHARES, StageErrors, TrainStage};
use crate::problem::Problem;
use crate::spacetime::ModelError;

/// The range of a stage's accuracy. Gram matrices show nothing finer.
pub const ACCURACY: (f64, f64) = (1e-7, 1e-2);
/// A stage aims at this much of its share with each of its errors in time and in space.
const AIM: f64 = 0.55;
/// The least and the most by which the length changes from one attempt to the next.
pub const GROWTH: (f64, f64) = (0.1, 3.0);
/// While a layer spreads, the most is so much more.
const SPREADING: f64 = 2.0;
/// The most after a stage was too long for its frames, and the factor on that with each further stage.
const CAUTION: (f64, f64) = (1.2, 1.2);
/// The first length, as a share of the time that diffusion takes across the narrowest cell: with a layer, and without.
const FIRST: (f64, f64) = (0.02, 0.2);
/// The ranges around the length and the accuracy that are wanted, within which foreseen ones will do.
const NEAR: [(f64, f64); 2] = [(0.55, 1.12), (0.15, 2.0)];

/// What the next stage is first tried with.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pacing {
    pub length: f64,
    /// The length that would have suited the last stage, or zero.
    pub suitable: f64,
    pub accuracy: f64,
    pub spares: f64,
    pub stiffness: f64,
    /// The most by which the length may grow.
    pub growth: f64,
    /// The length and the accuracy that are foreseen for the stage after it, or zeros. If they turn out
    /// near enough they are taken, so that stage can be begun before this one has its bound.
    pub foreseen: [f64; 2],
}

/// The length of the first stage from functions that have not met the operator yet, in a `span` of time.
pub fn first_length(
    problem: &Problem,
    frames: &[SplineFrame],
    span: (f64, f64),
) -> Result<f64, ModelError> {
    let sides: Vec<(f64, f64)> = frames.iter().map(SplineFrame::side).collect();
    let generator = Generator::new(problem, &sides, span, Generator::ROUGH)?;
    let crossing = |(frame, site): (&SplineFrame, &Site)| {
        let share: f64 = if frame.has_layer() { FIRST.0 } else { FIRST.1 };
        share * frame.narrowest_cell().powi(2) / site.diffusion().max(f64::MIN_POSITIVE)
    };
    let least: f64 =
        frames.iter().zip(&generator.sites).map(crossing).fold(0.1 * (span.1 - span.0), f64::min);
    Ok(least / (frames.len() as f64).sqrt())
}

/// How an attempt did against its share of the error.
pub struct Review<'a> {
    pub stage: &'a TrainStage,
    pub share: f64,
    /// Whether the density has all but stopped changing, long before the end.
    pub is_settling: bool,
}

impl Review<'_> {
    fn length(&self) -> f64 {
        self.stage.span.1 - self.stage.span.0
    }

    /// The factor that would bring an error to its aim, if it goes with the reciprocal of that `power`.
    fn factor(&self, error: f64, power: f64) -> f64 {
        libm::pow(AIM * self.share / error.max(1e-9 * self.share), power)
    }

    fn suitable_length(&self) -> f64 {
        let factor: f64 = self.factor(self.stage.errors.interpolation, 1.0 / SHARES.len() as f64);
        self.length() * factor.clamp(GROWTH.0, GROWTH.1)
    }

    /// Without what spills over from the error in time.
    fn error_in_space(&self) -> f64 {
        let StageErrors { jump, residual, interpolation, rounding, .. } = self.stage.errors;
        let whole: f64 =
            jump + (residual.powi(2) - interpolation.powi(2) - rounding.powi(2)).max(0.0).sqrt();
        whole - 0.5 * interpolation.min(whole)
    }

    /// The factor on the accuracy, from a `least` one on.
    fn relaxation(&self, least: f64) -> f64 {
        // A rough train spoils the interpolation.
        let most: f64 = if self.stage.errors.interpolation > self.share { 1.0 } else { 2.5 };
        self.factor(self.error_in_space(), 0.8).clamp(least, most)
    }
}

impl Pacing {
    /// For a march that aims at this `share` of the mass.
    pub fn new(length: f64, share: f64, dimension: usize) -> Pacing {
        let accuracy: f64 =
            (2e-3 * share / (dimension as f64).sqrt()).clamp(ACCURACY.0, ACCURACY.1);
        Pacing {
            length,
            suitable: 0.0,
            accuracy,
            spares: 1.0,
            stiffness: 0.0,
            growth: GROWTH.1,
            foreseen: [0.0; 2],
        }
    }

    /// For an attempt that has nothing to do with the last one's length.
    pub fn restarted(self, length: f64) -> Pacing {
        Pacing { length, suitable: 0.0, foreseen: [0.0; 2], ..self }
    }

    /// What is foreseen for the next stage, if anything.
    pub fn ahead(self) -> Option<Pacing> {
        let [length, accuracy] = self.foreseen;
        (length > 0.0).then_some(Pacing { length, accuracy, ..self })
    }

    /// For another attempt at a stage, after so many earlier `failures`.
    pub fn after_failure(self, review: &Review, failures: usize) -> Pacing {
        let (errors, length) = (review.stage.errors, review.length());
        if !errors.residual.is_finite() {
            return self.restarted(GROWTH.0 * length);
        }
        if review.is_settling {
            // It needs time to settle in finer frames.
            let accuracy: f64 =
                (self.accuracy * review.relaxation(0.1)).clamp(ACCURACY.0, ACCURACY.1);
            return Pacing {
                accuracy,
                ..self.restarted((0.9 * review.suitable_length()).min(0.8 * length))
            };
        }
        // Frames that were forecast for too long a time are not mended by a finer accuracy.
        let for_frames: f64 = review.factor(review.error_in_space(), 0.2).clamp(0.4, 0.8);
        let relaxation: f64 = review.relaxation(0.4).min(review.factor(errors.jump, 1.0).max(0.1));
        let outran_frames: bool = errors.interpolation < review.share && for_frames < 0.65;
        Pacing {
            length: (0.9 * review.suitable_length()).min(for_frames * length)
                * 0.7f64.powi(failures as i32),
            accuracy: (self.accuracy * relaxation).clamp(ACCURACY.0, ACCURACY.1),
            growth: if outran_frames { CAUTION.0 } else { self.growth },
            foreseen: [0.0; 2],
            ..self
        }
    }

    /// For the next stage. The density was last disturbed at the time `since`.
    pub fn after_success(self, review: &Review, since: f64) -> Pacing {
        let (stage, suitable) = (review.stage, review.suitable_length());
        let is_spreading: bool = stage.frames.iter().any(SplineFrame::has_layer);
        let most: f64 = self.growth * if is_spreading { SPREADING } else { 1.0 };
        let trend: f64 = if self.suitable > 0.0 { suitable / self.suitable } else { 1.0 };
        // After a point or a jump, lengths grow with the time.
        let ageing: f64 = (stage.span.1 - since) / (stage.span.0 - since);
        let trend: f64 = trend.clamp(0.7, ageing.min(2.0));
        let wanted: [f64; 2] = [
            (trend * suitable).min(most * review.length()),
            (self.accuracy * review.relaxation(0.1)).clamp(ACCURACY.0, ACCURACY.1),
        ];
        let is_near = |k: usize| (NEAR[k].0..=NEAR[k].1).contains(&(self.foreseen[k] / wanted[k]));
        let [length, accuracy] = if is_near(0) && is_near(1) { self.foreseen } else { wanted };
        // A length that could have been far greater will grow as fast as it may.
        let slack: f64 = (trend * suitable / wanted[0]).max(1.0);
        let later: f64 = (wanted[0] * trend * slack).min(most * length);
        let growth: f64 = (self.growth * CAUTION.1).min(GROWTH.1);
        Pacing { length, suitable, accuracy, growth, foreseen: [later, wanted[1]], ..self }
    }
}

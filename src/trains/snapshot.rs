//! The density at one time.

use super::march::TrainMarch;
use super::opening::Opening;
use super::pairing::size;
use super::train::Train;
use crate::number::{Magnitude, Upper};
use crate::problem::Problem;

/// The roundoffs in a dimension of a train's integral.
const ROUNDOFFS: usize = 1024;

pub struct TrainSnapshot {
    pub train: Train,
    /// Of the train and of the next two.
    pub unit: Magnitude,
    /// At least the train's distance from the density in L1.
    pub error: Upper,
    /// At least its L1 norm, by way of an envelope whose cells have at least these widths.
    pub size: Upper,
    pub widths: Vec<f64>,
}

impl TrainMarch {
    /// Where there is no approximation, it is zero, and errs by the whole mass.
    pub fn at(&self, problem: &Problem, time: f64) -> TrainSnapshot {
        let (mut exponent, stage) =
            (self.opening.exponent, self.stages.partition_point(|it| it.span.1 < time));
        let early = || Opening::at(problem, self.opening.share, time).ok();
        let (train, error): (Train, Upper) = if time == self.opening.time {
            (self.opening.train(problem), self.opening.error.into())
        } else if time > self.opening.time && stage < self.stages.len() {
            (self.stages[stage].at(time), self.error_after(stage + 1))
        } else if let Some(opening) = (time < self.opening.time).then(early).flatten() {
            exponent = opening.exponent;
            (opening.train(problem), opening.error.into())
        } else {
            let mut zero: Train =
                self.stages.last().map_or_else(|| self.opening.train(problem), |it| it.end());
            zero.cores[0].fill(0.0);
            (zero, self.opening.norm[1].into())
        };
        let (size, widths) = size(&train);
        let error: Upper = error + size * Upper::roundoffs(ROUNDOFFS * train.cores.len());
        TrainSnapshot { train, unit: Magnitude::new(1.0, exponent), error, size, widths }
    }
}

//! The density at one time.

use super::dates::Operation;
use super::envelope::Envelope;
use super::march::TrainMarch;
use super::opening::Opening;
use super::pairing::integral_rounding;
use super::scope::Density;
use super::train::Train;
use crate::number::{Magnitude, Upper};
use crate::problem::Term;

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

impl TrainSnapshot {
    fn new(train: Train, exponent: i64, error: Upper) -> TrainSnapshot {
        let envelope = Envelope::of(&train);
        let (size, widths) = (envelope.size(&train), envelope.widths());
        let error: Upper = error + size * integral_rounding(&train);
        TrainSnapshot { train, unit: Magnitude::new(1.0, exponent), error, size, widths }
    }
}

impl TrainMarch {
    /// With the dates of that time done. Where there is no approximation, it is zero, and errs by the whole mass.
    pub fn at(&self, density: &Density, time: f64) -> TrainSnapshot {
        let (problem, time) = (&density.problem, density.problem.on_date(time));
        let count: usize = self.stages.partition_point(|it| it.span.0 < time || it.span.1 <= time);
        let early = || Opening::at(problem, self.opening.share, time).ok();
        if time >= self.opening.time && self.covers(time) {
            self.within(density, count, time)
        } else if let Some(opening) =
            (density.start..self.opening.time).contains(&time).then(early).flatten()
        {
            TrainSnapshot::new(opening.train(problem), opening.exponent, opening.error.into())
        } else {
            let error: Upper =
                if time < density.start { Upper::ZERO } else { self.most_mass(density, time) };
            TrainSnapshot::new(self.origin(problem, count).times(0.0), self.opening.exponent, error)
        }
    }

    /// At a time in the last of so many stages, or at the opening's.
    fn within(&self, density: &Density, count: usize, time: f64) -> TrainSnapshot {
        let train: Train = match self.stages[..count].last() {
            Some(stage) => stage.at(time),
            None => self.opening.train(&density.problem),
        };
        TrainSnapshot::new(
            train,
            self.opening.exponent,
            self.errors().nth(count).unwrap_or(Upper::INFINITY),
        )
    }

    /// What has been paid so far: each formula with at least its size, and the density that meets it.
    pub fn payments<'a>(
        &'a self,
        density: &'a Density,
    ) -> impl Iterator<Item = (&'a [Term], Upper, TrainSnapshot)> {
        let counts = (1..=self.stages.len()).filter(|&count| self.stages[count - 1].is_event());
        counts.zip(&density.dates).filter_map(|(count, date)| match &date.operation {
            Operation::Pay { terms, sup } => {
                Some((&terms[..], *sup, self.within(density, count, date.time)))
            }
            _ => None,
        })
    }
}

//! What follows from the stages and their bounds: the quantities, and the error and the size of the whole.

use super::Splines;
use super::array::{Index, indices};
use super::equation::{Equation, Principle, Question};
use super::mesh::{Space, volume};
use super::polynomial::raised;
use super::stage::Stage;
use crate::number::Upper;

/// The solution's norm is looked for at the start, and after each of so many parts of the time.
const NORM_SAMPLES: u32 = 8;
/// A solution whose values differ by less than this share of their size counts as a constant.
const CONSTANT_WITHIN: f64 = 1e-7;

impl Stage {
    /// At least its weight throughout, or at any time that weight's integral.
    fn largest_weight(&self, is_in_l1: bool) -> f64 {
        let (mesh, space) = (&self.mesh, Space::new(&self.mesh));
        let on_cell = |cell: Index| match self.weight.is_empty() {
            true => 1.0,
            false => raised(1.0 + space.piece(&self.weight, cell).value().range().high.max(0.0)),
        };
        let integral =
            |cell: Index| Upper::from(raised(on_cell(cell) * volume(&mesh.block(cell), None)));
        match is_in_l1 {
            true => indices(mesh.shape()).map(integral).sum::<Upper>().to_f64(),
            false => indices(mesh.shape()).map(on_cell).fold(1.0, f64::max),
        }
    }
}

impl Splines {
    pub(super) fn summarise(&mut self, equation: &Equation) {
        let answer = |(time, question): &(f64, Question)| match question {
            Question::Point(point) => self.at(equation, *time).value(point),
            Question::Integral(weight) => self.at(equation, *time).integral(weight),
        };
        self.values = equation.questions.iter().map(answer).collect();
        if equation.bounds_points() && !equation.problem.is_bounded() {
            (self.error_bound, self.solution_norm) = (f64::INFINITY, 0.0);
            return;
        }
        let of_stage = |stage: &Stage| match equation.principle {
            Principle::Mass => raised(stage.bound),
            Principle::Maximum => raised(stage.bound * stage.largest_weight(self.is_in_l1)),
        };
        self.error_bound = self.stages.iter().map(of_stage).fold(0.0, f64::max);
        let size: f64 = self.least_size(equation) / raised(1.0);
        self.solution_norm = (size - self.error_bound).max(0.0) / raised(1.0);
    }

    /// At most the approximation's largest norm. An offset that the walls give it does not count.
    fn least_size(&self, equation: &Equation) -> f64 {
        let (start, end) = (equation.dates[0].time, equation.final_time);
        let time = |part: u32| {
            (start + (end - start) * f64::from(part) / f64::from(NORM_SAMPLES)).min(end)
        };
        let snapshots = (0..=NORM_SAMPLES).map(|part| self.at(equation, time(part)));
        if self.is_in_l1 {
            return snapshots.map(|snapshot| snapshot.least_mass()).fold(0.0, f64::max);
        }
        let [bottom, top] = snapshots
            .map(|it| it.extremes())
            .fold([f64::MAX, f64::MIN], |a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        let (size, spread) = (top.max(-bottom), top - bottom);
        if equation.problem.has_wall_values() && spread > CONSTANT_WITHIN * size {
            spread.min(size)
        } else {
            size
        }
    }
}

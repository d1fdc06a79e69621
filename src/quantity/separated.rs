//! The means over paths for a diagonal diffusion, where they are products of integrals in one
//! dimension at every lag, up to the walls.

use super::interval_kernel::{IntervalKernel, has_kernels};
use super::kernel::Kernel;
use super::paths::Paths;
use super::{Enclosed, Question, Route};
use crate::basis::Cell;
use crate::data::Monitor;
use crate::data::curve::Curve;
use crate::data::fit::{Fit, Goal, Pieces};
use crate::data::majorant::Majorant;
use crate::data::strip::Strip;
use crate::data::telescope::{ProductBounds, SliceFactor};
use crate::data::terms::{Distinct, MovingFactor};
use crate::data::try_all;
use crate::formula::{Formula, Step, Unary};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{
    GAUSS, Span, TERMS, UNIT, descendants, span, split_threshold, width,
};
use crate::interpolation::piece::Piece;
use crate::interpolation::scale::{norm, rounding};
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::problem::Term;
use crate::spacetime::{Fault, Team};

/// The most cells in time for one term.
const MAX_SLICES: usize = 512;

/// The integral of a source term over the lags of a cell.
struct Part {
    cell: Cell,
    value: Ball,
    open: bool,
}

/// A fit's integral over the unit interval, for each of its functions, and at least its L1 error.
pub fn integrals<const N: usize>(fit: &Fit, scale: fn(&Piece) -> f64) -> ([f64; N], Upper) {
    let sum = |n: usize| fit.pieces.iter().map(|piece| piece.series[n] * width(piece.cell)).sum();
    let rounding = Upper::roundoffs(fit.pieces.len().div_ceil(2));
    let error = |piece: &Piece| {
        (Upper::from(piece.error) * scale(piece) + rounding * piece.norm) * width(piece.cell).sqrt()
    };
    (std::array::from_fn(sum), fit.pieces.iter().map(error).sum())
}

/// The route of a point value for a diagonal diffusion. The lag is the whole time, and no adjoint is needed.
pub struct Separated<'a> {
    question: Question<'a>,
    kernel: Kernel<'a>,
}

impl<'a> Separated<'a> {
    pub fn new(question: Question<'a>) -> Option<Self> {
        let (pde, kernel) = (question.constant()?, Kernel::new(question)?);
        let is_separable: bool = pde.diffusion.bandwidth() == 0
            && has_kernels(pde)
            && !pde.source.iter().any(Term::is_coupled);
        (question.quantity.time > 0.0 && is_separable).then_some(Separated { question, kernel })
    }
}

impl Route for Separated<'_> {
    fn enclose(&self, team: &Team, known: Ball) -> Result<Enclosed, Fault> {
        self.kernel.with_paths(team, |lag, rough, monitor| {
            let value = |relative: f64| Ok(lag.paths.separated_value(relative, monitor)? + known);
            Ok(Enclosed::new(self.question.integrated(rough + known, value)?, monitor))
        })
    }
}

impl Paths<'_> {
    /// The solution's value, with fits of a `relative` accuracy for each term.
    pub fn separated_value(&self, relative: f64, monitor: &Monitor) -> Result<Ball, Fault> {
        let mut value = Ball::from(0.0);
        for term in self.pde.initial {
            value = value + self.initial_mean(term, relative, monitor)?;
        }
        value = value * Ball::exp(-self.pde.reaction * self.time);
        for position in 0..self.pde.source.len() {
            value = value + self.source_integral(position, relative, monitor)?;
        }
        Ok(value)
    }

    /// One dimension for each distinct pair of a factor and a kernel, with the number of such.
    fn distinct_modes(&self, term: &Term) -> Vec<(usize, usize)> {
        let (mut distinct, mut modes) = (Distinct::new(), Vec::new());
        for (mode, factor) in term.factors.iter().enumerate() {
            if distinct.insert((factor, IntervalKernel::new(self, mode).name())) == modes.len() {
                modes.push(mode);
            }
        }
        modes.into_iter().zip(distinct.counts).collect()
    }

    fn side_length(&self, mode: usize) -> Formula {
        Formula::from(self.pde.domain[mode].1) - self.pde.domain[mode].0
    }

    /// The goal for a factor times the kernel, from `lag` on. No fit gets below the kernel's own error.
    fn goal(&self, term: &Term, mode: usize, lag: f64, relative: f64) -> Goal {
        let (low, high) = self.pde.domain[mode];
        let times = Interval { low: 0.0, high: self.time };
        let sup: f64 = term.factors[mode].program().run(Interval { low, high }, times, 0.0).most();
        let floor: f64 = IntervalKernel::new(self, mode).floor(lag) * sup;
        let absolute: f64 = if floor.is_finite() { floor } else { 0.0 };
        Goal { absolute, ..Goal::relative(relative / self.point.len() as f64) }
    }

    fn initial_mean(&self, term: &Term, relative: f64, monitor: &Monitor) -> Result<Ball, Fault> {
        if term.coupled.is_some() {
            return self.coupled_mean(term, relative, monitor);
        }
        let means: Vec<Ball> = try_all(self.distinct_modes(term), |(mode, count)| {
            let (kernel, offset) = IntervalKernel::new(self, mode).at(self.time);
            let (factor, goal) = (&term.factors[mode], self.goal(term, mode, self.time, relative));
            let integrand: Formula = kernel * self.side_length(mode) * factor.program();
            let curve = Curve::in_space(integrand.program(), self.pde.domain[mode], factor, 0.0);
            let ([integral], error) = integrals::<1>(&curve.fit(UNIT, goal, monitor)?, |_| 1.0);
            let mean: Ball = Ball::new(integral, error) * Ball::exp(-offset);
            Ok(mean.powi(count))
        })?;
        Ok(means.into_iter().product::<Ball>() * term.weight)
    }

    /// Cells of lags are halved. The first, where the kernel is a point mass, is left to enclosures.
    fn source_integral(
        &self,
        position: usize,
        relative: f64,
        monitor: &Monitor,
    ) -> Result<Ball, Fault> {
        let part = |cell: Cell| match cell.position {
            0 => {
                let value: Ball = self.term_within(position, self.time * width(cell));
                Ok(Part { cell, value, open: cell.level < 56 })
            }
            _ => self.source_on(&self.pde.source[position], cell, relative, monitor),
        };
        let mut parts: Vec<Part> = vec![part(UNIT)?];
        while parts.len() < MAX_SLICES {
            let size = |sum: Magnitude, part: &Part| sum + part.value.centre.abs();
            let target: Magnitude = parts.iter().fold(0.0.into(), size) * relative.into();
            let radii: Vec<Magnitude> =
                parts.iter().map(|part| part.value.radius.magnitude()).collect();
            // The errors add up, so their roots add in squares.
            let root = |radius: Magnitude| {
                radius.in_units(Magnitude::largest_exponent(radii.iter().copied())).sqrt()
            };
            let errors: Vec<(f64, bool)> =
                parts.iter().map(|own| (root(own.value.radius.magnitude()), own.open)).collect();
            let Some(threshold) = split_threshold(errors.iter().copied(), root(target)) else {
                break;
            };
            let (due, kept): (Vec<_>, Vec<_>) = parts
                .into_iter()
                .zip(errors)
                .partition(|(_, (error, open))| *open && *error >= threshold);
            let halves: Vec<Cell> =
                due.iter().flat_map(|(own, _)| descendants(own.cell, 1)).collect();
            parts = kept.into_iter().map(|(own, _)| own).chain(try_all(halves, part)?).collect();
        }
        Ok(parts.iter().map(|part| part.value).sum())
    }

    fn source_on(
        &self,
        term: &Term,
        cell: Cell,
        relative: f64,
        monitor: &Monitor,
    ) -> Result<Part, Fault> {
        monitor.proceed()?;
        let (axis, earlier) = (Axis::from((0.0, self.time)), Formula::from(self.time) - Step::T);
        let discount: Formula = (Formula::from(Step::T) * -self.pde.reaction).apply(Unary::Exp);
        let clock: Formula =
            Formula::from(term.time.program()).replacing(Step::T, &earlier) * discount;
        let clock: Piece = Curve::in_time(clock.program(), self.time, vec![term.time.clone()])
            .piece(cell, monitor)?;
        let mut values: [Ball; TERMS] =
            std::array::from_fn(|n| Ball::from(GAUSS.weights[n]) * clock.value(GAUSS.nodes[n]));
        let mut factors: Vec<SliceFactor> = vec![SliceFactor::of_time_factor(&clock)];
        let lags: Span = (self.time * span(cell).0, self.time * span(cell).1);
        for (mode, count) in self.distinct_modes(term) {
            let factor = Formula::from(term.factors[mode].program()).replacing(Step::T, &earlier);
            let integrand: Formula =
                IntervalKernel::new(self, mode).between(lags) * self.side_length(mode) * factor;
            let (expression, interval) = (term.factors[mode].clone(), self.pde.domain[mode]);
            let mover = MovingFactor {
                expression,
                program: integrand.program(),
                interval,
                modes: vec![mode],
            };
            let goal: Goal = self.goal(term, mode, lags.0, 0.1 * relative);
            let fit: Fit = Strip::new(&mover, axis, cell).fit(&[UNIT], goal, monitor)?;
            let (means, error) = integrals::<TERMS>(&fit, |_| 1.0);
            let peak: Upper = integrals::<TERMS>(&fit, |piece| piece.peak_ratio).1;
            let noise: f64 = fit.pieces.iter().map(|own| own.noise * width(own.cell).sqrt()).sum();
            let size: f64 = norm(means.iter().zip(&GAUSS.roots).map(|(mean, root)| mean * root));
            factors.push(SliceFactor::new(
                Majorant::new(size, means.into_iter()),
                [error, peak].map(Upper::to_f64),
                noise,
                count,
            ));
            for (value, mean) in values.iter_mut().zip(means) {
                *value = *value * Ball::from(mean).powi(count);
            }
        }
        let Some(bounds) = ProductBounds::of(factors.iter()) else {
            return Ok(Part { cell, value: Ball::UNKNOWN, open: !axis.is_finest(cell) });
        };
        let error: f64 = bounds.fits + bounds.interpolation;
        let mean: Ball = values
            .into_iter()
            .fold(Ball::new(0.0, bounds.sup_norm * (rounding(1) + error)), |sum, value| {
                sum + value
            });
        let value: Ball =
            mean.narrower(Ball::new(0.0, bounds.sup_norm)) * term.weight * self.time * width(cell);
        Ok(Part { cell, value, open: !axis.is_finest(cell) && error > 8.0 * bounds.noise })
    }
}

//! A source term's integral over the lags, where it is a product of integrals in one dimension.
//! Each factor times its kernel is fitted on slices of lags, so it may move, and there may be walls.

use super::fronts::straightened;
use super::onset::{OnWall, SourceTerm};
use super::onset_within;
use crate::basis::Cell;
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::data::curve::Curve;
use crate::data::fit::{Fit, Goal, Pieces};
use crate::data::majorant::Majorant;
use crate::data::strip::Strip;
use crate::data::telescope::{ProductBounds, SliceFactor};
use crate::data::terms::{Distinct, MovingFactor};
use crate::formula::{Formula, GrowthBound, Program, Step};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{
    GAUSS, Span, TERMS, UNIT, descendants, span, split_threshold, width,
};
use crate::interpolation::piece::{NOISE_RATIO, Piece};
use crate::interpolation::scale::{norm, rounding};
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::problem::Term;
use crate::quantity::mean::motion::Motion;
use crate::quantity::mean::motion::kernel::AxisKernel;
use crate::quantity::mean::motion::passage::Passage;
use crate::quantity::mean::quadrature::{MARGIN, closed, exp_bound};
use crate::quantity::mean::terms::{CoordinateKey, key, order_in};
use crate::spacetime::Fault;

/// The most cells in time.
const MAX_SLICES: usize = 512;
/// The deviations that are fitted on an infinite side.
const REACH: f64 = 12.0;

struct Slices<'a> {
    motion: &'a Motion<'a>,
    term: &'a Term,
    derivative: &'a [usize],
    wall: Option<OnWall>,
    /// One dimension for each distinct pair of a factor and a kernel, with the number of such.
    modes: Vec<(usize, usize)>,
    /// The accuracy of each fit.
    relative: f64,
    monitor: &'a Monitor,
}

/// The integral over the lags of a cell, and whether halving that can narrow it.
type LagSlice = (Ball, bool);

impl Slices<'_> {
    /// The part of a side that is fitted, and at least the integral beyond it at any of the lags.
    fn window(&self, mode: usize, order: usize, lags: Span) -> (Span, Upper) {
        let operator = self.motion.operator;
        let (dimension, diffusion) = (operator.dimensions[mode], (operator.diffusion)(mode, mode));
        let side: Interval = closed(dimension.side);
        if side.is_bounded() {
            return (dimension.side, Upper::ZERO);
        }
        let deviations: Interval = (closed(lags) * diffusion.scale * 2.0.into()).sqrt();
        let centres: Interval =
            Interval::from(dimension.start) - closed(lags) * dimension.drift.scale;
        let near: Interval =
            centres.hull(dimension.start.into()).widened(MARGIN * REACH * deviations.high);
        let times = GrowthBound::within(closed((0.0, self.motion.time)));
        let coordinate = GrowthBound::coordinate(side, near, deviations.high);
        let growth: GrowthBound = self.term.factors[mode].program().run(coordinate, times, 0.0);
        // A wall at most doubles the kernel, and a derivative's weight has a norm below 2.
        let weight: Upper = Upper::ONE.over(deviations.low).powi(order) * 2.0;
        let Interval { low, high } = near.meet(side);
        ((low, high), exp_bound(growth.log_tail(REACH, 1, 2.0)) * weight)
    }

    /// A dimension's integrals at the Gauss nodes of a cell of lags, and their bounds.
    fn factor(
        &self,
        mode: usize,
        count: usize,
        cell: Cell,
    ) -> Result<([f64; TERMS], SliceFactor), Fault> {
        let (time, expression) = (self.motion.time, self.term.factors[mode].clone());
        let lags: Span = (time * span(cell).0, time * span(cell).1);
        let kernel = AxisKernel::new(self.motion.operator, mode);
        let order: usize = order_in(self.derivative, mode);
        let wall: Option<OnWall> = self.wall.filter(|wall| wall.mode == mode);
        let (interval, tail) =
            wall.map_or_else(|| self.window(mode, order, lags), |_| ((0.0, 1.0), Upper::ZERO));
        // No fit gets below the kernel's own error.
        let sup: f64 = expression.program().run(closed(interval), closed((0.0, time)), 0.0).most();
        let absolute: f64 =
            Some(kernel.floor(lags.0) * sup).filter(|it| it.is_finite()).unwrap_or(0.0);
        let goal = Goal { absolute, ..Goal::relative(self.relative) };
        // On a wall, a function of the lag is its own integral over the unit interval.
        let kernel: Formula = match wall {
            None => kernel.over_lags(lags, order),
            Some(OnWall { side, is_value: true, .. }) => {
                Passage::new(self.motion.operator, mode, side).density(lags)
            }
            Some(OnWall { side, .. }) => {
                let position: f64 =
                    <[f64; 2]>::from(self.motion.operator.dimensions[mode].side)[side];
                kernel.over_lags(lags, order).replacing(Step::X, &position.into())
            }
        };
        let factor = Formula::from(expression.program());
        let factor: Program = factor.replacing(Step::T, &(Formula::from(time) - Step::T)).program();
        let fit = |integrand: Formula, interval: Span| {
            let (expression, program) = (expression.clone(), integrand.program());
            let moving = MovingFactor { expression, program, interval, modes: vec![mode] };
            Strip::new(&moving, Axis::from((0.0, time)), cell).fit(&[UNIT], goal, self.monitor)
        };
        let in_place =
            || fit(kernel.clone() * (Formula::from(interval.1) - interval.0) * &factor, interval);
        let Interval { low, high } = closed(span(cell)) * time.into();
        let straight: Option<Formula> = straightened(&kernel, &factor, interval, (low, high));
        let fit: Fit = match straight.map(|it| fit(it, (0.0, 1.0))) {
            // A branch may be undefined on a stretch without length.
            Some(Err(fault)) if fault.is_bad_input() => in_place()?,
            outcome => outcome.unwrap_or_else(in_place)?,
        };
        let (means, error) = fit.integrals::<TERMS>(|_| 1.0);
        let peak: Upper = fit.integrals::<TERMS>(|piece| piece.peak_ratio).1;
        let noise: f64 =
            fit.pieces.iter().map(|piece| piece.noise * width(piece.cell).sqrt()).sum();
        let size: f64 = norm(means.iter().zip(&GAUSS.roots).map(|(mean, root)| mean * root));
        let errors: [f64; 2] = [error, peak].map(|error| (error + tail).to_f64());
        Ok((means, SliceFactor::new(Majorant::new(size, means.into_iter()), errors, noise, count)))
    }

    fn on(&self, cell: Cell) -> Result<LagSlice, Fault> {
        self.monitor.proceed()?;
        let (time, term) = (self.motion.time, self.term);
        let discount = (Formula::from(Step::T) * -self.motion.operator.reaction.scale).exp();
        let time_factor =
            Formula::from(term.time.program()).replacing(Step::T, &(Formula::from(time) - Step::T));
        let time_factor: Piece =
            Curve::in_time((time_factor * discount).program(), time, vec![term.time.clone()])
                .piece(cell, self.monitor)?;
        let mut values: [Ball; TERMS] = std::array::from_fn(|n| {
            Ball::from(GAUSS.weights[n]) * time_factor.value(GAUSS.nodes[n])
        });
        let mut factors: Vec<SliceFactor> = vec![SliceFactor::of_time_factor(&time_factor)];
        for &(mode, count) in &self.modes {
            let (means, factor) = self.factor(mode, count, cell)?;
            factors.push(factor);
            for (value, mean) in values.iter_mut().zip(means) {
                *value = *value * Ball::from(mean).powi(count);
            }
        }
        let is_wide: bool = !Axis::from((0.0, time)).is_finest(cell);
        let Some(bounds) = ProductBounds::of(factors.iter()) else {
            return Ok((Ball::UNKNOWN, is_wide));
        };
        let error: f64 = bounds.fits + bounds.interpolation;
        let mean: Ball =
            values.into_iter().sum::<Ball>().widened(bounds.sup_norm * (rounding(1) + error));
        let value: Ball =
            mean.narrower(Ball::new(0.0, bounds.sup_norm)) * term.weight * time * width(cell);
        Ok((value, is_wide && error > NOISE_RATIO * bounds.noise))
    }
}

/// Collective: the integral of a term, within about a budget. `known` holds it.
pub fn integral(
    source: &SourceTerm,
    known: Ball,
    budget: Upper,
    crew: Crew,
    monitor: &Monitor,
) -> Result<Ball, Fault> {
    let SourceTerm { motion, term, derivative, wall, .. } = *source;
    let (mut distinct, mut modes) = (Distinct::<(CoordinateKey, bool)>::new(), Vec::new());
    for (mode, factor) in term.factors.iter().enumerate() {
        let order: usize = order_in(derivative, mode);
        let is_on_wall: bool = wall.is_some_and(|wall| wall.mode == mode);
        let coordinate: CoordinateKey = key(motion.operator, mode, factor, [order, 0]);
        if distinct.insert((coordinate, is_on_wall)) == modes.len() {
            modes.push(mode);
        }
    }
    let share: f64 = budget.over(known.most().magnitude()).to_f64().clamp(1e-13, 1e-4);
    let relative: f64 = 0.03 * share / term.factors.len() as f64;
    let modes: Vec<(usize, usize)> = modes.into_iter().zip(distinct.counts).collect();
    let slices = Slices { motion, term, derivative, wall, modes, relative, monitor };
    let (levels, first) = onset_within(source, motion.time, budget * 0.3)?;
    let mut due: Vec<Cell> = (1..=levels as u32).map(|level| Cell { level, position: 1 }).collect();
    let mut done: Vec<(Cell, LagSlice)> = Vec::new();
    while first.radius.is_finite() && !due.is_empty() {
        let in_time = |fault: Fault| match fault {
            Fault::Expression(error) => error.in_time_before(slices.motion.time).into(),
            other => other,
        };
        done.extend(
            due.iter().copied().zip(crew.map(&due, |&cell| slices.on(cell).map_err(in_time))?),
        );
        // The errors add up, so their roots add in squares.
        let radii = done.iter().map(|(_, (value, _))| value.radius.magnitude());
        let exponent: i64 = Magnitude::largest_exponent(radii);
        let root = |radius: Upper| radius.in_units(exponent).sqrt();
        let errors = done.iter().map(|&(_, (value, open))| (root(value.radius), open));
        let threshold =
            split_threshold(errors, root(budget * 0.7)).filter(|_| done.len() < MAX_SLICES);
        let is_due = |&mut (_, (value, open)): &mut (Cell, LagSlice)| {
            open && threshold.is_some_and(|threshold| root(value.radius) >= threshold)
        };
        due = done.extract_if(.., is_due).flat_map(|(cell, _)| descendants(cell, 1)).collect();
    }
    Ok(done.into_iter().fold(first, |sum, (_, (value, _))| sum + value))
}

//! The paths `dX = -q ds + √(2M) dW` from a point, and their law after a lag.

mod coefficients;
pub mod kernel;
pub mod passage;
mod robin;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::factors::{Factors, factorisations};
use super::quadrature::{Line, Measures, Undefined, closed, range};
use crate::formula::{Arithmetic, Formula, Program, Step, Unary};
use crate::interpolation::cells::Span;
use crate::linalg::{LinalgError, Matrix};
use crate::number::{Ball, Interval};
use crate::problem::{Defect, Expression};
use crate::spacetime::Fault;

/// What becomes of a path at one end of a side.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PathEnd {
    /// The side is infinite.
    Open,
    Absorbing,
    Reflecting,
    Periodic,
}

/// A dimension with a wall has constant coefficients. Only a single absorbing wall allows correlation.
#[derive(Clone, Copy, PartialEq)]
pub struct Dimension {
    pub side: Span,
    pub ends: [PathEnd; 2],
    /// Of reflecting ends; not negative.
    pub transfers: [f64; 2],
    pub start: f64,
    pub drift: Rate,
}

/// A coefficient: a constant, perhaps times one of the operator's functions of time.
#[derive(Clone, Copy, PartialEq)]
pub struct Rate {
    pub scale: Interval,
    pub shape: Option<usize>,
}

/// The equation's coefficients, and the point that the paths start from.
pub struct Generator<'a> {
    pub dimensions: Vec<Dimension>,
    pub diffusion: Box<dyn Fn(usize, usize) -> Rate + Send + Sync + 'a>,
    /// The greatest `|i - j|` of an entry of the diffusion that is not zero.
    pub bandwidth: usize,
    /// At most the eigenvalues of the diffusion, scaled to unit diagonal, at any time.
    pub least_correlation: f64,
    pub reaction: Rate,
    /// Functions of `t` alone.
    pub shapes: Vec<Expression>,
}

/// The paths that run back from one time.
pub struct Motion<'a> {
    pub operator: &'a Generator<'a>,
    pub time: f64,
    /// With the lag for `x`.
    pub shapes: Vec<Line>,
    /// For sets of dimensions whose correlations are constant.
    factorisations: Mutex<HashMap<Vec<usize>, Arc<Vec<Factors>>>>,
}

/// Their law without walls, after some lag within a narrow interval.
#[derive(Clone)]
pub struct Law<'a> {
    pub motion: &'a Motion<'a>,
    pub lag: Interval,
    /// Of the shapes.
    integrals: Vec<Interval>,
}

/// The correlations among some dimensions, each within `error`, and ways to factorise them.
pub struct Correlation {
    pub matrix: Matrix,
    pub error: f64,
    pub factorisations: Arc<Vec<Factors>>,
}

impl Dimension {
    pub fn is_free(&self) -> bool {
        self.ends == [PathEnd::Open; 2]
    }

    /// Whether the paths start on an absorbing wall.
    pub fn starts_absorbed(&self) -> bool {
        let is_on = |wall: f64, end: PathEnd| wall == self.start && end == PathEnd::Absorbing;
        is_on(self.side.0, self.ends[0]) || is_on(self.side.1, self.ends[1])
    }

    /// Whether a reflecting end has a transfer, or a drift through it.
    pub fn has_robin_wall(&self) -> bool {
        self.ends.contains(&PathEnd::Reflecting)
            && (self.transfers != [0.0; 2] || self.drift.scale != Interval::ZERO)
    }
}

impl Rate {
    pub fn constant(value: f64) -> Rate {
        Rate { scale: value.into(), shape: None }
    }

    /// The rate's value, given one for each shape and one that stands for the constant 1.
    pub fn given(self, shapes: &[Interval], one: Interval) -> Interval {
        self.scale * self.shape.map_or(one, |shape| shapes[shape])
    }

    pub fn bits(self) -> [u64; 3] {
        let shape: u64 = self.shape.map_or(0, |it| it as u64 + 1);
        [self.scale.low.to_bits(), self.scale.high.to_bits(), shape]
    }
}

impl PartialEq for Generator<'_> {
    fn eq(&self, other: &Self) -> bool {
        let entries = |i: usize| (i.saturating_sub(self.bandwidth)..=i).map(move |j| (i, j));
        (&self.dimensions, self.bandwidth, self.reaction, &self.shapes)
            == (&other.dimensions, other.bandwidth, other.reaction, &other.shapes)
            && (0..self.dimensions.len())
                .flat_map(entries)
                .all(|(i, j)| (self.diffusion)(i, j) == (other.diffusion)(i, j))
    }
}

impl Generator<'_> {
    /// Whether the paths may diffuse in a dimension, if each time factor lies in one of the `ranges`.
    pub fn diffuses(&self, mode: usize, ranges: &[Interval]) -> bool {
        (self.diffusion)(mode, mode).given(ranges, Interval::ONE).high > 0.0
    }

    /// Holds each time factor at some times.
    pub fn ranges(&self, times: Span) -> Vec<Interval> {
        self.shapes.iter().map(|shape| range(&shape.program(), closed(times))).collect()
    }

    /// The dimensions that one is correlated with.
    pub fn partners(&self, mode: usize) -> impl Iterator<Item = usize> {
        let last: usize = (mode + self.bandwidth).min(self.dimensions.len() - 1);
        (mode.saturating_sub(self.bandwidth)..=last).filter(move |&other| {
            other != mode && (self.diffusion)(mode, other).scale != Interval::ZERO
        })
    }
}

/// A function of time as one of the lag, which it calls `x`.
pub fn in_lag(program: &Program, time: f64) -> Program {
    Formula::from(program).replacing(Step::T, &(Formula::from(time) - Step::X)).program()
}

/// The same, cut into cells.
pub fn over_lags(function: &Expression, time: f64) -> Result<Line, Fault> {
    let named = |Undefined { position, .. }| {
        function.reject(Defect::Undefined { x: None, t: Some(time - position) }).into()
    };
    Line::new(in_lag(&function.program(), time), None, &[0.0, time], None).map_err(named)
}

impl<'a> Motion<'a> {
    pub fn new(operator: &'a Generator<'a>, time: f64) -> Result<Self, Fault> {
        let shapes =
            operator.shapes.iter().map(|shape| over_lags(shape, time)).collect::<Result<_, _>>()?;
        Ok(Motion { operator, time, shapes, factorisations: Mutex::default() })
    }

    pub fn after(&self, lag: Interval) -> Law<'_> {
        self.between(Interval::ZERO, lag)
    }

    /// The law of paths that start at one lag, at a later one.
    pub fn between(&self, start: Interval, end: Interval) -> Law<'_> {
        let integral = |shape: &Line| {
            let measure = Measures::lebesgue(shape, (start.low, end.low));
            let rest = |lag: Interval| {
                Interval { low: 0.0, ..lag - lag.low.into() } * range(&shape.factor, lag)
            };
            measure.integrals(1e-17 * measure.masses()[0])[0] + rest(end) - rest(start)
        };
        Law {
            motion: self,
            lag: end - start,
            integrals: self.shapes.iter().map(integral).collect(),
        }
    }

    /// Holds each shape for some lags.
    pub fn ranges(&self, lags: Interval) -> Vec<Interval> {
        self.shapes.iter().map(|shape| range(&shape.factor, lags)).collect()
    }
}

impl Law<'_> {
    /// The same paths' law at a later lag.
    pub fn later(&self, lag: Interval) -> Self {
        let steps: Vec<Interval> = self.motion.between(self.lag, lag).integrals;
        let integrals = self.integrals.iter().zip(steps).map(|(&before, step)| before + step);
        Law { motion: self.motion, lag, integrals: integrals.collect() }
    }

    fn integral(&self, rate: Rate) -> Interval {
        rate.given(&self.integrals, self.lag)
    }

    pub fn centre(&self, mode: usize) -> Interval {
        let dimension: &Dimension = &self.motion.operator.dimensions[mode];
        Interval::from(dimension.start) - self.integral(dimension.drift)
    }

    pub fn variance(&self, mode: usize) -> Interval {
        self.integral((self.motion.operator.diffusion)(mode, mode)) * 2.0.into()
    }

    pub fn deviation(&self, mode: usize) -> Interval {
        self.variance(mode).sqrt()
    }

    pub fn discount(&self) -> Ball {
        Ball::from(-self.integral(self.motion.operator.reaction)).unary(Unary::Exp)
    }

    /// Among some dimensions, whose starts have these variances.
    pub fn correlation(
        &self,
        modes: &[usize],
        starts: &[Interval],
    ) -> Result<Correlation, LinalgError> {
        let rate = |i: usize, j: usize| (self.motion.operator.diffusion)(modes[i], modes[j]);
        let size: usize = modes.len();
        let is_constant: bool = starts.iter().all(|&it| it == Interval::ZERO)
            && (self.integrals.is_empty()
                || (0..size).all(|i| (0..=i).all(|j| rate(i, j).shape.is_none())));
        // Constant correlations get the same bits at every lag.
        let entry = |i: usize, j: usize| match is_constant {
            true => rate(i, j).scale,
            false => self.integral(rate(i, j)),
        };
        let roots: Vec<Interval> =
            (0..size).map(|i| (entry(i, i) + starts[i] * 0.5.into()).sqrt()).collect();
        let (mut matrix, mut error) = (Matrix::eye(size), 0.0_f64);
        for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
            let (middle, radius) = (entry(i, j) / (roots[i] * roots[j])).ball();
            (matrix[[i, j]], matrix[[j, i]], error) = (middle, middle, error.max(radius));
        }
        let known = || self.motion.factorisations.lock().unwrap_or_else(PoisonError::into_inner);
        let found: Option<Arc<Vec<Factors>>> = known().get(modes).cloned().filter(|_| is_constant);
        let factorisations = found.map_or_else(|| factorisations(&matrix).map(Arc::new), Ok)?;
        if is_constant && size > 1 {
            known().insert(modes.to_vec(), Arc::clone(&factorisations));
        }
        Ok(Correlation { matrix, error, factorisations })
    }
}

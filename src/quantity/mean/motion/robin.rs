//! The heat kernel between two walls, of which a Neumann one has a `transfer` or a drift through it.
//!
//! On a side scaled to the unit interval, the kernel is `exp(β(ξ₀ - ξ) - β²θ)` times that of the plain
//! heat equation at the time `θ = Ms/L²`, with the condition `∂v/∂n + Hv = 0` on such a wall.

use std::f64::consts::PI;

use super::{Dimension, PathEnd};
use crate::formula::{Arithmetic, Formula, Step, Unary};
use crate::interpolation::cells::Span;
use crate::number::Interval;
use crate::quantity::mean::quadrature::{MARGIN, gauss, range};

/// The least `θ` for the series of modes. Single reflections serve up to twice this.
const LONG: f64 = 0.004;
/// The series ends where its terms have fallen by this exponent.
const DECAY: f64 = 36.0;
/// Beyond this `|β|` the series cancels, and beyond this `H` a reflection leaves the range of doubles.
const MAX_TILT: f64 = 12.0;
const MAX_BIOT: f64 = 100.0;
/// Without drift, the series cancels where it is below this share of its peak.
const CANCELLED: f64 = 3e-3;
/// Up to this size of an eigenvalue, its waves are so many terms of their power series, with this error.
const SMALL_EIGENVALUE: f64 = 1.5;
const POWER_TERMS: u32 = 14;
const POWER_ERROR: f64 = 1e-22;

pub struct RobinKernel {
    dimension: Dimension,
    /// `M/L²`, and `β = qL/2M`.
    rate: Interval,
    tilt: Interval,
    /// Each wall's `H`; none if it absorbs.
    biots: [Option<Interval>; 2],
    /// The wall that modes start from. Its `H` is the greater, so none of them dies away by cancellation.
    first: usize,
}

/// An eigenvalue, and the inverse of its mode's squared norm.
struct Mode {
    eigenvalue: Interval,
    weight: Interval,
}

/// The solutions of `-v'' = λv` that start with the value 1 and the slope 0, and the other way round.
fn waves(eigenvalue: Interval, position: &Formula) -> [Formula; 2] {
    if eigenvalue.most() <= SMALL_EIGENVALUE {
        let square = || position.clone().square() * eigenvalue;
        let series = |odd: u32| {
            let divisor = |j: u32| f64::from((2 * j + odd) * (2 * j + odd - 1));
            (1..POWER_TERMS).rev().fold(1.0.into(), |rest: Formula, j| {
                Formula::from(1.0) - rest * square() / divisor(j)
            })
        };
        return [series(0), series(1) * position.clone()];
    }
    let frequency: Formula = eigenvalue.abs().sqrt().into();
    let kinds =
        if eigenvalue.low > 0.0 { [Unary::Cos, Unary::Sin] } else { [Unary::Cosh, Unary::Sinh] };
    let [even, odd] = kinds.map(|kind| (position.clone() * frequency.clone()).apply(kind));
    [even, odd / frequency]
}

fn constant(formula: Formula) -> Interval {
    range(&formula.program(), Interval::ZERO)
}

impl RobinKernel {
    /// `None` unless the dimension has such a wall.
    pub fn new(dimension: Dimension, diffusion: Interval) -> Option<RobinKernel> {
        dimension.has_robin_wall().then_some(())?;
        let length: Interval = Interval::from(dimension.side.1) - dimension.side.0.into();
        let tilt: Interval = dimension.drift.scale * length / diffusion * 0.5.into();
        let biot = |side: usize| {
            let transfer: Interval = length / diffusion * dimension.transfers[side].into();
            (dimension.ends[side] == PathEnd::Reflecting).then_some(transfer + [-tilt, tilt][side])
        };
        let [lower, upper] = [0, 1].map(|side| biot(side).map_or(f64::INFINITY, |it| it.low));
        let rate: Interval = diffusion / length / length;
        Some(RobinKernel {
            dimension,
            rate,
            tilt,
            biots: [0, 1].map(biot),
            first: usize::from(upper > lower),
        })
    }

    pub fn is_explicit(&self) -> bool {
        !self.dimension.ends.contains(&PathEnd::Open)
            && self.tilt.most() <= MAX_TILT
            && self.biots.iter().flatten().all(|biot| biot.most() <= MAX_BIOT)
            && self.modes(LONG).is_some()
    }

    fn is_series(&self, lag: f64) -> bool {
        self.rate.low * lag / MARGIN >= LONG
    }

    /// For the series, the share of its peak below which enclosures cannot follow it. A drift makes its
    /// terms up to `exp(|β|)` times as large. Finer cells and wider enclosures then share that factor.
    pub fn cancelled(&self, lag: f64) -> Option<f64> {
        self.is_series(lag).then(|| CANCELLED * (0.5 * self.tilt.most()).exp())
    }

    /// A mode's value and slope on its first wall.
    fn origin(&self) -> [Interval; 2] {
        self.biots[self.first].map_or([Interval::ZERO, Interval::ONE], |biot| [Interval::ONE, biot])
    }

    /// The same on the other wall.
    fn far_end(&self, eigenvalue: Interval) -> [Interval; 2] {
        let [even, odd] =
            waves(eigenvalue, &1.0.into()).map(|it| constant(it).widened(POWER_ERROR));
        let [value, slope] = self.origin();
        [value * even + slope * odd, slope * even - value * eigenvalue * odd]
    }

    /// Holds the eigenvalue with some number, counted from 0.
    fn eigenvalue(&self, count: usize) -> Option<Interval> {
        // Positive just below it, and negative just above.
        let misfit = |at: f64| {
            let [value, slope] = self.far_end(at.into());
            let misfit: Interval =
                self.biots[1 - self.first].map_or(value, |biot| slope + biot * value);
            if count.is_multiple_of(2) { misfit } else { -misfit }
        };
        let [mut low, mut high] = [count, count + 1].map(|n| (n as f64 * PI).powi(2));
        low = if count == 0 { -1.0 - self.tilt.most().powi(2) } else { low };
        for _ in 0..60 {
            let middle: f64 = low.midpoint(high);
            if misfit(middle).ball().0 > 0.0 {
                low = middle;
            } else {
                high = middle;
            }
        }
        let radii = (0..24).map(|k| (1.0 + low.abs()) * f64::EPSILON * 2.0_f64.powi(k));
        let mut tries = radii.map(|radius| Interval::point(low).widened(radius));
        tries.find(|it| misfit(it.low).low > 0.0 && misfit(it.high).high < 0.0)
    }

    /// The modes that count from a `θ` on.
    fn modes(&self, theta: f64) -> Option<Vec<Mode>> {
        let count: usize = ((DECAY + self.tilt.most()) / (PI * PI * theta)).sqrt() as usize + 1;
        let eigenvalues: Vec<Interval> =
            (0..count).map(|n| self.eigenvalue(n)).collect::<Option<_>>()?;
        // No more eigenvalues than these lie below `(count π)²`, so none is missed.
        let are_apart: bool = eigenvalues.windows(2).all(|pair| pair[0].high < pair[1].low);
        (are_apart && eigenvalues[count - 1].high * MARGIN < (count as f64 * PI).powi(2))
            .then_some(())?;
        let mode = |eigenvalue: Interval| {
            let ([p, r], [value, slope]) = (self.origin(), self.far_end(eigenvalue));
            let square: Interval = if eigenvalue.most() <= SMALL_EIGENVALUE {
                let shape = self.shape(eigenvalue, &Step::X.into()).square().program();
                let terms = gauss::nodes((0.0, 1.0), 2 * POWER_TERMS as usize)
                    .map(|it| range(&shape, it.position) * it.weight);
                terms.fold(Interval::ZERO.widened(self.series_error()), |sum, term| sum + term)
            } else {
                (r * r + eigenvalue * p * p + p * r - value * slope) / (eigenvalue * 2.0.into())
            };
            Mode { eigenvalue, weight: Interval::ONE / square }
        };
        Some(eigenvalues.into_iter().map(mode).collect())
    }

    /// At least what the power series' later terms add to a product of two of a mode's values.
    fn series_error(&self) -> f64 {
        10.0 * POWER_ERROR * (1.0 + self.origin()[1].most()).powi(2)
    }

    fn shape(&self, eigenvalue: Interval, position: &Formula) -> Formula {
        let ([even, odd], [value, slope]) = (waves(eigenvalue, position), self.origin());
        even * value + odd * slope
    }

    /// The distance of a position from a wall, in lengths of the side.
    fn distance(&self, position: Formula, wall: usize) -> Formula {
        let (lower, upper) = self.dimension.side;
        (if wall == 0 { position - lower } else { Formula::from(upper) - position })
            / (Formula::from(upper) - lower)
    }

    /// The kernel between two lags, of which the second is at most twice the first, and at least its error.
    pub fn terms(&self, lag: &Formula, lags: Span) -> [Formula; 2] {
        let (start, (lower, upper)) = (Formula::from(self.dimension.start), self.dimension.side);
        let theta: Formula = lag.clone() * self.rate;
        let gap: Formula = self.distance(Step::X.into(), 0) - self.distance(start, 0);
        let power: Formula = -(gap.clone() + theta.clone() * self.tilt) * self.tilt;
        let least: f64 = self.rate.low * lags.0 / MARGIN;
        let parts: [Formula; 2] = match self.is_series(lags.0).then(|| self.modes(least)) {
            Some(Some(modes)) => self.series(&modes, &theta, &power, least),
            Some(None) => [0.0.into(), f64::MAX.into()],
            None => [self.reflections(&theta, &gap, &power), self.later_reflections(lags.1).into()],
        };
        parts.map(|part| part / (Formula::from(upper) - lower))
    }

    fn series(&self, modes: &[Mode], theta: &Formula, power: &Formula, least: f64) -> [Formula; 2] {
        let [here, start] =
            [Step::X.into(), self.dimension.start.into()].map(|it| self.distance(it, self.first));
        let decay = |eigenvalue: Interval| (power.clone() - theta.clone() * eigenvalue).exp();
        let term = |&Mode { eigenvalue, weight }: &Mode| {
            let amplitude: Interval = weight * constant(self.shape(eigenvalue, &start));
            self.shape(eigenvalue, &here) * amplitude * decay(eigenvalue)
        };
        let next: f64 = modes.len() as f64 * PI / MARGIN;
        let tail: f64 = 3.0 * MARGIN / -(-2.0 * PI * next * least).exp_m1();
        let first: Formula =
            decay(modes[0].eigenvalue) * (modes[0].weight.most() * self.series_error());
        [
            modes.iter().fold(0.0.into(), |sum: Formula, mode| sum + term(mode)),
            decay((next * next).into()) * tail + first,
        ]
    }

    /// The free kernel, and its reflection in each wall as if that were the only one.
    fn reflections(&self, theta: &Formula, gap: &Formula, power: &Formula) -> Formula {
        let root = || theta.clone().sqrt();
        let free_kernel = |distance: Formula| {
            let exponent: Formula = power.clone() - distance.square() / (theta.clone() * 4.0);
            exponent.exp() / (theta.clone() * Formula::pi() * 4.0).sqrt()
        };
        (0..2).fold(free_kernel(gap.clone()), |sum, wall| {
            let way: Formula = self.distance(Step::X.into(), wall)
                + self.distance(self.dimension.start.into(), wall);
            let Some(biot) = self.biots[wall] else { return sum - free_kernel(way) };
            let growth: Formula = power.clone() + (way.clone() + theta.clone() * biot) * biot;
            let tail: Formula = (way.clone() / (root() * 2.0) + root() * biot).apply(Unary::Erfc);
            sum + free_kernel(way) - growth.exp() * tail * biot
        })
    }

    /// At least what the other reflections add up to a lag, from what these miss of the walls' conditions.
    fn later_reflections(&self, lag: f64) -> f64 {
        let (theta, tilt) = (self.rate.high * lag * MARGIN, self.tilt.most());
        let log_size: f64 = tilt - 0.25 / theta - 0.5 * (4.0 * PI * theta).ln();
        let size: f64 = 3.0 * Interval::point(log_size).unary(Unary::Exp).high;
        let effect =
            |biot: Interval| (0.5 / theta + biot.most()) * (0.5 + (1.0 + 2.0 * tilt) * theta);
        MARGIN * size * self.biots.iter().map(|biot| biot.map_or(1.0, effect)).sum::<f64>()
    }

    /// About the error that those cause in the kernel's integral, up to twice a lag.
    pub fn floor(&self, lag: f64) -> f64 {
        let is_short: bool = lag > 0.0 && !self.is_series(lag);
        4.0 * if is_short { self.later_reflections(2.0 * lag) } else { 0.0 }
    }
}

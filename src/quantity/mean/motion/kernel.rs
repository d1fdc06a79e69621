//! The heat kernel of one dimension with constant coefficients, as a formula in `x`.
//!
//! Between two walls, with `θ = M s / L²` or four times that for periodic ones, it is a sum of images
//! for `θ ≤ 0.3` and a sine series for `θ ≥ 0.15`.

use std::f64::consts::PI;

use super::robin::RobinKernel;
use super::{Dimension, Generator, PathEnd};
use crate::formula::{Formula, Step, Unary};
use crate::interpolation::cells::Span;
use crate::number::Interval;
use crate::quantity::mean::quadrature::{self, closed, range};

/// The least `θ` for the sine series.
pub const LONG: f64 = 0.15;
/// The sines, and the images to either side. What lies beyond is below `TAIL / L`.
pub const SINES: u32 = 5;
pub const IMAGES: i32 = 4;
pub const TAIL: f64 = 1e-20;
/// An image is left out if its exponent is below minus this in the whole box.
const NEGLIGIBLE: f64 = 50.0;
/// Each period that the drift passes while the kernel is a sum of images adds one to them.
const MOST_PERIODS: f64 = 32.0;
/// Stands for the paths' start while a formula is built.
const START: Step = Step::Part(0);

pub struct AxisKernel {
    dimension: Dimension,
    diffusion: Interval,
    robin: Option<RobinKernel>,
}

/// The kernel is `e^(-offset)` times `formula`, within `e^(-offset) rest`.
pub struct Truncated {
    pub formula: Formula,
    pub rest: f64,
    pub offset: f64,
}

impl AxisKernel {
    pub fn new(operator: &Generator, mode: usize) -> AxisKernel {
        let diffusion: Interval = (operator.diffusion)(mode, mode).scale;
        let dimension: Dimension = operator.dimensions[mode];
        AxisKernel { dimension, diffusion, robin: RobinKernel::new(dimension, diffusion) }
    }

    /// Whether the kernel has a formula of modest length up to a lag.
    pub fn is_explicit(&self, lag: f64) -> bool {
        let (length, drift) = (self.length(), self.dimension.drift.scale.most());
        let lag: f64 = lag.min(0.5 * LONG * length * length / self.diffusion.low);
        self.robin.as_ref().is_none_or(RobinKernel::is_explicit)
            && (!self.is_periodic() || drift * lag <= MOST_PERIODS * length)
    }

    /// The share of its peak below which enclosures cannot follow the kernel at a lag.
    pub fn negligible(&self, lag: f64) -> f64 {
        self.robin.as_ref().and_then(|robin| robin.cancelled(lag)).unwrap_or(quadrature::NEGLIGIBLE)
    }

    fn is_periodic(&self) -> bool {
        self.dimension.ends[0] == PathEnd::Periodic
    }

    fn length(&self) -> f64 {
        self.dimension.side.1 - self.dimension.side.0
    }

    fn exact_length(&self) -> Formula {
        Formula::from(self.dimension.side.1) - self.dimension.side.0
    }

    fn theta(&self, lag: f64) -> f64 {
        let scale: f64 = if self.is_periodic() { 4.0 } else { 1.0 };
        scale * self.diffusion.low * lag / self.length() / self.length()
    }

    /// `q / 2M`: the drift multiplies the kernel by `exp(-β (x - start) - β² M s)`.
    fn beta(&self) -> Formula {
        Formula::from(self.dimension.drift.scale) / self.diffusion * 0.5
    }

    /// The distance from the centre of the paths without walls.
    fn gap(&self, lag: &Formula) -> Formula {
        Formula::from(Step::X) - START + lag.clone() * self.dimension.drift.scale
    }

    fn twice_variance(&self, lag: &Formula) -> Formula {
        lag.clone() * self.diffusion * 4.0
    }

    fn started(&self, formula: Formula) -> Formula {
        formula.replacing(START, &self.dimension.start.into())
    }

    /// With at most one wall: the kernel over the free one, or that ratio's derivative in the start.
    pub fn over_free(&self, lag: &Formula, order: usize) -> Formula {
        let Dimension { side, ends, .. } = self.dimension;
        let (upper, direct) =
            (usize::from(ends[0] == PathEnd::Open), Formula::from(f64::from(order == 0)));
        if ends[upper] == PathEnd::Open {
            return direct;
        }
        let wall: f64 = [side.0, side.1][upper];
        let rate: Formula = (Formula::from(wall) - Step::X) * 4.0 / self.twice_variance(lag);
        let mirrored: Formula = (rate.clone() * (Formula::from(self.dimension.start) - wall)).exp();
        let mirrored: Formula = (0..order).fold(mirrored, |it, _| it * rate.clone());
        if ends[upper] == PathEnd::Absorbing { direct - mirrored } else { direct + mirrored }
    }

    /// Between two walls: the kernel's derivative of some `order` in the start, at one lag.
    pub fn at(&self, lag: f64, order: usize) -> Truncated {
        let Dimension { side, start, drift, .. } = self.dimension;
        let (diffusion, length) = (self.diffusion.low, self.length());
        let beta: f64 = 0.5 * drift.scale.low / diffusion;
        let upstream: f64 = if beta > 0.0 { side.0 } else { side.1 };
        let rate: f64 = diffusion * ((self.first_wave() * PI / length).powi(2) + beta * beta);
        let is_series: bool =
            !self.is_periodic() && self.robin.is_none() && self.theta(lag) >= LONG;
        let offset: f64 = if is_series { rate * lag + beta * (upstream - start) } else { 0.0 };
        let [mut formula, rest] = self.between_walls(&lag.into(), (lag, lag), offset);
        for _ in 0..order {
            let swapped = |it: Formula| {
                let it: Formula = it.replacing(Step::X, &Step::T.into());
                it.replacing(START, &Step::X.into()).replacing(Step::T, &START.into())
            };
            let slope = swapped(formula).program().slope().expect("a short, smooth formula");
            formula = slope.map_or(0.0.into(), swapped);
        }
        // Each derivative raises the terms that are left out by at most this factor.
        let variance: f64 = 2.0 * diffusion * lag;
        let steepness: f64 = 12.0 * length / variance + 11.0 / variance.sqrt() + 51.0 / length;
        let rest: f64 = range(&self.started(rest).program(), closed(side)).most()
            * (1.01 * (steepness + beta.abs())).powi(order as i32);
        Truncated { formula: self.started(formula), rest, offset }
    }

    /// The kernel with `t` for the lag, between two lags of which the second is at most twice the
    /// first. With a wall it is no derivative, and what is left out enters as an unknown.
    pub fn over_lags(&self, lags: Span, order: usize) -> Formula {
        let lag = Formula::from(Step::T);
        if self.dimension.ends.contains(&PathEnd::Open) {
            return self.on_open_side(&lag, order);
        }
        let [formula, rest] = self.between_walls(&lag, lags, 0.0);
        self.started(formula + rest * Step::Unknown(1.0))
    }

    /// The kernel at one lag times `e^offset`, and that offset, which keeps it in range.
    pub fn whole(&self, lag: f64) -> (Formula, f64) {
        if self.dimension.ends.contains(&PathEnd::Open) {
            return (self.on_open_side(&lag.into(), 0), 0.0);
        }
        let Truncated { formula, rest, offset } = self.at(lag, 0);
        (formula + Step::Unknown(rest), offset)
    }

    /// A derivative is that of the free kernel alone.
    fn on_open_side(&self, lag: &Formula, order: usize) -> Formula {
        let precision = || Formula::from(2.0) / self.twice_variance(lag);
        let hermite: Formula = match order {
            0 => 1.0.into(),
            1 => self.gap(lag) * precision(),
            _ => (self.gap(lag) * precision()).square() - precision(),
        };
        let free: Formula = (-self.gap(lag).square() / self.twice_variance(lag)).exp() * hermite;
        self.started(free) * self.over_free(lag, 0) / self.normaliser(lag)
    }

    /// About the error that the images which are left out cause in the kernel's integral.
    pub fn floor(&self, lag: f64) -> f64 {
        if let Some(robin) = &self.robin {
            return robin.floor(lag);
        }
        let theta: f64 = self.theta(lag);
        if theta > 0.0 && theta < LONG { 4.0 * TAIL * (1.0 + theta.sqrt().recip()) } else { 0.0 }
    }

    fn normaliser(&self, lag: &Formula) -> Formula {
        (self.twice_variance(lag) * Formula::pi()).sqrt()
    }

    /// The terms that are kept, and at least the size of the others.
    fn between_walls(&self, lag: &Formula, lags: Span, offset: f64) -> [Formula; 2] {
        if let Some(robin) = &self.robin {
            return robin.terms(lag, lags);
        }
        match (self.is_periodic(), self.theta(lags.0) < LONG) {
            (false, true) => self.images(lag, lags.1),
            (false, false) => self.sines(lag, offset),
            (true, true) => self.wrapped(lag, lags),
            (true, false) => self.periodic_waves(lag),
        }
    }

    fn images(&self, lag: &Formula, last: f64) -> [Formula; 2] {
        let Dimension { side: (lower, upper), start, ends, .. } = self.dimension;
        let (mut sum, mut left_out) = (Formula::from(0.0), 0.0);
        for (n, mirrored) in (-IMAGES..=IMAGES + 1).flat_map(|n| [(n, false), (n, true)]) {
            // The image's distance from the start. That of the second wall is taken from that wall.
            let periods = |count: i32| self.exact_length() * f64::from(2 * count);
            let away: Formula = match (mirrored, n > 0) {
                (false, _) => periods(n),
                (true, false) => periods(n) + (Formula::from(lower) - START) * 2.0,
                (true, true) => periods(n - 1) + (Formula::from(upper) - START) * 2.0,
            };
            // Whatever the drift, the exponent is at most ((x - start)² - (x - image)²) / 4Ms.
            let distance: f64 = away.clone().program().at(&[start]);
            let exponent = |x: f64| distance * (2.0 * (x - start) - distance);
            let least: f64 = -(NEGLIGIBLE + 1.0) * 4.0 * self.diffusion.high * last;
            if exponent(lower).max(exponent(upper)) < least {
                left_out += (-NEGLIGIBLE).exp();
                continue;
            }
            let square: Formula = (self.gap(lag) - away.clone()).square();
            let term: Formula = (-square / self.twice_variance(lag) - self.beta() * away).exp();
            // Each reflection in an absorbing wall changes the sign.
            let [first, second] = ends.map(|end| end == PathEnd::Absorbing);
            let is_negative: bool = (mirrored && first) != (n % 2 != 0 && first != second);
            sum = if is_negative { sum - term } else { sum + term };
        }
        let rest: Formula = Formula::from(left_out) / self.normaliser(lag) + TAIL / self.length();
        [sum / self.normaliser(lag), rest]
    }

    /// The least frequency on a side of length π.
    fn first_wave(&self) -> f64 {
        0.5 * self.dimension.ends.iter().filter(|&&end| end == PathEnd::Absorbing).count() as f64
    }

    fn sines(&self, lag: &Formula, offset: f64) -> [Formula; 2] {
        let Dimension { side, ends, drift, .. } = self.dimension;
        let wave: Unary = if ends[0] == PathEnd::Absorbing { Unary::Sin } else { Unary::Cos };
        let phase = |x: Step, k: f64| {
            ((Formula::from(x) - side.0) / self.exact_length() * Formula::pi() * k).apply(wave)
        };
        let first: f64 = self.first_wave();
        let decay =
            || (Formula::pi() / self.exact_length()).square() * self.twice_variance(lag) * 0.25;
        let term = |k: f64| match k {
            0.0 => 0.5.into(),
            _ => phase(START, k) * (decay() * (first * first - k * k)).exp() * phase(Step::X, k),
        };
        let waves = (0..=SINES).map(|k| first + f64::from(k)).filter(|&k| k < f64::from(SINES + 1));
        let sum: Formula = waves.fold(0.0.into(), |sum: Formula, k| sum + term(k));
        let travel: Formula = Formula::from(Step::X) - START + lag.clone() * drift.scale * 0.5;
        let power: Formula =
            Formula::from(offset) - decay() * (first * first) - self.beta() * travel;
        [sum, TAIL.into()].map(|part| part * power.clone().exp() * 2.0 / self.exact_length())
    }

    fn periodic_waves(&self, lag: &Formula) -> [Formula; 2] {
        let term = |k: u32| {
            let frequency = || Formula::pi() * f64::from(k) / self.exact_length();
            (-frequency().square() * self.twice_variance(lag)).exp()
                * (frequency() * self.gap(lag) * 2.0).apply(Unary::Cos)
        };
        let sum: Formula = (1..=SINES).fold(0.5.into(), |sum: Formula, k| sum + term(k));
        [sum, TAIL.into()].map(|part| part * 2.0 / self.exact_length())
    }

    /// The free kernel, wrapped around the period.
    fn wrapped(&self, lag: &Formula, lags: Span) -> [Formula; 2] {
        let Dimension { side, start, drift, .. } = self.dimension;
        let gaps: Interval = closed(side) - start.into() + closed(lags) * drift.scale;
        // The images beyond this reach fall at least like the powers of one half.
        let reach: f64 = ((NEGLIGIBLE + 1.0) * 4.0 * self.diffusion.high * lags.1).sqrt();
        let [first, last] = [gaps.low - reach, gaps.high + reach].map(|end| end / self.length());
        let image = |n: i32| {
            let gap: Formula = self.gap(lag) - self.exact_length() * f64::from(n);
            (-gap.square() / self.twice_variance(lag)).exp()
        };
        let images = first.ceil() as i32..=last.floor() as i32;
        let sum: Formula = images.fold(0.0.into(), |sum: Formula, n| sum + image(n));
        [sum, (4.0 * (-NEGLIGIBLE).exp()).into()].map(|part| part / self.normaliser(lag))
    }
}

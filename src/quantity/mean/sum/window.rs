//! The interval outside which a sum of inner terms hardly lies, by Chernoff's bound.

use crate::formula::Program;
use crate::interpolation::cells::Span;
use crate::linalg::add_scaled;
use crate::number::Interval;
use crate::quantity::mean::factors::mixture::{Mixture, floored};
use crate::quantity::mean::quadrature::{MARGIN, Measures, Rule, TINY, closed, range};

/// The slopes of Chernoff's bound that are tried, against the best one for a normal sum.
const TILTS: [f64; 6] = [0.01, 0.04, 0.125, 0.25, 0.5, 1.0];
/// A sum that is bounded on one side needs steeper ones as the window nears that end, up to so many.
const MAX_TILTS: usize = 20;
const MAX_LAYERS: usize = 100;
const MAX_WIDENINGS: usize = 120;

/// Masses at a few values of an inner term. Each convex function of it that is not negative has
/// at most their integral, for it lies below its chord on each piece.
pub struct Chords {
    values: Vec<f64>,
    /// For each value, a mass for each centre.
    masses: Vec<Vec<f64>>,
    /// Per centre, at least the total variation.
    pub totals: Vec<f64>,
    /// Holds the inner term. The values may lie a little outside, where an outer function is undefined.
    pub range: Interval,
}

/// What the mixture's sum has outside a span.
pub struct SumWindow {
    pub span: Span,
    /// About the sum's deviation at one node.
    pub deviation: f64,
    /// Per outer function, at least its size on the span, and the error of continuing it periodically.
    pub sizes: Vec<f64>,
    pub errors: Vec<f64>,
}

/// About a sum's mean and its variance at one node, and what holds all its values.
#[derive(Clone, Copy)]
pub struct SumMoments {
    pub mean: f64,
    pub variance: f64,
    pub all: Interval,
}

/// The values beyond one end of a window, from `start` on to the sum's `last` one.
#[derive(Clone, Copy)]
struct Outside {
    start: f64,
    last: f64,
    /// The width below which a layer is halved only if the outer function is steep.
    step: f64,
}

/// Pairs of `θ` and at least `ln E exp(θ S)`, for `θ` of one sign.
struct LogMoments(Vec<[f64; 2]>);

impl Chords {
    pub fn new(measures: &Measures, accuracy: f64) -> Chords {
        let count: usize = measures.centres.len();
        let least: f64 = measures.masses().into_iter().fold(f64::INFINITY, f64::min);
        let (mut values, mut masses) = (Vec::new(), Vec::new());
        let (mut totals, mut range) = (vec![0.0; count], None::<Interval>);
        for piece in &measures.pieces {
            let ends: Interval = measures.line.inner_range(closed(piece.span));
            range = Some(range.map_or(ends, |range| range.hull(ends)));
            let ends: Interval = ends.widened(1e-11 * ends.most() + 1e-290);
            let mut pair: [Vec<f64>; 2] = [piece.masses.clone(), piece.masses.clone()];
            if measures.has_sign(piece) && ends.is_bounded() {
                let (mut rule, scale) = (Rule::new(count, ends.low), 1.0 / (ends.high - ends.low));
                let tolerance: f64 = accuracy * least / measures.pieces.len() as f64;
                measures.extend(&mut rule, piece, piece.span, scale, tolerance);
                for (side, other) in pair.iter_mut().zip([ends.high, ends.low]) {
                    let shares: Vec<f64> = rule.apply(|inner| (inner - other).abs() * scale);
                    let bounds =
                        shares.iter().zip(&rule.errors).map(|(it, error)| it.abs() + error);
                    for (mass, bound) in side.iter_mut().zip(bounds) {
                        *mass = mass.min(MARGIN * bound);
                    }
                }
            }
            (0..count).for_each(|k| totals[k] += piece.masses[k].min(pair[0][k] + pair[1][k]));
            values.extend([ends.low, ends.high]);
            masses.extend(pair);
        }
        Chords { values, masses, totals: floored(totals), range: range.unwrap_or(Interval::ZERO) }
    }

    /// Per centre, the integral of a function over the total variation.
    fn means(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut sums: Vec<f64> = vec![0.0; self.totals.len()];
        for (&value, masses) in self.values.iter().zip(&self.masses) {
            add_scaled(&mut sums, function(value), masses);
        }
        sums.iter().zip(&self.totals).map(|(sum, total)| sum / total).collect()
    }

    /// About the inner term's mean, and its variance at one node.
    pub fn moments(&self, mixture: &Mixture, coordinate: usize) -> (f64, f64) {
        let masses: Vec<f64> = self.means(|_| 1.0);
        let moment = |function: &dyn Fn(f64) -> f64| -> Vec<f64> {
            self.means(function).iter().zip(&masses).map(|(sum, mass)| sum / mass).collect()
        };
        let means: Vec<f64> = moment(&|value| value);
        let mean: f64 = mixture.mean(coordinate, &means);
        let squares = moment(&|value| (value - mean).powi(2)).into_iter().zip(means);
        let variances: Vec<f64> = squares.map(|(it, at)| it - (at - mean).powi(2)).collect();
        (mean, mixture.mean(coordinate, &variances).max(0.0))
    }
}

impl SumMoments {
    /// With each inner term's mean.
    pub fn of(chords: &[Chords], mixture: &Mixture) -> (SumMoments, Vec<f64>) {
        let all: Interval = chords.iter().fold(Interval::ZERO, |sum, line| sum + line.range);
        let moments = chords.iter().enumerate().map(|(k, line)| line.moments(mixture, k));
        let (means, variances): (Vec<f64>, Vec<f64>) = moments.unzip();
        (SumMoments { mean: means.iter().sum(), variance: variances.iter().sum(), all }, means)
    }
}

impl LogMoments {
    fn include(&mut self, chords: &[Chords], mixture: &Mixture, theta: f64) {
        let (mut offset, mut size) = (0.0, 0.0);
        let log: f64 = mixture.log_bound(chords.iter().map(|line| {
            let top: f64 = if theta > 0.0 { line.range.high } else { line.range.low };
            (offset, size) = (offset + theta * top, size + (theta * top).abs() + 700.0);
            let means: Vec<f64> = line.means(|value| (theta * (value - top)).exp() + TINY);
            means.into_iter().map(|mean| mean + TINY).collect()
        }));
        let rounding: f64 = (chords.len() + 16) as f64 * f64::EPSILON * size + 1e-6;
        self.0.push([theta, offset + log + rounding]);
    }

    /// Adds tilts while the steepest is the best for a mass.
    fn steepen(&mut self, chords: &[Chords], mixture: &Mixture, log_mass: f64) {
        let end = |[theta, log]: [f64; 2]| (log - log_mass) / theta.abs();
        while let [.., before, last] = self.0[..]
            && end(last) < end(before)
            && self.0.len() < MAX_TILTS
        {
            self.include(chords, mixture, 2.0 * last[0]);
        }
    }

    /// At least the mass beyond a value.
    fn beyond(&self, value: f64) -> f64 {
        let log = |&[theta, log]: &[f64; 2]| log - theta * value + 1e-15 * (theta * value).abs();
        self.0.iter().map(log).fold(f64::INFINITY, f64::min).exp() + f64::MIN_POSITIVE
    }

    /// About the value beyond which the mass is `e^log_mass`.
    fn end(&self, log_mass: f64) -> f64 {
        let sign: f64 = self.0[0][0].signum();
        let ends = self.0.iter().map(|[theta, log]| (log - log_mass) / theta.abs());
        sign * ends.fold(f64::INFINITY, f64::min)
    }

    /// At least the integral of `size + |outer|` outside. Layers are halved while they matter against a `budget`.
    fn error(&self, outer: &Program, size: f64, outside: Outside, budget: f64) -> f64 {
        let Outside { start, last, step } = outside;
        let (mut open, mut error, mut count) = (vec![(start, last)], 0.0, 0);
        while let Some((near, far)) = open.pop().filter(|_| start != last) {
            let most: f64 = size + range(outer, closed((near.min(far), near.max(far)))).most();
            let part: f64 = most * self.beyond(near);
            let is_steep = || most > 4.0 * (size + range(outer, near.into()).most());
            if part > 0.02 * budget
                && count < MAX_LAYERS
                && ((far - near).abs() > step && most > 2.0 * size || is_steep())
            {
                open.extend([(near.midpoint(far), far), (near, near.midpoint(far))]);
                count += 1;
            } else {
                error += part;
            }
        }
        MARGIN * error
    }
}

impl SumWindow {
    pub fn new(
        chords: &[Chords],
        mixture: &Mixture,
        outers: &[Program],
        SumMoments { mean, variance, all }: SumMoments,
        budget: f64,
    ) -> SumWindow {
        let deviation: f64 = variance.sqrt().max(1e-9 * (all.high - all.low));
        let sizes = |on: Interval| -> Vec<f64> {
            outers.iter().map(|outer| range(outer, on).most()).collect()
        };
        let near: Vec<f64> = sizes(Interval::point(mean).widened(3.0 * deviation).meet(all));
        let level: f64 = (near.into_iter().fold(0.0, f64::max) * mixture.total / budget).ln();
        let mut levels: [f64; 2] = [level.clamp(2.0, 30.0) + 1.0; 2];
        let unit: f64 = (2.0 * levels[0].max(8.0)).sqrt() / deviation;
        let mut tails: [LogMoments; 2] = [-unit, unit].map(|unit| {
            let mut tail = LogMoments(Vec::new());
            TILTS.into_iter().for_each(|tilt| tail.include(chords, mixture, tilt * unit));
            tail
        });
        let mut widenings: usize = 0;
        loop {
            widenings += 1;
            for (tail, level) in tails.iter_mut().zip(levels) {
                tail.steepen(chords, mixture, mixture.total.ln() - level);
            }
            let [low, high] = [0, 1].map(|side| tails[side].end(mixture.total.ln() - levels[side]));
            let span: Span = (low.min(mean).max(all.low), high.max(mean).min(all.high));
            let (sizes, mut errors) = (sizes(closed(span)), vec![0.0; outers.len()]);
            let mut is_met: bool = true;
            for (side, [start, last]) in
                [[span.0, all.low], [span.1, all.high]].into_iter().enumerate()
            {
                let (outside, mut most) = (Outside { start, last, step: deviation }, 0.0_f64);
                for ((outer, &size), sum) in outers.iter().zip(&sizes).zip(&mut errors) {
                    let error: f64 = tails[side].error(outer, size, outside, budget);
                    (*sum, most) = (*sum + error, most.max(error));
                }
                if most > 0.5 * budget {
                    levels[side] += (4.0 * most / budget).ln().min(0.3 * levels[side] + 2.0);
                    is_met = false;
                }
            }
            if is_met || widenings == MAX_WIDENINGS {
                return SumWindow { span, deviation, sizes, errors };
            }
        }
    }
}

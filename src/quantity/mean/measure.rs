//! A line's factor times a kernel, for several centres of that kernel at once, and rules for it.

use std::f64::consts::FRAC_1_SQRT_2;

use super::gauss::{self, ACROSS, MARGIN, MAX_NODES, around, closed, divided, width};
use super::line::{Line, LineCell, range};
use super::start::Spread;
use crate::interpolation::cells::Span;
use crate::number::Interval;

/// `1/√(2π)`.
pub const NORMAL_PEAK: f64 = 0.398_942_280_401_432_7;
/// A piece is at most so many deviations wide, and contours keep within as many of the real line.
pub const PIECE: f64 = 2.0;
/// A rule covers about so many radians of a wave.
const RADIANS: f64 = 12.0;
const MAX_PARTS: f64 = 2048.0;
/// Covers what underflows in a kernel.
const TINY: f64 = 1e-300;
/// Bounds the count of terms in a sum over nodes, which is taken in chunks.
const SUMMANDS: f64 = 256.0;
/// The deviations within which a spread start is integrated.
const SPREAD_REACH: f64 = 14.0;

/// The normal density, times a Hermite polynomial for a derivative in its centre, or else
/// convolved with a spread start.
#[derive(Clone, Copy)]
pub struct NormalDensity<'a> {
    pub deviation: f64,
    pub order: usize,
    /// At least the rounding error of a centre or a position.
    pub noise: f64,
    pub spread: Option<&'a Spread>,
}

/// One signed measure for each centre. Without a bell, all are the factor times `dx`.
pub struct Measures<'a> {
    pub line: &'a Line,
    pub bell: Option<NormalDensity<'a>>,
    pub centres: Vec<f64>,
    pub pieces: Vec<MeasurePiece<'a>>,
}

/// A part of a cell. Its lists have an entry for each centre.
pub struct MeasurePiece<'a> {
    pub cell: &'a LineCell,
    pub span: Span,
    /// At least the integral and the largest size of the kernel. On a parallel at the height `y` of
    /// at most `PIECE` deviations, they grow by at most `exp(y²/2σ²)`.
    pub kernel_masses: Vec<f64>,
    pub kernel_peaks: Vec<f64>,
    /// At least the measure's total variation.
    pub masses: Vec<f64>,
}

/// Nodes for the integrals of all functions `g(a)` of the inner term that are no worse than a wave:
/// with `|g| ≤ 1` and `|g'| ≤ ω` on its values, and `|g| ≤ exp(ω r)` at the distance `r` from them.
pub struct Rule {
    /// The inner term at the nodes.
    pub inner: Vec<f64>,
    /// A row for each node, and a column for each centre.
    pub weights: Vec<f64>,
    /// Per centre. They include the rounding of sums, and of phases that are taken from `origin`.
    pub errors: Vec<f64>,
    pub origin: f64,
}

impl NormalDensity<'_> {
    /// At least the size of the Hermite polynomial on a disc.
    fn hermite_bound(self, radius: f64) -> f64 {
        [1.0, radius + 1.0, radius * radius + 1.0][self.order]
    }

    /// Holds the distances from a centre, in deviations.
    fn distances(self, on: Interval, centre: f64) -> Interval {
        let on: Interval = self.spread.map_or(on, |spread| on - spread.support);
        let (low, high) = (on.low - centre - self.noise, on.high - centre + self.noise);
        Interval { low: low / self.deviation, high: high / self.deviation }
    }

    /// At least the size at a height above an interval.
    pub fn peak(self, on: Interval, height: f64, centre: f64) -> f64 {
        let (distances, height) = (self.distances(on, centre), height / self.deviation);
        let size: f64 = (0.5 * (height * height - distances.least().powi(2))).exp() + TINY;
        let peak: f64 =
            NORMAL_PEAK / self.deviation * size * self.hermite_bound(distances.most() + height);
        let plateau =
            |spread: &Spread| spread.height * (0.5 * height * height).exp() * chance(distances);
        MARGIN * self.spread.map_or(peak, |spread| peak.min(plateau(spread)))
    }

    /// Holds the convolution with a spread start at a position, for each centre.
    fn convolved(self, spread: &Spread, position: f64, centres: &[f64]) -> Vec<Interval> {
        let peak = |&centre: &f64| self.peak(position.into(), 0.0, centre);
        let tolerance: f64 = 1e-15 * spread.mass * centres.iter().map(peak).fold(0.0, f64::max);
        let bell = NormalDensity { noise: 4.0 * self.noise, spread: None, ..self };
        let centres: Vec<f64> = centres.iter().map(|centre| position - centre).collect();
        let hull = centres.iter().fold(Interval::point(centres[0]), |all, &it| all.hull(it.into()));
        let Interval { low, high } =
            hull.widened(MARGIN * SPREAD_REACH * self.deviation + bell.noise);
        let beyond: f64 = (-0.5 * SPREAD_REACH * SPREAD_REACH).exp() / self.deviation;
        let integrals =
            Measures::new(&spread.line, Some(bell), centres, (low, high)).integrals(tolerance);
        integrals.into_iter().map(|it| (it / spread.mass.into()).widened(beyond)).collect()
    }

    /// The integral up to a position, and at least its error.
    pub fn primitive(self, position: f64, centre: f64) -> [f64; 2] {
        let distance: f64 = (position - centre) / self.deviation;
        let value: f64 = match self.order {
            0 => 0.5 * libm::erfc(-distance * FRAC_1_SQRT_2),
            order => -NORMAL_PEAK * (-0.5 * distance * distance).exp() * [1.0, distance][order - 1],
        };
        [value, 8.0 * f64::EPSILON + self.noise / self.deviation]
    }
}

/// At least the chance that a standard normal variable lies in an interval.
pub fn chance(on: Interval) -> f64 {
    let on: Interval = if on.high < 0.0 { -on } else { on };
    let [more, less] = [on.low, on.high].map(|end| 0.5 * libm::erfc(end * FRAC_1_SQRT_2));
    more - less + 1e-12 * more + TINY
}

impl Rule {
    pub fn new(centres: usize, origin: f64) -> Rule {
        Rule { inner: Vec::new(), weights: Vec::new(), errors: vec![0.0; centres], origin }
    }

    /// Per centre, the rule's value for a function of the inner term.
    pub fn apply(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut sums: Vec<f64> = vec![0.0; self.errors.len()];
        for (&inner, row) in self.inner.iter().zip(self.weights.chunks_exact(sums.len())) {
            crate::linalg::add_scaled(&mut sums, function(inner), row);
        }
        sums
    }

    /// What a long sum rounds beyond the allowance in `errors`, against the total variation.
    pub fn rounding(&self) -> f64 {
        f64::EPSILON * self.inner.len() as f64
    }
}

impl<'a> Measures<'a> {
    /// The measures on the part of the line within `span`.
    pub fn new(
        line: &'a Line,
        bell: Option<NormalDensity<'a>>,
        centres: Vec<f64>,
        span: Span,
    ) -> Self {
        let mut measures = Measures { line, bell, centres, pieces: Vec::new() };
        for cell in &line.cells {
            let common: Span = (cell.span.0.max(span.0), cell.span.1.min(span.1));
            if common.0 < common.1 {
                let deviations: f64 = bell.map_or(1.0, |bell| width(common) / bell.deviation);
                for span in divided(common, (deviations / PIECE).ceil() as usize) {
                    measures.pieces.push(measures.piece(cell, span));
                }
            }
        }
        measures
    }

    /// The factor times `dx`.
    pub fn plain(line: &'a Line, span: Span) -> Self {
        Measures::new(line, None, vec![0.0], span)
    }

    fn piece(&self, cell: &'a LineCell, span: Span) -> MeasurePiece<'a> {
        let kernel = |&centre: &f64| {
            let Some(bell) = self.bell else { return (width(span), 1.0) };
            let distances: Interval = bell.distances(closed(span), centre);
            let hermite: f64 = bell.hermite_bound(distances.most() + PIECE);
            let peak: f64 = NormalDensity { order: 0, ..bell }.peak(closed(span), 0.0, centre);
            (hermite * chance(distances).min(peak * width(span)), hermite * peak)
        };
        let (kernel_masses, kernel_peaks): (Vec<f64>, Vec<f64>) =
            self.centres.iter().map(kernel).unzip();
        let mass = |(mass, peak): (&f64, &f64)| {
            MARGIN * (cell.range.most() * mass).min(cell.mass() * peak) + f64::MIN_POSITIVE
        };
        let masses: Vec<f64> = kernel_masses.iter().zip(&kernel_peaks).map(mass).collect();
        MeasurePiece { cell, span, kernel_masses, kernel_peaks, masses }
    }

    /// Per centre, at least the total variation.
    pub fn masses(&self) -> Vec<f64> {
        let of = |k: usize| self.pieces.iter().map(|piece| piece.masses[k]).sum::<f64>();
        (0..self.centres.len()).map(of).collect()
    }

    /// Whether the measures have one sign on a piece.
    pub fn has_sign(&self, piece: &MeasurePiece) -> bool {
        let Interval { low, high } = piece.cell.range;
        let is_positive = |spread: &Spread| spread.line.cells.iter().all(|it| it.range.low >= 0.0);
        (low >= 0.0 || high <= 0.0)
            && self.bell.is_none_or(|bell| bell.order == 0 && bell.spread.is_none_or(is_positive))
    }

    /// Per centre, the integral over the pieces.
    pub fn integrals(&self, tolerance: f64) -> Vec<Interval> {
        let mut rule = Rule::new(self.centres.len(), 0.0);
        for piece in &self.pieces {
            self.extend(&mut rule, piece, piece.span, 0.0, tolerance / self.pieces.len() as f64);
        }
        let (values, masses) = (rule.apply(|_| 1.0), self.masses());
        let error = |k: usize| rule.errors[k] + rule.rounding() * masses[k];
        (0..values.len()).map(|k| enclosed(values[k], error(k))).collect()
    }

    /// Adds nodes for a `span` within a piece, and for waves up to a `frequency`.
    pub fn extend(
        &self,
        rule: &mut Rule,
        piece: &MeasurePiece,
        span: Span,
        frequency: f64,
        tolerance: f64,
    ) {
        let is_negligible: bool = piece.masses.iter().all(|&mass| mass <= tolerance);
        let smooth = piece.cell.smooth.filter(|smooth| {
            let radians: f64 = frequency * smooth.inner_slope.most() * width(span);
            let is_resolved = |bell: NormalDensity| bell.noise < 1e-4 * bell.deviation;
            !is_negligible && radians <= RADIANS * MAX_PARTS && self.bell.is_none_or(is_resolved)
        });
        let Some(smooth) = smooth else {
            return crate::linalg::add_scaled(&mut rule.errors, 1.0, &piece.masses);
        };
        let turn: f64 = frequency * smooth.inner_slope.most();
        let count: usize = (turn * width(span) / RADIANS).ceil().max(1.0) as usize;
        for part in divided(span, count) {
            let rectangle = around(part);
            let size: f64 = smooth.size * (MARGIN * turn * ACROSS * 0.5 * width(part)).exp();
            let peak = |&centre: &f64| {
                size * self
                    .bell
                    .map_or(1.0, |bell| bell.peak(rectangle.real, rectangle.height, centre))
            };
            let sizes: Vec<f64> = self.centres.iter().map(peak).collect();
            let most: f64 = sizes.iter().copied().fold(0.0, f64::max);
            // Rounding leaves nothing to gain from a smaller share.
            let wanted: f64 = (tolerance / count as f64).max(1e-26 * most * width(part));
            let nodes: usize = gauss::count(part, most, wanted).min(MAX_NODES);
            crate::linalg::add_scaled(&mut rule.errors, gauss::error(part, nodes), &sizes);
            gauss::nodes(part, nodes).for_each(|node| self.push(rule, &node, frequency));
        }
    }

    fn push(&self, rule: &mut Rule, node: &gauss::GaussNode, frequency: f64) {
        let (weight, slack) = (range(&self.line.factor, node.position) * node.weight).ball();
        let (inner, blur) = match frequency {
            0.0 => (0.0, 0.0),
            _ => self.line.inner_range(node.position).ball(),
        };
        let phase: f64 = frequency * (blur + 8.0 * f64::EPSILON * (inner - rule.origin).abs());
        let error: f64 = MARGIN * (slack + weight.abs() * (phase + SUMMANDS * f64::EPSILON));
        rule.inner.push(inner);
        let Some(bell) = self.bell else {
            rule.weights.extend(self.centres.iter().map(|_| weight));
            return rule.errors.iter_mut().for_each(|sum| *sum += error + f64::MIN_POSITIVE);
        };
        let (position, scale) = (node.position.ball().0, bell.deviation.recip());
        if let Some(spread) = bell.spread {
            for (kernel, sum) in
                bell.convolved(spread, position, &self.centres).into_iter().zip(&mut rule.errors)
            {
                let (density, blur) = kernel.ball();
                rule.weights.push(weight * density);
                *sum += density.abs() * error
                    + MARGIN * (weight.abs() + slack) * blur
                    + f64::MIN_POSITIVE;
            }
            return;
        }
        let shift: f64 = 2.0 * bell.noise * scale;
        for (centre, sum) in self.centres.iter().zip(&mut rule.errors) {
            let distance: f64 = (position - centre) * scale;
            let density: f64 = NORMAL_PEAK * scale * (-0.5 * distance * distance).exp();
            let hermite: f64 = [1.0, distance, distance * distance - 1.0][bell.order];
            rule.weights.push(weight * density * hermite);
            let kernel_error: f64 = (distance.abs() + 3.0) * shift;
            *sum += (density + TINY * scale)
                * bell.hermite_bound(distance.abs())
                * (error + (weight.abs() + slack) * kernel_error)
                + weight.abs() * TINY * scale
                + f64::MIN_POSITIVE;
        }
    }
}

/// The numbers within `error` of a value, and all if either is no number.
pub fn enclosed(value: f64, error: f64) -> Interval {
    if (value + error).is_finite() {
        Interval::point(value).widened(error)
    } else {
        Interval::ENTIRE
    }
}

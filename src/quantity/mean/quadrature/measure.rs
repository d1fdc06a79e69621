//! A line's factor times a kernel, for several centres of that kernel at once, and rules for it.

use super::gauss;
use super::gauss::{ACROSS, MAX_NODES, around};
use super::line::{Line, LineCell, range};
use super::normal::{NormalDensity, chance, hermite, standard_normal};
use super::rounding::{MARGIN, TINY, enclosed};
use super::span::{closed, divided, hull_of, width};
use crate::interpolation::cells::Span;
use crate::linalg::add_scaled;
use crate::number::Interval;
use crate::quantity::mean::start::Spread;

/// A piece is at most so many deviations wide, and contours keep within as many of the real line.
pub const PIECE: f64 = 2.0;
/// A rule covers about so many radians of a wave.
const RADIANS: f64 = 12.0;
const MAX_PARTS: f64 = 2048.0;
/// Bounds the count of terms in a sum over nodes, which is taken in chunks.
const SUMMANDS: f64 = 256.0;
/// The deviations within which a spread start is integrated.
const SPREAD_REACH: f64 = 14.0;

/// One signed measure for each centre. Without a normal density, all are the factor times `dx`.
pub struct Measures<'a> {
    pub line: &'a Line,
    pub gaussian: Option<NormalDensity<'a>>,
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
    /// Holds the convolution with a spread start at a position, for each centre.
    fn convolved(self, spread: &Spread, position: f64, centres: &[f64]) -> Vec<Interval> {
        let peak = |&centre: &f64| self.peak(position.into(), 0.0, centre);
        let tolerance: f64 = 1e-15 * spread.mass * centres.iter().map(peak).fold(0.0, f64::max);
        let gaussian = NormalDensity { noise: 4.0 * self.noise, spread: None, ..self };
        let centres: Vec<f64> = centres.iter().map(|centre| position - centre).collect();
        let Interval { low, high } =
            hull_of(&centres).widened(MARGIN * SPREAD_REACH * self.deviation + gaussian.noise);
        let beyond: f64 = (-0.5 * SPREAD_REACH * SPREAD_REACH).exp() / self.deviation;
        let integrals =
            Measures::new(&spread.line, Some(gaussian), centres, (low, high)).integrals(tolerance);
        integrals.into_iter().map(|it| (it / spread.mass.into()).widened(beyond)).collect()
    }
}

impl Rule {
    pub fn new(centres: usize, origin: f64) -> Rule {
        Rule { inner: Vec::new(), weights: Vec::new(), errors: vec![0.0; centres], origin }
    }

    /// Per centre, the rule's value for a function of the inner term.
    pub fn apply(&self, function: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut sums: Vec<f64> = vec![0.0; self.errors.len()];
        for (&inner, row) in self.inner.iter().zip(self.weights.chunks_exact(sums.len())) {
            add_scaled(&mut sums, function(inner), row);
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
        gaussian: Option<NormalDensity<'a>>,
        centres: Vec<f64>,
        span: Span,
    ) -> Self {
        let mut measures = Measures { line, gaussian, centres, pieces: Vec::new() };
        for cell in &line.cells {
            let common: Span = (cell.span.0.max(span.0), cell.span.1.min(span.1));
            if common.0 < common.1 {
                let deviations: f64 =
                    gaussian.map_or(1.0, |gaussian| width(common) / gaussian.deviation);
                for span in divided(common, (deviations / PIECE).ceil() as usize) {
                    measures.pieces.push(measures.piece(cell, span));
                }
            }
        }
        measures
    }

    /// The factor times `dx`.
    pub fn lebesgue(line: &'a Line, span: Span) -> Self {
        Measures::new(line, None, vec![0.0], span)
    }

    fn piece(&self, cell: &'a LineCell, span: Span) -> MeasurePiece<'a> {
        let kernel = |&centre: &f64| {
            let Some(gaussian) = self.gaussian else { return (width(span), 1.0) };
            let distances: Interval = gaussian.distances(closed(span), centre);
            let hermite: f64 = gaussian.hermite_bound(distances.most() + PIECE);
            let peak: f64 = NormalDensity { order: 0, ..gaussian }.peak(closed(span), 0.0, centre);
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

    /// At least the kernel's size at a height above an interval.
    pub fn kernel_peak(&self, on: Interval, height: f64, centre: f64) -> f64 {
        self.gaussian.map_or(1.0, |gaussian| gaussian.peak(on, height, centre))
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
            && self.gaussian.is_none_or(|gaussian| {
                gaussian.order == 0 && gaussian.spread.is_none_or(is_positive)
            })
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
            let is_resolved = |gaussian: NormalDensity| gaussian.noise < 1e-4 * gaussian.deviation;
            !is_negligible
                && radians <= RADIANS * MAX_PARTS
                && self.gaussian.is_none_or(is_resolved)
        });
        let Some(smooth) = smooth else {
            return add_scaled(&mut rule.errors, 1.0, &piece.masses);
        };
        let turn: f64 = frequency * smooth.inner_slope.most();
        let count: usize = (turn * width(span) / RADIANS).ceil().max(1.0) as usize;
        for part in divided(span, count) {
            let rectangle = around(part);
            let size: f64 = smooth.size * (MARGIN * turn * ACROSS * 0.5 * width(part)).exp();
            let peak =
                |&centre: &f64| size * self.kernel_peak(rectangle.real, rectangle.height, centre);
            let sizes: Vec<f64> = self.centres.iter().map(peak).collect();
            let most: f64 = sizes.iter().copied().fold(0.0, f64::max);
            // Rounding leaves nothing to gain from a smaller share.
            let wanted: f64 = (tolerance / count as f64).max(1e-26 * most * width(part));
            let nodes: usize = gauss::count(part, most, wanted).min(MAX_NODES);
            add_scaled(&mut rule.errors, gauss::error(part, nodes), &sizes);
            gauss::nodes(part, nodes).for_each(|node| self.push(rule, &node, frequency));
        }
    }

    fn push(&self, rule: &mut Rule, node: &gauss::GaussNode, frequency: f64) {
        let (weight, slack) = (range(&self.line.factor, node.position) * node.weight).ball();
        let (inner, inner_error) = match frequency {
            0.0 => (0.0, 0.0),
            _ => self.line.inner_range(node.position).ball(),
        };
        let phase: f64 =
            frequency * (inner_error + 8.0 * f64::EPSILON * (inner - rule.origin).abs());
        let error: f64 = MARGIN * (slack + weight.abs() * (phase + SUMMANDS * f64::EPSILON));
        rule.inner.push(inner);
        let Some(gaussian) = self.gaussian else {
            rule.weights.extend(self.centres.iter().map(|_| weight));
            return rule.errors.iter_mut().for_each(|sum| *sum += error + f64::MIN_POSITIVE);
        };
        let (position, scale) = (node.position.ball().0, gaussian.deviation.recip());
        if let Some(spread) = gaussian.spread {
            let kernels: Vec<Interval> = gaussian.convolved(spread, position, &self.centres);
            for (kernel, sum) in kernels.into_iter().zip(&mut rule.errors) {
                let (density, radius) = kernel.ball();
                rule.weights.push(weight * density);
                *sum += density.abs() * error
                    + MARGIN * (weight.abs() + slack) * radius
                    + f64::MIN_POSITIVE;
            }
            return;
        }
        let shift: f64 = 2.0 * gaussian.noise * scale;
        for (centre, sum) in self.centres.iter().zip(&mut rule.errors) {
            let distance: f64 = (position - centre) * scale;
            let density: f64 = scale * standard_normal(distance);
            rule.weights.push(weight * density * hermite(gaussian.order, distance));
            let kernel_error: f64 = (distance.abs() + 3.0) * shift;
            *sum += (density + TINY * scale)
                * gaussian.hermite_bound(distance.abs())
                * (error + (weight.abs() + slack) * kernel_error)
                + weight.abs() * TINY * scale
                + f64::MIN_POSITIVE;
        }
    }
}

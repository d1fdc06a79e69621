//! Outer functions on a window, continued periodically, and their means from a characteristic function.

use std::f64::consts::{PI, TAU};

use super::decay::Roughness;
use crate::data::{Monitor, powers};
use crate::formula::{Binary, Formula, Program, Step};
use crate::interpolation::cells::Span;
use crate::linalg::{Matrix, Update, add_scaled, as_matrix, dot, entries, multiply};
use crate::number::Interval;
use crate::quantity::mean::quadrature::{
    ALONG, Line, MARGIN, Measures, Rule, Undefined, around, closed, continued, enclosed, width,
};

/// The nodes whose waves are held at once.
const CHUNK: usize = 128;
/// A ramp's length against the window's, and at least against the size of its ends.
const RAMP_SHARE: f64 = 0.5;
const LEAST_RAMP: f64 = 1e-6;

/// Functions on one period.
pub struct Periodic {
    functions: Vec<Line>,
    span: Span,
    /// Whether each ends with the value that it starts with.
    is_closed: bool,
}

/// `E exp(iω (S - origin))` at the multiples of a period's frequency, from zero on.
pub struct Characteristic {
    /// Real and imaginary parts in turn.
    pub values: Vec<f64>,
    /// At least the error at each frequency.
    pub errors: Vec<f64>,
    pub origin: Interval,
}

/// The frequencies `k fundamental` for `k` up to `last`.
#[derive(Clone, Copy)]
pub struct Frequencies {
    pub fundamental: f64,
    pub last: usize,
}

/// Integrals of `exp(iω (a - origin))`.
pub struct Transform {
    /// For each frequency a row of real parts and one of imaginary parts, with a column to a centre.
    pub values: Matrix,
    /// Per centre, at least the error at any frequency, and what each multiple of the first adds.
    errors: Vec<f64>,
    drifts: Vec<f64>,
}

impl Transform {
    pub fn new(
        measures: &Measures,
        origin: f64,
        Frequencies { fundamental, last }: Frequencies,
        tolerance: f64,
        monitor: &Monitor,
    ) -> Transform {
        let count: usize = measures.centres.len();
        let mut rule = Rule::new(count, origin);
        let tolerance: f64 = tolerance / measures.pieces.len() as f64;
        for piece in &measures.pieces {
            measures.extend(&mut rule, piece, piece.span, fundamental * last as f64, tolerance);
        }
        let mut values = Matrix::zeros((2 * last + 2, count));
        let mut sizes: Vec<f64> = vec![0.0; count];
        let mut waves: Vec<f64> = Vec::new();
        for (inner, weights) in rule.inner.chunks(CHUNK).zip(rule.weights.chunks(CHUNK * count)) {
            if monitor.proceed().is_err() {
                return Transform { values, errors: vec![f64::INFINITY; count], drifts: sizes };
            }
            let phases = inner.iter().map(|value| (fundamental * (value - origin)).sin_cos());
            let (sines, cosines): (Vec<f64>, Vec<f64>) = phases.unzip();
            powers(&mut waves, [&cosines, &sines], last);
            let (waves, weights) = (as_matrix(&waves, inner.len()), as_matrix(weights, count));
            multiply(values.view_mut(), Update::Add, 1.0, waves, weights);
            for row in weights.rows() {
                sizes.iter_mut().zip(row).for_each(|(sum, weight)| *sum += weight.abs());
            }
        }
        let rounding: f64 = (rule.inner.len() / CHUNK) as f64 * f64::EPSILON;
        add_scaled(&mut rule.errors, rounding, &sizes);
        let drifts: Vec<f64> = sizes.iter().map(|size| 8.0 * f64::EPSILON * size).collect();
        Transform { values, errors: rule.errors, drifts }
    }

    pub fn error(&self, frequency: usize, centre: usize) -> f64 {
        self.errors[centre] + frequency as f64 * self.drifts[centre]
    }
}

/// The sizes of a real function's coefficients from the frequency zero on, those after it doubled.
fn two_sided_sizes(series: &[f64]) -> impl Iterator<Item = f64> {
    let size = |(k, pair): (usize, &[f64])| {
        MARGIN * pair[0].hypot(pair[1]) * if k == 0 { 1.0 } else { 2.0 }
    };
    series.chunks_exact(2).enumerate().map(size)
}

impl Periodic {
    /// The functions on a window, which is their period.
    pub fn new(outers: &[Program], span: Span) -> Result<Periodic, Undefined> {
        Periodic::on(outers.iter().cloned(), &[span.0, span.1], false)
    }

    /// The same, followed by a straight ramp back to their first values.
    pub fn with_ramps(outers: &[Program], (low, high): Span) -> Result<Periodic, Undefined> {
        let end: f64 = high + (RAMP_SHARE * (high - low)).max(LEAST_RAMP * high.abs()).max(1e-100);
        let (sum, length) = (|| Formula::from(Step::X), Formula::from(end) - high);
        let ramp: Formula = (sum() - high).with(Binary::Max, 0.0) / length;
        let ramped = |outer: &Program| {
            let at = |argument: Formula| Formula::from(outer).replacing(Step::X, &argument);
            let falling = at(sum().with(Binary::Min, high)) * (Formula::from(1.0) - ramp.clone());
            (falling + at(low.into()) * ramp.clone()).program()
        };
        Periodic::on(outers.iter().map(ramped), &[low, high, end], true)
    }

    fn on(
        outers: impl Iterator<Item = Program>,
        ends: &[f64],
        is_closed: bool,
    ) -> Result<Periodic, Undefined> {
        let line = |outer: Program| Line::new(outer, Some(Program::new(vec![Step::X])), ends, None);
        let functions: Vec<Line> = outers.map(line).collect::<Result<_, _>>()?;
        Ok(Periodic { functions, span: (ends[0], ends[ends.len() - 1]), is_closed })
    }

    pub fn period(&self) -> f64 {
        self.span.1 - self.span.0
    }

    pub fn fundamental(&self) -> f64 {
        TAU / self.period()
    }

    /// What bounds the coefficients of all the functions, which have at most some `size`.
    pub fn roughness(&self, size: f64) -> Roughness {
        let (period, mut worst) = (self.period(), Roughness { size, ..Roughness::default() });
        let raise = |known: &mut f64, new: f64| {
            *known = if new.is_nan() { f64::INFINITY } else { known.max(MARGIN * new) };
        };
        for function in &self.functions {
            let found: Variations = Variations::of(function);
            raise(&mut worst.variation, found.of_value);
            raise(&mut worst.rest, found.rough_mass / period);
            raise(&mut worst.bends, found.of_slope * period / (2.0 * PI * PI));
            raise(&mut worst.kinks, (2.0 * found.rough_energy * period).sqrt() / TAU);
        }
        Roughness { bends: if self.is_closed { worst.bends } else { f64::INFINITY }, ..worst }
    }

    /// The first function's integrals over its period, from the origin zero.
    pub fn first_transform(&self, last: usize, tolerance: f64, monitor: &Monitor) -> Transform {
        let frequencies = Frequencies { fundamental: self.fundamental(), last };
        let measure = Measures::lebesgue(&self.functions[0], self.span);
        Transform::new(&measure, 0.0, frequencies, tolerance, monitor)
    }

    /// Holds each function's series over the frequencies of a characteristic function. The
    /// coefficients are computed to about a `budget` in all.
    pub fn means(&self, law: &Characteristic, budget: f64, monitor: &Monitor) -> Vec<Interval> {
        let (Characteristic { values, errors, origin }, period) = (law, self.period());
        let ((origin, shift), fundamental) = (origin.ball(), self.fundamental());
        let frequencies = Frequencies { fundamental, last: errors.len() - 1 };
        let rounding: f64 = 2.0 * (frequencies.last + 4) as f64 * f64::EPSILON;
        let sizes: Vec<f64> = two_sided_sizes(values).collect();
        let tolerance: f64 = budget * period / sizes.iter().sum::<f64>();
        let mean = |function: &Line| {
            let measure = Measures::lebesgue(function, self.span);
            let transform = Transform::new(&measure, origin, frequencies, tolerance, monitor);
            let series: &[f64] = entries(&transform.values);
            let sum: f64 = 2.0 * dot(series, values) - series[0] * values[0];
            let error = |(k, coefficient): (usize, f64)| {
                let phase: f64 = shift * fundamental * k as f64 + rounding;
                let error: f64 = transform.error(k, 0) + coefficient * phase;
                coefficient * errors[k] + error * (sizes[k] + 2.0 * errors[k])
            };
            let error: f64 = two_sided_sizes(series).enumerate().map(error).sum();
            enclosed(sum / period, MARGIN * error / period)
        };
        self.functions.iter().map(mean).collect()
    }
}

/// Of a function that is set to zero on its rough cells, and what it has on those.
#[derive(Default)]
struct Variations {
    of_value: f64,
    of_slope: f64,
    /// The integrals of its size, and of its slope's square. That is infinite if it may jump.
    rough_mass: f64,
    rough_energy: f64,
}

impl Variations {
    fn of(function: &Line) -> Variations {
        let (cells, mut all) = (&function.cells, Variations::default());
        for (k, cell) in cells.iter().enumerate() {
            let on_line = continued(&function.factor, cell.span, closed(cell.span).into());
            let slope: f64 = if on_line.breaks { f64::INFINITY } else { on_line.slope.most() };
            let Some(smooth) = cell.smooth else {
                all.rough_mass += cell.mass();
                all.rough_energy += slope * slope * width(cell.span);
                continue;
            };
            let starts: bool = k == 0 || !cells[k - 1].joins(cell);
            let ends: bool = cells.get(k + 1).is_none_or(|next| !cell.joins(next));
            let edges = f64::from(u8::from(starts) + u8::from(ends));
            all.of_value += smooth.slope * width(cell.span) + edges * cell.size;
            // Cauchy's estimate of the second derivative, from how far the first moves on the rectangle.
            let slopes = continued(&function.factor, cell.span, around(cell.span)).slope;
            let oscillation: f64 = slopes.real.ball().1.hypot(slopes.height);
            all.of_slope += oscillation * 2.0 / (ALONG - 1.0) + edges * slope.min(smooth.slope);
        }
        all
    }
}

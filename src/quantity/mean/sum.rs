//! The mean of functions of a sum, from their Fourier series and the characteristic functions.

use std::f64::consts::{PI, TAU};

use super::decay::{Roughness, Spectrum, truncation};
use super::gauss::{MARGIN, width};
use super::line::{Line, Undefined, range};
use super::measure::{Measures, Rule, enclosed};
use super::mixture::Mixture;
use super::window::{Chords, SumWindow};
use crate::data::Monitor;
use crate::formula::{Program, Step};
use crate::linalg::{Matrix, Update, as_matrix, entries, entries_mut, multiply};
use crate::number::{Ball, Interval, Upper};

/// The nodes whose waves are held at once.
const CHUNK: usize = 128;
/// Covers what underflows in a product.
const TINY: f64 = 1e-150;
/// The search for the last frequency starts at this one, in units of the sum's inverse deviation.
const FIRST_FREQUENCY: f64 = 3.5;

/// The frequencies `k fundamental` for `k` up to `last`.
#[derive(Clone, Copy)]
struct Frequencies {
    fundamental: f64,
    last: usize,
}

/// Integrals of `exp(iω (a - origin))`.
struct Transform {
    /// For each frequency a row of real parts and one of imaginary parts, with a column to a centre.
    values: Matrix,
    /// Per centre, at least the error at any frequency, and what each multiple of the first adds.
    errors: Vec<f64>,
    drifts: Vec<f64>,
}

impl Transform {
    fn new(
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
        crate::linalg::add_scaled(&mut rule.errors, rounding, &sizes);
        let drifts: Vec<f64> = sizes.iter().map(|size| 8.0 * f64::EPSILON * size).collect();
        Transform { values, errors: rule.errors, drifts }
    }

    fn error(&self, frequency: usize, centre: usize) -> f64 {
        self.errors[centre] + frequency as f64 * self.drifts[centre]
    }
}

/// The powers up to `last` of complex numbers, as a row of real and a row of imaginary parts each.
fn powers(rows: &mut Vec<f64>, [cosines, sines]: [&[f64]; 2], last: usize) {
    let count: usize = cosines.len();
    rows.resize(2 * (last + 1) * count, 0.0);
    rows[..count].fill(1.0);
    rows[count..2 * count].fill(0.0);
    for k in 0..last {
        let (before, after) = rows[2 * k * count..].split_at_mut(2 * count);
        let ((real, imaginary), (next_real, rest)) =
            (before.split_at(count), after.split_at_mut(count));
        let (next_imaginary, sines) = (&mut rest[..count], &sines[..count]);
        for n in 0..count {
            next_real[n] = real[n] * cosines[n] - imaginary[n] * sines[n];
            next_imaginary[n] = real[n] * sines[n] + imaginary[n] * cosines[n];
        }
    }
}

/// The variation of the function that is zero on the rough cells, and what those add.
fn roughness(outer: &Line, size: f64, period: f64) -> Roughness {
    let (mut variation, mut rest) = (0.0, 0.0);
    for (k, cell) in outer.cells.iter().enumerate() {
        let Some(smooth) = cell.smooth else {
            rest += cell.mass();
            continue;
        };
        let starts: bool = k == 0 || !outer.cells[k - 1].joins(cell);
        let ends: bool = outer.cells.get(k + 1).is_none_or(|next| !cell.joins(next));
        variation += smooth.slope * width(cell.span)
            + f64::from(u8::from(starts) + u8::from(ends)) * cell.size;
    }
    Roughness { size, variation: MARGIN * variation, rest: MARGIN * rest / period }
}

/// The integrals of the `outers` of the sum, under the mixture of the products of the `lines`.
pub fn means(
    weights: &[Ball],
    lines: &[Measures],
    outers: &[Program],
    budget: Upper,
    monitor: &Monitor,
) -> Result<Vec<Ball>, Undefined> {
    let chords: Vec<Chords> =
        lines.iter().map(|line| Chords::new(line, 0.1 / lines.len() as f64)).collect();
    let totals: Vec<&[f64]> = chords.iter().map(|line| &line.totals[..]).collect();
    let mixture = Mixture::new(weights, &totals);
    let budget: f64 = mixture.in_units(budget);
    let all: Interval = chords.iter().fold(Interval::ZERO, |sum, line| sum + line.range);
    let sizes: Vec<f64> = outers.iter().map(|outer| range(outer, all).most()).collect();
    let rough: Vec<Ball> = sizes.iter().map(|&size| mixture.rough(size)).collect();
    let largest: f64 = sizes.iter().copied().fold(0.0, f64::max) * mixture.total;
    if largest <= budget || !(largest + all.most()).is_finite() {
        return Ok(rough);
    }
    let moments: Vec<[f64; 2]> = chords.iter().map(|line| line.moments(&mixture)).collect();
    let summed: [f64; 2] = [0, 1].map(|k| moments.iter().map(|pair| pair[k]).sum());
    let window = SumWindow::new(&chords, &mixture, outers, (summed, all), 0.3 * budget);
    let period: f64 = window.span.1 - window.span.0;
    if window.sizes.iter().all(|size| size * mixture.total <= 0.5 * budget) {
        let near = window.sizes.iter().zip(&window.errors);
        return Ok(near.map(|(size, error)| mixture.rough(size + error / mixture.total)).collect());
    } else if !period.is_normal() {
        return Ok(rough);
    }
    let ends: [f64; 2] = window.span.into();
    let identity = || Some(Program::new(vec![Step::X]));
    let functions = outers.iter().map(|outer| Line::new(outer.clone(), identity(), &ends, None));
    let functions: Vec<Line> = functions.collect::<Result<_, _>>()?;
    let each = functions.iter().zip(&window.sizes).map(|(it, &size)| roughness(it, size, period));
    let worst: Roughness = each.fold(Roughness::default(), |a, b| Roughness {
        size: a.size.max(b.size),
        variation: a.variation.max(b.variation),
        rest: a.rest.max(b.rest),
    });
    let spectra: Vec<Spectrum> =
        lines.iter().zip(&totals).map(|(line, it)| Spectrum::new(line, it, &mixture)).collect();
    let fundamental: f64 = TAU / period;
    let first: f64 = FIRST_FREQUENCY / (window.deviation * fundamental);
    let (last, tail) = truncation(&spectra, &mixture, worst, [fundamental, first], 0.3 * budget);
    if tail >= largest {
        return Ok(rough);
    }
    let (frequencies, budget) = (Frequencies { fundamental, last }, budget.max(tail));
    let coefficients: f64 = worst.size + worst.variation / PI * (1.0 + (last as f64).ln());
    let accuracy: f64 = 0.3 * budget / (coefficients * mixture.total * lines.len() as f64);
    let transforms = lines.iter().zip(&totals).zip(&moments).map(|((line, totals), [mean, _])| {
        let tolerance: f64 = accuracy.min(0.01 / lines.len() as f64) * mixture.mean(totals);
        (Transform::new(line, *mean, frequencies, tolerance, monitor), *totals)
    });
    let (spectrum, blurs) = characteristic_function(&mixture, transforms, last);
    let origin = moments.iter().fold(Interval::ZERO, |sum, &[mean, _]| sum + mean.into());
    let (origin, shift) = origin.ball();
    let rounding: f64 = 2.0 * (last + 4) as f64 * f64::EPSILON;
    let sizes: Vec<f64> = two_sided_sizes(&spectrum).collect();
    let mean = |((function, outside), rough): ((&Line, &f64), Ball)| {
        let tolerance: f64 = 0.1 * budget * period / sizes.iter().sum::<f64>();
        let measure = Measures::plain(function, window.span);
        let transform = Transform::new(&measure, origin, frequencies, tolerance, monitor);
        let series: &[f64] = entries(&transform.values);
        let sum: f64 = 2.0 * crate::linalg::dot(series, &spectrum) - series[0] * spectrum[0];
        let error = |(k, coefficient): (usize, f64)| {
            let error: f64 =
                transform.error(k, 0) + coefficient * (shift * fundamental * k as f64 + rounding);
            coefficient * blurs[k] + error * (sizes[k] + 2.0 * blurs[k])
        };
        let error: f64 =
            two_sided_sizes(series).enumerate().map(error).sum::<f64>() / period + tail + outside;
        mixture.restored(enclosed(sum / period, MARGIN * error)).narrower(rough)
    };
    Ok(functions.iter().zip(&window.errors).zip(rough).map(mean).collect())
}

/// The sizes of a real function's coefficients from the frequency zero on, those after it doubled.
fn two_sided_sizes(series: &[f64]) -> impl Iterator<Item = f64> {
    let size = |(k, pair): (usize, &[f64])| {
        MARGIN * pair[0].hypot(pair[1]) * if k == 0 { 1.0 } else { 2.0 }
    };
    series.chunks_exact(2).enumerate().map(size)
}

/// The weighted sum of the products of the transforms over their totals, and at least its error at
/// each frequency.
fn characteristic_function<'a>(
    mixture: &Mixture,
    transforms: impl Iterator<Item = (Transform, &'a [f64])>,
    last: usize,
) -> (Vec<f64>, Vec<f64>) {
    let count: usize = mixture.weights.len();
    let start = |(row, k): (usize, usize)| if row % 2 == 0 { mixture.weights[k] } else { 0.0 };
    let mut products = Matrix::from_shape_fn((2 * last + 2, count), start);
    // At least the size of each computed product without its weight, and its error.
    let (mut sizes, mut errors) = (vec![1.0; (last + 1) * count], vec![0.0; (last + 1) * count]);
    for (transform, totals) in transforms {
        let scales: Vec<f64> = totals.iter().map(|total| total.recip()).collect();
        let rows = entries_mut(&mut products).chunks_exact_mut(2 * count);
        let bounds = sizes.chunks_exact_mut(count).zip(errors.chunks_exact_mut(count));
        let factors = entries(&transform.values).chunks_exact(2 * count).enumerate();
        for ((product, (sizes, errors)), (frequency, factor)) in rows.zip(bounds).zip(factors) {
            let ((real, imaginary), (a, b)) = (product.split_at_mut(count), factor.split_at(count));
            for k in 0..count {
                let (a, b) = (a[k] * scales[k], b[k] * scales[k]);
                (real[k], imaginary[k]) =
                    (real[k] * a - imaginary[k] * b, real[k] * b + imaginary[k] * a);
                let (size, error) =
                    ((a * a + b * b).sqrt() + TINY, transform.error(frequency, k) * scales[k]);
                errors[k] = errors[k] * (size + error) + sizes[k] * error + TINY;
                sizes[k] = sizes[k] * size + TINY;
            }
        }
    }
    let blurs = errors.chunks_exact(count).map(|errors| mixture.bound(errors) + mixture.slack);
    (products.rows().into_iter().map(|row| row.sum()).collect(), blurs.collect())
}

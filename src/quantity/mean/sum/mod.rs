//! The mean of functions of a sum, from their Fourier series and the characteristic functions.

pub mod decay;
pub mod fourier;
pub mod parity;
pub mod window;

use std::f64::consts::PI;

use super::factors::mixture::{Mixture, Nodes};
use super::quadrature::{MARGIN, Measures, Undefined, enclosed, range};
use crate::data::Monitor;
use crate::formula::Program;
use crate::linalg::{Matrix, add_scaled, entries, entries_mut};
use crate::number::{Ball, Interval, Upper};
use decay::{Roughness, Spectra};
use fourier::{Characteristic, Frequencies, Periodic, Transform};
use window::{Chords, SumMoments, SumWindow};

/// Covers what underflows in a square.
const ROOT_OF_TINY: f64 = 1e-150;
/// The search for the last frequency starts at this one, in units of the sum's inverse deviation.
const FIRST_FREQUENCY: f64 = 3.5;
/// A series of more frequencies than this may gain from a ramp.
const LONG: usize = 256;

/// Outer functions with the last frequency of their series, and at least what the later ones add.
pub struct Series {
    pub functions: Periodic,
    roughness: Roughness,
    pub last: usize,
    pub tail: f64,
}

impl Series {
    /// The series of the plain window, or of that with ramps if it is the better one.
    pub fn new(
        outers: &[Program],
        window: &SumWindow,
        spectra: &Spectra,
        budget: f64,
    ) -> Result<Series, Undefined> {
        let cut = |functions: Periodic| {
            let roughness = functions.roughness(window.sizes.iter().copied().fold(0.0, f64::max));
            let fundamental: f64 = functions.fundamental();
            let last = (FIRST_FREQUENCY / (window.deviation * fundamental)).ceil() as usize;
            let (last, tail) =
                spectra.truncation(roughness, Frequencies { fundamental, last }, budget);
            Series { functions, roughness, last, tail }
        };
        let ramped = || Periodic::with_ramps(outers, window.span).map(cut);
        if !(window.span.1 - window.span.0).is_normal() {
            return ramped();
        }
        let bare: Series = cut(Periodic::new(outers, window.span)?);
        if bare.tail <= budget && bare.last <= LONG {
            return Ok(bare);
        }
        let (ramped, cost) = (ramped()?, |it: &Series| (it.tail.max(budget), it.last));
        Ok(if cost(&ramped) < cost(&bare) { ramped } else { bare })
    }
}

/// The integrals of the `outers` of the sum, under the mixture of the products of the `lines`.
pub fn means(
    nodes: Nodes,
    lines: &[Measures],
    outers: &[Program],
    budget: Upper,
    monitor: &Monitor,
) -> Result<Vec<Ball>, Undefined> {
    let chords: Vec<Chords> =
        lines.iter().map(|line| Chords::new(line, 0.1 / lines.len() as f64)).collect();
    let totals: Vec<&[f64]> = chords.iter().map(|line| &line.totals[..]).collect();
    let mixture = Mixture::new(nodes, &totals);
    let budget: f64 = mixture.in_units(budget);
    let all: Interval = chords.iter().fold(Interval::ZERO, |sum, line| sum + line.range);
    let sizes: Vec<f64> = outers.iter().map(|outer| range(outer, all).most()).collect();
    let rough: Vec<Ball> = sizes.iter().map(|&size| mixture.rough(size)).collect();
    let largest: f64 = sizes.iter().copied().fold(0.0, f64::max) * mixture.total;
    if largest <= budget || !(largest + all.most()).is_finite() {
        return Ok(rough);
    }
    let (moments, means) = SumMoments::of(&chords, &mixture);
    let window = SumWindow::new(&chords, &mixture, outers, moments, 0.3 * budget);
    if window.sizes.iter().all(|size| size * mixture.total <= 0.5 * budget) {
        let near = window.sizes.iter().zip(&window.errors);
        return Ok(near.map(|(size, error)| mixture.rough(size + error / mixture.total)).collect());
    }
    let spectra = Spectra::new(lines, &totals, &mixture);
    let Series { functions, roughness, last, tail } =
        Series::new(outers, &window, &spectra, 0.3 * budget)?;
    if tail >= largest {
        return Ok(rough);
    }
    let frequencies = Frequencies { fundamental: functions.fundamental(), last };
    let budget: f64 = budget.max(tail);
    let coefficients: f64 = roughness.size + roughness.variation / PI * (1.0 + (last as f64).ln());
    let accuracy: f64 = 0.3 * budget / (coefficients * mixture.total * lines.len() as f64);
    let transforms = lines.iter().enumerate().map(|(k, line)| {
        let tolerance: f64 = accuracy.min(0.01 / lines.len() as f64) * mixture.mean(k, totals[k]);
        (Transform::new(line, means[k], frequencies, tolerance, monitor), totals[k])
    });
    let (values, errors) = match mixture.is_chain() {
        true => along_chain(&mixture, transforms, last),
        false => characteristic_function(&mixture, transforms, last),
    };
    let origin = means.iter().fold(Interval::ZERO, |sum, &mean| sum + mean.into());
    let sums = functions.means(&Characteristic { values, errors, origin }, 0.1 * budget, monitor);
    let mean = |((sum, outside), rough): ((Interval, &f64), Ball)| {
        mixture.restored(sum + enclosed(0.0, MARGIN * (tail + outside))).narrower(rough)
    };
    Ok(sums.into_iter().zip(&window.errors).zip(rough).map(mean).collect())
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
                let size: f64 = (a * a + b * b).sqrt() + ROOT_OF_TINY;
                let error: f64 = transform.error(frequency, k) * scales[k];
                errors[k] = errors[k] * (size + error) + sizes[k] * error + ROOT_OF_TINY;
                sizes[k] = sizes[k] * size + ROOT_OF_TINY;
            }
        }
    }
    let totals = errors.chunks_exact(count).map(|errors| mixture.bound(errors) + mixture.slack);
    (products.rows().into_iter().map(|row| row.sum()).collect(), totals.collect())
}

/// The same along a chain. Each factor is drawn into the unit disc, where the exact one lies, so
/// the factors' errors add up.
fn along_chain<'a>(
    mixture: &Mixture,
    transforms: impl Iterator<Item = (Transform, &'a [f64])>,
    last: usize,
) -> (Vec<f64>, Vec<f64>) {
    let mut products: Vec<[Vec<f64>; 2]> = vec![[mixture.start(1.0), mixture.start(0.0)]; last + 1];
    let mut errors: Vec<f64> = vec![2.0 * mixture.slack; last + 1];
    for (coordinate, (transform, totals)) in transforms.enumerate() {
        let factors = entries(&transform.values).chunks_exact(2 * totals.len());
        for (frequency, (product, factor)) in products.iter_mut().zip(factors).enumerate() {
            let (a, b) = factor.split_at(totals.len());
            let scale = |k: usize| totals[k].max(a[k].hypot(b[k])).recip();
            let scales = (0..totals.len()).map(|k| (k, scale(k)));
            let (a, b): (Vec<f64>, Vec<f64>) = scales.map(|(k, it)| (a[k] * it, b[k] * it)).unzip();
            let error = |k: usize| transform.error(frequency, k) / totals[k];
            errors[frequency] +=
                mixture.bound_in(coordinate, &Vec::from_iter((0..totals.len()).map(error)));
            let [real, imaginary] = &*product;
            let times =
                |part: &[f64], factors: &[f64]| mixture.signed_times(coordinate, part, factors);
            let mut next: [Vec<f64>; 2] = [times(real, &a), times(real, &b)];
            add_scaled(&mut next[0], -1.0, &times(imaginary, &b));
            add_scaled(&mut next[1], 1.0, &times(imaginary, &a));
            *product = next;
        }
    }
    (products.concat().concat(), errors)
}

//! The polynomial that approximates a curve on one cell, and its error.

use std::cell::LazyCell;
use std::sync::LazyLock;

use super::DataError;
use super::cells::{self, Gauss, TERMS, descendants, is_finest, span, width};
use super::curve::{Curve, Flaw, Span};
use super::scale::{ROUNDING, largest, norm};
use super::scan::scan;
use crate::basis::{Cell, MAX_LEVEL, legendre};
use crate::linalg::entries;
use crate::problem::Enclosure;

/// Samples to a cell. The coefficients beyond `TERMS` measure the error.
const SAMPLES: usize = 2 * TERMS;

/// The last coefficients, which stand in for all that the samples cannot tell.
const WITNESSES: usize = 3;

/// Covers the rounding of values so small that they have lost digits.
const UNDERFLOW: f64 = 1e-321;

/// A singularity counts as square-integrable if the integral of its square over a distance `r`
/// falls at least like `r` to this power.
const LEAST_DECAY: f64 = 0.01;

static RULE: LazyLock<Gauss> = LazyLock::new(|| Gauss::new(SAMPLES));

#[derive(Clone)]
pub struct Piece {
    pub cell: Cell,
    /// In the Legendre polynomials of the unit interval; the first `TERMS` are the approximation.
    series: [f64; SAMPLES],
    /// The L2 norm of the approximation.
    pub norm: f64,
    /// The L2 error. Infinite in a cell that must be split to isolate a singularity.
    pub error: f64,
    /// The error that splitting cannot remove.
    noise: f64,
    /// Whether the error rests on samples, between which no search has looked yet.
    pub unsearched: bool,
}

impl Piece {
    pub fn new(curve: &impl Curve, cell: Cell) -> Result<Piece, DataError> {
        let resolution: f64 = curve.resolution(span(cell).1);
        let enclosure = LazyCell::new(|| curve.enclose(span(cell)));
        let samples: Option<[f64; SAMPLES]> = sample(curve, cell, resolution)?;
        let finest: bool = is_finest(cell, resolution);
        let mut piece: Piece = match samples {
            Some(samples) if curve.is_known_smooth(cell) => {
                Piece::sampled(cell, &samples, resolution)
            }
            Some(samples) if is_bounded(&enclosure) && !enclosure.smooth => {
                Piece::enclosed(cell, &samples, &enclosure, resolution)
            }
            Some(samples) if is_bounded(&enclosure) || (!finest && is_blind(curve, cell)) => {
                Piece::sampled(cell, &samples, resolution)
            }
            _ if finest => Piece::constant(cell, 0.0, singular_norm(curve, cell)?),
            _ => return Ok(Piece::constant(cell, 0.0, f64::INFINITY)),
        };
        if !(piece.error + piece.norm).is_finite() {
            return Err(curve.reject(Flaw::NotSquareIntegrable, cells::point(cell, 0.5)));
        }
        if finest {
            piece.noise = f64::INFINITY;
        }
        Ok(piece)
    }

    pub fn constant(cell: Cell, value: f64, error: f64) -> Piece {
        let mut series: [f64; SAMPLES] = [0.0; SAMPLES];
        series[0] = value;
        let norm: f64 = value.abs() * width(cell).sqrt();
        let noise: f64 = ROUNDING * norm + if value == 0.0 { 0.0 } else { UNDERFLOW };
        Piece { cell, series, norm, error: error + noise, noise, unsearched: false }
    }

    /// A constant, whose error the enclosure bounds whatever happens in the cell.
    fn enclosed(cell: Cell, samples: &[f64], enclosure: &Enclosure, resolution: f64) -> Piece {
        let mean: f64 =
            samples.iter().zip(&RULE.weights).map(|(value, weight)| value * weight).sum();
        let distance: f64 = largest([enclosure.high - mean, mean - enclosure.low]);
        Piece::constant(cell, mean, distance * (width(cell) + resolution).sqrt())
    }

    fn sampled(cell: Cell, samples: &[f64; SAMPLES], resolution: f64) -> Piece {
        // Taking a sample out first keeps constants exact.
        let base: f64 = samples[TERMS];
        let offsets: [f64; SAMPLES] = samples.map(|value| value - base);
        let mut series: [f64; SAMPLES] = [0.0; SAMPLES];
        for (term, row) in series.iter_mut().zip(entries(&RULE.analysis).chunks_exact(SAMPLES)) {
            *term = row.iter().zip(&offsets).map(|(weight, value)| weight * value).sum();
        }
        series[0] += base;
        let root: f64 = width(cell).sqrt();
        let part = |terms: &[f64]| root * norm(terms.iter().copied());
        let mut piece: Piece = Piece::constant(cell, largest(*samples), 0.0);
        piece.noise += largest(offsets) * (resolution / root);
        piece.error = piece.noise
            + 1.25 * part(&series[TERMS..])
            + 4.0 * part(&series[SAMPLES - WITNESSES..]);
        Piece { series, norm: part(&series[..TERMS]), unsearched: true, ..piece }
    }

    /// Whether splitting can reduce the error.
    pub fn is_open(&self) -> bool {
        self.error > 8.0 * self.noise
    }

    /// The coefficients in the orthonormal polynomials of the cell.
    pub fn coefficients(&self) -> impl Iterator<Item = f64> {
        let root: f64 = width(self.cell).sqrt();
        self.series[..TERMS].iter().map(move |term| term * root)
    }

    /// The approximation at a point of the cell, given as one of the unit interval.
    pub fn value(&self, local: f64) -> f64 {
        evaluate(&self.series[..TERMS], local)
    }

    /// Adds to the error what lies between the samples. Features of a `negligible` norm are counted
    /// but not followed.
    pub fn search(&mut self, curve: &impl Curve, negligible: f64) {
        if !std::mem::take(&mut self.unsearched) {
            return;
        }
        let whole: Span = span(self.cell);
        let local = |point: f64| (point - whole.0) / width(self.cell);
        let surprise =
            |point: f64| (curve.value(point) - evaluate(&self.series, local(point))).abs();
        let negligible: f64 = negligible.max(0.25 * self.error);
        let resolution: f64 = curve.resolution(whole.1);
        let own = || scan(|part| curve.enclose(part), surprise, whole, negligible, resolution).norm;
        self.error += curve.known_miss(self.cell, surprise, negligible).unwrap_or_else(own);
    }
}

fn evaluate(series: &[f64], local: f64) -> f64 {
    let mut values: [f64; SAMPLES] = [0.0; SAMPLES];
    legendre(local, &mut values[..series.len()]);
    series.iter().zip(values).map(|(term, value)| term * value).sum()
}

fn is_bounded(enclosure: &Enclosure) -> bool {
    enclosure.low.is_finite() && enclosure.high.is_finite()
}

/// Whether interval arithmetic fails all over a small cell, and so points to no singularity.
fn is_blind(curve: &impl Curve, cell: Cell) -> bool {
    (6..MAX_LEVEL - 2).contains(&cell.level)
        && descendants(cell, 3).all(|part| !is_bounded(&curve.enclose(span(part))))
}

/// The values at the nodes, or `None` if a node happens to hit an isolated singular point.
fn sample(
    curve: &impl Curve,
    cell: Cell,
    resolution: f64,
) -> Result<Option<[f64; SAMPLES]>, DataError> {
    let mut points: [f64; SAMPLES] = std::array::from_fn(|n| cells::point(cell, RULE.nodes[n]));
    let mut samples: [f64; SAMPLES] = [0.0; SAMPLES];
    curve.values(&mut points, &mut samples);
    let mut faulty = (0..SAMPLES).filter(|&n| !samples[n].is_finite());
    match (faulty.next(), faulty.next()) {
        (None, _) => Ok(Some(samples)),
        (_, Some(n)) if width(cell) > 256.0 * resolution => {
            Err(reject_value(curve, samples[n], cells::point(cell, RULE.nodes[n])))
        }
        _ => Ok(None),
    }
}

fn reject_value(curve: &impl Curve, value: f64, point: f64) -> DataError {
    curve.reject(if value.is_nan() { Flaw::Undefined } else { Flaw::NotSquareIntegrable }, point)
}

/// The L2 norm on a finest cell that holds a singularity, from the power law that the curve
/// follows on either side of it.
fn singular_norm(curve: &impl Curve, cell: Cell) -> Result<f64, DataError> {
    let (centre, width) = (cells::point(cell, 0.5), width(cell));
    let mut total: f64 = 0.0;
    for (side, room) in [(-1.0, centre), (1.0, 1.0 - centre)] {
        let far: f64 = (65536.0 * width).min(room / 2.0);
        let near: f64 = 64.0 * width;
        if far < 16.0 * near {
            continue;
        }
        let [inner, outer] = [near, far].map(|distance| shell_norm(curve, centre, side * distance));
        let (inner, outer) = (inner?, outer?);
        if inner == 0.0 {
            continue;
        }
        let decay: f64 = (2.0 * (outer / inner).ln() / (far / near).ln()).min(1.0);
        if decay.is_nan() || decay < LEAST_DECAY {
            return Err(curve.reject(Flaw::NotSquareIntegrable, span(cell).0));
        }
        total = total.hypot(inner * ((width / near).powf(decay) / (decay.exp2() - 1.0)).sqrt());
    }
    if width > 1e-4 {
        // The box is so far from the origin that no power law can be seen.
        return Err(curve.reject(Flaw::NotSquareIntegrable, centre));
    }
    Ok(2.0 * total)
}

/// The L2 norm between `offset` and twice that from the centre.
fn shell_norm(curve: &impl Curve, centre: f64, offset: f64) -> Result<f64, DataError> {
    let mut total: f64 = 0.0;
    for (node, weight) in RULE.nodes.iter().zip(&RULE.weights) {
        let point: f64 = centre + offset * (1.0 + node);
        let value: f64 = curve.value(point);
        if !value.is_finite() {
            return Err(reject_value(curve, value, point));
        }
        total = total.hypot(value * (weight * offset.abs()).sqrt());
    }
    Ok(total)
}

//! The scan of an interval for features that fall between the samples.
//!
//! Interval arithmetic overestimates, often by more than a pulse is high. But the ends of the
//! enclosures of equal parts of an interval vary smoothly from part to part, save for a few kinks,
//! while a pulse adds its full height to the part that holds it. High differences of those ends
//! therefore bound the height of anything narrow. Where they are large, both halves are scanned.

use super::curve::Span;
use super::scale::{largest, norm};
use crate::problem::Enclosure;

/// The eighth difference. It is taken at two offsets, so that no pulse cancels in both.
const DIFFERENCE: [f64; 9] = [1.0, -8.0, 28.0, -56.0, 70.0, -56.0, 28.0, -8.0, 1.0];
pub const PARTS: usize = DIFFERENCE.len() + 1;

/// The most by which that difference magnifies the rounding of its terms.
const MAGNIFICATION: f64 = 256.0;

/// Where the function is compared with its approximation, within an interval.
const PROBES: [f64; 3] = [1.0 / 6.0, 0.5, 5.0 / 6.0];

/// Once this many intervals are halved, what the others may hold is counted in full.
const MAX_HALVINGS: usize = 64;

/// What an approximation misses.
#[derive(Clone, Copy, Default)]
pub struct Finding {
    /// Its L2 norm, including what was too small to follow.
    pub norm: f64,
    /// Its largest value, or largest L2 norm over space at one time, where it was not negligible.
    pub height: f64,
}

/// Scans `whole` for features down to a `negligible` L2 norm. `surprise` tells how far the function
/// is from its approximation at a point; positions closer than `resolution` are not distinct.
pub fn scan(
    enclose: impl Fn(Span) -> Enclosure,
    surprise: impl Fn(f64) -> f64,
    whole: Span,
    negligible: f64,
    resolution: f64,
) -> Finding {
    let mut finding = Finding::default();
    let (mut pending, mut halvings) = (vec![whole], 0);
    while let Some((start, end)) = pending.pop() {
        let length: f64 = end - start;
        let anomaly: f64 = anomaly(&enclose, (start, end), resolution);
        let narrow: f64 = anomaly * (length / PARTS as f64).sqrt();
        // The approximation's own samples have seen what is as wide as the whole interval.
        let probes: &[f64] = if halvings == 0 { &[] } else { &PROBES };
        // Single points where the function is undefined have no weight.
        let surprises = probes.iter().map(|at| surprise(start + at * length));
        let surprises: Vec<f64> = surprises.filter(|value| value.is_finite()).collect();
        let wide: f64 = norm(surprises.iter().copied()) * length.sqrt();
        let share: f64 = negligible * (length / (whole.1 - whole.0)).sqrt().max(0.25);
        if narrow > share
            && wide <= 4.0 * negligible
            && halvings < MAX_HALVINGS
            && length > 16.0 * resolution
        {
            pending.extend([(start.midpoint(end), end), (start, start.midpoint(end))]);
            halvings += 1;
            continue;
        }
        finding.norm = finding.norm.hypot(narrow + wide);
        if narrow + wide > 2.0 * negligible {
            finding.height = finding.height.max(anomaly).max(largest(surprises));
        }
    }
    finding
}

/// At least the height of a pulse that is narrower than a part, unless rounding hides it.
pub fn anomaly(enclose: impl Fn(Span) -> Enclosure, (start, end): Span, resolution: f64) -> f64 {
    let step: f64 = (end - start) / PARTS as f64;
    let edge = |k: usize| if k == PARTS { end } else { start + k as f64 * step };
    let parts: [Enclosure; PARTS] = std::array::from_fn(|k| enclose((edge(k), edge(k + 1))));
    // Dividing first keeps the differences in range.
    let lows: [f64; PARTS] = parts.map(|part| part.low / MAGNIFICATION);
    let highs: [f64; PARTS] = parts.map(|part| part.high / MAGNIFICATION);
    let size: f64 = largest(lows.into_iter().chain(highs));
    if !size.is_finite() {
        return 0.0;
    }
    // The median, because the part that holds a pulse is no measure of the slope.
    let mut widths: [f64; PARTS] = std::array::from_fn(|k| highs[k] - lows[k]);
    let width: f64 = *widths.select_nth_unstable_by(PARTS / 2, f64::total_cmp).1;
    let rounding: f64 = MAGNIFICATION * (2.0 * f64::EPSILON * size + width * (resolution / step));
    let difference =
        |ends: &[f64]| ends.iter().zip(DIFFERENCE).map(|(end, weight)| end * weight).sum();
    let differences = [&lows[..], &lows[1..], &highs[..], &highs[1..]].map(difference);
    MAGNIFICATION * (largest(differences) - rounding).max(0.0)
}

//! Intervals of the real line by their ends, and their parts.

use crate::interpolation::cells::Span;
use crate::number::Interval;

pub fn closed((low, high): Span) -> Interval {
    Interval { low, high }
}

pub fn width((low, high): Span) -> f64 {
    (Interval::from(high) - low.into()).high
}

/// `count` intervals of about equal width that tile one.
pub fn divided((low, high): Span, count: usize) -> impl Iterator<Item = Span> {
    let end = move |k: usize| match k {
        _ if k == count => high,
        _ => (low + (high - low) * (k as f64 / count as f64)).min(high),
    };
    (0..count).map(move |k| (end(k), end(k + 1)))
}

/// The `count + 1` ends of those intervals.
pub fn even_ends(span: Span, count: usize) -> Vec<f64> {
    std::iter::once(span.0).chain(divided(span, count).map(|part| part.1)).collect()
}

pub fn halves((low, high): Span) -> [Span; 2] {
    let middle: f64 = low.midpoint(high);
    [(low, middle), (middle, high)]
}

/// Of at least one point.
pub fn hull_of(points: &[f64]) -> Interval {
    points.iter().fold(points[0].into(), |all: Interval, &point| all.hull(point.into()))
}

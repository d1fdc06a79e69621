//! Gauss rules for functions that are analytic on an ellipse around the interval.

use std::sync::LazyLock;

use super::complex::Rectangle;
use super::rounding::MARGIN;
use super::span::{closed, width};
use crate::basis::gauss_legendre;
use crate::interpolation::cells::Span;
use crate::number::Interval;

/// The ellipse has its foci at the interval's ends, and these semi-axes in half-widths. Their sum is 4.
pub const ALONG: f64 = 2.125;
pub const ACROSS: f64 = 1.875;
pub const MAX_NODES: usize = 40;

static RULES: LazyLock<Vec<(Vec<f64>, Vec<f64>)>> =
    LazyLock::new(|| (0..=MAX_NODES).map(gauss_legendre).collect());

/// A node of a rule, and its weight.
pub struct GaussNode {
    pub position: Interval,
    pub weight: Interval,
}

/// The rectangle around the ellipse of an interval.
pub fn around(span: Span) -> Rectangle {
    let half: f64 = 0.5 * width(span) * MARGIN;
    Rectangle { real: closed(span).widened((ALONG - 1.0) * half), height: ACROSS * half }
}

/// At least the error of the rule with `count` nodes, for a function of size one on the ellipse.
pub fn error(span: Span, count: usize) -> f64 {
    MARGIN * 128.0 / 45.0 * width(span) * 0.0625_f64.powi(count as i32)
}

/// The nodes that a function of some `size` needs to meet a tolerance; may exceed [`MAX_NODES`].
pub fn count(span: Span, size: f64, tolerance: f64) -> usize {
    (0.25 * (error(span, 0) * size / tolerance).log2()).ceil().max(1.0) as usize
}

pub fn nodes(span: Span, count: usize) -> impl Iterator<Item = GaussNode> {
    let ((positions, weights), length) = (&RULES[count], span.1 - span.0);
    // The allowance for the tables, which are least accurate near the ends.
    let allowance: f64 = (8 + count * count / 2) as f64 * f64::EPSILON;
    positions.iter().zip(weights).map(move |(position, weight)| {
        let (position, weight) = (span.0 + length * position, length * weight);
        let noise: f64 = f64::EPSILON * (position.abs() + 4.0 * length);
        GaussNode {
            position: Interval::point(position).widened(noise).meet(closed(span)),
            weight: Interval::point(weight).widened(allowance * weight),
        }
    })
}

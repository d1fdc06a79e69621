//! A descent through a rectangle, towards a feature that is narrow in both directions.
//!
//! An enclosure exceeds the values at the corners of its box for two reasons. Interval arithmetic
//! overestimates, by about the same amount in both halves of the box and less with each halving.
//! A hidden pulse adds its full height to the half that holds it. So the half with the larger
//! excess leads to the pulse, where a sample then contradicts the approximation.
//!
//! The boxes shrink in both directions, so this reaches some pulses that the enclosures of
//! [whole strips](super::flash) swallow.

use super::curve::Span;
use super::interpolation::{Interpolation, Line, Probe};
use super::scale::largest;
use super::scan::Finding;
use crate::problem::Enclosure;

#[derive(Clone, Copy)]
struct Patch {
    along: Span,
    across: Span,
    /// At the ends across.
    lines: [Line; 2],
    /// By the end along, then by the end across.
    corners: [[Probe; 2]; 2],
}

/// One search in progress.
struct Search<'a> {
    field: &'a Interpolation<'a>,
    across: Span,
    /// The root of the rectangle's first side.
    whole_root: f64,
    negligible: f64,
    resolution: f64,
}

/// Halves the rectangle until a feature in it would have a `negligible` norm, or until its first
/// side is shorter than `resolution`. Norms are taken along the first side, and averaged across.
pub fn search(
    field: &Interpolation,
    (along, across): (Span, Span),
    negligible: f64,
    resolution: f64,
) -> Finding {
    // A switch that lies on an end is no feature.
    let inset: f64 = resolution.min((along.1 - along.0) / 4.0);
    let lines: [Line; 2] = [across.0, across.1].map(|end| field.line(end));
    let corners = [along.0 + inset, along.1 - inset].map(|end| probe_across(field, end, &lines));
    let whole_root: f64 = (along.1 - along.0).sqrt();
    Search { field, across, whole_root, negligible, resolution }.descend(Patch {
        along,
        across,
        lines,
        corners,
    })
}

impl Search<'_> {
    fn descend(&self, mut patch: Patch) -> Finding {
        let mut suspicion: f64 = patch.suspicion(self.field);
        let mut finding = Finding::default();
        for step in 0.. {
            let length: f64 = patch.along.1 - patch.along.0;
            if suspicion * length.sqrt() <= self.negligible {
                finding.norm += suspicion * length.sqrt();
                break;
            }
            if length <= self.resolution {
                break;
            }
            let halves: [Patch; 2] = if step % 2 == 1 {
                patch.cut_across(self.field)
            } else {
                let halves: [Patch; 2] = patch.cut_along(self.field);
                self.measure(&halves[1], length.sqrt(), &mut finding);
                halves
            };
            let [first, second] = halves.map(|half| (half, half.suspicion(self.field)));
            (patch, suspicion) = if second.1 > first.1 { second } else { first };
        }
        finding
    }

    /// Counts the surprise where `half` was cut off, as if it held on a length of `root²`. One at
    /// an old corner may hold for that point alone, and so waits until a cut meets it.
    fn measure(&self, half: &Patch, root: f64, finding: &mut Finding) {
        let [first, second] = half.corners[0].map(|corner| corner.surprise);
        let (surprise, place) =
            if second > first { (second, half.across.1) } else { (first, half.across.0) };
        if surprise * root <= self.negligible {
            finding.norm = finding.norm.max(surprise * root);
            return;
        }
        finding.height = finding.height.max(surprise);
        // The feature may be one of a train, which no scan sees, so it counts for the whole length.
        if surprise * self.whole_root > finding.norm {
            let spread: f64 = self.spread(half.along.0, place, surprise);
            finding.norm = finding.norm.max(spread * self.whole_root);
        }
    }

    /// The root mean square, across the rectangle, of a surprise that peaks near `place`.
    fn spread(&self, along: f64, place: f64, peak: f64) -> f64 {
        let (start, end) = self.across;
        let (mut part, mut shells) = (0.5, 0.0_f64);
        while part > f64::EPSILON {
            let sides = [-part, part].map(|offset| place + offset * (end - start));
            let inside = sides.into_iter().filter(|side| (start..=end).contains(side));
            let surprise: f64 = largest(
                inside.map(|side| probe(self.field, along, &self.field.line(side)).surprise),
            );
            if surprise > 0.5 * peak {
                return shells.hypot(peak * (4.0 * part).min(1.0).sqrt());
            }
            (shells, part) = (shells.hypot(surprise * (2.0 * part).sqrt()), part / 2.0);
        }
        shells
    }
}

fn probe(field: &Interpolation, along: f64, line: &Line) -> Probe {
    let probe: Probe = field.probe(along, line);
    // Single points where the function is undefined have no weight.
    if probe.surprise.is_finite() { probe } else { Probe { value: f64::NAN, surprise: 0.0 } }
}

fn probe_across(field: &Interpolation, along: f64, lines: &[Line; 2]) -> [Probe; 2] {
    lines.each_ref().map(|line| probe(field, along, line))
}

impl Patch {
    /// How high a feature may be that the approximation misses here.
    fn suspicion(&self, field: &Interpolation) -> f64 {
        let Enclosure { low, high, .. } = field.enclose(self.along, self.across);
        let (mut least, mut most, mut surprise) = (f64::INFINITY, f64::NEG_INFINITY, 0.0_f64);
        for corner in self.corners.as_flattened() {
            (least, most) = (least.min(corner.value), most.max(corner.value));
            surprise = surprise.max(corner.surprise);
        }
        (high - most).max(0.0) + (least - low).max(0.0) + surprise
    }

    fn cut_along(&self, field: &Interpolation) -> [Patch; 2] {
        let middle: f64 = self.along.0.midpoint(self.along.1);
        let new: [Probe; 2] = probe_across(field, middle, &self.lines);
        let first =
            Patch { along: (self.along.0, middle), corners: [self.corners[0], new], ..*self };
        let second =
            Patch { along: (middle, self.along.1), corners: [new, self.corners[1]], ..*self };
        [first, second]
    }

    fn cut_across(&self, field: &Interpolation) -> [Patch; 2] {
        let middle: f64 = self.across.0.midpoint(self.across.1);
        let line: Line = field.line(middle);
        let new: [Probe; 2] = [self.along.0, self.along.1].map(|end| probe(field, end, &line));
        let [[a, b], [c, d]] = self.corners;
        let first = Patch {
            along: self.along,
            across: (self.across.0, middle),
            lines: [self.lines[0], line],
            corners: [[a, new[0]], [c, new[1]]],
        };
        let second = Patch {
            along: self.along,
            across: (middle, self.across.1),
            lines: [line, self.lines[1]],
            corners: [[new[0], b], [new[1], d]],
        };
        [first, second]
    }
}

//! The search of a rectangle for flashes: features that are narrow in both directions.
//!
//! An enclosure exceeds the values at the corners of its box for two reasons. Interval arithmetic
//! overestimates, by about the same amount in both halves of the box and less with each halving.
//! A hidden pulse adds its full height to the half that holds it. So the half with the larger
//! excess leads to the pulse, where a sample then contradicts the approximation.

use super::curve::Span;
use super::scale::largest;
use super::scan::Finding;
use crate::problem::Enclosure;

/// A function on a rectangle with an approximation of it.
pub trait Terrain {
    fn probe(&self, along: f64, across: f64) -> Probe;
    fn enclose(&self, along: Span, across: Span) -> Enclosure;
}

#[derive(Clone, Copy)]
pub struct Probe {
    pub value: f64,
    /// How far the value is from what the approximation leads one to expect.
    pub surprise: f64,
}

#[derive(Clone, Copy)]
struct Patch {
    along: Span,
    across: Span,
    /// By the end along, then by the end across.
    corners: [[Probe; 2]; 2],
}

/// One search in progress.
struct Search<'a, T> {
    terrain: &'a T,
    across: Span,
    negligible: f64,
    resolution: f64,
}

/// Halves the rectangle until a feature in it would have a `negligible` norm, or until its first
/// side is shorter than `resolution`. Norms are taken along the first side, and averaged across.
pub fn search(
    terrain: &impl Terrain,
    (along, across): (Span, Span),
    negligible: f64,
    resolution: f64,
) -> Finding {
    // A switch that lies on an end is no feature.
    let inset: f64 = resolution.min((along.1 - along.0) / 4.0);
    let corners = [along.0 + inset, along.1 - inset].map(|end| probe_across(terrain, end, across));
    Search { terrain, across, negligible, resolution }.descend(Patch { along, across, corners })
}

impl<T: Terrain> Search<'_, T> {
    fn descend(&self, mut patch: Patch) -> Finding {
        let mut suspicion: f64 = patch.suspicion(self.terrain);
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
                patch.cut_across(self.terrain)
            } else {
                let halves: [Patch; 2] = patch.cut_along(self.terrain);
                self.measure(&halves[1], length.sqrt(), &mut finding);
                halves
            };
            let [first, second] = halves.map(|half| (half, half.suspicion(self.terrain)));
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
        if surprise * root > finding.norm {
            finding.norm = finding.norm.max(self.spread(half.along.0, place, surprise) * root);
        }
    }

    /// The root mean square, across the rectangle, of a surprise that peaks near `place`.
    fn spread(&self, along: f64, place: f64, peak: f64) -> f64 {
        let (start, end) = self.across;
        let (mut part, mut shells) = (0.5, 0.0_f64);
        while part > f64::EPSILON {
            let sides = [-part, part].map(|offset| place + offset * (end - start));
            let inside = sides.into_iter().filter(|side| (start..=end).contains(side));
            let surprise: f64 =
                largest(inside.map(|side| probe(self.terrain, along, side).surprise));
            if surprise > 0.5 * peak {
                return shells.hypot(peak * (4.0 * part).min(1.0).sqrt());
            }
            (shells, part) = (shells.hypot(surprise * (2.0 * part).sqrt()), part / 2.0);
        }
        shells
    }
}

fn probe(terrain: &impl Terrain, along: f64, across: f64) -> Probe {
    let probe: Probe = terrain.probe(along, across);
    // Single points where the function is undefined have no weight.
    if probe.surprise.is_finite() { probe } else { Probe { value: f64::NAN, surprise: 0.0 } }
}

fn probe_across(terrain: &impl Terrain, along: f64, across: Span) -> [Probe; 2] {
    [across.0, across.1].map(|end| probe(terrain, along, end))
}

impl Patch {
    /// How high a feature may be that the approximation misses here.
    fn suspicion(&self, terrain: &impl Terrain) -> f64 {
        let Enclosure { low, high, .. } = terrain.enclose(self.along, self.across);
        let (mut least, mut most, mut surprise) = (f64::INFINITY, f64::NEG_INFINITY, 0.0_f64);
        for corner in self.corners.as_flattened() {
            (least, most) = (least.min(corner.value), most.max(corner.value));
            surprise = surprise.max(corner.surprise);
        }
        (high - most).max(0.0) + (least - low).max(0.0) + surprise
    }

    fn cut_along(&self, terrain: &impl Terrain) -> [Patch; 2] {
        let middle: f64 = self.along.0.midpoint(self.along.1);
        let new: [Probe; 2] = probe_across(terrain, middle, self.across);
        let first =
            Patch { along: (self.along.0, middle), corners: [self.corners[0], new], ..*self };
        let second =
            Patch { along: (middle, self.along.1), corners: [new, self.corners[1]], ..*self };
        [first, second]
    }

    fn cut_across(&self, terrain: &impl Terrain) -> [Patch; 2] {
        let middle: f64 = self.across.0.midpoint(self.across.1);
        let new: [Probe; 2] = [self.along.0, self.along.1].map(|end| probe(terrain, end, middle));
        let [[a, b], [c, d]] = self.corners;
        let first =
            Patch { across: (self.across.0, middle), corners: [[a, new[0]], [c, new[1]]], ..*self };
        let second =
            Patch { across: (middle, self.across.1), corners: [[new[0], b], [new[1], d]], ..*self };
        [first, second]
    }
}

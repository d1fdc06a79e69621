//! The search for features that fall between the samples, guided by interval arithmetic.
//!
//! An enclosure exceeds the values at the corners of its box for two reasons. Interval arithmetic
//! overestimates, by about the same amount in both halves of the box and less with each halving.
//! A hidden pulse adds its full height to the half that holds it. So the half with the larger
//! excess leads to the pulse, where a sample then contradicts the approximation.

use super::curve::Span;
use crate::problem::Enclosure;

/// A function on a rectangle with an approximation of it. For a curve the second side is a point.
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

/// What the approximation misses.
#[derive(Clone, Copy, Default)]
pub struct Finding {
    /// The L2 norm along the first side, including what was too small to follow.
    pub norm: f64,
    /// The largest surprise that was not negligible.
    pub height: f64,
}

#[derive(Clone, Copy)]
struct Patch {
    along: Span,
    across: Span,
    /// By the end along, then by the end across.
    corners: [[Probe; 2]; 2],
}

/// Halves the rectangle until a feature in it would have a `negligible` norm, or until its first
/// side is shorter than `resolution`.
pub fn search(
    terrain: &impl Terrain,
    (along, across): (Span, Span),
    negligible: f64,
    resolution: f64,
) -> Finding {
    let corners = [along.0, along.1].map(|end| probe_across(terrain, end, across));
    let mut patch = Patch { along, across, corners };
    let mut suspicion: f64 = patch.suspicion(terrain);
    let mut finding = Finding::default();
    for step in 0.. {
        let length: f64 = patch.along.1 - patch.along.0;
        let root: f64 = length.sqrt();
        if suspicion * root <= negligible {
            finding.norm += suspicion * root;
            break;
        }
        if length <= resolution {
            break;
        }
        let sideways: bool = step % 2 == 1 && patch.across.0 < patch.across.1;
        let (halves, probes) =
            if sideways { patch.cut_across(terrain) } else { patch.cut_along(terrain) };
        let surprise: f64 = probes[0].surprise.max(probes[1].surprise);
        // A surprise at an end may hold for that point alone, so only a cut along measures one.
        if !sideways {
            finding.norm = finding.norm.max(surprise * root);
        }
        if !sideways && surprise * root > negligible {
            finding.height = finding.height.max(surprise);
        }
        let [first, second] = halves.map(|half| half.suspicion(terrain));
        (patch, suspicion) = if second > first { (halves[1], second) } else { (halves[0], first) };
    }
    finding
}

fn probe(terrain: &impl Terrain, along: f64, across: f64) -> Probe {
    let probe: Probe = terrain.probe(along, across);
    // Single points where the function is undefined have no weight.
    if probe.surprise.is_finite() { probe } else { Probe { value: f64::NAN, surprise: 0.0 } }
}

fn probe_across(terrain: &impl Terrain, along: f64, across: Span) -> [Probe; 2] {
    let first: Probe = probe(terrain, along, across.0);
    [first, if across.0 < across.1 { probe(terrain, along, across.1) } else { first }]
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

    fn cut_along(&self, terrain: &impl Terrain) -> ([Patch; 2], [Probe; 2]) {
        let middle: f64 = self.along.0.midpoint(self.along.1);
        let new: [Probe; 2] = probe_across(terrain, middle, self.across);
        let first =
            Patch { along: (self.along.0, middle), corners: [self.corners[0], new], ..*self };
        let second =
            Patch { along: (middle, self.along.1), corners: [new, self.corners[1]], ..*self };
        ([first, second], new)
    }

    fn cut_across(&self, terrain: &impl Terrain) -> ([Patch; 2], [Probe; 2]) {
        let middle: f64 = self.across.0.midpoint(self.across.1);
        let new: [Probe; 2] = [self.along.0, self.along.1].map(|end| probe(terrain, end, middle));
        let [[a, b], [c, d]] = self.corners;
        let first =
            Patch { across: (self.across.0, middle), corners: [[a, new[0]], [c, new[1]]], ..*self };
        let second =
            Patch { across: (middle, self.across.1), corners: [[new[0], b], [new[1], d]], ..*self };
        ([first, second], new)
    }
}

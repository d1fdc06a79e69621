//! The scan of whole strips of space through time, for flashes: features that are narrow in both.
//!
//! The boxes of a strip cover it, so a flash adds its height to the enclosure of one of them. What
//! interval arithmetic overestimates varies smoothly from box to box, however wide the strip is, and
//! drops out of the high differences that the [scan](super::scan) takes. Anomalies are
//! [followed](super::trail) in time, and the shape of the strip is examined where they end.

use std::collections::VecDeque;

use super::DataError;
use super::cells::{UNIT, descendants, span, width};
use super::curve::Span;
use super::interpolation::Interpolation;
use super::scale::largest;
use super::scan::Finding;
use super::trail::{MARGIN, PROBE, Trail};
use crate::basis::Cell;
use crate::problem::Enclosure;

/// Strips start on the first level, and may be halved down to the second while there are few.
pub const STRIP_LEVEL: u32 = 3;
const FINEST_STRIP_LEVEL: u32 = 24;
const MAX_STRIPS: usize = 64;

/// Once the shapes have taken this many cells, a box that needs one counts with its whole enclosure.
const MAX_SHAPE_CELLS: usize = 4096;

/// What the interpolation misses in all strips, followed down to a `negligible` L2 norm.
pub fn flashes(field: &Interpolation, negligible: f64) -> Result<Finding, DataError> {
    let mut hunt = Hunt { field, negligible, shape_cells: 0 };
    let mut all = Finding::default();
    for strip in strips(field) {
        let own: Finding = hunt.follow(strip)?;
        all = Finding { norm: all.norm.hypot(own.norm), height: all.height.hypot(own.height) };
    }
    Ok(all)
}

/// Strips that cover space, narrower where the enclosure is unbounded or mostly overestimate.
fn strips(field: &Interpolation) -> Vec<Cell> {
    let most = |strip: Cell| {
        let Enclosure { low, high, .. } = field.enclose(span(field.cell), span(strip));
        largest([low, high])
    };
    let mut pending: VecDeque<Cell> = descendants(UNIT, STRIP_LEVEL).collect();
    let mut strips: Vec<Cell> = Vec::new();
    while let Some(strip) = pending.pop_front() {
        // A true value stays in one of the halves, but an overestimate shrinks in both.
        if strips.len() + pending.len() + 2 <= MAX_STRIPS
            && strip.level < FINEST_STRIP_LEVEL
            && let whole = most(strip)
            && (whole.is_infinite() || descendants(strip, 1).all(|half| most(half) < 0.5 * whole))
        {
            pending.extend(descendants(strip, 1));
        } else {
            strips.push(strip);
        }
    }
    strips
}

struct Hunt<'a> {
    field: &'a Interpolation<'a>,
    negligible: f64,
    shape_cells: usize,
}

impl Hunt<'_> {
    fn follow(&mut self, strip: Cell) -> Result<Finding, DataError> {
        let (field, root) = (self.field, width(strip).sqrt());
        let enclose = |time: Span| field.enclose(time, span(strip));
        let trail: Trail =
            Trail::follow(enclose, span(field.cell), self.negligible / root, field.resolution());
        let (mut counted, mut flash) = (trail.hidden * root, 0.0_f64);
        for time in trail.ends {
            let missed: f64 = MARGIN * self.missed(strip, time)?;
            let norm: f64 = missed * (time.1 - time.0).sqrt();
            if norm > self.negligible {
                flash = flash.max(missed);
            } else {
                counted = counted.hypot(norm);
            }
        }
        // Only some moments of a flash were seen, so it counts as if it lasted for the whole cell.
        let norm: f64 = counted + flash * width(field.cell).sqrt();
        Ok(Finding { norm, height: flash.max(trail.height * root) })
    }

    /// The L2 norm over the strip of what the interpolation misses, at a moment between two times.
    fn missed(&mut self, strip: Cell, (start, end): Span) -> Result<f64, DataError> {
        if self.shape_cells >= MAX_SHAPE_CELLS {
            let Enclosure { low, high, .. } =
                self.field.enclose(span(self.field.cell), span(strip));
            return Ok((high - low) * width(strip).sqrt());
        }
        let tolerance: f64 = 0.05 * self.negligible / (end - start).sqrt();
        let (missed, cells) =
            self.field.missed_shape(start + PROBE * (end - start), strip, tolerance)?;
        self.shape_cells += cells;
        Ok(missed)
    }
}

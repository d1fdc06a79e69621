//! Following the anomalies of enclosures that are wide in a second direction.
//!
//! An anomaly fades once the parts are shorter than its cause, which may be a pulse or a mere kink
//! of the enclosures. Only values taken there tell which, and the caller knows how to take them.

use std::collections::VecDeque;

use super::curve::Span;
use super::scan::{PARTS, anomaly};
use crate::problem::Enclosure;

/// After this many halvings, the anomalies that are left are counted in full.
const MAX_HALVINGS: usize = 96;

/// Where to take values in an end: near its middle, but not where a switch is likely to lie.
pub const PROBE: f64 = 0.47;

/// The most by which a pulse is taken to exceed the values that are taken in its ends.
pub const MARGIN: f64 = 2.0;

/// Where the anomalies of an interval lead.
#[derive(Default)]
pub struct Trail {
    /// At least the L2 norm of pulses that are too narrow to show in the ends.
    pub hidden: f64,
    /// The largest anomaly that was left when the work ran out.
    pub height: f64,
    /// The intervals on which an anomaly faded or was left.
    pub ends: Vec<Span>,
}

#[derive(Clone, Copy)]
struct Stretch {
    span: Span,
    height: f64,
    hidden: f64,
    suspect: bool,
}

impl Trail {
    /// Follows anomalies down to a `negligible` L2 norm. The longest intervals are halved first, so
    /// that no pulse takes all the work from another.
    pub fn follow(
        enclose: impl Fn(Span) -> Enclosure,
        whole: Span,
        negligible: f64,
        resolution: f64,
    ) -> Trail {
        let stretch = |span: Span| {
            let (length, height) = (span.1 - span.0, anomaly(&enclose, span, resolution));
            let hidden: f64 = height * (length / PARTS as f64).sqrt();
            let share: f64 = 0.5 * (length / (whole.1 - whole.0)).sqrt().max(0.25);
            Stretch { span, height, hidden, suspect: hidden > share * negligible }
        };
        let (mut trail, mut halvings) = (Trail::default(), 0);
        let mut pending = VecDeque::from([stretch(whole)]);
        while let Some(Stretch { span: (start, end), height, hidden, suspect }) =
            pending.pop_front()
        {
            if suspect && halvings < MAX_HALVINGS && end - start > 16.0 * resolution {
                let middle: f64 = start.midpoint(end);
                let halves: [Stretch; 2] = [(start, middle), (middle, end)].map(stretch);
                if halves.iter().all(|half| !half.suspect) {
                    trail.ends.extend(halves.map(|half| half.span));
                }
                pending.extend(halves);
                halvings += 1;
                continue;
            }
            trail.hidden = trail.hidden.hypot(hidden);
            if suspect {
                trail.height = trail.height.max(height);
                trail.ends.push((start, end));
            }
        }
        trail
    }
}

//! How much one iteration tries to gain, and so what it may drop.

use crate::bound::Bounds;
use crate::solver::{Context, Controls};

/// An iteration aims this many times below the squared residual that it starts from.
const STRIDE: f64 = 100.0;
/// The last one aims at this share of what the tolerance allows, so that it seldom falls short.
const MARGIN: f64 = 0.4;
/// The share of the goal that all places where something is dropped may use up together.
const DROPPED_SHARE: f64 = 0.5;
/// An iteration that leaves more than the first share of the squared residual was slow, and the
/// next is stricter; one that leaves less than the second eases that again.
const PACE: (f64, f64) = (0.5, 0.2);
const MAX_STRICTNESS: f64 = 256.0;

/// What one iteration aims at.
#[derive(Clone, Copy)]
pub struct Aim {
    /// The squared residual at its start, and the one to reach.
    pub square: f64,
    pub goal: f64,
    /// What carries less energy than this is dropped.
    pub threshold: f64,
    /// Whether the groups are offered the data's own frames and indices, and how accurately.
    pub thorough: bool,
    pub data_accuracy: f64,
    pub seed: u64,
    /// The rounds of visits done so far.
    pub round: usize,
}

impl Aim {
    pub fn new(context: &Context, groups: usize, controls: &mut Controls) -> Self {
        let mut recent = context.history.iter().rev().map(|iteration| iteration.bounds);
        let now: Bounds = recent.next().unwrap_or(Bounds::UNKNOWN);
        let square: f64 = now.residual.powi(2);
        let pace: Option<f64> = recent.next().map(|before| square / before.residual.powi(2));
        let strictness: &mut f64 = controls.entry("strictness".into()).or_insert(1.0);
        match pace {
            Some(pace) if pace > PACE.0 => *strictness = (*strictness * 2.0).min(MAX_STRICTNESS),
            Some(pace) if pace < PACE.1 => *strictness = (*strictness / 2.0).max(1.0),
            _ => {}
        }
        let room: f64 = (context.target - now.data_error).max(0.3 * context.target);
        let allowed: f64 = (room * room - now.rounding.powi(2)).max(0.1 * now.rounding.powi(2));
        let goal: f64 = (square / STRIDE).max(MARGIN * allowed) / *strictness;
        // Each edge drops directions, each leaf indices, and so does the time leaf.
        let places: usize =
            groups * (context.model.tree.nodes().len() + context.model.tree.order() + 1);
        Self {
            square,
            goal,
            threshold: DROPPED_SHARE * goal / places as f64,
            thorough: pace.is_none_or(|pace| pace > PACE.0),
            data_accuracy: (goal / groups as f64).sqrt(),
            seed: (context.history.len() as u64) << 8,
            round: 0,
        }
    }
}

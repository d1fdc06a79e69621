//! How much one iteration tries to gain, and so what it may drop.

use super::norm::NormRules;
use crate::bound::Bounds;
use crate::solution::Controls;
use crate::solver::Context;

/// An iteration aims as many times below the squared residual as the last one got, within this range.
const STRIDE: (f64, f64) = (100.0, 1000.0);
/// The last one aims at this share of what the tolerance allows, so that it seldom falls short.
const MARGIN: f64 = 0.5;
/// An iteration that leaves more than the first share of the squared residual was slow, and the
/// next is stricter; one that leaves less than the second eases that again.
const PACE: (f64, f64) = (0.5, 0.2);
/// A squared residual within this factor of what the tolerance allows is a near miss.
const NEAR: f64 = 3.0;
/// The gain that ends the iteration after it, in multiples of the excess over this share of what is allowed.
const NEAR_GAIN: (f64, f64) = (1.3, 0.9);
/// The sweep counts its gains under the lower Riesz constant, which the bound mostly does without.
const GAIN_OVER_BOUND: f64 = 2.4;
const MAX_STRICTNESS: f64 = 256.0;

/// What one iteration aims at.
#[derive(Clone, Copy)]
pub struct Aim {
    /// The squared residual at its start, and the one to reach.
    pub square: f64,
    pub goal: f64,
    /// After a near miss, the gain at which the iteration ends early.
    pub enough: f64,
    /// What carries less energy than this is dropped.
    pub threshold: f64,
    /// About the unknown's norm.
    pub solution_norm: f64,
    /// Whether the groups are offered the data's own frames and indices, and how accurately.
    pub thorough: bool,
    pub data_accuracy: f64,
    /// Differs from round to round.
    pub seed: u64,
}

impl Aim {
    pub fn new(context: &Context, groups: usize, controls: &mut Controls) -> Self {
        let mut recent = context.history.iter().rev().map(|iteration| iteration.bounds);
        let now: Bounds = recent.next().unwrap_or(Bounds::UNKNOWN);
        let square: f64 = now.residual.powi(2);
        let pace: Option<f64> = recent.next().map(|before| square / before.residual.powi(2));
        // An iteration that ended early was not slow, and the next does not try that again.
        let was_short: bool = controls.remove("short").is_some();
        let pace: Option<f64> = if was_short { Some(PACE.0) } else { pace };
        let strictness: &mut f64 = controls.entry("strictness".into()).or_insert(1.0);
        match pace {
            Some(pace) if pace > PACE.0 => *strictness = (*strictness * 2.0).min(MAX_STRICTNESS),
            Some(pace) if pace < PACE.1 => *strictness = (*strictness / 2.0).max(1.0),
            _ => {}
        }
        let room: f64 = (context.target - now.data_error).max(0.3 * context.target);
        let allowed: f64 = (room * room - now.rounding.powi(2)).max(0.1 * now.rounding.powi(2));
        let stride: f64 = pace.map_or(0.0, f64::recip).max(STRIDE.0).min(STRIDE.1);
        let goal: f64 = (square / stride).max(MARGIN * allowed) / *strictness;
        let mut enough: f64 = f64::INFINITY;
        if square < NEAR * allowed && !was_short {
            let excess: f64 = (square - NEAR_GAIN.1 * allowed).max(0.1 * allowed);
            enough = GAIN_OVER_BOUND * NEAR_GAIN.0 * excess;
            controls.insert("short".into(), 1.0);
        }
        // Each edge drops directions, each leaf indices, and so does the time leaf.
        let places: usize =
            groups * (context.model.tree.nodes().len() + context.model.tree.order() + 1);
        let dropped: f64 = NormRules::of(context.model).dropped_share;
        Self {
            square,
            goal,
            enough,
            threshold: dropped * goal / places as f64,
            solution_norm: context.norm,
            thorough: pace.is_none_or(|pace| pace > PACE.0),
            data_accuracy: (goal / groups as f64).sqrt(),
            seed: (context.history.len() as u64) << 8,
        }
    }
}

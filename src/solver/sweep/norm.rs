//! All that the sweep does differently from one norm to another.
//!
//! Under the energy norm the residual is measured in the dual norm, and the local systems are of
//! second order. Under the L1 and L2 norms it is measured in L2, and they are of fourth order.

use crate::spacetime::{Model, Norm};

/// In L2 the energy is the square of a rate. This power of it orders directions about as well, and
/// spans fewer digits.
const POWER: f64 = 0.7;
/// Keeps the stiffness positive in a dimension without diffusion or drift.
const LEAST_STIFFNESS: f64 = 1e-3;

pub struct NormRules {
    /// The weight of the initial value's misfit.
    pub start_weight: f64,
    /// The share of the goal that all places where something is dropped may use up together.
    pub dropped_share: f64,
    /// Whether the residual's weight depends on the stiffness, and so must be split into channels.
    pub has_channels: bool,
    /// Such systems need stronger preconditioners than diagonal blocks, and double precision. The
    /// energies of wavelets far finer than a group's are so large that their rounding would swamp
    /// the residual, so the data's are not offered.
    pub is_fourth_order: bool,
    /// A group is fast if its least frequency is this many times the least eigenvalue.
    pub fast_frequency: f64,
    /// The stiffness of a direction, from its `‖θ'‖²` in time, or its `‖ψ'‖²` in space.
    pub time_stiffness: fn(square: f64) -> f64,
    pub space_stiffness: fn(square: f64, diffusion: f64, drift: f64) -> f64,
    /// The rate at which a direction of this stiffness decays.
    pub decay_rate: fn(stiffness: f64) -> f64,
}

const IN_DUAL_NORM: NormRules = NormRules {
    // The channels overestimate the dual norm about as much. With the two out of balance, early
    // iterates stay near zero and bands are coupled more strongly.
    start_weight: 2.0,
    dropped_share: 0.5,
    has_channels: true,
    is_fourth_order: false,
    fast_frequency: 30.0,
    time_stiffness: f64::sqrt,
    space_stiffness: |square, diffusion, _| diffusion * square,
    decay_rate: |stiffness| stiffness,
};

const IN_L2: NormRules = NormRules {
    // A density would otherwise lose its mass in the early iterates.
    start_weight: 30.0,
    // This bound adds the roots of its two parts.
    dropped_share: 0.1,
    has_channels: false,
    is_fourth_order: true,
    fast_frequency: f64::INFINITY,
    time_stiffness: |square| square.powf(POWER),
    space_stiffness: |square, diffusion, drift| {
        ((diffusion * diffusion * square + drift * drift) * square + LEAST_STIFFNESS).powf(POWER)
    },
    decay_rate: |stiffness| stiffness.powf(0.5 / POWER),
};

impl NormRules {
    pub fn of(model: &Model) -> &'static Self {
        if model.norm == Norm::Energy { &IN_DUAL_NORM } else { &IN_L2 }
    }
}

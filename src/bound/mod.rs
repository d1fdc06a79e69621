//! The guaranteed two-sided bound on the error, from the problem and the approximation alone.
//!
//! For any `w` the squared error in the energy norm equals `∫ ‖r‖²_V' dt + ‖h - w(0)‖²`, with the
//! residual `r`. The dual norm is enclosed by weighted sums of squared wavelet coefficients, and
//! the weights by channels. `docs/bound.md` gives the formulas.

mod rounding;
mod terms;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use rayon::prelude::*;

use self::terms::{Norms, Terms};
use crate::spacetime::{Data, Fault, Field, Halo, Key, Model, Team};
use crate::tensor::Tensor;

/// The logarithm of the ratio of two channels' rates: the weights are then within 7 %.
const CHANNEL_STEP: f64 = 2.0;
/// The channels are tight up to this multiple of the finest wavelet's stiffness: two more levels.
const CHANNEL_REACH: f64 = 16.0;

/// What is known about the error of an approximation, in the data's units.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Bounds {
    pub upper: f64,
    pub lower: f64,
    /// At most the energy norm of the exact solution.
    pub solution_norm: f64,
    /// The part of `upper` that is the residual against the approximated data.
    pub residual: f64,
    /// The part of `upper` that is the data's approximation.
    pub data_error: f64,
    /// What `upper` would be for an exact solution and exact data.
    pub rounding: f64,
}

impl Bounds {
    /// What can be said before anything has been computed.
    pub const UNKNOWN: Self = Self {
        upper: f64::INFINITY,
        lower: 0.0,
        solution_norm: 0.0,
        residual: 0.0,
        data_error: 0.0,
        rounding: 0.0,
    };

    /// The upper bound over the solution's norm; 0 for zero data.
    pub fn relative(&self) -> f64 {
        if self.upper == 0.0 { 0.0 } else { (self.upper / self.solution_norm).min(f64::MAX) }
    }
}

/// Collective: bounds the error of `field`.
pub fn certify(
    team: &Team,
    model: &Model,
    data: &mut Data,
    field: &Field,
) -> Result<Bounds, Fault> {
    let halo = Halo::new(team.world, field);
    let cells: Vec<u64> = field.hold_data(team, model, data)?;
    let data: &Data = data;
    let windows = || cells.iter().filter_map(|&cell| Some((cell, data.window(cell)?)));
    let tensors = field
        .groups
        .values()
        .map(|group| &group.tensor)
        .chain(windows().map(|(_, window)| &window.tensor));
    let most: f64 =
        team.world.max(tensors.map(|tensor| stiffness_reach(model, tensor)).fold(0.0, f64::max));
    let norms = Norms::new(team, model, model.channels(most, CHANNEL_STEP));
    let mine: Vec<((bool, Key), Terms)> = team.compute(|| {
        let groups = field
            .groups
            .par_iter()
            .map(|(&key, _)| Ok(((true, key), norms.group(data, field, &halo, key)?)));
        let sources = windows().collect::<Vec<_>>().into_par_iter();
        groups
            .chain(sources.map(|(cell, window)| Ok(((false, cell), norms.source(window)))))
            .collect()
    })?;
    // Summed in the order of the keys, so that the result does not depend on the ranks.
    let all: BTreeMap<(bool, Key), Terms> =
        team.world.all_gather(mine).into_iter().flatten().collect();
    let initial: Terms =
        data.initial().map(|initial| norms.initial_value(initial)).unwrap_or_default();
    combine(model, &all.into_values().fold(initial, |sum, terms| sum + terms))
}

fn stiffness_reach(model: &Model, tensor: &Tensor) -> f64 {
    let (sum, most) =
        model.largest_stiffness(tensor).fold((0.0, 0.0), |(sum, most), s| (sum + s, s.max(most)));
    sum + CHANNEL_REACH * most
}

fn combine(model: &Model, terms: &Terms) -> Result<Bounds, Fault> {
    let allowance: f64 = rounding::allowance(model, &terms.sizes);
    let misfit: f64 = model.operator.defect / model.spectrum.0;
    let energy: f64 = (terms.energy.max(0.0) + allowance) * (1.0 + misfit);
    let data_error: f64 = terms.squared_data_error.sqrt();
    let operator_error: f64 = misfit * energy.sqrt();
    // Every w gives a lower bound of the source's dual norm, and the solution gives a sharp one.
    let tested: f64 = if energy > 0.0 { terms.work * terms.work / energy } else { 0.0 };
    let squared_norm: f64 = terms.initial_norm + terms.source_norm.max(tested);
    let root = |square: f64| square.max(0.0).sqrt();
    let bounds = Bounds {
        upper: root(terms.upper.max(0.0) + allowance) + data_error + operator_error,
        lower: (root(terms.lower - allowance) - data_error - operator_error).max(0.0),
        solution_norm: (root(squared_norm - allowance) - data_error).max(0.0),
        residual: root(terms.upper),
        data_error,
        rounding: allowance.sqrt() + operator_error,
    };
    let finite: bool =
        (terms.upper + terms.lower + terms.energy + squared_norm + allowance + data_error)
            .is_finite();
    finite.then_some(bounds).ok_or(Fault::Overflow)
}

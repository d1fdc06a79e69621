//! The guaranteed two-sided bound on the error, from the problem and the approximation alone.
//!
//! For any `w` the squared error in the energy norm equals `∫ ‖r‖²_V' dt + ‖h - w(0)‖²`, with the
//! residual `r`. The dual norm is enclosed by sums over *channels*: operators `exp(-y s)` that are
//! diagonal in sines or in wavelets, and products over the dimensions. `docs/proofs/bound.md` has the proofs.

mod coefficients;
mod contraction;
mod pairs;
mod probe;
mod rounding;
mod sine_leaf;
mod sums;
#[cfg(test)]
mod tests;
mod weights;

pub use self::coefficients::coefficient_error;
use self::pairs::Residual;
use self::probe::Probe;
use self::rounding::TermSizes;
use self::sums::Sums;
use self::weights::Weights;
use crate::data::Data;
use crate::spacetime::{Fault, Field, Model, Norm, Team};

/// What is known about the error of an approximation, in the data's units.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Bounds {
    pub upper: f64,
    pub lower: f64,
    /// At most the norm of the exact solution, once it is scaled like the others.
    pub solution_norm: f64,
    /// The part of `upper` that is the residual against the approximated data.
    pub residual: f64,
    /// The part of `upper` that is the data's approximation.
    pub data_error: f64,
    /// What `upper` would be for an exact solution and exact data.
    pub rounding: f64,
    /// The part of `upper` that is due to open walls or infinite sides.
    pub leak: f64,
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
        leak: 0.0,
    };

    /// About the part of `leak` that no better approximation would remove: the error in the box is
    /// in it once, and in the computed mass at most once more.
    pub fn certain_leak(&self) -> f64 {
        if self.leak > 0.0 { (self.leak - 2.0 * (self.upper - self.leak)).max(0.0) } else { 0.0 }
    }

    /// The upper bound over the solution's norm; 0 for zero data.
    pub fn relative(&self) -> f64 {
        if self.upper == 0.0 { 0.0 } else { (self.upper / self.solution_norm).min(f64::MAX) }
    }
}

/// Collective: bounds the error of `field`. `restore` turns the unknown's bounds into those of the
/// user's solution. The costly part of the lower bound is left out unless the other figures show
/// that this is the run's last iterate.
pub fn certify(
    team: &Team,
    model: &Model,
    data: &mut Data,
    field: &Field,
    restore: impl FnOnce(&Data, Bounds) -> Result<Bounds, Fault>,
    is_last: impl FnOnce(&Bounds) -> bool,
) -> Result<Bounds, Fault> {
    field.grouping.check(model)?;
    let residual = Residual::new(team, model, data, field)?;
    let stiffnesses: [f64; 2] = [
        residual.most(team, |tensor| model.largest_stiffness(tensor).fold(0.0, f64::max)),
        residual.most(team, |tensor| model.largest_stiffness(tensor).sum()),
    ];
    let weights =
        Weights::new(model, stiffnesses, residual.most(team, |tensor| tensor.max_rank() as f64));
    let initial: Sums = residual.data.initial().map(Sums::of_initial_value).unwrap_or_default();
    let sums_for = |weights: &Weights| {
        residual.sum(team, |crew, part| Sums::of_part(team, crew, &residual, weights, part))
    };
    let (sums, missed) =
        (initial + sums_for(&weights)?, coefficient_error(team, model, field).to_f64());
    let upper: f64 = sums.weighted(&weights, |channel| channel.upper);
    if model.norm != Norm::Energy {
        return restore(
            residual.data,
            from_l2_residual(model, residual.data, &sums, [upper, missed])?,
        );
    }
    let with_lower = |lower: f64| combine(model, &sums, [lower, upper], missed);
    let varies: bool = model.operator.varying.is_some();
    let lower: f64 = if varies { 0.0 } else { sums.weighted(&weights, |channel| channel.lower) };
    let bounds: Bounds = restore(residual.data, with_lower(lower)?)?;
    let sharper: f64 = if !is_last(&bounds) {
        lower
    } else if varies {
        let weights = Weights { upper: false, ..weights };
        sums_for(&weights)?.weighted(&weights, |channel| channel.lower)
    } else if let Some(probe) = Probe::fitted(model, &weights, &sums) {
        lower.max(probe.lower_bound(team, &residual)?)
    } else {
        lower
    };
    Ok(Bounds { lower: with_lower(sharper)?.lower, ..bounds })
}

/// `‖e(t)‖ ≤ ‖e(0)‖ + ∫ ‖r‖ dt`, from `∫ ‖r‖²` in L2 and what the coefficients' fits have `missed`.
fn from_l2_residual(
    model: &Model,
    data: &Data,
    sums: &Sums,
    [square, missed]: [f64; 2],
) -> Result<Bounds, Fault> {
    let TermSizes { start, longest, .. } = sums.sizes;
    let [in_time, at_start] = [
        TermSizes { start: 0.0, ..sums.sizes },
        TermSizes { start, longest, ..TermSizes::default() },
    ]
    .map(|sizes| rounding::allowance(model, &sizes));
    let sum = |in_time: f64, at_start: f64| {
        (square.max(0.0) + in_time).sqrt() + (sums.start.max(0.0) + at_start).sqrt()
    };
    // The errors of the initial value and the source were added in squares.
    let parts: f64 = 1.0 + f64::from(data.initial().is_some() && data.has_source());
    let data_error: f64 = (parts * sums.squared_data_error).sqrt();
    let bounds = Bounds {
        upper: sum(in_time, at_start) + data_error + missed,
        residual: sum(0.0, 0.0),
        data_error,
        rounding: in_time.sqrt() + at_start.sqrt() + missed,
        ..Bounds::UNKNOWN
    };
    (square + sums.start + bounds.upper).is_finite().then_some(bounds).ok_or(Fault::Overflow)
}

/// At least `‖(A - Ã) v‖_V' / ‖v‖_V`, where `Ã` is `A` in its hierarchical form.
fn misfit(model: &Model) -> f64 {
    model.operator.defect.over(model.spectrum.0).to_f64()
}

/// The bounds, from the sums, an enclosure of `∫ ‖r‖²_V'`, and what the coefficients' fits have `missed`.
fn combine(model: &Model, sums: &Sums, dual: [f64; 2], missed: f64) -> Result<Bounds, Fault> {
    let [lower, upper] = dual.map(|square| square + sums.start);
    let allowance: f64 = rounding::allowance(model, &sums.sizes);
    let misfit: f64 = misfit(model);
    let energy: f64 = (sums.energy.max(0.0) + allowance) / (1.0 - misfit).max(0.0);
    let energy: f64 = (energy.sqrt() + missed).powi(2);
    let data_error: f64 = sums.squared_data_error.sqrt();
    let operator_error: f64 = misfit * energy.sqrt() + missed;
    // Every w gives a lower bound of the source's dual norm, and the solution gives a sharp one.
    let tested: f64 = if energy > 0.0 { sums.work * sums.work / energy } else { 0.0 };
    let squared_norm: f64 = sums.initial_norm + sums.source_norm.max(tested);
    let root = |square: f64| square.max(0.0).sqrt();
    let bounds = Bounds {
        upper: root(upper.max(0.0) + allowance) + data_error + operator_error,
        lower: (root(lower - allowance) - data_error - operator_error).max(0.0),
        solution_norm: (root(squared_norm - allowance) - data_error).max(0.0),
        residual: root(upper),
        data_error,
        rounding: allowance.sqrt() + operator_error,
        leak: 0.0,
    };
    let finite: bool =
        (upper + lower + sums.energy + squared_norm + allowance + data_error).is_finite();
    finite.then_some(bounds).ok_or(Fault::Overflow)
}

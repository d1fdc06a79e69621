//! What the error bound says of point values, which only the sup norm guarantees.

use super::points::basis_scale;
use super::snapshot::Snapshot;
use crate::number::{Ball, Magnitude, Upper};
use crate::solution::Solution;
use crate::spacetime::{Fault, Norm};

/// How far some point values can be trusted.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// That of the two bounds: the sup norm over these values if each has a bound, else L1 for the forward
    /// form, and else L2.
    pub norm: Norm,
    /// At least the norm of the error: over the box, or for a marginal over its kept dimensions.
    pub error_bound: Magnitude,
    /// At least the error's mean size there, which for L2 is its root mean square.
    pub mean_error_bound: Magnitude,
    /// Under the sup norm, at least the error of each value.
    pub value_error_bounds: Option<Vec<Magnitude>>,
    /// Names the part of the bounds that is an estimate, if one is.
    pub estimate: Option<String>,
    /// How many values are smaller than their own bound, or else than `mean_error_bound`. Those on
    /// Dirichlet walls are known, and do not count.
    pub below_bound: usize,
    /// Whether that holds for all of them, or the solution as a whole is smaller than its bound.
    pub is_swamped: bool,
    pub(crate) is_solution_below_bound: bool,
    /// The L2 norm of the computed solution over the box; none for a marginal.
    pub l2_norm: Option<Magnitude>,
}

impl Accuracy {
    /// True if no part of the bounds is an estimate.
    pub fn proved(&self) -> bool {
        self.estimate.is_none()
    }

    /// Of `values` of a function on the box `sides`, whose error is at most `error_bound` there.
    pub(super) fn new(
        solution: &Solution,
        error_bound: Magnitude,
        sides: &[(f64, f64)],
        values: impl Iterator<Item = Magnitude>,
    ) -> Self {
        let (norm, mean_error_bound) = match solution.problem().is_density() {
            true => (Norm::L1, error_bound * basis_scale(sides) * basis_scale(sides)),
            false => (Norm::L2, error_bound * basis_scale(sides)),
        };
        let is_below: Vec<bool> = values.map(|value| value.is_below(mean_error_bound)).collect();
        let below_bound: usize = is_below.iter().filter(|&&is_below| is_below).count();
        let is_swamped: bool = below_bound > 0 && below_bound == is_below.len();
        Self {
            norm,
            error_bound,
            mean_error_bound,
            value_error_bounds: None,
            estimate: None,
            below_bound,
            is_swamped,
            is_solution_below_bound: false,
            l2_norm: None,
        }
    }

    /// Of values that each have a bound. The `inner` ones lie on no Dirichlet wall.
    pub(super) fn at_points(values: &[Ball], inner: impl Iterator<Item = Ball>) -> Self {
        let largest: Upper = values.iter().fold(Upper::ZERO, |most, value| most.max(value.radius));
        let is_below: Vec<bool> =
            inner.map(|it| it.centre.is_below(it.radius.magnitude())).collect();
        let below_bound: usize = is_below.iter().filter(|&&is_below| is_below).count();
        Self {
            norm: Norm::Sup,
            error_bound: largest.magnitude(),
            mean_error_bound: largest.magnitude(),
            value_error_bounds: Some(values.iter().map(|value| value.radius.magnitude()).collect()),
            estimate: None,
            below_bound,
            is_swamped: below_bound > 0 && below_bound == is_below.len(),
            is_solution_below_bound: false,
            l2_norm: None,
        }
    }

    /// Collective: of values of the solution itself.
    pub(super) fn of_solution(
        solution: &Solution,
        snapshot: &Snapshot,
        values: impl Iterator<Item = Magnitude>,
    ) -> Result<Self, Fault> {
        let bound: Magnitude = snapshot.unit * snapshot.error_bound().into();
        let accuracy = Self::new(solution, bound, &snapshot.stage.model().domain, values);
        let unknown_norm: f64 = snapshot.norm()?;
        // For a density, that norm is at least the solution's in L1.
        let is_smaller: bool = unknown_norm < snapshot.error_bound();
        Ok(Self {
            estimate: solution.problem().doubt().or(snapshot.estimate()).map(str::to_owned),
            is_swamped: accuracy.is_swamped || is_smaller,
            is_solution_below_bound: is_smaller,
            l2_norm: Some(snapshot.solution_norm(unknown_norm)?),
            ..accuracy
        })
    }
}

//! The choice of a factorisation and a lattice for a budget.

use super::coordinate::{Coordinate, Join};
use super::{Block, DataNorm, LATTICE_SHARE, MEANS_SHARE};
use crate::number::Upper;
use crate::quantity::mean::factors::lattice::{Lattice, Sizes};
use crate::quantity::mean::factors::{Dependence, Factors};
use crate::quantity::mean::quadrature::{MARGIN, ROOT_TWO};

/// The most nodes of a lattice, and the most times the coordinates.
const MAX_NODES: f64 = 2e6;
const MAX_EFFORT: f64 = 2e7;
/// The share of those that a lattice may have which misses its budget anyway.
const SHORT_OF_GOAL: f64 = 0.005;

/// About the nodes times the coordinates with which a lattice meets a budget. Infinite if none does.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Effort(pub f64);

/// A factorisation with a lattice for it.
pub(super) struct LatticePlan<'a> {
    pub factors: &'a Factors,
    pub lattice: Lattice,
    /// At least the error that is left if all conditional means are exact.
    pub error: Upper,
    /// At least the mean's size.
    pub size: Upper,
}

impl Block {
    /// About the nodes that a budget calls for.
    pub fn nodes(&self, budget: Upper) -> f64 {
        self.plan(budget.over(self.unit().centre)).map_or(0.0, |plan| plan.lattice.count())
    }

    pub fn effort(&self, budget: Upper) -> Effort {
        let budget: Upper = budget.over(self.unit().centre);
        let is_met = |plan: &LatticePlan| plan.error <= budget;
        let nodes: f64 =
            self.plan(budget).filter(is_met).map_or(f64::INFINITY, |it| it.lattice.count());
        Effort(nodes * self.coordinates.len() as f64)
    }

    /// Bounds how far the law is from that of a factorisation.
    pub(super) fn distance(&self, factors: &Factors) -> f64 {
        if matches!(self.norm, DataNorm::Sought(_)) {
            return 0.0;
        }
        let stretch: f64 = self.normals.iter().map(|it| it.deviation_error).fold(0.0, f64::max);
        let misfit =
            factors.misfit(&self.correlation.matrix, self.correlation.error + 3.0 * stretch);
        let shifts = self
            .normals
            .iter()
            .zip(&factors.rests)
            .map(|(it, rest)| (it.centre_error / rest).into());
        MARGIN * (misfit + 2.0 * Upper::norm(shifts).to_f64())
    }

    /// If a budget is out of reach, the factorisation for which a computed norm may help.
    pub fn wanting_norm(&self, budget: Upper) -> Option<Factors> {
        let plan: LatticePlan = self.plan(budget.over(self.unit().centre))?;
        let is_short: bool = plan.error.is_finite() && plan.error * self.unit() > budget;
        (is_short && matches!(self.norm, DataNorm::Estimated)).then(|| plan.factors.clone())
    }

    fn plan_for<'a>(
        &self,
        factors: &'a Factors,
        distance: f64,
        goal: Upper,
    ) -> Option<LatticePlan<'a>> {
        // A chain has neither walls on both sides nor coordinates outside its coupling.
        let is_alike = |it: &Coordinate| {
            it.normal.is_some() && it.line.inner.is_some() == (self.join != Join::None)
        };
        let suits: bool = matches!(factors.dependence, Dependence::Loadings(_))
            || self.coordinates.iter().all(is_alike);
        if !suits || distance.is_nan() || distance > 0.5 {
            return None;
        }
        let order: usize = self.order();
        let change: f64 = MARGIN * ((-1.0 - 0.5 * order as f64) * (-distance).ln_1p()).exp_m1();
        let weight: Upper =
            self.derivative_unit(factors).most() * if order == 2 { ROOT_TWO } else { 1.0 };
        let l2_norm = if let DataNorm::Found(_, norm) = self.norm { norm } else { self.l2_norm };
        let sizes = Sizes {
            l2_norm: self.l2_norm.min(l2_norm) * weight,
            sup_norm: self.sup_norm * weight,
            order,
        };
        let rests = self.coordinates.iter().map(|it| it.rest.over(it.sup_norm().magnitude()));
        let rest: Upper = rests.sum::<Upper>() * 2.0 * self.l2_norm * weight * (1.0 + change);
        let fixed: Upper = sizes.l2_norm * (self.outside_share(self.reach) + change) + rest;
        let mut budget: Upper = (goal * LATTICE_SHARE).max(fixed * 0.3).min(sizes.l2_norm);
        let mut most: f64 = MAX_NODES.min(MAX_EFFORT / self.coordinates.len() as f64);
        if fixed > goal || Lattice::new(factors, sizes, budget).count() > most {
            most *= if matches!(factors.dependence, Dependence::Chain(_)) {
                1.0
            } else {
                SHORT_OF_GOAL
            };
        }
        let size: Upper = sizes.l2_norm * (Upper::ONE + change) + rest;
        loop {
            let lattice = Lattice::new(factors, sizes, budget);
            if lattice.count() <= most {
                return Some(LatticePlan {
                    factors,
                    error: fixed + lattice.error(sizes),
                    lattice,
                    size,
                });
            } else if budget >= sizes.l2_norm {
                return Some(LatticePlan { factors, error: Upper::INFINITY, lattice, size });
            }
            budget *= 4.0;
        }
    }

    /// The plan with the fewest nodes of those that meet the budget, or else the most accurate.
    pub(super) fn plan(&self, budget: Upper) -> Option<LatticePlan<'_>> {
        let candidates = self.correlation.factorisations.iter().zip(&self.distances);
        let plans: Vec<LatticePlan> =
            candidates.filter_map(|(it, &distance)| self.plan_for(it, distance, budget)).collect();
        let best: Upper = plans.iter().map(|plan| plan.error).fold(Upper::INFINITY, Upper::min);
        let allowed: Upper = (budget * (1.0 - MEANS_SHARE)).max(best * 1.2);
        let good = plans.into_iter().filter(|plan| plan.error <= allowed);
        good.min_by(|a, b| a.lattice.count().total_cmp(&b.lattice.count()))
    }
}

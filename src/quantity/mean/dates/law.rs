//! The paths' weighted law on a lattice, and its steps from one lattice to the next.
//!
//! Its exact mass is at most about one. Every step adds its errors to a list, each in total mass.

use super::basket::{DenseStep, Leg};
use super::grid::{AxisLattice, Fineness, Gaussians, LatticeExtent, NormalStep};
use super::increment::{Increment, IncrementSplit};
use super::payoff::{CoupledTerm, unwatched_weight};
use super::schedule::Multiplier;
use super::smoothed::{Products, SmoothedProduct};
use super::train::{LatticeTrain, Matrices, ProductSum};
use crate::data::Monitor;
use crate::linalg::View;
use crate::number::{Ball, Interval, Upper};
use crate::quantity::mean::quadrature::{MARGIN, standard_normal};
use crate::spacetime::Fault;

/// At least the size of a derivative of the standard normal density, against the density with the
/// variance 2: `2/√e` and `4√2 e^(-5/4)`.
const ENVELOPES: [f64; 3] = [1.0, 1.214, 1.621];
/// The most nodes of a common factor.
const MAX_NODES: f64 = 2e3;

pub struct LatticeLaw<'a> {
    pub train: LatticeTrain,
    pub grids: Vec<AxisLattice>,
    /// Per coordinate: at least the variance of a normal law that stays above it, and its unit.
    variances: Vec<f64>,
    units: &'a [f64],
    plan: PassPlan<'a>,
    /// The errors so far, compounded.
    errors: Upper,
}

/// What all steps of one pass share.
#[derive(Clone, Copy)]
pub struct PassPlan<'a> {
    pub fineness: Fineness,
    /// The mass that one step's compression may miss.
    pub tolerance: f64,
    /// It may also miss this share of the Euclidean norm.
    pub coarseness: f64,
    pub monitor: &'a Monitor,
}

/// At least the mass of the normal law that stays above a derivative of the start's density.
pub fn start_mass(splits: &[IncrementSplit], orders: &[usize]) -> Ball {
    let mass = |(split, &order): (&IncrementSplit, &usize)| {
        Ball::from(ENVELOPES[order]) / Ball::from(split.start).powi(order)
    };
    splits.iter().zip(orders).map(mass).product()
}

impl<'a> LatticeLaw<'a> {
    /// On the first lattice, and divided by the [start's mass](start_mass). `None` stands for too much
    /// memory, here and below.
    pub fn new(
        splits: &[IncrementSplit],
        orders: &[usize],
        units: &'a [f64],
        plan: PassPlan<'a>,
    ) -> Option<Self> {
        let variances = splits.iter().map(|it| 2.0 * it.start.powi(2) + it.leaving.powi(2));
        let (train, grids, variances) =
            (LatticeTrain::of_product(&[vec![1.0]]), Vec::new(), variances.collect());
        let mut paths = LatticeLaw { train, grids, variances, units, plan, errors: Upper::ZERO };
        paths.grids = paths.next_grids(|i| splits[i].leaving)?;
        let mut factors: Vec<Vec<f64>> = Vec::new();
        for ((split, &order), grid) in splits.iter().zip(orders).zip(paths.grids.clone()) {
            let deviation: f64 = split.start.hypot(split.leaving);
            let scale: f64 = (split.start / deviation).powi(order as i32) / ENVELOPES[order];
            factors.push(grid.start(deviation, order).into_iter().map(|it| it * scale).collect());
            paths.count(grid.rounding(deviation, plan.fineness) * 4.0);
        }
        paths.train = LatticeTrain::of_product(&factors);
        Some(paths)
    }

    pub fn count(&mut self, error: Upper) {
        self.errors = Upper::compounded([self.errors, error]);
    }

    /// At least the total mass of its difference from the exact law, on arriving at a date.
    pub fn error(&self) -> Upper {
        self.errors * (self.errors + 1.0)
    }

    /// At least the total mass of values with the Euclidean norm one.
    pub fn mass_of_unit(&self) -> f64 {
        self.grids.iter().map(|grid| grid.mass_of_unit()).product()
    }

    fn euclidean_tolerance(&self) -> f64 {
        (self.plan.tolerance / self.mass_of_unit()).max(self.plan.coarseness * self.train.norm())
    }

    /// The lattices for the present variances, between steps of at least these deviations. Counts the
    /// trapezoid rule's error, and the mass beyond their ends.
    fn next_grids(&mut self, narrowest: impl Fn(usize) -> f64) -> Option<Vec<AxisLattice>> {
        let fineness: Fineness = self.plan.fineness;
        self.count(Upper::compounded(vec![fineness.error; 2 * self.units.len()]));
        let extent = |i: usize| LatticeExtent {
            narrowest: narrowest(i),
            spread: self.variances[i].sqrt(),
            unit: self.units[i],
        };
        (0..self.units.len())
            .map(|i| AxisLattice::new(extent(i), fineness, self.grids.get(i)))
            .collect()
    }

    /// Applies an operator that leads onto the present lattices. Its summands have norms up to `1 + error`.
    fn apply(
        &mut self,
        weights: &[f64],
        apply: &Matrices,
        error: Upper,
    ) -> Result<Option<()>, Fault> {
        let points: usize = self.grids.iter().map(|grid| grid.len()).max().unwrap_or(0);
        let operator = ProductSum { weights, points, apply, gain: MARGIN * (error + 1.0).to_f64() };
        let found = self.train.apply(&operator, self.euclidean_tolerance(), self.plan.monitor)?;
        Ok(found.map(|(train, error)| {
            self.train = train;
            self.count(Upper::from(error) * self.mass_of_unit());
        }))
    }

    /// At least the error of a product of normal steps onto the present lattices, from their bands and rounding.
    fn step_error(&self, sources: &[AxisLattice], deviation: impl Fn(usize) -> f64) -> Upper {
        let fineness: Fineness = self.plan.fineness;
        let error = |(i, source): (usize, &AxisLattice)| {
            fineness.error
                + source.rounding(deviation(i), fineness)
                + self.grids[i].rounding(deviation(i), fineness)
        };
        Upper::compounded(sources.iter().enumerate().map(error))
    }

    /// Takes an increment's parts, up to the lattice before its date.
    pub fn travel(
        &mut self,
        increment: &Increment,
        splits: &[IncrementSplit],
    ) -> Result<Option<()>, Fault> {
        let Fineness { reach, step, error } = self.plan.fineness;
        for (k, loadings) in increment.loadings.iter().enumerate() {
            for ((variance, split), loading) in self.variances.iter_mut().zip(splits).zip(loadings)
            {
                *variance += split.part.powi(2) + loading * loading;
            }
            let is_last: bool = k + 1 == increment.loadings.len();
            let Some(grids) =
                self.next_grids(|i| if is_last { splits[i].arriving } else { splits[i].part })
            else {
                return Ok(None);
            };
            let sources: Vec<AxisLattice> = std::mem::replace(&mut self.grids, grids);
            let steepness: f64 =
                loadings.iter().zip(&increment.rests).map(|(it, rest)| it * it / rest).sum();
            let spacing: f64 = step / (1.0 + steepness).sqrt() / MARGIN;
            let last: f64 = if steepness > 0.0 { (MARGIN * reach / spacing).ceil() } else { 0.0 };
            if 2.0 * last > MAX_NODES {
                return Ok(None);
            }
            let nodes: Vec<f64> =
                (-last as i32..=last as i32).map(|n| f64::from(n) * spacing).collect();
            let weight =
                |&node: &f64| if last > 0.0 { spacing * standard_normal(node) } else { 1.0 };
            let rounding: Upper = Upper::roundoffs(8) * (reach + 2.0).powi(2);
            let errors = [error, error, rounding, self.step_error(&sources, |i| splits[i].part)];
            let errors: Upper = Upper::compounded(errors);
            self.count(errors);
            let targets: Vec<AxisLattice> = self.grids.clone();
            let apply = |node: usize, i: usize, columns: View| {
                let step = NormalStep {
                    mean: loadings[i] * nodes[node],
                    deviation: splits[i].part,
                    reach,
                };
                targets[i].after_step(sources[i], step, columns)
            };
            let weights: Vec<f64> = nodes.iter().map(weight).collect();
            if self.apply(&weights, &apply, errors)?.is_none() {
                return Ok(None);
            }
        }
        Ok(Some(()))
    }

    /// Passes a date, from the lattice before it to the one after, and divides by the multiplier's bound.
    pub fn cross(&mut self, date: &DateCrossing) -> Result<Option<()>, Fault> {
        let &DateCrossing { multiplier, modes, centres, splits } = date;
        let deviation = |i: usize| splits[i].arriving * std::f64::consts::SQRT_2;
        (0..modes.len()).for_each(|i| self.variances[i] += deviation(i).powi(2));
        let Some(grids) = self.next_grids(|i| splits[i].arriving) else { return Ok(None) };
        let sources: Vec<AxisLattice> = std::mem::replace(&mut self.grids, grids);
        let gaussians = |i: usize| {
            Gaussians::new(sources[i].midpoints(self.grids[i]), centres[i], 0.5 * deviation(i))
        };
        let gaussians: Vec<Gaussians> = (0..modes.len()).map(gaussians).collect();
        let summands: Vec<SmoothedProduct> = match multiplier {
            Some(multiplier) => SmoothedProduct::all(multiplier, modes, &gaussians)?,
            None => vec![SmoothedProduct::one(&gaussians)],
        };
        let (step_error, reach) = (self.step_error(&sources, deviation), self.plan.fineness.reach);
        let step = |i: usize| NormalStep { mean: 0.0, deviation: deviation(i), reach };
        if let Some(multiplier) = multiplier.filter(|it| it.is_coupled()) {
            self.count(step_error);
            let leg = |(i, gaussians): (usize, Gaussians)| Leg {
                source: sources[i],
                target: self.grids[i],
                weights: sources[i].weights(step(i)),
                gaussians,
            };
            let legs: Vec<Leg> = gaussians.into_iter().enumerate().map(leg).collect();
            let products = Products::new(&summands, modes.len());
            return self.cross_densely(multiplier, modes, &legs, products);
        }
        let errors = summands.iter().map(|it| Upper::compounded([it.error, step_error]));
        let worst: Upper = errors.clone().fold(Upper::ZERO, Upper::max);
        self.count(errors.zip(&summands).map(|(error, it)| error * it.weight.abs()).sum());
        let targets: Vec<AxisLattice> = self.grids.clone();
        let apply = |k: usize, i: usize, columns: View| {
            targets[i].across_date(sources[i], step(i), &summands[k].factors[i], columns)
        };
        let weights: Vec<f64> = summands.iter().map(|it| it.weight).collect();
        self.apply(&weights, &apply, worst)
    }

    /// The rest of that for a multiplier with couplings, and these `products` beside them.
    fn cross_densely(
        &mut self,
        multiplier: &Multiplier,
        modes: &[usize],
        legs: &[Leg],
        mut products: Products,
    ) -> Result<Option<()>, Fault> {
        let (step, PassPlan { tolerance, monitor, .. }) =
            (DenseStep { train: &self.train, legs }, self.plan);
        if !step.fits() {
            return Ok(None);
        }
        let coupled =
            || multiplier.terms.iter().filter_map(|it| Some((it, CoupledTerm::new(it, modes)?)));
        let budget: Upper = (tolerance / (3 * coupled().count()) as f64).into();
        for (term, coupled) in coupled() {
            let weight: Ball = unwatched_weight(term, modes) / multiplier.sup;
            products.include(coupled, weight, &step, budget, monitor)?;
        }
        let (values, error) = step.apply(&products, 0.5 * tolerance, monitor)?;
        let rounding: Upper = Upper::from(self.train.rounding()) * self.train.norm();
        let sizes: Vec<usize> = self.grids.iter().map(|grid| grid.len()).collect();
        let (train, miss) =
            LatticeTrain::of_entries(values, &sizes, self.euclidean_tolerance() / 3.0)?;
        self.train = train;
        self.count(error + (rounding + miss) * self.mass_of_unit());
        Ok(Some(()))
    }
}

/// A date's multiplier, if it has one, and where the paths meet it.
pub struct DateCrossing<'a> {
    pub multiplier: Option<&'a Multiplier>,
    pub modes: &'a [usize],
    pub centres: &'a [Interval],
    /// Of the increment before.
    pub splits: &'a [IncrementSplit],
}

//! The payments after the first multiplier that varies, from the paths' law on lattices.

use super::DateVisit;
use super::grid::{Fineness, Gaussians};
use super::increment::{Increment, IncrementSplit, splits};
use super::law::{DateCrossing, LatticeLaw, PassPlan, start_mass};
use super::payoff::{Arrival, Boxed, DatePayoff};
use super::schedule::PathDate;
use crate::data::Monitor;
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::quantity::mean::quadrature::MARGIN;
use crate::quantity::mean::terms::order_in;
use crate::spacetime::Fault;

/// The shares of a pass's budget for the payoffs' tails, their couplings, the lattices and the compressions.
const TAIL_SHARE: f64 = 0.05;
const COUPLING_SHARE: f64 = 0.15;
const LATTICE_SHARE: f64 = 0.15;
const COMPRESSION_SHARE: f64 = 0.65;
/// The share that a step's compression may always miss: for a guess, and for all else, where rounding does as much.
const GUESS_COARSENESS: f64 = 1e-2;
const LEAST_COARSENESS: f64 = 1e-11;
/// No pass aims at a larger error of all its steps together.
const MAX_MASS_ERROR: f64 = 0.1;

pub struct DateMarch<'a> {
    modes: Vec<usize>,
    /// Of the derivative in each of them.
    orders: Vec<usize>,
    stops: Vec<DateStop<'a>>,
    /// The increments that lead to the stops. None if a coordinate may stand still between two.
    increments: Vec<Increment>,
    splits: Vec<Vec<IncrementSplit>>,
}

/// A date on the way. What the first one pays is a plain mean, and is left out.
struct DateStop<'a> {
    date: &'a PathDate,
    centres: Vec<Interval>,
    /// At least those of a normal law that stays above the paths.
    deviations: Vec<f64>,
    /// What turns the mean of its payoff over the lattice, and the lattice's mass, into a part of the value.
    scale: Ball,
    coupons: Ball,
}

impl DateStop<'_> {
    /// At least what it pays a path that stays in the payoff's box.
    fn payment(&self, payoff: &Boxed) -> Upper {
        payoff.sup * self.scale + self.coupons
    }
}

impl<'a> DateMarch<'a> {
    /// From the visit of the first watched date on. All dimensions of the `derivative` are among the `modes`.
    pub fn new(
        visits: &[DateVisit<'a>],
        modes: Vec<usize>,
        derivative: &[usize],
    ) -> Result<Self, Fault> {
        let orders: Vec<usize> = modes.iter().map(|&mode| order_in(derivative, mode)).collect();
        let increment = |k: usize| match k {
            0 => Increment::new(&visits[0].law, &modes),
            _ => {
                let (before, after) = (&visits[k - 1].law, &visits[k].law);
                Increment::new(&after.motion.between(before.lag, after.lag), &modes)
            }
        };
        let increments: Option<Vec<Increment>> =
            (0..visits.len()).map(increment).collect::<Result<_, _>>()?;
        let mut increments: Vec<Increment> = increments.unwrap_or_default();
        let splits: Vec<Vec<IncrementSplit>> =
            if increments.is_empty() { Vec::new() } else { splits(&mut increments, &orders) };
        let mut mass: Ball = match splits.first() {
            Some(first) => start_mass(first, &orders),
            None if derivative.is_empty() => Ball::ONE,
            None => Ball::UNKNOWN,
        };
        let mut stops: Vec<DateStop> = Vec::new();
        for DateVisit { date, law, coupons } in visits {
            let start = |i: usize| splits.first().map_or(0.0, |first| first[i].start);
            let deviation =
                |(i, &mode): (usize, &usize)| MARGIN * law.deviation(mode).high.hypot(start(i));
            stops.push(DateStop {
                date,
                centres: modes.iter().map(|&mode| law.centre(mode)).collect(),
                deviations: modes.iter().enumerate().map(deviation).collect(),
                scale: mass * law.discount(),
                coupons: mass * *coupons,
            });
            mass = date.multiplier.iter().fold(mass, |mass, it| mass * it.sup);
        }
        Ok(DateMarch { modes, orders, stops, increments, splits })
    }

    /// The payoffs after the first stop, on boxes whose tails share a budget.
    fn payoffs(&self, budget: Upper) -> Result<Vec<Boxed<'_>>, Fault> {
        let boxed =
            self.stops[1..].iter().map(|DateStop { date, centres, deviations, scale, .. }| {
                let payoff =
                    DatePayoff { terms: &date.payoff, modes: &self.modes, centres, deviations };
                payoff.boxed(budget.over((scale.most() * self.stops.len() as f64).magnitude()))
            });
        boxed.collect()
    }

    /// Holds the value, by the payoffs' sizes alone.
    pub fn rough(&self) -> Result<Ball, Fault> {
        let payoffs: Vec<Boxed> = self.payoffs(Upper::INFINITY)?;
        let size = |(stop, it): (&DateStop, &Boxed)| stop.payment(it) + it.tail * stop.scale;
        Ok(Ball::new(0.0, self.stops[1..].iter().zip(&payoffs).map(size).sum::<Upper>()))
    }

    /// The error in mass that each step may have, for a `budget`. It counts with all later payments.
    fn accuracy(&self, payoffs: &[Boxed], budget: Upper) -> f64 {
        let steps_to = |k: usize| (self.increments[k].loadings.len() + 1) as f64;
        let (mut steps, mut exposure) = (steps_to(0), Upper::ZERO);
        for (k, payoff) in (1..).zip(payoffs) {
            steps += steps_to(k);
            exposure += self.stops[k].payment(payoff) * steps;
        }
        budget.over(exposure.magnitude()).to_f64().min(MAX_MASS_ERROR / steps)
    }

    /// About the value. The true error is far below the bound, so a pass with no use for its bound is cheap.
    pub fn guess(&self, monitor: &Monitor) -> Result<Option<Magnitude>, Fault> {
        let budget: Upper = (self.rough()?.radius * GUESS_COARSENESS).over(self.stops.len() as f64);
        Ok(self.coarse_pass(budget, GUESS_COARSENESS, monitor)?.map(|value| value.centre))
    }

    /// Holds the value, to about a `budget`. `None` if that takes too much memory.
    pub fn pass(&self, budget: Upper, monitor: &Monitor) -> Result<Option<Ball>, Fault> {
        self.coarse_pass(budget, LEAST_COARSENESS, monitor)
    }

    fn coarse_pass(
        &self,
        budget: Upper,
        coarseness: f64,
        monitor: &Monitor,
    ) -> Result<Option<Ball>, Fault> {
        let Some(first) = self.splits.first() else { return Ok(None) };
        let payoffs: Vec<Boxed> = self.payoffs(budget * TAIL_SHARE)?;
        let accuracy: f64 = self.accuracy(&payoffs, budget);
        // Each step has three errors to a coordinate, and one coordinate needs no compression.
        let share: f64 =
            if self.modes.len() == 1 { LATTICE_SHARE + COMPRESSION_SHARE } else { LATTICE_SHARE };
        let fineness = Fineness::new(share * accuracy / (3 * self.modes.len() + 1) as f64);
        let plan = PassPlan {
            fineness,
            tolerance: (COMPRESSION_SHARE * accuracy).max(coarseness),
            coarseness,
            monitor,
        };
        let units: &[f64] = &self.stops[self.stops.len() - 1].deviations;
        let Some(mut paths) = LatticeLaw::new(first, &self.orders, units, plan) else {
            return Ok(None);
        };
        let is_coupled = |stop: &&DateStop| stop.date.payoff.iter().any(|term| term.is_coupled());
        let for_coupling: Upper = (budget * COUPLING_SHARE)
            .over(self.stops[1..].iter().filter(is_coupled).count() as f64);
        let mut value: Ball = Ball::ZERO;
        for (k, (stop, splits)) in self.stops.iter().zip(&self.splits).enumerate() {
            paths.count(self.increments[k].misfit(splits));
            let Some(()) = paths.travel(&self.increments[k], splits)? else { return Ok(None) };
            if let Some(payoff) = k.checked_sub(1).map(|k| &payoffs[k]) {
                let gaussians =
                    |i: usize| Gaussians::new(paths.grids[i], stop.centres[i], splits[i].arriving);
                let gaussians: Vec<Gaussians> = (0..splits.len()).map(gaussians).collect();
                let arrival = Arrival { paths: &paths, gaussians: &gaussians };
                let budget: Upper = for_coupling.over(stop.scale.most().magnitude());
                let mean: Ball = payoff.mean(arrival, budget, monitor)?;
                value = value + mean.widened(payoff.sup * paths.error() + payoff.tail) * stop.scale;
                if stop.coupons != Ball::ZERO {
                    value = value + arrival.mass().widened(paths.error()) * stop.coupons;
                }
            }
            if k + 1 < self.stops.len() {
                let multiplier = stop.date.multiplier.as_ref();
                let date =
                    DateCrossing { multiplier, modes: &self.modes, centres: &stop.centres, splits };
                let Some(()) = paths.cross(&date)? else { return Ok(None) };
            }
        }
        Ok(Some(value))
    }
}

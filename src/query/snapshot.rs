//! The solution at one time: a sum of spatial tensors, one for each group that is alive then.

use std::collections::BTreeMap;

use crate::bound::Bounds;
use crate::data::{Approximated, Monitor, SpatialTensor};
use crate::linalg::{Matrix, dot};
use crate::number::{Magnitude, Upper};
use crate::solution::Stage;
use crate::spacetime::{Fault, Group, Key, Team};
use crate::tensor::{Tensor, TensorError};

/// A norm below this share of its terms' norms has lost too many digits in their inner products.
const CANCELLATION: f64 = 1e-3;
/// Partial sums are truncated to this share of the terms' norms, which is their rounding error.
const SUM_ACCURACY: f64 = 1e-15;
/// The error of the basis functions' coefficients and values, in units of `f64::EPSILON`.
const BASIS_ROUNDING: f64 = 500.0;

/// The solution at one time. Its tensors and norms are in units of `unit`.
pub(super) struct Snapshot<'a> {
    pub stage: &'a Stage,
    pub team: &'a Team,
    /// The share of the final time.
    scaled_time: f64,
    pub unit: Magnitude,
    /// The groups on all ranks that do not vanish at this time.
    alive: Vec<Key>,
    /// This rank's terms: orthonormal, with one row.
    terms: BTreeMap<Key, Tensor>,
    /// The part of the solution that is known beside the unknown.
    summand: Option<Approximated>,
    /// The part of that summand's error that is an estimate.
    estimate: Option<String>,
    /// The stage's error bound.
    upper: f64,
    /// At least the norm of the sum of all terms.
    pub size: f64,
    /// The allowance for rounding in an inner product with a function of norm one.
    pub rounding: f64,
}

impl<'a> Snapshot<'a> {
    /// Collective.
    pub fn new(stage: &'a Stage, team: &'a Team, time: f64) -> Result<Self, Fault> {
        Self::with_bounds(stage, stage.bounds(), team, time)
    }

    /// Collective: for a field whose `bounds` are not yet in its stage's history.
    pub fn with_bounds(
        stage: &'a Stage,
        bounds: &Bounds,
        team: &'a Team,
        time: f64,
    ) -> Result<Self, Fault> {
        let (field, scaled_time) = (&stage.field, time / stage.model().final_time);
        let sizes: BTreeMap<Key, (f64, f64)> = field.gather(team.world, |_, group| {
            Some(size_and_rounding(stage, group, scaled_time)).filter(|&sizes| sizes != (0.0, 0.0))
        });
        let alive: Vec<Key> =
            sizes.iter().filter(|(_, (size, _))| *size > 0.0).map(|(&key, _)| key).collect();
        let term = |key: &Key| Some((*key, field.group_at(field.groups.get(key)?, scaled_time)));
        let monitor = Monitor::new(&team.halt);
        let mut snapshot = Self {
            summand: team.compute(|| stage.reduced.summand(time, bounds, &monitor))?,
            estimate: monitor.estimate(),
            upper: bounds.upper,
            stage,
            team,
            scaled_time,
            unit: Magnitude::new(1.0, stage.exponent)
                * stage.reductions().time_factor(scaled_time).centre,
            terms: alive.iter().filter_map(term).collect(),
            alive,
            size: sizes.values().map(|(size, _)| size).sum(),
            rounding: sizes.values().map(|(_, rounding)| rounding).sum(),
        };
        if let Some(summand) = &snapshot.summand {
            let scale: f64 = snapshot.in_units(summand.unit());
            snapshot.size += scale * summand.tensor.norm();
            snapshot.rounding += (summand.inner_error() * scale).to_f64();
        }
        Ok(snapshot)
    }

    fn in_units(&self, value: Magnitude) -> f64 {
        (value / self.unit).to_f64()
    }

    fn part<'t>(&'t self, tensor: &'t Tensor) -> SpatialTensor<'t> {
        SpatialTensor { tensor, bases: &self.stage.model().bases }
    }

    /// Collective: the sum over all terms of `count` numbers that `share` finds for each.
    pub fn sum(
        &self,
        count: usize,
        share: impl Fn(SpatialTensor) -> Vec<Magnitude> + Sync,
    ) -> Result<Vec<Magnitude>, Fault> {
        let mine: BTreeMap<Key, Vec<Magnitude>> = self.team.compute(|| {
            Ok(self.terms.iter().map(|(&key, term)| (key, share(self.part(term)))).collect())
        })?;
        let shares = self.stage.field.gather(self.team.world, |key, _| mine.get(&key).cloned());
        let mut sums: Vec<Magnitude> = vec![Magnitude::from(0.0); count];
        for share in shares.into_values() {
            sums.iter_mut().zip(share).for_each(|(sum, share)| *sum = *sum + share);
        }
        sums.iter_mut().for_each(|sum| *sum = *sum * self.unit);
        if let Some(summand) = &self.summand {
            let shares: Vec<Magnitude> = self.team.compute(|| Ok(share(summand.view())))?;
            sums.iter_mut()
                .zip(shares)
                .for_each(|(sum, share)| *sum = *sum + share * summand.unit());
        }
        Ok(sums)
    }

    /// Collective: the L2 norm of the unknown, with its summand.
    pub fn norm(&self) -> Result<f64, Fault> {
        let unlifted: f64 = self.measured(|terms| Ok(norm_of_sum(terms)?.into()))?.to_f64();
        let Some(summand) = &self.summand else { return Ok(unlifted) };
        let inner = |term: SpatialTensor| {
            vec![summand.view().projected(term, &[]).inner(term.tensor)[[0, 0]].into()]
        };
        // With the summand among the terms, this is its inner product with the whole.
        let (whole, scale) = (self.in_units(self.sum(1, inner)?[0]), self.in_units(summand.unit()));
        let square: f64 =
            unlifted * unlifted + 2.0 * scale * whole - (scale * summand.tensor.norm()).powi(2);
        if square.is_finite() { Ok(square.max(0.0).sqrt()) } else { Err(Fault::Overflow) }
    }

    /// Collective: the L2 norm of the solution, given that of the unknown.
    pub fn solution_norm(&self, norm: f64) -> Result<Magnitude, Fault> {
        let multiplied = |terms: &[&Tensor]| {
            let summand = self
                .summand
                .as_ref()
                .map(|summand| (summand.view(), self.in_units(summand.unit())));
            let parts: Vec<(SpatialTensor, f64)> =
                terms.iter().map(|term| (self.part(term), 1.0)).chain(summand).collect();
            let (terms, unit) = self.stage.reduced.multiplied(&parts)?;
            Ok(unit * norm_of_sum(&terms.iter().collect::<Vec<&Tensor>>())?.into())
        };
        Ok(self.unit
            * match (self.stage.reductions().factor(0), self.alive.is_empty()) {
                (None, _) => norm.into(),
                (_, true) => self.team.compute(|| multiplied(&[]))?,
                (_, false) => self.measured(multiplied)?,
            })
    }

    /// Collective: a measure of all terms together, which the owner of the first computes.
    fn measured(
        &self,
        measure: impl Fn(&[&Tensor]) -> Result<Magnitude, Fault> + Sync,
    ) -> Result<Magnitude, Fault> {
        let (field, world) = (&self.stage.field, self.team.world);
        let has_first: bool = self.alive.first().is_some_and(|key| self.terms.contains_key(key));
        let Some((host, ())) = world.first(has_first.then_some(())) else {
            return Ok(0.0.into());
        };
        let routes = self.terms.keys().map(|&key| (key, host));
        let guests: BTreeMap<Key, Tensor> = (field.ship(world, routes).iter())
            .map(|(key, group)| (*key, field.group_at(group, self.scaled_time)))
            .collect();
        let found: Option<Magnitude> = self.team.compute(|| {
            let term = |key: &Key| self.terms.get(key).unwrap_or_else(|| &guests[key]);
            let all = || measure(&self.alive.iter().map(term).collect::<Vec<&Tensor>>());
            (world.rank() == host).then(all).transpose()
        })?;
        Ok(world.first(found).map_or(0.0.into(), |(_, measure)| measure))
    }

    /// A bound that holds at the start, times the factor in time.
    pub fn at_its_time(&self, bound: Upper) -> Magnitude {
        (bound * self.stage.reductions().time_factor(self.scaled_time)).magnitude()
    }

    /// Names the part of the error bound that is an estimate, if one is.
    pub fn estimate(&self) -> Option<&str> {
        self.stage.last().proof.gap().or(self.estimate.as_deref())
    }

    /// At most the L2 norm of the exact solution, given that of the unknown. It is no density.
    pub fn least_norm(&self, norm: f64) -> Magnitude {
        // Half the digits of the norm can be lost between the summand and the rest.
        let noise: f64 = (self.size * self.rounding).sqrt();
        self.unit * (norm - self.error_bound() - 2.0 * noise).max(0.0).into()
    }

    /// At least the error in L2, or in L1 for the forward form, rounding included.
    pub fn error_bound(&self) -> f64 {
        let unit_error: f64 = self.stage.reductions().time_factor_error();
        self.upper * (1.0 + unit_error) + unit_error * self.size + self.rounding
    }
}

/// The norms of a group's rows at a time, added up, and its allowance for rounding: that of the
/// sums in a contraction, and that of the time itself.
fn size_and_rounding(stage: &Stage, group: &Group, scaled_time: f64) -> (f64, f64) {
    let factors = |time: f64| stage.field.grouping.basis().values(&group.times, time);
    let tensor: &Tensor = &group.tensor;
    let rows: Vec<f64> = (tensor.top.outer_iter())
        .map(|row| row.iter().fold(0.0, |norm: f64, &entry| norm.hypot(entry)))
        .collect();
    let here: Vec<f64> = factors(scaled_time);
    let distance = |other: &[f64]| {
        let changes: Vec<f64> = here.iter().zip(other).map(|(a, b)| (a - b).abs()).collect();
        dot(&changes, &rows)
    };
    let size: f64 = distance(&vec![0.0; rows.len()]);
    let nearby: [f64; 2] = [scaled_time.next_down().max(0.0), scaled_time.next_up().min(1.0)];
    let drift: f64 = nearby.iter().map(|&time| distance(&factors(time))).sum();
    let summands: usize = rows.len() + tensor.frames.iter().map(Matrix::nrows).sum::<usize>();
    let basis: f64 = BASIS_ROUNDING * (tensor.tree.order() + 1) as f64;
    (size, drift + f64::EPSILON * (summands as f64 + basis) * size)
}

/// The norm of a sum of orthonormal tensors with one row.
///
/// Inner products are cheap but lose half the digits of what cancels; orthogonalising loses none.
pub(super) fn norm_of_sum(terms: &[&Tensor]) -> Result<f64, TensorError> {
    let size: f64 = terms.iter().map(|term| term.norm()).sum();
    if terms.len() == 1 || size == 0.0 {
        return Ok(size);
    }
    let terms: Vec<Tensor> = terms.iter().map(|term| term.with_top(&term.top / size)).collect();
    let mut square: f64 = 0.0;
    for (position, term) in terms.iter().enumerate() {
        let mixed: f64 = terms[..position].iter().map(|other| term.inner(other)[(0, 0)]).sum();
        square += term.norm().powi(2) + 2.0 * mixed;
    }
    if square >= CANCELLATION * CANCELLATION {
        return Ok(size * square.sqrt());
    }
    let mut sum: Tensor = terms[0].clone();
    for term in &terms[1..] {
        sum = Tensor::orthonormal_sum(&[&sum, term])?.truncated(SUM_ACCURACY)?.0;
    }
    Ok(size * sum.norm())
}

//! The solution at one time: a sum of spatial tensors, one for each group that is alive then.

use std::collections::BTreeMap;

use super::{QueryError, team};
use crate::linalg::{Matrix, as_matrix, dot, product};
use crate::magnitude::Magnitude;
use crate::solver::Solution;
use crate::spacetime::{Fault, Group, Key, Team};
use crate::tensor::{Tensor, TensorError};

/// A norm below this share of its terms' norms has lost too many digits in their inner products.
const CANCELLATION: f64 = 1e-3;
/// Partial sums are truncated to this share of the terms' norms, which is their rounding error.
const SUM_ACCURACY: f64 = 1e-15;
/// The error of the basis functions' coefficients and values, in units of `f64::EPSILON`.
const BASIS_ROUNDING: f64 = 500.0;

/// The L2 norms over the box at one time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overall {
    /// The norm of the computed solution.
    pub norm: Magnitude,
    /// At least the norm of its error.
    pub error_bound: Magnitude,
}

/// The solution at one time. Its tensors and norms are in units of `unit`.
pub(super) struct Snapshot<'a> {
    solution: &'a Solution,
    pub team: &'a Team,
    /// The share of the final time.
    scaled_time: f64,
    pub unit: Magnitude,
    /// The groups on all ranks that do not vanish at this time.
    alive: Vec<Key>,
    /// This rank's terms: orthonormal, with one row.
    terms: BTreeMap<Key, Tensor>,
    /// At least the norm of the sum of all terms.
    pub size: f64,
    /// The allowance for rounding in an inner product with a function of norm one.
    pub rounding: f64,
}

impl<'a> Snapshot<'a> {
    /// Collective.
    pub fn new(solution: &'a Solution, team: &'a Team, time: f64) -> Result<Self, QueryError> {
        solution.problem().check_time(time)?;
        let scaled_time: f64 = time / solution.problem().final_time;
        let field = &solution.field;
        let sizes: BTreeMap<Key, (f64, f64)> =
            field.gather(team.world, |_, group| size_and_rounding(solution, group, scaled_time));
        let alive: Vec<Key> =
            sizes.iter().filter(|(_, (size, _))| *size > 0.0).map(|(&key, _)| key).collect();
        let term = |key: &Key| Some((*key, term_at(solution, field.groups.get(key)?, scaled_time)));
        Ok(Self {
            solution,
            team,
            scaled_time,
            unit: Magnitude::new(1.0, solution.exponent)
                * Magnitude::exp(solution.model.growth * scaled_time),
            terms: alive.iter().filter_map(term).collect(),
            alive,
            size: sizes.values().map(|(size, _)| size).sum(),
            rounding: sizes.values().map(|(_, rounding)| rounding).sum(),
        })
    }

    /// Collective: the sum over all terms of `count` numbers that `share` finds for each.
    pub fn sum(
        &self,
        count: usize,
        share: impl Fn(&Tensor) -> Vec<Magnitude> + Sync,
    ) -> Result<Vec<Magnitude>, Fault> {
        let parts = |value: Magnitude| (value.in_units(value.exponent()), value.exponent());
        let packed = |term: &Tensor| share(term).into_iter().map(parts).collect();
        let mine: BTreeMap<Key, Vec<(f64, i64)>> = self
            .team
            .compute(|| Ok(self.terms.iter().map(|(&key, term)| (key, packed(term))).collect()))?;
        let shares = self.solution.field.gather(self.team.world, |key, _| mine.get(&key).cloned());
        let mut sums: Vec<Magnitude> = vec![Magnitude::from(0.0); count];
        for share in shares.into_values().flatten() {
            for (sum, (mantissa, exponent)) in sums.iter_mut().zip(share) {
                *sum = *sum + Magnitude::new(mantissa, exponent);
            }
        }
        Ok(sums.into_iter().map(|sum| sum * self.unit).collect())
    }

    /// Collective: the L2 norm, which the owner of the first term computes.
    pub fn norm(&self) -> Result<f64, Fault> {
        let (field, world) = (&self.solution.field, self.team.world);
        let Some(host) = self.alive.first().map(|key| field.owners[key]) else {
            return Ok(0.0);
        };
        let routes = self.alive.iter().map(|&key| (key, field.owners[&key], host));
        let guests: BTreeMap<Key, Tensor> = (field.ship(world, routes).iter())
            .map(|(key, group)| (*key, term_at(self.solution, group, self.scaled_time)))
            .collect();
        let norm: f64 = self.team.compute(|| {
            if world.rank() != host {
                return Ok(0.0);
            }
            let term = |key: &Key| self.terms.get(key).unwrap_or_else(|| &guests[key]);
            Ok(norm_of_sum(&self.alive.iter().map(term).collect::<Vec<&Tensor>>())?)
        })?;
        Ok(world.max(norm))
    }

    /// At least the L2 norm of the error, rounding included.
    pub fn error_bound(&self) -> f64 {
        let unit_error: f64 = 4.0 * f64::EPSILON * (1.0 + self.solution.model.growth);
        self.solution.bounds().upper * (1.0 + unit_error) + unit_error * self.size + self.rounding
    }
}

impl Solution {
    /// Collective: the norms of the solution and of its error at `time`.
    pub(crate) fn overall(&self, time: f64) -> Result<Overall, QueryError> {
        let team: Team = team()?;
        let snapshot = Snapshot::new(self, &team, time)?;
        Ok(Overall {
            norm: snapshot.unit * snapshot.norm()?.into(),
            error_bound: snapshot.unit * snapshot.error_bound().into(),
        })
    }
}

fn term_at(solution: &Solution, group: &Group, scaled_time: f64) -> Tensor {
    let factors: Vec<f64> = solution.field.grouping.basis().values(&group.times, scaled_time);
    group.tensor.with_top(product(as_matrix(&factors, factors.len()), group.tensor.top.view()))
}

/// The norms of a group's rows at a time, added up, and its allowance for rounding: that of the
/// sums in a contraction, and that of the time itself.
fn size_and_rounding(solution: &Solution, group: &Group, scaled_time: f64) -> (f64, f64) {
    let factors = |time: f64| solution.field.grouping.basis().values(&group.times, time);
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

//! The initial-value operator `T₀` and its transpose (section 5.4, Theorems 5.23 and 5.28).
//!
//! A function of space alone is held as a field whose one group has the time index [`TRACE`].

use super::apply::{Operators, SLOTS};
use super::routing::{Parcel, ParcelKind, Transfer, deliver};
use super::summation::sum_within;
use crate::basis::{Basis, Index, MAX_LEVEL, Place};
use crate::spacetime::{Contractions, Fault, Field, Group, Key};
use crate::tensor::Tensor;

pub const TRACE: Index = 0;

/// From this level on, the wavelets at `t = 0` are dilations of one another.
const SELF_SIMILAR_FROM: u32 = 2;

/// The traces of so many levels form one partial sum, and these take this share of the tolerance.
const LEVELS_AT_ONCE: u32 = 8;
const PARTIAL_SHARE: f64 = 0.3;

impl Operators<'_> {
    /// Collective: `T₀ w - h`, within `tolerance`.
    ///
    /// Only the few groups at `t = 0` take part. Their partial sums are shared out like any groups,
    /// and depend on the levels alone. A sum skips small terms, and drops labels by their contractions.
    pub fn initial(
        &self,
        field: &Field,
        initial: Option<&Tensor>,
        tolerance: f64,
    ) -> Result<Field, Fault> {
        let batch = |key: Key| field.grouping.basis().place(key).level / LEVELS_AT_ONCE;
        let at_start =
            || field.groups.iter().filter(|(key, _)| field.grouping.support(**key).start == 0);
        let last: f64 =
            self.team.world.max(at_start().map(|(&key, _)| batch(key)).max().unwrap_or(0).into());
        let mut parcels: Vec<Parcel> = Vec::new();
        for (&key, group) in at_start() {
            let transfers = at_zero(&group.times)
                .map(|(row, factor)| Transfer::whole(row, partial_sum(batch(key)), factor));
            parcels.push(Parcel::new(
                (ParcelKind::Iterate, key),
                group.tensor.clone(),
                SLOTS,
                transfers,
            ));
        }
        if let Some(tensor) = initial.cloned() {
            let parcel =
                Parcel::in_place((ParcelKind::Initial, TRACE), &[TRACE], tensor, -1.0, SLOTS);
            parcels.push(parcel.on_every_rank());
        }
        let sum = |parcels: Vec<Parcel>, tolerance: f64| {
            deliver(self.team, SLOTS, parcels, tolerance, |_, terms, tolerance| {
                sum_within(self.team, terms, tolerance, |_, _| 1.0)
            })
        };
        if last == 0.0 {
            return sum(parcels, tolerance);
        }
        // `deliver` adds the groups' errors in squares, but these add up themselves.
        let partial: Field = sum(parcels, PARTIAL_SHARE * tolerance / (last + 1.0).sqrt())?;
        let parcel = |(key, group): (Key, Group)| {
            Parcel::in_place((ParcelKind::Iterate, key), &[TRACE], group.tensor, 1.0, SLOTS)
        };
        sum(partial.groups.into_iter().map(parcel).collect(), (1.0 - PARTIAL_SHARE) * tolerance)
    }

    /// Collective: the terms of `T₀ᵀ` times `trace`. After `D_X`, their sum is within `tolerance`.
    ///
    /// The entries peak where `a` is near `s`. As `D_X ≤ √s / a`, the levels left out add at most
    /// the trace's energy norm times a geometric series.
    pub fn initial_transposed(&self, trace: &Field, tolerance: f64) -> Result<Vec<Parcel>, Fault> {
        let parcel = |key: Key, group: &Group| {
            let allowed = tolerance / (self.margin() * self.energy_norm(&group.tensor));
            let basis: Basis = SLOTS.basis();
            let mut times: Vec<Index> = basis.scaling_indices().collect();
            for level in 0..=MAX_LEVEL {
                let slot: Vec<Index> =
                    basis.slot_indices(Place { level, scaling: false, slot: 0 }).collect();
                let square: f64 =
                    at_zero(&slot).map(|(k, value)| value * value / basis.stiffness(slot[k])).sum();
                if level >= SELF_SIMILAR_FROM && (2.0 * square).sqrt() <= allowed {
                    break;
                }
                times.extend(slot);
            }
            let transfers = at_zero(&times).map(|(k, factor)| Transfer::whole(0, times[k], factor));
            Ok(Parcel::new((ParcelKind::Initial, key), group.tensor.clone(), SLOTS, transfers))
        };
        Ok(trace.each(self.team, parcel)?.into_values().collect())
    }

    fn energy_norm(&self, tensor: &Tensor) -> f64 {
        let (excesses, _) = self.metric.excesses(tensor);
        let Contractions { modes, .. } = Contractions::of(tensor);
        let labels = excesses.iter().flatten().zip(modes.iter().flatten());
        let excess: f64 = labels.map(|(excess, size)| excess * size * size).sum();
        (self.metric.least * (tensor.norm().powi(2) + excess)).sqrt()
    }
}

/// The time index that stands for a partial sum of the trace. Each lies in a group of its own.
fn partial_sum(batch: u32) -> Index {
    let slot = Place { level: batch, scaling: false, slot: 0 };
    if batch == 0 { TRACE } else { SLOTS.basis().slot_indices(slot).next().unwrap_or(TRACE) }
}

/// The positions of the functions that don't vanish at `t = 0`, and their values there.
fn at_zero(times: &[Index]) -> impl Iterator<Item = (usize, f64)> + use<> {
    let basis: Basis = SLOTS.basis();
    let values: Vec<f64> = basis.values(times, 0.0);
    // A function of size ‖θ‖_H1^½ whose value is this much smaller has it from rounding alone.
    let noise: Vec<f64> =
        times.iter().map(|&time| 1e-14 * basis.stiffness(time).powf(0.25)).collect();
    values.into_iter().enumerate().filter(move |(k, value)| value.abs() > noise[*k])
}

//! The time derivative `T_t ⊗ I` and its transpose, adaptively (section 5.2, Lemma 5.10).

use std::collections::BTreeMap;

use super::apply::{Operators, Orientation, SLOTS};
use super::routing::{Parcel, ParcelKind, Transfer};
use crate::basis::Compressible;
use crate::spacetime::{Contractions, Fault, Field, Key};

impl Operators<'_> {
    /// Collective: the terms of the result. Once scaled, their sum is within `tolerance`.
    ///
    /// As in the paper's second form of the approximation, each pair of time indices gives one
    /// term: the input restricted to the labels that matter for an entry of that size.
    pub fn temporal(
        &self,
        direction: Orientation,
        field: &Field,
        tolerance: f64,
    ) -> Result<Vec<Parcel>, Fault> {
        // Lemma 5.4: D_Y is about 1 / √s, and D_X at most √s / a.
        let contractions: BTreeMap<Key, Contractions> =
            field.each(self.team, |_, group| match direction {
                Orientation::Forward => Ok(self.metric.derivative_contractions(group)),
                Orientation::Transposed => Ok(self.metric.energy_contractions(group)),
            })?;
        let operator: Compressible = match direction {
            Orientation::Forward => Compressible::TimeDerivative,
            Orientation::Transposed => Compressible::TimeTransposed,
        };
        let values = contractions.values().flat_map(Contractions::values);
        let threshold = self.threshold(operator, values, tolerance);
        let parcels = field.each(self.team, |key, group| {
            let Contractions { modes, rows } = contractions[&key].clone();
            let mut transfers: Vec<Transfer> = Vec::new();
            for (row, (&time, size)) in group.times.iter().zip(rows).enumerate() {
                operator.for_each_entry(time, threshold / size, |entry| {
                    transfers.push(Transfer {
                        row,
                        time: entry.row,
                        factor: entry.value,
                        threshold: threshold / entry.size,
                    });
                });
            }
            let parcel =
                Parcel::new((ParcelKind::Temporal, key), group.tensor.clone(), SLOTS, transfers);
            Ok(parcel.with_sizes(modes))
        })?;
        Ok(parcels.into_values().collect())
    }
}

//! Point masses at the free ends.

use super::family::Family;
use super::shape::FamilyKind;
use super::{Basis, End, Expansion, GRID_END, Index, power_of_two};
use crate::linalg::{SparseMatrix, by_rows};

/// Beyond this level, rounding in a point mass's coefficients costs more than they gain.
const LAST_LEVEL: u32 = 44;

impl Basis {
    /// The coefficients of a unit point mass at a free end. The remainder is the root of the sum of
    /// `coefficient² / stiffness` over all others, and at most `tolerance` where that is in reach.
    pub fn point_mass(self, side: usize, tolerance: f64) -> Expansion {
        let shape = FamilyKind::beside(End::Free, side).shape();
        let shares = shape
            .responses
            .iter()
            .zip(&shape.stiffness)
            .map(|(response, stiffness)| response.trace.powi(2) / stiffness);
        // A level has half the share of the one before it.
        let first = (1.0 + 1e-12) * shares.sum::<f64>();
        let remainder = |last: u32| (first * power_of_two(-(last as i32))).sqrt();
        let last = (0..LAST_LEVEL).find(|&last| remainder(last) <= tolerance).unwrap_or(LAST_LEVEL);
        Expansion { remainder: remainder(last), ..self.point_mass_down_to(side, last) }
    }

    /// The same as functions down to a level meet it. They see no remainder.
    pub fn point_mass_down_to(self, side: usize, last: u32) -> Expansion {
        let indices: Vec<Index> = self.chain(side, last).collect();
        let coefficients = by_rows(1, self.at_end(&indices, side, 0));
        Expansion { coefficients, indices, remainder: 0.0 }
    }

    /// The functions that reach an end, down to a level.
    pub(super) fn chain(self, side: usize, last: u32) -> impl Iterator<Item = Index> {
        let family =
            move |level: u32| Family::anchored(self, level, side as u64 * GRID_END).indices(self);
        self.scaling_indices().chain((0..=last).flat_map(family))
    }

    /// Whether this is a wavelet of a free end, below level 0.
    pub fn is_at_free_end(self, index: Index) -> bool {
        self.has_free_end()
            && matches!(
                Family::of(self, index).0.kind,
                FamilyKind::FreeLeft | FamilyKind::FreeRight
            )
    }

    /// The finest level of such wavelets in a sorted set, or 0.
    pub fn level_at_free_ends(self, set: &[Index]) -> u32 {
        let last = set.iter().rfind(|&&index| self.is_at_free_end(index));
        last.map_or(0, |&index| self.place(index).level)
    }

    /// A sorted set without the part of such chains that lies far below all its other functions.
    pub fn without_point_masses(self, set: &[Index]) -> Vec<Index> {
        let last = set.iter().rfind(|&&index| !self.is_at_free_end(index));
        let level = last.map_or(0, |&index| self.place(index).level) + 1;
        set[..set.partition_point(|&index| self.place(index).level <= level)].to_vec()
    }

    /// The matrix `Σ weights[side] rows(side) ψ_column(side)ᵀ`, unless both weights are zero.
    pub fn end_matrix(
        self,
        weights: [f64; 2],
        rows: impl Fn(usize) -> Vec<f64>,
        columns: &[Index],
    ) -> Option<SparseMatrix> {
        let (mut entries, mut height) = (Vec::new(), None);
        for side in (0..2).filter(|&side| weights[side] != 0.0 && self.ends()[side] == End::Free) {
            let nonzero = |values: Vec<f64>| {
                (0..).zip(values).filter(|entry| entry.1 != 0.0).collect::<Vec<(u32, f64)>>()
            };
            let (rows, columns) = (rows(side), nonzero(self.at_end(columns, side, 0)));
            height = Some(rows.len());
            for (i, row) in nonzero(rows) {
                entries.extend(
                    columns.iter().map(|&(j, column)| (i, j, weights[side] * row * column)),
                );
            }
        }
        Some(SparseMatrix::from_entries((height?, columns.len()), &entries))
    }
}

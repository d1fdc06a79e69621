//! Families: the functions of one level that share a knot or a cell.

use std::ops::Range;

use super::shape::FamilyKind;
use super::{Basis, End, GRID_LEVEL, Index, Support};

/// A placed reference family. Within a basis, families sort like their indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Family {
    wavelet: bool,
    pub level: u32,
    /// `2k` for knot `k`, and `2k + 1` for cell `k`.
    pub ordinal: u64,
    pub kind: FamilyKind,
}

/// The members of a family that stand together in a sorted index set.
#[derive(Clone, Copy)]
pub struct FamilyRun {
    pub family: Family,
    /// Where the first of them stands in the set.
    pub offset: u32,
    /// A bit for each member that is present.
    mask: u16,
}

impl Family {
    /// The wavelets with this ordinal. The end knots stand for their cells; in a periodic basis they
    /// are one knot, which comes last and reaches beyond the interval.
    pub fn wavelets(basis: Basis, level: u32, ordinal: u64) -> Family {
        let (ends, last): ([End; 2], u64) = (basis.ends(), (2 << level) - 1);
        let ordinal: u64 = match basis.is_periodic() && level > 0 {
            true => (ordinal.wrapping_sub(1) & last) + 1,
            false => ordinal.clamp(1, last),
        };
        let kind: FamilyKind = match ordinal {
            _ if level == 0 => FamilyKind::whole(ends)[0],
            1 => FamilyKind::beside(ends[0], 0),
            _ if ordinal == last => FamilyKind::beside(ends[1], 1),
            _ if ordinal.is_multiple_of(2) => FamilyKind::Knot,
            _ => FamilyKind::Cell,
        };
        Family { wavelet: true, level, ordinal, kind }
    }

    /// The scaling functions with this ordinal. On level 0 they are all one family.
    pub fn scaling(basis: Basis, ordinal: u64) -> Family {
        let level = basis.coarsest_level();
        let kind: FamilyKind = match ordinal {
            _ if level == 0 => FamilyKind::whole(basis.ends())[1],
            0 => FamilyKind::ScalingLeft,
            _ if ordinal == 2 << level => FamilyKind::ScalingRight,
            _ if ordinal.is_multiple_of(2) => FamilyKind::ScalingKnot,
            _ => FamilyKind::ScalingCell,
        };
        Family { wavelet: false, level, ordinal: if level == 0 { 0 } else { ordinal }, kind }
    }

    /// The wavelets of `level` that are anchored at a point of its grid.
    pub fn anchored(basis: Basis, level: u32, point: u64) -> Family {
        Family::wavelets(basis, level, 2 * (point >> (GRID_LEVEL - level)))
    }

    /// The family of an index, and the index's number in it.
    pub fn of(basis: Basis, index: Index) -> (Family, usize) {
        let family: Family = if basis.scaling_indices().contains(&index) {
            Family::scaling(basis, 2 * (index / 7) + u64::from(index % 7 >= 2))
        } else {
            let level: u32 = ((index - basis.wavelet_start(0) + 7) / 7).ilog2();
            let shifted = index - basis.wavelet_start(level) + basis.missing_at_start();
            Family::wavelets(basis, level, 2 * (shifted / 7) + u64::from(shifted % 7 >= 4))
        };
        (family, (index - family.indices(basis).start) as usize)
    }

    /// Its indices; the level is at most `MAX_LEVEL`.
    pub fn indices(self, basis: Basis) -> Range<Index> {
        let (slot, is_cell) = (self.ordinal / 2, self.ordinal % 2);
        let start: Index = match (self.wavelet, self.ordinal) {
            (false, _) => 7 * slot + 2 * is_cell,
            (true, 1) => basis.wavelet_start(self.level),
            (true, _) => {
                basis.wavelet_start(self.level) + 7 * slot + 4 * is_cell - basis.missing_at_start()
            }
        };
        start..start + self.kind.size() as u64
    }

    /// The first cell of the support, on the family's level.
    pub fn first_cell(self) -> u64 {
        self.ordinal.saturating_sub(1) / 2
    }

    /// The level of the cells on which the functions are polynomials.
    pub fn piece_level(self) -> u32 {
        self.level + self.kind.depth()
    }

    pub fn support(self) -> Support {
        let (first, shift) = (self.first_cell(), GRID_LEVEL - self.level);
        Support { start: first << shift, end: (first + self.kind.cells()) << shift }
    }

    /// The point at which the family sees much coarser functions, if it sees them at all.
    pub fn anchor(self) -> Option<u64> {
        Some((self.first_cell() + self.kind.anchor()?) << (GRID_LEVEL - self.level))
    }
}

impl FamilyRun {
    pub fn whole(family: Family, offset: u32) -> FamilyRun {
        FamilyRun { family, offset, mask: (1 << family.kind.size()) - 1 }
    }

    /// Splits a list of indices by family.
    pub fn split(basis: Basis, indices: &[Index]) -> Vec<FamilyRun> {
        let mut runs: Vec<FamilyRun> = Vec::with_capacity(indices.len() / 3 + 1);
        let mut next: usize = 0;
        while next < indices.len() {
            let family = Family::of(basis, indices[next]).0;
            let mut run = FamilyRun { family, offset: next as u32, mask: 0 };
            let range: Range<Index> = family.indices(basis);
            let mut least: Index = range.start;
            while let Some(index) = indices.get(next).filter(|i| (least..range.end).contains(i)) {
                run.mask |= 1 << (index - range.start);
                (least, next) = (index + 1, next + 1);
            }
            runs.push(run);
        }
        runs
    }

    /// Each member that is present: its position in the set, and its number in the family.
    pub fn members(self) -> impl Iterator<Item = (u32, usize)> {
        let (mut mask, mut position) = (self.mask, self.offset);
        std::iter::from_fn(move || {
            let member = std::num::NonZero::new(mask)?.trailing_zeros() as usize;
            (mask, position) = (mask & (mask - 1), position + 1);
            Some((position - 1, member))
        })
    }
}

/// The ordinals of the knots and cells of `level` whose functions can meet a non-empty support.
pub fn ordinals_meeting(support: Support, level: u32) -> Range<u64> {
    let shift = GRID_LEVEL - level;
    2 * (support.start >> shift)..2 * ((support.end - 1) >> shift) + 3
}

/// The coarsest level of which `point` is a grid point.
pub fn grid_level(point: u64) -> u32 {
    GRID_LEVEL.saturating_sub(point.trailing_zeros())
}

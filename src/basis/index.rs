//! The numbering of the basis functions, and where each one lies.

use std::collections::BTreeSet;
use std::ops::Range;

use super::family::{Family, ordinals_meeting};
use super::{End, GRID_LEVEL, MAX_LEVEL, RIESZ_FREE, RIESZ_LOWER, RIESZ_UPPER, power_of_two};

/// The number of a basis function, from coarse to fine. Index sets are sorted.
pub type Index = u64;

/// An orthonormal basis of L2(0, 1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Basis {
    ends: [End; 2],
    coarsest_level: u32,
}

/// Where a function belongs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Place {
    pub level: u32,
    pub scaling: bool,
    /// Knot `k` and cell `k` have slot `k`; the last knot counts to the last cell.
    pub slot: u64,
}

/// An interval, in units of `2^-62`. In a periodic basis it may reach beyond 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Support {
    pub start: u64,
    pub end: u64,
}

impl Support {
    /// Whether the interiors meet.
    pub fn overlaps(self, other: Support) -> bool {
        self.start.max(other.start) < self.end.min(other.end)
    }

    pub fn contains(self, other: Support) -> bool {
        self.start <= other.start && other.end <= self.end
    }

    /// The least interval that contains both.
    pub fn hull(self, other: Support) -> Support {
        Support { start: self.start.min(other.start), end: self.end.max(other.end) }
    }
}

impl Basis {
    /// The basis whose functions vanish at both ends.
    pub const SPACE: Basis = Basis::space([End::Zero; 2]);

    /// The spatial basis with these ends. Two inner ends make it periodic; one alone is none.
    pub const fn space(ends: [End; 2]) -> Basis {
        assert!(matches!(ends[0], End::Inner) == matches!(ends[1], End::Inner));
        Basis { ends, coarsest_level: 0 }
    }

    /// The basis with free ends whose scaling functions have this level, at most `MAX_LEVEL`.
    pub fn time(coarsest_level: u32) -> Basis {
        assert!(coarsest_level <= MAX_LEVEL);
        Basis { ends: [End::Free; 2], coarsest_level }
    }

    pub fn coarsest_level(self) -> u32 {
        self.coarsest_level
    }

    pub fn ends(self) -> [End; 2] {
        self.ends
    }

    pub fn is_periodic(self) -> bool {
        self.ends[0] == End::Inner
    }

    pub fn has_free_end(self) -> bool {
        self.ends.contains(&End::Free)
    }

    /// Encloses the spectrum of the stiffness matrix scaled to unit diagonal, without the constant.
    pub fn riesz(self) -> (f64, f64) {
        if self.has_free_end() { RIESZ_FREE } else { (RIESZ_LOWER, RIESZ_UPPER) }
    }

    /// How many fewer wavelets than an inner slot's 7 the first slot of a level has.
    pub(super) fn missing_at_start(self) -> u64 {
        if self.is_periodic() { 4 } else { 2 }
    }

    /// The whole periods by which a family must be shifted to meet all that it overlaps.
    pub(super) fn periods(self) -> &'static [i64] {
        if self.is_periodic() { &[0, 1, -1] } else { &[0] }
    }

    /// The first wavelet of a level.
    pub(super) fn wavelet_start(self, level: u32) -> Index {
        (7 << level) + self.ends.iter().filter(|&&end| end == End::Free).count() as u64
    }

    pub fn scaling_indices(self) -> Range<Index> {
        0..self.wavelet_start(self.coarsest_level)
    }

    /// Whether a function has this number. The other methods take only such indices.
    pub fn contains(self, index: Index) -> bool {
        index < self.wavelet_start(MAX_LEVEL + 1)
    }

    pub fn place(self, index: Index) -> Place {
        let Family { level, ordinal, kind, .. } = Family::of(self, index).0;
        Place { level, scaling: kind.is_scaling(), slot: (ordinal / 2).min((1 << level) - 1) }
    }

    pub fn support(self, index: Index) -> Support {
        Family::of(self, index).0.support()
    }

    /// The functions of a knot and its cell.
    pub fn slot_indices(self, place: Place) -> Range<Index> {
        let last = place.slot + 1 == 1 << place.level;
        let knot = 2 * place.slot;
        self.span(place.level, place.scaling, knot..knot + 2 + u64::from(last))
    }

    /// The functions that share this one's knot or cell.
    pub fn family(self, index: Index) -> Range<Index> {
        Family::of(self, index).0.indices(self)
    }

    /// `‖ψ'‖²`.
    pub fn stiffness(self, index: Index) -> f64 {
        let (family, member) = Family::of(self, index);
        family.kind.shape().stiffness[member] * power_of_two(2 * family.level as i32)
    }

    /// The wavelets of `level` whose supports meet the interior of `support`.
    pub fn overlapping(self, support: Support, level: u32) -> Range<Index> {
        if support.start >= support.end || !(self.coarsest_level..=MAX_LEVEL).contains(&level) {
            return 0..0;
        }
        self.span(level, false, ordinals_meeting(support, level))
    }

    /// The whole families of the next level under this function's knot or cell, with the adjacent
    /// knots. For scaling functions, the next level is the first of wavelets.
    pub fn children(self, index: Index) -> Range<Index> {
        let family = Family::of(self, index).0;
        let mut support: Support = family.support();
        if family.kind.is_scaling() {
            return self.overlapping(support, family.level);
        }
        if family.kind.cells() == 2 {
            let half_cell: u64 = 1 << (GRID_LEVEL - family.level - 1);
            support = Support { start: support.start + half_cell, end: support.end - half_cell };
        }
        self.overlapping(support, family.level + 1)
    }

    /// This function's own family and the adjacent ones on its level.
    pub fn neighbours(self, index: Index) -> Range<Index> {
        let Family { level, ordinal, kind, .. } = Family::of(self, index).0;
        let end = (ordinal + 2).min((2 << level) + 1);
        self.span(level, kind.is_scaling(), ordinal.saturating_sub(1)..end)
    }

    /// The three methods above stop at the ends. In a periodic basis, these are the wavelets that
    /// continue such a range across them.
    pub fn continuation(self, range: &Range<Index>) -> Range<Index> {
        if !self.is_periodic() || range.is_empty() || range.start < self.wavelet_start(1) {
            return 0..0;
        }
        let level = self.place(range.start).level;
        let (start, end) = (self.wavelet_start(level), self.wavelet_start(level + 1));
        match (range.start == start, range.end == end) {
            (true, _) => end - 4..end,
            (_, true) => start..start + 7,
            _ => 0..0,
        }
    }

    /// The indices of the families with these ordinals.
    fn span(self, level: u32, scaling: bool, ordinals: Range<u64>) -> Range<Index> {
        let indices = |ordinal: u64| match scaling {
            true => Family::scaling(self, ordinal).indices(self),
            false => Family::wavelets(self, level, ordinal.clamp(1, 2 << level)).indices(self),
        };
        indices(ordinals.start).start..indices(ordinals.end - 1).end
    }
}

/// The sorted indices of some ranges, each given by its start and its end.
pub fn indices_in(ranges: BTreeSet<(Index, Index)>) -> Vec<Index> {
    let mut indices: Vec<Index> = Vec::new();
    for (start, end) in ranges {
        indices.extend(start.max(indices.last().map_or(0, |last| last + 1))..end);
    }
    indices
}

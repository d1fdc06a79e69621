//! Which time indices share one tensor.

use serde::{Deserialize, Serialize};

use super::{Model, ModelError, Norm};
use crate::basis::{Basis, Index, Place, Support};
use crate::problem::{Groups, Method};

/// The name of a group: the least time index that it can hold.
pub type Key = Index;

/// The finest level of slabs.
pub const MAX_SLAB_LEVEL: u32 = 14;

/// Time levels to a band.
const BAND_LEVELS: u32 = 6;
/// The first band begins this many levels below the time scale of the slowest decay.
const FIRST_BAND_DEPTH: u32 = 3;
/// Or below this many times `M/q²`, when drift starts to outrun diffusion. Sweeps over bands hardly
/// contract after that.
const TRANSPORT_TIME: f64 = 16.0;
/// The least product of a slab's length and the least eigenvalue at which sweeps contract well.
const LEAST_SLAB_DECAY: f64 = 4.9;
/// The angle in radians through which a moving source may turn within one slab.
const TURN_PER_SLAB: f64 = 1.5;
/// Spread over more dimensions than this, a turn leaves the leaves' ranks low, and may be up to four times as large.
const FEW_DIMENSIONS: f64 = 10.0;
/// The level of slabs that were asked for although nothing moves.
const STATIC_SLAB_LEVEL: u32 = 4;

/// The rule that sorts time indices into groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Partition {
    /// One group to a cell of the coarsest level: a single one if that level is 0.
    Slab,
    /// Slabs, but wavelets within `[0, 2^-first]` form bands of so many levels.
    Band {
        first: u32,
        levels: u32,
    },
    Knot,
    Index,
}

/// The time basis and its partition into groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grouping {
    pub partition: Partition,
    /// The coarsest level of the time basis.
    pub level: u32,
}

impl Grouping {
    /// The grouping that the settings ask for, sized from the problem alone: from the angle
    /// through which the source's shape turns, and whether the initial value is rough.
    pub fn choose(model: &Model, motion: f64, rough_start: bool) -> Self {
        let level_of = |count: f64| (count.log2().max(0.0) as u32).min(MAX_SLAB_LEVEL);
        let affordable: u32 = level_of(model.least_eigenvalue / LEAST_SLAB_DECAY);
        let spread: f64 = (model.tree.order() as f64 / FEW_DIMENSIONS).clamp(1.0, 4.0);
        let moving: u32 = level_of(2.0 * motion / (spread * TURN_PER_SLAB)).min(affordable);
        // Above the time scale of the slowest decay there are no layers to separate.
        let transport: f64 = model.drift.iter().zip(&model.diffusion).map(|(q, m)| q * q / m).sum();
        let rate: f64 = model.least_eigenvalue.max(transport / TRANSPORT_TIME);
        let first: u32 = (rate.log2().clamp(0.0, 50.0) as u32).max(moving) + FIRST_BAND_DEPTH;
        let bands = Partition::Band { first, levels: BAND_LEVELS };
        let (partition, level) = match model.settings.groups {
            _ if model.settings.method == Method::Richardson => (Partition::Index, 0),
            // Two groups meet through the time derivative alone only if no coefficient moves. Under the
            // L1 and L2 norms, sweeps over several groups hardly contract.
            _ if model.depends_on_time || model.norm != Norm::Energy => (Partition::Slab, 0),
            Groups::Auto if rough_start => (bands, moving),
            Groups::Auto => (Partition::Slab, moving),
            Groups::Single => (Partition::Slab, 0),
            Groups::Slab => (Partition::Slab, moving.max(affordable.min(STATIC_SLAB_LEVEL))),
            Groups::Band => (bands, 0),
            Groups::Knot => (Partition::Knot, 0),
            Groups::Index => (Partition::Index, 0),
        };
        Self { partition, level }
    }

    /// Refuses stored groups that the model's fitted operator does not allow.
    pub fn check(self, model: &Model) -> Result<(), ModelError> {
        let is_single: bool = (self.partition, self.level) == (Partition::Slab, 0);
        (is_single || model.time_stencil().is_none()).then_some(()).ok_or(ModelError::Groups)
    }

    /// How many groups can have their turn at the same time.
    pub fn concurrency(self) -> usize {
        match self.partition {
            Partition::Slab | Partition::Band { .. } => 1 << self.level.saturating_sub(1),
            Partition::Knot | Partition::Index => usize::MAX,
        }
    }

    pub fn basis(self) -> Basis {
        Basis::time(self.level)
    }

    /// The group that a time index belongs to.
    pub fn key(self, index: Index) -> Key {
        let basis: Basis = self.basis();
        let place = basis.place(index);
        let slab: Key = self.slab_key(place.slot >> (place.level - self.level));
        match self.partition {
            Partition::Slab => slab,
            Partition::Band { first, levels } => {
                // The finest level whose first cell holds the whole support.
                let level: u32 = (basis.support(index).end - 1).leading_zeros() - 2;
                if level < first {
                    return slab;
                }
                let start = Support { start: 0, end: 1 };
                basis.overlapping(start, level - (level - first) % levels).start
            }
            Partition::Knot => basis.slot_indices(place).start,
            Partition::Index => index,
        }
    }

    /// The group of the first scaling function in a cell of the coarsest level.
    pub fn slab_key(self, cell: u64) -> Key {
        self.basis().slot_indices(Place { level: self.level, scaling: true, slot: cell }).start
    }

    /// An interval outside which every function that the group can hold vanishes.
    pub fn support(self, key: Key) -> Support {
        let basis: Basis = self.basis();
        let place = basis.place(key);
        let whole_slot: bool = match self.partition {
            Partition::Index => false,
            Partition::Band { .. } => place.scaling,
            Partition::Slab | Partition::Knot => true,
        };
        let members = if whole_slot { basis.slot_indices(place) } else { key..key + 1 };
        members.fold(basis.support(key), |hull, index| hull.hull(basis.support(index)))
    }

    /// The length of a group's support, as a share of all time.
    pub fn duration(self, key: Key) -> f64 {
        let Support { start, end } = self.support(key);
        (end - start) as f64 / (1u64 << 62) as f64
    }

    /// The cells of the coarsest level that a group reaches into.
    pub fn windows(self, key: Key) -> std::ops::Range<u64> {
        let (support, shift) = (self.support(key), 62 - self.level);
        support.start >> shift..((support.end - 1) >> shift) + 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_group_is_named_by_its_least_index_and_covers_its_members() {
        for level in [0, 1, 3] {
            let band = Partition::Band { first: level + 2, levels: level + 3 };
            for partition in [Partition::Slab, band, Partition::Knot, Partition::Index] {
                let grouping = Grouping { partition, level };
                let deep = (7 << 59) + 2;
                for index in (0..3000).chain(deep - 30..deep + 30) {
                    let key = grouping.key(index);
                    assert!(key <= index && grouping.key(key) == key, "{grouping:?} {index}");
                    assert!(grouping.support(key).contains(grouping.basis().support(index)));
                }
            }
        }
    }
}

//! The sizes of a field's groups, as the history keeps them for each iteration.

use serde::{Deserialize, Serialize};

use super::Field;
use crate::basis::Index;
use crate::cluster::World;

/// The sizes of a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupShape {
    pub times: Vec<Index>,
    pub max_rank: usize,
    /// The sizes of the spatial index sets, added up.
    pub support: usize,
}

/// The sizes of all groups together, and those of some single ones.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Shapes {
    pub totals: Totals,
    /// This process's share, each with a number that rises with its group's key.
    pub held: Vec<(u64, GroupShape)>,
}

/// The sizes of several groups: added up, but for the rank.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Totals {
    pub groups: usize,
    pub time_indices: usize,
    pub max_rank: usize,
    pub support: usize,
    /// The wrapping sum of a checksum of each group's sizes.
    digest: u32,
}

impl Shapes {
    /// Collective: the shapes of several fields, of which each process brings a share.
    pub fn assemble(world: &World, held: Vec<Vec<(u64, GroupShape)>>) -> Vec<Shapes> {
        let total = |held: &Vec<(u64, GroupShape)>| {
            held.iter().map(|(_, shape)| Totals::of(shape)).fold(Totals::default(), Totals::join)
        };
        let totals: Vec<Totals> = world
            .reduce_in_order(held.iter().map(total).collect(), |a: Vec<Totals>, b| {
                a.into_iter().zip(b).map(|(a, b)| a.join(b)).collect()
            });
        totals.into_iter().zip(held).map(|(totals, held)| Shapes { totals, held }).collect()
    }

    /// Collective: the sizes of every group, in the order of the keys, for commands that list them.
    pub fn gather(&self, world: &World) -> Vec<GroupShape> {
        let mut all: Vec<(u64, GroupShape)> = world.all_gather(self.held.clone()).concat();
        all.sort_by_key(|(order, _)| *order);
        all.into_iter().map(|(_, shape)| shape).collect()
    }
}

/// Which process holds what makes no difference.
impl PartialEq for Shapes {
    fn eq(&self, other: &Self) -> bool {
        self.totals == other.totals
    }
}

impl Totals {
    fn of(&GroupShape { ref times, max_rank, support }: &GroupShape) -> Totals {
        let numbers = times.iter().copied().chain([max_rank as u64, support as u64]);
        let digest = crc32fast::hash(&numbers.flat_map(u64::to_le_bytes).collect::<Vec<u8>>());
        Totals { groups: 1, time_indices: times.len(), max_rank, support, digest }
    }

    fn join(self, other: Totals) -> Totals {
        Totals {
            groups: self.groups + other.groups,
            time_indices: self.time_indices + other.time_indices,
            max_rank: self.max_rank.max(other.max_rank),
            support: self.support + other.support,
            digest: self.digest.wrapping_add(other.digest),
        }
    }
}

impl Field {
    /// Collective: the sizes of the groups.
    pub fn shapes(&self, world: &World) -> Shapes {
        let held = self.groups.iter().map(|(&key, group)| {
            let (max_rank, support) = (group.tensor.max_rank(), group.tensor.support());
            (key, GroupShape { times: group.times.clone(), max_rank, support })
        });
        Shapes::assemble(world, vec![held.collect()]).remove(0)
    }
}

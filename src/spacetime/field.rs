//! A space-time function as groups of time indices, spread over the processes.
//!
//! A process knows its own groups and how many there are in all. Whatever else it needs, it learns
//! through a [`Directory`] of the time axis.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::{Add, Range};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Grouping, Key};
use crate::basis::{Index, Support};
use crate::cluster::{Directory, LineUp, Name, World};
use crate::linalg::{as_matrix, product};
use crate::tensor::Tensor;

/// Groups move only if that lowers the heaviest process's cost to this share of what it is.
const WORTH_MOVING: f64 = 0.95;

/// Time indices that share one orthonormal tensor, whose top has a row for each.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub times: Vec<Index>,
    pub tensor: Tensor,
}

/// This process's groups of a space-time function.
#[derive(Clone)]
pub struct Field {
    pub grouping: Grouping,
    /// The groups of all processes together.
    pub count: usize,
    pub groups: BTreeMap<Key, Group>,
    /// The groups of this process's crew as its last turns left them, the same on all its members.
    /// One that has not changed since need not be sent to them.
    pub(super) known_to_crew: Arc<BTreeMap<Key, Group>>,
}

impl Field {
    /// A group at one share of the time, as a tensor with one row.
    pub fn group_at(&self, group: &Group, share: f64) -> Tensor {
        let factors: Vec<f64> = self.grouping.basis().values(&group.times, share);
        group.tensor.with_top(product(as_matrix(&factors, factors.len()), group.tensor.top.view()))
    }

    /// Collective: the field of the groups that the processes bring, no key twice.
    pub fn assemble(world: &World, grouping: Grouping, groups: BTreeMap<Key, Group>) -> Self {
        let mut field = Self { grouping, count: 0, groups, known_to_crew: Arc::default() };
        field.recount(world);
        field
    }

    /// Collective: counts the groups, after some have been made or dropped.
    pub fn recount(&mut self, world: &World) {
        let mut count = [self.groups.len() as u64];
        world.sum_counts(&mut count);
        self.count = count[0] as usize;
    }

    /// The same field with other groups on this process.
    pub(super) fn with_groups(&self, groups: BTreeMap<Key, Group>) -> Self {
        Self { groups, known_to_crew: self.known_to_crew.clone(), ..*self }
    }

    /// Collective: a small value of the few groups that have one, such as those alive at one time,
    /// on all processes.
    pub fn gather<T: Serialize + DeserializeOwned>(
        &self,
        world: &World,
        value: impl Fn(Key, &Group) -> Option<T>,
    ) -> BTreeMap<Key, T> {
        let mine = self.groups.iter().filter_map(|(&key, group)| Some((key, value(key, group)?)));
        world.reduce_in_order(mine.collect(), |mut earlier: BTreeMap<Key, T>, later| {
            earlier.extend(later);
            earlier
        })
    }

    /// Collective: the sum of all processes' terms, at most one to a key, in an order that ignores
    /// ownership.
    pub fn sum<T>(&self, world: &World, terms: impl IntoIterator<Item = (Key, T)>) -> T
    where
        T: Add<Output = T> + Default + Serialize + DeserializeOwned,
    {
        let named = terms.into_iter().map(|(key, term)| (name_in_time(self.grouping, key), term));
        self.directory(world).sum(named, T::add).unwrap_or_default()
    }

    /// Collective: the cells of the coarsest level that this process answers for: those whose slab
    /// it owns, and its share of those that have none.
    pub fn cells(&self, world: &World) -> Vec<u64> {
        let grouping: Grouping = self.grouping;
        let cell = |&key: &Key| {
            Some(grouping.basis().place(key).slot)
                .filter(|&cell| cell >> grouping.level == 0 && grouping.slab_key(cell) == key)
        };
        let mut cells: Vec<u64> = self.groups.keys().filter_map(cell).collect();
        let claims =
            cells.iter().map(|&cell| ((cell as usize * world.size()) >> grouping.level, cell));
        let taken: BTreeSet<u64> = world.post(claims).into_iter().map(|(_, cell)| cell).collect();
        cells.extend(even_share(world, 1 << grouping.level).filter(|cell| !taken.contains(cell)));
        cells.sort_unstable();
        cells
    }

    /// Collective: moves groups so that the processes bear about equal costs.
    pub fn rebalance(&mut self, world: &World, cost: impl Fn(&Group) -> f64) {
        let costs: BTreeMap<Key, u64> =
            self.groups.iter().map(|(&key, group)| (key, cost(group) as u64)).collect();
        let (owners, _) = share_out(world, self.grouping, &costs);
        let after: Vec<(usize, u64)> =
            world.post(costs.iter().map(|(key, cost)| (owners[key], cost)));
        let [before, after] =
            [costs.values().sum::<u64>(), after.iter().map(|(_, cost)| cost).sum()]
                .map(|load| world.max(load as f64));
        if after < WORTH_MOVING * before {
            let arrived: Vec<(Key, Group)> =
                self.ship(world, owners.iter().map(|(&key, &to)| (key, to)));
            self.groups.retain(|key, _| owners[key] == world.rank());
            self.groups.extend(arrived);
        }
    }

    /// Collective: copies some of this process's groups to other processes, each along a route
    /// `(key, rank)`, and returns those that arrive here.
    pub fn ship(
        &self,
        world: &World,
        routes: impl Iterator<Item = (Key, usize)>,
    ) -> Vec<(Key, Group)> {
        let routes: BTreeSet<(Key, usize)> = routes.filter(|(_, to)| *to != world.rank()).collect();
        let copies = routes.into_iter().map(|(key, to)| (to, (key, &self.groups[&key])));
        world.post(copies).into_iter().map(|(_, copy)| copy).collect()
    }

    /// The key of each of this process's groups, addressed to the keepers of its support.
    pub(super) fn announcements(&self, directory: &Directory) -> Vec<(usize, Key)> {
        let announce =
            |&key: &Key| keepers(directory, self.grouping.support(key)).map(move |to| (to, key));
        self.groups.keys().flat_map(announce).collect()
    }

    /// The directory whose places are times, in units of `2^-64`.
    pub(super) fn directory<'a>(&self, world: &'a World) -> Directory<'a> {
        Directory::new(world, self.count.max(1 << self.grouping.level))
    }
}

/// The processes that are in charge of some time in an interval.
pub(super) fn keepers(directory: &Directory, interval: Support) -> impl Iterator<Item = usize> {
    directory.ranks(interval.start << 2..((interval.end - 1) << 2) + 1)
}

/// This process's part of `0..count`: the `k` with `⌊k · size / count⌋ = rank`.
pub fn even_share(world: &World, count: u64) -> Range<u64> {
    let start = |rank: usize| (rank as u128 * u128::from(count)).div_ceil(world.size() as u128);
    start(world.rank()) as u64..start(world.rank() + 1) as u64
}

/// Collective: cuts the time axis into stretches of about equal cost, one to a process, so that
/// neighbours stay together. Costs that several processes give for one key add up.
///
/// Returns the owners of the keys that this process has named, and the number of all keys.
pub fn share_out(
    world: &World,
    grouping: Grouping,
    costs: &BTreeMap<Key, u64>,
) -> (BTreeMap<Key, usize>, usize) {
    let named = costs.iter().map(|(&key, &cost)| (name_in_time(grouping, key), [cost.max(1)]));
    let LineUp { count, lengths: [total], parts } =
        Directory::new(world, usize::MAX).line_up(named);
    let owner = |(_, [part]): (u64, [Range<u64>; 1])| {
        (u128::from(part.start.midpoint(part.end)) * world.size() as u128 / u128::from(total))
            as usize
    };
    (costs.keys().copied().zip(parts.into_iter().map(owner)).collect(), count as usize)
}

/// A group's name in a directory of the time axis: the middle of its support, and its key.
fn name_in_time(grouping: Grouping, key: Key) -> Name {
    let support = grouping.support(key);
    ((support.start + support.end) << 1, key)
}

//! A space-time function as groups of time indices, spread over the ranks.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::{Data, Fault, Grouping, Key, Model, Team};
use crate::basis::Index;
use crate::cluster::World;
use crate::tensor::Tensor;

/// Groups move only if that lowers the heaviest rank's cost to this share of what it is.
const WORTH_MOVING: f64 = 0.95;

/// Time indices that share one orthonormal tensor, whose top has a row for each.
#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    pub times: Vec<Index>,
    pub tensor: Tensor,
}

/// The sizes of a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupShape {
    pub times: Vec<Index>,
    pub max_rank: usize,
    /// The sizes of the spatial index sets, added up.
    pub support: usize,
}

/// This rank's groups of a space-time function, and who owns the others.
#[derive(Clone)]
pub struct Field {
    pub grouping: Grouping,
    /// The rank that owns each group; the same on all ranks.
    pub owners: BTreeMap<Key, usize>,
    pub groups: BTreeMap<Key, Group>,
}

impl Field {
    /// Collective: the field of the groups that the ranks bring, no key twice.
    pub fn assemble(world: &World, grouping: Grouping, groups: BTreeMap<Key, Group>) -> Self {
        let keys: Vec<Vec<Key>> = world.all_gather(groups.keys().copied().collect());
        let owners: BTreeMap<Key, usize> = (keys.iter().enumerate())
            .flat_map(|(rank, keys)| keys.iter().map(move |&key| (key, rank)))
            .collect();
        Self { grouping, owners, groups }
    }

    /// Collective: a small value of every group, on all ranks, in an order that ignores ownership.
    pub fn gather<T>(&self, world: &World, value: impl Fn(Key, &Group) -> T) -> BTreeMap<Key, T>
    where
        T: Serialize + for<'a> Deserialize<'a>,
    {
        let mine: Vec<(Key, T)> =
            self.groups.iter().map(|(&key, group)| (key, value(key, group))).collect();
        world.all_gather(mine).into_iter().flatten().collect()
    }

    /// Collective: the sizes of all groups.
    pub fn shapes(&self, world: &World) -> Vec<GroupShape> {
        let shape = |_, group: &Group| GroupShape {
            times: group.times.clone(),
            max_rank: group.tensor.max_rank(),
            support: group.tensor.support(),
        };
        self.gather(world, shape).into_values().collect()
    }

    /// Collective: makes `data` hold the windows of the source that this rank's groups reach into,
    /// and those that it answers for in sums over all windows. Returns the latter.
    pub fn hold_data(
        &self,
        team: &Team,
        model: &Model,
        data: &mut Data,
    ) -> Result<Vec<u64>, Fault> {
        let (count, world) = (1u64 << self.grouping.level, team.world);
        let in_charge = |cell: u64| {
            let owner: Option<&usize> = self.owners.get(&self.grouping.slab_key(cell));
            owner.copied().unwrap_or((cell * world.size() as u64 / count) as usize)
        };
        let own: Vec<u64> = (0..count).filter(|&cell| in_charge(cell) == world.rank()).collect();
        let reached = self.groups.keys().flat_map(|&key| self.grouping.windows(key));
        let needed: BTreeSet<u64> = reached.chain(own.iter().copied()).collect();
        team.compute(|| Ok(data.hold(model, &Vec::from_iter(needed), &team.halt)?))?;
        Ok(own)
    }

    /// Collective: moves groups so that the ranks bear about equal costs.
    pub fn rebalance(&mut self, world: &World, cost: impl Fn(&Group) -> f64) {
        let costs: BTreeMap<Key, f64> = self.gather(world, |_, group| cost(group));
        let owners: BTreeMap<Key, usize> = share_out(self.grouping, &costs, world.size());
        let heaviest = |owners: &BTreeMap<Key, usize>| {
            let mut loads: Vec<f64> = vec![0.0; world.size()];
            owners.iter().for_each(|(key, &rank)| loads[rank] += costs[key]);
            loads.into_iter().fold(0.0, f64::max)
        };
        if heaviest(&owners) >= WORTH_MOVING * heaviest(&self.owners) {
            return;
        }
        let moves = self.owners.iter().map(|(&key, &from)| (key, from, owners[&key]));
        let arrived: Vec<(Key, Group)> = self.ship(world, moves);
        self.groups.retain(|key, _| owners[key] == world.rank());
        self.groups.extend(arrived);
        self.owners = owners;
    }

    /// Collective: copies groups along routes `(key, from, to)` that all ranks agree on, and
    /// returns those that arrive here.
    pub fn ship(
        &self,
        world: &World,
        routes: impl Iterator<Item = (Key, usize, usize)>,
    ) -> Vec<(Key, Group)> {
        let mut outgoing: BTreeMap<usize, BTreeMap<Key, &Group>> = BTreeMap::new();
        let mut sources: Vec<usize> = Vec::new();
        for (key, from, to) in routes.filter(|(_, from, to)| from != to) {
            if from == world.rank() {
                outgoing.entry(to).or_default().insert(key, &self.groups[&key]);
            } else if to == world.rank() {
                sources.push(from);
            }
        }
        sources.sort_unstable();
        sources.dedup();
        let outgoing: Vec<(usize, BTreeMap<Key, &Group>)> = outgoing.into_iter().collect();
        let incoming: Vec<BTreeMap<Key, Group>> = world.exchange(&outgoing, &sources);
        incoming.into_iter().flatten().collect()
    }
}

/// Cuts the time axis into `ranks` stretches of about equal cost, so that neighbours stay together.
pub fn share_out(
    grouping: Grouping,
    costs: &BTreeMap<Key, f64>,
    ranks: usize,
) -> BTreeMap<Key, usize> {
    let mut keys: Vec<Key> = costs.keys().copied().collect();
    keys.sort_by_cached_key(|&key| {
        let support = grouping.support(key);
        (support.start + support.end, key)
    });
    let total: f64 = costs.values().sum::<f64>().max(f64::MIN_POSITIVE);
    let mut before: f64 = 0.0;
    let owner = |key: Key| {
        let middle: f64 = (before + 0.5 * costs[&key]) / total;
        before += costs[&key];
        (key, ((middle * ranks as f64) as usize).min(ranks - 1))
    };
    keys.into_iter().map(owner).collect()
}

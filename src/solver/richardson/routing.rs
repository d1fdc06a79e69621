//! Sends tensors to the ranks that own the time indices they contribute to, and sums them there.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::basis::Index;
use crate::linalg::{Matrix, product};
use crate::spacetime::{Fault, Field, Group, Grouping, Key, Team, reaching, share_out};
use crate::tensor::{Tensor, align, union};

/// The fixed cost of a term, in units of the cost of one of its entries.
const TERM_COST: f64 = 300.0;

/// What a parcel is a part of. With its key, this fixes the order of every sum.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Part {
    Iterate,
    Update,
    Spatial,
    Temporal,
    Initial,
    Source,
}

type Name = (Part, Key);

/// A tensor, and what it adds to the groups of a new field.
#[derive(Serialize, Deserialize)]
pub struct Parcel {
    name: Name,
    tensor: Tensor,
    /// Per mode and label, the size by which blocks restrict the tensor.
    sizes: Vec<Vec<f64>>,
    blocks: BTreeMap<Key, Block>,
}

/// Combinations of a tensor's rows, restricted to the labels whose sizes reach `threshold`.
#[derive(Serialize, Deserialize)]
struct Block {
    times: Vec<Index>,
    matrix: Matrix,
    threshold: f64,
}

/// `factor` times a tensor's `row` goes to a time index, at least on the labels whose sizes reach
/// `threshold`.
pub struct Link {
    pub row: usize,
    pub time: Index,
    pub factor: f64,
    pub threshold: f64,
}

/// A group of the new field.
#[derive(Default)]
struct Destination {
    times: Vec<Index>,
    /// The parcels that add to it, and the ranks that have them.
    senders: BTreeMap<Name, usize>,
    cost: f64,
}

impl Parcel {
    pub fn new(
        name: Name,
        tensor: Tensor,
        sizes: Vec<Vec<f64>>,
        grouping: Grouping,
        links: Vec<Link>,
    ) -> Self {
        let mut sorted: BTreeMap<Key, Vec<Link>> = BTreeMap::new();
        links
            .into_iter()
            .for_each(|link| sorted.entry(grouping.key(link.time)).or_default().push(link));
        let block = |links: Vec<Link>| {
            let times: Vec<Index> = links
                .iter()
                .map(|link| link.time)
                .collect::<BTreeSet<Index>>()
                .into_iter()
                .collect();
            let mut matrix = Matrix::zeros((times.len(), tensor.top.nrows()));
            for link in &links {
                matrix[[times.partition_point(|&time| time < link.time), link.row]] = link.factor;
            }
            Block {
                times,
                matrix,
                threshold: links.iter().map(|link| link.threshold).fold(f64::INFINITY, f64::min),
            }
        };
        let blocks: BTreeMap<Key, Block> =
            sorted.into_iter().map(|(key, links)| (key, block(links))).collect();
        Self { name, tensor, sizes, blocks }
    }

    /// `factor` times a tensor whose rows stay at their time indices.
    pub fn in_place(
        name: Name,
        times: &[Index],
        tensor: Tensor,
        factor: f64,
        grouping: Grouping,
    ) -> Self {
        let links =
            times.iter().enumerate().map(|(row, &time)| Link { row, time, factor, threshold: 0.0 });
        Self::new(name, tensor, Vec::new(), grouping, links.collect())
    }

    /// This rank's groups of a field, each in place.
    pub fn of_field(part: Part, field: &Field, factor: f64, grouping: Grouping) -> Vec<Self> {
        let parcel = |(&key, group): (&Key, &Group)| {
            Self::in_place((part, key), &group.times, group.tensor.clone(), factor, grouping)
        };
        field.groups.iter().map(parcel).collect()
    }

    fn term(&self, key: Key, times: &[Index]) -> Tensor {
        let block: &Block = &self.blocks[&key];
        let top: Matrix =
            align(product(block.matrix.view(), self.tensor.top.view()).view(), &block.times, times);
        if self.sizes.is_empty() {
            return self.tensor.with_top(top);
        }
        let modes = self.tensor.labels.iter().zip(&self.sizes);
        let labels: Vec<Vec<Index>> = modes
            .map(|(labels, sizes)| reaching(labels.iter().copied(), sizes, block.threshold))
            .collect();
        if labels.iter().any(Vec::is_empty) {
            return Tensor::zero(self.tensor.tree.clone(), times.len());
        }
        Tensor { top, ..self.tensor.restrict(&labels) }
    }
}

/// Collective: the field that all ranks' parcels add up to.
///
/// `sum(times, terms, tolerance)` forms one group; the groups share `tolerance` equally.
/// All ranks learn which groups there are, but a tensor goes only to those that need it.
pub fn deliver(
    team: &Team,
    grouping: Grouping,
    parcels: Vec<Parcel>,
    tolerance: f64,
    sum: impl Fn(&[Index], Vec<Tensor>, f64) -> Result<Option<Tensor>, Fault> + Sync,
) -> Result<Field, Fault> {
    let destinations: BTreeMap<Key, Destination> = destinations(team, &parcels);
    let costs: BTreeMap<Key, f64> =
        destinations.iter().map(|(&key, group)| (key, group.cost)).collect();
    let owners: BTreeMap<Key, usize> = share_out(grouping, &costs, team.world.size());
    let each: f64 = tolerance / (destinations.len() as f64).sqrt();
    let mine: Vec<(Key, Destination)> =
        destinations.into_iter().filter(|(key, _)| owners[key] == team.world.rank()).collect();
    let parcels: BTreeMap<Name, Parcel> = exchange(team, parcels, &owners, &mine);
    let form = |(key, Destination { times, senders, .. }): (Key, Destination)| {
        team.proceed()?;
        let terms: Vec<Tensor> =
            senders.keys().map(|name| parcels[name].term(key, &times)).collect();
        Ok(sum(&times, terms, each)?.map(|tensor| (key, Group { times, tensor })))
    };
    let groups: Vec<Option<(Key, Group)>> =
        team.compute(|| mine.into_par_iter().with_max_len(1).map(form).collect())?;
    Ok(Field::assemble(team.world, grouping, groups.into_iter().flatten().collect()))
}

fn destinations(team: &Team, parcels: &[Parcel]) -> BTreeMap<Key, Destination> {
    let mut notices: Vec<(Name, Key, Vec<Index>, usize)> = Vec::new();
    for parcel in parcels {
        let entries: usize = parcel.tensor.entry_count();
        notices.extend(
            parcel
                .blocks
                .iter()
                .map(|(&key, block)| (parcel.name, key, block.times.clone(), entries)),
        );
    }
    let mut destinations: BTreeMap<Key, Destination> = BTreeMap::new();
    for (rank, notices) in team.world.all_gather(notices).into_iter().enumerate() {
        for (name, key, times, entries) in notices {
            let destination: &mut Destination = destinations.entry(key).or_default();
            destination.times = union(&destination.times, &times);
            destination.senders.insert(name, rank);
            destination.cost += TERM_COST + entries as f64;
        }
    }
    destinations
}

/// This rank's parcels together with those that others send it.
fn exchange(
    team: &Team,
    parcels: Vec<Parcel>,
    owners: &BTreeMap<Key, usize>,
    mine: &[(Key, Destination)],
) -> BTreeMap<Name, Parcel> {
    let others =
        |ranks: BTreeSet<usize>| ranks.into_iter().filter(|&rank| rank != team.world.rank());
    let mut outgoing: BTreeMap<usize, Vec<&Parcel>> = BTreeMap::new();
    for parcel in &parcels {
        let ranks: BTreeSet<usize> = parcel.blocks.keys().map(|key| owners[key]).collect();
        others(ranks).for_each(|rank| outgoing.entry(rank).or_default().push(parcel));
    }
    let senders = mine.iter().flat_map(|(_, destination)| destination.senders.values().copied());
    let sources: Vec<usize> = others(senders.collect()).collect();
    let outgoing: Vec<(usize, Vec<&Parcel>)> = outgoing.into_iter().collect();
    let arrived: Vec<Vec<Parcel>> = team.world.exchange(&outgoing, &sources);
    parcels
        .into_iter()
        .chain(arrived.into_iter().flatten())
        .map(|parcel| (parcel.name, parcel))
        .collect()
}

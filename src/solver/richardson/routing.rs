//! Sends tensors to the processes that own the time indices they contribute to, and sums them there.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::basis::Index;
use crate::cluster::World;
use crate::linalg::{Matrix, product};
use crate::spacetime::{Fault, Field, Group, Grouping, Key, Team, share_out};
use crate::tensor::{Tensor, align, union};

/// The fixed cost of a term, in units of the cost of one of its entries.
const TERM_COST: u64 = 300;

/// What a parcel is a part of. With its key, this fixes the order of every sum.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum ParcelKind {
    Iterate,
    Update,
    Spatial,
    Temporal,
    Initial,
    Source,
}

type ParcelId = (ParcelKind, Key);

/// A tensor, and what it adds to the groups of a new field.
#[derive(Serialize, Deserialize)]
pub struct Parcel {
    name: ParcelId,
    tensor: Tensor,
    /// Per mode and label, the size by which blocks restrict the tensor.
    sizes: Vec<Vec<f64>>,
    blocks: BTreeMap<Key, Contribution>,
    /// Whether every process has made this parcel, so that it counts once and need not travel.
    common: bool,
}

/// Combinations of a tensor's rows, restricted to the labels whose sizes reach `threshold`.
#[derive(Serialize, Deserialize)]
struct Contribution {
    times: Vec<Index>,
    matrix: Matrix,
    threshold: f64,
}

/// `factor` times a tensor's `row` goes to a time index, at least on the labels whose sizes reach
/// `threshold`.
pub struct Transfer {
    pub row: usize,
    pub time: Index,
    pub factor: f64,
    pub threshold: f64,
}

impl Transfer {
    /// On all labels.
    pub fn whole(row: usize, time: Index, factor: f64) -> Self {
        Self { row, time, factor, threshold: 0.0 }
    }
}

impl Parcel {
    pub fn new(
        name: ParcelId,
        tensor: Tensor,
        grouping: Grouping,
        transfers: impl IntoIterator<Item = Transfer>,
    ) -> Self {
        let mut sorted: BTreeMap<Key, Vec<Transfer>> = BTreeMap::new();
        for transfer in transfers {
            sorted.entry(grouping.key(transfer.time)).or_default().push(transfer);
        }
        let block = |transfers: Vec<Transfer>| {
            let times: BTreeSet<Index> = transfers.iter().map(|transfer| transfer.time).collect();
            let times = Vec::from_iter(times);
            let mut matrix = Matrix::zeros((times.len(), tensor.top.nrows()));
            for transfer in &transfers {
                matrix[[times.partition_point(|&time| time < transfer.time), transfer.row]] =
                    transfer.factor;
            }
            let thresholds = transfers.iter().map(|transfer| transfer.threshold);
            Contribution { times, matrix, threshold: thresholds.fold(f64::INFINITY, f64::min) }
        };
        let blocks: BTreeMap<Key, Contribution> =
            sorted.into_iter().map(|(key, transfers)| (key, block(transfers))).collect();
        Self { name, tensor, sizes: Vec::new(), blocks, common: false }
    }

    /// Gives the sizes that the transfers' thresholds are for.
    pub fn with_sizes(self, sizes: Vec<Vec<f64>>) -> Self {
        Self { sizes, ..self }
    }

    /// Marks a parcel that every process brings alike.
    pub fn on_every_rank(self) -> Self {
        Self { common: true, ..self }
    }

    /// The groups that this process must announce. The processes share those of a common parcel.
    fn announced(&self, world: &World) -> impl Iterator<Item = Key> {
        let (first, step) = if self.common { (world.rank(), world.size()) } else { (0, 1) };
        self.blocks.keys().copied().skip(first).step_by(step)
    }

    /// `factor` times a tensor whose rows stay at their time indices.
    pub fn in_place(
        name: ParcelId,
        times: &[Index],
        tensor: Tensor,
        factor: f64,
        grouping: Grouping,
    ) -> Self {
        let transfers =
            times.iter().enumerate().map(|(row, &time)| Transfer::whole(row, time, factor));
        Self::new(name, tensor, grouping, transfers)
    }

    /// This process's groups of a field, each in place.
    pub fn of_field(kind: ParcelKind, field: &Field, factor: f64, grouping: Grouping) -> Vec<Self> {
        let parcel = |(&key, group): (&Key, &Group)| {
            Self::in_place((kind, key), &group.times, group.tensor.clone(), factor, grouping)
        };
        field.groups.iter().map(parcel).collect()
    }

    fn term(&self, key: Key, times: &[Index]) -> Tensor {
        let block: &Contribution = &self.blocks[&key];
        let top =
            align(product(block.matrix.view(), self.tensor.top.view()).view(), &block.times, times);
        if self.sizes.is_empty() {
            return self.tensor.with_top(top);
        }
        let labels = self.tensor.labels_reaching(&self.sizes, block.threshold);
        if labels.iter().any(Vec::is_empty) {
            return Tensor::zero(self.tensor.tree.clone(), times.len());
        }
        Tensor { top, ..self.tensor.restrict(&labels) }
    }
}

/// Collective: the field that all processes' parcels add up to.
///
/// `sum(times, terms, tolerance)` forms one group; the groups share `tolerance` equally.
/// A process learns only of the groups that it adds to or forms.
pub fn deliver(
    team: &Team,
    grouping: Grouping,
    parcels: Vec<Parcel>,
    tolerance: f64,
    sum: impl Fn(&[Index], Vec<Tensor>, f64) -> Result<Option<Tensor>, Fault> + Sync,
) -> Result<Field, Fault> {
    let mut costs: BTreeMap<Key, u64> = BTreeMap::new();
    for parcel in &parcels {
        let cost = TERM_COST + parcel.tensor.entry_count() as u64;
        parcel.announced(team.world).for_each(|key| *costs.entry(key).or_default() += cost);
    }
    let (owners, count) = share_out(team.world, grouping, &costs);
    let each = tolerance / (count as f64).sqrt();
    let (keys, parcels) = exchange(team.world, parcels, &owners);
    let mut senders: BTreeMap<Key, Vec<&Parcel>> = BTreeMap::new();
    for parcel in parcels.values() {
        for key in parcel.blocks.keys().filter(|key| keys.contains(key)) {
            senders.entry(*key).or_default().push(parcel);
        }
    }
    let form = |(key, senders): (Key, Vec<&Parcel>)| {
        team.proceed()?;
        let times: Vec<Index> = senders
            .iter()
            .fold(Vec::new(), |times, parcel| union(&times, &parcel.blocks[&key].times));
        let terms: Vec<Tensor> = senders.iter().map(|parcel| parcel.term(key, &times)).collect();
        Ok(sum(&times, terms, each)?.map(|tensor| (key, Group { times, tensor })))
    };
    let groups: Vec<Option<(Key, Group)>> = team
        .compute(|| Vec::from_iter(senders).into_par_iter().with_max_len(1).map(form).collect())?;
    Ok(Field::assemble(team.world, grouping, groups.into_iter().flatten().collect()))
}

/// Collective: the groups that this process forms, and its parcels with those that others send it.
fn exchange(
    world: &World,
    parcels: Vec<Parcel>,
    owners: &BTreeMap<Key, usize>,
) -> (BTreeSet<Key>, BTreeMap<ParcelId, Parcel>) {
    let mut outgoing: BTreeMap<usize, (Vec<Key>, Vec<&Parcel>)> = BTreeMap::new();
    owners.iter().for_each(|(&key, &rank)| outgoing.entry(rank).or_default().0.push(key));
    for parcel in parcels.iter().filter(|parcel| !parcel.common) {
        let ranks: BTreeSet<usize> = parcel.blocks.keys().map(|key| owners[key]).collect();
        for rank in ranks.into_iter().filter(|&rank| rank != world.rank()) {
            outgoing.entry(rank).or_default().1.push(parcel);
        }
    }
    let (keys, arrived): (Vec<Vec<Key>>, Vec<Vec<Parcel>>) = world
        .post::<_, (Vec<Key>, Vec<Parcel>)>(outgoing)
        .into_iter()
        .map(|(_, letter)| letter)
        .unzip();
    let parcels = parcels.into_iter().chain(arrived.into_iter().flatten());
    (keys.into_iter().flatten().collect(), parcels.map(|parcel| (parcel.name, parcel)).collect())
}

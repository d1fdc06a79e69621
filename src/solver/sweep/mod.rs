//! The default method: minimise the upper bound's squared residual, frame by frame.
//!
//! Groups are visited in turns, their neighbours held fixed. One threshold on energy, tied to
//! the current bound, decides which ranks, spatial indices, time indices and groups are kept.

mod aim;
mod bins;
mod blocks;
mod data_directions;
mod fork;
mod inner;
mod leaf;
mod leaf_links;
mod links;
mod local;
mod norm;
mod precision;
mod refine;
mod relax;
mod resolvent;
mod seed;
mod shared_blocks;
mod smooth;
mod split;
mod stiffness;
mod threads;
mod top;
mod transport;
mod visit;
mod walk;

use std::collections::{BTreeMap, BTreeSet};

use self::aim::Aim;
use self::threads::with_threads_awake;
use self::visit::{Visit, VisitReport, Wish};
use super::{Context, Controls};
use crate::basis::Index;
use crate::cluster::World;
use crate::linalg::Matrix;
use crate::spacetime::{Fault, Field, Group, Key, Model, Partition};
use crate::tensor::Tensor;

/// The iterations without progress after which a run has stalled.
pub const PATIENCE: usize = 10;

/// The most rounds of visits to the front in one iteration.
const ROUNDS: usize = 6;
/// A group is visited again if it gained this share of the most that any did.
const FRONT: f64 = 0.25;

/// From this rank on, a group that is visited alone has work for several threads.
const THREADED_RANK: usize = 10;

/// Visits every group, and those at the front of the refinement several times.
pub fn iterate(
    context: &mut Context,
    field: &mut Field,
    controls: &mut Controls,
) -> Result<(), Fault> {
    let (team, model) = (context.team, context.model);
    field.grouping.check(model)?;
    if field.count == 0 {
        *field = coarsest_field(team.world, model, field);
    }
    field.rebalance(team.world, |group| cost(&group.tensor));
    let mut aim = Aim::new(context, field.count, controls);
    match field.grouping.partition {
        Partition::Slab => visit_all(context, field, &all_keys(field), aim).map(drop),
        Partition::Band { .. } => visit_bands(context, field, aim),
        Partition::Knot | Partition::Index => {
            advance_front(context, field, all_keys(field), &mut aim)
        }
    }
}

fn all_keys(field: &Field) -> BTreeSet<Key> {
    field.groups.keys().copied().collect()
}

/// Collective. A finer band changes what all coarser ones must hold, so the front moves first.
fn visit_bands(context: &mut Context, field: &mut Field, mut aim: Aim) -> Result<(), Fault> {
    let (world, grouping) = (context.team.world, field.grouping);
    // The keys of two bands differ by a factor, so they stay apart as floats.
    let finest = |field: &Field| {
        let at_start = field.groups.keys().filter(|&&key| grouping.support(key).start == 0);
        world.max(at_start.max().map_or(0.0, |&key| key as f64))
    };
    let key = finest(field);
    let front = field.groups.keys().copied().filter(|&other| other as f64 == key).collect();
    advance_front(context, field, front, &mut aim)?;
    if aim.enough <= 0.0 {
        return Ok(());
    }
    let (key, reports) = (finest(field), visit_all(context, field, &all_keys(field), aim)?);
    // The front can leap over a band, which only a coarser one may ask for.
    let wishes = reports.into_iter().flat_map(|report| report.wishes);
    let skipped = grant(world, field, wishes.filter(|wish| (wish.key as f64) < key).collect());
    if world.any(!skipped.is_empty()) {
        visit_all(context, field, &skipped, aim)?;
    }
    // The bands leave a smooth error at late times: little energy, but most of a point value's error.
    // One more visit to the slab makes late point values about ten times as accurate.
    let first_slab = field.groups.keys().copied().filter(|&key| key == grouping.slab_key(0));
    visit_all(context, field, &first_slab.collect(), aim).map(drop)
}

/// Collective: visits the `pending` groups, and then again and again those that are new or gain most.
///
/// Refinement towards finer times takes many visits, but only to the few groups at its front.
fn advance_front(
    context: &mut Context,
    field: &mut Field,
    mut pending: BTreeSet<Key>,
    aim: &mut Aim,
) -> Result<(), Fault> {
    let world: &World = context.team.world;
    for round in 1.. {
        let thorough = aim.thorough && round == 1;
        let reports = visit_all(context, field, &pending, Aim { thorough, ..*aim })?;
        aim.seed += 1;
        aim.enough -= field.sum(world, reports.iter().map(|report| (report.key, report.gain)));
        if round == ROUNDS || aim.enough <= 0.0 {
            break;
        }
        let best: f64 = world.max(reports.iter().map(|report| report.gain).fold(0.0, f64::max));
        let front = reports.iter().filter(|report| report.gain > (FRONT * best).max(aim.goal));
        pending = front.map(|report| report.key).collect();
        let wishes: Vec<Wish> = reports.into_iter().flat_map(|report| report.wishes).collect();
        pending.extend(grant(world, field, wishes));
        if !world.any(!pending.is_empty()) {
            break;
        }
    }
    Ok(())
}

/// Collective: visits some of this process's groups, and returns their reports.
fn visit_all(
    context: &mut Context,
    field: &mut Field,
    keys: &BTreeSet<Key>,
    aim: Aim,
) -> Result<Vec<VisitReport>, Fault> {
    let (team, model) = (context.team, context.model);
    context.data.hold_for(team, model, field)?;
    let data = &*context.data;
    field.take_turns(team, keys, |crew, field, halo, ready| {
        let visit = Visit { team, crew, model, data, field, halo, aim };
        match *ready {
            [key] if field.groups[&key].tensor.max_rank() >= THREADED_RANK => {
                Ok(vec![with_threads_awake(|| visit.improve(key))?])
            }
            _ => crew.each(ready, |&key| visit.improve(key)),
        }
    })
}

/// Collective: the zero function on the temporal scaling functions.
fn coarsest_field(world: &World, model: &Model, empty: &Field) -> Field {
    let (grouping, basis) = (empty.grouping, empty.grouping.basis());
    let slab = |cell: u64| basis.slot_indices(basis.place(grouping.slab_key(cell)));
    let mut members: BTreeMap<Key, Vec<Index>> = BTreeMap::new();
    for index in empty.cells(world).into_iter().flat_map(slab) {
        members.entry(grouping.key(index)).or_default().push(index);
    }
    let zero = |(key, times): (Key, Vec<Index>)| {
        (key, Group { tensor: Tensor::zero(model.tree.clone(), times.len()), times })
    };
    Field::assemble(world, grouping, members.into_iter().map(zero).collect())
}

/// Collective: makes each wished group, as zero in the frames of the group that it gains most in.
/// Returns those that this process has made.
fn grant(world: &World, field: &mut Field, wishes: Vec<Wish>) -> BTreeSet<Key> {
    // All bids for one key meet on one process.
    let bid = |wish: &Wish| (wish.key as usize % world.size(), (wish.key, wish.gain, wish.parent));
    let won: Vec<bool> = world.ask(&wishes.iter().map(bid).collect::<Vec<_>>(), |bids| {
        let mut order: Vec<usize> = (0..bids.len()).collect();
        order.sort_by(|&a, &b| {
            let (a, b) = (bids[a].1, bids[b].1);
            a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)).then(a.2.cmp(&b.2))
        });
        order.dedup_by_key(|place| bids[*place].1.0);
        let mut won: Vec<bool> = vec![false; bids.len()];
        order.into_iter().for_each(|place| won[place] = true);
        won
    });
    let mut keys: BTreeSet<Key> = BTreeSet::new();
    for (Wish { key, times, parent, .. }, _) in wishes.into_iter().zip(won).filter(|(_, won)| *won)
    {
        let tensor: &Tensor = &field.groups[&parent].tensor;
        let tensor: Tensor = tensor.with_top(Matrix::zeros((times.len(), tensor.top.ncols())));
        field.groups.insert(key, Group { times, tensor });
        keys.insert(key);
    }
    field.recount(world);
    keys
}

/// About the work of a visit: each frame's entries times its rank, and a share for the overhead.
fn cost(tensor: &Tensor) -> f64 {
    tensor.frames.iter().map(|frame| (frame.len() * (frame.ncols() + 8) + 500) as f64).sum()
}

//! The default method: minimise the upper bound's squared residual, frame by frame.
//!
//! Groups are visited in colours, their neighbours held fixed. One threshold on energy, tied to
//! the current bound, decides which ranks, spatial indices, time indices and groups are kept.

mod aim;
mod inner;
mod leaf;
mod links;
mod local;
mod refine;
mod relax;
mod seed;
mod shapes;
mod split;
mod threads;
mod top;
mod visit;
mod walk;

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use self::aim::Aim;
use self::threads::with_threads_awake;
use self::visit::{Report, Visit, Wish};
use super::{Context, Controls};
use crate::basis::Index;
use crate::cluster::World;
use crate::linalg::Matrix;
use crate::spacetime::{Fault, Field, Group, Halo, Key, Model, Partition, share_out};
use crate::tensor::Tensor;

/// The iterations without progress after which a run has stalled.
pub const PATIENCE: usize = 10;

/// The rounds of one iteration: the first visits all groups, the others new and gaining ones.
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
    if field.owners.is_empty() {
        *field = coarsest_field(team.world, model, field);
    }
    field.rebalance(team.world, |group| cost(&group.tensor));
    let mut aim: Aim = Aim::new(context, field.owners.len(), controls);
    let mut pending: BTreeSet<Key> = field.owners.keys().copied().collect();
    for rounds_left in (0..ROUNDS).rev() {
        let reports: Vec<Report> = visit_all(context, field, &pending, aim)?;
        if rounds_left == 0 || field.grouping.partition == Partition::Slab {
            break;
        }
        // Refinement towards finer times takes many visits, but only to the few groups at its front.
        let best: f64 = reports.iter().map(|report| report.gain).fold(0.0, f64::max);
        let front = reports.iter().filter(|report| report.gain > (FRONT * best).max(aim.goal));
        pending = front.map(|report| report.key).collect();
        pending
            .extend(grant(field, reports.into_iter().flat_map(|report| report.wishes).collect()));
        aim.round += 1;
        if pending.is_empty() {
            break;
        }
    }
    Ok(())
}

/// Collective: visits some groups colour by colour, and returns their reports in the order of keys.
fn visit_all(
    context: &mut Context,
    field: &mut Field,
    keys: &BTreeSet<Key>,
    aim: Aim,
) -> Result<Vec<Report>, Fault> {
    let (team, model) = (context.team, context.model);
    field.hold_data(team, model, context.data)?;
    let mut halo = Halo::new(team.world, field);
    let mut reports: Vec<Report> = Vec::new();
    for colour in halo.colours(keys) {
        let visit = Visit { team, model, data: context.data, field, halo: &halo, aim };
        let mine: Vec<Key> =
            colour.iter().copied().filter(|key| field.groups.contains_key(key)).collect();
        let improved: Vec<(Group, Report)> = team.compute(|| match mine[..] {
            [key] if field.groups[&key].tensor.max_rank() >= THREADED_RANK => {
                Ok(vec![with_threads_awake(|| visit.improve(key))?])
            }
            _ => mine.par_iter().map(|&key| visit.improve(key)).collect(),
        })?;
        for (group, report) in improved {
            field.groups.insert(report.key, group);
            reports.push(report);
        }
        halo.refresh(team.world, field, &colour);
    }
    reports = team.world.all_gather(reports).into_iter().flatten().collect();
    reports.sort_by_key(|report| report.key);
    Ok(reports)
}

/// The zero function on the temporal scaling functions.
fn coarsest_field(world: &World, model: &Model, empty: &Field) -> Field {
    let grouping = empty.grouping;
    let mut members: BTreeMap<Key, Vec<Index>> = BTreeMap::new();
    for index in grouping.basis().scaling_indices() {
        members.entry(grouping.key(index)).or_default().push(index);
    }
    let owners: BTreeMap<Key, usize> =
        share_out(grouping, &members.keys().map(|&key| (key, 1.0)).collect(), world.size());
    members.retain(|key, _| owners[key] == world.rank());
    let zero = |(key, times): (Key, Vec<Index>)| {
        (key, Group { tensor: Tensor::zero(model.tree.clone(), times.len()), times })
    };
    Field { grouping, groups: members.into_iter().map(zero).collect(), owners }
}

/// Makes each wished group, as zero in the frames of the group that it gains most in.
fn grant(field: &mut Field, mut wishes: Vec<Wish>) -> BTreeSet<Key> {
    wishes.sort_by(|a, b| {
        a.key.cmp(&b.key).then(b.gain.total_cmp(&a.gain)).then(a.parent.cmp(&b.parent))
    });
    wishes.dedup_by_key(|wish| wish.key);
    let keys: BTreeSet<Key> = wishes.iter().map(|wish| wish.key).collect();
    for Wish { key, times, parent, .. } in wishes {
        field.owners.insert(key, field.owners[&parent]);
        if let Some(Group { tensor, .. }) = field.groups.get(&parent) {
            let tensor: Tensor = tensor.with_top(Matrix::zeros((times.len(), tensor.top.ncols())));
            field.groups.insert(key, Group { times, tensor });
        }
    }
    keys
}

/// About the work of a visit: each frame's entries times its rank, and a share for the overhead.
fn cost(tensor: &Tensor) -> f64 {
    tensor.frames.iter().map(|frame| (frame.len() * (frame.ncols() + 8) + 500) as f64).sum()
}

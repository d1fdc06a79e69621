//! The sizes of each group in each iteration, in the group `/history`.

use std::ops::Range;

use super::StoreCause;
use super::table::{Located, Reader, Table, index_names};
use crate::basis::Index;
use crate::cluster::{Directory, LineUp, World};
use crate::solution::Iteration;
use crate::spacetime::{GroupShape, Shapes, even_share};

/// Collective: the tables of all iterations' shapes.
pub fn shape_tables(world: &World, at: &str, history: &[Iteration]) -> Vec<Table> {
    let held = || history.iter().flat_map(|step| &step.shapes.held);
    let name = index_names(world, held().map(|(order, _)| *order).max());
    // Each iteration has a stretch of the directory's places.
    let stretch: u64 = u64::MAX / history.len() as u64;
    let lengths = history.iter().zip(0..).flat_map(|(step, number): (_, u64)| {
        let place = |order: u64| name(order).0 / (history.len() as u64 + 1);
        step.shapes.held.iter().map(move |(order, shape)| {
            ((number * stretch + place(*order), *order), [shape.times.len() as u64])
        })
    });
    let LineUp { count, lengths: [times], parts } =
        Directory::new(world, usize::MAX).line_up(lengths);
    let rows = || parts.iter().zip(held().map(|(_, shape)| shape));
    let column = |name: &str, size: fn(&GroupShape) -> usize| {
        Table::new(
            [at, name],
            &[count],
            rows().map(|((row, _), shape)| (*row, [size(shape) as u64])),
        )
    };
    let ends = history.iter().scan(0, |end, step| {
        *end += step.shapes.totals.groups as u64;
        Some(*end)
    });
    let offsets = world.is_root().then(|| (0, [0].into_iter().chain(ends)));
    let lists = rows().map(|((_, [part]), shape)| (part.start, shape.times.iter().copied()));
    let time_parts = parts.iter().map(|(row, [part])| (*row, part.clone()));
    vec![
        Table::new([at, "group_offsets"], &[history.len() as u64 + 1], offsets),
        column("max_rank", |shape| shape.max_rank),
        column("support", |shape| shape.support),
        Table::offsets(world, [at, "time_offsets"], count, time_parts),
        Table::new([at, "times"], &[times], lists),
    ]
}

/// Collective: the shapes of this many iterations. Each rank gets a share of them.
pub fn read_shapes(
    reader: &Reader,
    at: &str,
    iterations: usize,
) -> Result<Vec<Shapes>, StoreCause> {
    let ranks: Located<u64> = reader.locate([at, "max_rank"], &[])?;
    let supports: Located<u64> = reader.locate([at, "support"], &[])?;
    let count: u64 = ranks.shape[0];
    let share: Range<u64> = even_share(reader.world(), count);
    let (max_rank, support) =
        (reader.rows(&ranks, count, share.clone())?, reader.rows(&supports, count, share.clone())?);
    // Supports are added up, so they must be far from overflowing.
    reader.require(support.iter().all(|&size| u32::try_from(size).is_ok()), &supports)?;
    let times: Vec<Vec<Index>> =
        reader.parts(at, ["times", "time_offsets"], count, share.clone())?;
    let steps: Vec<Range<usize>> = reader
        .on_root(|root| root.group(at)?.ranges("group_offsets", iterations, count as usize))?;
    let mut held: Vec<Vec<(u64, GroupShape)>> = vec![Vec::new(); iterations];
    for (k, (row, times)) in share.zip(times).enumerate() {
        let shape =
            GroupShape { times, max_rank: max_rank[k] as usize, support: support[k] as usize };
        held[steps.partition_point(|rows| rows.end <= row as usize)].push((row, shape));
    }
    Ok(Shapes::assemble(reader.world(), held))
}

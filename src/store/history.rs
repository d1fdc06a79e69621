//! The groups `/history` and `/run`.

use std::ops::Range;

use super::Cause;
use super::hdf::{Sink, Source, offsets};
use crate::basis::Index;
use crate::bound::Bounds;
use crate::solver::{Iteration, RankUsage, Usage};
use crate::spacetime::GroupShape;

pub fn write_history(sink: &Sink, history: &[Iteration]) -> hdf5::Result<()> {
    let column =
        |name: &str, value: fn(&Iteration) -> f64| sink.list(name, history.iter().map(value));
    column("upper", |step| step.bounds.upper)?;
    column("lower", |step| step.bounds.lower)?;
    column("solution_norm", |step| step.bounds.solution_norm)?;
    column("residual", |step| step.bounds.residual)?;
    column("data_error", |step| step.bounds.data_error)?;
    column("rounding", |step| step.bounds.rounding)?;
    column("method_residual", |step| step.residual)?;
    column("seconds", |step| step.seconds)?;
    let shapes = || history.iter().flat_map(|step| &step.shapes);
    sink.list("group_offsets", offsets(history.iter().map(|step| step.shapes.len())))?;
    sink.list("max_rank", shapes().map(|shape| shape.max_rank))?;
    sink.list("support", shapes().map(|shape| shape.support))?;
    sink.list("time_offsets", offsets(shapes().map(|shape| shape.times.len())))?;
    sink.list("times", shapes().flat_map(|shape| &shape.times).copied())
}

pub fn read_history(source: &Source) -> Result<Vec<Iteration>, Cause> {
    let count: usize = source.dataset("upper")?.size();
    source.require(count > 0, "upper")?;
    let column = |name: &str| {
        let values: Vec<f64> = source.column(name, count)?;
        source.require(values.iter().all(|&value| value >= 0.0), name).map(|()| values)
    };
    let (upper, lower, norm) = (column("upper")?, column("lower")?, column("solution_norm")?);
    let (residual, data_error) = (column("residual")?, column("data_error")?);
    let (rounding, seconds) = (column("rounding")?, column("seconds")?);
    let method_residual: Vec<f64> = source.column("method_residual", count)?;
    let shapes: Vec<GroupShape> = read_shapes(source)?;
    let groups: Vec<Range<usize>> = source.ranges("group_offsets", count, shapes.len())?;
    let iteration = |(step, groups): (usize, Range<usize>)| Iteration {
        bounds: Bounds {
            upper: upper[step],
            lower: lower[step],
            solution_norm: norm[step],
            residual: residual[step],
            data_error: data_error[step],
            rounding: rounding[step],
        },
        residual: method_residual[step],
        shapes: shapes[groups].to_vec(),
        seconds: seconds[step],
    };
    Ok(groups.into_iter().enumerate().map(iteration).collect())
}

fn read_shapes(source: &Source) -> Result<Vec<GroupShape>, Cause> {
    let max_rank: Vec<usize> = source.list("max_rank")?;
    // Supports are added up, so they must be far from overflowing.
    let support: Vec<u32> = source.column("support", max_rank.len())?;
    let times: Vec<Index> = source.list("times")?;
    let ranges: Vec<Range<usize>> = source.ranges("time_offsets", max_rank.len(), times.len())?;
    let shape = |(group, range): (usize, Range<usize>)| GroupShape {
        times: times[range].to_vec(),
        max_rank: max_rank[group],
        support: support[group] as usize,
    };
    Ok(ranges.into_iter().enumerate().map(shape).collect())
}

pub fn write_usage(sink: &Sink, usage: &Usage) -> hdf5::Result<()> {
    sink.attribute("mpi_ranks", usage.ranks.len())?;
    sink.attribute("threads", usage.threads)?;
    sink.attribute("seconds", usage.seconds)?;
    sink.list("groups", usage.ranks.iter().map(|rank| rank.groups))?;
    sink.list("entries", usage.ranks.iter().map(|rank| rank.entries))?;
    sink.list("busy_seconds", usage.ranks.iter().map(|rank| rank.busy_seconds))?;
    sink.list("bytes_sent", usage.ranks.iter().map(|rank| rank.bytes_sent))?;
    sink.list("peak_memory", usage.ranks.iter().map(|rank| rank.peak_memory))
}

pub fn read_usage(source: &Source) -> Result<Usage, Cause> {
    let count: usize = source.attribute("mpi_ranks")?;
    let (groups, entries) = (source.column("groups", count)?, source.column("entries", count)?);
    let busy: Vec<f64> = source.column("busy_seconds", count)?;
    let (sent, peak) = (source.column("bytes_sent", count)?, source.column("peak_memory", count)?);
    let seconds: f64 = source.attribute("seconds")?;
    source.require(busy.iter().chain([&seconds]).all(|time| time.is_finite()), "seconds")?;
    let rank = |rank: usize| RankUsage {
        groups: groups[rank],
        entries: entries[rank],
        busy_seconds: busy[rank],
        bytes_sent: sent[rank],
        peak_memory: peak[rank],
    };
    Ok(Usage {
        threads: source.attribute("threads")?,
        seconds,
        ranks: (0..count).map(rank).collect(),
    })
}

//! The groups `/history`, but for its shapes, and `/run`.

use super::StoreCause;
use super::hdf::{Sink, Source};
use crate::bound::Bounds;
use crate::solution::{Iteration, Proof, RankUsage, Usage};
use crate::spacetime::Shapes;
use crate::wording::printable;

pub fn write_history(sink: &Sink, history: &[Iteration]) -> hdf5::Result<()> {
    let column =
        |name: &str, value: fn(&Iteration) -> f64| sink.list(name, history.iter().map(value));
    column("upper", |step| step.bounds.upper)?;
    column("lower", |step| step.bounds.lower)?;
    column("solution_norm", |step| step.bounds.solution_norm)?;
    column("residual", |step| step.bounds.residual)?;
    column("data_error", |step| step.bounds.data_error)?;
    column("rounding", |step| step.bounds.rounding)?;
    column("leak", |step| step.bounds.leak)?;
    column("method_residual", |step| step.residual)?;
    column("seconds", |step| step.seconds)?;
    let code = |step: &Iteration| match step.proof {
        Proof::Samples => 0_u8,
        Proof::Estimate(_) => 1,
        Proof::Complete => 2,
    };
    sink.list("proof", history.iter().map(code))?;
    sink.word("estimate", history.iter().rev().find_map(|step| step.proof.gap()).unwrap_or("none"))
}

pub fn read_history(source: &Source, version: u64) -> Result<Vec<Iteration>, StoreCause> {
    let count: usize = source.length("upper")?;
    let column = |name: &str| source.sizes(name, count);
    let (upper, lower, norm) = (column("upper")?, column("lower")?, column("solution_norm")?);
    let (residual, data_error) = (column("residual")?, column("data_error")?);
    let (rounding, seconds) = (column("rounding")?, column("seconds")?);
    let leak: Vec<f64> = source.optional_column("leak", count)?;
    source.require(leak.iter().all(|&value| value >= 0.0), "leak")?;
    let method_residual: Vec<f64> = source.column("method_residual", count)?;
    let proofs: Vec<Proof> = match version {
        1 => vec![Proof::Samples; count],
        _ => read_proofs(source, count)?,
    };
    let iteration = |step: usize| Iteration {
        bounds: Bounds {
            upper: upper[step],
            lower: lower[step],
            solution_norm: norm[step],
            residual: residual[step],
            data_error: data_error[step],
            rounding: rounding[step],
            leak: leak[step],
        },
        proof: proofs[step].clone(),
        residual: method_residual[step],
        shapes: Shapes::default(),
        seconds: seconds[step],
    };
    Ok((0..count).map(iteration).collect())
}

fn read_proofs(source: &Source, count: usize) -> Result<Vec<Proof>, StoreCause> {
    let estimate: String = printable(&source.word::<String>("estimate")?);
    let proof = |code: u8| match code {
        0 => Ok(Proof::Samples),
        1 => Ok(Proof::Estimate(estimate.clone())),
        2 => Ok(Proof::Complete),
        _ => Err(source.invalid("proof")),
    };
    source.column("proof", count)?.into_iter().map(proof).collect()
}

pub fn write_usage(sink: &Sink, usage: &Usage) -> hdf5::Result<()> {
    sink.attribute("mpi_ranks", usage.ranks.len())?;
    sink.attribute("threads", usage.threads)?;
    sink.attribute("seconds", usage.seconds)?;
    sink.list("groups", usage.ranks.iter().map(|rank| rank.groups))?;
    sink.list("entries", usage.ranks.iter().map(|rank| rank.entries))?;
    sink.list("busy_seconds", usage.ranks.iter().map(|rank| rank.busy_seconds))?;
    sink.list("cpu_seconds", usage.ranks.iter().map(|rank| rank.cpu_seconds))?;
    sink.list("messages", usage.ranks.iter().map(|rank| rank.messages))?;
    sink.list("collectives", usage.ranks.iter().map(|rank| rank.collectives))?;
    sink.list("bytes_sent", usage.ranks.iter().map(|rank| rank.bytes_sent))?;
    sink.list("peak_memory", usage.ranks.iter().map(|rank| rank.peak_memory))
}

pub fn read_usage(source: &Source) -> Result<Usage, StoreCause> {
    let count: usize = source.attribute("mpi_ranks")?;
    let (groups, entries) = (source.column("groups", count)?, source.column("entries", count)?);
    let busy: Vec<f64> = source.column("busy_seconds", count)?;
    let (sent, peak) = (source.column("bytes_sent", count)?, source.column("peak_memory", count)?);
    let seconds: f64 = source.attribute("seconds")?;
    let cpu: Vec<f64> = source.optional_column("cpu_seconds", count)?;
    let messages: Vec<u64> = source.optional_column("messages", count)?;
    let collectives: Vec<u64> = source.optional_column("collectives", count)?;
    source.require(
        busy.iter().chain(&cpu).chain([&seconds]).all(|time| time.is_finite()),
        "seconds",
    )?;
    let rank = |rank: usize| RankUsage {
        groups: groups[rank],
        entries: entries[rank],
        busy_seconds: busy[rank],
        cpu_seconds: cpu[rank],
        bytes_sent: sent[rank],
        messages: messages[rank],
        collectives: collectives[rank],
        peak_memory: peak[rank],
    };
    Ok(Usage {
        threads: source.attribute("threads")?,
        seconds,
        ranks: (0..count).map(rank).collect(),
    })
}

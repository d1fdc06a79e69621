//! The group `/splines`: the stages of that method, and its history.

use serde::{Deserialize, Serialize};

use super::StoreCause;
use super::error::require;
use super::hdf::{Sink, Source};
use crate::problem::Problem;
use crate::solution::{Answer, March, SplineSolution};
use crate::splines::{Barrier, Controls, Degrees, Equation, Mesh, Partition, Splines, Stage};

#[derive(Serialize, Deserialize)]
pub struct StoredSplines {
    /// Without values, which their quantities hold.
    splines: Splines,
    history: Vec<March>,
}

/// Lists, one after the other, and where each starts.
fn write_lists<'a>(
    sink: &Sink,
    name: &str,
    lists: impl Iterator<Item = &'a Vec<f64>>,
) -> hdf5::Result<()> {
    let (mut entries, mut offsets): (Vec<f64>, Vec<usize>) = (Vec::new(), vec![0]);
    for list in lists {
        entries.extend(list);
        offsets.push(entries.len());
    }
    sink.table(&format!("{name}s"), &[entries.len()], &entries)?;
    sink.list(&format!("{name}_offsets"), offsets)
}

fn read_lists(source: &Source, name: &str, count: usize) -> Result<Vec<Vec<f64>>, StoreCause> {
    let entries: Vec<f64> = source.list(&format!("{name}s"))?;
    source.require(entries.iter().all(|entry| entry.is_finite()), &format!("{name}s"))?;
    let ranges = source.ranges(&format!("{name}_offsets"), count, entries.len())?;
    Ok(ranges.into_iter().map(|range| entries[range].to_vec()).collect())
}

fn write_barriers(sink: &Sink, barriers: &[Barrier]) -> hdf5::Result<()> {
    sink.list("dimensions", barriers.iter().map(|barrier| barrier.axis))?;
    sink.list("levels", barriers.iter().map(|barrier| barrier.level))?;
    sink.list("rates", barriers.iter().map(|barrier| barrier.rate))?;
    write_lists(sink, "node", barriers.iter().map(|barrier| &barrier.nodes))?;
    write_lists(sink, "slope", barriers.iter().map(|barrier| &barrier.slopes))
}

fn read_barriers(source: &Source) -> Result<Vec<Barrier>, StoreCause> {
    let axes: Vec<usize> = source.list("dimensions")?;
    let count: usize = axes.len();
    let (levels, rates) = (source.column("levels", count)?, source.sizes("rates", count)?);
    let lists =
        read_lists(source, "node", count)?.into_iter().zip(read_lists(source, "slope", count)?);
    let barrier = |(k, (nodes, slopes)): (usize, (Vec<f64>, Vec<f64>))| Barrier {
        axis: axes[k],
        level: levels[k],
        rate: rates[k],
        nodes,
        slopes,
    };
    Ok(lists.enumerate().map(barrier).collect())
}

pub fn write_splines(sink: &Sink, found: &SplineSolution) -> hdf5::Result<()> {
    let Splines { stages, barriers, controls, is_in_l1, .. } = &*found.splines;
    sink.flag("is_in_l1", *is_in_l1)?;
    sink.attribute("target", controls.target)?;
    sink.attribute("first_factor", controls.first_factor)?;
    sink.attribute("widening", controls.widening)?;
    sink.attribute("setbacks", u64::from(controls.setbacks))?;
    let meshes = || stages.iter().map(|stage| &stage.mesh);
    let (count, dimension) = (stages.len(), stages[0].mesh.axes.len());
    sink.table("spans", &[count, 2], &Vec::from_iter(meshes().flat_map(|mesh| mesh.span)))?;
    let degrees = meshes().flat_map(|mesh| [mesh.degrees.space, mesh.degrees.time]);
    sink.table("degrees", &[count, 2], &Vec::from_iter(degrees))?;
    let shifts = meshes().flat_map(|mesh| &found.equation.date_at(mesh.span[0]).offset);
    sink.table("shifts", &[count, dimension], &Vec::from_iter(shifts.map(|sum| sum.ball().0)))?;
    sink.list("periodic", stages[0].mesh.axes.iter().map(|axis| u64::from(axis.is_periodic)))?;
    sink.list("bounds", stages.iter().map(|stage| stage.bound))?;
    write_lists(sink, "node", meshes().flat_map(|mesh| &mesh.axes).map(|axis| &axis.nodes))?;
    write_lists(sink, "kink", meshes().flat_map(|mesh| &mesh.axes).map(|axis| &axis.kinks))?;
    write_lists(sink, "coefficient", stages.iter().map(|stage| &stage.coefficients))?;
    write_lists(sink, "weight", stages.iter().map(|stage| &stage.weight))?;
    if !barriers.is_empty() {
        write_barriers(&sink.group("barriers")?, barriers)?;
    }
    let (sink, history) = (sink.group("history")?, || found.history.iter());
    sink.list("error_bound", history().map(|march| march.error_bound))?;
    sink.list("solution_norm", history().map(|march| march.solution_norm))?;
    sink.list("stages", history().map(|march| march.stages))?;
    sink.list("coefficients", history().map(|march| march.coefficients))?;
    sink.list("seconds", history().map(|march| march.seconds))
}

fn read_history(source: &Source) -> Result<Vec<March>, StoreCause> {
    let count: usize = source.length("seconds")?;
    let (bounds, norms) =
        (source.sizes("error_bound", count)?, source.sizes("solution_norm", count)?);
    let (stages, coefficients) =
        (source.column("stages", count)?, source.column("coefficients", count)?);
    let seconds: Vec<f64> = source.sizes("seconds", count)?;
    let march = |k: usize| March {
        error_bound: bounds[k],
        solution_norm: norms[k],
        stages: stages[k],
        coefficients: coefficients[k],
        seconds: seconds[k],
    };
    Ok((0..count).map(march).collect())
}

fn read_stages(source: &Source) -> Result<Vec<Stage>, StoreCause> {
    let (count, periodic) = (source.length("bounds")?, source.list::<u64>("periodic")?);

    let (spans, bounds) = (source.sizes("spans", 2 * count)?, source.sizes("bounds", count)?);
    let degrees: Vec<usize> = source.column("degrees", 2 * count)?;
    let nodes = read_lists(source, "node", count * periodic.len())?;
    let mut axes = nodes.into_iter().zip(read_lists(source, "kink", count * periodic.len())?);
    let series = read_lists(source, "coefficient", count)?
        .into_iter()
        .zip(read_lists(source, "weight", count)?);
    let stage = |(k, (coefficients, weight)): (usize, (Vec<f64>, Vec<f64>))| {
        let partition = |(&wraps, (nodes, kinks)): (&u64, (Vec<f64>, Vec<f64>))| Partition {
            nodes,
            kinks,
            is_periodic: wraps != 0,
        };
        let mesh = Mesh {
            axes: periodic.iter().zip(axes.by_ref()).map(partition).collect(),
            span: [spans[2 * k], spans[2 * k + 1]],
            degrees: Degrees { space: degrees[2 * k], time: degrees[2 * k + 1] },
        };
        Stage { mesh, coefficients, weight, bound: bounds[k] }
    };
    Ok(series.enumerate().map(stage).collect())
}

impl StoredSplines {
    pub fn read(source: &Source) -> Result<StoredSplines, StoreCause> {
        let history: Vec<March> = read_history(&source.group("history")?)?;
        let March { error_bound, solution_norm, .. } = history[history.len() - 1];
        let size = |name: &str| {
            let value: f64 = source.attribute(name)?;
            source.require(value >= 0.0, name).map(|()| value)
        };
        let splines = Splines {
            stages: read_stages(source)?,
            barriers: source.optional_group("barriers", read_barriers)?.unwrap_or_default(),
            controls: Controls {
                target: size("target")?,
                first_factor: size("first_factor")?,
                widening: size("widening")?,
                setbacks: source.attribute::<u16>("setbacks")?.into(),
            },
            values: Vec::new(),
            is_in_l1: source.flag("is_in_l1")?,
            error_bound,
            solution_norm,
        };
        Ok(StoredSplines { splines, history })
    }

    pub fn into_solution(
        self,
        problem: &Problem,
        answers: &[Answer],
    ) -> Result<SplineSolution, StoreCause> {
        let (StoredSplines { mut splines, history }, dimension) = (self, problem.dimension);
        let equation = Equation::of(problem).map_err(StoreCause::problem)?;
        let is_whole =
            splines.stages.last().is_some_and(|last| last.mesh.span[1] == problem.final_time);
        require(
            is_whole
                && splines.stages.iter().all(|stage| stage.is_valid(dimension))
                && splines.barriers.iter().all(|barrier| barrier.is_valid(dimension)),
            "/splines",
        )?;
        splines.values = answers.iter().map(|answer| answer.value).collect();
        Ok(SplineSolution::new(equation.into(), splines, history))
    }
}

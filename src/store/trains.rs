//! The group `/trains`: the marches of that method, and its history.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::StoreCause;
use super::error::require;
use super::hdf::{Sink, Source};

use crate::linalg::{Matrix, entries};
use crate::problem::Problem;
use crate::solution::{TrainSolution, TrainStep};
use crate::trains::{
    Density, GROWTH, Opening, Pacing, SplineFrame, StageErrors, TrainMarch, TrainStage,
};

#[derive(Serialize, Deserialize)]
pub struct StoredTrains {
    march: TrainMarch,
    draft: Option<TrainMarch>,
    is_stalled: bool,
    history: Vec<TrainStep>,
}

/// Matrices: their shapes, and their entries one after the other.
fn write_matrices<'a>(
    sink: &Sink,
    name: &str,
    matrices: impl Iterator<Item = &'a Matrix> + Clone,
) -> hdf5::Result<()> {
    let shapes: Vec<usize> =
        matrices.clone().flat_map(|matrix| [matrix.nrows(), matrix.ncols()]).collect();
    sink.table(&format!("{name}_shapes"), &[shapes.len() / 2, 2], &shapes)?;
    sink.list(&format!("{name}s"), matrices.flat_map(|matrix| entries(matrix).iter().copied()))
}

fn read_matrices(source: &Source, name: &str) -> Result<std::vec::IntoIter<Matrix>, StoreCause> {
    let (shapes_name, name) = (format!("{name}_shapes"), format!("{name}s"));
    let (shapes, values): (Vec<usize>, Vec<f64>) =
        (source.list(&shapes_name)?, source.list(&name)?);
    source.require(values.iter().all(|value| value.is_finite()), &name)?;
    let mut rest: &[f64] = &values;
    let matrix = |shape: &[usize]| {
        let length: usize = shape[0].checked_mul(shape[1]).filter(|&length| length > 0)?;
        Matrix::from_shape_vec((shape[0], shape[1]), rest.split_off(..length)?.to_vec()).ok()
    };
    let matrices: Option<Vec<Matrix>> = shapes.chunks_exact(2).map(matrix).collect();
    Ok(matrices.ok_or_else(|| source.invalid(&shapes_name))?.into_iter())
}

fn write_march(sink: &Sink, march: &TrainMarch) -> hdf5::Result<()> {
    let TrainMarch { opening, horizon, stages, pace, .. } = march;
    sink.attribute("exponent", opening.exponent)?;
    sink.attribute("horizon", *horizon)?;
    sink.list(
        "opening",
        [opening.time, opening.share, opening.error, opening.norm[0], opening.norm[1]],
    )?;
    sink.list("pace", [pace.length, pace.suitable, pace.accuracy, pace.spares, pace.stiffness])?;
    sink.list("outlook", [pace.growth, pace.foreseen[0], pace.foreseen[1]])?;
    sink.list("ends", stages.iter().map(|stage| stage.span.1))?;
    sink.list("train_counts", stages.iter().map(|stage| stage.trains.len()))?;
    let errors = stages.iter().map(|stage| stage.errors);
    let errors =
        errors.flat_map(|it| [it.jump, it.residual, it.interpolation, it.rounding, it.speed]);
    sink.table("errors", &[stages.len(), 5], &Vec::from_iter(errors))?;
    if stages.iter().any(|stage| stage.is_event()) {
        let sizes = stages.iter().flat_map(|stage| [stage.errors.gain, stage.errors.mass]);
        sink.table("events", &[stages.len(), 2], &Vec::from_iter(sizes))?;
    }
    if !opening.cores.is_empty() {
        write_matrices(sink, "opening_core", opening.cores.iter())?;
    }
    let frames = opening.frames.iter().chain(stages.iter().flat_map(|stage| &stage.frames));
    sink.list("knots", frames.clone().flat_map(|frame| frame.knots.iter().copied()))?;
    write_matrices(sink, "frame", frames.map(|frame| &frame.coefficients))?;
    write_matrices(sink, "core", stages.iter().flat_map(|stage| stage.trains.iter().flatten()))
}

fn read_march(source: &Source, dimension: usize) -> Result<TrainMarch, StoreCause> {
    let (counts, knots): (Vec<usize>, Vec<f64>) =
        (source.list("train_counts")?, source.list("knots")?);
    let (ends, errors) =
        (source.sizes("ends", counts.len())?, source.sizes("errors", 5 * counts.len())?);
    let (mut matrices, mut cores, mut rest) =
        (read_matrices(source, "frame")?, read_matrices(source, "core")?, &knots[..]);
    let mut frame = || {
        let coefficients: Matrix = matrices.next()?;
        Some(SplineFrame {
            knots: rest.split_off(..SplineFrame::knot_count(coefficients.nrows()))?.to_vec(),
            coefficients,
        })
    };
    let mut frames = || {
        (0..dimension)
            .map(|_| frame())
            .collect::<Option<Vec<SplineFrame>>>()
            .ok_or_else(|| source.invalid("frames"))
    };
    let (first, pace) = (source.sizes("opening", 5)?, source.sizes("pace", 5)?);
    let optional = |name: &str, count: usize, default: Vec<f64>| match source.has(name) {
        true => source.sizes(name, count),
        false => Ok(default),
    };
    let outlook: Vec<f64> = optional("outlook", 3, vec![GROWTH.1, 0.0, 0.0])?;
    let events: Vec<f64> = optional("events", 2 * counts.len(), [1.0, 0.0].repeat(counts.len()))?;
    let opening_cores = source.has("opening_cores").then(|| read_matrices(source, "opening_core"));
    let mut march = TrainMarch {
        opening: Opening {
            time: first[0],
            share: first[1],
            frames: frames()?,
            cores: opening_cores.transpose()?.into_iter().flatten().collect(),
            exponent: source.exponent("exponent")?,
            error: first[2],
            norm: [first[3], first[4]],
        },
        horizon: source.attribute("horizon")?,
        dates: Vec::new(),
        stages: Vec::new(),
        pace: Pacing {
            length: pace[0],
            suitable: pace[1],
            accuracy: pace[2],
            spares: pace[3],
            stiffness: pace[4],
            growth: outlook[0],
            foreseen: [outlook[1], outlook[2]],
        },
        ahead: None,
    };
    for (((count, end), parts), event) in
        counts.into_iter().zip(ends).zip(errors.chunks(5)).zip(events.chunks(2))
    {
        source.require(count <= cores.len() / dimension, "train_counts")?;
        march.stages.push(Arc::new(TrainStage {
            span: (march.reached(), end),
            frames: frames()?,
            trains: (0..count).map(|_| cores.by_ref().take(dimension).collect()).collect(),
            errors: StageErrors {
                jump: parts[0],
                residual: parts[1],
                interpolation: parts[2],
                rounding: parts[3],
                speed: parts[4],
                gain: event[0],
                mass: event[1],
            },
        }));
    }
    Ok(march)
}

/// The density `is_solution`, unless it only serves point values.
pub fn write_trains(sink: &Sink, found: &TrainSolution, is_solution: bool) -> hdf5::Result<()> {
    sink.attribute("dimension", found.sides.len())?;
    sink.flag("is_solution", is_solution)?;
    sink.flag("is_stalled", found.is_stalled)?;
    write_march(&sink.group("march")?, &found.march)?;
    if let Some(draft) = &found.draft {
        write_march(&sink.group("draft")?, draft)?;
    }
    let (sink, history) = (sink.group("history")?, || found.history.iter());
    sink.list("exponent", history().map(|step| step.exponent))?;
    sink.list("error_bound", history().map(|step| step.error_bound))?;
    sink.list("solution_norm", history().map(|step| step.solution_norm))?;
    sink.list("reached_time", history().map(|step| step.reached_time))?;
    sink.list("reached_error_bound", history().map(|step| step.reached_error_bound))?;
    sink.list("stages", history().map(|step| step.stages))?;
    sink.list("max_rank", history().map(|step| step.max_rank))?;
    sink.list("coefficients", history().map(|step| step.coefficients))?;
    sink.list("seconds", history().map(|step| step.seconds))
}

fn read_history(source: &Source) -> Result<Vec<TrainStep>, StoreCause> {
    let count: usize = source.length("exponent")?;
    let exponents: Vec<i64> = source.exponents("exponent", count)?;
    let sizes = |name: &str| source.sizes(name, count);
    let (bounds, norms, seconds) =
        (sizes("error_bound")?, sizes("solution_norm")?, sizes("seconds")?);
    let (reached_times, reached_bounds) = (sizes("reached_time")?, sizes("reached_error_bound")?);
    let counts = |name: &str| source.column::<usize>(name, count);
    let (stages, ranks, coefficients) =
        (counts("stages")?, counts("max_rank")?, counts("coefficients")?);
    let step = |k: usize| TrainStep {
        exponent: exponents[k],
        error_bound: bounds[k],
        solution_norm: norms[k],
        reached_time: reached_times[k],
        reached_error_bound: reached_bounds[k],
        stages: stages[k],
        max_rank: ranks[k],
        coefficients: coefficients[k],
        seconds: seconds[k],
    };
    Ok((0..count).map(step).collect())
}

impl StoredTrains {
    pub fn read(source: &Source) -> Result<StoredTrains, StoreCause> {
        let dimension: usize = source.attribute("dimension")?;
        source.require(dimension > 0, "dimension")?;

        Ok(StoredTrains {
            march: read_march(&source.group("march")?, dimension)?,
            draft: source.optional_group("draft", |draft| read_march(draft, dimension))?,
            is_stalled: source.flag("is_stalled")?,
            history: read_history(&source.group("history")?)?,
        })
    }

    pub fn into_solution(self, problem: &Problem) -> Result<TrainSolution, StoreCause> {
        let StoredTrains { march, draft, is_stalled, history } = self;
        let density: Density = Density::new(problem).map_err(StoreCause::problem)?;
        let (march, draft) = (march.with_dates(&density), draft.map(|it| it.with_dates(&density)));
        require([&march].into_iter().chain(&draft).all(|march| march.suits(&density)), "/trains")?;
        Ok(TrainSolution {
            draft: draft.map(Into::into),
            is_stalled,
            history,
            ..TrainSolution::new(density.into(), march)
        })
    }
}

//! What comes before the first iteration of an invocation: the units, the data and a true bound.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use super::{DATA_ACCURACY, quantity, stopping};
use crate::bound::{self, Bounds};
use crate::data::{Data, Survey};
use crate::problem::{Problem, Quantity};
use crate::solution::{Answer, Controls, Iteration, Proof, Solution, Status, Usage};
use crate::spacetime::{Fault, Field, Grouping, Model, Norm, Partition, SLIGHT_GROWTH, Team};

/// The data are first approximated to this share of the tolerance.
const DATA_SHARE: f64 = 1.0 / 30.0;
/// Samples missed nearly all of the data if their size is off by more binary digits than this.
const UNIT_SLACK: u64 = 8;
/// Another processor may find a solution's norm different by this share.
const SAME_NORM: f64 = 1e-6;

/// The zero function, before a look at the data.
pub fn blank(team: &Team, model: Arc<Model>) -> Solution {
    let grouping = Grouping { partition: Partition::Slab, level: 0 };
    Solution {
        model,
        exponent: 0,
        data_accuracy: DATA_ACCURACY.1,
        field: Field::assemble(team.world, grouping, BTreeMap::new()),
        controls: Controls::new(),
        history: vec![Iteration::unknown()],
        answer: Answer::default(),
        adjoint: None,
        status: Status::Interrupted,
        usage: Usage::default(),
    }
}

/// The zero function of a problem. If a halt cuts the choice of the envelope short, a flat one stands
/// in until the run is resumed.
pub fn start(team: &Team, mut problem: Problem) -> Result<Solution, Fault> {
    problem.envelope.clear();
    let model: Model = match team.compute(|| Ok(Model::new(problem.clone())?)) {
        Err(Fault::Halted(_)) => Model::new(problem.under_flat_envelope())?,
        model => model?,
    };
    Ok(blank(team, Arc::new(model)))
}

/// Builds what the models of the solution and of its adjoint have deferred.
fn complete(team: &Team, solution: &Solution) -> Result<(), Fault> {
    let mut sides = solution.adjoint.as_deref().into_iter().chain([solution]);
    team.compute(|| Ok(sides.try_for_each(|side| side.model.complete())?))
}

/// Makes the solution's last bounds known and true, and returns its data. A halt changes nothing.
pub fn for_iterating(team: &Team, solution: &mut Solution) -> Result<Data, Fault> {
    complete(team, solution)?;
    if *solution.bounds() != Bounds::UNKNOWN && *solution.proof() != Proof::Samples {
        let mut data: Data = approximate_data(team, solution, solution.data_accuracy)?;
        // A stored norm may have shared in the growth or in an offset, and then says too much.
        if solution.model.growth > 0.0 || solution.problem().walls.lift.is_some() {
            let found: Iteration =
                certified(team, solution, &mut data, &solution.field, Instant::now(), |_| false)?;
            let last: usize = solution.history.len() - 1;
            let norm: &mut f64 = &mut solution.history[last].bounds.solution_norm;
            if *norm > (1.0 + SAME_NORM) * found.bounds.solution_norm {
                *norm = found.bounds.solution_norm;
            }
        }
        return Ok(data);
    }
    let survey: Survey = Survey::shared(team, &solution.model)?;
    let useless: bool =
        solution.history.len() == 1 || survey.exponent.abs_diff(solution.exponent) > UNIT_SLACK;
    let mut next: Solution =
        if useless { zero(team, solution.model.clone(), survey)? } else { solution.clone() };
    let data: Data = certify_last(team, &mut next)?;
    *solution = next;
    Ok(data)
}

/// Computes the solution's last bounds anew, in units that suit the data.
pub fn for_verifying(team: &Team, solution: &mut Solution) -> Result<(), Fault> {
    complete(team, solution)?;
    if *solution.bounds() == Bounds::UNKNOWN || *solution.proof() == Proof::Samples {
        let survey: Survey = Survey::shared(team, &solution.model)?;
        if solution.history.len() == 1 {
            *solution = zero(team, solution.model.clone(), survey)?;
        } else if survey.exponent.abs_diff(solution.exponent) > UNIT_SLACK {
            change_units(solution, survey.exponent);
        }
    }
    certify_last(team, solution).map(drop)
}

/// The zero function, with units, groups and an accuracy that suit the data.
fn zero(team: &Team, model: Arc<Model>, survey: Survey) -> Result<Solution, Fault> {
    let (model, survey) = quantity::shifted(team, model, survey)?;
    let grouping: Grouping = Grouping::choose(&model, survey.motion, survey.rough_start);
    let mut solution = Solution { exponent: survey.exponent, ..blank(team, model) };
    let is_side: bool = solution.quantity().is_some();
    let target: f64 = if is_side {
        Quantity::FIRST_TOLERANCE * survey.norm
    } else {
        stopping::target(&solution, survey.norm)
    };
    let accuracy: f64 = DATA_SHARE * target;
    solution.data_accuracy = accuracy.clamp(DATA_ACCURACY.0, DATA_ACCURACY.1);
    solution.field.grouping = grouping;
    Ok(solution)
}

fn change_units(solution: &mut Solution, exponent: i64) {
    let factor: f64 = ((solution.exponent - exponent).clamp(-1000, 500) as f64).exp2();
    solution.field.groups.values_mut().for_each(|group| group.tensor.top *= factor);
    for Iteration { bounds, residual: method_residual, .. } in &mut solution.history {
        let Bounds { upper, lower, solution_norm, residual, data_error, rounding, leak } = bounds;
        for norm in
            [upper, lower, solution_norm, residual, data_error, rounding, leak, method_residual]
        {
            *norm *= factor;
        }
    }
    solution.exponent = exponent;
}

fn certify_last(team: &Team, solution: &mut Solution) -> Result<Data, Fault> {
    let start: Instant = Instant::now();
    let mut data: Data = approximate_data(team, solution, solution.data_accuracy)?;
    let found: Iteration = certified(team, solution, &mut data, &solution.field, start, |_| {
        solution.quantity().is_none()
    })?;
    match &mut solution.history[..] {
        [first] => *first = found,
        [.., last] => (last.bounds, last.proof) = (found.bounds, found.proof),
        [] => {}
    }
    Ok(data)
}

/// The history's entry for a field, on which work began at `start`.
pub fn certified(
    team: &Team,
    solution: &Solution,
    data: &mut Data,
    field: &Field,
    start: Instant,
    is_last: impl FnOnce(&Bounds) -> bool,
) -> Result<Iteration, Fault> {
    let model: &Model = &solution.model;
    let has_lift: bool = model.problem.walls.lift.is_some();
    let may_grow: bool = model.norm == Norm::Energy && model.growth > SLIGHT_GROWTH;
    // The bound knows the unknown's size. The solution's may be larger by the growth, or differ by the lift.
    let size = |bounds: &Bounds| -> Result<f64, Fault> {
        if !has_lift && !may_grow {
            return Ok(bounds.solution_norm);
        }
        let history: Vec<Iteration> = vec![Iteration { bounds: *bounds, ..Iteration::unknown() }];
        let next = Solution { field: field.clone(), history, ..solution.clone() };
        match has_lift {
            true => next.norm_without_offset(team),
            false => Ok(next.largest_norm(team)?.max(bounds.solution_norm)),
        }
    };
    let bounds: Bounds = bound::certify(team, model, data, field, size, is_last)?;
    Ok(Iteration {
        bounds,
        proof: data.estimate(team.world).map_or(Proof::Complete, Proof::Estimate),
        residual: bounds.residual,
        shapes: field.shapes(team.world),
        seconds: start.elapsed().as_secs_f64(),
    })
}

pub fn approximate_data(team: &Team, solution: &Solution, accuracy: f64) -> Result<Data, Fault> {
    let Solution { model, exponent, field, .. } = solution;
    team.compute(|| Data::new(model, *exponent, field.grouping.level, accuracy, &team.halt))
}

//! The life of one stage: its units and first bound, and each iteration.

use std::collections::BTreeMap;
use std::time::Instant;

use crate::bound::{self, Bounds};
use crate::data::{Data, Survey};
use crate::problem::Quantity;
use crate::query::samples;
use crate::reduce::{Evidence, Reduced};
use crate::solution::{Controls, Iteration, Proof, Stage};
use crate::solver::{self, Context, DATA_ACCURACY};
use crate::spacetime::{Fault, Field, Grouping, Team};

/// The data are first approximated to this share of the tolerance.
const DATA_SHARE: f64 = 1.0 / 30.0;
/// Another processor may find a solution's norm different by this share.
const SAME_NORM: f64 = 1e-6;
/// Samples missed nearly all of the data if their size is off by more binary digits than this.
const UNIT_SLACK: u64 = 8;

/// What a stage is refined for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// Its own bound is to meet the tolerance, so the last one gets a sharp lower bound beside it.
    Solution,
    Adjoint,
    Quantities,
}

/// The zero function, with units, groups and an accuracy that suit the data. Its bounds are unknown.
pub fn zero(team: &Team, reduced: Reduced, survey: Survey, purpose: Purpose) -> Stage {
    let grouping: Grouping = Grouping::choose(&reduced.model, survey.motion, survey.rough_start);
    let mut stage = Stage {
        reduced,
        exponent: survey.exponent,
        data_accuracy: DATA_ACCURACY.1,
        field: Field::assemble(team.world, grouping, BTreeMap::new()),
        controls: Controls::new(),
        history: vec![Iteration::unknown()],
    };
    let target: f64 = match purpose {
        Purpose::Quantities => Quantity::FIRST_TOLERANCE * survey.norm,
        _ => stage.target_at(stage.model().settings.tolerances(), survey.norm),
    };
    stage.data_accuracy = (DATA_SHARE * target).clamp(DATA_ACCURACY.0, DATA_ACCURACY.1);
    stage
}

/// Makes a stored stage's last bounds true, and returns its data.
pub fn reopen(team: &Team, stage: &mut Stage, purpose: Purpose) -> Result<Data, Fault> {
    let is_usable: bool = stage.field.grouping.check(stage.model()).is_ok();
    if stage.last().proof == Proof::Samples || !is_usable {
        let survey: Survey = stage.reduced.survey(team)?;
        if !is_usable
            || stage.history.len() == 1
            || survey.exponent.abs_diff(stage.exponent) > UNIT_SLACK
        {
            *stage = zero(team, stage.reduced.clone(), survey, purpose);
        }
        return certify_last(team, stage, purpose);
    }
    let mut data: Data = stage.data(team, stage.data_accuracy)?;
    // A stored norm may have shared in the growth or in an offset, and then says too much.
    if stage.reductions().change_size() {
        let found: f64 = certified(team, stage, &mut data, |_| false)?.bounds.solution_norm;
        let last: usize = stage.history.len() - 1;
        let norm: &mut f64 = &mut stage.history[last].bounds.solution_norm;
        *norm = if *norm > (1.0 + SAME_NORM) * found { found } else { *norm };
    }
    Ok(data)
}

/// Computes the last bounds anew, in units that suit the data.
pub fn verify(team: &Team, stage: &mut Stage, purpose: Purpose) -> Result<(), Fault> {
    if stage.last().proof == Proof::Samples {
        let survey: Survey = stage.reduced.survey(team)?;
        if stage.history.len() == 1 {
            *stage = zero(team, stage.reduced.clone(), survey, purpose);
        } else if survey.exponent.abs_diff(stage.exponent) > UNIT_SLACK {
            change_units(stage, survey.exponent);
        }
    }
    certify_last(team, stage, purpose).map(drop)
}

fn change_units(stage: &mut Stage, exponent: i64) {
    let factor: f64 = ((stage.exponent - exponent).clamp(-1000, 500) as f64).exp2();
    stage.field.groups.values_mut().for_each(|group| group.tensor.top *= factor);
    for Iteration { bounds, residual: method_residual, .. } in &mut stage.history {
        let Bounds { upper, lower, solution_norm, residual, data_error, rounding, leak } = bounds;
        for norm in
            [upper, lower, solution_norm, residual, data_error, rounding, leak, method_residual]
        {
            *norm *= factor;
        }
    }
    stage.exponent = exponent;
}

/// Sets the bounds of the history's last entry, and returns the data.
pub fn certify_last(team: &Team, stage: &mut Stage, purpose: Purpose) -> Result<Data, Fault> {
    let start: Instant = Instant::now();
    let mut data: Data = stage.data(team, stage.data_accuracy)?;
    let found: Iteration = certified(team, stage, &mut data, |_| purpose != Purpose::Quantities)?;
    match &mut stage.history[..] {
        [first] => *first = Iteration { seconds: start.elapsed().as_secs_f64(), ..found },
        [.., last] => (last.bounds, last.proof) = (found.bounds, found.proof),
        [] => {}
    }
    Ok(data)
}

/// The history's entry for the stage's field.
fn certified(
    team: &Team,
    stage: &Stage,
    data: &mut Data,
    is_last: impl FnOnce(&Bounds) -> bool,
) -> Result<Iteration, Fault> {
    let (model, field) = (stage.model(), &stage.field);
    let sample = |bounds: &Bounds, shares: &[f64]| samples(team, stage, bounds, shares);
    let restore = |data: &Data, bounds: Bounds| {
        stage.reductions().restore(&Evidence { team, model, data, field, sample: &sample }, bounds)
    };
    let bounds: Bounds = bound::certify(team, model, data, field, restore, is_last)?;
    Ok(Iteration {
        bounds,
        proof: data.estimate(team.world).map_or(Proof::Complete, Proof::Estimate),
        residual: bounds.residual,
        shapes: field.shapes(team.world),
        seconds: 0.0,
    })
}

/// The stage after one iteration towards a bound of `target`.
pub fn iterate(
    team: &Team,
    stage: &Stage,
    data: &mut Data,
    target: f64,
    purpose: Purpose,
) -> Result<Stage, Fault> {
    let start: Instant = Instant::now();
    let data_accuracy: f64 =
        if purpose == Purpose::Solution { stage.accuracy() } else { stage.accuracy_for(target) };
    if data_accuracy != stage.data_accuracy {
        *data = stage.data(team, data_accuracy)?;
    }
    let mut next = Stage { data_accuracy, ..stage.clone() };
    let (bounds, reductions) = (stage.bounds(), stage.reductions());
    // The zero function's error is the unknown.
    let least_norm: f64 =
        if reductions.change_size() { stage.history[0].bounds.lower } else { 0.0 };
    let mut context = Context {
        team,
        model: stage.model(),
        data,
        history: &stage.history,
        target: reductions.target(bounds, target),
        norm: bounds.solution_norm.max(least_norm),
    };
    let residual: Option<f64> = solver::iterate(&mut context, &mut next.field, &mut next.controls)?;
    let is_last = |bounds: &Bounds| {
        purpose != Purpose::Quantities
            && bounds.upper
                <= stage.target_at(stage.model().settings.tolerances(), bounds.solution_norm)
    };
    let step: Iteration = certified(team, &next, data, is_last)?;
    let (residual, seconds) = (residual.unwrap_or(step.residual), start.elapsed().as_secs_f64());
    next.history.push(Iteration { residual, seconds, ..step });
    Ok(next)
}

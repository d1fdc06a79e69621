//! The bounds of stages that are given, from their coefficients alone.

use super::Splines;
use super::array::TIME;
use super::equation::{Equation, Principle};
use super::mass;
use super::maximum::{Demands, Margins};
use super::mesh::{Block, Space};
use super::misfit::{Fitted, Misfits};
use super::operator::Operator;
use super::polynomial::raised;
use super::stage::Stage;
use super::transfer::{Action, Overlap, Trace};
use crate::cluster::Halt;
use crate::reduce::initial_masses;
use crate::spacetime::Fault;

/// At least the error of a density before its first stage, and outside the box.
pub fn first_error(equation: &Equation, block: &Block) -> f64 {
    let outside: f64 = match &equation.point_start {
        Some(start) => start.error,
        None => initial_masses(&equation.problem, equation.sides(block)).outside.to_f64(),
    };
    raised(outside * gain(equation, &equation.dates[0].actions[1..], block))
}

/// At least one, and the most by which actions multiply an error. That of a density is everywhere.
fn gain(equation: &Equation, actions: &[Action], block: &Block) -> f64 {
    let block: Block =
        if equation.principle == Principle::Mass { equation.block() } else { *block };
    let factors = actions.iter().map(|action| action.multiply.size(&block, 1.0));
    factors.filter(|&factor| factor > 1.0).fold(1.0, |all, factor| raised(all * factor))
}

/// The bound that a stage starts from: that of the one before, after any events.
pub fn bound_before(equation: &Equation, previous: Option<&Stage>, first_bound: f64) -> f64 {
    let Some(Stage { mesh, bound, .. }) = previous else { return first_bound };
    match gain(equation, equation.actions_at(mesh.span[1]), &mesh.whole()) {
        1.0 => *bound,
        gain => raised(bound * gain),
    }
}

/// The bound of a stage, or infinity if it does not suit the equation. The factor on the first weight
/// may be any number.
fn bound_of(
    equation: &Equation,
    splines: &Splines,
    previous: Option<&Stage>,
    stage: &Stage,
) -> f64 {
    let first_factor: f64 = splines.controls.first_factor;
    if !stage.suits(previous, equation) {
        return f64::INFINITY;
    }
    let (mesh, is_density) = (&stage.mesh, equation.principle == Principle::Mass);
    let start: f64 = mesh.span[0];
    let first_bound: f64 = if is_density && previous.is_none() {
        first_error(equation, &mesh.whole())
    } else {
        first_factor.abs()
    };
    let before: f64 = bound_before(equation, previous, first_bound);
    let (space, trace) = (Space::new(mesh), previous.map(Trace::new));
    let operator: Operator = equation.operator.shifted(&equation.date_at(start).offset);
    let overlaps: Vec<Overlap> =
        equation.opening(trace.as_ref(), start, first_factor).overlaps(mesh);
    let fitted = Fitted::new(&operator, &space);
    let misfits: Misfits = fitted.misfits(&stage.coefficients, &overlaps, equation.principle);
    match is_density {
        true => mass::error_after(
            before,
            &mass::costs(&fitted, &misfits, &overlaps),
            equation.growth,
            mesh,
        ),
        false => {
            let margins = Margins::new(&fitted, &stage.weight, &overlaps, previous.is_none())
                .with_barriers(&splines.barriers, &fitted, &overlaps, previous.is_none());
            Demands::new(before, mesh, &overlaps, &misfits, &margins).factor_after(before, mesh)
        }
    }
}

/// Computes all bounds and values anew. The stages and barriers must be [valid](Stage::is_valid).
pub fn verify(equation: &Equation, splines: &mut Splines, halt: &Halt) -> Result<(), Fault> {
    let (operator, mut block) = (equation.operator_of_all_dates(), splines.stages[0].mesh.whole());
    block[TIME] = equation.block()[TIME];
    let is_fenced: bool =
        splines.barriers.iter().all(|it| it.least_rate(&operator, &block) <= it.rate);
    let mut stages: Vec<Stage> = Vec::new();
    for stage in &splines.stages {
        halt.requested().map_or(Ok(()), |reason| Err(Fault::Halted(reason)))?;
        let bound: f64 = match is_fenced {
            true => bound_of(equation, splines, stages.last(), stage),
            false => f64::INFINITY,
        };
        stages.push(Stage { bound, ..stage.clone() });
    }
    splines.stages = stages;
    splines.summarise(equation);
    Ok(())
}

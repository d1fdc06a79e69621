//! The method for up to three dimensions: splines in space and polynomials in time, stage by stage.
//!
//! Its error has a bound at every point, or for a density in L1. `docs/proofs/maximum.md` describes it, and
//! has the proofs.

mod adapt;
mod adjoint;
mod aim;
mod array;
mod attempt;
mod barrier;
mod bump;
mod certify;
mod corner;
mod dissection;
mod element;
mod equation;
mod fence;
mod function;
mod march;
mod mass;
mod maximum;
mod mesh;
mod misfit;
mod nodes;
mod operator;
mod peaks;
mod point;
mod polynomial;
mod reach;
mod snapshot;
mod stage;
mod support;
mod system;
mod testing;
#[cfg(test)]
mod tests;
mod transfer;
mod weight;
mod wellposed;

use serde::{Deserialize, Serialize};

pub use adjoint::{Adjoint, Marching};
pub use barrier::Barrier;
pub use element::Degrees;
pub use equation::Equation;
pub use mesh::{Mesh, Partition};
pub use snapshot::Snapshot;
pub use stage::Stage;

use crate::cluster::Halt;
use crate::number::{Ball, Upper};
use crate::spacetime::Fault;
use aim::{Aim, FIRST_SHARE};
use array::{TIME, indices};
use equation::{Principle, Question};
use march::{Marched, march};
use mesh::{Space, volume};
use polynomial::raised;
use reach::{likely_mass, likely_size};

/// The least and the most factor on the target from one march to the next.
const TIGHTENING: (f64, f64) = (1e-7, 0.5);
/// A later march aims at this share of the tolerance, or at less if the last one overshot its target.
const SAFETY: f64 = 0.65;
/// No target is above this share of the solution's size.
const ROUGH_TARGET: f64 = 0.1;
/// A guess at a quantity over that size, for the pointwise bound and for a density.
const LIKELY_VALUES: (f64, f64) = (0.4, 0.2);
/// No target is below this share of the solution's size, for rounding.
const LEAST_TARGET: f64 = 1e-13;
/// A march that does not lower the bound by this factor is a setback, and so many end the run.
const SETBACKS: (f64, u32) = (0.7, 2);
/// The factor on the distance to a cut that lets too much through.
const WIDENING: f64 = 1.3;
/// The solution's norm is looked for at the start, and after each of so many parts of the time.
const NORM_SAMPLES: u32 = 8;

/// A solution whose values differ by less than this share of their size counts as a constant.
const CONSTANT_WITHIN: f64 = 1e-7;

/// What the last march was asked for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Controls {
    pub target: f64,
    /// The factor on the first weight. It also sets how finely the data are fitted.
    pub first_factor: f64,
    /// The factor on the distances to the cuts, for the next march.
    pub widening: f64,
    pub setbacks: u32,
}

/// An approximation over all of the time, with its bounds.
#[derive(Clone, Serialize, Deserialize)]
pub struct Splines {
    /// Never empty.
    pub stages: Vec<Stage>,
    /// They are part of every stage's weight.
    pub barriers: Vec<Barrier>,
    pub controls: Controls,
    /// One to a quantity.
    pub values: Vec<Ball>,
    /// Whether the next two are in L1, as for a density and for data that jump. Otherwise they are sup norms.
    pub is_in_l1: bool,
    /// Infinite if only points have a bound.
    pub error_bound: f64,
    pub solution_norm: f64,
}

impl Splines {
    pub fn at<'a>(&'a self, equation: &'a Equation, time: f64) -> Snapshot<'a> {
        Snapshot::new(equation, self, time)
    }

    /// The box, in the coordinates of the start.
    pub fn sides(&self) -> Vec<(f64, f64)> {
        self.stages[0].mesh.axes.iter().map(|axis| axis.ends().into()).collect()
    }

    /// Whether further marches would be in vain.
    pub fn is_stalled(&self) -> bool {
        self.controls.setbacks >= SETBACKS.1
    }

    /// The bounds that miss the tolerance, each with the one that would meet it.
    fn misses(&self, equation: &Equation) -> Vec<(f64, f64)> {
        let tolerances = equation.problem.settings.tolerances();
        let whole = Ball::new(self.solution_norm, self.error_bound);
        let all: &[Ball] = if self.values.is_empty() { &[whole] } else { &self.values };
        let pair = |it: &Ball| (it.radius.to_f64(), tolerances.on_value(it.centre).to_f64());
        all.iter().filter(|&&it| !tolerances.is_met(it)).map(pair).collect()
    }

    fn worst_miss(&self, equation: &Equation) -> f64 {
        self.misses(equation).iter().map(|miss| miss.0).fold(0.0, f64::max)
    }

    /// Finds all that follows from the stages and their bounds.
    fn summarise(&mut self, equation: &Equation) {
        let answer = |(time, question): &(f64, Question)| match question {
            Question::Point(point) => self.at(equation, *time).value(point),
            Question::Integral(weight) => self.at(equation, *time).integral(weight),
        };
        self.values = equation.questions.iter().map(answer).collect();
        let is_bounded: bool =
            equation.principle == Principle::Mass || equation.problem.is_bounded();
        let of_stage = |stage: &Stage| {
            let (mesh, space) = (&stage.mesh, Space::new(&stage.mesh));
            let weight = |cell| match stage.weight.is_empty() {
                true => 1.0,
                false => {
                    raised(1.0 + space.piece(&stage.weight, cell).value().range().high.max(0.0))
                }
            };
            let cells = indices(mesh.shape());
            raised(
                stage.bound
                    * match (equation.principle, self.is_in_l1) {
                        (Principle::Mass, _) => 1.0,
                        (_, true) => cells
                            .map(|it| {
                                Upper::from(raised(weight(it) * volume(&mesh.block(it), None)))
                            })
                            .sum::<Upper>()
                            .to_f64(),
                        _ => cells.map(weight).fold(1.0, f64::max),
                    },
            )
        };
        self.error_bound = if is_bounded {
            self.stages.iter().map(of_stage).fold(0.0, f64::max)
        } else {
            f64::INFINITY
        };
        let size: f64 = if is_bounded { self.least_size(equation) } else { 0.0 };
        self.solution_norm = (size / raised(1.0) - self.error_bound).max(0.0) / raised(1.0);
    }

    /// At most the approximation's largest norm. An offset that the walls give it does not count.
    fn least_size(&self, equation: &Equation) -> f64 {
        let (start, end) = (equation.dates[0].time, equation.final_time);
        let time = |part: u32| {
            (start + (end - start) * f64::from(part) / f64::from(NORM_SAMPLES)).min(end)
        };
        let snapshots = (0..=NORM_SAMPLES).map(|part| self.at(equation, time(part)));
        if self.is_in_l1 {
            return snapshots.map(|snapshot| snapshot.least_mass()).fold(0.0, f64::max);
        }
        let [bottom, top] = snapshots
            .map(|it| it.extremes())
            .fold([f64::MAX, f64::MIN], |a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        let (size, spread) = (top.max(-bottom), top - bottom);
        if equation.problem.has_wall_values() && spread > CONSTANT_WITHIN * size {
            spread.min(size)
        } else {
            size
        }
    }
}

/// The target of the first march. In one dimension that may well be the only one. In more it is rough
/// and quick, to learn the size of the numbers that are asked for.
fn first_target(equation: &Equation, size: f64) -> f64 {
    let share: f64 = match equation.principle {
        _ if equation.questions.is_empty() => 1.0,
        Principle::Maximum if equation.dimension() > 1 => return ROUGH_TARGET * size,
        Principle::Maximum => LIKELY_VALUES.0,
        Principle::Mass => LIKELY_VALUES.1,
    };
    let tolerances = equation.problem.settings.tolerances();
    tolerances.on_value((share * size).into()).to_f64().min(ROUGH_TARGET * size)
}

/// One march, finer than the last. Where that gains nothing, the last result stays.
pub fn improve(
    equation: &Equation,
    previous: Option<&Splines>,
    halt: &Halt,
) -> Result<Splines, Fault> {
    let size: f64 = match equation.principle {
        Principle::Maximum => likely_size(equation)?,
        Principle::Mass => likely_mass(equation)?,
    };
    let Controls { mut target, mut widening, mut setbacks, .. } = previous.map_or(
        Controls {
            target: first_target(equation, size),
            first_factor: 0.0,
            widening: 1.0,
            setbacks: 0,
        },
        |previous| previous.controls,
    );
    if let Some(previous) = previous {
        // A march that stayed far below its target need not do so again.
        let luck: f64 = match equation.principle {
            Principle::Maximum => {
                (previous.stages[previous.stages.len() - 1].bound / target).min(1.0)
            }
            Principle::Mass => 1.0,
        };
        let share = |(bound, wanted): (f64, f64)| {
            if bound.is_finite() { luck * wanted / bound } else { 0.2 }
        };
        let share: f64 = previous.misses(equation).into_iter().map(share).fold(1.0, f64::min);
        target *= (SAFETY * share).clamp(TIGHTENING.0, TIGHTENING.1);
    }
    target = target.max(LEAST_TARGET * size);
    let aim: Aim = Aim::new(equation, target, size, widening)?;
    let Marched { stages, first_bound, leak, has_jumps } = march(equation, &aim, halt)?;
    let is_in_l1: bool =
        equation.principle == Principle::Mass || (has_jumps && equation.questions.is_empty());
    let last: f64 = stages[stages.len() - 1].bound;
    let mut found = Splines {
        stages,
        barriers: aim.barriers,
        controls: Controls { target, first_factor: FIRST_SHARE * target, widening, setbacks },
        values: Vec::new(),
        is_in_l1,
        error_bound: f64::INFINITY,
        solution_norm: 0.0,
    };
    found.summarise(equation);
    let is_tight: bool = match equation.principle {
        Principle::Mass => leak + first_bound > 0.2 * target,
        Principle::Maximum => found.worst_miss(equation) > 3.0 * last,
    };
    widening *= if is_tight { WIDENING } else { 1.0 };
    if let Some(previous) = previous {
        let [old, new] = [previous, &found].map(|it| it.worst_miss(equation));
        setbacks = if new < SETBACKS.0 * old || new == 0.0 { 0 } else { setbacks + 1 };
        if new > old {
            found = previous.clone();
        }
    }
    found.controls = Controls { target, widening, setbacks, ..found.controls };
    Ok(found)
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
            true => certify::bound_of(equation, splines, stages.last(), stage),
            false => f64::INFINITY,
        };
        stages.push(Stage { bound, ..stage.clone() });
    }
    splines.stages = stages;
    splines.summarise(equation);
    Ok(())
}

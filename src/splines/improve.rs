//! One iteration: a march with a lower target than the last. No bound depends on that target.

use serde::{Deserialize, Serialize};

use super::Splines;
use super::aim::{Aim, FIRST_SHARE};
use super::equation::{Equation, Principle};
use super::march::{Marched, march};
use super::reach::{likely_mass, likely_size};
use crate::cluster::Halt;
use crate::number::Ball;
use crate::spacetime::Fault;

/// The least and the most factor on the target from one march to the next, and that after an infinite bound.
const LEAST_TIGHTENING: f64 = 1e-7;
const MOST_TIGHTENING: f64 = 0.5;
const BLIND_TIGHTENING: f64 = 0.2;
/// A later march aims at this share of the tolerance, or at less if the last one overshot its target.
const SAFETY: f64 = 0.65;
/// No target is above the first share of the solution's size, nor for rounding below the second.
const ROUGH_TARGET: f64 = 0.1;
const LEAST_TARGET: f64 = 1e-13;
/// A guess at a quantity over that size, for the pointwise bound and for a density.
const LIKELY_VALUE: f64 = 0.4;
const LIKELY_CHANCE: f64 = 0.2;
/// A march that does not lower the bound by this factor is a setback, and so many end the run.
const LEAST_GAIN: f64 = 0.7;
const MOST_SETBACKS: u32 = 2;
/// The factor on the distance to a cut that lets too much through.
const WIDENING: f64 = 1.3;
/// Too much is this share of a density's target, or a weight of this size at a quantity.
const LARGE_LEAK: f64 = 0.2;
const LARGE_WEIGHT: f64 = 3.0;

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

impl Splines {
    /// Whether further marches would be in vain.
    pub fn is_stalled(&self) -> bool {
        self.controls.setbacks >= MOST_SETBACKS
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

    fn last_bound(&self) -> f64 {
        self.stages[self.stages.len() - 1].bound
    }

    fn next_target(&self, equation: &Equation) -> f64 {
        let target: f64 = self.controls.target;
        // A march that stayed far below its target need not do so again.
        let luck: f64 =
            if equation.bounds_points() { (self.last_bound() / target).min(1.0) } else { 1.0 };
        let share = |(bound, wanted): (f64, f64)| {
            if bound.is_finite() { luck * wanted / bound } else { BLIND_TIGHTENING }
        };
        let share: f64 = self.misses(equation).into_iter().map(share).fold(1.0, f64::min);
        target * (SAFETY * share).clamp(LEAST_TIGHTENING, MOST_TIGHTENING)
    }
}

/// The target of the first march. In one dimension that may well be the only one. In more it is rough
/// and quick, to learn the size of the numbers that are asked for.
fn first_target(equation: &Equation, size: f64) -> f64 {
    let share: f64 = match equation.principle {
        _ if equation.questions.is_empty() => 1.0,
        Principle::Maximum if equation.dimension() > 1 => return ROUGH_TARGET * size,
        Principle::Maximum => LIKELY_VALUE,
        Principle::Mass => LIKELY_CHANCE,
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
    let target: f64 =
        previous.map_or_else(|| first_target(equation, size), |it| it.next_target(equation));
    let target: f64 = target.max(LEAST_TARGET * size);
    let (mut widening, mut setbacks) =
        previous.map_or((1.0, 0), |it| (it.controls.widening, it.controls.setbacks));
    // A cut without a condition may be what the last march has failed by.
    let may_fence: bool = setbacks == 0 && previous.is_none_or(|it| it.last_bound().is_finite());
    let aim: Aim = Aim::new(equation, target, size, widening, may_fence)?;
    let Marched { stages, first_bound, leak, has_jumps } = march(equation, &aim, halt)?;
    let mut found = Splines {
        stages,
        barriers: aim.barriers,
        controls: Controls { target, first_factor: FIRST_SHARE * target, widening, setbacks },
        values: Vec::new(),
        is_in_l1: !equation.bounds_points() || (has_jumps && equation.questions.is_empty()),
        error_bound: f64::INFINITY,
        solution_norm: 0.0,
    };
    found.summarise(equation);
    let is_tight: bool = match equation.principle {
        Principle::Mass => leak + first_bound > LARGE_LEAK * target,
        Principle::Maximum => found.worst_miss(equation) > LARGE_WEIGHT * found.last_bound(),
    };
    widening *= if is_tight { WIDENING } else { 1.0 };
    if let Some(previous) = previous {
        let [old, new] = [previous, &found].map(|it| it.worst_miss(equation));
        setbacks = if new < LEAST_GAIN * old || new == 0.0 { 0 } else { setbacks + 1 };
        if new > old {
            found = previous.clone();
        }
    }
    found.controls = Controls { target, widening, setbacks, ..found.controls };
    Ok(found)
}

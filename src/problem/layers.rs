//! The divergence form with a diffusion that jumps across planes, as it does between materials.

use super::{Coefficient, Coefficients, Form, Nondivergence, Problem, Wall};
use crate::formula::{Formula, Program, Step};
use crate::number::Interval;

/// No layer is thinner than this share of its side, for it must hold cells.
const THINNEST: f64 = 1e-10;

pub struct Layers {
    /// Holds between the planes.
    pub operator: Nondivergence,
    /// For each dimension, the rising places across which the flux continues, and not the slope.
    pub interfaces: Vec<Vec<f64>>,
}

impl Layers {
    /// There are none unless the diffusion is diagonal and positive, in a box with walls all round.
    pub fn of(problem: &Problem) -> Option<Layers> {
        let (Coefficients::Varying(varying), dimension) =
            (&problem.coefficients, problem.dimension)
        else {
            return None;
        };
        let is_plain: bool = varying.form == Form::Divergence
            && (problem.is_bounded() && !problem.walls.has(Wall::Periodic))
            && varying.diffusion.iter().map(|(place, _)| *place).eq((0..dimension).map(|i| [i, i]));
        let whole = |it: Option<&Coefficient>| {
            it.map_or(0.0.into(), |it| Formula::from(it.program(dimension)))
        };
        let mut operator: Nondivergence = is_plain.then(|| Nondivergence::zero(problem))?;
        let sides: Vec<Interval> = (0..=dimension).map(|axis| problem.axis(axis)).collect();
        let mut interfaces: Vec<Vec<f64>> = Vec::new();
        for (mode, (_, entry)) in varying.diffusion.iter().enumerate() {
            let side = |step: Step| problem.axis(if let Step::Part(k) = step { k } else { mode });
            let diffusion: Program = entry.program(dimension);
            let along: Program =
                Formula::from(&diffusion).replacing(Step::Part(mode), &Step::X.into()).program();
            let found = along.piecewise(side).filter(|_| diffusion.least(&sides).bound > 0.0)?;
            let slopes =
                found.slope.iter().map(|it| it.replacing(Step::X, &Step::Part(mode).into()));
            operator.drift[mode] =
                slopes.fold(whole(varying.drift.get(mode)), |a, b| a - b).program().simplified();
            operator.diffusion[mode][mode] = diffusion.simplified();
            let Interval { low, high } = sides[mode];
            let ends: Vec<f64> = [&[low], &found.jumps[..], &[high]].concat();
            let thinnest: f64 = THINNEST * (high - low).max(sides[mode].most());
            interfaces.push(ends.is_sorted_by(|a, b| b - a > thinnest).then_some(found.jumps)?);
        }
        operator.reaction = whole(varying.reaction.first()).program().simplified();
        Some(Layers { operator, interfaces })
    }
}

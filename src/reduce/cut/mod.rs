//! Open walls: a density in the whole space is cut down to a box that absorbs. The mass that this
//! loses bounds the distance between the two. `docs/walls.md` has the proof.

mod outside;
mod sup;

use super::weight::masses;
use super::{Bell, Evidence, Reduction, Reductions};
use crate::bound::Bounds;
use crate::equation::Pde;
use crate::number::Upper;
use crate::problem::{Problem, ProblemError, Wall, WallFlaw, normal};
use crate::spacetime::Fault;
use crate::tensor::Tensor;
use outside::Masses;

/// Against its mass in the box, the most that an initial value may have outside, and below zero.
const MOST_OUTSIDE: f64 = 100.0;
const MOST_NEGATIVE: f64 = 0.05;
/// A wider box aims at this share of the tolerance.
const WIDER_SHARE: f64 = 0.03;
/// The least and the most by which it stretches a side.
const STRETCHES: (f64, f64) = (1.25, 4.0);

pub struct Cut {
    /// At least the initial value's mass beyond the open walls, and twice that of its negative part.
    beyond: Upper,
}

impl Cut {
    pub fn apply(problem: &Problem, pde: &Pde) -> Result<Option<Cut>, ProblemError> {
        if !pde.walls.has(Wall::Open) {
            return Ok(None);
        }
        if !problem.is_bounded() {
            return Err(problem.error("domain", WallFlaw::NoBox.into()));
        }
        let terms: Vec<Masses> =
            problem.initial.iter().map(|term| outside::term_masses(pde, term)).collect();
        let total = |part: fn(&Masses) -> Upper| terms.iter().map(part).sum::<Upper>();
        let (outside, negative) = (total(|term| term.outside), total(|term| term.negative));
        let require = |part: Upper, share: f64, flaw: WallFlaw| match part.is_finite()
            && part <= total(|term| term.inside) * share
        {
            true => Ok(()),
            false => Err(problem.error("boundary.kind", flaw.into())),
        };
        require(outside, MOST_OUTSIDE, WallFlaw::OpenNeedsDecay)?;
        require(negative, MOST_NEGATIVE, WallFlaw::OpenNeedsSign)?;
        Ok(Some(Cut { beyond: outside + negative * 2.0 }))
    }
}

impl Reduction for Cut {
    fn restore(
        &self,
        all: &Reductions,
        evidence: &Evidence,
        bounds: Bounds,
    ) -> Result<Bounds, Fault> {
        let Evidence { team, model, data, field, .. } = *evidence;
        let mass = |tensor: &Tensor| masses(all, model, tensor).map(|masses| masses[0]);
        let [first, last]: [f64; 2] = team.compute(|| {
            let first = data
                .initial()
                .map(|start| Ok::<f64, Fault>(mass(&start.tensor)?.high + start.error));
            // Under the L1 norm there is one group.
            let last = field.groups.get(&0).map(|group| {
                Ok::<f64, Fault>(mass(&field.group_at(group, 1.0))?.low - bounds.upper)
            });
            Ok([first.transpose()?, last.transpose()?].map(|mass| mass.unwrap_or(0.0).max(0.0)))
        })?;
        let leak: f64 = (first - team.world.max(last)).max(0.0) + data.in_units(self.beyond);
        Ok(Bounds { leak, upper: bounds.upper + leak, ..bounds })
    }

    /// The error in the box counts twice: once more in the mass that is left.
    fn target(&self, bounds: &Bounds, target: f64) -> f64 {
        let leak: f64 = bounds.certain_leak();
        (0.5 * (target - leak)).max(0.1 * leak.max(target))
    }
}

/// A box that would meet the `target` if the density's tails are normal, from the bounds of the zero
/// function and the last ones. Open walls are rounded to two digits of a side's length.
pub fn wider_box(
    pde: &Pde,
    envelope: &[Bell],
    [first, last]: [&Bounds; 2],
    target: f64,
) -> Vec<[f64; 2]> {
    let deviations =
        |lost: f64| (-2.0 * (lost / (first.upper - first.leak)).clamp(1e-300, 0.9).ln()).sqrt();
    let stretch: f64 = (deviations(WIDER_SHARE * target) / deviations(last.leak))
        .max(STRETCHES.0)
        .min(STRETCHES.1);
    let wall = |mode: usize, side: usize| {
        let ((start, end), position) = (pde.domain[mode], pde.wall_position(mode, side));
        // A density that drifts towards a wall gets as much room again.
        let drift: f64 = (normal(side) * (envelope[mode].centre - start.midpoint(end))).max(0.0);
        let moved: f64 = position + normal(side) * (drift + (stretch - 1.0) * 0.5 * (end - start));
        let scale: f64 = 10f64.powf((1.0 - (end - start).log10().floor()).max(0.0));
        if pde.walls.kinds[mode][side] == Wall::Open {
            (moved * scale).round() / scale
        } else {
            position
        }
    };
    (0..pde.dimension).map(|mode| [0, 1].map(|side| wall(mode, side))).collect()
}

//! The cut of a density. The mass that the box loses bounds the distance between the two problems.
//! `docs/proofs/cut.md` has the proof.

use super::outside::{Masses, term_masses};
use super::side::{cut_at, least_distance};
use super::staircase::TermBound;
use super::{BOX_SHARE, Sides};
use crate::bound::Bounds;
use crate::equation::Pde;
use crate::formula::{Program, Step};
use crate::number::{Interval, Upper};
use crate::problem::{Problem, ProblemError, VaryingCoefficients, Wall, WallFlaw, normal};
use crate::reduce::weight::{extents, masses};
use crate::reduce::{Bell, Evidence, Reductions};
use crate::spacetime::Fault;
use crate::tensor::Tensor;

/// Against its mass in the box, the most that an initial value may have outside, and below zero.
const MOST_OUTSIDE: f64 = 100.0;
const MOST_NEGATIVE: f64 = 0.05;
/// The least and the most by which a wider box stretches a side.
const STRETCHES: (f64, f64) = (1.25, 4.0);
/// The least and the most of the mass that a first box lets go.
const LOSSES: (f64, f64) = (1e-12, 1e-2);
/// It leaves this share of a side between the initial value and a new wall.
const MARGIN: f64 = 0.05;
/// A quantity is first taken to be this share of the mass.
const LIKELY_SHARE: f64 = 0.2;
/// The diffusion's sign is looked at on so many places, each twice as far out as the one before.
const PROBES: i32 = 48;

pub struct Mass {
    /// At least the initial value's mass beyond the open walls, and twice that of its negative part.
    beyond: Upper,
}

/// Refuses a density on infinite sides that loses or gains mass.
pub fn require_conservation(
    problem: &Problem,
    varying: &VaryingCoefficients,
) -> Result<(), ProblemError> {
    match problem.keeps_mass(varying) {
        true => Ok(()),
        false => Err(problem.error("domain", WallFlaw::InfiniteNeedsMass.into())),
    }
}

/// Refuses a diffusion whose diagonal is seen to be negative on a line from the middle of the box
/// to infinity. In the box it is checked in full.
fn require_diffusion(
    problem: &Problem,
    varying: &VaryingCoefficients,
    sides: &[(f64, f64)],
) -> Result<(), ProblemError> {
    let middle =
        |axis: usize| sides.get(axis).map_or(0.5 * problem.final_time, |(a, b)| a.midpoint(*b));
    for (_, entry) in varying.diffusion.iter().filter(|([i, j], _)| i == j) {
        let program: Program = entry.program(problem.dimension);
        let is_negative = |mode: usize, x: f64| {
            let coordinate = |step: Step| match step {
                Step::Part(axis) if axis != mode => Interval::from(middle(axis)),
                _ => x.into(),
            };
            let (low, high) = problem.domain[mode];
            (low..=high).contains(&x) && program.evaluate(coordinate).high < 0.0
        };
        for mode in program.parts().into_iter().filter(|&mode| mode < problem.dimension) {
            let distances = (0..PROBES).map(|k| (sides[mode].1 - sides[mode].0) * 2f64.powi(k - 1));
            let mut places = distances.flat_map(|far| [middle(mode) - far, middle(mode) + far]);
            if places.any(|x| is_negative(mode, x)) {
                return Err(entry.factors[0].error(WallFlaw::InfiniteNeedsSign.into()));
            }
        }
    }
    Ok(())
}

/// A box that holds nearly all of the initial value, and of the particles that start from it. No
/// bound depends on the choice.
pub fn first_box(problem: &Problem, varying: &VaryingCoefficients) -> Result<Sides, ProblemError> {
    let domain: &[(f64, f64)] = &problem.domain;
    let terms: Vec<TermBound> =
        problem.initial.iter().map(|term| TermBound::new(term, domain, None)).collect();
    let sizes: Vec<Upper> = terms.iter().map(|term| term.norm(|_| 1)).collect();
    if let Some(term) = sizes.iter().position(|size| !size.is_finite()) {
        return Err(terms[term].origin.error(WallFlaw::OpenNeedsDecay.into()));
    }
    let mass: Upper = sizes.iter().copied().sum();
    let Some(largest) = (0..sizes.len())
        .find(|&term| sizes[term] * sizes.len() as f64 >= mass)
        .filter(|_| mass > Upper::ZERO)
    else {
        return Ok(cut_at(domain, |mode, side| {
            0f64.clamp(domain[mode].0, domain[mode].1) + normal(side)
        }));
    };
    let likely: Upper = mass * if problem.quantities.is_empty() { 1.0 } else { LIKELY_SHARE };
    let target = Upper::from(problem.settings.tolerances().on_value(likely.magnitude()));
    let loss: f64 = (BOX_SHARE * target.over(mass.magnitude()).to_f64()).clamp(LOSSES.0, LOSSES.1)
        / problem.walls.of_kind(Wall::Open).count() as f64;
    let mut start: Pde = Pde::of(problem);
    start.domain = cut_at(domain, |mode, side| {
        let bulk = &terms[largest].factors[mode];
        let wall = |distance: f64| bulk.centre + normal(side) * distance;
        let suffices = |distance: f64| {
            let of_term = |(term, &size): (&TermBound, &Upper)| {
                size * share_beyond(term, mode, side, wall(distance))
            };
            terms.iter().zip(&sizes).map(of_term).sum::<Upper>() <= mass * loss
        };
        wall(least_distance(bulk.width, suffices))
    });
    let reached: Vec<[f64; 2]> = extents(&start, varying, domain, (-2.0 * libm::log(loss)).sqrt());
    let sides: Sides = cut_at(domain, |mode, side| {
        let (low, high) = start.domain[mode];
        let held: f64 = normal(side) * start.wall_position(mode, side) + MARGIN * (high - low);
        normal(side) * held.max(normal(side) * reached[mode][side])
    });
    require_diffusion(problem, varying, &sides).map(|()| sides)
}

/// At least the share of a term's bound that lies beyond a wall.
fn share_beyond(term: &TermBound, mode: usize, side: usize, wall: f64) -> f64 {
    term.factors[mode].share(1, |cell| f64::from([cell.low < wall, cell.high > wall][side]))
}

/// The masses of the whole initial value, for a box.
pub fn initial_masses(problem: &Problem, sides: Sides) -> Masses {
    masses_in(problem, &Pde { domain: sides, ..Pde::of(problem) })
}

fn masses_in(problem: &Problem, pde: &Pde) -> Masses {
    let terms: Vec<Masses> = problem.initial.iter().map(|term| term_masses(pde, term)).collect();
    let total = |part: fn(&Masses) -> Upper| terms.iter().map(part).sum::<Upper>();
    Masses {
        inside: total(|it| it.inside),
        outside: total(|it| it.outside),
        negative: total(|it| it.negative),
    }
}

impl Mass {
    pub fn new(problem: &Problem, pde: &Pde) -> Result<Mass, ProblemError> {
        let Masses { inside, outside, negative } = masses_in(problem, pde);
        let key: &str = if problem.is_bounded() { "boundary.kind" } else { "domain" };
        let require = |part: Upper, share: f64, flaw: WallFlaw| {
            let is_small: bool = part.is_finite() && part <= inside * share;
            is_small.then_some(()).ok_or_else(|| problem.error(key, flaw.into()))
        };
        require(outside, MOST_OUTSIDE, WallFlaw::OpenNeedsDecay)?;
        require(negative, MOST_NEGATIVE, WallFlaw::OpenNeedsSign)?;
        Ok(Mass { beyond: outside + negative * 2.0 })
    }

    /// Collective.
    pub fn restore(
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
}

/// A box that would meet the `target` if the density's tails are normal, from the bounds of the zero
/// function and the last ones. Open walls are rounded to two digits of a side's length.
pub fn wider_box(pde: &Pde, envelope: &[Bell], [first, last]: [&Bounds; 2], target: f64) -> Sides {
    let deviations =
        |lost: f64| (-2.0 * (lost / (first.upper - first.leak)).clamp(1e-300, 0.9).ln()).sqrt();
    let stretch: f64 =
        (deviations(BOX_SHARE * target) / deviations(last.leak)).max(STRETCHES.0).min(STRETCHES.1);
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
    (0..pde.dimension).map(|mode| [0, 1].map(|side| wall(mode, side)).into()).collect()
}

//! A bound `|u| ≤ V` on a whole domain with infinite sides, from a supersolution.
//! `docs/proofs/far-field.md` has the proof.

mod candidates;
mod supersolution;
#[cfg(test)]
mod tests;

use crate::formula::{Axis, Program, Region};
use crate::problem::{
    Event, Expression, Nondivergence, Problem, ProblemError, Wall, WallFlaw, nondivergence,
};
use candidates::Candidates;
use supersolution::{Supersolution, Weight};

/// The logarithm of a growth in time that is worth another try.
const NOTABLE_GROWTH: f64 = 2.0;
/// The logarithm of the largest bound that is of use.
const LARGEST: f64 = 600.0;

/// The equation `∂t u = Σ M_ij ∂i∂j u - b·∇u - c u + g` with all its data. The time is the coordinate
/// after the last.
#[derive(Clone)]
pub struct Evolution {
    pub domain: Vec<(f64, f64)>,
    pub final_time: f64,
    pub operator: Nondivergence,
    pub conditions: Vec<[Wall; 2]>,
    /// The value of each Dirichlet wall and the flux of each Neumann wall, unless it is zero.
    pub wall_data: Vec<[Option<Program>; 2]>,
    pub initial: Program,
    pub source: Program,
    pub events: Vec<Event>,
    /// A point of the domain, around which the bound is to be small.
    pub centre: Vec<f64>,
}

/// The part of a problem that no supersolution was found for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoBound {
    Initial,
    Source,
    WallValue,
    Flux,
    Event,
    Operator,
    NeumannWall,
    Overflow,
}

impl NoBound {
    pub fn refusal(self, problem: &Problem) -> ProblemError {
        let (key, flaw): (&str, WallFlaw) = match self {
            NoBound::Initial => ("initial", WallFlaw::InfiniteNeedsSlowGrowth),
            NoBound::Source => ("source", WallFlaw::InfiniteNeedsSlowGrowth),
            NoBound::WallValue => ("boundary.value", WallFlaw::InfiniteNeedsSlowGrowth),
            NoBound::Flux => ("boundary.flux", WallFlaw::InfiniteNeedsSlowGrowth),
            NoBound::Event => ("event", WallFlaw::InfiniteNeedsTameEvents),
            NoBound::Operator => ("operator", WallFlaw::InfiniteNeedsSupersolution),
            NoBound::NeumannWall => ("boundary", WallFlaw::InfiniteNeedsTameWalls),
            NoBound::Overflow => ("domain", WallFlaw::NoBox),
        };
        problem.error(key, flaw.into())
    }
}

/// A smooth formula `V` in the coordinates and the time with `|u| ≤ V`, for up to three dimensions.
pub fn a_priori_bound(problem: &Problem) -> Result<Program, ProblemError> {
    if !problem.point_masses.is_empty() {
        return Err(NoBound::Initial.refusal(problem));
    }
    Evolution::of(problem)?.a_priori_bound().map_err(|why| why.refusal(problem))
}

impl Evolution {
    /// The problem but for its point masses.
    pub fn of(problem: &Problem) -> Result<Evolution, ProblemError> {
        if problem.has_finite_open_wall() {
            return Err(NoBound::Operator.refusal(problem));
        }
        let datum = |mode: usize, side: usize| {
            let given =
                [&problem.wall_values, &problem.wall_fluxes].map(|all| all[mode][side].as_ref());
            given[0].or(given[1]).map(|it: &Expression| problem.in_space_time(it.program()))
        };
        let points = || problem.quantities.iter().map(|quantity| quantity.functional.point());
        let inside = |&(low, high): &(f64, f64)| match (high - low).is_finite() {
            true => low.midpoint(high),
            false => 0f64.clamp(low, high),
        };
        Ok(Evolution {
            domain: problem.domain.clone(),
            final_time: problem.final_time,
            operator: nondivergence(problem)?,
            conditions: problem.wall_conditions()?,
            wall_data: (0..problem.dimension)
                .map(|mode| [0, 1].map(|it| datum(mode, it)))
                .collect(),
            initial: problem.sum_of(&problem.initial),
            source: problem.sum_of(&problem.source),
            events: problem.events.clone(),
            centre: (points().flatten().next())
                .map_or_else(|| problem.domain.iter().map(inside).collect(), <[f64]>::to_vec),
        })
    }

    /// The first family of weights that holds a supersolution gives its best one.
    pub fn a_priori_bound(&self) -> Result<Program, NoBound> {
        let candidates = Candidates::new(self);
        let attempt = |family: &[Weight]| self.best_of(family, &candidates);
        let mut obstacle: Option<NoBound> = None;
        for family in candidates.growing() {
            match attempt(&family) {
                Ok(found) => return Ok(found.formula(self.domain.len())),
                Err(why @ (NoBound::Operator | NoBound::NeumannWall | NoBound::Overflow)) => {
                    obstacle = obstacle.or(Some(why));
                }
                // No later family grows faster than the data ask.
                Err(why) => return Err(why),
            }
        }
        let found = attempt(&candidates.decaying()).map_err(|why| obstacle.unwrap_or(why))?;
        Ok(found.formula(self.domain.len()))
    }

    /// A family's weights get flatter, which makes them grow less in time and start higher.
    fn best_of(
        &self,
        family: &[Weight],
        candidates: &Candidates,
    ) -> Result<Supersolution, NoBound> {
        let mut best: Option<(f64, Supersolution)> = None;
        for weight in family {
            let found: Supersolution = match self.supersolution(weight, candidates) {
                Err(why) if best.is_none() => return Err(why),
                Err(_) => break,
                Ok(found) => found,
            };
            let (size, growth) = (candidates.log_size(&found), found.rate * self.final_time);
            if best.as_ref().is_none_or(|(least, _)| size < *least) {
                best = Some((size, found));
            }
            if growth <= NOTABLE_GROWTH {
                break;
            }
        }
        best.filter(|(size, _)| *size < LARGEST).map(|(_, found)| found).ok_or(NoBound::Overflow)
    }

    /// With the weakest layers on the Neumann walls that do.
    fn supersolution(
        &self,
        weight: &Weight,
        candidates: &Candidates,
    ) -> Result<Supersolution, NoBound> {
        let axes: &[Axis] = &candidates.axes;
        let attempts =
            candidates.with_layers(weight).map(|it| it.verified(self, Region::new(axes)));
        let mut decisive = attempts.filter(|found| !matches!(found, Err(NoBound::NeumannWall)));
        decisive.next().unwrap_or(Err(NoBound::NeumannWall))
    }

    /// The dimension, side and position of each wall with a condition of this kind.
    fn walls(&self, kind: Wall) -> impl Iterator<Item = (usize, usize, f64)> {
        let all = (0..self.domain.len()).flat_map(|mode| [(mode, 0), (mode, 1)]);
        all.filter(move |&(mode, side)| self.conditions[mode][side] == kind)
            .map(|(mode, side)| (mode, side, <[f64; 2]>::from(self.domain[mode])[side]))
    }
}

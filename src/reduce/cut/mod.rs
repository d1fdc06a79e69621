//! A problem with open walls or infinite sides is cut down to a box that absorbs there, and the
//! bound counts what that changes. `docs/proofs/cut.md` has the proofs.

mod mass;
mod outside;
mod paths;
mod side;
mod staircase;
mod sup;
mod tails;
mod values;

use serde::{Deserialize, Serialize};

pub use mass::{first_box, initial_masses, wider_box};
pub use sup::{integrand_sup, term_sup};

use super::{Choices, Evidence, Reduced, Reduction, Reductions};
use crate::bound::Bounds;
use crate::equation::Pde;
use crate::number::Upper;
use crate::problem::{
    Coefficients, Expanded, Integrand, Problem, ProblemError, Quantity, Wall, WallFlaw,
};
use crate::spacetime::{Fault, Norm};
use mass::Mass;
use tails::Tails;
use values::Values;

/// A box is chosen to take this share of the tolerance.
const BOX_SHARE: f64 = 0.03;
/// How often the box of one result may be widened.
const MAX_WIDENINGS: u32 = 6;

/// The two ends in each dimension.
type Sides = Vec<(f64, f64)>;

/// The box that a domain with infinite sides is cut down to.
#[derive(Clone, Serialize, Deserialize)]
pub struct CutBox {
    pub sides: Sides,
    /// The narrower boxes that were given up, and the iterations done on them.
    pub widenings: u32,
    pub earlier_iterations: usize,
}

impl CutBox {
    /// Whether it has the domain's finite ends, and sides of a length that can be solved on.
    pub fn suits(&self, domain: &[(f64, f64)]) -> bool {
        let keeps = |end: f64, stated: f64| end == stated || stated.is_infinite();
        let suits = |(&(low, high), stated): (&(f64, f64), &(f64, f64))| {
            let least: f64 = 1e-12 * low.abs().max(high.abs()).max(1e-88);
            keeps(low, stated.0) && keeps(high, stated.1) && (least..=1e100).contains(&(high - low))
        };
        self.sides.len() == domain.len() && self.sides.iter().zip(domain).all(suits)
    }
}

pub struct Cut {
    /// None if the user's own box has open walls.
    chosen: Option<CutBox>,
    kind: CutKind,
}

/// What the cut's bound is of.
enum CutKind {
    Density(Mass),
    /// The whole solution, in L2.
    Solution(Tails),
    /// The quantities alone.
    Quantities(Box<Values>),
}

impl Cut {
    /// Puts the `stored` box or a new one in place of the domain.
    pub fn apply(
        problem: &Problem,
        pde: &mut Pde,
        stored: Option<CutBox>,
    ) -> Result<Option<Cut>, ProblemError> {
        if problem.is_bounded() {
            let cut = |mass: Mass| Cut { chosen: None, kind: CutKind::Density(mass) };
            return pde.walls.has(Wall::Open).then(|| Mass::new(problem, pde).map(cut)).transpose();
        }
        let choose = |first: &dyn Fn() -> Result<Sides, ProblemError>| match stored {
            Some(stored) => Ok(stored),
            None => Some(CutBox { sides: first()?, widenings: 0, earlier_iterations: 0 })
                .filter(|chosen| chosen.suits(&problem.domain))
                .ok_or_else(|| problem.error("domain", WallFlaw::NoBox.into())),
        };
        let (chosen, kind): (CutBox, CutKind) = match &problem.coefficients {
            Coefficients::Varying(varying) if problem.is_density() => {
                mass::require_conservation(problem, varying)?;
                let chosen: CutBox = choose(&|| mass::first_box(problem, varying))?;
                pde.domain.clone_from(&chosen.sides);
                (chosen, CutKind::Density(Mass::new(problem, pde)?))
            }
            Coefficients::Varying(_) => {
                return Err(problem.error("domain", WallFlaw::InfiniteNeedsConstants.into()));
            }
            Coefficients::Constant(constant) if problem.quantities.is_empty() => {
                let tails = Tails::new(problem, constant)?;
                (choose(&|| Ok(tails.first_box()))?, CutKind::Solution(tails))
            }
            Coefficients::Constant(constant) => {
                let values = Values::new(problem, constant)?;
                let chosen: CutBox = choose(&|| values.first_box())?;
                for quantity in &problem.quantities {
                    values.error(&chosen.sides, quantity)?;
                }
                (chosen, CutKind::Quantities(values.into()))
            }
        };
        if !matches!(kind, CutKind::Density(_)) {
            pde.domain.clone_from(&chosen.sides);
            let far = pde.walls.kinds.iter_mut().flatten().filter(|kind| **kind == Wall::Open);
            far.for_each(|kind| *kind = Wall::Dirichlet);
        }
        Ok(Some(Cut { chosen: Some(chosen), kind }))
    }

    fn sides(&self) -> &[(f64, f64)] {
        self.chosen.as_ref().map_or(&[], |chosen| &chosen.sides)
    }

    /// The value on the box's Dirichlet walls, if it is another formula than the problem's.
    pub fn wall_value(&self) -> Result<Option<Expanded>, ProblemError> {
        let tails: Option<&Tails> = match &self.kind {
            CutKind::Density(_) => None,
            CutKind::Solution(tails) => Some(tails),
            CutKind::Quantities(values) => values.tails.as_ref(),
        };
        tails.map_or(Ok(None), |tails| tails.wall_value(self.sides()))
    }

    /// Keeps the initial value of an unknown that vanishes on the new walls from jumping there.
    pub fn fade(&self, pde: &mut Pde) {
        if let CutKind::Quantities(values) = &self.kind {
            values.fade(pde);
        }
    }
}

impl Reduction for Cut {
    fn record(&self, choices: &mut Choices) {
        choices.cut.clone_from(&self.chosen);
    }

    fn cut(&self) -> Option<&Cut> {
        Some(self)
    }

    fn restore(
        &self,
        all: &Reductions,
        evidence: &Evidence,
        bounds: Bounds,
    ) -> Result<Bounds, Fault> {
        match &self.kind {
            CutKind::Density(mass) => mass.restore(all, evidence, bounds),
            CutKind::Solution(tails) => tails.restore(all, evidence, bounds),
            CutKind::Quantities(_) => Ok(bounds),
        }
    }

    fn target(&self, bounds: &Bounds, target: f64) -> f64 {
        let (share, leak): (f64, f64) = match self.kind {
            // The error in the box counts twice: once more in the mass that is left.
            CutKind::Density(_) => (0.5, bounds.certain_leak()),
            CutKind::Solution(_) => (1.0, bounds.leak),
            CutKind::Quantities(_) => return target,
        };
        (share * (target - leak)).max(0.1 * leak.max(target))
    }
}

impl Reductions {
    fn cut(&self) -> Option<&Cut> {
        self.list.iter().find_map(|reduction| reduction.cut())
    }

    fn kind_of_cut(&self) -> Option<&CutKind> {
        self.cut().map(|cut| &cut.kind)
    }

    /// Whether the unknown's bounds say anything of the solution as a whole, and not only of the
    /// quantities.
    pub fn bound_solution(&self) -> bool {
        !matches!(self.kind_of_cut(), Some(CutKind::Quantities(_)))
    }

    /// Whether the solution's bounds are in L2, although the unknown's are in the energy norm.
    pub(super) fn weaken_norm(&self) -> bool {
        matches!(self.kind_of_cut(), Some(CutKind::Solution(_)))
    }

    /// The iterations that were done before the present unknown was set up.
    pub fn earlier_iterations(&self) -> usize {
        self.cut().and_then(|cut| cut.chosen.as_ref()).map_or(0, |chosen| chosen.earlier_iterations)
    }

    /// About the part of these bounds that only a wider box would remove.
    pub fn lasting_leak(&self, bounds: &Bounds) -> f64 {
        if self.weaken_norm() { bounds.leak } else { bounds.certain_leak() }
    }

    /// At least what the cut changes of a quantity, as far as the unknown's bounds leave that out.
    pub fn cut_error_of(&self, quantity: &Quantity) -> Result<Upper, ProblemError> {
        match self.kind_of_cut() {
            Some(CutKind::Quantities(values)) => values.error(&self.pde.domain, quantity),
            _ => Ok(Upper::ZERO),
        }
    }

    /// The same for an integral over all but the `kept` dimensions, in L2 over those. It is to be
    /// multiplied by the factor in time.
    pub fn cut_error_against(
        &self,
        weight: &Integrand,
        kept: &[usize],
    ) -> Result<Upper, ProblemError> {
        let Some(CutKind::Solution(tails)) = self.kind_of_cut() else { return Ok(Upper::ZERO) };
        Ok(tails.error_against(&self.pde.domain, weight, kept)? * tails.growth_beyond(self.rate()))
    }
}

impl Reduced {
    /// The norm of the solution's bounds.
    pub fn norm(&self) -> Norm {
        if self.reductions.weaken_norm() { Norm::L2 } else { self.model.norm }
    }

    /// Whether the box was chosen here, and may be chosen again.
    pub fn may_widen(&self) -> bool {
        let chosen: Option<&CutBox> = self.reductions.cut().and_then(|cut| cut.chosen.as_ref());
        chosen.is_some_and(|chosen| chosen.widenings < MAX_WIDENINGS)
    }

    /// The choices for a new start, if the cut takes `excess` times the tolerance after so many
    /// `iterations`. The bounds are those of the zero function and the last ones.
    pub fn widened(
        &self,
        problem: &Problem,
        bounds: [&Bounds; 2],
        excess: f64,
        iterations: usize,
    ) -> Option<Choices> {
        let cut: &Cut = self.reductions.cut()?;
        let (chosen, shrink) = (cut.chosen.as_ref()?, BOX_SHARE / excess);
        // What one wider box has not mended leaks through an open wall of the user's.
        if chosen.widenings > 0 && problem.has_finite_open_wall() {
            return None;
        }
        let wanted: Sides = match &cut.kind {
            CutKind::Density(_) => {
                let target: f64 = bounds[1].leak / excess;
                wider_box(&self.reductions.pde, &self.choices().envelope, bounds, target)
            }
            CutKind::Solution(tails) => tails.box_for(tails.error(&chosen.sides) * shrink),
            CutKind::Quantities(values) => values.wider_box(&chosen.sides, shrink).ok()?,
        };
        let within = |(side, stated): ((f64, f64), &(f64, f64))| {
            (side.0.max(stated.0), side.1.min(stated.1))
        };
        let wider = CutBox {
            sides: hull(&wanted, &chosen.sides)
                .into_iter()
                .zip(&problem.domain)
                .map(within)
                .collect(),
            widenings: chosen.widenings + 1,
            earlier_iterations: iterations,
        };
        (wider.suits(&problem.domain) && wider.sides != chosen.sides)
            .then(|| Choices { cut: Some(wider), ..Choices::default() })
    }
}

fn hull(first: &[(f64, f64)], second: &[(f64, f64)]) -> Sides {
    first.iter().zip(second).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))).collect()
}

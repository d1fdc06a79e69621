//! What coefficients that vary do on the walls. `docs/proofs/walls.md` has the inequalities.

use super::Pde;
use super::{Equation, OperatorTerm, Product, Sum};
use crate::formula::{Formula, Program, Step};
use crate::number::{Ball, Interval};
use crate::problem::{Expression, Flaw, Form, ProblemError, Wall, normal};

/// The two ends of a periodic factor may differ by this share of its size, for `pi` is rounded.
const PERIODIC_WITHIN: f64 = 1e-13;
/// The shares of a side at which that size is taken.
const INSIDE: [f64; 5] = [0.0, 0.13, 0.41, 0.72, 1.0];

impl Equation {
    /// The terms of each Neumann wall's condition, or of the adjoint's. Their factors along the
    /// wall's own axis are still to be taken there.
    pub fn wall_terms(&self, pde: &Pde, adjoint: bool) -> Result<Vec<OperatorTerm>, ProblemError> {
        let mut terms: Vec<OperatorTerm> = Vec::new();
        if !pde.walls.has(Wall::Neumann) {
            return Ok(terms);
        }
        let (sign, drift): (f64, Vec<Sum>) = match self.form {
            Form::Forward => (-1.0, self.drift_with(-1.0)?),
            _ => (f64::from(adjoint), self.drift_with(self.conversion())?),
        };
        for (mode, side) in pde.walls.of_kind(Wall::Neumann) {
            let mut add = |scale: f64, sum: &Sum, derivatives: &[usize]| {
                let term = |product: &Product| OperatorTerm {
                    product: product.clone().scaled(scale),
                    derivatives: derivatives.to_vec(),
                    wall: Some((mode, side)),
                };
                terms.extend(sum.products.iter().filter(|_| scale != 0.0).map(term));
            };
            for (&[i, j], entry) in self.diffusion.iter().filter(|(place, _)| place.contains(&mode))
            {
                add(normal(side), entry, &[i + j - mode]);
            }
            add(sign * normal(side), &drift[mode], &[]);
            let one = Product {
                weight: 1.0.into(),
                factors: Default::default(),
                source: Expression::one(),
                is_derived: false,
            };
            add(pde.walls.transfer[mode][side], &Sum { products: vec![one] }, &[]);
        }
        Ok(terms)
    }

    /// For each wall, holds the coefficient of `u²` there in the operator's symmetric part, on
    /// the unit cube and in unit time.
    pub fn wall_coefficients(&self, pde: &Pde) -> Result<Vec<[Interval; 2]>, ProblemError> {
        let mut all: Vec<[Interval; 2]> = vec![[Interval::ZERO; 2]; pde.dimension];
        let drift: Vec<Sum> = self.drift_with(self.conversion())?;
        for (mode, side) in pde.walls.of_kind(Wall::Neumann) {
            let position: f64 = pde.wall_position(mode, side);
            let products =
                drift[mode].products.iter().map(|product| product.clone().at(mode, position));
            let (rate, through) = (self.rate(mode), Sum { products: products.collect() });
            all[mode][side] =
                through.scaled(rate * (0.5 * normal(side))).finite_range(&self.axes)?
                    + (rate * pde.walls.transfer[mode][side]).in_units(0);
        }
        Ok(all)
    }

    /// Refuses a diffusion or a drift that does not continue across periodic walls.
    pub fn require_periodic(&self, pde: &Pde) -> Result<(), ProblemError> {
        let diffusion = self.diffusion.values().map(|sum| (sum, self.form != Form::Divergence));
        for (sum, with_slope) in diffusion.chain(self.drift.iter().map(|sum| (sum, false))) {
            for product in &sum.products {
                let breaks = |&(&axis, factor): &(&usize, &Formula)| {
                    pde.walls.basis(axis).is_periodic()
                        && !is_periodic(factor, pde.domain[axis], with_slope)
                };
                if let Some((axis, _)) = product.factors.range(..pde.dimension).find(breaks) {
                    return Err(product.source.flawed(Flaw::Aperiodic(axis + 1), false, &[], 0));
                }
            }
        }
        Ok(())
    }
}

impl Product {
    /// With one coordinate fixed.
    pub fn at(mut self, axis: usize, position: f64) -> Self {
        let Some(factor) = self.factors.remove(&axis) else { return self };
        let value = factor.replacing(Step::X, &position.into()).program();
        self.scaled(value.evaluate(|_| Ball::UNKNOWN))
    }
}

/// Whether a formula in `x`, and if asked its slope, agree at the two ends of a side, up to rounding.
pub fn is_periodic(factor: &Formula, (start, end): (f64, f64), with_slope: bool) -> bool {
    let slope = factor.clone().program().slope().ok().flatten().filter(|_| with_slope);
    [factor.clone()].into_iter().chain(slope).map(Formula::program).all(|program: Program| {
        let inside = INSIDE.map(|share| program.run(start + share * (end - start), 0.0, 0.0).abs());
        let gap: f64 = program.run(end, 0.0, 0.0) - program.run(start, 0.0, 0.0);
        gap.abs() <= PERIODIC_WITHIN * inside.iter().sum::<f64>()
    })
}

//! The one number that a run is to guarantee, and the adjoint problem that goes with it.

use super::error::{Cause, ProblemError};
use super::expression::{Expression, parse_weights};
use super::walls::WallFlaw;
use super::{Coefficients, Expanded, Problem, Settings, Term, Tolerance, Wall, Walls, normal};
use crate::number::Ball;

#[derive(Clone, Debug)]
pub struct Quantity {
    pub time: f64,
    pub functional: Functional,
}

/// What is taken of the solution at the quantity's time.
#[derive(Clone, Debug)]
pub enum Functional {
    Point(Vec<f64>),
    /// The integral against a product with one factor to a dimension.
    Integral(Vec<Expression>),
    Formula(Expanded),
}

/// The density after `lag` of the diffusion that starts at `point`, as if there were no walls.
#[derive(Clone, Debug)]
pub struct HeatKernel {
    pub point: Vec<f64>,
    pub lag: f64,
}

impl Quantity {
    /// The relative bound that both sides first prepare their data for.
    pub const FIRST_TOLERANCE: f64 = 0.03;

    /// The texts of an integral's weights: one if all dimensions share it.
    pub fn weight_texts(&self) -> Vec<String> {
        let Functional::Integral(factors) = &self.functional else { return Vec::new() };
        let count: usize = if factors.iter().all(|other| other.reads_like(&factors[0])) {
            1
        } else {
            factors.len()
        };
        factors[..count].iter().map(|factor| factor.text().to_owned()).collect()
    }
}

impl Problem {
    /// Makes the tolerance apply to the solution's value at a point. A single coordinate stands for
    /// all.
    pub fn ask_for_point(&mut self, point: &[f64]) -> Result<(), ProblemError> {
        let point: Vec<f64> =
            if let [all] = *point { vec![all; self.dimension] } else { point.to_vec() };
        self.check_point(&point)?;
        if self.varying.is_some() {
            return Err(Cause::PointNeedsConstants.into());
        } else if self.walls.transfer.as_flattened().iter().any(|&transfer| transfer < 0.0)
            || (!self.walls.fluxes.is_empty() && self.diffusion.bandwidth() > 0)
        {
            return Err(Cause::Walls(WallFlaw::PointValue).into());
        }
        self.ask_for(Functional::Point(point));
        Ok(())
    }

    /// Makes the tolerance apply to an integral of the solution, with weights as in
    /// [`Solution::integrate`](crate::Solution::integrate).
    pub fn ask_for_integral(&mut self, weights: &[impl AsRef<str>]) -> Result<(), ProblemError> {
        let texts: Vec<String> = weights.iter().map(|text| text.as_ref().to_owned()).collect();
        self.ask_for(Functional::Integral(parse_weights(&texts, &self.names())?));
        Ok(())
    }

    /// Makes the tolerance apply to the integral of the solution against a formula in all coordinates.
    pub fn ask_for_formula(&mut self, formula: &str) -> Result<(), ProblemError> {
        self.ask_for(Functional::Formula(self.parse_formula(formula)?));
        Ok(())
    }

    /// Sets the time of the value or integral that was asked for; at first it is the final time.
    pub fn ask_at_time(&mut self, time: f64) -> Result<(), ProblemError> {
        self.check_time(time)?;
        self.quantity.as_mut().ok_or(Cause::NoQuantity)?.time = time + 0.0;
        Ok(())
    }

    pub(super) fn ask_for(&mut self, functional: Functional) {
        let time: f64 = self.quantity.as_ref().map_or(self.final_time, |earlier| earlier.time);
        self.quantity = Some(Quantity { time, functional });
    }

    /// The problem with time reversed over `duration`, that starts from a functional: the weight,
    /// or the heat kernel that leads to the point within `lag`.
    pub(crate) fn adjoint(&self, functional: &Functional, lag: f64, duration: f64) -> Problem {
        let (initial, kernel) = match functional {
            Functional::Point(point) => {
                (Vec::new(), Some(HeatKernel { point: point.clone(), lag }))
            }
            Functional::Formula(formula) => (formula.terms.clone(), None),
            Functional::Integral(factors) => (
                vec![Term {
                    weight: Ball::ONE,
                    time: Expression::one(),
                    factors: factors.clone(),
                    coupled: None,
                }],
                None,
            ),
        };
        // Integration by parts leaves the drift through a wall in the adjoint's condition there.
        let mut walls: Walls = self.walls.homogeneous();
        for (mode, side) in self.walls.of_kind(Wall::Neumann) {
            walls.transfer[mode][side] += normal(side) * self.drift[mode];
        }
        Problem {
            walls,
            final_time: duration,
            drift: self.drift.iter().map(|drift| -drift).collect(),
            varying: (self.varying.as_deref())
                .map(|given| Coefficients { is_adjoint: true, ..given.clone() }.into()),
            initial,
            kernel,
            source: Vec::new(),
            quantity: None,
            settings: Settings {
                // Coefficients that vary are fitted to suit the tolerance.
                tolerance: match self.varying {
                    Some(_) => self.settings.tolerance,
                    None => Tolerance::Relative(Quantity::FIRST_TOLERANCE),
                },
                ..self.settings
            },
            ..self.clone()
        }
    }
}

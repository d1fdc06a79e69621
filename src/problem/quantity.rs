//! The numbers that a run is to guarantee.

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Names, Origin, Scope, parse_weights};
use super::wall_flaw::WallFlaw;
use super::{Coefficients, Expanded, Problem, Term};
use crate::number::Ball;

#[derive(Clone, Debug)]
pub struct Quantity {
    pub name: Option<String>,
    pub time: f64,
    pub functional: Functional,
}

/// What is taken of the solution at the quantity's time.
#[derive(Clone, Debug)]
pub enum Functional {
    Point(Vec<f64>),
    /// In one or two coordinates, counted from 0.
    Derivative {
        point: Vec<f64>,
        modes: Vec<usize>,
    },
    Integral(Integrand),
}

/// What the solution is integrated against.
#[derive(Clone, Debug)]
pub enum Integrand {
    /// One factor to a dimension.
    Product(Vec<Expression>),
    Formula(Expanded),
}

impl Integrand {
    pub fn terms(&self) -> Vec<Term> {
        match self {
            Integrand::Product(factors) => vec![Term {
                weight: Ball::ONE,
                time: Expression::one(),
                factors: factors.clone(),
                coupled: None,
            }],
            Integrand::Formula(formula) => formula.terms.clone(),
        }
    }
}

impl Quantity {
    /// The relative bound that both sides first prepare their data for.
    pub const FIRST_TOLERANCE: f64 = 0.03;

    /// The texts of an integral's weights: one if all dimensions share it.
    pub fn weight_texts(&self) -> Vec<String> {
        let Functional::Integral(Integrand::Product(factors)) = &self.functional else {
            return Vec::new();
        };
        let count: usize = if factors.iter().all(|factor| factor.reads_like(&factors[0])) {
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
        let Coefficients::Constant(constant) = &self.coefficients else {
            return Err(Cause::PointNeedsConstants.into());
        };
        if self.walls.transfer.as_flattened().iter().any(|&transfer| transfer < 0.0)
            || (!self.fluxes.is_empty() && constant.diffusion.bandwidth() > 0)
        {
            return Err(Cause::Walls(WallFlaw::PointValue).into());
        }
        self.ask_for(Functional::Point(point));
        Ok(())
    }

    /// Turns the point value that was asked for into a first or second derivative there. Dimensions
    /// count from 1, as in the file.
    pub fn ask_for_derivative(&mut self, dimensions: &[usize]) -> Result<(), ProblemError> {
        let is_known = |index: &usize| (1..=self.dimension).contains(index);
        if !(1..=2).contains(&dimensions.len()) || !dimensions.iter().all(is_known) {
            return Err(Cause::BadDerivative { dimension: self.dimension }.into());
        }
        let Some(Functional::Point(point) | Functional::Derivative { point, .. }) =
            self.quantities.first().map(|quantity| quantity.functional.clone())
        else {
            return Err(Cause::DerivativeNeedsPoint.into());
        };
        let modes: Vec<usize> = dimensions.iter().map(|index| index - 1).collect();
        self.ask_for(Functional::Derivative { point, modes });
        Ok(())
    }

    /// Makes the tolerance apply to an integral of the solution, with weights as in
    /// [`Solution::integrate`](crate::Solution::integrate).
    pub fn ask_for_integral(&mut self, weights: &[impl AsRef<str>]) -> Result<(), ProblemError> {
        let texts: Vec<String> = weights.iter().map(|text| text.as_ref().to_owned()).collect();
        self.ask_for(Functional::Integral(self.parse_product(&texts)?));
        Ok(())
    }

    /// Makes the tolerance apply to the integral of the solution against a formula in all coordinates.
    pub fn ask_for_formula(&mut self, formula: &str) -> Result<(), ProblemError> {
        self.ask_for(Functional::Integral(Integrand::Formula(self.parse_formula(formula)?)));
        Ok(())
    }

    /// Sets the time of the value or integral that was asked for; at first it is the final time.
    pub fn ask_at_time(&mut self, time: f64) -> Result<(), ProblemError> {
        self.check_time(time)?;
        self.quantities.first().ok_or(Cause::NoQuantity)?;
        self.quantities.iter_mut().for_each(|quantity| quantity.time = time + 0.0);
        Ok(())
    }

    pub(super) fn ask_for(&mut self, functional: Functional) {
        let time: f64 = self.quantities.first().map_or(self.final_time, |earlier| earlier.time);
        self.quantities = vec![Quantity { name: None, time, functional }];
    }

    /// Reads a weight in all coordinates.
    pub(crate) fn parse_formula(&self, text: &str) -> Result<Expanded, ProblemError> {
        let (names, origin) = (
            Names { coordinates: true, ..self.names() },
            Origin { key: "formula".to_owned(), span: None },
        );
        Expanded::new(Expression::new(text, Scope::Weight, &names, origin)?, self.dimension)
    }

    /// Reads a weight from one text for all dimensions, or one for each.
    pub(crate) fn parse_product(&self, texts: &[String]) -> Result<Integrand, ProblemError> {
        parse_weights(texts, &self.names()).map(Integrand::Product)
    }
}

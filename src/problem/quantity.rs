//! The numbers that a run is to guarantee.

use std::collections::BTreeSet;

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Names, Origin, Scope, parse_weights};
use super::limits::{MAX_FACTORS, MAX_QUANTITIES};
use super::{Expanded, Problem, Term};
use crate::number::Ball;

#[derive(Clone, Debug, PartialEq)]
pub struct Quantity {
    pub name: Option<String>,
    pub time: f64,
    pub functional: Functional,
}

/// What is taken of the solution at the quantity's time.
#[derive(Clone, Debug, PartialEq)]
pub enum Functional {
    Point(Vec<f64>),
    /// In one or two coordinates, counted from 0.
    Derivative {
        point: Vec<f64>,
        modes: Vec<usize>,
    },
    Integral(Integrand),
}

impl Functional {
    /// That of a value or a derivative.
    pub fn point(&self) -> Option<&[f64]> {
        match self {
            Functional::Point(point) | Functional::Derivative { point, .. } => Some(point),
            Functional::Integral(_) => None,
        }
    }

    /// The name of a quantity that was given none.
    fn word(&self) -> String {
        match self {
            Functional::Point(_) => "value".to_owned(),
            Functional::Derivative { modes, .. } => {
                let below: String = modes.iter().map(|mode| format!("dx{}", mode + 1)).collect();
                format!("{}/{below}", if modes.len() == 2 { "d2" } else { "d" })
            }
            Functional::Integral(_) => "integral".to_owned(),
        }
    }
}

/// What the solution is integrated against.
#[derive(Clone, Debug)]
pub enum Integrand {
    /// One factor to a dimension.
    Product(Vec<Expression>),
    Formula(Expanded),
}

impl PartialEq for Integrand {
    fn eq(&self, other: &Integrand) -> bool {
        match (self, other) {
            (Integrand::Product(left), Integrand::Product(right)) => left == right,
            (Integrand::Formula(left), Integrand::Formula(right)) => left.source == right.source,
            _ => false,
        }
    }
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
        self.ask_for(Functional::Point(point));
        Ok(())
    }

    /// Moves the values and derivatives that were asked for to a point, or else asks for its value.
    pub(super) fn move_point(&mut self, target: Vec<f64>) -> Result<(), ProblemError> {
        if self.quantities.iter().all(|quantity| quantity.functional.point().is_none()) {
            return self.ask_for_point(&target);
        }
        self.check_point(&target)?;
        for quantity in &mut self.quantities {
            if let Functional::Point(point) | Functional::Derivative { point, .. } =
                &mut quantity.functional
            {
                point.clone_from(&target);
            }
        }
        self.quantities = distinct(std::mem::take(&mut self.quantities));
        Ok(())
    }

    /// In place of all quantities, asks for a first or second derivative at their points and times.
    /// Dimensions count from 1, as in the file.
    pub fn ask_for_derivative(&mut self, dimensions: &[usize]) -> Result<(), ProblemError> {
        let is_known = |index: &usize| (1..=self.dimension).contains(index);
        if !(1..=2).contains(&dimensions.len()) || !dimensions.iter().all(is_known) {
            return Err(Cause::BadDerivative { dimension: self.dimension }.into());
        }
        let modes: Vec<usize> = dimensions.iter().map(|index| index - 1).collect();
        let derivatives: Vec<Quantity> = distinct(self.quantities.iter().filter_map(|quantity| {
            let (point, modes) = (quantity.functional.point()?.to_vec(), modes.clone());
            let functional = Functional::Derivative { point, modes };
            Some(Quantity { name: None, time: quantity.time, functional })
        }));
        derivatives.first().ok_or(Cause::DerivativeNeedsPoint)?;
        self.quantities = derivatives;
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

    /// Sets the time of all that was asked for; at first it is the final time.
    pub fn ask_at_time(&mut self, time: f64) -> Result<(), ProblemError> {
        self.ask_at_times(&[time])
    }

    /// Asks for each quantity at each of these times, in place of its earlier ones.
    pub fn ask_at_times(&mut self, times: &[f64]) -> Result<(), ProblemError> {
        times.first().ok_or(Cause::NoTimes)?;
        let times: Vec<f64> = times.iter().map(|&time| self.on_date(time)).collect();
        times.iter().try_for_each(|&time| self.check_time(time))?;
        self.quantities.first().ok_or(Cause::NoQuantity)?;
        let at = |quantity: &Quantity, time: f64| Quantity { time: time + 0.0, ..quantity.clone() };
        let timeless = distinct(self.quantities.iter().map(|quantity| at(quantity, 0.0)));
        let (found, limit) = (timeless.len() * times.len(), self.max_quantities());
        if found > limit {
            return Err(Cause::TooMany { what: "quantities", found, limit }.into());
        }
        self.quantities = distinct(
            timeless.iter().flat_map(|quantity| times.iter().map(move |&time| at(quantity, time))),
        );
        Ok(())
    }

    /// Replaces all quantities by this one, at each of their times.
    pub(super) fn ask_for(&mut self, functional: Functional) {
        let earlier = self.quantities.iter().map(|quantity| quantity.time);
        let times = distinct(earlier.chain(self.quantities.is_empty().then_some(self.final_time)));
        let at = |time: f64| Quantity { name: None, time, functional: functional.clone() };
        self.quantities = times.into_iter().map(at).collect();
    }

    pub(super) fn max_quantities(&self) -> usize {
        MAX_QUANTITIES.min(MAX_FACTORS / self.dimension)
    }

    /// Each quantity's name. One without is called by its kind, and numbered if that is taken.
    pub(crate) fn quantity_names(&self) -> Vec<String> {
        let unnamed = self.quantities.iter().filter(|quantity| quantity.name.is_none());
        let unnamed: Vec<&Functional> = distinct(unnamed.map(|quantity| &quantity.functional));
        let mut taken: BTreeSet<String> =
            self.quantities.iter().filter_map(|it| it.name.clone()).collect();
        let free_name = |functional: &&Functional| {
            let word: String = functional.word();
            let mut names =
                std::iter::once(word.clone()).chain((2..).map(|k| format!("{word}_{k}")));
            names.find(|name| taken.insert(name.clone())).expect("the names never end")
        };
        let defaults: Vec<String> = unnamed.iter().map(free_name).collect();
        let default = |functional: &Functional| {
            defaults[unnamed.iter().take_while(|other| **other != functional).count()].clone()
        };
        let name = |quantity: &Quantity| {
            quantity.name.clone().unwrap_or_else(|| default(&quantity.functional))
        };
        self.quantities.iter().map(name).collect()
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

/// The first of each set of equal items, in their order.
fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut found: Vec<T> = Vec::new();
    for item in items {
        if !found.contains(&item) {
            found.push(item);
        }
    }
    found
}

//! A formula in all coordinates, as terms of a problem.

use std::sync::Arc;

use super::error::{Cause, ProblemError};
use super::expression::Expression;
use super::limits::{MAX_FACTORS, MAX_TERMS};
use crate::formula::{Coupling, FEW, Form, Formula, Monomial, Obstacle, Step, expand};
use crate::number::{Ball, Interval, Upper};

/// The product `weight * time(t) * factors[0](x_1, t) * ... * factors[d - 1](x_d, t)`.
#[derive(Clone, Debug)]
pub struct Term {
    pub weight: Ball,
    /// The constant 1 in a term of the initial value.
    pub time: Expression,
    pub factors: Vec<Expression>,
    /// A further factor, in several coordinates.
    pub coupled: Option<Coupled>,
}

impl Term {
    pub fn is_coupled(&self) -> bool {
        self.coupled.is_some()
    }

    /// Whether its coupling depends on a dimension.
    pub fn couples(&self, mode: usize) -> bool {
        self.coupled.as_ref().is_some_and(|it| it.part.modes.binary_search(&mode).is_ok())
    }
}

/// A formula with the terms whose sum it is.
#[derive(Clone, Debug)]
pub struct Expanded {
    pub source: Expression,
    pub terms: Vec<Term>,
}

/// A term's part that couples several dimensions, and the formula to name in messages.
#[derive(Clone, Debug)]
pub struct Coupled {
    pub part: Arc<Coupling>,
    pub source: Expression,
}

impl Expanded {
    pub fn new(source: Expression, dimension: usize) -> Result<Expanded, ProblemError> {
        let limit: usize = MAX_TERMS.min(MAX_FACTORS / dimension);
        let (program, one) = (source.program_as_written(), Expression::one());
        let monomials: Vec<Monomial> =
            expand(program, limit).map_err(|(node, why)| source.refuse(node, why))?;
        let whole: usize = program.steps().len() - 1;
        let term = |Monomial { factors, coupling }: Monomial| {
            let (mut weight, mut time): (Ball, Option<Formula>) = (Ball::ONE, None);
            let mut all: Vec<Expression> = vec![one.clone(); dimension];
            // The time factors of many dimensions could leave the range of doubles together.
            let gathers_time: bool = factors.len() <= FEW + 1;
            for (mode, factor) in factors {
                let (constant, rest) = factor.program().split_off(&[Step::X, Step::T]);
                weight = weight * source.constant_factor(&constant.program())?;
                let Some(rest) = rest.map(Formula::program) else { continue };
                let (in_time, in_space) = match rest.split_off(&[Step::X]) {
                    (in_time, Some(in_space))
                        if gathers_time && rest.uses_t && !in_space.clone().program().uses_t =>
                    {
                        (Some(in_time), Some(in_space))
                    }
                    (_, Some(_)) => (None, Some(rest.into())),
                    (_, None) => (Some(rest.into()), None),
                };
                time = time.into_iter().chain(in_time).reduce(|a, b| a * b);
                if let Some((mode, factor)) = mode.zip(in_space) {
                    all[mode] = source.with_program(factor.program());
                }
            }
            if coupling.is_some() && all.iter().any(Expression::uses_t) {
                return Err(source.refuse(whole, Obstacle::Moving));
            }
            let time: Expression =
                time.map_or(one.clone(), |time| source.with_program(time.program()));
            let coupled: Option<Coupled> =
                coupling.map(|part| Coupled { part, source: source.clone() });
            Ok(Term { weight, time, factors: all, coupled })
        };
        let terms: Vec<Term> = monomials.into_iter().map(term).collect::<Result<_, _>>()?;
        Ok(Expanded { source, terms })
    }

    /// Multiplies all terms by a number and a function of time.
    pub(super) fn scale(&mut self, weight: Ball, time: Option<&Expression>) {
        for term in &mut self.terms {
            term.weight = term.weight * weight;
            if let Some(time) = time {
                term.time = self
                    .source
                    .with_program((Formula::from(term.time.program()) * time.program()).program());
            }
        }
    }

    /// Refuses a formula that uses one of a marginal's kept dimensions.
    pub fn require_free_of(&self, modes: &[usize]) -> Result<(), ProblemError> {
        let is_used =
            |mode: &&usize| self.source.program_as_written().steps().contains(&Step::Part(**mode));
        modes.iter().find(is_used).map_or(Ok(()), |mode| {
            Err(self.source.error(Cause::KeptCoordinate { dimension: mode + 1 }))
        })
    }

    /// What was found, in words.
    pub fn structure(&self) -> String {
        let mut kinds: Vec<(String, usize)> = Vec::new();
        for term in &self.terms {
            let kind: String = match term
                .coupled
                .as_ref()
                .map(|coupled| (&coupled.part.form, coupled.part.modes.len()))
            {
                None => "a product of factors in one coordinate".to_owned(),
                Some((Form::OfSum { .. }, count)) => {
                    format!("a function of a sum over {count} coordinates")
                }
                Some((Form::OfMaximum { .. }, count)) => {
                    format!("a function of a maximum or minimum over {count} coordinates")
                }
                Some((Form::Product(_), count)) => format!(
                    "a product of two functions of sums or maxima, over {count} coordinates"
                ),
                Some((Form::Chain(links), _)) => {
                    format!("a product of {} functions of two or three coordinates", links.len())
                }
                Some((Form::Local, count)) => format!("a function of {count} coordinates"),
            };
            match kinds.iter_mut().find(|(known, _)| *known == kind) {
                Some((_, count)) => *count += 1,
                None => kinds.push((kind, 1)),
            }
        }
        let counted = |(kind, count): (String, usize)| {
            if count > 1 { format!("{count} times {kind}") } else { kind }
        };
        kinds.into_iter().map(counted).collect::<Vec<String>>().join(", and ")
    }
}

impl Coupled {
    /// As [`Coupling::substituted`].
    pub fn substituted(&self, change: impl Fn(usize, Formula) -> Formula) -> Option<Coupled> {
        Some(Coupled { part: self.part.substituted(change)?.into(), source: self.source.clone() })
    }

    /// Holds the coupling's values where each coordinate lies in the interval that `side` gives.
    pub fn range(&self, side: impl Fn(usize) -> Interval) -> Interval {
        self.part.whole.evaluate(|step| {
            if let Step::Part(mode) = step { side(mode) } else { Interval::ENTIRE }
        })
    }

    /// At least its size in the box.
    pub fn sup_norm(&self, domain: &[(f64, f64)]) -> Upper {
        let side = |step: Step| match step {
            Step::Part(mode) => Interval { low: domain[mode].0, high: domain[mode].1 },
            _ => Interval::ENTIRE,
        };
        match &self.part.form {
            Form::Chain(links) => links.iter().map(|link| link.whole.evaluate(side)).product(),
            _ => self.part.whole.evaluate(side).into(),
        }
    }
}

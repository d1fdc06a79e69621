//! A formula in all coordinates, as terms of a problem.

use std::sync::Arc;

use super::error::{Cause, ProblemError};
use super::expression::{Expression, Names, Origin, Scope};
use super::limits::{MAX_FACTORS, MAX_TERMS};
use super::{Problem, Term};
use crate::formula::{Coupling, Form, Formula, Monomial, Obstacle, Step, expand};
use crate::number::Interval;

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
    /// Refuses a constant factor that underflows, since the other factors may make up for it.
    pub(super) fn new(source: Expression, dimension: usize) -> Result<Expanded, ProblemError> {
        match Expanded::with_underflow(source, dimension)? {
            (expanded, true) => Err(expanded.source.error(Cause::TinyFactor)),
            (expanded, false) => Ok(expanded),
        }
    }

    /// The terms of a formula that was taken on a wall or at one time, where it may well vanish.
    pub(super) fn terms_of(
        source: Expression,
        dimension: usize,
    ) -> Result<Vec<Term>, ProblemError> {
        Ok(Expanded::with_underflow(source, dimension)?.0.terms)
    }

    fn with_underflow(
        source: Expression,
        dimension: usize,
    ) -> Result<(Expanded, bool), ProblemError> {
        let limit: usize = MAX_TERMS.min(MAX_FACTORS / dimension);
        let (program, one) = (source.program_as_written(), Expression::one());
        let monomials: Vec<Monomial> =
            expand(program, limit).map_err(|(node, why)| source.refuse(node, why))?;
        let whole: usize = program.steps().len() - 1;
        let mut underflows: bool = false;
        let term = |Monomial { mut factors, coupling }: Monomial| {
            let (mut weight, mut time) = (1.0, one.clone());
            match factors.remove(&None).map(Formula::program) {
                Some(own) if own.uses_t => time = source.with_program(own),
                Some(own) => {
                    weight = own.evaluate(|_| f64::NAN);
                    underflows |= own.underflows();
                }
                None => {}
            }
            let mut all: Vec<Expression> = vec![one.clone(); dimension];
            for (mode, factor) in factors.into_iter().filter_map(|(mode, own)| Some((mode?, own))) {
                all[mode] = source.with_program(factor.program());
            }
            if coupling.is_some() && all.iter().any(Expression::uses_t) {
                return Err(source.refuse(whole, Obstacle::Moving));
            }
            let coupled: Option<Coupled> =
                coupling.map(|part| Coupled { part, source: source.clone() });
            Ok(Term { weight, time, factors: all, coupled })
        };
        let terms: Vec<Term> = monomials.into_iter().map(term).collect::<Result<_, _>>()?;
        let mut expanded = Expanded { source, terms };
        expanded.scale(1.0, None).map(|()| (expanded, underflows))
    }

    /// Multiplies all terms by a number and a function of time.
    pub(super) fn scale(
        &mut self,
        weight: f64,
        time: Option<&Expression>,
    ) -> Result<(), ProblemError> {
        for term in &mut self.terms {
            term.weight *= weight;
            if !term.weight.is_finite() {
                return Err(self
                    .source
                    .error(Cause::NotFinite { text: "its constant factor".to_owned() }));
            }
            if let Some(time) = time {
                term.time = self
                    .source
                    .with_program((Formula::from(term.time.program()) * time.program()).program());
            }
        }
        Ok(())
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
            let kind: String =
                match term.coupled.as_ref().map(|own| (&own.part.form, own.part.modes.len())) {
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
                    Some((Form::Chain(links), _)) => format!(
                        "a product of {} functions of two or three coordinates",
                        links.len()
                    ),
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

impl Problem {
    /// Reads a weight in all coordinates.
    pub(crate) fn parse_formula(&self, text: &str) -> Result<Expanded, ProblemError> {
        let (names, origin) = (
            Names { coordinates: true, ..self.names() },
            Origin { key: "formula".to_owned(), span: None },
        );
        Expanded::new(Expression::new(text, Scope::Weight, &names, origin)?, self.dimension)
    }
}

impl Coupled {
    /// Holds the coupling's values where each coordinate lies in the interval that `side` gives.
    pub fn range(&self, side: impl Fn(usize) -> Interval) -> Interval {
        self.part.whole.evaluate(|step| {
            if let Step::Part(mode) = step { side(mode) } else { Interval::ENTIRE }
        })
    }

    /// At least its size in the box.
    pub fn height(&self, domain: &[(f64, f64)]) -> f64 {
        self.range(|mode| Interval { low: domain[mode].0, high: domain[mode].1 }).most()
    }
}

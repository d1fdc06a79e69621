//! The groups `/quantity`, `/quantity_2` and so on: what was asked for, and what is known of it.

use serde::{Deserialize, Serialize};

use super::StoreCause;
use super::hdf::{Sink, Source};
use crate::number::Ball;
use crate::problem::{Functional, Integrand, Problem, ProblemError, Quantity};
use crate::solution::Answer;
use crate::wording::printable;

#[derive(Serialize, Deserialize)]
pub struct StoredQuantity {
    question: Asked,
    pub answer: Answer,
}

/// A quantity as the user has asked for it.
#[derive(PartialEq, Serialize, Deserialize)]
pub struct Asked {
    name: Option<String>,
    time: f64,
    point: Option<Vec<f64>>,
    /// Dimensions, counted from 1.
    derivative: Vec<usize>,
    formula: Option<String>,
    weights: Vec<String>,
}

impl Asked {
    pub fn of(quantity: &Quantity) -> Asked {
        let (name, time, weights) = (quantity.name.clone(), quantity.time, quantity.weight_texts());
        let asked =
            Asked { name, time, point: None, derivative: Vec::new(), formula: None, weights };
        match &quantity.functional {
            Functional::Point(point) => Asked { point: Some(point.clone()), ..asked },
            Functional::Derivative { point, modes } => Asked {
                point: Some(point.clone()),
                derivative: modes.iter().map(|mode| mode + 1).collect(),
                ..asked
            },
            Functional::Integral(Integrand::Formula(formula)) => {
                Asked { formula: Some(formula.source.text().to_owned()), ..asked }
            }
            Functional::Integral(Integrand::Product(_)) => asked,
        }
    }
}

pub fn write_quantity(sink: &Sink, quantity: &Quantity, answer: &Answer) -> hdf5::Result<()> {
    let Asked { name, time, point, derivative, formula, weights } = Asked::of(quantity);
    name.map_or(Ok(()), |name| sink.word("name", name))?;
    sink.attribute("time", time)?;
    if !derivative.is_empty() {
        sink.list("derivative", derivative)?;
    }
    match (point, formula) {
        (Some(point), _) => sink.list("point", point)?,
        (_, Some(formula)) => sink.word("formula", formula)?,
        _ => sink.word("weights", serde_json::Value::from(weights))?,
    }
    for (name, ball) in [("value", answer.value), ("rest", answer.rest)] {
        let parts: [(f64, i64); 2] = ball.into();
        sink.list(name, parts.iter().map(|part| part.0))?;
        sink.list(&format!("{name}_exponents"), parts.iter().map(|part| part.1))?;
    }
    sink.attribute("lag", answer.lag)?;
    sink.flag("lag_is_least", answer.lag_is_least)?;
    sink.attribute("adjoint_iterations", answer.adjoint_iterations)?;
    sink.attribute("work", answer.work)?;
    sink.word("estimate", answer.estimate.as_deref().unwrap_or("none"))
}

impl StoredQuantity {
    pub fn read(source: &Source) -> Result<Self, StoreCause> {
        let (time, lag): (f64, f64) = (source.attribute("time")?, source.attribute("lag")?);
        source.require((0.0..=time).contains(&lag), "lag")?;
        let point: Option<Vec<f64>> = source.optional("point", Source::list)?;
        let derivative: Vec<usize> =
            source.optional("derivative", Source::list)?.unwrap_or_default();
        let formula: Option<String> = source.word("formula").ok();
        let weights: Vec<String> = match point.is_some() || formula.is_some() {
            true => Vec::new(),
            false => serde_json::from_str(&source.word::<String>("weights")?)
                .map_err(|_| source.invalid("weights"))?,
        };
        let estimate: String = printable(&source.word::<String>("estimate")?);
        let answer = Answer {
            value: read_ball(source, "value")?,
            adjoint: None,
            lag,
            rest: read_ball(source, "rest")?,
            lag_is_least: source.flag("lag_is_least")?,
            adjoint_iterations: source.attribute::<u32>("adjoint_iterations")? as usize,
            work: source.attribute("work")?,
            estimate: (estimate != "none").then_some(estimate),
        };
        let name: Option<String> = source.word("name").ok();
        source.require(name.iter().all(|name| !name.contains(char::is_control)), "name")?;
        Ok(StoredQuantity {
            question: Asked { name, time, point, derivative, formula, weights },
            answer,
        })
    }

    /// The quantity, in a problem that has none so far.
    pub fn quantity(&self, problem: &Problem) -> Result<Quantity, ProblemError> {
        let (Asked { name, time, point, derivative, formula, weights }, mut problem) =
            (&self.question, problem.clone());
        match (point, formula) {
            (Some(point), _) => problem.ask_for_point(point)?,
            (_, Some(formula)) => problem.ask_for_formula(formula)?,
            _ => problem.ask_for_integral(weights)?,
        }
        if !derivative.is_empty() {
            problem.ask_for_derivative(derivative)?;
        }
        problem.ask_at_time(*time)?;
        Ok(Quantity { name: name.clone(), ..problem.quantities.remove(0) })
    }
}

fn read_ball(source: &Source, name: &str) -> Result<Ball, StoreCause> {
    let mantissas: Vec<f64> = source.column(name, 2)?;
    let exponents: Vec<i64> = source.exponents(&format!("{name}_exponents"), 2)?;
    source.require(mantissas[0].is_finite() && mantissas[1] >= 0.0, name)?;
    Ok([0, 1].map(|k| (mantissas[k], exponents[k])).into())
}

//! Functions of `x` and `t` that users write as text.

mod interval;
mod operations;
mod parse;
mod program;
#[cfg(test)]
mod tests;

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use super::error::{Cause, Defect, Location, ProblemError};
use super::text::Document;
use super::wording::excerpt_around;
use interval::Interval;
use program::{Program, Step};

/// Up to this length, an expression in `i` alone is evaluated for every dimension when read.
const CHECKED_STEPS: usize = 256;

/// A compiled expression with `i` and `d` bound. Cheap to clone.
///
/// Two are equal if their texts are, and `i` is equal or unused.
#[derive(Clone)]
pub struct Expression {
    shared: Arc<Compiled>,
    /// The value of `i`; 0 if the expression belongs to no dimension.
    index: usize,
}

struct Compiled {
    text: String,
    dimension: usize,
    hash: u64,
    program: Program,
    origin: Origin,
}

/// Bounds on an expression's values in a box, up to rounding and to a set of measure zero.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Enclosure {
    /// Infinite where the expression may be undefined or unbounded, as is `high`.
    pub low: f64,
    pub high: f64,
    /// False if a kink, jump or singularity may lie in the box.
    pub smooth: bool,
}

/// The role of an expression, which decides the variables that it may use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scope {
    Constant,
    Time,
    Initial,
    Source,
    Weight,
}

impl Scope {
    /// Why `step` may not occur, if it is a variable that this role lacks.
    fn objection(self, step: Step) -> Option<&'static str> {
        match (self, step) {
            (Scope::Constant, Step::X | Step::T | Step::I) => Some("this value is a constant"),
            (Scope::Time, Step::X | Step::I) => {
                Some("`time` depends on t alone; move the rest into `factor`")
            }
            (Scope::Initial, Step::T) => Some("the initial value does not depend on time"),
            (Scope::Weight, Step::T) => Some("a weight does not depend on time"),
            _ => None,
        }
    }
}

/// Where a text was written. Lines are counted only when an error needs them.
#[derive(Clone)]
pub struct Origin {
    pub key: String,
    pub span: Option<(Arc<Document>, Range<usize>)>,
}

impl Origin {
    /// The place of byte `offset` of `text`, or of its start if escapes hide the way there.
    fn locate(&self, text: &str, offset: usize) -> Location {
        let place: Option<Location> = self.span.as_ref().map(|(document, span)| {
            let written: &str = document.text.get(span.clone()).unwrap_or_default();
            document.locate(span.start + written.find(text).map_or(0, |start| start + offset))
        });
        let excerpt: Option<String> = (!text.is_empty()).then(|| excerpt_around(text, offset));
        Location { key: Some(self.key.clone()), excerpt, ..place.unwrap_or_default() }
    }
}

impl Expression {
    /// Compiles `text` for a problem with `dimension` dimensions.
    pub(super) fn new(
        text: &str,
        scope: Scope,
        dimension: usize,
        origin: Origin,
    ) -> Result<Expression, ProblemError> {
        let text: &str = text.trim();
        let program: Program = parse::compile(text, scope, dimension)
            .map_err(|(offset, cause)| ProblemError::new(origin.locate(text, offset), *cause))?;
        let hash: u64 = rustc_hash::FxBuildHasher.hash_one(text);
        let compiled = Compiled { text: text.to_owned(), dimension, hash, program, origin };
        Ok(Expression { shared: Arc::new(compiled), index: 0 })
    }

    /// This expression as the factor of dimension `index`, counted from 1.
    pub(super) fn bind(&self, index: usize) -> Result<Expression, ProblemError> {
        let bound = Expression { shared: Arc::clone(&self.shared), index };
        let cheap: bool = self.shared.program.step_count() <= CHECKED_STEPS;
        if cheap && !self.uses_x() && !self.uses_t() && !bound.value(0.0, 0.0).is_finite() {
            return Err(bound.reject(Defect::Undefined { x: None, t: None }));
        }
        Ok(bound)
    }

    /// The text as it was written.
    pub fn text(&self) -> &str {
        &self.shared.text
    }

    /// The value at one point; NaN or infinite where there is none.
    pub fn value(&self, x: f64, t: f64) -> f64 {
        self.shared.program.run(x, t, self.index as f64)
    }

    /// The values at all `xs`, written to `out` of the same length.
    pub fn values(&self, xs: &[f64], t: f64, out: &mut [f64]) {
        assert_eq!(xs.len(), out.len());
        self.shared.program.run_all(xs, t, self.index as f64, out);
    }

    pub fn uses_x(&self) -> bool {
        self.shared.program.uses_x
    }

    pub fn uses_t(&self) -> bool {
        self.shared.program.uses_t
    }

    /// Bounds the values on a box. A switch on the box's edge does not count as inside.
    pub fn enclose(&self, x: (f64, f64), t: (f64, f64)) -> Enclosure {
        let (x, t) = (Interval::between(x), Interval::between(t));
        let Interval { low, high, smooth, .. } = self.shared.program.run(x, t, self.index as f64);
        let smooth: bool = smooth && low.is_finite() && high.is_finite();
        Enclosure { low: low.min(f64::MAX), high: high.max(f64::MIN), smooth }
    }

    /// An error that names this expression's file, line, key and dimension.
    pub fn reject(&self, cause: Defect) -> ProblemError {
        let dimension: Option<usize> = (self.index > 0).then_some(self.index);
        let location = Location { dimension, ..self.shared.origin.locate(self.text(), 0) };
        ProblemError::new(location, Cause::Defect(cause))
    }

    fn used_index(&self) -> Option<usize> {
        self.shared.program.uses_i.then_some(self.index)
    }

    /// Whether both have the same text, whatever `i` is.
    pub(super) fn reads_like(&self, other: &Expression) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared)
            || (self.shared.dimension == other.shared.dimension && self.text() == other.text())
    }
}

impl PartialEq for Expression {
    fn eq(&self, other: &Expression) -> bool {
        self.used_index() == other.used_index() && self.reads_like(other)
    }
}

impl Eq for Expression {}

impl Hash for Expression {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.shared.hash, self.used_index()).hash(state);
    }
}

impl fmt::Debug for Expression {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{:?} with i = {}", self.text(), self.index)
    }
}

/// The weights of an integral, one per dimension, from one text for all or one text each.
pub fn parse_weights(texts: &[String], dimension: usize) -> Result<Vec<Expression>, ProblemError> {
    let compile = |text: &str, key: String| {
        Expression::new(text, Scope::Weight, dimension, Origin { key, span: None })
    };
    if let [text] = texts {
        let weight: Expression = compile(text, "weight".to_owned())?;
        return (1..=dimension).map(|index| weight.bind(index)).collect();
    }
    if texts.len() != dimension {
        let what: &str = "weight for all, or one";
        return Err(Cause::WrongLength { what, expected: dimension, found: texts.len() }.into());
    }
    let bound =
        |(text, index): (&String, usize)| compile(text, format!("weight {index}"))?.bind(index);
    texts.iter().zip(1..).map(bound).collect()
}

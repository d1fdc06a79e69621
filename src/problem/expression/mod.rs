//! Functions of `x` and `t` that users write as text.

#[cfg(test)]
mod tests;

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;

use super::error::{Cause, Location, ProblemError};
use super::flaw::{Defect, Flaw};
use super::text::Document;
use crate::formula::{
    self, Constants, Formula, MAX_EXPANDED_BYTES, Mistake, Monomial, Obstacle, Program, Step,
    Tables, Vocabulary,
};
use crate::number::Ball;
use crate::wording::{FORMULA_LENGTH, LIST_LENGTH, Number, abridged, excerpt_around, underlined};

/// Up to this length, an expression in `i` alone is evaluated for every dimension when read.
const CHECKED_STEPS: usize = 256;

/// A compiled expression with `i` and `d` bound. Cheap to clone.
///
/// Two are equal if their texts and steps are, and `i` is equal or unused.
#[derive(Clone)]
pub struct Expression {
    shared: Arc<SharedText>,
    /// The value of `i`; 0 if the expression belongs to no dimension.
    index: usize,
}

struct SharedText {
    text: String,
    hash: u64,
    program: Program,
    origin: Origin,
    /// Of a formula's steps in its text.
    places: Vec<Range<usize>>,
    /// What compiles it anew for each dimension, if it takes entries of lists.
    by_dimension: Option<(Scope, Names)>,
}

/// What the names in an expression stand for.
#[derive(Clone, Default)]
pub struct Names {
    pub dimension: usize,
    pub constants: Arc<Constants>,
    pub tables: Arc<Tables>,
    /// The dimension, from 1, that the expression belongs to.
    pub index: Option<usize>,
    /// Whether it is a formula in all coordinates.
    pub coordinates: bool,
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
    fn refuse_unless_stored(&self, error: ProblemError) -> Result<(), ProblemError> {
        self.span.as_ref().map_or_else(
            || Err(error.clone()),
            |(document, _)| document.refuse_unless_stored(error.clone()),
        )
    }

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
    pub(super) fn new(
        text: &str,
        scope: Scope,
        names: &Names,
        origin: Origin,
    ) -> Result<Expression, ProblemError> {
        let (text, &Names { dimension, index, coordinates, .. }) = (text.trim(), names);
        let objection = |step: Step| scope.objection(step);
        let context = Vocabulary {
            objection: &objection,
            dimension,
            constants: &names.constants,
            tables: &names.tables,
            index,
            coordinates,
        };
        let located = |(offset, cause): (usize, Box<Mistake>)| {
            ProblemError::new(origin.locate(text, offset), (*cause).into())
        };
        let formula::Compiled { program, mut places, uses_index, underflow } =
            formula::compile(text, &context).map_err(located)?;
        underflow.map_or(Ok(()), |mistake| origin.refuse_unless_stored(located(mistake)))?;
        if !coordinates {
            places = Vec::new();
        }
        let (hash, by_dimension) = (hash_of(&program), uses_index.then(|| (scope, names.clone())));
        let compiled =
            SharedText { text: text.to_owned(), hash, program, origin, places, by_dimension };
        Ok(Expression { shared: Arc::new(compiled), index: 0 })
    }

    pub fn one() -> Expression {
        let origin = Origin { key: String::new(), span: None };
        Expression::new("1", Scope::Time, &Names::default(), origin).expect("a number")
    }

    /// A part of this formula, which messages name by the whole.
    pub fn with_program(&self, program: Program) -> Expression {
        let program: Program = program.simplified();
        let (text, origin) = (abridged(self.text(), FORMULA_LENGTH), self.shared.origin.clone());
        let compiled = SharedText {
            text,
            hash: hash_of(&program),
            program,
            origin,
            places: Vec::new(),
            by_dimension: None,
        };
        Expression { shared: Arc::new(compiled), index: 0 }
    }

    /// What the equation makes of this formula, with a `coefficient` if that is one too. Messages name both.
    pub fn derived(&self, program: Program, coefficient: Option<&Expression>) -> Expression {
        let mut derived: Expression = self.with_program(program);
        if let Some(shared) = Arc::get_mut(&mut derived.shared) {
            shared.origin.key += &match coefficient {
                Some(other) => format!(" times {}, or their derivatives", other.shared.origin.key),
                None => " or its derivative".to_owned(),
            };
        }
        derived
    }

    /// This formula with a number for one coordinate.
    pub(super) fn at_coordinate(&self, mode: usize, value: f64) -> Expression {
        self.with_program(self.program().bind(Step::Part(mode), value))
    }

    /// Whether it takes the entry of a list that belongs to its dimension.
    pub(super) fn differs_by_dimension(&self) -> bool {
        self.shared.by_dimension.is_some()
    }

    /// This expression as the factor of dimension `index`, counted from 1.
    pub(super) fn bind(&self, index: usize) -> Result<Expression, ProblemError> {
        let shared: Arc<SharedText> = match &self.shared.by_dimension {
            Some((_, names))
                if names.index != Some(index)
                    && self.text().len() * names.dimension > MAX_EXPANDED_BYTES =>
            {
                return Err(self.error(Mistake::TooLarge.into()));
            }
            Some((scope, names)) if names.index != Some(index) => {
                let names = Names { index: Some(index), ..names.clone() };
                Expression::new(self.text(), *scope, &names, self.shared.origin.clone())?.shared
            }
            _ => Arc::clone(&self.shared),
        };
        let bound = Expression { shared, index };
        let cheap: bool = self.shared.program.steps().len() <= CHECKED_STEPS;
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

    /// The steps, with this dimension's number for `i`.
    pub fn program(&self) -> Program {
        self.shared.program.in_dimension(self.index)
    }

    /// Holds the value of an expression without variables.
    pub(super) fn constant(&self) -> Result<Ball, ProblemError> {
        self.constant_factor(&self.shared.program)
    }

    /// Holds the value of a part of this formula that has no variables.
    pub(super) fn constant_factor(&self, part: &Program) -> Result<Ball, ProblemError> {
        let value: Ball = part.constant();
        let is_undefined: bool = !value.radius.is_finite()
            || (value.holds_zero() && part.at(&[]).is_nan() && value != Ball::ZERO);
        if is_undefined {
            Err(self.error(Cause::NotFinite { text: "its constant factor".to_owned() }))
        } else {
            Ok(value)
        }
    }

    /// See [`Document::refuse_unless_stored`].
    pub fn refuse_unless_stored(&self, error: ProblemError) -> Result<(), ProblemError> {
        self.shared.origin.refuse_unless_stored(error)
    }

    pub(super) fn program_as_written(&self) -> &Program {
        &self.shared.program
    }

    pub fn uses_x(&self) -> bool {
        self.shared.program.uses_x
    }

    pub fn uses_t(&self) -> bool {
        self.shared.program.uses_t
    }

    /// An error that names this expression's file, line, key and dimension.
    pub fn reject(&self, cause: Defect) -> ProblemError {
        self.error(Cause::Defect(cause))
    }

    /// An error in a coefficient or its derivative, at coordinates on some axes, of which one is `time`.
    pub fn flawed(
        &self,
        flaw: Flaw,
        is_derived: bool,
        place: &[(usize, f64)],
        time: usize,
    ) -> ProblemError {
        let coordinate = |&(axis, value): &(usize, f64)| {
            let value = Number(format!("{value:.5e}").parse().unwrap_or(value));
            if axis == time { format!("t = {value}") } else { format!("x{} = {value}", axis + 1) }
        };
        let place: String = abridged(
            &place.iter().map(coordinate).collect::<Vec<String>>().join(", "),
            LIST_LENGTH,
        );
        let place: String = if place.is_empty() { place } else { format!("at {place}, ") };
        let subject: &str =
            if is_derived { "the coefficient's derivative" } else { "the coefficient" };
        let is_drift: bool = self.shared.origin.key.starts_with("operator.drift");
        let flaw: Flaw =
            if flaw == Flaw::Unbounded && is_drift { Flaw::UnboundedDrift } else { flaw };
        self.error(Cause::Flawed { place, subject, flaw })
    }

    /// A formula as at most `limit` products, in which the time has this number among the coordinates.
    pub fn as_products(&self, time: usize, limit: usize) -> Result<Vec<Monomial>, ProblemError> {
        let formula =
            Formula::from(self.program_as_written()).replacing(Step::T, &Step::Part(time).into());
        formula::expand_exactly(&formula.program(), limit)
            .map_err(|(node, why)| self.refuse(node, why))
    }

    pub fn error(&self, cause: Cause) -> ProblemError {
        let dimension: Option<usize> = (self.index > 0).then_some(self.index);
        ProblemError::new(
            Location { dimension, ..self.shared.origin.locate(self.text(), 0) },
            cause,
        )
    }

    /// An error that underlines the part of a formula that ends in a given step.
    pub(super) fn refuse(&self, step: usize, obstacle: Obstacle) -> ProblemError {
        let place: Range<usize> =
            self.shared.places.get(step).cloned().unwrap_or(0..self.text().len());
        let location =
            Location { excerpt: None, ..self.shared.origin.locate(self.text(), place.start) };
        ProblemError::new(
            location,
            Cause::Unstructured { obstacle, lines: underlined(self.text(), place) },
        )
    }

    fn used_index(&self) -> Option<usize> {
        self.shared.program.uses_i.then_some(self.index)
    }

    /// Whether both have the same text, whatever `i` is.
    pub(super) fn reads_like(&self, other: &Expression) -> bool {
        Arc::ptr_eq(&self.shared, &other.shared) || self.text() == other.text()
    }
}

fn hash_of(program: &Program) -> u64 {
    let mut hasher = rustc_hash::FxBuildHasher.build_hasher();
    for step in program.steps() {
        std::mem::discriminant(step).hash(&mut hasher);
        if let Step::Constant(value) = step {
            (value + 0.0).to_bits().hash(&mut hasher);
        }
    }
    hasher.finish()
}

impl PartialEq for Expression {
    fn eq(&self, other: &Expression) -> bool {
        let is_same: bool = Arc::ptr_eq(&self.shared, &other.shared);
        self.used_index() == other.used_index()
            && (is_same
                || (self.text() == other.text()
                    && self.shared.program.steps() == other.shared.program.steps()))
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
pub fn parse_weights(texts: &[String], names: &Names) -> Result<Vec<Expression>, ProblemError> {
    let compile = |text: &str, index: usize, key: String| {
        let names = Names { index: Some(index), ..names.clone() };
        Expression::new(text, Scope::Weight, &names, Origin { key, span: None })
    };
    let dimension: usize = names.dimension;
    if let [text] = texts {
        let weight: Expression = compile(text, 1, "weight".to_owned())?;
        return (1..=dimension).map(|index| weight.bind(index)).collect();
    }
    if texts.len() != dimension {
        let what: &str = "weight for all, or one";
        return Err(Cause::WrongLength { what, expected: dimension, found: texts.len() }.into());
    }
    let bound = |(text, index): (&String, usize)| {
        compile(text, index, format!("weight {index}"))?.bind(index)
    };
    texts.iter().zip(1..).map(bound).collect()
}

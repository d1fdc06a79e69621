//! Operations on numbers alone, carried out before a formula is used.

use super::operations::{Binary, Unary};
use super::program::{Arithmetic, Program, Step};
use crate::number::{Ball, Interval};

/// A folded number that is less accurate than this has lost digits by cancellation.
const TRUSTED: f64 = 1e-12;

/// A double, and at least its distance from the number that it stands for.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
#[serde(transparent)]
pub struct Rounded {
    pub value: f64,
    #[serde(skip)]
    pub error: f64,
}

impl From<f64> for Rounded {
    fn from(value: f64) -> Rounded {
        Rounded { value, error: 0.0 }
    }
}

/// Steps in which the operations on the user's numbers are carried out as they come.
#[derive(Default)]
pub struct Folded {
    steps: Vec<Step>,
    /// Per step, at least the distance of a folded number from the exact result.
    errors: Vec<f64>,
}

/// If `step` acts on numbers at the end of `steps`, their count.
fn operands(steps: &[Step], step: Step) -> Option<usize> {
    match (step, steps) {
        (Step::Unary(_), [.., Step::Constant(_)]) => Some(1),
        (Step::Binary(_), [.., Step::Constant(_), Step::Constant(_)]) => Some(2),
        _ => None,
    }
}

/// The result of a step on the last of `length` numbers, which `value` gives by their positions.
fn apply<V: Arithmetic>(step: Step, length: usize, value: impl Fn(usize) -> V) -> V {
    match step {
        Step::Binary(operation) => value(length - 2).binary(operation, value(length - 1)),
        Step::Unary(operation) => value(length - 1).unary(operation),
        _ => unreachable!("only operations have operands"),
    }
}

fn number(step: Step) -> f64 {
    if let Step::Constant(value) = step { value } else { f64::NAN }
}

impl Folded {
    pub fn steps(&self) -> &[Step] {
        &self.steps
    }

    pub fn pop(&mut self) -> Option<Step> {
        self.errors.pop();
        self.steps.pop()
    }

    /// An operation that leaves the doubles is not carried out, so that enclosures still hold its
    /// result. Returns whether a result, if there is one, is finite.
    pub fn push(&mut self, step: Step) -> bool {
        let (length, steps) = (self.steps.len(), &self.steps);
        let mut is_finite: bool = !matches!(step, Step::Constant(value) if !value.is_finite());
        let folded = operands(steps, step).and_then(|taken| {
            let value = apply(step, length, |k| number(steps[k]));
            is_finite = value.is_finite();
            let underflows = value.abs() < f64::MIN_POSITIVE
                && Program::new([&steps[length - taken..], &[step]].concat()).underflows();
            let exact: Interval = apply(step, length, |k| {
                Interval::constant(number(steps[k])).widened(self.errors[k])
            });
            // A switch between numbers, as in `step(i/d - 0.3)`, is decided by their doubles.
            let is_decided = step == Step::Unary(Unary::Step);
            let error: f64 = if is_decided { 0.0 } else { (exact - value.into()).most() };
            (is_finite && !underflows).then_some((taken, Step::Constant(value), error))
        });
        let (taken, step, error) = folded.unwrap_or((0, step, 0.0));
        self.steps.splice(length - taken.., [step]);
        self.errors.splice(length - taken.., [error]);
        is_finite
    }

    /// Says how far the number that was pushed last may lie from the one that it stands for.
    pub fn set_last_error(&mut self, error: f64) {
        self.errors.last_mut().into_iter().for_each(|last| *last = error);
    }

    /// Per step, those that stand for it in the program: a number that has lost digits keeps its error.
    pub fn spelt_out(&self) -> impl Iterator<Item = impl Iterator<Item = Step>> {
        self.steps.iter().zip(&self.errors).map(|(&step, &error)| {
            let count: usize = if error > TRUSTED * number(step).abs() { 3 } else { 1 };
            [step, Step::Unknown(error), Step::Binary(Binary::Add)].into_iter().take(count)
        })
    }

    pub fn program(&self) -> Program {
        Program::new(self.spelt_out().flatten().collect())
    }
}

impl Program {
    /// This program with a dimension's number for `i`, which is folded like the user's other numbers.
    pub fn in_dimension(&self, index: usize) -> Program {
        if !self.uses_i {
            return self.clone();
        }
        let mut folded = Folded::default();
        for &step in self.steps() {
            folded.push(if step == Step::I { Step::Constant(index as f64) } else { step });
        }
        folded.program()
    }

    /// The same function, with the operations on numbers carried out that round nothing.
    pub fn simplified(&self) -> Program {
        let mut steps: Vec<Step> = Vec::with_capacity(self.steps().len());
        for &step in self.steps() {
            let exact = operands(&steps, step).and_then(|taken| {
                let value: Interval =
                    apply(step, steps.len(), |k| Interval::constant(number(steps[k])));
                let is_defined = apply(step, steps.len(), |k| number(steps[k])) == value.low;
                (value.is_point() && is_defined).then_some((taken, Step::Constant(value.low)))
            });
            let (taken, step) = exact.unwrap_or((0, step));
            steps.splice(steps.len() - taken.., [step]);
        }
        Program::new(steps)
    }

    /// This program with a number for a variable.
    pub fn bind(&self, variable: Step, value: f64) -> Program {
        let bound = |&step: &Step| if step == variable { Step::Constant(value) } else { step };
        Program::new(self.steps().iter().map(bound).collect()).simplified()
    }

    /// Holds the value of a program without variables, however large or small its parts are.
    pub fn constant(&self) -> Ball {
        // Intervals pass through infinity, as in `exp(-1/0)`.
        self.evaluate(|_| Ball::UNKNOWN).narrower(self.evaluate(|_| Interval::ENTIRE).into())
    }

    /// The double that a program without variables stands for.
    pub fn rounded(&self) -> Rounded {
        let (exact, value): (Ball, f64) = (self.constant(), self.evaluate(|_| f64::NAN));
        // Doubles go wrong where a part of the program leaves their range.
        let is_held: bool = value.is_finite() && (exact - value).holds_zero();
        let value: f64 = if is_held { value } else { exact.centre.to_f64() };
        Rounded { value, error: (exact - value).most().to_f64() }
    }

    /// Whether this constant is not zero, but too small for a double to hold its digits.
    pub fn underflows(&self) -> bool {
        /// A constant that is zero within more than this has cancelled.
        const TINY: f64 = 1e-100;
        let size = self.constant().most().to_f64();
        self.evaluate(|_| f64::NAN).abs() < f64::MIN_POSITIVE && size > 0.0 && size < TINY
    }
}

/// Whether a number that was written so, and read as `value`, has lost digits to underflow.
pub fn literal_underflows(text: &str, value: f64) -> bool {
    let digits: &str = text.split(['e', 'E']).next().unwrap_or(text);
    value.abs() < f64::MIN_POSITIVE && digits.contains(|digit| ('1'..='9').contains(&digit))
}

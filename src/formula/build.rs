//! Formulas that the program writes itself. No operation in them is folded, so none is rounded.

use std::f64::consts::PI;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use crate::number::Interval;

#[derive(Clone, PartialEq)]
pub struct Formula(pub(super) Vec<Step>);

impl Formula {
    pub fn pi() -> Formula {
        Formula::from(PI) + Step::Unknown(f64::EPSILON)
    }

    pub fn apply(mut self, operation: Unary) -> Formula {
        self.0.push(Step::Unary(operation));
        self
    }

    pub fn exp(self) -> Formula {
        self.apply(Unary::Exp)
    }

    pub fn square(self) -> Formula {
        self.apply(Unary::Square)
    }

    pub fn sqrt(self) -> Formula {
        self.apply(Unary::Sqrt)
    }

    pub fn with(mut self, operation: Binary, right: impl Into<Formula>) -> Formula {
        self.0.extend(right.into().0);
        self.0.push(Step::Binary(operation));
        self
    }

    /// This formula with another in place of a variable.
    pub fn replacing(&self, variable: Step, by: &Formula) -> Formula {
        let steps = |step| if step == &variable { &by.0[..] } else { std::slice::from_ref(step) };
        Formula(self.0.iter().flat_map(steps).copied().collect())
    }

    /// This formula with another in place of each coordinate.
    pub fn with_coordinates(&self, by: impl Fn(usize) -> Formula) -> Formula {
        let steps =
            |&step: &Step| if let Step::Part(mode) = step { by(mode).0 } else { vec![step] };
        Formula(self.0.iter().flat_map(steps).collect())
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    pub fn program(self) -> Program {
        Program::new(self.0)
    }
}

impl From<Step> for Formula {
    fn from(leaf: Step) -> Formula {
        Formula(vec![leaf])
    }
}

impl From<f64> for Formula {
    fn from(value: f64) -> Formula {
        Step::Constant(value).into()
    }
}

/// A constant that is known to lie in an interval.
impl From<Interval> for Formula {
    fn from(range: Interval) -> Formula {
        match range.ball() {
            (middle, 0.0) => middle.into(),
            (middle, radius) => Formula::from(middle) + Step::Unknown(radius),
        }
    }
}

impl From<&Program> for Formula {
    fn from(program: &Program) -> Formula {
        Formula(program.steps().to_vec())
    }
}

impl From<Program> for Formula {
    fn from(program: Program) -> Formula {
        Formula::from(&program)
    }
}

impl Neg for Formula {
    type Output = Formula;

    fn neg(self) -> Formula {
        self.apply(Unary::Negate)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident $operation:ident),+) => {$(
        impl<T: Into<Formula>> $name<T> for Formula {
            type Output = Formula;

            fn $method(self, right: T) -> Formula {
                self.with(Binary::$operation, right)
            }
        }
    )+};
}

operators!(Add add Add, Sub sub Subtract, Mul mul Multiply, Div div Divide);

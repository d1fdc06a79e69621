//! Formulas that the program writes itself. No operation in them is folded, so none is rounded.

use std::f64::consts::PI;
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use super::syntax_tree::SyntaxTree;

#[derive(Clone, PartialEq)]
pub struct Formula(Vec<Step>);

impl Formula {
    pub fn pi() -> Formula {
        Formula::from(PI) + Step::Unknown(f64::EPSILON)
    }

    pub fn apply(mut self, operation: Unary) -> Formula {
        self.0.push(Step::Unary(operation));
        self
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

    /// `f` if this formula is `√f √f`, which it equals wherever that is defined.
    pub fn without_squared_root(self) -> Formula {
        const POWER: Step = Step::Binary(Binary::Power);
        let half: &[Step] = &self.0[..self.0.len() / 2];
        let ([radicand @ .., Step::Unary(Unary::Sqrt)]
        | [radicand @ .., Step::Constant(0.5), POWER]) = half
        else {
            return self;
        };
        let operands: Option<[usize; 2]> = (self.0.last() == Some(&Step::Binary(Binary::Multiply)))
            .then(|| SyntaxTree::new(&self.0).operands(self.0.len() - 1));
        let is_square = operands.is_some_and(|[left, _]| left + 1 == half.len())
            && self.0[half.len()..self.0.len() - 1] == *half;
        if is_square { Formula(radicand.to_vec()) } else { self }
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

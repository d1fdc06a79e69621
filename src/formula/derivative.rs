//! Derivatives of formulas.

use super::build::Formula;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use super::syntax_tree::SyntaxTree;
use crate::number::Interval;

/// The most steps of a derivative, whose size can grow with the square of the formula's.
const MAX_STEPS: usize = 1 << 16;

/// Why a formula has no derivative that is one again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoDerivative {
    Jump,
    /// A singularity may hide a jump.
    Unproved,
    TooLong,
}

impl Program {
    /// The derivative by `x`, where each variable lies in the interval that `side` gives; `None` if
    /// `x` does not occur. Unless the formula is proved continuous, `on_doubt` decides whether to go on.
    pub fn derivative(
        &self,
        side: impl Fn(Step) -> Interval,
        on_doubt: impl FnOnce() -> Result<(), NoDerivative>,
    ) -> Result<Option<Formula>, NoDerivative> {
        let slope: Option<Formula> = self.slope()?;
        if slope.is_some() && !self.is_continuous(&side) {
            on_doubt()?;
        }
        Ok(slope)
    }

    /// The derivative by `x` almost everywhere, which misses any jump.
    pub fn slope(&self) -> Result<Option<Formula>, NoDerivative> {
        let tree = SyntaxTree::new(self.steps());
        let value = |node: usize| Formula::from(tree.program(node));
        let mut slopes: Vec<Option<Formula>> = Vec::new();
        for (node, &step) in self.steps().iter().enumerate() {
            let slope: Option<Formula> = match step {
                Step::Unary(operation) => (slopes.pop().flatten())
                    .map(|inner| Ok(times(outer_slope(operation, value(node - 1))?, inner)))
                    .transpose()?,
                Step::Binary(operation) => {
                    let (right, left) = (slopes.pop().flatten(), slopes.pop().flatten());
                    let term = |(side, slope): (usize, Option<Formula>)| {
                        let operands = || tree.operands(node).map(value);
                        slope.map(|slope| Ok(times(partial(operation, side, operands)?, slope)))
                    };
                    let terms = [left, right].into_iter().enumerate().filter_map(term);
                    terms.collect::<Result<Vec<Formula>, _>>()?.into_iter().reduce(|a, b| a + b)
                }
                _ => (step == Step::X).then(|| 1.0.into()),
            };
            if slope.as_ref().is_some_and(|slope| slope.size() > MAX_STEPS) {
                return Err(NoDerivative::TooLong);
            }
            slopes.push(slope);
        }
        Ok(slopes.pop().flatten())
    }
}

/// The product, without a factor that is the number one.
pub fn times(left: Formula, right: Formula) -> Formula {
    match Formula::from(1.0) {
        one if one == left => right,
        one if one == right => left,
        _ => left * right,
    }
}

fn outer_slope(operation: Unary, u: Formula) -> Result<Formula, NoDerivative> {
    let number = |value: f64| Formula::from(value);
    Ok(match operation {
        Unary::Negate => number(-1.0),
        Unary::Square => u * 2.0,
        Unary::Sin => u.apply(Unary::Cos),
        Unary::Cos => -u.apply(Unary::Sin),
        Unary::Tan => u.apply(Unary::Tan).apply(Unary::Square) + 1.0,
        Unary::Sinh => u.apply(Unary::Cosh),
        Unary::Cosh => u.apply(Unary::Sinh),
        Unary::Tanh => number(1.0) - u.apply(Unary::Tanh).apply(Unary::Square),
        Unary::Exp | Unary::Expm1 => u.apply(Unary::Exp),
        Unary::Log1p => number(1.0) / (u + 1.0),
        Unary::Erfc => -outer_slope(Unary::Erf, u)?,
        Unary::Ln => number(1.0) / u,
        Unary::Sqrt => number(0.5) / u.apply(Unary::Sqrt),
        Unary::Abs => u.apply(Unary::Step) * 2.0 - 1.0,
        Unary::Erf => {
            (-u.apply(Unary::Square)).apply(Unary::Exp) * 2.0 / Formula::pi().apply(Unary::Sqrt)
        }
        Unary::Step => return Err(NoDerivative::Jump),
    })
}

/// The derivative by the left operand (side 0) or the right.
fn partial(
    operation: Binary,
    side: usize,
    operands: impl Fn() -> [Formula; 2],
) -> Result<Formula, NoDerivative> {
    if let Binary::Add | Binary::Subtract = operation {
        return Ok(if operation == Binary::Subtract && side == 1 { -1.0 } else { 1.0 }.into());
    }
    let [a, b] = operands();
    Ok(match (operation, side) {
        (Binary::Table(table), _) => {
            a.with(Binary::Table(table.slope(side).ok_or(NoDerivative::Jump)?), b)
        }
        (Binary::Multiply, 0) => b,
        (Binary::Multiply, _) => a,
        (Binary::Divide, 0) => Formula::from(1.0) / b,
        (Binary::Divide, _) => -(a / b.apply(Unary::Square)),
        (Binary::Power, 0) => match *b.clone().program().steps() {
            [Step::Constant(0.0 | 1.0)] => b,
            [Step::Constant(power)] if (power - 1.0) + 1.0 == power && power >= 1.0 => {
                a.with(Binary::Power, power - 1.0) * power
            }
            _ => a.with(Binary::Power, b.clone() - 1.0) * b,
        },
        (Binary::Power, _) => a.clone().with(Binary::Power, b) * a.apply(Unary::Ln),
        _ if (operation == Binary::Max) == (side == 0) => (a - b).apply(Unary::Step),
        _ => Formula::from(1.0) - (a - b).apply(Unary::Step),
    })
}

//! Products in which roots of one radicand meet, as in the square of a volatility `√x`.

use super::build::Formula;
use super::operations::{Binary, Unary};
use super::program::Step;
use super::syntax_tree::SyntaxTree;
use crate::number::Interval;

/// Squares within squares double the factors.
const MAX_FACTORS: usize = 64;

impl Formula {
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

    /// This product with `f^(a + b)` for `f^a f^b`, which it equals wherever that is defined. A root
    /// has an unbounded derivative where its square may have none.
    pub fn with_roots_joined(self) -> Formula {
        let (steps, tree) = (&self.0[..], SyntaxTree::new(&self.0));
        let value = |node: usize| Formula::from(tree.program(node));
        let (mut others, mut roots): (Vec<Formula>, Vec<(Formula, f64)>) = Default::default();
        let (mut open, mut has_joined) = (vec![steps.len() - 1], false);
        while let Some(node) = open.pop() {
            if open.len() + others.len() > MAX_FACTORS {
                return self;
            }
            let (radicand, power): (Formula, f64) = match steps[..=node] {
                [.., Step::Unary(Unary::Sqrt)] => (value(node - 1), 0.5),
                [.., Step::Constant(power), Step::Binary(Binary::Power)] if power.fract() > 0.0 => {
                    (value(node - 2), power)
                }
                _ => {
                    match steps[node] {
                        Step::Binary(Binary::Multiply) => open.extend(tree.operands(node)),
                        Step::Unary(Unary::Square) => open.extend([node - 1; 2]),
                        Step::Binary(Binary::Divide) => {
                            others.push(Formula::from(1.0) / value(node - 1));
                            open.push(tree.operands(node)[0]);
                        }
                        _ => others.push(value(node)),
                    }
                    continue;
                }
            };
            let is_exact = |other: f64| (Interval::from(other) + power.into()).is_point();
            match roots.iter_mut().find(|(known, other)| *known == radicand && is_exact(*other)) {
                Some((_, other)) => (*other, has_joined) = (*other + power, true),
                None => roots.push((radicand, power)),
            }
        }
        let as_formula = |(radicand, power): (Formula, f64)| match power {
            1.0 => radicand,
            _ => radicand.with(Binary::Power, power),
        };
        let product =
            others.into_iter().chain(roots.into_iter().map(as_formula)).reduce(|a, b| a * b);
        product.filter(|_| has_joined).unwrap_or(self)
    }
}

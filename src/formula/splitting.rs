//! A formula as a sum, or as a constant times a rest, without multiplying anything else out.

use super::build::Formula;
use super::derivative::times;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use super::syntax_tree::SyntaxTree;

impl Program {
    /// Parts that add up to this formula. Only signs and constant factors are multiplied out.
    pub fn summands(&self) -> Vec<Program> {
        let (tree, mut summands) = (SyntaxTree::new(self.steps()), Vec::new());
        let mut open: Vec<(usize, Formula)> = vec![(self.steps().len() - 1, 1.0.into())];
        while let Some((node, scale)) = open.pop() {
            match self.steps()[node] {
                _ if tree.modes(node).len() <= 1 => {}
                Step::Unary(Unary::Negate) => {
                    open.push((node - 1, -scale));
                    continue;
                }
                Step::Binary(Binary::Add | Binary::Subtract) => {
                    let signed = |(operand, subtracts): (usize, bool)| {
                        (operand, if subtracts { -scale.clone() } else { scale.clone() })
                    };
                    let operands = tree.chain(node, [Binary::Add, Binary::Subtract]);
                    open.extend(operands.into_iter().rev().map(signed));
                    continue;
                }
                Step::Binary(Binary::Multiply | Binary::Divide) => {
                    if let Some((operand, factor)) = tree.scaled(node) {
                        open.push((operand, scale * factor));
                        continue;
                    }
                }
                _ => {}
            }
            summands.push((scale * tree.program(node)).program());
        }
        summands
    }

    /// A formula without `x`, and the rest that it multiplies, if there is a rest.
    pub fn split_constant(&self) -> (Formula, Option<Formula>) {
        self.split_off(&[Step::X])
    }

    /// The same for a formula without any of these variables.
    pub fn split_off(&self, variables: &[Step]) -> (Formula, Option<Formula>) {
        let tree = SyntaxTree::new(self.steps());
        let value = |node: usize| Formula::from(tree.program(node));
        let (mut constant, mut rest) = (Formula::from(1.0), None::<Formula>);
        let mut open: Vec<usize> = vec![self.steps().len() - 1];
        while let Some(node) = open.pop() {
            let varies = |node: usize| tree.below(node).iter().any(|step| variables.contains(step));
            match self.steps()[node] {
                Step::Binary(Binary::Multiply) => open.extend(tree.operands(node).iter().rev()),
                Step::Unary(Unary::Negate) => {
                    constant = -constant;
                    open.push(node - 1);
                }
                Step::Binary(Binary::Divide) if !varies(node - 1) => {
                    constant = constant / value(node - 1);
                    open.push(tree.operands(node)[0]);
                }
                _ if varies(node) => rest = Some(times(rest.unwrap_or(1.0.into()), value(node))),
                _ => constant = constant * value(node),
            }
        }
        (constant, rest)
    }
}

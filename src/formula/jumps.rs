//! The derivative of a formula between jumps whose places are known exactly.

use super::build::Formula;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use super::syntax_tree::SyntaxTree;
use crate::number::Interval;

/// A formula that is continuous in `x` but at some places.
pub struct Piecewise {
    /// `None` if it is zero.
    pub slope: Option<Formula>,
    /// Rising.
    pub jumps: Vec<f64>,
}

/// All places in a range at which a node of a formula steps, if it is constant between them.
fn steps_of(tree: &SyntaxTree, node: usize, range: Interval) -> Option<Vec<f64>> {
    let whole: Program = tree.program(node);
    let found: Vec<Interval> = match *whole.steps().last()? {
        Step::Unary(Unary::Step) => {
            let argument: Program = tree.program(node - 1);
            let slope: Program = argument.slope().ok()??.program();
            let uses_other = |it: &Program| !it.parts().is_empty() || it.steps().contains(&Step::T);
            let is_affine: bool = !uses_other(&argument) && !slope.steps().contains(&Step::X);
            let roots: Vec<Interval> = is_affine.then(|| whole.breakpoints(Step::X, range))?;
            let may_vanish: bool = argument.evaluate(|_| range).holds(0.0);
            let is_strict: bool = !slope.evaluate(|_| range).holds(0.0);
            (is_strict && roots.len() == usize::from(may_vanish)).then_some(roots)?
        }
        Step::Binary(Binary::Table(table)) if table.slope(0).is_none() => {
            let [first, second] = tree.operands(node).map(|operand| tree.below(operand));
            (first == [Step::X] && !second.contains(&Step::X))
                .then(|| table.axes()[0].knots().iter().map(|&knot| knot.into()).collect())?
        }
        _ => return None,
    };
    found.iter().map(|place| place.is_point().then_some(place.low)).collect()
}

impl Program {
    /// Along `x`, where each variable lies in the interval that `side` gives. There is none unless each jump
    /// is that of a `step` of an affine function, at a double, or that of a table of `x`.
    pub fn piecewise(&self, side: impl Fn(Step) -> Interval) -> Option<Piecewise> {
        let (tree, range) = (SyntaxTree::new(self.steps()), side(Step::X));
        let first: usize = self.parts().into_iter().max().map_or(0, |last| last + 1);
        // Each such node becomes a further variable, and the formula must be continuous whatever its value.
        let (mut frozen, mut jumps): (Vec<Program>, Vec<f64>) = (Vec::new(), Vec::new());
        let mut stack: Vec<Formula> = Vec::new();
        for (node, &step) in self.steps().iter().enumerate() {
            let formula: Formula = match step {
                Step::Unary(operation) => stack.pop()?.apply(operation),
                Step::Binary(operation) => {
                    let right: Formula = stack.pop()?;
                    stack.pop()?.with(operation, right)
                }
                _ => step.into(),
            };
            stack.push(steps_of(&tree, node, range).map_or(formula, |places| {
                jumps.extend(places.into_iter().filter(|&it| range.low < it && it < range.high));
                frozen.push(tree.program(node));
                Step::Part(first + frozen.len() - 1).into()
            }));
        }
        let widened = |step: Step| match step {
            Step::Part(part) if part >= first => frozen[part - first].evaluate(&side),
            _ => side(step),
        };
        let smooth: Program = stack.pop()?.program();
        let slope = smooth.derivative(widened, || Err(super::NoDerivative::Unproved)).ok()?;
        let thawed = |part: usize| match part.checked_sub(first) {
            Some(node) => Formula::from(&frozen[node]),
            None => Step::Part(part).into(),
        };
        jumps.sort_by(f64::total_cmp);
        jumps.dedup();
        Some(Piecewise { slope: slope.map(|it| it.with_coordinates(thawed)), jumps })
    }
}

//! The steps of a formula in many coordinates, read as a tree. A node is the position of its step.

use std::collections::BTreeMap;

use super::build::Formula;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};

/// The most coordinates of a part that needs no further structure.
pub const FEW: usize = 3;

/// Formulas in `x`, each for one dimension; `None` is for what has no coordinate.
pub type ByMode = BTreeMap<Option<usize>, Formula>;

pub struct SyntaxTree<'a> {
    pub steps: &'a [Step],
    nodes: Vec<Subexpression>,
}

#[derive(Clone)]
struct Subexpression {
    /// The first step below it.
    first: usize,
    /// Its rising dimensions, or [`FEW`] + 1 of them.
    modes: Vec<usize>,
    /// Whether it is a sum of terms in one coordinate each, or their maximum, or their minimum.
    joins: [bool; 3],
    /// Whether it is a product of powers of positive numbers and of exponentials of such sums.
    is_exponential: bool,
}

/// The operations that join such terms.
pub const JOINS: [Binary; 3] = [Binary::Add, Binary::Max, Binary::Min];

impl<'a> SyntaxTree<'a> {
    pub fn new(steps: &'a [Step]) -> Self {
        let mut nodes: Vec<Subexpression> = Vec::with_capacity(steps.len());
        for (k, &step) in steps.iter().enumerate() {
            let mut node: Subexpression = match step {
                Step::Unary(operation) => {
                    let joins: [bool; 3] =
                        [nodes[k - 1].joins[0] && operation == Unary::Negate, false, false];
                    let is_exponential: bool = match operation {
                        Unary::Exp => nodes[k - 1].joins[0],
                        Unary::Sqrt | Unary::Square => nodes[k - 1].is_exponential,
                        _ => false,
                    };
                    Subexpression { joins, is_exponential, ..nodes[k - 1].clone() }
                }
                Step::Binary(operation) => {
                    Subexpression::of_pair(operation, &nodes[nodes[k - 1].first - 1], &nodes[k - 1])
                }
                _ => Subexpression {
                    first: k,
                    modes: if let Step::Part(mode) = step { vec![mode] } else { Vec::new() },
                    joins: [true; 3],
                    is_exponential: matches!(step, Step::Constant(value) if value > 0.0),
                },
            };
            if node.modes.len() <= 1 {
                node.joins = [true; 3];
            }
            nodes.push(node);
        }
        SyntaxTree { steps, nodes }
    }

    pub fn modes(&self, node: usize) -> &[usize] {
        &self.nodes[node].modes
    }

    pub fn below(&self, node: usize) -> &'a [Step] {
        &self.steps[self.nodes[node].first..=node]
    }

    /// The part of the formula that a node is the value of.
    pub fn program(&self, node: usize) -> Program {
        Program::new(self.below(node).to_vec())
    }

    /// The operands of a binary operation.
    pub fn operands(&self, node: usize) -> [usize; 2] {
        [self.nodes[node - 1].first - 1, node - 1]
    }

    /// The operands of a run of two operations that associate to the left, each with whether the
    /// second operation applies to it.
    pub fn chain(&self, mut node: usize, operations: [Binary; 2]) -> Vec<(usize, bool)> {
        let mut operands: Vec<(usize, bool)> = Vec::new();
        while let Step::Binary(operation) = self.steps[node]
            && operations.contains(&operation)
            && self.modes(node).len() > 1
        {
            operands.push((node - 1, operation != operations[0]));
            node = self.operands(node)[0];
        }
        operands.push((node, false));
        operands.reverse();
        operands
    }

    /// A node with at most one coordinate, which becomes `x`.
    pub fn single(&self, node: usize) -> (Option<usize>, Formula) {
        let step = |&step: &Step| if matches!(step, Step::Part(_)) { Step::X } else { step };
        (
            self.modes(node).first().copied(),
            Program::new(self.below(node).iter().map(step).collect()).into(),
        )
    }

    /// The terms of a node that `join` makes of terms in one coordinate each, if it is such a one.
    pub fn terms(&self, node: usize, join: Binary) -> Option<ByMode> {
        JOINS.iter().zip(self.nodes[node].joins).find(|(known, is)| **known == join && *is)?;
        if self.modes(node).len() <= 1 {
            return Some(ByMode::from([self.single(node)]));
        }
        let scaled = |terms: ByMode, by: &dyn Fn(Formula) -> Formula| -> ByMode {
            terms.into_iter().map(|(mode, term)| (mode, by(term))).collect()
        };
        let operations: [Binary; 2] = match self.steps[node] {
            Step::Unary(_) => return Some(scaled(self.terms(node - 1, join)?, &|term| -term)),
            Step::Binary(Binary::Multiply | Binary::Divide) => {
                let (sum, scale) = self.scaled(node)?;
                return Some(scaled(self.terms(sum, join)?, &|term| term * scale.clone()));
            }
            _ if join == Binary::Add => [Binary::Add, Binary::Subtract],
            _ => [join; 2],
        };
        let mut all = ByMode::new();
        for (operand, subtracts) in self.chain(node, operations) {
            for (mode, term) in self.terms(operand, join)? {
                include(&mut all, mode, join, if subtracts { -term } else { term });
            }
        }
        Some(all)
    }

    /// The terms of a sum or the factors of a product, if each has at most [`FEW`] coordinates.
    pub fn local_parts(&self, node: usize, join: Binary) -> Option<Vec<Formula>> {
        let each = |node: usize, join: Binary, change: &dyn Fn(Formula) -> Formula| {
            Some(self.local_parts(node, join)?.into_iter().map(change).collect::<Vec<Formula>>())
        };
        let inverse: Binary = if join == Binary::Add { Binary::Subtract } else { Binary::Divide };
        match (self.steps[node], join) {
            _ if self.modes(node).len() <= FEW => Some(vec![self.program(node).into()]),
            (Step::Binary(operation), _) if operation == join || operation == inverse => {
                let inverted = |part: Formula| {
                    Formula::from(f64::from(join != Binary::Add)).with(inverse, part)
                };
                let parts = self.chain(node, [join, inverse]).into_iter();
                let parts = parts.map(|(operand, inverts)| {
                    each(operand, join, &|part| if inverts { inverted(part) } else { part })
                });
                Some(parts.collect::<Option<Vec<_>>>()?.concat())
            }
            (Step::Unary(Unary::Exp), Binary::Multiply) => {
                each(node - 1, Binary::Add, &|term| term.apply(Unary::Exp))
            }
            (Step::Unary(Unary::Negate), Binary::Add) => each(node - 1, join, &|term| -term),
            (Step::Unary(Unary::Negate), _) => {
                Some([self.local_parts(node - 1, join)?, vec![(-1.0).into()]].concat())
            }
            (Step::Binary(Binary::Multiply | Binary::Divide), Binary::Add) => {
                let (sum, scale) = self.scaled(node)?;
                each(sum, join, &|term| term * scale.clone())
            }
            _ => None,
        }
    }

    /// The one operand of a product that has coordinates, unless it divides, and the other operands.
    pub fn scaled(&self, node: usize) -> Option<(usize, Formula)> {
        let operands: Vec<(usize, bool)> = self.chain(node, [Binary::Multiply, Binary::Divide]);
        let (constants, rest): (Vec<_>, Vec<_>) =
            operands.into_iter().partition(|operand| self.modes(operand.0).is_empty());
        let [(scaled, false)] = rest[..] else { return None };
        let scale = |all: Formula, (operand, divides): (usize, bool)| {
            all.with(
                if divides { Binary::Divide } else { Binary::Multiply },
                self.single(operand).1,
            )
        };
        Some((scaled, constants.into_iter().fold(1.0.into(), scale)))
    }

    /// If the node is a function of one sum, maximum or minimum: that function in `x`, the joining
    /// operation, and the terms.
    pub fn as_composition(&self, node: usize) -> Option<(Formula, Binary, ByMode)> {
        let joined = self.first_join(node).and_then(|(inner, join)| {
            Some((self.around(node, inner)?, join, self.terms(inner, join)?))
        });
        joined.or_else(|| self.of_exponentials(node))
    }

    /// The same for a function of one product of exponentials, which is the exponential of a sum.
    fn of_exponentials(&self, node: usize) -> Option<(Formula, Binary, ByMode)> {
        let mut inner: usize = node;
        while !self.nodes[inner].is_exponential {
            let operands: [usize; 2] = if matches!(self.steps[inner], Step::Binary(_)) {
                self.operands(inner)
            } else {
                [inner.checked_sub(1)?; 2]
            };
            inner = operands.into_iter().find(|&operand| self.modes(operand).len() > 1)?;
        }
        let exponential: Formula = Formula::from(Step::X).apply(Unary::Exp);
        Some((
            self.around(node, inner)?.replacing(Step::X, &exponential),
            Binary::Add,
            self.logarithm(inner)?,
        ))
    }

    /// The terms of the logarithm of a product of exponentials.
    fn logarithm(&self, node: usize) -> Option<ByMode> {
        let times = |base: usize, exponent: Formula| -> Option<ByMode> {
            Some(
                self.logarithm(base)?
                    .into_iter()
                    .map(|(mode, term)| (mode, term * exponent.clone()))
                    .collect(),
            )
        };
        match self.steps[node] {
            Step::Unary(Unary::Exp) => self.terms(node - 1, Binary::Add),
            _ if self.modes(node).is_empty() => {
                Some(ByMode::from([(None, self.single(node).1.apply(Unary::Ln))]))
            }
            Step::Unary(operation) => {
                times(node - 1, if operation == Unary::Sqrt { 0.5 } else { 2.0 }.into())
            }
            Step::Binary(Binary::Power) => times(self.operands(node)[0], self.single(node - 1).1),
            _ => {
                let mut operands = self.chain(node, [Binary::Multiply, Binary::Divide]);
                if operands.len() == 1 {
                    let divides: bool = self.steps[node] == Step::Binary(Binary::Divide);
                    operands = self.operands(node).into_iter().zip([false, divides]).collect();
                }
                let mut all = ByMode::new();
                for (operand, divides) in operands {
                    let mut terms: ByMode = self.logarithm(operand)?;
                    // A factor's constant stays with its coordinate, or one term would be very long.
                    if let Some(&mode) = self.modes(operand).first()
                        && let Some(constant) = terms.remove(&None)
                    {
                        include(&mut terms, Some(mode), Binary::Add, constant);
                    }
                    for (mode, term) in terms {
                        include(&mut all, mode, Binary::Add, if divides { -term } else { term });
                    }
                }
                Some(all)
            }
        }
    }

    /// The first sum, maximum or minimum of several coordinates on the way down from a node.
    fn first_join(&self, node: usize) -> Option<(usize, Binary)> {
        let mut inner = node;
        loop {
            let Step::Binary(_) = self.steps[inner] else {
                inner = inner.checked_sub(1).filter(|_| self.modes(inner).len() > 1)?;
                continue;
            };
            let operands = self.operands(inner);
            let is_join = operands.iter().all(|&operand| !self.modes(operand).is_empty());
            match JOINS.into_iter().zip(self.nodes[inner].joins).find(|&(_, is)| is && is_join) {
                Some((join, _)) => return Some((inner, join)),
                None => {
                    inner = operands.into_iter().find(|&operand| self.modes(operand).len() > 1)?
                }
            }
        }
    }

    /// A node as a function in `x` of an `inner` one, if it has no coordinate besides.
    fn around(&self, node: usize, inner: usize) -> Option<Formula> {
        let (pattern, mut outer, mut rest) = (self.below(inner), Vec::new(), node + 1);
        while rest > self.nodes[node].first {
            let is_inner = self.below(rest - 1) == pattern;
            outer.push(if is_inner { Step::X } else { self.steps[rest - 1] });
            rest -= if is_inner { pattern.len() } else { 1 };
        }
        outer.reverse();
        let is_whole = !outer.iter().any(|step| matches!(step, Step::Part(_)));
        is_whole.then(|| Program::new(outer).into())
    }
}

impl Subexpression {
    fn of_pair(operation: Binary, left: &Subexpression, right: &Subexpression) -> Subexpression {
        let mut modes: Vec<usize> = [&left.modes[..], &right.modes].concat();
        modes.sort_unstable();
        modes.dedup();
        modes.truncate(FEW + 1);
        let both = |kind: usize| left.joins[kind] && right.joins[kind];
        let is_sum = both(0)
            && match operation {
                Binary::Add | Binary::Subtract => true,
                Binary::Multiply => left.modes.is_empty() || right.modes.is_empty(),
                Binary::Divide => right.modes.is_empty(),
                _ => false,
            };
        let joins = [is_sum, both(1) && operation == JOINS[1], both(2) && operation == JOINS[2]];
        let is_exponential: bool = left.is_exponential
            && match operation {
                Binary::Multiply | Binary::Divide => right.is_exponential,
                Binary::Power => right.modes.is_empty(),
                _ => false,
            };
        Subexpression { first: left.first, modes, joins, is_exponential }
    }
}

/// Joins a formula to the one that a dimension has already.
pub fn include(all: &mut ByMode, mode: Option<usize>, join: Binary, formula: Formula) {
    let joined: Formula = match all.remove(&mode) {
        Some(earlier) => earlier.with(join, formula),
        None => formula,
    };
    all.insert(mode, joined);
}

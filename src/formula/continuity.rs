//! The proof that a formula is continuous along `x`, without which its derivative would miss a jump.
//!
//! Each step must be continuous on closed boxes, as a map to the line with its two infinite ends:
//! `exp(-1/x)` is so from 0 on, and `erf(1/x)` is not across 0. `docs/proofs/data.md` has the rules.

use super::operations::{Binary, Unary};
use super::program::{Arithmetic, Program, Step};
use super::syntax_tree::SyntaxTree;
use super::table::Between;
use crate::number::Interval;

/// The most steps that are evaluated on halved boxes, for one formula.
const MAX_WORK: usize = 1 << 22;

/// A step's range on a closed box.
#[derive(Clone, Copy)]
struct Continuity {
    range: Interval,
    depends_on_x: bool,
    /// Whether it and all steps below it are proved continuous along `x`.
    is_continuous: bool,
    /// Whether it has no pole, so that an infinite end of its range is never taken.
    is_finite: bool,
}

impl Continuity {
    fn of(variable: Step, range: Interval) -> Continuity {
        Continuity {
            range,
            depends_on_x: variable == Step::X,
            is_continuous: true,
            is_finite: true,
        }
    }
}

/// Whether `1 / divisor` is continuous. Zero counts as positive.
fn has_reciprocal(divisor: Interval) -> bool {
    divisor.low >= 0.0 || divisor.high < 0.0
}

/// Whether a sum may be `∞ - ∞`.
fn may_cancel(a: Interval, b: Interval) -> bool {
    (a.high + b.low).is_nan() || (a.low + b.high).is_nan()
}

/// Whether a product may be `0 · ∞`.
fn may_be_indeterminate(a: Interval, b: Interval) -> bool {
    (a.holds(0.0) && !b.is_bounded()) || (b.holds(0.0) && !a.is_bounded())
}

impl Arithmetic for Continuity {
    fn constant(value: f64) -> Continuity {
        Continuity::of(Step::Constant(value), Interval::constant(value))
    }

    fn unknown(size: f64) -> Continuity {
        Continuity::of(Step::Unknown(size), Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> Continuity {
        let range: Interval = self.range.unary(operation);
        let is_safe: bool = match operation {
            Unary::Sin | Unary::Cos => self.is_finite || self.range.is_bounded(),
            Unary::Tan => range.is_bounded(),
            Unary::Step => range.is_point(),
            _ => true,
        };
        let has_pole: bool = match operation {
            Unary::Tan => !range.is_bounded(),
            Unary::Ln => self.range.low <= 0.0,
            Unary::Log1p => self.range.low <= -1.0,
            _ => false,
        };
        Continuity {
            range,
            is_finite: self.is_finite && !has_pole,
            is_continuous: self.is_continuous && (is_safe || !self.depends_on_x),
            ..self
        }
    }

    fn binary(self, operation: Binary, other: Continuity) -> Continuity {
        let (a, b) = (self.range, other.range);
        let has_pole: bool = match operation {
            Binary::Divide => b.holds(0.0),
            Binary::Power => a.low <= 0.0 && !(b.is_point() && (b.low >= 0.0 || a.high < 0.0)),
            _ => false,
        };
        let is_finite: bool = self.is_finite && other.is_finite && !has_pole;
        let is_safe: bool = match operation {
            _ if is_finite && !matches!(operation, Binary::Table(_)) => true,
            Binary::Add => !may_cancel(a, b),
            Binary::Subtract => !may_cancel(a, -b),
            Binary::Multiply => !may_be_indeterminate(a, b),
            Binary::Divide => {
                (has_reciprocal(b) || !other.depends_on_x)
                    && !may_be_indeterminate(a, Interval::ONE / b)
            }
            Binary::Power if b.is_point() => {
                b.low >= 0.0 || b.low % 2.0 == 0.0 || has_reciprocal(a)
            }
            Binary::Power => a.low >= 0.0 && !may_be_indeterminate(a.unary(Unary::Ln), b),
            Binary::Min | Binary::Max => true,
            Binary::Table(table) => table.axes().iter().zip([self, other]).all(|(axis, it)| {
                axis.between() == Between::Linear
                    || !it.depends_on_x
                    || axis.piece(it.range).is_some()
            }),
        };
        let depends_on_x = self.depends_on_x || other.depends_on_x;
        let is_continuous = self.is_continuous && other.is_continuous && (is_safe || !depends_on_x);
        Continuity { range: a.binary(operation, b), depends_on_x, is_continuous, is_finite }
    }
}

impl Program {
    /// Whether it is proved continuous along `x`, with each variable in the interval that `side` gives.
    pub fn is_continuous(&self, side: &dyn Fn(Step) -> Interval) -> bool {
        let (mut stack, mut work): (Vec<Continuity>, usize) = (Vec::new(), 0);
        let mut tree: Option<SyntaxTree> = None;
        for (node, &step) in self.steps().iter().enumerate() {
            let mut operand = || stack.pop().expect("operands come first");
            let mut found: Continuity = match step {
                Step::Constant(value) => Continuity::constant(value),
                Step::Unknown(size) => Continuity::unknown(size),
                Step::Unary(operation) => operand().unary(operation),
                Step::Binary(operation) => {
                    let right: Continuity = operand();
                    operand().binary(operation, right)
                }
                variable => Continuity::of(variable, side(variable)),
            };
            if !found.is_continuous {
                // Only this part's own variables need to be halved.
                let tree = tree.get_or_insert_with(|| SyntaxTree::new(self.steps()));
                match tree.program(node).range_by_halving(side, &mut work) {
                    Some(range) => found = Continuity { range, is_continuous: true, ..found },
                    None => return false,
                }
            }
            stack.push(found);
        }
        true
    }

    /// Its range, if closed boxes on which it is continuous cover the whole one.
    fn range_by_halving(
        &self,
        side: &dyn Fn(Step) -> Interval,
        work: &mut usize,
    ) -> Option<Interval> {
        let variables: Vec<Step> = (self.parts().into_iter().map(Step::Part))
            .chain(
                [Step::X, Step::T].into_iter().filter(|variable| self.steps().contains(variable)),
            )
            .collect();
        let whole: Vec<Interval> = variables.iter().map(|&variable| side(variable)).collect();
        let (mut open, mut hull): (Vec<Vec<Interval>>, Option<Interval>) =
            (vec![whole.clone()], None);
        while let Some(mut sides) = open.pop() {
            *work += self.steps().len() * variables.len();
            let found: Continuity = self.evaluate(|variable| {
                let along = variables.iter().position(|&known| known == variable);
                Continuity::of(variable, along.map_or(Interval::ENTIRE, |along| sides[along]))
            });
            if found.is_continuous {
                hull = Some(hull.map_or(found.range, |hull| hull.hull(found.range)));
                continue;
            }
            let share = |along: &usize| sides[*along].ball().1 / whole[*along].ball().1;
            let widest = (0..sides.len()).max_by(|a, b| share(a).total_cmp(&share(b)))?;
            let (middle, mut upper) = (sides[widest].ball().0, sides.clone());
            if *work > MAX_WORK || middle <= sides[widest].low || middle >= sides[widest].high {
                return None;
            }
            (sides[widest].high, upper[widest].low) = (middle, middle);
            open.extend([sides, upper]);
        }
        hull
    }
}

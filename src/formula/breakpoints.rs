//! Where a formula may have a kink or a step along one of its variables.
//!
//! They are good ends for cells. No bound rests on the list being complete.

use super::build::Formula;
use super::operations::{Binary, Unary};
use super::program::{Program, Step};
use super::syntax_tree::SyntaxTree;
use crate::number::Interval;

/// The enclosures that one switch may take, and what each of its levels adds to them.
const WORK: usize = 1 << 16;
const WORK_PER_LEVEL: usize = 256;
/// Places that rounding leaves undecided over more than this share of their size are no breakpoint.
const WIDEST: f64 = 1e-9;

/// A formula in one variable, and the rising values of it at which a branch ends.
#[derive(PartialEq)]
struct BranchEnds<'a> {
    argument: Program,
    levels: &'a [f64],
}

/// Halves the doubles between the ends, not the length, so that 64 halvings leave one.
fn middle(on: Interval) -> f64 {
    let rank = |end: f64| end.abs().to_bits().cast_signed() * if end < 0.0 { -1 } else { 1 };
    let rank: i64 = rank(on.low).midpoint(rank(on.high));
    f64::from_bits(rank.unsigned_abs()).copysign(rank as f64)
}

impl BranchEnds<'_> {
    fn range(&self, on: Interval) -> Interval {
        self.argument.evaluate(|_| on)
    }

    fn levels_in(&self, range: Interval) -> &[f64] {
        let first: usize = self.levels.partition_point(|&level| level < range.low);
        &self.levels[first..self.levels.partition_point(|&level| level <= range.high)]
    }

    /// Rising intervals around the places where the argument meets a level.
    fn roots(&self, whole: Interval) -> Vec<Interval> {
        if self.argument.steps().len() == 1 {
            return self.levels_in(whole).iter().map(|&level| level.into()).collect();
        }
        let scale = |on: Interval| on.most().max(whole.most().min(1.0));
        let (mut open, mut found): (Vec<Interval>, Vec<Interval>) = (vec![whole], Vec::new());
        for _ in 0..WORK + WORK_PER_LEVEL * self.levels.len() {
            let Some(on) = open.pop() else { break };
            let range: Interval = self.range(on);
            if range.is_point() || self.levels_in(range).is_empty() {
                continue;
            } else if on.high - on.low > f64::EPSILON * scale(on) + f64::MIN_POSITIVE {
                let middle: f64 = middle(on);
                open.extend([Interval { low: middle, ..on }, Interval { high: middle, ..on }]);
                continue;
            }
            match found.last_mut() {
                Some(last) if last.high == on.low => last.high = on.high,
                _ => found.push(on),
            }
        }
        // The last of an unfinished search may go on.
        found.truncate(found.len().saturating_sub(usize::from(!open.is_empty())));
        found.retain(|&on| on.high - on.low <= WIDEST * scale(on));
        found.into_iter().map(|on| self.exact_root(on).map_or(on, Interval::from)).collect()
    }

    /// A double of a narrow interval at which the argument equals its level.
    fn exact_root(&self, mut on: Interval) -> Option<f64> {
        let &[level] = self.levels_in(self.range(on)) else { return None };
        let excess = |position: f64| self.range(position.into()) - level.into();
        let is_root = |position: &f64| excess(*position) == Interval::ZERO;
        let first = [0.0_f64.clamp(on.low, on.high), on.low, on.high].into_iter().find(is_root);
        let rises: bool = excess(on.low).high <= 0.0;
        while first.is_none() && on.low.next_up() < on.high {
            let position: f64 = middle(on);
            match excess(position) {
                Interval::ZERO => return Some(position),
                Interval { low, high } if low < 0.0 && high > 0.0 => return None,
                Interval { low, .. } if (low >= 0.0) == rises => on.high = position,
                _ => on.low = position,
            }
        }
        first
    }
}

impl Program {
    /// The places within a closed range where a table, `step`, `abs`, `min` or `max` switches, as far as
    /// that depends on one variable alone. They rise and are disjoint. Each is a few roundoffs wide,
    /// or a single double where that is the exact place.
    pub fn breakpoints(&self, variable: Step, range: Interval) -> Vec<Interval> {
        let (tree, mut switches) = (SyntaxTree::new(self.steps()), Vec::new());
        // Per step: whether it depends on the variable, and whether on another.
        let mut uses: Vec<[bool; 2]> = Vec::with_capacity(self.steps().len());
        for (node, &step) in self.steps().iter().enumerate() {
            uses.push(match step {
                Step::Constant(_) | Step::Unknown(_) => [false; 2],
                Step::Unary(_) => uses[node - 1],
                Step::Binary(_) => {
                    [0, 1].map(|k| tree.operands(node).iter().any(|&it| uses[it][k]))
                }
                _ => [step == variable, step != variable],
            });
            let is_alone = |node: usize| uses[node] == [true, false];
            let mut add = |argument: Program, levels: &'static [f64]| {
                let switch = BranchEnds { argument, levels };
                if !switches.contains(&switch) {
                    switches.push(switch);
                }
            };
            match step {
                Step::Unary(Unary::Step | Unary::Abs) if is_alone(node) => {
                    add(tree.program(node - 1), &[0.0]);
                }
                Step::Binary(Binary::Min | Binary::Max) if is_alone(node) => {
                    let [left, right] = tree.operands(node).map(|operand| tree.program(operand));
                    add((Formula::from(left) - right).program(), &[0.0]);
                }
                Step::Binary(Binary::Table(table)) => {
                    let all = tree.operands(node).into_iter().zip(table.axes());
                    for (operand, axis) in all.filter(|&(operand, _)| is_alone(operand)) {
                        add(tree.program(operand), axis.knots());
                    }
                }
                _ => {}
            }
        }
        let whole: Interval = range.meet(Interval { low: f64::MIN, high: f64::MAX });
        let mut all: Vec<Interval> = switches.iter().flat_map(|it| it.roots(whole)).collect();
        all.sort_by(|a, b| a.low.total_cmp(&b.low));
        all.dedup_by(|later, earlier| {
            let meets: bool = later.low <= earlier.high;
            *earlier = if meets { earlier.hull(*later) } else { *earlier };
            meets
        });
        all
    }

    /// The knots of all its tables together.
    pub fn knot_count(&self) -> usize {
        let count = |step: &Step| match step {
            Step::Binary(Binary::Table(table)) => {
                table.axes().iter().map(|it| it.knots().len()).sum()
            }
            _ => 0,
        };
        self.steps().iter().map(count).sum()
    }
}

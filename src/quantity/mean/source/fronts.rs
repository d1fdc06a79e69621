//! A source's factor whose jumps and kinks move, in coordinates in which they stand still.
//!
//! Where the argument of a `step`, `abs`, `max` or `min` is affine in `x`, its root is a *front*. The
//! fronts cut a side into stretches, each of which is mapped to the unit interval at every time.

use crate::formula::{Binary, Formula, Program, Step, Unary};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::Span;
use crate::number::Interval;
use crate::quantity::mean::quadrature::closed;

const MAX_STRETCHES: usize = 16;
/// The most steps of a stretch's end.
const MAX_END: usize = 200;

/// A factor between two ends, which are formulas in `t` with the lower one never above the upper.
struct Stretch {
    factor: Program,
    ends: [Formula; 2],
}

/// A `step`, `abs`, `max` or `min` in a program.
struct Switch {
    /// The part of the program that it is the value of.
    steps: Vec<Step>,
    argument: Formula,
    /// Its values where the argument is negative, and where it is positive.
    branches: [Formula; 2],
}

/// The switches that depend on `x` and have no such switch inside.
fn innermost_switches(program: &Program) -> Vec<Switch> {
    // For each value on the stack, its first step, and whether it switches.
    let (steps, mut stack, mut all) = (program.steps(), Vec::<(usize, bool)>::new(), Vec::new());
    for (k, &step) in steps.iter().enumerate() {
        let count: usize = match step {
            Step::Unary(_) => 1,
            Step::Binary(_) => 2,
            _ => 0,
        };
        let operands: Vec<(usize, bool)> = stack.split_off(stack.len() - count);
        let (first, last) =
            (operands.first().map_or(k, |it| it.0), operands.last().map_or(k, |it| it.0));
        let part = |from: usize, to: usize| Formula::from(Program::new(steps[from..to].to_vec()));
        let (left, right) = (|| part(first, last), || part(last, k));
        let found: Option<(Formula, [Formula; 2])> = match step {
            Step::Unary(Unary::Step) => Some((right(), [0.0.into(), 1.0.into()])),
            Step::Unary(Unary::Abs) => Some((right(), [-right(), right()])),
            Step::Binary(Binary::Max) => Some((left() - right(), [right(), left()])),
            Step::Binary(Binary::Min) => Some((left() - right(), [left(), right()])),
            _ => None,
        };
        let found = found.filter(|_| steps[first..k].contains(&Step::X));
        let is_nested: bool = operands.iter().any(|it| it.1);
        stack.push((first, is_nested || found.is_some()));
        if let Some((argument, branches)) = found.filter(|_| !is_nested) {
            all.push(Switch { steps: steps[first..=k].to_vec(), argument, branches });
        }
    }
    all
}

/// Holds a formula in `t` at some times.
fn over_times(formula: Formula, times: Span) -> Interval {
    let program: Program = formula.replacing(Step::T, &Step::X.into()).program();
    program.enclose(&[Axis::from(times).side((0.0, 1.0))]).range
}

impl Switch {
    /// A program with one branch wherever it has this switch.
    fn decided(&self, program: &Program, is_positive: bool) -> Program {
        let branch: Program = self.branches[usize::from(is_positive)].clone().program();
        let mut steps: Vec<Step> = Vec::new();
        for &step in program.steps() {
            steps.push(step);
            if steps.ends_with(&self.steps) {
                steps.truncate(steps.len() - self.steps.len());
                steps.extend(branch.steps());
            }
        }
        Program::new(steps)
    }

    /// The parts of a stretch on which it is decided, if its argument is affine and its slope has a sign.
    fn split(&self, Stretch { factor, ends }: &Stretch, times: Span) -> Option<Vec<Stretch>> {
        let slope: Program = self.argument.clone().program().slope().ok()??.program();
        (!slope.uses_x).then_some(())?;
        let part = |is_positive: bool, ends: [Formula; 2]| Stretch {
            factor: self.decided(factor, is_positive),
            ends,
        };
        let at = |x: &Formula| self.argument.replacing(Step::X, x);
        let [a, b] = [0, 1].map(|side| over_times(at(&ends[side]), times));
        if a.hull(b).least() > 0.0 {
            return Some(vec![part(a.low > 0.0, ends.clone())]);
        }
        let slopes: Interval = over_times((&slope).into(), times);
        (slopes.least() > 0.0).then_some(())?;
        let ([lower, upper], rises) = (ends.clone(), slopes.low > 0.0);
        let mut front: Formula = -at(&0.0.into()) / slope;
        if (a * b).high >= 0.0 {
            front = front.with(Binary::Max, lower.clone()).with(Binary::Min, upper.clone());
        }
        (front.size() <= MAX_END)
            .then(|| vec![part(!rises, [lower, front.clone()]), part(rises, [front, upper])])
    }
}

/// A formula whose integral over `x` from 0 to 1 is that of `kernel` times `factor` over a `side`, at
/// each of some `times`. `None` if the factor has no front, or too many.
pub fn straightened(
    kernel: &Formula,
    factor: &Program,
    side: Span,
    times: Span,
) -> Option<Formula> {
    let mut open = vec![Stretch { factor: factor.clone(), ends: [side.0.into(), side.1.into()] }];
    let (mut parts, mut is_changed) = (Vec::new(), false);
    while let Some(stretch) = open.pop() {
        if stretch.factor.run(closed(side), closed(times), 0.0) == Interval::ZERO {
            continue;
        }
        let switches: Vec<Switch> = innermost_switches(&stretch.factor);
        if let Some(finer) = switches.iter().find_map(|switch| switch.split(&stretch, times)) {
            open.extend(finer);
            is_changed = true;
        } else {
            let [lower, upper] = stretch.ends;
            let length: Formula = upper - lower.clone();
            let position: Formula = lower + length.clone() * Step::X;
            parts.push((kernel.clone() * stretch.factor).replacing(Step::X, &position) * length);
        }
        (open.len() + parts.len() <= MAX_STRETCHES).then_some(())?;
    }
    is_changed.then(|| parts.into_iter().reduce(|a, b| a + b).unwrap_or(0.0.into()))
}

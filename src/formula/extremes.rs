//! The least and the greatest value of a formula on a box, by branch and bound.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::build::Formula;
use super::program::{Program, Step};
use crate::number::Interval;

/// The search ends once the bound is within this share of a value that occurs.
const GAP: f64 = 0.01;
/// The most steps that one search evaluates, for one variable; more get proportionally more.
const WORK: usize = 20_000;
const MAX_WORK: usize = 200_000;

/// What is known of a formula's least value.
pub struct Least {
    pub bound: f64,
    /// The least value that was seen, and where: each variable with its coordinate.
    pub value: f64,
    pub place: Vec<(usize, f64)>,
}

struct Subbox {
    bound: f64,
    sides: Vec<Interval>,
}

impl Ord for Subbox {
    fn cmp(&self, other: &Self) -> Ordering {
        other.bound.total_cmp(&self.bound)
    }
}

impl PartialOrd for Subbox {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Subbox {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Subbox {}

impl Program {
    /// Where each `Step::Part(k)` runs over `axes[k]`.
    pub fn least(&self, axes: &[Interval]) -> Least {
        self.least_within(axes, MAX_WORK)
    }

    /// The same from about `work` steps at most.
    pub fn least_within(&self, axes: &[Interval], work: usize) -> Least {
        let variables: Vec<usize> = self.parts();
        let position = |step: Step| match step {
            Step::Part(k) => variables.partition_point(|&other| other < k),
            _ => unreachable!("all variables are parts"),
        };
        let whole: Vec<Interval> = variables.iter().map(|&k| axes[k]).collect();
        let mut least = Least { bound: 0.0, value: f64::INFINITY, place: Vec::new() };
        let mut look = |sides: Vec<Interval>| -> (Subbox, f64) {
            let ends: [fn(&Interval) -> f64; 3] =
                [|side| side.low, |side| side.ball().0, |side| side.high];
            for end in ends {
                let value: f64 = self.evaluate(|step| end(&sides[position(step)]));
                if value < least.value {
                    least.value = value;
                    least.place = variables.iter().copied().zip(sides.iter().map(end)).collect();
                }
            }
            let range: Interval = self.evaluate(|step| sides[position(step)]);
            (Subbox { bound: range.low, sides }, least.value)
        };
        let (mut lowest, mut seen) = look(whole.clone());
        let mut open: BinaryHeap<Subbox> = BinaryHeap::new();
        for _ in 0..(WORK * whole.len().pow(2)).min(work.min(MAX_WORK)) / self.steps().len() {
            if seen - lowest.bound <= GAP * seen.abs() {
                break;
            }
            let share = |k: &usize| lowest.sides[*k].ball().1 / whole[*k].ball().1;
            let widest = (0..whole.len()).max_by(|a, b| share(a).total_cmp(&share(b)));
            let (along, mut upper) = (widest.unwrap_or(0), lowest.sides.clone());
            let middle: f64 = upper[along].ball().0;
            (lowest.sides[along].high, upper[along].low) = (middle, middle);
            for sides in [lowest.sides, upper] {
                let half: Subbox;
                (half, seen) = look(sides);
                open.push(half);
            }
            lowest = open.pop().expect("two were added");
        }
        Least { bound: lowest.bound, ..least }
    }

    /// Holds all values there.
    pub fn range(&self, axes: &[Interval]) -> Interval {
        let negative: Program = (-Formula::from(self)).program();
        Interval { low: self.least(axes).bound, high: -negative.least(axes).bound }
    }
}

//! One argument of a table: where a number falls, and which values count there.

use crate::number::Interval;

/// What a table does between two of its places.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Between {
    Linear,
    #[default]
    Step,
}

/// The knots cut the line into pieces, which count from 0. A linear axis has a value for each knot,
/// and a stepped one for each piece. The default stands for a missing argument.
#[derive(Clone, Default, PartialEq)]
pub struct TableAxis {
    knots: Vec<f64>,
    between: Between,
}

/// The positions of a first and a last value.
pub type ValueRun = [usize; 2];

/// A mean of two values with a `share` of the second, or else any one of a run of them.
#[derive(Clone, Copy)]
pub struct Blend {
    nodes: ValueRun,
    share: Option<Interval>,
}

impl Blend {
    /// Holds it, if `hull` holds each run of values.
    pub fn of(&self, hull: impl Fn(ValueRun) -> Interval) -> Interval {
        let Some(share) = self.share else { return hull(self.nodes) };
        let [first, second] = self.nodes.map(|node| hull([node; 2]));
        first * (Interval::ONE - share) + second * share
    }
}

impl TableAxis {
    /// With a value for each of some rising places. A step's value holds from its place on.
    pub fn new(places: &[f64], between: Between) -> TableAxis {
        TableAxis { knots: places[usize::from(between == Between::Step)..].to_vec(), between }
    }

    /// Where the table has kinks or steps.
    pub fn knots(&self) -> &[f64] {
        &self.knots
    }

    pub fn between(&self) -> Between {
        self.between
    }

    /// The number of values.
    pub fn size(&self) -> usize {
        self.knots.len() + usize::from(self.between == Between::Step)
    }

    pub(super) fn of_slopes(&self) -> TableAxis {
        TableAxis { knots: self.knots.clone(), between: Between::Step }
    }

    /// A knot belongs to the piece above it.
    fn piece_at(&self, position: f64) -> usize {
        self.knots.partition_point(|&knot| knot <= position)
    }

    /// The values that count on a piece.
    pub(super) fn nodes(&self, piece: usize) -> ValueRun {
        match self.between {
            Between::Linear => [piece.saturating_sub(1), piece.min(self.knots.len() - 1)],
            Between::Step => [piece; 2],
        }
    }

    /// The values that count at a position.
    fn nodes_at(&self, position: f64) -> ValueRun {
        let [first, last] = self.nodes(self.piece_at(position));
        [first, if first < last && self.knots[first] == position { first } else { last }]
    }

    /// The same, with the share of the second.
    pub(super) fn place(&self, position: f64) -> (ValueRun, f64) {
        let nodes: ValueRun = self.nodes_at(position);
        if nodes[0] == nodes[1] {
            return (nodes, 0.0);
        }
        let [low, high] = nodes.map(|node| self.knots[node]);
        (nodes, (position - low) / (high - low))
    }

    /// The values that count anywhere on a closed interval.
    pub(super) fn touched(&self, on: Interval) -> ValueRun {
        [self.nodes_at(on.low)[0], self.nodes_at(on.high)[1]]
    }

    /// The places where the table can take its extremes on a closed interval: its ends, and the knots between.
    pub(super) fn extremes(&self, on: Interval) -> [Option<Blend>; 3] {
        let run = |nodes: ValueRun| Some(Blend { nodes, share: None });
        let end = |position: f64| {
            let nodes: ValueRun = self.nodes_at(position);
            let share: Option<Interval> = (nodes[0] < nodes[1]).then(|| {
                let [low, high] = nodes.map(|node| Interval::from(self.knots[node]));
                (Interval::from(position) - low) / (high - low)
            });
            Some(Blend { nodes, share })
        };
        match (self.between, self.piece_at(on.low), self.piece_at(on.high)) {
            (Between::Step, first, last) => [run([first, last]), None, None],
            _ if on.is_point() => [end(on.low), None, None],
            (_, first, last) if first == last => [end(on.low), end(on.high), None],
            (_, first, last) => [end(on.low), end(on.high), run([first, last - 1])],
        }
    }

    /// The values of the one piece that holds a closed interval, if there is one.
    pub fn piece(&self, on: Interval) -> Option<ValueRun> {
        let piece: usize = self.piece_at(on.low);
        let holds =
            |&end: &f64| on.high < end || (on.high == end && self.between == Between::Linear);
        self.knots.get(piece).is_none_or(holds).then(|| self.nodes(piece))
    }

    /// Where a piece's polynomial is counted from.
    pub(super) fn origin(&self, [first, last]: ValueRun) -> f64 {
        if first < last { self.knots[first] } else { 0.0 }
    }

    /// Holds the slope on a piece.
    pub(super) fn slope(
        &self,
        [first, last]: ValueRun,
        value: impl Fn(usize) -> Interval,
    ) -> Interval {
        if first == last {
            return Interval::ZERO;
        }
        (value(last) - value(first)) / (Interval::from(self.knots[last]) - self.knots[first].into())
    }

    /// The axis and the values of the share that one value has in the table.
    pub(super) fn hat(&self, node: usize) -> (TableAxis, Vec<f64>) {
        let (first, last) = (node.saturating_sub(1), (node + 1).min(self.size() - 1));
        let knots: &[f64] = &self.knots[first..last + usize::from(self.between == Between::Linear)];
        let values: Vec<f64> = (first..=last).map(|other| f64::from(other == node)).collect();
        (TableAxis { knots: knots.to_vec(), between: self.between }, values)
    }
}

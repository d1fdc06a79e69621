//! Functions of one or two arguments that are given by their values on a grid.
//!
//! A table of one argument has a second axis without knots. `docs/proofs/data.md` proves the enclosures.

mod axis;
mod hulls;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::fmt;
use std::hash::BuildHasher;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::operations::Binary;
use super::program::Arithmetic;
use crate::number::{Interval, UNDERFLOW};
pub use axis::{Between, TableAxis};
use hulls::Hulls;

/// A computed value errs by at most this share of the values that it comes from: two interpolations
/// of eleven roundings each.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Steps are plain values, so each distinct table is kept until the program ends. By their hashes.
static KEPT: Mutex<BTreeMap<u64, Vec<&'static Table>>> = Mutex::new(BTreeMap::new());

/// The user's tables, by their names.
pub type Tables = BTreeMap<String, &'static Table>;

/// Constant beyond the ends of each axis.
pub struct Table {
    axes: [TableAxis; 2],
    arguments: usize,
    /// Only a table of slopes has values that are no doubles.
    values: Hulls,
    /// At least the radius of each value.
    radius: f64,
    slopes: [OnceLock<Box<Table>>; 2],
}

/// The polynomial `value + slopes[0] a + slopes[1] b + twist a b`, with `(a, b)` counted from `origin`.
#[derive(Clone, Copy)]
pub struct TablePiece {
    pub origin: [f64; 2],
    pub value: Interval,
    pub slopes: [Interval; 2],
    pub twist: Interval,
}

impl TablePiece {
    /// Its value in any arithmetic, whose constants `number` makes.
    pub fn at<V: Arithmetic>(&self, arguments: [V; 2], number: impl Fn(Interval) -> V) -> V {
        let offset = |k: usize| arguments[k].binary(Binary::Subtract, V::constant(self.origin[k]));
        let mut sum: V = number(self.value);
        for (scale, along) in
            [(self.slopes[0], &[0][..]), (self.slopes[1], &[1]), (self.twist, &[0, 1])]
        {
            if scale != Interval::ZERO {
                let times = |term: V, &k: &usize| term.binary(Binary::Multiply, offset(k));
                sum = sum.binary(Binary::Add, along.iter().fold(number(scale), times));
            }
        }
        sum
    }
}

impl Table {
    /// From one or two axes, and their values with the last axis running fastest.
    pub fn kept(axes: Vec<TableAxis>, values: &[f64]) -> &'static Table {
        let (arguments, mut axes) = (axes.len(), axes.into_iter());
        let axes: [TableAxis; 2] = [(); 2].map(|()| axes.next().unwrap_or_default());
        let numbers = axes.iter().flat_map(TableAxis::knots).chain(values);
        let bits: Vec<u64> = numbers.map(|number| number.to_bits()).collect();
        let mut all = KEPT.lock().unwrap_or_else(PoisonError::into_inner);
        let alike = all.entry(rustc_hash::FxBuildHasher.hash_one(bits)).or_default();
        let is_same = |table: &&&Table| {
            (&table.axes, table.arguments) == (&axes, arguments)
                && table.values().eq(values.iter().copied())
        };
        alike.iter().find(is_same).copied().unwrap_or_else(|| {
            let values: Vec<Interval> = values.iter().map(|&value| value.into()).collect();
            alike.push(Box::leak(Box::new(Table::new(axes, arguments, &values))));
            alike[alike.len() - 1]
        })
    }

    fn new(axes: [TableAxis; 2], arguments: usize, values: &[Interval]) -> Table {
        let radius: f64 = values.iter().map(|value| value.ball().1).fold(0.0, f64::max);
        let values = Hulls::new(axes.each_ref().map(TableAxis::size), values);
        Table { axes, arguments, values, radius, slopes: Default::default() }
    }

    pub fn arguments(&self) -> usize {
        self.arguments
    }

    pub fn axes(&self) -> &[TableAxis; 2] {
        &self.axes
    }

    /// With the last axis running fastest.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        let [rows, columns] = self.axes.each_ref().map(TableAxis::size);
        (0..rows * columns).map(move |k| self.values.entry([k / columns, k % columns]).ball().0)
    }

    pub fn value(&self, arguments: [f64; 2]) -> f64 {
        if arguments[0].is_nan() || arguments[1].is_nan() {
            return f64::NAN;
        }
        let [(rows, down), (columns, across)] = [0, 1].map(|k| self.axes[k].place(arguments[k]));
        let between =
            |[a, b]: [f64; 2], share: f64| (a + share * (b - a)).clamp(a.min(b), a.max(b));
        let in_row =
            |i: usize| between(columns.map(|j| self.values.entry([i, j]).ball().0), across);
        between(rows.map(in_row), down)
    }

    /// Holds the values that a box's own come from.
    fn hull(&self, sides: [Interval; 2]) -> Interval {
        self.values.hull([0, 1].map(|k| self.axes[k].touched(sides[k])))
    }

    /// At least the error of a computed value in a box.
    pub fn rounding(&self, sides: [Interval; 2]) -> f64 {
        ROUNDING * self.hull(sides).most() + 2.0 * self.radius + UNDERFLOW
    }

    /// Holds the exact and the computed values on a closed box.
    pub fn range(&self, sides: [Interval; 2]) -> Interval {
        let hull: Interval = self.hull(sides);
        if hull.is_point() {
            return hull;
        }
        let [rows, columns] = [0, 1].map(|k| self.axes[k].extremes(sides[k]));
        let corners = rows.iter().flatten().flat_map(|row| {
            let at = |column: &axis::Blend| row.of(|i| column.of(|j| self.values.hull([i, j])));
            columns.iter().flatten().map(at)
        });
        let range: Interval = corners.reduce(Interval::hull).unwrap_or(hull);
        hull.meet(range.widened(self.rounding(sides)))
    }

    /// The polynomial that the table equals on a closed box, if no knot lies inside. A step's piece
    /// lacks its upper end.
    pub fn piece(&self, sides: [Interval; 2]) -> Option<TablePiece> {
        let [rows, columns] = [self.axes[0].piece(sides[0])?, self.axes[1].piece(sides[1])?];
        let in_row = |i: usize| self.axes[1].slope(columns, |j| self.values.entry([i, j]));
        Some(TablePiece {
            origin: [self.axes[0].origin(rows), self.axes[1].origin(columns)],
            value: self.values.entry([rows[0], columns[0]]),
            slopes: [
                self.axes[0].slope(rows, |i| self.values.entry([i, columns[0]])),
                in_row(rows[0]),
            ],
            twist: self.axes[0].slope(rows, in_row),
        })
    }

    /// The derivative by one argument, almost everywhere; `None` if the table steps along it.
    pub fn slope(&self, along: usize) -> Option<&Table> {
        let axis: &TableAxis = &self.axes[along];
        let differences = || {
            let mut axes: [TableAxis; 2] = self.axes.clone();
            axes[along] = axis.of_slopes();
            let [rows, columns] = axes.each_ref().map(TableAxis::size);
            let slope = |place: [usize; 2]| {
                axis.slope(axis.nodes(place[along]), |node| {
                    self.values.entry(if along == 0 { [node, place[1]] } else { [place[0], node] })
                })
            };
            let values = (0..rows * columns).map(|k| slope([k / columns, k % columns]));
            Box::new(Table::new(axes, self.arguments, &values.collect::<Vec<Interval>>()))
        };
        (axis.between() == Between::Linear).then(|| &**self.slopes[along].get_or_init(differences))
    }

    /// Holds both derivatives on a closed box, unless the table may jump there.
    pub fn slopes(&self, sides: [Interval; 2]) -> Option<[Interval; 2]> {
        let along = |k: usize| match self.slope(k) {
            Some(slope) => Some(slope.range(sides)),
            None => self.axes[k].piece(sides[k]).map(|_| Interval::ZERO),
        };
        Some([along(0)?, along(1)?])
    }

    /// Pairs of tables of one argument, whose products add up to this one. There is a pair for each
    /// value along the shorter axis.
    pub fn products(&self) -> Option<Vec<[&'static Table; 2]>> {
        let short = usize::from(self.axes[1].size() < self.axes[0].size());
        let pair = |node: usize| {
            let entry =
                |k: usize| self.values.entry(if short == 0 { [node, k] } else { [k, node] });
            let long: &TableAxis = &self.axes[1 - short];
            let line: Vec<f64> = (0..long.size()).map(|k| entry(k).low).collect();
            let (axis, hat) = self.axes[short].hat(node);
            let mut pair = [Table::kept(vec![axis], &hat), Table::kept(vec![long.clone()], &line)];
            pair.swap(0, short);
            pair
        };
        (self.radius == 0.0).then(|| (0..self.axes[short].size()).map(pair).collect())
    }
}

/// Equal tables are kept once.
impl PartialEq for Table {
    fn eq(&self, other: &Table) -> bool {
        std::ptr::eq(self, other)
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{:?} values", self.axes.each_ref().map(TableAxis::size))
    }
}

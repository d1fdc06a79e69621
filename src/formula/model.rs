//! A formula on a box, as a smooth function with enclosed Taylor coefficients plus a bounded rest.
//!
//! Write `f` for the exact formula, `f̂` for what floating point makes of it, and `s` for the smooth
//! function. Statements on `f` hold almost everywhere in the box where it is defined, and those on
//! `f̂` at the points that keep [`INSET`] from the box's sides. `docs/proofs/data.md` has the proofs.

use std::array::from_fn;

use super::operations::{Binary, SMALL_POWER, Unary};
use super::program::Arithmetic;
use super::series::{Elementary, ORDER, TaylorSeries};
use super::table::{Between, Table, TablePiece};
use crate::number::{Interval, LIBRARY_ERROR, UNDERFLOW, rounded_up};

/// A share of a side. The outermost of seven Gauss nodes keeps 0.025.
const INSET: f64 = 1.0 / 64.0;

/// Covers the few sums and products of positive numbers in a bound.
const ROUNDOFFS: u32 = 8;

/// The L2(0, 1) norm of the monic polynomial with seven Gauss nodes as roots: `7!² / (14! √15)`.
pub const NODAL_NORM: f64 = 7.5239e-5;

/// One side of a box. Derivatives are taken in the coordinate that maps it to the unit interval.
#[derive(Clone, Copy, Debug)]
pub struct Side {
    pub ends: [Interval; 2],
    pub centre: Interval,
    pub length: Interval,
    /// At least the rounding error of a computed position.
    pub noise: f64,
}

/// Whether the arguments of roots, logarithms and powers are valid on a box.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Validity {
    Everywhere,
    Doubtful,
    Nowhere,
}

/// A formula on a box with `D` sides.
#[derive(Clone, Copy, Debug)]
pub struct TaylorModel<const D: usize> {
    /// Holds `f` and `f̂`.
    pub range: Interval,
    /// Holds `f` at the box's centre.
    centre: Interval,
    /// The coefficients of `s` along each side.
    pub series: [TaylorSeries; D],
    /// `|f - s|` and `|f̂ - s|` are at most `slack + noise`. The noise is the part due to rounding.
    pub slack: f64,
    pub noise: f64,
    /// Whether `f = s`.
    pub analytic: bool,
    pub validity: Validity,
}

impl Side {
    pub fn range(&self) -> Interval {
        self.ends[0].hull(self.ends[1])
    }
}

impl<const D: usize> TaylorModel<D> {
    /// The coordinate along one side.
    pub fn coordinate(side: &Side, direction: usize) -> Self {
        let slope = |along: usize| if along == direction { side.length } else { Interval::ZERO };
        TaylorModel {
            centre: side.centre,
            series: from_fn(|along| TaylorSeries::line(side.range(), slope(along))),
            slack: 0.0,
            noise: side.noise,
            analytic: true,
            ..Self::within(side.range(), Validity::Everywhere)
        }
    }

    /// A function of which only the range is known: `s` is its middle.
    pub fn within(range: Interval, validity: Validity) -> Self {
        let (middle, slack) = range.ball();
        let series: [TaylorSeries; D] = [TaylorSeries::constant(middle.into()); D];
        let analytic = range.is_point();
        TaylorModel { range, centre: range, series, slack, noise: 0.0, analytic, validity }
    }

    /// Per side, the L2 error of interpolating `s` at seven Gauss nodes, over the root of the area.
    pub fn interpolation_errors(&self) -> [f64; D] {
        from_fn(|along| NODAL_NORM * self.series[along].terms[ORDER].most())
    }

    /// Narrows the range by the mean value theorem, and forgets `s` if a constant is as good.
    fn settled(mut self) -> Self {
        let rest = self.slack + self.noise;
        let usable = rest.is_finite() && self.series.iter().all(TaylorSeries::is_bounded);
        if usable && !self.series.iter().all(TaylorSeries::is_constant) {
            let slopes: f64 = self.series.iter().map(|series| series.terms[1].most()).sum();
            let radius: f64 = rounded_up(0.5 * slopes + 2.0 * rest, ROUNDOFFS);
            self.range = self.range.meet(self.centre.widened(radius));
            let error = self.interpolation_errors().iter().sum::<f64>() + self.slack;
            if self.range.is_bounded() && 0.5 * self.range.high - 0.5 * self.range.low > error {
                let smooth: Interval = self.range.widened(if self.analytic { 0.0 } else { rest });
                for series in &mut self.series {
                    series.terms[0] = series.terms[0].meet(smooth);
                }
                return self;
            }
        }
        TaylorModel { centre: self.centre, ..Self::within(self.range, self.validity) }
    }

    /// The result of an operation that floating point does with this relative error.
    fn rounded(mut self, error: f64) -> Self {
        self.slack = rounded_up(self.slack, ROUNDOFFS);
        self.noise = rounded_up(self.noise + error * self.range.most() + UNDERFLOW, ROUNDOFFS);
        self.settled()
    }

    /// The ranges and flags of a binary operation; `s` and the rest are still those of `self`.
    fn paired(&self, operation: Binary, other: &Self) -> Self {
        TaylorModel {
            range: self.range.binary(operation, other.range),
            centre: self.centre.binary(operation, other.centre),
            analytic: self.analytic && other.analytic,
            validity: self.validity.max(other.validity),
            ..*self
        }
    }

    /// Whether `f < 0` and `f̂ < 0`. A function that is strictly monotone may reach zero on a side.
    fn is_negative(&self) -> bool {
        self.range.high < 0.0 || (self.range.high == 0.0 && self.is_steep())
    }

    /// Whether `f` and `f̂` miss the ends of their range.
    fn is_steep(&self) -> bool {
        let is_steep = |series: &TaylorSeries| INSET * series.terms[1].least() > 2.0 * self.noise;
        self.analytic && self.series.iter().any(is_steep)
    }

    fn negated(self) -> Self {
        let series: [TaylorSeries; D] = self.series.map(|series| -series);
        TaylorModel { range: -self.range, centre: -self.centre, series, ..self }
    }

    fn sum(&self, other: &Self) -> Self {
        let series: [TaylorSeries; D] = from_fn(|along| self.series[along] + other.series[along]);
        let (slack, noise) = (self.slack + other.slack, self.noise + other.noise);
        TaylorModel { series, slack, noise, ..self.paired(Binary::Add, other) }
            .rounded(0.5 * f64::EPSILON)
    }

    /// `f g - s r = (f - s) g + s (g - r)`, with the ranges of `result`.
    fn product(&self, other: &Self, result: Self) -> Self {
        let (smooth, others) = (self.series[0].terms[0].most(), other.range.most());
        TaylorModel {
            series: from_fn(|along| self.series[along] * other.series[along]),
            slack: self.slack * others + smooth * other.slack,
            noise: self.noise * others + smooth * other.noise,
            ..result
        }
        .rounded(0.5 * f64::EPSILON)
    }

    fn quotient(&self, divisor: &Self) -> Self {
        if divisor.is_negative() {
            return self.negated().quotient(&divisor.negated());
        }
        let [range, centre] = [divisor.range, divisor.centre].map(|by| Interval::ONE / by);
        let inverse: Self = if divisor.range.is_point() && range.is_bounded() {
            // The exact reciprocal is a constant, though no double.
            TaylorModel { range, centre, series: [TaylorSeries::constant(range); D], ..*divisor }
        } else {
            divisor.through(Elementary::Power(-1.0), [range, centre], f64::EPSILON)
        };
        let result: Self = self.paired(Binary::Divide, divisor);
        self.product(
            &inverse,
            TaylorModel { analytic: self.analytic && inverse.analytic, ..result },
        )
    }

    /// `φ(f)`, given its ranges: `|φ(f) - φ(s)| ≤ sup |φ'| |f - s|`.
    fn through(&self, function: Elementary, [range, centre]: [Interval; 2], error: f64) -> Self {
        let validity: Validity = match function {
            Elementary::Named(Unary::Ln) => self.valid_from(0.0),
            Elementary::Named(Unary::Log1p) => self.valid_from(-1.0),
            Elementary::Power(power) if power.fract() != 0.0 => self.valid_from(0.0),
            _ => self.validity,
        };
        let smooth = !self.series.iter().all(TaylorSeries::is_constant);
        let arguments: Interval = self.range.hull(self.series[0].terms[0]);
        let Some(outer) = smooth.then(|| function.expand(arguments)).flatten() else {
            return TaylorModel { centre, ..Self::within(range, validity) };
        };
        let series: [TaylorSeries; D] = from_fn(|along| outer.after(&self.series[along]));
        let [slack, noise] = [self.slack, self.noise].map(|rest| rest * outer.slope());
        TaylorModel { range, centre, series, slack, noise, validity, ..*self }.rounded(error)
    }

    /// The validity of an operation that needs this to be no less than `least`.
    fn valid_from(&self, least: f64) -> Validity {
        self.validity.max(match self.range {
            Interval { high, .. } if high < least => Validity::Nowhere,
            Interval { low, .. } if low < least => Validity::Doubtful,
            _ => Validity::Everywhere,
        })
    }

    fn power(&self, exponent: &Self) -> Self {
        let Self { range, centre, validity, .. } = self.paired(Binary::Power, exponent);
        let result: Self = if exponent.range.is_point() {
            let power: f64 = exponent.range.low;
            let error = LIBRARY_ERROR.max(power.min(SMALL_POWER) * f64::EPSILON);
            self.through(Elementary::Power(power), [range, centre], error)
        } else if self.range.low > 0.0 {
            let smooth: Self = self.unary(Unary::Ln).binary(Binary::Multiply, *exponent);
            let smooth: Self = smooth.unary(Unary::Exp);
            TaylorModel { range: smooth.range.meet(range), ..smooth }
        } else if exponent.range.low.ceil() > exponent.range.high {
            Self::within(range, self.valid_from(0.0))
        } else {
            Self::within(range, self.valid_from(0.0).min(Validity::Doubtful))
        };
        TaylorModel { validity: result.validity.max(validity), ..result }
    }

    /// A table is a polynomial between its knots. Across kinks, the mean value theorem serves.
    fn looked_up(table: &Table, arguments: [Self; 2]) -> Self {
        // An argument that only touches a step at its upper end stays on the piece below.
        let side = |k: usize| {
            let (axis, Interval { low, high }) = (&table.axes()[k], arguments[k].range);
            let touches_step: bool = axis.between() == Between::Step
                && arguments[k].is_steep()
                && axis.knots().binary_search_by(|knot| knot.total_cmp(&(high + 0.0))).is_ok();
            Interval { low, high: if touches_step { high.next_down().max(low) } else { high } }
        };
        let sides: [Interval; 2] = from_fn(side);
        let (range, validity) =
            (table.range(sides), arguments[0].validity.max(arguments[1].validity));
        let centre: Interval = table.range(arguments.map(|argument| argument.centre));
        let within = |range: Interval| Self::within(range, validity);
        let smooth: Self = match table.piece(sides) {
            Some(piece) => piece.at(arguments, |exact| TaylorModel {
                series: [TaylorSeries::constant(exact); D],
                slack: 0.0,
                analytic: true,
                ..within(exact)
            }),
            None => match table.slopes(sides) {
                Some(slopes) if sides.iter().all(|side| side.is_bounded()) => {
                    let origin: [f64; 2] = sides.map(|side| side.ball().0);
                    let value: Interval = table.range(origin.map(Interval::from));
                    TablePiece { origin, value, slopes, twist: Interval::ZERO }
                        .at(arguments, within)
                }
                _ => within(range),
            },
        };
        let noise: f64 = rounded_up(smooth.noise + table.rounding(sides), ROUNDOFFS);
        TaylorModel { range, centre, noise, validity, ..smooth }.settled()
    }

    /// The greater of two: one of them, plus as much as the other may exceed it.
    fn greater(&self, other: &Self, [range, centre]: [Interval; 2]) -> Self {
        let lead: Interval = self.sum(&other.negated()).range;
        let (chosen, excess) =
            if -lead.low <= lead.high { (self, -lead.low) } else { (other, lead.high) };
        let validity: Validity = self.validity.max(other.validity);
        if excess <= 0.0 {
            return TaylorModel { validity, ..*chosen };
        }
        let slack = rounded_up(chosen.slack + excess, ROUNDOFFS);
        TaylorModel { range, centre, slack, analytic: false, validity, ..*chosen }.settled()
    }
}

impl<const D: usize> Arithmetic for TaylorModel<D> {
    fn constant(value: f64) -> Self {
        let validity = if value.is_nan() { Validity::Nowhere } else { Validity::Everywhere };
        Self::within(Interval::constant(value), validity)
    }

    fn unknown(size: f64) -> Self {
        Self::within(Interval::unknown(size), Validity::Everywhere)
    }

    fn unary(self, operation: Unary) -> Self {
        let ranges: [Interval; 2] = [self.range, self.centre].map(|range| range.unary(operation));
        match (operation, Elementary::of(operation)) {
            (Unary::Square | Unary::Sqrt, Some(power)) => self.through(power, ranges, f64::EPSILON),
            (_, Some(function)) => self.through(function, ranges, LIBRARY_ERROR),
            (Unary::Negate, _) => self.negated(),
            (Unary::Abs, _) => self.greater(&self.negated(), ranges),
            _ if self.is_negative() => Self::within(Interval::ZERO, self.validity),
            _ => Self::within(ranges[0], self.validity),
        }
    }

    fn binary(self, operation: Binary, other: Self) -> Self {
        match operation {
            Binary::Add => self.sum(&other),
            Binary::Subtract => self.sum(&other.negated()),
            Binary::Multiply => self.product(&other, self.paired(operation, &other)),
            Binary::Divide => self.quotient(&other),
            Binary::Power => self.power(&other),
            Binary::Table(table) => Self::looked_up(table, [self, other]),
            Binary::Min => self.negated().binary(Binary::Max, other.negated()).negated(),
            Binary::Max => {
                let Self { range, centre, .. } = self.paired(operation, &other);
                self.greater(&other, [range, centre])
            }
        }
    }
}

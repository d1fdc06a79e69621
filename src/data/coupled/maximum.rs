//! A function of a maximum, as a sum of products of ramps.
//!
//! With levels `y_k`, and `r_k` falling from 1 at `y_k` to 0 at `y_(k+1)`, the sum
//! `f_n - Σ (f_(k+1) - f_k) Π r_k(a_i)` is the linear interpolant of `f` at the maximum, unless two
//! terms `a_i` share the highest step. Even then it lies between `f_k` and `f_(k+1)`.

use std::sync::Arc;

use super::{CellMass, Composition, Formulas, Setting};
use crate::data::cells::{GAUSS, UNIT, descendants, span, split_threshold};
use crate::data::curve::Curve;
use crate::data::fit::Pieces;
use crate::data::piece::Piece;
use crate::data::scale::{largest, norm, rounding};
use crate::formula::{Binary, Formula, Program};
use crate::number::{Interval, Upper};
use crate::spacetime::Fault;

/// No step of this level is halved.
const MAX_LEVEL: u32 = 14;

pub struct Ramps<'a> {
    inner: &'a [Program],
    range: Interval,
    /// Each number with the ends of its step on the unit interval; the constant has none.
    terms: Vec<(f64, Option<(f64, f64)>)>,
    error: Upper,
    sup_norm: Upper,
}

/// A step between two levels, with at least the masses on which one or several terms are highest in it.
struct LevelStep {
    piece: Piece,
    alone: Upper,
    shared: Upper,
}

impl LevelStep {
    fn new(piece: Piece, curve: &Curve, masses: &[Arc<[CellMass]>]) -> LevelStep {
        let levels: Interval = curve.axis.side(span(piece.cell)).range();
        // The masses with no term above the step, and also at least one or two in it.
        let (mut below, mut alone, mut shared) = (Upper::ONE, Upper::ZERO, Upper::ZERO);
        for cells in masses {
            let under = || cells.iter().filter(|cell| cell.range.low <= levels.high);
            let total = |sum: f64| (Upper::roundoffs(cells.len()) + 1.0) * sum;
            let all: Upper = total(under().map(|cell| cell.mass).sum());
            let inside: Upper = total(
                under().filter(|cell| cell.range.high >= levels.low).map(|cell| cell.mass).sum(),
            );
            (below, alone, shared) =
                (below * all, alone * all + below * inside, shared * all + alone * inside);
        }
        let [alone, shared] = [alone, shared].map(|mass| mass.min(below));
        LevelStep { piece, alone, shared }
    }

    /// The L2 error on this step, if the interpolant has these values at its ends.
    fn error(&self, [first, last]: [f64; 2]) -> f64 {
        let line: f64 = self
            .piece
            .largest_distance(std::array::from_fn(|n| first + (last - first) * GAUSS.nodes[n]));
        let line: Upper = rounding(1) * (first.abs() + last.abs()) + line;
        (self.alone.sqrt() * line).hypot(self.shared.sqrt() * (line + (last - first))).to_f64()
    }
}

impl<'a> Ramps<'a> {
    pub(super) fn new(
        setting: &Setting,
        Composition { modes, outer, inner }: Composition<'a>,
        target: f64,
        most: usize,
    ) -> Result<Self, Fault> {
        let masses: Vec<Arc<[CellMass]>> =
            setting.masses(modes, inner, (65_536 / inner.len()).clamp(64, 8192).ilog2())?;
        let hull =
            |cells: &Arc<[CellMass]>| cells.iter().map(|cell| cell.range).reduce(Interval::hull);
        let highest =
            |a: Interval, b: Interval| Interval { low: a.low.max(b.low), high: a.high.max(b.high) };
        let Interval { low, high } =
            masses.iter().filter_map(hull).reduce(highest).unwrap_or(Interval::ZERO);
        let range = Interval { low, high: high.max(low + 1e-9 * low.abs() + 1e-300) };
        let curve: Curve = setting.outer_curve(outer, (low, range.high));
        let stair = |cell| -> Result<LevelStep, Fault> {
            setting.monitor.proceed()?;
            Ok(LevelStep::new(curve.piece(cell, setting.monitor)?, &curve, &masses))
        };
        let mut stairs: Vec<LevelStep> = vec![stair(UNIT)?];
        loop {
            let last = stairs[stairs.len() - 1].piece.value(1.0);
            let starts = stairs.iter().map(|step| step.piece.value(0.0));
            let values: Vec<f64> = starts.chain([last]).collect();
            let steps = || stairs.iter().zip(values.windows(2).map(|ends| [ends[0], ends[1]]));
            let errors: Vec<f64> = steps().map(|(step, ends)| step.error(ends)).collect();
            let is_open = |step: &LevelStep| step.piece.cell.level < MAX_LEVEL;
            let cells = errors.iter().copied().zip(stairs.iter().map(is_open));
            let threshold = split_threshold(cells.clone(), target);
            let Some(threshold) = threshold.filter(|_| stairs.len() < most) else {
                let rises = steps().map(|(step, [a, b])| (a - b, Some(span(step.piece.cell))));
                let terms: Vec<_> =
                    rises.rev().chain([(last, None)]).filter(|(rise, _)| *rise != 0.0).collect();
                let rounding: Upper =
                    rounding(1) * terms.iter().map(|&(rise, _)| rise).sum::<Upper>();
                let (sup_norm, error) = (rounding + largest(values), rounding + norm(errors));
                return Ok(Ramps { inner, range, terms, error, sup_norm });
            };
            let worst = largest(cells.filter_map(|(error, is_open)| is_open.then_some(error)));
            let threshold = threshold.max(0.5 * worst);
            for (step, error) in std::mem::take(&mut stairs).into_iter().zip(errors) {
                if is_open(&step) && error >= threshold {
                    descendants(step.piece.cell, 1)
                        .try_for_each(|half| stair(half).map(|half| stairs.push(half)))?;
                } else {
                    stairs.push(step);
                }
            }
        }
    }
}

impl Formulas for Ramps<'_> {
    fn numbers(&self) -> Vec<[f64; 2]> {
        self.terms.iter().map(|&(rise, _)| [rise, 0.0]).collect()
    }

    fn error(&self) -> Upper {
        self.error
    }

    fn sup_norm(&self) -> Upper {
        self.sup_norm
    }

    fn parts(&self, summand: usize, k: usize) -> Vec<Formula> {
        let ramp = |(start, end): (f64, f64)| {
            let place: Formula = (Formula::from(&self.inner[k]) - self.range.low)
                / (Formula::from(self.range.high) - self.range.low);
            ((Formula::from(end) - place) / (end - start))
                .with(Binary::Max, 0.0)
                .with(Binary::Min, 1.0)
        };
        vec![self.terms[summand].1.map_or(1.0.into(), ramp)]
    }
}

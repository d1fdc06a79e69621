//! One coordinate of a block: its data on the part of its side where paths end, and their norms.

use crate::formula::{Binary, Formula, GrowthBound, Program, Unary};
use crate::interpolation::cells::Span;
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Defect, Expression};
use crate::quantity::mean::motion::kernel::{AxisKernel, Truncated};
use crate::quantity::mean::motion::{Law, PathEnd};
use crate::quantity::mean::quadrature::{
    Line, LineCell, MARGIN, Measures, NormalDensity, PIECE, Undefined, closed, even_ends,
    exp_bound, value, width,
};
use crate::quantity::mean::start::{Spread, Start};
use crate::spacetime::Fault;

/// How the inner terms of a block are joined.
#[derive(Clone, Copy, PartialEq)]
pub enum Join {
    None,
    Sum,
    Maximum,
}

impl Join {
    pub fn operation(self) -> Binary {
        if self == Join::Sum { Binary::Add } else { Binary::Max }
    }
}

/// A term's data in one dimension, and the order of the derivative there.
#[derive(Clone, PartialEq)]
pub struct Member {
    pub mode: usize,
    pub factor: Expression,
    pub inner: Option<Program>,
    pub order: usize,
    /// Beside one wall, `order` is that of the free kernel, and this that of the wall's factor.
    pub wall_order: usize,
    pub start: Start,
}

/// What the coordinates of a block share.
pub struct BlockSetting<'a> {
    pub join: Join,
    /// What messages name for an inner term.
    pub formula: &'a Expression,
    /// The deviations from the centre that an infinite side is covered to.
    pub reach: f64,
    /// Whether the factor's square is meant, and between two walls the measure's absolute value.
    pub is_squared: bool,
}

pub struct Coordinate {
    pub mode: usize,
    /// The factor includes what the walls do to the kernel, and between two walls all of the kernel.
    pub line: Line,
    pub side: Interval,
    pub normal: Option<Normal>,
    pub spread: Option<Spread>,
    /// What the measure was divided by.
    pub unit: Ball,
    /// At least the total variation of what was left out of the kernel, times the factor.
    pub rest: Upper,
}

/// The law of a coordinate that has an infinite side.
#[derive(Clone, Copy)]
pub struct Normal {
    pub centre: f64,
    pub deviation: f64,
    /// At least the errors of the centre and of the deviation, in deviations.
    pub centre_error: f64,
    pub deviation_error: f64,
    /// Of the derivative.
    pub order: usize,
    /// Holds what a spread start adds to the centre.
    pub starts: Interval,
}

impl Normal {
    /// Holds the positions within some deviations of the centre.
    pub fn within(self, reach: f64) -> Interval {
        let reach: f64 = MARGIN * (reach * (1.0 + self.deviation_error) + self.centre_error);
        (self.starts + self.centre.into()).widened(reach * self.deviation)
    }
}

/// About the logarithm of what an inner term's slope grows or falls by within a deviation.
pub fn skew(inner: &Program, centre: f64, deviation: f64) -> f64 {
    let [a, b, c] = [-3.0, 0.0, 3.0].map(|k| value(inner, centre + k * deviation));
    Some(((c - b) / (b - a)).ln().abs() / 3.0).filter(|skew| skew.is_finite()).unwrap_or(0.0)
}

/// The error for data without a value at a position.
pub fn undefined(expression: &Expression, x: Option<f64>) -> Fault {
    expression.reject(Defect::Undefined { x, t: None }).into()
}

impl Coordinate {
    pub fn new(law: &Law, member: &Member, setting: &BlockSetting) -> Result<Coordinate, Fault> {
        let &BlockSetting { join, formula, reach, is_squared } = setting;
        let (&Member { mode, order, .. }, operator) = (member, law.motion.operator);
        let (dimension, kernel) = (operator.dimensions[mode], AxisKernel::new(operator, mode));
        let (side, factor) = (closed(dimension.side), member.factor.program());
        let Start { centre, variance, ref spread, .. } = member.start;
        let [(centre, shift), (deviation, stretch)] =
            [law.centre(mode) + centre, (law.variance(mode) + variance).sqrt()].map(Interval::ball);
        let name = |Undefined { position, is_inner }| {
            let expression: &Expression = if is_inner { formula } else { &member.factor };
            undefined(expression, Some(member.start.stated(position)))
        };
        let line = |factor: Program, span: Span, count: f64| {
            let ends: Vec<f64> = even_ends(span, count.ceil().max(1.0) as usize);
            let detour = (join == Join::Sum).then_some((PIECE * deviation).min(width(span)));
            let negligible: f64 = kernel.negligible(law.lag.low);
            Line::down_to(factor, member.inner.clone(), &ends, detour, negligible).map_err(name)
        };
        if !dimension.ends.contains(&PathEnd::Open) {
            let Truncated { formula, rest, offset } = kernel.at(law.lag.low, order);
            let bare =
                Line::new(factor.clone(), None, &[side.low, side.high], None).map_err(name)?;
            let rest: Upper = bare.cells.iter().map(LineCell::mass).sum::<Upper>() * rest;
            let (whole, unit) = match is_squared {
                true => ((formula * factor).apply(Unary::Abs), Ball::ONE),
                false => (formula * factor, Ball::exp(-offset)),
            };
            let line: Line = line(whole.program().simplified(), dimension.side, 4.0)?;
            return Ok(Coordinate { mode, line, side, normal: None, spread: None, unit, rest });
        }
        let factor: Program = match dimension.is_free() {
            true => factor,
            false => (kernel.over_free(&law.lag.low.into(), member.wall_order) * factor).program(),
        };
        let (factor, order) = match is_squared {
            true => (Formula::from(factor).square().program(), 0),
            false => (factor, order),
        };
        let [centre_error, deviation_error] =
            [shift, stretch].map(|error| MARGIN * error / deviation);
        let spread = spread.as_ref().map(|(factor, support)| {
            let factor = Formula::from(factor.program());
            let factor: Formula = if is_squared { factor.apply(Unary::Abs) } else { factor };
            Spread::new(factor.program(), *support).ok_or(Fault::Unresolved)
        });
        let spread: Option<Spread> = spread.transpose()?;
        let starts: Interval = spread.as_ref().map_or(Interval::ZERO, |it| it.support);
        let normal = Normal { centre, deviation, centre_error, deviation_error, order, starts };
        let near: Interval = normal.within(reach);
        if !near.is_bounded() {
            return Err(Fault::Unresolved);
        }
        let span: Span = (near.low.max(side.low), near.high.min(side.high));
        let cell: f64 = deviation * if join == Join::Maximum { 2.0 } else { 1.0 };
        let count: f64 = ((span.1 - span.0) / cell).min(4.0 * reach);
        let line: Line = line(factor, (span.0, span.1.max(span.0)), count)?;
        Ok(Coordinate {
            mode,
            line,
            side,
            normal: Some(normal),
            unit: spread.as_ref().map_or(Ball::ONE, |it| it.mass.into()),
            spread,
            rest: Upper::ZERO,
        })
    }

    pub fn skew(&self) -> f64 {
        let both = self.normal.zip(self.line.inner.as_ref());
        both.map_or(0.0, |(normal, inner)| {
            skew(inner, normal.centre + normal.starts.ball().0, normal.deviation)
        })
    }

    /// The coordinate, for paths within and beyond `reach` deviations.
    pub fn growth(&self, reach: f64) -> GrowthBound {
        self.normal.map_or(GrowthBound::within(self.side), |normal| {
            let deviation: f64 = MARGIN * normal.deviation * (1.0 + normal.deviation_error);
            GrowthBound::coordinate(self.side, normal.within(reach), deviation)
        })
    }

    /// At least the factor's size on the line, or between two walls the measure's total variation.
    pub fn sup_norm(&self) -> Upper {
        match self.normal {
            Some(_) => self.line.sup_norm().into(),
            None => self.line.cells.iter().map(LineCell::mass).sum::<Upper>() + self.rest,
        }
    }

    /// At least the factor's `L^power` norm under the law, or between two walls the total variation.
    /// `None` if the factor has no bound on an infinite part of the side.
    pub fn norm(&self, power: f64, reach: f64) -> Option<Upper> {
        let Some(normal) = self.normal else { return Some(self.sup_norm()) };
        if !self.line.factor.uses_x {
            return Some(self.line.factor.constant().most());
        }
        let (near, deviation) = (normal.within(reach), normal.deviation);
        let error: f64 = normal.centre_error + 2.0 * reach * (normal.deviation_error + 1e-14);
        let noise: f64 =
            2.0 * f64::EPSILON * near.most().max(normal.centre.abs()) + error * deviation;
        let gaussian = NormalDensity { deviation, order: 0, noise, spread: self.spread.as_ref() };
        let measure =
            Measures::new(&self.line, Some(gaussian), vec![normal.centre], (near.low, near.high));
        // In mean square, an unbounded factor may have a bound.
        let singular = |cell: &LineCell, log_peak: f64| match power {
            2.0 => cell.size.ln() + 0.5 * (2.0 * width(cell.span)).ln() + 0.5 * log_peak,
            _ => f64::INFINITY,
        };
        let mut logs: Vec<f64> = Vec::new();
        for piece in &measure.pieces {
            let bounded: f64 = piece.cell.range.most().ln() + piece.kernel_masses[0].ln() / power;
            logs.push(bounded.min(singular(piece.cell, piece.kernel_peaks[0].ln())));
        }
        let Interval { low, high } = self.side;
        for far in [(low, near.low.min(high)), (near.high.max(low), high)] {
            if far.0 < far.1 {
                let coordinate = GrowthBound::coordinate(closed(far), near, 2.0 * deviation);
                let growth: GrowthBound = self.line.factor.evaluate(|_| coordinate);
                let log_peak: f64 = -0.5 * reach * reach - deviation.ln();
                logs.push(match growth.is_bounded() {
                    true => growth.log_tail(reach, 1, power),
                    false if width(far).is_finite() => {
                        singular(&LineCell::rough(&self.line.factor, far), log_peak)
                    }
                    false => return None,
                });
            }
        }
        let most: f64 = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let sum: f64 = logs.iter().map(|log| (power * (log - most)).exp()).sum();
        Some(exp_bound(if most.is_finite() { most + sum.ln() / power } else { most }))
    }
}

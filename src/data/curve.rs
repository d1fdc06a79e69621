//! Formulas in one variable, on the unit interval: a factor in space, or all that depends on time.

use super::axis::Axis;
use super::cells::{self, Span, TERMS, span};
use super::estimate::{UNBOUNDED, singular_norm};
use super::fit::{Fit, Goal, Pieces};
use super::monitor::Monitor;
use super::piece::Piece;
use super::scale::largest;
use crate::basis::Cell;
use crate::formula::{Binary, Enclosure, Formula, Program, Side, Step, Validity};
use crate::number::{Ball, Interval, Magnitude};
use crate::problem::{Defect, Expression};
use crate::spacetime::{Fault, Model};
use crate::wording::{Number, excerpt};

pub struct Curve {
    program: Program,
    pub axis: Axis,
    /// The expressions that the program multiplies, to name in messages.
    factors: Vec<Expression>,
    /// The time at which a factor in space is taken; `None` if time is the variable.
    time: Option<f64>,
}

impl Curve {
    /// A program in `x` that comes from `factor` at time `t`.
    pub fn in_space(program: Program, interval: Span, factor: &Expression, t: f64) -> Curve {
        Curve { program, axis: interval.into(), factors: vec![factor.clone()], time: Some(t) }
    }

    /// A program in `t` that comes from some `factors`.
    pub fn in_time(program: Program, final_time: f64, factors: Vec<Expression>) -> Curve {
        Curve { program, axis: (0.0, final_time).into(), factors, time: None }
    }

    /// A factor along its side of the box, at time `t`.
    pub fn profile(expression: &Expression, interval: Span, t: f64) -> Curve {
        Curve::in_space(expression.program().bind(Step::T, t), interval, expression, t)
    }

    /// The product of powers of expressions in `t` is this curve times the returned number.
    /// Dividing that out keeps a product of hundreds in range.
    pub fn time_factor(model: &Model, expressions: &[(Expression, usize)]) -> (Curve, Ball) {
        let (final_time, mut scale) = (model.final_time, Ball::ONE);
        let factor = |(expression, count): &(Expression, usize)| {
            let unit: f64 = typical_size(&expression.program(), (0.0, final_time).into());
            scale = scale * Ball::from(unit).powi(*count);
            let scaled: Formula = Formula::from(expression.program()) / unit;
            if *count > 1 { scaled.with(Binary::Power, *count as f64) } else { scaled }
        };
        let all = expressions.iter().map(factor).reduce(|all, next| all * next);
        let factors: Vec<Expression> =
            expressions.iter().map(|(expression, _)| expression.clone()).collect();
        (Curve::in_time(all.unwrap_or(1.0.into()).program(), final_time, factors), scale)
    }

    pub fn value(&self, point: f64) -> f64 {
        self.value_at(self.axis.locate(point))
    }

    /// Holds the values on a part of the unit interval.
    pub fn range(&self, part: Span) -> Interval {
        self.program.enclose(&[self.axis.side(part)]).range
    }

    fn value_at(&self, position: f64) -> f64 {
        self.program.run(position, position, 0.0)
    }

    /// A fit on `whole` whose error is finite.
    pub fn fit(&self, whole: Cell, goal: Goal, monitor: &Monitor) -> Result<Fit, Fault> {
        let start: Fit = Fit::of_pieces(vec![self.piece(whole, monitor)?]);
        let mut fit: Fit = start.refined(self, goal, monitor)?;
        if let Some(first) = fit.pieces.iter().find(|piece| piece.error.is_infinite()) {
            let point: f64 = cells::point(first.cell, 0.5);
            monitor
                .note_estimate(format!("{}, which has no finite enclosure", self.describe(point)));
            let unbounded = fit.pieces.iter_mut().filter(|piece| piece.error.is_infinite());
            unbounded.for_each(|piece| piece.error = UNBOUNDED);
            fit = Fit::of_pieces(fit.pieces);
        }
        match fit.pieces.iter().max_by(|a, b| a.norm.total_cmp(&b.norm)) {
            Some(most) if !fit.size().is_finite() => {
                Err(self.reject(f64::INFINITY, cells::point(most.cell, 0.5)))
            }
            _ => Ok(fit),
        }
    }

    /// The factor that is undefined at a point, or else the largest, and its `x` and `t` there.
    fn culprit(&self, point: f64) -> (&Expression, [f64; 2]) {
        let position: f64 = self.axis.locate(point);
        let size = |factor: &&Expression| factor.value(position, position).abs();
        let worst = self.factors.iter().max_by(|a, b| size(a).total_cmp(&size(b)));
        (worst.expect("a curve has a factor"), [position, self.time.unwrap_or(position)])
    }

    fn describe(&self, point: f64) -> String {
        let (expression, [position, _]) = self.culprit(point);
        let name: char = if self.time.is_some() { 'x' } else { 't' };
        let position: f64 = format!("{position:.5e}").parse().unwrap_or(position);
        match self.time {
            Some(_) if expression.uses_t() => format!("`{}`", excerpt(expression.text())),
            _ => format!("`{}` near {name} = {}", excerpt(expression.text()), Number(position)),
        }
    }

    fn reject(&self, value: f64, point: f64) -> Fault {
        let (expression, place) = self.culprit(point);
        rejection(expression, value, place)
    }

    /// An estimate of the L2 norm on a finest cell without an enclosure.
    fn estimate(&self, cell: Cell, monitor: &Monitor) -> Result<f64, Fault> {
        let size = |point: f64| match self.value(point) {
            value if value.is_finite() => Ok(Magnitude::from(value)),
            value => Err(self.reject(value, point)),
        };
        let point: f64 = span(cell).0;
        let norm: Option<f64> = singular_norm(cell, size)?.map(Magnitude::to_f64);
        monitor.note_estimate(format!("the singularity of {}", self.describe(point)));
        norm.filter(|norm| norm.is_finite()).ok_or_else(|| self.reject(f64::INFINITY, point))
    }
}

impl Pieces for Curve {
    fn piece(&self, cell: Cell, monitor: &Monitor) -> Result<Piece, Fault> {
        let side: Side = self.axis.side(span(cell));
        let nodes: [f64; TERMS] = self.axis.nodes(cell, &side);
        let samples: [f64; TERMS] = nodes.map(|position| self.value_at(position));
        let faulty = |n: &usize| is_faulty(&self.program, samples[*n], [nodes[*n]]);
        // A single node may have hit an isolated singular point.
        if let Some(n) = (0..TERMS).filter(faulty).nth(1)
            && self.axis.positions(cell) > 256.0
        {
            return Err(self.reject(samples[n], cells::point(cell, cells::GAUSS.nodes[n])));
        }
        let enclosure: Enclosure<1> = self.program.enclose(&[side]);
        let piece: Piece = Piece::new(cell, &enclosure, &samples);
        if !self.axis.is_finest(cell) {
            return Ok(Piece { doubtful: enclosure.validity != Validity::Everywhere, ..piece });
        }
        let error: f64 =
            if piece.error.is_finite() { piece.error } else { self.estimate(cell, monitor)? };
        Ok(Piece { error, noise: error, open: false, ..piece })
    }
}

/// Whether a computed value is not finite, unless rounding may have made an argument negative.
pub fn is_faulty<const D: usize>(program: &Program, value: f64, place: [f64; D]) -> bool {
    let thin = |position: f64| Axis::from((position, position)).side((0.0, 0.0));
    !value.is_finite() && program.enclose(&place.map(thin)).validity != Validity::Doubtful
}

/// The error for an expression with a `value` that is NaN or infinite.
pub fn rejection(expression: &Expression, value: f64, [x, t]: [f64; 2]) -> Fault {
    let (x, t) = (expression.uses_x().then_some(x), expression.uses_t().then_some(t));
    Fault::from(expression.reject(match value.is_nan() {
        true => Defect::Undefined { x, t },
        false => Defect::NotSquareIntegrable { x, t },
    }))
}

/// A unit for a function's values. Any positive number would be correct.
fn typical_size(program: &Program, axis: Axis) -> f64 {
    const SAMPLES: u32 = 64;
    let positions = (0..=SAMPLES).map(|k| axis.locate(f64::from(k) / f64::from(SAMPLES)));
    let values = positions.map(|position| program.run(position, position, 0.0));
    let seen: f64 = largest(values.filter(|value| value.is_finite()));
    let most: f64 = program.enclose(&[axis.side((0.0, 1.0))]).range.most();
    // The samples may see no more than the far tail of a pulse.
    let unit: f64 = if most.is_finite() && seen < 1e-6 * most { most } else { seen };
    if unit.is_normal() { unit } else { 1.0 }
}

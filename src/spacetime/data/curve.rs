//! Functions of one variable on the unit interval, made from the user's expressions.

use super::DataError;
use super::scale::largest;
use crate::basis::Cell;
use crate::magnitude::Magnitude;
use crate::problem::{Defect, Enclosure, Expression};
use crate::spacetime::Model;

/// A closed interval.
pub type Span = (f64, f64);

/// What is wrong with a function at a point.
#[derive(Clone, Copy)]
pub enum Flaw {
    Undefined,
    NotSquareIntegrable,
}

/// A function on the unit interval.
pub trait Curve {
    fn value(&self, point: f64) -> f64;

    fn values(&self, points: &mut [f64], values: &mut [f64]) {
        points.iter().zip(values).for_each(|(&point, value)| *value = self.value(point));
    }

    fn enclose(&self, span: Span) -> Enclosure;

    /// The distance below which `f64` cannot tell the positions near `point` apart.
    fn resolution(&self, point: f64) -> f64 {
        f64::EPSILON * point
    }

    fn reject(&self, flaw: Flaw, point: f64) -> DataError;

    /// Whether earlier work has shown the curve to be bounded and smooth on the cell.
    fn is_known_smooth(&self, _cell: Cell) -> bool {
        false
    }

    /// The L2 norm of what an approximation misses between its samples, if earlier work shows it to
    /// be `negligible`. `surprise` is the distance from the approximation at a point.
    fn known_miss(
        &self,
        _cell: Cell,
        _surprise: impl Fn(f64) -> f64,
        _negligible: f64,
    ) -> Option<f64> {
        None
    }
}

/// The point of `interval` that `point` of the unit interval stands for.
pub fn locate((start, end): Span, point: f64) -> f64 {
    if point >= 1.0 { end } else { (start + (end - start) * point).min(end) }
}

pub fn locate_span(interval: Span, (start, end): Span) -> Span {
    (locate(interval, start), locate(interval, end))
}

fn rejection(expression: &Expression, flaw: Flaw, x: f64, t: f64) -> DataError {
    let (x, t) = (expression.uses_x().then_some(x), expression.uses_t().then_some(t));
    DataError::from(expression.reject(match flaw {
        Flaw::Undefined => Defect::Undefined { x, t },
        Flaw::NotSquareIntegrable => Defect::NotSquareIntegrable { x, t },
    }))
}

/// A factor along its side of the box, at a fixed time.
pub struct Section<'a> {
    pub expression: &'a Expression,
    pub interval: Span,
    pub t: f64,
}

impl Curve for Section<'_> {
    fn value(&self, point: f64) -> f64 {
        self.expression.value(locate(self.interval, point), self.t)
    }

    /// Overwrites `points`.
    fn values(&self, points: &mut [f64], values: &mut [f64]) {
        points.iter_mut().for_each(|point| *point = locate(self.interval, *point));
        self.expression.values(points, self.t, values);
    }

    fn enclose(&self, span: Span) -> Enclosure {
        self.expression.enclose(locate_span(self.interval, span), (self.t, self.t))
    }

    fn resolution(&self, point: f64) -> f64 {
        let (start, end) = self.interval;
        f64::EPSILON * (point + start.abs() / (end - start))
    }

    fn reject(&self, flaw: Flaw, point: f64) -> DataError {
        rejection(self.expression, flaw, locate(self.interval, point), self.t)
    }
}

/// A factor over time, at a fixed place.
pub struct Track<'a> {
    pub expression: &'a Expression,
    pub x: f64,
    pub final_time: f64,
}

impl Curve for Track<'_> {
    fn value(&self, point: f64) -> f64 {
        self.expression.value(self.x, self.final_time * point)
    }

    fn enclose(&self, (start, end): Span) -> Enclosure {
        self.expression.enclose((self.x, self.x), (self.final_time * start, self.final_time * end))
    }

    fn reject(&self, flaw: Flaw, point: f64) -> DataError {
        rejection(self.expression, flaw, self.x, self.final_time * point)
    }
}

/// All that depends on time alone in a source term, with the damping that removes growth.
pub struct Clock {
    parts: Vec<ClockPart>,
    final_time: f64,
    growth: f64,
}

/// `(expression / unit)^count`.
struct ClockPart {
    expression: Expression,
    unit: f64,
    count: i32,
}

impl Clock {
    /// The product of the expressions, each as often as its count says, is the clock times the
    /// returned number. Dividing that out keeps a product of hundreds in range.
    pub fn new(model: &Model, expressions: &[(Expression, usize)]) -> (Clock, Magnitude) {
        const SAMPLES: usize = 64;
        let final_time: f64 = model.problem.final_time;
        let mut scale = Magnitude::from(1.0);
        let mut parts: Vec<ClockPart> = Vec::new();
        for (expression, count) in expressions {
            let times = (0..=SAMPLES).map(|k| final_time * (k as f64 / SAMPLES as f64));
            let values = times.map(|t| expression.value(0.0, t)).filter(|value| value.is_finite());
            let Enclosure { low, high, .. } = expression.enclose((0.0, 0.0), (0.0, final_time));
            // The samples may see no more than the far tail of a pulse.
            let (seen, most) = (largest(values), largest([low, high]));
            let unit: f64 = if most.is_finite() && seen < 1e-6 * most { most } else { seen };
            let unit: f64 = if unit.is_normal() { unit } else { 1.0 };
            scale = scale * super::scale::power(unit, *count);
            parts.push(ClockPart { expression: expression.clone(), unit, count: *count as i32 });
        }
        (Clock { parts, final_time, growth: model.growth }, scale)
    }

    fn damping(&self, point: f64) -> f64 {
        (-self.growth * point).exp()
    }

    fn track<'a>(&self, part: &'a ClockPart) -> Track<'a> {
        Track { expression: &part.expression, x: 0.0, final_time: self.final_time }
    }
}

impl Curve for Clock {
    fn value(&self, point: f64) -> f64 {
        let factor =
            |part: &ClockPart| (self.track(part).value(point) / part.unit).powi(part.count);
        self.parts.iter().map(factor).product::<f64>() * self.damping(point)
    }

    fn enclose(&self, span: Span) -> Enclosure {
        let mut all =
            Enclosure { low: self.damping(span.1), high: self.damping(span.0), smooth: true };
        for part in &self.parts {
            let own: Enclosure = self.track(part).enclose(span);
            let [a, b] = [own.low, own.high].map(|end| (end / part.unit).powi(part.count));
            let through_zero: bool = part.count % 2 == 0 && own.low < 0.0 && own.high > 0.0;
            let ends: [f64; 2] = if through_zero { [0.0, a.max(b)] } else { [a, b] };
            let corners =
                [all.low * ends[0], all.low * ends[1], all.high * ends[0], all.high * ends[1]];
            if corners.iter().any(|corner| !corner.is_finite()) {
                return Enclosure { low: f64::NEG_INFINITY, high: f64::INFINITY, smooth: false };
            }
            all.low = corners.into_iter().fold(f64::INFINITY, f64::min);
            all.high = corners.into_iter().fold(f64::NEG_INFINITY, f64::max);
            all.smooth &= own.smooth;
        }
        all
    }

    /// Blames the part that is undefined, or else the largest.
    fn reject(&self, flaw: Flaw, point: f64) -> DataError {
        let size = |part: &&ClockPart| (self.track(part).value(point) / part.unit).abs();
        let worst = self.parts.iter().max_by(|a, b| size(a).total_cmp(&size(b)));
        self.track(worst.expect("every source term has a time factor")).reject(flaw, point)
    }
}

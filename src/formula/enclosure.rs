//! What is proved of a formula on a box.

use std::array::from_fn;

use super::model::{Side, TaylorModel, Validity};
use super::program::{Program, Step};
use super::singular::Singular;
use crate::number::Interval;

/// Bounds of a formula `f` on a box with `D` sides. Errors are root mean squares over the box.
#[derive(Clone, Copy, Debug)]
pub struct Enclosure<const D: usize> {
    /// Holds `f` almost everywhere that it is defined.
    pub range: Interval,
    /// The error of the polynomial through the computed values at seven Gauss nodes to a side, by
    /// cause: the derivative along each side, what is not smooth, and rounding. May be infinite.
    pub derivatives: [f64; D],
    pub roughness: f64,
    pub rounding: f64,
    /// At least `|s'|` and `|s''| / 2` along the first side, for a smooth `s` that is within half
    /// of `roughness + rounding` of `f`.
    pub slope: f64,
    pub curvature: f64,
    /// At least `f`'s own root mean square; infinite if there is no proof.
    pub size: f64,
    /// Whether `size` also holds on every line along the first side.
    pub size_on_lines: bool,
    pub validity: Validity,
}

impl<const D: usize> Enclosure<D> {
    fn of(model: &TaylorModel<D>) -> Self {
        // ‖f - I f̂‖ ≤ ‖f - s‖ + ‖s - I s‖ + ‖I (s - f̂)‖, and I has norm one from the maximum to L2.
        Enclosure {
            range: model.range,
            derivatives: model.interpolation_errors(),
            roughness: 2.0 * model.slack,
            rounding: 2.0 * model.noise,
            slope: model.series[0].terms[1].most(),
            curvature: model.series[0].terms[2].most(),
            size: model.range.most(),
            size_on_lines: true,
            validity: model.validity,
        }
    }

    pub fn interpolation_error(&self) -> f64 {
        self.derivatives.iter().sum::<f64>() + self.roughness + self.rounding
    }
}

/// The side of a box that a variable runs along.
fn direction(variable: Step, sides: usize) -> usize {
    match variable {
        Step::Part(along) => along,
        Step::T => sides - 1,
        _ => 0,
    }
}

impl Program {
    /// On a box whose first side is that of `x` and whose last is that of `t`. `i` must be bound.
    pub fn enclose<const D: usize>(&self, sides: &[Side; D]) -> Enclosure<D> {
        let variables: [TaylorModel<D>; D] =
            from_fn(|along| TaylorModel::coordinate(&sides[along], along));
        self.enclosure_of(&self.evaluate(|step| variables[direction(step, D)]), sides)
    }

    /// Along `x`, for any values of the other coordinates within their ranges. The second side stands
    /// for these, and its `derivatives` mean nothing.
    pub fn enclose_along(&self, side: Side, range: impl Fn(usize) -> Interval) -> Enclosure<2> {
        // A slope keeps what depends on them alone in the smooth part.
        let fixed = |range: Interval| Side {
            ends: [range; 2],
            centre: range,
            length: Interval::point(1e-30),
            noise: 0.0,
        };
        let model: TaylorModel<2> = self.evaluate(|step| match step {
            Step::Part(mode) => TaylorModel::coordinate(&fixed(range(mode)), 1),
            _ => TaylorModel::coordinate(&side, 0),
        });
        Enclosure::of(&model)
    }

    fn enclosure_of<const D: usize>(
        &self,
        model: &TaylorModel<D>,
        sides: &[Side; D],
    ) -> Enclosure<D> {
        let mut enclosure = Enclosure::of(model);
        if !model.range.is_bounded() {
            let variables: [Singular<D>; D] =
                from_fn(|along| Singular::coordinate(&sides[along], along));
            let Singular { model, large, .. } = self.evaluate(|step| variables[direction(step, D)]);
            enclosure.range = model.range;
            if let Some((growth, Some(size))) =
                large.map(|growth| (growth, growth.root_mean_square()))
            {
                (enclosure.size, enclosure.size_on_lines) = (size, growth.on_lines);
            }
        }
        enclosure
    }
}

/// A formula on one interval of time and at `N` times in it, with all done that needs no `x`.
pub struct OverTime<'a, const N: usize> {
    whole: &'a Program,
    pub time: Side,
    pub times: [f64; N],
    rest: Program,
    parts: Vec<(TaylorModel<2>, [f64; N])>,
}

impl<'a, const N: usize> OverTime<'a, N> {
    pub fn new(whole: &'a Program, time: Side, times: [f64; N]) -> Self {
        let ((rest, parts), t) = (whole.split(), TaylorModel::coordinate(&time, 1));
        let part = |part: &Program| (part.evaluate(|_| t), part.evaluate(|_| times));
        OverTime { whole, time, times, rest, parts: parts.iter().map(part).collect() }
    }

    pub fn enclose(&self, side: Side) -> Enclosure<2> {
        let model: TaylorModel<2> = self.rest.evaluate(|variable| match variable {
            Step::Part(k) => self.parts[k].0,
            _ => TaylorModel::coordinate(&side, 0),
        });
        self.whole.enclosure_of(&model, &[side, self.time])
    }

    /// The values at one place.
    pub fn values(&self, x: f64) -> [f64; N] {
        self.rest.evaluate(|variable| match variable {
            Step::Part(k) => self.parts[k].1,
            _ => [x; N],
        })
    }
}

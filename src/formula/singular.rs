//! Bounds for a formula whose range on a box is infinite: how fast it can grow, or that it does not.

use std::array::from_fn;
use std::f64::consts::E;

use super::model::{Side, TaylorModel};
use super::operations::{Binary, Unary};
use super::program::Arithmetic;
use super::series::{ORDER, TaylorSeries};
use crate::number::{Interval, rounded_up};

/// A logarithm is bounded by this power: `ln(1/s) ≤ s^-δ / (e δ)`.
const LOGARITHM_ORDER: f64 = 1.0 / 64.0;
/// Orders from here to 1/2 are square-integrable, but their bounds are of no use.
const MAX_ORDER: f64 = 0.495;
/// Covers the rounding of a scale, which powers amplify.
const ROUNDOFFS: u32 = 5000;

/// For every `s` in (0, 1], `|f| ≤ scale * s^-order` outside a share `s` of the box.
#[derive(Clone, Copy, Debug)]
pub struct PowerBound {
    scale: f64,
    order: f64,
    /// Whether this also holds on every line along the first side.
    pub on_lines: bool,
}

impl PowerBound {
    fn new(scale: f64, order: f64, on_lines: bool) -> Option<PowerBound> {
        let scale = rounded_up(scale, ROUNDOFFS).max(f64::MIN_POSITIVE);
        (scale.is_finite() && order.is_finite()).then_some(PowerBound { scale, order, on_lines })
    }

    /// Where both grow, each is granted half of the share.
    fn joined(self, other: PowerBound, scale: f64, order: f64) -> Option<PowerBound> {
        let halving: f64 = if self.order.min(other.order) > 0.0 { order.exp2() } else { 1.0 };
        PowerBound::new(scale * halving, order, self.on_lines && other.on_lines)
    }

    fn sum(a: Option<PowerBound>, b: Option<PowerBound>) -> Option<PowerBound> {
        a?.joined(b?, a?.scale + b?.scale, a?.order.max(b?.order))
    }

    fn product(a: Option<PowerBound>, b: Option<PowerBound>) -> Option<PowerBound> {
        a?.joined(b?, a?.scale * b?.scale, a?.order + b?.order)
    }

    fn power(self, power: f64) -> Option<PowerBound> {
        PowerBound::new(self.scale.powf(power), self.order * power, self.on_lines)
    }

    /// The growth of `max(ln |f|, 0)`.
    fn logarithm(self) -> Option<PowerBound> {
        let scale = self.scale.ln().max(0.0) + self.order / (E * LOGARITHM_ORDER);
        PowerBound::new(scale, if self.order > 0.0 { LOGARITHM_ORDER } else { 0.0 }, self.on_lines)
    }

    fn slowest(candidates: impl IntoIterator<Item = Option<PowerBound>>) -> Option<PowerBound> {
        candidates.into_iter().flatten().min_by(|a, b| a.order.total_cmp(&b.order))
    }

    /// At least the root of the mean of `f²`, which is at most `∫ scale² s^(-2 order) ds`.
    pub fn root_mean_square(self) -> Option<f64> {
        (self.order <= MAX_ORDER)
            .then(|| rounded_up(self.scale, ROUNDOFFS) / (1.0 - 2.0 * self.order).sqrt())
    }
}

/// A formula on a box, with what is known of its poles and zeros. Says nothing of computed values.
#[derive(Clone, Copy)]
pub struct Singular<const D: usize> {
    pub model: TaylorModel<D>,
    /// The growth of `f` and of `1/f`.
    pub large: Option<PowerBound>,
    small: Option<PowerBound>,
    /// The series along the first side, at its two ends.
    ends: [Option<TaylorSeries>; 2],
}

impl<const D: usize> Singular<D> {
    pub fn coordinate(side: &Side, direction: usize) -> Self {
        let series = |end: Interval| match direction {
            0 => Some(TaylorSeries::line(end, side.length)),
            _ => Some(TaylorSeries::constant(side.range())),
        };
        Self::new(TaylorModel::coordinate(side, direction), [None; 2], side.ends.map(series))
    }

    /// Takes the slower of the inherited growths and those that the model shows.
    fn new(
        model: TaylorModel<D>,
        [large, small]: [Option<PowerBound>; 2],
        ends: [Option<TaylorSeries>; 2],
    ) -> Self {
        let bounded = |size: f64| PowerBound::new(size, 0.0, true);
        // If |f⁽ᵏ⁾/k!| ≥ m, then |f| ≤ ε on a share of at most 2k (ε / (k! m))^(1/k).
        let zero = |(along, k): (usize, usize)| {
            let constant: f64 = (1..=k).map(|j| (2 * k) as f64 / j as f64).product();
            let least = model.series[along].terms[k].least();
            PowerBound::new(constant / least, k as f64, along == 0).filter(|_| model.analytic)
        };
        let zeros = (0..D).flat_map(|along| (1..=ORDER).map(move |k| (along, k))).map(zero);
        let known = [bounded(model.range.least().abs().recip()), small];
        Singular {
            model,
            large: PowerBound::slowest([bounded(model.range.most()), large]),
            small: PowerBound::slowest(known.into_iter().chain(zeros)),
            ends,
        }
    }

    fn power(&self, power: f64) -> [Option<PowerBound>; 2] {
        let growths =
            if power >= 0.0 { [self.large, self.small] } else { [self.small, self.large] };
        growths.map(|growth| growth?.power(power.abs()))
    }

    /// If both have `k` vanishing terms at an end, Taylor's theorem leaves the ratio of their `k`th.
    fn cancelled(&self, divisor: &Self) -> Option<Interval> {
        let zeros = |end: Option<TaylorSeries>| {
            end.map_or(0, |end| {
                end.terms[..ORDER].iter().take_while(|term| term.most() == 0.0).count()
            })
        };
        let common = |end: usize| zeros(self.ends[end]).min(zeros(divisor.ends[end]));
        let k = common(0).max(common(1));
        let ratio: Interval = self.model.series[0].terms[k] / divisor.model.series[0].terms[k];
        (self.model.analytic && divisor.model.analytic && ratio.is_bounded()).then_some(ratio)
    }
}

impl<const D: usize> Arithmetic for Singular<D> {
    fn constant(value: f64) -> Self {
        Self::new(TaylorModel::constant(value), [None; 2], [Arithmetic::constant(value); 2])
    }

    fn unknown(size: f64) -> Self {
        Self::new(TaylorModel::unknown(size), [None; 2], [None; 2])
    }

    fn unary(self, operation: Unary) -> Self {
        let logarithm = |growth: Option<PowerBound>| growth?.logarithm();
        let growths: [Option<PowerBound>; 2] = match operation {
            Unary::Negate | Unary::Abs => self.power(1.0),
            Unary::Square => self.power(2.0),
            Unary::Sqrt => self.power(0.5),
            Unary::Ln => [PowerBound::sum(logarithm(self.large), logarithm(self.small)), None],
            Unary::Log1p => {
                [self.binary(Binary::Add, Self::constant(1.0)).unary(Unary::Ln).large, None]
            }
            _ => [None; 2],
        };
        Self::new(self.model.unary(operation), growths, self.ends.map(|end| end.unary(operation)))
    }

    fn binary(self, operation: Binary, other: Self) -> Self {
        let mut model: TaylorModel<D> = self.model.binary(operation, other.model);
        if operation == Binary::Divide
            && !model.range.is_bounded()
            && let Some(ratio) = self.cancelled(&other)
        {
            model = TaylorModel::within(ratio, model.validity);
        }
        let (range, other_range) = (self.model.range, other.model.range);
        let product = |[large, small]: [Option<PowerBound>; 2]| {
            [PowerBound::product(self.large, large), PowerBound::product(self.small, small)]
        };
        let growths: [Option<PowerBound>; 2] = match operation {
            Binary::Multiply => product([other.large, other.small]),
            Binary::Divide => product([other.small, other.large]),
            Binary::Power if other_range.is_point() => self.power(other_range.low),
            Binary::Power | Binary::Table(_) => [None; 2],
            Binary::Add if range.low.min(other_range.low) >= 0.0 => [
                PowerBound::sum(self.large, other.large),
                PowerBound::slowest([self.small, other.small]),
            ],
            _ => [PowerBound::sum(self.large, other.large), None],
        };
        Self::new(model, growths, from_fn(|end| self.ends[end].binary(operation, other.ends[end])))
    }
}

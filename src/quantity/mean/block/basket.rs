//! The mean of functions of a sum of exponentials with one sign, under any correlation: their Fourier
//! series in the sum's logarithm, against its complex moments.

use super::coordinate::{Join, Normal};
use super::lognormal::{Complex, LognormalSum, Moments, product};
use super::{Block, Effort};
use crate::cluster::Crew;
use crate::data::Monitor;
use crate::formula::{Arithmetic, Formula, Program, Step, Unary};
use crate::linalg::add_scaled;
use crate::number::{Ball, Interval, Upper};
use crate::quantity::mean::exponential::Exponential;
use crate::quantity::mean::quadrature::{MARGIN, TINY, range, value};
use crate::quantity::mean::sum::fourier::{Characteristic, Periodic};
use crate::spacetime::Fault;

const MAX_FREQUENCIES: usize = 2048;
const MAX_DEGREE: usize = 16;
/// The multiplications that a pass may take: a few seconds' worth, and that of one coordinate at one node.
const MAX_WORK: f64 = 6e9;
const NODE_WORK: f64 = 2e4;

/// The sum is `offset + scale S`, for the `S` of `sum`, whose mean is about one.
struct Basket {
    sum: LognormalSum,
    /// The outer functions in `ln S`, over `S^power`.
    functions: Periodic,
    power: f64,
    /// At least their size on the window.
    size: f64,
    /// The terms in which it is differentiated, and the product of their exponents' slopes.
    derivative: Vec<usize>,
    slopes: Interval,
}

impl Block {
    fn basket(&self) -> Option<Basket> {
        (self.join == Join::Sum && self.has_plain_law()).then_some(())?;
        let (mut offset, mut sign, mut terms) = (Interval::ZERO, 0.0, Vec::new());
        for (coordinate, normal) in self.coordinates.iter().zip(&self.normals) {
            let form = Exponential::of(coordinate.line.inner.as_ref()?, normal.centre)?;
            let is_alike: bool = form.scale.least() > 0.0 && form.scale.low * sign >= 0.0;
            (is_alike && [form.offset[1], form.offset[2], form.power[2]] == [Interval::ZERO; 3])
                .then_some(())?;
            (offset, sign) = (offset + form.offset[0], form.scale.low.signum());
            let Normal { deviation, centre_error, deviation_error, .. } = *normal;
            let slope: Interval = form.power[1] * deviation.into();
            let mean = form.scale.abs().unary(Unary::Ln)
                + form.power[0]
                + slope * Interval::ZERO.widened(centre_error);
            terms.push(Lognormal {
                mean,
                deviation: slope * Interval::ONE.widened(deviation_error),
                slope: form.power[1],
            });
        }
        let scale: f64 = terms.iter().map(|it| it.mean.low.exp()).sum();
        let origin: Interval =
            Interval::from(Some(scale).filter(|it| it.is_normal())?).unary(Unary::Ln);
        let row = |(i, a): (usize, &Lognormal)| -> Vec<Interval> {
            let entry = |(j, b): (usize, &Lognormal)| {
                let correlation = Interval::point(self.correlation.matrix[[i, j]]);
                a.deviation * b.deviation * correlation.widened(self.correlation.error)
            };
            terms.iter().enumerate().map(entry).collect()
        };
        let least: f64 =
            terms.iter().map(|it| it.deviation.least().powi(2)).fold(f64::MAX, f64::min);
        let sum = LognormalSum::new(
            terms.iter().map(|it| it.mean - origin).collect(),
            terms.iter().enumerate().map(row).collect(),
            least * self.least_correlation / MARGIN,
        )?;
        let within =
            |it: &Lognormal| (it.mean - origin).widened(MARGIN * self.reach * it.deviation.most());
        let window: Interval = terms.iter().map(|it| within(it).unary(Unary::Exp)).sum();
        let window: Interval = Some(window.unary(Unary::Ln)).filter(|it| it.is_bounded())?;
        let whole = Formula::from(Step::X).exp() * (sign * scale) + offset;
        let outers =
            self.outers.iter().map(|it| Formula::from(it).replacing(Step::X, &whole).program());
        let outers: Vec<Program> = outers.collect();
        // The coefficients are smallest if the functions level off at both ends.
        let at = |end: f64| outers.iter().map(|it| value(it, end).abs()).fold(0.0, f64::max);
        let power = f64::from(at(window.high) > 1.2 * at(0.75 * window.high));
        let damping = || (Formula::from(Step::X) * -power).exp();
        let outers = Vec::from_iter(outers.into_iter().map(|it| (damping() * it).program()));
        let ordered = self.normals.iter().enumerate();
        let derivative =
            Vec::from_iter(ordered.flat_map(|(k, it)| std::iter::repeat_n(k, it.order)));
        Some(Basket {
            sum,
            functions: Periodic::with_ramps(&outers, (window.low, window.high)).ok()?,
            power,
            size: outers.iter().map(|it| range(it, window).most()).fold(0.0, f64::max),
            slopes: derivative.iter().fold(Interval::ONE, |all, &k| all * terms[k].slope),
            derivative,
        })
    }

    /// Collective: the mean for each outer function, if the block is such a basket. It aims at a
    /// `budget`, with no more work than its rival, the lattice, would take.
    pub fn basket_means(
        &self,
        budget: Upper,
        rival: Effort,
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<Option<Vec<Ball>>, Fault> {
        let Some(basket) = self.basket() else { return Ok(None) };
        let factors: Ball = self.constant_factors();
        let budget: f64 = budget.over(factors.centre).to_f64();
        let Some((frequencies, tail)) = basket.frequencies(0.05 * budget) else { return Ok(None) };
        let inside: Upper = Upper::from(basket.size) * basket.power_norm() * factors;
        let outside: Upper =
            (self.l2_norm + inside) * self.derivative_norm * self.outside_share(self.reach);
        let (mut best, mut radius) = (None, f64::INFINITY);
        for degree in (2..=MAX_DEGREE).step_by(2) {
            let moments =
                Moments { tilt: &[], power: basket.power, frequencies: &frequencies, degree };
            if basket.sum.work(moments) > MAX_WORK.min(NODE_WORK * rival.0) {
                break;
            }
            let law: Characteristic = basket.characteristic(moments, crew, monitor)?;
            let means: Vec<Interval> = basket.functions.means(&law, 0.05 * budget, monitor);
            monitor.proceed()?;
            let found: f64 = means.iter().map(|it| it.ball().1).fold(0.0, f64::max) + tail;
            let gains: bool = found < 0.7 * radius;
            if found < radius {
                let mean = |it: Interval| (Ball::from(it).widened(tail) * factors).widened(outside);
                (best, radius) = (Some(means.into_iter().map(mean).collect()), found);
            }
            if radius <= 0.95 * budget || !gains {
                break;
            }
        }
        Ok(best)
    }
}

/// The exponent of one term: its mean, its deviation with the sign of its slope in `x`, and that slope.
struct Lognormal {
    mean: Interval,
    deviation: Interval,
    slope: Interval,
}

impl Basket {
    /// At least the norm of `S^power` in mean square.
    fn power_norm(&self) -> f64 {
        if self.power == 0.0 { 1.0 } else { self.sum.norm() }
    }

    /// At least the size of the differentiated moment at a frequency.
    fn moment_size(&self, frequency: f64) -> f64 {
        let weight: f64 = self.slopes.most() * (frequency + 2.0).powi(self.derivative.len() as i32);
        MARGIN
            * self.power_norm()
            * weight
            * ((-0.5 * self.sum.shared * frequency * frequency).exp() + TINY)
    }

    /// The frequencies that a budget calls for, and at least what the later ones add.
    fn frequencies(&self, budget: f64) -> Option<(Vec<f64>, f64)> {
        let fundamental: f64 = self.functions.fundamental();
        let tail = |last: usize| {
            let (count, rate) = (last as f64, self.sum.shared * fundamental * fundamental);
            let ratio: f64 = MARGIN * (1.0 + count.recip()).powi(2) * (-rate * count).exp();
            2.0 * self.size * self.moment_size(count * fundamental) / (1.0 - ratio).max(0.0)
        };
        let last: usize = (1..=MAX_FREQUENCIES).find(|&last| tail(last) <= budget)?;
        Some(((0..=last).map(|k| k as f64 * fundamental).collect(), tail(last)))
    }

    /// Collective. With `z` for the whole exponent, `S^z` has the derivative `z S^(z-1) exp(y_i)` in `y_i`.
    fn characteristic(
        &self,
        moments: Moments,
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<Characteristic, Fault> {
        let (all, count) = (&self.derivative[..], moments.frequencies.len());
        let tilts: Vec<&[usize]> =
            if all.len() == 2 && all[0] == all[1] { vec![all, &all[1..]] } else { vec![all] };
        let (mut values, mut errors) = (vec![[0.0; 2]; count], vec![0.0; count]);
        let (slopes, slack) = self.slopes.ball();
        for tilt in tilts {
            let tilted = Moments { tilt, power: self.power - tilt.len() as f64, ..moments };
            for (k, (moment, error)) in
                self.sum.moments(tilted, crew, monitor)?.into_iter().enumerate()
            {
                let falling =
                    (0..tilt.len()).map(|n| [self.power - n as f64, moments.frequencies[k]]);
                let factor: Complex = falling.fold([1.0, 0.0], product);
                add_scaled(&mut values[k], slopes, &product(factor, moment));
                let rounding: f64 =
                    (slack + 40.0 * f64::EPSILON * slopes.abs()) * moment[0].hypot(moment[1]);
                errors[k] +=
                    MARGIN * factor[0].hypot(factor[1]) * (self.slopes.most() * error + rounding);
            }
        }
        for (k, size) in moments.frequencies.iter().map(|&it| self.moment_size(it)).enumerate() {
            if errors[k].is_nan() || size < errors[k] {
                (values[k], errors[k]) = ([0.0; 2], size);
            }
        }
        Ok(Characteristic { values: values.concat(), errors, origin: Interval::ZERO })
    }
}

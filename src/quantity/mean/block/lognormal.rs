//! Complex moments of a sum `S = Σ exp(y_i)` for normal `y_i` with any covariance.
//!
//! `S = e^L A`, where `L` is a weighted mean of the `y_i`, and `A ≥ 1` hardly varies. So `A^z` is replaced
//! by its Taylor polynomial, whose terms are exponentials of normal variables.

use crate::cluster::Crew;
use crate::data::Monitor;
use crate::formula::{Arithmetic, Unary};
use crate::linalg::{Cholesky, Matrix, add_scaled, dot, largest};
use crate::number::Interval;
use crate::quantity::mean::quadrature::MARGIN;
use crate::spacetime::Fault;

/// A real and an imaginary part.
pub type Complex = [f64; 2];

pub struct LognormalSum {
    means: Vec<Interval>,
    covariance: Vec<Vec<Interval>>,
    /// Of `L`: its mean, its variance, and its covariance with each `y_i`.
    mean: Interval,
    variance: Interval,
    with_mean: Vec<Interval>,
    /// The variance of a normal part that all `y_i` share, and that is independent of their rest.
    pub shared: f64,
}

/// The moments `E [ S^(power + iω) Π exp(y_i) ]`, with the product over the terms in `tilt`.
#[derive(Clone, Copy)]
pub struct Moments<'a> {
    pub tilt: &'a [usize],
    /// At most 1.
    pub power: f64,
    pub frequencies: &'a [f64],
    /// The even degree of the remainder.
    pub degree: usize,
}

/// The factors of the terms of `A^j`. A term picks `j` of the `y_i`, in rising order.
struct Picks<'a> {
    /// For each two picks.
    pairs: Vec<Vec<f64>>,
    /// For each pick, the real parts at all frequencies, and then the imaginary ones.
    waves: Vec<Vec<f64>>,
    monitor: &'a Monitor,
}

/// Over all further picks: for one, two and so on the waves' sums, and for the last count the sum without waves.
type PickSums = (Vec<f64>, f64);

pub fn product([a, b]: Complex, [c, d]: Complex) -> Complex {
    [a * c - b * d, a * d + b * c]
}

/// Numbers for some positive intervals, and at least their relative error.
fn rounded(all: impl Iterator<Item = Interval>) -> (Vec<f64>, f64) {
    let (values, radii): (Vec<f64>, Vec<f64>) = all.map(Interval::ball).unzip();
    let relative =
        |(&value, radius): (&f64, f64)| if value > 1e-18 { radius / value } else { f64::INFINITY };
    let error: f64 = largest(values.iter().zip(radii).map(relative));
    (values, error)
}

impl Picks<'_> {
    /// Adds the terms that go on with a `pick`, which they then have `run` times. `factors` has each
    /// pick's factor given the earlier ones, and `left` picks are to come.
    fn add(
        &self,
        sums: &mut PickSums,
        factors: &[f64],
        pick: usize,
        run: usize,
        left: usize,
    ) -> Result<(), Fault> {
        let (weight, wave) = (factors[pick] / run as f64, &self.waves[pick]);
        let (first, later) = sums.0.split_at_mut(wave.len());
        add_scaled(first, weight, wave);
        let pairs: &[f64] = &self.pairs[pick];
        if left == 2 {
            let others: f64 = dot(&factors[pick + 1..], &pairs[pick + 1..]);
            sums.1 += weight * (others + factors[pick] * pairs[pick] / (run + 1) as f64);
            return Ok(());
        } else if left > 3 {
            self.monitor.proceed()?;
        }
        let factors: Vec<f64> = factors.iter().zip(pairs).map(|(a, b)| a * b).collect();
        let mut inner: PickSums = (vec![0.0; later.len()], 0.0);
        for next in pick..factors.len() {
            self.add(&mut inner, &factors, next, if next == pick { run + 1 } else { 1 }, left - 1)?;
        }
        let count: usize = wave.len() / 2;
        let (cosines, sines) = wave.split_at(count);
        for (row, inner) in later.chunks_exact_mut(2 * count).zip(inner.0.chunks_exact(2 * count)) {
            let ((real, imaginary), (a, b)) = (row.split_at_mut(count), inner.split_at(count));
            for k in 0..count {
                real[k] += weight * (cosines[k] * a[k] - sines[k] * b[k]);
                imaginary[k] += weight * (cosines[k] * b[k] + sines[k] * a[k]);
            }
        }
        sums.1 += weight * inner.1;
        Ok(())
    }
}

impl LognormalSum {
    /// `least` is at most the covariance's eigenvalues.
    pub fn new(means: Vec<Interval>, covariance: Vec<Vec<Interval>>, least: f64) -> Option<Self> {
        let count: usize = means.len();
        let sizes: Vec<f64> =
            (0..count).map(|i| (means[i].low + 0.5 * covariance[i][i].low).exp()).collect();
        let whole: Interval = sizes.iter().map(|&size| Interval::from(size)).sum();
        let weights: Vec<Interval> =
            sizes.iter().map(|&size| Interval::from(size) / whole).collect();
        let dot = |a: &[Interval], b: &[Interval]| {
            a.iter().zip(b).map(|(&a, &b)| a * b).sum::<Interval>()
        };
        let with_mean: Vec<Interval> = covariance.iter().map(|row| dot(row, &weights)).collect();
        let levels = Vec::from_iter((0..count).map(|i| means[i] - weights[i].unary(Unary::Ln)));
        // With any x and r = 1 - Cx, 1ᵀC⁻¹1 = xᵀ(1 + r) + rᵀC⁻¹r.
        let mut guess: Vec<f64> = vec![1.0; count];
        Cholesky::new(Matrix::from_shape_fn((count, count), |(i, j)| covariance[i][j].low))?
            .solve(&mut guess);
        let guess: Vec<Interval> = guess.into_iter().map(Interval::from).collect();
        let term = |(row, &x): (&Vec<Interval>, &Interval)| {
            let rest: Interval = Interval::ONE - dot(row, &guess);
            x * (Interval::ONE + rest) + rest.unary(Unary::Square) / least.into()
        };
        let precision: Interval = covariance.iter().zip(&guess).map(term).sum();
        let (mean, variance) = (dot(&levels, &weights), dot(&with_mean, &weights));
        let shared: f64 = (Interval::ONE / precision).low;
        (shared > 0.0 && mean.is_bounded()).then_some(LognormalSum {
            means,
            covariance,
            mean,
            variance,
            with_mean,
            shared,
        })
    }

    /// At least the norm of `S` in mean square, and so its mean.
    pub fn norm(&self) -> f64 {
        let norm = |i: usize| (self.means[i] + self.covariance[i][i]).unary(Unary::Exp);
        (0..self.means.len()).map(norm).sum::<Interval>().high
    }

    /// About the multiplications that some moments take.
    pub fn work(&self, Moments { frequencies, degree, .. }: Moments) -> f64 {
        let count: f64 = self.means.len() as f64;
        let terms =
            |picks: usize| (1..=picks).map(|k| (count - 1.0) / k as f64 + 1.0).product::<f64>();
        let waves: f64 = frequencies.len() as f64;
        terms(degree)
            + terms(degree - 1) * (2.0 * waves + 30.0)
            + terms(degree - 2) * (10.0 * waves + 200.0)
    }

    /// Collective: at each frequency, from zero on, a moment and at least its error.
    pub fn moments(
        &self,
        moments: Moments,
        crew: Crew,
        monitor: &Monitor,
    ) -> Result<Vec<(Complex, f64)>, Fault> {
        let Moments { tilt, power, frequencies, degree } = moments;
        let (count, half, real) = (self.means.len(), Interval::point(0.5), Interval::point(power));
        let tilted = |i: usize| tilt.iter().map(|&term| self.covariance[i][term]).sum::<Interval>();
        let tilt_with_mean: Interval = tilt.iter().map(|&term| self.with_mean[term]).sum();
        // The covariances of the `y_i - L` with `L`, and with each other.
        let shifts: Vec<Interval> = self.with_mean.iter().map(|&it| it - self.variance).collect();
        let paired = |i: usize, j: usize| self.covariance[i][j] - self.with_mean[i] - shifts[j];
        let singles = Vec::from_iter((0..count).map(|i| {
            let log = self.means[i] - self.mean + tilted(i) - tilt_with_mean
                + real * shifts[i]
                + half * paired(i, i);
            log.unary(Unary::Exp)
        }));
        let centre = Interval::point(singles.iter().copied().sum::<Interval>().high.max(1.0));
        let (singles, single_error) = rounded(singles.into_iter().map(|it| it / centre));
        let rows = (0..count).map(|i| rounded((0..count).map(|j| paired(i, j).unary(Unary::Exp))));
        let (pairs, pair_errors): (Vec<Vec<f64>>, Vec<f64>) = rows.unzip();
        let wave = |shift: &Interval| -> Vec<f64> {
            let phases = || frequencies.iter().map(|frequency| frequency * shift.low);
            phases().map(f64::cos).chain(phases().map(f64::sin)).collect()
        };
        let picks = Picks { pairs, waves: shifts.iter().map(wave).collect(), monitor };
        let empty = || (vec![0.0; 2 * frequencies.len() * (degree - 1)], 0.0);
        let parts: Vec<PickSums> = crew.map(&Vec::from_iter(0..count), |&pick| {
            let mut sums: PickSums = empty();
            picks.add(&mut sums, &singles, pick, 1, degree).map(|()| sums)
        })?;
        let (sums, last) = parts.into_iter().fold(empty(), |mut all: PickSums, part| {
            add_scaled(&mut all.0, 1.0, &part.0);
            (all.0, all.1 + part.1)
        });
        let log_centre: Interval = centre.unary(Unary::Ln);
        let level: Interval =
            tilt.iter().map(|&term| self.means[term] + half * tilted(term)).sum::<Interval>()
                + real * (self.mean + tilt_with_mean + log_centre + half * real * self.variance);
        let taylor = Taylor {
            moments,
            sums,
            last,
            centre: centre.high,
            pick_error: single_error + (count + 16) as f64 * f64::EPSILON,
            pair_error: pair_errors.into_iter().fold(0.0, f64::max) + f64::EPSILON,
            shift_error: 2.0
                * largest(shifts.iter().map(|&it| (it * Interval::around(1.0)).ball().1)),
        };
        let turn: Interval = self.mean + tilt_with_mean + log_centre + real * self.variance;
        let moment = |(k, &frequency): (usize, &f64)| {
            // The exact frequency is a few roundoffs from this one.
            let frequency: Interval = Interval::around(frequency);
            let damped = |variance: Interval| {
                (level - half * frequency * frequency * variance).unary(Unary::Exp)
            };
            let (size, rest) = (damped(self.variance), damped(self.shared.into()).high);
            let (value, error) = taylor.at(k, rest / size.high);
            let [(cosine, first), (sine, second)] =
                [Unary::Cos, Unary::Sin].map(|wave| (size * (frequency * turn).unary(wave)).ball());
            let error: f64 = size.high * error + (first + second) * value[0].hypot(value[1]);
            let error: f64 = if error.is_nan() { f64::INFINITY } else { MARGIN * error };
            (product([cosine, sine], value), error)
        };
        Ok(frequencies.iter().enumerate().map(moment).collect())
    }
}

/// The means of the powers of `A` over a `centre`, each under the complex weight of one frequency.
struct Taylor<'a> {
    moments: Moments<'a>,
    /// As in [`PickSums`], and so divided by the power's factorial.
    sums: Vec<f64>,
    last: f64,
    centre: f64,
    /// At least the relative errors that a pick and a pair of picks bring, and a pick's phase error over the frequency.
    pick_error: f64,
    pair_error: f64,
    shift_error: f64,
}

impl Taylor<'_> {
    fn power(&self, exponent: usize, k: usize) -> Complex {
        let count: usize = self.moments.frequencies.len();
        let factorial: f64 = (1..=exponent).map(|n| n as f64).product();
        let entry = |part: usize| factorial * self.sums[(2 * (exponent - 1) + part) * count + k];
        match exponent {
            0 => [1.0, 0.0],
            _ if exponent == self.moments.degree => [factorial * self.last, 0.0],
            _ => [entry(0), entry(1)],
        }
    }

    /// The mean of `(A/centre - 1)^order`, and at least its error.
    fn central(&self, order: usize, k: usize) -> (Complex, f64) {
        let (mut sum, mut error, mut binomial) = ([0.0; 2], 0.0, 1.0);
        let per_pick: f64 = self.pick_error + self.moments.frequencies[k] * self.shift_error;
        for j in 0..=order {
            let sign: f64 = if (order - j).is_multiple_of(2) { 1.0 } else { -1.0 };
            add_scaled(&mut sum, sign * binomial, &self.power(j, k));
            let relative: f64 = j as f64 * (per_pick + 0.5 * j as f64 * self.pair_error)
                + order as f64 * f64::EPSILON;
            error += binomial * self.power(j, 0)[0] * (2.0 * relative).exp_m1();
            binomial = binomial * (order - j) as f64 / (j + 1) as f64;
        }
        (sum, error)
    }

    /// The mean of `(A/centre)^z` by the best of the polynomials, whose remainders count `gain` times.
    fn at(&self, k: usize, gain: f64) -> (Complex, f64) {
        let Moments { power, frequencies, degree, .. } = self.moments;
        let (mut sum, mut error, mut binomial) = ([0.0; 2], 0.0, [1.0, 0.0]);
        let mut best: (Complex, f64) = (sum, f64::INFINITY);
        for order in 0..=degree {
            let size: f64 = f64::hypot(binomial[0], binomial[1]);
            if order >= 2 && order.is_multiple_of(2) {
                let ([mean, _], radius) = self.central(order, 0);
                let rest: f64 =
                    gain * size * (mean + radius) * self.centre.powf(order as f64 - power);
                best = if error + rest < best.1 { (sum, error + rest) } else { best };
            }
            if order < degree {
                let (mean, radius) = self.central(order, k);
                add_scaled(&mut sum, 1.0, &product(binomial, mean));
                error +=
                    size * (radius + (24 * degree) as f64 * f64::EPSILON * mean[0].hypot(mean[1]));
                binomial = product(binomial, [power - order as f64, frequencies[k]])
                    .map(|it| it / (order + 1) as f64);
            }
        }
        best
    }
}

//! Means of the data over the paths of the diffusion from one point, which the walls absorb, reflect
//! or pass on.
//!
//! By Feynman and Kac, `u(t, x) = e^(-ct) E h(X_t) + ∫ e^(-cs) E g(t - s, X_s) ds`, with
//! `dX = -q ds + √(2M) dW`. Over short times enclosures suffice for these means.

use crate::data::Monitor;
use crate::data::curve::Curve;
use crate::data::fit::Goal;
use crate::data::terms::Distinct;
use crate::equation::ConstantPde;
use crate::formula::{Arithmetic, Enclosure, Program, Side, Unary};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{Span, UNIT};
use crate::number::{Ball, Interval, Magnitude, Upper};
use crate::problem::{Coupled, Expression, Flux, Term};
use crate::spacetime::Fault;

/// The halvings in the search for a factor's largest value.
const HALVINGS: usize = 200;
/// The numbers of standard deviations that are tried as the reach of a path.
const REACHES: [f64; 3] = [4.0, 6.0, 9.0];
/// The parts of a lag that are enclosed on their own.
const LAG_PARTS: u32 = 16;

/// The paths that give the solution at one point and time.
pub struct Paths<'a> {
    pub pde: ConstantPde<'a>,
    pub point: &'a [f64],
    pub time: f64,
    /// Per term, at least the size of its weight and factors in the box, up to that time.
    initial_sups: Vec<Upper>,
    source_sups: Vec<Upper>,
    /// Per flux, at least its size.
    flux_sups: Vec<Upper>,
}

/// At least `|f|` on a box, by halving the part with the highest enclosure.
fn sup(program: &Program, axes: [Axis; 2]) -> f64 {
    let most = |spans: [Span; 2]| {
        (program.enclose(&[axes[0].side(spans[0]), axes[1].side(spans[1])]).range.most(), spans)
    };
    let mut parts: Vec<(f64, [Span; 2])> = vec![most([(0.0, 1.0); 2])];
    for _ in 0..HALVINGS {
        let spans: [Span; 2] = parts.pop().expect("a part").1;
        let length = |along: usize| spans[along].1 - spans[along].0;
        let along = usize::from(program.uses_t && (!program.uses_x || length(1) > length(0)));
        let (mut first, mut second) = (spans, spans);
        let middle: f64 = spans[along].0.midpoint(spans[along].1);
        (first[along].1, second[along].0) = (middle, middle);
        parts.extend([most(first), most(second)]);
        parts.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    parts[parts.len() - 1].0
}

/// At least the chance that a normal variable lies further than `distance` from its mean.
fn beyond(distance: Ball, deviation: Upper) -> Upper {
    let scale: Magnitude = (deviation.square() * 2.0).sqrt().magnitude();
    Upper::erfc((distance / scale).in_units(0).low)
}

impl<'a> Paths<'a> {
    pub fn new(
        pde: ConstantPde<'a>,
        point: &'a [f64],
        time: f64,
        monitor: &Monitor,
    ) -> Result<Paths<'a>, Fault> {
        let (mut distinct, mut known) = (Distinct::<(Expression, [u64; 2])>::new(), Vec::new());
        let mut of_term = |term: &Term| -> Result<Upper, Fault> {
            let mut all = Upper::from(term.weight);
            for (factor, &(start, end)) in term.factors.iter().zip(pde.domain) {
                let place: usize =
                    distinct.insert((factor.clone(), [start, end].map(f64::to_bits)));
                if place == known.len() {
                    monitor.proceed()?;
                    known.push(sup(&factor.program(), [(start, end).into(), (0.0, time).into()]));
                }
                all *= known[place];
            }
            Ok(term.coupled.iter().fold(all, |all, coupled| all * coupled.sup_norm(pde.domain)))
        };
        let initial_sups = pde.initial.iter().map(&mut of_term).collect::<Result<_, _>>()?;
        let source_sups = pde.source.iter().map(&mut of_term).collect::<Result<_, _>>()?;
        let mut flux_sups: Vec<Upper> = vec![Upper::ZERO; pde.fluxes.len()];
        for (sum, flux) in flux_sups.iter_mut().zip(pde.fluxes) {
            for term in &flux.terms {
                let time_factor: f64 = sup(&term.time.program(), [(0.0, time).into(); 2]);
                *sum += of_term(term)? * time_factor;
            }
        }
        Ok(Paths { pde, point, time, initial_sups, source_sups, flux_sups })
    }

    /// At least the size of what the fluxes add within a time, for a diagonal diffusion. A flux of
    /// size one has the supersolution `(L - distance)² / (2 L M) + (1/L + |q|/M) t`.
    pub fn flux_sup(&self, time: f64) -> Upper {
        let pde: ConstantPde = self.pde;
        let of_flux = |(flux, &sup): (&Flux, &Upper)| {
            let (start, end) = pde.domain[flux.mode];
            let (length, m) = (Ball::from(end) - start, pde.diffusion.entry(flux.mode, flux.mode));
            let rate: Ball = Ball::ONE / length + Ball::from(pde.drift[flux.mode].abs()) / m;
            sup * (length * 0.5 / m + rate * time)
        };
        let sum: Upper = pde.fluxes.iter().zip(&self.flux_sups).map(of_flux).sum();
        sum * Upper::exp((-pde.reaction * time).max(0.0))
    }

    /// At least `sup |h|`.
    pub fn initial_sup(&self) -> Upper {
        self.initial_sups.iter().copied().sum()
    }

    /// At least `∫ sup |g| dt`, by the inequality of Cauchy and Schwarz in time.
    pub fn source_sup(&self, monitor: &Monitor) -> Result<Upper, Fault> {
        let mut sum = Upper::ZERO;
        for (term, &sup) in self.pde.source.iter().zip(&self.source_sups) {
            let time_factor =
                Curve::in_time(term.time.program(), self.time, vec![term.time.clone()]);
            sum += sup * time_factor.fit(UNIT, Goal::relative(0.1), monitor)?.size() * self.time;
        }
        Ok(sum)
    }

    /// At least the chance that a path meets a wall within `lag`, by the reflection principle. It
    /// counts twice unless the walls absorb, for the path then has a value of its own.
    pub fn wall_chance(&self, lag: f64) -> Upper {
        let of_mode = |mode: usize| {
            let ((start, end), x) = (self.pde.domain[mode], self.point[mode]);
            let (drift, deviation) = (self.pde.drift[mode], self.deviation(mode, lag));
            let chance = |gap: Ball, towards: f64| {
                beyond(gap - Ball::from(towards.max(0.0)) * lag, deviation)
            };
            chance(Ball::from(x) - start, drift) + chance(Ball::from(end) - x, -drift)
        };
        let modes: usize = if lag > 0.0 { self.point.len() } else { 0 };
        let chance: Upper = (0..modes).map(of_mode).sum();
        chance.min(1.0) * if self.pde.walls.all_absorb() { 1.0 } else { 2.0 }
    }

    fn deviation(&self, mode: usize, lag: f64) -> Upper {
        (Upper::from(lag) * self.pde.diffusion.entry(mode, mode) * 2.0).sqrt()
    }

    /// The solution's value from enclosures alone: sharp only if paths neither spread nor end.
    pub fn rough_value(&self) -> Ball {
        let lags: Interval = self.time.into();
        let terms = self.pde.initial.iter().zip(&self.initial_sups);
        let initial: Ball = terms.map(|(term, &sup)| self.mean(term, sup, lags)).sum();
        initial * Ball::exp(-self.pde.reaction * self.time) + self.source_within(self.time)
    }

    /// `∫ e^(-cs) E g(t - s, X_s) ds` from 0 to `lag`, and what the fluxes add meanwhile.
    pub fn source_within(&self, lag: f64) -> Ball {
        let fluxes = Ball::new(0.0, self.flux_sup(lag) * self.wall_chance(lag));
        (0..self.pde.source.len()).fold(fluxes, |sum, term| sum + self.term_within(term, lag))
    }

    /// The same for one term of the source.
    fn term_within(&self, position: usize, lag: f64) -> Ball {
        let (term, sup) = (&self.pde.source[position], self.source_sups[position]);
        let end = |k: u32| lag * (f64::from(k) / f64::from(LAG_PARTS));
        let part = |k: u32| {
            let lags = Interval { low: end(k), high: end(k + 1) };
            let discount: Ball = (Ball::from(lags) * -self.pde.reaction).unary(Unary::Exp);
            let length: Interval = Interval::from(lags.high) - lags.low.into();
            let time_factor: Interval = term.time.program().enclose(&[self.times(lags)]).range;
            self.mean(term, sup, lags) * time_factor * length * discount
        };
        (0..LAG_PARTS).map(part).sum()
    }

    fn times(&self, lags: Interval) -> Side {
        let times: Interval = Interval::from(self.time) - lags;
        Axis::from((times.low.max(0.0), times.high.min(self.time))).side((0.0, 1.0))
    }

    /// The mean of a term without its time factor, at any of the `lags`.
    fn mean(&self, term: &Term, sup: Upper, lags: Interval) -> Ball {
        let programs: Vec<Program> = term.factors.iter().map(Expression::program).collect();
        let near = |reach: f64| {
            let (mean, exit_chance) =
                self.mean_within(&programs, term.coupled.as_ref(), lags, reach)?;
            let chance: Upper = self.wall_chance(lags.high) + exit_chance * 2.0;
            Some((mean * term.weight).widened(sup * chance))
        };
        REACHES.into_iter().filter_map(near).fold(Ball::new(0.0, sup), Ball::narrower)
    }

    /// The product's value at the paths' centre, widened by its second-order term on a box around
    /// that centre, and the chance to lie outside the box. The first-order term has mean zero there.
    fn mean_within(
        &self,
        factors: &[Program],
        coupled: Option<&Coupled>,
        lags: Interval,
        reach: f64,
    ) -> Option<(Ball, Upper)> {
        let (mut centre, mut size) = (Ball::ONE, Upper::ONE);
        let [mut exit_chance, mut slopes, mut curvatures, mut rests] = [Upper::ZERO; 4];
        let mut sides: Vec<Interval> = Vec::new();
        for (mode, factor) in factors.iter().enumerate() {
            let ((start, end), deviation) =
                (self.pde.domain[mode], self.deviation(mode, lags.high));
            let middle: Interval =
                Interval::from(self.point[mode]) - lags * self.pde.drift[mode].into();
            let room: f64 = (middle - start.into()).low.min((Interval::from(end) - middle).low);
            let radius: f64 =
                Some(room.min((deviation * reach).to_f64())).filter(|&radius| radius >= 0.0)?;
            let enclose = |Interval { low, high }: Interval| -> Enclosure<2> {
                let side: Side = Axis::from((low.max(start), high.min(end))).side((0.0, 1.0));
                factor.enclose(&[side, self.times(lags)])
            };
            let (around, scale) = (enclose(middle.widened(radius)), deviation.over(2.0 * radius));
            sides.push(middle.widened(radius).meet(Interval { low: start, high: end }));
            let rest: Upper = (Upper::from(around.roughness) + around.rounding) * 0.5;
            let most: Upper = Some(rest + around.range).filter(|most| most.is_finite())?;
            // The value at the centre alone could be that on a switch, which no path meets.
            let value: Interval = enclose(middle).range;
            centre = centre
                * Interval {
                    low: value.low.clamp(around.range.low, around.range.high),
                    high: value.high.clamp(around.range.low, around.range.high),
                };
            size *= most;
            // Paths leave the box also where the factor vanishes in it.
            if deviation > Upper::ZERO {
                exit_chance += beyond(radius.into(), deviation);
                slopes += (scale * around.slope).over(most.magnitude());
                curvatures += (scale.square() * around.curvature).over(most.magnitude());
                rests += rest.over(most.magnitude());
            }
        }
        let spread: Upper = curvatures + slopes.square() * 0.5 + rests.exp_m1() * 2.0;
        // A coupling is known only by its range on the box.
        let (middle, radius) =
            coupled.map_or((1.0, 0.0), |coupled| coupled.range(|mode| sides[mode]).ball());
        let mean: Ball = (centre.widened(size * spread) * middle).widened(size * radius);
        spread.is_finite().then_some((mean, exit_chance))
    }
}

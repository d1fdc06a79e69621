//! A bound of the exact density's tails, from a Lyapunov function `V` of the scaled coordinates.
//!
//! These are `s_j = (x_j - centre_j) / radius_j`, for the dimensions with an infinite side. If the generator has
//! `G V ≤ a V + b`, Gronwall's inequality bounds the mean of `V` at every time.

mod shares;

use super::dates::Operation;
use super::scope::Density;
use super::tails::UpperSum;
use crate::equation::{Equation, Pde, axes};
use crate::formula::{Binary, Formula, Program, Step};
use crate::linalg::poll_interrupt;
use crate::number::{Interval, Upper};
use crate::problem::{Coefficients, Term, Wall};
use shares::{Shares, on};

/// The powers `k` that are tried. Powers of two need no roots but square ones.
const ORDERS: [usize; 4] = [4, 8, 16, 32];
/// The rates `a` that are tried are of either sign, and between these powers of two over the time.
const RATES: [i32; 2] = [-3, 20];

/// Where the density is in one dimension.
#[derive(Clone, Copy)]
pub struct Reach {
    pub centre: f64,
    pub radius: f64,
}

impl Reach {
    fn scaled(self) -> Formula {
        (Formula::from(Step::X) - self.centre) / self.radius
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// `V = Σ_j s_j^k`, which suits many dimensions and drifts that confine.
    Box,
    /// `V = (Σ_j s_j²)^(k/2)`, in which a rotation cancels.
    Ball,
}

/// At least the integrals of 1 and of `V` against a density's size.
#[derive(Clone, Copy)]
struct Integrals {
    mass: Upper,
    moment: Upper,
}

/// One Lyapunov function.
#[derive(Clone, Copy)]
struct Function {
    shape: Shape,
    order: usize,
}

pub struct Lyapunov<'a> {
    density: &'a Density,
    reaches: &'a [Reach],
    time: f64,
    shares: Shares<'a>,
}

/// For a `degree` that is a power of two.
fn root(value: Upper, degree: usize) -> Upper {
    (0..degree.ilog2()).fold(value, |value, _| value.sqrt())
}

impl Function {
    /// At least the mean of `V`, from those of the `s_j^k`: by Minkowski's inequality for a ball.
    fn mean(self, means: impl Iterator<Item = Upper>) -> Upper {
        let degree: usize = if self.shape == Shape::Box { 1 } else { self.order / 2 };
        means.map(|mean| root(mean, degree)).sum::<Upper>().powi(degree)
    }

    /// After a `duration` under `G V ≤ rate V + source`; for a ball, that is the inequality of the root.
    fn later(
        self,
        Integrals { mass, moment }: Integrals,
        duration: Interval,
        rate: f64,
        source: Upper,
    ) -> Integrals {
        let power: Interval = duration * rate.into();
        let integral: Upper = match rate < 0.0 {
            true => Upper::ONE.over(rate).min(duration),
            false => Upper::from(power).exp_m1().over(rate),
        };
        let degree: usize = if self.shape == Shape::Box { 1 } else { self.order / 2 };
        let moment: Upper =
            root(moment, degree) * Upper::exp(power.high) + root(mass, degree) * source * integral;
        Integrals { mass, moment: moment.powi(degree) }
    }
}

impl<'a> Lyapunov<'a> {
    /// `None` if the coefficients or the walls allow none.
    pub fn new(density: &'a Density, reaches: &'a [Reach], time: f64) -> Option<Self> {
        let problem = &density.problem;
        let Coefficients::Varying(given) = &problem.coefficients else { return None };
        let is_oblique: bool =
            problem.walls.has(Wall::Neumann) && given.diffusion.iter().any(|([i, j], _)| i != j);
        let is_inside = |(reach, side): (&Reach, &(f64, f64))| {
            (side.0..=side.1).contains(&reach.centre) && reach.radius > 0.0
        };
        if is_oblique || !reaches.iter().zip(&problem.domain).all(is_inside) {
            return None;
        }
        let near = |(reach, side): (&Reach, &(f64, f64))| {
            ((reach.centre - reach.radius).max(side.0), (reach.centre + reach.radius).min(side.1))
        };
        let pde = Pde {
            domain: reaches.iter().zip(&problem.domain).map(near).collect(),
            ..Pde::of(problem)
        };
        let equation: Equation = Equation::new(&pde, given).ok()?;
        let shares = Shares::new(&equation, axes(&problem.domain, time), reaches)?;
        Some(Lyapunov { density, reaches, time, shares })
    }

    /// For some orders `k`, at least the integral of `V` against the density's size. The sum of the initial terms'
    /// L1 norms is at most `mass`, if that is known.
    pub fn moments(&self, shape: Shape, mass: Option<Upper>) -> Vec<(usize, Upper)> {
        let of_squares: Option<Vec<(f64, Upper)>> =
            (shape == Shape::Ball).then(|| self.sources(2, 4));
        let moment = |order: usize| {
            let function = Function { shape, order };
            let sources: Vec<(f64, Upper)> = match &of_squares {
                Some(sources) => {
                    let noise: Upper = self.shares.noise * (2 * order - 4) as f64;
                    sources.iter().map(|&(rate, source)| (rate, source + noise)).collect()
                }
                None => self.sources(order, 2),
            };
            (order, self.moment(function, &sources, mass))
        };
        ORDERS.map(moment).into()
    }

    /// Pairs `a` and `b` for `V = Σ_j s_j^k`, with so many rates to a doubling.
    fn sources(&self, order: usize, fineness: i32) -> Vec<(f64, Upper)> {
        let Some(inequalities) = self.shares.inequalities(order) else { return Vec::new() };
        let sizes = (RATES[0] * fineness..=RATES[1] * fineness)
            .map(|n| libm::exp2(f64::from(n) / f64::from(fineness)));
        let rates = sizes
            .flat_map(|size| [-size / self.time, size / self.time])
            .filter(|rate| rate.is_normal());
        let mut sources: Vec<(f64, Upper)> = rates.map(|rate| (rate, Upper::ZERO)).collect();
        for inequality in inequalities {
            poll_interrupt();
            sources.iter_mut().for_each(|(rate, source)| *source += inequality.source(*rate));
            sources.retain(|(_, source)| source.is_finite());
        }
        sources
    }

    /// From date to date, each time by the best of the `sources`.
    fn moment(&self, function: Function, sources: &[(f64, Upper)], known: Option<Upper>) -> Upper {
        let later = |now: Integrals, start: f64, end: f64| {
            let duration: Interval = Interval::from(end) - start.into();
            let moments = sources
                .iter()
                .map(|&(rate, source)| function.later(now, duration, rate, source).moment);
            if end <= start {
                now
            } else {
                Integrals { moment: moments.fold(Upper::INFINITY, Upper::min), ..now }
            }
        };
        let (mut now, mut time) = (self.initial(function, known), self.density.start);
        for date in self.density.dates_until(self.time) {
            let Integrals { mass, moment } = later(now, time, date.time);
            let (gain, order) = (date.operation.gain(), function.order);
            now = match &date.operation {
                Operation::Shift(shift) => {
                    let scaled = |mode: usize| {
                        Upper::from(shift[mode]).over(self.reaches[mode].radius).powi(order)
                    };
                    let way: Upper = function.mean(self.shares.modes().map(scaled)) * mass;
                    Integrals { mass, moment: (root(moment, order) + root(way, order)).powi(order) }
                }
                Operation::Add { terms, size } => {
                    let added: Integrals = self.of_terms(function, terms, Some(*size));
                    Integrals { mass: mass + added.mass, moment: moment + added.moment }
                }
                _ => Integrals { mass: mass * gain, moment: moment * gain },
            };
            time = date.time;
        }
        later(now, time, self.time).moment
    }

    fn initial(&self, function: Function, known: Option<Upper>) -> Integrals {
        let mut all: Integrals = self.of_terms(function, &self.density.problem.initial, known);
        for point in &self.density.problem.point_masses {
            let scaled =
                |mode: usize| on(&self.reaches[mode].scaled().program(), point.point[mode].into());
            let powers =
                self.shares.modes().map(|mode| Upper::from(scaled(mode)).powi(function.order));
            all.mass += point.weight;
            all.moment += function.mean(powers) * point.weight;
        }
        all
    }

    /// The sum of their L1 norms is at most `known`, if that is.
    fn of_terms(&self, function: Function, terms: &[Term], known: Option<Upper>) -> Integrals {
        let (mut mass, mut most) = (Upper::ZERO, Upper::ZERO);
        for term in terms {
            let (mut size, mut means) = (term.weight.most(), Vec::new());
            for (mode, (factor, reach)) in term.factors.iter().zip(self.reaches).enumerate() {
                let side: (f64, f64) = self.density.problem.domain[mode];
                let weighted: Program = (reach.scaled().with(Binary::Power, function.order as f64)
                    * factor.program())
                .program();
                let sums = |program: &Program| {
                    let sum =
                        UpperSum::new(program, side, reach.centre, reach.radius / 8.0).refined(0.0);
                    (sum.most(), 0.99 * sum.least())
                };
                let (most, least) = sums(&factor.program());
                size *= most;
                means
                    .extend((side.1 - side.0).is_infinite().then(|| sums(&weighted).0.over(least)));
            }
            (mass, most) = (mass + size, most.max(function.mean(means.into_iter())));
        }
        let mass: Upper = known.map_or(mass, |known| mass.min(known));
        Integrals { mass, moment: mass * most }
    }
}

//! A bound of the exact density's tails, from the Lyapunov function `V = Σ_j s_j^k`.
//!
//! Here `s_j = (x_j - centre_j) / radius_j`, and the sum is over the dimensions with an infinite side. If the
//! generator has `G V ≤ a V + b`, Gronwall's inequality bounds the mean of `V` at every time.

use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;

use super::scope::density_of;
use super::tails::UpperSum;
use crate::equation::{Equation, Pde, Product, Sum};
use crate::formula::{Binary, Formula, Program, Step};
use crate::linalg::poll_interrupt;
use crate::number::{Interval, Upper};
use crate::problem::{Coefficients, Problem, Wall};

/// The cells in `s` grow by a factor of two in so many, between these powers of two.
const CELLS: (i32, [i32; 2]) = (32, [-6, 10]);
/// The rates `a` that are tried are of either sign, and these powers of `√2` over the time.
const RATES: std::ops::RangeInclusive<i32> = -4..=40;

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

/// A function of one coordinate, times a number that may vary with the others and with time.
struct Part {
    factor: Program,
    scale: Interval,
}

/// What `G V` holds of one coordinate.
#[derive(Default)]
struct Share {
    drift: Vec<Part>,
    diffusion: Vec<Part>,
    /// The sum of the sizes `γ` with which others push it, and what it pushes them with.
    pushed: Upper,
    pushes: Vec<Part>,
}

fn on(program: &Program, places: Interval) -> Interval {
    program.evaluate(|step| if step == Step::X { places } else { Interval::ENTIRE })
}

fn power(base: Interval, exponent: usize) -> Interval {
    (0..exponent).fold(Interval::ONE, |all, _| all * base.abs())
}

pub struct Lyapunov<'a> {
    problem: &'a Problem,
    reaches: &'a [Reach],
    time: f64,
    shares: BTreeMap<usize, Share>,
}

impl<'a> Lyapunov<'a> {
    /// `None` unless each term of the drift and the diagonal diffusion grows with one coordinate at most.
    pub fn new(problem: &'a Problem, reaches: &'a [Reach], time: f64) -> Option<Self> {
        let Coefficients::Varying(given) = &problem.coefficients else { return None };
        let is_oblique: bool =
            problem.walls.has(Wall::Neumann) && given.diffusion.iter().any(|([i, j], _)| i != j);
        let is_inside = |(reach, side): (&Reach, &(f64, f64))| {
            (side.0..=side.1).contains(&reach.centre) && reach.radius > 0.0
        };
        if !problem.is_density()
            || is_oblique
            || density_of(problem).is_err()
            || !reaches.iter().zip(&problem.domain).all(is_inside)
        {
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
        let modes: Vec<usize> = (0..problem.dimension)
            .filter(|&mode| (problem.domain[mode].1 - problem.domain[mode].0).is_infinite())
            .collect();
        let shares = modes.iter().map(|&mode| (mode, Share::default())).collect();
        let mut all = Lyapunov { problem, reaches, time, shares };
        for mode in modes {
            poll_interrupt();
            all.add(mode, &equation.drift[mode], equation.diffusion.get(&[mode; 2]))?;
        }
        Some(all)
    }

    fn axis(&self, axis: usize) -> Interval {
        let (low, high) = self.problem.domain.get(axis).copied().unwrap_or((0.0, self.time));
        Interval { low, high }
    }

    /// The one dimension in which a product is unbounded, or else `mode`, and the product as a function of it.
    fn part(&self, product: &Product, mode: usize) -> Option<(usize, Part)> {
        let range = |(&axis, factor): (&usize, &Formula)| {
            (axis, on(&factor.clone().program(), self.axis(axis)))
        };
        let ranges: Vec<(usize, Interval)> = product.factors.iter().map(range).collect();
        let axis: usize =
            ranges.iter().find(|(_, range)| !range.is_bounded()).map_or(mode, |&(axis, _)| axis);
        let others = ranges.iter().filter(|(other, _)| *other != axis);
        let scale: Interval =
            others.fold(product.weight.in_units(0), |scale, &(_, range)| scale * range);
        let factor: Program = product.factors.get(&axis).cloned().unwrap_or(1.0.into()).program();
        (scale.is_bounded() && self.shares.contains_key(&axis))
            .then_some((axis, Part { factor, scale }))
    }

    fn add(&mut self, mode: usize, drift: &Sum, diffusion: Option<&Sum>) -> Option<()> {
        for product in diffusion.iter().flat_map(|sum| &sum.products) {
            let (_, part) = self.part(product, mode).filter(|(axis, _)| *axis == mode)?;
            self.shares.get_mut(&mode)?.diffusion.push(part);
        }
        for product in &drift.products {
            let (axis, mut part) = self.part(product, mode)?;
            if axis != mode {
                // What the other coordinate adds to its value at its centre is split by Young's inequality.
                let (Reach { centre, radius }, factor) = (self.reaches[axis], &part.factor);
                let middle: f64 =
                    Some(factor.run(centre, 0.0, 0.0)).filter(|value| value.is_finite())?;
                let unit: f64 = Some((factor.run(centre + radius, 0.0, 0.0) - middle).abs())
                    .filter(|it| it.is_normal())
                    .unwrap_or(radius);
                let size: Upper = (Upper::from(part.scale) * unit).over(self.reaches[mode].radius);
                let rest: Program = ((Formula::from(factor) - middle) / unit).program();
                self.shares
                    .get_mut(&axis)?
                    .pushes
                    .push(Part { factor: rest, scale: size.to_f64().into() });
                self.shares.get_mut(&mode)?.pushed += size.to_f64();
                part = Part { factor: Formula::from(middle).program(), ..part };
            }
            self.shares.get_mut(&mode)?.drift.push(part);
        }
        Some(())
    }

    /// At least the integral of `V` against the size of the density, for an even `order` `k`. The sum of
    /// the initial terms' L1 norms is at most `mass`, if that is known.
    pub fn moment(&self, order: usize, mass: Option<Upper>) -> Upper {
        let (mass, start) = self.initial(order, mass);
        let rates =
            RATES.flat_map(|power| [-1.0, 1.0].map(|sign| sign * SQRT_2.powi(power) / self.time));
        let mut sources: Vec<(f64, Upper)> =
            rates.filter(|rate| rate.is_normal()).map(|rate| (rate, Upper::ZERO)).collect();
        for (&mode, share) in &self.shares {
            poll_interrupt();
            let (cells, far) = (self.cells(mode, share, order), self.far_rate(mode, share, order));
            for (rate, source) in &mut sources {
                let excess = |[size, square, bracket, push]: &[Interval; 4]| {
                    let most: f64 = (*size * (*bracket - *square * (*rate).into()) + *push).high;
                    if most <= 0.0 { Upper::ZERO } else { most.into() }
                };
                *source += if far <= *rate {
                    cells.iter().map(excess).fold(Upper::ZERO, Upper::max)
                } else {
                    Upper::INFINITY
                };
            }
        }
        let bound = |(rate, source): (f64, Upper)| {
            let growth: Upper = Upper::exp((Interval::from(rate) * self.time.into()).high);
            let duration: Upper =
                if rate < 0.0 { Upper::ONE.over(rate).min(self.time) } else { growth * self.time };
            start * growth + source * mass * duration
        };
        let at_start: Upper = if self.time == 0.0 { start } else { Upper::INFINITY };
        sources.into_iter().map(bound).fold(at_start, Upper::min)
    }

    /// On each cell, `|s|^(k-2)`, `s²`, what `G V` has as a multiple of the first, and its rest.
    fn cells(&self, mode: usize, share: &Share, order: usize) -> Vec<[Interval; 4]> {
        let (Reach { centre, radius }, side, k) =
            (self.reaches[mode], self.axis(mode), order as f64);
        let end = |n: i32| libm::exp2(f64::from(n) / f64::from(CELLS.0));
        let (first, last) = (CELLS.0 * CELLS.1[0], CELLS.0 * CELLS.1[1]);
        // The last one overlaps the half line beyond.
        let outer = (first..=last).map(|n| Interval { low: end(n), high: end(n + 1) });
        let all = outer
            .flat_map(|cell| [cell, -cell])
            .chain([Interval { low: -end(first), high: end(first) }]);
        let of_cell = |s: Interval| {
            let places: Interval = s * radius.into() + centre.into();
            let places: Interval =
                (places.low <= side.high && side.low <= places.high).then(|| places.meet(side))?;
            let sum = |parts: &[Part]| {
                let total = parts
                    .iter()
                    .fold(Interval::ZERO, |sum, part| sum + part.scale * on(&part.factor, places));
                total / radius.into()
            };
            let pushed: Interval = power(s, 2) * share.pushed.to_f64().into();
            let bracket: Interval = s * sum(&share.drift) * k.into()
                + (sum(&share.diffusion) * k.into() / radius.into() + pushed) * (k - 1.0).into();
            let pushes =
                share.pushes.iter().map(|part| part.scale * power(on(&part.factor, places), order));
            Some([
                power(s, order - 2),
                power(s, 2),
                bracket,
                pushes.fold(Interval::ZERO, |sum, it| sum + it),
            ])
        };
        all.filter_map(of_cell).collect()
    }

    /// At least `G V` over `s^k` beyond those cells.
    fn far_rate(&self, mode: usize, share: &Share, order: usize) -> f64 {
        let (reach, side, k) = (self.reaches[mode], self.axis(mode), order as f64);
        let beyond = |end: f64| {
            let distance: f64 = (reach.radius * 2f64.powi(CELLS.1[1])).copysign(end);
            let over = |part: &Part, divisor: Formula| {
                (Formula::from(&part.factor) / divisor)
                    .program()
                    .beyond(reach.centre, distance)
                    .range()
            };
            let offset = || Formula::from(Step::X) - reach.centre;
            let drift = share.drift.iter().map(|part| part.scale * over(part, offset()) * k.into());
            let diffusion = share
                .diffusion
                .iter()
                .map(|part| part.scale * over(part, offset() * offset()) * (k * (k - 1.0)).into());
            let pushes = share
                .pushes
                .iter()
                .map(|part| part.scale * power(over(part, reach.scaled()), order));
            let pushed: Interval = (share.pushed * (k - 1.0)).to_f64().into();
            Some(drift.chain(diffusion).chain(pushes).fold(pushed, |sum, it| sum + it).high)
                .filter(|it| !it.is_nan())
                .unwrap_or(f64::INFINITY)
        };
        // A finite end beyond the cells is passed as if it were none.
        let is_far = |end: &f64| (end - reach.centre).abs() > reach.radius * 2f64.powi(CELLS.1[1]);
        [side.low, side.high]
            .into_iter()
            .filter(is_far)
            .map(|end| beyond(end - reach.centre))
            .fold(f64::MIN, f64::max)
    }

    /// At least the sum of the initial terms' norms, and of their sizes' integrals against `V`.
    fn initial(&self, order: usize, known: Option<Upper>) -> (Upper, Upper) {
        let (mut mass, mut most) = (Upper::ZERO, Upper::ZERO);
        for point in &self.problem.point_masses {
            let scaled = |&mode: &usize| {
                on(&self.reaches[mode].scaled().program(), point.point[mode].into())
            };
            most = most.max(
                self.shares.keys().map(|mode| Upper::from(scaled(mode)).powi(order)).sum::<Upper>(),
            );
            mass += point.weight;
        }
        for term in &self.problem.initial {
            let (mut size, mut mean) = (term.weight.most(), Upper::ZERO);
            for (mode, (factor, reach)) in term.factors.iter().zip(self.reaches).enumerate() {
                let weighted: Program =
                    (reach.scaled().with(Binary::Power, order as f64) * factor.program()).program();
                let sums = |program: &Program| {
                    let sum = UpperSum::new(
                        program,
                        self.problem.domain[mode],
                        reach.centre,
                        reach.radius / 8.0,
                    )
                    .refined(0.0);
                    (sum.most(), 0.99 * sum.least())
                };
                let (most, least) = sums(&factor.program());
                size *= most;
                if self.shares.contains_key(&mode) {
                    mean += sums(&weighted).0.over(least);
                }
            }
            (mass, most) = (mass + size, most.max(mean));
        }
        let mass: Upper = known.map_or(mass, |known| mass.min(known));
        (mass, mass * most)
    }
}

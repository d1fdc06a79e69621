//! The generator on the powers of the scaled coordinates, as functions of one coordinate each.

use std::collections::BTreeMap;

use super::Reach;
use crate::equation::{Equation, Product};
use crate::formula::{Formula, Program, Step};
use crate::number::{Interval, Upper};

/// The cells in `s` grow by a factor of two in so many, between these powers of two.
const CELLS: (i32, [i32; 2]) = (32, [-6, 10]);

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
    /// The sum of the sizes `γ` with which others push it, and what it pushes them with, if that is not linear.
    pushed: Upper,
    pushes: Vec<Part>,
}

pub fn on(program: &Program, places: Interval) -> Interval {
    program.evaluate(|step| if step == Step::X { places } else { Interval::ENTIRE })
}

fn power(base: Interval, exponent: usize) -> Interval {
    (0..exponent).fold(Interval::ONE, |all, _| all * base.abs())
}

pub struct Shares<'a> {
    /// The whole domain, and then the time.
    axes: Vec<Interval>,
    reaches: &'a [Reach],
    /// For each dimension with an infinite side.
    shares: BTreeMap<usize, Share>,
    /// The factor on `s_l` in the drift of `s_j`, for `[j, l]`.
    linear: BTreeMap<[usize; 2], Interval>,
    /// A multiple of the factor on a product of three offsets in `Σ_j s_j · (drift of s_j)`.
    cubic: BTreeMap<[usize; 3], Interval>,
    /// At least the largest eigenvalue of the scaled diffusion.
    pub noise: Upper,
}

/// `G V ≤ a V + b` in one coordinate, for any `a` from a least one on.
pub struct Inequality {
    /// On each cell, `|s|^(k-2)`, `s²`, what `G V` has as a multiple of the first, and its rest.
    cells: Vec<[Interval; 4]>,
    least_rate: f64,
}

impl Inequality {
    /// The `b` for an `a`.
    pub fn source(&self, rate: f64) -> Upper {
        let excess = |[size, square, bracket, push]: &[Interval; 4]| {
            (*size * (*bracket - *square * rate.into()) + *push).high
        };
        match self.least_rate <= rate {
            true => self
                .cells
                .iter()
                .map(excess)
                .filter(|it| it.is_nan() || *it > 0.0)
                .map(Upper::from)
                .fold(Upper::ZERO, Upper::max),
            false => Upper::INFINITY,
        }
    }
}

impl<'a> Shares<'a> {
    /// `None` unless each term of the drift and the diagonal diffusion grows with one coordinate at most, or is
    /// linear in each of two.
    pub fn new(equation: &Equation, axes: Vec<Interval>, reaches: &'a [Reach]) -> Option<Self> {
        let modes: Vec<usize> =
            (0..reaches.len()).filter(|&mode| !axes[mode].is_bounded()).collect();
        let shares = modes.iter().map(|&mode| (mode, Share::default())).collect();
        let (linear, cubic) = (BTreeMap::new(), BTreeMap::new());
        let mut all = Shares { axes, reaches, shares, linear, cubic, noise: Upper::ZERO };
        for &mode in &modes {
            crate::linalg::poll_interrupt();
            for product in equation.diffusion.get(&[mode; 2]).iter().flat_map(|sum| &sum.products) {
                let (_, part) = all.part(product, mode).filter(|(axis, _)| *axis == mode)?;
                all.shares.get_mut(&mode)?.diffusion.push(part);
            }
            for product in &equation.drift[mode].products {
                all.add_linear(mode, product).or_else(|| all.add(mode, product))?;
            }
        }
        let mut rows: Vec<Upper> = vec![Upper::ZERO; reaches.len()];
        for (&[i, j], entry) in
            equation.diffusion.iter().filter(|(place, _)| place.iter().all(|it| modes.contains(it)))
        {
            let size = |it: &Product| {
                all.ranges(it).into_iter().map(|it| it.1).product::<Upper>() * it.weight
            };
            let size: Upper = entry
                .products
                .iter()
                .map(size)
                .sum::<Upper>()
                .over(reaches[i].radius)
                .over(reaches[j].radius);
            rows[i] += size;
            rows[j] += if i == j { Upper::ZERO } else { size };
        }
        Some(Shares { noise: rows.into_iter().fold(Upper::ZERO, Upper::max), ..all })
    }

    pub fn modes(&self) -> impl Iterator<Item = usize> {
        self.shares.keys().copied()
    }

    fn ranges(&self, product: &Product) -> Vec<(usize, Interval)> {
        let range = |(&axis, factor): (&usize, &Formula)| {
            (axis, on(&factor.clone().program(), self.axes[axis]))
        };
        product.factors.iter().map(range).collect()
    }

    /// The one dimension in which a product is unbounded, or else `mode`, and the product as a function of it.
    fn part(&self, product: &Product, mode: usize) -> Option<(usize, Part)> {
        let ranges: Vec<(usize, Interval)> = self.ranges(product);
        let axis: usize =
            ranges.iter().find(|(_, range)| !range.is_bounded()).map_or(mode, |&(axis, _)| axis);
        let others = ranges.iter().filter(|(other, _)| *other != axis);
        let scale: Interval =
            others.fold(product.weight.in_units(0), |scale, &(_, range)| scale * range);
        let factor: Program = product.factors.get(&axis).cloned().unwrap_or(1.0.into()).program();
        (scale.is_bounded() && self.shares.contains_key(&axis))
            .then_some((axis, Part { factor, scale }))
    }

    /// Adds a term of the drift with its sign, if it grows with another coordinate, and linearly with one or two.
    fn add_linear(&mut self, mode: usize, product: &Product) -> Option<()> {
        let (bounded, growing): (Vec<_>, Vec<_>) =
            self.ranges(product).into_iter().partition(|it| it.1.is_bounded());
        let scale: Interval =
            bounded.iter().fold(product.weight.in_units(0), |scale, it| scale * it.1);
        let line = |&(axis, _): &(usize, Interval)| {
            let factor: Program = product.factors[&axis].clone().program();
            let slope: Program = factor.slope().ok()??.program();
            let line = (
                axis,
                on(&factor, self.reaches.get(axis)?.centre.into()),
                on(&slope, Interval::ENTIRE),
            );
            (self.shares.contains_key(&axis)
                && !slope.uses_x
                && (scale * line.1 * line.2).is_bounded())
            .then_some(line)
        };
        let lines: Vec<(usize, Interval, Interval)> =
            growing.iter().map(line).collect::<Option<_>>()?;
        let (constant, slopes): (Interval, Vec<(usize, Interval)>) = match lines[..] {
            [(axis, value, slope)] if axis != mode => (value, vec![(axis, slope)]),
            [(first, a, b), (second, c, d)] => {
                // Under equal radii this factor is exactly one, so terms can cancel exactly.
                let ratio: Interval = Interval::from(self.reaches[self.modes().next()?].radius)
                    / self.reaches[mode].radius.into();
                let mut place: [usize; 3] = [mode, first, second];
                place.sort_unstable();
                let sum: &mut Interval = self.cubic.entry(place).or_insert(Interval::ZERO);
                *sum = *sum + scale * b * d * ratio * ratio;
                (a * c, vec![(first, b * c), (second, a * d)])
            }
            _ => return None,
        };
        for (axis, slope) in slopes {
            let scaled: Interval =
                scale * slope * self.reaches[axis].radius.into() / self.reaches[mode].radius.into();
            let sum: &mut Interval = self.linear.entry([mode, axis]).or_insert(Interval::ZERO);
            *sum = *sum + scaled;
        }
        let part = Part { factor: Formula::from(1.0).program(), scale: scale * constant };
        self.shares.get_mut(&mode).map(|share| share.drift.push(part))
    }

    fn add(&mut self, mode: usize, product: &Product) -> Option<()> {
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
        Some(())
    }

    /// For each coordinate, at least the multiple of `s^k` that the linear terms add. Only for squares do those
    /// that rotate cancel, and so must all cubic ones.
    fn linear_rates(&self, order: usize) -> Option<Vec<Upper>> {
        let mut rates: Vec<Upper> = vec![Upper::ZERO; self.reaches.len()];
        for (&[j, l], &factor) in &self.linear {
            let (size, powers) = match self.linear.get(&[l, j]).filter(|_| order == 2) {
                Some(&opposite) => (Upper::from(factor + opposite) * 0.5, 1),
                None => (factor.into(), order - 1),
            };
            rates[j] += size * powers as f64;
            rates[l] += size;
        }
        self.cubic.values().all(|&sum| order == 2 && sum == Interval::ZERO).then_some(rates)
    }

    /// One for each coordinate, for `V = Σ_j s_j^k` with an even `order` `k`.
    pub fn inequalities(&self, order: usize) -> Option<impl Iterator<Item = Inequality>> {
        let rates: Vec<Upper> = self.linear_rates(order)?;
        Some(self.shares.iter().map(move |(&mode, share)| {
            let rate: Interval =
                (share.pushed * (order - 1) as f64 + rates[mode]).to_f64().min(f64::MAX).into();
            Inequality {
                cells: self.cells(mode, order, rate),
                least_rate: self.far_rate(mode, order, rate),
            }
        }))
    }

    /// Those of an [`Inequality`]. The other coordinates add a `rate`.
    fn cells(&self, mode: usize, order: usize, rate: Interval) -> Vec<[Interval; 4]> {
        let (Reach { centre, radius }, side, k) =
            (self.reaches[mode], self.axes[mode], order as f64);
        let share: &Share = &self.shares[&mode];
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
            let bracket: Interval = s * sum(&share.drift) * k.into()
                + sum(&share.diffusion) * (k * (k - 1.0)).into() / radius.into()
                + power(s, 2) * rate;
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
    fn far_rate(&self, mode: usize, order: usize, rate: Interval) -> f64 {
        let (reach, side, k) = (self.reaches[mode], self.axes[mode], order as f64);
        let share: &Share = &self.shares[&mode];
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
            Some(drift.chain(diffusion).chain(pushes).fold(rate, |sum, it| sum + it).high)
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
}

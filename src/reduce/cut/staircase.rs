//! Step functions above the size of data, on axes that may be infinite.

use std::iter::successors;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::outside::range_on;
use super::side::ROUNDED_UP;
use crate::formula::{Binary, FarField, Formula, Program, Step, Unary};
use crate::linalg::poll_interrupt;
use crate::number::{Interval, Upper};
use crate::problem::{Coupled, Expression, Term};

/// A power bounds a function from this many times further out than any length that its formula
/// names, and no length counts as more than the second number.
const REACH: f64 = 1e9;
const LONGEST_LENGTH: f64 = 1e40;
/// Cells are halved until their integral is this sharp, or they are this many, or as often as this.
const SHARPNESS: f64 = 0.03;
const MAX_CELLS: usize = 800;
const MAX_ROUNDS: usize = 400;
/// Around the bulk, cells start at this share of its width, and so many grow by this factor each.
const FIRST_BULK_CELL: f64 = 1.0 / 16.0;
const BULK_CELLS: usize = 150;
const BULK_WIDENING: f64 = 1.04;
/// A coupling in more dimensions counts with its largest size everywhere.
const MAX_COUPLED: usize = 16;
/// Stands for a product that may have underflowed.
const TINY: f64 = 1e-300;

#[derive(Clone, Copy)]
pub struct Stair {
    pub cell: Interval,
    pub height: f64,
}

impl Stair {
    fn length(self) -> f64 {
        self.cell.high - self.cell.low
    }
}

/// What lies between the stairs and an infinite end.
struct FarStair {
    stair: Stair,
    /// At least the integrals of the function's size, and of its square.
    integrals: [Upper; 2],
}

pub struct Staircase {
    /// In rising order.
    stairs: Vec<Stair>,
    tails: Vec<FarStair>,
    /// The greatest of all their heights.
    top: f64,
    /// The median of the function's square, and about the distance of its quartiles.
    pub centre: f64,
    pub width: f64,
}

impl Staircase {
    /// For a formula in `x`, whose other variables may have any value. Stairs end at the `given` knots too.
    pub fn new(axis: Interval, program: &Program, given: &[f64]) -> Staircase {
        poll_interrupt();
        let stair = |low: f64, high: f64| {
            let cell = Interval { low, high };
            Stair { cell, height: Upper::from(range_on(program, cell)).to_f64() }
        };
        let between = |mut knots: Vec<f64>, within: Interval| {
            knots.retain(|&knot| within.holds(knot));
            knots.sort_by(f64::total_cmp);
            knots.dedup();
            Vec::from_iter(knots.windows(2).map(|pair| stair(pair[0], pair[1])))
        };
        let finite = || [axis.low, axis.high].into_iter().filter(|end| end.is_finite());
        let anchor: f64 = finite().next().unwrap_or(0.0);
        let reach: f64 = REACH * scale_of(program).min(LONGEST_LENGTH).max(anchor.abs());
        let distances = successors(Some(1.0), |last| Some(2.0 * last).filter(|_| *last < reach));
        let knots = distances.flat_map(|distance| [anchor - distance, anchor + distance]);
        let coarse: Vec<Stair> = between(knots.chain(finite()).chain([anchor]).collect(), axis);
        let span: Interval = coarse[0].cell.hull(coarse[coarse.len() - 1].cell);
        let rough = Staircase::of(sharpened(coarse, &stair), Vec::new());
        // The tails matter too, although they add little to the integral.
        let first: f64 = FIRST_BULK_CELL * rough.width;
        let offsets = successors(Some(0.0), |last| Some(BULK_WIDENING * last + first));
        let knots = (offsets.take(BULK_CELLS))
            .flat_map(|offset| [rough.centre - offset, rough.centre + offset])
            .chain(rough.stairs.iter().map(|stair| stair.cell.low))
            .chain(given.iter().copied())
            .chain([span.high]);
        let tail = |(end, start): (f64, f64)| {
            let Stair { cell, height } = stair(end.min(start), end.max(start));
            let distance: f64 = (Interval::from(start) - anchor.into()).least();
            let far: FarField = program.beyond(anchor, distance.copysign(end));
            let integral =
                |power: usize| if height == 0.0 { Upper::ZERO } else { far.integral(power) };
            FarStair {
                stair: Stair { cell, height: far.sup().min(height).to_f64() },
                integrals: [1, 2].map(integral),
            }
        };
        let ends = [(axis.low, span.low), (axis.high, span.high)].into_iter();
        let tails = ends.filter(|(end, _)| end.is_infinite()).map(tail);
        Staircase::of(between(knots.collect(), span), tails.collect())
    }

    fn of(stairs: Vec<Stair>, tails: Vec<FarStair>) -> Staircase {
        let all = stairs.iter().chain(tails.iter().map(|tail| &tail.stair));
        let top: f64 = all.map(|stair| stair.height).fold(0.0, f64::max);
        let square = |stair: &Stair| (stair.height / top).powi(2) * stair.length();
        let total: f64 = stairs.iter().map(square).sum();
        let quantile = |share: f64| {
            let mut left: f64 = share * total;
            let holder = stairs.iter().find(|stair| {
                left -= square(stair);
                left <= 0.0
            });
            holder.map(|stair| stair.cell.high + left / square(stair) * stair.length())
        };
        let (centre, width): (f64, f64) = match [0.25, 0.5, 0.75].map(quantile) {
            [Some(low), Some(middle), Some(high)] => (middle, high - low),
            _ => (0f64.clamp(stairs[0].cell.low, stairs[stairs.len() - 1].cell.high), 0.0),
        };
        Staircase { stairs, tails, top, centre, width }
    }

    /// The stairs on which the function does not vanish, each with at least its integral.
    pub fn stairs(&self) -> impl Iterator<Item = (Stair, Upper)> {
        let length = |cell: Interval| Interval::from(cell.high) - cell.low.into();
        let near =
            self.stairs.iter().map(move |&it| (it, Upper::from(it.height) * length(it.cell)));
        let far = self.tails.iter().map(|tail| (tail.stair, tail.integrals[0]));
        near.chain(far).filter(|(stair, _)| stair.height > 0.0)
    }

    /// Holds the places where the function does not vanish, if there are any.
    fn support(&self) -> Option<Interval> {
        self.stairs().map(|(stair, _)| stair.cell).reduce(Interval::hull)
    }

    /// The integral of a power of the stairs times a weight, over that power of their top.
    fn weighted(&self, power: i32, weight: impl Fn(Interval) -> f64) -> f64 {
        let of_stair = |stair: &Stair| {
            ((stair.height / self.top).powi(power) * weight(stair.cell)).max(TINY) * stair.length()
        };
        let of_tail = |tail: &FarStair| {
            let integral: Upper = tail.integrals[power as usize - 1];
            let scaled: Upper = (0..power).fold(integral, |part, _| part.over(self.top));
            (scaled * weight(tail.stair.cell).max(TINY)).to_f64()
        };
        let stairs = self.stairs.iter().filter(|stair| stair.height > 0.0).map(of_stair);
        stairs.chain(self.tails.iter().map(of_tail)).sum()
    }

    /// At least the share of that integral which a weight leaves; `weight` bounds it on a cell.
    pub fn share(&self, power: i32, weight: impl Fn(Interval) -> f64) -> f64 {
        let total: f64 = self.weighted(power, |_| 1.0);
        if total == 0.0 {
            0.0
        } else {
            (ROUNDED_UP * self.weighted(power, weight) / total).min(1.0)
        }
    }

    /// At least the norm in L1 or L2, which is infinite unless the function dies away.
    pub fn norm(&self, power: i32) -> Upper {
        if !self.top.is_finite() {
            return Upper::INFINITY;
        }
        let integral = Upper::from(ROUNDED_UP * self.weighted(power, |_| 1.0));
        (if power == 2 { integral.sqrt() } else { integral }) * self.top
    }
}

/// Halves the cells on which the function may lie furthest below its stair.
fn sharpened(stairs: Vec<Stair>, stair: &impl Fn(f64, f64) -> Stair) -> Vec<Stair> {
    let with_slack = |whole: Stair| {
        let Interval { low, high } = whole.cell;
        let middle: f64 = low.midpoint(high);
        let heights = [low, middle, high].map(|x| stair(x, x).height);
        let least: f64 = heights.into_iter().fold(f64::MAX, f64::min);
        let slack: f64 = (whole.height - least).max(0.0) * whole.length();
        (whole, if low < middle && middle < high { slack } else { 0.0 })
    };
    let mut parts: Vec<(Stair, f64)> = stairs.into_iter().map(with_slack).collect();
    for _ in 0..MAX_ROUNDS {
        let total: f64 = parts.iter().map(|(part, _)| part.height * part.length()).sum();
        let slacks = || parts.iter().map(|&(_, slack)| slack);
        let (slack, most): (f64, f64) = (slacks().sum(), slacks().fold(0.0, f64::max));
        if parts.len() >= MAX_CELLS || (slack.is_finite() && slack <= SHARPNESS * total) {
            break;
        }
        let halved = |(whole, slack): (Stair, f64)| {
            let Interval { low, high } = whole.cell;
            let middle: f64 = low.midpoint(high);
            match slack >= 0.25 * most {
                true => vec![with_slack(stair(low, middle)), with_slack(stair(middle, high))],
                false => vec![(whole, slack)],
            }
        };
        parts = parts.into_iter().flat_map(halved).collect();
    }
    parts.into_iter().map(|(part, _)| part).collect()
}

/// At least one, and any length that a formula names by a number or its reciprocal.
fn scale_of(program: &Program) -> f64 {
    let length = |step: &Step| match *step {
        Step::Constant(value) if value != 0.0 => value.abs().max(value.abs().recip()),
        _ => 1.0,
    };
    program.steps().iter().map(length).fold(1.0, f64::max)
}

/// A product of staircases above a term's size. For a source it is integrated over the time.
pub struct TermBound {
    pub weight: Upper,
    /// Dimensions that are alike share one.
    pub factors: Vec<Arc<Staircase>>,
    /// What a message about the term names.
    pub origin: Expression,
}

impl TermBound {
    /// A source lasts for a `duration`.
    pub fn new(term: &Term, domain: &[(f64, f64)], duration: Option<f64>) -> TermBound {
        TermBound::with_knots(term, domain, duration, |_| Vec::new())
    }

    /// The same, with stairs that also end at some knots in each dimension.
    pub fn with_knots(
        term: &Term,
        domain: &[(f64, f64)],
        duration: Option<f64>,
        knots: impl Fn(usize) -> Vec<f64>,
    ) -> TermBound {
        let times = Interval { low: 0.0, high: duration.unwrap_or(0.0) };
        let axis = |mode: usize| Interval { low: domain[mode].0, high: domain[mode].1 };
        let at_any_time = |factor: &Expression| {
            Formula::from(factor.program()).replacing(Step::T, &anywhere_in(times))
        };
        let mut known: FxHashMap<(&Expression, Vec<u64>), Arc<Staircase>> = FxHashMap::default();
        let mut factors: Vec<Arc<Staircase>> = Vec::with_capacity(domain.len());
        for (mode, factor) in term.factors.iter().enumerate() {
            let (knots, (low, high)) = (knots(mode), domain[mode]);
            let name = (factor, knots.iter().chain([&low, &high]).map(|x| x.to_bits()).collect());
            let new = || Staircase::new(axis(mode), &at_any_time(factor).program(), &knots).into();
            factors.push(known.entry(name).or_insert_with(new).clone());
        }
        let in_time: Upper = duration.map_or(Upper::ONE, |_| {
            let factor = Formula::from(term.time.program()).replacing(Step::T, &Step::X.into());
            Staircase::new(times, &factor.program(), &[]).norm(1)
        });
        let mut weight: Upper = in_time * term.weight;
        let support =
            |(mode, factor): (usize, &Arc<Staircase>)| factor.support().unwrap_or(axis(mode));
        let supports: Vec<Interval> =
            factors.iter().enumerate().filter(|_| term.is_coupled()).map(support).collect();
        match &term.coupled {
            Some(coupled) if coupled.part.modes.len() > MAX_COUPLED => {
                weight *= coupled.range(|mode| supports[mode]);
            }
            Some(coupled) => {
                for (position, &mode) in coupled.part.modes.iter().enumerate() {
                    let root: Formula = root_along(coupled, &supports, position);
                    let product: Formula = at_any_time(&term.factors[mode]) * root;
                    factors[mode] =
                        Staircase::new(axis(mode), &product.program(), &knots(mode)).into();
                }
            }
            None => {}
        }
        let is_wide = |mode: &usize| !factors[*mode].norm(1).is_finite();
        let culprit: &Expression = &term.factors[(0..domain.len()).find(is_wide).unwrap_or(0)];
        let origin: &Expression = term.coupled.as_ref().map_or(culprit, |coupled| &coupled.source);
        let origin: &Expression = if in_time.is_finite() { origin } else { &term.time };
        TermBound { weight, origin: origin.clone(), factors }
    }

    /// At least the term's norm, in L1 or L2 along each dimension.
    pub fn norm(&self, power: impl Fn(usize) -> i32) -> Upper {
        let norms = self.factors.iter().enumerate().map(|(mode, factor)| factor.norm(power(mode)));
        self.weight * norms.product::<Upper>()
    }

    /// At least the term's size. As a weight it is taken to be constant in the dimensions `left_out`.
    pub fn sup(&self, left_out: &[usize]) -> Upper {
        self.over_rest(left_out, |factor| factor.top.into())
    }

    /// The weight times a measure of each factor that is not `left_out`.
    pub fn over_rest(&self, left_out: &[usize], measure: impl Fn(&Staircase) -> Upper) -> Upper {
        let rest = self.factors.iter().enumerate().filter(|(mode, _)| !left_out.contains(mode));
        self.weight * rest.map(|(_, factor)| measure(factor)).product::<Upper>()
    }

    /// A box outside which the term vanishes, unless it does everywhere.
    pub fn support(&self) -> Option<Vec<Interval>> {
        self.factors.iter().map(|factor| factor.support()).collect()
    }
}

/// A formula whose enclosures hold an interval. An infinite one takes a variable of any value.
fn anywhere_in(interval: Interval) -> Formula {
    let (free, (middle, radius)) = (Formula::from(Step::I), interval.ball());
    match (interval.low.is_finite(), interval.high.is_finite()) {
        (true, true) => (Formula::from(middle) + Step::Unknown(radius))
            .with(Binary::Max, interval.low)
            .with(Binary::Min, interval.high),
        (true, false) => free.apply(Unary::Abs) + interval.low,
        (false, true) => -free.apply(Unary::Abs) + interval.high,
        (false, false) => free,
    }
}

/// A coupling lies below the product of powers of its largest sizes with one coordinate given, if
/// the exponents add up to one. This is such a power, in the coordinate at a `position` among its
/// own. The exponents are as even as powers of two allow.
fn root_along(coupled: &Coupled, supports: &[Interval], position: usize) -> Formula {
    let modes: &[usize] = &coupled.part.modes;
    let put = |whole: Formula, &mode: &usize| {
        let is_given: bool = mode == modes[position];
        let value: Formula = if is_given { Step::X.into() } else { anywhere_in(supports[mode]) };
        whole.replacing(Step::Part(mode), &value)
    };
    let size: Formula = modes.iter().fold((&coupled.part.whole).into(), put).apply(Unary::Abs);
    let parts: usize = modes.len().next_power_of_two();
    let roots: u32 = parts.ilog2() - u32::from(position < parts - modes.len());
    (0..roots).fold(size, |power, _| power.apply(Unary::Sqrt))
}

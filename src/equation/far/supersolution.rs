//! The proof that a multiple of a weight lies above the solution. Every claim of the bound is made here.

use super::{Evolution, NoBound};
use crate::formula::{Arithmetic, Binary, Formula, Program, Region, Step, Unary};
use crate::number::Interval;
use crate::problem::{Event, Wall, normal};

/// A growth by this power of e over the whole time is not worth a sharper bound.
const SLIGHT_GROWTH: f64 = 0.25;

/// The function `φ = A^q exp(E)`. Both formulas are smooth, and free of periodic coordinates.
#[derive(Clone)]
pub struct Weight {
    /// Positive, and free of the time.
    pub base: Formula,
    /// 1, or a negative whole number.
    pub power: f64,
    /// Not negative.
    pub exponent: Formula,
}

/// The function `(start + slope t) exp(rate t) φ`.
#[derive(Clone)]
pub struct Supersolution {
    pub weight: Weight,
    pub start: f64,
    pub slope: f64,
    pub rate: f64,
}

fn zero() -> Formula {
    0.0.into()
}

fn sum(summands: impl IntoIterator<Item = Formula>) -> Formula {
    summands.into_iter().filter(|it| *it != zero()).reduce(|a, b| a + b).unwrap_or_else(zero)
}

fn product<const N: usize>(factors: [&Formula; N]) -> Formula {
    if factors.contains(&&zero()) {
        return zero();
    }
    let others = factors.into_iter().filter(|it| **it != 1.0.into()).cloned();
    others.reduce(|a, b| a * b).unwrap_or(1.0.into())
}

fn partial(smooth: &Formula, axis: usize) -> Formula {
    let along: Program = smooth.replacing(Step::Part(axis), &Step::X.into()).program();
    let slope: Option<Formula> = along.slope().expect("weights are smooth and short");
    slope.map_or_else(zero, |slope| slope.replacing(Step::X, &Step::Part(axis).into()))
}

/// A number that is at least an exact one, as an interval from below.
fn up_to(high: f64) -> Interval {
    Interval { low: 0.0, high: high.max(0.0) }
}

impl Evolution {
    fn gradient(&self, smooth: &Formula) -> Vec<Formula> {
        (0..self.domain.len()).map(|mode| partial(smooth, mode)).collect()
    }

    /// One component of `M field`.
    fn diffused(&self, mode: usize, field: &[Formula]) -> Formula {
        let row = self.operator.diffusion[mode].iter().zip(field);
        sum(row.map(|(entry, component)| product([&entry.into(), component])))
    }

    /// `left · M right`.
    fn paired(&self, left: &[Formula], right: &[Formula]) -> Formula {
        sum(left.iter().enumerate().map(|(mode, it)| product([it, &self.diffused(mode, right)])))
    }

    /// `Σ M_ij ∂i∂j f - b·∇f`, from the gradient of `f`.
    fn generated(&self, gradient: &[Formula]) -> Formula {
        let along = |(mode, slope): (usize, &Formula)| {
            let carried = product([&(-1.0).into(), &(&self.operator.drift[mode]).into(), slope]);
            [self.diffused(mode, &self.gradient(slope)), carried]
        };
        sum(gradient.iter().enumerate().flat_map(along))
    }
}

impl Weight {
    pub fn verified(self, equation: &Evolution, region: Region) -> Result<Supersolution, NoBound> {
        let mut start: Interval = self.size(&equation.initial, region, NoBound::Initial)?;
        let slope: Interval = self.size(&equation.source, region, NoBound::Source)?;
        for (mode, side, position) in equation.walls(Wall::Dirichlet) {
            if let Some(value) = &equation.wall_data[mode][side] {
                start = start.hull(self.size(
                    value,
                    region.face(mode, position),
                    NoBound::WallValue,
                )?);
            }
        }
        for (mode, side, position) in equation.walls(Wall::Neumann) {
            let (face, flux) = (region.face(mode, position), &equation.wall_data[mode][side]);
            let margin: f64 = self.margin(equation, mode, side, face);
            if margin < 0.0 || (margin == 0.0 && flux.is_some()) {
                return Err(NoBound::NeumannWall);
            }
            if let Some(flux) = flux {
                start = start.hull(self.size(flux, face, NoBound::Flux)? / margin.into());
            }
        }
        let rate: f64 = self.rate(equation, region).max(0.0);
        if !rate.is_finite() {
            return Err(NoBound::Operator);
        }
        let (gain, added) = self.events(equation, region)?;
        let (start, slope) = ((gain * (start + added)).high, (gain * slope).high);
        Ok(Supersolution { weight: self, start, slope, rate })
    }

    /// Holds `|datum| / φ`.
    fn size(&self, datum: &Program, region: Region, blame: NoBound) -> Result<Interval, NoBound> {
        let size: Formula = Formula::from(datum).apply(Unary::Abs);
        let most: f64 = match self.power {
            1.0 => region.sup_of_quotient(&size.program(), &self.base.clone().program(), 0.0),
            power => {
                region.sup(&(size * self.base.clone().with(Binary::Power, -power)).program(), 0.0)
            }
        };
        most.is_finite().then(|| up_to(most)).ok_or(blame)
    }

    /// At least `(Σ M_ij ∂i∂j φ - b·∇φ - c φ - ∂t φ) / φ`.
    fn rate(&self, equation: &Evolution, region: Region) -> f64 {
        let Weight { base, power, exponent } = self;
        let [of_base, of_exponent] = [base, exponent].map(|it| equation.gradient(it));
        let losses =
            [(&equation.operator.reaction).into(), partial(exponent, equation.domain.len())];
        let from_exponent: Formula = sum([
            equation.generated(&of_exponent),
            equation.paired(&of_exponent, &of_exponent),
            product([&(-1.0).into(), &sum(losses)]),
        ]);
        let mixed: Formula = product([&2.0.into(), &equation.paired(&of_base, &of_exponent)]);
        let from_base: Formula = sum([equation.generated(&of_base), mixed]);
        let mut numerator =
            sum([product([&(*power).into(), &from_base]), product([base, &from_exponent])]);
        let mut denominator: Formula = base.clone();
        if *power != 1.0 {
            let bent =
                product([&(power * (power - 1.0)).into(), &equation.paired(&of_base, &of_base)]);
            (numerator, denominator) =
                (sum([product([base, &numerator]), bent]), product([base, base]));
        }
        let enough: f64 = SLIGHT_GROWTH / equation.final_time;
        region.sup_of_quotient(&numerator.program(), &denominator.program(), enough)
    }

    /// At most `((M∇φ)·n + α φ) / φ` on a wall.
    fn margin(&self, equation: &Evolution, mode: usize, side: usize, face: Region) -> f64 {
        let outward = |smooth: &Formula| {
            product([&normal(side).into(), &equation.diffused(mode, &equation.gradient(smooth))])
        };
        let rest = sum([outward(&self.exponent), (&equation.operator.transfer[mode][side]).into()]);
        let flow = sum([
            product([&self.power.into(), &outward(&self.base)]),
            product([&self.base, &rest]),
        ]);
        -face.sup_of_quotient(&(-flow).program(), &self.base.clone().program(), f64::MIN)
    }

    /// At least `|∂ ln φ|` along one dimension.
    fn steepness(&self, mode: usize, region: Region) -> Interval {
        let [of_base, of_exponent] =
            [&self.base, &self.exponent].map(|it| partial(it, mode).apply(Unary::Abs).program());
        up_to(region.sup_of_quotient(&of_base, &self.base.clone().program(), 0.0))
            * self.power.abs().into()
            + up_to(region.sup(&of_exponent, 0.0))
    }

    /// At least what all events multiply `|u|/φ` by, and at least one; and what they add to it.
    fn events(
        &self,
        equation: &Evolution,
        region: Region,
    ) -> Result<(Interval, Interval), NoBound> {
        let is_shifted = |mode: usize| equation.events.iter().any(|it| it.shift[mode] != 0.0);
        let steepness: Vec<Interval> = (0..equation.domain.len())
            .map(
                |mode| if is_shifted(mode) { self.steepness(mode, region) } else { Interval::ZERO },
            )
            .collect();
        let (mut gain, mut added) = (Interval::ONE, Interval::ZERO);
        let acts_alike = |a: &Event, b: &Event| {
            (&a.shift, a.multiplier(), a.summand()) == (&b.shift, b.multiplier(), b.summand())
        };
        for alike in equation.events.chunk_by(acts_alike) {
            let size: Program = Formula::from(alike[0].multiplier()).apply(Unary::Abs).program();
            let lengths =
                alike[0].shift.iter().zip(&steepness).map(|(by, &it)| it * by.abs().into());
            let moved: Interval = lengths.fold(Interval::ZERO, |a, b| a + b).unary(Unary::Exp);
            let factor: Interval = (up_to(region.sup(&size, 1.0)) * moved).hull(Interval::ONE);
            let count: Interval = (alike.len() as f64).into();
            gain = alike.iter().fold(gain, |all, _| all * factor);
            added = added + count * self.size(&alike[0].summand(), region, NoBound::Event)?;
        }
        if gain.is_bounded() { Ok((gain, added)) } else { Err(NoBound::Event) }
    }
}

impl Supersolution {
    /// With the time as this coordinate.
    pub fn formula(&self, time: usize) -> Program {
        let (Weight { base, power, exponent }, time) =
            (&self.weight, Formula::from(Step::Part(time)));
        let amplitude: Formula = sum([self.start.into(), product([&self.slope.into(), &time])]);
        let exponent: Formula = sum([exponent.clone(), product([&self.rate.into(), &time])]);
        let growth = if exponent == zero() { 1.0.into() } else { exponent.apply(Unary::Exp) };
        let base =
            if *power == 1.0 { base.clone() } else { base.clone().with(Binary::Power, *power) };
        product([&amplitude, &base, &growth]).program()
    }
}

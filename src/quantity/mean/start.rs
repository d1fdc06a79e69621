//! An integral as a mean over paths whose starts are spread out.
//!
//! In `∫∫ φ(x) p(y - x) h(y) dx dy`, each dimension's paths start from the weight's factor and end in
//! the initial value's. Or else they start from `h(-x)` and end in `φ(-x)`, which keeps `y - x`.

use std::f64::consts::PI;

use super::exponential::Exponential;
use super::motion::Law;
use super::obstacle::has_blocks;
use super::quadrature::{Line, LineCell, MARGIN, Measures, closed, divided, range, width};
use crate::formula::{Arithmetic, Formula, Program, Step, Unary};
use crate::interpolation::cells::Span;
use crate::number::{Ball, Interval};
use crate::problem::{Coupled, Expression, PointMass, Term};

/// A support is sought within the powers of this ratio, up to this one.
const SUPPORT_RATIO: f64 = 16.0;
const MAX_SUPPORT_POWER: i32 = 10;
/// The widest support, in deviations of the paths.
const MAX_DEVIATIONS: f64 = 400.0;
/// The most factors of all pairs of terms.
const MAX_FACTORS: usize = 1 << 18;

/// Where one coordinate's paths start, from the generator's point: in a normal law, or in a factor.
#[derive(Clone, PartialEq)]
pub struct Start {
    pub centre: Interval,
    pub variance: Interval,
    /// With its bounded support.
    pub spread: Option<(Expression, Span)>,
    /// Whether the data's `x` is the negative of the user's.
    pub is_mirrored: bool,
}

/// Equal for equal starts.
pub type StartKey = ([u64; 4], Option<Expression>);

/// A factor of bounded support that paths start from.
pub struct Spread {
    pub line: Line,
    pub support: Interval,
    /// At least the integral of its size, by which it is divided.
    pub mass: f64,
    /// At least its size after that.
    pub sup_norm: f64,
}

/// Terms whose means add up to an integral, each with a start for every dimension.
#[derive(Default)]
pub struct Integral {
    pub terms: Vec<Term>,
    pub starts: Vec<Vec<Start>>,
}

impl Start {
    pub const POINT: Start = Start {
        centre: Interval::ZERO,
        variance: Interval::ZERO,
        spread: None,
        is_mirrored: false,
    };

    /// The start that a factor is, and the number that it was divided by.
    fn of(factor: &Expression, deviation: f64) -> Option<(Start, Ball)> {
        let program: Program = factor.program();
        if let Some(Exponential { power: [_, slope, bend], .. }) = Exponential::of(&program, 0.0) {
            // About the peak the exponent has no cancellation.
            let origin: f64 = -0.5 * slope.low / bend.low;
            let form =
                Exponential::of(&program, origin).filter(|it| it.is_pure() && bend.high < 0.0)?;
            let [level, slope, bend] = form.power;
            let variance: Interval = Interval::point(-0.5) / bend;
            let peak = Ball::from(level + slope * slope * variance * 0.5.into()).unary(Unary::Exp);
            let length: Interval = (Interval::around(2.0 * PI) * variance).sqrt();
            let centre: Interval = slope * variance + origin.into();
            return Some((Start { centre, variance, ..Start::POINT }, peak * form.scale * length));
        }
        let vanishes = |far: Span| range(&program, closed(far)) == Interval::ZERO;
        let reach: f64 =
            (0..=MAX_SUPPORT_POWER).map(|power| SUPPORT_RATIO.powi(power)).find(|&reach| {
                vanishes((reach, f64::INFINITY)) && vanishes((f64::NEG_INFINITY, -reach))
            })?;
        let cells: Vec<LineCell> = Line::new(program, None, &[-reach, reach], None).ok()?.cells;
        let support: Span = (cells.first()?.span.0, cells.last()?.span.1);
        let start = Start { spread: Some((factor.clone(), support)), ..Start::POINT };
        let is_usable: bool = width(support) <= MAX_DEVIATIONS * deviation
            && Spread::new(factor.program(), support).is_some();
        is_usable.then_some((start, Ball::ONE))
    }

    pub fn key(&self) -> StartKey {
        let numbers = [self.centre.low, self.centre.high, self.variance.low, self.variance.high];
        (numbers.map(f64::to_bits), self.spread.as_ref().map(|it| it.0.clone()))
    }

    /// A position of the data, as the user would state it.
    pub fn stated(&self, position: f64) -> f64 {
        if self.is_mirrored { -position } else { position }
    }

    /// Holds the start's integral.
    fn mass(&self) -> Option<Ball> {
        let Some((factor, support)) = &self.spread else { return Some(Ball::ONE) };
        let Spread { line, mass, .. } = Spread::new(factor.program(), *support)?;
        Some(Measures::lebesgue(&line, *support).integrals(1e-17 * mass)[0].into())
    }
}

impl Spread {
    /// `None` if the factor is undefined or not proved integrable.
    pub fn new(factor: Program, support: Span) -> Option<Spread> {
        let line: Line = Line::new(factor, None, &[support.0, support.1], None).ok()?;
        let finer = |cell: &LineCell| -> f64 {
            let parts = divided(cell.span, 16).map(|it| LineCell::rough(&line.factor, it).mass());
            cell.mass().min(parts.sum())
        };
        let mass: f64 = MARGIN * line.cells.iter().map(finer).sum::<f64>();
        let sup_norm: f64 = MARGIN * line.sup_norm() / mass;
        mass.is_normal().then_some(Spread { line, support: closed(support), mass, sup_norm })
    }
}

/// A factor at the negative of its coordinate.
fn mirrored(factor: &Expression) -> Expression {
    factor.with_program(
        Formula::from(factor.program()).replacing(Step::X, &-Formula::from(Step::X)).program(),
    )
}

/// The better start in one dimension, of the weight's factor and the datum's mirrored one.
fn best_start(weight: &Term, datum: &Term, mode: usize, deviation: f64) -> Option<(Start, Ball)> {
    let forward = || Start::of(&weight.factors[mode], deviation);
    let backward = || {
        let (start, mass) = Start::of(&mirrored(&datum.factors[mode]), deviation)?;
        Some((Start { is_mirrored: true, ..start }, mass))
    };
    let ways = [
        (!weight.couples(mode)).then(forward).flatten(),
        (!datum.couples(mode)).then(backward).flatten(),
    ];
    // A normal law is the cheapest start, and else the narrowest.
    let extent = |(start, _): &(Start, Ball)| start.spread.as_ref().map_or(0.0, |it| width(it.1));
    ways.into_iter().flatten().min_by(|a, b| extent(a).total_cmp(&extent(b)))
}

impl Integral {
    /// `None` unless each pair of terms has, in each dimension, a factor that paths can start from.
    pub fn new(
        law: &Law,
        weights: &[Term],
        initial: &[Term],
        masses: &[PointMass],
    ) -> Option<Integral> {
        let dimension: usize = law.motion.operator.dimensions.len();
        (weights.len() * (initial.len() + masses.len()) * dimension <= MAX_FACTORS).then_some(())?;
        weights.iter().chain(initial).all(has_blocks).then_some(())?;
        let mut all = Integral::default();
        for weight in weights {
            let coupled = weight.coupled.as_ref().and_then(|it| it.substituted(|_, x| -x));
            let factors: Vec<Expression> = weight.factors.iter().map(mirrored).collect();
            let end = Term { factors, coupled, ..weight.clone() };
            for PointMass { point, weight } in masses {
                let start =
                    |x: &f64| Start { centre: (-x).into(), is_mirrored: true, ..Start::POINT };
                all.terms.push(Term { weight: end.weight * *weight, ..end.clone() });
                all.starts.push(point.iter().map(start).collect());
            }
            for datum in initial {
                (!datum.is_coupled() || !weight.is_coupled()).then_some(())?;
                let coupled: Option<Coupled> = datum.coupled.clone().or(end.coupled.clone());
                let mut term =
                    Term { weight: datum.weight * weight.weight, coupled, ..datum.clone() };
                let mut starts: Vec<Start> = Vec::new();
                for mode in 0..dimension {
                    let deviation: f64 = law.deviation(mode).low;
                    let (mut start, mut mass) = best_start(weight, datum, mode, deviation)?;
                    if start.is_mirrored {
                        term.factors[mode] = end.factors[mode].clone();
                    }
                    if !term.factors[mode].uses_x() && !term.couples(mode) {
                        (mass, start) = (mass * start.mass()?, Start::POINT);
                    }
                    term.weight = term.weight * mass;
                    starts.push(start);
                }
                all.terms.push(term);
                all.starts.push(starts);
            }
        }
        Some(all)
    }
}

//! A function of a sum with a long upper tail, as an affine function plus a rest without that tail.
//!
//! Where `f(s) = α + βs` from `b` on, `f(S) = α + βS + r(S)` with `r = 0` beyond `b`. And
//! `r(S) = (r(S) e^(γS)) Π e^(-γ a_i)`, whose factors damp the tail, so a short window serves.

use std::sync::Arc;

use crate::formula::{Arithmetic, Binary, Coupling, Form, Formula, Program, Step, Unary};
use crate::number::{Ball, Interval};
use crate::problem::{Coupled, Term};
use crate::quantity::mean::block::coordinate::skew;
use crate::quantity::mean::motion::Law;
use crate::quantity::mean::quadrature::{closed, range, value};

/// Below this skew, given the common factors, the plain series is short enough. So it is for two
/// terms, which further factors make less skewed.
const LEAST_SKEW: f64 = 0.55;
/// `γ b`. More would shorten the window further, but cost digits.
const DAMPING: f64 = 5.0;
/// `b` is sought among the powers of this ratio times the sum's typical value, up to this power.
const BREAK_RATIO: f64 = 1.25;
const MAX_BREAK_POWER: i32 = 16;

/// A formula on a half line, with its offset and slope if it is affine there.
#[derive(Clone, Copy)]
struct Affine {
    range: Interval,
    line: Option<[Interval; 2]>,
}

impl Affine {
    fn fixed(range: Interval) -> Affine {
        Affine { range, line: Some([range, Interval::ZERO]) }
    }

    fn is_constant(self) -> bool {
        self.line.is_some_and(|[_, slope]| slope == Interval::ZERO)
    }
}

impl Arithmetic for Affine {
    fn constant(value: f64) -> Affine {
        Affine::fixed(Interval::constant(value))
    }

    fn unknown(size: f64) -> Affine {
        Affine::fixed(Interval::unknown(size))
    }

    fn unary(self, operation: Unary) -> Affine {
        let range: Interval = self.range.unary(operation);
        match operation {
            _ if self.is_constant() || range.is_point() => Affine::fixed(range),
            Unary::Negate => Affine { range, line: self.line.map(|line| line.map(|it| -it)) },
            Unary::Abs => self.binary(Binary::Max, self.unary(Unary::Negate)),
            _ => Affine { range, line: None },
        }
    }

    fn binary(self, operation: Binary, other: Affine) -> Affine {
        let range: Interval = self.range.binary(operation, other.range);
        let scaled = |by: Interval| self.line.map(|line| line.map(|it| it.binary(operation, by)));
        let (is_above, is_below) =
            (self.range.low >= other.range.high, self.range.high <= other.range.low);
        let line: Option<[Interval; 2]> = match operation {
            _ if self.is_constant() && other.is_constant() => return Affine::fixed(range),
            Binary::Add | Binary::Subtract => {
                self.line.zip(other.line).map(|(a, b)| [0, 1].map(|k| a[k].binary(operation, b[k])))
            }
            Binary::Multiply | Binary::Divide if other.is_constant() => scaled(other.range),
            Binary::Multiply if self.is_constant() => return other.binary(operation, self),
            Binary::Max | Binary::Min if is_above || is_below => {
                if is_above == (operation == Binary::Max) { self.line } else { other.line }
            }
            _ => None,
        };
        Affine { range, line }
    }
}

/// Terms that add up to a function of a skewed sum of terms that are not negative, if it is affine in the end.
pub fn split(law: &Law, term: &Term) -> Option<Vec<Term>> {
    let Coupled { part, source } = term.coupled.as_ref()?;
    let Form::OfSum { outer, inner } = &part.form else { return None };
    let (mut most, mut typical) = (0.0_f64, 0.0);
    for (&mode, inner) in part.modes.iter().zip(inner) {
        let (side, centre) = (law.motion.operator.dimensions[mode].side, law.centre(mode).low);
        (range(inner, closed(side)).low >= 0.0).then_some(())?;
        let skew: f64 = skew(inner, centre, law.deviation(mode).low);
        most = most.max(if closed(side).is_bounded() { 0.0 } else { skew });
        typical += value(inner, centre);
    }
    let conditional: f64 = most * law.motion.operator.least_correlation.sqrt();
    (conditional > LEAST_SKEW && inner.len() > 2 && typical.is_normal()).then_some(())?;
    let (end, [offset, slope]) = (0..=MAX_BREAK_POWER).find_map(|power| {
        let range: Interval = closed((typical * BREAK_RATIO.powi(power), f64::INFINITY));
        let variable = Affine { range, line: Some([Interval::ZERO, Interval::ONE]) };
        Some((range.low, outer.evaluate(|_| variable).line?))
    })?;
    let times = |term: &mut Term, mode: usize, factor: Formula| {
        term.factors[mode] = source.with_program((factor * term.factors[mode].program()).program());
    };
    let uncoupled = |weight: Interval| Term {
        weight: term.weight * Ball::from(weight),
        coupled: None,
        ..term.clone()
    };
    let (rate, mut damped, mut terms) = (DAMPING / end, term.clone(), vec![uncoupled(offset)]);
    for (&mode, inner) in part.modes.iter().zip(inner) {
        times(&mut damped, mode, (Formula::from(inner) * -rate).exp());
        if slope != Interval::ZERO {
            let mut linear: Term = uncoupled(slope);
            times(&mut linear, mode, inner.into());
            terms.push(linear);
        }
    }
    let sum = || Formula::from(Step::X);
    let rest: Formula = (Formula::from(outer) - offset - sum() * slope) * (sum() * rate).exp();
    let outer: Program = rest.replacing(Step::X, &sum().with(Binary::Min, end)).program();
    let in_mode = |(&mode, inner): (&usize, &Program)| {
        Formula::from(inner).replacing(Step::X, &Step::Part(mode).into())
    };
    let parts = part.modes.iter().zip(inner).map(in_mode);
    let whole: Program =
        Formula::from(&outer).replacing(Step::X, &parts.reduce(|a, b| a + b)?).program();
    let part = Arc::new(Coupling {
        modes: part.modes.clone(),
        whole,
        form: Form::OfSum { outer, inner: inner.clone() },
    });
    terms.push(Term { coupled: Some(Coupled { part, source: source.clone() }), ..damped });
    Some(terms)
}

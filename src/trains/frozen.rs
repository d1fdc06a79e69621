//! A density from a point under a diffusion that varies: at first it is nearly the normal one of the
//! diffusion at that point.

use std::ops::Range;

use crate::equation::{Equation, Factors, Normal, OperatorTerm, Pde, Sum, range_on};
use crate::number::{Interval, Upper};
use crate::problem::{Problem, VaryingCoefficients};

pub struct FrozenPaths<'a> {
    problem: &'a Problem,
    given: &'a VaryingCoefficients,
    point: &'a [f64],
    /// The diagonal at the start.
    diffusion: Vec<Interval>,
}

impl<'a> FrozenPaths<'a> {
    /// An error says why there is no bound.
    pub fn new(
        problem: &'a Problem,
        given: &'a VaryingCoefficients,
        point: &'a [f64],
    ) -> Result<Self, &'static str> {
        if given.diffusion.iter().any(|([i, j], _)| i != j) {
            return Err("the diffusion varies and is not diagonal");
        }
        let start: Vec<Interval> =
            point.iter().map(|&x| x.into()).chain([Interval::ZERO]).collect();
        let entries = given.diffusion.iter().map(|(_, entry)| entry.program_as_typed(point.len()));
        let diffusion: Vec<Interval> = entries.map(|entry| range_on(&entry, &start)).collect();
        if diffusion.len() < point.len()
            || !diffusion.iter().all(|it| it.is_bounded() && it.low > 0.0)
        {
            return Err("the diffusion varies and is singular at the point");
        }
        Ok(FrozenPaths { problem, given, point, diffusion })
    }

    pub fn normal(&self, modes: Range<usize>, time: f64) -> Option<Normal> {
        let variance = |i: usize| self.diffusion[i] * (2.0 * time).into();
        let row = |i: usize| {
            modes.clone().map(|j| if i == j { variance(i) } else { Interval::ZERO }).collect()
        };
        Some(Normal {
            origin: self.point[modes.clone()].to_vec(),
            shift: vec![Interval::ZERO; modes.len()],
            factors: Factors::of(&modes.clone().map(row).collect())?,
        })
    }

    /// At least the L1 distance from the true density at all times up to this one. It comes from the residual of
    /// the density less its value on the walls of a box, which is `reach ≥ 1` times `√(4 M t)` wide on each side.
    pub fn error(&self, time: f64, reach: f64) -> Upper {
        let axis = |(&x, &diffusion): (&f64, &Interval)| {
            Interval::from(x)
                .widened(((diffusion * time.into() * 4.0.into()).sqrt() * reach.into()).high)
        };
        let axes = self.point.iter().zip(&self.diffusion).map(axis);
        let axes: Vec<Interval> = axes.chain([Interval { low: 0.0, high: time }]).collect();
        let is_inside =
            |(axis, &(low, high)): (&Interval, &(f64, f64))| low < axis.low && axis.high < high;
        let is_clear: bool = axes.iter().zip(&self.problem.domain).all(is_inside);
        is_clear.then(|| self.residual_error(&axes, reach)).flatten().unwrap_or(Upper::INFINITY)
    }

    /// The box lies within the `axes`.
    fn residual_error(&self, axes: &[Interval], reach: f64) -> Option<Upper> {
        let (count, time) = (self.point.len(), axes[self.point.len()].high);
        let domain: Vec<(f64, f64)> =
            axes[..count].iter().map(|side| (side.low, side.high)).collect();
        let equation =
            Equation::new(&Pde { domain, final_time: time, ..Pde::of(self.problem) }, self.given)
                .ok()?;
        let frozen: &[Interval] = &self.diffusion;
        let size = |sum: &Sum| Upper::from(range_on(&sum.formula().program(), axes));
        // 1.13 is more than `2/√π`.
        let (tail, cut) = (
            Upper::erfc(reach),
            Upper::exp((-Interval::from(reach) * reach.into()).high) * reach * 1.13,
        );
        let mut error = Upper::ZERO;
        for (mode, frozen) in frozen.iter().enumerate() {
            let most: Upper = size(equation.diffusion.get(&[mode; 2])?).over(frozen.low);
            error += tail * (most + 1.0) + cut * 2.0;
        }
        for OperatorTerm { product, derivatives, .. } in equation.terms(false).ok()? {
            let (used, term) =
                (Vec::from_iter(product.factors.keys().copied()), Sum { products: vec![product] });
            match derivatives[..] {
                [] => error += size(&term) * time,
                [mode] => {
                    error += size(&term) * Upper::from(time).over(frozen[mode].low).sqrt() * 1.13
                }
                [mode, ..] => {
                    for axis in used {
                        let way: Upper =
                            frozen.get(axis).map_or(Upper::from(time) * 0.5, |&other| {
                                (Upper::from(other) * time).sqrt() * 2.0
                            });
                        error += (size(&term.derivative(axis, axes[axis]).ok()?) * way)
                            .over(frozen[mode].low);
                    }
                }
            }
        }
        Some(error)
    }
}

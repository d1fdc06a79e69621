//! A product with one part that couples several dimensions, as a tensor with a proved error.
//!
//! Each kind of coupling becomes a sum of *summands*: the real part of a complex number times a
//! product of real or complex functions. Norms are in units of the product of the factors' sizes.
//! `docs/proofs/formulas.md` has the inequalities.

mod chain;
mod grid;
mod local;
mod maximum;
mod product;
mod separated;
mod steps;
mod sum;
mod summands;
mod waves;

use std::sync::Arc;

pub use separated::Separated;
pub use waves::powers;

use super::cells::{Span, UNIT, descendants, side_by_side, span};
use super::curve::Curve;
use super::error_norm::ErrorNorm;
use super::fit::{Fit, Goal, Pieces};
use super::monitor::Monitor;
use super::product::{Approximation, coarsened};
use super::scale::rounding;
use super::terms::{Factor, SteadyProduct};
use super::{require_finite, try_all};
use crate::basis::{Basis, Expansion, Piecewise};
use crate::formula::{Coupling, FEW, Form, Formula, Program, Step};
use crate::number::{Ball, Interval, Upper};
use crate::problem::{Coupled, Defect};
use crate::spacetime::{Fault, TensorSpace};
use summands::summed;

/// The parts of the budget for the coupling's approximation, the functions in one dimension, and
/// the ranks. The rest goes to dropping coefficients.
const COUPLING_SHARE: f64 = 0.5;
const FIT_SHARE: f64 = 0.05;
const RANK_SHARE: f64 = 0.3;
/// The most frequencies or steps of one coupling.
const MAX_SUMMANDS: usize = 160;

/// What all kinds of coupling work with.
#[derive(Clone, Copy)]
struct Setting<'a> {
    space: TensorSpace<'a>,
    coupled: &'a Coupled,
    /// Per dimension, its factor's position in `factors`.
    ids: &'a [usize],
    factors: &'a [Factor],
    monitor: &'a Monitor,
}

/// The real and perhaps the imaginary part of a function of norm at most one, and at least its error.
#[derive(Clone)]
struct Leaf {
    expansion: Arc<Expansion>,
    error: Upper,
}

/// An approximation of a coupling.
trait Summands: Sync {
    /// The real and imaginary parts of the summands' numbers.
    fn numbers(&self) -> Vec<[f64; 2]>;

    /// At least the L2 error of their sum, times the factors.
    fn error(&self) -> Upper;

    /// One summand's function times the factor, in each dimension of the coupling.
    fn leaves(&self, setting: &Setting, summand: usize, tolerance: f64)
    -> Result<Vec<Leaf>, Fault>;
}

/// One whose functions are formulas of size at most one.
trait Formulas: Sync {
    fn numbers(&self) -> Vec<[f64; 2]>;

    fn error(&self) -> Upper;

    /// At least the largest size of the sum.
    fn sup_norm(&self) -> Upper;

    /// The real and perhaps the imaginary part of a summand's function in the coupling's `k`th dimension.
    fn parts(&self, summand: usize, k: usize) -> Vec<Formula>;
}

impl Summands for Box<dyn Formulas + '_> {
    fn numbers(&self) -> Vec<[f64; 2]> {
        self.as_ref().numbers()
    }

    fn error(&self) -> Upper {
        self.as_ref().error()
    }

    fn leaves(
        &self,
        setting: &Setting,
        summand: usize,
        tolerance: f64,
    ) -> Result<Vec<Leaf>, Fault> {
        let modes: &[usize] = &setting.coupled.part.modes;
        let all: Vec<Vec<Formula>> = (0..modes.len()).map(|k| self.parts(summand, k)).collect();
        setting
            .for_each_mode(modes, &all, |mode, parts| setting.leaf(mode, parts.clone(), tolerance))
    }
}

/// A coupling of sums and maxima, within `target` or with about the `most` summands.
fn in_formulas<'a>(
    setting: &Setting,
    part: &'a Coupling,
    target: f64,
    most: usize,
) -> Result<Box<dyn Formulas + 'a>, Fault> {
    let modes = &part.modes;
    Ok(match &part.form {
        Form::OfSum { outer, inner } => {
            let goal = Goal { cells: most, ..Goal::absolute(target) };
            Box::new(sum::Waves::new(setting, Composition { modes, outer, inner }, goal)?)
        }
        Form::OfMaximum { outer, inner } => Box::new(maximum::Ramps::new(
            setting,
            Composition { modes, outer, inner },
            target,
            most,
        )?),
        Form::Product(both) => Box::new(product::Pairs::new(setting, modes, both, target)?),
        Form::Local | Form::Chain(_) => return Err(Fault::Unresolved),
    })
}

/// A function of a sum or maximum of terms, each in one of these dimensions.
#[derive(Clone, Copy)]
struct Composition<'a> {
    modes: &'a [usize],
    outer: &'a Program,
    inner: &'a [Program],
}

/// A cell of one dimension: at least the integral of the factor's square, and the inner term's range.
struct CellMass {
    mass: f64,
    range: Interval,
}

impl Setting<'_> {
    fn side(&self, mode: usize) -> Span {
        self.space.domain[mode]
    }

    /// A dimension's factor over its size.
    fn factor(&self, mode: usize) -> Formula {
        let factor: &Factor = &self.factors[self.ids[mode]];
        factor.formula() / factor.size
    }

    fn curve(&self, program: Program, interval: Span) -> Curve {
        Curve::in_space(program, interval, &self.coupled.source, 0.0)
    }

    fn factor_curve(&self, mode: usize) -> Curve {
        self.curve(self.factor(mode).program(), self.side(mode))
    }

    /// An inner term of a sum or maximum. Rejects one that is undefined.
    fn inner_curve(&self, mode: usize, term: &Program) -> Result<Curve, Fault> {
        let curve: Curve = self.curve(Formula::from(term).program(), self.side(mode));
        curve.fit(UNIT, Goal::relative(1e-2), self.monitor).map(|_| curve)
    }

    /// What two couplings that differ only in their dimensions have in common.
    fn shape(&self, part: &Coupling) -> (Program, Vec<Span>) {
        (part.renumbered(), part.modes.iter().map(|&mode| self.side(mode)).collect())
    }

    /// Names the formula whose error has no bound.
    fn named(&self, fault: Fault) -> Fault {
        match fault {
            Fault::Unresolved => self.coupled.source.reject(Defect::UnboundedCoupling).into(),
            other => other,
        }
    }

    /// `work` on the summands of a coupling that is no chain, which aim at an error of `target`.
    fn with_summands<T>(
        &self,
        target: f64,
        work: impl Fn(&dyn Summands) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let part: &Coupling = &self.coupled.part;
        match in_formulas(self, part, target, MAX_SUMMANDS).and_then(|summands| work(&summands)) {
            // On a grid of boxes, a singularity may be integrable.
            Err(Fault::Unresolved) if part.modes.len() <= FEW => {
                work(&local::Decomposition::new(self, target)?)
            }
            found => found,
        }
    }

    /// The outer function of a sum or maximum, which may take a single value with positive mass.
    /// Enclosures hold almost everywhere, but with an uncertain argument they hold at every point.
    fn outer_curve(&self, outer: &Program, interval: Span) -> Curve {
        let argument: Formula = Formula::from(Step::X) + Step::Unknown(f64::MIN_POSITIVE);
        self.curve(Formula::from(outer).replacing(Step::X, &argument).program(), interval)
    }

    fn leaf(&self, mode: usize, parts: Vec<Formula>, tolerance: f64) -> Result<Leaf, Fault> {
        let fit = |part: Formula| {
            let curve: Curve = self.curve((part * self.factor(mode)).program(), self.side(mode));
            curve.fit(UNIT, Goal::absolute(0.3 * tolerance), self.monitor)
        };
        let fits: Vec<Fit> = parts.into_iter().map(fit).collect::<Result<_, _>>()?;
        let columns: Vec<Piecewise> = fits.iter().map(|fit| fit.piecewise(1.0)).collect();
        let error = Upper::norm(fits.iter().map(|fit| fit.error.into()));
        Ok(Leaf::new(
            self.space.bases[mode],
            &side_by_side(&columns.iter().collect::<Vec<_>>()),
            error,
            tolerance,
        ))
    }

    /// `work` on each dimension and its item, but only once for a run of equal factors and items.
    fn for_each_mode<I: PartialEq + Sync, T: Clone + Send>(
        &self,
        modes: &[usize],
        inner: &[I],
        work: impl Fn(usize, &I) -> Result<T, Fault> + Sync + Send,
    ) -> Result<Vec<T>, Fault> {
        let repeats = |k: usize| {
            k > 0 && self.ids[modes[k]] == self.ids[modes[k - 1]] && inner[k] == inner[k - 1]
        };
        let found: Vec<Option<T>> = try_all(0..modes.len(), |k| {
            (!repeats(k)).then(|| work(modes[k], &inner[k])).transpose()
        })?;
        let filled = found.into_iter().scan(None, |last: &mut Option<T>, next| {
            *last = next.or(last.take());
            last.clone()
        });
        Ok(filled.collect())
    }

    /// Per dimension of the coupling, its cells of `level` or finer. Rejects undefined inner terms.
    fn masses(
        &self,
        modes: &[usize],
        inner: &[Program],
        level: u32,
    ) -> Result<Vec<Arc<[CellMass]>>, Fault> {
        self.for_each_mode(modes, inner, |mode, term| {
            let (term, factor) = (self.inner_curve(mode, term)?, self.factor_curve(mode));
            let pieces = descendants(UNIT, level).map(|cell| factor.piece(cell, self.monitor));
            let goal = Goal::absolute(1e-3 / inner.len() as f64);
            let fit: Fit = Fit::of_pieces(pieces.collect::<Result<_, _>>()?).refined(
                &factor,
                goal,
                self.monitor,
            )?;
            let masses =
                fit.pieces.iter().filter(|piece| piece.norm + piece.error > 0.0).map(|piece| {
                    let range: Interval = term.range(span(piece.cell));
                    require_finite(range.most() + piece.error)?;
                    Ok(CellMass {
                        mass: (Upper::from(piece.norm) + piece.error).square().to_f64(),
                        range,
                    })
                });
            masses.collect()
        })
    }
}

impl Leaf {
    fn new(basis: Basis, function: &Piecewise, error: Upper, tolerance: f64) -> Leaf {
        let expansion: Expansion =
            basis.expand(function, (0.5 * tolerance).max(0.25 * error.to_f64()).max(1e-14));
        Leaf { error: error + expansion.remainder + rounding(1), expansion: expansion.into() }
    }
}

/// A product with its coupling, within `budget` if that is in reach. `unit` is its weight times
/// the sizes of its factors.
pub fn coupled_tensor(
    error_norm: ErrorNorm,
    factors: &[Factor],
    product: &SteadyProduct,
    coupled: &Coupled,
    unit: Ball,
    budget: f64,
    monitor: &Monitor,
) -> Result<Approximation, Fault> {
    let ids: Vec<usize> = product.factors.iter().flatten().copied().collect();
    let space: TensorSpace = error_norm.space;
    let setting = Setting { space, coupled, ids: &ids, factors, monitor };
    let sup_norms: Vec<f64> = match &coupled.part.form {
        Form::Chain(links) => setting.sup_norms(links).map_err(|fault| setting.named(fault))?,
        _ => Vec::new(),
    };
    let unit: Ball = unit * sup_norms.iter().copied().product::<Ball>();
    let budget: f64 = Upper::from(budget).over(unit.most().magnitude()).to_f64().min(f64::MAX);
    let sum: Result<Approximation, Fault> = match &coupled.part.form {
        Form::Chain(links) => setting.chain(&Vec::from_iter(links.iter().zip(sup_norms)), budget),
        _ => setting.with_summands(COUPLING_SHARE * budget, |it| summed(&setting, it, budget)),
    };
    let sum: Approximation = sum.map_err(|fault| setting.named(fault))?;
    let budget: f64 = budget.max(0.7 * sum.error.to_f64());
    let weight = |mode: usize, index| {
        error_norm.heaviest()
            * error_norm.discount(space.bases[mode], error_norm.diffusion(mode), index)
    };
    let (tensor, dropped) =
        coarsened(&sum.tensor, weight, (0.95 * budget - sum.error.to_f64()).max(0.1 * budget))?;
    let error: Upper = sum.error + dropped + rounding(ids.len()) * tensor.norm();
    Ok(Approximation { tensor, error }.scaled(unit))
}

/// Rejects the couplings that are undefined or have no bound, and forms no tensor. Of those that
/// differ only in their dimensions or in the factors beside them, it looks at the first.
pub fn require_bounded<'a>(
    space: TensorSpace,
    factors: &[Factor],
    products: impl Iterator<Item = &'a SteadyProduct>,
    monitor: &Monitor,
) -> Result<(), Fault> {
    let mut seen: Vec<(&Coupling, (Program, Vec<Span>))> = Vec::new();
    for product in products {
        let Some((coupled, guess)) = &product.coupled else { continue };
        if seen.last().is_some_and(|(last, _)| last.whole == coupled.part.whole) {
            continue;
        }
        let ids: Vec<usize> = product.factors.iter().flatten().copied().collect();
        let setting = Setting { space, coupled, ids: &ids, factors, monitor };
        let shape: (Program, Vec<Span>) = setting.shape(&coupled.part);
        if seen.iter().any(|(_, other)| *other == shape) {
            continue;
        }
        seen.push((&coupled.part, shape));
        let target: f64 =
            if coupled.part.modes.len() <= FEW { 0.05 * guess.to_f64() } else { f64::MAX };
        let found: Result<(), Fault> = match &coupled.part.form {
            Form::Chain(links) => setting.sup_norms(links).map(drop),
            _ => {
                setting.with_summands(target, |summands| require_finite(summands.error()).map(drop))
            }
        };
        found.map_err(|fault| setting.named(fault))?;
    }
    Ok(())
}

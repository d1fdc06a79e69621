//! The problem's terms, sorted by kind, with each distinct factor listed once.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::cells::{Span, UNIT};
use super::curve::Curve;
use super::fit::{Fit, Goal};
use super::monitor::Monitor;
use crate::basis::Basis;
use crate::formula::{Formula, Program};
use crate::number::{Ball, Magnitude, Upper};
use crate::problem::{Coupled, Expression, Term};
use crate::spacetime::Fault;
use crate::spacetime::{Model, TensorSpace};

/// The relative error of the first fits, which find norms, jumps and defects.
const FIRST_FIT: f64 = 1e-5;

/// A factor that does not depend on time.
pub struct Factor {
    /// `None` stands for 1.
    expression: Option<Expression>,
    interval: Span,
    pub basis: Basis,
    /// At least its L2 norm on the unit interval.
    pub size: f64,
    /// See [`Fit::roughness`].
    pub roughness: f64,
}

/// A weight times a factor in each mode, on the unit cube.
#[derive(Clone)]
pub struct SteadyProduct {
    pub weight: Ball,
    /// Positions in [`Terms::factors`]; `None` in the modes where a source moves.
    pub factors: Vec<Option<usize>>,
    /// A further factor in several modes, and a guess of its size.
    pub coupled: Option<(Coupled, Upper)>,
}

/// The sources that share a time factor and stay in place.
pub struct SteadyTerm {
    pub time_factor: Curve,
    /// At least the time factor's L2 norm. The products' weights include it.
    pub time_norm: f64,
    pub products: Vec<SteadyProduct>,
}

/// A factor in both `t` and `x`, and the equal modes that have it.
pub struct MovingFactor {
    pub expression: Expression,
    pub program: Program,
    pub interval: Span,
    pub modes: Vec<usize>,
}

pub struct MovingTerm {
    pub time_factor: Curve,
    pub moving_factors: Vec<MovingFactor>,
    /// The weight and the other factors.
    pub rest: SteadyProduct,
}

/// All terms that are not plainly zero.
#[derive(Default)]
pub struct Terms {
    pub factors: Vec<Factor>,
    pub initial: Vec<SteadyProduct>,
    pub steady: Vec<SteadyTerm>,
    pub moving: Vec<MovingTerm>,
}

/// Distinct values, in the order of their first appearance.
pub struct Distinct<T> {
    pub values: Vec<T>,
    pub counts: Vec<usize>,
    positions: FxHashMap<T, usize>,
    last: usize,
}

impl<T: Clone + Eq + Hash> Distinct<T> {
    pub fn new() -> Self {
        Self { values: Vec::new(), counts: Vec::new(), positions: FxHashMap::default(), last: 0 }
    }

    /// Counts the value, and returns its position.
    pub fn insert(&mut self, value: T) -> usize {
        if self.values.get(self.last) != Some(&value) {
            self.last = *self.positions.entry(value.clone()).or_insert(self.values.len());
        }
        if self.last == self.values.len() {
            self.values.push(value);
            self.counts.push(0);
        }
        self.counts[self.last] += 1;
        self.last
    }

    pub fn counted(self) -> impl Iterator<Item = (T, usize)> {
        self.values.into_iter().zip(self.counts)
    }
}

impl Factor {
    fn new(
        expression: Option<Expression>,
        interval: Span,
        basis: Basis,
        dimension: usize,
        monitor: &Monitor,
    ) -> Result<Factor, Fault> {
        let factor = Factor { expression, interval, basis, size: 0.0, roughness: 0.0 };
        let fit: Fit = factor.fit(FIRST_FIT.min(0.05 / dimension as f64), monitor)?;
        Ok(Factor { size: fit.size(), roughness: fit.roughness(basis), ..factor })
    }

    pub fn formula(&self) -> Formula {
        self.expression.as_ref().map_or(1.0.into(), |expression| expression.program().into())
    }

    pub fn fit(&self, relative: f64, monitor: &Monitor) -> Result<Fit, Fault> {
        let Some(expression) = &self.expression else { return Ok(Fit::one()) };
        Curve::profile(expression, self.interval, 0.0).fit(UNIT, Goal::relative(relative), monitor)
    }
}

impl SteadyProduct {
    /// At least the L2 norm; with a coupling, a guess of it.
    pub fn size(&self, factors: &[Factor]) -> Magnitude {
        let guess: Upper = self.coupled.as_ref().map_or(Upper::ONE, |(_, guess)| *guess);
        (self.factor_sizes(factors).product::<Upper>() * self.weight * guess).magnitude()
    }

    pub fn factor_sizes(&self, factors: &[Factor]) -> impl Iterator<Item = f64> {
        self.factors.iter().flatten().map(|&id| factors[id].size)
    }
}

/// An expression, or 1, on the interval whose ends have these bits, in a basis.
type FactorKey = (Option<Expression>, [u64; 2], Basis);

/// A source's time factors with their counts, and its moving factors with their modes.
type SourceKind = (Vec<(Expression, usize)>, Vec<(usize, Expression)>);

/// A term's weight, its factors and its coupling.
type TermRow = (Ball, Vec<Option<usize>>, Option<(Coupled, Upper)>);

impl Terms {
    /// Rejects expressions in one variable that are undefined or not square-integrable.
    pub fn of(
        model: &Model,
        initial: &[Term],
        source: &[Term],
        monitor: &Monitor,
    ) -> Result<Terms, Fault> {
        let (mut terms, rows) = Terms::with_rows(model.space(), initial, source, monitor)?;
        terms.add_sources(
            model,
            source.iter().zip(rows),
            volume_root(model.space()) * model.final_time,
            monitor,
        )?;
        Ok(terms)
    }

    /// The same for a function of space, which takes the initial value's place.
    pub fn of_function(
        space: TensorSpace,
        function: &[Term],
        monitor: &Monitor,
    ) -> Result<Terms, Fault> {
        Ok(Terms::with_rows(space, function, &[], monitor)?.0)
    }

    /// All factors and the initial value, and the rows of the source.
    fn with_rows(
        space: TensorSpace,
        initial: &[Term],
        source: &[Term],
        monitor: &Monitor,
    ) -> Result<(Terms, Vec<TermRow>), Fault> {
        let mut keys: Distinct<FactorKey> = Distinct::new();
        let mut row = |term: &Term| {
            let guess = |coupled: &Coupled| {
                let sup: Upper = coupled.sup_norm(space.domain);
                (
                    coupled.clone(),
                    if sup.is_finite() && sup > Upper::ZERO { sup } else { Upper::ONE },
                )
            };
            (term.weight, fixed_factors(space, term, &mut keys), term.coupled.as_ref().map(guess))
        };
        let [initial, source]: [Vec<TermRow>; 2] =
            [initial, source].map(|terms| terms.iter().map(&mut row).collect());
        let mut terms = Terms::default();
        for (expression, ends, basis) in keys.values {
            let interval: Span = ends.map(f64::from_bits).into();
            terms.factors.push(Factor::new(
                expression,
                interval,
                basis,
                space.bases.len(),
                monitor,
            )?);
        }
        terms.initial = terms.products(initial, volume_root(space));
        Ok((terms, source))
    }

    pub fn has_source(&self) -> bool {
        !self.steady.is_empty() || !self.moving.is_empty()
    }

    fn add_sources<'a>(
        &mut self,
        model: &Model,
        rows: impl Iterator<Item = (&'a Term, TermRow)>,
        unit: Ball,
        monitor: &Monitor,
    ) -> Result<(), Fault> {
        let mut kinds: Distinct<SourceKind> = Distinct::new();
        let mut members: Vec<Vec<TermRow>> = Vec::new();
        for (term, row) in rows {
            let moving =
                term.factors.iter().cloned().enumerate().filter(|(_, factor)| moves(factor));
            let kind: usize = kinds.insert((time_factors(term), moving.collect()));
            members.resize_with(kinds.values.len(), Vec::new);
            members[kind].push(row);
        }
        for ((times, moving), rows) in kinds.values.into_iter().zip(members) {
            let (time_factor, scale) = Curve::time_factor(model, &times);
            let time_norm: f64 = time_factor.fit(UNIT, Goal::relative(1e-2), monitor)?.size();
            if time_norm == 0.0 {
                continue;
            }
            if moving.is_empty() {
                let products: Vec<SteadyProduct> = self.products(rows, unit * scale * time_norm);
                self.steady.extend((!products.is_empty()).then_some(SteadyTerm {
                    time_factor,
                    time_norm,
                    products,
                }));
            } else {
                for rest in self.products(rows, unit * scale) {
                    let time_factor: Curve = Curve::time_factor(model, &times).0;
                    self.moving.push(MovingTerm {
                        time_factor,
                        moving_factors: moving_factors(model, &moving),
                        rest,
                    });
                }
            }
        }
        Ok(())
    }

    /// The rows times `unit`. Rows with equal factors become one, so that terms which cancel leave
    /// no more behind than their weights' rounding.
    fn products(&self, rows: Vec<TermRow>, unit: Ball) -> Vec<SteadyProduct> {
        let mut first: FxHashMap<Vec<Option<usize>>, usize> = FxHashMap::default();
        let mut merged: Vec<TermRow> = Vec::new();
        for (weight, factors, coupled) in rows {
            let place =
                coupled.is_none().then(|| *first.entry(factors.clone()).or_insert(merged.len()));
            match place.and_then(|place| merged.get_mut(place)) {
                Some((sum, ..)) => *sum = *sum + weight,
                None => merged.push((weight, factors, coupled)),
            }
        }
        let product = |(weight, factors, coupled): TermRow| SteadyProduct {
            weight: unit * weight,
            factors,
            coupled,
        };
        merged
            .into_iter()
            .map(product)
            .filter(|product| !product.size(&self.factors).is_zero())
            .collect()
    }
}

fn volume_root(space: TensorSpace) -> Ball {
    space.domain.iter().map(|&(start, end)| Ball::from(end) - start).product::<Ball>().sqrt()
}

fn moves(factor: &Expression) -> bool {
    factor.uses_x() && factor.uses_t()
}

fn fixed_factors(
    space: TensorSpace,
    term: &Term,
    keys: &mut Distinct<FactorKey>,
) -> Vec<Option<usize>> {
    let position = |((factor, &(start, end)), &basis): ((&Expression, &Span), &Basis)| {
        let fixed: Option<Expression> = (!factor.uses_t()).then(|| factor.clone());
        (!moves(factor)).then(|| keys.insert((fixed, [start, end].map(f64::to_bits), basis)))
    };
    term.factors.iter().zip(space.domain).zip(space.bases).map(position).collect()
}

fn time_factors(term: &Term) -> Vec<(Expression, usize)> {
    let mut distinct: Distinct<Expression> = Distinct::new();
    distinct.insert(term.time.clone());
    for factor in term.factors.iter().filter(|factor| factor.uses_t() && !factor.uses_x()) {
        distinct.insert(factor.clone());
    }
    distinct.counted().collect()
}

fn moving_factors(model: &Model, moving: &[(usize, Expression)]) -> Vec<MovingFactor> {
    let mut keys: Distinct<(&Expression, [u64; 3], Basis)> = Distinct::new();
    let mut moving_factors: Vec<MovingFactor> = Vec::new();
    for (mode, expression) in moving {
        let interval: Span = model.domain[*mode];
        let bits: [u64; 3] = [interval.0, interval.1, model.diffusion[*mode]].map(f64::to_bits);
        let place: usize = keys.insert((expression, bits, model.basis(*mode)));
        if place == moving_factors.len() {
            moving_factors.push(MovingFactor {
                expression: expression.clone(),
                program: expression.program(),
                interval,
                modes: Vec::new(),
            });
        }
        moving_factors[place].modes.push(*mode);
    }
    moving_factors
}

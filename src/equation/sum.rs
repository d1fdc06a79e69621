//! A coefficient as a sum of products, with its derivatives and its range.

use std::collections::BTreeMap;

use super::fit::Function;
use crate::formula::{Formula, Least, NoDerivative, Program, Step};
use crate::number::{Ball, Interval, Magnitude};
use crate::problem::{Coefficient, Expression, Flaw, MAX_COEFFICIENTS, ProblemError};

/// Up to this many variables, a formula's range is searched for as a whole.
const FEW: usize = 3;
/// The accuracy of the fits that look for places where a factor is undefined or unbounded.
const FIRST_FIT: f64 = 1e-2;

/// A number times formulas in `x`, each along one axis.
#[derive(Clone)]
pub struct Product {
    pub weight: Ball,
    pub factors: BTreeMap<usize, Formula>,
    /// What to name in messages, and whether this comes from a derivative of it.
    pub source: Expression,
    pub is_derived: bool,
}

#[derive(Clone, Default)]
pub struct Sum {
    pub products: Vec<Product>,
}

/// An interval times a number of any size, so that a product of ranges stays in range.
#[derive(Clone, Copy)]
pub(super) struct ScaledRange {
    pub scale: Ball,
    range: Interval,
}

impl From<Ball> for ScaledRange {
    fn from(scale: Ball) -> Self {
        Self { scale, range: Interval::ONE }
    }
}

impl ScaledRange {
    pub fn times(self, factor: Interval) -> Self {
        let range: Interval = self.range * factor;
        let exponent: i64 = Magnitude::from(range.most()).exponent().clamp(-1000, 1000);
        let scale: Ball = self.scale * Ball::power_of_two(exponent);
        Self { scale, range: range * Ball::ONE.in_units(exponent) }
    }

    pub fn interval(self) -> Interval {
        self.range * self.scale.in_units(0)
    }
}

impl Product {
    pub fn scaled(self, scale: impl Into<Ball>) -> Self {
        Self { weight: self.weight * scale, ..self }
    }

    pub fn times(mut self, axis: usize, factor: Formula) -> Self {
        let (constant, rest) = factor.program().split_constant();
        if let Some(rest) = rest {
            let earlier: Option<Formula> = self.factors.remove(&axis);
            self.factors
                .insert(axis, earlier.into_iter().fold(rest, |rest, earlier| earlier * rest));
        }
        self.scaled(constant.program().evaluate(|_| Ball::UNKNOWN))
    }

    /// With `Step::Part` for the axes.
    pub fn formula(&self) -> Formula {
        let factor = |(&axis, factor): (&usize, &Formula)| {
            factor.replacing(Step::X, &Step::Part(axis).into())
        };
        let weight = Formula::from(self.weight.in_units(0));
        self.factors.iter().map(factor).fold(weight, |all, factor| all * factor)
    }

    fn range(&self, axes: &[Interval]) -> Interval {
        let factor = |(&axis, factor): (&usize, &Formula)| range_along(factor, axes[axis]);
        self.factors.iter().map(factor).fold(self.weight.into(), ScaledRange::times).interval()
    }

    /// The fit of one factor, or the error that names where it has none.
    pub fn fit(
        &self,
        axis: usize,
        axes: &[Interval],
        accuracy: f64,
    ) -> Result<Function, ProblemError> {
        Function::fit(&self.factors[&axis], axes[axis], accuracy).map_err(|(flaw, position)| {
            self.source.flawed(flaw, self.is_derived, &[(axis, position)], axes.len() - 1)
        })
    }
}

/// Holds the values of a formula in `x`.
pub fn range_along(formula: &Formula, side: Interval) -> Interval {
    formula.replacing(Step::X, &Step::Part(0).into()).program().range(&[side])
}

impl Sum {
    /// Refuses a coefficient that is no sum of products, or not bounded. `count` is that of all
    /// products so far.
    pub fn of(
        given: &Coefficient,
        axes: &[Interval],
        count: &mut usize,
    ) -> Result<Self, ProblemError> {
        let mut sum: Self = Self::multiplied_out(given, axes, count)?;
        sum.require_bounded(axes)?;
        // A volatility √x has an unbounded derivative, but its square has none.
        let factors = sum.products.iter_mut().flat_map(|product| product.factors.values_mut());
        factors.for_each(|factor| *factor = factor.clone().without_squared_root());
        Ok(sum)
    }

    pub(super) fn multiplied_out(
        given: &Coefficient,
        axes: &[Interval],
        count: &mut usize,
    ) -> Result<Self, ProblemError> {
        let source: Expression = given.factors[0].clone();
        let one = Product {
            weight: given.scale.into(),
            factors: BTreeMap::new(),
            source,
            is_derived: false,
        };
        let mut products: Vec<Product> = vec![one];
        for factor in &given.factors {
            let limit: usize = MAX_COEFFICIENTS.saturating_sub(*count) / products.len();
            let monomials = factor.as_products(axes.len() - 1, limit)?;
            let joined = |product: &Product, factors: &BTreeMap<Option<usize>, Formula>| {
                let with = |all: Product, (axis, factor): (&Option<usize>, &Formula)| {
                    all.times(axis.unwrap_or(0), factor.clone())
                };
                factors.iter().fold(product.clone(), with)
            };
            let pairs =
                products.iter().flat_map(|left| monomials.iter().map(move |right| (left, right)));
            products = pairs.map(|(left, right)| joined(left, &right.factors)).collect();
        }
        *count += products.len();
        products.retain(|product| product.weight != Ball::ZERO);
        Ok(Self { products })
    }

    fn require_bounded(&self, axes: &[Interval]) -> Result<(), ProblemError> {
        for product in &self.products {
            product
                .factors
                .keys()
                .try_for_each(|&axis| product.fit(axis, axes, FIRST_FIT).map(drop))?;
            if !product.weight.most().is_finite() {
                return Err(product.source.flawed(Flaw::Undefined, product.is_derived, &[], 0));
            }
        }
        Ok(())
    }

    pub fn add(&mut self, scale: f64, other: Self) {
        self.products.extend(other.scaled(scale.into()).products);
    }

    pub fn scaled(self, scale: Ball) -> Self {
        Self { products: self.products.into_iter().map(|product| product.scaled(scale)).collect() }
    }

    pub fn derivative(&self, axis: usize, side: Interval) -> Result<Self, ProblemError> {
        let mut products: Vec<Product> = Vec::new();
        for product in self.products.iter().filter(|product| product.factors.contains_key(&axis)) {
            let mut rest = Product { is_derived: true, ..product.clone() };
            let refusal = |flaw: Flaw| product.source.flawed(flaw, product.is_derived, &[], 0);
            let on_doubt = || {
                product
                    .source
                    .refuse_unless_stored(refusal(Flaw::MayJump))
                    .or(Err(NoDerivative::Unproved))
            };
            let slope = rest
                .factors
                .remove(&axis)
                .map(|factor| factor.program().derivative(|_| side, on_doubt));
            let slope: Option<Option<Formula>> =
                slope.transpose().map_err(|why| refusal(why.into()))?;
            products.extend(slope.flatten().map(|slope| rest.times(axis, slope)));
        }
        Ok(Self { products })
    }

    /// With `Step::Part` for the axes.
    pub fn formula(&self) -> Formula {
        self.products.iter().map(Product::formula).reduce(|a, b| a + b).unwrap_or(0.0.into())
    }

    pub fn least(&self, axes: &[Interval]) -> Least {
        self.formula().program().least(axes)
    }

    /// Holds all values. Products on the same axes are searched together.
    pub fn range(&self, axes: &[Interval]) -> Interval {
        let mut groups: BTreeMap<Vec<usize>, Sum> = BTreeMap::new();
        for product in &self.products {
            let used: Vec<usize> = product.factors.keys().copied().collect();
            groups.entry(used).or_default().products.push(product.clone());
        }
        let searched = |sum: &Sum, known: Interval| {
            let program: Program = sum.formula().program();
            let is_open: bool = sum.products.len() > 1 && program.parts().len() <= FEW;
            if is_open { program.range(axes).meet(known) } else { known }
        };
        let of_group = |sum: &Sum| {
            let ranges = sum.products.iter().map(|product| product.range(axes));
            searched(sum, ranges.fold(Interval::ZERO, |all, range| all + range))
        };
        let range: Interval =
            groups.values().map(of_group).fold(Interval::ZERO, |all, range| all + range);
        if groups.len() > 1 { searched(self, range) } else { range }
    }

    pub fn finite_range(&self, axes: &[Interval]) -> Result<Interval, ProblemError> {
        let range: Interval = self.range(axes);
        if range.is_bounded() {
            return Ok(range);
        }
        self.require_bounded(axes)?;
        let Product { source, is_derived, .. } = &self.products[0];
        Err(source.flawed(Flaw::Unbounded, *is_derived, &[], 0))
    }
}

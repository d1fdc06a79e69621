//! The weights of integrals and marginals.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::formula_weight::FormulaWeight;
use super::points::contracted;
use super::snapshot::Snapshot;
use crate::basis::{Basis, Index};
use crate::data::terms::Distinct;
use crate::data::{FittedWeight, Monitor, SpatialTensor, try_all};
use crate::linalg::{Matrix, as_matrix, owned};
use crate::number::{Magnitude, Upper};
use crate::problem::{Expression, Integrand};
use crate::solution::Stage;
use crate::spacetime::{Fault, Team};

/// The relative error of a factor that holds a density's envelope, which takes many cells.
const WITH_ENVELOPE: f64 = 1e-10;

/// A weight over all dimensions but some that a marginal keeps.
pub(super) enum QueryWeight {
    Product(ProductWeight),
    Formula(FormulaWeight),
}

impl QueryWeight {
    /// Collective.
    pub fn new(
        team: &Team,
        stage: &Stage,
        weight: &Integrand,
        kept: &[usize],
    ) -> Result<Self, Fault> {
        let sup: Option<Upper> = stage.reductions().weight_sup(weight, kept)?;
        Ok(match weight {
            Integrand::Product(factors) => {
                let weight = ProductWeight::for_stage(team, stage, factors.clone(), kept)?;
                Self::Product(ProductWeight { sup, ..weight })
            }
            Integrand::Formula(formula) => {
                Self::Formula(FormulaWeight::new(team, stage, &formula.terms, kept, sup)?)
            }
        })
    }

    pub fn unit(&self) -> Magnitude {
        match self {
            Self::Product(weight) => weight.unit,
            Self::Formula(weight) => weight.unit,
        }
    }

    pub fn estimate(&self) -> Option<&str> {
        match self {
            Self::Product(weight) => weight.estimate.as_deref(),
            Self::Formula(weight) => weight.estimate.as_deref(),
        }
    }

    /// The inner product with a tensor of one row, in units of [`QueryWeight::unit`].
    pub fn inner(&self, term: SpatialTensor) -> Magnitude {
        match self {
            Self::Product(weight) => {
                let vectors = (0..term.bases.len()).map(|mode| weight.coefficients(mode, term));
                contracted(term.tensor, &vectors.collect::<Vec<Matrix>>())[0]
            }
            Self::Formula(weight) => weight.reduced(term, &[])[0],
        }
    }

    /// At least the error of the inner product with a snapshot of this norm, in the snapshot's units.
    pub fn error_bound(&self, snapshot: &Snapshot, norm: f64) -> Magnitude {
        let in_l2 = |error: f64| match self {
            Self::Product(weight) => weight.error_bound(norm, error),
            Self::Formula(weight) => weight.error_bound(norm, error, snapshot.rounding),
        };
        let (Self::Product(ProductWeight { sup, .. }) | Self::Formula(FormulaWeight { sup, .. })) =
            self;
        match *sup {
            Some(sup) => (sup * snapshot.error_bound() + in_l2(snapshot.rounding)).magnitude(),
            None => in_l2(snapshot.error_bound()),
        }
    }
}

/// A weight's place among the distinct ones, and an index set in a basis.
type Lookup = (usize, Basis, Vec<Index>);

/// A product of weights over some of the dimensions. Its coefficients are in units of `unit`.
pub(super) struct ProductWeight {
    distinct: Vec<FittedWeight>,
    /// Per dimension, its weight in `distinct`; none where the dimension is left out.
    choice: Vec<Option<usize>>,
    /// Dimensions and times often share both the weight and the index set.
    known: Mutex<FxHashMap<Lookup, Matrix>>,
    pub unit: Magnitude,
    /// At least the L2 norm.
    pub norm: Magnitude,
    /// The L2 error of the approximation, as a share of `norm`.
    pub relative_error: f64,
    /// Names the part of that error that is an estimate, if one is.
    pub estimate: Option<String>,
    /// For a density, at least the weight's size. All else then describes the weight times `√ρ`.
    sup: Option<Upper>,
}

impl ProductWeight {
    /// Collective: the factors of a weight for the solution, as those of one for a stage's unknown.
    pub fn for_stage(
        team: &Team,
        stage: &Stage,
        mut factors: Vec<Expression>,
        kept: &[usize],
    ) -> Result<Self, Fault> {
        stage.reductions().pull_back(&mut factors, kept);
        let accuracy: f64 =
            stage.reductions().factor(0).map_or(FittedWeight::FINEST, |_| WITH_ENVELOPE);
        Self::new(team, &stage.model().domain, &factors, kept, accuracy)
    }

    /// Collective: approximates the factors of all dimensions but `left_out`.
    pub fn new(
        team: &Team,
        domain: &[(f64, f64)],
        expressions: &[Expression],
        left_out: &[usize],
        accuracy: f64,
    ) -> Result<Self, Fault> {
        let (mut names, monitor) = (Distinct::new(), Monitor::new(&team.halt));
        let position = |(mode, (factor, &(start, end)))| {
            (!left_out.contains(&mode))
                .then(|| names.insert((factor, [start, end].map(f64::to_bits))))
        };
        let choice = Vec::from_iter(expressions.iter().zip(domain).enumerate().map(position));
        let fit = |(factor, side): (&Expression, [u64; 2])| {
            FittedWeight::within(factor, side.map(f64::from_bits).into(), accuracy, &monitor)
        };
        let distinct: Vec<FittedWeight> = team.compute(|| try_all(names.values, fit))?;
        Ok(Self::of(distinct, choice, monitor.estimate()))
    }

    fn of(
        distinct: Vec<FittedWeight>,
        choice: Vec<Option<usize>>,
        estimate: Option<String>,
    ) -> Self {
        let (mut norm, mut exponent, mut log_excess) = (Magnitude::from(1.0), 0, 0.0);
        for weight in choice.iter().flatten().map(|&position| &distinct[position]) {
            norm = norm * weight.size();
            exponent += weight.exponent();
            log_excess += (-weight.relative_error()).ln_1p();
        }
        // Π (norm + error) - Π norm bounds the error of the product.
        let relative_error: f64 = -f64::exp_m1(log_excess);
        let unit = Magnitude::new(1.0, exponent);
        Self {
            distinct,
            choice,
            known: Mutex::default(),
            unit,
            norm,
            relative_error,
            estimate,
            sup: None,
        }
    }

    /// That of a dimension which is not left out.
    pub fn factor(&self, mode: usize) -> &FittedWeight {
        &self.distinct[self.choice[mode].expect("the dimension has a factor")]
    }

    /// The row of one dimension's coefficients on a term's index set; zero if the dimension is left out.
    pub fn coefficients(&self, mode: usize, term: SpatialTensor) -> Matrix {
        let (basis, labels) = (term.bases[mode], &term.tensor.labels[mode]);
        let Some(position) = self.choice[mode] else {
            return Matrix::zeros((1, labels.len()));
        };
        let find =
            || owned(as_matrix(&self.distinct[position].coefficients(basis, labels), labels.len()));
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry((position, basis, labels.to_vec())).or_insert_with(find).clone()
    }

    /// At least the error of an inner product with this weight, from the norms of the other
    /// function and of its error.
    pub fn error_bound(&self, norm: f64, error: f64) -> Magnitude {
        let product_rounding: f64 = 1.0 + 4.0 * f64::EPSILON * (self.choice.len() + 4) as f64;
        self.norm * ((error + norm * self.relative_error) * product_rounding).into()
    }
}

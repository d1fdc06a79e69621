//! Weights that are products of one function per dimension.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::QueryError;
use crate::basis::Index;
use crate::linalg::{Matrix, as_matrix, owned};
use crate::magnitude::Magnitude;
use crate::problem::{Expression, Problem, parse_weights};
use crate::spacetime::{Team, Weight};

/// A product of weights over some of the dimensions. Its coefficients are in units of `unit`.
pub(super) struct ProductWeight {
    distinct: Vec<Weight>,
    /// Per dimension, its weight in `distinct`; none where the dimension is left out.
    choice: Vec<Option<usize>>,
    /// Dimensions and times often share both the weight and the index set.
    known: Mutex<FxHashMap<(usize, Vec<Index>), Matrix>>,
    pub unit: Magnitude,
    /// At least the L2 norm.
    pub norm: Magnitude,
    /// The L2 error of the approximation, as a share of `norm`.
    pub relative_error: f64,
}

impl ProductWeight {
    /// Collective: approximates one expression for all dimensions, or one for each, in all
    /// dimensions but `left_out`.
    pub fn new(
        team: &Team,
        problem: &Problem,
        texts: &[impl AsRef<str>],
        left_out: &[usize],
    ) -> Result<Self, QueryError> {
        let texts: Vec<String> = texts.iter().map(|text| text.as_ref().to_owned()).collect();
        let expressions: Vec<Expression> = parse_weights(&texts, problem.dimension)?;
        let (mut distinct, mut choice) = (Vec::new(), vec![None; problem.dimension]);
        team.compute(|| {
            let mut seen: FxHashMap<(&Expression, u64, u64), usize> = FxHashMap::default();
            for mode in (0..problem.dimension).filter(|mode| !left_out.contains(mode)) {
                let (expression, side) = (&expressions[mode], problem.domain[mode]);
                let name = (expression, side.0.to_bits(), side.1.to_bits());
                let position: usize = *seen.entry(name).or_insert(distinct.len());
                if position == distinct.len() {
                    distinct.push(Weight::new(expression, side)?);
                }
                choice[mode] = Some(position);
            }
            Ok(())
        })?;
        Ok(Self::of(distinct, choice))
    }

    fn of(distinct: Vec<Weight>, choice: Vec<Option<usize>>) -> Self {
        let (mut norm, mut exponent, mut log_excess) = (Magnitude::from(1.0), 0, 0.0);
        for weight in choice.iter().flatten().map(|&position| &distinct[position]) {
            // Taking the error in keeps the share below one, also for a weight that seems zero.
            let size: f64 = weight.norm() + weight.error();
            norm = norm * Magnitude::new(size, weight.exponent());
            exponent += weight.exponent();
            log_excess += if size > 0.0 { (-weight.error() / size).ln_1p() } else { 0.0 };
        }
        // Π (norm + error) - Π norm bounds the error of the product.
        let relative_error: f64 = -f64::exp_m1(log_excess);
        let unit = Magnitude::new(1.0, exponent);
        Self { distinct, choice, known: Mutex::default(), unit, norm, relative_error }
    }

    /// The row of one dimension's coefficients on `labels`; zero if the dimension is left out.
    pub fn coefficients(&self, mode: usize, labels: &[Index]) -> Matrix {
        let Some(position) = self.choice[mode] else {
            return Matrix::zeros((1, labels.len()));
        };
        let find = || owned(as_matrix(&self.distinct[position].coefficients(labels), labels.len()));
        let mut known = self.known.lock().unwrap_or_else(PoisonError::into_inner);
        known.entry((position, labels.to_vec())).or_insert_with(find).clone()
    }

    /// At least the error of an inner product with this weight, from the norms of the other
    /// function and of its error.
    pub fn error_bound(&self, norm: f64, error: f64) -> Magnitude {
        let product_rounding: f64 = 1.0 + 4.0 * f64::EPSILON * (self.choice.len() + 4) as f64;
        self.norm * ((error + norm * self.relative_error) * product_rounding).into()
    }
}

//! Common factors of a correlation matrix: `R ≈ D + B Bᵀ`, with `D` diagonal and few columns in `B`.
//!
//! Nothing here needs a proof, for the misfit is measured afterwards.

mod chain;
pub mod lattice;
pub mod link;
pub mod mixture;

use ndarray::{Array1, Axis, s};

use crate::linalg::{Cholesky, LinalgError, Matrix, entries, owned, product, symmetric_eigen};
use chain::Chain;

/// The most columns that are fitted by least squares, and that are taken from the spectrum.
const MAX_FITTED: usize = 6;
const MAX_COLUMNS: usize = 24;
/// The multiplications that one fit may take, and its sweeps.
const FIT_WORK: usize = 1 << 28;
const MAX_SWEEPS: usize = 3000;
/// A misfit per entry that counts as rounding.
const EXACT: f64 = 2e-14;
/// The fewest coordinates for which a chain may need fewer nodes than common factors do.
const LEAST_CHAIN: usize = 4;
/// The least deviation that a coordinate must keep to itself.
const LEAST_REST: f64 = 1e-7;

#[derive(Clone)]
pub struct Factors {
    /// The roots of `D`'s entries.
    pub rests: Vec<f64>,
    pub dependence: Dependence,
}

/// What the coordinates share.
#[derive(Clone)]
pub enum Dependence {
    /// `B`, for which `Bᵀ D⁻¹ B` is about diagonal.
    Loadings(Matrix),
    Chain(Chain),
}

impl Factors {
    /// The chain with the same correlations between neighbours.
    pub fn chain(correlation: &Matrix) -> Option<Factors> {
        let chain = Chain::new(correlation);
        let rests: Vec<f64> = chain.rests();
        let is_tied: bool = rests.iter().filter(|&&rest| rest < 1.0).count() >= LEAST_CHAIN;
        (is_tied && rests.iter().all(|&rest| rest > LEAST_REST))
            .then_some(Factors { rests, dependence: Dependence::Chain(chain) })
    }

    /// `D + B Bᵀ` with a unit diagonal, and the roundoffs that its entries may be wrong by.
    pub fn correlations(&self) -> (Matrix, usize) {
        match &self.dependence {
            Dependence::Loadings(loadings) => {
                let mut fitted: Matrix = product(loadings.view(), loadings.t());
                fitted.diag_mut().fill(1.0);
                (fitted, loadings.ncols() + 6)
            }
            Dependence::Chain(chain) => (chain.correlations(), 2 * self.rests.len() + 16),
        }
    }

    /// `None` if the loadings leave a coordinate no variance to itself.
    pub fn new(loadings: Matrix) -> Result<Option<Factors>, LinalgError> {
        let rests: Array1<f64> = loadings.map_axis(Axis(1), |row| (1.0 - row.dot(&row)).sqrt());
        if !rests.iter().all(|&rest| rest > LEAST_REST) {
            return Ok(None);
        }
        let scaled: Matrix = &loadings / &rests.view().insert_axis(Axis(1));
        let loadings: Matrix = match loadings.ncols() {
            0 | 1 => loadings,
            _ => {
                let turn: Matrix = symmetric_eigen(product(scaled.t(), scaled.view()).view())?.1;
                product(loadings.view(), turn.view())
            }
        };
        // The turn rounds, and the diagonal must be one.
        let rests = loadings.rows().into_iter().map(|row| (1.0 - row.dot(&row)).sqrt()).collect();
        Ok(Some(Factors { rests, dependence: Dependence::Loadings(loadings) }))
    }

    /// The factors that leave each coordinate at most its share of these rests.
    pub fn narrowed(
        &self,
        correlation: &Matrix,
        shares: &[f64],
    ) -> Result<Option<Factors>, LinalgError> {
        let rests = Array1::from_iter(
            self.rests.iter().zip(shares).map(|(rest, share)| (rest * share).powi(2)),
        );
        let (values, vectors) = symmetric_eigen((correlation - Matrix::from_diag(&rests)).view())?;
        Factors::new(vectors * Array1::from(values).mapv(|value| value.max(0.0).sqrt()))
    }

    /// At least the Frobenius norm of `D^(-1/2) (R - D - B Bᵀ) D^(-1/2)`, for any `R` within
    /// `error` of the given one in each entry. It covers a few roundings of the factors.
    pub fn misfit(&self, correlation: &Matrix, error: f64) -> f64 {
        let (size, (fitted, roundoffs)) = (self.rests.len(), self.correlations());
        let error: f64 = error + roundoffs as f64 * f64::EPSILON;
        let square = |((i, j), entry): ((usize, usize), &f64)| {
            (((entry - fitted[[i, j]]).abs() + error) / (self.rests[i] * self.rests[j])).powi(2)
        };
        let rounding: f64 = (size * size + 16) as f64 * f64::EPSILON;
        correlation.indexed_iter().map(square).sum::<f64>().sqrt() * (1.0 + rounding)
    }
}

/// Several factorisations, of which those with fewer columns may fit less well.
pub fn factorisations(correlation: &Matrix) -> Result<Vec<Factors>, LinalgError> {
    let size: usize = correlation.nrows();
    let is_tied = |i: &usize| correlation.row(*i).iter().filter(|&&entry| entry != 0.0).count() > 1;
    let tied: Vec<usize> = (0..size).filter(is_tied).collect();
    let among = Matrix::from_shape_fn((tied.len(), tied.len()), |(i, j)| {
        if i == j { 0.0 } else { correlation[[tied[i], tied[j]]] }
    });
    let mut all: Vec<Factors> = Vec::from_iter(Factors::chain(correlation));
    let mut include = |loadings: &Matrix| -> Result<(), LinalgError> {
        let mut whole = Matrix::zeros((size, loadings.ncols()));
        tied.iter().zip(loadings.rows()).for_each(|(&i, row)| whole.row_mut(i).assign(&row));
        all.extend(Factors::new(whole)?);
        Ok(())
    };
    let mut loadings = Matrix::zeros((tied.len(), 0));
    include(&loadings)?;
    let mut is_done: bool = tied.is_empty();
    while !is_done && loadings.ncols() < MAX_FITTED.min(tied.len() - 2) {
        let Some((wider, misfit)) = with_another_column(&among, &loadings) else { break };
        loadings = wider;
        include(&loadings)?;
        if misfit <= EXACT * tied.len() as f64 {
            // A coordinate that is nearly a factor itself would need many nodes.
            is_done = loadings.rows().into_iter().all(|row| row.dot(&row) < 0.95);
            break;
        }
    }
    if !is_done {
        let whole: Matrix = among + Matrix::eye(tied.len());
        let (values, vectors) = symmetric_eigen(whole.view())?;
        // The inverse's diagonal tells how much of each coordinate the others leave unexplained.
        let precisions: Array1<f64> =
            (&vectors * &vectors / &Array1::from(values)).sum_axis(Axis(1));
        for scales in [Array1::ones(tied.len()), precisions.mapv(f64::sqrt)] {
            if scales.iter().all(|scale| scale.is_finite())
                && let Some(loadings) = above_least_eigenvalue(&whole, &scales)?
            {
                include(&loadings)?;
            }
        }
    }
    Ok(all)
}

/// The loadings for which `D` is the least eigenvalue of the matrix in scaled coordinates.
fn above_least_eigenvalue(
    correlation: &Matrix,
    scales: &Array1<f64>,
) -> Result<Option<Matrix>, LinalgError> {
    let down = scales.view().insert_axis(Axis(1));
    let (values, vectors) = symmetric_eigen((correlation * scales * down).view())?;
    let rounding: f64 = 4.0 * f64::EPSILON * values.len() as f64 * values[values.len() - 1];
    let first: usize = values.partition_point(|&value| value <= values[0] + rounding);
    let lengths: Array1<f64> = values[first..].iter().map(|it| (it - values[0]).sqrt()).collect();
    let loadings: Matrix = &vectors.slice(s![.., first..]) * &lengths / down;
    Ok((lengths.len() <= MAX_COLUMNS).then(|| owned(loadings.view())))
}

/// Fits a matrix with a zero diagonal off that diagonal, row by row, and gives the misfit's norm.
fn with_another_column(target: &Matrix, known: &Matrix) -> Option<(Matrix, f64)> {
    let (size, columns) = (target.nrows(), known.ncols() + 1);
    let residual = |loadings: &Matrix| {
        let mut residual: Matrix = target - product(loadings.view(), loadings.t());
        residual.diag_mut().fill(0.0);
        residual
    };
    let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
    // The new column starts from the residual's leading eigenvector, by the power method.
    let rest: Matrix = residual(known);
    let mut misfit: f64 = norm(entries(&rest));
    let mut column = Array1::from_shape_fn(size, |i| 1.0 + ((i * i + columns) as f64).sin());
    for _ in 0..24 {
        column = rest.dot(&column) + &column * misfit;
        column /= column.dot(&column).sqrt();
    }
    let length: f64 = column.dot(&rest.dot(&column)).max(1e-3 * misfit).sqrt();
    let mut loadings = Matrix::zeros((size, columns));
    loadings.slice_mut(s![.., ..columns - 1]).assign(known);
    loadings.column_mut(columns - 1).assign(&(column * length));
    for _ in 0..(FIT_WORK / (size * size * columns)).clamp(16, MAX_SWEEPS) / 4 {
        for _ in 0..4 {
            let mut gram: Matrix = product(loadings.t(), loadings.view());
            for i in 0..size {
                let outer =
                    |row: &[f64]| Matrix::from_shape_fn(gram.dim(), |(k, l)| row[k] * row[l]);
                let others: Matrix = &gram - outer(&entries(&loadings)[i * columns..]);
                let mut row: Vec<f64> = target.row(i).dot(&loadings).to_vec();
                Cholesky::new(others.clone())?.solve(&mut row);
                gram = others + outer(&row);
                loadings.row_mut(i).assign(&Array1::from(row));
            }
        }
        let before: f64 = std::mem::replace(&mut misfit, norm(entries(&residual(&loadings))));
        if misfit >= 0.98 * before || misfit.is_nan() {
            break;
        }
    }
    misfit.is_finite().then_some((loadings, misfit))
}

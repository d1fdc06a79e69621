//! A few orthonormal columns that nearly span a matrix, and what they miss.
//!
//! They come from a random sketch, on which no bound depends.

use ndarray::s;

use crate::linalg::{
    Matrix, Update, View, by_rows, entries, largest, multiply, norm, product, qr, svd,
    triangular_factor,
};
use crate::spacetime::Fault;

/// A sketch has at least so many columns beyond the rank, and one more for so many of that rank.
const SPARE_COLUMNS: usize = 6;
const RANKS_PER_SPARE: usize = 6;

/// A matrix as `basis * shares`, and what that misses in each column.
pub struct Compressed {
    pub basis: Matrix,
    pub shares: Matrix,
    pub misses: Vec<f64>,
    /// At least the basis's spectral norm.
    pub gain: f64,
}

pub fn frobenius(matrix: View) -> f64 {
    norm(matrix.iter().copied())
}

/// At least the spectral norm of columns that are about orthonormal.
pub fn spectral_bound(columns: View) -> f64 {
    let defect: Matrix = product(columns.t(), columns) - Matrix::eye(columns.ncols());
    (1.0 + frobenius(defect.view())).sqrt() * (1.0 + (columns.len() + 8) as f64 * f64::EPSILON)
}

/// With an allowance for squares that underflow.
fn column_norms(matrix: &Matrix) -> Vec<f64> {
    let mut squares: Vec<f64> = vec![matrix.nrows() as f64 * f64::MIN_POSITIVE; matrix.ncols()];
    for row in entries(matrix).chunks_exact(squares.len()) {
        squares.iter_mut().zip(row).for_each(|(sum, entry)| *sum += entry * entry);
    }
    squares.into_iter().map(f64::sqrt).collect()
}

impl Compressed {
    /// Aims at a `tolerance` in the Frobenius norm, and starts from a guess of the rank.
    pub fn new(matrix: Matrix, rank: usize, tolerance: f64) -> Result<Compressed, Fault> {
        // About half the columns are products of two small weights, and are left out at once.
        let mut misses: Vec<f64> = column_norms(&matrix);
        let least: f64 =
            (0.5 * tolerance / (misses.len() as f64).sqrt()).min(largest(misses.iter().copied()));
        let kept: Vec<usize> =
            (0..misses.len()).filter(|&k| misses[k] >= least || misses[k].is_nan()).collect();
        let rows = entries(&matrix).chunks_exact(misses.len());
        let part: Matrix =
            by_rows(kept.len(), rows.flat_map(|row| kept.iter().map(|&k| row[k])).collect());
        drop(matrix);
        let found = Compressed::by_sketch(part, rank, tolerance)?;
        let mut shares = Matrix::zeros((found.shares.nrows(), misses.len()));
        for ((&k, column), miss) in kept.iter().zip(found.shares.columns()).zip(&found.misses) {
            shares.column_mut(k).assign(&column);
            misses[k] = *miss;
        }
        Ok(Compressed { shares, misses, ..found })
    }

    /// The same, with shares that are the whole matrix's projection.
    pub fn by_sketch(
        mut matrix: Matrix,
        mut rank: usize,
        tolerance: f64,
    ) -> Result<Compressed, Fault> {
        let ((rows, columns), mut random) = (matrix.dim(), fastrand::Rng::with_seed(rank as u64));
        let spare = |rank: usize| SPARE_COLUMNS + rank / RANKS_PER_SPARE;
        let (basis, shares) = loop {
            let width: usize = rank + 2 * spare(rank);
            let span: Matrix = match width {
                _ if rows <= width => Matrix::eye(rows),
                _ if columns <= width => qr(matrix.view()).0,
                _ => {
                    let sketch =
                        Matrix::from_shape_simple_fn((columns, width), || random.f64() - 0.5);
                    qr(product(matrix.view(), sketch.view()).view()).0
                }
            };
            let shares: Matrix = product(span.t(), matrix.view());
            let parts = svd(triangular_factor(shares.t()).t())?;
            let is_dropped =
                |first: &usize| norm(parts.values[*first..].iter().copied()) <= tolerance;
            rank = (1..parts.values.len()).find(is_dropped).unwrap_or(parts.values.len());
            if rank + spare(rank) <= width || rows.min(columns) <= width {
                let kept: View = parts.left.slice(s![.., ..rank]);
                break (product(span.view(), kept), product(kept.t(), shares.view()));
            }
            rank += rank / 4;
        };
        multiply(matrix.view_mut(), Update::Add, -1.0, basis.view(), shares.view());
        let gain: f64 = spectral_bound(basis.view());
        Ok(Compressed { basis, shares, misses: column_norms(&matrix), gain })
    }
}

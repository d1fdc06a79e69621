//! Decompositions of tall matrices through their Gram matrices, which is all matrix products and
//! several times faster than LAPACK's reflections. Where that would lose accuracy, they use those.

use ndarray::{aview1, s};

use super::threading::in_turn;
use super::{
    LinalgError, Matrix, Svd, View, entries_mut, owned, product, qr, svd, symmetric_eigen,
};

/// The least share of the largest eigenvalue that a Gram matrix still resolves.
const LEAST_EIGENVALUE: f64 = 1e-14;
/// The least share of its diagonal entry that a pivot may be for two Cholesky steps to suffice.
const LEAST_PIVOT: f64 = 1e-8;

fn is_tall(matrix: View) -> bool {
    matrix.nrows() >= 4 * matrix.ncols()
}

/// As [`svd`], but small singular values and the orthogonality of their left vectors may be good
/// to two digits only. The product of the factors is as accurate.
pub fn rough_svd(matrix: View) -> Result<Svd, LinalgError> {
    if is_tall(matrix) {
        let (squares, vectors) = symmetric_eigen(product(matrix.t(), matrix).view())?;
        if squares[0] > LEAST_EIGENVALUE * squares[squares.len() - 1] {
            let values: Vec<f64> = squares.iter().rev().map(|square| square.sqrt()).collect();
            let vectors = owned(vectors.slice(s![.., ..;-1]));
            let left = product(matrix, (&vectors / &aview1(&values)).view());
            return Ok(Svd { left, values, right: owned(vectors.t()) });
        }
    }
    svd(matrix)
}

/// As [`qr`].
pub fn tall_qr(matrix: View) -> (Matrix, Matrix) {
    let twice = || {
        let (basis, first) = cholesky_qr(matrix)?;
        let (basis, second) = cholesky_qr(basis.view())?;
        Some((basis, product(second.view(), first.view())))
    };
    is_tall(matrix).then(twice).flatten().unwrap_or_else(|| qr(matrix))
}

/// `Q` is orthonormal only up to the square of the condition number.
fn cholesky_qr(matrix: View) -> Option<(Matrix, Matrix)> {
    let (upper, inverse) = inverse_cholesky(&product(matrix.t(), matrix), LEAST_PIVOT)?;
    Some((product(matrix, inverse.view()), upper))
}

/// The upper triangle `R` with `gram = Rᵀ R`, and its inverse. `None` if a pivot has less than the
/// share `least_pivot` of its diagonal entry.
pub fn inverse_cholesky(gram: &Matrix, least_pivot: f64) -> Option<(Matrix, Matrix)> {
    let mut upper =
        Matrix::from_shape_fn(gram.dim(), |(i, j)| if i <= j { gram[[i, j]] } else { 0.0 });
    let (n, mut info) = (gram.nrows() as i32, 0);
    // SAFETY: `upper` is n x n; LAPACK reads its upper triangle as the lower one.
    in_turn(|| unsafe { lapack::dpotrf(b'L', n, entries_mut(&mut upper), n, &mut info) });
    let mut pivots = upper.diag().into_iter().zip(gram.diag());
    if info != 0 || !pivots.all(|(pivot, entry)| pivot * pivot > least_pivot * entry) {
        return None;
    }
    let mut inverse: Matrix = upper.clone();
    // SAFETY: as above, and the diagonal is positive.
    in_turn(|| unsafe { lapack::dtrtri(b'L', b'N', n, entries_mut(&mut inverse), n, &mut info) });
    Some((upper, inverse))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn graded_and_singular_matrices_are_reproduced() {
        let mut random = fastrand::Rng::with_seed(3);
        let mut orthonormal = |shape| qr(Matrix::from_shape_fn(shape, |_| random.f64()).view()).0;
        for decay in [0.9, 0.3, 0.15, 1e-3, 0.0_f64] {
            let exact: Vec<f64> = (0..8).map(|k| decay.powi(k)).collect();
            let a = owned((orthonormal((60, 8)) * aview1(&exact)).dot(&orthonormal((8, 8))).view());
            let close = |a: &Matrix, b: &Matrix| (a - b).iter().all(|x| x.abs() < 1e-11);
            let (q, r) = tall_qr(a.view());
            assert!(close(&q.dot(&r), &a) && close(&q.t().dot(&q), &Matrix::eye(8)));
            let Svd { left, values, right } = rough_svd(a.view()).unwrap();
            assert!(close(&(&left * &aview1(&values)).dot(&right), &a));
            assert!(values.iter().zip(&exact).all(|(a, b)| (a - b).abs() < 0.02 * b + 1e-15));
        }
    }
}

//! QR, singular value and symmetric eigenvalue decompositions through LAPACK.
//!
//! LAPACK reads a row-major matrix as its transpose.

use ndarray::s;

use super::threading::in_turn;
use super::{LinalgError, Matrix, View, entries_mut, owned};

/// Columns of workspace that let LAPACK use its blocked algorithms.
const BLOCK: usize = 32;

/// The thin decomposition `left * diag(values) * right`, with falling values.
pub struct Svd {
    pub left: Matrix,
    pub values: Vec<f64>,
    pub right: Matrix,
}

/// The thin decomposition `Q * R`; `Q` has `min(rows, columns)` orthonormal columns.
pub fn qr(matrix: View) -> (Matrix, Matrix) {
    let (rows, columns) = matrix.dim();
    let rank = rows.min(columns);
    if rank == 0 {
        return (Matrix::zeros((rows, 0)), Matrix::zeros((0, columns)));
    }
    let (mut packed, scales) = reflections(matrix);
    let (upper, mut work) = (upper_triangle(&packed), vec![0.0; BLOCK * columns]);
    let [m, k, size] = [rows, rank, work.len()].map(|size| size as i32);
    // SAFETY: `packed` holds m x k entries or more; the routine fails only on bad sizes.
    in_turn(|| unsafe {
        lapack::dorgqr(m, k, k, entries_mut(&mut packed), m, &scales, &mut work, size, &mut 0)
    });
    (owned(packed.slice(s![..rank, ..]).t()), upper)
}

/// The factor `R` of [`qr`], at half its cost.
pub fn triangular_factor(matrix: View) -> Matrix {
    upper_triangle(&reflections(matrix).0)
}

/// Householder's reflections and `R`, packed column by column, and the reflections' scales.
fn reflections(matrix: View) -> (Matrix, Vec<f64>) {
    let (rows, columns) = matrix.dim();
    let rank = rows.min(columns);
    let mut packed = owned(matrix.t());
    let (mut scales, mut work) = (vec![0.0; rank], vec![0.0; BLOCK * columns + 1]);
    let [m, n, size] = [rows, columns, work.len()].map(|size| size as i32);
    // SAFETY: `packed` holds m x n entries column by column; the routine fails only on bad sizes.
    in_turn(|| unsafe {
        let a: &mut [f64] = entries_mut(&mut packed);
        lapack::dgeqrf(m, n, a, m.max(1), &mut scales, &mut work, size, &mut 0);
    });
    (packed, scales)
}

fn upper_triangle(packed: &Matrix) -> Matrix {
    let shape = (packed.nrows().min(packed.ncols()), packed.nrows());
    Matrix::from_shape_fn(shape, |(i, j)| if i <= j { packed[[j, i]] } else { 0.0 })
}

/// The thin singular value decomposition.
pub fn svd(matrix: View) -> Result<Svd, LinalgError> {
    require_finite(matrix)?;
    let (rows, columns) = matrix.dim();
    let rank = rows.min(columns);
    let mut result = Svd {
        left: Matrix::zeros((rows, rank)),
        values: vec![0.0; rank],
        right: Matrix::zeros((rank, columns)),
    };
    if rank == 0 {
        return Ok(result);
    }
    let mut work: Vec<f64> = vec![0.0; rank * (4 * rank + 7 + 2 * BLOCK) + rows.max(columns)];
    let [m, n, k, size] = [columns, rows, rank, work.len()].map(|size| size as i32);
    let (u, vt) = (entries_mut(&mut result.right), entries_mut(&mut result.left));
    let values: &mut [f64] = &mut result.values;
    let mut info: i32 = 0;
    let mut copy = owned(matrix);
    let mut integers: Vec<i32> = vec![0; 8 * rank];
    // SAFETY: every array has the size that LAPACK documents for an m x n matrix and job 'S'.
    in_turn(|| unsafe {
        let a: &mut [f64] = entries_mut(&mut copy);
        lapack::dgesdd(
            b'S',
            m,
            n,
            a,
            m,
            values,
            u,
            m,
            vt,
            k,
            &mut work,
            size,
            &mut integers,
            &mut info,
        );
    });
    if info != 0 {
        // Divide and conquer fails on some ordinary matrices, which QR iteration handles.
        copy.assign(&matrix);
        // SAFETY: as above.
        in_turn(|| unsafe {
            let a: &mut [f64] = entries_mut(&mut copy);
            lapack::dgesvd(b'S', b'S', m, n, a, m, values, u, m, vt, k, &mut work, size, &mut info);
        });
    }
    require_success("dgesvd", info, matrix)?;
    Ok(result)
}

/// The rising eigenvalues of a symmetric matrix, and its eigenvectors as columns.
pub fn symmetric_eigen(matrix: View) -> Result<(Vec<f64>, Matrix), LinalgError> {
    let (values, vectors) = dsyev(matrix, b'V')?;
    Ok((values, owned(vectors.t())))
}

/// The rising eigenvalues of a symmetric matrix.
pub fn symmetric_eigenvalues(matrix: View) -> Result<Vec<f64>, LinalgError> {
    Ok(dsyev(matrix, b'N')?.0)
}

fn dsyev(matrix: View, job: u8) -> Result<(Vec<f64>, Matrix), LinalgError> {
    require_finite(matrix)?;
    assert!(matrix.is_square());
    let mut vectors = owned(matrix);
    let mut values: Vec<f64> = vec![0.0; matrix.nrows()];
    let mut work: Vec<f64> = vec![0.0; (BLOCK + 2) * values.len() + 1];
    let (n, size, mut info) = (values.len() as i32, work.len() as i32, 0);
    // SAFETY: `vectors` is n x n, and the workspace exceeds the required 3n - 1.
    in_turn(|| unsafe {
        let a: &mut [f64] = entries_mut(&mut vectors);
        lapack::dsyev(job, b'L', n, a, n.max(1), &mut values, &mut work, size, &mut info);
    });
    require_success("dsyev", info, matrix)?;
    Ok((values, vectors))
}

pub(super) fn require_finite(matrix: View) -> Result<(), LinalgError> {
    let (rows, columns) = matrix.dim();
    let finite: bool = matrix.fold(true, |finite, entry| finite & entry.is_finite());
    finite.then_some(()).ok_or(LinalgError::NotFinite { rows, columns })
}

pub(super) fn require_success(
    routine: &'static str,
    info: i32,
    matrix: View,
) -> Result<(), LinalgError> {
    let (rows, columns) = matrix.dim();
    (info == 0).then_some(()).ok_or(LinalgError::NoConvergence { routine, info, rows, columns })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn close(a: &Matrix, b: &Matrix) -> bool {
        (a - b).iter().all(|x| x.abs() < 1e-11)
    }

    #[test]
    fn decompositions_reproduce_their_matrix() {
        let mut random = fastrand::Rng::with_seed(2);
        for (rows, columns) in [(1, 1), (7, 3), (3, 7), (40, 40), (300, 2), (2, 300), (0, 3)] {
            let a = Matrix::from_shape_fn((rows, columns), |_| random.f64() - 0.5);
            let identity = Matrix::eye(rows.min(columns));
            let (q, r) = qr(a.view());
            assert!(close(&q.dot(&r), &a) && close(&q.t().dot(&q), &identity));
            let Svd { left, values, right } = svd(a.view()).unwrap();
            assert!(close(&(&left * &ndarray::aview1(&values)).dot(&right), &a));
            assert!(close(&left.t().dot(&left), &identity));
            let gram = a.dot(&a.t());
            let (values, vectors) = symmetric_eigen(gram.view()).unwrap();
            assert!(close(&gram.dot(&vectors), &(&vectors * &ndarray::aview1(&values))));
        }
        assert!(svd(Matrix::from_elem((2, 2), f64::NAN).view()).is_err());
    }
}

//! Dense and sparse matrices. The only place that names BLAS or LAPACK.

// A crate that is never named is not linked.
#[cfg(any(feature = "openblas", feature = "netlib", feature = "intel-mkl"))]
extern crate lapack_src as _;

mod cholesky;
mod decompose;
#[cfg(target_arch = "x86_64")]
mod gemm;
mod gmres;
mod interrupt;
mod lu;
mod norm;
mod product;
mod sparse;
mod sylvester;
mod tall;
mod threading;

pub use cholesky::Cholesky;
pub use decompose::{Svd, qr, svd, symmetric_eigen, symmetric_eigenvalues, triangular_factor};
pub use gmres::gmres;
pub use interrupt::{Interrupt, poll_interrupt};
pub use lu::{Lu, invert};
pub use norm::{largest, norm};
pub use product::{Real, Update, multiply, multiply_slices, outside_span, product};
pub use sparse::SparseMatrix;
pub use sylvester::{Schur, solve_sylvester};
pub use tall::{inverse_cholesky, rough_svd, tall_qr};
pub use threading::{
    is_serial_blas, limit_blas_threads, map_blas_buffers, unmapped_blas_bytes,
    use_one_openmp_thread,
};

/// A dense matrix, always stored row by row.
pub type Matrix = ndarray::Array2<f64>;
/// A borrowed matrix with any strides.
pub type View<'a> = ndarray::ArrayView2<'a, f64>;
/// A mutably borrowed matrix whose rows are contiguous.
pub type ViewMut<'a> = ndarray::ArrayViewMut2<'a, f64>;

/// Why a dense computation failed.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum LinalgError {
    #[error("LAPACK's {routine} failed with code {info} on a {rows} x {columns} matrix")]
    NoConvergence { routine: &'static str, info: i32, rows: usize, columns: usize },
    #[error("a {rows} x {columns} matrix holds a value that is not finite")]
    NotFinite { rows: usize, columns: usize },
}

/// Reads `data` as a matrix with `columns` entries to a row.
pub fn as_matrix(data: &[f64], columns: usize) -> View<'_> {
    View::from_shape((data.len() / columns.max(1), columns), data).expect("whole rows")
}

/// Reads `data` as a mutable matrix with `columns` entries to a row.
pub fn as_matrix_mut(data: &mut [f64], columns: usize) -> ViewMut<'_> {
    ViewMut::from_shape((data.len() / columns.max(1), columns), data).expect("whole rows")
}

/// The matrix with these entries, `columns` to a row.
pub fn by_rows(columns: usize, entries: Vec<f64>) -> Matrix {
    Matrix::from_shape_vec((entries.len() / columns, columns), entries).expect("whole rows")
}

/// The entries of a matrix, row by row.
pub fn entries(matrix: &Matrix) -> &[f64] {
    matrix.as_slice().expect("matrices are stored row by row")
}

/// The entries of a matrix, row by row.
pub fn entries_mut(matrix: &mut Matrix) -> &mut [f64] {
    matrix.as_slice_mut().expect("matrices are stored row by row")
}

/// A copy stored row by row; ndarray's `to_owned` and `select` may keep another layout.
pub fn owned(view: View) -> Matrix {
    view.as_standard_layout().into_owned()
}

/// The Euclidean inner product, summed in an order that depends on the length alone.
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    ndarray::aview1(left).dot(&ndarray::aview1(right))
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (sum, term) in target.iter_mut().zip(source) {
        *sum += factor * term;
    }
}

/// Multiplies the first rows by a factor each.
pub fn scale_rows(matrix: &mut Matrix, factors: impl IntoIterator<Item = f64>) {
    let width = matrix.ncols();
    for (row, factor) in entries_mut(matrix).chunks_exact_mut(width).zip(factors) {
        row.iter_mut().for_each(|entry| *entry *= factor);
    }
}

/// Matrices of equal height, joined from left to right.
pub fn side_by_side(parts: &[View]) -> Matrix {
    owned(ndarray::concatenate(ndarray::Axis(1), parts).expect("equal heights").view())
}

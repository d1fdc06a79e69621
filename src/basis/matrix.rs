//! Exact matrices between index sets.

use std::sync::Arc;

use super::cache::Cache;
use super::coupling::couple;
use super::family::FamilyRun;
use super::{Basis, Index};
use crate::linalg::SparseMatrix;

/// A bilinear form. The mass matrix needs none, being the identity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MatrixForm {
    /// `∫ ψ_row ψ'_column`.
    Derivative,
    /// `∫ ψ'_row ψ'_column`.
    Stiffness,
}

type MatrixKey = (Basis, MatrixForm, Vec<Index>, Vec<Index>);
static MATRICES: Cache<MatrixKey, SparseMatrix> = Cache::new(32 << 20);

impl Basis {
    /// The matrix of a form between two sorted sets. Entries that vanish are exact zeros.
    pub fn matrix(self, form: MatrixForm, rows: &[Index], columns: &[Index]) -> SparseMatrix {
        assert!(rows.is_sorted() && columns.is_sorted());
        let (row_runs, column_runs) =
            (FamilyRun::split(self, rows), FamilyRun::split(self, columns));
        let mut entries: Vec<(u32, u32, f64)> =
            Vec::with_capacity(48 * rows.len().min(columns.len()));
        let mut push = |row: u32, column: u32, value: f64| {
            if value != 0.0 {
                entries.push((row, column, value));
            }
        };
        match form {
            MatrixForm::Derivative => {
                couple(self, &row_runs, &column_runs, |i, j, _, value| push(i, j, value))
            }
            MatrixForm::Stiffness => {
                couple(self, &row_runs, &column_runs, |i, j, value, _| push(i, j, value))
            }
        }
        SparseMatrix::from_entries((rows.len(), columns.len()), &entries)
    }
}

/// `Basis::matrix`, cached by content.
pub fn shared_matrix(
    basis: Basis,
    form: MatrixForm,
    rows: &[Index],
    columns: &[Index],
) -> Arc<SparseMatrix> {
    MATRICES.get((basis, form, rows.to_vec(), columns.to_vec()), || {
        let matrix: SparseMatrix = basis.matrix(form, rows, columns);
        let bytes = matrix.bytes() + size_of_val(rows) + size_of_val(columns);
        (matrix, bytes)
    })
}

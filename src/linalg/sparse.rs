//! Matrices with few entries, applied to dense ones.

use super::{Matrix, Update, View, ViewMut, add_scaled, multiply};

/// A dense product is about this many times faster for each entry than a sparse one.
const DENSE_ADVANTAGE: usize = 10;

/// A matrix given by its entries. It stores itself densely where that multiplies faster.
#[derive(Clone, Debug)]
pub struct SparseMatrix {
    shape: (usize, usize),
    storage: Storage,
}

#[derive(Clone, Debug)]
enum Storage {
    Dense(Matrix),
    Entries(Vec<(u32, u32, f64)>),
}

impl SparseMatrix {
    /// Builds a matrix from `(row, column, value)` entries, at most one for each place.
    pub fn from_entries(shape: (usize, usize), entries: Vec<(u32, u32, f64)>) -> Self {
        let dense: bool = entries.len() * DENSE_ADVANTAGE >= shape.0 * shape.1;
        let mut matrix = Self { shape, storage: Storage::Entries(entries) };
        if dense {
            matrix.storage = Storage::Dense(matrix.to_dense());
        }
        matrix
    }

    pub fn shape(&self) -> (usize, usize) {
        self.shape
    }

    /// The memory that the entries occupy.
    pub fn bytes(&self) -> usize {
        match &self.storage {
            Storage::Dense(matrix) => matrix.len() * size_of::<f64>(),
            Storage::Entries(entries) => entries.capacity() * size_of::<(u32, u32, f64)>(),
        }
    }

    /// Calls `visit(row, column, value)` for every entry that is not zero.
    pub fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        match &self.storage {
            Storage::Dense(matrix) => matrix
                .indexed_iter()
                .filter(|(_, value)| **value != 0.0)
                .for_each(|((row, column), value)| visit(row, column, *value)),
            Storage::Entries(entries) => entries
                .iter()
                .for_each(|&(row, column, value)| visit(row as usize, column as usize, value)),
        }
    }

    pub fn to_dense(&self) -> Matrix {
        let mut dense = Matrix::zeros(self.shape);
        self.for_each(|row, column, value| dense[[row, column]] = value);
        dense
    }

    /// `self * frame`.
    pub fn apply(&self, frame: View) -> Matrix {
        let mut result = Matrix::zeros((self.shape.0, frame.ncols()));
        self.add_applied(result.view_mut(), 1.0, frame);
        result
    }

    /// `target += factor * self * frame`; both dense matrices have contiguous rows.
    pub fn add_applied(&self, target: ViewMut, factor: f64, frame: View) {
        match &self.storage {
            Storage::Dense(matrix) => multiply(target, Update::Add, factor, matrix.view(), frame),
            Storage::Entries(entries) => add_rows(target, factor, frame, entries.iter().copied()),
        }
    }

    /// `target += factor * transpose(self) * frame`; both dense matrices have contiguous rows.
    pub fn add_transpose_applied(&self, target: ViewMut, factor: f64, frame: View) {
        match &self.storage {
            Storage::Dense(matrix) => multiply(target, Update::Add, factor, matrix.t(), frame),
            Storage::Entries(entries) => {
                let swapped = entries.iter().map(|&(row, column, value)| (column, row, value));
                add_rows(target, factor, frame, swapped);
            }
        }
    }
}

fn add_rows(
    mut target: ViewMut,
    factor: f64,
    frame: View,
    entries: impl Iterator<Item = (u32, u32, f64)>,
) {
    if frame.ncols() == 0 {
        return;
    }
    let mut sums: Vec<&mut [f64]> =
        target.outer_iter_mut().filter_map(|row| row.into_slice()).collect();
    let terms: Vec<&[f64]> = frame.outer_iter().filter_map(|row| row.to_slice()).collect();
    for (row, column, value) in entries {
        add_scaled(sums[row as usize], factor * value, terms[column as usize]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_storages_multiply_like_a_dense_matrix() {
        for count in [5, 600] {
            let entries = (0..count).map(|k| (k % 29, k % 31, f64::from(k) + 1.0)).collect();
            let matrix = SparseMatrix::from_entries((29, 31), entries);
            let frame = Matrix::from_shape_fn((31, 3), |(i, j)| (i * j) as f64 - 4.0);
            let image = matrix.apply(frame.view());
            assert_eq!(image, matrix.to_dense().dot(&frame));
            let mut back = Matrix::zeros((31, 3));
            matrix.add_transpose_applied(back.view_mut(), 2.0, image.view());
            assert_eq!(back, matrix.to_dense().t().dot(&image) * 2.0);
        }
    }
}

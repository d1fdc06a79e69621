//! Powers of two held apart from matrices, so that long products stay in the range of `f64`.

use crate::linalg::{Matrix, entries, entries_mut, largest};

/// Numbers between this and its inverse can be multiplied a few times without harm.
const LARGE: f64 = 1e30;
/// The exponent of a zero column: below every other, yet safe to add.
const VANISHED: i64 = -(1 << 40);

/// `value * 2^exponent`.
pub fn shifted(value: f64, exponent: i64) -> f64 {
    libm::scalbn(value, exponent.clamp(-9999, 9999) as i32)
}

fn exponent_of(value: f64) -> i64 {
    i64::from(libm::frexp(value).1)
}

fn is_moderate(size: f64) -> bool {
    (1.0 / LARGE..LARGE).contains(&size)
}

/// Brings `values` to a moderate size, and returns the exponent of their new unit.
pub fn normalise(values: &mut [f64]) -> i64 {
    let largest = largest(values.iter().copied());
    if is_moderate(largest) {
        return 0;
    }
    let exponent = exponent_of(largest);
    values.iter_mut().for_each(|value| *value = shifted(*value, -exponent));
    exponent
}

/// Takes a matrix whose row `i` is in units of `2^row_exponents[i]`, and rewrites it with columns
/// of moderate size, each in its own unit. Returns the exponents of those units.
///
/// One unit for the whole matrix would lose a term of a sum that is tiny in some modes and huge
/// in the others.
pub fn balance_columns(matrix: &mut Matrix, row_exponents: &[i64]) -> Vec<i64> {
    let columns = matrix.ncols();
    if row_exponents.iter().all(|&exponent| exponent == 0) && has_moderate_columns(matrix) {
        return vec![0; columns];
    }
    let mut exponents: Vec<i64> = vec![VANISHED; columns];
    for (row, unit) in entries(matrix).chunks_exact(columns).zip(row_exponents) {
        for (exponent, &value) in exponents.iter_mut().zip(row).filter(|(_, value)| **value != 0.0)
        {
            *exponent = (*exponent).max(unit + exponent_of(value));
        }
    }
    for (row, unit) in entries_mut(matrix).chunks_exact_mut(columns).zip(row_exponents) {
        for (value, exponent) in row.iter_mut().zip(&exponents) {
            *value = shifted(*value, unit - exponent);
        }
    }
    exponents
}

fn has_moderate_columns(matrix: &Matrix) -> bool {
    let mut sizes: Vec<f64> = vec![0.0; matrix.ncols()];
    for row in entries(matrix).chunks_exact(matrix.ncols()) {
        sizes.iter_mut().zip(row).for_each(|(size, value)| *size += value.abs());
    }
    sizes.into_iter().all(is_moderate)
}

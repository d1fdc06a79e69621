//! Rising label sets, and frames whose rows they name.

use std::cmp::Ordering;

use crate::linalg::{Matrix, View, ViewMut};

/// Moves the rows of `frame` from `labels` to `onto`: zero where `labels` lacks one, and dropped
/// where `onto` does.
pub fn align(frame: View, labels: &[u64], onto: &[u64]) -> Matrix {
    let mut aligned = Matrix::zeros((onto.len(), frame.ncols()));
    copy_shared_rows(aligned.view_mut(), frame, labels, onto);
    aligned
}

/// Copies the rows of `frame` to the rows of `target` that have the same label.
pub(super) fn copy_shared_rows(mut target: ViewMut, frame: View, labels: &[u64], onto: &[u64]) {
    assert_eq!(frame.nrows(), labels.len());
    if labels == onto {
        return target.assign(&frame);
    }
    let (mut from, mut to) = (0, 0);
    while from < labels.len() && to < onto.len() {
        let ordering: Ordering = labels[from].cmp(&onto[to]);
        if ordering.is_eq() {
            target.row_mut(to).assign(&frame.row(from));
        }
        from += usize::from(ordering.is_le());
        to += usize::from(ordering.is_ge());
    }
}

/// The items whose sizes reach the threshold.
pub fn reaching<T>(items: impl IntoIterator<Item = T>, sizes: &[f64], threshold: f64) -> Vec<T> {
    let sized = items.into_iter().zip(sizes);
    sized.filter(|(_, size)| **size >= threshold).map(|(item, _)| item).collect()
}

/// The labels that are in either set.
pub fn union(left: &[u64], right: &[u64]) -> Vec<u64> {
    let mut united: Vec<u64> = Vec::with_capacity(left.len().max(right.len()));
    let (mut i, mut j) = (0, 0);
    while i < left.len() && j < right.len() {
        let least = left[i].min(right[j]);
        united.push(least);
        i += usize::from(left[i] == least);
        j += usize::from(right[j] == least);
    }
    united.extend_from_slice(&left[i..]);
    united.extend_from_slice(&right[j..]);
    united
}

//! Small arrays with an axis for each coordinate and one for the time.

use crate::linalg::{Matrix, Update, entries, multiply_slices};

/// The most coordinates.
pub const SPACE: usize = 3;
/// The axis of the time. Those of coordinates that a problem lacks have the length one.
pub const TIME: usize = SPACE;
pub const AXES: usize = SPACE + 1;

pub type Index = [usize; AXES];

/// Stored with the last axis fastest.
#[derive(Clone, Debug)]
pub struct Array {
    pub shape: Index,
    pub entries: Vec<f64>,
}

/// All indices below `shape`, in the order of storage.
pub fn indices(shape: Index) -> impl Iterator<Item = Index> {
    let mut next: Index = [0; AXES];
    (0..shape.iter().product()).map(move |_: usize| {
        let index: Index = next;
        for axis in (0..AXES).rev() {
            next[axis] += 1;
            if next[axis] < shape[axis] {
                break;
            }
            next[axis] = 0;
        }
        index
    })
}

/// The place of an index in that order. It does not count on an axis of length one.
#[inline]
pub fn position(shape: Index, index: Index) -> usize {
    (0..AXES).fold(0, |place, axis| place * shape[axis] + index[axis].min(shape[axis] - 1))
}

impl Array {
    pub fn zeros(shape: Index) -> Array {
        Array { shape, entries: vec![0.0; shape.iter().product()] }
    }

    pub fn from_fn(shape: Index, entry: impl FnMut(Index) -> f64) -> Array {
        Array { shape, entries: indices(shape).map(entry).collect() }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Index, f64)> {
        indices(self.shape).zip(self.entries.iter().copied())
    }

    /// The length of one axis, between the numbers of entries before and behind it.
    fn around(&self, axis: usize) -> [usize; 3] {
        let count = |lengths: &[usize]| lengths.iter().product::<usize>();
        [count(&self.shape[..axis]), self.shape[axis], count(&self.shape[axis + 1..])]
    }

    /// The product with a matrix along one axis. Columns beyond the axis's length are left out.
    pub fn along(&self, axis: usize, matrix: &Matrix) -> Array {
        let ([_, length, inner], (rows, step)) = (self.around(axis), matrix.dim());
        let mut shape: Index = self.shape;
        shape[axis] = rows;
        let mut result = Array::zeros(shape);
        let targets = result.entries.chunks_exact_mut(rows * inner);
        for (target, source) in targets.zip(self.entries.chunks_exact(length * inner)) {
            if inner == 1 {
                for (sum, row) in target.iter_mut().zip(entries(matrix).chunks_exact(step)) {
                    *sum = row.iter().zip(source).map(|(a, b)| a * b).sum();
                }
            } else {
                let (sizes, left) = ([rows, length, inner], (entries(matrix), [step, 1]));
                let replace = (Update::Replace, 1.0);
                multiply_slices(sizes, (target, inner), replace, left, (source, inner));
            }
        }
        result
    }

    /// For each index of one axis, the sum of the sizes of the entries that have it.
    pub fn sizes_along(&self, axis: usize) -> Vec<f64> {
        let [_, length, inner] = self.around(axis);
        let mut sizes: Vec<f64> = vec![0.0; length];
        for slab in self.entries.chunks_exact(length * inner) {
            for (size, run) in sizes.iter_mut().zip(slab.chunks_exact(inner)) {
                *size += run.iter().map(|entry| entry.abs()).sum::<f64>();
            }
        }
        sizes
    }

    /// With entries cut off or zeros added.
    pub fn resized(&self, shape: Index) -> Array {
        let mut result = Array::zeros(shape);
        result.add_scaled(1.0, self);
        result
    }

    /// Adds the entries of `other` that have a place in this array.
    pub fn add_scaled(&mut self, factor: f64, other: &Array) {
        if self.shape == other.shape {
            return crate::linalg::add_scaled(&mut self.entries, factor, &other.entries);
        }
        let common = |axis: usize| self.shape[axis].min(other.shape[axis]);
        let run: usize = common(TIME);
        for index in indices([common(0), common(1), common(2), 1]) {
            let (to, from) = (position(self.shape, index), position(other.shape, index));
            let source: &[f64] = &other.entries[from..from + run];
            crate::linalg::add_scaled(&mut self.entries[to..], factor, source);
        }
    }
}

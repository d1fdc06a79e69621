//! The diagonal blocks of a local system, which precondition it and measure what may be dropped.

use multiversion::multiversion;

use crate::linalg::{Matrix, View, by_rows, entries, entries_mut, owned, product};
use crate::tensor::transform_children;

/// A pivot is at least this share of its diagonal entry, which rounding could take below zero.
const LEAST_PIVOT: f64 = 1e-12;
/// With larger shares than this, the steps of a solve keep some digits in single precision.
pub const SOUND_PIVOT: f64 = 1e-4;

/// The system's diagonal blocks, one for each row of the frame, as Cholesky factors.
///
/// A block couples the directions of the edge towards time, along which nothing is diagonal.
pub struct Blocks {
    size: usize,
    /// Row `i (i + 1) / 2 + j` holds entry `(i, j)` of every factor, so that loops run over blocks.
    factors: Matrix,
    /// At an inner node, the directions of the two children in which the blocks are taken, as columns.
    rotations: Option<[Matrix; 2]>,
    /// The least share of its diagonal entry that a pivot has.
    least_pivot: f64,
}

/// The lower triangles of grams' slots, a column each, to be combined into [`Blocks`].
pub fn triangles<'a>(grams: impl Iterator<Item = &'a Matrix>, size: usize) -> Matrix {
    let mut values: Vec<f64> = Vec::new();
    for gram in grams {
        for offset in (0..gram.ncols()).step_by(size) {
            for (i, row) in entries(gram).chunks(gram.ncols()).enumerate() {
                values.extend_from_slice(&row[offset..=offset + i]);
            }
        }
    }
    by_rows(size * (size + 1) / 2, values).reversed_axes()
}

impl Blocks {
    /// Block `n` is the sum of the `triangles`, weighted by column `n` of `weights`.
    pub fn new(size: usize, triangles: View, weights: View) -> Self {
        let mut factors = product(triangles, weights);
        let count = factors.ncols();
        let mut rest: &mut [f64] = entries_mut(&mut factors);
        let mut done: Vec<&[f64]> = Vec::with_capacity(size);
        let mut least_pivot: f64 = 1.0;
        for i in 0..size {
            let row: &mut [f64] = rest.split_off_mut(..(i + 1) * count).expect("whole triangles");
            for (j, above) in done.iter().enumerate() {
                let (known, entry) = row.split_at_mut(j * count);
                subtract_products(&mut entry[..count], known, above);
                divide(entry, &above[j * count..]);
            }
            let (known, pivots) = row.split_at_mut(i * count);
            let diagonal: Vec<f64> = pivots.to_vec();
            subtract_products(pivots, known, known);
            for (pivot, entry) in pivots.iter_mut().zip(diagonal) {
                least_pivot = least_pivot.min(*pivot / entry);
                *pivot = pivot.abs().max(LEAST_PIVOT * entry.abs()).max(1e-200).sqrt();
            }
            done.push(row);
        }
        Self { size, factors, rotations: None, least_pivot }
    }

    /// The blocks at these places, which may repeat.
    pub fn select(&self, places: &[usize]) -> Self {
        let mut values: Vec<f64> = Vec::with_capacity(self.factors.nrows() * places.len());
        for entry in entries(&self.factors).chunks(self.factors.ncols()) {
            values.extend(places.iter().map(|&place| entry[place]));
        }
        Self { factors: by_rows(places.len(), values), rotations: None, ..*self }
    }

    pub fn rotated(self, rotations: Option<[Matrix; 2]>) -> Self {
        Self { rotations, ..self }
    }

    /// Whether the steps of a solve can take their products in single precision.
    pub fn is_well_conditioned(&self) -> bool {
        self.rotations.is_none() && self.least_pivot > SOUND_PIVOT
    }

    /// A frame's columns as rows, in the blocks' directions.
    fn columns(&self, frame: &Matrix) -> Matrix {
        match &self.rotations {
            Some([left, right]) => owned(transform_children(frame, left.t(), right.t()).t()),
            None => owned(frame.t()),
        }
    }

    /// Row `i` of all factors, entry by entry.
    fn row(&self, i: usize) -> &[f64] {
        let count = self.factors.ncols();
        &entries(&self.factors)[i * (i + 1) / 2 * count..][..(i + 1) * count]
    }

    /// Each row of `frame` times the inverse of its block.
    pub fn solve(&self, frame: &Matrix) -> Matrix {
        let count = frame.nrows();
        let mut columns: Matrix = self.columns(frame);
        let values: &mut [f64] = entries_mut(&mut columns);
        for i in 0..self.size {
            let (known, rest) = values.split_at_mut(i * count);
            subtract_products(&mut rest[..count], known, self.row(i));
            divide(rest, &self.row(i)[i * count..]);
        }
        for i in (0..self.size).rev() {
            let (open, rest) = values.split_at_mut(i * count);
            divide(rest, &self.row(i)[i * count..]);
            for (column, entries) in
                open.chunks_exact_mut(count).zip(self.row(i).chunks_exact(count))
            {
                subtract_products(column, &rest[..count], entries);
            }
        }
        let solved = owned(columns.t());
        match &self.rotations {
            Some([left, right]) => transform_children(&solved, left.view(), right.view()),
            None => solved,
        }
    }

    /// About what the squared residual would gain if all of `frame` were dropped.
    pub fn energy(&self, frame: &Matrix) -> f64 {
        self.energies(frame).iter().sum()
    }

    /// For each row of `frame`, about what the squared residual would gain if it were dropped.
    pub fn energies(&self, frame: &Matrix) -> Vec<f64> {
        let count = frame.nrows();
        let (columns, mut sums) = (self.columns(frame), vec![0.0; frame.len()]);
        for (i, column) in entries(&columns).chunks_exact(count).enumerate() {
            for (sum, entries) in sums.chunks_exact_mut(count).zip(self.row(i).chunks_exact(count))
            {
                subtract_products(sum, column, entries);
            }
        }
        let mut energies: Vec<f64> = vec![0.0; count];
        for sum in sums.chunks_exact(count) {
            energies.iter_mut().zip(sum).for_each(|(energy, value)| *energy += value * value);
        }
        energies
    }
}

fn divide(values: &mut [f64], pivots: &[f64]) {
    values.iter_mut().zip(pivots).for_each(|(value, pivot)| *value /= pivot);
}

/// `target -= Σ_k left_k ∘ right_k`, over as many runs of `target`'s length as `left` has.
#[multiversion(targets("x86_64+avx2"))]
fn subtract_products(target: &mut [f64], left: &[f64], right: &[f64]) {
    let count = target.len();
    for (left, right) in left.chunks_exact(count).zip(right.chunks_exact(count)) {
        for ((value, a), b) in target.iter_mut().zip(left).zip(right) {
            *value -= a * b;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_invert_and_measure_each_row() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut matrix = |shape| Matrix::from_shape_fn(shape, |_| random.f64());
        let roots = [matrix((4, 4)), matrix((4, 4))];
        let grams =
            roots.map(|root| root.t().dot(&root) + Matrix::eye(4)).map(|gram| owned(gram.view()));
        let (weights, frame) = (matrix((2, 9)), matrix((9, 4)));
        let blocks = Blocks::new(4, triangles(grams.iter(), 4).view(), weights.view());
        let (solved, energies) = (blocks.solve(&frame), blocks.energies(&frame));
        for n in 0..9 {
            let block = &grams[0] * weights[[0, n]] + &grams[1] * weights[[1, n]];
            assert!((block.dot(&solved.row(n)) - frame.row(n)).iter().all(|x| x.abs() < 1e-12));
            assert!((frame.row(n).dot(&block.dot(&frame.row(n))) - energies[n]).abs() < 1e-12);
        }
    }
}

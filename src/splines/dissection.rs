//! Nested dissection: a direct solver for a sum of small matrices, one to each cell of a box.
//!
//! The box is halved again and again. From the cells up, each part eliminates the unknowns that no
//! cell outside it has, and hands the Schur complement of the others on.

use std::ops::Range;

use super::array::{Index, SPACE, position};
use crate::linalg::{
    Matrix, Update, add_scaled, dot, entries, entries_mut, invert, multiply, multiply_slices,
    product,
};

/// Parts with more cells are factored by two threads.
const SHARED_CELLS: usize = 16;

/// A matrix on some of the unknowns.
pub struct Front {
    /// Each with the number of this part's cells that have it.
    pub unknowns: Vec<(usize, u8)>,
    pub matrix: Matrix,
}

/// One block step of the elimination, of `[[A, B], [C, D]]`.
struct Elimination {
    gone: Vec<usize>,
    kept: Vec<usize>,
    /// A⁻¹, A⁻¹B and C.
    inverse: Matrix,
    upper: Matrix,
    lower: Matrix,
}

#[derive(Default)]
pub struct Dissection(Vec<Elimination>);

struct Cells<'a, F> {
    shape: Index,
    /// For each unknown, the number of all cells that have it.
    owners: &'a [u8],
    front: F,
}

impl Dissection {
    /// `front` gives the matrix of the cell at a position, whose unknowns are distinct.
    pub fn new(shape: Index, owners: &[u8], front: impl Fn(usize) -> Front + Sync) -> Dissection {
        let all: [Range<usize>; SPACE] = std::array::from_fn(|axis| 0..shape[axis]);
        Dissection(Cells { shape, owners, front }.eliminate(all).0)
    }

    /// Replaces the right sides by the solutions. Each unknown has a run of `width` numbers.
    pub fn solve(&self, sides: &mut [f64], width: usize) {
        let (mut known, mut image): (Vec<f64>, Vec<f64>) = (Vec::new(), Vec::new());
        let subtract = |sides: &mut [f64], unknowns: &[usize], runs: &[f64]| {
            for (&unknown, run) in unknowns.iter().zip(runs.chunks_exact(width)) {
                add_scaled(&mut sides[unknown * width..], -1.0, run);
            }
        };
        for Elimination { gone, kept, inverse, lower, .. } in &self.0 {
            gather(&mut image, sides, gone, width);
            apply(&mut known, inverse, &image, width);
            for (&unknown, run) in gone.iter().zip(known.chunks_exact(width)) {
                sides[unknown * width..][..width].copy_from_slice(run);
            }
            apply(&mut image, lower, &known, width);
            subtract(sides, kept, &image);
        }
        for Elimination { gone, kept, upper, .. } in self.0.iter().rev() {
            gather(&mut known, sides, kept, width);
            apply(&mut image, upper, &known, width);
            subtract(sides, gone, &image);
        }
    }
}

fn gather(runs: &mut Vec<f64>, sides: &[f64], unknowns: &[usize], width: usize) {
    runs.clear();
    for &unknown in unknowns {
        runs.extend_from_slice(&sides[unknown * width..][..width]);
    }
}

/// Writes the product of a matrix and runs of `width` numbers.
fn apply(image: &mut Vec<f64>, matrix: &Matrix, runs: &[f64], width: usize) {
    let (rows, depth) = matrix.dim();
    image.clear();
    if width == 1 && depth > 0 {
        return image.extend(entries(matrix).chunks_exact(depth).map(|row| dot(row, runs)));
    }
    image.resize(rows * width, 0.0);
    if !matrix.is_empty() {
        let left = (entries(matrix), [depth, 1]);
        multiply_slices(
            [rows, depth, width],
            (image, width),
            (Update::Replace, 1.0),
            left,
            (runs, width),
        );
    }
}

impl<F: Fn(usize) -> Front + Sync> Cells<'_, F> {
    fn eliminate(&self, part: [Range<usize>; SPACE]) -> (Vec<Elimination>, Front) {
        let longest: usize = (0..SPACE).max_by_key(|&axis| part[axis].len()).unwrap_or(0);
        let (mut steps, fronts): (Vec<Elimination>, Vec<Front>) = match part[longest].len() {
            1 => {
                let cell: Index = [part[0].start, part[1].start, part[2].start, 0];
                (Vec::new(), vec![(self.front)(position(self.shape, cell))])
            }
            length => {
                let (mut lower, mut upper) = (part.clone(), part.clone());
                let middle: usize = part[longest].start + length / 2;
                (lower[longest].end, upper[longest].start) = (middle, middle);
                let ((mut steps, lower), (more, upper)) =
                    if part.iter().map(Range::len).product::<usize>() > SHARED_CELLS {
                        rayon::join(|| self.eliminate(lower), || self.eliminate(upper))
                    } else {
                        (self.eliminate(lower), self.eliminate(upper))
                    };
                steps.extend(more);
                (steps, vec![lower, upper])
            }
        };
        let (step, rest) = self.joined(&fronts);
        steps.extend(Some(step).filter(|step| !step.gone.is_empty()));
        (steps, rest)
    }

    /// Adds fronts up, and eliminates what is complete.
    fn joined(&self, fronts: &[Front]) -> (Elimination, Front) {
        let mut all: Vec<(usize, u8)> = fronts.iter().flat_map(|it| it.unknowns.clone()).collect();
        all.sort();
        all.dedup_by(|later, first| {
            first.1 += if later.0 == first.0 { later.1 } else { 0 };
            later.0 == first.0
        });
        let is_complete = |&(unknown, seen): &(usize, u8)| seen == self.owners[unknown];
        let (gone, kept): (Vec<_>, Vec<_>) = all.into_iter().partition(is_complete);
        let sizes: [usize; 2] = [gone.len(), kept.len()];
        let mut blocks: [[Matrix; 2]; 2] = sizes.map(|m| sizes.map(|n| Matrix::zeros((m, n))));
        for front in fronts {
            let place = |&(unknown, _): &(usize, u8)| {
                let find = |list: &[(usize, u8)]| list.binary_search_by_key(&unknown, |it| it.0);
                find(&gone).map_or_else(|_| (1, find(&kept).unwrap_or(0)), |place| (0, place))
            };
            let places: Vec<(usize, usize)> = front.unknowns.iter().map(place).collect();
            let runs: Vec<&[(usize, usize)]> =
                places.chunk_by(|a, b| *b == (a.0, a.1 + 1)).collect();
            let rows = entries(&front.matrix).chunks_exact(places.len().max(1));
            for (&(kind, row), mut source) in places.iter().zip(rows) {
                let [left, right] = &mut blocks[kind];
                let targets: [&mut [f64]; 2] = [entries_mut(left), entries_mut(right)];
                for run in &runs {
                    let ((kind, column), (now, later)) = (run[0], source.split_at(run.len()));
                    let target: &mut [f64] = &mut targets[kind][row * sizes[kind] + column..];
                    target.iter_mut().zip(now).for_each(|(sum, entry)| *sum += entry);
                    source = later;
                }
            }
        }
        let [[mut inverse, right], [lower, mut matrix]] = blocks;
        invert_scaled(&mut inverse);
        let upper: Matrix = product(inverse.view(), right.view());
        multiply(matrix.view_mut(), Update::Add, -1.0, lower.view(), upper.view());
        let numbers = |list: &[(usize, u8)]| list.iter().map(|it| it.0).collect();
        let step =
            Elimination { gone: numbers(&gone), kept: numbers(&kept), inverse, upper, lower };
        (step, Front { unknowns: kept, matrix })
    }
}

/// Rows differ in size by many orders, which must not guide the pivoting.
fn invert_scaled(matrix: &mut Matrix) {
    let size: usize = matrix.nrows().max(1);
    let mut scales: Vec<f64> = Vec::new();
    for row in entries_mut(matrix).chunks_exact_mut(size) {
        let scale: f64 = row.iter().map(|entry| entry.abs()).sum::<f64>().recip();
        row.iter_mut().for_each(|entry| *entry *= scale);
        scales.push(scale);
    }
    invert(matrix);
    for row in entries_mut(matrix).chunks_exact_mut(size) {
        row.iter_mut().zip(&scales).for_each(|(entry, scale)| *entry *= scale);
    }
}

//! Tensor trains of splines.

use ndarray::s;
use serde::{Deserialize, Serialize};

use super::spline::SplineFrame;
use crate::linalg::{
    LinalgError, Matrix, Svd, View, add_scaled, as_matrix, by_rows, entries, entries_mut, owned,
    product, qr, svd,
};

/// One matrix to a dimension, of the shape (left rank × functions) × right rank.
pub type Cores = Vec<Matrix>;

/// The function `Π_i Σ_k frames[i]_k(x_i) cores[i][·, k, ·]`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Train {
    pub frames: Vec<SplineFrame>,
    pub cores: Cores,
}

/// The same entries, so many to a row.
pub fn regrouped(matrix: &Matrix, columns: usize) -> View<'_> {
    as_matrix(entries(matrix), columns)
}

pub fn reshaped(matrix: Matrix, columns: usize) -> Matrix {
    let rows: usize = matrix.len() / columns;
    matrix.into_shape_with_order((rows, columns)).expect("matrices are stored row by row")
}

/// Matrices of equal height, from left to right.
pub fn joined(parts: &[Matrix]) -> Matrix {
    let width: usize = parts.iter().map(Matrix::ncols).sum();
    let mut all: Vec<f64> = Vec::with_capacity(parts[0].nrows() * width);
    for row in 0..parts[0].nrows() {
        for part in parts {
            all.extend_from_slice(&entries(part)[row * part.ncols()..][..part.ncols()]);
        }
    }
    by_rows(width, all)
}

pub fn left_rank(cores: &[Matrix], mode: usize) -> usize {
    mode.checked_sub(1).map_or(1, |before| cores[before].ncols())
}

/// The matrix that a core is once its functions are replaced by these `values`.
pub fn contracted(core: &Matrix, values: &[f64]) -> Matrix {
    let rank: usize = core.ncols();
    let mut sum = Matrix::zeros((core.nrows() / values.len(), rank));
    for (row, terms) in entries(core).chunks(rank).enumerate() {
        let target: &mut [f64] = &mut entries_mut(&mut sum)[row / values.len() * rank..][..rank];
        add_scaled(target, values[row % values.len()], terms);
    }
    sum
}

/// A core for other functions: `change` has a row for each old one, and a column for each new one.
pub fn changed(core: &Matrix, change: &Matrix) -> Matrix {
    let (old, new) = change.dim();
    let mut result = Matrix::zeros((core.nrows() / old * new, core.ncols()));
    for left in 0..core.nrows() / old {
        let block: Matrix = product(change.t(), core.slice(s![left * old..(left + 1) * old, ..]));
        result.slice_mut(s![left * new..(left + 1) * new, ..]).assign(&block);
    }
    result
}

/// A core with a matrix applied to its left index.
pub fn after(matrix: &Matrix, core: &Matrix) -> Matrix {
    reshaped(product(matrix.view(), regrouped(core, core.len() / matrix.ncols())), core.ncols())
}

/// The Gram matrix of a core's slices for its so many functions, over its trace.
pub fn occupation(core: &Matrix, functions: usize) -> Matrix {
    let rank: usize = core.ncols();
    let slices = Matrix::from_shape_fn((core.len() / functions, functions), |(row, k)| {
        core[[row / rank * functions + k, row % rank]]
    });
    let gram: Matrix = product(slices.t(), slices.view());
    let trace: f64 = gram.diag().sum().max(f64::MIN_POSITIVE);
    gram / trace
}

/// The cores of the dimensions in the opposite order.
pub fn mirrored(cores: &[Matrix]) -> Cores {
    let turned = |mode: usize| {
        let (core, left) = (&cores[mode], left_rank(cores, mode));
        let functions: usize = core.nrows() / left;
        Matrix::from_shape_fn((core.ncols() * functions, left), |(row, a)| {
            core[[a * functions + row % functions, row / functions]]
        })
    };
    (0..cores.len()).rev().map(turned).collect()
}

/// Makes all cores but the last orthonormal, and shows `visit` each one just before.
pub fn orthogonalise(cores: &mut [Matrix], mut visit: impl FnMut(usize, &Matrix)) {
    for mode in 0..cores.len() {
        visit(mode, &cores[mode]);
        if mode + 1 < cores.len() {
            let (orthonormal, rest) = qr(cores[mode].view());
            (cores[mode], cores[mode + 1]) = (orthonormal, after(&rest, &cores[mode + 1]));
        }
    }
}

/// The same train, in which neither outer bond has a rank above the number of its dimension's functions.
pub fn with_thin_ends(mut cores: Cores) -> Cores {
    for _ in 0..2 {
        if cores[0].nrows() < cores[0].ncols() {
            orthogonalise(&mut cores[..2], |_, _| {});
        }
        cores = mirrored(&cores);
    }
    cores
}

/// Drops a `share` of the norm at most on each bond. All cores but the first end up orthonormal.
pub fn truncated(mut cores: Cores, share: f64) -> Result<Cores, LinalgError> {
    orthogonalise(&mut cores, |_, _| {});
    let mut cores: Cores = mirrored(&cores);
    for mode in 1..cores.len() {
        let Svd { left, values, right } = svd(cores[mode - 1].view())?;
        let squares: Vec<f64> = values.iter().map(|value| value * value).collect();
        let rank: usize = leading(&squares, share);
        let rest = Matrix::from_shape_fn((rank, right.ncols()), |(k, j)| values[k] * right[[k, j]]);
        (cores[mode - 1], cores[mode]) =
            (owned(left.slice(s![.., ..rank])), after(&rest, &cores[mode]));
    }
    Ok(mirrored(&cores))
}

/// How many of these falling squares to keep, if a `share` of their sum's root may be dropped.
pub fn leading(squares: &[f64], share: f64) -> usize {
    let mut room: f64 = share * share * squares.iter().sum::<f64>();
    let fits = |square: &&f64| {
        room -= square.max(0.0);
        room >= 0.0
    };
    squares.len() - squares[1..].iter().rev().take_while(fits).count()
}

/// A sum of multiples of trains that share their frames.
pub fn summed(terms: &[(f64, &Cores)]) -> Cores {
    let last: usize = terms[0].1.len() - 1;
    let core = |mode: usize| {
        let functions: usize = terms[0].1[mode].nrows() / left_rank(terms[0].1, mode);
        let rows: usize = terms.iter().map(|(_, cores)| cores[mode].nrows()).sum();
        let columns: usize = terms.iter().map(|(_, cores)| cores[mode].ncols()).sum();
        let shape =
            (if mode == 0 { functions } else { rows }, if mode == last { 1 } else { columns });
        let (mut sum, mut row, mut column) = (Matrix::zeros(shape), 0, 0);
        for &(scale, cores) in terms {
            let (height, width) = cores[mode].dim();
            sum.slice_mut(s![row..row + height, column..column + width])
                .scaled_add(if mode == 0 { scale } else { 1.0 }, &cores[mode]);
            row += if mode == 0 { 0 } else { height };
            column += if mode == last { 0 } else { width };
        }
        sum
    };
    (0..=last).map(core).collect()
}

/// Whether stored cores fit each other, and these frames.
pub fn is_train(frames: &[SplineFrame], cores: &Cores) -> bool {
    let fits = |(mode, frame): (usize, &SplineFrame)| {
        cores[mode].nrows() == left_rank(cores, mode) * frame.rank()
    };
    cores.len() == frames.len()
        && frames.iter().enumerate().all(fits)
        && left_rank(cores, cores.len()) == 1
}

/// A core for so many more functions before its own `functions` and after them, which it does not use.
pub fn widened(core: &Matrix, functions: usize, [before, beyond]: [usize; 2]) -> Matrix {
    let shape = (functions, before + functions + beyond);
    changed(core, &Matrix::from_shape_fn(shape, |(old, new)| f64::from(before + old == new)))
}

/// The integrals of a train over all dimensions before each bond, and over all after it.
pub struct PartialIntegrals<'a> {
    cores: &'a [Matrix],
    /// Rows, and then columns.
    pub before: Vec<Matrix>,
    pub beyond: Vec<Matrix>,
}

impl<'a> PartialIntegrals<'a> {
    /// With the `integrals` of each dimension's functions.
    pub fn new(cores: &'a [Matrix], integrals: &[Vec<f64>]) -> Self {
        let matrices: Vec<Matrix> =
            cores.iter().zip(integrals).map(|(core, values)| contracted(core, values)).collect();
        let (mut before, mut beyond) = (vec![Matrix::ones((1, 1))], vec![Matrix::ones((1, 1))]);
        for (k, (next, last)) in matrices.iter().zip(matrices.iter().rev()).enumerate() {
            before.push(product(before[k].view(), next.view()));
            beyond.push(product(last.view(), beyond[k].view()));
        }
        beyond.reverse();
        PartialIntegrals { cores, before, beyond }
    }

    pub fn mass(&self) -> f64 {
        self.beyond[0][[0, 0]]
    }

    /// The coefficients of one dimension's marginal in its functions, as a column.
    pub fn marginal(&self, mode: usize) -> Matrix {
        product(after(&self.before[mode], &self.cores[mode]).view(), self.beyond[mode + 1].view())
    }
}

impl Train {
    pub fn sides(&self) -> Vec<(f64, f64)> {
        self.frames.iter().map(SplineFrame::side).collect()
    }

    pub fn times(mut self, factor: f64) -> Train {
        self.cores[0] *= factor;
        self
    }

    pub fn partial_integrals(&self) -> PartialIntegrals<'_> {
        PartialIntegrals::new(
            &self.cores,
            &Vec::from_iter(self.frames.iter().map(SplineFrame::integrals)),
        )
    }
}

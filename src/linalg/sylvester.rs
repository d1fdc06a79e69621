//! Sylvester equations, by the method of Bartels and Stewart.

use ndarray::{Axis, s};

use super::decompose::{require_finite, require_success};
use super::threading::in_turn;
use super::{LinalgError, Matrix, Update, View, ViewMut, entries, entries_mut};
use super::{multiply, owned, product};

/// Up to this size a triangular equation is left to LAPACK, which solves it entry by entry.
const BLOCK: usize = 16;

/// A square matrix as `vectors * triangle * vectorsᵀ`. The vectors are orthonormal, and the upper
/// triangle has a block of size two for each pair of complex eigenvalues.
pub struct Schur {
    vectors: Matrix,
    triangle: Matrix,
}

impl Schur {
    pub fn new(matrix: View) -> Result<Self, LinalgError> {
        require_finite(matrix)?;
        let size = matrix.nrows();
        let (mut triangle, mut vectors) = (owned(matrix.t()), Matrix::zeros((size, size)));
        let [mut real, mut imaginary] = [vec![0.0; size], vec![0.0; size]];
        let mut work: Vec<f64> = vec![0.0; 80 * size + 5000];
        let (n, length, mut info) = (size as i32, work.len() as i32, 0);
        // SAFETY: both matrices are n x n, and the workspace exceeds the required 3n. Without
        // sorting, the selection and the logical workspace are not read.
        in_turn(|| unsafe {
            let (a, vs) = (entries_mut(&mut triangle), entries_mut(&mut vectors));
            let (wr, wi, work) = (&mut real, &mut imaginary, &mut work);
            lapack::dgees(
                b'V',
                b'N',
                None,
                n,
                a,
                n,
                &mut 0,
                wr,
                wi,
                vs,
                n,
                work,
                length,
                &mut [0],
                &mut info,
            );
        });
        require_success("dgees", info, matrix)?;
        Ok(Self { vectors: owned(vectors.t()), triangle: owned(triangle.t()) })
    }

    /// The decomposition of the transpose, whose vectors are the same in reverse.
    pub fn transposed(&self) -> Self {
        Self {
            vectors: owned(self.vectors.slice(s![.., ..;-1])),
            triangle: owned(self.triangle.slice(s![..;-1, ..;-1]).t()),
        }
    }
}

/// The `X` with `A X + X Bᵀ = C`. No eigenvalue of `A` may be minus one of `B`.
pub fn solve_sylvester(a: &Schur, b: &Schur, c: View) -> Matrix {
    let mut rotated = product(product(a.vectors.t(), c).view(), b.vectors.view());
    solve_triangular(a.triangle.view(), b.triangle.view(), rotated.view_mut());
    product(product(a.vectors.view(), rotated.view()).view(), b.vectors.t())
}

/// Halves the larger triangle, so that nearly all the work is in matrix products.
fn solve_triangular(a: View, b: View, mut c: ViewMut) {
    let (rows, columns) = c.dim();
    let middle = |triangle: View| {
        let half = triangle.nrows() / 2;
        half + usize::from(triangle[[half, half - 1]] != 0.0)
    };
    if rows.max(columns) <= BLOCK {
        let (a, b, mut x) = (owned(a.t()), owned(b.t()), owned(c.t()));
        let (m, n, mut scale) = (rows as i32, columns as i32, [1.0]);
        // SAFETY: read column by column, the matrices are m x m, n x n and m x n.
        in_turn(|| unsafe {
            let (a, b, x) = (entries(&a), entries(&b), entries_mut(&mut x));
            lapack::dtrsyl(b'N', b'T', &[1], m, n, a, m, b, n, x, m, &mut scale, &mut 0);
        });
        c.assign(&(x / scale[0]).t());
    } else if rows >= columns {
        let k = middle(a);
        let (mut first, mut last) = c.split_at(Axis(0), k);
        solve_triangular(a.slice(s![k.., k..]), b, last.view_mut());
        multiply(first.view_mut(), Update::Add, -1.0, a.slice(s![..k, k..]), last.view());
        solve_triangular(a.slice(s![..k, ..k]), b, first);
    } else {
        let k = middle(b);
        let (mut first, mut last) = c.split_at(Axis(1), k);
        solve_triangular(a, b.slice(s![k.., k..]), last.view_mut());
        multiply(first.view_mut(), Update::Add, -1.0, last.view(), b.slice(s![..k, k..]).t());
        solve_triangular(a, b.slice(s![..k, ..k]), first);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_equation_and_its_transpose_are_solved() {
        let mut random = fastrand::Rng::with_seed(4);
        for (rows, columns) in [(1, 1), (2, 17), (45, 3), (70, 51)] {
            let mut matrix = |shape| Matrix::from_shape_fn(shape, |_| random.f64() - 0.5);
            let [a, b] = [rows, columns].map(|n| matrix((n, n)) + Matrix::eye(n) * 4.0);
            let c = matrix((rows, columns));
            let [left, right] = [&a, &b].map(|matrix| Schur::new(matrix.view()).unwrap());
            let x = solve_sylvester(&left, &right, c.view());
            assert!((a.dot(&x) + x.dot(&b.t()) - &c).iter().all(|x| x.abs() < 1e-12));
            let x = solve_sylvester(&left.transposed(), &right.transposed(), c.view());
            assert!((a.t().dot(&x) + x.dot(&b) - &c).iter().all(|x| x.abs() < 1e-12));
        }
    }
}

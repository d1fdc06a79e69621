//! Adapts the rank of an edge as the sweep crosses it.

use ndarray::{Axis, s};

use crate::linalg::{
    LinalgError, Matrix, Svd, Update, multiply, owned, product, qr, svd, symmetric_eigen,
};

/// Singular values below this share of the largest have directions that rounding chose.
const NOISE: f64 = 1e-13;

/// A frame as `basis * rest`: the orthonormal basis stays, and the rest crosses the edge.
pub struct Split {
    pub basis: Matrix,
    pub rest: Matrix,
}

/// The directions kept beyond those that matter, so that the next solves can put them to use.
fn spares(rank: usize) -> usize {
    crate::tune("SP0", 2.0) as usize + rank / crate::tune("SPD", 6.0) as usize
}

impl Split {
    /// Keeps all directions.
    pub fn whole(frame: &Matrix) -> Self {
        let (basis, rest) = qr(frame.view());
        Self { basis, rest }
    }

    /// Keeps the singular directions whose loss would cost more `energy` than `threshold`, and a
    /// few spare ones: the next in line, or else random ones in which each row has the size of
    /// the inverse `pivots`.
    pub fn adapted(
        frame: &Matrix,
        pivots: &Matrix,
        energy: impl Fn(&Matrix) -> f64,
        threshold: f64,
        random: &mut fastrand::Rng,
    ) -> Result<Self, LinalgError> {
        let Svd { left, values, mut right } = svd(frame.view())?;
        right.outer_iter_mut().zip(&values).for_each(|(mut row, value)| row *= *value);
        let usable: usize =
            values.iter().take_while(|&&value| value > NOISE * values[0]).count().max(1);
        let (mut significant, mut tail) = (usable, Matrix::zeros(frame.dim()));
        while significant > 1 {
            let last = significant - 1..significant;
            multiply(
                tail.view_mut(),
                Update::Add,
                1.0,
                left.slice(s![.., last.clone()]),
                right.slice(s![last, ..]),
            );
            if energy(&tail) > threshold {
                break;
            }
            significant -= 1;
        }
        let rank: usize = (significant + spares(significant)).min(frame.nrows());
        let kept: usize = rank.min(usable);
        let mut rest = Matrix::zeros((rank, frame.ncols()));
        rest.slice_mut(s![..kept, ..]).assign(&right.slice(s![..kept, ..]));
        if kept == rank {
            return Ok(Self { basis: owned(left.slice(s![.., ..rank])), rest });
        }
        let sizes = pivots.mapv(|pivot| pivot.powf(-crate::tune("PW", 2.0))).sum_axis(Axis(1));
        let largest: f64 = sizes.fold(0.0, |largest: f64, size| largest.max(*size));
        let columns = Matrix::from_shape_fn((frame.nrows(), rank), |(row, column)| {
            if column < kept {
                left[[row, column]]
            } else {
                (random.f64() - 0.5) * sizes[row] / largest
            }
        });
        let (basis, triangle) = qr(columns.view());
        Ok(Self { basis, rest: product(triangle.view(), rest.view()) })
    }

    /// Rotates the basis so that a diagonal `stiffness` of its rows stays diagonal, and returns it.
    pub fn diagonalise(&mut self, stiffness: &[f64]) -> Result<Vec<f64>, LinalgError> {
        let weighted: Matrix = &self.basis * &ndarray::aview1(stiffness).insert_axis(Axis(1));
        let (values, rotation) = symmetric_eigen(product(self.basis.t(), weighted.view()).view())?;
        self.basis = product(self.basis.view(), rotation.view());
        self.rest = product(rotation.t(), self.rest.view());
        Ok(values)
    }
}

//! Adapts the rank of an edge as the sweep crosses it.
//!
//! Every direction of an edge has a *stiffness*: its squared spatial frequencies plus its temporal
//! frequency. The energy of a frame's entry is roughly its square times its directions' stiffness.

use ndarray::{Axis, aview1, s};

use crate::linalg::{
    LinalgError, Matrix, Svd, Update, multiply, product, qr, svd, symmetric_eigen,
};

/// Singular values below this share of the largest have directions that rounding chose.
const NOISE: f64 = 1e-13;

/// A frame as `basis * rest`: the orthonormal basis stays, and the rest crosses the edge.
pub struct Split {
    pub basis: Matrix,
    pub rest: Matrix,
    /// The basis is rotated to make its stiffness diagonal.
    pub stiffness: Vec<f64>,
}

/// The directions kept beyond those that matter, so that the next solves can put them to use.
const SPARES: usize = 2;
/// The same when all of the last spares were put to use.
const SPARES_WHILE_GROWING: usize = 5;
/// A spare with less than this share of the threshold's energy makes room for a new one.
const BARREN: f64 = 1e-3;

impl Split {
    /// Keeps all directions of a frame whose rows have this stiffness.
    pub fn whole(frame: &Matrix, rows: &[f64]) -> Result<Self, LinalgError> {
        let (basis, rest) = qr(frame.view());
        let weighted: Matrix = &basis * &aview1(rows).insert_axis(Axis(1));
        let (values, rotation) = symmetric_eigen(product(basis.t(), weighted.view()).view())?;
        // Rounding can take small eigenvalues of a steeply graded matrix below their true least.
        let least: f64 = least(rows);
        Ok(Self {
            basis: product(basis.view(), rotation.view()),
            rest: product(rotation.t(), rest.view()),
            stiffness: values.into_iter().map(|value| value.max(least)).collect(),
        })
    }

    /// Keeps the directions whose loss would cost more `energy` than `threshold`, and a few spare
    /// ones: the next in line, or else random ones.
    pub fn adapted(
        frame: &Matrix,
        [rows, columns]: [&[f64]; 2],
        energy: impl Fn(&Matrix) -> f64,
        threshold: f64,
        random: &mut fastrand::Rng,
    ) -> Result<Self, LinalgError> {
        // The plain singular directions would rank slow, smooth parts above fast, rough ones.
        let scales = |own: &[f64], other: &[f64]| -> Vec<f64> {
            let (shift, unit) = (least(other), least(own) + least(other));
            own.iter()
                .map(|stiffness| ((stiffness + shift) / unit).powf(crate::tune("AL", 0.25)))
                .collect()
        };
        let (row_scales, column_scales) = (scales(rows, columns), scales(columns, rows));
        let row_scales = aview1(&row_scales).insert_axis(Axis(1));
        let Svd { mut left, values, mut right } =
            svd((frame * &row_scales * aview1(&column_scales)).view())?;
        left /= &row_scales;
        right *= &aview1(&values).insert_axis(Axis(1));
        right /= &aview1(&column_scales);

        let genuine: usize =
            values.iter().take_while(|&&value| value > NOISE * values[0]).count().max(1);
        let (mut significant, mut usable, mut tail) =
            (genuine, genuine, Matrix::zeros(frame.dim()));
        while significant > 1 {
            let last = significant - 1..significant;
            multiply(
                tail.view_mut(),
                Update::Add,
                1.0,
                left.slice(s![.., last.clone()]),
                right.slice(s![last, ..]),
            );
            let loss: f64 = energy(&tail);
            if loss > threshold {
                break;
            }
            significant -= 1;
            usable -= usize::from(loss < crate::tune("BAR", BARREN) * threshold);
        }
        let spares: usize = if significant == genuine {
            crate::tune("SAT", SPARES_WHILE_GROWING as f64) as usize
                + significant / crate::tune("SPD", 100.0) as usize
        } else {
            crate::tune("SP0", SPARES as f64) as usize
        };
        let rank: usize = (significant + spares).min(frame.nrows());
        let kept: usize = rank.min(usable);
        // The next directions lie near the last ones, a little stiffer. The even share finds those
        // that a symmetry hides.
        let (even, kr) = (
            crate::tune("EVEN", 0.1) / (frame.nrows() as f64).sqrt(),
            crate::tune("KR", 1.0) as i32,
        );
        let directions = Matrix::from_shape_fn((frame.nrows(), rank), |(row, column)| {
            let scale: f64 = row_scales[[row, 0]];
            match column.checked_sub(kept) {
                None => left[[row, column]],
                Some(new) => {
                    (random.f64() - 0.5)
                        * (left[[row, kept - 1 - new % kept]].abs() * scale.powi(kr) + even / scale)
                }
            }
        });
        let split = Self::whole(&directions, rows)?;
        Ok(Self {
            rest: product(split.rest.slice(s![.., ..kept]), right.slice(s![..kept, ..])),
            ..split
        })
    }
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

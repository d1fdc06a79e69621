//! Adapts the rank of an edge as the sweep crosses it.
//!
//! Every direction of an edge has a *stiffness*: its squared spatial frequencies plus its temporal
//! frequency. The energy of a frame's entry is roughly its square times its directions' stiffness.

use fastrand::Rng;
use ndarray::{Axis, aview1, s};

use super::smooth::SmoothEnergy;
use crate::linalg::{
    LinalgError, Matrix, Svd, Update, View, entries_mut, multiply, outside_span, product,
    rough_svd, scale_rows, side_by_side, symmetric_eigen, tall_qr,
};

/// Singular values below this share of the largest have directions that rounding chose.
const NOISE: f64 = 1e-13;
/// The directions kept beyond those that matter, so that the next solves can put them to use.
const SPARES: usize = 2;
/// When all of the last spares were put to use: at least so many, and this share of the rank.
const SPARES_WHILE_GROWING: usize = 4;
const GROWTH: f64 = 0.3;
/// A spare with less than this share of the threshold's energy makes room for a new one.
const BARREN: f64 = 1e-3;
/// In a new spare, a known direction weighs as this power of its singular value.
const PRECEDENCE: f64 = 0.3;
/// The share of a new spare that is random entry by entry, to find what a symmetry hides.
const RANDOM_SHARE: f64 = 0.03;
/// The share of that which ignores where the known directions are large.
const BLIND_SHARE: f64 = 0.1;

/// Which directions of an edge to keep.
#[derive(Clone, Copy)]
pub struct Truncation {
    /// A direction with less energy does not matter.
    pub threshold: f64,
    /// Keeps even those. New frames show their worth only once the leaves have adapted to them.
    pub keep_all: bool,
}

/// A frame as `basis * rest`: the orthonormal basis stays, and the rest crosses the edge.
pub struct Split {
    pub basis: Matrix,
    pub rest: Matrix,
    /// The basis is rotated to make its stiffness diagonal.
    pub stiffness: Vec<f64>,
}

impl Split {
    /// Keeps all directions of a frame whose rows have this stiffness.
    pub fn whole(frame: &Matrix, rows: &[f64]) -> Result<Self, LinalgError> {
        let (basis, rest) = tall_qr(frame.view());
        let mut weighted: Matrix = basis.clone();
        scale_rows(&mut weighted, rows.iter().copied());
        let (values, rotation) = symmetric_eigen(product(basis.t(), weighted.view()).view())?;
        // Rounding can take small eigenvalues of a steeply graded matrix below their true least.
        let least = least(rows);
        Ok(Self {
            basis: product(basis.view(), rotation.view()),
            rest: product(rotation.t(), rest.view()),
            stiffness: values.into_iter().map(|value| value.max(least)).collect(),
        })
    }

    /// Keeps all directions and adds a random one.
    ///
    /// On the way to a leaf this ends a deadlock: new indices there may gain only with a new
    /// direction here, and that direction only with those indices.
    pub fn widened(frame: &Matrix, rows: &[f64], random: &mut Rng) -> Result<Self, LinalgError> {
        let (least, count) = (least(rows), frame.ncols());
        let directions = Matrix::from_shape_fn((frame.nrows(), count + 1), |(row, column)| {
            if column < count {
                frame[[row, column]]
            } else {
                (random.f64() - 0.5) * least / rows[row]
            }
        });
        let split = Self::whole(&directions, rows)?;
        Ok(Self { rest: split.rest.slice(s![.., ..count]).to_owned(), ..split })
    }

    /// The same frame in a basis that also spans some further directions.
    pub fn extended(self, further: View, rows: &[f64]) -> Result<Self, LinalgError> {
        let split = Self::whole(&side_by_side(&[self.basis.view(), further.view()]), rows)?;
        let rest: View = split.rest.slice(s![.., ..self.basis.ncols()]);
        Ok(Self { rest: product(rest, self.rest.view()), ..split })
    }

    /// Keeps the directions whose loss would cost more `energy` than `threshold`, and a few spare
    /// ones: the next in line, or else guesses. A fast group gives the columns' `smooth` energy.
    pub fn adapted(
        frame: &Matrix,
        [rows, columns]: [&[f64]; 2],
        smooth: Option<SmoothEnergy>,
        energy: impl Fn(&Matrix) -> f64,
        Truncation { threshold, keep_all }: Truncation,
        random: &mut Rng,
    ) -> Result<Self, LinalgError> {
        let scales: Vec<f64> = scales(rows, columns);
        let (unit, columns) = (least(rows) + least(columns), self::scales(columns, rows));
        let Svd { left, values, right } = match smooth {
            Some(smooth) => smooth.decompose(frame, [&scales, &columns], unit, &energy)?,
            None => weighted_svd(frame, &scales, &columns)?,
        };
        let genuine = count_genuine(&values);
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
            let loss = energy(&tail);
            if loss > threshold {
                break;
            }
            significant -= 1;
            usable -= usize::from(loss < BARREN * threshold);
        }
        let growing = SPARES_WHILE_GROWING.max((GROWTH * genuine as f64) as usize);
        let spares: usize = if significant == genuine { growing } else { SPARES };
        let mut rank = (significant + spares).min(frame.nrows());
        if keep_all {
            (rank, usable) = (rank.max(genuine), genuine);
        }
        let kept = rank.min(usable);
        let mut directions = Matrix::zeros((frame.nrows(), rank));
        let (mut known, mut new) = directions.view_mut().split_at(Axis(1), kept);
        known.assign(&left.slice(s![.., ..kept]));
        if rank > kept {
            new.assign(&guesses(known.view(), &values, &scales, rank - kept, random));
        }
        let split = Self::whole(&directions, rows)?;
        Ok(Self {
            rest: product(split.rest.slice(s![.., ..kept]), right.slice(s![..kept, ..])),
            ..split
        })
    }
}

/// Directions that the next solves are likely to need: random sums of the `known` ones, which have
/// these singular values, times the stiffness. Those span a Krylov space of the spatial operator.
fn guesses(known: View, values: &[f64], scales: &[f64], count: usize, random: &mut Rng) -> Matrix {
    let (rows, rank) = known.dim();
    let scales = aview1(scales).insert_axis(Axis(1));
    let known: Matrix = &known * &scales;
    let novel = |columns: Matrix| -> Matrix {
        let columns: Matrix = outside_span(known.view(), columns);
        let squares = (&columns * &columns).sum_axis(Axis(0));
        columns / squares.mapv(|square| square.sqrt().max(f64::MIN_POSITIVE))
    };
    let largest = values[0].max(f64::MIN_POSITIVE);
    let shares: Vec<f64> = values[..rank].iter().map(|x| (x / largest).powf(PRECEDENCE)).collect();
    let sums = Matrix::from_shape_fn((rank, count), |(j, _)| (random.f64() - 0.5) * shares[j]);
    let stiffer = product(known.view(), sums.view()) * scales.mapv(|scale| scale.powi(4));
    let blind = BLIND_SHARE / (rows as f64).sqrt();
    let noise = Matrix::from_shape_fn((rows, count), |(row, column)| {
        let near = known[[row, rank - 1 - column % rank]].abs() * scales[[row, 0]].powi(2);
        (random.f64() - 0.5) * (near + blind)
    });
    (novel(stiffer) + novel(noise) * RANDOM_SHARE) / scales
}

/// Weights for one side of a frame. Those of both sides multiply to about the root of the stiffness.
fn scales(side: &[f64], other: &[f64]) -> Vec<f64> {
    let (shift, unit) = (least(other), least(side) + least(other));
    side.iter().map(|stiffness| ((stiffness + shift) / unit).sqrt().sqrt()).collect()
}

/// `frame = left * right`, ordered by the singular values of the weighted frame. The unweighted ones
/// would rank slow, smooth parts above fast, rough ones.
pub fn weighted_svd(frame: &Matrix, rows: &[f64], columns: &[f64]) -> Result<Svd, LinalgError> {
    let mut weighted: Matrix = frame.clone();
    for (row, scale) in entries_mut(&mut weighted).chunks_exact_mut(columns.len()).zip(rows) {
        row.iter_mut().zip(columns).for_each(|(entry, column)| *entry *= scale * column);
    }
    let mut result: Svd = rough_svd(weighted.view())?;
    scale_rows(&mut result.left, rows.iter().map(|scale| scale.recip()));
    result.right *= &aview1(&result.values).insert_axis(Axis(1));
    result.right /= &aview1(columns);
    Ok(result)
}

/// How many of these falling singular values stand above rounding; at least one.
pub fn count_genuine(values: &[f64]) -> usize {
    values.iter().take_while(|&&value| value > NOISE * values[0]).count().max(1)
}

fn least(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::INFINITY, f64::min)
}

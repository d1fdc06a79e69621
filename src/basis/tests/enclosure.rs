//! Interval matrices in midpoint-radius form, and a proof that one is positive definite.

use std::ops::{Add, Mul, Sub};

use ndarray::Axis;

use crate::linalg::{Matrix, owned, product};

/// All matrices whose entries lie within `radius` of `middle`.
#[derive(Clone)]
pub struct IntervalMatrix {
    pub middle: Matrix,
    pub radius: Matrix,
}

/// At least the relative error of `count` operations in any order, with or without fused ones.
fn roundoff(count: usize) -> f64 {
    (count + 2) as f64 * f64::EPSILON
}

/// At least the sums of non-negative terms that were computed in `count` operations each. The
/// constant covers underflow.
fn rounded_up(sums: Matrix, count: usize) -> Matrix {
    sums * (1.0 + roundoff(count)) + 1e-100
}

impl IntervalMatrix {
    pub fn exact(middle: Matrix) -> Self {
        Self { radius: Matrix::zeros(middle.dim()), middle }
    }

    pub fn transposed(&self) -> Self {
        Self { middle: owned(self.middle.t()), radius: owned(self.radius.t()) }
    }

    /// `mapᵀ self map`.
    pub fn pulled_back(&self, map: &Self) -> Self {
        &map.transposed() * &(self * map)
    }

    /// At least the largest sum of the sizes of a row's entries.
    pub fn row_norm(&self) -> f64 {
        let sums = (self.middle.abs() + &self.radius).sum_axis(Axis(1)).insert_axis(Axis(1));
        assert!(sums.iter().all(|sum| sum.is_finite()));
        rounded_up(sums, self.middle.ncols() + 1).fold(0.0, |most, &sum| sum.max(most))
    }

    /// Whether `factor` proves all symmetric members positive definite: by Gershgorin's theorem,
    /// they then exceed `factor factorᵀ`.
    pub fn exceeds_square_of(&self, factor: Matrix, shift: f64) -> bool {
        let shifted = Self::exact(Matrix::eye(factor.nrows()) * shift);
        let factor = Self::exact(factor);
        (self.clone() - shifted - &factor * &factor.transposed()).row_norm() < shift
    }
}

impl Add for IntervalMatrix {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let middle: Matrix = self.middle + other.middle;
        let radius: Matrix = self.radius + other.radius + middle.abs() * roundoff(1);
        Self { middle, radius: rounded_up(radius, 3) }
    }
}

impl Sub for IntervalMatrix {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + Self { middle: -other.middle, radius: other.radius }
    }
}

impl Mul for &IntervalMatrix {
    type Output = IntervalMatrix;

    /// `|AB - fl(ab)| ≤ |a| (ρ_b + γ |b|) + ρ_a (|b| + ρ_b)`.
    fn mul(self, other: Self) -> IntervalMatrix {
        let (count, size): (usize, Matrix) = (other.middle.nrows(), other.middle.abs());
        let spread: Matrix = &other.radius + &size * roundoff(count);
        let radius = product(self.middle.abs().view(), spread.view())
            + product(self.radius.view(), (size + &other.radius).view());
        IntervalMatrix {
            middle: product(self.middle.view(), other.middle.view()),
            radius: rounded_up(radius, count + 4),
        }
    }
}

/// The Cholesky factor of `matrix - shift`, in plain floating point. It keeps a band exactly.
pub fn cholesky(matrix: &Matrix, shift: f64) -> Option<Matrix> {
    let mut factor = Matrix::zeros(matrix.dim());
    for i in 0..matrix.nrows() {
        for j in 0..=i {
            let rest = matrix[[i, j]] - factor.row(i).dot(&factor.row(j));
            factor[[i, j]] = if j < i { rest / factor[[j, j]] } else { (rest - shift).sqrt() };
        }
    }
    factor.iter().all(|entry| entry.is_finite()).then_some(factor)
}

#[test]
fn products_enclose_what_rounding_and_the_radii_hide() {
    let row = IntervalMatrix::exact(ndarray::arr2(&[[1e17, 1.0, -1e17]]));
    let sum = &row * &IntervalMatrix::exact(Matrix::ones((3, 1)));
    assert!((sum.middle[[0, 0]] - 1.0).abs() <= sum.radius[[0, 0]]);
    let wide = IntervalMatrix { middle: Matrix::eye(1) * 2.0, radius: Matrix::eye(1) };
    assert!((9.0..9.001).contains(&(&wide * &wide).row_norm()));
    let factor = cholesky(&wide.middle, 0.5).unwrap();
    assert!(!wide.exceeds_square_of(factor.clone(), 0.5));
    assert!(IntervalMatrix::exact(wide.middle).exceeds_square_of(factor, 0.5));
}

//! A normal distribution whose moments are known as intervals.

use crate::formula::{Formula, Unary};
use crate::number::Interval;

/// A square matrix, row by row.
pub type Square = Vec<Vec<Interval>>;

/// Cholesky's factor `L` of a definite matrix, and its inverse. Rows end on the diagonal.
pub struct Factors {
    pub root: Square,
    pub inverse: Square,
}

pub struct Normal {
    /// The mean is the sum of these two, so that a narrow density far from zero keeps its digits.
    pub origin: Vec<f64>,
    pub shift: Vec<Interval>,
    /// Of the covariance.
    pub factors: Factors,
}

pub(super) fn sum(terms: impl Iterator<Item = Interval>) -> Interval {
    terms.fold(Interval::ZERO, |sum, term| sum + term)
}

impl Factors {
    /// `None` unless the matrix is proved definite.
    pub fn of(matrix: &Square) -> Option<Factors> {
        let (mut root, mut inverse) = (Square::new(), Square::new());
        for (i, entries) in matrix.iter().enumerate() {
            let mut row: Vec<Interval> = Vec::new();
            for (j, above) in root.iter().enumerate() {
                let known: Interval = sum(row.iter().zip(above).map(|(&a, &b)| a * b));
                row.push((entries[j] - known) / above[j]);
            }
            let rest: Interval = entries[i] - sum(row.iter().map(|it| it.abs() * it.abs()));
            let pivot: Interval = (rest.low > 0.0 && rest.is_bounded()).then(|| rest.sqrt())?;
            let entry = |j: usize| -sum((j..i).map(|k| row[k] * inverse[k][j])) / pivot;
            inverse.push((0..i).map(entry).chain([Interval::ONE / pivot]).collect());
            row.push(pivot);
            root.push(row);
        }
        Some(Factors { root, inverse })
    }
}

impl Normal {
    /// About the mean of one coordinate.
    pub fn mean(&self, mode: usize) -> f64 {
        self.origin[mode] + self.shift[mode].ball().0
    }

    /// About its standard deviation.
    pub fn deviation(&self, mode: usize) -> f64 {
        crate::linalg::norm(self.factors.root[mode].iter().map(|entry| entry.most()))
    }

    /// The density, with a formula for each coordinate.
    pub fn density(&self, coordinate: impl Fn(usize) -> Formula) -> Formula {
        let offset = |j: usize| coordinate(j) - self.origin[j] - self.shift[j];
        let (mut power, mut height) = (Formula::from(0.0), Interval::ONE);
        for (k, row) in self.factors.inverse.iter().enumerate() {
            let earlier = (0..k).filter(|&j| row[j] != Interval::ZERO);
            let whitened: Formula =
                earlier.fold(offset(k) * row[k], |all, j| all + offset(j) * row[j]);
            power = power - whitened.apply(Unary::Square) * 0.5;
            height = height * row[k] / Interval::around(std::f64::consts::TAU).sqrt();
        }
        power.apply(Unary::Exp) * height
    }
}

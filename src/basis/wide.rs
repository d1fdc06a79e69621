//! Double-double arithmetic, about 31 digits.
//!
//! The basis is built in it and rounded once. It needs only operations that IEEE 754 defines
//! exactly, so the tables have the same bits on every machine.

use std::iter::Sum;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// Below this, a table entry is the rounding noise of an exact zero.
const NOISE: f64 = 1e-17;

/// The unevaluated sum `high + low`, where `high` is that sum rounded.
#[derive(Clone, Copy, Debug)]
pub struct Wide {
    pub high: f64,
    low: f64,
}

impl Wide {
    pub const ZERO: Wide = Wide::new(0.0);
    pub const ONE: Wide = Wide::new(1.0);

    pub const fn new(value: f64) -> Wide {
        Wide { high: value, low: 0.0 }
    }

    /// The nearest `f64`, with noise turned into an exact zero.
    pub fn rounded(self) -> f64 {
        if self.high.abs() < NOISE { 0.0 } else { self.high }
    }

    /// The square root of a positive number.
    pub fn sqrt(self) -> Wide {
        let root = Wide::new(self.high.sqrt());
        Wide::normalised(root.high, (self - root * root).high / (2.0 * root.high))
    }

    fn normalised(large: f64, small: f64) -> Wide {
        let high = large + small;
        Wide { high, low: small - (high - large) }
    }
}

impl Add for Wide {
    type Output = Wide;
    fn add(self, other: Wide) -> Wide {
        let sum = self.high + other.high;
        let part = sum - self.high;
        let error = (self.high - (sum - part)) + (other.high - part);
        Wide::normalised(sum, error + (self.low + other.low))
    }
}

impl Neg for Wide {
    type Output = Wide;
    fn neg(self) -> Wide {
        Wide { high: -self.high, low: -self.low }
    }
}

impl Sub for Wide {
    type Output = Wide;
    fn sub(self, other: Wide) -> Wide {
        self + -other
    }
}

impl Mul for Wide {
    type Output = Wide;
    fn mul(self, other: Wide) -> Wide {
        let product = self.high * other.high;
        let error = self.high.mul_add(other.high, -product);
        Wide::normalised(product, error + (self.high * other.low + self.low * other.high))
    }
}

impl Div for Wide {
    type Output = Wide;
    fn div(self, other: Wide) -> Wide {
        let quotient = self.high / other.high;
        Wide::normalised(quotient, (self - other * Wide::new(quotient)).high / other.high)
    }
}

impl Sum for Wide {
    fn sum<I: Iterator<Item = Wide>>(terms: I) -> Wide {
        terms.fold(Wide::ZERO, Add::add)
    }
}

/// The Euclidean inner product.
pub fn dot(left: &[Wide], right: &[Wide]) -> Wide {
    let pairs = left.iter().zip(right).filter(|(a, b)| a.high != 0.0 && b.high != 0.0);
    pairs.map(|(&a, &b)| a * b).sum()
}

/// `factor * vector`.
pub fn scaled(vector: &[Wide], factor: Wide) -> Vec<Wide> {
    vector.iter().map(|&entry| entry * factor).collect()
}

/// `target += factor * source`.
pub fn add_scaled(target: &mut [Wide], factor: Wide, source: &[Wide]) {
    if factor.high != 0.0 {
        for (sum, &term) in target.iter_mut().zip(source).filter(|(_, term)| term.high != 0.0) {
            *sum = *sum + factor * term;
        }
    }
}

/// `Σ weights[k] * vectors[k]`.
pub fn combine(vectors: &[Vec<Wide>], weights: &[Wide]) -> Vec<Wide> {
    let mut sum: Vec<Wide> = vec![Wide::ZERO; vectors[0].len()];
    for (vector, &weight) in vectors.iter().zip(weights) {
        add_scaled(&mut sum, weight, vector);
    }
    sum
}

/// The unit vectors of a space.
pub fn identity(size: usize) -> Vec<Vec<Wide>> {
    let unit = |k: usize| (0..size).map(|i| if i == k { Wide::ONE } else { Wide::ZERO }).collect();
    (0..size).map(unit).collect()
}

/// Orthonormal vectors that span what `candidates` add to the span of the orthonormal `known`.
pub fn complement(known: &[Vec<Wide>], candidates: &[Vec<Wide>]) -> Vec<Vec<Wide>> {
    let mut found: Vec<Vec<Wide>> = Vec::new();
    'candidates: for candidate in candidates {
        let mut rest: Vec<Wide> = candidate.clone();
        for _ in 0..2 {
            for unit in known.iter().chain(&found) {
                let share: Wide = dot(unit, &rest);
                add_scaled(&mut rest, -share, unit);
            }
            if dot(&rest, &rest).high < NOISE {
                continue 'candidates;
            }
        }
        found.push(scaled(&rest, Wide::ONE / dot(&rest, &rest).sqrt()));
    }
    found
}

/// An orthonormal basis of the part of an orthonormal `space` on which linear `conditions` vanish.
pub fn kernel(space: &[Vec<Wide>], conditions: impl Fn(&[Wide]) -> Vec<Wide>) -> Vec<Vec<Wide>> {
    let columns: Vec<Vec<Wide>> = space.iter().map(|vector| conditions(vector)).collect();
    let rows: Vec<Vec<Wide>> =
        (0..columns[0].len()).map(|k| columns.iter().map(|column| column[k]).collect()).collect();
    let free: Vec<Vec<Wide>> = complement(&complement(&[], &rows), &identity(space.len()));
    free.iter().map(|weights| combine(space, weights)).collect()
}

/// The eigenvectors of a small symmetric matrix by rising eigenvalue, from Jacobi rotations.
pub fn eigenvectors(mut matrix: Vec<Vec<Wide>>) -> Vec<Vec<Wide>> {
    const SWEEPS: usize = 20;
    let size = matrix.len();
    let negligible = 1e-31 * (0..size).map(|k| matrix[k][k].high).sum::<f64>();
    let mut vectors: Vec<Vec<Wide>> = identity(size);
    for (p, q) in (0..SWEEPS).flat_map(|_| (0..size).flat_map(|q| (0..q).map(move |p| (p, q)))) {
        if matrix[p][q].high.abs() <= negligible {
            continue;
        }
        let ratio: Wide = (matrix[q][q] - matrix[p][p]) / (matrix[p][q] + matrix[p][q]);
        let root: Wide = (ratio * ratio + Wide::ONE).sqrt();
        let tangent = Wide::ONE / if ratio.high < 0.0 { ratio - root } else { ratio + root };
        let cosine = Wide::ONE / (tangent * tangent + Wide::ONE).sqrt();
        let sine: Wide = tangent * cosine;
        let rotate = |a: Wide, b: Wide| (cosine * a - sine * b, sine * a + cosine * b);
        for k in 0..size {
            (matrix[p][k], matrix[q][k]) = rotate(matrix[p][k], matrix[q][k]);
            (vectors[p][k], vectors[q][k]) = rotate(vectors[p][k], vectors[q][k]);
        }
        for row in &mut matrix {
            (row[p], row[q]) = rotate(row[p], row[q]);
        }
    }
    let mut order: Vec<usize> = (0..size).collect();
    order.sort_by(|&p, &q| matrix[p][p].high.total_cmp(&matrix[q][q].high));
    order.iter().map(|&k| vectors[k].clone()).collect()
}

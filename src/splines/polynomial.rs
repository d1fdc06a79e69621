//! A function on the cube [-1, 1]^4, as a Chebyshev series and a bound of its distance from it.
//!
//! Every operation adds its own rounding error to that bound.

use std::array::from_fn;
use std::sync::LazyLock;

use super::array::{AXES, Array, Index, indices, position};
use super::mesh::{Block, local};
use crate::linalg::{Matrix, add_scaled};
use crate::number::Interval;

/// Longer series along an axis have no table of Bernstein coefficients.
const BERNSTEIN_TERMS: usize = 17;
/// How often a cube is halved in the search for a least value.
const HALVINGS: usize = 3;
/// Covers what underflow loses in one operation on a polynomial.
const UNDERFLOW: f64 = 1e-250;
/// The root of the integral of the squared uniform density over Chebyshev's: π/√8.
const UNIFORM_OVER_CHEBYSHEV: f64 = 1.1108;

#[derive(Clone, Debug)]
pub struct Polynomial {
    pub terms: Array,
    /// The function is within this of the series, almost everywhere.
    pub radius: f64,
}

/// At least the exact result of up to 30,000 sums and products of positive numbers that gave `value`.
pub fn raised(value: f64) -> f64 {
    crate::number::rounded_up(value, 1 << 15)
}

/// At least the error of sums of `count` terms whose sizes add up to `size`.
pub fn rounding(size: f64, count: usize) -> f64 {
    raised(size * count as f64 * (0.5 * f64::EPSILON) + UNDERFLOW)
}

impl From<Interval> for Polynomial {
    fn from(range: Interval) -> Polynomial {
        let (middle, radius) = range.ball();
        Polynomial { terms: Array { shape: [1; AXES], entries: vec![middle] }, radius }
    }
}

impl Polynomial {
    pub fn constant(value: f64) -> Polynomial {
        Interval::point(value).into()
    }

    /// At least the size of the series, since no Chebyshev polynomial exceeds one.
    pub fn norm(&self) -> f64 {
        raised(self.terms.entries.iter().map(|term| term.abs()).sum())
    }

    /// At least the function's size.
    pub fn most(&self) -> f64 {
        raised(self.norm() + self.radius)
    }

    /// At least the mean of that size over the cube, by Cauchy and Schwarz in Chebyshev's measure.
    pub fn mean_size(&self) -> f64 {
        let norm: f64 = self.norm();
        if !(norm > UNDERFLOW && norm.is_finite()) {
            return self.most();
        }
        let square = |(index, term): (Index, f64)| {
            (term / norm).powi(2) / f64::from(1 << index.iter().filter(|&&k| k > 0).count())
        };
        let axes: usize = self.terms.shape.iter().filter(|&&length| length > 1).count();
        let share: f64 = self.terms.iter().map(square).sum::<f64>().sqrt()
            * UNIFORM_OVER_CHEBYSHEV.powi(axes as i32);
        raised(norm * share.min(1.0) + self.radius)
    }

    /// Holds the function's mean over the cube.
    pub fn mean(&self) -> Interval {
        let of_term = |k: usize| if k % 2 == 1 { 0.0 } else { 1.0 / (1.0 - (k * k) as f64) };
        let weighted =
            |(index, term): (Index, f64)| term * index.map(of_term).iter().product::<f64>();
        let mean: f64 = self.terms.iter().map(weighted).sum();
        let error: f64 = rounding(self.norm(), self.terms.entries.len() + 2 * AXES);
        around(mean, self.radius + error)
    }

    /// Holds the function's values.
    pub fn range(&self) -> Interval {
        let rest: f64 = self.terms.entries[1..].iter().map(|term| term.abs()).sum();
        around(self.terms.entries[0], rest + self.radius)
    }

    /// At most the function's values. For a positive one it is sharper than [`range`](Self::range).
    pub fn least(&self) -> f64 {
        self.least_after(HALVINGS)
    }

    /// A polynomial is a mean of its Bernstein coefficients, and takes those at the corners.
    fn least_after(&self, halvings: usize) -> f64 {
        let (rough, shape) = (self.range().low, self.terms.shape);
        let middle: f64 = self.terms.entries[0];
        let has_tables: bool = shape.iter().all(|&length| length <= BERNSTEIN_TERMS);
        if !(middle > 0.0 && rough < 0.8 * middle && rough.is_finite() && has_tables) {
            return rough;
        }
        let mut net: Array = self.terms.clone();
        for axis in (0..AXES).filter(|&axis| shape[axis] > 1) {
            net = net.along(axis, &BERNSTEIN[shape[axis]]);
        }
        // No entry in column k of a table exceeds 2^k.
        let grown = |(index, term): (Index, f64)| {
            term.abs() * (1_u128 << index.iter().sum::<usize>()) as f64
        };
        let count: usize = shape.iter().sum::<usize>() + AXES;
        let error: f64 = rounding(self.terms.iter().map(grown).sum(), count) + self.radius;
        let lowest: f64 = net.entries.iter().copied().fold(f64::INFINITY, f64::min);
        let found: f64 = rough.max(around(lowest, error).low);
        let corner = |index: Index| net.entries[position(shape, index.map(|end| end * usize::MAX))];
        let seen: f64 = indices([2; AXES]).map(corner).fold(f64::INFINITY, f64::min);
        if halvings == 0 || seen <= 0.0 || found >= 0.6 * seen {
            return found;
        }
        let steepest = (0..AXES).max_by(|&a, &b| self.slope(a).total_cmp(&self.slope(b)));
        let half = |ends: [f64; 2]| self.on(steepest.unwrap_or(0), ends).least_after(halvings - 1);
        found.max(half([-1.0, 0.0]).min(half([0.0, 1.0])))
    }

    /// At least the series' derivative along an axis, by Markov's inequality.
    pub fn slope(&self, axis: usize) -> f64 {
        let sizes: Vec<f64> = self.terms.sizes_along(axis);
        raised(sizes.iter().enumerate().map(|(k, size)| size * (k * k) as f64).sum())
    }

    /// This function plus a multiple of another. The factor may be off by four roundings.
    pub fn plus(mut self, factor: f64, other: &Polynomial) -> Polynomial {
        let shape: Index = from_fn(|axis| self.terms.shape[axis].max(other.terms.shape[axis]));
        if shape != self.terms.shape {
            self.terms = self.terms.resized(shape);
        }
        self.terms.add_scaled(factor, &other.terms);
        let error: f64 = rounding(factor.abs() * other.norm(), 5) + rounding(self.norm(), 1);
        self.radius = raised(self.radius + factor.abs() * other.radius + error);
        self
    }

    /// The product. It is fastest if this is the shorter series.
    pub fn times(&self, other: &Polynomial) -> Polynomial {
        let (left, right) = (&self.terms, &other.terms);
        let mut terms = Array::zeros(from_fn(|axis| left.shape[axis] + right.shape[axis] - 1));
        let shapes: [&[usize]; 2] = [&left.shape, &right.shape];
        add_product(&mut terms.entries, 1.0, [&left.entries, &right.entries], shapes);
        // Along each axis that both vary on, a left term reaches a sum by up to three right ones.
        let paths = |axis: usize| match (left.shape[axis], right.shape[axis]) {
            (1, _) | (_, 1) => 1,
            (a, b) => 4 * a.min(b),
        };
        let (a, b) = (self.norm(), other.norm());
        let error: f64 = rounding(a * b, (0..AXES).map(paths).product::<usize>() + 1);
        let radius: f64 = raised(self.radius * (b + other.radius) + a * other.radius + error);
        Polynomial { terms, radius }
    }

    /// The function on a part of one axis, stretched to all of it; constant there if the `ends` are
    /// equal. Each end may be off by eight roundings of one.
    pub fn on(&self, axis: usize, ends: [f64; 2]) -> Polynomial {
        let length: usize = self.terms.shape[axis];
        if length == 1 {
            return self.clone();
        }
        let (middle, half) = (ends[0].midpoint(ends[1]), 0.5 * (ends[1] - ends[0]));
        let rows: usize = if half == 0.0 { 1 } else { length };
        // Column k holds T_k(middle + half x), by the three-term recurrence.
        let mut table = Matrix::zeros((rows, length));
        table[[0, 0]] = 1.0;
        for k in 1..length {
            for j in 0..rows.min(k + 1) {
                let entry = |j: usize| if j < rows { table[[j, k - 1]] } else { 0.0 };
                let below: f64 = if j == 0 { 0.0 } else { entry(j - 1) };
                let times_x: f64 = 0.5 * (entry(j + 1) + if j == 1 { 2.0 * below } else { below });
                let product: f64 = middle * entry(j) + half * times_x;
                table[[j, k]] = if k == 1 { product } else { 2.0 * product - table[[j, k - 2]] };
            }
        }
        // The coefficients of a column add up to at most `spread`. A step of the recurrence errs by
        // ten roundings of that, and the later steps amplify all such errors by at most k²/2.
        let spread: f64 = ((2 * rows) as f64).sqrt();
        let error: f64 = rounding(self.slope(axis) * (5.0 * spread + 12.0), 1)
            + rounding(self.norm() * spread, length);
        Polynomial { terms: self.terms.along(axis, &table), radius: raised(self.radius + error) }
    }

    /// The function of a cell on a block within it.
    pub fn within(&self, cell: &Block, part: &Block) -> Polynomial {
        let narrowed =
            (0..AXES).filter(|&axis| self.terms.shape[axis] > 1 && part[axis] != cell[axis]);
        narrowed.fold(self.clone(), |it, axis| {
            it.on(axis, part[axis].map(|end| local(cell[axis], end)))
        })
    }

    /// The series' values at the same nodes along each of the first axes.
    pub fn sample(&self, nodes: &[f64], axes: usize) -> Array {
        let table: Matrix = chebyshev_rows(nodes, self.terms.shape.into_iter().max().unwrap_or(1));
        (0..axes).fold(self.terms.clone(), |values, axis| values.along(axis, &table))
    }

    /// The function where one coordinate is fixed.
    pub fn at(&self, axis: usize, place: f64) -> Polynomial {
        self.on(axis, [place; 2])
    }

    /// Without the highest terms, as far as they are small beside the radius.
    pub fn trimmed(mut self) -> Polynomial {
        for axis in 0..AXES {
            let (mut sizes, mut dropped) = (self.terms.sizes_along(axis), 0.0);
            while sizes.len() > 1 && dropped + sizes[sizes.len() - 1] <= 0.25 * self.radius {
                dropped += sizes.pop().unwrap_or(0.0);
            }
            let mut shape: Index = self.terms.shape;
            if std::mem::replace(&mut shape[axis], sizes.len()) != sizes.len() {
                (self.terms, self.radius) =
                    (self.terms.resized(shape), raised(self.radius + dropped));
            }
        }
        self
    }
}

/// The numbers within a computed radius of a centre, which may be undefined.
fn around(centre: f64, radius: f64) -> Interval {
    if centre.is_finite() && radius.is_finite() {
        Interval::point(centre).widened(raised(radius))
    } else {
        Interval::ENTIRE
    }
}

/// Adds a multiple of the product of two series, by 2 T_i T_j = T_(i+j) + T_|i-j| along each axis.
fn add_product(sum: &mut [f64], factor: f64, [left, right]: [&[f64]; 2], shapes: [&[usize]; 2]) {
    if let [number] = left {
        return add_scaled(sum, factor * number, right);
    }
    let lengths: [usize; 2] = shapes.map(|shape| shape[0]);
    let rest: [&[usize]; 2] = shapes.map(|shape| &shape[1..]);
    let step: usize = sum.len() / (lengths[0] + lengths[1] - 1);
    for (i, left) in left.chunks_exact(left.len() / lengths[0]).enumerate() {
        for (j, right) in right.chunks_exact(right.len() / lengths[1]).enumerate() {
            let targets: &[usize] =
                if i == 0 || j == 0 { &[i + j] } else { &[i + j, i.abs_diff(j)] };
            let factor: f64 = if targets.len() == 1 { factor } else { 0.5 * factor };
            for &k in targets {
                match (left, right) {
                    ([a], [b]) => sum[k] += factor * a * b,
                    _ => add_product(&mut sum[k * step..][..step], factor, [left, right], rest),
                }
            }
        }
    }
}

/// By the number of terms: column k holds the Bernstein coefficients of T_k, each rounded once.
static BERNSTEIN: LazyLock<Vec<Matrix>> = LazyLock::new(|| {
    let choose = |n: usize, k: usize| match k <= n {
        true => (0..k as i128).fold(1, |all, i| all * (n as i128 - i) / (i + 1)),
        false => 0,
    };
    let table = |terms: usize| {
        Matrix::from_shape_fn((terms, terms), |(j, k)| {
            let term = |i: usize| {
                (-1_i128).pow((k - i) as u32) * choose(2 * k, 2 * i) * choose(terms - 1 - k, j - i)
            };
            (0..=j.min(k)).map(term).sum::<i128>() as f64 / choose(terms - 1, j) as f64
        })
    };
    (0..=BERNSTEIN_TERMS).map(table).collect()
});

/// The values of the first Chebyshev polynomials, with a row for each point.
pub fn chebyshev_rows(points: &[f64], terms: usize) -> Matrix {
    let mut rows = Matrix::ones((points.len(), terms));
    for (mut row, &x) in rows.outer_iter_mut().zip(points) {
        for k in 1..terms {
            row[k] = if k == 1 { x } else { 2.0 * x * row[k - 1] - row[k - 2] };
        }
    }
    rows
}

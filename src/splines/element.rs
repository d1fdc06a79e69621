//! The functions on the reference cell [-1, 1], in space and in time.

use std::collections::BTreeMap;
use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::array::{Array, TIME};
use super::polynomial::{Polynomial, chebyshev_rows, raised};
use super::testing::{Testing, Tests};
use crate::basis::gauss_legendre;
use crate::linalg::{Matrix, dot, entries, invert, product};

/// No degree is above this.
pub const MAX_DEGREE: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Degrees {
    /// At least 3.
    pub space: usize,
    /// At least 1.
    pub time: usize,
}

/// A Gauss rule on [-1, 1] whose weights add up to one.
pub struct Rule {
    pub nodes: Vec<f64>,
    pub weights: Vec<f64>,
}

impl Rule {
    pub fn new(points: usize) -> Rule {
        let (nodes, weights) = gauss_legendre(points);
        Rule { nodes: nodes.iter().map(|node| 2.0 * node - 1.0).collect(), weights }
    }

    /// Turns the values at the nodes into the Chebyshev series through them.
    pub fn to_series(&self) -> Matrix {
        let mut table: Matrix = chebyshev_rows(&self.nodes, self.nodes.len());
        invert(&mut table);
        table
    }
}

/// In space the functions are, in this order: the cubics with unit value and with unit slope at the
/// left end, the bubbles (1 - x²)² T_k, and the like cubics of the right end.
pub struct Element {
    pub degrees: Degrees,
    /// By the order of the derivative, a column of Chebyshev coefficients for each function. They are
    /// small multiples of a power of two, and so exact.
    pub series: [Matrix; 3],
    /// The sums of the sizes in each column.
    pub norms: [Vec<f64>; 3],
    pub rule: Rule,
    tests: BTreeMap<Testing, Tests>,
    /// By the order of the derivative, the functions' values at the two ends.
    pub ends: [Matrix; 3],
    /// In time, a polynomial is solved for by its values at the nodes of this rule.
    pub time_rule: Rule,
    pub time_series: Matrix,
    /// Differentiates a Chebyshev series in time, exactly.
    pub time_slope: Matrix,
    /// The discontinuous Galerkin derivative over a unit of time, and what a start of one adds to it.
    pub stepping: Matrix,
    pub start: Vec<f64>,
    /// About the size σ of the eigenvalues of that derivative S, and 2σ (σ + S)⁻¹. With that factor, an implicit
    /// Euler step of the length 1/σ leaves eigenvalues of about 1 ± 0.6i.
    pub shift: f64,
    pub balance: Matrix,
    /// The series in time whose mean against any other is that one's first value, over its highest term.
    /// A step's jump leaves a multiple of it in the residual.
    pub pulse: Polynomial,
    /// At least the mean of its size.
    pub pulse_mean: f64,
}

impl Degrees {
    pub fn are_valid(self) -> bool {
        (3..=MAX_DEGREE).contains(&self.space) && (1..=MAX_DEGREE).contains(&self.time)
    }

    pub fn element(self) -> &'static Element {
        static ALL: [[OnceLock<Element>; MAX_DEGREE + 1]; MAX_DEGREE + 1] =
            [const { [const { OnceLock::new() }; MAX_DEGREE + 1] }; MAX_DEGREE + 1];
        ALL[self.space][self.time].get_or_init(|| Element::new(self))
    }
}

/// The derivative of a Chebyshev series with so many terms.
fn differentiation(terms: usize) -> Matrix {
    Matrix::from_shape_fn((terms - 1, terms), |(j, k)| match k > j && (k - j) % 2 == 1 {
        true => (if j == 0 { k } else { 2 * k }) as f64,
        false => 0.0,
    })
}

fn functions(size: usize) -> Matrix {
    const CUBICS: [[f64; 4]; 4] =
        [[8., -9., 0., 1.], [2., -1., -2., 1.], [8., 9., 0., -1.], [-2., -1., 2., 1.]];
    /// The terms of 8 (1 - x²)².
    const BUBBLE: [(usize, f64); 3] = [(0, 3.0), (2, -4.0), (4, 1.0)];
    let mut series = Matrix::zeros((size, size));
    for (column, cubic) in [0, 1, size - 2, size - 1].into_iter().zip(CUBICS) {
        (0..4).for_each(|k| series[[k, column]] = cubic[k]);
    }
    for (k, (j, term)) in (0..size - 4).flat_map(|k| BUBBLE.map(|term| (k, term))) {
        series[[k + j, k + 2]] += term;
        series[[k.abs_diff(j), k + 2]] += term;
    }
    series / 16.0
}

impl Element {
    /// The number of functions in space.
    pub fn size(&self) -> usize {
        self.degrees.space + 1
    }

    /// The number of functions in time.
    pub fn times(&self) -> usize {
        self.degrees.time + 1
    }

    /// The function that has a unit value (order 0) or slope at one end.
    pub fn at_end(&self, side: usize, order: usize) -> usize {
        side * (self.size() - 2) + order
    }

    pub fn tests(&self, testing: Testing) -> &Tests {
        &self.tests[&testing]
    }

    fn new(degrees: Degrees) -> Element {
        let (size, times) = (degrees.space + 1, degrees.time + 1);
        let first: Matrix = product(differentiation(size).view(), functions(size).view());
        let second: Matrix = product(differentiation(size - 1).view(), first.view());
        let series: [Matrix; 3] = [functions(size), first, second];
        let rule = Rule::new(size + 1);
        let on_walls = [0, 1, size - 2, size - 1].map(|row| Testing::Local(Some(row)));
        let testings = (-1..=1).map(Testing::Upwind).chain([Testing::Local(None)]).chain(on_walls);
        let tests =
            testings.map(|testing| (testing, Tests::new(testing, &series, &rule))).collect();
        let time_rule = Rule::new(times);
        let (time_series, time_slope) = (time_rule.to_series(), differentiation(times));
        let slopes: Matrix = product(time_slope.view(), time_series.view());
        let (slopes, first) = (values(&slopes, &time_rule.nodes), values(&time_series, &[-1.0]));
        let start: Vec<f64> = (0..times).map(|i| first[[0, i]] / time_rule.weights[i]).collect();
        let stepping = Matrix::from_shape_fn((times, times), |(i, j)| {
            2.0 * slopes[[i, j]] + start[i] * first[[0, j]]
        });
        let shift: f64 = 1.35 * times as f64;
        let mut balance: Matrix = (Matrix::eye(times) + &stepping / shift) * 0.5;
        invert(&mut balance);
        let kernel: Vec<f64> =
            entries(&time_series).chunks_exact(times).map(|row| dot(row, &start)).collect();
        let terms =
            Array::from_fn([1, 1, 1, times], |index| kernel[index[TIME]] / kernel[times - 1]);
        let pulse = Polynomial { terms, radius: 0.0 };
        let on_part =
            |part: i32| pulse.on(TIME, [part, part + 1].map(|end| f64::from(end) / 64.0)).most();
        let pulse_mean: f64 = raised((-64..64).map(on_part).sum::<f64>() / 128.0);
        let norms = |series: &Matrix| series.abs().sum_axis(ndarray::Axis(0)).to_vec();
        Element {
            degrees,
            norms: series.each_ref().map(norms),
            ends: series.each_ref().map(|series| values(series, &[-1.0, 1.0])),
            series,
            rule,
            tests,
            time_rule,
            time_series,
            time_slope,
            stepping,
            start,
            shift,
            balance,
            pulse,
            pulse_mean,
        }
    }
}

fn values(series: &Matrix, points: &[f64]) -> Matrix {
    product(chebyshev_rows(points, series.nrows()).view(), series.view())
}

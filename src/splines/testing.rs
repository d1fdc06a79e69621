//! The test functions of the discrete equations, one to each function of the element.
//!
//! Where there is diffusion they span the polynomials of two degrees less on each cell, with no
//! continuity. That is collocation at Gauss points, in which an error hardly spreads to the next
//! cell. Without diffusion they are streamline tests, which damp the waves that the mesh cannot carry.

use super::element::Rule;
use super::polynomial::chebyshev_rows;
use crate::basis::legendre;
use crate::linalg::{Matrix, owned, product};

/// The length over which a test leans upwind, in half cells over the number of functions.
const UPWIND: f64 = 0.7;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Testing {
    /// The splines plus a share of their slopes along the drift, whose sign this is.
    Upwind(i8),
    /// A node has two tests: a hat, and a hat that changes its sign there. At a wall they are one, and
    /// this function has the value on the wall for its test.
    Local(Option<usize>),
}

pub struct Tests {
    /// A column of Chebyshev coefficients for each.
    series: Matrix,
    /// Turns values at the element's nodes into their means against each test.
    pub moments: Matrix,
    /// By the order of the derivative of function j, row `(i, j)` is what each node adds to the mean of
    /// its product with test i. The second table has the sums over all nodes.
    pub pairs: [[Matrix; 2]; 3],
}

/// The values of the local tests at a point of [-1, 1].
fn local_tests(size: usize, on_wall: Option<usize>, x: f64) -> Vec<f64> {
    let mut polynomials: Vec<f64> = vec![0.0; size];
    legendre(0.5 * (1.0 + x), &mut polynomials);
    let (left, right) = (0.5 * (1.0 - x), 0.5 * (1.0 + x));
    let mut tests: Vec<f64> = [&[left, left], &polynomials[2..size - 2], &[right, -right]].concat();
    if let Some(row) = on_wall {
        let mut at_wall: Vec<f64> = vec![0.0; size];
        legendre(f64::from(row > 1), &mut at_wall);
        tests[row] = crate::linalg::dot(&at_wall, &polynomials) / (size * size) as f64;
    }
    tests
}

impl Tests {
    /// `functions` has the series of the element's functions and of their two derivatives.
    pub fn new(testing: Testing, functions: &[Matrix; 3], rule: &Rule) -> Tests {
        let size: usize = functions[0].ncols();
        let series: Matrix = match testing {
            Testing::Upwind(sign) => {
                let share: f64 = f64::from(sign) * UPWIND / size as f64;
                let slope =
                    |(k, j): (usize, usize)| functions[1].get([k, j]).map_or(0.0, |it| share * it);
                &functions[0] + Matrix::from_shape_fn((size, size), slope)
            }
            Testing::Local(on_wall) => {
                let exact = Rule::new(size);
                let values = exact.nodes.iter().flat_map(|&x| local_tests(size, on_wall, x));
                product(
                    exact.to_series().view(),
                    crate::linalg::by_rows(size, values.collect()).view(),
                )
            }
        };
        let moments: Matrix = weighted(&series, &rule.nodes, &rule.weights);
        let pairs = functions.each_ref().map(|series| {
            let trial: Matrix =
                product(chebyshev_rows(&rule.nodes, series.nrows()).view(), series.view());
            let by_node = Matrix::from_shape_fn((size * size, rule.nodes.len()), |(pair, node)| {
                moments[[pair / size, node]] * trial[[node, pair % size]]
            });
            let sums: Matrix = product(by_node.view(), Matrix::ones((rule.nodes.len(), 1)).view());
            [by_node, sums]
        });
        Tests { series, moments, pairs }
    }

    /// The same as `moments`, for another rule.
    pub fn moments_at(&self, nodes: &[f64], weights: &[f64]) -> Matrix {
        weighted(&self.series, nodes, weights)
    }
}

fn weighted(series: &Matrix, nodes: &[f64], weights: &[f64]) -> Matrix {
    let mut table: Matrix =
        owned(product(chebyshev_rows(nodes, series.nrows()).view(), series.view()).t());
    table.indexed_iter_mut().for_each(|((_, node), entry)| *entry *= weights[node]);
    table
}

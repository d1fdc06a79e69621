//! The trapezoid rule over the common factors, and its nodes in patches of near ones.

use std::f64::consts::{E, PI, TAU};

use ndarray::{Array1, ArrayView1, Axis, aview1};

use super::chain::Grid;
use super::link::Link;
use super::{Dependence, Factors};
use crate::data::Monitor;
use crate::linalg::{Matrix, product};
use crate::number::{Ball, UNDERFLOW, Upper};
use crate::quantity::mean::quadrature::{MARGIN, NORMAL_PEAK};
use crate::spacetime::Fault;

/// The least and the greatest exponent of the rule's error.
const LEAST_LEVEL: f64 = 4.0;
const MAX_LEVEL: f64 = 700.0;
/// Beyond this radius the weights underflow.
const MAX_RADIUS: f64 = 36.0;
const MAX_PATCH: usize = 256;
/// A chain with `n` centres to a coordinate costs about as much as `n²` over this many nodes. No
/// coordinate's `n²`, times the dimension, is above the second number.
const CHAIN_ENTRIES_PER_NODE: f64 = 20.0;
const MAX_CHAIN_ENTRIES: f64 = 2e7;

/// The points of a rectangular lattice within a ball, or those along a chain.
pub struct Lattice {
    /// One for each common factor.
    steps: Vec<f64>,
    grid: Option<Grid>,
    coordinates: usize,
    /// The error falls like `e^(-level)`.
    level: f64,
    radius: f64,
}

/// What decides the rule's error. Both sizes are times the norm of the derivative's Hermite weight.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub l2_norm: Upper,
    pub sup_norm: Upper,
    pub order: usize,
}

/// About the deviations that the conditional centres may move by within a patch: each, and all in
/// the Euclidean norm.
#[derive(Clone, Copy)]
pub struct PatchExtent {
    pub each: f64,
    pub joint: f64,
}

/// Nodes, with a row of the factors' values for each. A chain has a single, empty row, and its links.
pub struct Patch {
    pub nodes: Matrix,
    pub links: Vec<Link>,
}

impl Patch {
    /// A coordinate's conditional centres in its deviations, and the roundoffs that they may be wrong by.
    pub fn shifts(&self, factors: &Factors, coordinate: usize) -> (Vec<f64>, usize) {
        match &factors.dependence {
            Dependence::Loadings(loadings) => {
                let shifts =
                    self.nodes.rows().into_iter().map(|it| it.dot(&loadings.row(coordinate)));
                (shifts.collect(), 6 + loadings.ncols())
            }
            Dependence::Chain(_) => (self.links[coordinate].centres.clone(), 16),
        }
    }
}

fn log_ratio(large: Upper, small: Upper) -> f64 {
    (large.magnitude().log10() - small.magnitude().log10()) * std::f64::consts::LN_10
}

/// The steps of the common factors for a level.
fn steps(loadings: &Matrix, rests: &[f64], level: f64) -> Vec<f64> {
    let scaled: Matrix = loadings / &aview1(rests).insert_axis(Axis(1));
    let gram: Matrix = product(scaled.t(), scaled.view());
    let rounding: f64 = (rests.len() + 16) as f64 * f64::EPSILON * gram.diag().sum();
    // By Gershgorin's theorem, a row's sum is at least the stiffness along its factor.
    let step = |row: ArrayView1<f64>| {
        let stiffness: f64 = row.iter().map(|entry| entry.abs() + rounding).sum();
        TAU / (2.0 * level * (1.0 + stiffness)).sqrt() / MARGIN
    };
    gram.rows().into_iter().map(step).collect()
}

impl Lattice {
    /// The rule that errs by about a `budget`.
    pub fn new(Factors { rests, dependence }: &Factors, sizes: Sizes, budget: Upper) -> Lattice {
        let columns: usize = match dependence {
            Dependence::Loadings(loadings) => loadings.ncols(),
            Dependence::Chain(_) => rests.len(),
        };
        let wanted: f64 = log_ratio(sizes.l2_norm * (3 * columns) as f64, budget).max(LEAST_LEVEL);
        let level: f64 =
            (wanted + 0.5 * sizes.order as f64 * (8.0 + 2.0 * wanted).ln()).min(MAX_LEVEL);
        let (steps, grid) = match dependence {
            Dependence::Loadings(loadings) => (steps(loadings, rests, level), None),
            Dependence::Chain(chain) => (Vec::new(), Some(chain.grid(level))),
        };
        let radius: f64 = (steps.len() as f64).sqrt() + 1.0;
        let mut lattice = Lattice { steps, grid, coordinates: rests.len(), level, radius };
        while lattice.radius < MAX_RADIUS && lattice.cut_error(sizes) > budget * 0.3 {
            lattice.radius += 0.1;
        }
        lattice
    }

    fn variables(&self) -> usize {
        self.grid.as_ref().map_or(self.steps.len(), Grid::variables)
    }

    /// At least `Σ |n|² exp(-level |n|²)` over the integer vectors `n ≠ 0`.
    fn aliases(&self) -> f64 {
        let ratio: f64 = (1.0 - self.level).exp();
        let one: f64 = 2.0 * ratio / (1.0 - ratio);
        MARGIN * (self.variables() as f64 * one.ln_1p()).exp_m1() / E
    }

    /// At least the weight of all nodes.
    pub fn total(&self) -> f64 {
        1.0 + self.aliases()
    }

    /// What the nodes that are left out would add. Their weight has Chernoff's bound.
    fn cut_error(&self, sizes: Sizes) -> Upper {
        if self.variables() == 0 {
            return Upper::ZERO;
        }
        let (count, square) = (self.variables() as f64, self.radius.powi(2) / MARGIN);
        let total: f64 = self.total();
        let weight: Upper = match self.grid {
            Some(_) => Upper::exp(-0.5 * square) * (4.0 * count),
            None => Upper::exp(0.5 * (count - square + count * (square / count).ln())),
        } * total;
        (weight * sizes.sup_norm).min((weight * total).sqrt() * sizes.l2_norm) * MARGIN
    }

    pub fn error(&self, sizes: Sizes) -> Upper {
        let hermite: f64 = (2.0 + 2.0 * self.level).powf(0.5 * sizes.order as f64);
        sizes.l2_norm * self.aliases() * hermite * MARGIN + self.cut_error(sizes)
    }

    /// About the number of nodes: the ball's volume in cells.
    pub fn count(&self) -> f64 {
        if let Some(grid) = &self.grid {
            let square: f64 = grid.centres(self.radius).powi(2);
            let fits: bool = square * self.coordinates as f64 <= MAX_CHAIN_ENTRIES;
            return if fits { square / CHAIN_ENTRIES_PER_NODE } else { f64::INFINITY };
        }
        let half: f64 = 0.5 * self.steps.len() as f64;
        let ball: f64 = PI.powf(half) / libm::tgamma(half + 1.0);
        self.steps.iter().fold(ball, |count, step| count * self.radius / step)
    }

    /// Holds the weight of a node.
    pub fn weight(&self, node: &[f64]) -> Ball {
        let square: f64 = node.iter().map(|value| value * value).sum();
        let cell: f64 = self.steps.iter().map(|step| step * NORMAL_PEAK).product();
        let weight: f64 = cell * (-0.5 * square).exp();
        let rounding: f64 = (node.len() + 4) as f64 * (square + 3.0) * f64::EPSILON;
        if node.is_empty() {
            Ball::ONE
        } else {
            Ball::new(weight, weight * rounding + 100.0 * UNDERFLOW)
        }
    }

    pub fn patches(
        &self,
        factors: &Factors,
        extent: PatchExtent,
        monitor: &Monitor,
    ) -> Result<Vec<Patch>, Fault> {
        let Dependence::Loadings(loadings) = &factors.dependence else {
            let links: Vec<Link> = self.grid.iter().flat_map(|it| it.links(self.radius)).collect();
            return Ok(vec![Patch { nodes: Matrix::zeros((1, 0)), links }]);
        };
        let columns: usize = self.steps.len();
        let mut nodes: Vec<Vec<f64>> = vec![Vec::with_capacity(columns)];
        for &step in &self.steps {
            let extended = |node: Vec<f64>| {
                let left: f64 = self.radius.powi(2) - node.iter().map(|z| z * z).sum::<f64>();
                let most = (left.max(0.0).sqrt() / step) as i64;
                (-most..=most).map(move |n| [&node[..], &[n as f64 * step]].concat())
            };
            nodes = nodes.into_iter().flat_map(extended).collect();
        }
        let (mut open, mut patches) = (vec![&mut nodes[..]], Vec::new());
        while let Some(part) = open.pop() {
            monitor.proceed()?;
            let length = |k: usize| {
                let values = || part.iter().map(|node| node[k]);
                values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min)
            };
            let lengths = Array1::from_shape_fn(columns, length);
            let rests = aview1(&factors.rests).insert_axis(Axis(1));
            let moves: Matrix = loadings.mapv(f64::abs) * lengths / rests;
            let spreads = moves.sum_axis(Axis(1));
            if part.len() <= MAX_PATCH
                && spreads.iter().all(|&spread| spread <= extent.each)
                && spreads.dot(&spreads).sqrt() <= extent.joint
            {
                let nodes = Matrix::from_shape_fn((part.len(), columns), |(n, k)| part[n][k]);
                patches.push(Patch { nodes, links: Vec::new() });
                continue;
            }
            let reach = |k: &usize| moves.column(*k).dot(&moves.column(*k));
            let along = (0..columns).max_by(|a, b| reach(a).total_cmp(&reach(b))).unwrap_or(0);
            part.sort_by(|a, b| a[along].total_cmp(&b[along]));
            // Nodes with one value stay together, or the halves would be no narrower.
            let middle: f64 = part[0][along].midpoint(part[part.len() - 1][along]);
            let count: usize = part.partition_point(|node| node[along] <= middle);
            let (first, second) = part.split_at_mut(count.min(part.len() - 1));
            open.extend([second, first]);
        }
        Ok(patches)
    }
}

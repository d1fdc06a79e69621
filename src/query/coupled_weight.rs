//! A weight's term that is no product, as a train to integrate another against.
//!
//! With a product `ρ` of mass at most one, `∫φw = ⟨φ√ρ, w/√ρ⟩`. The first side is approximated in L2 like
//! any datum. Dimensions that the coupling does not use are integrated out of the second side first.

use std::sync::Arc;

use ndarray::s;

use super::formula_weight::refined;
use crate::basis::{Basis, End, Mesh};
use crate::data::{Approximated, Monitor};
use crate::linalg::{Matrix, by_rows, owned, product, scale_rows};
use crate::number::{Magnitude, Upper};
use crate::problem::{Expression, Term};
use crate::reduce::Bell;
use crate::spacetime::{Fault, TensorSpace};
use crate::tensor::Tree;
use crate::trains::{Nodes, SplineFrame, Train, WeightCore};

/// With an even power `1/√ρ` is a polynomial, which the nodes integrate exactly.
const POWER: u32 = 4;
/// The bell's width over the density's deviation.
const WIDTH: f64 = 2.7;
/// Covers the rounding of the second side's norm.
const ROUNDING: f64 = 1e-6;

pub struct CoupledWeight {
    pub cores: Vec<WeightCore>,
    pub unit: Magnitude,
    /// At least what the approximation changes of the integral, in L1 over the kept dimensions.
    pub error: Upper,
}

fn bell(frame: &SplineFrame, marginal: &Matrix) -> Bell {
    let (nodes, (low, high)) = (Nodes::new(&frame.knots, []), frame.side());
    let (density, places) = (frame.mixed(marginal).values(&nodes), nodes.places());
    let moment = |power: i32, about: f64| -> f64 {
        (0..nodes.count())
            .map(|row| {
                nodes.weights[row] * density[[row, 0]].abs() * (places[row] - about).powi(power)
            })
            .sum()
    };
    let mean: f64 = moment(1, 0.0) / moment(0, 0.0);
    match WIDTH * (moment(2, mean) / moment(0, 0.0)).sqrt() {
        width if width.is_normal() => Bell { centre: mean.clamp(low, high), width, power: POWER },
        _ => Bell { centre: low, width: high - low, power: POWER },
    }
}

/// The functions over the root of a bell, times the roots of the weights.
fn divided(frame: &SplineFrame, bell: Bell, nodes: &Nodes) -> Matrix {
    let (mut values, divisor) = (frame.values(nodes), bell.reciprocal_root(frame.side()).program());
    let scales = nodes
        .places()
        .into_iter()
        .zip(&nodes.weights)
        .map(|(x, it)| it.sqrt() * divisor.run(x, 0.0, 0.0));
    scale_rows(&mut values, scales);
    values
}

impl CoupledWeight {
    /// `factors` are the term's without its coupling, and the train has about this `relative_error`.
    pub fn new(
        train: &Train,
        term: &Term,
        factors: Vec<WeightCore>,
        relative_error: f64,
        monitor: &Monitor,
    ) -> Result<Self, Fault> {
        let (count, integrals) = (train.frames.len(), train.partial_integrals());
        let is_used =
            |mode: usize| term.coupled.as_ref().is_some_and(|it| it.part.modes.contains(&mode));
        let bells: Vec<Bell> =
            (0..count).map(|mode| bell(&train.frames[mode], &integrals.marginal(mode))).collect();
        let (mut rooted, mut domain) = (term.clone(), train.sides());
        for (mode, factor) in rooted.factors.iter_mut().enumerate() {
            match is_used(mode) {
                true => {
                    *factor = factor
                        .with_program((bells[mode].root(domain[mode]) * factor.program()).program())
                }
                false => (*factor, domain[mode]) = (Expression::one(), (0.0, 1.0)),
            }
        }
        let (basis, tree) = (Basis::space([End::Free; 2]), Arc::new(Tree::linear(count)));
        let space = TensorSpace { domain: &domain, bases: &vec![basis; count], tree: &tree };
        let found: Approximated = refined(space, &[rooted], relative_error, monitor)?;
        let (mut cores, mut grams) = (Vec::new(), Vec::new());
        for (mode, (frame, factor)) in train.frames.iter().zip(factors).enumerate() {
            let (labels, (low, high)) = (&found.tensor.labels[mode], domain[mode]);
            let mesh = Mesh::new(basis, &[labels], &[], 0);
            let starts = mesh.cells().map(|cell| {
                low + (high - low) * (cell.position as f64 / (1u64 << cell.level) as f64)
            });
            let nodes = Nodes::new(if is_used(mode) { &frame.knots } else { &[0.0, 1.0] }, starts);
            let leaf: &Matrix = &found.tensor.frames[tree.leaf(mode)];
            let row = |(x, weight): (f64, &f64)| {
                let values: Vec<f64> =
                    basis.values(labels, ((x - low) / (high - low)).clamp(0.0, 1.0));
                (ndarray::aview1(&values).dot(leaf) * (weight / (high - low)).sqrt()).to_vec()
            };
            let functions: Matrix = by_rows(
                leaf.ncols(),
                nodes.places().into_iter().zip(&nodes.weights).flat_map(row).collect(),
            );
            let transfers = (0..leaf.ncols()).map(|k| transfer(&found, mode, k));
            let (core, side): (WeightCore, Matrix) = if is_used(mode) {
                let side: Matrix = divided(frame, bells[mode], &nodes);
                (
                    WeightCore {
                        transfers: transfers.collect(),
                        integrals: Some(product(functions.t(), side.view())),
                    },
                    side,
                )
            } else {
                // The weight's mean along a dimension that it should not depend on is no worse than itself.
                let roots: Vec<f64> = nodes.weights.iter().map(|weight| weight.sqrt()).collect();
                let means = ndarray::aview1(&roots).dot(&functions);
                let mean: Option<Matrix> =
                    transfers.zip(means).map(|(it, mean)| it * mean).reduce(|a, b| a + b);
                let kept = || divided(frame, bells[mode], &Nodes::new(&frame.knots, []));
                let side: Matrix = factor.integrals.clone().unwrap_or_else(kept);
                (WeightCore { transfers: Vec::from_iter(mean), ..factor }, side)
            };
            cores.push(core);
            grams.push(product(side.t(), side.view()));
        }
        let norm: Upper = Upper::from(train.square(&grams)).sqrt() * (1.0 + ROUNDING);
        Ok(CoupledWeight {
            cores,
            unit: found.unit(),
            error: found.inner_error() * found.unit() * norm,
        })
    }
}

/// The matrix that goes with one function of a leaf, in a tensor on the linear tree.
fn transfer(found: &Approximated, mode: usize, function: usize) -> Matrix {
    let (tensor, count) = (&found.tensor, found.bases.len());
    let rank: usize = tensor.rank(tensor.tree.leaf(mode));
    let matrix: Matrix = if mode + 1 == count {
        Matrix::from_shape_fn((rank, 1), |(row, _)| f64::from(row == function))
    } else {
        let frame: &Matrix = &tensor.frames[tensor.tree.root() - mode];
        let rest: usize = frame.nrows() / rank;
        owned(frame.slice(s![function * rest..(function + 1) * rest, ..]).t())
    };
    if mode == 0 { product(tensor.top.view(), matrix.view()) } else { matrix }
}

//! The integral of a train against a weight's term that is no product.
//!
//! With a product `ρ` of mass at most one, `∫φw = ⟨φ√ρ, w/√ρ⟩`. The first side is approximated in L2 like
//! any datum. Dimensions that the coupling does not use are integrated out of the second side first.

use std::sync::Arc;

use ndarray::s;

use super::contraction::against_products;
use super::formula_weight::{accuracy, refined};
use crate::basis::{Basis, Cell, End, Mesh, legendre_rows};
use crate::data::{Approximated, Monitor, Separated};
use crate::interpolation::axis::Axis;
use crate::interpolation::cells::{TERMS, UNIT, span, width};
use crate::linalg::{Matrix, Update, as_matrix, entries, multiply, owned, product, scale_rows};
use crate::number::{Magnitude, Upper};
use crate::problem::{Expression, Term};
use crate::reduce::Bell;
use crate::spacetime::{Fault, TensorSpace};
use crate::tensor::{Tensor, Tree};
use crate::trains::{Nodes, SplineFrame, Train, WeightCore};

/// With an even power `1/√ρ` is a polynomial, which the nodes integrate exactly.
const POWER: u32 = 4;
/// The bell's width over the density's deviation.
const WIDTH: f64 = 2.7;
/// Covers the rounding of the second side's norm.
const ROUNDING: f64 = 1e-6;

pub struct CoupledIntegral {
    /// For each choice of the kept dimensions' functions, and in units of `unit`.
    pub values: Vec<Magnitude>,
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

/// A train with the weight's other factors, as the second side of the inner product.
struct SecondSide<'a> {
    train: &'a Train,
    /// For each dimension that the coupling uses, its bell.
    bells: Vec<Option<Bell>>,
    /// For the others, the integrals against their factors; none where a dimension is kept.
    factors: Vec<WeightCore>,
}

impl CoupledIntegral {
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
        let gram = |(mode, frame): (usize, &SplineFrame)| {
            let given = factors[mode].integrals.clone().filter(|_| !is_used(mode));
            let side: Matrix =
                given.unwrap_or_else(|| divided(frame, bells[mode], &Nodes::new(&frame.knots, [])));
            product(side.t(), side.view())
        };
        let grams: Vec<Matrix> = train.frames.iter().enumerate().map(gram).collect();
        let norm: Upper = Upper::from(train.square(&grams)).sqrt() * (1.0 + ROUNDING);
        let bells = bells.iter().enumerate().map(|(mode, &bell)| is_used(mode).then_some(bell));
        let side = SecondSide { train, bells: bells.collect(), factors };
        let wanted: f64 = accuracy(relative_error);
        let (values, unit, error) = match Separated::new(space, &rooted, wanted, monitor)? {
            Some(found) => {
                (side.against_products(&found), found.unit, found.error + found.rounding)
            }
            None => {
                let found: Approximated = refined(space, &[rooted], wanted, monitor)?;
                (side.against_tensor(&found), found.unit(), found.inner_error())
            }
        };
        Ok(CoupledIntegral { values, unit, error: error * unit * norm })
    }
}

/// The nodes of a rule that is exact on the `cells` of a frame's side, and those cells' ends.
fn nodes_on(frame: &SplineFrame, cells: impl Iterator<Item = Cell>) -> (Nodes, Vec<f64>) {
    let (low, high) = frame.side();
    let starts = cells.map(|cell| Axis::from((low, high)).locate(span(cell).0));
    let ends: Vec<f64> = starts.chain([high]).collect();
    (Nodes::new(&frame.knots, ends.iter().copied()), ends)
}

impl SecondSide<'_> {
    /// The Legendre coefficients of one dimension's functions on some `cells`. Where the coupling
    /// does not use it, they are constants on the unit interval.
    fn coefficients(&self, mode: usize, cells: &[Cell]) -> Matrix {
        let frame: &SplineFrame = &self.train.frames[mode];
        let mut all = Matrix::zeros((TERMS * cells.len(), frame.rank()));
        let Some(bell) = self.bells[mode] else {
            for (k, integrals) in (0..cells.len()).zip(self.factors[mode].integrals.iter().cycle())
            {
                all.row_mut(TERMS * k).scaled_add(width(cells[k]).sqrt(), &integrals.row(0));
            }
            return all;
        };
        let ((nodes, ends), (low, high)) = (nodes_on(frame, cells.iter().copied()), frame.side());
        let samples: Matrix = divided(frame, bell, &nodes);
        for (piece, k) in
            (0..nodes.pieces()).filter_map(|piece| Some((piece, nodes.cell(piece, &ends)?)))
        {
            // The cell's ends are rounded, so its exact width is put in for theirs.
            let scale: f64 = ((high - low) * width(cells[k])).sqrt() / (ends[k + 1] - ends[k]);
            let mut tests: Matrix = legendre_rows(&nodes.shares(piece, [ends[k], ends[k + 1]]));
            scale_rows(&mut tests, nodes.rows(piece).map(|row| nodes.weights[row].sqrt()));
            let target = all.slice_mut(s![TERMS * k..TERMS * (k + 1), ..]);
            multiply(
                target,
                Update::Add,
                scale,
                tests.t(),
                samples.slice(s![nodes.rows(piece), ..]),
            );
        }
        all
    }

    fn against_products(&self, weight: &Separated) -> Vec<Magnitude> {
        let count: usize = self.bells.len();
        let is_kept = |&mode: &usize| self.factors[mode].integrals.is_none();
        let leaf = |mode: usize| match mode < count {
            true => weight.integrals(mode, |cells| self.coefficients(mode, cells)),
            false => vec![Matrix::ones((weight.numbers.len(), 1))],
        };
        let kept: Vec<usize> = (0..count).rev().filter(is_kept).collect();
        against_products(&as_tensor(self.train), &weight.numbers, &kept, leaf)
    }

    fn against_tensor(&self, weight: &Approximated) -> Vec<Magnitude> {
        let core = |(mode, factor): (usize, &WeightCore)| {
            let (basis, labels) = (weight.bases[mode], &weight.tensor.labels[mode]);
            let (leaf, mesh) = (
                &weight.tensor.frames[weight.tensor.tree.leaf(mode)],
                Mesh::new(basis, &[labels], &[], 0),
            );
            let mut cells: Vec<Cell> =
                if self.bells[mode].is_some() { mesh.cells().collect() } else { vec![UNIT] };
            cells.sort_by_key(|cell| cell.support().start);
            let functions: Matrix =
                mesh.projected(&mesh.values(&mesh.place(labels), leaf.view(), 0), &cells);
            let transfers = (0..leaf.ncols()).map(|k| transfer(weight, mode, k));
            if self.bells[mode].is_some() {
                let integrals: Matrix =
                    product(functions.t(), self.coefficients(mode, &cells).view());
                return WeightCore { transfers: transfers.collect(), integrals: Some(integrals) };
            }
            // The weight's mean along a dimension that it should not depend on is no worse than itself.
            let mean =
                transfers.zip(functions.row(0)).map(|(it, &mean)| it * mean).reduce(|a, b| a + b);
            WeightCore { transfers: Vec::from_iter(mean), integrals: factor.integrals.clone() }
        };
        self.train.weighted(&Vec::from_iter(self.factors.iter().enumerate().map(core)))
    }
}

/// The train's cores on the linear tree, with one more dimension that has a single function.
fn as_tensor(train: &Train) -> Tensor {
    let count: usize = train.cores.len();
    let ranks = train.frames.iter().map(SplineFrame::rank).chain([1]);
    let inner = train
        .cores
        .iter()
        .zip(&train.frames)
        .rev()
        .map(|(core, frame)| owned(as_matrix(entries(core), frame.rank() * core.ncols()).t()));
    Tensor {
        tree: Tree::linear(count + 1).into(),
        frames: ranks.clone().map(Matrix::eye).chain(inner).collect(),
        labels: ranks.map(|rank| (0..rank as u64).collect()).collect(),
        top: Matrix::ones((1, 1)),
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

//! A weight that is a formula in all coordinates.
//!
//! Its functions of a sum or a maximum stay sums of products. The other terms form one tensor.

use super::contraction::against_products;
use super::weights::ProductWeight;
use crate::basis::{Cell, Mesh};
use crate::data::{Approximated, FittedWeight, Monitor, Separated, SpatialTensor, approximate};
use crate::linalg::{Matrix, product};
use crate::number::{Magnitude, Upper};
use crate::problem::{Expression, Term};
use crate::solution::Stage;
use crate::spacetime::{Fault, Team, TensorSpace};
use crate::tensor::Tensor;

/// The weight's error is to add about this share to the bound that the solution's error gives.
const SHARE: f64 = 0.03;
const COARSEST: f64 = 3e-3;
/// A coupling in a tensor gets this accuracy first, and finer ones while its rank stays low.
const FIRST_TRY: f64 = 2e-2;
const CHEAP_RANK: usize = 16;
/// The factor to the next accuracy, after the rank has grown quickly or slowly.
const STEPS: (f64, f64) = (0.3, 0.02);

pub(super) struct FormulaWeight {
    /// Its kept leaves have the single label 0.
    tensor: Option<Approximated>,
    separated: Vec<Separated>,
    /// At least the L2 norm of the approximation, and its error. They hold over all dimensions, and
    /// `unit` takes the kept ones out.
    norm: Upper,
    error: Upper,
    /// At least the sum of the separate products' norms.
    total: Upper,
    pub unit: Magnitude,
    pub estimate: Option<String>,
    /// For a density, at least the weight's size. All else then describes the weight times `√ρ`.
    pub sup: Option<Upper>,
}

/// The relative accuracy of a weight for a solution that has this `relative_error`.
pub(super) fn accuracy(relative_error: f64) -> f64 {
    (SHARE * relative_error).clamp(1e-12, COARSEST)
}

/// A weight as a tensor, to a `wanted` accuracy as far as that is cheap.
pub(super) fn refined(
    space: TensorSpace,
    terms: &[Term],
    wanted: f64,
    monitor: &Monitor,
) -> Result<Approximated, Fault> {
    let mut relative: f64 = if terms.iter().any(Term::is_coupled) { FIRST_TRY } else { wanted };
    let mut rank: usize = 0;
    loop {
        let found: Approximated = approximate(space, terms, relative, monitor)?;
        let is_cheap: bool = found.tensor.max_rank() <= CHEAP_RANK
            && found.error <= 2.0 * relative * found.tensor.norm();
        if relative <= wanted || !is_cheap {
            return Ok(found);
        }
        let before: usize = std::mem::replace(&mut rank, found.tensor.max_rank());
        let step: f64 = if 3 * rank > 4 * before { STEPS.0 } else { STEPS.1 };
        relative = (step * relative).max(wanted);
    }
}

/// The inner products of a weight with `term`, for each choice of its `kept` leaves' functions.
fn against(weight: &Separated, term: SpatialTensor, kept: &[usize]) -> Vec<Magnitude> {
    let SpatialTensor { tensor, bases } = term;
    let leaf = |mode: usize| {
        weight.integrals(mode, |cells: &[Cell]| {
            let (labels, frame) = (&tensor.labels[mode], &tensor.frames[tensor.tree.leaf(mode)]);
            let mesh = Mesh::new(bases[mode], &[labels], cells, 0);
            mesh.projected(&mesh.values(&mesh.place(labels), frame.view(), 0), cells)
        })
    };
    let sums: Vec<Magnitude> = against_products(tensor, &weight.numbers, kept, leaf);
    sums.into_iter().map(|sum| sum * weight.unit).collect()
}

/// At least the norm of the sum of all parts. Two separate ones are taken to be parallel.
fn norm_of_parts(tensor: Option<&Approximated>, separated: &[Separated]) -> Upper {
    let apart: Upper = separated.iter().map(|weight| weight.norm * weight.unit).sum();
    let Some(found) = tensor else { return apart };
    let size: Upper = Upper::from(found.tensor.norm()) * found.unit();
    if separated.is_empty() {
        return size;
    }
    let mixed = separated.iter().map(|weight| against(weight, found.view(), &[])[0] * found.unit());
    let squares: Magnitude = (size.square() + apart.square()).magnitude();
    let square: Magnitude = mixed.fold(squares, |sum, mixed| sum + mixed + mixed);
    let rounding = |weight: &Separated| {
        (weight.rounding + weight.total * found.roundoffs()) * weight.unit * size * 2.0
    };
    let rounding: Upper =
        separated.iter().map(rounding).sum::<Upper>() + (size + apart).square() * found.roundoffs();
    (rounding + square).sqrt().min(size + apart)
}

impl FormulaWeight {
    /// Collective.
    pub fn new(
        team: &Team,
        stage: &Stage,
        terms: &[Term],
        kept: &[usize],
        sup: Option<Upper>,
    ) -> Result<Self, Fault> {
        let (model, monitor) = (stage.model(), Monitor::new(&team.halt));
        let (space, wanted) = (model.space(), accuracy(stage.bounds().relative()));
        let (mut tensor, separated, norm) = team.compute(|| {
            let (mut separated, mut others) = (Vec::new(), Vec::new());
            for mut term in terms.iter().cloned() {
                stage.reductions().pull_back(&mut term.factors, kept);
                match Separated::new(space, &term, wanted, &monitor)? {
                    Some(found) => separated.push(found),
                    None => others.push(term),
                }
            }
            let tensor = (!others.is_empty()).then(|| refined(space, &others, wanted, &monitor));
            let tensor: Option<Approximated> = tensor.transpose()?;
            let norm: Upper = norm_of_parts(tensor.as_ref(), &separated);
            Ok((tensor, separated, norm))
        })?;
        let sum = |of: fn(&Separated) -> Upper| -> Upper {
            separated.iter().map(|weight| of(weight) * weight.unit).sum()
        };
        let (mut error, total) = (sum(|it| it.error + it.rounding), sum(|it| it.total));
        if let Some(found) = &mut tensor {
            for &mode in kept {
                average(team, &model.domain, found, mode)?;
            }
            error += found.inner_error() * found.unit();
        }
        let roots = kept.iter().map(|&mode| (model.domain[mode].1 - model.domain[mode].0).sqrt());
        let unit: Magnitude = roots.fold(1.0.into(), |unit: Magnitude, root| unit / root.into());
        Ok(Self { tensor, separated, norm, error, total, unit, estimate: monitor.estimate(), sup })
    }

    /// At least the error of an inner product with this weight, from the norms of the other function
    /// and of its error, and from the part of that error which is rounding.
    pub fn error_bound(&self, norm: f64, error: f64, rounding: f64) -> Magnitude {
        let bound: Upper =
            (self.norm + self.error) * error + self.error * norm + self.total * rounding;
        (bound * self.unit).magnitude()
    }

    /// The inner products with `term` if its kept leaves are cut down to one of their functions each.
    pub fn reduced(&self, term: SpatialTensor, kept: &[usize]) -> Vec<Magnitude> {
        let of_tensor = self.tensor.iter().map(|weight| against_tensor(weight, term, kept));
        let parts = self.separated.iter().map(|weight| against(weight, term, kept));
        let add = |a: Vec<Magnitude>, b: Vec<Magnitude>| {
            a.into_iter().zip(b).map(|(a, b)| a + b).collect()
        };
        parts.chain(of_tensor).reduce(add).expect("a formula has a term")
    }
}

/// Collective: replaces a weight by its mean along a dimension that it should not depend on.
fn average(
    team: &Team,
    domain: &[(f64, f64)],
    weight: &mut Approximated,
    mode: usize,
) -> Result<(), Fault> {
    let others: Vec<usize> = (0..domain.len()).filter(|&other| other != mode).collect();
    let ones: Vec<Expression> = vec![Expression::one(); domain.len()];
    let one = ProductWeight::new(team, domain, &ones, &others, FittedWeight::FINEST)?;
    let root: f64 = (domain[mode].1 - domain[mode].0).sqrt();
    let mean: Matrix = one.coefficients(mode, weight.view()) * (one.unit.to_f64() / root);
    let Approximated { tensor, error, .. } = weight;
    let leaf: usize = tensor.tree.leaf(mode);
    *error += 2.0 * one.relative_error * (tensor.norm() + *error);
    (tensor.frames[leaf], tensor.labels[mode]) =
        (product(mean.view(), tensor.frames[leaf].view()), vec![0]);
    Ok(())
}

fn against_tensor(weight: &Approximated, term: SpatialTensor, kept: &[usize]) -> Vec<Magnitude> {
    let mut cut: Tensor = term.projected(weight.view(), kept);
    let (term, leaves) = (term.tensor, kept.iter().map(|&mode| term.tensor.tree.leaf(mode)));
    kept.iter().for_each(|&mode| cut.labels[mode] = vec![0]);
    let inner = |mut choice: usize| {
        for (leaf, rank) in leaves.clone().map(|leaf| (leaf, term.rank(leaf))) {
            cut.frames[leaf] =
                Matrix::from_shape_fn((1, rank), |(_, k)| f64::from(k == choice % rank));
            choice /= rank;
        }
        Magnitude::new(cut.inner(&weight.tensor)[[0, 0]], weight.exponent)
    };
    (0..leaves.clone().map(|leaf| term.rank(leaf)).product()).map(inner).collect()
}

//! Minimises over both frames of a one-dimensional group at once, where drift outweighs diffusion.
//!
//! An error that travels with the drift leaves almost no residual. It needs new directions in time
//! and in space together, so no solve for one frame removes it, and a diagonal preconditioner
//! overestimates its energy by the Péclet number. Here all coefficients `Z`, a row for each time index
//! and a column for each wavelet, are the unknowns, and the preconditioner follows the drift.

use fastrand::Rng;
use ndarray::{Array1, Axis, aview1, s};

use super::inner::Grams;
use super::leaf_links::LeafLinks;
use super::links::Links;
use super::local::{StoppingRule, System, conjugate_gradients};
use super::norm::NormRules;
use super::refine::LeafLike;
use super::split::{Split, Truncation};
use super::stiffness::{leaf_stiffness, time_frequencies};
use super::top::TopSystem;
use crate::basis::{Basis, Index, MatrixForm, shared_matrix};
use crate::linalg::{
    LinalgError, Matrix, Schur, View, dot, entries, owned, product, side_by_side, solve_sylvester,
    symmetric_eigen,
};
use crate::spacetime::gram::start_values;
use crate::spacetime::{Fault, Group, Model, Team};

/// From this Péclet number on, frame by frame is the slower way.
const LEAST_PECLET: f64 = 30.0;
/// The most indices in time or in space. The work grows with their cube.
const MOST_INDICES: usize = 1500;
/// Wavelets this many times stiffer than `q²/M`, the layer at the wall, feel no drift.
const DIFFUSIVE: f64 = 100.0;
/// The weight of the diagonal in the preconditioner, beside that of the transport.
const DIAGONAL_SHARE: f64 = 0.3;
/// The most steps of a solve, and the factor by which they are to lower the residual's energy.
/// About six steps reach it.
const STEPS: usize = 40;
const REDUCTION: f64 = 1e-2;

/// Whether drift outweighs diffusion in some dimension, for a group that lasts for this share of the time.
pub fn is_drifting(model: &Model, duration: f64) -> bool {
    model.drift.iter().zip(&model.diffusion).any(|(drift, diffusion)| {
        let distance: f64 = (drift.abs() * duration).min(1.0);
        drift.abs() * distance > LEAST_PECLET * diffusion
    })
}

/// Whether [`minimise`] can take a group.
pub fn fits(model: &Model, group: &Group) -> bool {
    model.tree.order() == 1
        && model.time_stencil().is_none()
        && group.times.len().max(group.tensor.support()) <= MOST_INDICES
}

/// Improves `group` on its present indices, and returns by how much the squared residual fell.
pub fn minimise(
    team: &Team,
    links: &Links,
    basis: Basis,
    group: &mut Group,
    threshold: f64,
    random: &mut Rng,
) -> Result<f64, Fault> {
    let (model, Group { times, tensor }) = (links.model, group);
    let labels: &[Index] = &tensor.labels[0];
    let leaf = LeafLinks::new(links, 0, labels);
    let space = SpatialGrams::new(&leaf);
    let mut grams: Vec<Matrix> = vec![space.side_by_side()];
    grams.resize(links.self_links, Matrix::default((0, 0)));
    grams.extend(leaf.partner_grams(&Matrix::eye(labels.len())));
    let grams: Grams = grams.into_iter().map(|gram| vec![gram]).collect();
    let system = TopSystem::new(links, &grams, basis, times);
    let diagonal: Matrix = system.diagonal();
    let rows: Vec<f64> = leaf_stiffness(model, 0, labels);
    let reach: f64 = DIFFUSIVE * model.drift[0].powi(2) / model.diffusion[0];
    let count: usize = rows.iter().rposition(|&s| s < reach).map_or(1, |last| last + 1);
    let flow = Flow::new(team, model, basis, times, &space, count)?;
    let precondition = |residual: &Matrix| {
        let mut result: Matrix = residual / &diagonal * DIAGONAL_SHARE;
        let mut drifting = result.slice_mut(s![.., ..count]);
        drifting += &flow.solve(residual.slice(s![.., ..count]));
        result
    };
    let mut whole: Matrix = product(tensor.top.view(), tensor.frames[0].t());
    let residual: Matrix = system.residual(&whole);
    let rule = StoppingRule { steps: STEPS, reduction: REDUCTION, negligible: threshold };
    let apply = |direction: &Matrix| system.apply(direction);
    let gain: f64 = conjugate_gradients(apply, precondition, &mut whole, residual, rule);
    let diagonal: Matrix = owned(diagonal.t());
    let energy = |tail: &Matrix| dot(entries(&(tail * tail)), entries(&diagonal));
    let (stiffness, cut) =
        (time_frequencies(model, basis, times), Truncation { threshold, keep_all: false });
    let split = Split::adapted(&owned(whole.t()), [&rows, &stiffness], None, energy, cut, random)?;
    (tensor.frames[0], tensor.top) = (split.basis, owned(split.rest.t()));
    Ok(gain)
}

/// With the spatial operator `L` and the weights `W`: `W`, `W L` and `Lᵀ W L` on an index set.
struct SpatialGrams {
    weights: Array1<f64>,
    mixed: Matrix,
    whole: Matrix,
}

impl SpatialGrams {
    fn new(leaf: &LeafLinks) -> Self {
        let [on_set, other] = [&leaf.set_rows, &leaf.other_rows].map(|bins| -> Vec<f64> {
            bins.rows.of_rows().into_iter().map(|bin| bins.weights[[0, bin]]).collect()
        });
        let (count, all) = (on_set.len(), [&on_set[..], &other].concat());
        let mut applied: Matrix = leaf.image.applied(Matrix::eye(count).view());
        applied *= &aview1(&all).insert_axis(Axis(1));
        applied.slice_mut(s![..count, ..count]).fill(0.0);
        Self {
            weights: on_set.into(),
            mixed: owned(applied.slice(s![..count, count..])),
            whole: leaf.image.gathered(&applied, 0..all.len()),
        }
    }

    /// As the gram of the frame that is the identity.
    fn side_by_side(&self) -> Matrix {
        let weights = Matrix::from_diag(&self.weights);
        side_by_side(&[weights.view(), self.mixed.view(), self.mixed.t(), self.whole.view()])
    }
}

/// An approximate inverse of the normal equations, from the equation's own Galerkin matrix
/// `B Z = (∂t + c + e eᵀ + R_t) Z + Z (L + R_x)ᵀ`, where `e` holds the values at the start.
///
/// A function with residual `r` and start `h` has `B Z = r + e h` and the energy `‖r‖²_W + γ ‖h‖²`,
/// so the inverse is `B⁻¹ (W⁻¹ + e eᵀ / γ) B⁻ᵀ`. The part of a derivative that leaves the index set
/// counts in the energy too. Each `R` is the damping whose square has that part's Gram matrix.
struct Flow {
    /// In time and in space.
    factors: [Schur; 2],
    transposes: [Schur; 2],
    start: Matrix,
    weights: Array1<f64>,
}

impl Flow {
    /// On the first `count` wavelets.
    fn new(
        team: &Team,
        model: &Model,
        basis: Basis,
        times: &[Index],
        space: &SpatialGrams,
        count: usize,
    ) -> Result<Self, Fault> {
        let start: Matrix = start_values(basis, times);
        let in_time = || -> Result<Schur, Fault> {
            let [derivative, stiffness] = [MatrixForm::Derivative, MatrixForm::Stiffness]
                .map(|form| shared_matrix(basis, form, times, times).to_dense());
            let outside: Matrix = stiffness - product(derivative.t(), derivative.view());
            let mut sum: Matrix = derivative + square_root(&outside)?;
            sum +=
                &(product(start.view(), start.t()) + Matrix::eye(times.len()) * model.net_reaction);
            team.proceed()?;
            Ok(Schur::new(sum.view())?)
        };
        let weights: Array1<f64> = space.weights.slice(s![..count]).to_owned();
        let in_space = || -> Result<Schur, Fault> {
            let mixed: View = space.mixed.slice(s![..count, ..count]);
            let operator: Matrix = &mixed / &weights.view().insert_axis(Axis(1));
            let outside: Matrix =
                &space.whole.slice(s![..count, ..count]) - product(mixed.t(), operator.view());
            // R = W^-½ (W^½ E W^½)^½ W^-½ is symmetric, and R W R = E.
            let scales =
                Matrix::from_shape_fn((count, count), |(i, j)| (weights[i] * weights[j]).sqrt());
            let damping: Matrix = square_root(&(outside * &scales))? / &scales;
            team.proceed()?;
            Ok(Schur::new((operator + damping).view())?)
        };
        let (time, space) = rayon::join(in_time, in_space);
        let factors: [Schur; 2] = [time?, space?];
        let start: Matrix = start / NormRules::of(model).start_weight.sqrt();
        Ok(Self { transposes: factors.each_ref().map(Schur::transposed), factors, start, weights })
    }

    fn solve(&self, residual: View) -> Matrix {
        let dual: Matrix = solve_sylvester(&self.transposes[0], &self.transposes[1], residual);
        let start: Matrix = product(self.start.t(), dual.view());
        let load: Matrix = dual / &self.weights + product(self.start.view(), start.view());
        solve_sylvester(&self.factors[0], &self.factors[1], load.view())
    }
}

/// The root of a matrix that is positive semidefinite but for rounding.
fn square_root(matrix: &Matrix) -> Result<Matrix, LinalgError> {
    let (values, vectors) = symmetric_eigen(matrix.view())?;
    let roots: Vec<f64> = values.iter().map(|value| value.max(0.0).sqrt()).collect();
    Ok(product((&vectors * &aview1(&roots)).view(), vectors.t()))
}

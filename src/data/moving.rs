//! A moving source on one window: adaptive time cells, compressed into one tensor.

use ndarray::{aview1, s};

use super::canonical::{ModeVectors, compress};
use super::cells::{GAUSS, TERMS, width};
use super::error_norm::ErrorNorm;
use super::monitor::Monitor;
use super::product::{Approximation, Coarsened, add_up, coarsen, expand_factors, tensor_rounding};
use super::scale::{norm, ratio, rounding};
use super::shapes::SliceShapes;
use super::slice::Slicer;
use super::terms::{Factor, MovingTerm, SteadyProduct};
use crate::basis::{Cell, Index, Piecewise};
use crate::cluster::Crew;
use crate::linalg::{Matrix, as_matrix, owned, product, qr};
use crate::number::{Magnitude, Upper};
use crate::spacetime::{Fault, Model, Window};
use crate::tensor::{Tensor, align};

/// The parts of the budget for the slices and for the fixed factors. The rest goes to the wavelet
/// coefficients and the ranks.
const SLICE_SHARE: f64 = 0.45;
const FIXED_SHARE: f64 = 0.15;

/// The most slices that are compressed at once. More are halved, so that no step is long.
const BATCH: usize = 48;

/// The term on the time cell `whole` in units of `2^exponent`, with its error in [`ErrorNorm::dual`].
pub fn moving_window(
    model: &Model,
    factors: &[Factor],
    term: &MovingTerm,
    whole: Cell,
    exponent: i64,
    budget: f64,
    monitor: &Monitor,
) -> Result<Window, Fault> {
    let weight: Magnitude = term.rest.size(factors) * Magnitude::new(1.0, -exponent);
    let share: Option<(f64, f64)> = Some((width(whole), SLICE_SHARE * budget));
    let slicer = Slicer { model, term, weight, budget: share, monitor };
    let (mut cells, mut slices): (Vec<Cell>, Vec<SliceShapes>) = (Vec::new(), Vec::new());
    for slice in slicer.cover(&[whole], Crew::default())? {
        monitor.proceed()?;
        cells.push(slice.cell);
        slices.push(slicer.shapes(&slice));
    }
    let slice_error: Upper =
        super::require_finite(Upper::norm(slices.iter().map(|slice| slice.error)))?;
    let present: Vec<usize> = (0..slices.len()).filter(|&k| !slices[k].leaves.is_empty()).collect();
    slices.retain(|slice| !slice.leaves.is_empty());
    if slices.is_empty() {
        return Ok(Window::zero(model, whole, slice_error));
    }
    let size: f64 = norm(slices.iter().map(|slice| slice.norm));
    let fixed: Coarsened = fixed_part(&slicer, factors, ratio(FIXED_SHARE * budget, size))?;
    let spent: f64 = super::require_finite(slice_error + fixed.error * size)?.to_f64();
    let spare: f64 = (0.95 * (budget - spent)).max(0.25 * slice_error.to_f64());
    let heaviest: f64 = ErrorNorm::dual(model).heaviest();
    let Approximation { mut tensor, error } =
        compressed(&slicer, &slices, &fixed, spare / heaviest)?;
    remove_discounts(&slicer, &mut tensor)?;
    let error: Upper =
        slice_error + error * heaviest + fixed.error * tensor.norm() + tensor_rounding(&tensor);
    let (coefficients, top) = qr(legendre_top(&tensor.top, &present, cells.len()).view());
    tensor.top = top * fixed.weight.to_f64();
    Ok(Window { time: Piecewise { cells, coefficients }, tensor, error: error.to_f64() })
}

/// The factors that do not move, divided by their size.
fn fixed_part(slicer: &Slicer, factors: &[Factor], relative: f64) -> Result<Coarsened, Fault> {
    let (model, rest) = (slicer.model, &slicer.term.rest);
    let unit = SteadyProduct { weight: rest.weight / rest.size(factors), ..rest.clone() };
    let expanded = expand_factors(factors, std::iter::once((&unit, relative)), slicer.monitor)?;
    Ok(coarsen(ErrorNorm::dual(model), &unit, &expanded, relative))
}

/// The slices as one discounted tensor, with a row for each Gauss node.
fn compressed(
    slicer: &Slicer,
    slices: &[SliceShapes],
    fixed: &Coarsened,
    tolerance: f64,
) -> Result<Approximation, Fault> {
    if slices.len() > BATCH {
        let (mut halves, mut error, mut first) = (Vec::new(), Upper::ZERO, 0);
        for part in slices.chunks(slices.len().div_ceil(2)) {
            let half: Approximation = compressed(slicer, part, fixed, 0.4 * tolerance)?;
            let mut top = Matrix::zeros((TERMS * slices.len(), half.tensor.top.ncols()));
            top.slice_mut(s![first..first + TERMS * part.len(), ..]).assign(&half.tensor.top);
            halves.push(Tensor { top, ..half.tensor });
            (error, first) = (error.hypot(half.error), first + TERMS * part.len());
        }
        return add_up(halves, error, tolerance, slicer.monitor);
    }
    let tree = &slicer.model.tree;
    let mut factor_of: Vec<usize> = vec![0; tree.order()];
    for (k, moving_factor) in slicer.term.moving_factors.iter().enumerate() {
        moving_factor.modes.iter().for_each(|&mode| factor_of[mode] = k);
    }
    let leaf = |mode: usize| match &fixed.lines[mode] {
        Some((labels, values)) => {
            ModeVectors { labels: labels.clone(), vectors: owned(as_matrix(values, 1)) }
        }
        None => joined_leaf(slices, factor_of[mode]),
    };
    let amplitudes: Vec<f64> = slices.iter().flat_map(|slice| slice.amplitudes).collect();
    let rounding: Upper = rounding(tree.nodes().len()) * norm(amplitudes.iter().copied());
    let tolerance: f64 = rounding.to_f64().max(tolerance);
    let Approximation { tensor, error } =
        compress(tree, leaf, &amplitudes, slicer.moving_modes(), tolerance, slicer.monitor)?;
    Ok(Approximation { tensor, error: error + rounding })
}

/// Leaves the tensor orthonormal.
fn remove_discounts(slicer: &Slicer, tensor: &mut Tensor) -> Result<(), Fault> {
    for moving_factor in &slicer.term.moving_factors {
        let discount = slicer.discount(moving_factor);
        for &mode in &moving_factor.modes {
            let rows = tensor.frames[slicer.model.tree.leaf(mode)].outer_iter_mut();
            rows.zip(&tensor.labels[mode]).for_each(|(mut row, &index)| row /= discount(index));
        }
    }
    Ok(tensor.orthogonalise()?)
}

/// One moving factor's shapes in all slices, side by side.
fn joined_leaf(slices: &[SliceShapes], moving_factor: usize) -> ModeVectors {
    let mut labels: Vec<Index> =
        slices.iter().flat_map(|slice| &slice.leaves[moving_factor].labels).copied().collect();
    labels.sort_unstable();
    labels.dedup();
    let mut vectors = Matrix::zeros((labels.len(), TERMS * slices.len()));
    for (k, slice) in slices.iter().enumerate() {
        let leaf: &ModeVectors = &slice.leaves[moving_factor];
        vectors.slice_mut(s![.., TERMS * k..TERMS * (k + 1)]).assign(&align(
            leaf.vectors.view(),
            &leaf.labels,
            &labels,
        ));
    }
    ModeVectors { labels, vectors }
}

/// Turns the rows for the Lagrange polynomials of the `present` cells into rows for the Legendre
/// polynomials of all cells.
fn legendre_top(top: &Matrix, present: &[usize], cells: usize) -> Matrix {
    let rotation: Matrix = &GAUSS.analysis / &aview1(&GAUSS.roots);
    let mut rotated = Matrix::zeros((TERMS * cells, top.ncols()));
    for (k, &cell) in present.iter().enumerate() {
        let block: Matrix = product(rotation.view(), top.slice(s![TERMS * k..TERMS * (k + 1), ..]));
        rotated.slice_mut(s![TERMS * cell..TERMS * (cell + 1), ..]).assign(&block);
    }
    rotated
}

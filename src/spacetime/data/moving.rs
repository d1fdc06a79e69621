//! A moving source on one window: adaptive time cells, compressed into one tensor.

use ndarray::{aview1, s};

use super::canonical::{Leaf, compress};
use super::cells::{GAUSS, TERMS, descendants, split_threshold, width};
use super::metric::Metric;
use super::product::{Approximation, Coarsened, coarsen, expand_factors};
use super::scale::{ROUNDING, norm, ratio};
use super::slice::{Slice, Slicer};
use super::terms::{Factor, MovingTerm, Product};
use super::{DataError, Window};
use crate::basis::{Cell, Index, Piecewise};
use crate::cluster::Halt;
use crate::linalg::{Matrix, as_matrix, owned, product, qr};
use crate::magnitude::Magnitude;
use crate::spacetime::Model;
use crate::tensor::{Tensor, align};

/// The parts of the budget for the slices and for the fixed factors. The rest goes to the ranks.
const SLICE_SHARE: f64 = 0.5;
const FIXED_SHARE: f64 = 0.15;

/// No time cell is split once a window has this many, or once a mover has taken this much work.
const MAX_SLICES: usize = 256;
const MAX_WORK: usize = 300_000;

/// The term on the time cell `whole` in units of `2^exponent`, with its error in the dual metric.
/// `None` if halted.
pub fn moving_window(
    model: &Model,
    (factors, term): (&[Factor], &MovingTerm),
    (whole, exponent): (Cell, i64),
    budget: f64,
    halt: &Halt,
) -> Result<Option<Window>, DataError> {
    let modes = term.movers.iter().flat_map(|mover| &mover.modes);
    let slicer = Slicer {
        model,
        term,
        metric: Metric::dual(model),
        weight: term.rest.size(factors) * Magnitude::new(1.0, -exponent),
        rate: SLICE_SHARE * budget / width(whole).sqrt(),
        diffusion: modes.clone().map(|&mode| model.diffusion[mode]).sum(),
        moving_modes: modes.count(),
    };
    let Some(mut slices) = refine(&slicer, whole, SLICE_SHARE * budget, halt)? else {
        return Ok(None);
    };
    let slice_error: f64 = DataError::require_finite(norm(slices.iter().map(|slice| slice.error)))?;
    let cells: Vec<Cell> = slices.iter().map(|slice| slice.cell).collect();
    let present: Vec<usize> = (0..slices.len()).filter(|&k| !slices[k].leaves.is_empty()).collect();
    slices.retain(|slice| !slice.leaves.is_empty());
    if slices.is_empty() {
        return Ok(Some(Window::zero(model, whole, slice_error)));
    }
    let size: f64 = norm(slices.iter().map(|slice| slice.peak * width(slice.cell).sqrt()));
    let fixed: Coarsened =
        fixed_part(model, factors, &term.rest, ratio(FIXED_SHARE * budget, size))?;
    let fixed_error: f64 = DataError::require_finite(fixed.error.to_f64().abs())?;
    let spare: f64 = (0.95 * (budget - slice_error - fixed_error * size)).max(0.25 * slice_error);
    let Some(Approximation { mut tensor, error }) =
        compressed(&slicer, &slices, &fixed, spare, halt)?
    else {
        return Ok(None);
    };
    let rounding: f64 = ROUNDING * model.tree.nodes().len() as f64;
    let error: f64 = slice_error + error + (fixed_error + rounding) * tensor.norm();
    let (coefficients, top) = qr(legendre_top(&tensor.top, &present, cells.len()).view());
    tensor.top = top * fixed.weight.to_f64();
    Ok(Some(Window { time: Piecewise { cells, coefficients }, tensor, error }))
}

/// Slices that cover `whole`, within `target` unless the work runs out.
fn refine(
    slicer: &Slicer,
    whole: Cell,
    target: f64,
    halt: &Halt,
) -> Result<Option<Vec<Slice>>, DataError> {
    let mut slices: Vec<Slice> = vec![slicer.slice(whole, 0.0, target)?];
    let mut work: usize = slices[0].work;
    while slices.len() < MAX_SLICES
        && work < MAX_WORK
        && let Some(threshold) =
            split_threshold(slices.iter().map(|slice| (slice.error, slice.open)), target)
    {
        let mut count: usize = slices.len();
        for slice in std::mem::take(&mut slices) {
            if halt.requested().is_some() {
                return Ok(None);
            }
            if !slice.open || slice.error < threshold || count >= MAX_SLICES {
                slices.push(slice);
                continue;
            }
            count += 1;
            for half in descendants(slice.cell, 1) {
                let half: Slice = slicer.slice(half, slice.peak, target)?;
                work += half.work;
                slices.push(half);
            }
        }
    }
    // These were left to be split, but the work ran out.
    for slice in slices.iter_mut().filter(|slice| !slice.searched) {
        if halt.requested().is_some() {
            return Ok(None);
        }
        *slice = slicer.slice(slice.cell, slice.peak, f64::INFINITY)?;
    }
    Ok(Some(slices))
}

/// The factors that do not move, divided by their size.
fn fixed_part(
    model: &Model,
    factors: &[Factor],
    rest: &Product,
    relative: f64,
) -> Result<Coarsened, DataError> {
    let size: Magnitude = rest.size(factors);
    let inverse = Magnitude::new(size.in_units(size.exponent()).recip(), -size.exponent());
    let unit = Product { weight: rest.weight * inverse, factors: rest.factors.clone() };
    let expanded = expand_factors(factors, std::iter::once((&unit, relative)))?;
    Ok(coarsen(model, Metric::dual(model), &unit, &expanded, relative))
}

/// The slices as one orthonormal tensor without discounts, with a row for each Gauss node.
fn compressed(
    slicer: &Slicer,
    slices: &[Slice],
    fixed: &Coarsened,
    tolerance: f64,
    halt: &Halt,
) -> Result<Option<Approximation>, DataError> {
    let (tree, movers) = (&slicer.model.tree, &slicer.term.movers);
    let mut mover_of: Vec<usize> = vec![0; tree.order()];
    for (k, mover) in movers.iter().enumerate() {
        mover.modes.iter().for_each(|&mode| mover_of[mode] = k);
    }
    let leaf = |mode: usize| match &fixed.lines[mode] {
        Some((labels, values)) => {
            Leaf { labels: labels.clone(), vectors: owned(as_matrix(values, 1)) }
        }
        None => joined_leaf(slices, mover_of[mode]),
    };
    let amplitudes: Vec<f64> = slices.iter().flat_map(|slice| slice.amplitudes).collect();
    let heaviest: f64 = slicer.metric.heaviest();
    let rounding: f64 = ROUNDING * tree.nodes().len() as f64 * norm(amplitudes.iter().copied());
    let tolerance: f64 = rounding.max(tolerance / heaviest);
    let Some(Approximation { mut tensor, error }) =
        compress(tree, leaf, (&amplitudes, slicer.moving_modes), tolerance, halt)?
    else {
        return Ok(None);
    };
    for (mover, &mode) in
        movers.iter().flat_map(|mover| mover.modes.iter().map(move |mode| (mover, mode)))
    {
        let Tensor { frames, labels, .. } = &mut tensor;
        for (&index, mut row) in labels[mode].iter().zip(frames[tree.leaf(mode)].outer_iter_mut()) {
            row /= slicer.discount(mover, index);
        }
    }
    tensor.orthogonalise()?;
    Ok(Some(Approximation { tensor, error: heaviest * (error + rounding) }))
}

/// One mover's shapes in all slices, side by side.
fn joined_leaf(slices: &[Slice], mover: usize) -> Leaf {
    let mut labels: Vec<Index> =
        slices.iter().flat_map(|slice| &slice.leaves[mover].labels).copied().collect();
    labels.sort_unstable();
    labels.dedup();
    let mut vectors = Matrix::zeros((labels.len(), TERMS * slices.len()));
    for (k, slice) in slices.iter().enumerate() {
        let own: &Leaf = &slice.leaves[mover];
        vectors.slice_mut(s![.., TERMS * k..TERMS * (k + 1)]).assign(&align(
            own.vectors.view(),
            &own.labels,
            &labels,
        ));
    }
    Leaf { labels, vectors }
}

/// Turns the rows for the Lagrange polynomials of the `present` cells into rows for the Legendre
/// polynomials of all cells.
fn legendre_top(top: &Matrix, present: &[usize], cells: usize) -> Matrix {
    let roots: Vec<f64> = GAUSS.weights.iter().map(|weight| weight.sqrt()).collect();
    let rotation: Matrix = &GAUSS.analysis / &aview1(&roots);
    let mut rotated = Matrix::zeros((TERMS * cells, top.ncols()));
    for (k, &cell) in present.iter().enumerate() {
        let block: Matrix = product(rotation.view(), top.slice(s![TERMS * k..TERMS * (k + 1), ..]));
        rotated.slice_mut(s![TERMS * cell..TERMS * (cell + 1), ..]).assign(&block);
    }
    rotated
}

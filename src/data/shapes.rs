//! A slice's shapes at the Gauss nodes in time, in wavelets.

use ndarray::Axis;
use rayon::prelude::*;

use super::canonical::ModeVectors;
use super::cells::{GAUSS, TERMS, width};
use super::error_norm::ErrorNorm;
use super::fit::Fit;
use super::product::{cost_threshold, remainder_tolerance};
use super::scale::{largest, norm, power, ratio};
use super::slice::{Slice, Slicer};
use super::telescope::SliceFactor;
use super::terms::MovingFactor;
use crate::basis::{Expansion, Index};
use crate::linalg::entries;
use crate::number::{Magnitude, Upper};

/// Beside a slice's budget, the parts for the coefficients that are never computed or are dropped.
const REMAINDER_SHARE: f64 = 0.05;
const DROP_SHARE: f64 = 0.25;

/// The shapes are scaled by a product of one discount in each moving mode. By the inequality of
/// the weighted arithmetic and geometric means, the ℓ2 norm then bounds that of the source's errors.
pub struct SliceShapes {
    /// Per moving factor, discounted and with unit columns; none if the slice is approximated by zero.
    pub leaves: Vec<ModeVectors>,
    /// The coefficients of the shapes' products in the orthonormal Lagrange polynomials.
    pub amplitudes: [f64; TERMS],
    pub error: Upper,
    /// At least the L2 norm of the approximation, before coefficients were dropped.
    pub norm: f64,
}

/// One moving factor at the nodes, in units of its sup norm.
struct NodalShape {
    leaf: ModeVectors,
    /// What the columns were divided by.
    lengths: Vec<f64>,
    remainder: f64,
}

impl Slicer<'_> {
    /// The factor by which each of a moving factor's coefficients is scaled.
    pub fn discount(&self, moving_factor: &MovingFactor) -> impl Fn(Index) -> f64 {
        let modes = self.term.moving_factors.iter().flat_map(|moving_factor| &moving_factor.modes);
        let total: f64 = modes.map(|&mode| self.model.diffusion[mode]).sum();
        let share: f64 = ratio(self.model.diffusion[moving_factor.modes[0]], total);
        let (norm, basis) = (ErrorNorm::dual(self.model), self.model.basis(moving_factor.modes[0]));
        move |index| norm.discount(basis, total, index).powf(share)
    }

    pub fn shapes(&self, slice: &Slice) -> SliceShapes {
        let (error, size) = (slice.error, slice.norm.to_f64());
        let budget: f64 = self.allowance(slice.cell).unwrap_or(0.0).max(error.to_f64());
        if size <= DROP_SHARE * budget {
            let amplitudes: [f64; TERMS] = [0.0; TERMS];
            return SliceShapes {
                leaves: Vec::new(),
                amplitudes,
                error: error + slice.norm,
                norm: 0.0,
            };
        }
        let sup_norms = slice.fits.iter().map(|(_, factor)| power(factor.sup_norm, factor.count));
        let unit: Magnitude = sup_norms.fold(self.weight, |all, sup_norm| all * sup_norm);
        let root: f64 = width(slice.cell).sqrt();
        let time_factor: [f64; TERMS] =
            std::array::from_fn(|n| root * GAUSS.roots[n] * slice.time_factor[n]);
        let peak: f64 = (unit * largest(time_factor).into()).to_f64();
        let wanted: f64 = REMAINDER_SHARE * budget / peak / (self.moving_modes() as f64).sqrt();
        let expand = |(moving_factor, (fit, factor)): (&MovingFactor, &(Fit, SliceFactor))| {
            self.expand(moving_factor, fit, factor, remainder_tolerance(wanted, factor.error))
        };
        let all: Vec<NodalShape> =
            self.term.moving_factors.par_iter().zip(&slice.fits).map(expand).collect();
        let counted = || all.iter().zip(slice.fits.iter().map(|(_, factor)| factor.count));
        let amplitudes: [f64; TERMS] = std::array::from_fn(|node| {
            let lengths = counted().map(|(shape, count)| power(shape.lengths[node], count));
            lengths.fold(unit * time_factor[node].into(), |all, length| all * length).to_f64()
        });
        // What is left out in different modes lies on disjoint index sets, so it adds in squares.
        let remainder: f64 = norm(counted().map(|(shape, n)| shape.remainder * (n as f64).sqrt()));
        let (leaves, dropped) = self.drop_rows(all, &amplitudes, DROP_SHARE * budget);
        SliceShapes {
            leaves,
            amplitudes,
            error: error + Upper::from(unit) * largest(time_factor) * remainder + dropped,
            norm: size,
        }
    }

    fn expand(
        &self,
        moving_factor: &MovingFactor,
        fit: &Fit,
        factor: &SliceFactor,
        tolerance: f64,
    ) -> NodalShape {
        let Expansion { indices, coefficients: mut vectors, remainder } = self
            .model
            .basis(moving_factor.modes[0])
            .expand(&fit.piecewise(factor.sup_norm), tolerance);
        let discount = self.discount(moving_factor);
        for (&index, mut row) in indices.iter().zip(vectors.outer_iter_mut()) {
            row *= discount(index);
        }
        let lengths: Vec<f64> =
            vectors.columns().into_iter().map(|column| norm(column.iter().copied())).collect();
        for mut row in vectors.outer_iter_mut() {
            row.iter_mut().zip(&lengths).for_each(|(value, &by)| *value = ratio(*value, by));
        }
        NodalShape { leaf: ModeVectors { labels: indices, vectors }, lengths, remainder }
    }

    /// The leaves without their cheapest rows, and the error of dropping those.
    fn drop_rows(
        &self,
        all: Vec<NodalShape>,
        amplitudes: &[f64; TERMS],
        budget: f64,
    ) -> (Vec<ModeVectors>, f64) {
        let size: f64 = norm(*amplitudes);
        let unit: f64 = size * ErrorNorm::dual(self.model).heaviest();
        if unit <= budget {
            return (Vec::new(), unit);
        }
        let costs = |(moving_factor, shape): (&MovingFactor, &NodalShape)| -> Vec<f64> {
            let square = |row: &[f64]| {
                row.iter().zip(amplitudes).map(|(a, b)| (a * b / size).powi(2)).sum::<f64>()
            };
            let rows = entries(&shape.leaf.vectors).chunks_exact(TERMS);
            rows.map(|row| moving_factor.modes.len() as f64 * square(row)).collect()
        };
        let costs: Vec<Vec<f64>> = self.term.moving_factors.iter().zip(&all).map(costs).collect();
        let threshold: f64 = cost_threshold(costs.concat(), (budget / unit).powi(2));
        let dropped: f64 = costs.iter().flatten().filter(|&&cost| cost < threshold).sum();
        let leaf = |(NodalShape { leaf, .. }, costs): (NodalShape, &Vec<f64>)| {
            let rows: Vec<usize> =
                (0..costs.len()).filter(|&row| costs[row] >= threshold).collect();
            let labels: Vec<Index> = rows.iter().map(|&row| leaf.labels[row]).collect();
            ModeVectors { labels, vectors: leaf.vectors.select(Axis(0), &rows) }
        };
        (all.into_iter().zip(&costs).map(leaf).collect(), unit * dropped.sqrt())
    }
}

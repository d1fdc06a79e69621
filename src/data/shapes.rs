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
use super::telescope::Factor;
use super::terms::Mover;
use crate::basis::{Expansion, Index};
use crate::linalg::entries;
use crate::number::{Magnitude, Upper};

/// Beside a slice's budget, the parts for the coefficients that are never computed or are dropped.
const REMAINDER_SHARE: f64 = 0.05;
const DROP_SHARE: f64 = 0.25;

/// The shapes are scaled by a product of one discount in each moving mode. By the inequality of
/// the weighted arithmetic and geometric means, the ℓ2 norm then bounds that of the source's errors.
pub struct Shapes {
    /// Per mover, discounted and with unit columns; none if the slice is approximated by zero.
    pub leaves: Vec<ModeVectors>,
    /// The coefficients of the shapes' products in the orthonormal Lagrange polynomials.
    pub amplitudes: [f64; TERMS],
    pub error: Upper,
    /// At least the L2 norm of the approximation, before coefficients were dropped.
    pub norm: f64,
}

/// One mover at the nodes, in units of its height.
struct Expanded {
    leaf: ModeVectors,
    /// What the columns were divided by.
    lengths: Vec<f64>,
    remainder: f64,
}

impl Slicer<'_> {
    /// The factor by which each of a mover's coefficients is scaled.
    pub fn discount(&self, mover: &Mover) -> impl Fn(Index) -> f64 {
        let modes = self.term.movers.iter().flat_map(|mover| &mover.modes);
        let total: f64 = modes.map(|&mode| self.model.diffusion[mode]).sum();
        let share: f64 = ratio(self.model.diffusion[mover.modes[0]], total);
        let (norm, basis) = (ErrorNorm::dual(self.model), self.model.basis(mover.modes[0]));
        move |index| norm.discount(basis, total, index).powf(share)
    }

    pub fn shapes(&self, slice: &Slice) -> Shapes {
        let (error, size) = (slice.error, slice.norm.to_f64());
        let budget: f64 = self.allowance(slice.cell).unwrap_or(0.0).max(error.to_f64());
        if size <= DROP_SHARE * budget {
            let amplitudes: [f64; TERMS] = [0.0; TERMS];
            return Shapes { leaves: Vec::new(), amplitudes, error: error + slice.norm, norm: 0.0 };
        }
        let heights = slice.fits.iter().map(|(_, factor)| power(factor.height, factor.count));
        let unit: Magnitude = heights.fold(self.weight, |all, height| all * height);
        let root: f64 = width(slice.cell).sqrt();
        let clock: [f64; TERMS] = std::array::from_fn(|n| root * GAUSS.roots[n] * slice.clock[n]);
        let peak: f64 = (unit * largest(clock).into()).to_f64();
        let wanted: f64 = REMAINDER_SHARE * budget / peak / (self.moving_modes() as f64).sqrt();
        let expand = |(mover, (fit, factor)): (&Mover, &(Fit, Factor))| {
            self.expand(mover, fit, factor, remainder_tolerance(wanted, factor.error))
        };
        let all: Vec<Expanded> = self.term.movers.par_iter().zip(&slice.fits).map(expand).collect();
        let counted = || all.iter().zip(slice.fits.iter().map(|(_, factor)| factor.count));
        let amplitudes: [f64; TERMS] = std::array::from_fn(|node| {
            let lengths = counted().map(|(own, count)| power(own.lengths[node], count));
            lengths.fold(unit * clock[node].into(), |all, length| all * length).to_f64()
        });
        // What is left out in different modes lies on disjoint index sets, so it adds in squares.
        let remainder: f64 = norm(counted().map(|(own, n)| own.remainder * (n as f64).sqrt()));
        let (leaves, dropped) = self.drop_rows(all, &amplitudes, DROP_SHARE * budget);
        Shapes {
            leaves,
            amplitudes,
            error: error + Upper::from(unit) * largest(clock) * remainder + dropped,
            norm: size,
        }
    }

    fn expand(&self, mover: &Mover, fit: &Fit, factor: &Factor, tolerance: f64) -> Expanded {
        let Expansion { indices, coefficients: mut vectors, remainder } =
            self.model.basis(mover.modes[0]).expand(&fit.piecewise(factor.height), tolerance);
        let discount = self.discount(mover);
        for (&index, mut row) in indices.iter().zip(vectors.outer_iter_mut()) {
            row *= discount(index);
        }
        let lengths: Vec<f64> =
            vectors.columns().into_iter().map(|column| norm(column.iter().copied())).collect();
        for mut row in vectors.outer_iter_mut() {
            row.iter_mut().zip(&lengths).for_each(|(value, &by)| *value = ratio(*value, by));
        }
        Expanded { leaf: ModeVectors { labels: indices, vectors }, lengths, remainder }
    }

    /// The leaves without their cheapest rows, and the error of dropping those.
    fn drop_rows(
        &self,
        all: Vec<Expanded>,
        amplitudes: &[f64; TERMS],
        budget: f64,
    ) -> (Vec<ModeVectors>, f64) {
        let size: f64 = norm(*amplitudes);
        let unit: f64 = size * ErrorNorm::dual(self.model).heaviest();
        if unit <= budget {
            return (Vec::new(), unit);
        }
        let costs = |(mover, own): (&Mover, &Expanded)| -> Vec<f64> {
            let square = |row: &[f64]| {
                row.iter().zip(amplitudes).map(|(a, b)| (a * b / size).powi(2)).sum::<f64>()
            };
            let rows = entries(&own.leaf.vectors).chunks_exact(TERMS);
            rows.map(|row| mover.modes.len() as f64 * square(row)).collect()
        };
        let costs: Vec<Vec<f64>> = self.term.movers.iter().zip(&all).map(costs).collect();
        let threshold: f64 = cost_threshold(costs.concat(), (budget / unit).powi(2));
        let dropped: f64 = costs.iter().flatten().filter(|&&cost| cost < threshold).sum();
        let leaf = |(Expanded { leaf, .. }, costs): (Expanded, &Vec<f64>)| {
            let rows: Vec<usize> =
                (0..costs.len()).filter(|&row| costs[row] >= threshold).collect();
            let labels: Vec<Index> = rows.iter().map(|&row| leaf.labels[row]).collect();
            ModeVectors { labels, vectors: leaf.vectors.select(Axis(0), &rows) }
        };
        (all.into_iter().zip(&costs).map(leaf).collect(), unit * dropped.sqrt())
    }
}

//! The error of a product on a time cell, from the errors of its factors.
//!
//! Each factor `f` has a fit `p` that is a polynomial in time. The error has two parts: that of the
//! product `P` of the fits, which telescopes, and that of interpolating `P`, whose degree is high.

use super::cells::{GAUSS, width};
use super::fit::Fit;
use super::majorant::{Majorant, interpolation_error};
use super::piece::Piece;
use super::scale::{ROUNDING, norm, ratio};
use super::terms::MovingFactor;
use crate::basis::Basis;
use crate::number::Upper;
use crate::spacetime::Model;

/// One factor of a slice. Sizes are L2 norms in space.
pub struct SliceFactor {
    /// At least the size of `f` and of `p` at any time. The other fields are in this unit.
    pub sup_norm: f64,
    pub majorant: Majorant,
    /// The root mean square over time of `f - p`, in the norm of the source's errors.
    pub error: f64,
    noise: f64,
    /// If false, `sup_norm` bounds only the root mean square of `f`.
    uniform: bool,
    pub count: usize,
}

/// A product of factors on a slice. The errors are root mean squares, in units of the sup norm.
pub struct ProductBounds {
    /// At least the root mean square of the product, and that of `P`.
    pub sup_norm: Upper,
    pub fits: f64,
    pub interpolation: f64,
    /// What no shorter slice would remove.
    pub noise: f64,
}

impl ProductBounds {
    /// `None` unless all is finite. One factor may be unbounded in time: the sum telescopes from it.
    pub fn of<'a>(factors: impl Iterator<Item = &'a SliceFactor> + Clone) -> Option<ProductBounds> {
        if factors.clone().any(|factor| factor.sup_norm == 0.0) {
            return Some(ProductBounds {
                sup_norm: 0.0.into(),
                fits: 0.0,
                interpolation: 0.0,
                noise: 0.0,
            });
        }
        let singular: usize =
            factors.clone().filter(|factor| !factor.uniform).map(|factor| factor.count).sum();
        let sum = |part: fn(&SliceFactor) -> f64| -> f64 {
            factors
                .clone()
                .map(|factor| factor.count as f64 * (part(factor) + 32.0 * ROUNDING))
                .sum()
        };
        let sup_norms =
            factors.clone().map(|factor| Upper::from(factor.sup_norm).powi(factor.count));
        let majorants =
            factors.clone().map(|factor| (&factor.majorant, factor.sup_norm, factor.count));
        (singular <= 1 && factors.clone().all(|factor| factor.sup_norm.is_finite())).then(|| {
            ProductBounds {
                sup_norm: sup_norms.product(),
                fits: sum(|factor| factor.error),
                interpolation: interpolation_error(majorants),
                noise: sum(|factor| factor.noise),
            }
        })
    }
}

impl SliceFactor {
    /// `errors` are the root mean square and the largest of `‖f - p‖`.
    pub fn new(
        majorant: Majorant,
        [mean, peak]: [f64; 2],
        noise: f64,
        count: usize,
    ) -> SliceFactor {
        let uniform: bool = peak.is_finite();
        let sup_norm: f64 = majorant.sup_norm() + if uniform { peak } else { mean };
        let [error, noise] = [mean, noise].map(|part| ratio(part, sup_norm));
        SliceFactor { sup_norm, majorant, error, noise, uniform, count }
    }

    pub fn of_time_factor(time_factor: &Piece) -> SliceFactor {
        let root: f64 = width(time_factor.cell).sqrt();
        let values: Vec<f64> = GAUSS.nodes.iter().map(|&node| time_factor.value(node)).collect();
        let majorant = Majorant::new(time_factor.norm / root, values.into_iter());
        let errors: [f64; 2] =
            [1.0, time_factor.peak_ratio].map(|by| by * time_factor.error / root);
        SliceFactor::new(majorant, errors, time_factor.noise / root, 1)
    }

    pub fn of_moving(model: &Model, moving_factor: &MovingFactor, fit: &Fit) -> SliceFactor {
        let over = |part: fn(&Piece) -> f64| fit.pieces.iter().map(part);
        let majorant = Majorant::new(fit.norm, fit.pieces.iter().flat_map(Piece::coefficients));
        let errors: [f64; 2] = [fit.error, norm(over(|piece| piece.error * piece.peak_ratio))];
        let factor = SliceFactor::new(
            majorant,
            errors,
            norm(over(|piece| piece.noise)),
            moving_factor.modes.len(),
        );
        // The L1 norm in this mode bounds the dual norm. Between zero ends, sup |v| ≤ ‖v'‖ / 2.
        let stiffness: f64 = model.spectrum.0 * model.diffusion[moving_factor.modes[0]];
        let embedding: f64 = match model.basis(moving_factor.modes[0]) {
            Basis::SPACE => 0.5 * (model.least_eigenvalue / stiffness).sqrt(),
            _ => model.mass_norm(moving_factor.modes[0], 0.0) * model.least_eigenvalue.sqrt(),
        };
        let l1: f64 = over(|piece| piece.error * width(piece.cell).sqrt()).sum();
        SliceFactor { error: factor.error.min(ratio(embedding * l1, factor.sup_norm)), ..factor }
    }
}

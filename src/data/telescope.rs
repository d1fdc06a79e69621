//! The error of a product on a time cell, from the errors of its factors.
//!
//! Each factor `f` has a fit `p` that is a polynomial in time. The error has two parts: that of the
//! product `P` of the fits, which telescopes, and that of interpolating `P`, whose degree is high.

use super::cells::{GAUSS, width};
use super::fit::Fit;
use super::majorant::{Majorant, interpolation_error};
use super::piece::Piece;
use super::scale::{ROUNDING, norm, ratio};
use super::terms::Mover;
use crate::basis::Basis;
use crate::number::Upper;
use crate::spacetime::Model;

/// One factor of a slice. Sizes are L2 norms in space.
pub struct Factor {
    /// At least the size of `f` and of `p` at any time. The other fields are in this unit.
    pub height: f64,
    pub majorant: Majorant,
    /// The root mean square over time of `f - p`, in the norm of the source's errors.
    pub error: f64,
    noise: f64,
    /// If false, `height` bounds only the root mean square of `f`.
    uniform: bool,
    pub count: usize,
}

/// A product of factors on a slice. The errors are root mean squares, in units of the height.
pub struct ProductBounds {
    /// At least the root mean square of the product, and that of `P`.
    pub height: Upper,
    pub fits: f64,
    pub interpolation: f64,
    /// What no shorter slice would remove.
    pub noise: f64,
}

impl ProductBounds {
    /// `None` unless all is finite. One factor may be unbounded in time: the sum telescopes from it.
    pub fn of<'a>(factors: impl Iterator<Item = &'a Factor> + Clone) -> Option<ProductBounds> {
        if factors.clone().any(|own| own.height == 0.0) {
            return Some(ProductBounds {
                height: 0.0.into(),
                fits: 0.0,
                interpolation: 0.0,
                noise: 0.0,
            });
        }
        let singular: usize = factors.clone().filter(|own| !own.uniform).map(|own| own.count).sum();
        let sum = |part: fn(&Factor) -> f64| -> f64 {
            factors.clone().map(|own| own.count as f64 * (part(own) + 32.0 * ROUNDING)).sum()
        };
        let heights = factors.clone().map(|factor| Upper::from(factor.height).powi(factor.count));
        let majorants = factors.clone().map(|own| (&own.majorant, own.height, own.count));
        (singular <= 1 && factors.clone().all(|own| own.height.is_finite())).then(|| {
            ProductBounds {
                height: heights.product(),
                fits: sum(|own| own.error),
                interpolation: interpolation_error(majorants),
                noise: sum(|own| own.noise),
            }
        })
    }
}

impl Factor {
    /// `errors` are the root mean square and the largest of `‖f - p‖`.
    pub fn new(majorant: Majorant, [mean, peak]: [f64; 2], noise: f64, count: usize) -> Factor {
        let uniform: bool = peak.is_finite();
        let height: f64 = majorant.height() + if uniform { peak } else { mean };
        let [error, noise] = [mean, noise].map(|part| ratio(part, height));
        Factor { height, majorant, error, noise, uniform, count }
    }

    pub fn of_clock(clock: &Piece) -> Factor {
        let root: f64 = width(clock.cell).sqrt();
        let values: Vec<f64> = GAUSS.nodes.iter().map(|&node| clock.value(node)).collect();
        let majorant = Majorant::new(clock.norm / root, values.into_iter());
        let errors: [f64; 2] = [1.0, clock.peak_ratio].map(|by| by * clock.error / root);
        Factor::new(majorant, errors, clock.noise / root, 1)
    }

    pub fn of_mover(model: &Model, mover: &Mover, fit: &Fit) -> Factor {
        let over = |part: fn(&Piece) -> f64| fit.pieces.iter().map(part);
        let majorant = Majorant::new(fit.norm, fit.pieces.iter().flat_map(Piece::coefficients));
        let errors: [f64; 2] = [fit.error, norm(over(|piece| piece.error * piece.peak_ratio))];
        let factor = Factor::new(majorant, errors, norm(over(|own| own.noise)), mover.modes.len());
        // The L1 norm in this mode bounds the dual norm. Between zero ends, sup |v| ≤ ‖v'‖ / 2.
        let stiffness: f64 = model.spectrum.0 * model.diffusion[mover.modes[0]];
        let embedding: f64 = match model.basis(mover.modes[0]) {
            Basis::SPACE => 0.5 * (model.least_eigenvalue / stiffness).sqrt(),
            _ => model.mass_norm(mover.modes[0], 0.0) * model.least_eigenvalue.sqrt(),
        };
        let l1: f64 = over(|piece| piece.error * width(piece.cell).sqrt()).sum();
        Factor { error: factor.error.min(ratio(embedding * l1, factor.height)), ..factor }
    }
}

//! The small positive definite system for one node's frame: preconditioned conjugate gradients.

use crate::linalg::{Matrix, add_scaled, dot, entries, entries_mut};

/// A solve ends once the residual's energy has fallen by this factor; later sweeps do the rest.
const REDUCTION: f64 = 0.02;
/// It also ends at this many times the threshold below which energy is dropped.
const NEGLIGIBLE: f64 = 3.0;
/// The last direction is known without another product, and followed for this share of a step.
const LAST_STEP: f64 = 0.6;

/// The normal equations for one frame, all else held fixed.
pub trait System {
    fn apply(&self, frame: &Matrix) -> Matrix;

    fn precondition(&self, residual: &Matrix) -> Matrix;

    /// Improves `frame`, which has this residual, and returns by how much the squared residual fell.
    fn minimise(&self, frame: &mut Matrix, residual: Matrix, rule: StoppingRule) -> f64 {
        let precondition = |residual: &Matrix| self.precondition(residual);
        let apply = |direction: &Matrix| self.apply(direction);
        conjugate_gradients(apply, precondition, frame, residual, rule)
    }
}

/// A solve ends after so many steps, or once the residual's energy has fallen by the factor
/// `reduction` or is `negligible`.
#[derive(Clone, Copy)]
pub struct StoppingRule {
    pub steps: usize,
    pub reduction: f64,
    pub negligible: f64,
}

impl StoppingRule {
    /// For a solve within a sweep that drops energies below `threshold`.
    pub fn rough(steps: usize, threshold: f64) -> Self {
        Self { steps, reduction: REDUCTION, negligible: NEGLIGIBLE * threshold }
    }
}

/// Improves `unknown`, which has this residual, and returns by how much the squared residual fell.
pub fn conjugate_gradients(
    apply: impl Fn(&Matrix) -> Matrix,
    precondition: impl Fn(&Matrix) -> Matrix,
    unknown: &mut Matrix,
    mut residual: Matrix,
    rule: StoppingRule,
) -> f64 {
    let mut direction: Matrix = precondition(&residual);
    let mut energy = dot(entries(&residual), entries(&direction));
    let enough = rule.negligible.max(rule.reduction * energy);
    let mut gain: f64 = 0.0;
    for _ in 0..rule.steps {
        let image: Matrix = apply(&direction);
        let length = energy / dot(entries(&direction), entries(&image));
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        gain += length * energy;
        add_scaled(entries_mut(unknown), length, entries(&direction));
        add_scaled(entries_mut(&mut residual), -length, entries(&image));
        let mut next: Matrix = precondition(&residual);
        let left = dot(entries(&residual), entries(&next));
        if left <= enough {
            add_scaled(entries_mut(unknown), LAST_STEP * length, entries(&next));
            break;
        }
        add_scaled(entries_mut(&mut next), left / energy, entries(&direction));
        (direction, energy) = (next, left);
    }
    gain
}

//! Encloses the operator's symmetric part `S`, walls included, between two of the form `μ L + c`.
//!
//! `L` is the diffusion's diagonal part, with no term on the walls. `docs/proofs/walls.md` has the proof.

use std::f64::consts::PI;

use crate::basis::{Basis, End};
use crate::number::Interval;

/// Covers the rounding of an eigenvalue that is nearly a double root.
const MARGIN: f64 = 1e-6;
const BISECTIONS: usize = 64;

/// One dimension, in scaled units.
#[derive(Clone, Copy, PartialEq)]
pub struct ScaledSide {
    pub basis: Basis,
    pub diffusion: f64,
    /// Holds the coefficient of `u²` in `S` on each wall.
    pub walls: [Interval; 2],
}

/// `spectrum.0 L + reaction.0 ≤ S + growth ≤ spectrum.1 L + reaction.1`, with `reaction ≥ 0`.
#[derive(Clone, Copy)]
pub struct Comparison {
    pub growth: f64,
    pub spectrum: (f64, f64),
    pub reaction: (f64, f64),
    /// That of the lower side.
    pub least_eigenvalue: f64,
}

impl Comparison {
    /// That of the L1 and L2 norms, whose residual is measured in L2.
    pub const IDENTITY: Self =
        Self { growth: 0.0, spectrum: (1.0, 1.0), reaction: (1.0, 1.0), least_eigenvalue: 1.0 };
}

/// At most the least eigenvalue of `scale · L`, with a coefficient of `u²` on each wall.
pub fn least_along(sides: &[ScaledSide], scale: f64, wall: fn(Interval) -> f64) -> f64 {
    let of_run = |run: &[ScaledSide]| {
        let ScaledSide { basis, diffusion, walls } = run[0];
        run.len() as f64 * least_eigenvalue(basis, scale * diffusion, walls.map(wall))
    };
    sides.chunk_by(|a, b| a == b).map(of_run).sum()
}

/// At most the least value of `m ∫ y'² + walls[0] y(0)² + walls[1] y(1)²` over `∫ y²`.
fn least_eigenvalue(basis: Basis, m: f64, walls: [f64; 2]) -> f64 {
    if walls == [0.0; 2] || (m == 0.0 && walls.iter().all(|&wall| wall >= 0.0)) {
        return (1.0 - MARGIN) * m * basis.frequency(0).powi(2);
    }
    let (ends, [left, right]) = (basis.ends(), walls.map(|wall| wall / m));
    // The solution of `-y'' = λ y` that meets the left wall's condition decides: it must stay
    // positive, and have `y' + right y ≥ 0` at a free right end.
    let is_below = |eigenvalue: f64| {
        let k: f64 = eigenvalue.abs().sqrt().max(1e-150);
        let (cosine, sine) = if eigenvalue > 0.0 {
            (libm::cos(k), libm::sin(k) / k)
        } else {
            (1.0, libm::tanh(k) / k)
        };
        let (value, slope) = if ends[0] == End::Free { (1.0, left) } else { (0.0, 1.0) };
        let (value, slope) =
            (value * cosine + slope * sine, slope * cosine - eigenvalue * value * sine);
        value > 0.0 && (ends[1] != End::Free || slope + right * value >= 0.0)
    };
    let taken: f64 = (-left).max(0.0) + (-right).max(0.0);
    let (mut low, mut high) = (-taken * (1.0 + taken), PI * PI);
    if !low.is_finite() {
        return f64::NEG_INFINITY;
    }
    for _ in 0..BISECTIONS {
        let middle: f64 = low.midpoint(high);
        *(if is_below(middle) { &mut low } else { &mut high }) = middle;
    }
    m * (low - MARGIN * (low.abs() + MARGIN * taken))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basis::MatrixForm;
    use crate::linalg::{Matrix, symmetric_eigenvalues};

    #[test]
    fn least_eigenvalues_lie_just_below_those_of_a_galerkin_matrix() {
        let (indices, mut random) = (Vec::from_iter(0..57), fastrand::Rng::with_seed(1));
        for ends in [[End::Free; 2], [End::Zero, End::Free], [End::Free, End::Zero]].repeat(8) {
            let basis = Basis::space(ends);
            let walls = ends
                .map(|end| f64::from(end == End::Free) * (9.0 * random.f64() - 5.0).powi(3) / 10.0);
            let mut matrix =
                basis.matrix(MatrixForm::Stiffness, &indices, &indices).to_dense() * 0.7;
            for (side, wall) in walls.into_iter().enumerate() {
                let values = basis.at_end(&indices, side, 0);
                matrix +=
                    &Matrix::from_shape_fn(matrix.dim(), |(i, j)| wall * values[i] * values[j]);
            }
            let exact = symmetric_eigenvalues(matrix.view()).unwrap()[0];
            let found = least_eigenvalue(basis, 0.7, walls);
            assert!(
                found <= exact + 1e-10 && exact - found < 1e-4 * exact.abs() + 1e-8,
                "{walls:?}: {found}, {exact}"
            );
        }
    }
}

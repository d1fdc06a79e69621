//! Encloses the operator's symmetric part `S`, walls included, between two of the form `μ L + c`.
//!
//! `L` is the diffusion's diagonal part, with no term on the walls. `docs/walls.md` has the proof.

use std::f64::consts::PI;

use super::Model;
use crate::basis::{Basis, End};
use crate::number::Interval;

/// The least eigenvalue that a shift makes up. The bound grows like `exp(shift)`, and the part
/// of it that is constant in space like `1/√shift`.
const LEAST_EIGENVALUE: f64 = 0.25;
/// The shares of the diffusion that are tried for holding the walls' terms.
const SHARES: [f64; 8] = [0.0, 0.03, 0.1, 0.25, 0.5, 0.7, 0.85, 0.95];
/// Covers the rounding of an eigenvalue that is nearly a double root.
const MARGIN: f64 = 1e-6;

/// One dimension, in scaled units.
#[derive(Clone, Copy, PartialEq)]
pub struct Side {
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
    /// From the same enclosure without the walls' terms, whose reaction has any sign. With a given
    /// `growth` there may be none.
    pub fn new(
        sides: &[Side],
        (low, high): (f64, f64),
        reaction: (f64, f64),
        growth: Option<f64>,
    ) -> Option<Self> {
        let least = |scale: f64, wall: fn(Interval) -> f64| {
            let runs = sides.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as f64));
            runs.map(|(side, count)| {
                count * least_eigenvalue(side.basis, scale * side.diffusion, side.walls.map(wall))
            })
            .sum::<f64>()
        };
        let decay: f64 = least(low, |_| 0.0);
        // What the walls can add at most is paid for by as much diffusion again.
        let adds: bool = sides.iter().flat_map(|side| side.walls).any(|wall| wall.high > 0.0);
        let (high, added) =
            if adds { (2.0 * high, -least(high, |wall| -wall.high)) } else { (high, 0.0) };
        let offset = |share: f64| reaction.0 + least(share * low, |wall| wall.low);
        let with = |share: f64| {
            let (offset, rest): (f64, f64) = (offset(share), (1.0 - share) * decay);
            let growth: f64 =
                growth.unwrap_or((-offset).max(LEAST_EIGENVALUE - rest - offset).max(0.0));
            let reaction: (f64, f64) = (offset + growth, (reaction.1 + added + growth).max(0.0));
            let found = Self {
                growth,
                spectrum: ((1.0 - share) * low, high),
                reaction,
                least_eigenvalue: rest + reaction.0,
            };
            (reaction.0 >= 0.0 && found.least_eigenvalue > 0.0 && growth.is_finite())
                .then_some(found)
        };
        // A decay that is taken out of the unknown leaves little of the diffusion.
        let last = (5..40).map(|k| 1.0 - 0.5f64.powi(k)).filter_map(with).take(2);
        let cost =
            |own: &Self| own.growth - 0.25 * libm::log(own.spectrum.0 * own.least_eigenvalue);
        SHARES.into_iter().filter_map(with).chain(last).min_by(|a, b| cost(a).total_cmp(&cost(b)))
    }
}

impl Model {
    /// At least the dual norm of a point mass in `mode`, times a function of norm one whose wavelets
    /// in the other modes have at least this stiffness.
    ///
    /// `y(0)² ≤ ‖y‖² + 2‖y‖‖y'‖ ≤ (1/z + 1/√(z m)) (z ‖y‖² + m ‖y'‖²)`, and half the energy pays for each.
    pub fn mass_norm(&self, mode: usize, stiffness: f64) -> f64 {
        let z: f64 = 0.5 * (self.least_eigenvalue + self.spectrum.0 * self.riesz.0 * stiffness);
        let m: f64 = 0.5 * self.spectrum.0 * self.diffusion[mode];
        (z.recip() + (z * m).sqrt().recip()).sqrt()
    }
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
    for _ in 0..if low.is_finite() { 64 } else { return f64::NEG_INFINITY } {
        let middle: f64 = low.midpoint(high);
        *(if is_below(middle) { &mut low } else { &mut high }) = middle;
    }
    m * (low - MARGIN * (low.abs() + MARGIN * taken))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::basis::Form;
    use crate::linalg::{Matrix, symmetric_eigenvalues};

    #[test]
    fn least_eigenvalues_lie_just_below_those_of_a_galerkin_matrix() {
        let (indices, mut random) = (Vec::from_iter(0..57), fastrand::Rng::with_seed(1));
        for ends in [[End::Free; 2], [End::Zero, End::Free], [End::Free, End::Zero]].repeat(8) {
            let basis = Basis::space(ends);
            let walls = ends
                .map(|end| f64::from(end == End::Free) * (9.0 * random.f64() - 5.0).powi(3) / 10.0);
            let mut matrix = basis.matrix(Form::Stiffness, &indices, &indices).to_dense() * 0.7;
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

//! The size of polynomials in time at complex times, and the interpolation error that follows.
//!
//! Time `z` runs over [-1, 1] on a cell. A polynomial `p(z) = Σ c_j z^j` with values in a Hilbert
//! space has `‖p(z)‖² ≤ Σ |⟨c_j, c_k⟩| |z|^(j+k)`. Where a shape moves but keeps its norm, the linear
//! term vanishes, so a product of `d` such factors needs cells shorter by `√d`, not by `d`.

use std::sync::LazyLock;

use super::cells::{GAUSS, TERMS};
use super::scale::ratio;
use crate::formula::NODAL_NORM;

/// Row `n` holds the powers of `z` in the Lagrange polynomial of Gauss node `n`.
static LAGRANGE: LazyLock<[[f64; TERMS]; TERMS]> = LazyLock::new(|| {
    std::array::from_fn(|k| {
        let mut powers: [f64; TERMS] = std::array::from_fn(|j| f64::from(j == 0));
        for root in (0..TERMS).filter(|&other| other != k).map(node) {
            let lower = |j: usize| if j == 0 { 0.0 } else { powers[j - 1] };
            powers = std::array::from_fn(|j| (lower(j) - root * powers[j]) / (node(k) - root));
        }
        powers
    })
});

fn node(n: usize) -> f64 {
    2.0 * GAUSS.nodes[n] - 1.0
}

pub struct Majorant {
    /// The root mean square of `‖p‖` over the cell.
    norm: f64,
    /// `‖p(z)‖² ≤ norm² Σ powers[m] |z|^m`.
    powers: [f64; 2 * TERMS - 1],
    /// `‖p‖` at the Gauss nodes.
    pub at_nodes: [f64; TERMS],
}

impl Majorant {
    /// `values` has a row for each orthonormal coordinate, and a column for each Gauss node.
    pub fn new(norm: f64, values: impl Iterator<Item = f64>) -> Majorant {
        let values: Vec<f64> = values.map(|value| ratio(value, norm)).collect();
        let (mut gram, mut squares) = ([[0.0; TERMS]; TERMS], [0.0; TERMS]);
        for row in values.chunks_exact(TERMS) {
            let mut series: [f64; TERMS] = [0.0; TERMS];
            for ((value, powers), square) in row.iter().zip(&*LAGRANGE).zip(&mut squares) {
                // Taking the middle value out keeps constants exact.
                let offset: f64 = value - row[TERMS / 2];
                series.iter_mut().zip(powers).for_each(|(term, power)| *term += offset * power);
                *square += value * value;
            }
            series[0] = row[TERMS / 2];
            for (line, factor) in gram.iter_mut().zip(series) {
                line.iter_mut().zip(series).for_each(|(entry, term)| *entry += factor * term);
            }
        }
        let mut powers: [f64; 2 * TERMS - 1] = [0.0; 2 * TERMS - 1];
        for (j, line) in gram.iter().enumerate() {
            line.iter().enumerate().for_each(|(k, entry): (_, &f64)| powers[j + k] += entry.abs());
        }
        Majorant { norm, powers, at_nodes: squares.map(|square: f64| norm * square.sqrt()) }
    }

    /// At least `‖p(z)‖` for `|z| ≤ radius`, in units of `norm`.
    fn within(&self, radius: f64) -> f64 {
        self.powers.iter().rev().fold(0.0, |sum, power| sum * radius + power).sqrt()
    }

    /// At least `‖p‖` on the cell. No polynomial of degree 6 exceeds 7 times its root mean square.
    pub fn sup_norm(&self) -> f64 {
        self.norm * self.within(1.0).min(TERMS as f64)
    }
}

/// For the product of `(p / unit)^count`, at least the root mean square of its interpolation error.
///
/// By Hermite's formula on the circle `|z| = R`, that is `‖ω‖ B / ((R - 1) Π (R² - z_n²))`, with the
/// nodal polynomial `ω`, the product's largest size `B` on the circle, and the positive nodes `z_n`.
pub fn interpolation_error<'a>(
    factors: impl Iterator<Item = (&'a Majorant, f64, usize)> + Clone,
) -> f64 {
    let on_circle = |radius: f64| {
        let log_size = |(majorant, unit, count): (&Majorant, f64, usize)| {
            count as f64 * (majorant.within(radius) * (majorant.norm / unit)).ln()
        };
        let nodal: f64 = (0..TERMS / 2).map(|n| radius * radius - node(n).powi(2)).product();
        factors.clone().map(log_size).sum::<f64>().exp() / ((radius - 1.0) * nodal)
    };
    let least: f64 = (0..24).map(|k| on_circle(1.25 * 1.4f64.powi(k))).fold(f64::MAX, f64::min);
    // On [-1, 1] the nodal polynomial is 2⁷ times as large as on the unit interval.
    128.0 * NODAL_NORM * least
}

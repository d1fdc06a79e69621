//! How far an operator may be compressed on a given vector (Lemmas 5.5 and 5.10).
//!
//! An entry is applied to a label if its size times the label's contraction reaches a threshold.
//! Binary bins of the contractions take the place of the paper's best `2^j`-term approximations,
//! and the threshold that of `2^-J`.

use super::apply::Operators;
use crate::basis::{Compressible, CompressionBounds};

const BINS: usize = 1 << 11;
const MANTISSA_BITS: u32 = f64::MANTISSA_DIGITS - 1;
/// Squares are counted in this many units of their bin's lower edge's square, so that their sum
/// does not depend on the processes.
const UNITS: f64 = 64.0;

impl Operators<'_> {
    /// Collective: about the largest threshold whose a posteriori bound `e_J` is within `tolerance`.
    pub fn threshold(
        &self,
        operator: Compressible,
        contractions: impl Iterator<Item = f64>,
        tolerance: f64,
    ) -> f64 {
        let CompressionBounds { norm, tail } = operator.compression();
        let (norm, tail) = (norm / self.slack.sqrt(), tail / self.slack);
        let tolerance = tolerance / self.margin();
        let edge = |bin: usize| f64::from_bits((bin as u64) << MANTISSA_BITS);
        let mut units: Vec<u64> = vec![0; BINS];
        for value in contractions.filter(|value| value.is_normal()) {
            let bin = (value.to_bits() >> MANTISSA_BITS) as usize;
            units[bin] += (UNITS * (value / edge(bin)).powi(2)).ceil() as u64;
        }
        self.team.world.sum_counts(&mut units);
        let filled = units.iter().enumerate().filter(|(_, units)| **units > 0);
        let bins: Vec<(f64, f64)> =
            filled.map(|(bin, &units)| (edge(bin), (units as f64 / UNITS).sqrt())).collect();
        let bound = |threshold: f64| -> f64 {
            bins.iter().map(|(edge, root)| root * (tail * threshold).min(norm * edge)).sum()
        };
        let mut threshold = tolerance.min(f64::MAX);
        while threshold.is_normal() && bound(threshold) > tolerance {
            threshold *= std::f64::consts::FRAC_1_SQRT_2;
        }
        threshold
    }
}

//! Thresholds for values that are spread over the processes, by binary bins instead of a sort.
//!
//! Squares are counted in whole units, rounded up. Sums of integers don't depend on their order,
//! so neither does a threshold on the number of processes.

use crate::cluster::World;

/// The units in a tolerance's square.
const UNITS: u64 = 1 << 32;
/// The first pass bins by the binary exponent; each further one splits a bin by this many bits.
const BITS: u32 = 11;
const PASSES: u32 = 3;

/// What may still be dropped: values whose squares sum to at most a tolerance's square.
pub struct Budget {
    tolerance: f64,
    units: u64,
}

impl Budget {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, units: UNITS }
    }

    /// Collective: drops whole bins from the first on while they fit, and returns their number.
    pub fn drop_bins(
        &mut self,
        world: &World,
        count: usize,
        values: impl Iterator<Item = (usize, f64)>,
    ) -> usize {
        let mut bins: Vec<u64> = vec![0; count];
        for (bin, value) in values.filter(|&(_, value)| value != 0.0) {
            bins[bin] += ((value / self.tolerance).powi(2).min(2.0) * UNITS as f64).ceil() as u64;
        }
        world.sum_counts(&mut bins);
        let fits =
            |&units: &u64| self.units.checked_sub(units).map(|left| self.units = left).is_some();
        bins.into_iter().take_while(fits).count()
    }

    /// Collective: the largest threshold, to seven digits, under which all values can be dropped.
    pub fn threshold(mut self, world: &World, values: &[f64]) -> f64 {
        let (mut prefix, mut shift): (u64, u32) = (0, u64::BITS - 1);
        for _ in 0..PASSES {
            let inside = values.iter().filter(|value| value.to_bits() >> shift == prefix);
            let bin = |value: &f64| (value.to_bits() >> (shift - BITS)) as usize % (1 << BITS);
            let dropped =
                self.drop_bins(world, 1 << BITS, inside.map(|value| (bin(value), *value)));
            if dropped == 1 << BITS {
                return f64::INFINITY;
            }
            (prefix, shift) = (prefix << BITS | dropped as u64, shift - BITS);
        }
        f64::from_bits(prefix << shift)
    }
}

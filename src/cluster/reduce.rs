//! Collective sums and maxima, whose results don't depend on the number of ranks.

use mpi::collective::SystemOperation;
use mpi::traits::{CommunicatorCollectives, Equivalence};

use super::World;

impl World {
    /// Collective. Sums each count over the ranks.
    pub fn sum_counts(&self, values: &mut [u64]) {
        self.reduce(values, SystemOperation::sum());
    }

    /// Collective. The largest value of any rank; NaN if any is.
    pub fn max(&self, value: f64) -> f64 {
        // MPI's maximum of reals may treat NaN differently on each rank. This map, which is its
        // own inverse, orders the bits as integers, with a positive NaN last.
        let flip = |bits: i64| if bits < 0 { bits ^ i64::MAX } else { bits };
        let value: f64 = if value.is_nan() { value.abs() } else { value };
        let mut key: [i64; 1] = [flip(value.to_bits() as i64)];
        self.reduce(&mut key, SystemOperation::max());
        f64::from_bits(flip(key[0]) as u64)
    }

    /// Collective. Whether any rank's flag is set.
    pub fn any(&self, flag: bool) -> bool {
        let mut count: [u64; 1] = [u64::from(flag)];
        self.sum_counts(&mut count);
        count[0] > 0
    }

    fn reduce<T: Equivalence + Copy>(&self, values: &mut [T], operation: SystemOperation) {
        let Some(link) = self.link() else { return };
        self.count_sent(size_of_val(values));
        for chunk in values.chunks_mut(self.chunk_bytes / size_of::<T>()) {
            let own: Vec<T> = chunk.to_vec();
            link.0.all_reduce_into(&own[..], chunk, operation);
        }
    }
}

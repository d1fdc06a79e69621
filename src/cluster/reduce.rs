//! Collective sums and maxima, whose results don't depend on the number of ranks.

use mpi::collective::SystemOperation;
use mpi::traits::{CommunicatorCollectives, Equivalence};
use serde::Serialize;
use serde::de::DeserializeOwned;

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

    /// Collective. Each count, summed over the lower ranks.
    pub(super) fn sums_before(&self, counts: &[u64]) -> Vec<u64> {
        let mut sums: Vec<u64> = counts.to_vec();
        if let Some(link) = self.collective_link() {
            self.count_sent(size_of_val(counts));
            link.0.scan_into(counts, &mut sums[..], SystemOperation::sum());
        }
        sums.iter().zip(counts).map(|(sum, count)| sum - count).collect()
    }

    /// Collective. All ranks' values, joined in the order of the ranks. `join` must be associative.
    pub fn reduce_in_order<T: Serialize + DeserializeOwned>(
        &self,
        value: T,
        join: impl Fn(T, T) -> T,
    ) -> T {
        self.broadcast(self.fold(value, join))
    }

    /// Collective. As [`reduce_in_order`](Self::reduce_in_order), but only rank 0 gets the result.
    pub fn fold<T: Serialize + DeserializeOwned>(
        &self,
        value: T,
        join: impl Fn(T, T) -> T,
    ) -> Option<T> {
        self.fold_among(self.size(), Some(value), join)
    }

    /// Collective. Joins the values of `count` members along the binary tree of their numbers, for
    /// the first of them. Member `k` is the rank `⌊k · size / count⌋`.
    pub(super) fn fold_among<T: Serialize + DeserializeOwned>(
        &self,
        count: usize,
        mut value: Option<T>,
        join: impl Fn(T, T) -> T,
    ) -> Option<T> {
        drop(self.collective_link());
        let rank = |member: usize| member * self.size() / count;
        let member: usize = (self.rank() * count).div_ceil(self.size());
        if member == count || rank(member) != self.rank() {
            return None;
        }
        for step in (0..).map(|level| 1 << level).take_while(|&step: &usize| step < count) {
            if member & step != 0 {
                self.exchange::<_, ()>(&[(rank(member - step), value)], &[]);
                return None;
            }
            if member + step < count {
                let later: Option<T> =
                    self.exchange::<(), _>(&[], &[rank(member + step)]).remove(0);
                value = value.into_iter().chain(later).reduce(&join);
            }
        }
        value
    }

    fn reduce<T: Equivalence + Copy>(&self, values: &mut [T], operation: SystemOperation) {
        let Some(link) = self.collective_link() else { return };
        self.count_sent(size_of_val(values));
        for chunk in values.chunks_mut(self.chunk_bytes / size_of::<T>()) {
            let local: Vec<T> = chunk.to_vec();
            link.0.all_reduce_into(&local[..], chunk, operation);
        }
    }
}

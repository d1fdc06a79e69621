//! A thread-safe cache of bounded size for values that depend on their key alone.

use std::hash::Hash;
use std::sync::{Arc, OnceLock};

use quick_cache::sync::{self, DefaultLifecycle};
use quick_cache::{OptionsBuilder, Weighter};
use rustc_hash::FxBuildHasher;

use crate::linalg::poll_interrupt;

/// The bookkeeping of one entry, roughly.
const ENTRY_BYTES: usize = 256;
/// Index sets change as a run goes on, so new entries get as much room as proven ones.
const PROVEN_SHARE: f64 = 0.5;

/// A value with its size in bytes.
type Weighed<Value> = (Arc<Value>, usize);

#[derive(Clone)]
struct BySize;

impl<Key, Value> Weighter<Key, Weighed<Value>> for BySize {
    fn weight(&self, _: &Key, (_, bytes): &Weighed<Value>) -> u64 {
        (bytes + ENTRY_BYTES) as u64
    }
}

type WeighedCache<Key, Value> = sync::Cache<Key, Weighed<Value>, BySize, FxBuildHasher>;

/// A `quick_cache` that weighs its entries in bytes, and can be a `static`.
pub struct Cache<Key, Value> {
    bytes: usize,
    entries: OnceLock<WeighedCache<Key, Value>>,
}

impl<Key: Hash + Eq, Value> Cache<Key, Value> {
    /// A cache that holds at most `bytes`.
    pub const fn new(bytes: usize) -> Self {
        Cache { bytes, entries: OnceLock::new() }
    }

    /// The value for `key`. On a miss, `build` gives it and the bytes that it and the key occupy.
    pub fn get(&self, key: Key, build: impl FnOnce() -> (Value, usize)) -> Arc<Value> {
        let entries: &WeighedCache<Key, Value> = self.entries.get_or_init(|| self.empty());
        if let Some((value, _)) = entries.get(&key) {
            return value;
        }
        poll_interrupt();
        // Two threads may both build a value, but neither waits.
        let (value, bytes) = build();
        let value: Arc<Value> = Arc::new(value);
        entries.insert(key, (Arc::clone(&value), bytes));
        value
    }

    fn empty(&self) -> WeighedCache<Key, Value> {
        let mut options = OptionsBuilder::new();
        // An entry must fit into a shard, and some take megabytes.
        options.shards(1).weight_capacity(self.bytes as u64).hot_allocation(PROVEN_SHARE);
        let options = options.estimated_items_capacity(1024).build().expect("all options are set");
        WeighedCache::with_options(options, BySize, FxBuildHasher, DefaultLifecycle::default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_what_is_used_and_drops_the_rest() {
        let cache = Cache::new(20_000);
        let used = cache.get(0, || (0, 1000));
        let mut unused = Vec::new();
        for key in 1..100 {
            unused.push(cache.get(key, || (key, 1000)));
            assert!(Arc::ptr_eq(&cache.get(0, || (0, 1000)), &used));
        }
        assert!(unused.iter().filter(|value| Arc::strong_count(value) > 1).count() < 20);
        assert_eq!(Arc::strong_count(&cache.get(100, || (100, 50_000))), 1);
    }
}

//! A thread-safe cache of bounded size for values that depend on their key alone.

use std::hash::Hash;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustc_hash::{FxBuildHasher, FxHashMap};

/// The bookkeeping of one entry, roughly.
const ENTRY_BYTES: usize = 256;

/// Holds two generations. When the recent one is full, what only the older one holds is dropped.
pub struct Cache<Key, Value> {
    generation_bytes: usize,
    state: Mutex<Generations<Key, Value>>,
}

struct Generations<Key, Value> {
    recent: FxHashMap<Key, (Arc<Value>, usize)>,
    older: FxHashMap<Key, (Arc<Value>, usize)>,
    recent_bytes: usize,
}

impl<Key: Hash + Eq, Value> Cache<Key, Value> {
    /// A cache that holds at most `bytes`.
    pub const fn new(bytes: usize) -> Self {
        let state = Generations {
            recent: FxHashMap::with_hasher(FxBuildHasher),
            older: FxHashMap::with_hasher(FxBuildHasher),
            recent_bytes: 0,
        };
        Cache { generation_bytes: bytes / 2, state: Mutex::new(state) }
    }

    /// The value for `key`. On a miss, `build` gives it and the bytes that it and the key occupy.
    pub fn get(&self, key: Key, build: impl FnOnce() -> (Value, usize)) -> Arc<Value> {
        let older: Option<(Arc<Value>, usize)> = {
            let mut state = self.lock();
            if let Some((value, _)) = state.recent.get(&key) {
                return Arc::clone(value);
            }
            state.older.remove(&key)
        };
        // Built without the lock: two threads may both build a value, but neither waits.
        let (value, bytes) = older.unwrap_or_else(|| {
            let (value, bytes) = build();
            (Arc::new(value), bytes + ENTRY_BYTES)
        });
        if bytes <= self.generation_bytes {
            let mut state = self.lock();
            if state.recent_bytes + bytes > self.generation_bytes {
                state.older = std::mem::take(&mut state.recent);
                state.recent_bytes = 0;
            }
            state.recent_bytes += bytes;
            state.recent.insert(key, (Arc::clone(&value), bytes));
        }
        value
    }

    fn lock(&self) -> MutexGuard<'_, Generations<Key, Value>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keeps_what_is_used_and_drops_the_rest() {
        let cache = Cache::new(20_000);
        let used = cache.get(0, || (0, 1000));
        let unused = cache.get(1, || (1, 1000));
        for key in 2..100 {
            assert_eq!(*cache.get(key, || (key, 1000)), key);
            assert!(Arc::ptr_eq(&cache.get(0, || (0, 1000)), &used));
        }
        assert_eq!(Arc::strong_count(&unused), 1);
        assert_eq!(Arc::strong_count(&cache.get(100, || (100, 50_000))), 1);
    }
}

//! Threads and crews within one group, whose parallel pieces last well under a millisecond.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Barrier, Mutex};

use rayon::prelude::*;

use crate::cluster::{Abandoned, Crew, Shared};

/// Below this many multiplications, handing work to another thread costs more than it saves.
const WORTH_A_THREAD: usize = 80_000;
/// The same for another process.
const WORTH_A_MESSAGE: usize = 8_000_000;
/// A group seldom has more pieces at once than this.
const MOST_AWAKE: usize = 8;

/// `work` for each of `items`, in parallel if each takes about `cost` multiplications or more.
pub fn map_each<I: Sync, T: Send>(
    items: &[I],
    cost: usize,
    work: impl Fn(usize, &I) -> T + Sync,
) -> Vec<T> {
    if !worth_threads(cost * items.len()) {
        return items.iter().enumerate().map(|(place, item)| work(place, item)).collect();
    }
    items.par_iter().with_max_len(1).enumerate().map(|(place, item)| work(place, item)).collect()
}

/// As [`map_each`], where a crew shares the items too.
pub fn share_each<I: Sync, T: Shared>(
    crew: Crew,
    items: &[I],
    cost: usize,
    work: impl Fn(usize, &I) -> T + Sync,
) -> Result<Vec<T>, Abandoned> {
    if crew.is_alone() || cost * items.len() < WORTH_A_MESSAGE {
        return Ok(map_each(items, cost, work));
    }
    crew.map(&Vec::from_iter(0..items.len()), |&place| Ok(work(place, &items[place])))
}

/// Two results, in parallel if together they take about `cost` multiplications or more.
pub fn both<A: Send, B: Send>(
    cost: usize,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    if worth_threads(cost) { rayon::join(a, b) } else { (a(), b()) }
}

fn worth_threads(cost: usize) -> bool {
    cost >= WORTH_A_THREAD && rayon::current_num_threads() > 1
}

/// Runs `work`, the pool's only task, while other threads watch for its pieces. They would
/// otherwise fall asleep between two of them, and waking one takes about as long as a piece.
pub fn with_threads_awake<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    /// Also ends the watch if `work` panics.
    struct Done<'a>(&'a AtomicBool);
    impl Drop for Done<'_> {
        fn drop(&mut self) {
            self.0.store(true, Ordering::Release);
        }
    }
    let (work, done) = (Mutex::new(Some(work)), AtomicBool::new(false));
    let all_here = Barrier::new(rayon::current_num_threads());
    let results: Vec<Option<T>> = rayon::broadcast(|thread| {
        // A thread that began its watch from within a piece would never finish that piece.
        all_here.wait();
        let mine = work.lock().ok().and_then(|mut work| work.take());
        if let Some(work) = mine {
            let _done = Done(&done);
            return Some(work());
        }
        while thread.index() < MOST_AWAKE && !done.load(Ordering::Acquire) {
            if rayon::yield_now() == Some(rayon::Yield::Idle) {
                (0..64).for_each(|_| std::hint::spin_loop());
                std::thread::yield_now();
            }
        }
        None
    });
    results.into_iter().flatten().next().expect("one thread took the work")
}

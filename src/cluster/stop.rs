//! A caller's request to end work early.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

thread_local! {
    static IN_FORCE: RefCell<Option<Stop>> = const { RefCell::new(None) };
}

/// A flag with which one thread ends the work of another. Clones share it, and it stays set.
///
/// A stopped run keeps its last whole iteration and has the status
/// [`Interrupted`](crate::Status::Interrupted); verifying and queries return an error. Under MPI, a
/// request on one rank stops all.
///
/// ```
/// use parabolt::{Options, Problem, Solver, Status, Stop};
///
/// let problem = Problem::from_toml("dimension = 4\nfinal_time = 0.1\n[[initial]]\nfactor = '1'")?;
/// let stop = Stop::default();
/// let solver = stop.scope(|| Solver::new(problem, &Options::default()))?;
/// let solution = solver.run(|_| stop.request())?;
/// assert_eq!((solution.status(), solution.summary().iterations), (Status::Interrupted, 1));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// Runs `work`. The solvers that it creates and the queries that it makes on this thread obey
    /// this flag.
    pub fn scope<T>(&self, work: impl FnOnce() -> T) -> T {
        struct Outer(Option<Stop>);
        impl Drop for Outer {
            fn drop(&mut self) {
                IN_FORCE.set(self.0.take());
            }
        }
        let _outer = Outer(IN_FORCE.replace(Some(self.clone())));
        work()
    }

    /// Sets the flag. Safe to call from a signal handler.
    pub fn request(&self) {
        self.0.store(true, Relaxed);
    }

    pub(crate) fn is_requested(&self) -> bool {
        self.0.load(Relaxed)
    }

    /// That of the innermost scope on this thread.
    pub(super) fn in_force() -> Option<Stop> {
        IN_FORCE.with_borrow(Clone::clone)
    }
}

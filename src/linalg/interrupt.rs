//! Ending long computations early, from within the kernels that they all pass through.
//!
//! A thread that finds its [`Interrupt`] raised unwinds, without a panic message, to
//! [`Interrupt::catch`]. Unwinding would poison a `LazyLock`, so the kernels that build constant
//! tables, namely small products and decompositions, do not poll.

use std::cell::OnceCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

/// How many interrupts of this process are raised, so that a poll mostly costs one load.
static RAISED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static OBEYED: OnceCell<Interrupt> = const { OnceCell::new() };
}

/// What an interrupted thread unwinds with.
struct Interrupted;

/// A flag for the threads of one pool. Clones share it.
#[derive(Clone, Default)]
pub struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    /// Makes the calling thread obey this flag from now on.
    pub fn obey(&self) {
        OBEYED.with(|obeyed| drop(obeyed.set(self.clone())));
    }

    /// Raises or lowers the flag. While it is raised, all work of its threads must be within `catch`.
    pub fn set(&self, raised: bool) {
        match (self.0.swap(raised, Relaxed), raised) {
            (false, true) => drop(RAISED.fetch_add(1, Relaxed)),
            (true, false) => drop(RAISED.fetch_sub(1, Relaxed)),
            _ => {}
        }
    }

    /// The result of `work`, or `None` if it was interrupted, wherever it had got to.
    pub fn catch<T>(work: impl FnOnce() -> T) -> Option<T> {
        match catch_unwind(AssertUnwindSafe(work)) {
            Err(payload) if !payload.is::<Interrupted>() => resume_unwind(payload),
            outcome => outcome.ok(),
        }
    }
}

/// Ends the calling thread's work if its flag is raised.
#[inline]
pub fn poll_interrupt() {
    if cfg!(panic = "unwind") && RAISED.load(Relaxed) > 0 {
        unwind_if_raised();
    }
}

#[cold]
fn unwind_if_raised() {
    if OBEYED.with(|obeyed| obeyed.get().is_some_and(|interrupt| interrupt.0.load(Relaxed))) {
        resume_unwind(Box::new(Interrupted));
    }
}

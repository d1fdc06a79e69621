//! Requests to stop early: by a signal, a deadline or a memory limit.

use std::ffi::c_int;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Instant;

use serde::{Deserialize, Serialize};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGXCPU};
use signal_hook::flag;

use super::Stop;
use super::memory::{AddressSpace, resident_memory};

/// Milliseconds between two readings of the resident size, each of which opens a file.
const MEMORY_INTERVAL: u64 = 10;

/// What a first bound may take beyond the memory at its start, if the limit is lower than that.
const FIRST_BOUND_BYTES: u64 = 16 << 20;

/// Why work was stopped early. Where there are several reasons, the first listed counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Halted {
    /// A signal arrived.
    #[error("stopped by a signal")]
    Signal = 3,
    /// The deadline passed.
    #[error("stopped at the time limit")]
    Time = 2,
    /// A process outgrew its memory limit.
    #[error("stopped at the memory limit")]
    Memory = 1,
}

impl Halted {
    /// The reason with this discriminant; 0 stands for none.
    pub(super) fn from_code(code: usize) -> Option<Halted> {
        [Halted::Signal, Halted::Time, Halted::Memory].into_iter().find(|&why| why as usize == code)
    }
}

/// A flag that asks running work to stop. Clones share it, and once set it stays set.
#[derive(Clone, Debug, Default)]
pub struct Halt {
    code: Arc<AtomicUsize>,
    stop: Option<Stop>,
    deadline: Option<Instant>,
    /// Until this moment, only a resident size above this many bytes counts.
    not_before: Option<(Instant, u64)>,
    memory: Option<Arc<MemoryLimit>>,
}

#[derive(Debug)]
struct MemoryLimit {
    bytes: u64,
    start: Instant,
    /// In milliseconds since `start`.
    next_reading: AtomicU64,
}

impl Halt {
    /// A flag that USR1, TERM, INT, XCPU and HUP set for the rest of the process's life; a second
    /// INT ends the process. Make it before MPI starts, so that a signal during start-up is kept too.
    pub fn on_signals() -> Halt {
        let halt = Halt::default();
        let interrupted: Arc<AtomicBool> = Arc::default();
        // Handlers run in this order, so the first INT arms the default action for the second.
        let outcomes = [
            flag::register_conditional_default(SIGINT, interrupted.clone()),
            flag::register(SIGINT, interrupted),
        ];
        // Under `nohup` the run is meant to outlast its terminal.
        let hang_up: Option<c_int> = Some(SIGHUP).filter(|&signal| !is_ignored(signal));
        let stops = ([SIGUSR1, SIGTERM, SIGINT, SIGXCPU].into_iter().chain(hang_up))
            .map(|signal| flag::register_usize(signal, halt.code.clone(), Halted::Signal as usize));
        let are_caught: bool = outcomes.into_iter().chain(stops).all(|outcome| outcome.is_ok());
        assert!(are_caught, "these signals can be caught");
        halt
    }

    /// A flag that the [`Stop`] in force on this thread sets, like a signal.
    pub fn on_stop() -> Halt {
        Halt { stop: Stop::in_force(), ..Halt::default() }
    }

    /// Also sets the flag when `deadline` has passed.
    #[must_use]
    pub fn with_deadline(self, deadline: Instant) -> Halt {
        Halt { deadline: Some(deadline), ..self }
    }

    /// Also sets the flag when this process's resident size exceeds `bytes`, or its address
    /// space is about to run out.
    #[must_use]
    pub fn with_memory_limit(self, bytes: u64) -> Halt {
        let limit = MemoryLimit { bytes, start: Instant::now(), next_reading: AtomicU64::new(0) };
        Halt { memory: Some(Arc::new(limit)), ..self }
    }

    /// Hides the flag until `moment`, unless memory runs short meanwhile.
    #[must_use]
    pub fn not_before(self, moment: Instant) -> Halt {
        let allowed =
            |limit: &Arc<MemoryLimit>| limit.bytes.max(resident_memory() + FIRST_BOUND_BYTES);
        Halt { not_before: Some((moment, self.memory.as_ref().map_or(u64::MAX, allowed))), ..self }
    }

    /// Sets the flag.
    pub fn request(&self, reason: Halted) {
        self.code.fetch_max(reason as usize, Relaxed);
    }

    /// Why work should stop, if it should. Cheap enough for inner loops.
    pub fn requested(&self) -> Option<Halted> {
        if let Some((moment, bytes)) = self.not_before
            && let now = Instant::now()
            && now < moment
        {
            if self.memory.as_ref().is_some_and(|limit| limit.is_found_above(bytes, now)) {
                self.request(Halted::Memory);
            }
            return Halted::from_code(self.code.load(Relaxed)).filter(|&why| why == Halted::Memory);
        }
        if self.stop.as_ref().is_some_and(Stop::is_requested) {
            self.request(Halted::Signal);
        }
        if self.code.load(Relaxed) == 0 && (self.deadline.is_some() || self.memory.is_some()) {
            let now = Instant::now();
            if self.deadline.is_some_and(|deadline| now >= deadline) {
                self.request(Halted::Time);
            } else if self
                .memory
                .as_ref()
                .is_some_and(|limit| limit.is_found_above(limit.bytes, now))
            {
                self.request(Halted::Memory);
            }
        }
        Halted::from_code(self.code.load(Relaxed))
    }
}

fn is_ignored(signal: c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`, and the call only writes into it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}

impl MemoryLimit {
    /// Takes a reading if one is due and no other thread is taking it.
    fn is_found_above(&self, bytes: u64, now: Instant) -> bool {
        let elapsed: u64 = now.duration_since(self.start).as_millis() as u64;
        let claim = |due: u64| (due <= elapsed).then_some(elapsed + MEMORY_INTERVAL);
        self.next_reading.fetch_update(Relaxed, Relaxed, claim).is_ok()
            && (resident_memory() > bytes
                || AddressSpace::limited().is_some_and(AddressSpace::is_nearly_full))
    }
}

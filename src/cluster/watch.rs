//! Running work while requests to halt, and the work's own mail, pass between the ranks.
//!
//! The ranks go through rounds of one non-blocking maximum: has anyone a reason to halt, has anyone
//! abandoned the work, and is anyone still working? A rank joins a round at once if its work is
//! done and its mail taken, and otherwise after a pause. All leave after the first round in which
//! nobody works, so they agree and no message is left over. Short work costs one round.

use std::cell::Cell;
use std::ops::Deref;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, Instant};

use mpi::Tag;
use mpi::collective::SystemOperation;
use mpi::traits::CommunicatorCollectives;
use rayon::ThreadPool;

use super::mail::Flags;
use super::post::{Letter, nap, rest};
use super::world::PrivateWorld;
use super::{Halt, Halted, Mail, World};
use crate::linalg::Interrupt;

/// How long a working rank stays out of the next round.
const PAUSE: Duration = Duration::from_millis(50);
/// How often a lone rank looks at the clock, the memory and the signals.
const LONE_POLL: Duration = Duration::from_millis(10);
/// How often any other working rank does, and lets MPI advance, unless it waits for mail.
const WORKING_POLL: Duration = Duration::from_millis(2);

/// A rank's threads, whose work can be interrupted.
pub struct Workers {
    pool: ThreadPool,
    interrupt: Interrupt,
}

impl Workers {
    pub fn new(pool: ThreadPool) -> Workers {
        let interrupt = Interrupt::default();
        pool.broadcast(|_| interrupt.obey());
        Workers { pool, interrupt }
    }
}

impl Deref for Workers {
    type Target = ThreadPool;

    fn deref(&self) -> &ThreadPool {
        &self.pool
    }
}

impl World {
    /// Collective. Runs `work`, which may communicate through its [`Mail`] alone, on the `workers`.
    /// Meanwhile the calling thread carries the mail, watches `halt`, passes its requests between
    /// the ranks, and interrupts the work.
    ///
    /// If `halt` was requested on any rank, all ranks get the same error.
    pub fn watch<T: Send>(
        &self,
        workers: &Workers,
        halt: &Halt,
        work: impl FnOnce(&Mail) -> T + Send,
    ) -> Result<T, Halted> {
        let (mut result, flags): (Option<T>, Flags) = Default::default();
        let halted: Option<Halted> = workers.in_place_scope(|scope| {
            let ((outbox, letters), (deliveries, inbox)) = (channel(), channel());
            let mail = Mail::new(self.rank(), outbox, inbox, &flags);
            let slot: &mut Option<T> = &mut result;
            let job = move || *slot = Interrupt::catch(|| work(&mail));
            // A caller inside the pool may be its only thread, and must do the work itself.
            match workers.current_thread_index() {
                Some(_) => job(),
                None => scope.spawn(|_| job()),
            }
            let work = Underway { letters, halt, interrupt: &workers.interrupt };
            let Some(link) = self.collective_link() else {
                while work.next(LONE_POLL) != Err(RecvTimeoutError::Disconnected) {}
                return halt.requested();
            };
            let (tag, deliveries) = (self.next_tag(), Some(deliveries));
            let (flags, woken) = (&flags, Cell::new(Instant::now()));
            Relay { world: self, link: &link, tag, work, deliveries, flags, woken }.run()
        });
        workers.interrupt.set(false);
        halted.map_or_else(|| Ok(result.expect("only a halt interrupts the work")), Err)
    }
}

/// Work under way on other threads.
struct Underway<'a> {
    /// Closes when the work ends.
    letters: Receiver<Option<Letter>>,
    halt: &'a Halt,
    interrupt: &'a Interrupt,
}

impl Underway<'_> {
    /// Waits up to `time` for its next letter or its end, and interrupts it if that is due.
    fn next(&self, time: Duration) -> Result<Option<Letter>, RecvTimeoutError> {
        let event = self.letters.recv_timeout(time);
        if event != Err(RecvTimeoutError::Disconnected) {
            self.interrupt.set(self.halt.requested().is_some());
        }
        event
    }
}

/// The watching thread of one rank among several.
struct Relay<'a> {
    world: &'a World,
    link: &'a PrivateWorld,
    tag: Tag,
    work: Underway<'a>,
    /// Dropped to tell the work that no more mail will come.
    deliveries: Option<Sender<Letter>>,
    flags: &'a Flags,
    /// When the work last began to wait for mail.
    woken: Cell<Instant>,
}

impl Relay<'_> {
    /// Goes through rounds until all ranks are done, and returns the last one's reason to halt.
    fn run(mut self) -> Option<Halted> {
        loop {
            let start: Instant = Instant::now();
            let mut working: bool = self.serve();
            while working && start.elapsed() < PAUSE {
                working = self.serve();
            }
            let code: usize = self.work.halt.requested().map_or(0, |reason| reason as usize);
            let [code, abandoned, anyone_working] =
                self.round([code, self.flags.abandoned.load(Relaxed).into(), working.into()]);
            let halted: Option<Halted> = Halted::from_code(code);
            halted.inspect(|&reason| self.work.halt.request(reason));
            self.deliveries.take_if(|_| halted.is_some() || abandoned > 0);
            if anyone_working == 0 {
                return halted;
            }
        }
    }

    /// Carries mail both ways for a moment, and says whether the work still runs.
    fn serve(&self) -> bool {
        self.deliver();
        let waiting: bool = self.flags.waiting.load(Relaxed);
        let time: Duration = if waiting { nap(self.woken.get().elapsed()) } else { WORKING_POLL };
        match self.work.next(time) {
            Ok(Some(letter)) => {
                self.world.hand_over(self.link, self.tag, &[letter], || self.deliver())
            }
            Ok(None) => self.woken.set(Instant::now()),
            Err(RecvTimeoutError::Timeout) if time.is_zero() => std::thread::yield_now(),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return false,
        }
        true
    }

    fn deliver(&self) {
        for letter in self.world.arrivals(self.link, self.tag) {
            // Work that has failed or was halted takes no more mail.
            let _ = self.deliveries.as_ref().map(|deliveries| deliveries.send(letter));
        }
    }

    /// The maxima of `own` over the ranks.
    fn round(&self, votes: [usize; 3]) -> [usize; 3] {
        let mut maxima: [usize; 3] = [0; 3];
        mpi::request::scope(|scope| {
            let operation = SystemOperation::max();
            let mut request = self.link.0.immediate_all_reduce_into(
                scope,
                &votes[..],
                &mut maxima[..],
                operation,
            );
            let mut idle_since: Option<Instant> = None;
            while let Err(pending) = request.test() {
                request = pending;
                if !self.serve() {
                    rest(idle_since.get_or_insert_with(Instant::now).elapsed());
                }
            }
        });
        maxima
    }
}

//! Running work while requests to halt pass between the ranks.
//!
//! The ranks go through rounds of one non-blocking maximum: has anyone a reason to halt, and is
//! anyone still working? A rank joins a round at once if its work is done, and otherwise after a
//! pause. All leave after the first round in which nobody works, so they agree and no message is
//! left over. Short work costs one round.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use mpi::collective::SystemOperation;
use mpi::traits::CommunicatorCollectives;
use rayon::ThreadPool;

use super::world::Link;
use super::{Halt, Halted, World};

/// How long a working rank stays out of the next round.
const PAUSE: Duration = Duration::from_millis(50);
/// How often a working rank lets MPI advance a round.
const WORKING_POLL: Duration = Duration::from_millis(2);
/// How long a finished rank polls without sleeping.
const EAGER: Duration = Duration::from_micros(300);
/// The longest sleep of a finished rank.
const IDLE_POLL: Duration = Duration::from_micros(500);

impl World {
    /// Collective. Runs `work`, which must not communicate and should poll `halt`, in `pool`.
    /// Meanwhile the calling thread passes requests to halt between the ranks.
    ///
    /// If `halt` was requested on any rank, all ranks get the same error.
    pub fn watch<T: Send>(
        &self,
        pool: &ThreadPool,
        halt: &Halt,
        work: impl FnOnce() -> T + Send,
    ) -> Result<T, Halted> {
        let Some(link) = self.link() else {
            let result: T = pool.install(work);
            return halt.requested().map_or(Ok(result), Err);
        };
        let mut result: Option<T> = None;
        let halted: Option<Halted> = pool.in_place_scope(|scope| {
            let (alive, ended) = channel::<()>();
            let slot: &mut Option<T> = &mut result;
            let job = move || {
                *slot = Some(work());
                drop(alive);
            };
            // A caller inside the pool may be its only thread, and must do the work itself.
            match pool.current_thread_index() {
                Some(_) => job(),
                None => scope.spawn(|_| job()),
            }
            relay(&link, halt, &Work(ended))
        });
        halted.map_or_else(|| Ok(result.expect("the work has ended")), Err)
    }
}

/// A channel on which nothing is sent, and which closes when the work ends.
struct Work(Receiver<()>);

impl Work {
    /// Sleeps for `time` or until the work ends, and says whether it still runs.
    fn outlasts(&self, time: Duration) -> bool {
        self.0.recv_timeout(time) == Err(RecvTimeoutError::Timeout)
    }
}

/// Goes through rounds until all ranks are done, and returns the last one's reason to halt.
fn relay(link: &Link, halt: &Halt, work: &Work) -> Option<Halted> {
    loop {
        let working: bool = work.outlasts(PAUSE);
        let code: usize = halt.requested().map_or(0, |reason| reason as usize);
        let [code, anyone_working] = round(link, [code, usize::from(working)], work);
        let halted: Option<Halted> = Halted::from_code(code);
        if let Some(reason) = halted {
            halt.request(reason);
        }
        if anyone_working == 0 {
            return halted;
        }
    }
}

/// The maxima of `own` over the ranks. MPI's own waiting would spin on a core.
fn round(link: &Link, own: [usize; 2], work: &Work) -> [usize; 2] {
    let mut maxima: [usize; 2] = [0; 2];
    mpi::request::scope(|scope| {
        let operation = SystemOperation::max();
        let mut request =
            link.0.immediate_all_reduce_into(scope, &own[..], &mut maxima[..], operation);
        let mut idle_since: Option<Instant> = None;
        while let Err(pending) = request.test() {
            request = pending;
            if !work.outlasts(WORKING_POLL) {
                rest(idle_since.get_or_insert_with(Instant::now).elapsed());
            }
        }
    });
    maxima
}

/// Sleeps for a small part of the time already waited, which bounds the delay that it adds.
fn rest(waited: Duration) {
    if waited < EAGER {
        std::thread::yield_now();
    } else {
        std::thread::sleep(IDLE_POLL.min(waited / 32));
    }
}

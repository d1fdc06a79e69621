//! Starting MPI, and ending it in good or bad order.

use std::env;
use std::io::Write;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use mpi::Tag;
use mpi::environment::{
    Threading, is_finalized, is_initialized, library_version, threading_support,
};
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

use super::ClusterError;
use super::cores::{Allowance, processor_kind, thread_share};
use super::launcher::Launcher;

/// The most bytes in one MPI call, whose counts are 32-bit.
const CHUNK_BYTES: usize = 1 << 28;
/// How long `MPI_Abort` may take before the process ends itself.
const ABORT_PATIENCE: Duration = Duration::from_secs(5);

static WORLD: OnceLock<Result<World, ClusterError>> = OnceLock::new();

/// All processes of the job. Without a launcher that is this process alone, and any number of
/// threads may use it at once. In a larger world one thread at a time may communicate.
pub struct World {
    rank: usize,
    size: usize,
    ranks_on_node: usize,
    default_threads: usize,
    /// Whether all ranks round alike, as the members of a crew must.
    alike: bool,
    /// The thread level, if there are other ranks and it lets only the main thread talk to them.
    low_level: Option<&'static str>,
    link: Option<Mutex<PrivateWorld>>,
    bytes_sent: AtomicU64,
    messages: AtomicU64,
    collectives: AtomicU64,
    /// The exchanges of unexpected messages so far.
    postings: AtomicU64,
    pub(super) chunk_bytes: usize,
}

/// A communicator of our own, so that a host program's messages never meet ours.
pub(super) struct PrivateWorld(pub SimpleCommunicator);

// SAFETY: a communicator is a handle that any thread may use while no other does, which the mutex
// around it ensures.
unsafe impl Send for PrivateWorld {}

impl World {
    /// The world of this process. The first call is collective. It starts MPI and has it finalised
    /// at exit, unless the host program has started it; then the host finalises it, and a
    /// thread that its threading level forbids to communicate is refused.
    ///
    /// With several ranks, a panic on any thread ends the whole job from then on.
    pub fn get() -> Result<&'static World, ClusterError> {
        let world = WORLD.get_or_init(World::start).as_ref().map_err(ClusterError::clone)?;
        if world.low_level.is_some() && !is_finalized() && !is_main_thread() {
            world.require_any_thread()?;
        }
        Ok(world)
    }

    /// The world, if it has started.
    pub(super) fn started() -> Option<&'static World> {
        WORLD.get()?.as_ref().ok()
    }

    /// Refuses a thread level under which only the main thread may communicate.
    pub fn require_any_thread(&self) -> Result<(), ClusterError> {
        self.low_level.map_or(Ok(()), |level| Err(ClusterError::ThreadLevel { level }))
    }

    fn start() -> Result<World, ClusterError> {
        if is_finalized() {
            return Err(ClusterError::Finalised);
        }
        let launcher = Launcher::for_start()?;
        if !is_initialized() {
            initialise(&launcher);
        }
        let everyone = SimpleCommunicator::world();
        launcher.check(everyone.size() as usize, library_name())?;
        let mut world = World::over(everyone.duplicate(), CHUNK_BYTES);
        if world.size > 1 {
            abort_on_panic(world.rank);
            let kind: Vec<String> = processor_kind();
            world.alike = !world.any(world.broadcast(Some(kind.clone())) != kind);
            let levels = [(Threading::Single, "single"), (Threading::Funneled, "funneled")];
            let is_in_use = |(level, name)| world.any(threading_support() == level).then_some(name);
            world.low_level = levels.into_iter().find_map(is_in_use);
        }
        let node = World::over(everyone.split_shared(everyone.rank()), CHUNK_BYTES);
        let allowances: Vec<Allowance> = node.all_gather(Allowance::of_this_process());
        world.ranks_on_node = node.size;
        world.default_threads =
            requested_threads().unwrap_or_else(|| thread_share(&allowances, node.rank));
        Ok(world)
    }

    pub(super) fn over(communicator: SimpleCommunicator, chunk_bytes: usize) -> World {
        World {
            rank: communicator.rank() as usize,
            size: communicator.size() as usize,
            link: Some(Mutex::new(PrivateWorld(communicator))),
            chunk_bytes,
            ..World::of_one()
        }
    }

    /// This process alone, whatever job it belongs to.
    pub fn alone() -> &'static World {
        static ALONE: World = World::of_one();
        &ALONE
    }

    const fn of_one() -> World {
        World {
            rank: 0,
            size: 1,
            ranks_on_node: 1,
            default_threads: 1,
            alike: true,
            low_level: None,
            link: None,
            bytes_sent: AtomicU64::new(0),
            messages: AtomicU64::new(0),
            collectives: AtomicU64::new(0),
            postings: AtomicU64::new(0),
            chunk_bytes: CHUNK_BYTES,
        }
    }

    /// This process's number, from 0.
    pub fn rank(&self) -> usize {
        self.rank
    }

    /// The number of processes.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether there are other ranks, and the host program has finalised MPI.
    pub fn is_cut_off(&self) -> bool {
        self.size > 1 && is_finalized()
    }

    /// Whether this is rank 0, the one that prints.
    pub fn is_root(&self) -> bool {
        self.rank == 0
    }

    /// The crew of `rank`, in a job whose work can keep so many `crews` busy. With fewer than two
    /// ranks for each, every rank works alone.
    pub fn crew_of(&self, rank: usize, crews: usize) -> Range<usize> {
        if !self.alike || self.size / crews < 2 {
            return rank..rank + 1;
        }
        let start = |crew: usize| (crew * self.size).div_ceil(crews);
        let crew: usize = rank * crews / self.size;
        start(crew)..start(crew + 1)
    }

    /// The number of ranks that share this one's memory, itself included.
    pub fn ranks_on_node(&self) -> usize {
        self.ranks_on_node
    }

    /// `RAYON_NUM_THREADS` if that is set, and otherwise this rank's share of the node's cores.
    pub fn default_threads(&self) -> usize {
        self.default_threads
    }

    /// The payload that this rank has handed to MPI for other ranks, each buffer counted once.
    pub fn bytes_sent(&self) -> u64 {
        self.bytes_sent.load(Ordering::Relaxed)
    }

    /// The messages that this rank has sent to single other ranks.
    pub fn messages(&self) -> u64 {
        self.messages.load(Ordering::Relaxed)
    }

    /// The operations that this rank has joined with all others. A watch counts as one.
    pub fn collectives(&self) -> u64 {
        self.collectives.load(Ordering::Relaxed)
    }

    /// [`link`](Self::link), for one operation of all ranks.
    pub(super) fn collective_link(&self) -> Option<MutexGuard<'_, PrivateWorld>> {
        self.collectives.fetch_add((self.size > 1).into(), Ordering::Relaxed);
        self.link()
    }

    /// The tag of the next exchange of unexpected messages. A rank may begin it while another is
    /// still receiving in the last one, so two tags take turns.
    pub(super) fn next_tag(&self) -> Tag {
        1 + (self.postings.fetch_add(1, Ordering::Relaxed) % 2) as Tag
    }

    /// Counts a message, and cuts it up. A chunk that is not full, if need be an empty one, ends it.
    pub(super) fn outgoing_chunks<'a>(
        &self,
        bytes: &'a [u8],
    ) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.count_sent(bytes.len());
        self.messages.fetch_add(1, Ordering::Relaxed);
        let size: usize = self.chunk_bytes;
        (0..=bytes.len())
            .step_by(size)
            .map(move |start| &bytes[start..bytes.len().min(start + size)])
    }

    /// The communicator, or `None` in a world of one, which has nobody to talk to.
    pub(super) fn link(&self) -> Option<MutexGuard<'_, PrivateWorld>> {
        let link: &Mutex<PrivateWorld> = self.link.as_ref().filter(|_| self.size > 1)?;
        Some(link.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub(super) fn count_sent(&self, bytes: usize) {
        self.bytes_sent.fetch_add(bytes as u64, Ordering::Relaxed);
    }
}

fn is_main_thread() -> bool {
    let mut is_main: std::ffi::c_int = 0;
    // SAFETY: MPI is running, and lets any thread ask this.
    unsafe { mpi::ffi::MPI_Is_thread_main(&mut is_main) };
    is_main != 0
}

pub(super) fn initialise(launcher: &Launcher) {
    let settings: Vec<(&str, &str)> = launcher.settings();
    launcher.misleading.keys().for_each(|name| set_variable(name, None));
    settings.iter().for_each(|(name, value)| set_variable(name, Some(value)));
    // Dropping the universe would finalise MPI, and wait for all ranks, in the midst of a panic.
    if let Some(universe) = mpi::initialize_with_threading(Threading::Serialized) {
        std::mem::forget(universe);
        // SAFETY: `finalise` takes no arguments and does not unwind.
        unsafe { libc::atexit(finalise) };
    }
    // What a lone process's start leaves behind would mislead the MPI programs that it runs.
    for name in env::vars_os().filter_map(|(name, _)| name.into_string().ok()) {
        let ours: bool = settings.iter().any(|(setting, _)| *setting == name);
        let theirs: bool = ["OMPI_", "ORTE_", "PMIX_"].iter().any(|start| name.starts_with(start));
        if ours || (theirs && !launcher.connects() && !launcher.has(&name)) {
            set_variable(&name, None);
        }
    }
    launcher.misleading.iter().for_each(|(name, value)| set_variable(name, Some(value)));
}

fn set_variable(name: &str, value: Option<&str>) {
    // SAFETY: only called around MPI_Init, which changes the environment as well, so that no
    // thread may be reading it through C at this time in any case.
    unsafe {
        match value {
            Some(value) => env::set_var(name, value),
            None => env::remove_var(name),
        }
    }
}

extern "C" fn finalise() {
    if !is_finalized() {
        // SAFETY: MPI is running, and the process makes no further use of it.
        unsafe { mpi::ffi::MPI_Finalize() };
    }
}

/// The start of MPI's description of itself, such as "Open MPI v4.1.4".
fn library_name() -> String {
    let description: String = library_version().unwrap_or_default();
    let start: &str = description.split([',', '\n', '\0']).next().unwrap_or_default();
    start.split_whitespace().collect::<Vec<&str>>().join(" ")
}

fn requested_threads() -> Option<usize> {
    env::var("RAYON_NUM_THREADS").ok()?.parse().ok().filter(|&threads| threads > 0)
}

/// A rank that merely unwound would leave the others waiting for its messages.
fn abort_on_panic(rank: usize) {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        let _ = writeln!(std::io::stderr(), "error: rank {rank} failed; ending the job");
        abort_job(1)
    }));
}

pub(super) fn abort_job(status: i32) -> ! {
    // Another thread may be inside MPI and block the abort. Launchers end a job that loses a rank.
    let _ = std::thread::Builder::new().spawn(move || {
        std::thread::sleep(ABORT_PATIENCE);
        signal_hook::low_level::exit(status)
    });
    if is_finalized() {
        signal_hook::low_level::exit(status);
    }
    SimpleCommunicator::world().abort(status)
}

//! The processes of a job, their messages and their resources. The only place that names MPI.
//!
//! A method called *collective* must be called by all ranks, in the same order. A rank that cannot
//! go on must therefore tell the others, or panic: if it just returns, they wait for ever.

mod cgroup;
mod cores;
mod crew;
mod directory;
mod halt;
mod launcher;
mod leaving;
mod mail;
mod memory;
mod messages;
mod post;
mod reduce;
mod stop;
#[cfg(test)]
mod tests;
mod watch;
mod world;

pub use cores::processor_time;
pub use crew::{Abandoned, Crew, Shared};
pub use directory::{Directory, LineUp, Name};
pub use halt::{Halt, Halted};
pub use launcher::use_bundled_mpi;
pub use leaving::{Roll, end_job, is_awaited};
pub use mail::Mail;
pub use memory::{AddressSpace, available_memory, peak_memory, resident_memory};
pub use stop::Stop;
pub use watch::Workers;
pub use world::World;

/// Why the processes of a job could not start, or be joined.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ClusterError {
    /// The launcher belongs to another MPI than the program.
    #[error(
        "the launcher started {processes} processes ({variable}={processes}), but each is alone in \
         its MPI world: this program was built with {library}. Start it with that MPI's mpirun, or \
         run `cargo clean` and rebuild it with MPICC naming the launcher's mpicc"
    )]
    ForeignLauncher {
        /// The environment variable that shows the launcher.
        variable: &'static str,
        /// How many processes it started.
        processes: usize,
        /// The MPI that the program is linked with.
        library: String,
    },
    /// Slurm started the tasks without a process manager that this MPI understands.
    #[error(
        "srun started {processes} tasks, but each is alone in its MPI world ({library}). Use \
         `srun --mpi=pmix` for Open MPI or `srun --mpi=pmi2` for MPICH (`srun --mpi=list` shows \
         the choices), or start the program with mpirun"
    )]
    UnconnectedTasks {
        /// How many tasks it started.
        processes: usize,
        /// The MPI that the program is linked with.
        library: String,
    },
    /// A launcher started several processes of a package that has brought its own MPI.
    #[error(
        "the launcher started {processes} processes, but this package has its own MPI inside, which \
         serves only one. Start it without a launcher, and it uses all cores; or build Parabolt from \
         source against the launcher's MPI"
    )]
    Bundled {
        /// How many processes it started.
        processes: usize,
    },
    /// A limit on the process's address space leaves no room to work in.
    #[error(
        "`{command}` limits this process to {kilobytes} kB of address space, and it needs at least \
         {needed} kB; raise the limit{}",
        if *.threads > 1 { ", or ask for fewer --threads" } else { "" }
    )]
    AddressSpace {
        /// The shell's command that sets the limit.
        command: &'static str,
        /// The limit.
        kilobytes: u64,
        /// The least limit that would do.
        needed: u64,
        /// The threads that were to start.
        threads: usize,
    },
    /// The host program has started MPI at a thread level that forbids this thread to call it.
    #[error(
        "MPI was started at the thread level `{level}`, which lets only the main thread \
         communicate, and this call is made on another. Start MPI at the level `serialized` or \
         `multiple`; for mpi4py, leave `mpi4py.rc.threads` and `mpi4py.rc.thread_level` as they are"
    )]
    ThreadLevel {
        /// The lowest level of any rank.
        level: &'static str,
    },
    /// The host program has shut MPI down, and MPI cannot start twice.
    #[error("MPI has already been finalised in this process; solve before calling MPI_Finalize")]
    Finalised,
}

//! The processes and threads that work on a field together, and stop together.

use std::ops::Range;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rayon::ThreadPool;

use crate::cluster::{Abandoned, Crew, Halt, Halted, Mail, Workers, World, processor_time};
use crate::linalg::LinalgError;
use crate::problem::ProblemError;
use crate::tensor::TensorError;

/// Why work on a field ended early.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("the run was asked to stop")]
    Halted(Halted),
    #[error(transparent)]
    Expression(#[from] ProblemError),
    #[error(
        "the initial value or the source varies too fast, or too widely in size, \
         for its error to be bounded"
    )]
    Unresolved,
    #[error(transparent)]
    Model(#[from] super::ModelError),
    #[error(transparent)]
    Tensor(#[from] TensorError),
    #[error(transparent)]
    Linalg(#[from] LinalgError),
    #[error("the error bound overflows; the problem's coefficients differ too much in size")]
    Overflow,
    #[error("rank {rank}: {message}")]
    OtherRank { rank: usize, message: String, bad_input: bool },
    #[error("another rank gave up the work")]
    Abandoned,
}

impl From<Abandoned> for Fault {
    fn from(_: Abandoned) -> Self {
        Self::Abandoned
    }
}

impl Fault {
    /// Whether the problem file is to blame.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Expression(_) | Self::Model(_) | Self::Unresolved => true,
            Self::OtherRank { bad_input, .. } => *bad_input,
            _ => false,
        }
    }
}

/// This process's threads, and its view of the other processes.
pub struct Team {
    pub world: &'static World,
    pub pool: Workers,
    pub halt: Halt,
    effort: Mutex<Effort>,
}

impl Team {
    /// A team that nothing halts.
    pub fn new(world: &'static World, pool: ThreadPool) -> Self {
        Self { world, pool: Workers::new(pool), halt: Halt::default(), effort: Mutex::default() }
    }

    /// Collective: runs `work`, which must not communicate, on this process's threads.
    /// If it fails or is halted on one process, the result is an error on all.
    /// A halt can end `work` within any large product, so what it changes must be valid throughout.
    pub fn compute<T: Send>(
        &self,
        work: impl FnOnce() -> Result<T, Fault> + Send,
    ) -> Result<T, Fault> {
        self.compute_with_mail(|_| work())
    }

    /// Collective: as [`compute`](Self::compute), where the processes form up to so many `crews`.
    pub fn compute_in_crews<T: Send>(
        &self,
        crews: usize,
        work: impl FnOnce(Crew) -> Result<T, Fault> + Send,
    ) -> Result<T, Fault> {
        let members: Range<usize> = self.world.crew_of(self.world.rank(), crews);
        self.compute_with_mail(|mail| work(Crew::new(mail, members)))
    }

    /// Collective: as [`compute`](Self::compute), for work that sends and receives mail.
    pub fn compute_with_mail<T: Send>(
        &self,
        work: impl FnOnce(&Mail) -> Result<T, Fault> + Send,
    ) -> Result<T, Fault> {
        let timed = |mail: &Mail| {
            let (start, used): (Instant, Duration) = (Instant::now(), processor_time());
            let result: Result<T, Fault> = work(mail).inspect_err(|_| mail.abandon());
            if let Ok(mut effort) = self.effort.lock() {
                effort.busy += start.elapsed().saturating_sub(mail.waited());
                effort.processor += processor_time().saturating_sub(used);
            }
            result
        };
        let result: Result<T, Fault> =
            self.world.watch(&self.pool, &self.halt, timed).map_err(Fault::Halted)?;
        let local_fault: Option<&Fault> =
            result.as_ref().err().filter(|fault| !matches!(fault, Fault::Abandoned));
        match self.world.first(local_fault.map(|fault| (fault.to_string(), fault.is_bad_input()))) {
            Some((rank, (message, bad_input))) if local_fault.is_none() => {
                Err(Fault::OtherRank { rank, message, bad_input })
            }
            _ => result,
        }
    }

    /// Ends a piece of work early if a halt was requested.
    pub fn proceed(&self) -> Result<(), Fault> {
        self.halt.requested().map_or(Ok(()), |reason| Err(Fault::Halted(reason)))
    }

    /// What this process has spent on computing so far.
    pub fn effort(&self) -> Effort {
        self.effort.lock().map(|effort| *effort).unwrap_or_default()
    }
}

/// The time spent computing rather than waiting: in wall time, and on all of a process's cores.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub busy: Duration,
    pub processor: Duration,
}

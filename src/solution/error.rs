//! Why work on a solution fails.

use crate::cluster::ClusterError;
use crate::problem::ProblemError;
use crate::spacetime::{Fault, ModelError};

/// Why a run could not start or go on. Under MPI, all ranks get an error if one does.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// A setting is invalid.
    #[error(transparent)]
    Problem(#[from] ProblemError),
    /// The coefficients are outside the range that can be solved.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// MPI could not start.
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    /// The threads could not start.
    #[error("cannot start the threads: {0}")]
    Threads(#[from] rayon::ThreadPoolBuildError),
    /// A rank of a scan could start no thread for its cases.
    #[error("cannot start a thread")]
    NoThread,
    /// The data are undefined somewhere, or a computation failed.
    #[error(transparent)]
    Work(Fault),
}

impl From<Fault> for SolveError {
    fn from(fault: Fault) -> Self {
        if let Fault::Model(error) = fault { Self::Model(error) } else { Self::Work(fault) }
    }
}

impl SolveError {
    /// Whether the problem or its settings are to blame.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Problem(_) | Self::Model(_) => true,
            Self::Work(fault) => fault.is_bad_input(),
            Self::Cluster(_) | Self::Threads(_) | Self::NoThread => false,
        }
    }
}

//! Linear parabolic PDEs in high dimension, solved with a guaranteed error bound.
//!
//! Read a [`Problem`], run a [`Solver`], and ask the [`Solution`]:
//!
//! ```
//! use parabolt::{Options, Problem, Solver};
//!
//! let text = "dimension = 4\nfinal_time = 0.1\n[[initial]]\nfactor = 'x*(1-x)'";
//! let solver = Solver::new(Problem::from_toml(text)?, &Options::default())?;
//! let solution = solver.run(|now| eprintln!("{:e}", now.summary().relative_error_bound))?;
//! assert!(solution.summary().relative_error_bound <= 1e-3);
//!
//! let mass = solution.integrate(0.01, &["1"])?;
//! println!("{} ± {}", mass.value, mass.error_bound);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![deny(missing_docs)]

mod basis;
mod bound;
#[doc(hidden)]
pub mod cli;
mod cluster;
mod data;

mod equation;
mod formula;
mod interpolation;
#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub mod kernels;
mod linalg;
mod number;
mod problem;
mod quantity;
mod query;
mod reduce;
mod run;
mod scan;
mod solution;
mod solver;
mod spacetime;
mod splines;
mod store;
mod tensor;
mod trains;
mod wording;

pub use cluster::Stop;
pub use number::Magnitude;
pub use problem::{
    Groups, Method, Parameters, Problem, ProblemError, Settings, Tolerance, Tolerances, TreeShape,
};
pub use query::{Accuracy, Bounded, Integral, Layout, Moments, Profile, QueryError};
pub use run::{Audit, Options, Solver, Verdict};
pub use scan::{Case, Scan};
pub use solution::{Job, Limit, QuantityValue, Solution, SolveError, Status, Summary};
pub use spacetime::Norm;
pub use store::{Checkpoints, StoreError};

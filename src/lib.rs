//! Linear parabolic PDEs in high dimension, solved with a guaranteed error bound.
#![allow(dead_code, unused_imports)]

mod basis;
mod bound;
#[doc(hidden)]
pub mod cli;
mod cluster;
mod linalg;
mod magnitude;
mod problem;
mod query;
mod solver;
mod spacetime;
mod store;
mod tensor;

pub use magnitude::Magnitude;
pub use problem::{
    Groups, Method, Parameters, Problem, ProblemError, Settings, Tolerance, TreeShape,
};
pub use query::{Integral, QueryError};
pub use solver::{Limit, Options, Solution, SolveError, Solver, Status, Summary};
pub use store::StoreError;

pub(crate) fn tune(name: &'static str, default: f64) -> f64 {
    static ALL: std::sync::LazyLock<Vec<(String, f64)>> = std::sync::LazyLock::new(|| {
        std::env::vars()
            .filter_map(|(k, v)| Some((k.strip_prefix("T_")?.to_string(), v.parse().ok()?)))
            .collect()
    });
    ALL.iter().find(|(k, _)| k == name).map_or(default, |(_, v)| *v)
}

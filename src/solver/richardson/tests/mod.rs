//! The routines against dense matrices, and whole runs against the other method.

mod apply;
mod dense;
mod runs;
mod spectrum;

use crate::problem::Problem;
use crate::reduce::Reduced;
use crate::solution::start_team;
use crate::spacetime::Team;

fn team() -> Team {
    start_team(Some(1)).unwrap()
}

/// A problem on the unit cube and unit time.
fn problem(dimension: usize, rest: &str) -> Problem {
    Problem::from_toml(&format!("dimension = {dimension}\nfinal_time = 1\n{rest}")).unwrap()
}

fn model(dimension: usize, operator: &str) -> Reduced {
    Reduced::new(
        &problem(dimension, &format!("[operator]\n{operator}\n[[source]]\nfactor = 1")),
        Default::default(),
    )
    .unwrap()
}

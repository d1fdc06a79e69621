//! Solves a problem through the library, and follows the chance of survival over time.
//!
//! Run it with `cargo run --release --example library`.

use std::error::Error;

use parabolt::{Integral, Options, Problem, Solution, SolveError, Solver};

/// The density of a particle that starts near the centre of the 4-cube, drifts along the first
/// axis, and is absorbed at the walls.
const PROBLEM: &str = r#"
dimension = 4
final_time = 0.04

[operator]
drift = [5, 0, 0, 0]

[[initial]]
factor = "30*x^2*(1-x)^2"

[solver]
tolerance = 1e-3
"#;

/// Solves the problem, and prints the progress of the run.
pub fn solve() -> Result<Solution, SolveError> {
    let problem: Problem = Problem::from_toml(PROBLEM)?;
    Solver::new(problem, &Options::default())?.run(|solution| {
        let summary = solution.summary();
        eprintln!("iteration {}: error at most {:.3}", summary.iterations, summary.error_bound);
    })
}

/// Prints integrals and a point value.
pub fn main() -> Result<(), Box<dyn Error>> {
    let solution: Solution = solve()?;
    println!("status: {:?}", solution.status());

    for time in [0.0, 0.01, 0.02, 0.03, 0.04] {
        let Integral { value, error_bound, .. } = solution.integrate(time, &["1"])?;
        println!("chance of survival until {time:.2}: {:.5} ± {error_bound:.1}", value.to_f64());
    }

    // Point values carry no guarantee.
    let density: f64 = solution.evaluate(0.04, &[[0.5; 4]])?[0].to_f64();
    println!("density at the centre in the end: {density:.4}");
    Ok(())
}

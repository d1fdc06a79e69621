//! The library's solver on problems whose norms are known in closed form.

use std::f64::consts::PI;

use parabolt::{Limit, Options, Problem, Solution, Solver, Status, Summary};

const BUMP: &str = "sqrt(630)*x^2*(1-x)^2";
const SINE: &str = "sqrt(2)*sin(pi*x)";

fn options() -> Options {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(60));
    options
}

fn solve(dimension: usize, rest: &str) -> Solution {
    let text = format!("dimension = {dimension}\nfinal_time = 1\n{rest}");
    Solver::new(Problem::from_toml(&text).unwrap(), &options()).unwrap().run(|_| ()).unwrap()
}

fn converged(dimension: usize, rest: &str) -> Summary {
    let solution = solve(dimension, rest);
    assert_eq!(solution.status(), Status::Converged, "{rest}: {:?}", solution.summary());
    solution.summary()
}

/// Checks that the reported norm lies below the true one, and within 15 % of it.
fn check_norm(summary: &Summary, log10: f64) {
    let share = 10f64.powf(summary.solution_norm.log10() - log10);
    assert!((0.85..=1.0 + 1e-9).contains(&share), "{share} of 1e{log10}: {summary:?}");
    let relative = 10f64.powf(summary.error_bound.log10() - summary.solution_norm.log10());
    assert!((relative / summary.relative_error_bound - 1.0).abs() < 1e-9, "{summary:?}");
}

#[test]
fn the_source_problem_reaches_one_in_a_million() {
    let summary =
        converged(8, &format!("[[source]]\nfactor = '{BUMP}'\n[solver]\ntolerance = 1e-6"));
    assert!(summary.relative_error_bound <= 1e-6);
    // The square of the norm is ⟨u(1), B⟩, here from the sine series.
    check_norm(&summary, 0.5 * 1.1525636732e-2f64.log10());
}

#[test]
fn a_tolerance_below_rounding_ends_the_run() {
    for (dimension, kind) in [(1, "initial"), (8, "source")] {
        let rest = format!("[[{kind}]]\nfactor = '{BUMP}'\n[solver]\ntolerance = 1e-12");
        let mut solution = solve(dimension, &rest);
        let summary = solution.summary();
        assert_eq!(solution.status(), Status::Limit(Limit::Rounding), "{summary:?}");
        assert!((1e-8..1e-5).contains(&summary.relative_error_bound), "{summary:?}");
        assert_eq!(solution.verify(&options()).unwrap(), summary);
    }
}

#[test]
fn norms_far_outside_the_range_of_doubles_are_right() {
    for decade in [-10, -1, 1, 10] {
        let data = format!("factor = '1e{decade}*{SINE}'\n[solver]\ntolerance = 1e-3");
        let log10 = f64::from(200 * decade);
        check_norm(&converged(200, &format!("[[initial]]\n{data}")), log10);
        let source = converged(200, &format!("[[source]]\n{data}"));
        check_norm(&source, log10 - 0.5 * (200.0 * PI * PI).log10());
    }
}

#[test]
fn the_volume_of_the_box_counts() {
    let summary = converged(200, "domain = [0, 200]\n[[initial]]\nfactor = 'sin(pi*x/200)'");
    check_norm(&summary, 200.0);
}

#[test]
fn zero_data_have_the_solution_zero() {
    for data in ["", "[[initial]]\nfactor = '0'", "[[source]]\nweight = 0\nfactor = 'x'"] {
        let summary = converged(5, data);
        assert_eq!((summary.error_bound.to_f64(), summary.relative_error_bound), (0.0, 0.0));
        assert_eq!(summary.solution_norm.to_f64(), 0.0);
    }
}

#[test]
fn terms_that_nearly_cancel_leave_their_difference() {
    for (kind, log10) in [("initial", -4.0), ("source", -4.0 - 0.5 * (6.0 * PI * PI).log10())] {
        let terms = format!(
            "[[{kind}]]\nweight = 1.0001\nfactor = '{SINE}'\n\
             [[{kind}]]\nweight = -1\nfactor = 'sqrt(2)*cos(pi*(x-0.5))'"
        );
        check_norm(&converged(6, &terms), log10);
    }
}

#[test]
fn terms_that_cancel_claim_no_norm() {
    for other in [SINE, "sqrt(2)*cos(pi*(x-0.5))"] {
        let terms =
            format!("[[initial]]\nfactor = '{SINE}'\n[[initial]]\nweight = -1\nfactor = '{other}'");
        let solution = solve(6, &terms);
        let summary = solution.summary();
        assert_ne!(solution.status(), Status::Limit(Limit::Iterations), "{summary:?}");
        assert!(summary.solution_norm.to_f64() < 1e-15, "{summary:?}");
        assert!(summary.error_bound.to_f64() < 1e-9, "{summary:?}");
    }
}

//! Pins the iterations, ranks and sizes that each method needs, so that a slower algorithm shows without a
//! timer. Rounding moves them, so no pin is below what any of OpenBLAS's kernels for SkylakeX,
//! Haswell, Sandybridge, Nehalem and Prescott needs (`OPENBLAS_CORETYPE`). The slack is for others.

use parabolt::{Method, Options, Problem, QuantityValue, Solution, Solver, Status, Tolerance};

const BUMP: &str = "[[initial]]\nfactor = 'sqrt(630)*x^2*(1-x)^2'";

fn converged(text: &str, iterations: usize) -> Solution {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(iterations + 1));
    let solver = Solver::new(Problem::from_toml(text).unwrap(), &options).unwrap();
    let solution = solver.run(|_| ()).unwrap();
    assert_eq!(solution.status(), Status::Converged, "{:?}", solution.summary());
    solution
}

fn pin(text: &str, iterations: usize, rank: usize) {
    let summary = converged(text, iterations).summary();
    assert!(summary.max_rank <= rank + 4, "{summary:?}");
}

/// An example in fewer dimensions, to another tolerance.
fn example(text: &str, dimension: usize, tolerance: f64) -> String {
    let line = |line: &str| match line.split(' ').next() {
        Some("dimension") => format!("dimension = {dimension}\n"),
        Some("tolerance") => format!("tolerance = {tolerance:e}\n"),
        _ => format!("{line}\n"),
    };
    text.lines().map(line).collect()
}

#[test]
fn the_benchmarks_take_no_more_than_they_did() {
    pin(&example(include_str!("../examples/source.toml"), 16, 1e-4), 3, 9);
    pin(&example(include_str!("../examples/initial.toml"), 8, 1e-4), 4, 16);
    pin(&example(include_str!("../examples/correlated.toml"), 4, 1e-3), 4, 27);
    pin(&example(include_str!("../examples/moving.toml"), 3, 1e-2), 3, 15);
    pin(&example(include_str!("../examples/survival.toml"), 4, 2e-2), 4, 12);
}

#[test]
fn correlations_across_a_fork_are_found_at_once() {
    pin(&example(include_str!("../examples/correlated.toml"), 128, 1e-3), 4, 18);
}

#[test]
fn strong_drift_does_not_stall() {
    pin(&format!("dimension = 4\nfinal_time = 0.1\n[operator]\ndrift = 50\n{BUMP}"), 7, 20);
    pin(include_str!("../benches/hard/pulse-2.toml"), 16, 50);
}

#[test]
fn hard_problems_take_no_more_than_they_did() {
    pin(include_str!("../benches/hard/pulse.toml"), 4, 49);
    pin(&example(include_str!("../benches/hard/passage.toml"), 1, 1e-2), 4, 48);
    pin(&example(include_str!("../benches/hard/two-assets.toml"), 2, 1e-2), 3, 21);
    pin(&example(include_str!("../benches/hard/tied-10.toml"), 4, 1e-2), 5, 21);
    // Without care for their smooth parts, the finest bands have ranks of 30.
    pin(include_str!("../benches/hard/survival-2.toml"), 5, 17);
}

#[test]
fn one_group_for_all_time_scales_does_not_stall() {
    let text = "dimension = 4\nfinal_time = 0.05\n[[initial]]\nfactor = 1\n\
        [solver]\ngroups = 'single'\ntolerance = 2e-2";
    pin(text, 6, 29);
}

#[test]
fn a_near_miss_takes_a_small_step() {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(4));
    // With the tolerance far off these are all full steps. After a small one, the next never is.
    let text = example(include_str!("../benches/hard/tied-100.toml"), 30, 1e-6);
    let solver = Solver::new(Problem::from_toml(&text).unwrap(), &options).unwrap();
    let missed = solver.run(|_| ()).unwrap();
    let before: f64 = missed.summary().relative_error_bound;
    options.max_iterations = Some(1);
    let tolerance = Some(Tolerance::Relative(0.98 * before));
    let solution = Solver::resume(missed, tolerance, &options).unwrap().run(|_| ()).unwrap();
    let after: f64 = solution.summary().relative_error_bound;
    assert_eq!(solution.status(), Status::Converged);
    // A small step leaves about nine tenths of the bound, and a full one about half.
    assert!(after > 0.7 * before, "{after} after {before}");
}

#[test]
fn a_small_term_orthogonal_to_the_rest_is_found() {
    let text = "dimension = 64\nfinal_time = 0.01\n[[initial]]\nfactor = 'sqrt(2)*sin(pi*x)'\n\
        [[initial]]\nweight = 0.01\nfactor = 'sqrt(630*11)*x^2*(1-x)^2*(2*x-1)'\n\
        [solver]\ntolerance = 1e-4";
    pin(text, 3, 8);
}

#[test]
fn a_thin_box_does_not_stall() {
    let text = "dimension = 3\nfinal_time = 0.1\ndomain = [[0, 1], [0, 1e-3], [0, 100]]\n\
        [[source]]\nfactor = 1";
    pin(text, 3, 5);
}

#[test]
fn a_narrow_initial_value_is_found() {
    let text = "dimension = 1\nfinal_time = 1\n[[initial]]\nfactor = 'exp(-((x-0.3137)/1e-6)^2)'\n\
        [solver]\ntolerance = 1e-2";
    pin(text, 12, 40);
}

/// Their work grows with the digits, so a bound far below the tolerance is work wasted.
#[test]
fn means_and_dates_need_no_solution_and_stop_near_their_tolerance() {
    for (text, dimension, tolerance) in [
        (include_str!("../examples/basket-call.toml"), 10, 1e-6),
        (include_str!("../examples/autocall.toml"), 3, 1e-3),
    ] {
        let solution = converged(&example(text, dimension, tolerance), 0);
        let share = |it: &QuantityValue| (it.value_error_bound / it.value).to_f64().abs();
        let widest: f64 = solution.quantities().iter().map(share).fold(0.0, f64::max);
        assert!(!solution.has_solution() && widest > 1e-3 * tolerance, "{widest:e} for {text}");
    }
}

#[test]
fn splines_take_few_stages_and_coefficients() {
    let summary = converged(include_str!("../examples/passage.toml"), 2).summary();
    assert_eq!(summary.method, Method::Splines);
    assert!(summary.time_indices <= 50 && summary.support <= 150_000, "{summary:?}");
}

#[test]
fn trains_take_few_stages_and_low_ranks() {
    let wells = example(include_str!("../benches/densities/wells.toml"), 6, 5e-2);
    let summary = converged(&wells, 12).summary();
    assert_eq!(summary.method, Method::Trains);
    assert!(summary.max_rank <= 24 && summary.support <= 250_000, "{summary:?}");
}

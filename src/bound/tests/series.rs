//! Uncorrelated diffusion in any dimension, against sine series.

use super::reference::by_sines;
use super::*;

/// Lengthens the series until its upper half adds under 2 %; the rest is then about a seventh of that.
pub fn converged_series(residual: &DenseResidual, start: f64) -> f64 {
    let mut count = 64 << residual.level.min(4);
    loop {
        let [whole, half] = by_sines(residual, count);
        if whole - half <= 0.02 * (whole + start) {
            return whole;
        }
        count *= 4;
        assert!(count <= 1 << 16, "the series has not converged: {half} then {whole}");
    }
}

fn check_series(name: &str, solution: &Solution) {
    check(name, solution, EFFICIENCY, converged_series);
}

fn heat(kind: &str, order: usize, settings: &str) -> String {
    format!(
        "dimension = {order}\nfinal_time = 1\n[[{kind}]]\nfactor = '{BUMP}'\n[solver]\n{settings}"
    )
}

/// Checks the zero function, the first and a middle iterate, and the result.
fn check_run(name: &str, text: &str) {
    let all = iterates(text);
    let mut chosen = vec![0, 1, all.len() / 2, all.len() - 1];
    chosen.dedup();
    chosen.into_iter().for_each(|k| check_series(&format!("{name}, iteration {k}"), &all[k]));
}

fn check_tolerances(kind: &str, cases: &[(usize, f64)]) {
    for (order, tolerance) in cases {
        let text = heat(kind, *order, &format!("tolerance = {tolerance:e}"));
        check_run(&format!("{kind}, d = {order}, {tolerance:e}"), &text);
    }
}

#[test]
fn the_bounds_enclose_the_error_of_the_source_problem() {
    let cases =
        [(1, 1e-2), (1, 1e-5), (2, 1e-2), (2, 1e-4), (8, 1e-3), (8, 1e-6), (32, 1e-2), (32, 1e-4)];
    check_tolerances("source", &cases);
}

#[test]
fn the_bounds_enclose_the_error_of_the_initial_value_problem() {
    let cases = [(1, 1e-2), (1, 1e-4), (2, 1e-2), (2, 1e-4), (8, 1e-1), (8, 1e-3), (32, 1e-2)];
    check_tolerances("initial", &cases);
}

#[test]
fn a_run_that_rounding_ends_has_a_true_bound() {
    let solution = solver(&heat("source", 2, "tolerance = 1e-12")).run(|_| ()).unwrap();
    assert_eq!(solution.status(), Status::Limit(crate::solution::Limit::Rounding));
    check("at the rounding limit", &solution, f64::INFINITY, converged_series);
}

#[test]
fn the_bounds_hold_for_all_groupings_and_both_trees() {
    for groups in ["single", "slab", "band", "knot", "index"] {
        for (kind, tree) in [("source", "balanced"), ("initial", "linear")] {
            let settings = format!("tolerance = 2e-2\ngroups = '{groups}'\ntree = '{tree}'");
            check_series(&format!("{kind}, {groups}, {tree}"), &solved(&heat(kind, 4, &settings)));
        }
    }
}

#[test]
fn the_bounds_follow_perturbations() {
    let mut random = Rng::with_seed(1);
    for (kind, order, settings) in [
        ("source", 1, "groups = 'knot'"),
        ("initial", 2, "groups = 'band'"),
        ("initial", 8, "tree = 'balanced'"),
        ("source", 32, ""),
    ] {
        let solution = solved(&heat(kind, order, &format!("tolerance = 1e-2\n{settings}")));
        let (time, space) = (solution.stage().unwrap().field.grouping.basis(), Basis::SPACE);
        for (name, times, rough, size) in [
            ("smooth", vec![0, 1, 2], vec![0, 1], 0.1),
            ("huge", vec![0, 3, 8], vec![0, 4], 1e3),
            ("rough in space", vec![0, 1], wavelets_at(space, [1, 2], 0.99), 0.03),
            ("rough in time", wavelets_at(time, [2, 3], 0.6), vec![0, 2], 0.1),
            ("deep in time", wavelets_at(time, [45], 0.0), vec![0, 2], 0.1),
            ("deep in both", wavelets_at(time, [13], 0.0), wavelets_at(space, [3], 0.4), 0.1),
        ] {
            let size = size * solution.stage().unwrap().bounds().solution_norm;
            let noisy = with_noise(&mut random, &solution, &times, &rough, size);
            check_series(&format!("{kind}, d = {order}, {name}"), &noisy);
        }
    }
}

#[test]
fn the_bounds_hold_on_boxes_with_reaction_of_either_sign() {
    for (reaction, groups) in [(-6.0, "slab"), (3.0, "band"), (2e3, "single"), (1e8, "auto")] {
        let text = format!(
            "dimension = 3\nfinal_time = 0.4\ndomain = [[0, 2], [-1, 0.5], [3, 3.25]]\n\
             [operator]\ndiffusion = [2.0, 0.3, 0.01]\nreaction = {reaction:e}\n\
             [[initial]]\nweight = -3\nfactor = ['x*(2-x)', '(x+1)*(x-0.5)*x', 'sin(4*pi*x)']\n\
             [[source]]\nweight = 5\ntime = 'cos(9*t)'\n\
             factor = ['sin(pi*x)', '(x+1)*(x-0.5)', 'sin(4*pi*x)^2']\n\
             [solver]\ntolerance = 1e-2\ngroups = '{groups}'"
        );
        check_run(&format!("reaction {reaction:e}"), &text);
    }
}

#[test]
fn the_bounds_hold_for_data_with_jumps() {
    for (order, data, tolerance) in [
        (2, "[[source]]\ntime = 'step(0.3-t)'\nfactor = 'step(x-0.3)'", 1e-2),
        (8, "[[source]]\nfactor = '1 + step(x-0.3)*x/i'", 3e-2),
        (2, "[[initial]]\nfactor = 'step(x-0.3)'", 0.15),
    ] {
        let text = format!(
            "dimension = {order}\nfinal_time = 1\n{data}\n[solver]\ntolerance = {tolerance}"
        );
        check_run(&format!("jump, d = {order}, {tolerance}"), &text);
    }
}

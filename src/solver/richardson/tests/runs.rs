//! Whole runs, against the sweeps' solutions.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::super::theory::{FIRST_ERROR, INNER_STEP, OUTER_STEP};
use super::dense::{Space, square};
use super::problem;
use crate::basis::{Index, Scaling};
use crate::problem::{Groups, Method, Parameters, Problem, Tolerance};
use crate::run::{Options, Solver};
use crate::solution::{Solution, Status};

const SOURCE: &str = "[[source]]\nfactor = 'sqrt(630)*x^2*(1-x)^2'\n";
const INITIAL: &str = "[[initial]]\nfactor = 'sqrt(630)*x^2*(1-x)^2'\n";

fn options(threads: usize) -> Options {
    Options { threads: Some(threads), ..Options::default() }
}

fn solver(mut problem: Problem, method: Method, parameters: Parameters, tolerance: f64) -> Solver {
    let settings = problem.settings_mut();
    (settings.method, settings.parameters, settings.groups) = (method, parameters, Groups::Single);
    settings.tolerance = Tolerance::Relative(tolerance);
    Solver::new(problem, &options(1)).unwrap()
}

/// The ℓ2 distance of the scaled coefficients, which is the error that Algorithm 1 speaks of.
fn distance(ours: &Solution, theirs: &Solution) -> f64 {
    let groups = || {
        ours.stage()
            .unwrap()
            .field
            .groups
            .values()
            .chain(theirs.stage().unwrap().field.groups.values())
    };
    let times: BTreeSet<Index> = groups().flat_map(|group| group.times.clone()).collect();
    let labels: BTreeSet<Index> =
        groups().flat_map(|group| group.tensor.labels.concat()).chain([0]).collect();
    let space = Space::new(&ours.stage().unwrap().reduced, labels.into_iter().collect());
    let difference = |time| {
        space.component(&ours.stage().unwrap().field, time)
            - space.component(&theirs.stage().unwrap().field, time)
    };
    times
        .into_iter()
        .map(|time| square(&(difference(time) / space.scaling(Scaling::Trial, time))))
        .sum::<f64>()
        .sqrt()
}

/// Proposition 6.1: after outer step `k`, the error is at most `2^-k ε₀`.
fn check_outer_steps(data: &str, steps: f64, accuracy: f64, time: Option<Duration>) {
    let exact = solver(problem(2, data), Method::Sweep, Parameters::Practical, accuracy)
        .run(|_| {})
        .unwrap();
    // At least the error of the reference in the scaled coefficients.
    let uncertainty = 6.0 * exact.stage().unwrap().bounds().upper;
    let (mut solver, start) = (
        solver(problem(2, data), Method::Richardson, Parameters::Theory, accuracy),
        Instant::now(),
    );
    while time.is_none_or(|time| start.elapsed() < time) {
        assert_eq!(solver.step().unwrap(), None);
        let solution = solver.solution();
        let [first, outer, inner] = [FIRST_ERROR, OUTER_STEP, INNER_STEP]
            .map(|name| solution.stage().unwrap().controls[name]);
        if inner == 0.0 {
            let (error, allowed) =
                (distance(solution, &exact) + uncertainty, first * (-outer).exp2());
            println!(
                "k = {outer}, {} iterations: {error:.2e} of {allowed:.2e}",
                solution.summary().iterations
            );
            assert!(error <= allowed);
            if outer >= steps {
                return;
            }
        }
    }
}

#[test]
fn theory_halves_the_error_bound_in_each_outer_step() {
    check_outer_steps(SOURCE, 5.0, 1e-3, None);
}

#[test]
#[ignore = "takes ten minutes"]
fn theory_goes_on_halving_for_ten_minutes() {
    check_outer_steps(SOURCE, f64::INFINITY, 1e-6, Some(Duration::from_secs(600)));
}

#[test]
fn a_resumed_run_has_the_same_iterates_on_more_threads() {
    // The paper's first tolerances are so large that its first iterates are zero.
    for (parameters, before) in [(Parameters::Practical, 3), (Parameters::Theory, 160)] {
        let mut whole =
            solver(problem(2, &[SOURCE, INITIAL].concat()), Method::Richardson, parameters, 1e-6);
        (0..before).for_each(|_| assert_eq!(whole.step().unwrap(), None));
        let mut resumed = Solver::resume(whole.solution().clone(), None, &options(3)).unwrap();
        for _ in 0..3 {
            assert_eq!((whole.step().unwrap(), resumed.step().unwrap()), (None, None));
        }
        let [whole, resumed] = [&whole, &resumed].map(|solver| {
            let groups = solver.solution().stage().unwrap().field.groups.values();
            groups.map(|group| (group.times.clone(), group.tensor.clone())).collect::<Vec<_>>()
        });
        assert!(!whole.is_empty() && whole == resumed);
    }
}

#[test]
fn zero_data_need_no_step() {
    let solver =
        solver(problem(2, "[[source]]\nfactor = 0"), Method::Richardson, Parameters::Theory, 1e-3);
    assert_eq!(solver.run(|_| {}).unwrap().status(), Status::Converged);
}

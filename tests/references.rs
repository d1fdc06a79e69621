//! Values from sine series, dense Galerkin solutions, closed formulas and the literature.

use std::f64::consts::PI;

use parabolt::{Options, Problem, Solution, Solver, Status, Tolerance};

/// A function of norm one on the unit interval.
const BUMP: &str = "sqrt(630)*x^2*(1-x)^2";

fn converged(problem: Problem) -> Solution {
    let mut options = Options::default();
    options.threads = Some(1);
    let solution = Solver::new(problem, &options).unwrap().run(|_| {}).unwrap();
    assert_eq!(solution.status(), Status::Converged, "{:?}", solution.summary());
    solution
}

fn solve(text: &str, tolerance: f64) -> Solution {
    let mut problem = Problem::from_toml(text).unwrap();
    problem.settings_mut().tolerance = Tolerance::Relative(tolerance);
    converged(problem)
}

fn from_bump(dimension: usize, operator: &str, tolerance: f64) -> Solution {
    let head = format!("dimension = {dimension}\nfinal_time = 1\n[operator]\n{operator}");
    solve(&format!("{head}\n[[initial]]\nfactor = '{BUMP}'"), tolerance)
}

fn value_at(solution: &Solution, point: &[f64]) -> f64 {
    solution.evaluate(solution.problem().final_time(), &[point]).unwrap()[0].to_f64()
}

/// Asserts that `found` is within `bound` of a reference, and that this says something.
#[track_caller]
fn assert_within(found: f64, bound: f64, reference: f64) {
    assert!((found - reference).abs() <= bound, "{found} ± {bound} misses {reference}");
    assert!(bound <= 0.02 * reference.abs(), "the bound {bound} says little about {reference}");
}

/// Checks an integral and the norm against references that are good to `accuracy`.
#[track_caller]
fn assert_integral(solution: &Solution, time: f64, weight: &str, exact: [f64; 2], accuracy: f64) {
    let integral = solution.integrate(time, &[weight]).unwrap();
    assert_within(integral.value.to_f64(), integral.error_bound.to_f64() + accuracy, exact[0]);
    let bound = solution.summary().error_bound.to_f64();
    assert_within(integral.l2_norm.to_f64(), bound + accuracy, exact[1]);
}

#[test]
fn sine_series_of_the_initial_value_problem() {
    for (dimension, exact) in [
        (4, [0.3438191246, 0.3560919950]),
        (8, [0.3305923753, 0.3438191246]),
        (16, [0.3197229931, 0.3305923753]),
        (32, [0.3121502972, 0.3197229931]),
        (128, [0.3045751828, 0.3073828092]),
    ] {
        let solution = from_bump(dimension, "", if dimension <= 16 { 1e-3 } else { 3e-3 });
        assert_integral(&solution, 0.1 / dimension as f64, BUMP, exact, 1e-10);
    }
}

#[test]
fn hard_problems_have_their_known_values() {
    for (text, tolerance, (time, point), exact) in [
        (include_str!("../benches/hard/pulse.toml"), 1e-3, (0.25, &[0.75][..]), 0.845154),
        (include_str!("../benches/hard/sharp-pulse.toml"), 1e-3, (0.25, &[0.75]), 0.980581),
        (include_str!("../benches/hard/pulse-2.toml"), 1e-3, (0.25, &[0.75, 0.75]), 0.428571),
        (include_str!("../benches/hard/passage.toml"), 3e-3, (0.1, &[3.0]), 0.941462),
        (include_str!("../benches/hard/two-assets.toml"), 1e-2, (0.5, &[0.0, 0.0]), 6.66089),
    ] {
        let found: f64 = solve(text, tolerance).evaluate(time, &[point]).unwrap()[0].to_f64();
        assert!((found / exact - 1.0).abs() < tolerance, "{found} misses {exact}");
    }
}

#[test]
fn sine_series_of_the_source_problem() {
    for (dimension, exact) in [
        (4, 2.3793072741e-2),
        (8, 1.1525636732e-2),
        (16, 5.5818937773e-3),
        (32, 2.7195128750e-3),
        (128, 6.6040342721e-4),
    ] {
        let text =
            format!("dimension = {dimension}\nfinal_time = 1\n[[source]]\nfactor = '{BUMP}'");
        let solution = solve(&text, 1e-4);
        let integral = solution.integrate(1.0, &[BUMP]).unwrap();
        assert_within(integral.value.to_f64(), integral.error_bound.to_f64(), exact);
        // The same number is the square of the solution's energy norm.
        let norm = solution.summary().solution_norm.to_f64();
        assert!(0.5 * exact.sqrt() <= norm && norm <= exact.sqrt(), "{norm} at d = {dimension}");
    }
}

#[test]
fn dense_galerkin_with_correlation() {
    let operator = "diffusion = { diagonal = 1.0, adjacent = 0.3 }";
    assert_integral(&from_bump(2, operator, 1e-4), 0.02, "1", [0.52374745, 0.66308814], 1e-8);
    assert_integral(&from_bump(3, operator, 5e-4), 0.02, "1", [0.379401, 0.541711], 1e-6);
}

#[test]
fn dense_galerkin_with_drift_and_reaction() {
    let operator = "diffusion = [[1, 0.3], [0.3, 0.5]]\ndrift = [4, -2]\nreaction = 1.5";
    assert_integral(&from_bump(2, operator, 2e-4), 0.05, "1", [0.3102862, 0.4069296], 1e-7);
}

/// Trefethen's problem 8, with the answer as Wagon lists it.
#[test]
fn siam_challenge() {
    for dimension in [1, 2, 4] {
        let text = format!(
            "dimension = {dimension}\nfinal_time = 0.42401138703368836\ndomain = [-1, 1]\n\
             [[initial]]\nfactor = 1"
        );
        let centre = value_at(&solve(&text, 1e-2), &vec![0.0; dimension]);
        let exact = 0.2f64.powf(dimension as f64 / 2.0);
        assert_within(centre, 1e-3 * exact, exact);
    }
}

#[test]
fn mean_exit_time() {
    for (dimension, exact) in [(1, 0.125), (2, 0.0736713532)] {
        let text = format!("dimension = {dimension}\nfinal_time = 3\n[[source]]\nfactor = 1");
        assert_within(value_at(&solve(&text, 1e-4), &vec![0.5; dimension]), 1e-5, exact);
    }
}

/// Haug, The Complete Guide to Option Pricing Formulas, as listed in QuantLib's tests.
#[test]
fn double_barrier_options_at_the_default_tolerance() {
    for (payoff, barriers, volatility, rate, dividend, price) in [
        ("max(exp(x) - 100, 0)", [50.0, 150.0], 0.15, 0.10, 0.0, 4.3515),
        ("max(exp(x) - 100, 0)", [80.0, 120.0], 0.25, 0.10, 0.0, 2.6387),
        ("max(100 - exp(x), 0)", [80.0, 120.0], 0.25, 0.10, 0.0, 2.6866),
        ("10", [80.0, 120.0], 0.20, 0.05, 0.02, 8.9307),
        ("10", [90.0, 110.0], 0.20, 0.05, 0.02, 3.6752),
    ] {
        let (domain, diffusion) = (barriers.map(f64::ln), volatility * volatility / 2.0);
        let drift = diffusion - (rate - dividend);
        let text = format!(
            "dimension = 1\nfinal_time = 0.25\ndomain = {domain:?}\n[operator]\n\
             diffusion = {diffusion}\ndrift = {drift}\nreaction = {rate}\n\
             [[initial]]\nfactor = '{payoff}'"
        );
        let solution = converged(Problem::from_toml(&text).unwrap());
        assert_within(value_at(&solution, &[100f64.ln()]), 2e-4, price);
    }
}

/// A Gaussian that stays six deviations from the walls keeps its form: its mean moves by `t q`, and
/// its covariance grows by `2 t M`.
#[test]
fn drifting_correlated_gaussian() {
    let (variance, time, start, weight_variance, weight_centre) =
        (0.0025, 0.00125, 0.48, 0.005, 0.5);
    // The eigenvectors of a tridiagonal Toeplitz matrix are sines.
    let exact = |adjacent: f64, drift: f64| {
        let (mut integral, mut norm) = (1.0, 1.0);
        for angle in (1..=10).map(|k| PI * f64::from(k) / 11.0) {
            let spread = variance + 2.0 * time * (1.0 + 2.0 * adjacent * angle.cos());
            let ones: f64 = (1..=10).map(|i| (angle * f64::from(i)).sin() / 5.5f64.sqrt()).sum();
            let (offset, sum) =
                ((start + time * drift - weight_centre) * ones, spread + weight_variance);
            integral *= (2.0 * PI * variance * weight_variance / sum).sqrt();
            integral *= (-0.5 * offset * offset / sum).exp();
            norm *= (PI * variance * variance / spread).powf(0.25);
        }
        [integral, norm]
    };
    let text = format!(
        "dimension = 10\nfinal_time = {time}\n[operator]\ndrift = 40\n\
         diffusion = {{ diagonal = 1.0, adjacent = 0.3 }}\n\
         [[initial]]\nfactor = 'exp(-(x - {start})^2/(2*{variance}))'"
    );
    let solution = solve(&text, 2e-3);
    let weight = format!("exp(-(x - {weight_centre})^2/(2*{weight_variance}))");
    assert_integral(&solution, time, &weight, exact(0.3, 40.0), 0.0);

    let bound = solution.integrate(time, &[weight]).unwrap().error_bound.to_f64();
    for other in [exact(0.0, 40.0), exact(0.3, 0.0)] {
        assert!((other[0] - exact(0.3, 40.0)[0]).abs() > 2.0 * bound, "the test cannot tell");
    }
}

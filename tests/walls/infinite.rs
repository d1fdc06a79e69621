//! Infinite sides that are cut down to a box, against closed forms.

use std::f64::consts::{PI, SQRT_2};

use libm::{erf, erfc};
use parabolt::{Layout, Norm, Problem, Solution, Solver, Status};

use super::common::{Folder, number, swept};
use super::{assert_integral, assert_quantity, heat, solve};

const LINE: &str = "domain = [-inf, inf]";
const HALF_LINE: &str = "domain = [0, inf]";

fn normal(x: f64, mean: f64, variance: f64) -> f64 {
    (-0.5 * (x - mean).powi(2) / variance).exp() / (2.0 * PI * variance).sqrt()
}

/// The distance of a solution in one dimension from the exact one, in L1 or L2 over `within`.
fn distance(solution: &Solution, exact: impl Fn(f64) -> f64, within: (f64, f64)) -> f64 {
    let (count, summary) = (4000, solution.summary());
    let power = if summary.norm == Norm::L1 { 1.0 } else { 2.0 };
    let step = (within.1 - within.0) / f64::from(count);
    let points = Vec::from_iter((0..count).map(|k| [within.0 + step * (f64::from(k) + 0.5)]));
    let values = solution.evaluate(solution.problem().final_time(), &points).unwrap();
    let errors = points.iter().zip(values).map(|([x], value)| (value.to_f64() - exact(*x)).abs());
    (errors.map(|error| error.powf(power)).sum::<f64>() * step).powf(power.recip())
}

fn assert_solution(text: &str, exact: impl Fn(f64) -> f64, within: (f64, f64)) -> Solution {
    let solution = solve(text, 40);
    let (error, summary) = (distance(&solution, exact, within), solution.summary());
    assert!(error <= summary.error_bound.to_f64(), "{text}: {error} {summary:?}");
    assert!(solution.status() == Status::Converged && summary.proved, "{text}: {summary:?}");
    solution
}

#[test]
fn a_density_gets_a_box_that_holds_it() {
    let pulled = "[operator]\nform = 'forward'\ndiffusion = 0.5\ndrift = '100 - x'";
    let text = heat(1, 1.0, &format!("{LINE}\n{pulled}"), "exp(-2*(x - 103)^2)*sqrt(2/pi)");
    let (mean, variance) = (100.0 + 3.0 / 1f64.exp(), 0.5 - 0.25 / 2f64.exp());
    let solution = assert_solution(&text, |x| normal(x, mean, variance), (80.0, 120.0));
    assert_eq!(solution.evaluate(1.0, &[[0.0], [1e300]]).unwrap(), [0.0.into(); 2]);
    assert!(solution.evaluate(1.0, &[[f64::INFINITY]]).is_err());
    let (low, high) = solution.solved_box().unwrap()[0];
    assert!((95.0..99.0).contains(&low) && (104.0..109.0).contains(&high), "{low} {high}");

    let reflected =
        "[operator]\nform = 'forward'\ndiffusion = 0.5\n[boundary]\nkind = 'reflecting'";
    let text = heat(1, 1.0, &format!("{HALF_LINE}\n{reflected}"), "2*exp(-x^2/2)/sqrt(2*pi)");
    assert_solution(&text, |x| 2.0 * normal(x, 0.0, 2.0), (0.0, 20.0));

    let text = format!("{LINE}\n[operator]\nform = 'forward'\ndiffusion = 0.5\ndrift = '-x'");
    let text = heat(2, 0.5, &text, "exp(-(x - 1)^2)/sqrt(pi)");
    assert_quantity(&text, "weight = 'step(x)'", 2e-2, (0.5 * erfc(-(-0.5f64).exp())).powi(2));
}

/// Few particles start from the small bump, so the first box ends before its path does.
const STRAY: &str = "dimension = 1\nfinal_time = 1\ndomain = [-inf, inf]
    [operator]\nform = 'forward'\ndiffusion = 0.5\ndrift = 'x'\n[solver]\ntolerance = 1e-2
    [[initial]]\nfactor = '(exp(-x^2/2) + 0.015*exp(-(x - 7)^2/2))/sqrt(2*pi)'";

#[test]
fn a_box_that_leaks_is_widened_alike_across_restarts() {
    let variance = 1.5 * 2f64.exp() - 0.5;
    let exact = |x| normal(x, 0.0, variance) + 0.015 * normal(x, 7.0 * 1f64.exp(), variance);
    assert_solution(STRAY, exact, (-60.0, 60.0));
    let folder = Folder::with_problem(&swept(STRAY));
    let first = folder.run("solve p.toml -o b.h5 --max-iterations 1 --json").exits(3).json();
    let last = folder.run("solve p.toml -o a.h5 --json").exits(0).json();
    assert!(last["box"][0][1].as_f64() > first["box"][0][1].as_f64(), "{first} {last}");
    // One of these stops comes just before the new start, and the last just after it.
    while folder.run("resume b.h5 --max-iterations 1 --json").json()["box"] == first["box"] {}
    folder.mpirun(2, "resume b.h5").exits(0);
    assert_eq!(folder.fingerprint("a.h5"), folder.fingerprint("b.h5"));
    let found = folder.run("verify a.h5 --json").exits(0).json();
    assert_eq!((&found["box"], &found["error_bound"]), (&last["box"], &last["error_bound"]));
}

#[test]
fn a_stop_in_a_wider_box_loses_no_accuracy() {
    // With a wall, however far, the integral is no Gaussian mean.
    let integral = "domain = [-8, inf]\n[quantity]\nweight = 'step(x)*step(1 - x)'";
    for (tables, key, tolerance) in
        [(LINE, "error_bound", 1e-5), (integral, "value_error_bound", 1e-8)]
    {
        let folder = Folder::with_problem(&swept(&heat(1, 0.5, tables, "exp(-x^2/2)")));
        let first = folder.run("solve p.toml -o r.h5 --json").exits(0).json();
        let resume = format!("resume r.h5 --tolerance {tolerance} --max-iterations 1 --json");
        let next = folder.run(&resume).json();
        assert!(next["box"] != first["box"] && number(&next, key) <= number(&first, key), "{next}");
    }
}

#[test]
fn a_lognormal_density_may_start_at_zero() {
    let tables = "boundary.kind = 'reflecting'\nsolver.tolerance = 1e-2\n\
                  operator = { form = 'forward', diffusion = '0.02*x^2', drift = '0.02*x' }";
    let text =
        heat(1, 1.0, &format!("{HALF_LINE}\n{tables}"), "exp(-ln(x)^2/0.08)/x/sqrt(0.08*pi)");
    let solution = solve(&text, 40);
    let error = distance(&solution, |x| normal(x.ln(), 0.0, 0.08) / x, (0.0, 10.0));
    let bound = solution.summary().error_bound.to_f64();
    assert!(error <= bound && bound <= 1e-2, "{error} {bound}");
}

#[test]
fn data_that_die_away_have_a_bound_in_the_whole_space() {
    let moving = format!("{LINE}\n[operator]\ndiffusion = 0.5\ndrift = 3\nreaction = -1");
    let text = heat(1, 1.0, &moving, "exp(-x^2/2)/sqrt(2*pi)");
    let solution = assert_solution(&text, |x| 1f64.exp() * normal(x, 3.0, 2.0), (-20.0, 20.0));
    let summary = solution.summary();
    let largest_norm = 1f64.exp() * (8.0 * PI).powf(-0.25);
    assert!(summary.norm == Norm::L2 && summary.error_lower_bound == 0.0.into());
    assert!((0.9..=1.0).contains(&(summary.solution_norm.to_f64() / largest_norm)), "{summary:?}");
    assert_integral(&text, "1", 1f64.exp());
    assert!(solution.integrate(1.0, &["x^2"]).unwrap_err().to_string().contains("cut the weight"));

    let text = heat(1, 1.0, HALF_LINE, "x*exp(-x^2/4)");
    assert_solution(&text, |x| x * (-x * x / 8.0).exp() / 8f64.sqrt(), (0.0, 30.0));
    let text = format!("dimension = 1\nfinal_time = 1\n{LINE}\n[[source]]\nfactor = 'exp(-x^2)'");
    assert_integral(&text, "1", PI.sqrt());
}

#[test]
fn data_may_die_away_by_a_coupling_by_a_power_or_while_they_move() {
    let with = |dimension: usize, data: &str| {
        format!(
            "dimension = {dimension}\nfinal_time = 0.2\n{LINE}\n[solver]\ntolerance = 5e-3\n{data}"
        )
    };
    assert_integral(
        &with(2, "[[initial]]\nformula = 'exp(-(x1^2 + x2^2)^2)'"),
        "1",
        0.5 * PI.powf(1.5),
    );
    assert_integral(&with(1, "[[initial]]\nfactor = '1/(1 + x^2)^2'"), "1", 0.5 * PI);
    assert_integral(&with(1, "[[source]]\nfactor = 'exp(-(x - 9*t)^2)'"), "1", 0.2 * PI.sqrt());
}

#[test]
fn a_marginal_counts_the_cut_under_correlation() {
    let rest = format!(
        "{LINE}\n[operator]\ndiffusion = [[0.5, 0.2], [0.2, 0.5]]\n[solver]\ntolerance = 1e-2"
    );
    let solution = solve(&heat(2, 1.0, &rest, "exp(-x^2/2)/sqrt(2*pi)"), 30);
    let mut layout = Layout::default();
    layout.dimensions = vec![1];
    let marginal = solution.marginal(1.0, &layout, &["1"]).unwrap();
    let (axis, bound) = (&marginal.axes[0], marginal.error_bound.unwrap().to_f64());
    assert_eq!((axis[0], axis[axis.len() - 1]), solution.solved_box().unwrap()[0]);
    let errors = axis.iter().zip(&marginal.values).map(|(&x, u)| u.to_f64() - normal(x, 0.0, 2.0));
    let error = (errors.map(|error| error * error).sum::<f64>() * (axis[1] - axis[0])).sqrt();
    assert!(error < bound && bound < 0.02, "{error} {bound}");
}

#[test]
fn the_semi_infinite_solid_is_heated_through_its_wall() {
    let solid =
        |wall: &str| format!("dimension = 1\nfinal_time = 1\n{HALF_LINE}\n[boundary]\n{wall}");
    let (held, fed) = (solid("value = 1"), solid("kind = 'neumann'\nflux = 1"));
    let under_flux = |x: f64| 2.0 * (-0.25 * x * x).exp() / PI.sqrt() - x * erfc(0.5 * x);
    assert_quantity(&held, "point = 1", 1e-4, erfc(0.5));
    assert_quantity(&fed, "point = 1", 1e-3, under_flux(1.0));
    let loosely = |text: &str| format!("{text}\n[solver]\ntolerance = 1e-2");
    assert_solution(&loosely(&held), |x| erfc(0.5 * x), (0.0, 30.0));
    assert_solution(&loosely(&fed), under_flux, (0.0, 30.0));
}

/// The chance that a standard Brownian motion with this correlation stays in the quadrant for unit time.
fn stays_in_quadrant([x, y]: [f64; 2], correlation: f64) -> f64 {
    let across = (x - correlation * y) / (1.0 - correlation * correlation).sqrt();
    let (radius, angle, opening) = (across.hypot(y), y.atan2(across), (-correlation).acos());
    let z = 0.25 * radius * radius;
    let bessel = |order: f64| {
        let term = |k: f64| {
            (0.5 * z).powf(2.0 * k + order)
                / (libm::tgamma(k + 1.0) * libm::tgamma(k + order + 1.0))
        };
        (0..30).map(|k| term(k.into())).sum::<f64>()
    };
    let term = |n: f64| {
        let order = n * PI / opening;
        (order * angle).sin() / n * (bessel(0.5 * (order + 1.0)) + bessel(0.5 * (order - 1.0)))
    };
    let sum: f64 = (0..20).map(|k| term(f64::from(2 * k + 1))).sum();
    2.0 * radius / (2.0 * PI).sqrt() * (-z).exp() * sum
}

const QUADRANT: &str = "dimension = 2\nfinal_time = 1\ndomain = [0, inf]
    [operator]\ndiffusion = [[0.5, 0.25], [0.25, 0.5]]";

#[test]
fn two_correlated_barriers_give_a_bessel_series() {
    let point = [1.0, 1.5];
    let independent = erf(point[0] / SQRT_2) * erf(point[1] / SQRT_2);
    assert!((stays_in_quadrant(point, 0.0) - independent).abs() < 1e-12);
    let (text, stays) =
        (format!("{QUADRANT}\n[[initial]]\nfactor = 1"), stays_in_quadrant(point, 0.5));
    assert_quantity(&text, "point = [1, 1.5]", 3e-3, stays);
    let rebate = format!("{QUADRANT}\n[boundary]\nvalue = 2");
    assert_quantity(&rebate, "point = [1, 1.5]", 1e-2, 2.0 * (1.0 - stays));
}

/// Its solution is `exp(x1 + t/2)`, which no box holds.
const EXPONENTIAL: &str =
    "dimension = 1\nfinal_time = 1\ndomain = [0, inf]\n[operator]\ndiffusion = 0.5
    [boundary]\nvalue = 'exp(t/2)'\n[[initial]]\nfactor = 'exp(x)'";

#[test]
fn growing_data_give_local_values_and_nothing_else() {
    let exact = 0.5f64.exp() * (2f64.exp() - 1f64.exp());
    assert_quantity(EXPONENTIAL, "weight = 'step(x - 1)*step(2 - x)'", 1e-3, exact);
    let folder = Folder::with_problem(&swept(&format!("{EXPONENTIAL}\n[quantity]\npoint = 1")));
    let first = folder.run("solve p.toml -o r.h5 --tolerance 0.1 --json").exits(0).json();
    folder.run("integrate r.h5").exits(2).says("finite ends");
    let last = folder.run("resume r.h5 --tolerance 1e-6 --json").exits(0).json();
    assert!(last["box"][0][1].as_f64() > first["box"][0][1].as_f64(), "{first} {last}");
    for report in [first, last] {
        let error = (number(&report, "value") - 1.5f64.exp()).abs();
        assert!(error <= number(&report, "value_error_bound"), "{report}");
    }
    folder.run("verify r.h5").exits(0);
}

#[test]
fn an_integral_over_all_of_a_quadrant_needs_data_that_die_away() {
    // By symmetry the mass that is left is the mean chance to stay.
    let text = format!("{QUADRANT}\n[[initial]]\nfactor = 'exp(-8*(x - 2)^2)*sqrt(8/pi)'");
    let nodes = || (-12..=12).map(|k| (2.0 + f64::from(k) / 8.0, normal(f64::from(k), 0.0, 4.0)));
    let row = |(x, weight): (f64, f64)| {
        weight * nodes().map(|(y, other)| other * stays_in_quadrant([x, y], 0.5)).sum::<f64>()
    };
    assert_quantity(&text, "weight = 1", 1e-2, nodes().map(row).sum());
}

#[test]
fn what_has_no_proof_is_refused_with_the_reason() {
    let forward = "[operator]\nform = 'forward'";
    let oblique = "[operator]\ndiffusion = [[1, 0.5], [0.5, 1]]\n[boundary]\nkind = 'neumann'";
    let barriers = "[operator]\ndiffusion = [[1, 0.5], [0.5, 1]]\n[quantity]\npoint = 1";
    for (rest, initial, reason) in [
        (LINE.to_owned(), "1", "[quantity]"),
        (LINE.to_owned(), "exp(-x^2) + step(x - 1e20)", "die away"),
        (LINE.to_owned(), "1/sqrt(1 + abs(x))", "die away"),
        (format!("{HALF_LINE}\n{barriers}"), "exp(x^2)", "grow at most"),
        (format!("{HALF_LINE}\n{oblique}"), "exp(-x^2)", "correlated"),
        (format!("{HALF_LINE}\n[boundary]\nvalue = 1"), "exp(-x^2)", "opposite"),
        (
            format!("{HALF_LINE}\n[operator]\ndrift = 1\n[boundary]\nkind = 'neumann'"),
            "exp(-x^2)",
            "comes in",
        ),
        (format!("{LINE}\n[operator]\ndrift = 'x'"), "exp(-x^2)", "coefficients in x"),
        (format!("{HALF_LINE}\n{forward}"), "exp(-x^2)", "keep its mass"),
        (format!("{LINE}\n{forward}"), "1", "die away"),
        (format!("{LINE}\n{forward}\ndiffusion = '1 - x^2/1e4'"), "exp(-x^2)", "turns negative"),
    ] {
        let problem = Problem::from_toml(&swept(&heat(2, 1.0, &rest, initial))).unwrap();
        let error = Solver::new(problem, &Default::default()).err().expect(&rest);
        assert!(error.is_bad_input() && error.to_string().contains(reason), "{rest}: {error}");
    }
}

#[test]
fn a_wall_s_value_is_known_at_the_start_and_blamed_at_its_own_time() {
    let folder = Folder::with_problem(
        "dimension = 4\nfinal_time = 1\nboundary.value = [[1, 0], 0, 0, 0]\n\
         quantity = { point = [0, 0.5, 0.5, 0.5], time = 0 }",
    );
    assert_eq!(number(&folder.run("solve p.toml -o r.h5 --json").exits(0).json(), "value"), 1.0);
    let folder = Folder::with_problem(
        "dimension = 2\nfinal_time = 1\ndomain = [[0, inf], [-inf, inf]]\nquantity.point = [0.4, 0.2]\n\
         boundary.value = 'sqrt(t - 0.3)*step(t - 0.1)'",
    );
    let refusal = folder.run("solve p.toml -o r.h5").exits(2);
    assert!(!refusal.stderr.contains("t = 0.8"), "{}", refusal.stderr);
}

//! The method `trains`, against Gaussian closed forms and other answers that are known.

use std::f64::consts::{PI, SQRT_2};

use fastrand::Rng;
use parabolt::{Layout, Method, Norm, Options, Problem, Solution, Solver, Status, Tolerance};

use super::common::{Folder, number, side_by_side, signal};
use super::linear::{Law, Linear, diagonal, square};

fn normal(z: f64) -> f64 {
    0.5 * libm::erfc(-z / SQRT_2)
}

/// With the method that the run chooses.
fn run(text: &str, iterations: Option<usize>) -> Solution {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), iterations);
    Solver::new(Problem::from_toml(text).unwrap(), &options).unwrap().run(|_| {}).unwrap()
}

fn solve(text: &str) -> Solution {
    let solution = run(text, None);
    let summary = solution.summary();
    assert!(
        solution.status() == Status::Converged && summary.proved && summary.norm == Norm::L1,
        "{text}\n{summary:?}"
    );
    solution
}

fn by_trains(text: &str) -> Solution {
    let solution = solve(text);
    assert_eq!(solution.summary().method, Method::Trains, "{text}");
    solution
}

fn assert_holds(solution: &Solution, time: f64, formula: &str, exact: f64) {
    let found = solution.integrate_formula(time, formula).unwrap();
    let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
    assert!(
        (value - exact).abs() <= bound && bound < 0.1,
        "{formula} at {time}: {value} ± {bound} for {exact}"
    );
}

/// No bound may exceed `limit`.
fn assert_moments(solution: &Solution, time: f64, law: &Law, limit: f64) {
    let found = solution.moments(time).unwrap();
    let all = [found.mass].into_iter().chain(found.mean).chain(found.covariance.concat());
    for (found, exact) in all.zip([vec![1.0], law.mean.clone(), law.covariance.concat()].concat()) {
        let (error, bound) = ((found.value.to_f64() - exact).abs(), found.error_bound.to_f64());
        assert!(error <= bound.min(0.03) && bound < limit, "at {time}: {found:?} for {exact}");
    }
}

#[test]
fn every_method_has_moments() {
    let process = Linear {
        matrix: vec![vec![-1.0, 0.5], vec![0.0, -1.0]],
        push: vec![0.0; 2],
        diffusion: diagonal(&[0.5; 2]),
        start: vec![0.5, -0.5],
        variance: 0.4,
    };
    for method in ["trains", "sweep", "splines"] {
        let text: String = format!("solver.method = '{method}'\n{}", process.text(0.01));
        assert_moments(&solve(&text), 1.0, &process.law(1.0), 1.0);
    }
}

fn check_linear_processes(half: usize) {
    for case in (half..6).step_by(2) {
        let mut random = Rng::with_seed(case as u64);
        let process = Linear::random(&mut random, case);
        let text: String = process.text([0.1, 0.02][case / 3]);
        let solution = by_trains(&text);
        for time in [1e-6, 0.02 * random.f64(), random.f64(), 1.0] {
            let law: Law = process.law(time);
            let (error, bound) = (
                law.distance(&solution, time, &mut random),
                solution.integrate(time, &["1"]).unwrap().error_bound.to_f64(),
            );
            assert!(
                error <= bound && (time < 1.0 || bound < 300.0 * error),
                "{text}\n{time}: {error} {bound}"
            );
            assert!(bound <= 1.001 * solution.summary().error_bound.to_f64());
            let (mean, deviation) = (law.mean[1], law.covariance[1][1].sqrt());
            assert_holds(
                &solution,
                time,
                &format!("step(x2 - ({}))", mean + deviation),
                normal(-1.0),
            );
            // The L1 error may lie anywhere within a dozen deviations.
            let variance: f64 =
                (0..law.mean.len()).map(|i| law.covariance[i][i]).fold(1.0, f64::max);
            assert_moments(&solution, time, &law, 200.0 * variance * bound);
            let mut layout = Layout::default();
            layout.dimensions = vec![2];
            let marginal = solution.marginal(time, &layout, &["1"]).unwrap();
            let exact = |x: f64| {
                (-0.5 * ((x - mean) / deviation).powi(2)).exp() / (deviation * (2.0 * PI).sqrt())
            };
            let errors = marginal.axes[0]
                .iter()
                .zip(&marginal.values)
                .map(|(&x, value)| (value.to_f64() - exact(x)).abs());
            assert!(
                errors.sum::<f64>() * (marginal.axes[0][1] - marginal.axes[0][0])
                    <= marginal.error_bound.unwrap().to_f64()
            );
        }
        let Law { mean, covariance } = process.law(1.0);
        let variance: f64 = covariance[0][0] + covariance[2][2] - 2.0 * covariance[0][2];
        assert_holds(
            &solution,
            1.0,
            "erf(x1 - x3)/2",
            normal((mean[0] - mean[2]) / (variance + 0.5).sqrt()) - 0.5,
        );
    }
}

#[test]
fn every_bound_holds_for_linear_drifts_with_rotation() {
    side_by_side(check_linear_processes);
}

#[test]
fn a_point_start_takes_a_correlated_or_a_singular_diffusion() {
    let correlated = Linear {
        matrix: diagonal(&[-1.0, 0.0, -0.5, -1.0]),
        push: vec![0.0; 4],
        diffusion: square(4, |i, j| 0.5 * 0.4f64.powi(i.abs_diff(j) as i32)),
        start: vec![1.0, 0.0, -1.0, 2.0],
        variance: 0.0,
    };
    let kinetic = Linear {
        matrix: vec![vec![0.0, 1.0, 0.0], vec![-1.0, -0.5, 0.0], vec![0.0, 0.3, -1.0]],
        push: vec![0.0; 3],
        diffusion: diagonal(&[0.0, 0.5, 0.5]),
        start: vec![1.0, 0.0, 0.0],
        variance: 0.0,
    };
    for process in [correlated, kinetic] {
        let solution = by_trains(&process.text(0.05).replace("time = 1", "time = 0.5"));
        for time in [1e-3, 0.125, 0.5] {
            let error: f64 = process.law(time).distance(&solution, time, &mut Rng::with_seed(1));
            let bound: f64 = solution.integrate(time, &["1"]).unwrap().error_bound.to_f64();
            assert!(error <= bound && bound <= 0.05, "at {time}: {bound} for {error}");
        }
    }
}

#[test]
fn a_density_is_shifted_weighed_and_added_to() {
    // A normal density stays one under a normal weight, so each coordinate has a mean, a variance and a mass.
    let text = "dimension = 4\nfinal_time = 1\ndomain = [-inf, inf]\nsolver.tolerance = 2e-2\n\
        operator = { form = 'forward', diffusion = 0.5 }\ninitial = [{ point = 0 }]\nevent = [\
        { time = 0.5, shift = [1, 0, 0, 0], multiply = '2*exp(-x1^2)' },\
        { time = 1, multiply = '1 - step(x2)*step(x3)', add = 't*prod(exp(-(x - 1)^2)/sqrt(pi))' }]";
    let solution = by_trains(text);
    let mass: f64 = SQRT_2 * (-0.5f64).exp();
    assert_holds(&solution, 0.4999, "step(x1)", 0.5);
    assert_holds(&solution, 0.5, "step(x1)", mass * normal(-1.0));
    assert_holds(&solution, 0.75, "step(x1)", mass * normal(-0.5 * SQRT_2));
    assert_holds(&solution, 1.0, "step(x2)", 0.25 * mass + normal(SQRT_2));
    let (found, exact) =
        (solution.moments(1.0).unwrap().mean[0], (1.0 - 0.375 * mass) / (1.0 + 0.75 * mass));
    let bound: f64 = found.error_bound.to_f64();
    assert!((found.value.to_f64() - exact).abs() <= bound && bound < 0.5, "{found:?} for {exact}");
}

#[test]
fn a_density_starts_with_its_first_dose_and_may_vanish() {
    let text = "dimension = 4\nfinal_time = 2\ndomain = [-inf, inf]\nsolver.tolerance = 2e-2\n\
        operator = { form = 'forward', diffusion = 0.5, drift = '-x', reaction = 1 }\nevent = [\
        { time = [0.5, 1, 1.75], add = 'prod(exp(-x^2)/sqrt(pi))' }, { time = 1.5, multiply = 0 }]";
    let solution = by_trains(text);
    let left: f64 = (-0.25f64).exp();
    for (time, mass) in
        [(0.4, 0.0), (0.5, 1.0), (1.25, left + left.powi(3)), (1.6, 0.0), (2.0, left)]
    {
        assert_holds(&solution, time, "step(x1)", 0.5 * mass);
    }
}

#[test]
fn a_point_value_between_walls_takes_events() {
    // The first dimension has a barrier on one date, and the others keep their waves.
    let text = "dimension = 4\nfinal_time = 0.3\nsolver.tolerance = 2e-2\n\
        boundary.kind = ['dirichlet', 'periodic', 'neumann', 'dirichlet']\noperator = { diffusion = 0.1, reaction = 0.5 }\n\
        initial = [{ factor = ['sin(pi*x)', '2 + cos(2*pi*x)', 1, 'sin(pi*x)'] }]\nquantity.point = [0.4, 0.2, 0.3, 0.5]\nevent = [\
        { time = 0.05, shift = [0, 0.7, 0, 0], multiply = '2*step(0.5 - x1)' },\
        { time = 0.2, add = 'sin(pi*x1)*cos(pi*x3)*sin(pi*x4)' }, { time = 0.3, multiply = '1 + x1', add = 'x2' }]";
    let decay = |waves: f64, time: f64| (-0.1 * (waves * PI).powi(2) * time).exp();
    let mode = |n: f64| {
        let part: f64 =
            if n == 1.0 { 0.5 } else { -2.0 * n * (0.5 * n * PI).cos() / (PI * (n * n - 1.0)) };
        part * decay(n, 0.25) * (0.4 * n * PI).sin()
    };
    let first: f64 = 2.0 * decay(1.0, 0.05) * (1..20).map(|n| mode(f64::from(n))).sum::<f64>();
    let last: f64 =
        (-0.15f64).exp() * first * (2.0 + decay(2.0, 0.3) * (1.8 * PI).cos()) * decay(1.0, 0.3);
    let paid: f64 = (-0.05f64).exp() * decay(1.0, 0.3) * (0.4 * PI).sin() * (0.3 * PI).cos();
    let (solution, exact) = (run(text, None), 0.2 + 1.4 * (last + paid));
    let found = &solution.quantities()[0];
    let error: f64 = (found.value.to_f64() - exact).abs();
    assert!(
        found.met && error <= found.value_error_bound.to_f64().min(2e-3),
        "{found:?} for {exact}"
    );
}

#[test]
fn a_shift_drops_what_it_moves_through_an_absorbing_wall() {
    let text = "dimension = 3\nfinal_time = 0.01\nsolver.tolerance = 2e-2\noperator.form = 'forward'\n\
        initial = [{ factor = 'pi/2*sin(pi*x)' }]\nevent = [{ time = 0.01, shift = [0, -0.25, 0] }]";
    let (solution, mass) = (by_trains(text), (-0.03 * PI * PI).exp());
    assert_holds(&solution, 0.01, "1", mass * (0.5 + 0.25 * SQRT_2));
    assert_holds(&solution, 0.01, "step(0.75 - x2)", 0.5 * mass);
}

#[test]
fn walls_absorb_reflect_and_wrap_around_a_point_mass() {
    let text = "dimension = 3\nfinal_time = 0.2\nsolver.tolerance = 1e-2\nboundary.kind = ['absorbing', 'reflecting', 'periodic']\n\
                operator = { form = 'forward', diffusion = 0.5, drift = [0, 0, 2], reaction = 1 }\n[[initial]]\npoint = [0.3, 0.2, 0.9]\nweight = 3";
    let found = by_trains(text)
        .integrate(0.2, &["sin(pi*x)", "cos(pi*x)", "1 + cos(2*pi*(x - 0.3))"])
        .unwrap();
    let decay = |waves: f64| (-0.1 * (waves * PI).powi(2)).exp();
    let exact: f64 = 3.0
        * (-0.2f64).exp()
        * (0.3 * PI).sin()
        * (0.2 * PI).cos()
        * decay(1.0).powi(2)
        * (1.0 + decay(2.0));
    assert!(
        (found.value.to_f64() - exact).abs() <= found.error_bound.to_f64().min(1e-3),
        "{found:?} for {exact}"
    );
}

#[test]
fn a_start_with_jumps_meets_a_drift_that_jumps_in_time() {
    let text = "dimension = 3\nfinal_time = 1\ndomain = [-inf, inf]\nsolver.tolerance = 5e-2\n\
                operator = { form = 'forward', diffusion = 0.5, drift = '2*step(t - 0.7)' }\n[[initial]]\nfactor = 'step(x)*step(1 - x)'";
    let exact: f64 = (-0.5f64).exp() * (1.6f64.sin() - 0.6f64.sin());
    assert_holds(&by_trains(text), 1.0, "cos(x2)", exact);
}

#[test]
fn a_density_that_has_settled_takes_one_stage_more() {
    let text = "dimension = 4\nfinal_time = 1e4\ndomain = [-inf, inf]\nsolver.tolerance = 5e-2\n\
                operator = { form = 'forward', diffusion = 0.5, drift = '-x' }\n[[initial]]\nfactor = 'exp(-(x - 1)^2)/sqrt(pi)'";
    let solution = by_trains(text);
    let times: Vec<f64> = solution.history().filter_map(|step| step.reached_time).collect();
    assert!(times.len() < 30 && times[times.len() - 2] < 1e3, "{times:?}");
    assert_holds(&solution, 1e4, "step(x1 - 0.5)", normal(-0.5 * SQRT_2));
}

#[test]
fn a_point_value_comes_from_the_paths_that_start_there() {
    // The paths have the drift `t - x` at the time `1 - t`, so their mean is `x/e + 1 - 2/e`.
    let text = "dimension = 5\nfinal_time = 1\ndomain = [-inf, inf]\nsolver.tolerance = 2e-2\n\
                operator = { form = 'backward', diffusion = 0.5, drift = 'x - t' }\n\
                [[initial]]\nformula = 'step(x1 - 1)*step(x4)'\n[quantity]\npoint = 0.5";
    let solution = run(text, None);
    let (mean, deviation) = (1.0 - 1.5 / 1f64.exp(), (0.5 - 0.5 * (-2f64).exp()).sqrt());
    let (found, exact) =
        (&solution.quantities()[0], normal((mean - 1.0) / deviation) * normal(mean / deviation));
    assert!(
        found.met && (found.value.to_f64() - exact).abs() <= found.value_error_bound.to_f64(),
        "{found:?} for {exact}"
    );
    assert!(!solution.has_solution() && solution.summary().method == Method::Trains);
}

#[test]
fn a_point_start_takes_a_diffusion_that_varies() {
    // Geometric Brownian motions, whose logarithms have the mean `-t/8` and the variance `t/4`.
    let text = "dimension = 3\nfinal_time = 0.3\ndomain = [0.01, 9]\nsolver.tolerance = 5e-2\n\
                operator = { form = 'forward', diffusion = 'x^2/8' }\n[[initial]]\npoint = 1";
    let solution = by_trains(text);
    for time in [1e-12, 1e-5, 0.3] {
        assert_holds(
            &solution,
            time,
            "step(x1 - 1)*step(x3 - 1)",
            normal(-0.25 * f64::sqrt(time)).powi(2),
        );
    }
}

#[test]
fn noise_in_the_velocity_alone_is_enough() {
    // The position has the variance `1/2 + t²/2 + t³/3`.
    let text = "dimension = 3\nfinal_time = 0.25\ndomain = [-inf, inf]\nsolver = { tolerance = 5e-2, method = 'trains' }\n\
                operator = { form = 'forward', diffusion = [0, 0.5, 0.5], drift = ['x2', 0, 0] }\n\
                [[initial]]\nfactor = 'exp(-x^2)/sqrt(pi)'";
    assert_holds(&by_trains(text), 0.25, "cos(x1)", (-103f64 / 384.0).exp());
}

const WELLS: &str = "dimension = 3\nfinal_time = 0.5\ndomain = [-inf, inf]\nsolver.tolerance = 0.1\n\
    operator = { form = 'forward', diffusion = 0.5, drift = 'x - x^3 + x[i-1] - 2*x + x[i+1]' }\n[[initial]]\npoint = 0.2";

#[test]
fn an_unfinished_march_is_good_up_to_its_time_and_a_finer_one_spoils_nothing() {
    let early = run(WELLS, Some(3));
    let (summary, mass) = (early.summary(), |time: f64| early.integrate(time, &["1"]).unwrap());
    let reached: f64 = summary.reached_time.unwrap();
    assert!(
        reached < 0.5
            && summary.error_bound.to_f64() >= 1.0
            && mass(reached).error_bound.to_f64() < 0.05
    );
    assert!(mass(0.5).value.to_f64() == 0.0 && mass(0.5).error_bound.to_f64() >= 1.0);
    let coarse = by_trains(WELLS);
    let bound: f64 = coarse.summary().error_bound.to_f64();
    let solver =
        Solver::resume(coarse, Some(Tolerance::Relative(0.02)), &Options::default()).unwrap();
    let fine = solver.run(|now| assert!(now.summary().error_bound.to_f64() <= bound)).unwrap();
    assert!(fine.status() == Status::Converged && fine.summary().error_bound.to_f64() <= 0.02);
}

#[test]
fn a_march_has_the_same_bits_on_any_ranks_and_across_restarts() {
    let folder = Folder::with_problem(WELLS);
    let whole = folder.run("solve p.toml -o whole.h5 --threads 1 --json").exits(0).json();
    folder.mpirun(3, "solve p.toml -o parts.h5 --max-iterations 2").exits(3);
    folder.run("resume parts.h5 --threads 2 --max-iterations 2").exits(3);
    folder.mpirun(2, "resume parts.h5").exits(0);
    assert_eq!(folder.fingerprint("whole.h5"), folder.fingerprint("parts.h5"));
    let moments = folder.mpirun(2, "moments parts.h5 --json").exits(0).json();
    assert!(moments["covariance_error_bound"][2][2].as_f64().unwrap() < 0.5, "{moments}");
    let verified = folder.mpirun(2, "verify parts.h5 --json").exits(0).json();
    assert_eq!(number(&verified, "error_bound"), number(&whole, "error_bound"));
}

#[test]
fn a_march_that_is_killed_among_its_dates_loses_nothing() {
    let dates = "\n[[event]]\nevery = 0.05\nshift = 0.01\nmultiply = '1 - 0.05*exp(-x1^2)'";
    let folder = Folder::with_problem(&(WELLS.replace("dimension = 3", "dimension = 4") + dates));
    folder.run("solve p.toml -o whole.h5 --threads 1").exits(0);
    for (threads, stages) in [(1, 6), (2, 16)] {
        let mut job = folder.script(&format!(
            "exec $0 solve p.toml -o parts.h5 --resume --checkpoint-every 0 --threads {threads}"
        ));
        job.await_log(&format!("iteration {stages}:"));
        signal(job.id(), libc::SIGKILL);
        job.finish();
        let left = folder.run("info parts.h5 --json").exits(0).json();
        assert!(number(&left, "iterations") >= f64::from(stages - 1), "{left}");
    }
    folder.mpirun(2, "resume parts.h5").exits(0);
    assert_eq!(folder.fingerprint("whole.h5"), folder.fingerprint("parts.h5"));
    assert_eq!(folder.run("verify parts.h5 --json").exits(0).json()["verdict"], "reproduced");
}

#[test]
fn a_point_start_without_a_proof_is_refused() {
    for (operator, rest, reason) in [
        ("diffusion = [0, 1, 1, 1]", "", "singular"),
        ("diffusion = [0, 1, 1, 1]\ndrift = ['x2^2', 0, 0, 0]", "", "must be linear"),
        ("", "[[event]]\ntime = 0\nmultiply = 2", "event at t = 0"),
        ("", "[[event]]\ntime = 1\nmultiply = 'step(sum(x) - 1)'", "no sum of up to 16 products"),
        ("reaction = -1", "", "reaction may be negative"),
        ("", "[[initial]]\nfactor = 1", "either points or formulas"),
        ("", "[[initial]]\npoint = [0, 0.5, 0.5, 0.5]", "on a wall"),
    ] {
        let text = format!(
            "dimension = 4\nfinal_time = 1\nboundary.kind = 'absorbing'\n[operator]\nform = 'forward'\n{operator}\n[[initial]]\npoint = 0.5\n{rest}"
        );
        let error =
            Solver::new(Problem::from_toml(&text).unwrap(), &Options::default()).err().unwrap();
        assert!(error.is_bad_input() && error.to_string().contains(reason), "{error}");
    }
}

/// A millionth of the mass starts at 1005, far beyond the box, and carries most of the variance.
#[test]
fn moments_count_what_lies_beyond_an_open_wall() {
    let text = "dimension = 1\nfinal_time = 1\ndomain = [-5, 5]\nboundary.kind = 'open'\n\
        operator = { form = 'forward', diffusion = 0.5, drift = '-x' }\n\
        initial = [{ factor = 'exp(-x^2)/sqrt(pi)' }, { weight = 1e-6, factor = 'step(x - 1000)*step(1010 - x)' }]";
    let found = solve(text).moments(1.0).unwrap().mean[0];
    assert!((found.value.to_f64() - 1005e-5 / 1f64.exp()).abs() <= found.error_bound.to_f64());
}

#[test]
fn moments_keep_their_digits_far_from_the_origin() {
    let text = "dimension = 3\nfinal_time = 0.1\ndomain = [1e9, 1000000001]\nboundary.kind = 'neumann'\n\
        operator.form = 'forward'\ninitial = [{ factor = 1 }]\nsolver.method = 'trains'";
    let found = by_trains(text).moments(0.0).unwrap().covariance[0][0];
    assert!((found.value.to_f64() - 1.0 / 12.0).abs() <= found.error_bound.to_f64());
}

/// The square of such a factor underflows, and would take the residual with it.
#[test]
fn a_drift_with_factors_of_extreme_sizes_is_refused() {
    let text = "dimension = 3\nfinal_time = 1\ndomain = [-inf, inf]\nsolver.method = 'trains'\n\
        operator = { form = 'forward', drift = ['20*exp(-400)*exp(400 + t) - x', '-x', '-x'] }\n\
        initial = [{ factor = 'exp(-x^2)/sqrt(pi)' }]";
    let solver = Solver::new(Problem::from_toml(text).unwrap(), &Options::default());
    assert!(solver.and_then(|solver| solver.run(|_| {})).is_err());
}

/// The paths meet the date at 0.9, which is rounded.
#[test]
fn a_drift_in_time_passes_a_rounded_date() {
    let solution = run(
        "dimension = 3\nfinal_time = 1\ndomain = [-inf, inf]\nquantity.point = 0.2\n\
         operator = { form = 'backward', diffusion = 0.1, drift = 't' }\ninitial = [{ formula = 'cos(x1)' }]\n\
         event = [{ time = 0.1, multiply = 0.5 }]\nsolver.method = 'trains'\nsolver.tolerance = 3e-2",
        None,
    );
    assert_eq!((solution.status(), solution.summary().method), (Status::Converged, Method::Trains));
    let (found, exact) = (solution.quantities().remove(0), 0.5 * 0.3f64.cos() * (-0.1f64).exp());
    assert!((found.value.to_f64() - exact).abs() <= found.value_error_bound.to_f64());
}

#[test]
fn a_shift_by_more_periods_than_doubles_count_gets_no_false_bound() {
    let folder = Folder::with_problem(
        "dimension = 3\nfinal_time = 0.02\noperator = { form = 'forward', diffusion = 0.1 }\nboundary.kind = 'periodic'\n\
         initial = [{ factor = '1 + 0.5*cos(2*pi*x)' }]\nquantity.weight = 1\nevent = [{ time = 0.01, shift = [1e17, 0, 0] }]\n\
         solver = { method = 'trains', tolerance = 3e-2 }",
    );
    let outcome = folder.run("solve p.toml -o r.h5");
    assert!(outcome.status != Some(0) && !outcome.stderr.contains("panic"), "{}", outcome.stderr);
}

//! Coefficients that vary, against closed forms and manufactured solutions.

mod common;
#[path = "coefficients/linear.rs"]
mod linear;
#[path = "coefficients/trains.rs"]
mod trains;

use std::f64::consts::PI;

use common::{Folder, number, side_by_side, swept};
use parabolt::{Norm, Options, Problem, Solution, Solver, Status};

fn run(text: &str, iterations: Option<usize>) -> Solution {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), iterations);
    let solver = Solver::new(Problem::from_toml(&swept(text)).unwrap(), &options);
    solver.unwrap_or_else(|error| panic!("{text}\n{error}")).run(|_| {}).unwrap()
}

fn solve(text: &str, norm: Norm) -> Solution {
    let solution = run(text, None);
    let summary = solution.summary();
    assert!(solution.status() == Status::Converged && summary.proved, "{text}\n{summary:?}");
    assert_eq!(summary.norm, norm, "{text}");
    solution
}

/// The true error at one time in d = 1 or 2, in the solution's L1 or L2 norm, by the midpoint rule.
fn true_error(
    solution: &Solution,
    time: f64,
    side: [f64; 2],
    exact: impl Fn(&[f64]) -> f64,
) -> f64 {
    let (dimension, count) = (solution.problem().dimension() as u32, 120usize);
    let step = (side[1] - side[0]) / count as f64;
    let point = |k: usize| {
        (0..dimension).map(|i| side[0] + step * ((k / count.pow(i) % count) as f64 + 0.5)).collect()
    };
    let points: Vec<Vec<f64>> = (0..count.pow(dimension)).map(point).collect();
    let power = if solution.summary().norm == Norm::L1 { 1.0 } else { 2.0 };
    let values = solution.evaluate(time, &points).unwrap();
    let errors =
        points.iter().zip(values).map(|(x, value)| (value.to_f64() - exact(x)).abs().powf(power));
    (errors.sum::<f64>() * step.powi(dimension as i32)).powf(1.0 / power)
}

fn assert_integral(solution: &Solution, time: f64, formula: &str, exact: f64, loosest: f64) {
    let found = solution.integrate_formula(time, formula).unwrap();
    let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
    assert!(
        (value - exact).abs() <= bound && bound <= loosest,
        "{formula}: {value} ± {bound}, not {exact}"
    );
}

/// The mean and covariance of `dX = -A X dt + √(2M) dW` with a diagonal M, by Euler's method.
fn moments(
    a: [[f64; 2]; 2],
    m: [f64; 2],
    start: ([f64; 2], f64),
    time: f64,
) -> ([f64; 2], [[f64; 2]; 2]) {
    let (mut mean, mut sigma, step) = (start.0, [[start.1, 0.0], [0.0, start.1]], time / 1e6);
    for _ in 0..1_000_000 {
        let pulled = |i: usize, j: usize| a[i][0] * sigma[0][j] + a[i][1] * sigma[1][j];
        let change =
            |i: usize, j: usize| 2.0 * m[i] * f64::from(i == j) - pulled(i, j) - pulled(j, i);
        sigma = [0, 1].map(|i| [0, 1].map(|j| sigma[i][j] + step * change(i, j)));
        mean = [0, 1].map(|i| mean[i] - step * (a[i][0] * mean[0] + a[i][1] * mean[1]));
    }
    (mean, sigma)
}

fn normal_density((mean, [[a, b], [_, c]]): ([f64; 2], [[f64; 2]; 2]), point: &[f64]) -> f64 {
    let (x, y, determinant) = (point[0] - mean[0], point[1] - mean[1], a * c - b * b);
    (-(c * x * x - 2.0 * b * x * y + a * y * y) / (2.0 * determinant)).exp()
        / (2.0 * PI * determinant.sqrt())
}

#[test]
fn gaussians_stay_gaussians_with_and_without_diffusion_in_every_direction() {
    for (a, m) in [([[1.5, 0.0], [0.5, 1.0]], [0.5, 0.3]), ([[0.0, -1.0], [1.0, 1.0]], [0.0, 1.0])]
    {
        let drift = a.map(|[p, q]| format!("-({p}*x1 + {q}*x2)"));
        let text = format!(
            "dimension = 2\nfinal_time = 2\ndomain = [-7, 7]\n[operator]\nform = 'forward'\ndiffusion = {m:?}\n\
             drift = {drift:?}\n[[initial]]\nfactor = 'exp(-(x - 2 + i)^2)/sqrt(pi)'\n[solver]\ntolerance = 3e-3"
        );
        let solution = solve(&text, Norm::L1);
        let summary = solution.summary();
        assert!((0.99..=1.0).contains(&summary.solution_norm.to_f64()), "{summary:?}");
        for time in [0.0, 0.7, 2.0] {
            let law = moments(a, m, ([1.0, 0.0], 0.5), time);
            let error = true_error(&solution, time, [-7.0, 7.0], |x| normal_density(law, x));
            assert!(error <= summary.error_bound.to_f64(), "{text}\n{error} {summary:?}");
            assert_integral(&solution, time, "x1*x2", law.1[0][1] + law.0[0] * law.0[1], 0.15);
            let norm = solution.integrate(time, &["1"]).unwrap().l2_norm.to_f64();
            let determinant = law.1[0][0] * law.1[1][1] - law.1[0][1].powi(2);
            assert!((norm * (4.0 * PI * determinant.sqrt()).sqrt() - 1.0).abs() < 1e-2, "{norm}");
        }
    }
}

#[test]
fn a_kinetic_equation_in_the_backward_form_is_bounded_in_l2() {
    // With friction, e^t times this solution is the density of Langevin's equation.
    let text = "dimension = 2\nfinal_time = 1\ndomain = [-7, 7]\n[operator]\nform = 'backward'\ndiffusion = [0, 1]\n\
                drift = ['x2', '-x1 - x2']\n[[initial]]\nfactor = 'exp(-(x - 2 + i)^2)/sqrt(pi)'\n[solver]\ntolerance = 3e-3";
    let (solution, law) = (
        solve(text, Norm::L2),
        moments([[0.0, -1.0], [1.0, 1.0]], [0.0, 1.0], ([1.0, 0.0], 0.5), 1.0),
    );
    let error = true_error(&solution, 1.0, [-7.0, 7.0], |x| normal_density(law, x) / 1f64.exp());
    assert!(error <= solution.summary().error_bound.to_f64(), "{error}");
}

#[test]
fn a_density_that_spreads_in_thirty_dimensions_keeps_its_mass() {
    let text = "dimension = 30\nfinal_time = 1\ndomain = [-9, 9]\n[operator]\nform = 'forward'\ndiffusion = 0.5\n\
                [[initial]]\nfactor = 'exp(-x^2/2)/sqrt(2*pi)'\n[solver]\ntolerance = 5e-2";
    let solution = solve(text, Norm::L1);
    assert_integral(&solution, 1.0, "1", 1.0, 0.051);
    assert_integral(&solution, 1.0, "step(x1)*cos(x7)", 0.5 / 1f64.exp(), 0.052);
}

#[test]
fn a_double_well_tends_to_its_gibbs_density() {
    let text = "dimension = 1\nfinal_time = 8\ndomain = [-3, 3]\n[operator]\nform = 'forward'\ndiffusion = 0.5\n\
                drift = 'x - x^3'\n[[initial]]\nfactor = 'exp(-4*x^2)*2/sqrt(pi)'";
    let (solution, gibbs) = (solve(text, Norm::L1), |x: f64| (x * x - x.powi(4) / 2.0).exp());
    let mass: f64 = (0..600).map(|k| 0.01 * gibbs(0.01 * f64::from(k) - 3.0)).sum();
    let error = true_error(&solution, 8.0, [-3.0, 3.0], |x| gibbs(x[0]) / mass);
    assert!(error <= solution.summary().error_bound.to_f64(), "{error}");
}

#[test]
fn the_oscillator_and_a_change_of_time_have_their_closed_forms() {
    let oscillator = "dimension = 8\nfinal_time = 0.3\ndomain = [-7, 7]\n[operator]\nreaction = 'sum(x^2)'\n\
                      [[initial]]\nfactor = 'exp(-x^2/2)/pi^0.25'";
    assert_integral(
        &solve(oscillator, Norm::Energy),
        0.3,
        "prod(exp(-x^2/2)/pi^0.25)",
        (-2.4f64).exp(),
        2e-3,
    );
    let in_time = "dimension = 3\nfinal_time = 0.1\n[operator]\ndiffusion = '1 + sin(20*t)/2'\n[[initial]]\n\
                 factor = '2*sin(pi*x)'\n[quantity]\nweight = 'sin(pi*x)'\ntime = 0.07\n[solver]\ntolerance = 1e-7";
    let summary = solve(in_time, Norm::Energy).summary();
    let exact = (-3.0 * PI * PI * (0.07 + (1.0 - 1.4f64.cos()) / 40.0)).exp();
    assert!(
        (summary.value.unwrap().to_f64() - exact).abs()
            <= summary.value_error_bound.unwrap().to_f64(),
        "{summary:?}"
    );
}

#[test]
fn a_square_root_process_keeps_its_gamma_density() {
    // dX = (1 - X) dt + √X dW / 2 has the stationary shape 8 and rate 8.
    let text = "dimension = 1\nfinal_time = 1\ndomain = [0, 5]\n[operator]\nform = 'forward'\n\
                diffusion = { volatility = '0.5*sqrt(x)' }\ndrift = '1 - x'\n\
                [[initial]]\nfactor = '8^8*x^7*exp(-8*x)/5040'";
    assert_integral(&solve(text, Norm::L1), 1.0, "x1^2", 1.125, 0.05);
}

#[test]
fn the_shift_for_a_spreading_drift_does_not_inflate_the_norm() {
    let text = "dimension = 1\nfinal_time = 10\ndomain = [-6, 6]\n[operator]\nform = 'backward'\n\
                drift = 'x'\n[[initial]]\nfactor = 'exp(-x^2/2)'";
    // By the maximum principle the solution stays below one.
    assert!(run(text, Some(1)).summary().solution_norm.to_f64() <= 12f64.sqrt());
}

#[test]
fn black_scholes_in_the_price_agrees_with_the_logarithm() {
    let ask = |operator: &str, price: &str, slope: &str| {
        let text = format!(
            "dimension = 1\nfinal_time = 0.25\n{operator}\nreaction = 0.1\n[[initial]]\nfactor = 'max({price} - 100, 0)'\n\
             [quantity]\nweight = '{slope}*exp(-({price} - 100)^2/0.005)/sqrt(0.005*pi)'\n[solver]\ntolerance = 1e-4"
        );
        let summary = solve(&text, Norm::Energy).summary();
        [summary.value, summary.value_error_bound].map(|number| number.unwrap().to_f64())
    };
    let varying = ask(
        "domain = [80, 120]\n[operator]\nform = 'backward'\ndiffusion = { volatility = '0.25*x' }\ndrift = '-0.1*x'",
        "x",
        "1",
    );
    let constant = ask(
        "domain = ['ln(80)', 'ln(120)']\n[operator]\ndiffusion = '0.25^2/2'\ndrift = '0.25^2/2 - 0.1'",
        "exp(x)",
        "exp(x)",
    );
    assert!(
        (varying[0] - constant[0]).abs() <= varying[1] + constant[1],
        "{varying:?} {constant:?}"
    );
    // Haug's double-barrier call.
    assert!((varying[0] - 2.6387).abs() <= varying[1] + 1e-4, "{varying:?}");
}

/// `offset + scale sin(a x1 + b) cos(c x2 + e) cos(f t)`, with its derivatives.
#[derive(Clone, Copy)]
struct Wave(f64, f64, [f64; 5]);

impl Wave {
    fn random(random: &mut fastrand::Rng, offset: f64, scale: f64, moves: bool) -> Self {
        let mut rates = [(); 5].map(|_| f64::from(random.u8(1..12)) / 4.0);
        rates[4] *= f64::from(moves);
        // Most depend on one coordinate, which keeps the operator's rank low.
        if random.u8(..4) > 0 {
            rates[2 * random.usize(..2)] = 0.0;
        }
        Self(offset, scale, rates)
    }

    fn text(self, [j, k]: [i32; 2]) -> String {
        let Self(offset, scale, [a, b, c, e, f]) = self;
        let (offset, scale) =
            (if j + k == 0 { offset } else { 0.0 }, scale * a.powi(j) * c.powi(k));
        let in_time = if f == 0.0 { String::new() } else { format!("*cos({f}*t)") };
        format!(
            "({offset} + {scale}*sin({a}*x1 + {b} + {j}*pi/2)*cos({c}*x2 + {e} + {k}*pi/2){in_time})"
        )
    }
}

#[test]
fn bounds_exceed_the_true_errors_of_manufactured_solutions() {
    side_by_side(check_manufactured_solutions);
}

fn check_manufactured_solutions(half: usize) {
    let mut random = fastrand::Rng::with_seed(14);
    for case in 0..9 {
        let (form, moves, singular) =
            (["divergence", "backward", "forward"][case % 3], case / 3 == 1, case / 3 == 2);
        let mut wave = |offset: f64, scale: f64| Wave::random(&mut random, offset, scale, moves);
        let (first, mixed) = if singular {
            (wave(0.0, 0.0), wave(0.0, 0.0))
        } else {
            (wave(1.0, 0.5), wave(0.1, 0.2))
        };
        let (m, q, c) = (
            [[first, mixed], [mixed, wave(0.75, 0.25)]],
            [wave(0.5, 3.0), wave(-1.0, 2.0)],
            wave(0.0, -2.0),
        );
        if case % 2 != half {
            continue;
        }
        // u = exp(-t) sin(πx1) sin(2πx2), with these derivatives.
        let u = |[j, k]: [i32; 2]| {
            format!("(exp(-t)*pi^{j}*(2*pi)^{k}*sin(pi*x1 + {j}*pi/2)*sin(2*pi*x2 + {k}*pi/2))")
        };
        let by = |axes: &[usize]| {
            [0, 1].map(|axis| axes.iter().filter(|&&other| other == axis).count() as i32)
        };
        let term = |wave: Wave, on_it: &[usize], on_u: &[usize]| {
            format!("{}*{}", wave.text(by(on_it)), u(by(on_u)))
        };
        let mut source = format!("{} - {}", term(c, &[], &[]), u([0, 0]));
        for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let multiple = [1, 0, 2][case % 3];
            source += &format!(
                " - {} - {multiple}*{}",
                term(m[i][j], &[], &[i, j]),
                term(m[i][j], &[i], &[j])
            );
            if form == "forward" {
                source += &format!(" - {}", term(m[i][j], &[i, j], &[]));
            }
        }
        for (i, drift) in q.into_iter().enumerate() {
            source += &format!(
                " + {} + {}*{}",
                term(drift, &[], &[i]),
                u8::from(form == "forward"),
                term(drift, &[i], &[])
            );
        }
        let text = format!(
            "dimension = 2\nfinal_time = 0.5\n[operator]\nform = '{form}'\ndiffusion = {:?}\ndrift = {:?}\nreaction = {:?}\n\
             [[initial]]\nfactor = 'sin(i*pi*x)'\n[[source]]\nformula = '{source}'\n[solver]\ntolerance = 5e-3",
            m.map(|row| row.map(|wave| wave.text([0, 0]))),
            q.map(|wave| wave.text([0, 0])),
            c.text([0, 0]),
        );
        let norm = if form == "forward" {
            Norm::L1
        } else if singular {
            Norm::L2
        } else {
            Norm::Energy
        };
        let exact =
            |time: f64, x: &[f64]| (-time).exp() * (PI * x[0]).sin() * (2.0 * PI * x[1]).sin();
        // In L1 the later iterations follow the rounding, and now and then stall.
        let last = if norm == Norm::L1 { run(&text, Some(8)) } else { solve(&text, norm) };
        assert!(last.summary().norm == norm && last.summary().relative_error_bound < 0.5, "{text}");
        for solution in [run(&text, Some(1)), last] {
            let summary = solution.summary();
            assert!(summary.error_lower_bound.to_f64() <= summary.error_bound.to_f64());
            for time in [0.0, 0.2, 0.5] {
                let error = true_error(&solution, time, [0.0, 1.0], |x| exact(time, x));
                assert!(error <= summary.error_bound.to_f64(), "case {case}: {error} {summary:?}");
            }
        }
        let asked = text.replace(
            "[solver]\ntolerance = 5e-3",
            "[quantity]\nweight = 'x'\ntime = 0.3\n[solver]\ntolerance = ",
        );
        let summary =
            solve(&format!("{asked}{}", if norm == Norm::Energy { 1e-4 } else { 0.1 }), norm)
                .summary();
        let miss = summary.value.unwrap().to_f64() + (-0.3f64).exp() / (2.0 * PI * PI);
        assert!(
            miss.abs() <= summary.value_error_bound.unwrap().to_f64(),
            "case {case}: {miss} {summary:?}"
        );
    }
}

#[test]
fn a_density_restarts_on_any_ranks_and_answers_every_command() {
    let folder = Folder::with_problem(&swept(include_str!("../examples/density.toml")));
    let whole = folder.run("solve p.toml -o whole.h5 --json --tolerance 0.05").exits(0).json();
    folder.mpirun(2, "solve p.toml -o r.h5 --tolerance 0.05 --max-iterations 2").exits(3);
    assert!(folder.mpirun(3, "resume r.h5").exits(0).stdout.contains("in L1"));
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
    let verified = folder.run("verify r.h5 --json").exits(0).json();
    assert!(
        verified["norm"] == "l1" && verified["error_bound"] == whole["error_bound"],
        "{verified}"
    );
    for weight in ["--weight 1", "--formula 1+0*x1"] {
        let command = format!(
            "marginal r.h5 --dimensions 2 --time 0 --resolution 3 -o m.csv --force --json {weight}"
        );
        assert!(number(&folder.run(&command).exits(0).json(), "l1_error_bound") < 0.051);
        let table = String::from_utf8(folder.read("m.csv")).unwrap();
        let middle: f64 = table.lines().nth(2).unwrap().split(',').nth(1).unwrap().parse().unwrap();
        assert!((middle * PI.sqrt() - 1.0).abs() < 0.02, "{table}");
    }
    assert!(folder.run("slice r.h5 -o s.png").exits(0).stdout.contains("L1 error"));
    folder.run("integrate r.h5 --weight abs(x)^-0.25").exits(2).says("not bounded");
    folder.run("solve p.toml -o n.h5 --point 0 --method sweep").exits(2).says("a point value");
    folder.run("solve p.toml -o n.h5 --method richardson").exits(2).says("use `sweep`");
}

#[test]
fn bad_coefficients_are_refused_with_their_place() {
    for (line, cause) in [
        ("diffusion = 'x - 0.25'", "at x1 = 0, the coefficient is -0.25"),
        ("diffusion = [1, '1 - 2*t']", "at t = 1, the coefficient is -1"),
        ("reaction = '1/(x2 - 0.3)'", "at x2 = 0.3, the coefficient is unbounded"),
        ("drift = ['ln(x2 - 2)', 0]", "undefined"),
        ("drift = 'sqrt(x)'", "at x1 = 0, the coefficient's derivative is unbounded"),
        ("diffusion = '1 + step(x - 0.5)'", "jumps"),
        ("reaction = '1/(1 + x1 + x2)'", "sum of products"),
        ("reaction = 'sin(1e9*x1)'", "too fast"),
        ("diffusion = [[1, '2*x1'], ['2*x1', 1]]", "not positive semidefinite"),
        ("diffusion = [[1, 'x1'], ['x2', 1]]", "not symmetric"),
        ("form = 'fokker'", "known are divergence"),
    ] {
        let folder = Folder::with_problem(&swept(&format!(
            "dimension = 2\nfinal_time = 1\n[operator]\n{line}"
        )));
        folder.run("solve p.toml -o r.h5").exits(2).says(cause).says("line 4");
        assert_eq!(folder.names(), ["p.toml"]);
    }
}

#[test]
fn a_change_in_time_that_only_a_tighter_fit_sees_is_resumed() {
    let folder = Folder::with_problem(
        "dimension = 1\nfinal_time = 2\n[operator]\ndiffusion = '(1+x)*max(1,1+1e-8*step(t-1.98))'\n\
         [[initial]]\nfactor = 1",
    );
    let first =
        folder.run("solve p.toml -o r.h5 --method sweep --tolerance 3e-2 --json").exits(0).json();
    let next = folder.run("resume r.h5 --tolerance 1e-4 --max-iterations 1 --json").exits(3).json();
    assert!(number(&next, "error_bound") < number(&first, "error_bound"), "{next}");
}

//! Guaranteed point values and integrals, against published values, sine series and dense solves.

mod common;
#[path = "quantity/dates.rs"]
mod dates;
#[path = "quantity/wall_values.rs"]
mod wall_values;

use std::f64::consts::PI;

use common::{Folder, number, swept};
use ndarray::{Array1, Array2, linalg::kron};
use parabolt::{Options, Problem, Solver, Status};

/// The status, the value and its bound, after at most this many iterations.
fn solve(text: &str, iterations: usize) -> (Status, f64, f64) {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(iterations));
    let solver = Solver::new(Problem::from_toml(&swept(text)).unwrap(), &options).unwrap();
    let solution = solver.run(|_| {}).unwrap();
    let summary = solution.summary();
    assert!(summary.proved, "{text}");
    (
        solution.status(),
        summary.value.unwrap().to_f64(),
        summary.value_error_bound.unwrap().to_f64(),
    )
}

/// Asserts that a run meets the tolerance, with a reference of the given accuracy inside.
fn assert_guaranteed(text: &str, tolerance: f64, reference: f64, accuracy: f64) {
    let (status, value, bound) = solve(&format!("{text}\n[solver]\ntolerance = {tolerance}"), 100);
    assert!(
        (value - reference).abs() <= bound + accuracy,
        "{text}: {value} ± {bound}, not {reference}"
    );
    assert!(status == Status::Converged && bound <= tolerance * value.abs(), "{text}: {status:?}");
}

#[test]
fn barrier_prices_the_siam_value_and_exit_times_have_five_digits() {
    // Haug, The Complete Guide to Option Pricing Formulas, 2nd edition.
    for (payoff, [low, high, volatility, rate, dividend], price) in [
        ("max(exp(x)-100, 0)", [50.0, 150.0, 0.15, 0.1, 0.0], 4.3515),
        ("max(exp(x)-100, 0)", [80.0, 120.0, 0.25, 0.1, 0.0], 2.6387),
        ("max(100-exp(x), 0)", [80.0, 120.0, 0.25, 0.1, 0.0], 2.6866),
        ("10", [80.0, 120.0, 0.2, 0.05, 0.02], 8.9307),
        ("10", [90.0, 110.0, 0.2, 0.05, 0.02], 3.6752),
    ] {
        let diffusion = volatility * volatility / 2.0;
        let text = format!(
            "dimension = 1\nfinal_time = 0.25\ndomain = ['ln({low})', 'ln({high})']\n[operator]\n\
             diffusion = {diffusion}\ndrift = {}\nreaction = {rate}\n[[initial]]\nfactor = '{payoff}'\n\
             [quantity]\npoint = 'ln(100)'",
            diffusion - rate + dividend
        );
        assert_guaranteed(&text, 5e-6, price, 1e-4);
    }
    let plate = "dimension = 2\nfinal_time = 0.42401138703368836\ndomain = [-1, 1]\n\
                 [[initial]]\nfactor = 1\n[quantity]\npoint = 0";
    assert_guaranteed(plate, 1e-10, 0.2, 1e-16);
    for (dimension, time) in [(1, 0.125), (2, 0.0736713532)] {
        let text = format!(
            "dimension = {dimension}\nfinal_time = 3\n[[source]]\nfactor = 1\n[quantity]\npoint = 0.5"
        );
        assert_guaranteed(&text, 5e-6, time, 1e-10);
    }
}

#[test]
fn data_that_vanish_near_the_point_still_reach_it() {
    // The jump lies √20 standard deviations away.
    let (chance, density) = (3.872108215522e-6, (-10f64).exp() / (2.0 * PI).sqrt());
    let call = 0.002f64.sqrt() * density - 0.2 * chance;
    for (factor, exact) in [("step(x - 0.7)", chance), ("max(x - 0.7, 0)", call)] {
        let text = format!(
            "dimension = 1\nfinal_time = 0.001\n[[initial]]\nfactor = '{factor}'\n[quantity]\npoint = 0.5"
        );
        assert_guaranteed(&text, 1e-2, exact, 1e-9 * exact);
    }
}

#[test]
fn tiny_late_values_get_their_digits() {
    let mass = |t: f64| {
        (0..9)
            .map(|k| f64::from(2 * k + 1) * PI)
            .map(|w| 8.0 / (w * w) * (-w * w * t).exp())
            .sum::<f64>()
    };
    let survival = "dimension = 2\nfinal_time = 3\n[[initial]]\nfactor = 1\n[quantity]\n";
    assert_guaranteed(&format!("{survival}weight = 1\ntime = 2.5"), 1e-9, mass(2.5).powi(2), 1e-35);
    let centre = (4.0 / PI * (-3.0 * PI * PI).exp()).powi(2);
    assert_guaranteed(&format!("{survival}point = 0.5"), 1e-9, centre, 1e-14 * centre);
}

#[test]
fn late_integrals_with_drift_or_an_early_source_get_their_digits() {
    // With drift 2, e^x sin(πx) decays at the rate π² + 1.
    let start = "dimension = 2\nfinal_time = 3\n[operator]\ndrift = 2\nreaction = 5\n";
    let (rate, mean) = (2.0 * (PI * PI + 1.0) + 5.0, PI * (1f64.exp() + 1.0) / (PI * PI + 1.0));
    let rest = "factor = 'exp(x)*sin(pi*x)'\n[quantity]\nweight = 1";
    let exact = mean * mean * (-3.0 * rate).exp();
    assert_guaranteed(&format!("{start}[[initial]]\n{rest}"), 1e-8, exact, 1e-13 * exact);
    let start =
        "dimension = 2\nfinal_time = 2\n[[source]]\ntime = 'exp(-40*t)'\nfactor = 'sin(pi*x)'";
    let exact = 0.25 * ((-4.0 * PI * PI).exp() - (-80f64).exp()) / (40.0 - 2.0 * PI * PI);
    assert_guaranteed(&format!("{start}\n[quantity]\nweight = 'sin(pi*x)'"), 1e-4, exact, 0.0);
}

#[test]
fn an_overlap_is_known_below_the_floor_of_the_error_bound() {
    // The sine coefficients of x²(1-x)², whose squared norm is 1/630.
    let term =
        |w: f64| 630.0 * 2.0 * (4.0 * (12.0 - w * w) / w.powi(5)).powi(2) * (-w * w / 80.0).exp();
    let exact = (0..40).map(|k| term(f64::from(2 * k + 1) * PI)).sum::<f64>().powi(8);
    let bump = "'sqrt(630)*x^2*(1-x)^2'";
    let text = format!(
        "dimension = 8\nfinal_time = 0.0125\n[[initial]]\nfactor = {bump}\n[quantity]\nweight = {bump}"
    );
    assert_guaranteed(&text, 1e-8, exact, 1e-14);
}

/// A Galerkin solution on the unit square in `(P_k - P_{k+2})(x) (P_l - P_{l+2})(y)`.
struct Dense {
    nodes: Vec<(f64, f64)>,
}

const DEGREES: usize = 14;

impl Dense {
    /// The values and derivatives of one side's functions.
    fn functions(x: f64) -> [Array1<f64>; 2] {
        let (z, mut p, mut d) = (2.0 * x - 1.0, vec![1.0, 2.0 * x - 1.0], vec![0.0, 2.0]);
        for n in 1..=DEGREES {
            let m = n as f64;
            p.push(((2.0 * m + 1.0) * z * p[n] - m * p[n - 1]) / (m + 1.0));
            d.push(d[n - 1] + 2.0 * (2.0 * m + 1.0) * p[n]);
        }
        [p, d].map(|series| (0..DEGREES).map(|k| series[k] - series[k + 2]).collect())
    }

    /// With the tanh-sinh rule.
    fn new() -> Dense {
        let node = |k: i32| {
            let (s, u) = (f64::from(k) / 32.0, 0.5 * PI * (f64::from(k) / 32.0).sinh());
            (1.0 / (1.0 + (-2.0 * u).exp()), PI / 128.0 * s.cosh() / u.cosh().powi(2))
        };
        Dense { nodes: (-100..=100).map(node).collect() }
    }

    /// The integrals of one side's functions against `f`, under the inverse of its mass matrix.
    fn solve_mass(&self, mut load: Array2<f64>) -> Array2<f64> {
        let mut mass = self.form(0, 0);
        for pivot in 0..DEGREES {
            let [row, side] = [&mass, &load].map(|all| &all.row(pivot) / mass[[pivot, pivot]]);
            for other in 0..DEGREES {
                let factor = mass[[other, pivot]] - f64::from(other == pivot);
                mass.row_mut(other).scaled_add(-factor, &row);
                load.row_mut(other).scaled_add(-factor, &side);
            }
        }
        load
    }

    fn form(&self, test: usize, trial: usize) -> Array2<f64> {
        self.nodes.iter().fold(Array2::zeros((DEGREES, DEGREES)), |sum, &(x, weight)| {
            let all = Self::functions(x);
            sum + Array2::from_shape_fn((DEGREES, DEGREES), |(a, b)| {
                weight * all[test][a] * all[trial][b]
            })
        })
    }

    fn load(&self, f: impl Fn(f64) -> f64) -> Array2<f64> {
        let term = |&(x, weight): &(f64, f64)| &Self::functions(x)[0] * (weight * f(x));
        self.nodes.iter().map(term).reduce(|a, b| a + b).unwrap().insert_axis(ndarray::Axis(1))
    }

    /// The coefficients at time `t`, for `h = Π x²(1-x)²` and `g = source (1 + t) Π sin(π x)`.
    fn solution(&self, [m1, m2, m12, q1, q2, c, source]: [f64; 7], t: f64) -> Array2<f64> {
        let [stiffness, derivative] =
            [self.form(1, 1), self.form(0, 1)].map(|form| self.solve_mass(form));
        let one = Array2::eye(DEGREES);
        let operator = kron(&(&stiffness * m1 + &derivative * q1 + &one * c), &one)
            + kron(&one, &(&stiffness * m2 + &derivative * q2))
            - kron(&derivative, &derivative) * (2.0 * m12);
        let square = |f: fn(f64) -> f64| {
            kron(&self.solve_mass(self.load(f)), &self.solve_mass(self.load(f)))
        };
        let (mut u, g) = (square(|x| (x * (1.0 - x)).powi(2)), square(|x| (PI * x).sin()) * source);
        let steps = (t * 12_000.0 * (m1 + m2)).ceil().max(50.0);
        let slope = |u: &Array2<f64>, t: f64| &g * (1.0 + t) - operator.dot(u);
        for now in (0..steps as usize).map(|k| k as f64 * t / steps) {
            let (h, a) = (t / steps, slope(&u, now));
            let b = slope(&(&u + &a * (h / 2.0)), now + h / 2.0);
            let c = slope(&(&u + &b * (h / 2.0)), now + h / 2.0);
            let d = slope(&(&u + &c * h), now + h);
            u = u + (a + (b + c) * 2.0 + d) * (h / 6.0);
        }
        u
    }
}

#[test]
fn random_values_and_integrals_lie_in_their_intervals() {
    let (dense, mut random, mut converged) = (Dense::new(), fastrand::Rng::with_seed(10), 0);
    for case in 0..16 {
        let mut between =
            |low: f64, high: f64| (1e3 * (low + (high - low) * random.f64())).round() / 1e3;
        let (m1, m2) = (between(0.3, 1.0), between(0.3, 1.0));
        let m12 = if case % 4 == 0 { 0.0 } else { between(-0.15, 0.15) };
        let [q1, q2, c] = [(); 3].map(|()| between(-3.0, 3.0));
        let (source, time) = (f64::from(case % 3 > 0) * between(-0.1, 0.1), between(0.02, 0.05));
        let time = if case % 5 == 0 { 0.05 } else { time };
        let u = dense.solution([m1, m2, m12, q1, q2, c, source], time);
        let (quantity, [first, second]) = if case % 4 == 1 {
            ("weight = ['x', 'cos(x)']".to_owned(), [dense.load(|x| x), dense.load(f64::cos)])
        } else {
            let x = [if case % 4 == 0 { 1e-4 } else { 1.0 } * between(0.1, 0.9), between(0.1, 0.9)];
            let at = |x: f64| Dense::functions(x)[0].clone().insert_axis(ndarray::Axis(1));
            (format!("point = {x:?}"), x.map(at))
        };
        let exact = (kron(&first, &second) * u).sum();
        let text = format!(
            "dimension = 2\nfinal_time = 0.05\n[operator]\ndiffusion = [[{m1}, {m12}], [{m12}, {m2}]]\n\
             drift = [{q1}, {q2}]\nreaction = {c}\n[[initial]]\nfactor = 'x^2*(1-x)^2'\n[[source]]\n\
             weight = {source}\ntime = '1+t'\nfactor = 'sin(pi*x)'\n[quantity]\n{quantity}\ntime = {time}\n"
        );
        for iterations in [2, 12] {
            let (status, value, bound) = solve(&text, iterations);
            assert!(
                (value - exact).abs() <= bound + 1e-5 * exact.abs(),
                "{text}: {value} ± {bound}, not {exact}"
            );
            converged += usize::from(iterations > 2 && status == Status::Converged);
        }
    }
    assert!(converged >= 12, "{converged}");
}

#[test]
fn a_gaussian_in_three_correlated_dimensions_keeps_its_form() {
    // The covariance is 0.01 I + 0.2 M, whose determinant is that of a tridiagonal matrix.
    let (a, b) = (0.01 + 0.2 * 0.1, 0.2 * 0.04);
    let exact = (1e-6f64 / (a * (a * a - 2.0 * b * b))).sqrt();
    let text = "dimension = 3\nfinal_time = 0.1\ndomain = [-1.5, 1.5]\n[operator]\ndrift = 1\n\
                diffusion = { diagonal = 0.1, adjacent = 0.04 }\n[[initial]]\nfactor = 'exp(-x^2/0.02)'\n\
                [quantity]\npoint = 0.1";
    assert_guaranteed(text, 1e-6, exact, 1e-14);
}

const CORRELATED: &str = "dimension = 2\nfinal_time = 0.05\n[operator]\n\
    diffusion = [[1, 0.3], [0.3, 0.5]]\ndrift = [4, -2]\nreaction = 1.5\n\
    [[initial]]\nfactor = 'sqrt(630)*x^2*(1-x)^2'\n[[source]]\nweight = 0\nfactor = 'x*t'\n";

#[test]
fn a_checkpoint_holds_both_sides_on_any_ranks() {
    let folder = Folder::with_problem(CORRELATED);
    let asked = "--point 0.4,0.6 --time 0.04 --groups knot --json";
    let whole = folder.run(&format!("solve p.toml -o whole.h5 {asked}")).exits(0).json();
    folder.mpirun(2, &format!("solve p.toml -o r.h5 --max-iterations 2 {asked}")).exits(3);
    folder.mpirun(3, "resume r.h5").exits(0).says("value");
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
    for command in ["verify", "info"] {
        let report = folder.run(&format!("{command} r.h5 --json")).exits(0).json();
        assert!(["value", "value_error_bound"].iter().all(|name| report[name] == whole[name]));
    }
    let tighter = folder.run("resume r.h5 --tolerance 2e-5 --json").exits(0).json();
    let [first, second] = [&whole, &tighter]
        .map(|report| (number(report, "value"), number(report, "value_error_bound")));
    assert!(second.1 <= 2e-5 * second.0 && (first.0 - second.0).abs() <= first.1 + second.1);
    // The integral is from a dense Legendre-Galerkin solve.
    let integral = folder.run("integrate r.h5 --json").exits(0).json();
    assert!((number(&integral, "value") - 0.3102862).abs() <= number(&integral, "error_bound"));
}

#[test]
fn bad_quantities_are_refused_and_hopeless_ones_end() {
    let folder = Folder::with_problem(&swept(CORRELATED));
    let solve = |flags: &str| folder.run(&format!("solve p.toml -o r.h5 --force --json {flags}"));
    solve("--point 0.5,1.5").exits(2).says("outside the domain");
    solve("--point 0.5 --time 1").exits(2).says("outside the problem's interval");
    solve("--point 0.5 --weight 1").exits(2).says("cannot be used with");
    solve("--time 0.01").exits(2).says("needs a point, a weight");
    let on_wall = solve("--point 0.5,1").exits(0).json();
    assert!(number(&on_wall, "value") == 0.0 && number(&on_wall, "value_error_bound") == 0.0);
    for (flags, exact) in [("--point 0.5", 630.0 / 256.0), ("--weight 1", 0.7)] {
        let start = solve(&format!("{flags} --time 0 --tolerance 1e-8")).exits(0).json();
        assert!(
            (number(&start, "value") - exact).abs() <= number(&start, "value_error_bound") + 1e-15
        );
    }
    folder.write("p.toml", format!("{CORRELATED}[quantity]\npoint = 0.5\nweight = 1"));
    solve("").exits(2).says("either `point` or `weight`");
    folder.write("p.toml", "dimension = 1\nfinal_time = 0.1\n[[initial]]\nfactor = 'sin(pi*x)'");
    for flags in ["--point 0.5 --tolerance 1e-17", "--weight sin(2*pi*x)"] {
        assert_eq!(solve(flags).exits(3).says("--absolute-tolerance").json()["limit"], "value");
    }
    solve("--weight sin(2*pi*x) --absolute-tolerance 1e-6").exits(0);
}

/// The tighter tolerance calls for a shorter lag, whose adjoint starts from zero.
#[test]
fn a_tighter_tolerance_never_gives_up_the_bound_that_is_known() {
    let text = "dimension = 2\nfinal_time = 0.05\noperator.diffusion = [[1, 0.5], [0.5, 1]]\n\
        initial = [{ factor = 1 }]\nquantity.point = 0.3\nsolver.tolerance = 0.1";
    let options = Options::default();
    let rough =
        Solver::new(Problem::from_toml(text).unwrap(), &options).unwrap().run(|_| {}).unwrap();
    let first = rough.summary().value_error_bound.unwrap().to_f64();
    let solver =
        Solver::resume(rough, Some(parabolt::Tolerance::Relative(1e-3)), &options).unwrap();
    let fine =
        solver.run(|now| assert!(now.summary().value_error_bound.unwrap().to_f64() < 1.5 * first));
    assert_eq!(fine.unwrap().status(), Status::Converged);
}

//! Walls of every kind, against closed forms.

mod common;
#[path = "walls/far.rs"]
mod far;
#[path = "walls/infinite.rs"]
mod infinite;
#[path = "walls/manufactured.rs"]
mod manufactured;
#[path = "walls/splines.rs"]
mod splines;

use std::f64::consts::PI;

use common::{Folder, number, swept};
use manufactured::Manufactured;
use parabolt::{Options, Problem, Solution, Solver, Status};

fn solve(text: &str, iterations: usize) -> Solution {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(iterations));
    let problem =
        Problem::from_toml(&swept(text)).unwrap_or_else(|error| panic!("{error}\n{text}"));
    let solver = Solver::new(problem, &options).unwrap_or_else(|error| panic!("{error}\n{text}"));
    solver.run(|_| {}).unwrap()
}

/// Asserts that the run converges, and that its integral at the end holds `exact` within 5 %.
fn assert_integral(text: &str, weight: &str, exact: f64) -> Solution {
    let solution = solve(text, 30);
    assert_eq!(solution.status(), Status::Converged, "{text}");
    let found = solution.integrate(solution.problem().final_time(), &[weight]).unwrap();
    let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
    assert!((value - exact).abs() <= bound, "{text}: {value} ± {bound}, not {exact}");
    assert!(found.proved && bound < 0.05 * exact.abs(), "{text}: {value} ± {bound}");
    solution
}

/// The same for the quantity that the run is asked for.
fn assert_quantity(text: &str, quantity: &str, tolerance: f64, exact: f64) {
    let text = format!("{text}\n[quantity]\n{quantity}\n[solver]\ntolerance = {tolerance}");
    let solution = solve(&text, 60);
    let summary = solution.summary();
    let [value, bound] =
        [summary.value, summary.value_error_bound].map(|number| number.unwrap().to_f64());
    assert!((value - exact).abs() <= bound + 1e-13, "{text}: {value} ± {bound}, not {exact}");
    assert!(summary.proved && solution.status() == Status::Converged, "{text}: {value} ± {bound}");
}

fn heat(dimension: usize, time: f64, rest: &str, initial: &str) -> String {
    format!(
        "dimension = {dimension}\nfinal_time = {time}\n{rest}\n[[initial]]\nfactor = '{initial}'\n"
    )
}

/// `Σ term(k)` over the first positive whole numbers.
fn series(term: impl Fn(f64) -> f64) -> f64 {
    (1..200).map(|k| term(f64::from(k))).sum()
}

#[test]
fn insulated_walls_give_cosine_series() {
    let amplitude = |k: f64, t: f64| {
        2.0 * ((PI * k).cos() - 1.0) / (PI * k).powi(2) * (-(PI * k).powi(2) * t).exp()
    };
    for (dimension, time) in [(1, 0.05), (3, 0.2), (20, 0.01)] {
        let text = heat(dimension, time, "[boundary]\nkind = 'Reflecting'", "0.5 + x");
        let exact = (1.0 - 0.25 * amplitude(1.0, time)).powi(dimension as i32);
        assert_integral(&text, "1 - 0.5*cos(pi*x)", exact);
        for x in [0.0, 0.7] {
            let value = 1.0 + series(|k| amplitude(k, time) * (PI * k * x).cos());
            assert_quantity(&text, &format!("point = {x}"), 1e-8, value.powi(dimension as i32));
        }
    }
}

#[test]
fn periodic_walls_give_fourier_series() {
    // A sawtooth that the drift carries around.
    let value = |x: f64, t: f64| {
        1.5 - series(|k| {
            (-0.4 * (PI * k).powi(2) * t).exp() * (2.0 * PI * k * (x - 3.0 * t)).sin() / (PI * k)
        })
    };
    let rest = "[operator]\ndiffusion = 0.1\ndrift = 3\n[boundary]\nkind = 'periodic'";
    for (dimension, time) in [(1, 0.1), (20, 0.5)] {
        let text = heat(dimension, time, rest, "1 + x");
        assert_quantity(&text, "point = 1", 1e-8, value(1.0, time).powi(dimension as i32));
    }
    let wave = (-0.04 * PI * PI).exp() * (0.6 * PI).cos();
    let solution = assert_integral(&heat(1, 0.1, rest, "1 + x"), "sin(2*pi*x)", -0.5 * wave / PI);
    for x in [0.0, 0.01, 0.5, 1.0] {
        assert!((solution.evaluate(0.1, &[[x]]).unwrap()[0].to_f64() - value(x, 0.1)).abs() < 1e-2);
    }
    let (text, weight) = (heat(12, 0.1, rest, "1 + 0.3*sin(2*pi*x)"), "1 + 0.2*sin(2*pi*x)");
    assert_integral(&text, weight, (1.0 + 0.03 * wave).powi(12));
}

#[test]
fn a_robin_eigenfunction_decays_at_its_rate() {
    // cos(k x) on [0, 1] has -u'(1) = k tan(k) u(1).
    let walls = "[boundary]\nkind = 'robin'\ntransfer = 'tan(1)'";
    for (dimension, time) in [(1, 1.0), (20, 0.05)] {
        let text = heat(dimension, time, &format!("domain = [-1, 1]\n{walls}"), "cos(x)");
        let exact = ((1.0 + 0.5 * 2f64.sin()) * (-time).exp()).powi(dimension as i32);
        assert_integral(&text, "cos(x)", exact);
        assert_quantity(&text, "weight = 'cos(x)'", 1e-5, exact);
        let centre = (0.2f64.cos() * (-time).exp()).powi(dimension as i32);
        assert_quantity(&text, "point = 0.2", 1e-3, centre);
    }
}

#[test]
fn all_kinds_mix_in_twenty_dimensions() {
    let kinds =
        "'dirichlet', 'NEUMANN', 'periodic', ['absorbing', 'neumann'], ['neumann', 'dirichlet'],";
    let factors = "'sin(pi*x)', 'cos(pi*x)', 'sin(2*pi*x+1)', 'sin(pi*x/2)', 'cos(pi*x/2)',";
    let text = format!(
        "dimension = 20\nfinal_time = 0.004\n[boundary]\nkind = [{}]\n[[initial]]\nfactor = [{}]\n",
        kinds.repeat(4),
        factors.repeat(4)
    );
    let decay = (-0.004 * 26.0 * PI * PI).exp();
    assert_quantity(
        &text,
        &format!("weight = [{}]", factors.repeat(4)),
        1e-5,
        decay / 2f64.powi(20),
    );
    let at = (0.3 * PI).sin()
        * (0.3 * PI).cos()
        * (0.6 * PI + 1.0).sin()
        * (0.15 * PI).sin()
        * (0.15 * PI).cos();
    assert_quantity(&text, "point = 0.3", 1e-8, decay * at.powi(4));
    let late = (-26.0 * PI * PI * 0.2).exp() * at.powi(4);
    assert_quantity(&text.replace("0.004", "0.2"), "point = 0.3", 1e-8, late);
}

#[test]
fn a_polynomial_follows_its_heated_walls() {
    // u = Σx² + 2dt + a sine that dies away.
    for dimension in [1, 3, 20] {
        let (d, time) = (dimension as f64, 0.1 / dimension as f64);
        let start = "[[initial]]\nformula = 'sum(x^2) + prod(1.5*sin(pi*x))'";
        let text = format!(
            "dimension = {dimension}\nfinal_time = {time}\n[boundary]\nvalue = 'sum(x^2) + 2*d*t'\n{start}\n"
        );
        let (polynomial, decay) = (|mean: f64| d * mean + 0.2, (-0.1 * PI * PI).exp());
        let mean = polynomial(1.0 / 3.0) + decay * (3.0 / PI).powi(dimension);
        let solution = assert_integral(&text, "1", mean);
        let corner = solution.evaluate(time, &[vec![1.0; dimension as usize]]).unwrap()[0];
        assert!((corner.to_f64() - polynomial(1.0)).abs() < 1e-9);
        assert_quantity(&text, "weight = 1", 1e-5, mean);
        assert_quantity(
            &text,
            "point = 0.5",
            1e-7,
            polynomial(0.25) + decay * 1.5f64.powi(dimension),
        );
        assert_quantity(&text, "point = 1", 1e-7, polynomial(1.0));
    }
}

#[test]
fn a_value_outlasts_the_decay_of_all_else() {
    for time in [50, 100] {
        let text = format!(
            "dimension = 1\nfinal_time = {time}\n[boundary]\nvalue = 1\n[quantity]\nformula = 'x1'"
        );
        let found = solve(&text, 3).integrate_formula(f64::from(time), "x1").unwrap();
        assert!((found.value.to_f64() - 0.5).abs() <= found.error_bound.to_f64(), "{found:?}");
        assert!(found.error_bound.to_f64() < 1e-2 && (found.l2_norm.to_f64() - 1.0).abs() < 1e-6);
    }
}

#[test]
fn a_wall_takes_a_value_that_vanishes_there_and_a_point_at_the_start() {
    let walls = "[boundary]\nkind = [['dirichlet', 'neumann'], 'dirichlet']";
    for value in ["t*(1 - x1)^2", "(1 - x1)^2*x2"] {
        let rest = format!("[operator]\nform = 'forward'\n{walls}\nvalue = '{value}'");
        Problem::from_toml(&heat(2, 1.0, &rest, "0")).unwrap();
    }
    let text = heat(1, 1.0, "[boundary]\nkind = 'neumann'", "2 + x");
    assert_quantity(&text, "point = 0\ntime = 0", 1e-6, 2.0);
}

#[test]
fn a_flux_heats_the_box_at_its_rate() {
    // u = Σ(x - 1/2)² + 2dt has the flux 1 through every wall.
    for dimension in [1, 2, 8] {
        let d = f64::from(dimension);
        let text = format!(
            "dimension = {dimension}\nfinal_time = 0.5\n[boundary]\nkind = 'neumann'\nflux = 1\n[[initial]]\nformula = 'sum((x-0.5)^2)'\n"
        );
        assert_integral(&text, "1", d / 12.0 + d);
        assert_quantity(&text, "formula = 'x1^2'", 1e-4, d / 3.0 + (d - 1.0) / 36.0 + 1.0 / 30.0);
        if dimension <= 2 {
            assert_quantity(&text, "point = 0.4", 1e-3, 1.01 * d);
        }
    }
}

#[test]
fn an_integral_has_its_adjoint_under_drift_through_the_walls() {
    // exp(-t) cos(x) times exp(x/2), less a decay of 1/4, has u' = (1/2 - tan x) u.
    let walls = "[boundary]\nkind = 'neumann'\ntransfer = [[0.5, 'tan(1) - 0.5']]";
    let exact = (-1.25f64 * 0.5).exp() * (0.5 + 0.25 * 2f64.sin());
    for drift in ["1", "'1 + 0*x1'"] {
        let text =
            heat(1, 0.5, &format!("[operator]\ndrift = {drift}\n{walls}"), "exp(x/2)*cos(x)");
        assert_quantity(&text, "weight = 'exp(-x/2)*cos(x)'", 1e-6, exact);
    }
}

/// The mean of `f` over an interval, by the midpoint rule.
fn mean(f: impl Fn(f64) -> f64, (start, end): (f64, f64)) -> f64 {
    (0..4000).map(|k| f(start + (end - start) * (f64::from(k) + 0.5) / 4000.0)).sum::<f64>()
        / 4000.0
}

#[test]
fn a_density_keeps_its_mass_and_settles_between_reflecting_or_periodic_walls() {
    type Density = fn(f64) -> f64;
    let cases: [(_, _, Density); 2] = [
        ("reflecting", "0.3 - x", |x| (0.3 * x - 0.5 * x * x).exp()),
        ("periodic", "-sin(pi*x)", |x| ((PI * x).cos() / PI).exp()),
    ];
    for (kind, drift, density) in cases {
        let square = mean(|x| x * x * density(x), (-1.0, 1.0)) / mean(density, (-1.0, 1.0));
        for dimension in [1, 3] {
            let rest = format!(
                "domain = [-1, 1]\n[operator]\nform = 'forward'\ndrift = '{drift}'\n[boundary]\nkind = '{kind}'\n[solver]\ntolerance = 1e-2"
            );
            let solution = assert_integral(&heat(dimension, 4.0, &rest, "0.5"), "1", 1.0);
            let found = solution.integrate_formula(4.0, "x1^2").unwrap();
            assert!(
                (found.value.to_f64() - square).abs() <= found.error_bound.to_f64().min(2e-3),
                "{kind}: {found:?}"
            );
        }
    }
    let rest = "[operator]\nform = 'forward'\ndrift = -1\n[boundary]\nkind = 'neumann'\n[solver]\ntolerance = 1e-2";
    assert_integral(&heat(20, 1.0, rest, "exp(-x)/(1 - exp(-1))"), "1", 1.0);
}

#[test]
fn a_density_is_absorbed_or_fed_at_its_walls() {
    let forward =
        "domain = [-1, 1]\n[solver]\ntolerance = 3e-3\n[operator]\nform = 'forward'\n[boundary]";
    let text = heat(2, 0.5, &format!("{forward}\nkind = 'robin'\ntransfer = 'tan(1)'"), "cos(x)");
    assert_integral(&text, "1", (2.0 * 1f64.sin()).powi(2) / 1f64.exp());
    let text = heat(1, 0.5, &format!("{forward}\nvalue = 'x1^2 + 2*t'"), "x^2 + cos(pi*x/2)");
    let exact = |x: f64| x * x + 1.0 + (-PI * PI / 8.0).exp() * (PI * x / 2.0).cos();
    let found =
        assert_integral(&text, "1", 2.0 * mean(exact, (-1.0, 1.0))).integrate(0.5, &["1"]).unwrap();
    assert!(
        (found.l2_norm.to_f64().powi(2) - 2.0 * mean(|x| exact(x).powi(2), (-1.0, 1.0))).abs()
            < 1e-2
    );
}

#[test]
fn open_walls_count_the_mass_that_leaves_and_suggest_a_box() {
    let free = |dimension: usize, domain: &str| {
        let rest = format!(
            "{domain}\n[operator]\nform = 'forward'\ndiffusion = 0.5\n[boundary]\nkind = 'open'\n[solver]\ntolerance = 2e-2"
        );
        heat(dimension, 1.0, &rest, "exp(-x^2/2)/sqrt(2*pi)")
    };
    let normal = |x: f64| (-x * x / 4.0).exp() / (4.0 * PI).sqrt();
    assert_integral(&free(4, "domain = [-7, 7]"), "1", 1.0);
    for wall in [1.5, 3.0] {
        let text = free(1, &format!("domain = [-{wall}, {wall}]"));
        let solution = solve(&text, 30);
        let distance =
            |x: f64| (solution.evaluate(1.0, &[[x]]).unwrap()[0].to_f64() - normal(x)).abs();
        let inside =
            (0..60).map(|k| distance(wall * ((f64::from(k) + 0.5) / 30.0 - 1.0))).sum::<f64>()
                * wall
                / 30.0;
        let error = inside + 2.0 * (20.0 - wall) * mean(normal, (wall, 20.0));
        let bound = solution.summary().error_bound.to_f64();
        assert!(error <= bound && bound < 2.0 * error, "{error} {bound}");
        assert_eq!(solution.status(), Status::Limit(parabolt::Limit::Leak));
    }
    let folder = Folder::with_problem(&free(2, "domain = [-3, 3]"));
    let outcome = folder.run("solve p.toml -o r.h5 --json").exits(3).says("leaves the box");
    assert_eq!(outcome.json()["leak"], folder.run("verify r.h5 --json").exits(0).json()["leak"]);
    let domain = &outcome.stderr[outcome.stderr.find("domain = ").unwrap()..];
    assert_eq!(solve(&free(2, domain), 30).status(), Status::Converged, "{domain}");
}

#[test]
fn the_first_bounds_enclose_the_dual_norm_of_a_flux() {
    // The reaction is large enough to need no shift, and ⟨δ, (-∂² + k²)⁻¹ δ⟩ = coth(k) / k.
    let text = "dimension = 2\nfinal_time = 1\n[operator]\nreaction = 4\n[boundary]\nkind = ['neumann', 'periodic']\nflux = [[0, 1], 0]";
    let (summary, exact) = (solve(text, 0).summary(), (0.5 / 2f64.tanh()).sqrt());
    let [lower, upper] =
        [summary.error_lower_bound, summary.error_bound].map(|bound| bound.to_f64());
    assert!(
        0.85 * exact < lower && lower <= exact && exact <= upper && upper < 1.15 * exact,
        "{lower} {exact} {upper}"
    );
}

#[test]
fn walls_survive_files_restarts_and_ranks() {
    let folder =
        Folder::with_problem(&Manufactured::draw(&mut fastrand::Rng::with_seed(3), 3, 0).text);
    folder.run("solve p.toml -o a.h5 --tolerance 5e-4 --groups band").exits(0);
    folder.run("solve p.toml -o b.h5 --tolerance 5e-4 --groups band --max-iterations 1").exits(3);
    folder.mpirun(2, "resume b.h5").exits(0);
    assert_eq!(folder.fingerprint("a.h5"), folder.fingerprint("b.h5"));
    let [saved, found] = ["info", "verify"]
        .map(|command| folder.run(&format!("{command} a.h5 --json")).exits(0).json());
    assert_eq!(number(&saved, "error_bound"), number(&found, "error_bound"));
    folder.run("slice a.h5 --dimensions 1,3 -o slice.png").exits(0);
    folder.mpirun(2, "marginal a.h5 --dimensions 2 --formula x1*x3 -o marginal.png").exits(0);
}

#[test]
fn walls_that_make_no_sense_are_named() {
    for (table, complaint) in [
        (
            "kind = [['periodic', 'neumann'], 'neumann']",
            "boundary.kind[1][1]: dimension 1 has one periodic wall",
        ),
        ("kind = ['neumann']", "boundary.kind: expected one kind"),
        ("kind = [['neumann'], 'neumann']", "boundary.kind[1]: expected a pair"),
        ("kind = 'neuman'", "did you mean `neumann`?"),
        ("flux = 1", "boundary.flux: this applies to Neumann walls only"),
        (
            "kind = ['neumann', 'periodic']\ntransfer = [1, 1]",
            "boundary.transfer[2]: this applies to Neumann",
        ),
        (
            "kind = [['neumann', 'dirichlet'], 'neumann']\nflux = [[1, 1], 0]",
            "upper wall of dimension 1 is dirichlet",
        ),
        ("kind = 'neumann'\nflux = [1, 2, 3]", "boundary.flux: expected one flux"),
        ("kind = 'neumann'\nvalue = 1", "boundary.value: this applies to Dirichlet walls only"),
        ("value = 'max(x1 - 0.5, 0)'", "in `max(x1 - 0.5, 0)`: this must be smooth"),
        ("kind = ['dirichlet', 'periodic']\nvalue = 'x2'", "dimension 2 is periodic"),
        (
            "kind = 'neumann'\ntransfer = -1\n[quantity]\npoint = 0.5",
            "a point value has no proved bound",
        ),
        ("kind = 'open'", "boundary.kind: `open` needs `form"),
        ("kind = 'open'\n[operator]\nform = 'forward'", "the initial value must die away"),
        (
            "kind = ['open', 'dirichlet']\n[operator]\nform = 'forward'",
            "an equation that keeps the mass",
        ),
        (
            "kind = 'neumann'\nflux = 1\n[operator]\nform = 'forward'",
            "boundary.flux: in the forward form",
        ),
    ] {
        let error =
            match Problem::from_toml(&swept(&heat(2, 1.0, &format!("[boundary]\n{table}"), "1"))) {
                Ok(problem) => Solver::new(problem, &Options::default()).err().unwrap().to_string(),
                Err(error) => error.to_string(),
            };
        assert!(error.contains(complaint), "{table}: {error}");
    }
}

#[test]
fn walls_without_a_proved_bound_are_refused() {
    for (rest, complaint) in [
        ("kind = 'periodic'\n[operator]\ndrift = 'x'", "must be periodic in x1"),
        (
            "kind = 'neumann'\n[operator]\ndiffusion = [1, 0]",
            "a Neumann wall in `boundary.kind` needs",
        ),
        ("kind = 'neumann'\n[solver]\nmethod = 'richardson'", "use `sweep`"),
        ("kind = 'neumann'\n[operator]\ndrift = 1e5", "no error bound can be given"),
    ] {
        let folder =
            Folder::with_problem(&swept(&heat(2, 1.0, &format!("[boundary]\n{rest}"), "1")));
        folder.run("solve p.toml -o r.h5").exits(2).says(complaint);
    }
}

#[test]
fn opposite_walls_hold_their_own_values() {
    let walls = "domain = [1, 3]\n[boundary]\nkind = ['dirichlet', 'neumann', 'neumann', 'neumann']\n\
                 value = [[3, 'x1 + 4'], 0, 0, 0]";
    assert_quantity(&heat(4, 20.0, walls, "5"), "formula = 'x1'", 1e-4, 8.0 * (52.0 / 3.0 + 4.0));
}

#[test]
fn a_flux_sets_no_floor_to_a_number() {
    let text: String =
        heat(4, 1.0, "[boundary]\nkind = 'neumann'\nflux = [[5e4, 0], 0, 0, 0]", "1");
    assert_quantity(&text, "weight = 1", 1e-8, 50001.0);
}

#[test]
fn a_pole_of_the_drift_is_blamed_on_the_drift() {
    for (domain, key) in [("[0, 1]", "operator.drift"), ("[1e-9, 1]", "`drift` changes")] {
        let rest = format!("domain = {domain}\noperator.drift = '-2/x'\nsolver.method = 'sweep'");
        let said = Folder::with_problem(&heat(1, 1.0, &rest, "1")).run("check p.toml").exits(2);
        said.says(key).says("diffusion = \"4*D*x\"");
    }
}

#[test]
fn tiny_factors_hide_no_mass_from_a_densitys_bound() {
    let holds = |text: &str, flags: &str, exact_log10: f64| {
        let folder = Folder::with_problem(&swept(text));
        let report = folder.run(&format!("solve p.toml -o r.h5 {flags} --max-iterations 2 --json"));
        // The numbers may lie below the range of floats.
        let scaled = |name: &str| {
            let text = report.stdout.split(&format!("\"{name}\":")).nth(1).unwrap();
            let text = text.split(',').next().unwrap();
            let (digits, power) = text.split_once('e').unwrap_or((text, "0"));
            digits.parse::<f64>().unwrap() * 10f64.powf(power.parse::<f64>().unwrap() - exact_log10)
        };
        assert!((scaled("value") - 1.0).abs() <= scaled("value_error_bound"), "{}", report.stdout);
    };
    let open = "domain = [-2, 2]\n[operator]\nform = 'forward'\ndiffusion = 0.5\ndrift = '-5*x'\n\
                [boundary]\nkind = 'open'\n[[initial]]\nweight = 0.5e10\n\
                factor = ['1e-155*step(x - 5)*1e-155*step(6 - x)', '1e300*step(1 - abs(x))']";
    holds(&heat(2, 1.0, open, "exp(-5*x^2)*sqrt(5/pi)"), "--weight 1", 2f64.log10());
    let closed =
        heat(2, 0.1, "operator.form = 'forward'\nboundary.kind = 'neumann'", "1 + cos(pi*x)");
    let mean = 1.0 - 4.0 / (PI * PI) * (-0.1 * PI * PI).exp();
    let flags = "--formula 1e-200*abs(1e-200*x1+1e-200*x2) --tolerance 0.01";
    holds(&closed, flags, mean.log10() - 400.0);
}

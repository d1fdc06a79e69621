//! The method `splines` on infinite sides, through adjoints and across layers, against closed forms.

use parabolt::{Method, Options, Problem, Solution, Solver, Status};

use super::common::{Folder, number};

fn solved(text: &str) -> Solution {
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(4));
    let solution = Solver::new(Problem::from_toml(text).unwrap(), &options).unwrap().run(|_| {});
    let solution = solution.unwrap();
    assert_eq!(
        (solution.status(), solution.summary().method),
        (Status::Converged, Method::Splines),
        "{text}"
    );
    solution
}

fn assert_holds(text: &str, exact: &[f64]) {
    let found = solved(text).quantities();
    assert_eq!(found.len(), exact.len());
    for (found, exact) in found.iter().zip(exact) {
        let error = (found.value.to_f64() - exact).abs();
        assert!(error <= found.value_error_bound.to_f64() + 1e-14, "{text}\n{found:?} for {exact}");
    }
}

/// The variance after a unit of time of paths that revert at the rate `k`, under the diffusion `m`.
fn variance(k: f64, m: f64) -> f64 {
    -m * (-2.0 * k).exp_m1() / k
}

/// The paths revert or diverge, so the cuts have inflow and outflow. The solution is a damped wave.
#[test]
fn values_have_true_bounds_up_to_the_cuts_and_beyond() {
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..12 {
        let [k, b, c] = [(); 3].map(|()| 3.0 * random.f64() - 1.0);
        let m = 0.02 + random.f64();
        let solution = solved(&format!(
            "dimension = 1\nfinal_time = 1\ndomain = [-inf, inf]\nquantity.point = 0.3\n\
             operator = {{ form = 'backward', diffusion = {m}, drift = '{k}*x + {b}', reaction = {c} }}\n\
             initial = [{{ factor = '2 + sin(x)' }}]"
        ));
        let points = Vec::from_iter((-300..=300).map(|n| [0.05 * f64::from(n)]));
        let (values, accuracy) = solution.evaluate_with_accuracy(1.0, &points).unwrap();
        let bounds = accuracy.value_error_bounds.unwrap();
        for (([x], value), bound) in points.iter().zip(values).zip(bounds) {
            let mean = x * (-k).exp() + b * (-k).exp_m1() / k;
            let exact = (-c).exp() * (2.0 + mean.sin() * (-0.5 * variance(k, m)).exp());
            assert!((value.to_f64() - exact).abs() <= bound.to_f64(), "{k} {b} {c} {m} at {x}");
        }
    }
}

#[test]
fn a_bond_under_two_factors_survives_its_file() {
    let folder = Folder::with_problem(
        "dimension = 2\nfinal_time = 1\ndomain = [-inf, inf]\nquantity.point = 0\nsolver.tolerance = 1e-6\n\
         operator = { form = 'backward', diffusion = [0.002, 0.001], drift = ['x1', '2*x2'], reaction = 'x1 + x2' }\n\
         initial = [{ factor = 1 }]",
    );
    let half_variance = |k: f64, m: f64| {
        m / (k * k) * (1.0 + 2.0 * (-k).exp_m1() / k - (-2.0 * k).exp_m1() / (2.0 * k))
    };
    let exact = (half_variance(1.0, 0.002) + half_variance(2.0, 0.001)).exp();
    let report = folder.run("solve p.toml -o r.h5 --json").exits(0).json();
    assert!((number(&report, "value") - exact).abs() <= number(&report, "value_error_bound"));
    let verified = folder.run("verify r.h5 --json").exits(0).json();
    assert_eq!(number(&verified, "value_error_bound"), number(&report, "value_error_bound"));
}

#[test]
fn an_integral_on_infinite_sides_holds_its_tails() {
    let (spread, decay) = (variance(0.5, 0.3), (-1.0_f64).exp());
    let exact = std::f64::consts::PI.sqrt() * (spread + decay * (0.5 + 40.0 * 40.0));
    assert_holds(
        "dimension = 1\nfinal_time = 1\ndomain = [-inf, inf]\nquantity.weight = 'exp(-(x - 40)^2)'\n\
         operator = { form = 'backward', diffusion = 0.3, drift = '0.5*x' }\ninitial = [{ factor = 'x^2' }]",
        &[exact],
    );
}

#[test]
fn moments_of_a_density_come_from_its_adjoints() {
    let head = "dimension = 1\nfinal_time = 1\nsolver.tolerance = 1e-5\n";
    let lognormal = format!(
        "{head}domain = [0, inf]\noperator = {{ form = 'forward', diffusion = '0.02*x^2', drift = '0.1*t*x' }}\n\
         initial = [{{ point = 1, weight = 0.25 }}, {{ point = 2 }}]\n\
         quantity = [{{ weight = 'x', time = 0.5 }}, {{ weight = 'x^2' }}]"
    );
    assert_holds(&lognormal, &[2.25 * 0.0125_f64.exp(), 4.25 * 0.14_f64.exp()]);
    // The drift's time runs the other way in the adjoint.
    let pulled = format!(
        "{head}domain = [-inf, inf]\noperator = {{ form = 'forward', diffusion = 0.3, drift = 't - x' }}\n\
         initial = [{{ factor = 'exp(-(x - 1)^2)/sqrt(pi)' }}]\nquantity.weight = 'x'"
    );
    assert_holds(&pulled, &[2.0 * (-1.0_f64).exp()]);
    let folder = Folder::with_problem(&lognormal);
    folder.run("solve p.toml -o r.h5").exits(0);
    folder.mpirun(2, "resume r.h5 --tolerance 1e-7").exits(0);
    folder.run("verify r.h5").exits(0);
    folder.run("eval r.h5 --point 1").exits(2);
}

/// In the variable ∫dx/√M the equation is that of heat, and a wave passes an interface with its slope scaled.
#[test]
fn a_wave_in_two_materials_decays_as_it_must() {
    let wave = "step(1 - x1)*2*sin(pi*x1) + step(x1 - 1)*sin(pi + pi*(x1 - 1)/2)";
    for (dimension, point) in [(1, "1.5"), (2, "[1.5, 0.3]")] {
        let text = format!(
            "dimension = {dimension}\nfinal_time = 0.1\ndomain = {}\nquantity.point = {point}\n\
             operator.diffusion = '1 + 3*step(x1 - 1)'\nboundary.kind = {}\ninitial = [{{ formula = '{wave}' }}]",
            ["[0, 3]", "[[0, 3], [0, 1]]"][dimension - 1],
            ["'dirichlet'", "['dirichlet', 'neumann']"][dimension - 1],
        );
        assert_holds(&text, &[-(-0.1 * std::f64::consts::PI.powi(2)).exp() * 0.5_f64.sqrt()]);
    }
}

#[test]
fn heat_passes_a_table_of_layers_like_resistances_in_series() {
    assert_holds(
        "dimension = 1\nfinal_time = 100\ntables.k = { at = [0, 0.3, 0.7], values = [1, 0.05, 2], between = 'step' }\n\
         operator.diffusion = 'k(x)'\nboundary.value = [[1, 0]]\nquantity.point = 0.5\nsolver.tolerance = 1e-6",
        &[(0.2 / 0.05 + 0.3 / 2.0) / (0.3 + 0.4 / 0.05 + 0.3 / 2.0)],
    );
}

#[test]
fn a_jump_that_no_node_can_follow_is_refused() {
    for jump in ["step(x^2 - 0.5)", "step(x - t)", "step(3*x - 1)", "step(x - 1e-14)"] {
        let text = format!(
            "dimension = 1\nfinal_time = 1\noperator.diffusion = '1 + {jump}'\nsource = [{{ factor = 1 }}]"
        );
        let refusal = Solver::new(Problem::from_toml(&text).unwrap(), &Options::default()).err();
        assert!(refusal.expect(jump).to_string().contains("operator.diffusion"));
    }
}

/// The data break one double below the interface, and the two nodes cannot both be kept.
#[test]
fn an_interface_keeps_its_node() {
    for initial in ["1 - x + 1e-6*abs(3*x - 1)", "step(1 - 3*x)"] {
        assert_holds(
            &format!(
                "dimension = 1\nfinal_time = 10\noperator.diffusion = '1 + 3*step(x - 1/3)'\n\
                 boundary.value = [[1, 0]]\nquantity.point = 0.5\ninitial = [{{ factor = '{initial}' }}]"
            ),
            &[0.25],
        );
    }
}

#[test]
fn a_mass_that_rests_on_a_jump_or_an_absorbing_wall_is_refused() {
    for (domain, weight) in [("[-1, 1]", "step(x)*step(-x)"), ("[0, 1]", "1")] {
        let text = format!(
            "dimension = 1\nfinal_time = 1\ndomain = {domain}\noperator = {{ form = 'forward', diffusion = 'x^2' }}\n\
             boundary.kind = 'dirichlet'\ninitial = [{{ point = 0 }}]\nquantity.weight = '{weight}'"
        );
        let solver =
            Problem::from_toml(&text).ok().and_then(|it| Solver::new(it, &Options::default()).ok());
        assert!(solver.is_none(), "{text}");
    }
}

/// A tighter tolerance calls for an earlier Gaussian, but the stages that are stored start from the old one.
#[test]
fn a_density_from_a_point_keeps_its_bound_under_a_tighter_tolerance() {
    let folder = Folder::with_problem(
        "dimension = 1\nfinal_time = 1\ndomain = [-inf, inf]\n\
         operator = { form = 'forward', diffusion = 0.5, drift = 'x - x^3' }\ninitial = [{ point = 0.5 }]",
    );
    let first = folder.run("solve p.toml -o r.h5 --tolerance 1e-2 --json").exits(0).json();
    folder.run("resume r.h5 --tolerance 1e-7 --max-iterations 0").exits(3);
    let verified = folder.run("verify r.h5 --json").exits(0).json();
    assert_eq!(number(&verified, "error_bound"), number(&first, "error_bound"));
}

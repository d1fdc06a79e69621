//! Growth, offsets and scales, against closed forms.

mod common;

use std::f64::consts::PI;

use common::{Folder, number, swept};
use parabolt::{Options, Problem, Solution, Solver, Status};

const GAUSSIAN: &str = "exp(-x^2/2)/pi^0.25";

fn solve(text: &str) -> Solution {
    let mut options = Options::default();
    options.threads = Some(1);
    let solver = Solver::new(Problem::from_toml(&swept(text)).unwrap(), &options);
    let solution = solver.unwrap_or_else(|error| panic!("{text}\n{error}")).run(|_| {}).unwrap();
    let summary = solution.summary();
    assert!(solution.status() == Status::Converged && summary.proved, "{text}\n{summary:?}");
    solution
}

#[track_caller]
fn assert_integral(solution: &Solution, time: f64, weight: &str, exact: f64, loosest: f64) {
    let found = solution.integrate(time, &[weight]).unwrap();
    let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
    assert!((value - exact).abs() <= bound && bound <= loosest, "{value} ± {bound}, not {exact}");
}

#[track_caller]
fn assert_value(text: &str, exact: f64) {
    let summary = solve(text).summary();
    let [value, bound] =
        [summary.value, summary.value_error_bound].map(|part| part.unwrap().to_f64());
    assert!((value - exact).abs() <= bound, "{text}\n{value} ± {bound}, not {exact}");
}

fn oscillators(dimension: usize, time: f64, reaction: &str) -> String {
    format!(
        "dimension = {dimension}\nfinal_time = {time}\ndomain = [-7, 7]\n[operator]\ndiffusion = 0.5\n\
         reaction = '{reaction}'\n[[initial]]\nfactor = '{GAUSSIAN}'\n"
    )
}

/// The overlap of a Gaussian of width one with its image under Mehler's kernel.
fn overlap(squared_frequency: f64, time: f64) -> f64 {
    let frequency = squared_frequency.sqrt();
    let angle = frequency * time;
    (angle.cosh() + 0.5 * (frequency + frequency.recip()) * angle.sinh()).powf(-0.5)
}

#[test]
fn springs_typed_as_squares_do_not_grow() {
    let solution = solve(&oscillators(6, 2.0, "sum(x^2/2) + 0.15*sum((x - x[i+1])^2)"));
    assert!(solution.summary().solution_norm.to_f64() <= 1.0);
    for time in [0.3, 2.0] {
        // The last spring ends at zero.
        let mode = |k: i32| overlap(1.6 - 0.6 * (PI * f64::from(2 * k + 1) / 13.0).cos(), time);
        assert_integral(&solution, time, GAUSSIAN, (0..6).map(mode).product(), 1.1e-3);
    }
}

#[test]
fn a_chain_less_its_ground_energy_is_solved_with_the_diffusions_help() {
    let text = oscillators(10, 2.0, "sum(x^2/2 - 0.15*x*x[i+1]) - 5");
    let mode = |k: i32| overlap(1.0 + 0.3 * (PI * f64::from(k) / 11.0).cos(), 2.0);
    let exact = 10f64.exp() * (1..=10).map(mode).product::<f64>();
    assert_integral(&solve(&(text + "[solver]\ntolerance = 1e-2")), 2.0, GAUSSIAN, exact, 0.012);
}

#[test]
fn a_diffusion_typed_with_a_square_is_definite() {
    // Far from the walls, the divergence form keeps the mass.
    let solution = solve(
        "dimension = 2\nfinal_time = 0.02\ndomain = [-6, 6]\n[operator]\ndiffusion = '1 + (x1 - x2)^2'\n\
         [[initial]]\nfactor = 'exp(-x^2)'\n[solver]\ntolerance = 1e-2",
    );
    assert_integral(&solution, 0.02, "1", PI, 0.16);
}

#[test]
fn a_ground_state_lasts_and_its_adjoint_shares_the_growth() {
    let text = oscillators(2, 30.0, "sum(x^2/2) - 1");
    assert_integral(&solve(&text), 30.0, GAUSSIAN, 1.0, 1.1e-3);
    assert_value(&format!("{text}[quantity]\ntime = 11\nweight = '{GAUSSIAN}'"), 1.0);
}

#[test]
fn a_solution_that_does_grow_is_measured_at_its_largest() {
    let solution = solve(
        "dimension = 4\nfinal_time = 4\n[operator]\nreaction = '-4*pi^2 - 6'\n[[initial]]\nfactor = 'sqrt(2)*sin(pi*x)'",
    );
    let size = 24f64.exp();
    assert!((0.99..=1.0).contains(&(solution.summary().solution_norm.to_f64() / size)));
    assert_integral(&solution, 4.0, "sqrt(2)*sin(pi*x)", size, 1.1e-3 * size);
}

#[test]
fn growth_that_the_solution_lacks_is_named_and_is_no_success() {
    // The drift makes the solution decay like exp((50 - 81 - π²) t).
    let folder = Folder::with_problem(&swept(
        "dimension = 1\nfinal_time = 1\n[operator]\ndrift = 18\nreaction = -50\n[[initial]]\nfactor = 'sin(pi*x)'",
    ));
    let factor = (50.5 - PI * PI).exp();
    let checked = folder.run("check p.toml").exits(0).stdout;
    assert!(checked.contains("growth by a factor of 4.42e17"), "{checked}");
    let run = folder.run("solve p.toml -o r.h5 --json --threads 1").exits(3);
    let report = run.says("growth by a factor of 4.42e17").json();
    assert!((number(&report, "growth_factor") / factor - 1.0).abs() < 1e-9, "{report}");
    assert!((0.7..=0.5f64.sqrt()).contains(&number(&report, "solution_norm")), "{report}");
}

#[test]
fn a_stored_success_that_rested_on_growth_or_an_offset_is_taken_up_again() {
    for (name, stored) in [
        ("growth", &include_bytes!("fixtures/version-2-growth.h5")[..]),
        ("offset", &include_bytes!("fixtures/version-2-offset.h5")[..]),
    ] {
        let folder = Folder::new();
        folder.write("r.h5", stored);
        let verified = folder.run("verify r.h5 --json --threads 1").exits(0).json();
        assert!(verified["reproduced"] == true && verified["status"] != "converged", "{verified}");
        let resumed = folder.run("resume r.h5 --json --threads 1").exits(0).json();
        // Both have a norm of one, less the offset.
        assert!(number(&resumed, "solution_norm") <= 1.0, "{name}: {resumed}");
        assert!(number(&resumed, "error_bound") <= 1e-2, "{name}: {resumed}");
        assert_eq!(resumed["growth_factor"], verified["growth_factor"]);
    }
}

#[test]
fn an_offset_on_the_walls_costs_no_accuracy() {
    for slope in ["", " + 0.05*x2"] {
        let bounds = [0.0, 273.15, 1e5].map(|offset| {
            let solution = solve(&format!(
                "dimension = 2\nfinal_time = 0.02\n[boundary]\nvalue = '{offset}{slope}'\n\
                 [[initial]]\nformula = '{offset}{slope} + 0.2*sin(3*pi*x1)*sin(pi*x2)'"
            ));
            let rest = offset + if slope.is_empty() { 0.0 } else { 0.025 };
            let exact = rest - 0.2 * (-0.1 * PI * PI).exp();
            let found = solution.evaluate(0.01, &[[0.5, 0.5]]).unwrap()[0].to_f64();
            assert!((found - exact).abs() < 5e-4, "{found} for {exact}");
            solution.summary().error_bound.to_f64()
        });
        assert!(bounds.iter().all(|&bound| bound < 2.1e-4), "{bounds:?}");
    }
}

#[test]
fn a_constant_solution_converges_however_it_is_spelt() {
    for rest in [
        "[boundary]\nvalue = 300\n[[initial]]\nformula = '300'",
        "[boundary]\nvalue = '300 + prod(x*(1 - x))'\n[[initial]]\nformula = '300'",
        "[operator]\nreaction = 0.7\n[boundary]\nvalue = 300\n[[initial]]\n\
         formula = '300*(sin(x1)^2 + cos(x1)^2)'\n[[source]]\nformula = '210'",
    ] {
        let solution = solve(&format!("dimension = 2\nfinal_time = 1\n{rest}"));
        assert_integral(&solution, 0.6, "1", 300.0, 1e-3);
    }
}

#[test]
fn a_reaction_whose_factors_leave_the_doubles_still_acts() {
    // With the source equal to the reaction, the solution stays one.
    for rate in ["exp(x3 + x4 - x1 - x2)", "exp(x1 + x2 - x3 - x4)"] {
        let text = format!(
            "dimension = 4\nfinal_time = 1\ndomain = [450, 451]\n[operator]\nreaction = '{rate}'\n\
             [boundary]\nkind = 'neumann'\n[[initial]]\nfactor = '1'\n[[source]]\nformula = '{rate}'\n\
             [quantity]\nweight = '1'"
        );
        assert_value(&text, 1.0);
    }
}

#[test]
fn boxes_times_and_coefficients_of_any_size_scale_alike() {
    for [side, time, diffusion] in
        [[1e-99, 1e-290, 1e92], [1e99, 1e-100, 1e298], [1e-20, 1e250, 1e-290]]
    {
        for (clock, elapsed) in [("", 0.1), (&format!("*(1 + t/{time:e})")[..], 0.105)] {
            let solution = solve(&format!(
                "dimension = 1\nfinal_time = {:e}\ndomain = [0, {side:e}]\n[operator]\n\
                 diffusion = '{diffusion:e}{clock}'\n[[initial]]\nfactor = 'sin(pi*x/{side:e})'",
                0.1 * time
            ));
            let (weight, exact) =
                (format!("sin(pi*x/{side:e})"), 0.5 * side * (-PI * PI * elapsed).exp());
            assert_integral(&solution, 0.1 * time, &weight, exact, 1e-3 * side);
        }
    }
}

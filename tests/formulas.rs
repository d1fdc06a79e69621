//! Formulas in all coordinates, constants and volatilities, against closed forms.

mod common;
#[path = "formulas/weights.rs"]
mod weights;

use std::f64::consts::PI;

use common::{Folder, number, swept};
use parabolt::{Options, Problem, Solution, Solver, Status};

fn solve(text: &str) -> Solution {
    let mut options = Options::default();
    options.threads = Some(1);
    let solver = Solver::new(Problem::from_toml(&swept(text)).unwrap(), &options).unwrap();
    let solution = solver.run(|_| {}).unwrap();
    assert!(solution.status() == Status::Converged && solution.summary().proved, "{text}");
    solution
}

fn assert_value(text: &str, exact: f64) {
    let summary = solve(text).summary();
    let [value, bound] =
        [summary.value, summary.value_error_bound].map(|number| number.unwrap().to_f64());
    assert!((value - exact).abs() <= bound, "{text}: {value} ± {bound}, not {exact}");
}

/// Independent standard normal coordinates after unit time, far from the walls.
fn normal(dimension: usize, payoff: &str, tolerance: f64) -> String {
    format!(
        "dimension = {dimension}\nfinal_time = 1\ndomain = [-7, 7]\n[operator]\ndiffusion = 0.5\n\
         [[initial]]\nformula = '{payoff}'\n[quantity]\npoint = 0\n[solver]\ntolerance = {tolerance}"
    )
}

#[test]
fn calls_on_a_sum_and_on_a_maximum_have_their_closed_forms() {
    assert_value(&normal(4, "max(sum(x), 0)", 0.02), 2.0 / (2.0 * PI).sqrt());
    // The mean of max(x, y, 0) is 1/√(2π) + 1/(2√π).
    assert_value(
        &normal(2, "max(maximum(x), 0)", 0.05),
        (2.0 * PI).sqrt().recip() + 0.5 / PI.sqrt(),
    );
    assert_value(&normal(2, "max(x1*x2, 0)", 0.1), 1.0 / PI);
}

#[test]
fn a_ball_has_its_probability_and_a_marginal_its_weight() {
    // The density has the variance 1/2 in each coordinate at the start, and 1 at the end.
    let text = "dimension = 4\nfinal_time = 0.5\ndomain = [-5, 5]\n[operator]\ndiffusion = 0.5\n\
                [[initial]]\nformula = 'exp(-sum(x^2))/pi^(d/2)'";
    let folder = Folder::with_problem(text);
    folder.run("solve p.toml -o r.h5 --tolerance 1e-2").exits(0);
    let ball = folder.run("integrate r.h5 --formula step(4-sum(x^2)) --json").exits(0).json();
    let exact = 1.0 - 3.0 * (-2f64).exp();
    assert!((number(&ball, "value") - exact).abs() <= number(&ball, "error_bound").min(0.01));
    assert!(number(&ball, "error_bound") < 0.4 && ball["proved"] == true, "{ball}");
    folder
        .run("marginal r.h5 --dimensions 2 --formula cos(x1+x3+x4) --resolution 3 -o m.csv")
        .exits(0);
    let table = String::from_utf8(folder.read("m.csv")).unwrap();
    let middle: f64 = table.lines().nth(2).unwrap().split(',').nth(1).unwrap().parse().unwrap();
    assert!((middle * (2.0 * PI).sqrt() / (-1.5f64).exp() - 1.0).abs() < 0.02, "{table}");
    folder.run("marginal r.h5 --dimensions 2 --formula x2*x3 -o n.csv").exits(2).says("keeps");
}

#[test]
fn smooth_formulas_in_a_hundred_dimensions_have_their_moments() {
    // Under the density 2 sin²(πx), x - 1/2 has this variance and this mean cosine.
    let (variance, cosine) =
        (1.0 / 12.0 - 0.5 / (PI * PI), 2.0 * 0.5f64.sin() / (1.0 - 0.25 / (PI * PI)));
    let start =
        "dimension = 100\nfinal_time = 0.001\n[[initial]]\nformula = 'prod(sqrt(2)*sin(pi*x))";
    let (weight, decay) = ("prod(sqrt(2)*sin(pi*x))", (-0.1 * PI * PI).exp());
    let text = format!(
        "{start}*cos(sum(x - 0.5))'\n[quantity]\nformula = '{weight}'\n[solver]\ntolerance = 1e-2"
    );
    assert_value(&text, decay * cosine.powi(100));
    let solution = solve(&format!("{start}'\n[solver]\ntolerance = 1e-4"));
    for (part, mean) in [("sum(x - 0.5)^2", 100.0 * variance), ("sum(x*x[i+1])", 24.75)] {
        let found = solution.integrate_formula(0.001, &format!("{weight}*{part}")).unwrap();
        let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
        assert!(
            (value - decay * mean).abs() <= bound && bound < 1e-3 * value,
            "{part}: {value} ± {bound}"
        );
    }
}

#[test]
fn products_of_couplings_have_their_integrals() {
    let solution = solve(
        "dimension = 6\nfinal_time = 0.001\n[[initial]]\nformula = 'prod(2*sin(pi*x))'\n[solver]\ntolerance = 0.02",
    );
    // Under the density (π/2) sin(πx), cos(ω(x - 1/2)) has this mean.
    let mean = |frequency: f64| (0.5 * frequency).cos() / (1.0 - (frequency / PI).powi(2));
    let alternating = "(x1 - x2 + x3 - x4 + x5 - x6)";
    for (formula, exact) in [
        (format!("cos(sum(x - 0.5))*cos{alternating}"), mean(2.0).powi(3)),
        (format!("step(0.5 - maximum(x))*(1 + sin{alternating}^3)"), 0.5f64.powi(6)),
        ("(minimum(x) + maximum(x))*cos(sum(x - 0.5))".to_owned(), mean(1.0).powi(6)),
    ] {
        let exact = exact * (4.0 / PI).powi(6) * (-0.006 * PI * PI).exp();
        let found = solution.integrate_formula(0.001, &formula).unwrap();
        let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
        assert!(
            (value - exact).abs() <= bound && bound < 0.1 * exact,
            "{formula}: {value} ± {bound}, not {exact}"
        );
    }
}

#[test]
fn a_chain_of_neighbours_has_the_integral_of_its_transfer_operator() {
    let start = "dimension = 20\nfinal_time = 1e-3\n[[initial]]\nformula = 'prod(sin(pi*x))'\n[solver]\ntolerance = 1e-5";
    let nodes: Vec<f64> = (0..400).map(|k| (f64::from(k) + 0.5) / 400.0).collect();
    type Link = fn(f64, f64) -> f64;
    let cases: [(&str, &str, Link); 2] = [
        ("exp(-sum((x - x[i+1])^2)/2)", "linear", |x, y| (-(x - y).powi(2) / 2.0).exp()),
        ("prod(1 + x*x[i+1]/4)", "balanced", |x, y| 1.0 + x * y / 4.0),
    ];
    for (formula, tree, link) in cases {
        let density = |x: f64| (PI * x).sin().powi(2) / 400.0;
        let mut rest: Vec<f64> = nodes.iter().map(|&x| density(x) * link(x, 0.0)).collect();
        for _ in 1..20 {
            let next = |&x: &f64| {
                density(x)
                    * nodes.iter().zip(&rest).map(|(&y, beyond)| link(x, y) * beyond).sum::<f64>()
            };
            rest = nodes.iter().map(next).collect();
        }
        let exact = rest.iter().sum::<f64>() * (-0.02 * PI * PI).exp();
        let solution = solve(&format!("{start}\ntree = '{tree}'"));
        let found =
            solution.integrate_formula(1e-3, &format!("prod(sin(pi*x))*{formula}")).unwrap();
        let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
        assert!(
            (value - exact).abs() <= bound && bound < 1e-4 * exact,
            "{formula}: {value} ± {bound}, not {exact}"
        );
    }
}

/// Asserts that the integral at the start holds `exact`, and returns its bound.
fn bound_at_start(domain: &str, dimension: usize, formula: &str, exact: f64) -> f64 {
    let folder = Folder::with_problem(&format!(
        "dimension = {dimension}\nfinal_time = 1\ndomain = {domain}\n[[initial]]\nformula = '{formula}'"
    ));
    let flags = "--weight 1 --time 0 --tolerance 0.1 --max-iterations 0 --threads 1 --json";
    let report = folder.run(&format!("solve p.toml -o r.h5 {flags}")).json();
    let (value, bound) = (number(&report, "value"), number(&report, "value_error_bound"));
    assert!((value - exact).abs() <= bound, "{formula}: {value} ± {bound}, not {exact}");
    bound
}

#[test]
fn a_sum_or_maximum_may_rest_on_a_jump() {
    bound_at_start("[0, 1]", 2, "step(sum(step(x - 0.5)) - 2)", 0.25);
    bound_at_start("[0, 1]", 2, "step(-maximum(max(x - 0.5, 0)))", 0.25);
    bound_at_start("[0, 1]", 2, "step(-abs(sum(step(x - 0.5)) - 1))", 0.5);
}

#[test]
fn large_constants_in_an_exponent_and_integrable_poles_are_kept() {
    let square = (2.0 * 1f64.sinh()).powi(2);
    assert!(bound_at_start("[399, 401]", 2, "exp(x1 + x2 - 800)", square) < 0.1 * square);
    assert!(bound_at_start("[370, 372]", 2, "exp(742 - x1 - x2)", square) < 0.1 * square);
    bound_at_start("[0, 1]", 2, "exp(-800)*exp(400*x1)*exp(400*x2)", 400f64.powi(-2));
    assert!(bound_at_start("[0, 1]", 2, "ln(x1 + x2)", 4f64.ln() - 1.5) < 0.1);
}

#[test]
fn a_long_chain_is_read_though_it_is_far_below_its_peak() {
    let text = "dimension = 30\nfinal_time = 1\n[[initial]]\nformula = 'exp(-sum((x - x[i+1])^2))'";
    Folder::with_problem(text).run("check p.toml").exits(0);
    let text = "dimension = 4\nfinal_time = 1\n[[initial]]\nformula = 'ln(sum(x))'";
    Folder::with_problem(text).run("check p.toml").exits(2).says("line 4").says("unbounded");
}

#[test]
fn a_source_formula_may_move_or_couple() {
    // The integrals against Π sin(πx): of sin(x1 + x2 - t) by its complex form, and of |x1 - x2|.
    let (rate, half) = (2.0 * PI * PI, 2.0 * PI * 0.5f64.cos() / (PI * PI - 1.0));
    let moving =
        half * half * (rate * 0f64.sin() + 1.0 - (-rate).exp() * (rate * 1f64.sin() + 1f64.cos()))
            / (rate * rate + 1.0);
    let kinked = (1.0 - (-rate).exp()) / rate / (PI * PI);
    for (formula, exact) in [("sin(x1 + x2 - t)", moving), ("abs(x1 - x2)", kinked)] {
        let text = format!(
            "dimension = 2\nfinal_time = 1\n[[source]]\nformula = '{formula}'\n[quantity]\nweight = 'sin(pi*x)'\n[solver]\ntolerance = 1e-2"
        );
        assert_value(&text, exact);
    }
}

#[test]
fn constants_and_volatilities_come_to_their_numbers() {
    let written = "dimension = 2\nfinal_time = 'T'\ndomain = ['-width', 'width']\n[constants]\n\
        T = '2*half'\nhalf = 0.25\nwidth = '4*sigma'\nsigma = [0.25, 0.5]\nrate = 'sum(sigma)/6'\n\
        [operator]\ndiffusion = { volatility = 'sigma', correlation = 0.5 }\ndrift = 'sigma^2/2 - rate'\n\
        [[initial]]\nfactor = 'width^2 - x^2'\nweight = 'sigma[2]'\n[solver]\ntolerance = 0.1";
    let plain = "dimension = 2\nfinal_time = 0.5\ndomain = [[-1, 1], [-2, 2]]\n[operator]\n\
        diffusion = [[0.03125, 0.03125], [0.03125, 0.125]]\ndrift = [-0.09375, 0]\n\
        [[initial]]\nfactor = ['1 - x^2', '4 - x^2']\nweight = 0.5\n[solver]\ntolerance = 0.1";
    assert_eq!(solve(written).summary(), solve(plain).summary());
    let checked = Folder::with_problem(&format!(
        "{written}\n[[source]]\nformula = 'max(mean(sigma*x), X1**2)'"
    ))
    .run("check p.toml");
    let shown = checked.exits(0).stdout;
    assert!(
        shown.contains("width = 1, 2") && shown.contains("a function of 2 coordinates"),
        "{shown}"
    );
}

#[test]
fn mistakes_are_refused_with_their_cause() {
    let formula = |text: &str| {
        format!("[constants]\nstrike = 1\nspot = [1, 2, 3, 4, 5]\n[[source]]\nformula = '{text}'")
    };
    let correlation = |text: &str| {
        format!("[operator]\ndiffusion = {{ volatility = [1, 2, 3, 4, 5], correlation = {text} }}")
    };
    for (rest, cause) in [
        (formula("1 + tanh(prod(x))"), "    1 + tanh(prod(x))\n        ^^^^^^^^^^^^^"),
        (formula("max(sum(x), 0)*maximum(x)*minimum(x)"), "too many parts"),
        (formula("max(sum(x) - t, 0)"), "depends on t"),
        (formula("prod(1 + x + x*sum(x))*prod(x + x3)"), "limit of 4096"),
        (formula("sum(sum(sum(sum(sum(sum(sum(sum(sum(sum(x))))))))))"), "limit of 4 MiB"),
        ("[constants]\na = '1e-200*1e-200'".to_owned(), "too small"),
        (formula("x6"), "out of range"),
        (formula("x[0]"), "out of range"),
        (formula("sum(spot[i+1]*x)"), "out of range"),
        (formula("x[x1]"), "whole number"),
        (formula("x + 1"), "as in x1"),
        (formula("spot*x1"), "spot[1]"),
        (formula("x1 - strik"), "the constant `strike`"),
        (formula("x1 − x2"), "typographic minus"),
        (formula("maximum(x1, x2)"), "use min or max"),
        ("[[initial]]\nfactor = 'x2'".to_owned(), "only a `formula`"),
        ("[[initial]]\nfactor = 1\nformula = 1".to_owned(), "not both"),
        ("[constants]\na = 'b'\nb = '1 + a'".to_owned(), "circular: a -> b -> a"),
        ("[constants]\npi = 3".to_owned(), "cannot name a constant"),
        ("[constants]\na = [1, 2]".to_owned(), "per dimension"),
        (correlation("1.5"), "no correlation matrix"),
        (correlation("-0.5"), "not positive definite"),
    ] {
        let message = Problem::from_toml(&format!("dimension = 5\nfinal_time = 1\n{rest}"))
            .unwrap_err()
            .to_string();
        assert!(message.contains(cause), "{rest}: {message}");
    }
}

#[test]
fn random_texts_are_read_or_refused() {
    let words: Vec<&str> =
        "x x x1 X2 x_3 x[i-1] x[ ] i t d a b 1 0 2.5 1e308 + + - * * / ^ ** ( ( ) ) ) , \
        sum( mean( prod( maximum( minimum( max( exp( sin( sqrt( abs( step( − é"
            .split_whitespace()
            .collect();
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(13), 0);
    for _ in 0..30_000 {
        let mut text: String =
            (0..random.usize(1..10)).map(|_| *random.choice(&words).unwrap()).collect();
        text += &")".repeat(text.matches('(').count().saturating_sub(text.matches(')').count()));
        let file = format!(
            "dimension = 4\nfinal_time = 1\n[constants]\na = 2\nb = [1, 2, 3, 4]\n[[source]]\nformula = '{text}'"
        );
        match Problem::from_toml(&file) {
            Ok(problem) => accepted += usize::from(problem.to_string().contains("which is")),
            Err(error) => assert!(error.to_string().contains("formula"), "{text}: {error}"),
        }
    }
    assert!(accepted > 500, "{accepted}");
}

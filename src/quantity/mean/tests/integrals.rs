//! Integrals in the whole space, and values at the time 0.

use std::f64::consts::PI;

use super::{density, free, initial, normal, panels};
use crate::{Options, Solver};

/// The problem needs no solution, and its number holds the `exact` one to seven digits.
#[track_caller]
fn assert_number(dimension: usize, operator: &str, data: &str, quantity: &str, exact: f64) {
    let tables = format!("{data}\n[quantity]\n{quantity}\n[solver]\ntolerance = 1e-7");
    let options = Options { threads: Some(1), is_alone: true, ..Options::default() };
    let solver = Solver::new(free(dimension, operator, &tables), &options).unwrap();
    let found = solver.solution().answers[0].value;
    let is_near: bool = found.radius.to_f64() <= 1e-7 * exact.abs();
    assert!(
        is_near && (found - exact).widened(1e-12).holds_zero(),
        "{tables}: {found:?} for {exact}"
    );
    assert!(solver.solution().stage().is_none());
}

const CORRELATED: &str =
    "diffusion = { volatility = [0.3, 0.4], correlation = 0.5 }\ndrift = [0.1, 0]";

/// The mean of the positive part of a normal variable.
fn call(mean: f64, variance: f64) -> f64 {
    let deviation: f64 = variance.sqrt();
    mean * normal(mean / deviation) + deviation * density(mean / deviation)
}

#[test]
fn a_weight_of_bounded_support_meets_data_that_grow() {
    let weight: &str = "weight = ['x*step(x + 1)*step(2 - x)', 'step(0.5 - abs(x))']";
    let integral = |value: &dyn Fn(f64, f64) -> f64| -> f64 {
        let along = |x: f64| {
            panels(vec![-0.5, 0.5], 0.25)
                .into_iter()
                .map(|(y, it)| it * value(x - 0.1, y))
                .sum::<f64>()
        };
        panels(vec![-1.0, 2.0], 0.25).into_iter().map(|(x, it)| it * x * along(x)).sum()
    };
    let exact: f64 = integral(&|x, y| (x + y + 0.185).exp());
    assert_number(2, CORRELATED, &initial("exp(x1 + x2)"), weight, exact);
    let exact: f64 = integral(&|x, y| call(x - y, 0.13));
    assert_number(2, CORRELATED, &initial("max(x1 - x2, 0)"), weight, exact);
    let exact: f64 = integral(&|x, y| call(x - y, 0.13) + y);
    assert_number(2, CORRELATED, &initial("max(x1, x2)"), weight, exact);
}

#[test]
fn a_density_is_followed_from_a_bell_a_box_or_a_point() {
    let operator = "form = 'forward'\ndiffusion = { volatility = ['1 + t', 1], correlation = 0.5 }\ndrift = ['t', 0]";
    let bell: String = initial("exp(-(x1 - 1)^2/2 - 2*(x2 + 2)^2)/pi");
    assert_number(2, operator, &bell, "formula = 'x1*x2'", 1.5 * -2.0 + 0.75);
    let exact: f64 = call(1.5 + 2.0 - 3.0, 7.0 / 3.0 + 1.0 - 1.5 + 1.25);
    assert_number(2, operator, &bell, "formula = 'max(x1 - x2 - 3, 0)'", exact);
    let cube: &str = "[[initial]]\nfactor = 'step(x)*step(2 - x)'";
    assert_number(2, operator, cube, "weight = ['x^2', 1]", 4.0 * (2.25 + 1.0 / 3.0 + 7.0 / 3.0));
    let point: &str = "[[initial]]\npoint = [1, 2]\nweight = 3";
    assert_number(
        2,
        operator,
        point,
        "weight = ['exp(x)', 'x']",
        3.0 * f64::exp(1.5 + 7.0 / 6.0) * 2.75,
    );
}

#[test]
fn each_dimension_starts_from_the_side_that_dies_away() {
    // The paths' displacements have the covariance 0.06, and the second one runs backwards.
    let exact: f64 = PI * f64::exp(-0.1 + 0.5 * (0.5 + 0.09 + 0.5 + 0.16) - 0.06 + 1.0);
    let data: String = initial("exp(x1)*exp(-(x2 - 1)^2)");
    assert_number(2, CORRELATED, &data, "weight = ['exp(-x^2)', 'exp(x)']", exact);
}

#[test]
fn a_value_at_the_time_0_is_that_of_the_data() {
    let data: String = initial("sin(x1)*max(x1*x2, 1) + exp(x2^2)");
    assert_number(
        2,
        CORRELATED,
        &data,
        "point = [2, 1]\ntime = 0",
        2.0 * f64::sin(2.0) + f64::exp(1.0),
    );
}

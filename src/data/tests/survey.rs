use std::f64::consts::{LOG10_2, PI};

use super::surveyed;
use super::{initial, model, prepare, source};
use crate::cluster::Halt;
use crate::data::Survey;
use crate::problem::Problem;
use crate::spacetime::Model;
use crate::spacetime::ModelError;

fn survey(dimension: usize, text: &str) -> Survey {
    surveyed(&model(dimension, text)).unwrap()
}

fn decades(survey: Survey) -> f64 {
    survey.norm.log10() + survey.exponent as f64 * LOG10_2
}

#[test]
fn norms_may_lie_far_outside_the_range_of_f64() {
    for (factor, expected) in
        [("10*sqrt(2)*sin(pi*x)", 200.0), ("1e-10*sqrt(2)*sin(pi*x)", -2000.0)]
    {
        assert!((decades(survey(200, &initial(factor))) - expected).abs() < 0.01);
        let expected = expected - 0.5 * (200.0 * PI * PI).log10();
        for factor in [factor.to_owned(), format!("{factor}*(1+0*t)")] {
            let model = model(200, &source("1", &factor));
            let (survey, mut data) = prepare(&model, 0, 1e-6);
            data.hold(&model, &[0], &Halt::default()).unwrap();
            let window = data.window(0).unwrap();
            assert!((decades(survey) - expected).abs() < 0.2);
            assert!(window.error <= 1e-6 * survey.norm);
            let norm = window.tensor.norm() / (200.0 * PI * PI).sqrt();
            assert!((decades(Survey { norm, ..survey }) - expected).abs() < 1e-6);
        }
    }
    assert!((decades(survey(1000, &source("1", "10+0*t"))) - 997.0).abs() < 1.5);
}

#[test]
fn zero_data_have_no_norm() {
    let cancelling = initial("sin(x)") + "[[initial]]\nweight = -1\nfactor = \"sin(x)\"\n";
    for text in [
        "",
        &initial("0"),
        "[[source]]\nweight = 0\nfactor = \"x\"",
        &source("0", "x*t"),
        &cancelling,
    ] {
        let (survey, data) = prepare(&model(3, text), 0, 1e-3);
        assert_eq!(survey, Survey { exponent: 0, norm: 0.0, rough_start: false, motion: 0.0 });
        assert!(data.initial().is_none() && !data.has_source());
    }
}

#[test]
fn terms_that_nearly_cancel_have_the_norm_of_their_difference() {
    let text = initial("sin(pi*x) + 1e-7*sin(2*pi*x)")
        + "[[initial]]\nweight = -1\nfactor = \"sin(pi*x)\"\n";
    let (survey, data) = prepare(&model(2, &text), 0, 1e-3);
    let start = data.initial().unwrap();
    let exact = 1e-7 * 0.5f64.sqrt() / 2f64.powi(survey.exponent as i32);
    assert!((survey.norm / exact - 1.0).abs() < 0.5);
    assert!((start.tensor.norm() - exact).abs() <= start.error && start.error <= 1e-3);
}

#[test]
fn a_source_has_about_its_dual_norm() {
    // For g = 1 in one dimension the squared norm is the integral of x(1-x)/2.
    assert!((decades(survey(1, &source("1", "1"))) - (1.0f64 / 12.0).sqrt().log10()).abs() < 0.15);
    let exact = 0.5 / (40.0 * PI * 2f64.sqrt());
    assert!((decades(survey(2, &source("1", "sin(40*pi*x)"))) - exact.log10()).abs() < 0.2);
}

#[test]
fn jumps_and_boundary_values_are_rough_but_kinks_are_not() {
    for factor in ["1", "x", "step(x-0.3)*sin(pi*x)", "x^-0.25*(1-x)"] {
        assert!(survey(3, &initial(factor)).rough_start, "{factor}");
    }
    for factor in
        ["sin(pi*x)", "min(x, (1-x)/2)", "max(0, 1-100*abs(x-0.3))", "exp(-(x-0.5)^2/0.02)"]
    {
        assert!(!survey(3, &initial(factor)).rough_start, "{factor}");
    }
    assert!(!survey(3, &(initial("sin(pi*x)") + &initial("1e-2"))).rough_start);
}

#[test]
fn motion_is_the_angle_through_which_the_shape_turns() {
    let turning = "cos(10*t)*sin(pi*x) + sin(10*t)*sin(2*pi*x)";
    assert!((survey(4, &source("1", turning)).motion - 20.0).abs() < 0.5);
    assert!((survey(4, &source("step(0.25-t)", turning)).motion - 5.0).abs() < 0.2);
    assert!(survey(4, &source("1", "cos(10*t)*sin(pi*x)")).motion < 1e-6);
}

#[test]
fn a_source_that_outlasts_the_slices_keeps_its_size_and_its_motion() {
    // In each of 16 dimensions, the bump's shape turns by the length of its path over √2 · 0.1.
    let speed = 4.0 * 0.25 * 2.0 * PI / (0.1 * 2f64.sqrt()) * 2.0 / PI;
    let text = source("sin(pi*t)^2", "exp(-(x - 0.5 - 0.25*sin(2*pi*t))^2/0.02)");
    let lasting = |time: f64| {
        let problem = Problem::from_toml(&format!("dimension = 16\nfinal_time = {time}\n{text}"));
        let model = Model::of(problem.unwrap()).unwrap();
        surveyed(&model).unwrap()
    };
    let short: f64 = decades(lasting(1.0));
    for time in [500.0, 65536.0] {
        let long: Survey = lasting(time);
        assert!((decades(long) - short - 0.5 * time.log10()).abs() < 0.3, "{time}: {long:?}");
        // Far beyond the most slabs, the steps that measure the speed are too long.
        let expected: f64 = (speed * time).min(5e4);
        assert!(
            long.motion > 0.8 * expected && long.motion < 1.1 * speed * time,
            "{time}: {long:?}"
        );
    }
}

#[test]
fn defective_expressions_are_rejected_with_their_cause() {
    let message = |text: &str| surveyed(&model(2, text)).unwrap_err().to_string();
    for text in [
        initial("sqrt(x-0.5)"),
        initial("sqrt(x-1e-9)"),
        source("ln(0.9-t)", "x"),
        source("1", "sqrt(x-t)"),
    ] {
        assert!(message(&text).contains("defined"), "{}", message(&text));
    }
    let factors = [
        "1/x",
        "1/sqrt(x)",
        "1/(x-0.3)",
        "1/sqrt(1-x)",
        "abs(x-0.3)^-0.5",
        "tan(2*x)",
        "exp(1000*x)",
    ];
    let sources = [
        source("1/t", "x"),
        source("1", "1/(x-t)"),
        source("1", "x/(t-0.3)"),
        source("1", "1/sqrt(t)"),
    ];
    for text in factors.map(initial).into_iter().chain(sources) {
        assert!(message(&text).contains("square-integrable"), "{text}: {}", message(&text));
    }
    let late = format!(
        "dimension = 1\nfinal_time = 1\noperator.reaction = -5000\n{}",
        source("step(t-0.9)", "x")
    );
    assert!(matches!(
        Model::of(Problem::from_toml(&late).unwrap()),
        Err(ModelError::Underflow { .. })
    ));
}

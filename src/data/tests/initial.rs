use std::f64::consts::PI;

use rayon::prelude::*;

use super::{breaks_of, initial, model, prepare, quadrature, step, visit_values};
use crate::basis::Basis;
use crate::data::FittedWeight;
use crate::linalg::{Matrix, entries};
use crate::problem::Problem;
use crate::tensor::Tensor;

type Case = (&'static str, fn(f64) -> f64, &'static [f64], f64);

/// The text, the function, its hard points, and the least relative error that can be reached.
const CASES: &[Case] = &[
    ("sin(pi*x)*exp(x)", |x| (PI * x).sin() * x.exp(), &[], 1e-9),
    ("sin(150*x)*x*(1-x)", |x| (150.0 * x).sin() * x * (1.0 - x), &[], 1e-9),
    ("1", |_| 1.0, &[0.0, 1.0], 1e-8),
    ("abs(x-0.3)", |x| (x - 0.3).abs(), &[0.3], 1e-8),
    ("step(x-0.5)", |x| step(x - 0.5), &[0.5], 1e-8),
    ("step(x-1/3)", |x| step(x - 1.0 / 3.0), &[1.0 / 3.0], 1e-6),
    ("step(0.4999999-x)", |x| step(0.4999999 - x), &[0.4999999], 1e-6),
    (
        "step(x-0.7)*step(0.700001-x)",
        |x| step(x - 0.7) * step(0.700001 - x),
        &[0.7, 0.700001],
        1e-3,
    ),
    ("exp(-(x-0.37)^2/1e-12)", |x| (-(x - 0.37).powi(2) / 1e-12).exp(), &[0.37], 1e-8),
    (
        "x*(1-x) + 1e-3*exp(-(x-0.37)^2/1e-10)",
        |x| x * (1.0 - x) + 1e-3 * (-(x - 0.37).powi(2) / 1e-10).exp(),
        &[0.37],
        1e-9,
    ),
    (
        "step(x-0.5) + 0.1*exp(-(x-0.48)^2/1e-10)",
        |x| step(x - 0.5) + 0.1 * (-(x - 0.48).powi(2) / 1e-10).exp(),
        &[0.48, 0.5],
        1e-8,
    ),
    (
        "1 + exp(-(x-0.01)^2/1e-28) + 0.1*exp(-(x-0.05)^2/1e-10)",
        |x| 1.0 + (-(x - 0.01).powi(2) / 1e-28).exp() + 0.1 * (-(x - 0.05).powi(2) / 1e-10).exp(),
        &[0.01, 0.05],
        1e-8,
    ),
    ("x^-0.25", |x| x.powf(-0.25), &[0.0], 1e-3),
    ("abs(x-0.3)^-0.25", |x| (x - 0.3).abs().powf(-0.25), &[0.3], 1e-2),
    ("ln(x)", f64::ln, &[0.0], 1e-6),
    ("sqrt(x-x^2)", |x| (x - x * x).sqrt(), &[0.0, 1.0], 1e-9),
    ("sin(x)/x", |x| x.sin() / x, &[], 1e-6),
    ("x*ln(x)", |x| x * x.ln(), &[0.0], 1e-9),
    (
        "exp(-1/max(0, 1-(4*x-2.1)^2))",
        |x| (-1.0 / (1.0 - (4.0 * x - 2.1).powi(2)).max(0.0)).exp(),
        &[],
        1e-9,
    ),
];

/// The L2 distance on the unit interval between `f` and a tensor of order one in the given unit.
fn distance(tensor: &Tensor, unit: f64, f: impl Fn(f64) -> f64, hard: &[f64]) -> f64 {
    let coefficients = tensor.frames[0].dot(&tensor.top.row(0)).to_vec();
    let labels = &tensor.labels[0];
    let rule = quadrature(breaks_of(labels, 64), hard, 70);
    let mut sums = vec![0.0; rule.len()];
    visit_values(labels, &rule, |point, label, value| sums[point] += value * coefficients[label]);
    let square = |(&(x, weight), sum): (&(f64, f64), f64)| {
        let difference = f(x) / unit - sum;
        if difference.is_finite() { weight * difference * difference } else { 0.0 }
    };
    rule.iter().zip(sums).map(square).sum::<f64>().sqrt()
}

#[test]
fn errors_in_one_dimension_are_honest_and_small() {
    CASES.par_iter().for_each(|&(text, f, hard, least)| {
        let model = model(1, &initial(text));
        for relative in [1e-2, 1e-5, 1e-9] {
            let (survey, data) = prepare(&model, 0, relative);
            let start = data.initial().unwrap();
            let actual = distance(&start.tensor, 2f64.powi(survey.exponent as i32), f, hard);
            // The rounding of the nodes shows where the bound is exact, and beside a jump.
            let actual = 0.999 * actual - if least > 1e-9 { 1e-8 } else { 0.0 };
            assert!(actual <= start.error, "{text} at {relative}: {actual} > {}", start.error);
            assert!(start.error <= relative.max(least) * survey.norm, "{text}: {}", start.error);
        }
    });
}

#[test]
fn limited_work_leaves_an_honest_error() {
    type Function = fn(f64) -> f64;
    let wild: [(&str, Function); 2] =
        [("sin(1e9*x)", |x| (1e9 * x).sin()), ("sin(1/x)", |x| x.recip().sin())];
    for (text, f) in wild {
        let (survey, data) = prepare(&model(1, &initial(text)), 0, 1e-6);
        let start = data.initial().unwrap();
        if start.tensor.support() < 1000 {
            assert!(
                distance(&start.tensor, 2f64.powi(survey.exponent as i32), f, &[0.0])
                    <= start.error
            );
        }
        assert!(start.error > 1e-4 && start.error.is_finite());
    }
}

#[test]
fn boxes_far_from_the_origin_count_the_rounding_of_positions() {
    let text =
        format!("domain = [1e9, 1000000004]\n{}", initial("sin(x-1e9)*step(x-1000000001.25)"));
    let (survey, data) = prepare(&model(1, &text), 0, 1e-9);
    let start = data.initial().unwrap();
    let f = |x: f64| 2.0 * (4.0 * x).sin() * step(4.0 * x - 1.25);
    assert!(distance(&start.tensor, 2f64.powi(survey.exponent as i32), f, &[]) <= start.error);
    assert!(start.error < 1e-5);
}

#[test]
fn values_near_the_ends_of_the_range_are_approximated_alike() {
    for scale in [1e-300, 1e300] {
        let text = format!("{scale:e}*(abs(x-0.3) + exp(-(x-0.6)^2/1e-8))");
        let (survey, data) = prepare(&model(1, &initial(&text)), 0, 1e-6);
        let start = data.initial().unwrap();
        let f = |x: f64| scale * ((x - 0.3).abs() + (-(x - 0.6).powi(2) / 1e-8).exp());
        assert!(
            distance(&start.tensor, 2f64.powi(survey.exponent as i32), f, &[0.3, 0.6])
                <= start.error
        );
        assert!(start.error <= 1e-6);
    }
}

#[test]
fn a_scaling_function_needs_no_wavelets_in_any_dimension() {
    let (survey, data) = prepare(&model(4096, &initial("sqrt(630)*x^2*(1-x)^2")), 0, 1e-9);
    let start = data.initial().unwrap();
    assert!(start.error <= 1e-9 * survey.norm);
    assert!(start.tensor.labels.iter().flatten().all(|&label| label < 7));
    assert!((start.tensor.norm() * 2f64.powi(survey.exponent as i32) - 1.0).abs() < 1e-10);
}

/// The inner product with the product of the functions `f(mode, x)`.
fn inner(tensor: &Tensor, f: impl Fn(usize, f64) -> f64) -> f64 {
    let vector = |(mode, labels): (usize, &Vec<u64>)| {
        let mut sum = Matrix::zeros((1, labels.len()));
        let rule = quadrature(breaks_of(labels, 8), &[], 0);
        let weighted: Vec<f64> = rule.iter().map(|&(x, weight)| weight * f(mode, x)).collect();
        visit_values(labels, &rule, |point, label, value| {
            sum[[0, label]] += weighted[point] * value
        });
        sum
    };
    let (values, exponents) =
        tensor.contract(&tensor.labels.iter().enumerate().map(vector).collect::<Vec<_>>());
    entries(&values)[0] * 2f64.powi(exponents[0] as i32)
}

#[test]
fn errors_of_many_factors_add_in_squares() {
    let (survey, data) = prepare(&model(50, &initial("1")), 0, 1e-2);
    let start = data.initial().unwrap();
    let unit = 2f64.powi(survey.exponent as i32);
    let square =
        unit.powi(-2) - 2.0 * inner(&start.tensor, |_, _| 1.0) / unit + start.tensor.norm().powi(2);
    assert!(square.sqrt() <= start.error && start.error <= 1e-2 * survey.norm);
    assert!(square.sqrt() > 0.7e-2 * survey.norm);
}

#[test]
fn a_sum_of_many_terms_finds_its_low_rank() {
    const ORDER: usize = 20;
    let term = |k: usize| {
        let factor = |mode: usize| format!("\"sqrt(2)*sin({}*pi*x)\"", 1 + usize::from(mode == k));
        format!(
            "[[initial]]\nfactor = [{}]\n",
            (0..ORDER).map(factor).collect::<Vec<_>>().join(",")
        )
    };
    let (survey, data) = prepare(&model(ORDER, &(0..ORDER).map(term).collect::<String>()), 0, 1e-5);
    let start = data.initial().unwrap();
    let unit = 2f64.powi(survey.exponent as i32);
    let sine = |k: usize| {
        move |mode: usize, x: f64| 2f64.sqrt() * (PI * x * (1.0 + f64::from(mode == k))).sin()
    };
    let cross: f64 = (0..ORDER).map(|k| inner(&start.tensor, sine(k))).sum();
    let square = ORDER as f64 / unit / unit - 2.0 * cross / unit + start.tensor.norm().powi(2);
    assert!(square <= start.error.powi(2) && start.error <= 1e-5 * survey.norm);
    assert_eq!(start.tensor.max_rank(), 2);
}

#[test]
fn weights_have_their_coefficients_and_norm() {
    let problem = Problem::from_toml("dimension = 1\nfinal_time = 1").unwrap();
    let expression =
        &problem.parse_product(&["1e200*step(x-0.3)*x".to_owned()]).unwrap().terms()[0].factors[0];
    let weight = FittedWeight::new(expression, (-1.0, 3.0), &Default::default()).unwrap();
    let unit = 2f64.powi(weight.exponent() as i32) / 1e200;
    let norm = ((27.0 - 0.027) / 3.0f64).sqrt();
    assert!(
        norm <= weight.norm() * unit && weight.norm() * unit < norm + 1e-6 && weight.error() < 1e-7
    );
    let labels = [0, 3, 9, 30];
    for (k, value) in weight.coefficients(Basis::SPACE, &labels).into_iter().enumerate() {
        let term = |&(x, w): &(f64, f64)| {
            w * 2.0 * step(x - 0.325) * (4.0 * x - 1.0) * Basis::SPACE.values(&labels, x)[k]
        };
        let exact: f64 = quadrature(breaks_of(&labels, 1), &[0.325], 0).iter().map(term).sum();
        assert!((value * unit - exact).abs() < 1e-12);
    }
}

#[test]
fn random_narrow_bumps_on_a_background_are_counted() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..40 {
        let (place, rate) = (random.f64(), 10.0 * random.f64());
        let [sup_norm, width] = [3.0, 8.0].map(|decades| 0.1f64.powf(decades * random.f64()));
        let text = format!("x*(1-x)*cos({rate}*x) + {sup_norm}*exp(-((x-{place})/{width})^2)");
        let f = |x: f64| {
            x * (1.0 - x) * (rate * x).cos() + sup_norm * (-((x - place) / width).powi(2)).exp()
        };
        let (survey, data) = prepare(&model(1, &initial(&text)), 0, 1e-6);
        let start = data.initial().unwrap();
        let actual = distance(&start.tensor, 2f64.powi(survey.exponent as i32), f, &[place]);
        assert!(actual <= start.error && start.error <= 1e-6, "{text}: {actual} {}", start.error);
    }
}

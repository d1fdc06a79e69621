use std::f64::consts::{PI, SQRT_2};

use ndarray::{Array1, aview1, s};

use super::{breaks_of, grid, model, prepare, quadrature, source, step, visit_values};
use crate::basis::{Basis, legendre};
use crate::cluster::{Halt, Halted};
use crate::data::Data;
use crate::data::cells::{span, width};
use crate::linalg::{Matrix, add_scaled, entries, entries_mut};
use crate::spacetime::Model;
use crate::spacetime::Window;

/// A product on the unit cube and unit time: its factor in a mode at `(x, t)`.
pub type Term<'a> = &'a dyn Fn(usize, f64, f64) -> f64;

pub struct Exact<'a> {
    pub terms: &'a [Term<'a>],
    /// Where the factors are hard to integrate at a time.
    pub places: &'a dyn Fn(f64) -> Vec<f64>,
    pub times: &'a [f64],
    /// Sines in each mode.
    pub sines: usize,
}

fn smooth<'a>(terms: &'a [Term<'a>], sines: usize) -> Exact<'a> {
    Exact { terms, places: &|_| Vec::new(), times: &[], sines }
}

fn sines(x: f64, count: usize) -> Array1<f64> {
    let (mut last, mut next, twice) = (0.0, SQRT_2 * (PI * x).sin(), 2.0 * (PI * x).cos());
    let advance = |_| {
        (last, next) = (next, twice * next - last);
        last
    };
    (0..count).map(advance).collect()
}

/// The sines times the weights, with a row for each point of the rule.
fn weighted_sines(rule: &[(f64, f64)], count: usize) -> Matrix {
    let mut waves = Matrix::zeros((rule.len(), count));
    for (mut row, &(x, weight)) in waves.outer_iter_mut().zip(rule) {
        row.assign(&(sines(x, count) * weight));
    }
    waves
}

/// The V' norm of the window's error as far as the first sines show it, for a diagonal diffusion.
fn window_error(model: &Model, window: &Window, unit: f64, exact: &Exact) -> f64 {
    let (order, count) = (model.diffusion.len(), exact.sines);
    let all = count.pow(order as u32);
    let digit = |row: usize, mode: usize| row / count.pow(mode as u32) % count;
    let vectors = |(mode, labels): (usize, &Vec<u64>)| {
        let rule = quadrature(breaks_of(labels, count), &[], 0);
        let waves = weighted_sines(&rule, count);
        let mut table = Matrix::zeros((labels.len(), count));
        visit_values(labels, &rule, |point, label, value| {
            let wave = &entries(&waves)[count * point..][..count];
            add_scaled(&mut entries_mut(&mut table)[count * label..][..count], value, wave);
        });
        Matrix::from_shape_fn((all, labels.len()), |(row, k)| table[[k, digit(row, mode)]])
    };
    let (mut rows, exponents) = window
        .tensor
        .contract(&window.tensor.labels.iter().enumerate().map(vectors).collect::<Vec<_>>());
    rows.outer_iter_mut()
        .zip(exponents)
        .for_each(|(mut row, exponent)| row *= 2f64.powi(exponent as i32));
    let eigenvalue = |row: usize| {
        let part =
            |mode: usize| model.diffusion[mode] * (PI * (digit(row, mode) + 1) as f64).powi(2);
        (0..order).map(part).sum::<f64>() + model.net_reaction
    };
    let eigenvalues: Vec<f64> = (0..all).map(eigenvalue).collect();
    let (mut places, mut rule, mut waves) = (None, Vec::new(), Matrix::zeros((0, 0)));
    let mut square = 0.0;
    for (k, &cell) in window.time.cells.iter().enumerate() {
        let (start, end) = span(cell);
        let near: Vec<f64> =
            exact.times.iter().copied().filter(|t| (start..=end).contains(t)).collect();
        for (t, weight) in quadrature(vec![start, start.midpoint(end), end], &near, 24) {
            let mut polynomials = [0.0; 7];
            legendre((t - start) / width(cell), &mut polynomials);
            let time =
                aview1(&polynomials).dot(&window.time.coefficients.slice(s![7 * k..7 * k + 7, ..]));
            let mut difference = rows.dot(&time) / width(cell).sqrt();
            let now = (exact.places)(t);
            if places.as_ref() != Some(&now) {
                rule = quadrature(grid(count), &now, 0);
                (places, waves) = (Some(now), weighted_sines(&rule, count));
            }
            for term in exact.terms {
                // The first mode's digit varies fastest.
                let mut product = vec![1.0 / unit];
                for mode in 0..order {
                    let mut factor = vec![0.0; count];
                    for (&(x, _), wave) in rule.iter().zip(entries(&waves).chunks(count)) {
                        add_scaled(&mut factor, term(mode, x, t), wave);
                    }
                    product =
                        factor.iter().flat_map(|a| product.iter().map(move |b| a * b)).collect();
                }
                difference -= &aview1(&product);
            }
            let squares = difference.iter().zip(&eigenvalues).map(|(entry, by)| entry * entry / by);
            square += weight * squares.sum::<f64>();
        }
    }
    square.sqrt()
}

fn hold_all(model: &Model, data: &mut Data, time_level: u32) {
    data.hold(model, &(0..1 << time_level).collect::<Vec<u64>>(), &Halt::default()).unwrap();
}

/// Checks every window, and returns the reported error relative to the survey's norm.
pub fn check(model: &Model, time_level: u32, relative: f64, exact: &Exact) -> f64 {
    let (survey, mut data) = prepare(model, time_level, relative);
    hold_all(model, &mut data, time_level);
    let mut total = 0.0f64;
    for k in 0..1 << time_level {
        let window = data.window(k).unwrap();
        window.tensor.validate().unwrap();
        let (time, tensor) = (&window.time.coefficients, &window.tensor);
        for frame in tensor.frames.iter().chain([time]) {
            assert!(
                (frame.t().dot(frame) - Matrix::eye(frame.ncols())).iter().all(|x| x.abs() < 1e-12)
            );
        }
        let actual = window_error(model, window, 2f64.powi(survey.exponent as i32), exact);
        assert!(actual <= window.error + 1e-14, "window {k}: {actual} > {}", window.error);
        total = total.hypot(window.error);
    }
    total / survey.norm
}

#[test]
fn a_constant_source_needs_few_levels() {
    let model = model(2, &source("1", "1"));
    assert!(check(&model, 0, 1e-3, &smooth(&[&|_, _, _| 1.0], 40)) <= 1e-3);
    let (_, mut data) = prepare(&model, 0, 1e-4);
    hold_all(&model, &mut data, 0);
    let labels = data.window(0).unwrap().tensor.labels.concat();
    assert!(labels.iter().all(|&label| Basis::SPACE.place(label).level <= 7));
}

#[test]
fn sources_that_switch_are_added_on_a_scaled_box_with_growth() {
    let text =
        "final_time = 2\ndomain = [1, 5]\n[operator]\nreaction = -20.5\ndiffusion = [1, 30]\n"
            .to_owned()
            + &source("step(t-0.6)", "sin(x)")
            + &source("abs(t-1.3)", "x")
            + "[[source]]\nweight = -3\nfactor = [\"cos(t)\", \"x^2\"]\n";
    // What the least eigenvalue, less the half that is kept, leaves of the reaction.
    let growth = 2.0 * (20.5 - PI * PI * 31.0 / 16.0) + 0.5;
    let common = |t: f64| 2.0 * (2.0 * (-growth * t).exp()).sqrt();
    let terms: [Term; 3] = [
        &|_, x, t| common(t) * step(t - 0.3) * (1.0 + 4.0 * x).sin(),
        &|_, x, t| common(t) * (2.0 * t - 1.3).abs().sqrt() * (1.0 + 4.0 * x),
        &|mode, x, t| common(t) * [-3.0 * (2.0 * t).cos(), (1.0 + 4.0 * x).powi(2)][mode],
    ];
    let exact = Exact { times: &[0.3, 0.65], ..smooth(&terms, 12) };
    assert!(check(&model(2, &text), 1, 1e-5, &exact) <= 1e-5);
}

pub fn circling(mode: usize, x: f64, t: f64, order: f64) -> f64 {
    (-(x - 0.5 - 0.25 * (2.0 * PI * (t + (mode + 1) as f64 / order)).sin()).powi(2) / 0.02).exp()
}

pub const CIRCLING: &str = "exp(-(x - 0.5 - 0.25*sin(2*pi*(t + i/d)))^2/0.02)";

#[test]
fn a_circling_source_meets_its_accuracy() {
    let term: Term = &|mode, x, t| {
        circling(mode, x, t, 3.0) * if mode == 0 { (PI * t).sin().powi(2) } else { 1.0 }
    };
    for (tree, time_level, relative) in [("linear", 2, 1e-3), ("balanced", 0, 1e-5)] {
        let model =
            model(3, &format!("{}[solver]\ntree = \"{tree}\"", source("sin(pi*t)^2", CIRCLING)));
        assert!(check(&model, time_level, relative, &smooth(&[term], 10)) <= relative);
    }
    let model = model(1, &source("1", "sin(pi*x)*cos(5*x*t)"));
    assert!(
        check(&model, 1, 1e-9, &smooth(&[&|_, x, t| (PI * x).sin() * (5.0 * x * t).cos()], 30))
            <= 1e-9
    );
}

#[test]
fn moving_fixed_and_steady_factors_combine() {
    let text = "[[source]]\nweight = -2\ntime = \"step(t-0.3)\"\nfactor = [\"1-2*x\", \"abs(x-0.4)*cos(3*x*t)\"]\n".to_owned()
        + &source("t", "exp(x*t)")
        + &source("1", "x");
    let terms: [Term; 3] = [
        &|mode, x, t| {
            [-2.0 * step(t - 0.3) * (1.0 - 2.0 * x), (x - 0.4).abs() * (3.0 * x * t).cos()][mode]
        },
        &|_, x, t| t.sqrt() * (x * t).exp(),
        &|_, x, _| x,
    ];
    let exact = Exact { terms: &terms, places: &|_| vec![0.4], times: &[0.3], sines: 12 };
    assert!(check(&model(2, &text), 1, 1e-3, &exact) <= 1e-3);
}

#[test]
fn pulses_inside_a_moving_factor_are_found() {
    let pulse = |t: f64| step(t - 0.61) * step(0.6101 - t);
    let alone: Term = &|_, x, t| pulse(t) * x * (1.0 - x);
    let exact =
        Exact { terms: &[alone], places: &|_| Vec::new(), times: &[0.61, 0.6101], sines: 6 };
    assert!(
        check(&model(2, &source("1", "step(t-0.61)*step(0.6101-t)*x*(1-x)")), 0, 1e-2, &exact)
            <= 1e-2
    );
    let flash: Term =
        &|_, x, t| (x * t).sin() + (-(t - 0.61).powi(2) / 1e-8 - (x - 0.3).powi(2) / 1e-2).exp();
    let exact = Exact { terms: &[flash], places: &|_| Vec::new(), times: &[0.61], sines: 20 };
    assert!(
        check(
            &model(1, &source("1", "sin(x*t) + exp(-(t-0.61)^2/1e-8 - (x-0.3)^2/1e-2)")),
            0,
            1e-4,
            &exact
        ) <= 1e-4
    );
}

#[test]
fn a_moving_jump_has_an_honest_error() {
    let exact =
        Exact { terms: &[&|_, x, t| step(x - t)], places: &|t| vec![t], times: &[], sines: 100 };
    assert!(check(&model(1, &source("1", "step(x-t)")), 1, 1e-2, &exact) <= 1e-2);
}

#[test]
fn a_window_does_not_depend_on_the_others() {
    let model = model(4, &(source("sin(pi*t)^2", CIRCLING) + &source("step(t-0.3)", "x")));
    let (mut all, mut one) = (prepare(&model, 3, 1e-3).1, prepare(&model, 3, 1e-3).1);
    hold_all(&model, &mut all, 3);
    one.hold(&model, &[5], &Halt::default()).unwrap();
    one.hold(&model, &[2], &Halt::default()).unwrap();
    let (a, b) = (all.window(2).unwrap(), one.window(2).unwrap());
    assert!(
        a.tensor == b.tensor && a.time.coefficients == b.time.coefficients && a.error == b.error
    );
    let halt = Halt::default();
    halt.request(Halted::Time);
    assert!(one.hold(&model, &[2, 3], &halt).is_err());
    assert!(one.window(2).is_some() && one.window(3).is_none() && one.window(5).is_none());
}

#[test]
fn random_flashes_on_a_moving_background_are_counted() {
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..6 {
        let (place, time) = (0.1 + 0.8 * random.f64(), random.f64());
        let [sup_norm, duration, breadth] =
            [2.0, 5.0, 1.0].map(|decades| 0.1f64.powf(decades * random.f64()));
        let breadth = 0.2 * breadth;
        let factor = format!(
            "{CIRCLING} + {sup_norm}*exp(-((t-{time})/{duration})^2 - ((x-{place})/{breadth})^2)"
        );
        let term: Term = &|_, x, t| {
            circling(0, x, t, 1.0)
                + sup_norm
                    * (-((t - time) / duration).powi(2) - ((x - place) / breadth).powi(2)).exp()
        };
        let exact = Exact { terms: &[term], places: &|_| Vec::new(), times: &[time], sines: 30 };
        assert!(check(&model(1, &source("1", &factor)), 1, 1e-4, &exact) <= 1e-4, "{factor}");
    }
}

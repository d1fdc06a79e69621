//! Values with events and tables, against closed forms and Gauss rules from date to date.

use std::f64::consts::{PI, SQRT_2};

use ndarray::{Array1, Array2, arr1, arr2};
use parabolt::{Options, Problem, Solver};

use super::assert_guaranteed;
use super::common::{Folder, number};

fn head(dimension: usize) -> String {
    format!("dimension = {dimension}\nfinal_time = 1\ndomain = [-inf, inf]\n")
}

fn normal_below(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

fn bell(x: f64, deviation: f64) -> f64 {
    (-0.5 * (x / deviation).powi(2)).exp() / (deviation * (2.0 * PI).sqrt())
}

/// Nodes and weights of the five-point Gauss rule on each of some equal cells.
fn gauss(low: f64, high: f64, cells: usize) -> Vec<(f64, f64)> {
    let node = |sign: f64| (5.0 + sign * 2.0 * (10.0_f64 / 7.0).sqrt()).sqrt() / 3.0;
    let weight = |sign: f64| (322.0 - sign * 13.0 * 70_f64.sqrt()) / 900.0;
    let outer = [-1.0, 1.0].map(|sign| [(node(sign), weight(sign)), (-node(sign), weight(sign))]);
    let (rule, half) = (
        [&outer.concat()[..], &[(0.0, 128.0 / 225.0)]].concat(),
        0.5 * (high - low) / cells as f64,
    );
    let cell =
        |k: usize| rule.iter().map(move |(x, w)| (low + half * ((2 * k + 1) as f64 + x), half * w));
    (0..cells).flat_map(cell).collect()
}

#[test]
fn a_call_under_tables_of_many_entries_has_the_price_of_their_integrals() {
    let at: Vec<f64> = (0..=300).map(|k| f64::from(k) / 300.0).collect();
    let values: Vec<f64> = at.iter().map(|t| 0.25 + 0.1 * (400.0 * t * t).sin()).collect();
    let pairs = || values.windows(2).map(|pair| (pair[0], pair[1]));
    let linear: f64 = pairs().map(|(a, b)| (a * a + a * b + b * b) / 900.0).sum();
    for (between, variance) in
        [("linear", linear), ("step", pairs().map(|(a, _)| a * a / 300.0).sum())]
    {
        let text: String = format!(
            "{}tables.vol = {{ at = {at:?}, values = {values:?}, between = '{between}' }}\n\
             operator = {{ diffusion = 'vol(1 - t)^2/2', drift = 'vol(1 - t)^2/2' }}\n\
             initial = [{{ factor = 'max(exp(x) - 1, 0)' }}]\nquantity.point = 0",
            head(1)
        );
        assert_guaranteed(&text, 1e-8, 2.0 * normal_below(0.5 * variance.sqrt()) - 1.0, 1e-13);
    }
}

#[test]
fn a_result_holds_the_numbers_of_a_table_in_two_coordinates() {
    // The table is x1 x2 on the unit square, and its first sine coefficient is (2/π)².
    let folder = Folder::with_problem(
        "dimension = 2\nfinal_time = 0.05\ntables.f.file = 'f.csv'\n\
         initial = [{ formula = 'f(x1, x2)' }]\nquantity.weight = 'sqrt(2)*sin(pi*x)'",
    );
    folder.write("f.csv", "x;y;f\n0;0;0\n0;1;0\n0,3;0;0\n0,3;1;0,3\n1;0;0\n1;1;1\n");
    let report = folder
        .run("solve p.toml -o r.h5 --json --threads 1 --tolerance 0.02 --method sweep")
        .exits(0)
        .json();
    let exact: f64 = 2.0 / (PI * PI) * (-0.1 * PI * PI).exp();
    assert!((number(&report, "value") - exact).abs() <= number(&report, "value_error_bound"));
    folder.write("f.csv", "0,0,0\n");
    folder.run("solve p.toml -o r.h5 --resume --method sweep").exits(2).says("differs in `tables`");
    std::fs::remove_file(folder.path("f.csv")).unwrap();
    folder.run("verify r.h5").exits(0);
}

#[test]
fn dividends_fees_and_coupons_on_many_assets_fold_into_one_mean() {
    // The mean of 40 coordinates is normal, and each of three dates lowers it by 0.0205.
    let deviation: f64 = 0.2 * (0.3 + 0.7 / 40.0_f64).sqrt();
    let centre: f64 = -3.0 * 0.0205;
    let forward: f64 = (centre + 0.5 * deviation * deviation).exp();
    let above = |shift: f64| normal_below(centre / deviation + shift);
    let kept: f64 = 0.99_f64.powi(3) * (-0.05_f64).exp();
    let coupons: f64 =
        (0..3).map(|k| 0.99_f64.powi(k) * 0.01 * (-0.0125 * f64::from(k + 1)).exp()).sum();
    let text: String = format!(
        "{}constants.cut = {:?}\n\
         operator = {{ diffusion = {{ volatility = 0.2, correlation = 0.3 }}, reaction = 0.05 }}\n\
         initial = [{{ formula = 'max(exp(mean(x)) - 1, 0)' }}]\n\
         event = [{{ every = 0.25, shift = '-cut', multiply = 0.99, add = 0.01 }}]\nquantity.point = 0\n",
        head(40),
        Vec::from_iter((1..=40).map(|i| f64::from(i) / 1000.0))
    );
    assert_guaranteed(
        &text,
        1e-7,
        kept * (forward * above(deviation) - above(0.0)) + coupons,
        1e-14,
    );
    let delta: f64 = kept * forward * above(deviation) / 40.0;
    assert_guaranteed(&format!("{text}quantity.derivative = [7]"), 1e-5, delta, 1e-14);
}

#[test]
fn events_of_one_time_apply_in_order_and_a_quantity_sees_them_done() {
    // u starts as x, whose flow is constant, and each event is followed by hand.
    let text: String = format!(
        "{}initial = [{{ formula = 'x1' }}]\nevent = [{{ time = 0, multiply = 'cos(x2)', shift = [1, 0, 0] }},\n\
         {{ time = 0.5, shift = [0, 0.3, 0] }}, {{ time = 0.5, multiply = 'cos(x3)', add = 'x1^2' }},\n\
         {{ time = 0.5, multiply = 2, shift = [0, 0, 0.1], add = 't' }}]\nquantity.point = [0.2, 0.4, 0.6]\n",
        head(3)
    );
    let at = |time: f64| {
        let waves: f64 = 0.7_f64.cos().powi(2) * (-time - (time - 0.5)).exp();
        2.0 * (1.2 * waves + 0.04 + 2.0 * (time - 0.5)) + 0.5
    };
    assert_guaranteed(&format!("{text}quantity.time = 0.5"), 1e-8, at(0.5), 1e-14);
    assert_guaranteed(&text, 1e-6, at(1.0), 1e-14);
    assert_guaranteed(
        &format!("{text}quantity.time = 0.25"),
        1e-8,
        1.2 * 0.4_f64.cos() * (-0.25_f64).exp(),
        1e-14,
    );
}

#[test]
fn a_walk_that_is_watched_daily_stays_positive_as_sparre_andersen_says() {
    for (dimension, dates) in [(1, 252), (4, 6)] {
        let chance: f64 = (1..=dates).map(|k| 1.0 - 0.5 / f64::from(k)).product();
        let text: String = format!(
            "{}initial = [{{ factor = 'step(x)' }}]\nquantity.point = 0\n\
             event = [{{ every = '1/{dates}', multiply = 'step(minimum(2*exp(x))/2 - 1)' }}]",
            head(dimension)
        );
        assert_guaranteed(&text, 1e-5, chance.powi(dimension as i32), 1e-14);
    }
}

#[test]
fn a_monitored_call_and_its_greeks_agree_with_a_gauss_rule_from_date_to_date() {
    let (barrier, deviation, rise) = (0.9_f64.ln(), 0.2 / 12_f64.sqrt(), 0.03 / 12.0);
    let rule: Vec<(f64, f64)> = [gauss(barrier, 0.0, 6), gauss(0.0, 1.8, 70)].concat();
    let mean = |values: &[f64], x: f64, order: usize| -> f64 {
        let term = |(&(y, weight), value): (&(f64, f64), &f64)| {
            let distance: f64 = (y - x - rise) / deviation;
            let hermite: f64 =
                [1.0, distance, distance * distance - 1.0][order] / deviation.powi(order as i32);
            weight * value * bell(y - x - rise, deviation) * hermite
        };
        (-0.05_f64 / 12.0).exp() * rule.iter().zip(values).map(term).sum::<f64>()
    };
    let mut values: Vec<f64> =
        rule.iter().map(|(y, _)| (100.0 * y.exp() - 100.0).max(0.0)).collect();
    for _ in 1..12 {
        values = rule.iter().map(|&(x, _)| mean(&values, x, 0)).collect();
    }
    for (order, derivative) in
        ["", ", derivative = [1]", ", derivative = [1, 1]"].into_iter().enumerate()
    {
        let text: String = format!(
            "{}operator = {{ diffusion = 0.02, drift = -0.03, reaction = 0.05 }}\n\
             initial = [{{ factor = 'max(100*exp(x) - 100, 0)' }}]\nquantity = {{ point = 0{derivative} }}\n\
             event = [{{ every = '1/12', multiply = 'step(x - ln(0.9))' }}]",
            head(1)
        );
        assert_guaranteed(&text, 1e-6, mean(&values, 0.0, order), 1e-8);
    }
}

#[test]
fn bells_on_uneven_dates_give_what_a_kalman_filter_does_under_any_correlation() {
    let correlation = arr2(&[[1.0, 0.5, -0.3], [0.5, 1.0, 0.2], [-0.3, 0.2, 1.0]]);
    // The first volatility is 1 until t = 0.5, and 2 from then on.
    let covariance = |from: f64, to: f64| {
        let part = |length: f64, first: f64| {
            let scales = Array2::from_diag(&arr1(&[first, 0.7, 1.2]));
            scales.dot(&correlation).dot(&scales) * length.max(0.0)
        };
        part(to.min(0.5) - from, 1.0) + part(to - from.max(0.5), 2.0)
    };
    // Each factor exp(-x²/2) is an observation of 0, with the variance 1.
    let value = |start: [f64; 3]| {
        let (mut centre, mut spread, mut mass) = (arr1(&start), Array2::zeros((3, 3)), 1.0);
        for (from, to) in [(0.7, 1.0), (0.6, 0.7), (0.0, 0.6)] {
            (centre, spread) =
                (centre - arr1(&[0.3, 0.0, -0.2]) * (to - from), spread + covariance(from, to));
            for i in 0..3 {
                let (column, total): (Array1<f64>, f64) =
                    (spread.column(i).to_owned(), spread[[i, i]] + 1.0);
                mass *= (2.0 * PI).sqrt() * bell(centre[i], total.sqrt());
                centre = &centre - &column * (centre[i] / total);
                spread -= &Array2::from_shape_fn((3, 3), |(j, k)| column[j] * column[k] / total);
            }
            centre[1] += 0.4;
        }
        mass
    };
    let text: String = format!(
        "{}operator.diffusion = {{ volatility = ['1 + step(t - 0.5)', 0.7, 1.2], correlation = {correlation} }}\n\
         operator.drift = [0.3, 0, -0.2]\ninitial = [{{ factor = 'exp(-x^2/2)' }}]\nquantity.point = [0.5, 0, 0.1]\n\
         event = [{{ time = [0.6, 0.7], multiply = 'exp(-sum(x^2)/2)', shift = [0, 0.4, 0] }}]\n",
        head(3)
    );
    assert_guaranteed(&text, 1e-5, value([0.5, 0.0, 0.1]), 1e-14);
    let at = |a: f64, b: f64| value([0.5 + 1e-3 * a, 0.0, 0.1 + 1e-3 * b]);
    let mixed: f64 = (at(1.0, 1.0) - at(1.0, -1.0) - at(-1.0, 1.0) + at(-1.0, -1.0)) / 4e-6;
    assert_guaranteed(&format!("{text}quantity.derivative = [1, 3]"), 1e-3, mixed, 1e-8);
}

/// For standard walks with the correlation 1/2: the chance that all are positive at the time 1/2, if
/// `is_watched`, and above a level at the time 1. Given the common factor's path they are independent.
fn all_above(dimension: i32, is_watched: bool, level: f64) -> f64 {
    let (nodes, halfway) =
        (Vec::from_iter((-16..=16).map(|k| 0.2 * f64::from(k))), gauss(0.0, 6.0, 12));
    let given = |first: f64, second: f64| match is_watched {
        true => {
            let term = |&(x, weight): &(f64, f64)| {
                weight * bell(x - first, 0.5) * normal_below((x + second - level) / 0.5)
            };
            halfway.iter().map(term).sum()
        }
        false => normal_below((first + second - level) * SQRT_2),
    };
    let pairs = nodes.iter().flat_map(|&a| nodes.iter().map(move |&b| (a, b)));
    pairs.map(|(a, b)| 0.04 * bell(a, 0.5) * bell(b, 0.5) * f64::powi(given(a, b), dimension)).sum()
}

#[test]
fn a_worst_of_autocallable_agrees_with_a_gauss_rule_over_the_common_factor() {
    for dimension in [3, 5] {
        let survives =
            |level: f64| all_above(dimension, false, level) - all_above(dimension, true, level);
        let called: f64 = 1.0 / f64::from(dimension + 1);
        // The payoff is the worst ratio between 1/2 and 1.
        let levels = gauss(0.5_f64.ln(), 0.0, 2).into_iter();
        let rest: f64 = levels.map(|(y, weight)| weight * y.exp() * survives(y)).sum();
        let text: String = format!(
            "{}operator.diffusion = {{ volatility = 1, correlation = 0.5 }}\nquantity.point = 0\n\
             initial = [{{ formula = 'min(max(minimum(exp(x)), 0.5), 1)' }}]\n\
             event = [{{ time = 0.5, multiply = '1 - prod(step(x))', add = '1.1*prod(step(x))' }}]",
            head(dimension as usize)
        );
        assert_guaranteed(&text, 1e-5, 1.1 * called + 0.5 * (1.0 - called) + rest, 1e-8);
    }
}

#[test]
fn a_basket_that_one_asset_can_void_agrees_with_a_gauss_rule() {
    // Given x1 at the time 1/2, the sum at the end is normal, with the mean 2 x1 and the variance 4.
    let call = |mean: f64| mean * normal_below(mean / 2.0) + 4.0 * bell(mean, 2.0);
    let term = |(x, weight): (f64, f64)| weight * bell(x, 0.5_f64.sqrt()) * call(2.0 * x - 1.0);
    let text: String = format!(
        "{}operator.diffusion = {{ volatility = 1, correlation = 0.5 }}\nquantity.point = 0\n\
         initial = [{{ formula = 'max(sum(x) - 1, 0)' }}]\nevent = [{{ time = 0.5, multiply = 'step(x1 + 0.2)' }}]",
        head(3)
    );
    assert_guaranteed(&text, 1e-5, gauss(-0.2, 7.0, 30).into_iter().map(term).sum(), 1e-10);
}

#[test]
fn a_sum_that_is_watched_stays_positive_as_sparre_andersen_says() {
    for (dimension, sum) in [(2, "x1 - 2*x2"), (3, "x1 - 0.5*x2 + 2*x3")] {
        let text: String = format!(
            "{}operator.diffusion = {{ volatility = 1, correlation = 0.3 }}\nquantity.point = 0\n\
             initial = [{{ formula = 'step({sum})' }}]\nevent = [{{ every = '1/3', multiply = '1 - step(-({sum}))' }}]",
            head(dimension)
        );
        assert_guaranteed(&text, 1e-4, 5.0 / 16.0, 0.0);
    }
}

#[test]
fn events_without_a_proof_are_refused_with_the_reason() {
    for (dimension, body, words) in [
        (5, "event = [{ time = 0.5, multiply = 'exp(x1)' }]", "no sum of products of bounded"),
        (5, "event = [{ time = 0.5, multiply = 'step(sum(x))' }]", "more than three coordinates"),
        (5, "event = [{ time = 0.5, add = 'ln(t - 1)' }]", "undefined"),
        (5, "event = [{ time = 0.5, add = 1 }]\nsource = [{ factor = 1 }]", "a source"),
        (5, "event = [{ time = 1, add = 'abs(x1)' }]\nquantity.derivative = [1]", "on a date"),
        (
            17,
            "event = [{ time = 0.5, multiply = 'prod(step(x))' }]\nquantity.derivative = [1]",
            "more than 16",
        ),
    ] {
        let text: String =
            format!("{}initial = [{{ factor = 1 }}]\nquantity.point = 0\n{body}", head(dimension));
        let refusal = Solver::new(Problem::from_toml(&text).unwrap(), &Options::default()).err();
        let message: String = refusal.unwrap().to_string();
        assert!(message.contains(words), "{message}");
    }
}

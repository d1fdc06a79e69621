//! Means against closed forms and dense quadrature.

mod correlations;
mod integrals;
mod sources;

use std::f64::consts::{PI, SQRT_2};

use super::motion::Generator;
use super::passes::{Batch, Request, enclose};
use super::{request, require_routes};
use crate::basis::gauss_legendre;
use crate::data::Monitor;
use crate::equation::Pde;
use crate::number::{Ball, Upper};
use crate::problem::Problem;
use crate::spacetime::Fault;

const DERIVATIVES: [&[usize]; 5] = [&[], &[0], &[1], &[0, 0], &[0, 1]];

fn problem(dimension: usize, domain: &str, tables: &str) -> Problem {
    let text = format!("dimension = {dimension}\nfinal_time = 1\ndomain = {domain}\n{tables}");
    Problem::from_toml(&text).unwrap()
}

fn free(dimension: usize, operator: &str, data: &str) -> Problem {
    problem(dimension, "[-inf, inf]", &format!("[operator]\n{operator}\n{data}"))
}

fn initial(formula: &str) -> String {
    format!("[[initial]]\nformula = '{formula}'")
}

/// For each problem, the derivatives at a point and the time 1. The first one's operator serves for all.
fn means(
    problems: &[&Problem],
    point: &[f64],
    derivatives: &[&[usize]],
    radius: f64,
) -> Result<Vec<Ball>, Fault> {
    let pdes: Vec<Pde> = problems.iter().map(|problem| Pde::of(problem)).collect();
    let operator = Generator::new(&pdes[0], point).unwrap();
    let requests: Vec<Request> =
        pdes.iter().flat_map(|pde| derivatives.iter().map(|it| request(pde, it))).collect();
    requests.iter().for_each(|request| request.check(&operator, 1.0).unwrap());
    let mut values: Vec<Ball> = vec![Ball::UNKNOWN; requests.len()];
    let (tolerance, observer) = (&|_, _| Upper::from(radius), &|_: &[Ball]| {});
    let batch = Batch { operator: &operator, time: 1.0, requests: &requests, tolerance, observer };
    enclose(batch, &mut values, Default::default(), &Monitor::default())?;
    Ok(values)
}

/// The means meet the radius, and hold the `exact` values, which may be off by a thousandth of it.
#[track_caller]
fn assert_means(problem: &Problem, point: &[f64], exact: &[(&[usize], f64)], radius: f64) {
    let derivatives: Vec<&[usize]> = exact.iter().map(|pair| pair.0).collect();
    for (found, &(derivative, exact)) in
        means(&[problem], point, &derivatives, radius).unwrap().iter().zip(exact)
    {
        let (centre, bound) = (found.centre.to_f64(), found.radius.to_f64());
        assert!(
            bound <= radius && (centre - exact).abs() <= bound + 1e-3 * radius,
            "{centre} ± {bound:e} for {exact}, derivative {derivative:?} at {point:?} of\n{}",
            problem.text()
        );
    }
}

fn normal(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

fn density(x: f64) -> f64 {
    (-0.5 * x * x).exp() / (2.0 * PI).sqrt()
}

/// Gauss's rule on equal panels between the `ends`.
fn panels(mut ends: Vec<f64>, width: f64) -> Vec<(f64, f64)> {
    let ((nodes, weights), mut all) = (gauss_legendre(10), Vec::new());
    ends.sort_by(f64::total_cmp);
    for pair in ends.windows(2) {
        let count: f64 = ((pair[1] - pair[0]) / width).ceil();
        let length: f64 = (pair[1] - pair[0]) / count;
        for panel in 0..count as usize {
            let rule = nodes.iter().zip(&weights);
            all.extend(rule.map(|(x, w)| (pair[0] + (panel as f64 + x) * length, w * length)));
        }
    }
    all
}

type OfPrices<T> = Box<dyn Fn(&[f64]) -> T>;

/// A payoff in the prices `e^x`, and the prices of the next asset at which it is not smooth.
struct Payoff {
    formula: String,
    value: OfPrices<f64>,
    kinks: OfPrices<Vec<f64>>,
}

fn payoff(kind: usize, dimension: usize, strike: f64) -> Payoff {
    let total: f64 = dimension as f64 * strike;
    let sum = |prices: &[f64]| prices.iter().sum::<f64>();
    let best = |prices: &[f64]| prices.iter().copied().fold(0.0, f64::max);
    let worst = |prices: &[f64]| prices.iter().copied().fold(f64::MAX, f64::min);
    let (formula, value): (String, OfPrices<f64>) = match kind {
        0 => {
            (format!("max(sum(exp(x)) - {total}, 0)"), Box::new(move |s| (sum(s) - total).max(0.0)))
        }
        1 => (
            format!("x1*step({total} - sum(exp(x)))"),
            Box::new(move |s| s[0].ln() * f64::from(sum(s) < total)),
        ),
        2 => (
            format!("max(maximum(exp(x)) - {strike}, 0)"),
            Box::new(move |s| (best(s) - strike).max(0.0)),
        ),
        3 => (
            format!("cos(3*x2)*minimum(exp(x))*step(minimum(exp(x)) - {strike})"),
            Box::new(move |s| (3.0 * s[1].ln()).cos() * worst(s) * f64::from(worst(s) > strike)),
        ),
        _ => (
            format!("prod(abs(exp(x) - {strike}) + step(exp(x) - {strike}))"),
            Box::new(move |s| {
                s.iter().map(|s| (s - strike).abs() + f64::from(*s > strike)).product()
            }),
        ),
    };
    let kinks = move |earlier: &[f64]| match kind {
        0 | 1 => vec![total - sum(earlier)],
        _ => [earlier, &[strike]].concat(),
    };
    Payoff { formula, value, kinks: Box::new(kinks) }
}

/// The law of `centre + root u` for a standard normal `u`, with a lower triangular `root`.
struct Law {
    centre: Vec<f64>,
    root: Vec<Vec<f64>>,
}

impl Law {
    /// Solves with the transposed root, for the first two entries.
    fn score(&self, normals: &[f64]) -> [f64; 2] {
        let mut score: [f64; 3] = [0.0; 3];
        for i in (0..normals.len()).rev() {
            let later: f64 = (i + 1..normals.len()).map(|j| self.root[j][i] * score[j]).sum();
            score[i] = (normals[i] - later) / self.root[i][i];
        }
        [score[0], score[1]]
    }

    /// Adds the payoff times the products of scores that [`DERIVATIVES`] need, by nested quadrature.
    fn integrate(
        &self,
        payoff: &Payoff,
        [normals, prices]: [&mut Vec<f64>; 2],
        weight: f64,
        sums: &mut [f64; 5],
    ) {
        let next: usize = normals.len();
        if next == self.centre.len() {
            let ([a, b], value) = (self.score(normals), weight * (payoff.value)(prices));
            sums.iter_mut().zip([1.0, a, b, a * a, a * b]).for_each(|(sum, it)| *sum += it * value);
            return;
        }
        let row: &[f64] = &self.root[next];
        let centre: f64 =
            self.centre[next] + normals.iter().zip(row).map(|(u, it)| u * it).sum::<f64>();
        let kinks =
            (payoff.kinks)(prices).into_iter().map(|price| (price.ln() - centre) / row[next]);
        for (u, length) in panels(kinks.filter(|u| u.abs() < 8.0).chain([-8.0, 8.0]).collect(), 1.6)
        {
            normals.push(u);
            prices.push((centre + row[next] * u).exp());
            self.integrate(payoff, [normals, prices], weight * length * density(u), sums);
            normals.pop();
            prices.pop();
        }
    }

    fn means(&self, payoff: &Payoff) -> [f64; 5] {
        let (size, mut sums) = (self.centre.len(), [0.0; 5]);
        self.integrate(payoff, [&mut Vec::new(), &mut Vec::new()], 1.0, &mut sums);
        for k in 0..size {
            let [a, b] = self.score(&Vec::from_iter((0..size).map(|i| f64::from(i == k))));
            (sums[3], sums[4]) = (sums[3] - a * a * sums[0], sums[4] - a * b * sums[0]);
        }
        sums
    }
}

#[test]
fn random_payoffs_and_their_derivatives_match_dense_quadrature() {
    let mut random = fastrand::Rng::with_seed(21);
    let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
    for case in 0..30 {
        let size: usize = if case < 25 { 2 } else { 3 };
        let mut entry = |i: usize, j: usize| match i.cmp(&j) {
            std::cmp::Ordering::Equal => between(0.15, 0.3),
            std::cmp::Ordering::Greater => between(-0.1, 0.2),
            std::cmp::Ordering::Less => 0.0,
        };
        let root: Vec<Vec<f64>> =
            (0..size).map(|i| (0..size).map(|j| entry(i, j)).collect()).collect();
        let half = |a: &[f64], b: &[f64]| 0.5 * a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let diffusion: Vec<Vec<f64>> =
            root.iter().map(|a| root.iter().map(|b| half(a, b)).collect()).collect();
        let [point, drift] =
            [(); 2].map(|()| Vec::from_iter((0..size).map(|_| between(-0.1, 0.1))));
        let payoff: Payoff = payoff(case % 5, size, between(0.8, 1.25));
        let law = Law { centre: point.iter().zip(&drift).map(|(x, q)| x - q).collect(), root };
        let exact =
            DERIVATIVES.into_iter().zip(law.means(&payoff).map(|mean| mean * (-0.25_f64).exp()));
        let operator = format!("diffusion = {diffusion:?}\ndrift = {drift:?}\nreaction = 0.25");
        let radius: f64 = if case % 2 == 0 { 1e-3 } else { 1e-5 };
        assert_means(
            &free(size, &operator, &initial(&payoff.formula)),
            &point,
            &Vec::from_iter(exact),
            radius,
        );
    }
}

#[test]
fn the_exchange_option_has_margrabe_s_value_at_any_correlation() {
    for correlation in [-0.99, 0.0, 0.6, 0.9999] {
        let operator = format!(
            "diffusion = {{ volatility = [0.3, 0.2], correlation = {correlation} }}\ndrift = [0.045, 0.02]"
        );
        let spread: f64 = f64::sqrt(0.13 - 0.12 * correlation);
        let (above, first) = (0.1 / spread + 0.5 * spread, 0.1_f64.exp());
        let (delta, bend) = (first * normal(above), first * density(above) / spread);
        let exact: [f64; 5] =
            [delta - normal(above - spread), delta, -normal(above - spread), delta + bend, -bend];
        let problem: Problem = free(2, &operator, &initial("max(exp(x1) - exp(x2), 0)"));
        assert_means(
            &problem,
            &[0.1, 0.0],
            &Vec::from_iter(DERIVATIVES.into_iter().zip(exact)),
            1e-4,
        );
    }
}

#[test]
fn a_basket_with_a_long_tail_matches_dense_quadrature() {
    let root = vec![vec![0.8, 0.0, 0.0], vec![0.0, 0.7, 0.0], vec![0.0, 0.0, 0.6]];
    let (law, payoff) = (Law { centre: vec![0.0; 3], root }, payoff(0, 3, 1.5));
    let exact = Vec::from_iter(DERIVATIVES.into_iter().zip(law.means(&payoff)).take(2));
    assert_means(
        &free(3, "diffusion = [0.32, 0.245, 0.18]", &initial(&payoff.formula)),
        &[0.0; 3],
        &exact,
        1e-4,
    );
    let operator: &str = "diffusion = [[0.5, 0.15], [0.15, 0.65]]\ndrift = [0.5, 0.7]";
    // Margrabe's value, with the variance 1.7 of the difference.
    let exact: f64 = (-0.05_f64).exp() * -normal((0.05 - 0.85) / 1.7_f64.sqrt())
        + normal((0.05 + 0.85) / 1.7_f64.sqrt());
    let spread: Problem = free(2, operator, &initial("max(exp(x1) - exp(x2), 0)"));
    assert_means(&spread, &[0.0; 2], &[(&[], exact)], 1e-4);
}

#[test]
fn many_coordinates_with_several_factors_have_a_normal_sum() {
    let loadings = |i: usize| [0.5 + 0.2 * (i as f64).sin(), 0.3 * (i as f64).cos()];
    let entry = |i: usize, j: usize| match i == j {
        true => 1.0,
        false => loadings(i)[0] * loadings(j)[0] + loadings(i)[1] * loadings(j)[1],
    };
    let matrix: Vec<Vec<f64>> = (0..24).map(|i| (0..24).map(|j| entry(i, j)).collect()).collect();
    let deviation: f64 = (2.0 * matrix.iter().flatten().sum::<f64>()).sqrt();
    let ladder: Vec<Problem> = (0..3)
        .map(|k| {
            free(
                24,
                &format!("diffusion = {matrix:?}"),
                &initial(&format!("max(sum(x) - {}, 0)", 10 * k)),
            )
        })
        .collect();
    for (k, found) in
        means(&Vec::from_iter(&ladder), &[0.0; 24], &[&[]], 1e-6).unwrap().into_iter().enumerate()
    {
        let strike: f64 = 10.0 * k as f64 / deviation;
        let exact: f64 = deviation * (density(strike) - strike * normal(-strike));
        assert!(
            found.radius.to_f64() <= 1e-6 && (found - exact).holds_zero(),
            "{found:?} for {exact}"
        );
    }
}

#[test]
fn data_that_are_huge_where_paths_hardly_end_keep_their_digits() {
    // A chi-square variable S with 40 degrees of freedom has E (1/S)^k = 1/(38 · 36 ⋯ (40 - 2k)).
    let problem: Problem = free(40, "diffusion = 0.5", &initial("(1e-9 + sum(x^2))^(-2)"));
    assert_means(&problem, &[0.0; 40], &[(&[], 1.0 / (38.0 * 36.0))], 1e-8);
}

#[test]
fn an_outer_function_may_end_where_its_sum_does() {
    // The mean of a chi variable with six degrees of freedom.
    let problem: Problem = free(6, "diffusion = 0.5", &initial("sqrt(sum(x^2))"));
    assert_means(&problem, &[0.0; 6], &[(&[], 15.0 / 16.0 * (2.0 * PI).sqrt())], 1e-3);
}

#[test]
fn coefficients_in_time_enter_by_their_integrals() {
    let operator = "diffusion = { volatility = ['0.1 + 0.2*t', '0.3*step(t - 0.4)'], correlation = 0.5 }\n\
                    drift = ['t', 0]\nreaction = 'abs(t - 0.5)'";
    let variance: f64 = (0.027 - 0.001) / 0.6 + 0.09 * 0.6 + 0.3 * (0.06 + 0.1 * 0.84);
    let exact: f64 = (-0.25_f64).exp() * normal(-0.5 / variance.sqrt());
    assert_means(&free(2, operator, &initial("step(x1 + x2)")), &[0.0; 2], &[(&[], exact)], 1e-8);
    // The source e^x has the mean exp(∫M) at the lag s, with ∫M = s (2 - s).
    let source: Problem = free(1, "diffusion = '2*t'", "[[source]]\nformula = 'exp(x1)'");
    let exact: f64 = 1.0_f64.exp() * 0.5 * PI.sqrt() * libm::erf(1.0);
    assert_means(&source, &[0.0], &[(&[], exact), (&[0], exact)], 1e-6);
}

#[test]
fn sources_with_kinks_have_values_and_derivatives() {
    // At the lag s, x1 - x2 has the variance s.
    let operator: &str = "diffusion = { volatility = 1, correlation = 0.5 }";
    let problem: Problem =
        free(2, operator, "[[source]]\nformula = 'abs(x1 - x2)*(1 + step(t - 0.75))'");
    let (mean, bend) = (4.0 / 3.0 * density(0.0) * 1.125, 4.0 * density(0.0) * 1.5);
    assert_means(&problem, &[0.0; 2], &[(&[], mean), (&[0], 0.0), (&[0, 1], -bend)], 1e-3);
    // The wave sin(x - t) is damped by e^(-s).
    let moving: Problem = free(1, "diffusion = 1", "[[source]]\nfactor = 'sin(x - t)'");
    let rule: Vec<(f64, f64)> = panels(vec![0.0, 1.0], 1.0);
    let over_lags =
        |wave: fn(f64) -> f64| rule.iter().map(|(s, w)| w * (-s).exp() * wave(s - 0.7)).sum();
    assert_means(&moving, &[0.3], &[(&[], over_lags(f64::sin)), (&[0], over_lags(f64::cos))], 1e-4);
}

#[test]
fn walls_have_derivatives_in_each_kind_of_kernel() {
    let waves = [
        ("dirichlet", "sin(pi*x)", PI, 0.0),
        ("neumann", "cos(pi*x)", PI, 0.5 * PI),
        ("periodic", "sin(2*pi*x)", 2.0 * PI, 0.0),
    ];
    for ((kind, factor, frequency, phase), diffusion) in
        waves.into_iter().flat_map(|it| [(it, 0.02), (it, 0.2)])
    {
        let tables = format!(
            "[operator]\ndiffusion = {diffusion}\n[boundary]\nkind = '{kind}'\n[[initial]]\nfactor = '{factor}'"
        );
        let (size, (sine, cosine)) =
            ((-diffusion * frequency * frequency).exp(), (0.1 * frequency + phase).sin_cos());
        let exact: [(&[usize], f64); 3] = [
            (&[], size * sine),
            (&[0], size * frequency * cosine),
            (&[0, 0], -size * frequency * frequency * sine),
        ];
        assert_means(&problem(1, "[0, 1]", &tables), &[0.1], &exact, 1e-8);
    }
    // The chance to survive a drift towards one wall is N(x - 1) - e^(2x) N(-x - 1).
    let half: Problem =
        problem(1, "[0, inf]", "[operator]\ndiffusion = 0.5\ndrift = 1\n[[initial]]\nfactor = 1");
    let (mirrored, bell) = (1.0_f64.exp() * normal(-1.5), density(0.5));
    let exact: [(&[usize], f64); 3] = [
        (&[], normal(-0.5) - mirrored),
        (&[0], 2.0 * bell - 2.0 * mirrored),
        (&[0, 0], 3.0 * bell - 4.0 * mirrored),
    ];
    assert_means(&half, &[0.5], &exact, 1e-9);
}

#[test]
fn a_barrier_may_watch_a_correlated_coordinate() {
    let tables = "[operator]\ndiffusion = { volatility = 1, correlation = 0.6 }\n[[initial]]\nformula = 'exp(x1)'";
    // The weight e^x1 gives the second coordinate the drift 0.6, away from its wall.
    let exact: f64 = 0.5_f64.exp() * (normal(1.1) - (-0.6_f64).exp() * normal(0.1));
    let problem: Problem = problem(2, "[[-inf, inf], [0, inf]]", tables);
    let slope: f64 = 0.5_f64.exp() * (2.0 * density(1.1) + 1.2 * (-0.6_f64).exp() * normal(0.1));
    assert_means(&problem, &[0.0, 0.5], &[(&[], exact), (&[1], slope), (&[0, 1], slope)], 1e-8);
}

#[test]
fn a_count_and_a_local_coupling_have_bounds() {
    let count: Problem = free(5, "diffusion = 1", &initial("step(sum(step(x)) - 3.5)"));
    assert_means(&count, &[0.0; 5], &[(&[], 6.0 / 32.0)], 1e-2);
    let local: Problem = free(2, "diffusion = 0.5", &initial("cos(x1*x2)"));
    assert_means(&local, &[0.0; 2], &[(&[], 0.5_f64.sqrt())], 1e-2);
}

#[test]
fn data_that_grow_too_fast_or_are_undefined_are_refused() {
    let refusal = |data: &str| {
        means(&[&free(2, "diffusion = 1", data)], &[0.0; 2], &[&[]], 1e-3).unwrap_err().to_string()
    };
    for formula in ["exp(x1^2)", "exp(exp(x1))*x2", "sinh(sum(x^2))", "exp(maximum(x^3))"] {
        assert!(refusal(&initial(formula)).contains("grows too fast"), "{formula}");
    }
    assert!(refusal("[[source]]\nformula = 'exp(x1^2)'").contains("grows too fast"));
    assert!(refusal(&initial("sqrt(x1)")).contains("undefined"));
    assert!(refusal(&initial("1/x1")).contains("not square-integrable"));
    let tables = "[operator]\ndiffusion = { volatility = 1, correlation = 0.5 }\n[[initial]]\nfactor = 1\n\
                  [quantity]\npoint = 0.5\nderivative = [1]";
    let refusal: String = require_routes(&problem(2, "[0, 1]", tables)).unwrap_err().to_string();
    assert!(refusal.contains("wall is correlated"), "{refusal}");
}

#[test]
fn a_barrier_whose_covariance_changes_in_time_is_no_mean() {
    let operator = "[operator]\ndiffusion = { volatility = ['1 + t', 1], correlation = 0.8 }";
    let problem = problem(2, "[[-inf, inf], [0, inf]]", &format!("{operator}\n{}", initial("x1")));
    let pde = Pde::of(&problem);
    let checked = request(&pde, &[]).check(&Generator::new(&pde, &[0.0, 1.0]).unwrap(), 1.0);
    assert_eq!(checked, Err(super::obstacle::NoMean::TimedWall));
}

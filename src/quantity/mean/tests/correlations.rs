//! Chains, baskets and comparisons under correlations without few common factors; flat and geometric payoffs.

use super::{
    DERIVATIVES, Law, Payoff, assert_means, density, free, initial, means, normal, panels,
};
use crate::number::Ball;
use crate::problem::Problem;

const LINKS: [f64; 8] = [0.6, 0.8, -0.5, 0.3, 0.0, 0.7, 0.9, 0.45];
const VOLATILITIES: [f64; 9] = [0.2, 0.25, 0.15, 0.3, 0.2, 0.22, 0.18, 0.26, 0.2];
const IN_ORDER: [usize; 9] = [0, 1, 2, 3, 4, 5, 6, 7, 8];
/// An order in which the chain is not recognised.
const SHUFFLED: [usize; 9] = [0, 1, 6, 3, 8, 5, 2, 7, 4];

fn covariance(i: usize, j: usize) -> f64 {
    VOLATILITIES[i] * VOLATILITIES[j] * LINKS[i.min(j)..i.max(j)].iter().product::<f64>()
}

fn chained(order: [usize; 9], formula: &str) -> Problem {
    let diffusion = order.map(|i| order.map(|j| 0.5 * covariance(i, j)));
    free(9, &format!("diffusion = {diffusion:?}"), &initial(formula))
}

/// The chance that no coordinate of the chain is above a level, from one coordinate's density to the next.
fn stays_below(level: f64) -> f64 {
    let mut masses: Vec<(f64, f64)> = vec![(0.0, 1.0)];
    for (volatility, link) in VOLATILITIES.into_iter().zip([0.0].into_iter().chain(LINKS)) {
        let rest: f64 = (1.0 - link * link).sqrt();
        let at = |x: f64| {
            masses.iter().map(|(y, mass)| mass * density((x - link * y) / rest)).sum::<f64>()
        };
        let rule = panels(vec![-8.0, (level / volatility).min(8.0)], 1.0).into_iter();
        masses = rule.map(|(x, weight)| (x, weight * at(x) / rest)).collect();
    }
    masses.iter().map(|mass| mass.1).sum()
}

/// A call on the greatest coordinate.
fn best_of_chain() -> f64 {
    panels(vec![0.1, 2.4], 0.3)
        .into_iter()
        .map(|(level, weight)| weight * (1.0 - stays_below(level)))
        .sum()
}

#[test]
fn a_chain_has_a_normal_sum_and_the_maximum_of_its_transitions() {
    let deviation: f64 =
        IN_ORDER.iter().flat_map(|&i| IN_ORDER.map(|j| covariance(i, j))).sum::<f64>().sqrt();
    let strike: f64 = 0.3 / deviation;
    let (above, bend) = (normal(-strike), density(strike) / deviation);
    let exact: [f64; 5] =
        [deviation * (density(strike) - strike * above), above, above, bend, bend];
    let exact = Vec::from_iter(DERIVATIVES.into_iter().zip(exact));
    assert_means(&chained(IN_ORDER, "max(sum(x) - 0.3, 0)"), &[0.0; 9], &exact, 1e-6);
    let exact: f64 = (0.5 * deviation * deviation).exp();
    assert_means(
        &chained(IN_ORDER, "exp(sum(x))"),
        &[0.0; 9],
        &[(&[], exact), (&[0, 1], exact)],
        1e-7,
    );
    assert_means(
        &chained(IN_ORDER, "prod(step(0.2 - x))"),
        &[0.0; 9],
        &[(&[], stays_below(0.2))],
        1e-7,
    );
    assert_means(
        &chained(IN_ORDER, "max(maximum(x) - 0.1, 0)"),
        &[0.0; 9],
        &[(&[], best_of_chain())],
        1e-6,
    );
}

#[test]
fn a_basket_s_moments_agree_with_the_chain_that_it_hides() {
    let payoffs =
        ["max(mean(exp(x)) - 1, 0)", "max(3 - sum(0.3*2^x), 0)", "step(1.1 - mean(exp(-x)))"];
    for (formula, radius) in payoffs.into_iter().zip([1e-3, 1e-4, 1e-2]) {
        let all = |order, radius| {
            means(&[&chained(order, formula)], &[0.0; 9], &DERIVATIVES, radius).unwrap()
        };
        for (found, exact) in all(SHUFFLED, radius).into_iter().zip(all(IN_ORDER, 0.1 * radius)) {
            let is_near: bool = found.radius.to_f64() <= radius && exact.radius.to_f64() <= radius;
            assert!(is_near && (found - exact).holds_zero(), "{formula}: {found:?} for {exact:?}");
        }
    }
}

#[test]
fn a_best_of_lies_between_two_comparisons() {
    let problem: Problem = chained(SHUFFLED, "max(maximum(x) - 0.1, 0)");
    let found: Ball = means(&[&problem], &[0.0; 9], &[&[]], 0.05).unwrap()[0];
    assert!(found.radius.to_f64() <= 0.05 && (found - best_of_chain()).holds_zero(), "{found:?}");
}

#[test]
fn a_basket_of_capped_assets_matches_dense_quadrature() {
    let payoff = Payoff {
        formula: "max(sum(min(exp(x), 1.2)) - 2, 0)".to_owned(),
        value: Box::new(|prices| (prices.iter().map(|it| it.min(1.2)).sum::<f64>() - 2.0).max(0.0)),
        kinks: Box::new(|earlier| vec![1.2, 2.0 - earlier.first().map_or(1.2, |it| it.min(1.2))]),
    };
    let law = Law { centre: vec![0.0; 2], root: vec![vec![0.2, 0.0], vec![0.1, 0.2]] };
    let problem: Problem =
        free(2, "diffusion = [[0.02, 0.01], [0.01, 0.025]]", &initial(&payoff.formula));
    assert_means(&problem, &[0.0; 2], &[(&[], law.means(&payoff)[0])], 1e-4);
}

#[test]
fn products_of_exponentials_have_black_s_value() {
    let cases = [
        ("exp(x1)/exp(x2)", 1.0, [1.0, -1.0, 0.0, 0.0]),
        ("prod(2*exp(x))^(1/d)", 2.0, [0.25; 4]),
        ("sqrt(exp(x1)*exp(x3 - x4))/(0.5*exp(x2))^2", 4.0, [0.5, -2.0, 0.5, -0.5]),
    ];
    for (product, scale, powers) in cases {
        let (sum, squares) = powers.iter().fold((0.0, 0.0), |(a, b), it| (a + it, b + it * it));
        let deviation: f64 = 0.3 * f64::sqrt(0.4 * sum * sum + 0.6 * squares);
        let above: f64 = f64::ln(scale / 1.5) / deviation;
        let exact: f64 = scale * (0.5 * deviation * deviation).exp() * normal(above + deviation)
            - 1.5 * normal(above);
        let operator: &str = "diffusion = { volatility = 0.3, correlation = 0.4 }";
        let problem: Problem = free(4, operator, &initial(&format!("max({product} - 1.5, 0)")));
        assert_means(&problem, &[0.0; 4], &[(&[], exact)], 1e-6);
    }
}

//! Sources with moving fronts, fluxes and transfers, between Neumann walls.

use std::f64::consts::PI;

use super::{assert_means, normal, panels, problem};

const INSULATED: &str = "[operator]\ndiffusion = 0.02\n[boundary]\nkind = 'neumann'";

/// The chance that a path between reflecting walls at 0 and 1 ends in an interval, by images.
fn ends_within(start: f64, lag: f64, [low, high]: [f64; 2]) -> f64 {
    let below = |end: f64, image: f64| normal((end.clamp(0.0, 1.0) - image) / (0.04 * lag).sqrt());
    let images = (-2..=2).flat_map(|n| [start, -start].map(|it| it + 2.0 * f64::from(n)));
    images.map(|image| below(high, image) - below(low, image)).sum()
}

#[test]
fn a_box_may_move_through_an_insulated_wall() {
    let factors = "['step(0.2 - abs(x - 0.3 - 0.6*t))', 'step(x - 0.1)*step(0.2 + t^2/2 - x)', 1]";
    let problem = problem(3, "[0, 1]", &format!("{INSULATED}\n[[source]]\nfactor = {factors}"));
    let point: [f64; 3] = [1.0, 0.4, 0.0];
    // The lag is the square of the variable. The box meets the wall at the lag 1/6.
    let inflow = |(root, weight): (f64, f64)| {
        let (lag, t) = (root * root, 1.0 - root * root);
        2.0 * root
            * weight
            * ends_within(point[0], lag, [0.1 + 0.6 * t, 0.5 + 0.6 * t])
            * ends_within(point[1], lag, [0.1, 0.2 + 0.5 * t * t])
    };
    let exact: f64 =
        panels(vec![0.0, f64::sqrt(1.0 / 6.0), 1.0], 0.05).into_iter().map(inflow).sum();
    assert_means(&problem, &point, &[(&[], exact)], 1e-5);
}

#[test]
fn a_flux_is_a_source_on_its_wall() {
    let flux: &str = "flux = [[0, 0], [0, '(1 + t)*cos(pi*x1)'], [0, 0]]";
    let problem = problem(3, "[0, 1]", &format!("{INSULATED}\n{flux}"));
    for distance in [0.0, 0.05, 0.6] {
        let inflow = |(root, weight): (f64, f64)| {
            let lag: f64 = root * root;
            let images = [distance, 2.0 - distance, 2.0 + distance]
                .map(|it| (-it * it / (0.08 * lag)).exp());
            2.0 * weight * (2.0 - lag) * (-0.02 * PI * PI * lag).exp() * images.iter().sum::<f64>()
        };
        let sum: f64 = panels(vec![0.0, 1.0], 0.02).into_iter().map(inflow).sum();
        let exact: f64 = sum * f64::cos(0.2 * PI) / f64::sqrt(0.02 * PI);
        assert_means(&problem, &[0.2, 1.0 - distance, 0.0], &[(&[], exact)], 1e-4);
    }
}

/// The solution `exp(βx - λt) cos(kx - phase)` has the transfers that follow from it, or vanishes at 0.
#[test]
fn transfer_and_drift_keep_a_mode_s_shape() {
    let cases = [
        (0.002, 0.0, 1.5, 0.4),
        (0.3, 0.0, 7.5, 0.4),
        (0.0041, -9.0, 1.8, 1.45),
        (0.003, -1.0, 1.6, 0.5 * PI),
        (0.05, -4.0, 1.8, 1.3),
        (0.5, -1.0, 5.0, 0.5 * PI),
    ];
    for (diffusion, beta, frequency, phase) in cases {
        let slope = |x: f64| beta - frequency * f64::tan(frequency * x - phase);
        let (kind, transfer) =
            if phase < 1.5 { ("'neumann'", diffusion * slope(0.0)) } else { ("'dirichlet'", 0.0) };
        let (upper, drift) = (-diffusion * slope(1.0), 2.0 * beta * diffusion);
        let tables = format!(
            "[operator]\ndiffusion = {diffusion}\ndrift = {drift}\n[boundary]\nkind = [[{kind}, 'neumann'], [{kind}, 'neumann']]\n\
             transfer = [[{transfer}, {upper}], [{transfer}, {upper}]]\n[[initial]]\nfactor = 'exp({beta}*x)*cos({frequency}*x - {phase})'"
        );
        let decay: f64 = (-diffusion * (beta * beta + frequency * frequency)).exp();
        let exact = |x: f64| decay * (beta * x).exp() * (frequency * x - phase).cos();
        assert_means(
            &problem(2, "[0, 1]", &tables),
            &[0.03, 1.0],
            &[(&[], exact(0.03) * exact(1.0))],
            1e-8,
        );
    }
}

/// Under the drift `2βM`, the solution `exp(βx - λt) (π cos πx - β sin πx)` has no slope on the walls.
#[test]
fn a_strong_drift_passes_insulated_walls() {
    for (diffusion, beta) in [(0.005, 11.5), (0.02, -11.5)] {
        let tables = format!(
            "[operator]\ndiffusion = {diffusion}\ndrift = {}\n[boundary]\nkind = 'neumann'\n\
             [[initial]]\nfactor = 'exp({beta}*(x - 0.5))*(pi*cos(pi*x) - ({beta})*sin(pi*x))'",
            2.0 * beta * diffusion
        );
        let decay: f64 = f64::exp(-diffusion * (beta * beta + PI * PI));
        for x in [0.1, 0.9] {
            let wave: f64 = PI * (PI * x).cos() - beta * (PI * x).sin();
            let exact: f64 = decay * (beta * (x - 0.5)).exp() * wave;
            assert_means(&problem(1, "[0, 1]", &tables), &[x], &[(&[], exact)], 1e-6);
        }
    }
}

/// The solution `(1 + t)(1 + x1)` has these source and fluxes, whatever the drift and the transfer.
#[test]
fn sources_and_fluxes_pass_walls_with_a_transfer_or_a_drift() {
    for (drift, transfer) in [(0.0, 0.7), (0.6, 0.0), (-0.2, 0.1)] {
        let tables = format!(
            "[operator]\ndiffusion = 0.1\ndrift = [{drift}, 0.3]\n[boundary]\nkind = 'neumann'\n\
             transfer = [[0, {transfer}], 0]\nflux = [['-0.1*(1 + t)', '(0.1 + 2*{transfer})*(1 + t)'], 0]\n\
             [[initial]]\nformula = '1 + x1'\n[[source]]\nformula = '1 + x1 + {drift}*(1 + t)'"
        );
        assert_means(&problem(2, "[0, 1]", &tables), &[1.0, 0.0], &[(&[], 4.0)], 1e-3);
    }
}

//! Sources with moving fronts, and fluxes, between insulated walls.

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

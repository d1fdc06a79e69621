//! The references against the definition of the norm, and against each other.

use std::f64::consts::{PI, SQRT_2};

use ndarray::{Array1, arr1, s};

use super::curve::{PiecewiseCurve, Samples, fourier};
use super::reference::{by_galerkin, by_primitive, by_sines};
use super::*;

/// `∫ ‖e‖²_V + ‖∂t e‖²_V' dt + ‖e(1)‖²` for `h = g = x (1 - x)` and one group, sine by sine.
fn squared_error_by_definition(solution: &Solution, reaction: f64, count: usize) -> f64 {
    let (Group { times, tensor }, basis) =
        (&solution.stage().unwrap().field.groups[&0], Basis::time(0));
    let shapes =
        tensor.labels[0].iter().map(|&index| PiecewiseCurve::of_index(Basis::SPACE, index));
    let [sines, _] = fourier(&Vec::from_iter(shapes), count);
    let coefficients = sines.dot(&tensor.frames[0]).dot(&tensor.top.t()) * unit(solution);
    let time_factors = times.iter().map(|&index| PiecewiseCurve::of_index(basis, index));
    let samples = Samples::of(&Vec::from_iter(
        time_factors.chain([PiecewiseCurve::of_function(24, |_| 0.0)]),
    ));
    let (points, roots) = (arr1(&samples.points), arr1(&samples.roots));
    let squares = coefficients.outer_iter().zip(1..).map(|(w, k)| {
        let frequency = PI * f64::from(k);
        let datum = f64::from(k % 2) * 4.0 * SQRT_2 / frequency.powi(3);
        let rate = frequency * frequency + reaction;
        let transient = |t: f64| (datum - datum / rate) * (-rate * t).exp();
        let exact: Array1<f64> = points.mapv(transient);
        let sampled = |table: &Matrix| table.slice(s![.., ..times.len()]).dot(&w);
        let value = (&exact + datum / rate) * &roots - sampled(&samples.values);
        let slope = exact * -rate * &roots - sampled(&samples.slopes);
        let end = transient(1.0) + datum / rate - arr1(&basis.values(times, 1.0)).dot(&w);
        rate * value.dot(&value) + slope.dot(&slope) / rate + end * end
    });
    squares.sum()
}

#[test]
fn the_residual_gives_the_norm_of_the_error() {
    for reaction in [0.0, 40.0] {
        let solution = solved(&format!(
            "dimension = 1\nfinal_time = 1\n[operator]\nreaction = {reaction}\n\
             [[initial]]\nfactor = 'x*(1-x)'\n[[source]]\nfactor = 'x*(1-x)'\n\
             [solver]\ngroups = 'single'"
        ));
        let expected = squared_error_by_definition(&solution, reaction, 1024);
        let residual = DenseResidual::of(&solution);
        let mut duals = vec![by_sines(&residual, 1024)[0], by_galerkin(&residual, 1024).0];
        duals.extend((reaction == 0.0).then(|| by_primitive(&residual)));
        for dual in duals {
            let ratio = (residual.start_square() + dual) * unit(&solution).powi(2) / expected;
            assert!((ratio - 1.0).abs() < 5e-3, "reaction {reaction}: {ratio}");
        }
    }
}

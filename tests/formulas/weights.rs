//! Weights that are functions of a sum or a maximum, and moments, against sums in one dimension.

use std::f64::consts::PI;

use parabolt::{Layout, Options, Problem, Solution, Solver};

const TIME: f64 = 0.5;
/// The weights of the two products, and the signs of their cosines.
const PRODUCTS: [(f64, f64); 2] = [(1.0, 1.0), (0.5, -1.0)];

/// Two products of `1 ± a_i cos(π x_i)` between insulated walls.
struct Cosines {
    dimension: usize,
    solution: Solution,
}

impl Cosines {
    fn new(dimension: usize, tree: &str) -> Cosines {
        let solution: Solution = super::solve(&format!(
            "dimension = {dimension}\nfinal_time = {TIME}\noperator = {{ diffusion = 0.02 }}\n\
             boundary = {{ kind = 'insulated' }}\n\
             [[initial]]\nfactor = '1 + 0.5*i/d*cos(pi*x)'\n\
             [[initial]]\nweight = 0.5\nfactor = '1 - 0.5*i/d*cos(pi*x)'\n\
             [solver]\ntolerance = 1e-5\ntree = '{tree}'"
        ));
        Cosines { dimension, solution }
    }

    /// The sum over both products of what `of` makes of the cosines' amplitudes at the end.
    fn mixed(&self, of: impl Fn(&[f64]) -> f64) -> f64 {
        let unit: f64 = 0.5 * (-0.02 * PI * PI * TIME).exp() / self.dimension as f64;
        let amplitudes =
            |sign: f64| Vec::from_iter((1..=self.dimension).map(|i| sign * unit * i as f64));
        PRODUCTS.iter().map(|&(weight, sign)| weight * of(&amplitudes(sign))).sum()
    }
}

fn distribution(amplitude: f64, x: f64) -> f64 {
    let x: f64 = x.clamp(0.0, 1.0);
    x + amplitude * (PI * x).sin() / PI
}

/// The midpoint rule.
fn integral(low: f64, high: f64, function: impl Fn(f64) -> f64) -> f64 {
    let step: f64 = (high - low) / 20_000.0;
    (0..20_000).map(|k| step * function(low + step * (f64::from(k) + 0.5))).sum()
}

/// The mean of a function of the coordinates' sum, extrapolated from two lattices.
fn of_sum(amplitudes: &[f64], function: impl Fn(f64) -> f64) -> f64 {
    (4.0 * on_lattice(amplitudes, 200, &function) - on_lattice(amplitudes, 100, &function)) / 3.0
}

fn on_lattice(amplitudes: &[f64], cells: usize, function: impl Fn(f64) -> f64) -> f64 {
    let (mut masses, step) = (vec![1.0], 1.0 / cells as f64);
    for &amplitude in amplitudes {
        let mut next: Vec<f64> = vec![0.0; masses.len() + cells - 1];
        for cell in 0..cells {
            let [low, high] =
                [cell, cell + 1].map(|end| distribution(amplitude, step * end as f64));
            next[cell..]
                .iter_mut()
                .zip(&masses)
                .for_each(|(sum, mass)| *sum += (high - low) * mass);
        }
        masses = next;
    }
    let place = |k: usize| step * (k as f64 + 0.5 * amplitudes.len() as f64);
    masses.iter().enumerate().map(|(k, mass)| mass * function(place(k))).sum()
}

#[track_caller]
fn assert_integral(solution: &Solution, formula: &str, exact: f64, largest_bound: f64) {
    let found = solution.integrate_formula(TIME, formula).unwrap();
    let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
    assert!(
        (value - exact).abs() <= bound && bound <= largest_bound && found.proved,
        "{formula}: {value} ± {bound}, not {exact}"
    );
}

#[test]
fn functions_of_a_sum_or_a_maximum_have_their_integrals() {
    let cosines = Cosines::new(24, "linear");
    let check = |formula: &str, exact: &dyn Fn(&[f64]) -> f64, largest_bound: f64| {
        assert_integral(&cosines.solution, formula, cosines.mixed(exact), largest_bound);
    };
    check("max(mean(x) - 0.5, 0)", &|a| of_sum(a, |sum| (sum / 24.0 - 0.5).max(0.0)), 3e-4);
    check("1/(1 + mean(x))", &|a| of_sum(a, |sum| 1.0 / (1.0 + sum / 24.0)), 1e-4);
    // The two terms all but cancel, and so must their norms.
    check("1 - tanh(sum(x) - 5)", &|a| of_sum(a, |sum| 1.0 - (sum - 5.0).tanh()), 3e-6);
    let below = |a: &[f64], y: f64| a.iter().map(|&it| distribution(it, y)).product::<f64>();
    check("max(maximum(x) - 0.95, 0)", &|a| integral(0.95, 1.0, |y| 1.0 - below(a, y)), 3e-4);
    let above = |a: &[f64], y: f64| {
        a.iter().zip(1..).map(|(&it, i)| 1.0 - distribution(it, y / f64::from(i))).product::<f64>()
    };
    let jumping = |a: &[f64]| 0.3 * above(a, 0.3) + integral(0.3, 1.0, |y| above(a, y));
    check("minimum(i*x)*step(minimum(i*x) - 0.3)", &jumping, 2e-3);
}

#[test]
fn a_marginal_keeps_any_two_dimensions_beside_a_sum() {
    for tree in ["linear", "balanced"] {
        let (cosines, mut layout) = (Cosines::new(7, tree), Layout::default());
        for kept in [[1, 2], [7, 1], [5, 3]] {
            let others: Vec<usize> = (1..=7).filter(|i| !kept.contains(i)).collect();
            let sum: String = Vec::from_iter(others[1..].iter().map(|i| format!("x{i}"))).join("+");
            let formula = format!("x{}*max({sum} - 2, 0)", others[0]);
            (layout.dimensions, layout.resolution) = (kept.into(), Some(4));
            let found = cosines.solution.marginal_formula(TIME, &layout, &formula).unwrap();
            for (k, value) in found.values.iter().enumerate() {
                let exact: f64 = cosines.mixed(|a| {
                    let at = |side: usize, place: usize| {
                        1.0 + a[kept[side] - 1] * (PI * place as f64 / 3.0).cos()
                    };
                    let summed = Vec::from_iter(others[1..].iter().map(|i| a[i - 1]));
                    let mean: f64 = 0.5 - 2.0 * a[others[0] - 1] / (PI * PI);
                    at(0, k % 4) * at(1, k / 4) * mean * of_sum(&summed, |sum| (sum - 2.0).max(0.0))
                });
                assert!(
                    (value.to_f64() - exact).abs() < 1e-4,
                    "{tree} {kept:?} {k}: {value} {exact}"
                );
            }
            assert!(found.error_bound.unwrap().to_f64() < 1e-3);
        }
    }
}

#[test]
fn the_moments_of_two_products_are_correlated() {
    for (dimension, tree) in [(1, "linear"), (9, "balanced"), (70, "linear")] {
        let cosines = Cosines::new(dimension, tree);
        let found = cosines.solution.moments(TIME).unwrap();
        let shift = |a: &[f64], i: usize| -2.0 * a[i] / (PI * PI);
        let mean = |i: usize| cosines.mixed(|a| shift(a, i)) / 1.5;
        for i in 0..dimension {
            let second = |j: usize| match i == j {
                true => 1.0 / 12.0,
                false => cosines.mixed(|a| shift(a, i) * shift(a, j)) / 1.5,
            };
            let covariances =
                (0..dimension).map(|j| (found.covariance[i][j], second(j) - mean(i) * mean(j)));
            for (entry, exact) in covariances.chain([(found.mean[i], 0.5 + mean(i))]) {
                let (value, bound) = (entry.value.to_f64(), entry.error_bound.to_f64());
                assert!(
                    (value - exact).abs() <= bound && bound < 1e-4,
                    "{i}: {value} ± {bound}, not {exact}"
                );
            }
        }
    }
}

#[test]
fn a_train_has_its_integrals_against_a_sum_and_a_maximum() {
    let text: String = format!(
        "dimension = 4\nfinal_time = {TIME}\ndomain = [-inf, inf]\n\
         operator = {{ form = 'forward', diffusion = 0.5, drift = '0.2*i - x' }}\n\
         initial = [{{ factor = 'exp(-x^2)/sqrt(pi)' }}]\nsolver = {{ method = 'trains', tolerance = 3e-3 }}"
    );
    let solver = Solver::new(Problem::from_toml(&text).unwrap(), &Options::default()).unwrap();
    let solution: Solution = solver.run(|_| {}).unwrap();
    // The variance stays at one half.
    let mean = |i: i32| 0.2 * f64::from(i) * (1.0 - (-TIME).exp());
    let below = |y: f64| (1..=4).map(|i| 0.5 * libm::erfc(mean(i) - y)).product::<f64>();
    let exact: f64 = integral(0.0, 1.0, |y| 1.0 - below(y));
    assert_integral(&solution, "min(max(maximum(x), 0), 1)", exact, 6e-3);
    let total: f64 = (1..=4).map(mean).sum();
    let exact: f64 = integral(0.0, 1.0, |y| 0.5 * libm::erfc((y - total) / 2.0));
    // Two kinks in the wide range of this sum are at the limit of 160 frequencies.
    assert_integral(&solution, "min(max(sum(x), 0), 1)", exact, 2e-2);

    let mut layout = Layout::default();
    (layout.dimensions, layout.resolution) = (vec![4, 1], Some(9));
    let found = solution.marginal_formula(TIME, &layout, "min(max(x2 + x3, 0), 1)").unwrap();
    let weight: f64 =
        integral(0.0, 1.0, |y| 0.5 * libm::erfc((y - mean(2) - mean(3)) / 2f64.sqrt()));
    for (k, value) in found.values.iter().enumerate() {
        let (fast, slow) = (found.axes[0][k % 9] - mean(4), found.axes[1][k / 9] - mean(1));
        let exact: f64 = weight * (-fast * fast - slow * slow).exp() / PI;
        assert!((value.to_f64() - exact).abs() < 1e-3, "{k}: {value} {exact}");
    }
}

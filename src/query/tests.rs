use std::collections::BTreeMap;
use std::sync::Arc;

use fastrand::Rng;

use super::snapshot::norm_of_sum;
use super::*;
use crate::basis::{Basis, gauss_legendre};
use crate::bound::Bounds;
use crate::cluster::World;
use crate::number::Magnitude;
use crate::problem::Problem;
use crate::reduce::Reduced;
use crate::solution::Stage;
use crate::solution::{Approximation, Iteration, Solution};
use crate::spacetime::{Field, Group, Grouping, Partition};
use crate::tensor::testing::{dense, labels_at, random_tensor};
use crate::tensor::{Tensor, Tree};

/// The spatial indices of the random solutions lie below this: they are polynomials on 4 cells.
const SIZE: usize = 14;
const GROUPING: Grouping = Grouping { partition: Partition::Knot, level: 0 };
const UPPER: f64 = 1e-3;
const SIDES: [(f64, f64); 3] = [(-1.0, 2.0), (0.5, 0.75), (-4.0, -2.0)];

fn solution(text: &str, exponent: i64, groups: impl FnOnce(&Arc<Tree>) -> Vec<Group>) -> Solution {
    let problem = Problem::from_toml(text).unwrap();
    let reduced = Reduced::new(&problem, Default::default()).unwrap();
    let groups = groups(&reduced.tree).into_iter().map(|group| (group.times[0], group)).collect();
    let [lower, solution_norm, residual, data_error, rounding] = [0.0; 5];
    let bounds =
        Bounds { upper: UPPER, lower, solution_norm, residual, data_error, rounding, leak: 0.0 };
    let stage = Stage {
        reduced,
        exponent,
        data_accuracy: 1e-3,
        field: Field::assemble(World::get().unwrap(), GROUPING, groups),
        controls: BTreeMap::new(),
        history: vec![Iteration { bounds, residual, ..Iteration::unknown() }],
    };
    Solution { approximation: Approximation::Tensors(stage), ..Solution::blank(problem) }
}

/// Random groups on a box, up to time 2 and with a growth of `exp(0.75 t)` and a unit of 8.
fn random_solution(random: &mut Rng, dimension: usize) -> Solution {
    let domain: Vec<[f64; 2]> = SIDES[..dimension].iter().map(|&(a, b)| [a, b]).collect();
    let tree = ["linear", "balanced"][random.usize(..2)];
    let text = format!(
        "dimension = {dimension}\nfinal_time = 2\ndomain = {domain:?}\n\
         [operator]\ndiffusion = 1e-4\nreaction = -0.75\n[solver]\ntree = '{tree}'"
    );
    solution(&text, 3, |tree| {
        let group = |times: std::ops::Range<u64>| {
            let mut tensor = random_tensor(random, tree, times.clone().count(), SIZE, 4);
            tensor.orthogonalise().unwrap();
            Group { times: times.collect(), tensor }
        };
        [0..9, 9..16, 16..21, 21..30].map(group).into()
    })
}

/// The value at a point, as a sum over all coefficients.
fn value_by_definition(solution: &Solution, time: f64, point: &[f64]) -> f64 {
    let spatial = |(mode, label): (usize, usize)| {
        let (start, length) = (SIDES[mode].0, SIDES[mode].1 - SIDES[mode].0);
        Basis::SPACE.values(&[label as u64], (point[mode] - start) / length)[0] / length.sqrt()
    };
    let mut sum = 0.0;
    for group in solution.stage().unwrap().field.groups.values() {
        let temporal = GROUPING.basis().values(&group.times, time / 2.0);
        for ((row, flat), entry) in dense(&group.tensor, SIZE).indexed_iter() {
            let labels = labels_at(flat, point.len(), SIZE).into_iter().enumerate();
            sum += entry * temporal[row] * labels.map(spatial).product::<f64>();
        }
    }
    8.0 * (0.75 * time).exp() * sum
}

/// A product rule over the given sides that is exact for the random solutions and their squares.
fn quadrature(sides: &[(f64, f64)]) -> Vec<(Vec<f64>, f64)> {
    let (nodes, weights) = gauss_legendre(7);
    let mut rule = vec![(Vec::new(), 1.0)];
    for &(start, end) in sides {
        let width = (end - start) / 4.0;
        let extended = |(point, weight): &(Vec<f64>, f64), k: usize| {
            let x = start + width * ((k / 7) as f64 + nodes[k % 7]);
            ([point.clone(), vec![x]].concat(), weight * width * weights[k % 7])
        };
        rule = rule.iter().flat_map(|old| (0..28).map(|k| extended(old, k))).collect();
    }
    rule
}

fn plain(values: Vec<Magnitude>) -> Vec<f64> {
    values.into_iter().map(Magnitude::to_f64).collect()
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * (1.0 + expected.abs()), "{found} {expected}");
}

#[test]
fn values_are_sums_over_all_coefficients() {
    let mut random = Rng::with_seed(1);
    for dimension in [1, 2, 3, 3] {
        let solution = random_solution(&mut random, dimension);
        for time in [0.0, 0.37, 1.0, 2.0] {
            let point: Vec<f64> =
                SIDES[..dimension].iter().map(|(a, b)| a + (b - a) * random.f64()).collect();
            let found = solution.evaluate(time, &[&point]).unwrap()[0].to_f64();
            assert_close(found, value_by_definition(&solution, time, &point));
        }
    }
}

#[test]
fn integrals_and_norms_agree_with_quadrature() {
    let mut random = Rng::with_seed(2);
    for (dimension, time) in [(1, 0.0), (2, 0.8), (3, 2.0)] {
        let solution = random_solution(&mut random, dimension);
        let (points, weights): (Vec<_>, Vec<_>) =
            quadrature(&SIDES[..dimension]).into_iter().unzip();
        let values = plain(solution.evaluate(time, &points).unwrap());
        let sum = |f: &dyn Fn(f64, f64) -> f64| -> f64 {
            let factor = |point: &[f64]| {
                point.iter().zip(1..).map(|(x, i)| 100.0 * (x + i as f64)).product()
            };
            (0..points.len()).map(|k| weights[k] * f(values[k], factor(&points[k]))).sum()
        };
        let integral = solution.integrate(time, &["100*(x + i)"]).unwrap();
        assert_close(integral.value.to_f64(), sum(&|u, weight| u * weight));
        assert_close(integral.l2_norm.to_f64(), sum(&|u, _| u * u).sqrt());
        let least = 8.0 * (0.75 * time).exp() * UPPER * sum(&|_, weight| weight * weight).sqrt();
        let excess = integral.error_bound.to_f64() / least;
        assert!((1.0..1.01).contains(&excess), "{excess}");
    }
}

#[test]
fn sections_agree_with_point_values() {
    let mut random = Rng::with_seed(3);
    let weights = ["x".to_owned(), "3 + x".to_owned(), "x^2".to_owned()];
    let factors: [fn(f64) -> f64; 3] = [|x| x, |x| 3.0 + x, |x| x * x];
    for modes in [&[0, 1][..], &[2, 0], &[1, 2], &[1]] {
        let (solution, anchor) = (random_solution(&mut random, 3), [0.3, 0.6, -2.5]);
        let slice = solution.section(0.7, modes, 4, Across::Point(&anchor)).unwrap();
        let marginal = solution
            .section(0.7, modes, 4, Across::Weights(super::Weighting::Product(&weights)))
            .unwrap();
        let others: Vec<usize> = (0..3).filter(|mode| !modes.contains(mode)).collect();
        let rule = quadrature(&others.iter().map(|&mode| SIDES[mode]).collect::<Vec<_>>());
        for flat in 0..slice.values.len() {
            let mut point = anchor;
            for (&mode, step) in modes.iter().zip([flat % 4, flat / 4]) {
                point[mode] = SIDES[mode].0 + (SIDES[mode].1 - SIDES[mode].0) * step as f64 / 3.0;
            }
            let value = solution.evaluate(0.7, &[point]).unwrap()[0];
            assert_close(slice.values[flat].to_f64(), value.to_f64());
            let node = |(rest, weight): &(Vec<f64>, f64)| {
                others.iter().zip(rest).for_each(|(&mode, &x)| point[mode] = x);
                (point, weight * others.iter().map(|&m| factors[m](point[m])).product::<f64>())
            };
            let (points, weights): (Vec<_>, Vec<_>) = rule.iter().map(node).unzip();
            let values = plain(solution.evaluate(0.7, &points).unwrap());
            assert_close(marginal.values[flat].to_f64(), crate::linalg::dot(&values, &weights));
        }
    }
}

#[test]
fn the_norm_survives_cancellation() {
    let mut random = Rng::with_seed(4);
    let tree = Arc::new(Tree::balanced(6));
    let mut unit = || {
        let mut tensor = random_tensor(&mut random, &tree, 1, SIZE, 3);
        tensor.orthogonalise().unwrap();
        tensor.with_top(&tensor.top / tensor.norm())
    };
    let (first, second, rest) = (unit(), unit(), unit());
    for size in [1.0, 1e-2, 1e-5, 1e-11] {
        let rest = rest.with_top(&rest.top * size);
        let sum = Tensor::orthonormal_sum(&[&first, &second, &rest]).unwrap();
        let [first, second] = [&first, &second].map(|term| term.with_top(-&term.top));
        let norm = norm_of_sum(&[&first, &sum, &second]).unwrap();
        assert!((norm - size).abs() < 1e-14 + 1e-9 * size, "{norm} {size}");
    }
}

#[test]
fn answers_leave_the_range_of_f64_in_4096_dimensions() {
    let text = "dimension = 4096\nfinal_time = 1\ndomain = [0, 0.01]";
    let solution = solution(text, -5000, |tree| {
        let tensor = Tensor::product(tree.clone(), vec![(vec![0], vec![1.0]); 4096], vec![1.0]);
        vec![Group { times: vec![0], tensor }]
    });
    let norm = GROUPING.basis().values(&[0], 0.1)[0].abs().log10() - 5000.0 * 2f64.log10();
    let factor = |x: f64| 10.0 * Basis::SPACE.values(&[0], 100.0 * x)[0];
    let rule = quadrature(&[(0.0, 0.01)]);
    let mass = rule.iter().map(|(x, weight)| weight * factor(x[0])).sum::<f64>().abs().log10();
    let height = factor(0.005).abs().log10();

    let centre = vec![0.005; 4096];
    assert_close(solution.evaluate(0.1, &[&centre]).unwrap()[0].log10(), norm + 4096.0 * height);
    let slice = solution.section(0.1, &[4095, 7], 3, Across::Point(&centre)).unwrap();
    assert_close(slice.values[4].log10(), norm + 4096.0 * height);
    let marginal = solution
        .section(0.1, &[9], 3, Across::Weights(super::Weighting::Product(&["1".to_owned()])))
        .unwrap();
    assert_close(marginal.values[1].log10(), norm + 4095.0 * mass + height);
    let integral = solution.integrate(0.1, &["1e-200"]).unwrap();
    assert_close(integral.value.log10(), norm + 4096.0 * (mass - 200.0));
    assert_close(integral.l2_norm.log10(), norm);
    let least = UPPER.log10() - 5000.0 * 2f64.log10() - 4096.0 * 201.0;
    assert!((0.0..0.01).contains(&(integral.error_bound.log10() - least)));
    assert!(integral.is_below_bound());
}

#[test]
fn no_groups_and_zero_weights_give_zero() {
    let empty = solution("dimension = 2\nfinal_time = 1", 0, |_| Vec::new());
    assert_eq!(plain(empty.evaluate(0.5, &[[0.5, 0.5]]).unwrap()), [0.0]);
    assert_eq!(
        plain(empty.section(1.0, &[0], 2, Across::Point(&[0.5; 2])).unwrap().values),
        [0.0; 2]
    );
    let integral = empty.integrate(0.5, &["1"]).unwrap();
    assert_eq!(plain(vec![integral.value, integral.l2_norm]), [0.0; 2]);
    assert_close(integral.error_bound.to_f64(), UPPER);

    let integral = random_solution(&mut Rng::with_seed(5), 2).integrate(0.5, &["x", "0"]).unwrap();
    assert_eq!(plain(vec![integral.value, integral.error_bound]), [0.0; 2]);
    assert!(!integral.is_below_bound());
}

#[test]
fn bad_questions_are_refused() {
    let solution = random_solution(&mut Rng::with_seed(6), 2);
    let errors = [
        solution.evaluate(2.1, &[[0.0, 0.6]]).unwrap_err(),
        solution.evaluate(f64::NAN, &[[0.0, 0.6]]).unwrap_err(),
        solution.evaluate(1.0, &[[0.0, 0.6], [0.0, f64::NAN]]).unwrap_err(),
        solution.evaluate(1.0, &[[0.0; 0]]).unwrap_err(),
        solution.integrate(-1.0, &["1"]).unwrap_err(),
        solution.integrate(1.0, &["1", "1", "1"]).unwrap_err(),
        solution.integrate(1.0, &["t"]).unwrap_err(),
        solution.integrate(1.0, &["1/x"]).unwrap_err(),
    ];
    assert!(errors.iter().all(QueryError::is_bad_input), "{errors:?}");
    assert!(errors[2].to_string().starts_with("point 2: "));
}

//! The enclosures that the bounds are made of, against values computed term by term.

use std::array::from_fn;

use super::array::{AXES, Array, Index, TIME};
use super::element::{Degrees, Rule};
use super::function::{Function, LEBESGUE, SERIES_NORM, SERIES_ROUNDINGS, TO_SERIES};
use super::mesh::{Block, Mesh, Partition, Space, local};
use super::polynomial::{Polynomial, chebyshev_rows};
use super::{Equation, Splines, improve, verify};
use crate::cluster::Halt;
use crate::linalg::{Matrix, product};
use crate::problem::Problem;

fn value(polynomial: &Polynomial, point: [f64; AXES]) -> f64 {
    let term = |(index, term): (Index, f64)| {
        term * (0..AXES)
            .map(|axis| (index[axis] as f64 * point[axis].acos()).cos())
            .product::<f64>()
    };
    polynomial.terms.iter().map(term).sum()
}

fn random_polynomial(random: &mut fastrand::Rng) -> Polynomial {
    let decaying = |index: Index| 0.6_f64.powi(index.iter().sum::<usize>() as i32);
    let shape = from_fn(|_| random.usize(1..5));
    Polynomial {
        terms: Array::from_fn(shape, |index| (2.0 * random.f64() - 1.0) * decaying(index)),
        radius: 0.0,
    }
}

#[test]
fn polynomials_multiply_restrict_and_keep_within_their_bounds() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..60 {
        let [a, b] = from_fn(|_| random_polynomial(&mut random));
        let a = a.plus(1.5, &Polynomial::constant(1.0));
        let (both, part, least) = (a.times(&b), a.on(1, [-0.25, 0.75]), a.least());
        let mut sizes = 0.0;
        for _ in 0..200 {
            let point = from_fn(|_| 2.0 * random.f64() - 1.0);
            assert!((value(&both, point) - value(&a, point) * value(&b, point)).abs() < 1e-13);
            let mapped =
                from_fn(|axis| if axis == 1 { 0.25 + 0.5 * point[1] } else { point[axis] });
            assert!((value(&part, point) - value(&a, mapped)).abs() < 1e-13);
            assert!(least <= value(&a, point) && a.range().holds(value(&a, point)));
            sizes += value(&b, point).abs() / 200.0;
        }
        assert!(sizes < 1.15 * b.mean_size());
        assert!(both.radius < 1e-10 && part.radius < 1e-12);
    }
}

#[test]
fn the_least_value_of_a_steep_exponential_is_found_positive() {
    let rule = Rule::new(13);
    let values = Array::from_fn([13, 1, 1, 1], |index| (3.0 * rule.nodes[index[0]]).exp());
    let steep = Polynomial { terms: values.along(0, &rule.to_series()), radius: 0.0 };
    assert!(steep.range().low < 0.0);
    assert!((0.6..=1.0001).contains(&(steep.least() / (-3.0_f64).exp())));
}

#[test]
fn the_constants_of_interpolation_hold() {
    let points = Vec::from_iter((-500..=500).map(|k| f64::from(k) / 500.0));
    let lagrange = product(chebyshev_rows(&points, 7).view(), TO_SERIES.view());
    assert!(lagrange.outer_iter().all(|row| row.abs().sum() < 0.9 * LEBESGUE));
    assert!(TO_SERIES.abs().sum() < SERIES_NORM);
    let identity = product(TO_SERIES.view(), chebyshev_rows(&Rule::new(7).nodes, 7).view());
    let error = product((identity - Matrix::eye(7)).view(), TO_SERIES.view()).abs().sum();
    assert!(error < SERIES_NORM * (SERIES_ROUNDINGS - 8) as f64 * 0.5 * f64::EPSILON, "{error:e}");
}

#[test]
fn a_fit_is_within_its_radius_of_the_formula() {
    let mut random = fastrand::Rng::with_seed(2);
    for formula in [
        "exp(-x1*x2)*sin(3*t)",
        "max(x1 - x2, 0.1)",
        "step(x1 - 0.5)*x2",
        "sqrt(x1) + 1/(1 + t*x2)",
    ] {
        let text = format!("dimension = 2\nfinal_time = 1\n[operator]\nreaction = '{formula}'");
        let problem = Problem::from_toml(&text).unwrap();
        let function = Function::new(&crate::problem::nondivergence(&problem).unwrap().reaction, 2);
        for _ in 0..40 {
            let block: Block = from_fn(|_| {
                let low = 0.125 * f64::from(random.u8(0..7));
                [low, low + 0.25 * 0.3_f64.powi(random.i32(0..3))]
            });
            let fit = function.fit(&block).polynomial;
            assert!(fit.radius < 30.0);
            for _ in 0..50 {
                let point = block.map(|[low, high]| low + (high - low) * random.f64());
                let found = value(&fit, from_fn(|axis| local(block[axis], point[axis])));
                assert!(
                    (found - function.at(&point)).abs() <= fit.radius + 1e-14,
                    "{formula} on {block:?}"
                );
            }
        }
    }
}

#[test]
fn splines_keep_value_and_slope_across_nodes_and_seams() {
    let mut random = fastrand::Rng::with_seed(3);
    let axis = Partition { nodes: vec![0.0, 0.1, 0.37, 1.3], kinks: Vec::new(), is_periodic: true };
    let mesh = Mesh { axes: vec![axis], span: [0.0, 1.0], degrees: Degrees { space: 6, time: 2 } };
    let space = Space::new(&mesh);
    let coefficients = Vec::from_iter((0..space.counts.iter().product()).map(|_| random.f64()));
    for (cell, order) in (0..3).flat_map(|cell| [(cell, 0), (cell, 1)]) {
        let at = |cell: usize, end: f64| {
            value(
                &space.piece(&coefficients, [cell, 0, 0, 0]).derivative([order, 0, 0, 0]),
                [end, 0.0, 0.0, 0.3],
            )
        };
        assert!((at(cell, 1.0) - at((cell + 1) % 3, -1.0)).abs() < 1e-12);
    }
}

#[test]
fn a_pulse_is_smaller_in_the_mean_than_its_bound() {
    let element = Degrees { space: 4, time: 8 }.element();
    let size = |k: i32| {
        value(
            &element.pulse,
            from_fn(|axis| if axis == TIME { (f64::from(k) + 0.5) / 2000.0 } else { 0.0 }),
        )
        .abs()
    };
    let mean = (-2000..2000).map(size).sum::<f64>() / 4000.0;
    assert!(mean < element.pulse_mean && element.pulse_mean < 1.3 * mean);
}

/// Of a solution with a jump at the start, a flux, an event and a cut.
#[test]
fn verifying_finds_the_same_bound_and_sees_a_changed_coefficient() {
    let text = "dimension = 1\nfinal_time = 1\ndomain = [0, inf]\n[operator]\nform = 'backward'\n\
        diffusion = '0.3 + 0.1*sin(x)'\n[boundary]\nkind = 'neumann'\nflux = 0.5\n[[initial]]\nfactor = 'step(1 - x)'\n\
        [[event]]\ntime = 0.5\nmultiply = 2\n[quantity]\npoint = 0.5";
    let equation = Equation::of(&Problem::from_toml(text).unwrap()).unwrap();
    let found = improve(&equation, None, &Halt::default()).unwrap();
    let verified = |change: &dyn Fn(&mut Splines)| {
        let mut splines = found.clone();
        change(&mut splines);
        verify(&equation, &mut splines, &Halt::default()).unwrap();
        splines.values[0].radius.to_f64()
    };
    assert!(found.values[0].radius.to_f64() < 1e-2);
    assert_eq!(verified(&|_| {}), found.values[0].radius.to_f64());
    assert!(verified(&|splines| splines.stages.last_mut().unwrap().coefficients[0] += 0.1) > 0.05);
    assert_eq!(verified(&|splines| drop(splines.stages.remove(2))), f64::INFINITY);
}

//! Tables against their definition, their enclosures against samples, and breakpoints.

use super::*;
use crate::formula::tests::{program, side};
use crate::formula::{NoDerivative, Step};

/// The weight of each place at a position, straight from the definition.
fn weights(places: &[f64], between: Between, position: f64) -> Vec<f64> {
    let position: f64 = position.clamp(places[0], places[places.len() - 1]);
    let first: usize = places.iter().rposition(|&place| place <= position).unwrap();
    let mut weights: Vec<f64> = vec![0.0; places.len()];
    weights[first] = 1.0;
    if between == Between::Linear && first + 1 < places.len() {
        weights[first + 1] = (position - places[first]) / (places[first + 1] - places[first]);
        weights[first] -= weights[first + 1];
    }
    weights
}

#[test]
fn random_tables_obey_their_definition_and_their_enclosures() {
    let mut random = fastrand::Rng::with_seed(3);
    for _ in 0..300 {
        let between: [Between; 2] =
            [(); 2].map(|()| [Between::Linear, Between::Step][random.usize(..2)]);
        let places: [Vec<f64>; 2] = [(); 2].map(|()| {
            let count: u8 = random.u8(1..12);
            let steps: Vec<f64> = (0..count).map(|_| f64::from(random.u8(1..4)) / 4.0).collect();
            (1..=steps.len()).map(|count| steps[..count].iter().sum::<f64>() - 2.0).collect()
        });
        let values: Vec<f64> =
            (0..places[0].len() * places[1].len()).map(|_| random.f64() - 0.3).collect();
        let axes = (0..2).map(|k| TableAxis::new(&places[k], between[k])).collect();
        let table: &Table = Table::kept(axes, &values);
        let products: Vec<[&Table; 2]> = table.products().unwrap();
        for _ in 0..40 {
            let sides: [Interval; 2] = [(); 2].map(|()| {
                let low = f64::from(random.i32(-24..32)) / 8.0;
                Interval { low, high: low + [0.0, 0.125, 0.3, 3.0][random.usize(..4)] }
            });
            let mut draw = || {
                sides.map(|it| {
                    it.low + [0.0, 1.0, random.f64()][random.usize(..3)] * (it.high - it.low)
                })
            };
            let [point, other] =
                [draw(), draw()].map(|it| [0, 1].map(|k| it[k].min(sides[k].high)));
            let [down, across] = [0, 1].map(|k| weights(&places[k], between[k], point[k]));
            let term = |k: usize| values[k] * down[k / across.len()] * across[k % across.len()];
            let (exact, found) = ((0..values.len()).map(term).sum::<f64>(), table.value(point));
            assert!((found - exact).abs() < 1e-14 && table.range(sides).holds(found));
            assert!(table.range(point.map(Interval::from)).ball().1 < 1e-14);
            let product = |pair: &[&Table; 2]| {
                pair[0].value([point[0], 0.0]) * pair[1].value([point[1], 0.0])
            };
            assert!((products.iter().map(product).sum::<f64>() - exact).abs() < 1e-14);
            if let Some(piece) = table.piece(sides) {
                assert!((piece.at(point, |it| it.low) - exact).abs() < 1e-13);
            }
            if let Some(slopes) = table.slopes(sides) {
                let rise = |k: usize| slopes[k] * (other[k] - point[k]).into();
                assert!((rise(0) + rise(1)).widened(1e-13).holds(table.value(other) - exact));
            }
        }
    }
}

#[test]
fn a_cell_between_two_knots_is_smooth() {
    for (text, low, high, is_smooth) in [
        ("ramp(x)^2", 0.0, 0.5, true),
        ("ramp(x)^2", 0.25, 0.75, false),
        ("stairs(x)*x", 0.0, 0.5, true),
        ("stairs(1 - x)*x", 0.5, 1.0, true),
        ("stairs(min(x, 0.5))", 0.0, 1.0, false),
        ("sheet(x, 1 - x)", 0.0, 0.5, true),
    ] {
        let error: f64 = program(text).unwrap().enclose(&[side(low, high)]).interpolation_error();
        assert!(if is_smooth { error < 1e-12 } else { error > 0.01 }, "{text}: {error}");
    }
}

#[test]
fn a_linear_table_has_a_derivative_and_a_stepped_one_has_none() {
    let derivative = |text: &str| {
        let unit = |_| Interval { low: 0.0, high: 1.0 };
        program(text).unwrap().derivative(unit, || Err(NoDerivative::Unproved))
    };
    let slope = derivative("ramp(x^2)*stairs(t) + sheet(t, x)").unwrap().unwrap().program();
    let function = program("ramp(x^2)*stairs(t) + sheet(t, x)").unwrap();
    for x in [0.2, 0.6, 0.9] {
        let difference: f64 = function.run(x + 1e-6, 0.7, 0.0) - function.run(x - 1e-6, 0.7, 0.0);
        assert!((slope.run(x, 0.7, 0.0) - difference / 2e-6).abs() < 1e-7);
    }
    assert_eq!(derivative("stairs(x)").err(), Some(NoDerivative::Jump));
}

#[test]
fn breakpoints_are_exact_where_a_double_is() {
    let found = |text: &str| {
        program(text).unwrap().breakpoints(Step::X, Interval { low: -4.0, high: f64::INFINITY })
    };
    for (text, places) in [
        ("ramp(x) + stairs(t) + abs(x - t)", &[-1.0, 0.0, 0.5, 2.0][..]),
        ("stairs(1 - x)", &[-1.0, 0.5, 1.0]),
        ("step(x - 0.001)*abs(2*x + 3) + min(x, 7)", &[-1.5, 0.001, 7.0]),
        ("max(x, x) + sheet(x*t, 4*x)", &[0.0, 0.125, 0.25]),
    ] {
        assert_eq!(
            found(text),
            Vec::from_iter(places.iter().map(|&it| Interval::from(it))),
            "{text}"
        );
    }
    let [root] = found("max(100*exp(x) - 90, 0)")[..] else { panic!() };
    assert!(root.holds(0.9_f64.ln()) && root.high - root.low < 1e-13);
}

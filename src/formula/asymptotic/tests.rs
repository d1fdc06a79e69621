use super::*;
use crate::formula::tests::{program, random_text};

const LINE: Interval = Interval::ENTIRE;
const HALF_LINE: Interval = Interval { low: 0.0, high: f64::INFINITY };

/// With `x` and `t` as two coordinates.
fn in_plane(text: &str) -> Option<Program> {
    let along_x = Formula::from(program(text)?).replacing(Step::X, &Step::Part(0).into());
    Some(along_x.replacing(Step::T, &Step::Part(1).into()).program())
}

fn sup(numerator: &str, denominator: &str) -> f64 {
    let [above, below] = [numerator, denominator].map(|text| in_plane(text).unwrap());
    Region::new(&[LINE, HALF_LINE].map(Axis::new)).sup_of_quotient(&above, &below, f64::MIN)
}

#[test]
fn bounded_quotients_are_bounded_closely() {
    for (numerator, denominator, exact) in [
        ("max(100*exp(x) - 100, 0)", "1 + exp(x)", 100.0),
        ("x*t", "1 + x^2 + t^2", 0.5),
        ("3*x^2 - x^4", "1", 2.25),
        ("t/2*exp(x) - (t/2 - 1)*exp(x)", "1 + exp(x)", 1.0),
        ("x^4*exp(-(x - 3)^2)", "1", 124.1),
        ("t^3*exp(-t)", "1", 1.344),
        ("abs(x - t)", "sqrt(1 + x^2) + t", 1.0),
        ("ln(1 + t)", "1 + t", 0.367),
        ("exp(x + t)", "exp(2*x) + exp(2*t)", 0.5),
    ] {
        let found: f64 = sup(numerator, denominator);
        assert!(exact <= found && found <= 5.0 * exact, "{numerator}: {found}");
    }
}

#[test]
fn unbounded_quotients_have_no_bound() {
    for (numerator, denominator) in [
        ("ln(1 + t)", "1"),
        ("1e-30*x^2 - t", "1 + abs(x)"),
        ("x*t", "1 + abs(x) + t"),
        ("t*exp(x)", "1 + exp(x) + t"),
        ("exp(x^2)", "cosh(9*x)"),
        ("1/abs(x - 0.3)", "1"),
        ("max(x - 1e20, 0)", "1"),
    ] {
        assert_eq!(sup(numerator, denominator), f64::INFINITY, "{numerator}");
    }
}

#[test]
fn no_value_of_a_random_quotient_exceeds_its_bound() {
    let mut random = fastrand::Rng::with_seed(5);
    let mut bounded: usize = 0;
    for _ in 0..600 {
        let text: String = random_text(&mut random, "x t x t x t x t", 3);
        let Some(numerator) = in_plane(&text) else { continue };
        let below: &str = random.choice(["1", "1 + x^2 + t^2", "cosh(x) + exp(t)"]).unwrap();
        let (bound, denominator) = (sup(&text, below), in_plane(below).unwrap());
        bounded += usize::from(bound.is_finite());
        let whole: Program = (Formula::from(&numerator) / denominator).program();
        for _ in 0..200 {
            let [x, t] = [(); 2].map(|()| (12.0 * random.f64() - 6.0).exp());
            let point: [f64; 2] = [if random.bool() { x } else { -x }, t];
            let value: Interval =
                whole.evaluate(|step| Interval::from(point[usize::from(step == Step::Part(1))]));
            let is_defined: bool = whole.at(&point).is_finite() && value.is_bounded();
            assert!(!is_defined || value.low <= bound, "{text} over {below} at {point:?}: {bound}");
        }
    }
    assert!(bounded > 250, "{bounded}");
}

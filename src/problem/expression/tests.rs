use std::collections::HashSet;
use std::f64::consts::{E, PI};

use super::*;
use crate::problem::limits::{MAX_EXPRESSION_BYTES, MAX_NESTING};

fn compile(text: &str) -> Result<Expression, ProblemError> {
    Expression::new(text, Scope::Source, 5, Origin { key: "factor".into(), span: None })?.bind(3)
}

fn enclose(text: &str, low: f64, high: f64) -> (f64, f64, bool) {
    let Enclosure { low, high, smooth } = compile(text).unwrap().enclose((low, high), (0.0, 1.0));
    (low, high, smooth)
}

fn random_text(random: &mut fastrand::Rng, depth: usize) -> String {
    let pick = |random: &mut fastrand::Rng, all: &'static str| {
        random.choice(all.split(' ').collect::<Vec<_>>()).unwrap()
    };
    if depth == 0 {
        return pick(random, "x x x (x-0.5) t i 0 1 2 3 0.5 (-1) (-2)").to_owned();
    }
    let a = random_text(random, depth - 1);
    let other_depth = random.usize(..depth);
    let b = random_text(random, other_depth);
    match random.usize(..5) {
        0 | 1 => {
            format!(
                "{}({a})",
                pick(random, "- sin cos tan sinh cosh tanh exp ln sqrt abs erf step")
            )
        }
        2 => format!("{}({a},{b})", pick(random, "min max")),
        _ => format!("(({a}){}({b}))", pick(random, "+ - * / ^")),
    }
}

#[test]
fn values_follow_the_usual_precedence() {
    let (x, t) = (0.3f64, 0.7f64);
    for (text, expected) in [
        ("2^3^2", 512.0),
        ("2**-x", 2f64.powf(-x)),
        ("-x^2", -0.09),
        ("2^-x^2*3", 3.0 * 2f64.powf(-0.09)),
        ("1/2 - 8/4/2 - 1 - -x", -1.2),
        ("(x - 1)^3 + (-2)^i + (x - 1)^-2", -0.343 - 8.0 + 1.0 / 0.49),
        ("(-1 - x)^21", -(1.3f64.powf(21.0))),
        ("i/d + pi*e + .5e1 + 1.E-1", 0.6 + PI * E + 5.1),
        ("min(3, x, t) + max(x, t)", 1.0),
        ("step(0) + 2*step(x - t) + 4*step(t - x)", 5.0),
        ("sin(x) + cos(t)*tan(x)", x.sin() + t.cos() * x.tan()),
        ("sinh(x) + cosh(t)*tanh(x)", x.sinh() + t.cosh() * x.tanh()),
        ("ln(exp(x)) + log(e^2) + sqrt(abs(-4))", 4.3),
        ("erf(1)\n + 0*x", 0.842_700_792_949_714_9),
    ] {
        let value = compile(text).unwrap().value(x, t);
        assert!((value - expected).abs() < 1e-13 * expected.abs(), "{text} = {value}");
    }
    for text in ["max(sqrt(-x), 1)", "min(1, ln(-x))", "step(ln(-x))", "ln(-x)^0", "1^ln(-x)"] {
        assert!(compile(text).unwrap().value(x, t).is_nan(), "{text}");
    }
}

#[test]
fn mistakes_are_named() {
    for (text, expected) in [
        ("2x", "write `*`"),
        ("(1-x)(1+x)", "write `*`"),
        ("x(1-x)", "write `*`"),
        ("sqr(x)", "unknown function `sqr`; did you mean `sqrt`?"),
        ("Pi", "did you mean `pi`?"),
        ("y", "known are x, t"),
        ("sin x", "in brackets"),
        ("sin(x, t)", "one argument, but got 2"),
        ("max(x)", "two or more"),
        ("min()", "but got 0"),
        ("1 − x", "typographic minus"),
        ("x²", "`^2`"),
        ("0,5*x", "decimals with a point"),
        ("(x", "never closed"),
        ("x)", "no bracket is open"),
        ("x +", "the end of the expression"),
        (" ", "empty"),
        ("x + ln(1 - 1)", "`ln(1 - 1)` is undefined"),
        ("x/0", "`x/0` is undefined"),
        ("1/(i - 3)", "dimension 3"),
        ("1e999", "not a finite number"),
        ("x > 0.5", "step"),
        ("x\u{1b}[0m", "\\u{1b}"),
    ] {
        let message = compile(text).unwrap_err().to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn long_expressions_work_up_to_the_limits() {
    let sum = compile(&vec!["x"; 20_000].join(" + ")).unwrap();
    let mut out = [0.0];
    sum.values(&[0.5], 0.0, &mut out);
    assert_eq!((sum.value(0.5, 0.0), out[0]), (1e4, 1e4));
    assert_eq!(sum.enclose((0.0, 1.0), (0.0, 0.0)).high, 2e4);
    assert_eq!(compile(&("-".repeat(100_001) + "x")).unwrap().value(1.0, 0.0), -1.0);

    let nested = |depth| compile(&format!("{}x{}", "x+abs(".repeat(depth), ")".repeat(depth)));
    assert_eq!(nested(MAX_NESTING).unwrap().value(1.0, 0.0), MAX_NESTING as f64 + 1.0);
    let tower = compile(&"x^".repeat(9_999));
    for error in [nested(MAX_NESTING + 1), tower, compile(&"1".repeat(MAX_EXPRESSION_BYTES + 1))] {
        let message = error.unwrap_err().to_string();
        assert!(message.contains("limit") && message.len() < 200, "{message}");
    }
}

#[test]
fn equal_dimensions_compare_equal() {
    let distinct = |texts: &[&str]| {
        let texts: Vec<String> = texts.iter().map(|text| text.to_string()).collect();
        parse_weights(&texts, 3).map(|all| all.into_iter().collect::<HashSet<_>>().len())
    };
    assert_eq!(distinct(&["sin(x)"]), Ok(1));
    assert_eq!(distinct(&["sin(i*x)"]), Ok(3));
    assert_eq!(distinct(&["x", "1", "x"]), Ok(2));
    assert!(distinct(&["x", "1"]).is_err() && distinct(&["t"]).is_err());
}

#[test]
fn switches_count_only_inside_the_box() {
    let infinity = f64::INFINITY;
    for (text, low, high, expected) in [
        ("abs(x - 0.5)", 0.0, 0.5, (0.0, 0.5, true)),
        ("abs(x - 0.5)", 0.0, 0.75, (0.0, 0.5, false)),
        ("step(x - 0.5)", 0.0, 0.5, (0.0, 0.0, true)),
        ("step(x - 0.5)", 0.5, 0.5, (1.0, 1.0, true)),
        ("step(0.5 - x)", 0.5, 1.0, (0.0, 0.0, true)),
        ("step(x - 0.5)", 0.25, 1.0, (0.0, 1.0, false)),
        ("step(min(x - 0.75, 0))", 0.0, 1.0, (0.0, 1.0, false)),
        ("step(-(x - x)^2)", 0.0, 1.0, (0.0, 1.0, false)),
        ("step(x - t)", 0.25, 0.5, (0.0, 1.0, false)),
        ("sqrt(max(x - 0.5, 0))", 0.0, 0.5, (0.0, 0.0, true)),
        ("max(x, 1 - x)", 0.0, 0.5, (0.5, 1.0, true)),
        ("step(x - 2)*abs(x - 0.5)", 0.0, 1.0, (0.0, 0.0, true)),
        ("exp(-x/max(x - 2, 0))", 0.5, 1.0, (0.0, 0.0, true)),
        ("1/(1 + exp(1000*x))", 0.8, 1.0, (0.0, 0.0, true)),
        ("(x - 0.5)^4", 0.0, 1.0, (0.0, 0.0625, true)),
        ("sin(x)", 0.0, 3.0, (0.0, 1.0, true)),
        ("sqrt(x)", 0.0, 4.0, (0.0, 2.0, false)),
        ("x^1.5", 0.0, 4.0, (0.0, 8.0, false)),
        ("1/x", 0.0, 1.0, (1.0, infinity, false)),
        ("1/(x - 1)", 0.0, 1.0, (-infinity, -1.0, false)),
        ("x^-2", -1.0, 1.0, (1.0, infinity, false)),
        ("tan(x)", 1.0, 2.0, (-infinity, infinity, false)),
        ("0*sin(sqrt(x))", -1.0, 1.0, (-infinity, infinity, false)),
    ] {
        assert_eq!(enclose(text, low, high), expected, "{text} on [{low}, {high}]");
    }
    assert_eq!(enclose("exp(-(x - 0.3)^2/1e-20)", 0.0, 1.0), (0.0, 1.0, true));
}

#[test]
fn random_expressions_stay_in_their_enclosures() {
    let mut random = fastrand::Rng::with_seed(5);
    for _ in 0..20_000 {
        let depth = random.usize(1..5);
        let text = random_text(&mut random, depth);
        let Ok(expression) = compile(&text) else { continue };
        let (start, width) = (random.i32(-8..8) as f64 / 4.0, 0.5f64.powi(random.i32(-1..5)));
        let count = if random.usize(..100) == 0 { 1_100 } else { 20 };
        let xs: Vec<f64> = (0..count).map(|_| start + width * random.f64()).collect();
        let (t, mut values) = (width * random.f64(), vec![0.0; count]);
        expression.values(&xs, t, &mut values);
        let Enclosure { low, high, smooth } =
            expression.enclose((start, start + width), (0.0, width));
        assert!(low <= high, "{text}");
        for (&x, value) in xs.iter().zip(values) {
            let single = expression.value(x, t);
            assert!(single == value || (single.is_nan() && value.is_nan()), "{text}");
            // Overflow and division by zero can give NaN anywhere; sampling finds those.
            if value.is_nan() && !smooth {
                continue;
            }
            let slack = 1e-9 * value.abs().clamp(1.0, 1e300);
            let inside = match value.is_finite() {
                true => low - slack <= value && value <= high + slack,
                false => low.is_infinite() || high.is_infinite(),
            };
            assert!(inside, "{text} = {value} at {x}, {t}; [{low}, {high}] from {start} + {width}");
        }
    }
}

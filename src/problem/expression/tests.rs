use std::collections::HashSet;
use std::f64::consts::{E, PI};

use super::*;
use crate::formula::{MAX_EXPRESSION_BYTES, MAX_NESTING};

fn compile(text: &str) -> Result<Expression, ProblemError> {
    Expression::new(
        text,
        Scope::Source,
        &Names { dimension: 5, ..Names::default() },
        Origin { key: "factor".into(), span: None },
    )?
    .bind(3)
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
    assert_eq!(sum.value(0.5, 0.0), 1e4);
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
        parse_weights(&texts, &Names { dimension: 3, ..Names::default() })
            .map(|all| all.into_iter().collect::<HashSet<_>>().len())
    };
    assert_eq!(distinct(&["sin(x)"]), Ok(1));
    assert_eq!(distinct(&["sin(i*x)"]), Ok(3));
    assert_eq!(distinct(&["x", "1", "x"]), Ok(2));
    assert!(distinct(&["x", "1"]).is_err() && distinct(&["t"]).is_err());
}

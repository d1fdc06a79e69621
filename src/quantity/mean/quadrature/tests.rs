//! Rules and enclosures against exact integrals and series.

use super::complex::Rectangle;
use super::{Line, Measures, continued, gauss, value};
use crate::formula::tests::program;
use crate::linalg::Interrupt;
use crate::number::Interval;

#[test]
fn gauss_rules_hold_the_integrals_of_powers() {
    for count in 1..=gauss::MAX_NODES {
        for power in [0, 1, 2 * count - 1] {
            let term =
                |node: gauss::GaussNode| (0..power).fold(node.weight, |it, _| it * node.position);
            let sum: Interval = gauss::nodes((0.0, 1.0), count).map(term).sum();
            assert!(sum.holds(1.0 / (power + 1) as f64), "{count} nodes, power {power}");
        }
    }
}

#[test]
fn rectangles_hold_the_values_that_taylor_series_give() {
    let formulas = [
        "exp(3*x)*sin(5*x)",
        "1/(1 + 4*x^2)",
        "ln(x)*sqrt(x)",
        "tanh(2*x) - tan(x)",
        "erf(3*x - 1) + erfc(x)",
        "x^x + x^-7",
        "cosh(4*x)/cos(x) - sinh(x)^3",
        "expm1(2*x)*log1p(x)",
        "max(x^2, 0.1)*abs(x - 2)",
    ];
    let (centre, height) = (0.6, 0.02);
    for formula in formulas {
        let program = program(formula).unwrap();
        let branch =
            continued(&program, (centre, centre), Rectangle { real: centre.into(), height });
        let at = |k: f64| value(&program, centre + 1e-3 * k);
        let slope: f64 = (at(1.0) - at(-1.0)) / 2e-3;
        let (second, third) = (
            (at(1.0) - 2.0 * at(0.0) + at(-1.0)) / 1e-6,
            (at(2.0) - at(-2.0) - 4e-3 * slope) / 2e-9,
        );
        // At nine tenths of the height, where the series' later terms cannot matter.
        let y: f64 = 0.9 * height;
        assert!(
            branch.is_analytic() && branch.value.real.holds(at(0.0) - 0.5 * second * y * y),
            "{formula}"
        );
        assert!((slope * y - third * y.powi(3) / 6.0).abs() <= branch.value.height, "{formula}");
        assert!(branch.slope.real.holds(slope - 0.5 * third * y * y), "{formula}");
        assert!((second * y).abs() <= branch.slope.height, "{formula}");
    }
}

#[test]
fn a_stop_ends_the_work_on_cells_and_nodes() {
    let line = || Line::new(program("sin(x)").unwrap(), None, &[0.0, 1.0], None).unwrap();
    let (finished, interrupt) = (line(), Interrupt::default());
    interrupt.obey();
    interrupt.set(true);
    let cells: Option<Line> = Interrupt::catch(line);
    let integrals = Interrupt::catch(|| Measures::lebesgue(&finished, (0.0, 1.0)).integrals(1e-9));
    interrupt.set(false);
    assert!(cells.is_none() && integrals.is_none());
}

//! Bounds against closed forms.

use super::*;

fn problem(head: &str, operator: &str, rest: &str) -> Problem {
    let text = format!("{head}\n[operator]\n{operator}\n{rest}").replace("; ", "\n");
    Problem::from_toml(&text).unwrap()
}

/// The bound must hold at each point at the final time, and not be more than `slack` times too large.
fn assert_bounds(problem: &Problem, slack: f64, points: &[&[f64]], exact: impl Fn(&[f64]) -> f64) {
    let bound: Program = a_priori_bound(problem).unwrap();
    for point in points {
        let (found, size) = (bound.at(&[point, &[problem.final_time][..]].concat()), exact(point));
        assert!(
            size.abs() <= found && found <= slack * size.abs().max(1.0),
            "{point:?}: {found} for {size}"
        );
    }
}

const LINE: &str = "dimension = 1; final_time = 2; domain = [-inf, inf]";
const HALF_LINE: &str = "dimension = 1; final_time = 2; domain = [0, inf]";
const AT_ONE: &str = "[quantity]; point = 1";

fn starting(factor: &str) -> String {
    format!("[[initial]]; formula = '{factor}'; {AT_ONE}")
}

#[test]
fn bounded_data_give_a_constant() {
    let operator =
        "form = 'backward'; diffusion = '0.045*x'; drift = '0.5*(x - 0.04)'; reaction = 'x1'";
    let bound: Program = a_priori_bound(&problem(HALF_LINE, operator, &starting("1"))).unwrap();
    assert_eq!((bound.parts(), bound.at(&[])), (vec![], 1.0));
    let wells = problem(
        LINE,
        "form = 'backward'; drift = 'x^3 - x'",
        &format!("[[source]]; factor = 3; {AT_ONE}"),
    );
    assert_bounds(&wells, 1.0, &[&[0.0], &[1e9]], |_| 6.0);
}

#[test]
fn growing_data_are_outgrown() {
    let points: [&[f64]; 3] = [&[0.0], &[3.0], &[30.0]];
    let heat = problem(LINE, "diffusion = 0.5; drift = -1", &starting("exp(x1)"));
    assert_bounds(&heat, 10.0, &points, |x| (x[0] + 3.0).exp());
    let lognormal = "form = 'backward'; diffusion = { volatility = '0.5*x' }; drift = '-0.1*x'";
    let square = problem(HALF_LINE, lognormal, &starting("x1^2"));
    assert_bounds(&square, 100.0, &points, |x| x[0] * x[0] * 0.9f64.exp());
    let long: &str = "dimension = 1; final_time = 1000; domain = [-inf, inf]";
    let confined = problem(long, "form = 'backward'; drift = 'x'", &starting("x1^2"));
    assert_bounds(&confined, 1e8, &points, |_| 1.0);
}

#[test]
fn a_linear_reaction_is_outweighed() {
    let rates = problem(LINE, "diffusion = 0.005; reaction = 'x1'", &starting("1"));
    assert_bounds(&rates, 1e4, &[&[0.0], &[-0.5], &[1.5]], |x| (-2.0 * x[0] + 0.04 / 3.0).exp());
    let plane: &str = "dimension = 2; final_time = 5; domain = [-inf, inf]";
    let operator = "form = 'backward'; diffusion = { volatility = [0.01, 0.008], correlation = -0.7 }; \
                    drift = ['0.5*x1', '0.05*x2']; reaction = '0.03 + x1 + x2'";
    let two = problem(plane, operator, "[[initial]]; factor = 1; [quantity]; point = 0");
    // By Jensen's inequality the bond is at least that of the mean path.
    let least = |x: &[f64]| (-0.15 - 1.835 * x[0] - 4.423 * x[1]).exp();
    assert_bounds(&two, 1e3, &[&[0.0, 0.0], &[-0.08, -0.12]], least);
}

#[test]
fn assets_with_coupled_coordinates_are_bounded() {
    let head: &str = "dimension = 2; final_time = 1; domain = [[-inf, inf], [0, inf]]";
    let heston = "form = 'backward'; diffusion = { volatility = ['sqrt(x2)', '0.9*sqrt(x2)'], correlation = -0.5 }; \
                  drift = ['x2/2 - 0.03', '2*(x2 - 0.04)']; reaction = 0.03";
    let forward =
        problem(head, heston, "[[initial]]; formula = 'exp(x1)'; [quantity]; point = [0, 0.04]");
    assert_bounds(&forward, 100.0, &[&[0.0, 0.04], &[3.0, 1.0]], |x| x[0].exp());
    let average = "form = 'backward'; diffusion = [0, '0.02*x2^2']; drift = ['-x2', 0]";
    let asian = problem(head, average, &starting("x1"));
    assert_bounds(&asian, 100.0, &[&[0.0, 1.0], &[5.0, 100.0]], |x| x[0] + x[1]);
}

#[test]
fn walls_and_events_count() {
    let heated =
        problem(HALF_LINE, "", &format!("[boundary]; kind = 'neumann'; flux = 5; {AT_ONE}"));
    assert_bounds(&heated, 100.0, &[&[0.0]], |_| 10.0 * (2.0 / std::f64::consts::PI).sqrt());
    let held = problem(HALF_LINE, "", &format!("[boundary]; value = '7*t'; {AT_ONE}"));
    assert_bounds(&held, 1.3, &[&[0.0]], |_| 14.0);
    let daily =
        |event: &str| format!("[[event]]; every = '1/125'; {event}; {}", starting("exp(x1)"));
    let [plain, monitored] = [starting("exp(x1)"), daily("multiply = 'step(x1)'")]
        .map(|rest| a_priori_bound(&problem(LINE, "", &rest)).unwrap());
    assert_eq!(plain, monitored);
    let paid = problem(LINE, "diffusion = 0.5", &daily("shift = 0.01; multiply = 1.002"));
    assert_bounds(&paid, 100.0, &[&[0.0], &[9.0]], |x| {
        (x[0] + 1.0 + 2.49).exp() * 1.002f64.powi(249)
    });
}

#[test]
fn a_confined_density_has_a_bound_that_dies_away() {
    let gibbs = problem(LINE, "form = 'forward'; drift = '-x^3'", &starting("exp(-x1^4/4)"));
    assert_bounds(&gibbs, 1e8, &[&[0.0], &[2.0]], |x| (-x[0].powi(4) / 4.0).exp());
}

#[test]
fn what_may_blow_up_is_refused() {
    for (operator, rest, complaint) in [
        ("", starting("exp(x1^2)"), "initial: on infinite sides"),
        ("reaction = '-x1^2'", starting("1"), "operator: "),
        ("form = 'backward'; diffusion = 'x^2'", starting("exp(x1)"), "operator: "),
        ("", format!("[[event]]; time = 1; multiply = 'x1'; {}", starting("1")), "event: "),
        (
            "diffusion = '1 + step(x)'",
            starting("1"),
            "operator.diffusion, in `1 + step(x)`: the coefficient jumps",
        ),
    ] {
        let error: String =
            a_priori_bound(&problem(LINE, operator, &rest)).unwrap_err().to_string();
        assert!(error.contains(complaint), "{operator}: {error}");
    }
}

#[test]
fn each_degenerate_wall_gets_its_condition() {
    use Wall::{Dirichlet, Natural, Neumann};
    let unit: &str = "dimension = 1; final_time = 1";
    for (operator, kind, stated, imposed) in [
        ("form = 'backward'; diffusion = '4*x'; drift = -6", "", Natural, Natural),
        ("form = 'backward'; diffusion = '4*x'; drift = -4", "dirichlet", Dirichlet, Natural),
        ("form = 'backward'; diffusion = '4*x'; drift = -3", "", Natural, Natural),
        ("form = 'backward'; diffusion = '4*x'; drift = -3", "dirichlet", Dirichlet, Dirichlet),
        ("form = 'backward'; diffusion = 'x*(1 - x)'", "", Dirichlet, Dirichlet),
        ("form = 'backward'; diffusion = 'x*(1 - x)'", "natural", Natural, Natural),
        ("form = 'backward'; diffusion = 'sqrt(x)'; drift = -1", "", Dirichlet, Dirichlet),
        ("form = 'backward'; diffusion = 'x^1.9'", "", Dirichlet, Dirichlet),
        ("form = 'backward'; diffusion = 'sin(x)^2'; drift = 'x'", "", Natural, Natural),
        ("form = 'backward'; diffusion = 0; drift = 1", "", Dirichlet, Dirichlet),
        ("diffusion = { volatility = '3*sqrt(x)' }", "neumann", Neumann, Natural),
        ("form = 'forward'; diffusion = 'x*(1 - x)'", "", Dirichlet, Natural),
        ("form = 'forward'; diffusion = 'x*(1 - x)'", "natural", Dirichlet, Natural),
        ("form = 'forward'; diffusion = 'x'; drift = 2", "", Natural, Neumann),
        ("form = 'forward'; diffusion = 'x'; drift = 0.5", "dirichlet", Dirichlet, Natural),
    ] {
        let typed = format!("[boundary]; kind = [['{kind}', 'dirichlet']]");
        let problem: Problem = problem(unit, operator, if kind.is_empty() { "" } else { &typed });
        let found: (Wall, Wall) =
            (problem.walls.kinds[0][0], problem.wall_conditions().unwrap()[0][0]);
        assert_eq!(found, (stated, imposed), "{operator}, {kind}");
    }
    let parameter = problem("dimension = 2; final_time = 1", "diffusion = ['1 + x2', 0]", "");
    assert_eq!(parameter.walls.kinds, [[Dirichlet; 2], [Natural; 2]]);
    let text = format!("{unit}\n[operator]\ndiffusion = 'x'\n[boundary]\nkind = 'natural'");
    let error: String = Problem::from_toml(&text.replace("; ", "\n")).unwrap_err().to_string();
    assert!(
        error.contains("upper wall") && error.contains(r#"[["natural", "dirichlet"]]"#),
        "{error}"
    );
}

#[test]
fn a_wall_whose_reflection_is_no_natural_condition_is_refused() {
    for (operator, complaint) in [
        ("form = 'backward'; diffusion = 'sqrt(x)'", "a Neumann condition has no hold"),
        ("form = 'forward'; diffusion = 'x'; drift = 0.5", "the density is unbounded"),
    ] {
        let reflected =
            problem("dimension = 1; final_time = 1", operator, "[boundary]; kind = 'reflecting'");
        let error: String = reflected.wall_conditions().unwrap_err().to_string();
        assert!(error.contains(complaint), "{operator}: {error}");
    }
}

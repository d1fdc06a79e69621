//! Data that hide between samples. In one dimension, the solution's first sine coefficient is an
//! integral of the data, which is found here by quadrature that knows where they are hard.

mod common;

use std::f64::consts::PI;

use common::{Folder, number, side_by_side};
use parabolt::{Options, Problem, Solver};

/// A function of one variable on [0, 1] or a little more, with `$` for the variable in its text.
struct Feature {
    text: String,
    function: Box<dyn Fn(f64) -> f64>,
    /// Where it is hard to integrate.
    places: Vec<f64>,
}

fn feature(random: &mut fastrand::Rng, kind: usize) -> Feature {
    let c = f64::from(random.u32(100..900)) / 1000.0 + 0.0001234;
    let w = 10f64.powf(-2.0 - 2.0 * random.f64());
    let n = f64::from(random.u32(3..12));
    let p = 0.05 + 0.2 * random.f64();
    let gauss = move |s: f64| (-(s / w).powi(2)).exp();
    let (texts, function): (Vec<String>, Box<dyn Fn(f64) -> f64>) = match kind {
        0 => (
            vec![
                format!("exp(-(($-{c})/{w})^2)/{w}"),
                format!("exp(-($^2-2*{c}*$+{c}^2)/{w}^2)/{w}"),
                format!("e^(($-{c})*({c}-$)/{w}/{w})/{w}"),
            ],
            Box::new(move |s| gauss(s - c) / w),
        ),
        1 => (
            vec![
                format!("exp(-(sin({n}*pi*($-{c}))/({w}*30))^2)/{w}/30"),
                format!("exp((cos(2*{n}*pi*($-{c}))-1)/1800/{w}^2)/{w}/30"),
            ],
            Box::new(move |s| gauss((n * PI * (s - c)).sin() / 30.0) / w / 30.0),
        ),
        2 => (
            vec![
                format!("max(0, 1-abs($-{c})/{w})/{w}"),
                format!("(abs($-{c}-{w})+abs($-{c}+{w})-2*sqrt(($-{c})^2))/2/{w}^2"),
            ],
            Box::new(move |s| (1.0 - (s - c).abs() / w).max(0.0) / w),
        ),
        3 => (
            vec![
                format!("step($-{c}+{w})*step({c}+{w}-$)/{w}"),
                format!("step({w}^2-($-{c})^2)/{w}"),
                format!("(step($-{c}+{w})-step($-{c}-{w}))/{w}"),
            ],
            Box::new(move |s| f64::from((s - c).abs() < w) / w),
        ),
        _ => (
            vec![format!("abs($-{c})^-{p}"), format!("1/(($-{c})^2)^({p}/2)")],
            Box::new(move |s| (s - c).abs().powf(-p)),
        ),
    };
    let places = match kind {
        1 => (-20..20).map(|k| c + f64::from(k) / n).collect(),
        2 | 3 => vec![c - w, c, c + w],
        _ => vec![c],
    };
    Feature { text: random.choice(texts).unwrap(), function, places }
}

/// The integral over [0, 1], by the tanh-sinh rule between the places.
fn integral(function: impl Fn(f64) -> f64, places: impl Iterator<Item = f64>) -> f64 {
    let mut ends: Vec<f64> =
        places.filter(|at| (0.0..1.0).contains(at)).chain([0.0, 1.0]).collect();
    ends.sort_by(f64::total_cmp);
    let part = |ends: &[f64]| -> f64 {
        let term = |k: i32| {
            let (s, length) = (f64::from(k) / 32.0, ends[1] - ends[0]);
            let u = 0.5 * PI * s.sinh();
            let value = function(ends[0] + length / (1.0 + (-2.0 * u).exp()));
            let weight = length * PI / 128.0 * s.cosh() / u.cosh().powi(2);
            if value.is_finite() { weight * value } else { 0.0 }
        };
        (-96..=96).map(term).sum()
    };
    ends.windows(2).map(part).sum()
}

/// Asserts that the proved interval at t = 1 holds `exact`, and returns its relative width.
fn check(data: &str, weight: &str, exact: f64) -> f64 {
    let text = format!(
        "dimension = 1\nfinal_time = 1\n[operator]\ndiffusion = 0.1\n{data}\n\
         [solver]\ntolerance = 0.02"
    );
    let mut options = Options::default();
    (options.threads, options.max_iterations) = (Some(1), Some(12));
    let solver = Solver::new(Problem::from_toml(&text).unwrap(), &options).unwrap();
    let found = solver.run(|_| {}).unwrap().integrate(1.0, &[weight]).unwrap();
    let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
    assert!((value - exact).abs() <= bound, "{data}, {weight}: {value} ± {bound} for {exact}");
    assert!(found.proved, "{data}, {weight}");
    bound / exact.abs()
}

#[test]
fn random_features_in_space_in_time_and_in_both_are_counted() {
    let informative: usize = side_by_side(check_random_features).iter().sum();
    assert!(informative >= 20, "{informative}");
}

/// Returns how many of the cases have a narrow bound.
fn check_random_features(half: usize) -> usize {
    let mut random = fastrand::Rng::with_seed(9);
    let (sine, decay) = (|x: f64| (PI * x).sin(), |t: f64| (-0.1 * PI * PI * (1.0 - t)).exp());
    let mut informative = 0;
    for (role, kind) in (0..30).map(|k| (k / 5, k % 5)) {
        let (a, b) = (feature(&mut random, kind), feature(&mut random, (kind + role) % 5));
        if (role + kind) % 2 != half {
            continue;
        }
        let in_x = integral(|x| (a.function)(x) * sine(x), a.places.iter().copied());
        let in_t = |feature: &Feature| {
            integral(|t| (feature.function)(t) * decay(t), feature.places.iter().copied())
        };
        let (of_x, of_t) = (a.text.replace('$', "x"), a.text.replace('$', "t"));
        let background = 0.5 * integral(decay, std::iter::empty());
        let width = match role {
            0 => {
                let data = format!("[[initial]]\nfactor = 'sin(pi*x) + {of_x}'");
                check(&data, "sin(pi*x)", (0.5 + in_x) * decay(0.0))
            }
            1 => check("[[initial]]\nfactor = 'sin(pi*x)'", &of_x, in_x * decay(0.0)),
            2 => {
                let data = format!("[[source]]\ntime = '1 + {of_t}'\nfactor = 'sin(pi*x)'");
                check(&data, "sin(pi*x)", background + 0.5 * in_t(&a))
            }
            3 => {
                let data = format!("[[source]]\nfactor = 'sin(pi*x)*(1 + {of_t})'");
                check(&data, "sin(pi*x)", background + 0.5 * in_t(&a))
            }
            4 => {
                let factor = format!("sin(pi*x) + ({of_x})*({})", b.text.replace('$', "t"));
                let exact = background + in_x * in_t(&b);
                check(&format!("[[source]]\nfactor = '{factor}'"), "sin(pi*x)", exact)
            }
            _ => {
                let factor = format!("sin(pi*x) + {}", a.text.replace('$', "(x-0.01*t)"));
                let at = |t: f64| {
                    let places = a.places.iter().map(|place| place + 0.01 * t);
                    decay(t) * integral(|x| (a.function)(x - 0.01 * t) * sine(x), places)
                };
                let exact = background + integral(at, std::iter::empty());
                check(&format!("[[source]]\nfactor = '{factor}'"), "sin(pi*x)", exact)
            }
        };
        informative += usize::from(width < 0.3);
    }
    informative
}

#[test]
fn a_daily_dose_five_pulses_and_an_expanded_square_converge_to_their_values() {
    let pulses = [0.1, 0.3, 0.5, 0.7, 0.9].map(|c| format!("+exp(-((x-{c})/0.003)^2)")).concat();
    let initial = |rest: &str| format!("final_time = 0.1\n[[initial]]\nfactor = 'x*(1-x){rest}'");
    let dose = "final_time = 30\n[operator]\ndiffusion = 0.01\n\
                [[source]]\ntime = 'exp(-(sin(pi*t)/0.01)^2)'\nfactor = 'sin(pi*x)'";
    for (text, exact) in [
        (dose.to_owned(), 0.027124824),
        (initial(&pulses), 0.054494768),
        (initial("+100*exp(-(x^2-0.6*x+0.09)/1e-8)"), 0.053426025),
    ] {
        let folder = Folder::new();
        folder.write("p.toml", format!("dimension = 1\n{text}"));
        assert_eq!(folder.run("solve p.toml -o r.h5 --json").exits(0).json()["proved"], true);
        let found = folder.run("integrate r.h5 --weight sin(pi*x) --json").exits(0).json();
        assert!((number(&found, "value") - exact).abs() <= number(&found, "error_bound"));
        assert!(number(&found, "error_bound") < 0.03 * exact && found["proved"] == true);
    }
}

#[test]
fn what_has_no_proof_is_named_and_what_has_no_enclosure_is_large() {
    let solve = |factor: &str, status: i32| {
        let folder = Folder::new();
        folder.write(
            "p.toml",
            format!("dimension = 1\nfinal_time = 1\n[[initial]]\nfactor = '{factor}'"),
        );
        let report =
            folder.run("solve p.toml -o r.h5 --tolerance 0.02 --json").exits(status).json();
        assert_eq!(folder.run("info r.h5 --json").json()["estimate"], report["estimate"]);
        assert_eq!(folder.run("integrate r.h5 --json").json()["proved"], report["proved"]);
        report
    };
    assert_eq!(solve("x^-0.125*ln(x)", 0)["proved"], true);
    let estimated = solve("exp(-0.125*ln(x))", 0);
    assert!(
        estimated["proved"] == false && estimated["estimate"].to_string().contains("near x = 0")
    );
    let blind = solve("1/(sin(x)-sin(x)+1e-30)", 3);
    assert!(number(&blind, "error_bound") > 1e30 && blind["proved"] == false);
}

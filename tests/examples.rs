//! Every file in `examples/` runs, at a loose tolerance.

mod common;
#[path = "../examples/library.rs"]
mod library;

use std::path::Path;

use common::{Folder, number};

/// A folder with the example as its `p.toml`.
fn example(name: &str) -> Folder {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("examples/{name}.toml"));
    Folder::with_problem(&std::fs::read_to_string(path).unwrap())
}

#[test]
fn benchmarks() {
    for (name, tolerance) in [
        ("source", 1e-2),
        ("initial", 5e-2),
        ("correlated", 0.1),
        ("moving", 0.3),
        ("survival", 0.3),
    ] {
        let command = format!("solve p.toml -o r.h5 --json --threads 1 --tolerance {tolerance}");
        let report = example(name).run(&command).exits(0).json();
        assert!(number(&report, "relative_error_bound") <= tolerance, "{name}: {report}");
    }
}

#[test]
fn problems_with_known_answers() {
    // Each with its own uncertainty: half its last digit, or for the no-touch price, which is the
    // mean of 400000 simulated paths, three standard errors.
    for (name, tolerance, point, answer, uncertainty) in [
        ("double-barrier", 1e-4, 0.0, 2.6387, 5e-5),
        ("no-touch", 1e-2, 0.0, 0.7363, 2.4e-3),
        ("barrier", 1e-8, 4.605170185988092, 3.33285756771, 5e-12),
        ("siam", 1e-6, 0.0, 0.2, 0.0),
        ("exit-time", 1e-4, 0.5, 0.0736713532, 5e-11),
    ] {
        let command =
            format!("solve p.toml -o r.h5 --json --point {point} --tolerance {tolerance}");
        let report = example(name).run(&command).exits(0).json();
        let (value, bound) = (number(&report, "value"), number(&report, "value_error_bound"));
        assert!((value - answer).abs() <= bound + uncertainty, "{name}: {report}");
        assert!(bound <= tolerance * value && report["proved"] == true, "{name}: {report}");
    }
}

#[test]
fn heston_and_passage() {
    // By Fourier's integral in QuantLib 1.44, and by quadrature of the mean for an infinite time.
    for (name, tolerance, answer) in [("heston", 0.2, 7.804396474), ("passage", 1e-5, 69.26364476)]
    {
        let report = example(name)
            .run(&format!("solve p.toml -o r.h5 --json --tolerance {tolerance}"))
            .exits(0)
            .json();
        let (value, bound) = (number(&report, "value"), number(&report, "value_error_bound"));
        assert!((value - answer).abs() <= bound + 1e-8 && report["norm"] == "sup", "{report}");
    }
}

#[test]
fn ladder() {
    // Haug, The Complete Guide to Option Pricing Formulas, 2nd edition.
    let set = "--set low=50,80 --set high=150,120 --set vol=0.15,0.25 --set rate=0.1";
    let report =
        example("ladder").run(&format!("scan p.toml --json --time 0.25 {set}")).exits(0).json();
    for (row, price) in [(0, 4.3515), (7, 2.6387)] {
        assert!((number(&report["rows"][row], "value") - price).abs() <= 5e-5, "{report}");
    }
}

#[test]
fn autocall() {
    // 2^23 scrambled Sobol points give the price to 0.005.
    let report =
        example("autocall").run("solve p.toml -o r.h5 --json --tolerance 1e-3").exits(0).json();
    assert!(
        (number(&report, "value") - 95.594).abs() <= number(&report, "value_error_bound") + 0.005,
        "{report}"
    );
}

#[test]
fn basket() {
    // Two million simulated paths give 1.877, with a standard error of 0.002.
    let folder = Folder::with_problem(include_str!("../examples/basket.toml"));
    let report = folder.run("solve p.toml -o r.h5 --json --tolerance 0.1").exits(0).json();
    let (value, bound) = (number(&report, "value"), number(&report, "value_error_bound"));
    assert!((value - 1.877).abs() <= bound + 0.006 && bound <= 0.1 * value, "{report}");
}

/// The integral over (0, 1) at `time` of the solution of `u' = u'' - drift u'` that starts from
/// `30 x² (1 - x)²`. Divided by `exp(drift x / 2)`, that solution is a sine series.
fn survival_in_one_dimension(drift: f64, time: f64) -> f64 {
    let mean = |f: &dyn Fn(f64) -> f64| {
        (0..4000).map(|k| f((f64::from(k) + 0.5) / 4000.0)).sum::<f64>() / 4000.0
    };
    let term = |frequency: f64| {
        let (sine, tilt) = (|x: f64| (frequency * x).sin(), |x: f64| (0.5 * drift * x).exp());
        let coefficient = 2.0 * mean(&|x| 30.0 * (x * (1.0 - x)).powi(2) * sine(x) / tilt(x));
        let decay = (-(frequency.powi(2) + 0.25 * drift * drift) * time).exp();
        coefficient * decay * mean(&|x| sine(x) * tilt(x))
    };
    (1..=20).map(|k| term(f64::from(k) * std::f64::consts::PI)).sum()
}

#[test]
fn rust_program() {
    library::main().unwrap();
    let solution = library::solve().unwrap();
    for time in [0.01, 0.04] {
        let exact =
            survival_in_one_dimension(5.0, time) * survival_in_one_dimension(0.0, time).powi(3);
        let found = solution.integrate(time, &["1"]).unwrap();
        let (value, bound) = (found.value.to_f64(), found.error_bound.to_f64());
        assert!(
            (value - exact).abs() <= bound && bound < 0.05 * exact,
            "{value} ± {bound}, not {exact}"
        );
    }
}

#[test]
fn init_prints_each_example_and_the_index_names_it() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
    let index: String = std::fs::read_to_string(examples.join("README.md")).unwrap();
    for path in std::fs::read_dir(examples).unwrap().map(|entry| entry.unwrap().path()) {
        if path.extension().is_some_and(|extension| extension == "toml") {
            let name: &str = path.file_stem().unwrap().to_str().unwrap();
            let printed: String = Folder::new().run(&format!("init {name}")).exits(0).stdout;
            assert_eq!(printed.trim_end(), std::fs::read_to_string(&path).unwrap().trim_end());
            assert!(index.contains(&format!("({name}.toml)")), "examples/README.md lacks {name}");
        }
    }
    Folder::new().run("init baskt").exits(2).says("exists: 'basket'");
}

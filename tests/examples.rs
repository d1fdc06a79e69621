//! Every file in `examples/` runs, at a loose tolerance.

mod common;
#[path = "../examples/library.rs"]
mod library;

use std::path::Path;

use common::{Folder, number};

/// Solves an example into `r.h5`.
fn solved(name: &str, tolerance: f64) -> Folder {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("examples/{name}.toml"));
    let folder = Folder::with_problem(&std::fs::read_to_string(path).unwrap());
    let command = format!("solve p.toml -o r.h5 --json --threads 1 --tolerance {tolerance}");
    let report = folder.run(&command).exits(0).json();
    assert!(number(&report, "relative_error_bound") <= tolerance, "{name}: {report}");
    folder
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
        solved(name, tolerance);
    }
}

#[test]
fn problems_with_known_answers() {
    // The no-touch price is the mean of 400000 simulated paths, with a standard error of 0.0008.
    for (name, tolerance, point, answer) in [
        ("double-barrier", 1e-2, 0.0, 2.6387),
        ("no-touch", 5e-2, 0.0, 0.7363),
        ("siam", 5e-2, 0.0, 0.2),
        ("exit-time", 1e-2, 0.5, 0.0736713532),
    ] {
        let command = format!("eval r.h5 --json --point {point}");
        let report = solved(name, tolerance).run(&command).exits(0).json();
        let value = report["values"][0].as_f64().unwrap();
        assert!((value / answer - 1.0).abs() < 0.02, "{name}: {value}");
    }
}

#[test]
fn basket() {
    // Two million simulated paths give 1.877, with a standard error of 0.002.
    let folder = Folder::with_problem(include_str!("../examples/basket.toml"));
    let report = folder.run("solve p.toml -o r.h5 --json --tolerance 0.1").exits(0).json();
    let (value, bound) = (number(&report, "value"), number(&report, "value_error_bound"));
    assert!((value - 1.877).abs() <= bound + 0.006 && bound <= 0.1 * value, "{report}");
}

#[test]
fn rust_program() {
    library::main().unwrap();
}

//! Several numbers in a run, both tolerances, constants from flags, and results without a solution.

use std::f64::consts::PI;

use serde_json::{Value, json};

use crate::common::{Folder, number};

/// The solution is `size exp(-2 rate π² t) sin(πx₁) sin(πx₂)`.
pub const SINES: &str = r#"dimension = 2
final_time = 0.1
[constants]
size = 1
rate = "size/size"
spot = [0.5, 0.25]
[operator]
diffusion = "rate"
[[initial]]
weight = "size"
factor = "sin(pi*x)"
"#;

const THREE: &str = r#"[[quantity]]
name = "probe"
point = ["spot[1]", "spot[2]"]
time = [0.05, 0.1]
[[quantity]]
weight = "x"
time = 0.02
[[quantity]]
weight = "sin(pi*x)"
"#;

pub fn decay(rate: f64, time: f64) -> f64 {
    (-2.0 * rate * PI * PI * time).exp()
}

fn probe(time: f64) -> f64 {
    decay(1.0, time) * 0.5f64.sqrt()
}

/// Asserts each number's name and time, and that it holds the exact value within the tolerance.
#[track_caller]
fn assert_numbers(report: &Value, tolerance: f64, expected: &[(&str, f64, f64)]) {
    let found: &Vec<Value> = report["quantities"].as_array().unwrap();
    assert_eq!(found.len(), expected.len(), "{report}");
    for (entry, &(name, time, exact)) in found.iter().zip(expected) {
        assert_eq!((&entry["name"], &entry["time"]), (&json!(name), &json!(time)));
        let bound: f64 = number(entry, "value_error_bound");
        assert!(
            (number(entry, "value") - exact).abs() <= bound + 1e-14 * exact.abs(),
            "{entry} for {exact}"
        );
        assert!(entry["met"] == true && bound <= tolerance * exact.abs(), "{entry}");
    }
    assert_eq!(report["value"], found[0]["value"]);
}

#[test]
fn several_numbers_are_saved_verified_and_resumed_on_any_ranks() {
    let folder = Folder::with_problem(&format!("{SINES}{THREE}"));
    let exact = [
        ("probe", 0.05, probe(0.05)),
        ("probe", 0.1, probe(0.1)),
        ("integral", 0.02, decay(1.0, 0.02) / (PI * PI)),
        ("integral_2", 0.1, decay(1.0, 0.1) / 4.0),
    ];
    let whole = folder.run("solve p.toml -o whole.h5 --threads 1 --json").exits(0).json();
    assert_numbers(&whole, 1e-3, &exact);
    assert!(hdf5::File::open(folder.path("whole.h5")).unwrap().link_exists("adjoint_3"));
    let begun = folder.run("solve p.toml -o r.h5 --max-iterations 2 --json").exits(3).json();
    assert!(begun["quantities"].as_array().unwrap().iter().any(|entry| entry["met"] == false));
    for report in [
        folder.mpirun(2, "solve p.toml -o r.h5 --resume --json"),
        folder.run("info r.h5 --json"),
        folder.run("verify r.h5 --json"),
    ] {
        assert_eq!(report.exits(0).json()["quantities"], whole["quantities"]);
    }
    let text: String = folder.run("info r.h5").exits(0).stdout;
    assert!(
        text.contains("  probe, t = 0.05 ") && text.contains("  integral_2, t = 0.1 "),
        "{text}"
    );
    assert_numbers(
        &folder.run("resume r.h5 --tolerance 1e-5 --json").exits(0).json(),
        1e-5,
        &exact,
    );
    for (last, difference) in [
        (THREE.replace("sin(pi*x)", "1"), "another quantity (the integral"),
        (THREE.replace("probe", "sensor"), "another quantity (probe"),
        (format!("{THREE}[[quantity]]\npoint = 0.5"), "another number of quantities, 4 for 5"),
    ] {
        folder.write("other.toml", format!("{SINES}{last}"));
        folder.run("solve other.toml -o r.h5 --resume").exits(2).says(difference);
    }
}

#[test]
fn flags_move_and_replace_the_files_numbers() {
    let folder = Folder::with_problem(&format!("{SINES}{THREE}"));
    let solve = |flags: &str| {
        folder.run(&format!("solve p.toml -o r.h5 --force --json {flags}")).exits(0).json()
    };
    let (early, late) = (decay(1.0, 0.01), decay(1.0, 0.1));
    let moved = [
        ("probe", 0.01, early),
        ("integral", 0.01, early / (PI * PI)),
        ("integral_2", 0.01, early / 4.0),
    ];
    assert_numbers(&solve("--point 0.5 --time 0.01"), 1e-3, &moved);
    let masses = [("integral", 0.1, late), ("integral", 0.01, early)];
    assert_numbers(&solve("--weight pi/2 --time 0.1,0.01"), 1e-3, &masses);
}

#[test]
fn numbers_keep_their_digits_after_a_long_decay() {
    let tables = "[[quantity]]\npoint = 0.5\ntime = [0, 0.01, 2]\n\
                  [[quantity]]\nweight = 'sin(pi*x)'\ntime = [0.01, 1, 2]";
    // A source, however small, leaves the integrals to the adjoint.
    let problem = SINES.replace("final_time = 0.1", "final_time = 2")
        + "[[source]]\nfactor = 'x'\nweight = 1e-60\n";
    let folder = Folder::with_problem(&(problem + tables));
    let values = [0.0, 0.01, 2.0].map(|time| ("value", time, decay(1.0, time)));
    let integrals = [0.01, 1.0, 2.0].map(|time| ("integral", time, decay(1.0, time) / 4.0));
    let report = folder.run("solve p.toml -o r.h5 --json --threads 1").exits(0).json();
    assert_numbers(&report, 1e-3, &[values, integrals].concat());
}

#[test]
fn a_number_that_meets_either_tolerance_is_done() {
    let tables = "[[quantity]]\nweight = 'sin(pi*x)'\n[[quantity]]\nweight = 'sin(2*pi*x)'\n";
    let solver = "[solver]\ntolerance = 1e-2\nabsolute_tolerance = 1e-6";
    let folder = Folder::with_problem(&format!("{SINES}{tables}{solver}"));
    for (command, absolute) in [
        ("solve p.toml -o r.h5", 1e-6),
        ("verify r.h5", 1e-6),
        ("resume r.h5 --tolerance 1e-2 --absolute-tolerance 1e-8", 1e-8),
    ] {
        let report = folder.run(&format!("{command} --json")).exits(0).json();
        let zero: &Value = &report["quantities"][1];
        let bound: f64 = number(zero, "value_error_bound");
        assert!(zero["met"] == true && number(zero, "value").abs() <= bound && bound <= absolute);
    }
    assert!(folder.run("info r.h5").stdout.contains("1e-2 (relative) or 1e-8 (absolute)"));
    // A flag replaces both of the file's, and a relative tolerance alone cannot be met at zero.
    let report = folder.run("solve p.toml -o r.h5 --force --tolerance 1e-2 --json").exits(3).json();
    assert_eq!([0, 1].map(|place| report["quantities"][place]["met"] == true), [true, false]);

    folder.write("p.toml", SINES);
    let solve = |flags: &str| {
        let command = format!("solve p.toml -o r.h5 --force --json {flags}");
        folder.run(&command).exits(0).json()["error_bound"].clone()
    };
    assert_eq!(solve("--tolerance 1e-2 --absolute-tolerance 1e-30"), solve("--tolerance 1e-2"));
    assert_eq!(
        solve("--tolerance 1e-30 --absolute-tolerance 1e-2"),
        solve("--absolute-tolerance 1e-2")
    );
}

#[test]
fn a_result_is_that_of_the_constants_that_were_set() {
    let folder =
        Folder::with_problem(&format!("{SINES}[quantity]\npoint = ['spot[1]', 'spot[2]']"));
    let solve = "solve p.toml -o r.h5 --resume --json";
    let set = "--set rate=1/2 --set size=3 --set spot=0.5";
    let exact = [("value", 0.1, 3.0 * decay(0.5, 0.1))];
    assert_numbers(&folder.mpirun(2, &format!("{solve} {set}")).exits(0).json(), 1e-3, &exact);
    folder.run(&format!("{solve} {set}")).exits(0).says("this run has ended");
    folder.run(solve).exits(2).says("differs in the constant `rate` (there it is 0.5)");
    folder.run(&format!("{solve} --set rat=1")).exits(2).says("did you mean `rate`?");
    folder.run(&format!("{solve} --set spot=0.1,0.2")).exits(2).says("square brackets");
    folder.run(&format!("{solve} --set size=1 --set size=2")).exits(2).says("set twice");
    let check = folder.run("check p.toml --set spot=[0.125,0.75]").exits(0).stdout;
    assert!(check.contains("0.125, 0.75 (set)") && check.contains("x = 0.125, 0.75"), "{check}");

    std::fs::remove_file(folder.path("p.toml")).unwrap();
    let stored = json!({"rate": 0.5, "size": 3.0, "spot": 0.5});
    assert_eq!(folder.run("info r.h5 --json").exits(0).json()["set"], stored);
    assert_numbers(&folder.run("verify r.h5 --json").exits(0).json(), 1e-3, &exact);
    assert_numbers(
        &folder.run("resume r.h5 --tolerance 1e-9 --json").exits(0).json(),
        1e-9,
        &exact,
    );
}

/// The solution is `exp(-x²/(1 + 4t)) / sqrt(1 + 4t)`.
const BELL: &str = r#"dimension = 1
final_time = 0.75
domain = [-inf, inf]
[[initial]]
factor = "exp(-x^2)"
[[quantity]]
name = "height"
point = 1
[[quantity]]
point = 1
derivative = [1]
"#;

#[test]
fn numbers_without_a_solution_are_reported_as_such() {
    let folder = Folder::with_problem(BELL);
    let height: f64 = 0.5 * (-0.25f64).exp();
    let exact = [("height", 0.75, height), ("d/dx1", 0.75, -0.5 * height)];
    for command in ["solve p.toml -o r.h5 --force", "info r.h5", "verify r.h5", "resume r.h5"] {
        let report = folder.run(&format!("{command} --json")).exits(0).json();
        assert_numbers(&report, 1e-3, &exact);
        assert!(report["has_solution"] == false && report["error_bound"] == f64::MAX);
        let text: String = folder.run(command).exits(0).stdout.replace("[-inf, inf]", "");
        assert!(text.contains("gets its numbers without one"), "{text}");
        assert!(
            !["inf", "NaN", "unknown", "e308"].iter().any(|word| text.contains(word)),
            "{text}"
        );
    }
    for command in ["check p.toml --json", "info r.h5 --json"] {
        let outcome = folder.run(command).exits(0);
        assert_eq!(outcome.json()["domain"], json!([["-inf", "inf"]]));
        assert!(!outcome.stdout.contains("null"), "{}", outcome.stdout);
    }
    for query in
        ["eval --point 0", "integrate", "slice -o s.csv", "marginal -o s.csv", "plot -o s.png"]
    {
        folder.run(&format!("{query} r.h5")).exits(2).says("give `domain` finite ends");
    }
    let tighter = folder.mpirun(2, "resume r.h5 --tolerance 1e-9 --json").exits(0).json();
    assert_numbers(&tighter, 1e-9, &exact);
    let second = folder.run("solve p.toml -o r.h5 --force --derivative 1,1 --point 0 --json");
    assert_numbers(&second.exits(0).json(), 1e-3, &[("d2/dx1dx1", 0.75, -0.25)]);
}

#[test]
fn check_names_the_method_the_bound_and_the_route_that_a_run_takes() {
    const BUMP: &str = "initial = [{ factor = 'sin(pi*x)' }]";
    const TIED: &str = "operator.diffusion = { diagonal = 1, adjacent = 0.3 }";
    const BELL: &str = "domain = [-inf, inf]\ninitial = [{ factor = 'exp(-x^2)' }]";
    const PULLED: &str = "operator = { form = 'forward', drift = '-x' }";
    const HALVED: &str = "event = [{ time = 0.05, multiply = 0.5 }]";
    const POINT: &str = "quantity.point = 0.5";
    const MASS: &str = "quantity.weight = 1";
    for (dimension, lines, method, route) in [
        (4, vec![BUMP, POINT], "sweep", "mean"),
        (4, vec![BUMP, "quantity.point = 0"], "sweep", "wall"),
        (4, vec![BUMP, MASS], "sweep", "series"),
        (2, vec![BUMP, TIED, MASS], "sweep", "adjoint"),
        (2, vec![BUMP, TIED, POINT], "sweep", "kernel"),
        (2, vec![BUMP, PULLED, MASS, "solver.method = 'sweep'"], "sweep", "norm"),
        (4, vec![BELL, POINT], "sweep", "mean"),
        (4, vec![BELL, HALVED, POINT], "sweep", "dates"),
        (1, vec![BUMP, "operator.drift = 'x'", POINT], "splines", "pointwise"),
        (1, vec![BELL, PULLED, MASS], "splines", "norm"),
        (3, vec![BELL, PULLED, MASS], "trains", "norm"),
        (4, vec![BELL, "operator.drift = 'x'", POINT], "trains", "paths"),
    ] {
        let head = format!("dimension = {dimension}\nfinal_time = 0.1\nsolver.tolerance = 0.1");
        let folder = Folder::with_problem(&format!("{head}\n{}", lines.join("\n")));
        let plan: Value = folder.run("check p.toml --json").exits(0).json();
        let planned = [&plan["method"], &plan["quantities"][0]["route"]];
        assert_eq!(planned, [method, route], "{lines:?}");
        let text: String = folder.run("check p.toml").exits(0).stdout;
        let reason: &str = plan["method_reason"].as_str().unwrap();
        assert!(text.contains(&format!("{method}, since {reason}")), "{text}");
        assert!(text.contains(&format!("{route}, for ")), "{text}");
        let run: Value = folder.run("solve p.toml -o r.h5 --json --max-iterations 1").json();
        for field in ["method", "norm", "has_solution"] {
            assert_eq!(plan[field], run[field], "{field} of {lines:?}");
        }
    }
}

//! Results in each format version, which every later release must read. Never write them anew.

mod common;

use std::f64::consts::PI;

use common::{Folder, number};

/// The solution is `1000 exp(-DECAY t) sin(pi x / 2) sin(pi (y + 1) / 1.5)` on [0, 2] x [-1, 0.5].
const DECAY: f64 = PI * PI * (1.0 / 4.0 + 1.0 / 2.25) - 1.0;

fn fixture() -> Folder {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-1.h5"));
    folder
}

/// Asserts that the integral at t = 0.2 lies within its bound, and returns that over the integral.
fn relative_bound_of_integral(folder: &Folder) -> f64 {
    let exact = 1000.0 * (-0.2 * DECAY).exp() * (4.0 / PI) * (3.0 / PI);
    let integral = folder.run("integrate r.h5 --time 0.2 --json").exits(0).json();
    assert!((number(&integral, "value") - exact).abs() <= number(&integral, "error_bound"));
    number(&integral, "error_bound") / exact
}

#[test]
fn its_stored_values_are_read() {
    let folder = fixture();
    let info = folder.run("info r.h5 --json").exits(0).json();
    assert!(info["status"] == "converged" && info["proved"] == false);
    for (name, stored) in [
        ("error_bound", 4.773387412708697),
        ("error_lower_bound", 1.8048175155601254),
        ("solution_norm", 866.0010637994772),
        ("max_rank", 3.0),
        ("time_indices", 9.0),
        ("groups", 2.0),
        ("support", 28.0),
        ("iterations", 1.0),
    ] {
        assert!((number(&info, name) / stored - 1.0).abs() < 1e-12, "{name}");
    }
    let values = folder.run("eval r.h5 --time 0.2 --point 0.7,-0.1 --json").exits(0).json();
    assert!((values["values"][0].as_f64().unwrap() / 262.69356997031565 - 1.0).abs() < 1e-10);
    assert!(relative_bound_of_integral(&folder) < 0.1);
}

#[test]
fn it_is_verified_and_resumed() {
    let folder = fixture();
    // A later release may bound the same error a little differently.
    let verified = folder.run("verify r.h5 --json").exits(0).json();
    assert!(verified["proved"] == true && verified["verdict"] != "refuted");
    let ratio = number(&verified, "error_bound") / number(&verified, "stored_error_bound");
    assert!((0.35..1.25).contains(&ratio), "{ratio}");
    let resumed = folder.run("resume r.h5 --tolerance 1e-5 --json").exits(0).json();
    assert!(number(&resumed, "relative_error_bound") <= 1e-5 && resumed["proved"] == true);
    assert!(relative_bound_of_integral(&folder) < 1e-3);
}

/// Thirty narrow pulses in time that version 1's samples missed: it stored the bound 0.
#[test]
fn a_bound_that_was_wrong_is_refuted_and_its_run_goes_on() {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-1-refuted.h5"));
    assert_eq!(folder.run("integrate r.h5 --json").exits(0).json()["proved"], false);
    assert_eq!(folder.run("verify r.h5 --json").exits(1).json()["verdict"], "refuted");
    folder.run("resume r.h5 --max-iterations 2").exits(3);
    let found = folder.run("integrate r.h5 --weight sin(pi*x) --json").exits(0).json();
    assert!((number(&found, "value") - 0.027124824).abs() <= number(&found, "error_bound"));
    assert_eq!(folder.run("verify r.h5 --json").exits(0).json()["verdict"], "reproduced");
}

/// Asserts that a report has these numbers, and that the solution at (0.7, -0.1) has the last one.
fn assert_stored(folder: &Folder, numbers: &[(&str, f64)], value: f64) {
    let info = folder.run("info r.h5 --json").exits(0).json();
    assert!(info["status"] == "converged" && info["proved"] == true);
    for (name, stored) in numbers {
        assert!((number(&info, name) / stored - 1.0).abs() < 1e-12, "{name}");
    }
    let values = folder.run("eval r.h5 --point 0.7,-0.1 --json").exits(0).json();
    assert!((values["values"][0].as_f64().unwrap() / value - 1.0).abs() < 1e-10);
    assert_eq!(folder.run("verify r.h5 --json").exits(0).json()["verdict"], "reproduced");
}

/// An integral with its adjoint, between Neumann walls and Dirichlet walls with a value.
#[test]
fn version_2_holds_a_quantity_and_walls() {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-2.h5"));
    let numbers = [
        ("error_bound", 0.08021604306272713),
        ("value", 1.9043140060585617),
        ("value_error_bound", 0.0006475195802046936),
        ("iterations", 2.0),
    ];
    assert_stored(&folder, &numbers, 0.3017890890530624);
    let resumed = folder.run("resume r.h5 --tolerance 1e-6 --json").exits(0).json();
    let exact = 7.5 * (-0.2 * (DECAY + 1.0)).exp();
    assert!((number(&resumed, "value") - exact).abs() <= number(&resumed, "value_error_bound"));
    assert!(number(&resumed, "value_error_bound") <= 1e-6 * exact);
}

/// The stationary density `exp(-x² - y²)/π` in the whole space, under its envelope.
#[test]
fn version_2_holds_a_density() {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-2-density.h5"));
    let numbers = [("error_bound", 0.0315387945440656), ("leak", 0.017609276832557107)];
    assert_stored(&folder, &numbers, 0.19260655264486884);
    folder.run("resume r.h5 --tolerance 2e-3").exits(0);
    let half = folder.run("integrate r.h5 --formula step(x1) --json").exits(0).json();
    assert!((number(&half, "value") - 0.5).abs() <= number(&half, "error_bound").min(3e-3));
}

/// Asserts that a report's numbers have these names and hold these values, with bounds below `most`.
fn assert_numbers(report: &serde_json::Value, exact: &[(&str, f64)], most: f64) {
    let found = report["quantities"].as_array().unwrap();
    assert_eq!(found.len(), exact.len());
    for (found, &(name, exact)) in found.iter().zip(exact) {
        let (value, bound) = (number(found, "value"), number(found, "value_error_bound"));
        assert!(found["name"] == name && (value - exact).abs() <= bound && bound < most, "{found}");
    }
}

/// The density `exp(-x²)/√π` on the whole line, which is stationary for the constant that was set.
#[test]
fn version_3_holds_a_box_a_set_constant_and_several_numbers() {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-3.h5"));
    let exact = [("right", 0.5), ("right", 0.5), ("far", 0.5 * libm::erfc(1.0))];
    let info = folder.run("info r.h5 --json").exits(0).json();
    assert_eq!(info["box"], serde_json::json!([[-3.4, 3.3]]));
    assert!((number(&info, "error_bound") / 0.006513856329678236 - 1.0).abs() < 1e-12);
    assert_numbers(&info, &exact, 7e-3);
    assert_eq!(folder.run("verify r.h5 --json").exits(0).json()["verdict"], "reproduced");
    let resumed = folder.run("resume r.h5 --absolute-tolerance 1e-3 --json").exits(0).json();
    assert_numbers(&resumed, &exact, 1e-3);
}

/// The mean of a standard normal variable's positive part, and its derivative.
#[test]
fn version_3_holds_numbers_without_a_solution() {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-3-numbers.h5"));
    let exact = [("value", (2.0 * PI).sqrt().recip()), ("delta", 0.5)];
    let info = folder.run("info r.h5 --json").exits(0).json();
    assert!((number(&info, "value") - 0.3989422566467722).abs() < 1e-15);
    assert_numbers(&info, &exact, 7e-5);
    assert_ne!(folder.run("verify r.h5 --json").exits(0).json()["verdict"], "refuted");
    let resumed = folder.run("resume r.h5 --tolerance 1e-7 --json").exits(0).json();
    assert_numbers(&resumed, &exact, 1e-7);
}

/// Both are Ornstein-Uhlenbeck processes, whose laws are normal.
#[test]
fn version_3_holds_splines_and_trains() {
    let mean_of_cosine = (0.5 / 1f64.exp()).cos() * ((-2f64).exp_m1() / 4.0).exp();
    let chance = 0.5 * libm::erfc(-(-0.2f64).exp_m1() / (-(-0.4f64).exp_m1()).sqrt());
    let files: [(&[u8], _); 2] = [
        (include_bytes!("fixtures/version-3-splines.h5"), [("value", mean_of_cosine)]),
        (include_bytes!("fixtures/version-3-trains.h5"), [("integral", chance)]),
    ];
    for (file, exact) in files {
        let folder = Folder::new();
        folder.write("r.h5", file);
        assert_numbers(&folder.run("info r.h5 --json").exits(0).json(), &exact, 4e-2);
        assert_ne!(folder.run("verify r.h5 --json").exits(0).json()["verdict"], "refuted");
        let resumed = folder.run("resume r.h5 --tolerance 2.5e-3 --json").exits(0).json();
        assert_numbers(&resumed, &exact, 2e-3);
    }
}

/// The file holds `(1 - 1e-5) u` for `u = t (x (1 - x) + 1e-10)`, between walls with a `transfer` of 1e10.
#[test]
fn rounding_on_a_wall_with_a_large_transfer_hides_no_error() {
    let folder = Folder::new();
    folder.write("r.h5", include_bytes!("fixtures/version-3-transfer.h5"));
    let error: f64 = 1e-5 * (1.0 / 9.0 + 1.0 / 30.0 + 17.0 / 5040.0_f64).sqrt();
    let report = folder.run("verify r.h5 --json").json();
    assert!(number(&report, "error_lower_bound") <= error, "{report}");
    assert!(error <= number(&report, "error_bound"), "{report}");
}

//! `eval`, `integrate`, `slice`, `marginal` and `plot`, and the Python reader.

mod common;

use std::f64::consts::PI;
use std::process::Command;
use std::sync::LazyLock;

use common::{Folder, MOVING, Outcome, PROGRAM, ROUGH, number};
use serde_json::Value;

const DENSITY: &str = r#"dimension = 2
final_time = 0.3
domain = [[-3, 4], [0, 1]]
operator = { form = "forward", drift = ["-x1", 1] }
boundary.kind = ["neumann", "periodic"]
initial = [{ factor = ["exp(-x^2)", "2 + sin(2*pi*x)"] }]
solver.tolerance = 1e-2
"#;

/// A product of sines on a box, which keeps its form.
const SINES: &str = r#"dimension = 3
final_time = 0.5
domain = [[-1, 1], [0, 4], [-3, -2]]
[operator]
reaction = -3
[[initial]]
factor = ["cos(pi*x/2)", "sin(pi*x/2)", "sin(pi*(x + 3))"]
[solver]
tolerance = 1e-4
tree = "balanced"
"#;

fn exact(time: f64, x: [f64; 3]) -> f64 {
    let shape = (PI * x[0] / 2.0).cos() * (PI * x[1] / 2.0).sin() * (PI * (x[2] + 3.0)).sin();
    ((3.0 - 1.5 * PI * PI) * time).exp() * shape
}

/// A folder with the solution of `problem` in `r.h5`.
const SPLINES: &str = "dimension = 2\nfinal_time = 0.05\noperator.drift = [1, 'x1']\n\
    boundary.kind = ['neumann', 'periodic']\ninitial = [{ factor = '2 + cos(2*pi*x)' }]\nsolver = { tolerance = 0.03, method = 'splines' }";

fn solved(problem: &str) -> Folder {
    let folder = Folder::with_problem(problem);
    folder.run("solve p.toml -o r.h5 --threads 1").exits(0);
    folder
}

fn sines() -> Folder {
    static RESULT: LazyLock<Vec<u8>> = LazyLock::new(|| solved(SINES).read("r.h5"));
    let folder = Folder::new();
    folder.write("r.h5", &*RESULT);
    folder
}

fn values(report: &Value) -> Vec<f64> {
    report["values"].as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

fn text(folder: &Folder, name: &str) -> String {
    String::from_utf8(folder.read(name)).unwrap()
}

fn rows(table: &str) -> Vec<Vec<f64>> {
    table.lines().map(|line| line.split(',').map(|cell| cell.parse().unwrap()).collect()).collect()
}

/// Needs NumPy, h5py and meshio, which `scripts/test.sh` provides.
fn python(folder: &Folder, arguments: &[&str]) -> Outcome {
    folder.start(Command::new("python3").args(arguments)).finish().exits(0)
}

#[test]
fn eval_takes_points_from_flags_and_files() {
    let folder = sines();
    folder.write("points.csv", "x1;x2;x3\r\n0,5;3;-2,25\r\n1;2;-2\r\n");
    let command =
        "eval r.h5 --time 0.1 --point -0.5,1,-2.5 --points points.csv --point -1e-1,0.5,-2.1";
    let found =
        values(&folder.run(&format!("{command} --json")).exits(0).says("no guarantee").json());
    let points = [[-0.5, 1.0, -2.5], [-0.1, 0.5, -2.1], [0.5, 3.0, -2.25], [1.0, 2.0, -2.0]];
    assert_eq!(found.len(), 4);
    for (value, point) in found.iter().zip(points) {
        assert!((value - exact(0.1, point)).abs() < 1e-3, "{value} at {point:?}");
    }
    let plain = folder.run(command).exits(0).stdout;
    let (numbers, caveats) = plain.split_once('#').unwrap();
    assert_eq!(rows(numbers).concat(), found);
    assert!(caveats.contains("no guarantee") && !caveats.contains("smaller"), "{plain}");
    assert_eq!(number(&folder.run("eval r.h5 --point 0,1,-2 --json").json(), "time"), 0.5);
}

#[test]
fn integrals_at_many_times_lie_within_their_bounds() {
    let folder = sines();
    let weights = "--weight 1 --weight -step(2-x) --weight 1";
    let command = format!("integrate r.h5 --json --time 0,0.05 --time 0.1 {weights}");
    let report = folder.run(&command).exits(0).json();
    assert!(report.get("value").is_none());
    for (position, time) in [0.0, 0.05, 0.1].into_iter().enumerate() {
        let (row, peak) = (&report["integrals"][position], exact(time, [0.0, 1.0, -2.5]));
        let (error, bound) =
            (number(row, "value") + peak * 32.0 / PI.powi(3), number(row, "error_bound"));
        assert!(error.abs() <= bound && bound < 1e-3, "{row}");
        assert!((number(row, "l2_norm") - peak).abs() <= bound / 2.0, "{row}");
        assert_eq!((number(row, "time"), &row["below_bound"]), (time, &Value::Bool(false)));
    }
    let single = folder.run(&format!("integrate r.h5 --json --time 0.1 {weights}")).exits(0);
    assert_eq!(single.stderr, "");
    for name in ["value", "error_bound", "l2_norm"] {
        assert_eq!(number(&single.json(), name), number(&report["integrals"][2], name));
    }
}

#[test]
fn values_below_their_bound_are_pointed_out() {
    let (folder, warning) = (sines(), "smaller than its error bound");
    // The solution is odd about the middle of the second side.
    assert_eq!(
        folder.run("integrate r.h5 --json").exits(0).says(warning).json()["below_bound"],
        true
    );
    assert!(folder.run("integrate r.h5 --time 0,0.2").exits(0).stdout.contains(warning));
    folder.run("eval r.h5 --json --point 0,2.000001,-2.5").exits(0).says("smaller than the error");
    folder
        .run("marginal r.h5 --json --dimensions 1 -o m.csv")
        .exits(0)
        .says("smaller than the error");

    let decayed = solved("dimension = 4\nfinal_time = 1\n[[initial]]\nfactor = 'sin(pi*x)'");
    decayed.run("eval r.h5 --json --point 0.5").exits(0).says(warning);
    decayed.run("slice r.h5 --json -o s.csv").exits(0).says(warning);
}

#[test]
fn every_output_tells_of_values_below_the_bound() {
    // Twenty sines have decayed by e^(-0.1 π² 400) at the end.
    let folder = solved(
        "dimension = 1\nfinal_time = 0.1\noperator.form = 'forward'\nsolver.method = 'sweep'\n\
         initial = [{ factor = 'sin(20*pi*x)' }]\nsolver.tolerance = 0.2",
    );
    for command in ["eval r.h5 --point 0.33", "slice r.h5 -o s.csv", "marginal r.h5 -o m.csv"] {
        let report = folder.run(&format!("{command} --json")).exits(0).says("smaller than").json();
        assert!(report["below_bound"] == true && report["proved"] == true, "{report}");
    }
    assert!(text(&folder, "s.csv").starts_with("x1,u_below_bound\n"));
    assert!(text(&folder, "m.csv").starts_with("x1,marginal_below_bound\n"));

    // Of the points 0, 1, .., 4, two lie on the walls, and the sine vanishes at the middle one.
    let folder = sines();
    for name in ["s.svg", "s.vtk"] {
        let command =
            format!("slice r.h5 --dimensions 2 --resolution 5 --time 0.1 -o {name} --json");
        let report = folder.run(&command).exits(0).says("1 of the 5 values").json();
        assert!(report["values_below_bound"] == 1 && report["below_bound"] == false, "{report}");
        assert!(text(&folder, name).contains("1 of 5 values below the mean error bound"));
    }
    let empty = folder.run("marginal r.h5 --dimensions 1 --weight step(x-9) -o m.csv --json");
    assert!(empty.exits(0).json()["values_below_bound"] == 0);
}

#[test]
fn every_output_tells_of_a_bound_that_is_an_estimate() {
    let singular = "exp(-0.25*ln(x))";
    let start = "dimension = 1\nfinal_time = 0.01\nsolver.tolerance = 0.2";
    let folder = solved(&format!("{start}\n[[initial]]\nfactor = '{singular}'"));
    for command in ["eval r.h5 --point 0.5", "slice r.h5 -o s.csv", "marginal r.h5 -o m.svg"] {
        let said = folder.run(command).exits(0).stdout;
        assert!(said.contains("not proved") && !said.contains("at most"), "{said}");
    }
    assert!(text(&folder, "s.csv").starts_with("x1,u_not_proved\n"));
    assert!(text(&folder, "m.svg").contains("bound not proved"));
    assert_eq!(folder.run("eval r.h5 --point 0.5 --json").json()["proved"], false);

    let marginal =
        format!("marginal r.h5 --dimensions 1 --weight 1 --weight {singular} --weight 1");
    let outcome = sines().run(&format!("{marginal} -o m.vtk --json")).exits(0);
    assert_eq!(outcome.says("not proved").json()["proved"], false);
}

#[test]
fn integrals_between_open_walls_cover_the_whole_space() {
    // At the end the density is normal with the variance 2, so x > a has the chance erfc(a/2)/2.
    let folder = solved(
        "dimension = 2\nfinal_time = 1\ndomain = [-6, 6]\nboundary.kind = 'open'\n\
         operator = { form = 'forward', diffusion = 0.5 }\nsolver.tolerance = 2e-2\n\
         initial = [{ factor = 'exp(-x^2/2)/sqrt(2*pi)' }]",
    );
    let beyond = |place: f64| 0.5 * libm::erfc(0.5 * place);
    for (weight, exact, height) in [
        ("--weight step(x-7) --weight 1", beyond(7.0), 1.0),
        ("--weight 1 --weight 1+1e8*step(-6.5-x)", 1.0 + 1e8 * beyond(6.5), 1e8),
        ("--formula step(x1+x2-13)", beyond(13.0 / 2f64.sqrt()), 1.0),
        ("--formula x1^2*step(12-abs(x1))", 2.0, 150.0),
        ("--formula abs(x1+x2)*prod(step(12-abs(x)))", (8.0 / PI).sqrt(), 25.0),
    ] {
        let found = folder.run(&format!("integrate r.h5 --json {weight}")).exits(0).json();
        let (value, bound) = (number(&found, "value"), number(&found, "error_bound"));
        assert!((value - exact).abs() <= bound && bound < 0.03 * height, "{weight}: {found}");
    }
    let marginal = folder.run("marginal r.h5 --dimensions 1 --weight step(x-7) -o m.csv --json");
    let report = marginal.exits(0).json();
    assert!(number(&report, "l1_error_bound") >= beyond(7.0) && report["below_bound"] == true);
    for command in [
        "integrate r.h5 --weight x^2",
        "integrate r.h5 --formula max(x1+x2,0)",
        "marginal r.h5 --dimensions 1 --weight exp(x) -o n.csv",
        "solve p.toml -o q.h5 --weight x",
    ] {
        folder.run(command).exits(2).says("beyond the box");
    }
    folder.write("q.toml", text(&folder, "p.toml") + "\nquantity.formula = 'x1'");
    folder.run("check q.toml").exits(2).says("beyond the box");

    let tail = "solve p.toml -o q.h5 --weight step(x-7) --max-iterations 3 --json";
    let report = folder.run(tail).exits(3).json();
    assert!(number(&report, "value_error_bound") >= beyond(7.0).powi(2), "{report}");
}

#[test]
fn bad_questions_exit_with_place_and_cause() {
    let folder = sines();
    folder.write("points.csv", "0,1,-2\n0,5,-2\n");
    for (command, parts) in [
        ("eval r.h5 --time -1e-3 --point 0,1,-2", &["r.h5", "-0.001", "outside"][..]),
        ("eval r.h5 --time nan --point 0,1,-2", &["NaN", "outside"]),
        ("eval r.h5 --point 0,1,-1.5", &["-1.5", "3", "outside"]),
        ("eval r.h5 --point 0,1", &["3", "2"]),
        ("eval r.h5 --points points.csv", &["points.csv", "line 2", "outside"]),
        ("eval r.h5", &["--point"]),
        ("integrate r.h5 --time 0.1,0.6", &["0.6", "outside"]),
        ("integrate r.h5 --weight 1 --weight 1", &["weight", "3"]),
        ("integrate r.h5 --weight 1/x", &["weight", "dimension 1"]),
        ("integrate missing.h5", &["missing.h5"]),
        ("slice r.h5 -o s.csv --dimensions 0", &["--dimensions", "1 to 3"]),
        ("slice r.h5 -o s.csv --dimensions 2,2", &["--dimensions", "different"]),
        ("slice r.h5 -o s.csv --resolution 1", &["--resolution"]),
        ("marginal r.h5 -o s.csv --resolution 99999", &["--resolution", "1025"]),
        ("marginal r.h5 -o s.jpg", &["s.jpg", ".png"]),
        ("marginal r.h5 -o nowhere/s.png", &["nowhere/s.png", "cannot write"]),
        ("plot r.h5 -o s.csv", &["s.csv", ".svg"]),
        ("plot r.h5 -o s.svg --label a --label b", &["--label"]),
    ] {
        let outcome = folder.run(command).exits(2);
        assert!(parts.iter().all(|part| outcome.stderr.contains(part)), "{command}: {outcome:?}");
    }
    assert_eq!(folder.names(), ["points.csv", "r.h5"]);
}

#[test]
fn slices_and_marginals_as_csv() {
    let folder = sines();
    let table = |command: &str, header: &str| {
        folder.run(&format!("{command} r.h5 --time 0.1 --resolution 9 -o s.csv --force")).exits(0);
        rows(text(&folder, "s.csv").strip_prefix(header).unwrap())
    };
    let slice = table("slice --dimensions 3,2 --point -0.5,0,-2", "x3,x2,u\n");
    assert_eq!((slice.len(), &slice[10][..2]), (81, &[-2.875, 0.5][..]));
    for row in slice {
        assert!((row[2] - exact(0.1, [-0.5, row[1], row[0]])).abs() < 1e-3, "{row:?}");
    }
    for row in table("marginal --dimensions 2 --weight 2", "x2,marginal\n") {
        let expected = exact(0.1, [0.0, row[0], -2.5]) * 32.0 / (PI * PI);
        assert!((row[1] - expected).abs() < 1e-3, "{row:?}");
    }
}

#[test]
fn meshio_reads_the_vtk_file_as_the_csv_file() {
    let folder = sines();
    let script = "import meshio, numpy as np
mesh, table = meshio.read('s.vtk'), np.loadtxt('s.csv', delimiter=',', skiprows=1)
kept = table.shape[1] - 1
assert np.allclose(mesh.points[:, :kept], table[:, :kept], rtol=0, atol=1e-14)
assert np.array_equal(mesh.point_data['u'].ravel(), table[:, kept]) and table[:, kept].max() > 1e-3";
    for dimensions in ["2,3", "2"] {
        for name in ["s.vtk", "s.csv"] {
            folder.run(&format!("slice r.h5 --dimensions {dimensions} -o {name} --force")).exits(0);
        }
        python(&folder, &["-c", script]);
    }
}

#[test]
fn files_are_replaced_only_with_force() {
    let folder = sines();
    for command in ["slice", "marginal", "plot"] {
        folder.write("s.png", "precious");
        folder.run(&format!("{command} r.h5 -o s.png")).exits(2).says("--force");
        assert_eq!(folder.read("s.png"), b"precious");
        folder.run(&format!("{command} r.h5 -o s.png --force --json")).exits(0).json();
        assert!(folder.read("s.png").starts_with(b"\x89PNG"));
    }
    folder.write("r.csv", folder.read("r.h5"));
    folder.run("slice r.csv -o ./r.csv --force").exits(2).says("input");
}

#[test]
fn pictures_have_labels_and_users_text_stays_text() {
    let (folder, name) = (sines(), "<b>&\"\u{1}\n=A1.h5");
    folder.write(name, folder.read("r.h5"));
    let run = |words: &[&str]| folder.start(Command::new(PROGRAM).args(words)).finish().exits(0);
    let texts = |file: &str| {
        let script = "import sys, xml.etree.ElementTree as tree
for text in tree.parse(sys.argv[1]).findall('.//{*}text'): print(ascii(text.text.strip()))";
        python(&folder, &["-c", script, file]).stdout
    };
    run(&["slice", name, "--dimensions", "3,1", "--point", "0,1,-2", "-o", "s.svg"]);
    run(&["plot", name, "r.h5", "--label", "</text>", "--label", "]]>", "-o", "p.svg"]);
    for (file, labels) in [
        ("s.svg", &["<b>&\"", r"'x\u2083'", r"'x\u2081'", "'solution u"][..]),
        (
            "p.svg",
            &["'</text>'", "]]>: rank per", "'iteration'", "'error bound'", "1/6", "'seconds'"],
        ),
    ] {
        let found = texts(file);
        assert!(labels.iter().all(|label| found.contains(label)), "{found}");
    }
    run(&["slice", name, "-o", "s.vtk"]);
    assert_eq!(text(&folder, "s.vtk").lines().nth(2), Some("ASCII"));
}

#[test]
fn zero_and_huge_solutions_can_be_looked_at() {
    let huge = "dimension = 40\nfinal_time = 1e-3\n[[initial]]\nfactor = '1e20*sin(pi*x)'";
    for problem in ["dimension = 1\nfinal_time = 1", huge] {
        let folder = solved(problem);
        for command in [
            "eval r.h5 --point 0.5",
            "integrate r.h5",
            "slice r.h5 -o s.svg",
            "marginal r.h5 -o m.vtk",
            "plot r.h5 -o p.svg",
        ] {
            let report = folder.run(&format!("{command} --json")).exits(0).stdout;
            assert!(!report.contains("null"), "{report}");
        }
        for contents in ["s.svg", "m.vtk", "p.svg"].map(|name| text(&folder, name)) {
            // The pixels of a map may spell anything.
            let mut lines = contents.lines().filter(|line| !line.starts_with("<image"));
            assert!(!lines.any(|line| line.contains("NaN") || line.contains("inf")));
        }
        let value = folder.run("eval r.h5 --time 0 --point 0.5").stdout;
        assert!(["0\n", "e799\n", "e800\n"].iter().any(|end| value.contains(end)), "{value}");
    }
}

const WHOLE_PLANE: &str =
    "dimension = 2\nfinal_time = 0.3\ndomain = [-inf, inf]\ninitial = [{ factor = 'exp(-x^2)' }]";

#[test]
fn ranks_and_the_python_reader_agree_with_one_process() {
    let reader = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/read_result.py");
    let square = ["0.3,0.6", "0.5", "0.999,1e-4", "1,0"];
    for (folder, times, points) in [
        (solved(&MOVING.replace("1e-3", "1e-2")), ["0.5", "1.3", "2"], square),
        (solved(ROUGH), ["0", "1e-6", "0.05"], square),
        (solved(&format!("solver.method = 'sweep'\n{DENSITY}")), ["0", "0.1", "0.3"], square),
        (solved(SPLINES), ["0", "0.01", "0.05"], square),
        (solved(&format!("{DENSITY}solver.method = 'trains'")), ["0.01", "0.1", "0.3"], square),
        (solved(WHOLE_PLANE), ["0", "0.1", "0.3"], square),
        (
            solved(&SINES.replace("reaction = -3", "reaction = -15")),
            ["0", "0.123", "0.5"],
            ["0,1,-2.5", "-0.9,3.3,-2.1", "1,4,-2", "0.5,0.5,-2.75"],
        ),
    ] {
        let eval =
            |time| format!("eval r.h5 --json --time {time} --point {}", points.join(" --point "));
        for time in times {
            let expected = values(&folder.run(&eval(time)).exits(0).json());
            let found = python(&folder, &[&[reader, "r.h5", time], &points[..]].concat()).stdout;
            assert_eq!(found.lines().count(), points.len());
            for (found, expected) in rows(&found).concat().iter().zip(expected) {
                assert!((found - expected).abs() < 1e-10, "{found} {expected} at {time}");
            }
        }
        for command in [
            eval(times[1]),
            format!("integrate r.h5 --json --weight tanh(x) --time {}", times.join(",")),
            format!("marginal r.h5 --json --time {} --resolution 9 -o m.csv --force", times[1]),
        ] {
            let file = || std::fs::read(folder.path("m.csv")).ok();
            let alone = (folder.run(&command).exits(0).stdout, file());
            assert_eq!((folder.mpirun(3, &command).exits(0).stdout, file()), alone);
        }
    }
}

#[test]
fn several_times_share_a_table_a_picture_or_a_line() {
    let folder = solved(&format!("names = ['=depth, m', 'width', '<z>']\n{SINES}"));
    let single = |time: &str| {
        folder.run(&format!("eval r.h5 --point 0.4,1,-2.5 --time {time} --json")).json()
    };
    let both = single("0.05,0.1");
    assert_eq!(both["evaluations"], serde_json::json!([single("0.05"), single("0.1")]));
    let line: String = folder.run("eval r.h5 --point 0.4,1,-2.5 --time 0.05,0.1").exits(0).stdout;
    let first: f64 = line.split(' ').next().unwrap().parse().unwrap();
    assert_eq!(Some(first), both["evaluations"][0]["values"][0].as_f64());

    let cut = "slice r.h5 --dimensions 1 --point 0.4,1,-2.5 --resolution 11 --time 0.05,0.1";
    let report = folder.run(&format!("{cut} -o s.csv --json")).exits(0).json();
    let table: String = text(&folder, "s.csv");
    assert!(
        table.starts_with("t,\"'=depth, m\",u\n0.05,-1.0,") && report["sections"][1]["time"] == 0.1,
        "{table}"
    );
    let last: f64 = table.lines().nth(19).unwrap().rsplit(',').next().unwrap().parse().unwrap();
    assert!((last / both["evaluations"][1]["values"][0].as_f64().unwrap() - 1.0).abs() < 1e-9);

    folder.run(&format!("{cut} -o s.svg --title Cooling --log --size 800x500")).exits(0);
    let picture: String = text(&folder, "s.svg");
    for part in [
        "width=\"800\" height=\"500\"",
        "Cooling",
        "=depth, m",
        "t = 0.05",
        "t = 0.1",
        "error over",
    ] {
        assert!(picture.contains(part), "{part}");
    }
    for (flags, size) in [("", [1920_u32, 1440]), ("--time 0,0.05,0.1 --size 601x403", [601, 403])]
    {
        folder.run(&format!("marginal r.h5 --dimensions 3,2 -o m.png --force {flags}")).exits(0);
        assert_eq!(folder.read("m.png")[16..24], size.map(u32::to_be_bytes).concat());
    }
    folder.run("slice r.h5 -o t.png --size 1600").exits(2).says("1600x1200");
    folder.run("slice r.h5 -o t.csv --log").exits(2).says("logarithmic");
    for (names, cause) in [("['a']", "one name per dimension"), ("['a', 'b', 'a']", "no other")] {
        Folder::with_problem(&format!("names = {names}\n{SINES}"))
            .run("check p.toml")
            .exits(2)
            .says(cause);
    }
}

#[test]
fn a_density_whose_box_grows_keeps_its_coordinates_at_every_time() {
    let folder = Folder::with_problem(
        "dimension = 3\nfinal_time = 1\ndomain = [-inf, inf]\ninitial = [{ point = 0 }]\n\
         operator = { form = 'forward', diffusion = 0.5 }\nsolver.tolerance = 0.05",
    );
    assert_eq!(folder.run("solve p.toml -o r.h5 --json").exits(0).json()["method"], "trains");
    folder.run("marginal r.h5 --dimensions 2 --time 0.04,1 -o m.csv").exits(0);
    let table: Vec<Vec<f64>> = rows(text(&folder, "m.csv").split_once('\n').unwrap().1);
    let spacing: f64 = table[1][1] - table[0][1];
    for time in [0.04, 1.0] {
        let normal = |x: f64| (-0.5 * x * x / time).exp() / (2.0 * PI * time).sqrt();
        let rows = || table.iter().filter(|row| row[0] == time);
        let error: f64 = rows().map(|row| (row[2] - normal(row[1])).abs() * spacing).sum();
        let mass: f64 = rows().map(|row| row[2] * spacing).sum();
        assert!(error < 0.05 && (mass - 1.0).abs() < 0.05, "{error} and {mass} at t = {time}");
    }
}

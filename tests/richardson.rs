//! `--method richardson` through the commands: against the sweeps, on several ranks, and resumed.

mod common;

use common::{Folder, number};

/// Every feature of the problem file at once.
const GENERAL: &str = r#"dimension = 2
final_time = 0.2
domain = [[0, 2], [-1, 0.5]]

[operator]
diffusion = [[1.5, 0.3], [0.3, 0.6]]
drift = [1.0, -0.5]
reaction = -1.0

[[initial]]
factor = ["(x*(2-x))^2", "((x+1)*(0.5-x))^2"]

[[source]]
time = "4*sin(15*t)"
factor = "exp(-4*(x - 2*t)^2)"

[solver]
tolerance = 0.05
"#;

const ROUGH: &str = r#"dimension = 1
final_time = 0.05
[[initial]]
factor = "1"
[solver]
tolerance = 0.03
"#;

/// A time so short that the solution is nearly constant in it.
const BRIEF: &str = r#"dimension = 3
final_time = 1e-3
[[initial]]
factor = "x^2*(1-x)^2"
[solver]
tolerance = 0.02
tree = "balanced"
"#;

const HEAT: &str = r#"dimension = 3
final_time = 1.0
[[initial]]
factor = "sin(pi*x)"
[[source]]
factor = "x*(1-x)"
[solver]
tolerance = 0.04
method = "richardson"
"#;

#[test]
fn both_methods_agree_within_their_bounds() {
    for (problem, time) in [(GENERAL, 0.15), (ROUGH, 0.01), (BRIEF, 1e-3)] {
        let folder = Folder::with_problem(problem);
        let [ours, theirs] = ["richardson", "sweep"].map(|method| {
            let arguments = format!("solve p.toml -o {method}.h5 --method {method} --threads 1");
            folder.run(&arguments).exits(0);
            folder
                .run(&format!("integrate {method}.h5 --time {time} --weight 2+x --json"))
                .exits(0)
                .json()
        });
        let allowed = number(&ours, "error_bound") + number(&theirs, "error_bound");
        assert!((number(&ours, "value") - number(&theirs, "value")).abs() <= allowed);
        assert!(allowed < 0.5 * number(&theirs, "value").abs(), "{ours} {theirs}");
    }
}

#[test]
fn ranks_threads_and_restarts_change_no_bit() {
    let folder = Folder::with_problem(HEAT);
    folder.run("solve p.toml -o whole.h5 --threads 1").exits(0);
    folder.mpirun(2, "solve p.toml -o r.h5 --threads 2 --max-iterations 2").exits(3);
    folder.mpirun(5, "resume r.h5 --threads 1 --max-iterations 1").exits(3);
    folder.mpirun(3, "resume r.h5 --threads 1").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
}

#[test]
fn the_papers_parameters_resume_on_other_ranks_too() {
    let folder = Folder::with_problem(&HEAT.replace("dimension = 3", "dimension = 2"));
    let solve = "solve p.toml --parameters theory --tolerance 1e-6 --threads 1";
    // The first outer step falls between the two stops.
    folder.run(&format!("{solve} -o whole.h5 --max-iterations 210")).exits(3);
    folder.run(&format!("{solve} -o r.h5 --max-iterations 170")).exits(3);
    folder.mpirun(2, "resume r.h5 --threads 1 --max-iterations 40").exits(3);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
}

#[test]
fn a_strong_drift_is_pointed_to_the_other_method_before_the_first_iteration() {
    for (drift, method, warnings) in
        [(300, "richardson", 1), (10, "richardson", 0), (300, "sweep", 0)]
    {
        let folder = Folder::with_problem(&format!("{ROUGH}[operator]\ndrift = {drift}"));
        let solve = format!("solve p.toml -o r.h5 --method {method} --max-iterations 0 --quiet");
        let log = folder.run(&solve).exits(3).stderr;
        assert_eq!(log.matches("(Péclet number 95)").count(), warnings, "{log}");
        assert_eq!(log.matches("--method sweep").count(), warnings, "{log}");
    }
}

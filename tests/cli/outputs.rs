//! A result belongs to its problem, and an output to one run.

use std::fs;

use crate::ENDLESS;
use crate::common::{Folder, Job, MOVING, SMOOTH, number, signal};

/// A run to `r.h5` that has begun to iterate, and is held still.
fn held_run(folder: &Folder, flags: &str) -> Job {
    let mut job = folder.script(&format!("exec $0 {ENDLESS} {flags}"));
    job.await_log("iteration 1:");
    assert!(signal(job.id(), libc::SIGSTOP));
    job
}

fn stop(job: &Job) {
    assert!(signal(job.id(), libc::SIGTERM) && signal(job.id(), libc::SIGCONT));
}

#[test]
fn solve_with_resume_starts_goes_on_and_ends_like_an_unbroken_run() {
    let folder = Folder::with_problem(MOVING);
    folder.run("solve p.toml -o whole.h5").exits(0);
    for iterations in [1.0, 2.0] {
        let step = folder.run("solve p.toml -o r.h5 --resume --max-iterations 1 --json").exits(3);
        assert_eq!(number(&step.json(), "iterations"), iterations);
    }
    // The same problem under another name, in another layout, with a setting moved to a flag.
    let respelt = MOVING.replace(" = ", "=").replace("groups=\"slab\"", "# A comment");
    folder.write("q.toml", respelt);
    folder.run("solve q.toml -o r.h5 --resume --groups slab").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
    let bytes = folder.read("r.h5");
    for flags in ["", "--tolerance 0.1", "--force"] {
        folder.run(&format!("solve p.toml -o r.h5 --resume {flags}")).exits(0).says("has ended");
    }
    assert!(folder.read("r.h5") == bytes);
    folder.write("q.toml", MOVING.replace("1e-3", "1e-4"));
    let tighter = folder.run("solve q.toml -o r.h5 --resume --json").exits(0);
    assert!(number(&tighter.json(), "relative_error_bound") <= 1e-4);
    assert!(!tighter.stderr.contains("iteration 1:"));
}

#[test]
fn solve_with_resume_refuses_any_other_problem_or_quantity() {
    let folder = Folder::with_problem(SMOOTH);
    folder.write("longer.toml", SMOOTH.replace("1.0", "1.5"));
    folder.write("weaker.toml", SMOOTH.replace("630", "63"));
    folder.write("cooled.toml", format!("{SMOOTH}[operator]\nreaction = 1"));
    let solve = |arguments: &str| {
        folder.run(&format!("solve -o r.h5 --resume --tolerance 0.1 {arguments}"))
    };
    let questions = [
        "",
        "--point 0.5",
        "--point 0.5,0.5,0.25",
        "--point 0.5 --time 0.5",
        "--weight 1",
        "--weight x",
        "--formula x1+x2",
        "--formula x1+x3",
    ];
    for stored in questions {
        solve(&format!("p.toml --force {stored}")).exits(0).says("iteration 1:");
        let bytes = folder.read("r.h5");
        solve(&format!("p.toml {stored}")).exits(0).says("has ended");
        for asked in questions.iter().filter(|&&asked| asked != stored) {
            assert!(solve(&format!("p.toml {asked}")).exits(2).says("quantity").stdout.is_empty());
        }
        assert!(folder.read("r.h5") == bytes);
    }
    for (arguments, difference) in [
        ("longer.toml", "`final_time`"),
        ("weaker.toml", "`source`"),
        ("cooled.toml", "`operator`"),
        ("p.toml --tree balanced", "`tree = linear`"),
    ] {
        solve(&format!("{arguments} --formula x1+x3")).exits(2).says(difference);
    }
    folder.write("r.h5", "precious");
    solve("p.toml").exits(2).says("not a Parabolt result");
    assert_eq!(folder.read("r.h5"), b"precious");
}

#[test]
fn a_second_run_is_refused_at_its_start_unless_the_first_was_killed() {
    let folder = Folder::with_problem(MOVING);
    folder.run("solve p.toml -o other.h5 --tolerance 0.1").exits(0);
    std::os::unix::fs::symlink("r.h5", folder.path("link.h5")).unwrap();
    std::os::unix::fs::symlink("r.h5", folder.path("link.csv")).unwrap();
    let first = held_run(&folder, "");
    for second in [
        "solve p.toml -o r.h5",
        "solve p.toml -o ./r.h5 --force",
        "solve p.toml -o link.h5 --resume",
        "resume r.h5",
        "slice other.h5 -o link.csv --force",
    ] {
        assert!(!folder.run(second).exits(2).says("another run").stderr.contains("iteration"));
    }
    signal(first.id(), libc::SIGKILL);
    first.finish();
    folder.run("solve p.toml -o r.h5 --tolerance 0.1").exits(0);
    assert_eq!(folder.names(), ["link.csv", "link.h5", "other.h5", "p.toml", "r.h5"]);
}

#[test]
fn a_killed_run_leaves_no_old_answer_but_a_refused_one_does() {
    let folder = Folder::with_problem(MOVING);
    folder.write("old.toml", SMOOTH);
    folder.run("solve old.toml -o r.h5").exits(0);
    let old = folder.read("r.h5");
    folder.write("undefined.toml", SMOOTH.replace("sqrt(630)", "sqrt(x - 0.5)"));
    for problem in ["undefined.toml", "missing.toml"] {
        folder.run(&format!("solve {problem} -o r.h5 --force")).exits(2);
        assert!(folder.read("r.h5") == old);
    }
    let job = held_run(&folder, "--force");
    signal(job.id(), libc::SIGKILL);
    job.finish();
    folder.run("resume r.h5").exits(2).says("No such file");
    folder.run("solve p.toml -o r.h5 --resume --tolerance 0.1").exits(0);
    assert_eq!(folder.names(), ["old.toml", "p.toml", "r.h5", "undefined.toml"]);
}

#[test]
fn a_file_that_appears_during_a_run_is_kept_and_so_is_the_run() {
    for (is_there, flags) in [(false, ""), (true, "--force"), (true, "--resume")] {
        let folder = Folder::with_problem(MOVING);
        if is_there {
            folder.run(&format!("{ENDLESS} --max-iterations 0")).exits(3);
        }
        let job = held_run(&folder, flags);
        folder.write("r.h5", "precious");
        stop(&job);
        let outcome = job.finish();
        let names: Vec<String> = folder.names();
        let spare = names.iter().find(|name| name.starts_with("r-")).unwrap();
        outcome.exits(1).says(spare);
        assert!(names.len() == 3 && folder.read("r.h5") == b"precious", "{names:?}");
        let report = folder.run(&format!("verify {spare} --json")).exits(0).json();
        assert!(number(&report, "iterations") >= 1.0);
    }
}

#[test]
fn a_checkpoint_that_was_touched_or_copied_back_is_still_the_runs() {
    let folder = Folder::with_problem(MOVING);
    folder.run(&format!("{ENDLESS} --max-iterations 0")).exits(3);
    let job = held_run(&folder, "--resume");
    folder.write("copy", folder.read("r.h5"));
    fs::rename(folder.path("copy"), folder.path("r.h5")).unwrap();
    stop(&job);
    job.finish().exits(75);
    assert_eq!(folder.names(), ["p.toml", "r.h5"]);
}

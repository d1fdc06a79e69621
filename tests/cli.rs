//! The commands without a launcher: reports, exit statuses, limits and bad files.

mod common;
#[path = "cli/outputs.rs"]
mod outputs;
#[path = "cli/quantities.rs"]
mod quantities;
#[path = "cli/scans.rs"]
mod scans;
#[path = "cli/text.rs"]
mod text;

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use common::{Folder, MOVING, PROGRAM, SMOOTH, number, signal};

const FIGURES: [&str; 11] = [
    "error_bound",
    "error_lower_bound",
    "solution_norm",
    "relative_error_bound",
    "max_rank",
    "time_indices",
    "groups",
    "support",
    "iterations",
    "data_error",
    "rounding_allowance",
];

/// A run of [`MOVING`] that only a signal ends.
const ENDLESS: &str = "solve p.toml -o r.h5 --tolerance 1e-12 --threads 1";

fn solved(problem: &str) -> Folder {
    let folder = Folder::with_problem(problem);
    folder.run("solve p.toml -o r.h5").exits(0);
    folder
}

#[test]
fn all_commands_report_the_same_result_and_leave_its_file_alone() {
    let folder = Folder::with_problem(SMOOTH);
    let solve = folder.run("solve p.toml -o r.h5 --threads 2 --json").exits(0).says("iteration 1:");
    let (report, bytes) = (solve.json(), folder.read("r.h5"));
    assert!(number(&report, "relative_error_bound") <= 1e-3);
    assert!(number(&report, "error_lower_bound") <= number(&report, "error_bound"));
    assert_eq!((number(&report, "mpi_ranks"), number(&report, "threads")), (1.0, 2.0));
    assert!(!solve.stderr.contains(['\r', '\x1b']));
    fs::remove_file(folder.path("p.toml")).unwrap();
    for command in ["info", "verify", "resume", "resume --tolerance 1e-3", "resume --tolerance 0.1"]
    {
        let again = folder.run(&format!("{command} r.h5 --json")).exits(0).json();
        assert_eq!(again["status"], "converged");
        assert!(number(&again, "seconds") > 0.0 && number(&again["ranks"][0], "peak_memory") > 0.0);
        FIGURES
            .iter()
            .for_each(|name| assert_eq!(number(&again, name), number(&report, name), "{name}"));
        assert!(folder.run(&format!("{command} r.h5")).exits(0).stdout.contains("converged"));
    }
    assert!(folder.read("r.h5") == bytes && folder.names() == ["r.h5"]);
    let info = folder.run("info r.h5 --json").json();
    let length = |name: &str| info[name].as_array().unwrap().len() as f64;
    assert_eq!(length("history"), number(&report, "iterations") + 1.0);
    assert_eq!(length("per_time_index"), number(&report, "time_indices"));
}

#[test]
fn flags_override_the_file_and_are_stored() {
    let folder = Folder::with_problem(SMOOTH);
    let flags =
        "--absolute-tolerance 2e-3 --groups slab --tree balanced --parameters theory --quiet";
    let solve = folder.run(&format!("solve p.toml -o r.h5 --json {flags}")).exits(0);
    assert!(solve.stderr.is_empty() && number(&solve.json(), "error_bound") <= 2e-3);
    assert!(number(&solve.json(), "groups") > 1.0);
    let info = folder.run("info r.h5").exits(0).stdout;
    assert!(info.contains("2e-3 (absolute)") && info.contains("balanced"), "{info}");
}

#[test]
fn bad_flags_exit_2_before_anything_is_written() {
    let folder = Folder::with_problem(SMOOTH);
    for flags in [
        "--tolerance 0",
        "--tolerance -1e-3",
        "--tolerance nan",
        "--tolerance 1 --absolute-tolerance 0",
        "--derivative 1",
        "--point 0.5 --time 0.5,2",
        "--set rate=1",
        "--threads 0",
        "--max-time nan",
        "--max-time=-1",
        "--checkpoint-every soon",
        "--max-memory 4X",
        "--max-iterations 1.5",
        "--method swep",
        "--groups many",
        "--frobnicate",
    ] {
        let outcome =
            folder.run(&format!("solve p.toml -o r.h5 --json {flags}")).exits(2).says("error:");
        assert!(outcome.stdout.is_empty());
    }
    folder.run("").exits(2).says("Usage");
    assert_eq!(folder.names(), ["p.toml"]);
}

#[test]
fn bad_problems_exit_2_with_their_file_and_cause() {
    let undefined = SMOOTH.replace("sqrt(630)", "sqrt(x - 0.5)");
    let extreme = SMOOTH.replace("final_time = 1.0", "final_time = 1e200");
    let misspelt = SMOOTH.replace("final_time", "final_tim");
    for (problem, cause) in [(undefined, "line 4"), (extreme, "1e200"), (misspelt, "line 2")] {
        let folder = Folder::with_problem(&problem);
        for command in ["check p.toml", "solve p.toml -o r.h5"] {
            folder.run(command).exits(2).says("p.toml").says(cause);
        }
        assert_eq!(folder.names(), ["p.toml"]);
    }
    Folder::new().run("check p.toml").exits(2).says("p.toml");
}

#[test]
fn outputs_are_checked_before_the_solve() {
    let folder = Folder::with_problem(SMOOTH);
    folder.write("r.h5", "precious");
    fs::create_dir(folder.path("folder")).unwrap();
    std::os::unix::fs::symlink("p.toml", folder.path("link")).unwrap();
    folder.script("mkfifo pipe").finish().exits(0);
    folder.run("solve p.toml -o r.h5").exits(2).says("--force");
    for output in ["p.toml", "./link", "folder", "pipe", "new/", "missing/r.h5", "r.h5/r.h5"] {
        let outcome = folder
            .run(&format!("solve p.toml --force -o {output}"))
            .exits(2)
            .says(&format!("{output}: "));
        assert!(!outcome.stderr.contains("iteration"));
    }
    assert!(folder.read("r.h5") == b"precious" && folder.read("p.toml") == SMOOTH.as_bytes());
    folder.run("solve p.toml -o r.h5 --force").exits(0);
    folder.run("info pipe").exits(2);
}

#[test]
fn links_permissions_and_odd_names_survive_a_save() {
    let folder = solved(SMOOTH);
    fs::set_permissions(folder.path("r.h5"), fs::Permissions::from_mode(0o600)).unwrap();
    std::os::unix::fs::symlink("r.h5", folder.path("link.h5")).unwrap();
    folder.run("resume link.h5 --tolerance 1e-4").exits(0);
    assert!(number(&folder.run("info r.h5 --json").json(), "relative_error_bound") <= 1e-4);
    assert_eq!(fs::metadata(folder.path("r.h5")).unwrap().permissions().mode() & 0o777, 0o600);
    let name = std::ffi::OsStr::from_bytes(b"caf\xe9 %d.h5");
    folder.start(Command::new(PROGRAM).args(["solve", "p.toml", "-o"]).arg(name)).finish().exits(0);
    folder.start(Command::new(PROGRAM).arg("verify").arg(name)).finish().exits(0);
}

#[test]
fn limits_save_a_result_that_resumes_to_the_unbroken_one() {
    let folder = solved(MOVING);
    for (flags, exit, status, limit) in [
        ("--max-iterations 0", 3, "limit", "iterations"),
        ("--max-iterations 2", 3, "limit", "iterations"),
        ("--max-memory 1M", 3, "limit", "memory"),
        ("--max-time 0", 75, "interrupted", "none"),
    ] {
        let stop = folder.run(&format!("solve p.toml -o s.h5 --force --json {flags}")).exits(exit);
        for report in [stop.json(), folder.run("verify s.h5 --json").exits(0).json()] {
            assert_eq!(
                (report["status"].as_str(), report["limit"].as_str()),
                (Some(status), Some(limit))
            );
            FIGURES.iter().for_each(|name| assert!(number(&report, name).is_finite()));
        }
        stop.says(if exit == 3 { "not met: the limit on" } else { "no iteration was completed" });
        folder.run("resume s.h5 --tolerance 0.5").exits(2).says("looser");
        let step = folder.run("resume s.h5 --max-iterations 1 --json").exits(3).json();
        assert_eq!(number(&step, "iterations"), if flags.ends_with('2') { 3.0 } else { 1.0 });
        folder.run("resume s.h5").exits(0);
        assert_eq!(folder.fingerprint("s.h5"), folder.fingerprint("r.h5"), "{flags}");
    }
}

#[test]
fn a_tolerance_below_rounding_ends_with_status_3_for_good() {
    let folder = Folder::with_problem(&SMOOTH.replace("dimension = 3", "dimension = 1"));
    folder.run("solve p.toml -o r.h5 --tolerance 1e-15").exits(3).says("the tolerance was not met");
    let bytes = folder.read("r.h5");
    folder.run("resume r.h5").exits(3);
    assert!(folder.read("r.h5") == bytes);
}

#[test]
fn zero_and_extreme_data_give_numbers() {
    let zero = solved("dimension = 2\nfinal_time = 1").run("verify r.h5 --json").exits(0).json();
    assert_eq!((number(&zero, "error_bound"), number(&zero, "relative_error_bound")), (0.0, 0.0));
    let tiny = solved(&SMOOTH.replace("sqrt(630)", "1e-200")).run("info r.h5 --json").exits(0);
    let bound = tiny.stdout.split("\"error_bound\":").nth(1).unwrap().split(',').next().unwrap();
    assert!(bound.contains("e-6") && bound.len() > 6, "{bound}");
}

#[test]
fn check_reports_a_growth_beyond_the_range_of_doubles() {
    let problem =
        "dimension = 4\nfinal_time = 1\noperator.reaction = -2000\n[[initial]]\nfactor = 1";
    let report = Folder::with_problem(problem).run("check p.toml --json").exits(0).stdout;
    // That is exp(2000 - 4 π² + 1/2).
    assert!(report.contains("\"growth_factor\":4.5") && report.contains("e851"), "{report}");
}

#[test]
fn each_signal_saves_and_exits_75() {
    let folder = Folder::with_problem(MOVING);
    for number in [libc::SIGUSR1, libc::SIGTERM, libc::SIGINT, libc::SIGHUP, libc::SIGXCPU] {
        // The tests themselves may run under `nohup`.
        let mut job =
            folder.script(&format!("exec env --default-signal=HUP $0 {ENDLESS} --force --json"));
        job.await_log("iteration 1:");
        signal(job.id(), number);
        let report = job.finish().exits(75).says("parabolt resume r.h5").json();
        let stored = folder.run("info r.h5 --json").exits(0).json();
        assert!(
            stored["status"] == "interrupted" && stored["error_bound"] == report["error_bound"]
        );
    }
}

#[test]
fn a_run_under_nohup_outlasts_its_terminal() {
    let folder = Folder::with_problem(MOVING);
    let mut job = folder.script(&format!("exec nohup $0 {ENDLESS} --max-iterations 3"));
    job.await_log("iteration 1:");
    assert!(signal(job.id(), libc::SIGHUP));
    job.finish().exits(3).says("iteration 3:");
}

#[test]
fn a_failed_save_keeps_the_previous_checkpoint() {
    let folder = Folder::with_problem(MOVING);
    folder.run("solve p.toml -o r.h5 --max-iterations 1").exits(3);
    let bytes = folder.read("r.h5");
    // A limit on file sizes, in blocks of 512 bytes, fails writes as a full disk does.
    for blocks in [8, bytes.len() / 1024, bytes.len() / 512] {
        let script = format!(
            "ulimit -f {blocks}; exec $0 resume r.h5 --checkpoint-every 0 --max-iterations 2"
        );
        let outcome = folder.script(&script).finish().exits(1).says("error: r.h5: cannot save");
        assert!(
            outcome.stderr.contains("previous checkpoint is kept; the run goes on"),
            "{outcome:?}"
        );
        assert!(folder.read("r.h5") == bytes && folder.names() == ["p.toml", "r.h5"]);
    }
}

#[test]
fn a_disk_that_fills_at_any_point_of_a_save_leaves_a_good_checkpoint() {
    let folder = Folder::with_problem(&SMOOTH.replace("dimension = 3", "dimension = 16"));
    folder.run("solve p.toml -o first.h5 --tolerance 1e-5 --max-iterations 1").exits(3);
    folder.run("solve p.toml -o second.h5 --tolerance 1e-5 --max-iterations 2").exits(3);
    let [first, second] = ["first.h5", "second.h5"].map(|name| folder.read(name).len());
    let mount = "mkdir -p disk && mount -t tmpfs tmpfs disk";
    let can_mount =
        folder.script(&format!("unshare -rm sh -c '{mount}'")).finish().status == Some(0);
    // Where no test may mount a small disk, a limit on file sizes fails the same writes.
    let (start, finish) =
        if can_mount { (mount, "mount -o remount,ro disk") } else { ("mkdir -p disk", ":") };
    let mut script = format!("{start} && cp first.h5 disk/r.h5 || exit 1\n");
    for room in (1..8).map(|eighths| eighths * second / 8) {
        let limit = match can_mount {
            true => format!("mount -o remount,size={} disk", first + room),
            false => format!("ulimit -f {}", room / 512),
        };
        script += &format!(
            "({limit}; exec $0 resume disk/r.h5 --max-iterations 1)\n\
             [ $? = 1 ] && cmp first.h5 disk/r.h5 && [ $(ls -A disk) = r.h5 ] || exit 1\n"
        );
    }
    folder.write("fill.sh", script + finish + " && $0 verify disk/r.h5");
    let (shell, code) =
        if can_mount { ("unshare -rm sh", libc::ENOSPC) } else { ("sh", libc::EFBIG) };
    let outcome = folder.script(&format!("{shell} -c \"$(cat fill.sh)\" $0")).finish().exits(0);
    let message = format!("(os error {code}); the previous checkpoint is kept");
    assert_eq!(outcome.stderr.matches(&message).count(), 7);
}

#[test]
fn a_result_opens_while_its_run_replaces_it() {
    let folder = Folder::with_problem(MOVING);
    let mut job = folder.script(&format!("exec $0 {ENDLESS} --checkpoint-every 0"));
    job.await_log("iteration 2:");
    let mut seen = std::collections::BTreeSet::new();
    while seen.len() < 3 {
        assert!(job.is_running(), "only saw the iterations {seen:?}");
        seen.insert(number(&folder.run("info r.h5 --json").exits(0).json(), "iterations") as u32);
    }
    signal(job.id(), libc::SIGTERM);
    job.finish().exits(75);
}

#[test]
fn bad_result_files_exit_2_and_are_left_alone() {
    let folder = solved(SMOOTH);
    let good = folder.read("r.h5");
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 4;
    hdf5::File::create(folder.path("foreign.h5")).unwrap().create_group("solution").unwrap();
    let newer = hdf5::File::open_rw(folder.path("r.h5")).unwrap();
    newer.attr("version").unwrap().write_scalar(&4).unwrap();
    newer.close().unwrap();
    for (bytes, cause) in [
        (good[..good.len() - 1].to_vec(), "truncated"),
        (flipped, "corrupted"),
        (folder.read("r.h5"), "newer format version 4"),
        (folder.read("foreign.h5"), "an HDF5 file, but not"),
        (SMOOTH.into(), "not a Parabolt result"),
        (Vec::new(), "not a Parabolt result"),
    ] {
        folder.write("bad.h5", &bytes);
        for command in ["info", "verify", "resume"] {
            folder.run(&format!("{command} bad.h5")).exits(2).says("bad.h5").says(cause);
        }
        assert!(folder.read("bad.h5") == bytes);
    }
    folder.run("resume missing.h5").exits(2).says("missing.h5");
}

#[test]
fn verify_finds_a_bound_that_is_too_small() {
    let folder = solved(SMOOTH);
    let file = hdf5::File::open_rw(folder.path("r.h5")).unwrap();
    let values = file.dataset("solution/values").unwrap();
    let mut changed = values.read_raw::<f64>().unwrap();
    *changed.last_mut().unwrap() += 0.1;
    values.write_raw(&changed).unwrap();
    drop((values, file));
    let mut bytes = folder.read("r.h5");
    let (length, checksum) = (bytes.len(), crc32fast::hash(&bytes[512..]));
    let seal = format!("parabolt result\nversion 2\nlength {length}\ncrc32 {checksum:08x}\n");
    bytes[..seal.len()].copy_from_slice(seal.as_bytes());
    folder.write("r.h5", bytes);
    let report = folder.run("verify r.h5 --json").exits(1).says("not reproduced").json();
    assert!(number(&report, "error_bound") > 10.0 * number(&report, "stored_error_bound"));
    assert!(report["reproduced"] == false && report["status"] != "converged");
}

#[test]
fn the_starter_file_is_checked_and_solved() {
    let folder = Folder::with_problem(&Folder::new().run("init").exits(0).stdout);
    assert!(folder.run("check p.toml").exits(0).stdout.contains("sin(pi*x)"));
    assert_eq!(folder.run("check p.toml --json").exits(0).json()["dimension"], 4);
    folder.run("solve p.toml -o r.h5").exits(0);
}

#[test]
fn many_lone_processes_start_side_by_side() {
    let folder = Folder::new();
    let starts = || (0..8).for_each(|_| drop(folder.run("--version").exits(0)));
    std::thread::scope(|scope| (0..8).for_each(|_| drop(scope.spawn(starts))));
}

#[test]
fn completions_name_the_flags_and_survive_a_closed_pipe() {
    let folder = Folder::new();
    for shell in ["bash", "zsh", "fish"] {
        assert!(
            folder
                .run(&format!("completions {shell}"))
                .exits(0)
                .stdout
                .contains("checkpoint-every")
        );
    }
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output =
        Command::new(PROGRAM).args(["completions", "bash"]).stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
}

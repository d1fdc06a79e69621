//! The commands under a real mpirun: equal results, restarts, signals, kills and failures.

mod common;

use std::process::Command;
use std::time::Duration;

use common::{Folder, Job, MOVING, Outcome, PROGRAM, ROUGH, SMOOTH, number, signal};

/// A folder with the problem and, in `whole.h5`, its unbroken run on one thread.
fn with_unbroken_run(problem: &str) -> Folder {
    let folder = Folder::with_problem(problem);
    folder.run("solve p.toml -o whole.h5 --threads 1").exits(0);
    folder
}

/// Runs the program on each rank, and asserts that every one of them exits with `status`.
#[track_caller]
fn on_every_rank(folder: &Folder, ranks: usize, arguments: &str, status: i32) -> Outcome {
    let outcome = folder.mpi_script(ranks, &format!("$0 {arguments}; echo exit $? >&2")).finish();
    assert_eq!(outcome.stderr.matches(&format!("exit {status}\n")).count(), ranks, "{outcome:?}");
    outcome
}

/// Starts the program so that `process` finds its ranks.
fn start(folder: &Folder, ranks: usize, arguments: &str) -> Job {
    folder.mpi_script(ranks, &format!("echo $$ > rank-$rank; exec $0 {arguments}"))
}

fn process(folder: &Folder, rank: usize) -> u32 {
    String::from_utf8(folder.read(&format!("rank-{rank}"))).unwrap().trim().parse().unwrap()
}

fn assert_equal_on_any_ranks(problem: &str) {
    let folder = with_unbroken_run(problem);
    for (ranks, threads) in [(1, 3), (2, 1), (3, 2), (5, 1)] {
        let arguments = format!("solve p.toml -o r.h5 --force --json --threads {threads}");
        let report = folder.mpirun(ranks, &arguments).exits(0).says("iteration 1:").json();
        assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"), "{ranks} ranks");
        assert_eq!((&report["mpi_ranks"], &report["threads"]), (&ranks.into(), &threads.into()));
        let shares: Vec<f64> =
            (0..ranks).map(|rank| number(&report["ranks"][rank], "groups")).collect();
        assert_eq!(shares.iter().sum::<f64>(), number(&report, "groups"));
        assert!(ranks == 1 || shares.iter().all(|&share| share < number(&report, "groups")));
    }
    let verified = folder.mpirun(3, "verify whole.h5 --json").exits(0).json();
    assert_eq!(verified["error_bound"], verified["stored_error_bound"]);
    assert!(
        (0..3).all(|rank| number(&verified["ranks"][rank], "groups") < number(&verified, "groups"))
    );
}

#[test]
fn slabs_are_the_same_on_any_ranks_and_threads() {
    assert_equal_on_any_ranks(MOVING);
}

#[test]
fn bands_are_the_same_on_any_ranks_and_threads() {
    assert_equal_on_any_ranks(ROUGH);
}

#[test]
fn ranks_that_share_the_branches_of_groups_get_the_same() {
    // Its ranks grow high enough for a crew to share the links at single nodes too.
    let correlated = "dimension = 5\nfinal_time = 0.05\n[operator]\n\
        diffusion = { diagonal = 1.0, off_diagonal = 0.5 }\n[[initial]]\n\
        factor = 'x^2*(1-x)^2'\n[solver]\ntolerance = 3e-3";
    let four_branches = SMOOTH.replace("dimension = 3", "dimension = 128");
    let bands = ROUGH.replace("dimension = 2", "dimension = 4").replace("8e-3", "4e-2");
    // Four slabs make two crews.
    let slabs = MOVING.replace("dimension = 2", "dimension = 4").replace("2.0", "0.5");
    for problem in [correlated, &four_branches, &bands, &slabs.replace("1e-3", "1e-2")] {
        let folder = with_unbroken_run(problem);
        for (ranks, threads) in [(1, 3), (2, 1), (5, 2)] {
            folder
                .mpirun(ranks, &format!("solve p.toml -o r.h5 --force --threads {threads}"))
                .exits(0);
            assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"), "{problem}");
        }
    }
}

#[test]
fn a_full_matrix_gives_the_same_however_many_threads_blas_starts_with() {
    let folder = Folder::with_problem(include_str!("../examples/no-touch.toml"));
    let [one, two] = ["1", "2"].map(|threads| {
        let mut command = Command::new(PROGRAM);
        command.args("solve p.toml -o r.h5 --force --tolerance 0.2".split(' '));
        folder.start(command.env("OPENBLAS_NUM_THREADS", threads)).finish().exits(0);
        folder.fingerprint("r.h5")
    });
    assert_eq!(one, two);
}

#[test]
fn a_signal_to_one_member_of_a_crew_stops_all() {
    let problem = ROUGH.replace("dimension = 2", "dimension = 4").replace("8e-3", "1e-2");
    let folder = with_unbroken_run(&problem);
    let mut job = start(&folder, 2, "solve p.toml -o r.h5");
    job.await_log("iteration 1:");
    signal(process(&folder, 1), libc::SIGTERM);
    job.finish().exits(75);
    folder.mpirun(3, "resume r.h5").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
}

#[test]
fn groups_with_many_neighbours_take_the_same_turns_on_any_ranks() {
    let folder = with_unbroken_run(&format!("{SMOOTH}groups = 'index'"));
    folder.mpirun(4, "solve p.toml -o r.h5").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
    let listed = |info: Outcome| info.exits(0).json()["per_time_index"].clone();
    assert_eq!(
        listed(folder.mpirun(3, "info r.h5 --json")),
        listed(folder.run("info whole.h5 --json"))
    );
}

#[test]
fn more_ranks_than_groups_change_nothing_and_are_told_so() {
    let folder = with_unbroken_run(SMOOTH);
    folder.mpirun(3, "solve p.toml -o r.h5").exits(0).says("2 of 3 ranks add little speed");
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
}

#[test]
fn a_run_resumes_on_other_numbers_of_ranks() {
    for problem in [MOVING, ROUGH] {
        let folder = with_unbroken_run(problem);
        on_every_rank(&folder, 3, "solve p.toml -o r.h5 --max-iterations 1", 3);
        std::fs::remove_file(folder.path("p.toml")).unwrap();
        on_every_rank(&folder, 2, "resume r.h5 --max-time 0", 75);
        folder.run("resume r.h5 --max-iterations 1").exits(3);
        folder.mpirun(5, "resume r.h5").exits(0);
        assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
    }
}

#[test]
fn a_signal_to_one_rank_or_to_mpirun_stops_all() {
    let folder = with_unbroken_run(&MOVING.replace("1e-3", "1e-5"));
    let mut job = start(&folder, 3, "solve p.toml -o r.h5 --json");
    job.await_log("iteration 1:");
    signal(process(&folder, 2), libc::SIGTERM);
    assert_eq!(job.finish().exits(75).json()["status"], "interrupted");
    let mut job = start(&folder, 2, "resume r.h5");
    job.await_log("iteration");
    signal(job.id(), libc::SIGUSR1);
    job.finish().exits(75);
    folder.mpirun(2, "resume r.h5").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
}

#[test]
fn a_kill_at_any_moment_leaves_a_checkpoint_that_resumes() {
    let folder = with_unbroken_run(&MOVING.replace("1e-3", "1e-5"));
    folder.run("solve p.toml -o start.h5 --max-iterations 1").exits(3);
    // A save follows each iteration's line, so the short delays fall within it.
    for (rank, iteration, microseconds) in
        [(0, 2, 0), (0, 3, 1500), (1, 2, 500), (0, 3, 4000), (1, 3, 20_000)]
    {
        folder.write("r.h5", folder.read("start.h5"));
        let mut job = start(&folder, 2, "resume r.h5 --checkpoint-every 0");
        job.await_log(&format!("iteration {iteration}:"));
        std::thread::sleep(Duration::from_micros(microseconds));
        signal(process(&folder, rank), libc::SIGKILL);
        assert_ne!(job.finish().status, Some(0));
        let report = folder.run("verify r.h5 --json").exits(0).json();
        assert!(number(&report, "iterations") >= f64::from(iteration - 1));
        assert!(unfinished_saves(&folder) <= 1);
    }
    folder.mpirun(3, "resume r.h5").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
    assert_eq!(hidden_files(&folder), 0);
}

fn hidden_files(folder: &Folder) -> usize {
    folder.names().iter().filter(|name| name.starts_with('.')).count()
}

fn unfinished_saves(folder: &Folder) -> usize {
    folder.names().iter().filter(|name| name.ends_with(".partial")).count()
}

/// Suspends a rank at a moment when a save has begun and not ended, which it then cannot.
fn suspend_within_a_save(folder: &Folder, job: &mut Job, rank: usize, delay: Duration) -> bool {
    while job.is_running() {
        if unfinished_saves(folder) > 0 {
            std::thread::sleep(delay);
            signal(process(folder, rank), libc::SIGSTOP);
            std::thread::sleep(Duration::from_millis(50));
            if unfinished_saves(folder) > 0 {
                return true;
            }
            signal(process(folder, rank), libc::SIGCONT);
        }
        std::thread::sleep(Duration::from_micros(200));
    }
    false
}

#[test]
fn a_kill_within_a_save_by_many_ranks_keeps_the_checkpoint_before() {
    let folder = with_unbroken_run(&MOVING.replace("1e-3", "1e-5"));
    folder.run("solve p.toml -o r.h5 --max-iterations 1").exits(3);
    let first = folder.read("r.h5");
    let mut kills = 0;
    for (rank, microseconds) in [(0, 0), (3, 0), (1, 2000), (2, 5000), (0, 5000)] {
        folder.write("r.h5", &first);
        let mut job = start(&folder, 4, "resume r.h5 --checkpoint-every 0");
        job.await_log("iteration 2:");
        if suspend_within_a_save(&folder, &mut job, rank, Duration::from_micros(microseconds)) {
            signal(process(&folder, rank), libc::SIGKILL);
            kills += usize::from(job.finish().status != Some(0));
            folder.run("verify r.h5").exits(0);
        }
    }
    assert!(kills > 0);
    folder.mpirun(3, "resume r.h5").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
    assert_eq!(hidden_files(&folder), 0);
}

#[test]
fn ranks_read_and_write_their_own_groups_or_else_rank_0_does() {
    let folder = with_unbroken_run(MOVING);
    std::fs::create_dir(folder.path("elsewhere")).unwrap();
    let mut reports = Vec::new();
    // In another folder, this path leads to no file, as on a node that lacks the file system.
    for place in [".", "elsewhere"] {
        let run = |command: &str| {
            let script = format!(
                "[ $rank != 2 ] || cd {place}; exec $0 {command} /proc/self/cwd/r.h5 --json"
            );
            folder.mpi_script(3, &script).finish().exits(0).json()
        };
        reports.push([run("solve p.toml --force -o"), run("verify")]);
        assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"), "{place}");
    }
    let of_rank = |place: usize, command: usize, rank: usize, name: &str| {
        number(&reports[place][command]["ranks"][rank], name)
    };
    // Rank 1 sends its reals to be saved, and rank 0 sends them out again.
    for (command, sender) in [(0, 1), (1, 0)] {
        let more =
            of_rank(1, command, sender, "bytes_sent") - of_rank(0, command, sender, "bytes_sent");
        assert!(more >= 8.0 * of_rank(0, command, 1, "entries"), "{reports:?}");
    }
}

#[test]
fn rank_0_writes_for_a_rank_whose_writes_fail() {
    let folder = with_unbroken_run(&MOVING.replace("1e-3", "1e-5"));
    let mut job = start(&folder, 3, "solve p.toml -o r.h5");
    job.await_log("iteration 1:");
    let tiny = libc::rlimit { rlim_cur: 1000, rlim_max: 1000 };
    // SAFETY: the call only reads `tiny`.
    let status = unsafe {
        libc::prlimit(process(&folder, 2) as i32, libc::RLIMIT_FSIZE, &tiny, std::ptr::null_mut())
    };
    job.finish().exits(0);
    assert_eq!(status, 0);
    folder.run("verify r.h5").exits(0);
    assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("whole.h5"));
}

#[test]
fn a_ranks_traffic_does_not_grow_with_the_job() {
    let busiest = |ranks: usize| {
        let folder = Folder::with_problem(&MOVING.replace("2.0", &format!("{ranks}.0")));
        let report =
            folder.mpirun(ranks, "solve p.toml -o r.h5 --max-iterations 2 --json").exits(3).json();
        let most = |name: &str| {
            (0..ranks).map(|rank| number(&report["ranks"][rank], name)).fold(0.0, f64::max)
        };
        [number(&report, "groups"), most("bytes_sent"), most("collectives")]
    };
    let (small, large) = (busiest(4), busiest(8));
    assert!(large[0] == 2.0 * small[0] && large[1] < 1.3 * small[1], "{small:?} {large:?}");
    assert!(large[2] <= small[2] + 2.0, "{small:?} {large:?}");
}

#[test]
fn bad_files_exit_2_on_every_rank() {
    let folder = with_unbroken_run(SMOOTH);
    let mut bytes = folder.read("whole.h5");
    folder.write("cut.h5", &bytes[..bytes.len() / 2]);
    *bytes.last_mut().unwrap() ^= 1;
    folder.write("flipped.h5", &bytes);
    for (arguments, cause) in [
        ("resume cut.h5", "truncated"),
        ("verify flipped.h5", "corrupted"),
        ("info p.toml", "not a Parabolt result"),
        ("solve whole.h5 -o r.h5", "whole.h5"),
        ("solve p.toml -o whole.h5", "--force"),
        ("solve p.toml -o missing/r.h5", "cannot write"),
    ] {
        on_every_rank(&folder, 3, arguments, 2).says(cause);
    }
    assert!(folder.read("flipped.h5") == bytes);
}

#[test]
fn only_rank_0_prints_help_and_usage_errors() {
    let folder = Folder::new();
    assert_eq!(on_every_rank(&folder, 3, "--help", 0).stdout.matches("Usage:").count(), 1);
    on_every_rank(&folder, 3, "solve --frobnicate", 2).says("unexpected argument");
}

#[test]
fn a_failure_on_one_rank_ends_the_job_with_its_message() {
    let folder = Folder::with_problem(MOVING);
    on_every_rank(&folder, 3, "solve p.toml -o r.h5 --threads $((2 - rank))", 2)
        .says("rank 2: invalid value '0'");
    on_every_rank(&folder, 2, "solve p.toml -o r$rank.h5", 2)
        .says("rank 1: all ranks need the same command");
    let one_small_node = "solve p.toml -o r.h5 --max-memory $((rank == 1 ? 1 : 4000))";
    on_every_rank(&folder, 3, one_small_node, 3).says("limit on memory");
    // Undefined only for a moment within the last slab.
    folder.write(
        "p.toml",
        MOVING.replace("/0.02)", "/0.02) * sqrt(abs(t - 1.9) + abs(x - 0.3) - 0.01)"),
    );
    on_every_rank(&folder, 3, "solve p.toml -o r.h5 --force", 2).says("undefined");
}

#[test]
fn a_job_keeps_its_output_to_itself_and_resumes_only_its_problem() {
    let folder = Folder::with_problem(MOVING);
    let mut job = start(&folder, 2, "solve p.toml -o r.h5 --resume --tolerance 1e-12");
    job.await_log("iteration 1:");
    signal(process(&folder, 0), libc::SIGSTOP);
    on_every_rank(&folder, 2, "solve p.toml -o r.h5 --force", 2).says("another run");
    signal(process(&folder, 0), libc::SIGTERM);
    signal(process(&folder, 0), libc::SIGCONT);
    job.finish().exits(75);
    on_every_rank(&folder, 2, "solve p.toml -o r.h5 --resume --point 0.5", 2)
        .says("without a quantity");
    assert!(
        !on_every_rank(&folder, 3, "solve p.toml -o r.h5 --resume", 0)
            .stderr
            .contains("iteration 1:")
    );
}

#[test]
fn a_failed_save_ends_all_ranks() {
    let folder = Folder::with_problem(MOVING);
    std::fs::create_dir(folder.path("out")).unwrap();
    let mut job = start(&folder, 3, "solve p.toml -o out/r.h5 --tolerance 1e-12");
    job.await_log("iteration 1:");
    std::fs::remove_dir_all(folder.path("out")).unwrap();
    signal(process(&folder, 1), libc::SIGUSR1);
    job.finish().exits(1).says("cannot save");
}

#[test]
fn a_launcher_from_another_mpi_is_detected() {
    let folder = Folder::with_problem(SMOOTH);
    folder
        .script("PMI_SIZE=2 $0 solve p.toml -o r.h5")
        .finish()
        .exits(1)
        .says("alone in its MPI world");
    assert_eq!(folder.names(), ["p.toml"]);
}

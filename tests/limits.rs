//! Limits that the system sets, symbolic links and locks.

mod common;

use std::fs;
use std::os::unix::fs::symlink;

use common::{Folder, MOVING, SMOOTH, number};

#[test]
fn a_limit_on_address_space_changes_no_result() {
    let folder = Folder::with_problem(MOVING);
    folder.run("solve p.toml -o free.h5").exits(0);
    for limit in ["-v 600000", "-v 1500000", "-d 400000"] {
        // OpenBLAS would map a buffer for each of these threads as it is loaded.
        let solve = "OPENBLAS_NUM_THREADS=64 $0 solve p.toml -o r.h5 --force";
        folder.script(&format!("ulimit {limit}; {solve} && $0 verify r.h5")).finish().exits(0);
        assert_eq!(folder.fingerprint("r.h5"), folder.fingerprint("free.h5"), "{limit}");
    }
}

#[test]
fn too_little_address_space_is_refused_with_the_limit_that_would_do() {
    let folder = Folder::with_problem(SMOOTH);
    let solve =
        |limit: &str| format!("ulimit -v {limit}; exec $0 solve p.toml -o r.h5 --threads 8");
    folder.script(&solve("250000")).finish().exits(1).says("`ulimit -v` limits");
    let refusal = folder.script(&solve("600000")).finish().exits(1).says("fewer --threads");
    assert_eq!(folder.names(), ["p.toml"]);
    let needed = refusal.stderr.split("at least ").nth(1).unwrap().split(' ').next().unwrap();
    let outcome = folder.script(&solve(&format!("$(({needed} + 4096))"))).finish();
    assert!(matches!(outcome.status, Some(0 | 3)), "{outcome:?}");
    let one_rank = "[ $rank = 0 ] || ulimit -v 900000; exec $0 solve p.toml -o s.h5 --threads 8";
    folder.mpi_script(2, one_rank).finish().exits(1).says("rank 1: `ulimit -v` limits");
}

#[test]
fn a_run_that_outgrows_its_address_space_saves_and_names_the_limit() {
    let wide = "dimension = 1000\nfinal_time = 1\n[operator]\n\
                diffusion = { diagonal = 1.0, adjacent = 0.4 }\n[[initial]]\nfactor = 'x*(1-x)'";
    let folder = Folder::with_problem(wide);
    let solve = "ulimit -d 300000; exec $0 solve p.toml -o r.h5 --tolerance 1e-9 --json";
    let report = folder.script(solve).finish().exits(3).says("a larger `ulimit -d`").json();
    assert_eq!(report["limit"], "memory");
    let stored = folder.run("info r.h5 --json").exits(0).json();
    assert_eq!(number(&stored, "iterations"), number(&report, "iterations"));
}

#[test]
fn the_memory_limit_ends_the_preparation_of_large_data() {
    for data in [
        "[[initial]]\nformula = 'max(mean(x*(2 - i/d)) - 0.7, 0)'",
        "[boundary]\nvalue = 't*sum(cos(x*(2 - i/d)))^2'",
    ] {
        let folder = Folder::with_problem(&format!("dimension = 200\nfinal_time = 0.01\n{data}"));
        let solve = "solve p.toml -o r.h5 --tolerance 1e-4 --threads 1 --max-memory 100M --json";
        let report = folder.run(solve).exits(3).json();
        assert_eq!(report["limit"], "memory");
        assert!(number(&report["ranks"][0], "peak_memory") < 2e8, "{report}");
    }
}

#[test]
fn outputs_go_through_links_whose_targets_do_not_exist_yet() {
    let folder = Folder::with_problem(SMOOTH);
    fs::create_dir(folder.path("scratch")).unwrap();
    for (link, target) in [
        ("r.h5", "scratch/hop.h5"),
        ("scratch/hop.h5", "real.h5"),
        ("cut.csv", "scratch/cut.csv"),
        ("loop.h5", "loop.h5"),
        ("lost.h5", "missing/r.h5"),
    ] {
        symlink(target, folder.path(link)).unwrap();
    }
    folder.run("solve p.toml -o r.h5").exits(0);
    folder.run("slice r.h5 --time 1 --dimensions 1 -o cut.csv").exits(0);
    folder.run("verify scratch/real.h5").exits(0);
    folder.run("solve p.toml -o r.h5").exits(2).says("--force");
    folder.run("solve p.toml -o loop.h5").exits(2).says("symbolic links");
    folder.run("solve p.toml -o lost.h5").exits(2).says("cannot write");
    assert!(folder.path("scratch/cut.csv").is_file());
    for link in ["r.h5", "scratch/hop.h5", "cut.csv", "loop.h5", "lost.h5"] {
        assert!(folder.path(link).is_symlink(), "{link}");
    }
}

#[test]
fn a_locked_result_opens_or_its_lock_is_named() {
    let folder = Folder::with_problem(SMOOTH);
    folder.run("solve p.toml -o r.h5").exits(0);
    let held = fs::File::open(folder.path("r.h5")).unwrap();
    held.lock().unwrap();
    folder.script("unset HDF5_USE_FILE_LOCKING; $0 info r.h5").finish().exits(0);
    let insisting = folder.script("HDF5_USE_FILE_LOCKING=TRUE $0 info r.h5").finish();
    insisting.exits(2).says("another program has locked the file");
    folder.script("HDF5_USE_FILE_LOCKING=FALSE $0 resume r.h5 --tolerance 1e-4").finish().exits(0);
}

#[test]
fn a_stop_cuts_the_choice_of_the_envelope_short() {
    // The choice takes many times the second that a stop waits for the first bound.
    let folder = Folder::with_problem(
        "dimension = 16000\nfinal_time = 1\ndomain = [-4, 4]\n\
         operator = { form = 'forward', drift = '-x*(1 + i/d)' }\n\
         initial = [{ factor = 'exp(-x^2)/sqrt(pi)' }]",
    );
    folder.run("solve p.toml -o r.h5 --max-time 0").exits(75);
    assert!(!hdf5::File::open(folder.path("r.h5")).unwrap().link_exists("problem/envelope"));
    folder.run("integrate r.h5").exits(2).says("resume");
    assert_eq!(folder.run("info r.h5 --json").exits(0).json()["iterations"], 0);
}

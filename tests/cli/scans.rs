//! The command `scan`.

use std::collections::BTreeMap;

use crate::common::{Folder, number, signal};
use crate::quantities::{SINES, decay};

type Row = BTreeMap<String, String>;

fn rows(csv: &[u8]) -> Vec<Row> {
    csv::Reader::from_reader(csv).deserialize().map(Result::unwrap).collect()
}

fn cell(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

#[track_caller]
fn assert_true(row: &Row, size: f64, rate: f64) {
    let error: f64 = (cell(row, "value") - size * decay(rate, cell(row, "time"))).abs();
    assert!(error <= cell(row, "value_error_bound") + 1e-15, "{row:?}");
    assert_eq!((&*row["status"], &*row["proved"]), ("converged", "true"));
}

#[test]
fn every_combination_has_the_bits_of_a_single_solve_on_any_ranks_and_threads() {
    let quantity = "[quantity]\nname = '=a, \"b\"'\npoint = 0.5\ntime = [0.05, 0.1]";
    let folder = Folder::with_problem(&format!("{SINES}{quantity}"));
    let scan = "scan p.toml --set rate=0.1:0.3:0.1 --set size=2,-1";
    folder.run(&format!("{scan} -o one.csv --threads 1")).exits(0).says("6 of 6 cases done");
    let table: Vec<Row> = rows(&folder.read("one.csv"));
    let column = |name: &str| Vec::from_iter(table.iter().map(|row| &*row[name])).join(" ");
    assert_eq!(column("rate"), "0.1 0.1 0.1 0.1 0.2 0.2 0.2 0.2 0.3 0.3 0.3 0.3");
    assert_eq!(column("size"), "2 2 -1 -1 2 2 -1 -1 2 2 -1 -1");
    assert_eq!(table[0]["name"], "'=a, \"b\"");
    table.iter().for_each(|row| assert_true(row, cell(row, "size"), cell(row, "rate")));

    assert_eq!(
        folder.run(&format!("{scan} --threads 3")).exits(0).stdout.as_bytes(),
        folder.read("one.csv")
    );
    let report = folder.mpirun(2, &format!("{scan} -o two.csv --threads 2 --json")).exits(0).json();
    assert_eq!(folder.read("two.csv"), folder.read("one.csv"));
    assert_eq!(report["rows"][7]["name"], "=a, \"b\"");
    let single = folder.run("solve p.toml -o r.h5 --set rate=0.2 --set size=-1 --json").json();
    for name in ["value", "value_error_bound"] {
        assert_eq!(cell(&table[7], name), number(&single["quantities"][1], name));
        assert_eq!(cell(&table[7], name), number(&report["rows"][7], name));
    }
}

#[test]
fn a_case_goes_on_while_the_solution_narrows_its_numbers() {
    let half_line = "dimension = 1\nfinal_time = 0.1\ndomain = [0, inf]\nconstants.size = 1\n\
                     [[initial]]\nfactor = 'size*x*exp(-x^2)'";
    for problem in [SINES, half_line] {
        let folder = Folder::with_problem(problem);
        let flags = "p.toml --set size=2 --weight step(1-x) --tolerance 0.3 --json";
        let scan = folder.run(&format!("scan {flags}")).exits(0).json();
        let solve = folder.run(&format!("solve {flags} -o r.h5")).exits(0).json();
        for name in ["value", "value_error_bound"] {
            assert_eq!(number(&scan["rows"][0], name), number(&solve, name));
        }
    }
}

#[test]
fn a_bad_case_loses_no_other_and_bad_input_no_table() {
    let folder = Folder::with_problem(SINES);
    let scan = |flags: &str| folder.run(&format!("scan p.toml -o t.csv {flags}"));
    scan("--point 0.5 --set rate=-1,2 --set spot=[1,2]")
        .exits(2)
        .says("1 case failed, the first with rate = -1");
    let (bytes, table) = (folder.read("t.csv"), rows(&folder.read("t.csv")));
    assert_eq!(["status", "value", "spot[2]"].map(|name| &*table[0][name]), ["failed", "", "2"]);
    assert!(table[0]["message"].contains("diffusion"));
    assert_true(&table[1], 1.0, 2.0);
    for (flags, cause) in [
        ("--point 0.5 --set rate=1", "add --force"),
        ("--force --set rate=1", "needs a quantity"),
        ("--force --point 2 --set rate=1", "outside the domain"),
        ("--force --point 0.5 --set sise=1", "did you mean `size`?"),
        ("--force --point 0.5 --set rate=-1,-2", "every case has failed"),
        ("--force --point 0.5 --set rate=1:2000:1 --set size=1:2000:1", "4000000 rows"),
    ] {
        scan(flags).exits(2).says(cause);
    }
    scan("--force --point 0.5 --set rate=1,2 --max-time 0").exits(75).says("0 of 2 cases");
    folder.run("scan p.toml -o p.toml --force --point 0.5 --set rate=1").exits(2).says("the input");
    assert!(folder.read("t.csv") == bytes && folder.names() == ["p.toml", "t.csv"]);
    scan("--force --weight x --set rate=1 --max-iterations 0")
        .exits(3)
        .says("missed the tolerance");
    assert_eq!(rows(&folder.read("t.csv"))[0]["status"], "limit");
}

#[test]
fn a_scan_that_is_stopped_or_killed_keeps_its_finished_rows() {
    let folder = Folder::with_problem(SINES);
    let scan = "scan p.toml -o t.csv --force --point 0.5 --set size=1:100000:1 --threads 1";
    for (ranks, stop, flags) in [(2, libc::SIGTERM, ""), (1, libc::SIGKILL, "--checkpoint-every 0")]
    {
        let mut job =
            folder.mpi_script(ranks, &format!("echo $$ > rank-$rank; exec $0 {scan} {flags}"));
        job.await_log("cases done");
        let process = String::from_utf8(folder.read(&format!("rank-{}", ranks - 1))).unwrap();
        assert!(signal(process.trim().parse().unwrap(), stop));
        let outcome = job.finish();
        if stop == libc::SIGTERM {
            outcome.exits(75).says("stopped with");
        }
        let table: Vec<Row> = rows(&folder.read("t.csv"));
        assert!((1..100_000).contains(&table.len()));
        table.iter().for_each(|row| assert_true(row, cell(row, "size"), 1.0));
    }
}

#[test]
fn a_ladder_of_strikes_and_a_single_price_have_the_same_bits_on_any_ranks_and_threads() {
    let folder = Folder::with_problem(include_str!("../../examples/basket-call.toml"));
    let scan = "scan p.toml --set strike=60:140:4 --set rate=0.05,0";
    folder.run(&format!("{scan} -o one.csv --threads 1")).exits(0);
    folder.mpirun(2, &format!("{scan} -o two.csv --threads 2")).exits(0);
    assert_eq!(folder.read("two.csv"), folder.read("one.csv"));
    let solve = "solve p.toml -o r.h5 --force --json --set strike=128 --set rate=0";
    let single = folder.run(&format!("{solve} --threads 1")).exits(0).json();
    let shared = folder.mpirun(3, &format!("{solve} --threads 2")).exits(0).json();
    assert_eq!(single["quantities"], shared["quantities"]);
    folder.run("verify r.h5").exits(0);
    let table: Vec<Row> = rows(&folder.read("one.csv"));
    // The first price is from a cosine series, given the common factor.
    for (row, price) in [(20, 8.532403652), (35, number(&single, "value"))] {
        let error: f64 = (cell(&table[row], "value") - price).abs();
        assert!(error <= cell(&table[row], "value_error_bound") + 1e-6 * price, "{:?}", table[row]);
    }
}

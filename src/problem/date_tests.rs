//! Events and tables, as they are read.

use super::tests::with_body;
use super::*;

#[test]
fn dates_are_the_times_that_users_type() {
    let times = |body: &str| -> Vec<f64> {
        with_body(1, body).unwrap().events.iter().map(|event| event.time).collect()
    };
    for count in 1..400 {
        let expected: Vec<f64> = (1..count).map(|k| f64::from(k) / f64::from(count)).collect();
        assert_eq!(times(&format!("[[event]]\nevery = '1/{count}'\nadd = 1")), expected);
    }
    assert_eq!(times("[[event]]\nevery = 0.1\nadd = 1")[2], 0.3);
    assert_eq!(times("[[event]]\nevery = 0.3333333333333333\nadd = 1").len(), 2);
    let body: &str = "[[event]]\ntime = ['3*0.1', 0.2]\nadd = 1\n[[event]]\ntime = 0.3\nadd = 2\n\
                      [quantity]\npoint = 0.5\ntime = 0.29999999999999993";
    let problem: Problem = with_body(1, body).unwrap();
    let found = Vec::from_iter(problem.events.iter().map(|event| (event.time, event.add.text())));
    assert_eq!(found, [(0.2, "1"), (0.3, "1"), (0.3, "2")]);
    assert_eq!(problem.quantities[0].time, 0.3);
}

#[test]
fn bad_events_are_named() {
    for (body, words) in [
        ("time = 1.5\nadd = 1", "outside the problem's interval"),
        ("time = [0.5, '1/2']\nadd = 1", "listed twice"),
        ("time = []\nadd = 1", "is empty"),
        ("add = 1", "`time` is missing"),
        ("time = 0.5", "needs `shift`"),
        ("time = 0.5\nevery = 0.1\nadd = 1", "not both"),
        ("every = 12\nadd = 1", "longer than the final time"),
        ("every = 0\nadd = 1", "must be positive"),
        ("every = 1e-300\nadd = 1", "more than the limit of 20000"),
        ("time = 0.5\nshift = [1, 2, 3]", "one number per dimension"),
        ("time = 0.5\nmultiply = 'x3'", "out of range"),
        ("time = 0.5\nshift = 0.1\n[boundary]\nkind = 'neumann'", "through a wall"),
    ] {
        let message: String = with_body(2, &format!("[[event]]\n{body}")).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

/// The problem with a table `f` in a file, and `f(0.5)` or `f(0.5, 1.5)`.
fn from_table_file(rows: &str, arguments: &str) -> Result<(Problem, f64), ProblemError> {
    let folder = tempfile::tempdir().unwrap();
    let text: String = format!(
        "dimension = 1\nfinal_time = 1\n[tables.f]\nfile = 'f.csv' # measured\n[constants]\nc = 'f({arguments})'"
    );
    std::fs::write(folder.path().join("f.csv"), rows).unwrap();
    std::fs::write(folder.path().join("problem.toml"), text).unwrap();
    let problem: Problem = Problem::from_file(folder.path().join("problem.toml"))?;
    let value: f64 = problem.constants["c"][0].value;
    Ok((problem, value))
}

#[test]
fn a_table_file_reads_as_people_save_it_and_its_numbers_join_the_text() {
    for (rows, arguments) in [
        ("0,1.5\n2,3.5\n", "0.5"),
        ("\u{feff}Measured rates\r\n\r\ntime;rate\r\n0;1,5\r\n2;3,5\r\n;\r\n", "0.5"),
        ("# t value\n0 1.5\n2.0\t3.5e0\n", "0.5"),
        ("\"x\",\"y\"\n\"0\",\"1.5\"\n\"2\",\"3.5\"\n", "0.5"),
        ("x,t,vol\n0,1,0\n1,1,1\n0,2,3\n1,2,4\n", "0.5, 1.5"),
    ] {
        let (problem, value) = from_table_file(rows, arguments).unwrap();
        assert_eq!(value, 2.0, "{rows}");
        assert_eq!(problem.text().lines().count(), 6);
        assert_eq!(Problem::from_toml(problem.text()).unwrap().constants["c"][0].value, 2.0);
    }
    for (rows, words) in [
        ("0,1.5\n2,3.5\n1,2.5\n", "f.csv, line 3: the places must rise"),
        ("0,1.5\n0,3.5\n", "line 2: the place 0 is repeated"),
        ("0,1.5\n1,2.5,3\n", "line 2: all rows must have two cells"),
        ("0,1,0.5\n1,1,1\n0,2,3\n", "none for (1, 2)"),
        ("0,1,0.5\n1,1,n/a\n", "line 2, cell 3"),
        (",t,rate\n0,0,1.5\n1,2,3.5\n", "number the rows"),
    ] {
        let message: String = from_table_file(rows, "0.5").unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn tables_and_constants_use_each_other() {
    let body: &str = "[constants]\ntop = 4\nhalf = 'f(1)'\n\
                      [tables]\nf = { at = [0, '1 + 1'], values = [0, 'top'] }";
    let problem: Problem = with_body(1, body).unwrap();
    assert_eq!(problem.constants["half"][0].value, 2.0);
    assert_eq!(problem.with_constants(&["top=10"]).unwrap().constants["half"][0].value, 5.0);
}

#[test]
fn bad_tables_are_named() {
    let long: String = format!("{:?}", Vec::from_iter(0..600));
    for (table, words) in [
        ("{ at = [0, 2, 1], values = [1, 2, 3] }", "1 follows 2"),
        ("{ at = [0, 1, 1], values = [1, 2, 3] }", "is repeated"),
        ("{ at = [0, 1], values = [1, 2, 3] }", "expected 2 values"),
        ("{ at = [[0, 1], [0, 1]], values = [[1, 2], [3]] }", "values[2]: expected 2 values"),
        ("{ at = [[0, 1], [0, 1]], values = [1, 2, 3, 4] }", "expected 2 rows"),
        ("{ at = [[0], [0], [0]], values = [1] }", "one or two arguments"),
        ("{ at = [], values = [] }", "at least one place"),
        ("{ at = [0, 1], values = [1, nan] }", "not a finite number"),
        ("{ at = [0, 1e-200], values = [1, 2] }", "1e-100 apart"),
        ("{ at = [0], values = [1], between = 'cubic' }", "unknown interpolation"),
        ("{ at = [0], values = ['f(0)'] }", "circular"),
        ("{ file = 'no such file.csv' }", "cannot read the file"),
        (&format!("{{ at = [{long}, {long}], values = [] }}"), "more than the limit of 262144"),
        ("{ at = [0], values = [1] }\n[operator]\ndrift = 'f(t, t)'", "takes one argument"),
        ("{ at = [0], values = [1] }\n[constants]\nf = 1", "cannot name"),
    ] {
        let message: String =
            with_body(1, &format!("[tables]\nf = {table}")).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

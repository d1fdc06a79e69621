use super::*;
use crate::problem::tests::{assert_tidy, mutate};

fn problem(dimension: usize, domain: &str) -> Problem {
    Problem::from_toml(&format!("dimension = {dimension}\nfinal_time = 2\ndomain = {domain}"))
        .unwrap()
}

fn read(text: &str, problem: &Problem) -> Result<Vec<Vec<f64>>, ProblemError> {
    points_in(&Document::new(Some("points.csv".into()), text), problem)
}

const SPELLINGS: &[&str] = &[
    "0.5,-0.25\n1,0.125\n",
    "\u{feff}x1,x2\r\n0.5, -0.25,\r\n\r\n,,\r\n1,\t1.25e-1,",
    "Points of run 3\n\nspot,rate\r0.5,−0.25\r1,1.25D-1\r",
    "Exported,2024-01-05\nRows,2\nspot,rate\n0.5,-0.25 # first\n#0.7,0.7\n1,0.125",
    "sep=;\n0,5;-0,25\n1;0,125",
    "\"a\";\"b\"\n\"0,5\";\"-0,25\"\n1;0,125;",
    "\"0,5\",\"-0,25\"\n1,\"0,125\"",
    "0,5\t-0,25\n1\t0,125",
    "  0,5   -0,25\n  1   0,125",
    "# x2 x1\n-0.25 0.5\n0.125 1",
    "name,X_2 (m),x_1 (m)\n[-],[m],[m]\n\"a, #1\",-0.25,0.5\nb c,0.125,1",
    ",x0,x1\n0,0.5,-0.25\n1,1,0.125",
    "y;x\n-0.25;0.5\n0.125;1",
    "# spot and rate\n# final time\nPoints at time T\n0.5 -0.25\n1 0.125",
    "name,x1,x2\n\"#1\",0.5,-0.25 # first\n# spot, rate, and so on\nx,1,0.125",
    "x1,x2,name\n0.5,-0.25,run #1\n#0.7,0.7,old\n1,0.125,\"open",
    "\"0,5\", \"-0,25\"\n1, \"0,125\"",
    "```csv\nsep=|\n0.5|-0.25\n1|0.125\n```",
];

#[test]
fn all_spellings_give_the_same_points() {
    let square = problem(2, "[-1, 1]");
    for text in SPELLINGS {
        assert_eq!(read(text, &square), Ok(vec![vec![0.5, -0.25], vec![1.0, 0.125]]), "{text}");
    }
    assert_eq!(read("x1,x2\n0,1", &square), Ok(vec![vec![0.0, 1.0]]));
    assert_eq!(read("1,1\n0,-1", &square), Ok(vec![vec![1.0, 1.0], vec![0.0, -1.0]]));
    assert_eq!(read("x\n0,5\n1", &problem(1, "[0, 1]")), Ok(vec![vec![0.5], vec![1.0]]));
    assert_eq!(read("0.0,1\n0.5,1", &square), Ok(vec![vec![0.0, 1.0], vec![0.5, 1.0]]));
    assert_eq!(read("0\n0.5\n1", &problem(1, "[0, 1]")), Ok(vec![vec![0.0], vec![0.5], vec![1.0]]));
    let cube = problem(3, "[0, 1]");
    assert_eq!(read("0.5\n0,1,0", &cube), Ok(vec![vec![0.5; 3], vec![0.0, 1.0, 0.0]]));
    assert_eq!(read("x\n0.5,\n1,", &cube), Ok(vec![vec![0.5; 3], vec![1.0; 3]]));
}

#[test]
fn bad_rows_are_named_and_never_skipped() {
    let square = problem(2, "[0, 2000]");
    for (text, expected) in [
        ("O.5,0.5\n1.5,1", "points.csv, line 1, cell 1: `O.5` is not a number"),
        ("O.5\n1.5,1", "line 1, cell 1"),
        ("about 0.5,0.5\n1.5,1", "line 1, cell 1"),
        ("l,0.5\n1.5,1", "line 1, cell 1"),
        ("a,b\n#N/A,0.5\n1.5,1", "line 2, cell 1"),
        ("#DIV/0!,0.5\n1.5,1", "line 1, cell 1"),
        ("####,0.5\n1.5,1", "line 1, cell 1"),
        ("NaN,NaN\n1.5,1", "not a finite number"),
        ("1.5,1\ntotal,none", "line 2"),
        (",0.5\n1.5,1", "line 1, cell 1: the cell is empty"),
        ("1.5,1\n0.5,", "line 2: `0.5,` is ambiguous"),
        ("1.5,1\n\n1,-3", "line 3: coordinate 2 is -3, outside"),
        ("1.5,1,1", "has 2 coordinates, or one number for all, but this has 3"),
        ("x1,x2\n0,5,0,5", "4 cells"),
        ("x1\n1.5", "x1 to x2"),
        ("x1,x3\n1.5,1", "x1 to x2"),
        ("t,x1,x2\n1,1.5,1", "the column `t`"),
        ("0,5\n0,25", "decimal comma or two coordinates"),
        ("1,234\t5", "group thousands"),
        ("1.234;5", "group thousands"),
        ("1.234;0,5", "mix decimal points and commas"),
        ("1.234,5;1", "no thousands separators"),
        ("x1,x2\n", "no points"),
        ("name,x1,x2\n#7,0.5,1\nb,1,1", "line 2: `#7,0.5,1` is ambiguous: it may hold a comment"),
        ("name;x1;x2\nb;1;1\nrun #7;0,5;1", "line 3: `run #7;0,5;1` is ambiguous"),
        ("name x1 x2\nb 1 1\n%up 0.5 1", "line 3: `%up 0.5 1` is ambiguous"),
        ("n,x1,x2\n3 #a,0.5,1", "a point with a label"),
        ("0,1\n0.75,0.5\n2,2", "line 1: `0,1` is ambiguous: it may be a point, or a header"),
        (",0,1\n0,0.75,0.5", "numbers the columns"),
        ("\"1\";\"2\"\n0.75;0.5", "numbers the columns"),
        ("0\n0.75\n1.0", "numbers the columns"),
        ("time,price\n0.5,1", "line 1: the column `time`"),
        ("Results\nprice;T (s)\n[$];[s]\n0,5;1", "line 2: the column `T (s)`"),
        ("# t price\n0.5 1", "the column `t`"),
        ("time_s\n0.5\n1", "the column `time_s`"),
        (",price\n0,0.5\n1,1.5", "only number the rows"),
        ("ID price\n1 0.5", "only number the rows"),
    ] {
        let message = read(text, &square).expect_err(text).to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
    let message = read(&"0\n".repeat(5_000), &problem(16_384, "[0, 1]")).unwrap_err().to_string();
    assert!(message.contains("limit of 4096"), "{message}");
}

#[test]
fn single_points_and_times_are_checked() {
    let square = problem(2, "[-1, 1]");
    for text in ["0.5,-0.25", " [0.5, -0.25] ", "0.5 -0.25", "min(1/2, 1), -1/4,"] {
        assert_eq!(parse_point(text, &square), Ok(vec![0.5, -0.25]), "{text}");
    }
    assert_eq!(parse_point("1", &square), Ok(vec![1.0; 2]));
    for text in ["", "0,0,0", "0,2", "nan", "0,,0", "x"] {
        assert!(parse_point(text, &square).is_err(), "{text}");
    }
    assert!(square.check_point(&[0.0, f64::NAN]).is_err());
    let times = [0.0, 2.0, -1e-9, 2.1, f64::NAN].map(|time| square.check_time(time).is_ok());
    assert_eq!(times, [true, true, false, false, false]);
}

#[test]
fn mutated_files_give_points_or_a_tidy_error() {
    let mut random = fastrand::Rng::with_seed(8);
    let problems = [1, 2, 3].map(|dimension| problem(dimension, "[-1, 1]"));
    for round in 0..30_000 {
        let text = mutate(SPELLINGS[round % SPELLINGS.len()], &mut random);
        let problem = &problems[round % 3];
        for result in [read(&text, problem), parse_point(&text, problem).map(|point| vec![point])] {
            match result {
                Ok(points) => points.iter().for_each(|point| problem.check_point(point).unwrap()),
                Err(error) => assert_tidy(&error),
            }
        }
    }
}

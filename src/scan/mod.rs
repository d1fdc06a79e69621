//! One problem, solved for every combination of some constants' values.

mod deal;
mod ladder;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::problem::{Cause, MAX_ROWS, Problem, ProblemError, Replacements, Series};
use crate::run::{Options, Solver};
use crate::solution::{QuantityValue, Solution, SolveError, Status};
use ladder::Ladders;

type Prepare = dyn Fn(&mut Problem) -> Result<(), ProblemError> + Send + Sync;

/// A problem with the values that its constants are to take.
///
/// ```
/// use parabolt::{Options, Problem, Scan};
///
/// let text = "dimension = 1\nfinal_time = 0.1\nconstants.size = 1\n[[initial]]\nfactor = 'size*sin(pi*x)'";
/// let problem = Problem::from_toml(text)?;
/// let scan = Scan::new(problem, &["size=1:3:1"], |case| case.ask_for_point(&[0.5]))?;
/// for case in scan.run(&Options::default(), |_| {})? {
///     println!("{:?}: {}", scan.constants(case.number), case.quantities[0].value);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Scan {
    problem: Problem,
    pub(crate) series: Vec<Series>,
    prepare: Box<Prepare>,
    /// Those of the quantities, for the cases that fail.
    pub(crate) names: Vec<String>,
    /// Ends a single case after this time, with the bounds that it has then.
    pub max_case_time: Option<Duration>,
}

/// What one combination has come to.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Case {
    /// Its place in the scan, from 0. The last constant changes fastest.
    pub number: usize,
    /// How its run ended, or the message of its error.
    pub status: Result<Status, String>,
    /// Empty after an error.
    pub quantities: Vec<QuantityValue>,
    /// True if no part of the bounds is an estimate.
    pub proved: bool,
    /// Whether the problem is to blame for the error.
    pub is_bad_input: bool,
}

impl Case {
    fn of(number: usize, solution: &Solution) -> Case {
        Case {
            number,
            status: Ok(solution.status()),
            quantities: solution.quantities(),
            proved: solution.estimate().is_none(),
            is_bad_input: false,
        }
    }
}

impl Scan {
    /// Takes assignments like `strike=80:120:10`, `vol=0.2,0.3` or `spot=[100,95],[90,95]`. Each case
    /// reads the problem's file anew, so `prepare` is the place to change its settings and quantities.
    pub fn new(
        problem: Problem,
        assignments: &[impl AsRef<str>],
        prepare: impl Fn(&mut Problem) -> Result<(), ProblemError> + Send + Sync + 'static,
    ) -> Result<Scan, ProblemError> {
        let series: Vec<Series> = Series::read_all(assignments, &problem)?;
        let (prepare, names) = (Box::new(prepare), Vec::new());
        let mut scan = Scan { problem, series, prepare, names, max_case_time: None };
        // What fails both with the file's constants and in the first case is no fault of one case.
        let first = scan.problem_with(scan.constants(0));
        let sample =
            first.or_else(|error| scan.problem_with(Replacements::new()).map_err(|_| error))?;
        scan.names = sample.quantity_names();
        match scan.case_count().saturating_mul(scan.names.len()) {
            0 => Err(Cause::NothingToScan.into()),
            1..=MAX_ROWS => Ok(scan),
            found => Err(Cause::TooMany { what: "rows of a scan", found, limit: MAX_ROWS }.into()),
        }
    }

    /// The number of combinations.
    pub fn case_count(&self) -> usize {
        self.series.iter().fold(1, |count, series| count.saturating_mul(series.values.len()))
    }

    /// The values of a case's constants: one number, or one to a dimension.
    pub fn constants(&self, mut number: usize) -> Replacements {
        let pick = |series: &Series| {
            let value: Vec<f64> = series.values[number % series.values.len()].clone();
            number /= series.values.len();
            (series.name.clone(), value)
        };
        self.series.iter().rev().map(pick).collect()
    }

    /// Solves the cases side by side on all ranks and threads, each bit for bit as a single run would, but
    /// for a ladder of strikes, whose cases share their work.
    /// Must be called on all ranks, and each gets all finished cases, in order. A [`Stop`](crate::Stop)
    /// or `max_time` leaves out the others; the remaining limits hold for each case.
    ///
    /// Many times a second, and on all ranks alike, `observer` is shown the cases finished so far.
    pub fn run(
        &self,
        options: &Options,
        observer: impl FnMut(&[Case]),
    ) -> Result<Vec<Case>, SolveError> {
        deal::run(self, options, observer)
    }

    fn problem_with(&self, constants: Replacements) -> Result<Problem, ProblemError> {
        let mut problem: Problem = self.problem.replacing(constants)?;
        (self.prepare)(&mut problem).map(|()| problem)
    }

    fn solve(&self, number: usize, options: &Options, ladders: &Ladders) -> Case {
        let solve = || -> Result<Case, SolveError> {
            if let Some(case) = ladders.case(number, options) {
                return Ok(case);
            }
            let solver = Solver::new(self.problem_with(self.constants(number))?, options)?;
            Ok(Case::of(number, &solver.run_for_numbers()?))
        };
        let failed = |message: String, is_bad_input: bool| Case {
            number,
            status: Err(message),
            quantities: Vec::new(),
            proved: false,
            is_bad_input,
        };
        match catch_unwind(AssertUnwindSafe(solve)) {
            Ok(Ok(case)) => case,
            Ok(Err(error)) => failed(error.to_string(), error.is_bad_input()),
            Err(_) => failed("internal error, please report it".to_owned(), false),
        }
    }
}

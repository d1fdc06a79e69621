//! Cases that differ only in a function of the same sum or maximum, as strikes do, are solved together.
//!
//! Which cases form a *ladder* depends on the scan alone, so ranks and threads change no bit.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::{Case, Scan};
use crate::problem::Problem;
use crate::quantity::share_blocks;
use crate::run::{Options, solve_together};

/// The most cases of a ladder.
const RUNGS: usize = 16;

/// `None` if the cases must be solved one by one.
type Ladder = OnceLock<Option<Vec<Case>>>;

/// A constant that ladders run along: the step in the cases' numbers, and its count of values.
#[derive(Clone, Copy)]
struct Direction {
    step: usize,
    count: usize,
}

pub struct Ladders<'a> {
    scan: &'a Scan,
    along: Option<Direction>,
    /// By the number of the first case.
    known: Mutex<HashMap<usize, Arc<Ladder>>>,
}

impl<'a> Ladders<'a> {
    pub fn new(scan: &'a Scan) -> Self {
        let mut step: usize = 1;
        let mut steps = scan.series.iter().rev().map(|series| {
            let along = Direction { step, count: series.values.len() };
            step *= along.count;
            along
        });
        let along = steps.find(|&Direction { step, count }| {
            count > 1 && Self::problems(scan, &[0, step]).is_some()
        });
        Ladders { scan, along, known: Mutex::default() }
    }

    /// The problems of some cases, if they share their work.
    fn problems(scan: &Scan, numbers: &[usize]) -> Option<Vec<Problem>> {
        let problem = |&number: &usize| scan.problem_with(scan.constants(number)).ok();
        let problems: Vec<Problem> = numbers.iter().map(problem).collect::<Option<_>>()?;
        share_blocks(&problems).then_some(problems)
    }

    /// A case from its ladder, which the first thread to ask solves. An error is left to the case itself.
    pub fn case(&self, number: usize, options: &Options) -> Option<Case> {
        let Direction { step, count } = self.along?;
        let position: usize = number / step % count;
        let (rung, start) = (position % RUNGS, position - position % RUNGS);
        let first: usize = number - rung * step;
        let ladder: Arc<Ladder> = self
            .known
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(first)
            .or_default()
            .clone();
        let cases: &Option<Vec<Case>> = ladder.get_or_init(|| {
            let numbers: Vec<usize> =
                (0..RUNGS.min(count - start)).map(|k| first + k * step).collect();
            let solutions = solve_together(Self::problems(self.scan, &numbers)?, options).ok()?;
            Some(numbers.iter().zip(&solutions).map(|(&number, it)| Case::of(number, it)).collect())
        });
        Some(cases.as_ref()?[rung].clone())
    }
}

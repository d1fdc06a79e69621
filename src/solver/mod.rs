//! The outer loop that both methods share: iterate, bound the error, decide whether to stop.

mod options;
mod richardson;
mod solution;
mod stopping;
mod sweep;
mod usage;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use options::Options;
pub(crate) use solution::{Controls, Iteration};
pub use solution::{Limit, Solution, Status, Summary};
pub(crate) use usage::{RankUsage, Usage};

use crate::bound::{self, Bounds};
use crate::cluster::{ClusterError, Halt, Halted};
use crate::problem::{Method, Problem, ProblemError, Tolerance};
use crate::spacetime::{Data, Fault, Field, Grouping, Model, ModelError, Survey, Team};

/// The data are first approximated to this share of the tolerance.
const DATA_SHARE: f64 = 1.0 / 30.0;
/// Their accuracy is raised tenfold whenever their error exceeds this share of the bound.
const DATA_SHARE_LIMIT: f64 = 0.15;
/// The range of the data's accuracy; rounding keeps the bound far above its lower end.
const DATA_ACCURACY: (f64, f64) = (3e-9, 1e-2);
/// For this long a halt waits for the first bound, so that there is one to save.
const FIRST_BOUND_GRACE: Duration = Duration::from_secs(2);

/// Why a run could not start or go on. Under MPI, all ranks get an error if one does.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// A setting is invalid.
    #[error(transparent)]
    Problem(#[from] ProblemError),
    /// The coefficients are outside the range that can be solved.
    #[error(transparent)]
    Model(#[from] ModelError),
    /// MPI could not start.
    #[error(transparent)]
    Cluster(#[from] ClusterError),
    /// The threads could not start.
    #[error("cannot start the threads: {0}")]
    Threads(#[from] rayon::ThreadPoolBuildError),
    /// The data are undefined somewhere, or a computation failed.
    #[error(transparent)]
    Work(#[from] Fault),
}

impl SolveError {
    /// Whether the problem or its settings are to blame.
    pub fn is_bad_input(&self) -> bool {
        match self {
            Self::Problem(_) | Self::Model(_) => true,
            Self::Work(fault) => fault.is_bad_input(),
            Self::Cluster(_) | Self::Threads(_) => false,
        }
    }
}

/// What a method may use in one iteration.
pub(crate) struct Context<'a> {
    pub team: &'a Team,
    pub model: &'a Model,
    pub data: &'a mut Data,
    /// The last entry describes the field that the iteration starts from.
    pub history: &'a [Iteration],
    /// The bound to reach.
    pub target: f64,
}

/// A run. Under MPI, every method must be called on all ranks.
pub struct Solver {
    team: Team,
    data: Data,
    solution: Solution,
    iterations_left: Option<usize>,
    halted: bool,
    start: Instant,
}

impl Solver {
    /// Prepares a run from the zero function.
    pub fn new(problem: Problem, options: &Options) -> Result<Self, SolveError> {
        let start: Instant = Instant::now();
        problem.settings.tolerance.validate()?;
        let team: Team = options.team()?;
        let model: Arc<Model> = Arc::new(Model::new(problem)?);
        let survey: Survey = team.compute(|| Ok(Survey::of(&model)?))?;
        let grouping: Grouping = Grouping::choose(&model, &survey);
        let mut solution = Solution {
            model,
            exponent: survey.exponent,
            data_accuracy: 0.0,
            field: Field::assemble(team.world, grouping, BTreeMap::new()),
            controls: Controls::new(),
            history: Vec::new(),
            status: Status::Interrupted,
            usage: Usage::default(),
        };
        let accuracy: f64 = DATA_SHARE * stopping::target(&solution, survey.norm);
        solution.data_accuracy = accuracy.clamp(DATA_ACCURACY.0, DATA_ACCURACY.1);
        let data: Data = approximate_data(&team, &solution, solution.data_accuracy)?;
        solution.history.push(Iteration::start(Bounds::UNKNOWN, 0.0));
        Self::ready(team, data, solution, options, start)
    }

    /// Prepares to go on from an earlier solution, to its own tolerance or another.
    pub fn resume(
        mut solution: Solution,
        tolerance: Option<Tolerance>,
        options: &Options,
    ) -> Result<Self, SolveError> {
        let start: Instant = Instant::now();
        if let Some(tolerance) = tolerance {
            tolerance.validate()?;
            let mut problem: Problem = solution.problem().clone();
            problem.settings.tolerance = tolerance;
            solution.model = Arc::new(Model::on_tree(problem, solution.model.tree.clone())?);
        }
        let team: Team = options.team()?;
        let data: Data = approximate_data(&team, &solution, solution.data_accuracy)?;
        Self::ready(team, data, solution, options, start)
    }

    fn ready(
        mut team: Team,
        mut data: Data,
        mut solution: Solution,
        options: &Options,
        start: Instant,
    ) -> Result<Self, SolveError> {
        team.halt = options.halt.clone().unwrap_or_default();
        if let Some(deadline) = options.max_time.and_then(|time| start.checked_add(time)) {
            team.halt = team.halt.with_deadline(deadline);
        }
        if let Some(bytes) = options.max_memory {
            team.halt = team.halt.with_memory_limit(bytes);
        }
        if solution.history.len() == 1 && *solution.bounds() == Bounds::UNKNOWN {
            solution.history[0] = certify_start(&mut team, &mut data, &solution, start)?;
        }
        solution.status = stopping::status(&solution, patience(&solution));
        solution.usage = Usage::measure(&team, &solution.field, start);
        let iterations_left: Option<usize> = options.max_iterations;
        Ok(Self { team, data, solution, iterations_left, halted: false, start })
    }

    /// Does one iteration, or returns why the run does no more.
    ///
    /// An iteration that is given up leaves the solution as it was.
    pub fn step(&mut self) -> Result<Option<Status>, SolveError> {
        if self.solution.status == Status::Interrupted && self.iterations_left == Some(0) {
            self.solution.status = Status::Limit(Limit::Iterations);
        }
        if self.halted || self.solution.status != Status::Interrupted {
            return Ok(Some(self.solution.status));
        }
        let outcome: Result<(), Fault> = self.iterate();
        self.account();
        match outcome {
            Ok(()) => {
                self.iterations_left = self.iterations_left.map(|left| left - 1);
                Ok(None)
            }
            Err(fault) => {
                self.halted = true;
                match fault {
                    Fault::Halted(Halted::Memory) => {
                        self.solution.status = Status::Limit(Limit::Memory)
                    }
                    Fault::Halted(_) => {}
                    _ => return Err(fault.into()),
                }
                Ok(Some(self.solution.status))
            }
        }
    }

    /// Iterates until the run ends, and shows `observer` the solution after each iteration.
    pub fn run(mut self, mut observer: impl FnMut(&Solution)) -> Result<Solution, SolveError> {
        while self.step()?.is_none() {
            observer(&self.solution);
        }
        Ok(self.solution)
    }

    /// The solution after the last whole iteration.
    pub fn solution(&self) -> &Solution {
        &self.solution
    }

    /// Counts the run's time from an earlier moment.
    pub(crate) fn count_time_from(&mut self, start: Instant) {
        self.start = start;
        self.account();
    }

    /// Brings the solution's record of what the run has used up to date.
    pub(crate) fn account(&mut self) {
        self.solution.usage = Usage::measure(&self.team, &self.solution.field, self.start);
    }

    /// Replaces the limits on time and memory by a halt that the caller controls.
    pub(crate) fn set_halt(&mut self, halt: Halt) {
        self.team.halt = halt;
    }

    fn iterate(&mut self) -> Result<(), Fault> {
        let start: Instant = Instant::now();
        let Self { team, data, solution, .. } = self;
        // A halt that has come already must not find the iteration at work on unknown bounds.
        team.compute(|| Ok(()))?;
        let before: Bounds = *solution.bounds();
        let mut accuracy: f64 = solution.data_accuracy;
        if before.data_error > DATA_SHARE_LIMIT * before.upper && before.data_error <= accuracy {
            accuracy = (0.1 * before.data_error).max(DATA_ACCURACY.0);
            *data = approximate_data(team, solution, accuracy)?;
        }
        let (mut field, mut controls) = (solution.field.clone(), solution.controls.clone());
        let target: f64 = stopping::target(solution, before.solution_norm);
        let mut context =
            Context { team, model: &solution.model, data, history: &solution.history, target };
        let residual: Option<f64> = match solution.problem().settings.method {
            Method::Richardson => {
                Some(richardson::iterate(&mut context, &mut field, &mut controls)?)
            }
            Method::Sweep => {
                sweep::iterate(&mut context, &mut field, &mut controls).map(|()| None)?
            }
        };
        let bounds: Bounds = bound::certify(team, &solution.model, data, &field)?;
        solution.history.push(Iteration {
            bounds,
            residual: residual.unwrap_or(bounds.residual),
            shapes: field.shapes(team.world),
            seconds: start.elapsed().as_secs_f64(),
        });
        (solution.field, solution.controls, solution.data_accuracy) = (field, controls, accuracy);
        solution.status = stopping::status(solution, patience(solution));
        Ok(())
    }
}

impl Solution {
    /// Computes the bounds anew from the problem and the solution alone, and takes them as its
    /// own. Must be called on all ranks.
    pub fn verify(&mut self, options: &Options) -> Result<Summary, SolveError> {
        let start: Instant = Instant::now();
        let team: Team = options.team()?;
        let mut data: Data = approximate_data(&team, self, self.data_accuracy)?;
        let bounds: Bounds = bound::certify(&team, &self.model, &mut data, &self.field)?;
        let shapes = self.field.shapes(team.world);
        if let Some(last) = self.history.last_mut() {
            (last.bounds, last.shapes) = (bounds, shapes);
        }
        match (self.status, stopping::status(self, patience(self))) {
            (Status::Limit(_), Status::Interrupted) => {}
            (_, status) => self.status = status,
        }
        self.usage = Usage::measure(&team, &self.field, start);
        Ok(self.summary())
    }

    /// The bound that meets `tolerance`, in the model's units.
    pub(crate) fn target(&self, tolerance: Tolerance) -> f64 {
        stopping::target_for(tolerance, self, self.bounds().solution_norm)
    }
}

/// The bounds of the zero function, which take all the data. If that is long, a halt may leave them
/// unknown; it then stops the first iteration too.
fn certify_start(
    team: &mut Team,
    data: &mut Data,
    solution: &Solution,
    start: Instant,
) -> Result<Iteration, Fault> {
    let halt: Halt = team.halt.clone();
    team.halt = halt.clone().not_before(start + FIRST_BOUND_GRACE);
    let outcome = bound::certify(team, &solution.model, data, &solution.field);
    team.halt = halt;
    match outcome {
        Err(Fault::Halted(_)) => Ok(Iteration::start(Bounds::UNKNOWN, 0.0)),
        bounds => Ok(Iteration::start(bounds?, start.elapsed().as_secs_f64())),
    }
}

fn approximate_data(team: &Team, solution: &Solution, accuracy: f64) -> Result<Data, Fault> {
    team.compute(|| {
        Ok(Data::new(&solution.model, solution.exponent, solution.field.grouping.level, accuracy)?)
    })
}

/// The iterations without progress after which a run has stalled.
fn patience(solution: &Solution) -> usize {
    match solution.problem().settings.method {
        Method::Sweep => sweep::PATIENCE,
        Method::Richardson => richardson::patience(&solution.model),
    }
}

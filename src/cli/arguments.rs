//! The commands and their flags.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use clap_complete::Shell;

use super::{inspect, quantity};
use crate::problem::{
    Groups, Method, Parameters, Problem, ProblemError, Settings, Tolerance, TreeShape, parse_point,
};

const EXIT_STATUSES: &str = "\
Exit statuses:
  0   done
  2   bad input
  3   a limit was met before the tolerance; the result and its true bound are saved
  75  stopped by a signal or --max-time; the result is saved, and `resume` goes on
  1   anything else";

/// Solves linear parabolic PDEs in high dimension, with a guaranteed error bound
#[derive(Parser)]
#[command(name = "parabolt", version, after_help = EXIT_STATUSES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object and nothing else on standard output
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
    /// Print no progress and no advice
    #[arg(short, long, global = true, display_order = 100)]
    pub quiet: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Solve a problem and save the result
    Solve(Solve),
    /// Go on from a result file, on any number of ranks
    Resume(Resume),
    /// Validate a problem file, and print the problem as it was understood
    Check {
        /// The problem file
        #[arg(value_name = "PROBLEM.toml")]
        problem: PathBuf,
    },
    /// Compute a result's bounds anew from its problem and its solution
    Verify {
        /// The result file, which is left as it is
        #[arg(value_name = "RESULT.h5")]
        result: PathBuf,
        #[command(flatten)]
        threads: Threads,
    },
    /// Print a result's summary, its history, and its ranks and supports per time index
    Info {
        /// The result file
        #[arg(value_name = "RESULT.h5")]
        result: PathBuf,
    },
    #[command(flatten)]
    Inspect(inspect::Command),
    /// Print a problem file to start from
    Init,
    /// Print a completion script for a shell
    Completions {
        /// The shell
        shell: Shell,
    },
}

#[derive(Args)]
pub struct Solve {
    /// The problem file
    #[arg(value_name = "PROBLEM.toml")]
    pub problem: PathBuf,
    /// The result file, which is also the checkpoint
    #[arg(short, long, value_name = "RESULT.h5")]
    pub output: PathBuf,
    /// Replace the result file if it exists
    #[arg(long)]
    pub force: bool,
    /// Go on from the result file if it holds this very problem and quantity, start if there is
    /// none, and refuse any other unless --force is given
    #[arg(long, overrides_with = "resume")]
    pub resume: bool,
    #[command(flatten)]
    pub accuracy: Accuracy,
    /// Guarantee the value at this point: one number for all dimensions, or a list
    #[arg(long, value_name = "X1,X2,..", allow_hyphen_values = true, conflicts_with = "weight")]
    point: Option<String>,
    /// Guarantee the integral against this factor in x, i and d: once for all dimensions, or once for each
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    weight: Vec<String>,
    /// Guarantee the integral against this formula in all coordinates
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, conflicts_with_all = ["point", "weight"])]
    formula: Option<String>,
    /// The time of that value or integral [default: the final time]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    time: Option<f64>,
    /// The solver: sweep or richardson
    #[arg(long)]
    method: Option<Method>,
    /// The constants of richardson: practical or theory
    #[arg(long)]
    parameters: Option<Parameters>,
    /// Which time indices share a tensor: auto, single, slab, band, knot or index
    #[arg(long)]
    groups: Option<Groups>,
    /// The dimension tree: linear or balanced
    #[arg(long)]
    tree: Option<TreeShape>,
    #[command(flatten)]
    pub limits: Limits,
}

impl Solve {
    /// Puts the flags in place of the file's settings and quantity.
    pub fn apply(&self, problem: &mut Problem) -> Result<(), ProblemError> {
        let settings: &mut Settings = problem.settings_mut();
        settings.tolerance = self.accuracy.tolerance().unwrap_or(settings.tolerance);
        settings.method = self.method.unwrap_or(settings.method);
        settings.parameters = self.parameters.unwrap_or(settings.parameters);
        settings.groups = self.groups.unwrap_or(settings.groups);
        settings.tree = self.tree.unwrap_or(settings.tree);
        if let Some(text) = &self.point {
            problem.ask_for_point(&parse_point(text, problem)?)?;
        } else if let Some(formula) = &self.formula {
            problem.ask_for_formula(formula)?;
        } else if !self.weight.is_empty() {
            problem.ask_for_integral(&self.weight)?;
        }
        self.time.map_or(Ok(()), |time| problem.ask_at_time(time))
    }
}

#[derive(Args)]
pub struct Resume {
    /// The result file, which is replaced as the run goes on
    #[arg(value_name = "RESULT.h5")]
    pub result: PathBuf,
    #[command(flatten)]
    pub accuracy: Accuracy,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
#[group(multiple = false)]
pub struct Accuracy {
    /// Stop when relative_error_bound is at most this, or value_error_bound this share of the value
    #[arg(long, value_parser = quantity::positive, allow_hyphen_values = true)]
    tolerance: Option<f64>,
    /// Stop when error_bound, or else value_error_bound, is at most this
    #[arg(long, value_name = "TOLERANCE", value_parser = quantity::positive, allow_hyphen_values = true)]
    absolute_tolerance: Option<f64>,
}

impl Accuracy {
    pub fn tolerance(&self) -> Option<Tolerance> {
        self.tolerance.map(Tolerance::Relative).or(self.absolute_tolerance.map(Tolerance::Absolute))
    }
}

#[derive(Args)]
pub struct Threads {
    /// Threads of each rank [default: its share of the cores]
    #[arg(long, value_name = "N", value_parser = quantity::threads)]
    pub threads: Option<usize>,
}

/// What holds for one invocation, and never changes the iterates.
#[derive(Args)]
pub struct Limits {
    #[command(flatten)]
    pub threads: Threads,
    /// Save after an iteration if the last save is this old; 0 saves after each
    #[arg(long, value_name = "TIME", default_value = "300", value_parser = quantity::seconds)]
    pub checkpoint_every: Duration,
    /// Save and stop, with status 75, by this time: 90s, 1h30m, or a number of seconds
    #[arg(long, value_name = "TIME", value_parser = quantity::seconds)]
    pub max_time: Option<Duration>,
    /// Save and stop, with status 3, after this many further iterations
    #[arg(long, value_name = "N")]
    pub max_iterations: Option<usize>,
    /// Save and stop, with status 3, when a rank needs more memory: 500M, 4G, or a number of MB
    /// [default: 80% of its share of what is available]
    #[arg(long, value_name = "SIZE", value_parser = quantity::bytes)]
    pub max_memory: Option<u64>,
}

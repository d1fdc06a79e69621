//! The commands and their flags.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use clap::{Args, Parser, Subcommand};
use clap_complete::Shell;

use super::{inspect, units};
use crate::problem::{Groups, Method, Overrides, Parameters, Tolerances, TreeShape};

/// The name and the text of each problem file in `examples/`.
pub const EXAMPLES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/examples.rs"));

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
    /// Solve a problem for each combination of constants, and write its numbers as a table
    Scan(ScanFlags),
    /// Validate a problem file, and print the problem as it was understood
    Check {
        /// The problem file
        #[arg(value_name = "PROBLEM.toml")]
        problem: PathBuf,
        #[command(flatten)]
        constants: ConstantFlags,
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
    Inspect(inspect::InspectCommand),
    /// Print a problem file to start from
    Init {
        /// One of the examples [default: a file that explains the keys]
        #[arg(value_parser = PossibleValuesParser::new(EXAMPLES.iter().map(|example| example.0)))]
        name: Option<String>,
    },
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
    pub constants: ConstantFlags,
    #[command(flatten)]
    pub changes: Changes,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
pub struct ScanFlags {
    /// The problem file
    #[arg(value_name = "PROBLEM.toml")]
    pub problem: PathBuf,
    /// A constant's values: numbers, ranges START:END:STEP and [lists], between commas
    #[arg(long, value_name = "NAME=VALUES", required = true)]
    pub set: Vec<String>,
    /// The table [default: standard output]
    #[arg(short, long, value_name = "TABLE.csv")]
    pub output: Option<PathBuf>,
    /// Replace the table if it exists
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub changes: Changes,
    #[command(flatten)]
    pub threads: Threads,
    /// Save the finished rows this often
    #[arg(long, value_name = "TIME", default_value = "10", value_parser = units::seconds)]
    pub checkpoint_every: Duration,
    /// Save the finished rows and stop, with status 75, after this time: 90s, 1h30m, or a number of seconds
    #[arg(long, value_name = "TIME", value_parser = units::seconds)]
    pub max_time: Option<Duration>,
    /// End a case after this time
    #[arg(long, value_name = "TIME", value_parser = units::seconds)]
    pub max_case_time: Option<Duration>,
    /// End a case after this many iterations
    #[arg(long, value_name = "N")]
    pub max_iterations: Option<usize>,
    /// End a rank's cases when it needs more memory: 500M, 4G, or a number of MB
    /// [default: 80% of its share of what is available]
    #[arg(long, value_name = "SIZE", value_parser = units::bytes)]
    pub max_memory: Option<u64>,
}

#[derive(Args)]
pub struct ConstantFlags {
    /// Replace one of the file's [constants]: strike=90, or spot=[100,95]
    #[arg(long, value_name = "NAME=VALUE")]
    pub set: Vec<String>,
}

/// What takes the place of the file's settings and quantities.
#[derive(Args)]
pub struct Changes {
    #[command(flatten)]
    accuracy: ToleranceFlags,
    /// Guarantee the value, or the file's values and derivatives, at this point: one number for all dimensions, or a list
    #[arg(long, value_name = "X1,X2,..", allow_hyphen_values = true, conflicts_with = "weight")]
    point: Option<String>,
    /// Guarantee the integral against this factor in x, i and d: once for all dimensions, or once for each
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    weight: Option<Vec<String>>,
    /// Guarantee the integral against this formula in all coordinates
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, conflicts_with_all = ["point", "weight"])]
    formula: Option<String>,
    /// Guarantee this derivative at the point: 1 is d/dx1, and 1,1 or 1,2 a second one
    #[arg(long, value_name = "I[,J]", value_delimiter = ',', value_parser = units::item::<usize>, conflicts_with_all = ["weight", "formula"])]
    derivative: Option<Vec<usize>>,
    /// The times of those numbers [default: the final time]
    #[arg(long, value_name = "T1,T2,..", value_delimiter = ',', value_parser = units::item::<f64>, allow_hyphen_values = true)]
    time: Option<Vec<f64>>,
    /// The solver: auto, sweep, splines, trains or richardson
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
}

impl Changes {
    pub fn overrides(&self) -> Overrides {
        Overrides {
            tolerances: self.accuracy.tolerances(),
            method: self.method,
            parameters: self.parameters,
            groups: self.groups,
            tree: self.tree,
            point: self.point.clone(),
            weight: self.weight.clone(),
            formula: self.formula.clone(),
            derivative: self.derivative.clone(),
            time: self.time.clone(),
        }
    }
}

#[derive(Args)]
pub struct Resume {
    /// The result file, which is replaced as the run goes on
    #[arg(value_name = "RESULT.h5")]
    pub result: PathBuf,
    #[command(flatten)]
    pub accuracy: ToleranceFlags,
    #[command(flatten)]
    pub limits: Limits,
}

#[derive(Args)]
pub struct ToleranceFlags {
    /// Stop when relative_error_bound is at most this, or value_error_bound this share of the value
    #[arg(long, value_parser = units::positive, allow_hyphen_values = true)]
    tolerance: Option<f64>,
    /// Stop when error_bound, or else value_error_bound, is at most this; with --tolerance, either will do
    #[arg(long, value_name = "TOLERANCE", value_parser = units::positive, allow_hyphen_values = true)]
    absolute_tolerance: Option<f64>,
}

impl ToleranceFlags {
    pub fn tolerances(&self) -> Option<Tolerances> {
        Tolerances::new(self.tolerance, self.absolute_tolerance)
    }
}

#[derive(Args)]
pub struct Threads {
    /// Threads of each rank [default: its share of the cores]
    #[arg(long, value_name = "N", value_parser = units::threads)]
    pub threads: Option<usize>,
}

/// What holds for one invocation, and never changes the iterates.
#[derive(Args)]
pub struct Limits {
    #[command(flatten)]
    pub threads: Threads,
    /// Save after an iteration if the last save is this old; 0 saves after each
    #[arg(long, value_name = "TIME", default_value = "300", value_parser = units::seconds)]
    pub checkpoint_every: Duration,
    /// Save and stop, with status 75, by this time: 90s, 1h30m, or a number of seconds
    #[arg(long, value_name = "TIME", value_parser = units::seconds)]
    pub max_time: Option<Duration>,
    /// Save and stop, with status 3, after this many further iterations
    #[arg(long, value_name = "N")]
    pub max_iterations: Option<usize>,
    /// Save and stop, with status 3, when a rank needs more memory: 500M, 4G, or a number of MB
    /// [default: 80% of its share of what is available]
    #[arg(long, value_name = "SIZE", value_parser = units::bytes)]
    pub max_memory: Option<u64>,
}

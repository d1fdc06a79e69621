//! `parabolt eval`.

use std::path::PathBuf;

use serde::Serialize;

use super::{asked_of, caveats, chosen_times};
use crate::cli::CliError;
use crate::cli::output::{Figure, written_bound};
use crate::cli::ranks::on_root;
use crate::cluster::World;
use crate::number::Magnitude;
use crate::problem::{Problem, ProblemError, parse_point, read_points};
use crate::query::Accuracy;
use crate::solution::Solution;

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("where").required(true).multiple(true)))]
pub struct Eval {
    /// The result file
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// The times, as a list or one after the other; each gets a column [default: the final time]
    #[arg(long, value_name = "T1,T2,..", value_delimiter = ',', allow_hyphen_values = true)]
    time: Vec<f64>,
    /// A point; one number stands for all coordinates. May be repeated
    #[arg(long, value_name = "X1,..,Xd", allow_hyphen_values = true, group = "where")]
    point: Vec<String>,
    /// A table with one point to a row; these come after those of --point
    #[arg(long, value_name = "FILE.csv", group = "where")]
    points: Option<PathBuf>,
}

#[derive(Serialize)]
struct Evaluation {
    time: f64,
    values: Vec<Figure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error_bounds: Option<Vec<Figure>>,
    l2_norm: Option<Figure>,
    #[serde(flatten)]
    accuracy: caveats::AccuracyFields,
}

#[derive(Serialize)]
struct ValuesReport<'a> {
    /// The fields of the only time, if there is just one.
    #[serde(flatten)]
    only: Option<&'a Evaluation>,
    /// For several. A long list of values is not written twice.
    #[serde(skip_serializing_if = "Option::is_none")]
    evaluations: Option<&'a [Evaluation]>,
}

impl Evaluation {
    fn new(time: f64, values: &[Magnitude], accuracy: &Accuracy) -> Evaluation {
        let written = |bounds: &[Magnitude]| {
            values.iter().zip(bounds).map(|(&it, &bound)| written_bound(it, bound)).collect()
        };
        Evaluation {
            time,
            values: values.iter().copied().map(Figure::Nearest).collect(),
            error_bounds: accuracy.value_error_bounds.as_deref().map(written),
            l2_norm: accuracy.l2_norm.map(Figure::Nearest),
            accuracy: accuracy.into(),
        }
    }
}

impl Eval {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let solution = Solution::open(&self.result)?;
        let (times, points) =
            (chosen_times(&self.time, &solution), self.all_points(solution.problem())?);
        let found = times.iter().map(|&time| solution.evaluate_with_accuracy(time, &points));
        let found: Vec<(Vec<Magnitude>, Accuracy)> =
            found.collect::<Result<_, _>>().map_err(asked_of(&self.result))?;
        let all = times
            .iter()
            .zip(&found)
            .map(|(&time, (values, accuracy))| Evaluation::new(time, values, accuracy));
        let all: Vec<Evaluation> = all.collect();
        let line = |k: usize| {
            let values: Vec<String> = all.iter().map(|it| it.values[k].to_string()).collect();
            let bounds = all.iter().flat_map(|it| &it.error_bounds).map(|it| format!(" {}", it[k]));
            // As a comment, so that the output stays columns of numbers.
            match bounds.collect::<String>() {
                bounds if bounds.is_empty() => values.join(" "),
                bounds => format!("{}  # ±{bounds}", values.join(" ")),
            }
        };
        let lines: Vec<String> = (0..points.len()).map(line).collect();
        let only: Option<&Evaluation> = all.first().filter(|_| all.len() == 1);
        let report = ValuesReport { only, evaluations: only.is_none().then_some(&all[..]) };
        let caveats: Vec<String> =
            caveats::at_times(&times, found.iter().map(|it| &it.1), lines.len());
        caveats::report(json, &report, lines.join("\n"), &caveats)
    }

    /// Collective: rank 0 reads the table.
    fn all_points(&self, problem: &Problem) -> Result<Vec<Vec<f64>>, CliError> {
        let typed = self.point.iter().map(|text| parse_point(text, problem));
        let mut points: Vec<Vec<f64>> = typed.collect::<Result<_, ProblemError>>()?;
        if let Some(path) = &self.points {
            let world: &World = World::get()?;
            points.extend(world.broadcast(on_root(world, || Ok(read_points(path, problem)?))?));
        }
        Ok(points)
    }
}

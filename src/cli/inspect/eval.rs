//! `parabolt eval`.

use std::path::PathBuf;

use serde::Serialize;

use super::{asked_of, caveats, chosen_time};
use crate::cli::CliError;
use crate::cli::output::{Figure, written_bound};
use crate::cli::ranks::on_root;
use crate::cluster::World;
use crate::problem::{Problem, ProblemError, parse_point, read_points};
use crate::solution::Solution;

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("where").required(true).multiple(true)))]
pub struct Eval {
    /// The result file
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    /// The time [default: the final time]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    time: Option<f64>,
    /// A point; one number stands for all coordinates. May be repeated
    #[arg(long, value_name = "X1,..,Xd", allow_hyphen_values = true, group = "where")]
    point: Vec<String>,
    /// A table with one point to a row; these come after those of --point
    #[arg(long, value_name = "FILE.csv", group = "where")]
    points: Option<PathBuf>,
}

#[derive(Serialize)]
struct ValuesReport {
    time: f64,
    values: Vec<Figure>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error_bounds: Option<Vec<Figure>>,
    l2_norm: Option<Figure>,
    #[serde(flatten)]
    accuracy: caveats::AccuracyFields,
}

impl Eval {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let solution = Solution::open(&self.result)?;
        let time: f64 = chosen_time(self.time, &solution);
        let points: Vec<Vec<f64>> = self.all_points(solution.problem())?;
        let (values, accuracy) =
            solution.evaluate_with_accuracy(time, &points).map_err(asked_of(&self.result))?;
        let report = ValuesReport {
            time,
            error_bounds: accuracy.value_error_bounds.as_ref().map(|bounds| {
                values
                    .iter()
                    .zip(bounds)
                    .map(|(&value, &bound)| written_bound(value, bound))
                    .collect()
            }),
            values: values.into_iter().map(Figure::Nearest).collect(),
            l2_norm: accuracy.l2_norm.map(Figure::Nearest),
            accuracy: (&accuracy).into(),
        };
        let mut lines: Vec<String> = report.values.iter().map(Figure::to_string).collect();
        // As comments, so that the output stays one column of numbers.
        for (line, bound) in lines.iter_mut().zip(report.error_bounds.iter().flatten()) {
            *line += &format!("  # ± {bound}");
        }
        let caveats: Vec<String> = caveats::of_values(&accuracy, lines.len());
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

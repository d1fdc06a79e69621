//! `parabolt slice` and `parabolt marginal`.

use std::path::PathBuf;
use std::slice;

use serde::Serialize;

use super::picture::{self, Content, Graph, Map, Panel, PictureAxis, Stroke};
use super::tables::{self, InDecade};
use super::target::{Format, Target, short_name};
use super::{InspectError, asked_of, caveats, chosen_time};
use crate::cli::CliError;
use crate::problem::{Problem, parse_point};
use crate::query::{Across, Grid, Layout, Section, Weighting};
use crate::solution::Solution;
use crate::wording::{Number, excerpt};

#[derive(clap::Args)]
pub struct SliceFlags {
    #[command(flatten)]
    view: ViewFlags,
    /// The point that the cut passes through [default: the centre of the box]
    #[arg(long, value_name = "X1,..,Xd", allow_hyphen_values = true)]
    point: Option<String>,
}

#[derive(clap::Args)]
pub struct Marginal {
    #[command(flatten)]
    view: ViewFlags,
    /// The weight in the dimensions that are integrated out: once for all, or once for each of the d
    #[arg(long, value_name = "EXPR", default_value = "1", allow_hyphen_values = true)]
    weight: Vec<String>,
    /// In place of --weight, a formula in the coordinates that are integrated out
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true, conflicts_with = "weight")]
    formula: Option<String>,
}

#[derive(clap::Args)]
#[command(after_help = "The output may end in .csv, .vtk, .svg or .png.")]
struct ViewFlags {
    /// The result file
    #[arg(value_name = "RESULT.h5")]
    result: PathBuf,
    #[command(flatten)]
    target: Target,
    /// The one or two dimensions to keep, counted from 1 [default: 1,2]
    #[arg(long, value_name = "I[,J]", value_delimiter = ',')]
    dimensions: Vec<usize>,
    /// The time [default: the final time]
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    time: Option<f64>,
    /// Grid points to a side [default: 401 in one dimension, 129 in two]
    #[arg(long, value_name = "N")]
    resolution: Option<usize>,
}

#[derive(Serialize)]
struct SectionReport {
    output: String,
    time: f64,
    dimensions: Vec<usize>,
    resolution: usize,
    #[serde(flatten)]
    accuracy: caveats::AccuracyFields,
}

impl SliceFlags {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let (solution, format) = self.view.open()?;
        let problem: &Problem = solution.problem();
        let (point, place): (Vec<f64>, String) = match &self.point {
            Some(text) => (parse_point(text, problem)?, format!("({})", excerpt(text))),
            None => {
                let middle = |(start, end): &(f64, f64)| 0.5 * start + 0.5 * end;
                (
                    solution.solved_box().unwrap_or_default().iter().map(middle).collect(),
                    "the centre".to_owned(),
                )
            }
        };
        let is_whole: bool = self.view.layout(problem.dimension)?.0.len() == problem.dimension;
        let subject: String =
            if is_whole { "solution".to_owned() } else { format!("slice through {place}") };
        self.view.write(&solution, format, Across::Point(&point), &subject, json)
    }
}

impl Marginal {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let (solution, format) = self.view.open()?;
        let subject: String = match self.formula.as_ref().map_or(&self.weight[..], slice::from_ref)
        {
            [weight] if weight == "1" => "marginal".to_owned(),
            weights => format!("marginal with weight {}", excerpt(&weights.join(", "))),
        };
        self.view.write(
            &solution,
            format,
            Across::Weights(Weighting::of(&self.weight, self.formula.as_deref())),
            &subject,
            json,
        )
    }
}

impl ViewFlags {
    fn open(&self) -> Result<(Solution, Format), CliError> {
        let unknown = || self.target.wrong_format(".csv, .vtk, .svg or .png");
        let format: Format = self.target.format().ok_or_else(unknown)?;
        self.target.check(slice::from_ref(&self.result))?;
        let solution = Solution::open(&self.result)?;
        solution.require_solution().map_err(asked_of(&self.result))?;
        Ok((solution, format))
    }

    /// The kept dimensions, counted from 0, and the grid points to a side.
    fn layout(&self, dimension: usize) -> Result<(Vec<usize>, usize), InspectError> {
        let layout = Layout { dimensions: self.dimensions.clone(), resolution: self.resolution };
        let blame = |source| InspectError::Layout { path: self.result.clone(), source };
        layout.resolve(dimension).map_err(blame)
    }

    fn write(
        &self,
        solution: &Solution,
        format: Format,
        across: Across,
        subject: &str,
        json: bool,
    ) -> Result<(), CliError> {
        let time: f64 = chosen_time(self.time, solution);
        let (modes, resolution) = self.layout(solution.problem().dimension())?;
        let section: Section =
            solution.section(time, &modes, resolution, across).map_err(asked_of(&self.result))?;
        let name: &str = if matches!(across, Across::Point(_)) { "u" } else { "marginal" };
        let (accuracy, count) = (&section.accuracy, section.values.len());
        let title: String =
            format!("{}, t = {}: {subject}", short_name(&self.result), Number(time));
        let caption: String = format!("{title}\n{}", caveats::remark(accuracy, count));
        self.target.write(|| match format {
            Format::Csv => Ok(tables::csv(&section, name).into_bytes()),
            Format::Vtk => Ok(tables::vtk(&section, name, &caption).into_bytes()),
            Format::Picture(encoding) => {
                Ok(picture::render(&[panel(&section, name, caption)], encoding)?)
            }
        })?;
        let report = SectionReport {
            output: self.target.output.to_string_lossy().into_owned(),
            time,
            dimensions: modes.iter().map(|mode| mode + 1).collect(),
            resolution,
            accuracy: accuracy.into(),
        };
        caveats::report(json, &report, self.target.receipt(), &caveats::of_values(accuracy, count))
    }
}

fn panel(section: &Section, name: &str, title: String) -> Panel {
    let InDecade { values, decade } = InDecade::new(&section.values, -2..4);
    // Turned on its side, a lone "u" reads as "n".
    let name: &str = if name == "u" { "solution u" } else { name };
    let label: String = match decade {
        0 => name.to_owned(),
        _ => format!("{name} / {}", picture::power_of_ten(decade)),
    };
    let along = |grid: &Grid| {
        PictureAxis::exact(format!("x{}", picture::subscript(grid.mode + 1)), grid.side)
    };
    let first: &Grid = &section.grids[0];
    let (y, content) = match section.grids.get(1) {
        Some(second) => {
            let colours = PictureAxis::around(label, values.iter().copied(), 0.0);
            let cells: Vec<Option<f64>> = values.into_iter().map(Some).collect();
            let centres: [Vec<f64>; 2] = [first, second].map(|grid| grid.coordinates().collect());
            (along(second), Content::Map(Map { centres, cells, colours }))
        }
        None => {
            let y = PictureAxis::around(label, values.iter().copied(), picture::MARGIN);
            let points: Vec<(f64, f64)> = first.coordinates().zip(values).collect();
            let curve = Graph { label: None, colour: Some(0), stroke: Stroke::Line, points };
            (y, Content::Curves(vec![curve]))
        }
    };
    Panel { title, x: along(first), y, content }
}

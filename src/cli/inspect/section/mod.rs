//! `parabolt slice` and `parabolt marginal`.

mod export;

use std::path::PathBuf;
use std::slice;

use serde::Serialize;

pub use export::{Export, ExportError};

use super::figure::Series;
use super::picture::{self, Size};
use super::target::{Format, Target, short_name};
use super::{InspectError, asked_of, caveats, chosen_times, tables};
use crate::cli::CliError;
use crate::problem::{Problem, parse_point};
use crate::query::{Across, Layout, Section, Weighting};
use crate::solution::Solution;
use crate::wording::{Number, abridged, excerpt};

/// The grid points to a side of a map, unless the user chooses.
const MAP_RESOLUTION: usize = 257;
/// The most times in one picture.
const MAX_DRAWN: usize = 12;
const MAX_TITLE: usize = 120;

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
    /// The times, as a list or one after the other [default: the final time]
    #[arg(long, value_name = "T1,T2,..", value_delimiter = ',', allow_hyphen_values = true)]
    time: Vec<f64>,
    /// Grid points to a side [default: 401 in one dimension; in two 129, or 257 for a picture]
    #[arg(long, value_name = "N")]
    resolution: Option<usize>,
    /// The title, which may be empty [default: the file's name, the time and the cut]
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    title: Option<String>,
    /// A picture's pixels [default: 1920x1440 for a PNG of one panel]
    #[arg(long, value_name = "WIDTHxHEIGHT")]
    size: Option<Size>,
    /// Draw the values on a logarithmic scale
    #[arg(long)]
    log: bool,
}

#[derive(Serialize)]
struct SectionRow {
    time: f64,
    #[serde(flatten)]
    accuracy: caveats::AccuracyFields,
}

#[derive(Serialize)]
struct SectionReport<'a> {
    output: String,
    dimensions: Vec<usize>,
    resolution: usize,
    /// The fields of the only section, if there is just one.
    #[serde(flatten)]
    only: Option<&'a SectionRow>,
    sections: &'a [SectionRow],
}

impl SliceFlags {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let solution: Solution = self.view.open()?;
        self.view.report(&solution, &self.write(&solution)?, json)
    }

    fn write(&self, solution: &Solution) -> Result<Vec<Section>, CliError> {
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
        self.view.write(solution, Across::Point(&point), &subject)
    }
}

impl Marginal {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let solution: Solution = self.view.open()?;
        self.view.report(&solution, &self.write(&solution)?, json)
    }

    fn write(&self, solution: &Solution) -> Result<Vec<Section>, CliError> {
        let subject: String = match self.formula.as_ref().map_or(&self.weight[..], slice::from_ref)
        {
            [weight] if weight == "1" => "marginal".to_owned(),
            weights => format!("marginal with weight {}", excerpt(&weights.join(", "))),
        };
        let across = Across::Weights(Weighting::of(&self.weight, self.formula.as_deref()));
        self.view.write(solution, across, &subject)
    }
}

impl ViewFlags {
    fn format(&self) -> Result<Format, InspectError> {
        self.target.format().ok_or_else(|| self.target.wrong_format(".csv, .vtk, .svg or .png"))
    }

    fn is_picture(&self) -> bool {
        matches!(self.target.format(), Some(Format::Picture(_)))
    }

    /// Collective: refuses what it can before any work is done.
    fn check(&self) -> Result<(), CliError> {
        self.format()?;
        if !self.is_picture() && (self.size.is_some() || self.log) {
            return Err(self
                .target
                .wrong_format(".svg or .png for a size or a logarithmic scale")
                .into());
        } else if self.is_picture() && self.time.len() > MAX_DRAWN {
            return Err(InspectError::ManyTimes { found: self.time.len(), limit: MAX_DRAWN }.into());
        }
        self.target.check(slice::from_ref(&self.result))
    }

    fn open(&self) -> Result<Solution, CliError> {
        self.check()?;
        let solution = Solution::open(&self.result)?;
        solution.require_solution().map_err(asked_of(&self.result))?;
        Ok(solution)
    }

    /// The kept dimensions, counted from 0, and the grid points to a side.
    fn layout(&self, dimension: usize) -> Result<(Vec<usize>, usize), InspectError> {
        let layout = Layout { dimensions: self.dimensions.clone(), resolution: self.resolution };
        let blame = |source| InspectError::Layout { path: self.result.clone(), source };
        let (modes, resolution) = layout.resolve(dimension).map_err(blame)?;
        let is_map: bool = modes.len() == 2 && self.is_picture() && self.resolution.is_none();
        Ok((modes, if is_map { MAP_RESOLUTION } else { resolution }))
    }

    /// The title of what shows one time, or several.
    fn title(&self, subject: &str, time: Option<f64>) -> String {
        let time: Option<String> = time.map(|time| format!("t = {}", Number(time)));
        let joined = |first: String, time: Option<String>| {
            Vec::from_iter([first].into_iter().filter(|it| !it.is_empty()).chain(time)).join(", ")
        };
        match &self.title {
            Some(title) => joined(abridged(title, MAX_TITLE), time.filter(|_| self.time.len() > 1)),
            None => match joined(short_name(&self.result), time) {
                start if start.is_empty() => subject.to_owned(),
                start => format!("{start}: {subject}"),
            },
        }
    }

    fn write(
        &self,
        solution: &Solution,
        across: Across,
        subject: &str,
    ) -> Result<Vec<Section>, CliError> {
        let (problem, times) = (solution.problem(), chosen_times(&self.time, solution));
        let (modes, resolution) = self.layout(problem.dimension())?;
        let sections: Vec<Section> = solution
            .sections(&times, &modes, resolution, across)
            .map_err(asked_of(&self.result))?;
        let name: &str = if matches!(across, Across::Point(_)) { "u" } else { "marginal" };
        let series = Series { problem, times: &times, sections: &sections, name };
        self.target.write(|| match self.format()? {
            Format::Csv => Ok(tables::csv(&series).into_bytes()),
            Format::Vtk => {
                let title: String =
                    self.title(subject, Some(times[0]).filter(|_| times.len() == 1));
                Ok(tables::vtk(&series, &title).into_bytes())
            }
            Format::Picture(encoding) => {
                let panels = series.panels(self.log, |time| self.title(subject, time));
                Ok(picture::render(&panels, encoding, self.size)?)
            }
        })?;
        Ok(sections)
    }

    fn report(
        &self,
        solution: &Solution,
        sections: &[Section],
        json: bool,
    ) -> Result<(), CliError> {
        let times: Vec<f64> = chosen_times(&self.time, solution);
        let row = |(&time, section): (&f64, &Section)| SectionRow {
            time,
            accuracy: (&section.accuracy).into(),
        };
        let rows: Vec<SectionRow> = times.iter().zip(sections).map(row).collect();
        let report = SectionReport {
            output: self.target.output.to_string_lossy().into_owned(),
            dimensions: sections[0].grids.iter().map(|grid| grid.mode + 1).collect(),
            resolution: sections[0].grids[0].count,
            only: rows.first().filter(|_| rows.len() == 1),
            sections: &rows,
        };
        let caveats = caveats::at_times(
            &times,
            sections.iter().map(|it| &it.accuracy),
            sections[0].values.len(),
        );
        caveats::report(json, &report, self.target.receipt(), &caveats)
    }
}

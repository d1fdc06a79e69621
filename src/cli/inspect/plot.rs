//! `parabolt plot`.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::picture::{self, Colour, Content, Graph, Map, Panel, PictureAxis, Stroke};
use super::target::{Format, Target, short_name};
use super::{InspectError, caveats};
use crate::basis::Index;
use crate::cli::CliError;
use crate::cluster::World;
use crate::number::Magnitude;
use crate::problem::Method;
use crate::solution::{HistoryStep, Solution, Summary};
use crate::spacetime::GroupShape;
use crate::wording::excerpt;

/// The paper's rate: the support grows like the error to this power.
const REFERENCE_SLOPE: f64 = -1.0 / 6.0;
/// The most columns of a map; more time indices than that share columns.
const MAX_COLUMNS: usize = 500;

#[derive(clap::Args)]
#[command(after_help = "The output may end in .svg or .png.")]
pub struct Plot {
    /// The result files
    #[arg(value_name = "RESULT.h5", required = true, num_args = 1..=picture::COLOURS.len())]
    results: Vec<PathBuf>,
    #[command(flatten)]
    target: Target,
    /// The figures to draw, two to a row [default: all]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',')]
    figure: Vec<Kind>,
    /// A run's name in the figures, once for each result [default: the file's name]
    #[arg(long, value_name = "TEXT")]
    label: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Kind {
    /// The error bound and the residual, by iteration
    Bound,
    /// The seconds that each iteration took
    Time,
    /// The support against the error bound
    Support,
    /// The maximum rank against the error bound
    Rank,
    /// The rank of each time index, by iteration; one figure for each result
    IndexRanks,
    /// The support of each time index, by iteration; one figure for each result
    IndexSupports,
}

/// What the figures show of a result.
struct Plotted {
    label: String,
    /// The zero function, then one for each iteration.
    steps: Vec<PlottedStep>,
}

struct PlottedStep {
    summary: Summary,
    log_residual: f64,
    seconds: f64,
    shapes: Vec<GroupShape>,
}

impl Plot {
    pub fn run(self, json: bool) -> Result<(), CliError> {
        let Some(Format::Picture(encoding)) = self.target.format() else {
            return Err(self.target.wrong_format(".svg or .png").into());
        };
        let (expected, found) = (self.results.len(), self.label.len());
        if found != 0 && found != expected {
            return Err(InspectError::LabelCount { expected, found }.into());
        }
        self.target.check(&self.results)?;
        let mut runs: Vec<Plotted> = Vec::new();
        for (position, path) in self.results.iter().enumerate() {
            let label =
                self.label.get(position).map_or_else(|| short_name(path), |text| excerpt(text));
            let solution = Solution::open(path)?;
            solution.require_solution().map_err(super::asked_of(path))?;
            runs.push(Plotted::of(World::get()?, &solution, label));
        }
        let kinds = <Kind as clap::ValueEnum>::value_variants().iter();
        let has_ranks: bool = runs
            .iter()
            .any(|run| !matches!(run.steps[0].summary.method, Method::Splines | Method::Trains));
        let is_default = |kind: &Kind| has_ranks || matches!(kind, Kind::Bound | Kind::Time);
        let chosen = kinds.filter(|kind| {
            (self.figure.is_empty() && is_default(kind)) || self.figure.contains(kind)
        });
        let panels: Vec<Panel> = chosen.flat_map(|kind| kind.panels(&runs)).collect();
        self.target.write(|| Ok(picture::render(&panels, encoding, None)?))?;
        let report = serde_json::json!({ "output": self.target.output.to_string_lossy() });
        caveats::report(json, &report, self.target.receipt(), &[])
    }
}

impl Plotted {
    fn of(world: &World, solution: &Solution, label: String) -> Self {
        let plotted = |HistoryStep { summary, seconds, residual, shapes }| PlottedStep {
            summary,
            log_residual: residual.map_or(f64::NAN, Magnitude::log10),
            seconds,
            shapes: shapes.map_or_else(Vec::new, |shapes| shapes.gather(world)),
        };
        Self { label, steps: solution.steps().map(plotted).collect() }
    }
}

impl PlottedStep {
    fn iteration(&self) -> f64 {
        self.summary.iterations as f64
    }

    fn log_bound(&self) -> f64 {
        self.summary.error_bound.log10()
    }
}

impl Kind {
    fn panels(self, runs: &[Plotted]) -> Vec<Panel> {
        let maps = |name: &str, size: fn(&GroupShape) -> usize| {
            runs.iter().map(|run| per_time_index(run, name, size)).collect()
        };
        match self {
            Self::Bound => vec![bounds(runs)],
            Self::Time => {
                let point = |step: &PlottedStep| (step.iteration(), step.seconds.log10());
                vec![by_iteration("Time per iteration", "seconds", curves(runs, 1, point))]
            }
            Self::Support => {
                let mut curves: Vec<Graph> = curves(runs, 1, |step| {
                    (step.log_bound(), (step.summary.support as f64).log10())
                });
                curves.extend(reference_line(&curves));
                vec![by_bound("Support against the bound", "support", curves)]
            }
            Self::Rank => {
                let curves: Vec<Graph> =
                    curves(runs, 1, |step| (step.log_bound(), step.summary.max_rank as f64));
                // On a linear axis, ranks that grow like the bound's logarithm make a straight line.
                let y = PictureAxis::around(
                    "maximum rank".to_owned(),
                    points(&curves).map(|(_, y)| y),
                    0.04,
                );
                vec![Panel { y, ..by_bound("Maximum rank against the bound", "", curves) }]
            }
            Self::IndexRanks => maps("rank", |shape| shape.max_rank),
            Self::IndexSupports => maps("support", |shape| shape.support),
        }
    }
}

/// A curve for each run, from iteration `first` on. Zeros have no logarithm and are left out.
fn curves(
    runs: &[Plotted],
    first: usize,
    point: impl Fn(&PlottedStep) -> (f64, f64),
) -> Vec<Graph> {
    let curve = |(colour, run): (usize, &Plotted)| Graph {
        label: Some(run.label.clone()),
        colour: Colour::Listed(colour),
        band: None,
        stroke: Stroke::Marked,
        points: (run.steps.iter().skip(first).map(&point))
            .filter(|(x, y)| x.is_finite() && y.is_finite())
            .collect(),
    };
    runs.iter().enumerate().map(curve).collect()
}

fn bounds(runs: &[Plotted]) -> Panel {
    let mut all: Vec<Graph> = curves(runs, 0, |step| (step.iteration(), step.log_bound()));
    let residuals: Vec<Graph> = curves(runs, 0, |step| (step.iteration(), step.log_residual));
    let dashed = |curve: Graph| Graph { label: None, stroke: Stroke::Dashed, ..curve };
    all.extend(residuals.into_iter().map(dashed));
    by_iteration("Error bound (solid) and residual (dashed)", "norm", all)
}

/// A line of the reference slope across all bounds, through the first run's last point.
fn reference_line(curves: &[Graph]) -> Option<Graph> {
    let &(last_x, last_y) = curves.iter().find_map(|curve| curve.points.last())?;
    let bounds = || points(curves).map(|(x, _)| x);
    let ends: [f64; 2] = [bounds().fold(last_x, f64::min), bounds().fold(last_x, f64::max)];
    Some(Graph {
        label: Some("slope −1/6".to_owned()),
        colour: Colour::Grey,
        band: None,
        stroke: Stroke::Dashed,
        points: ends.map(|x| (x, last_y + REFERENCE_SLOPE * (x - last_x))).to_vec(),
    })
}

fn points(curves: &[Graph]) -> impl Iterator<Item = (f64, f64)> {
    curves.iter().flat_map(|curve| curve.points.iter().copied())
}

fn by_iteration(title: &str, quantity: &str, curves: Vec<Graph>) -> Panel {
    let x = PictureAxis::counting("iteration", points(&curves).map(|(x, _)| x));
    logarithmic_panel(title, x, quantity, curves)
}

fn by_bound(title: &str, quantity: &str, curves: Vec<Graph>) -> Panel {
    let x =
        PictureAxis::logarithmic("error bound", points(&curves).map(|(x, _)| x), picture::MARGIN);
    logarithmic_panel(title, x, quantity, curves)
}

fn logarithmic_panel(title: &str, x: PictureAxis, quantity: &str, curves: Vec<Graph>) -> Panel {
    let y = PictureAxis::logarithmic(quantity, points(&curves).map(|(_, y)| y), picture::MARGIN);
    Panel {
        title: title.to_owned(),
        caption: String::new(),
        x,
        y,
        content: Content::Curves(curves),
    }
}

/// A map of each time index's `size`, which is that of its group. It is blank where an index is
/// not in use.
fn per_time_index(run: &Plotted, name: &str, size: fn(&GroupShape) -> usize) -> Panel {
    let steps: &[PlottedStep] = &run.steps[1..];
    let shapes = steps.iter().flat_map(|step| &step.shapes);
    let used: BTreeSet<Index> = shapes.flat_map(|shape| shape.times.iter().copied()).collect();
    let used: Vec<Index> = used.into_iter().collect();
    let width: usize = used.len().div_ceil(MAX_COLUMNS).max(1);
    let columns: usize = used.len().div_ceil(width);
    let mut cells: Vec<Option<f64>> = vec![None; columns * steps.len()];
    for (row, step) in steps.iter().enumerate() {
        for shape in &step.shapes {
            let value: f64 = size(shape) as f64;
            for time in &shape.times {
                let column: usize = used.partition_point(|other| other < time) / width;
                let cell: &mut Option<f64> = &mut cells[row * columns + column];
                *cell = Some(cell.map_or(value, |other| other.max(value)));
            }
        }
    }
    let middle = |column: usize| (column * width) as f64 + 0.5 * (width + 1) as f64;
    let centres: [Vec<f64>; 2] =
        [(0..columns).map(middle).collect(), steps.iter().map(PlottedStep::iteration).collect()];
    Panel {
        title: format!("{}: {name} per time index", run.label),
        caption: String::new(),
        x: PictureAxis::counting(
            "time index, coarse to fine",
            [1.0, used.len() as f64].into_iter(),
        ),
        y: PictureAxis::counting("iteration", centres[1].iter().copied()),
        content: Content::Map(Map {
            colours: PictureAxis::counting(name, cells.iter().flatten().copied()),
            centres,
            cells,
            is_smooth: false,
        }),
    }
}

//! Errors are checked by quadrature of Rust closures, and in V' by sine series.

mod flash;
mod formula;
mod initial;
mod source;
mod survey;

use super::{Data, Survey};
use crate::basis::{Basis, gauss_legendre};
use crate::problem::Problem;
use crate::spacetime::Fault;
use crate::spacetime::Model;

fn model(dimension: usize, rest: &str) -> Model {
    let time = if rest.contains("final_time") { "" } else { "final_time = 1\n" };
    let text = format!("dimension = {dimension}\n{time}{rest}");
    Model::of(Problem::from_toml(&text).unwrap()).unwrap()
}

fn initial(factor: &str) -> String {
    format!("[[initial]]\nfactor = \"{factor}\"\n")
}

fn source(time: &str, factor: &str) -> String {
    format!("[[source]]\ntime = \"{time}\"\nfactor = \"{factor}\"\n")
}

fn surveyed(model: &Model) -> Result<Survey, Fault> {
    Survey::in_crew(model, &[], &Default::default(), Default::default())
}

/// The data at an accuracy relative to the survey's norm.
fn prepare(model: &Model, time_level: u32, relative: f64) -> (Survey, Data) {
    let survey = surveyed(model).unwrap();
    (
        survey,
        Data::new(model, survey.exponent, time_level, relative * survey.norm, &Default::default())
            .unwrap(),
    )
}

/// Nodes and weights of Gauss rules between the `breaks`, graded towards the `hard` points.
fn quadrature(mut breaks: Vec<f64>, hard: &[f64], grades: i32) -> Vec<(f64, f64)> {
    breaks.sort_by(f64::total_cmp);
    let range = breaks[0]..breaks[breaks.len() - 1];
    for point in hard {
        let around = (1..=grades).flat_map(|k| [point - 0.5f64.powi(k), point + 0.5f64.powi(k)]);
        breaks.extend(around.chain([*point]).filter(|x| range.contains(x)));
    }
    breaks.sort_by(f64::total_cmp);
    breaks.dedup();
    let (nodes, weights) = gauss_legendre(10);
    let rule = |ends: &[f64]| {
        let (start, width) = (ends[0], ends[1] - ends[0]);
        nodes.iter().zip(&weights).map(move |(x, w)| (start + width * x, width * w))
    };
    breaks.windows(2).flat_map(rule).collect()
}

fn grid(cells: usize) -> Vec<f64> {
    (0..=cells).map(|k| k as f64 / cells as f64).collect()
}

/// A grid that holds the break points of the basis functions.
fn breaks_of(labels: &[u64], cells: usize) -> Vec<f64> {
    let breaks = |&label: &u64| {
        let support = Basis::SPACE.support(label);
        let step = (support.end - support.start) / 8;
        (0..=8).map(move |k| (support.start + k * step) as f64 / 2f64.powi(62))
    };
    labels.iter().flat_map(breaks).chain(grid(cells)).collect()
}

/// Calls `visit(point, label, value)`, by positions, for the basis functions that reach each point
/// of a sorted rule.
fn visit_values(labels: &[u64], rule: &[(f64, f64)], mut visit: impl FnMut(usize, usize, f64)) {
    let mut first = 0;
    for run in labels.chunk_by(|&a, &b| Basis::SPACE.support(a) == Basis::SPACE.support(b)) {
        let support = Basis::SPACE.support(run[0]);
        let [start, end] = [support.start, support.end].map(|end| end as f64 / 2f64.powi(62));
        let from = rule.partition_point(|&(x, _)| x < start);
        for (point, &(x, _)) in rule.iter().enumerate().skip(from).take_while(|(_, at)| at.0 <= end)
        {
            for (k, value) in Basis::SPACE.values(run, x).into_iter().enumerate() {
                visit(point, first + k, value);
            }
        }
        first += run.len();
    }
}

fn step(x: f64) -> f64 {
    f64::from(x >= 0.0)
}

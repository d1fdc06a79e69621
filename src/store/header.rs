//! All of a result but its tensors: what every rank holds alike.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::require;
use super::hdf::{Sink, Source};
use super::history::{read_history, read_usage, write_history, write_usage};
use super::{Cause, TYPE, VERSION};
use crate::basis::MAX_LEVEL;
use crate::problem::{Problem, Settings, Tolerance};
use crate::solver::{Controls, Iteration, Limit, Solution, Status, Usage};
use crate::spacetime::{Field, Grouping, MAX_SLAB_LEVEL, Model, Partition};
use crate::tensor::{Node, Tree};

/// Far beyond any product of doubles over all dimensions, and far from overflowing.
const MAX_EXPONENT: u64 = 1 << 40;
/// In the tree's table, a child or a dimension that a node does not have.
const ABSENT: i64 = -1;

const STATUSES: [Status; 7] = [
    Status::Converged,
    Status::Interrupted,
    Status::Limit(Limit::Iterations),
    Status::Limit(Limit::Memory),
    Status::Limit(Limit::Rounding),
    Status::Limit(Limit::Data),
    Status::Limit(Limit::Stalled),
];

/// A header as rank 0 has read it.
#[derive(Serialize, Deserialize)]
pub struct Header {
    text: String,
    settings: Settings,
    pub tree: Arc<Tree>,
    pub grouping: Grouping,
    exponent: i64,
    data_accuracy: f64,
    controls: Controls,
    history: Vec<Iteration>,
    status: Status,
    usage: Usage,
}

/// Writes the header of `solution`, and returns `/solution` for its groups.
pub fn write_header(root: &Sink, solution: &Solution) -> hdf5::Result<Sink> {
    root.word("type", TYPE)?;
    root.attribute("version", VERSION)?;
    root.word("program", concat!("parabolt ", env!("CARGO_PKG_VERSION")))?;
    root.word("status", solution.status.word())?;
    root.word("limit", solution.status.limit_word())?;
    write_problem(&root.group("problem")?, solution.problem())?;
    write_history(&root.group("history")?, &solution.history)?;
    write_usage(&root.group("run")?, &solution.usage)?;
    let controls: Sink = root.group("controls")?;
    solution.controls.iter().try_for_each(|(name, &value)| controls.attribute(name, value))?;
    let sink: Sink = root.group("solution")?;
    sink.attribute("exponent", solution.exponent)?;
    sink.attribute("growth", solution.model.growth)?;
    sink.attribute("data_accuracy", solution.data_accuracy)?;
    write_grouping(&sink, solution.field.grouping)?;
    write_tree(&sink, &solution.model.tree)?;
    Ok(sink)
}

impl Header {
    pub fn read(root: &Source) -> Result<Header, Cause> {
        root.require(root.word::<String>("type")? == TYPE, "type")?;
        let (problem, solution) = (root.group("problem")?, root.group("solution")?);
        let exponent: i64 = solution.attribute("exponent")?;
        solution.require(exponent.unsigned_abs() <= MAX_EXPONENT, "exponent")?;
        let data_accuracy: f64 = solution.attribute("data_accuracy")?;
        solution.require(data_accuracy > 0.0 && data_accuracy.is_finite(), "data_accuracy")?;
        Ok(Header {
            text: problem.text("text")?,
            settings: read_settings(&problem)?,
            tree: Arc::new(read_tree(&solution)?),
            grouping: read_grouping(&solution)?,
            exponent,
            data_accuracy,
            controls: read_controls(&root.group("controls")?)?,
            history: read_history(&root.group("history")?)?,
            status: read_status(root)?,
            usage: read_usage(&root.group("run")?)?,
        })
    }

    /// The solution of this header and `field`. Messages about its problem will name `file`.
    pub fn into_solution(self, field: Field, file: &str) -> Result<Solution, Cause> {
        let Header { exponent, data_accuracy, controls, history, status, usage, .. } = self;
        let mut problem: Problem = Problem::from_named_toml(file, &self.text)
            .map_err(|error| Cause::Problem { message: error.to_string() })?;
        problem.settings = self.settings;
        require(self.tree.order() == problem.dimension, "/solution/tree")?;
        let model: Arc<Model> = Model::on_tree(problem, self.tree)
            .map_err(|error| Cause::Problem { message: error.to_string() })?
            .into();
        Ok(Solution { model, exponent, data_accuracy, field, controls, history, status, usage })
    }
}

fn read_status(root: &Source) -> Result<Status, Cause> {
    let (word, limit): (String, String) = (root.word("status")?, root.word("limit")?);
    let spelled = |status: &Status| status.word() == word && status.limit_word() == limit;
    STATUSES.into_iter().find(spelled).ok_or_else(|| root.invalid("status"))
}

fn write_problem(sink: &Sink, problem: &Problem) -> hdf5::Result<()> {
    sink.text("text", &problem.text)?;
    let ends: Vec<f64> = problem.domain.iter().flat_map(|&(start, end)| [start, end]).collect();
    sink.table("domain", &[problem.dimension, 2], &ends)?;
    sink.attribute("dimension", problem.dimension)?;
    sink.attribute("final_time", problem.final_time)?;
    let (kind, tolerance) = problem.settings.tolerance.parts();
    sink.attribute("tolerance", tolerance)?;
    sink.word("tolerance_kind", kind)?;
    sink.word("method", problem.settings.method)?;
    sink.word("parameters", problem.settings.parameters)?;
    sink.word("groups", problem.settings.groups)?;
    sink.word("tree", problem.settings.tree)
}

fn read_settings(source: &Source) -> Result<Settings, Cause> {
    let value: f64 = source.attribute("tolerance")?;
    let kind: String = source.word("tolerance_kind")?;
    let tolerance: Tolerance = [Tolerance::Relative(value), Tolerance::Absolute(value)]
        .into_iter()
        .find(|tolerance| tolerance.parts().0 == kind && tolerance.validate().is_ok())
        .ok_or_else(|| source.invalid("tolerance"))?;
    Ok(Settings {
        tolerance,
        method: source.word("method")?,
        parameters: source.word("parameters")?,
        groups: source.word("groups")?,
        tree: source.word("tree")?,
    })
}

fn read_controls(source: &Source) -> Result<Controls, Cause> {
    let names: Vec<String> = source.0.attr_names().map_err(|_| source.invalid(""))?;
    names.into_iter().map(|name| source.attribute(&name).map(|value| (name, value))).collect()
}

fn write_grouping(sink: &Sink, grouping: Grouping) -> hdf5::Result<()> {
    let (word, first) = match grouping.partition {
        Partition::Slab => ("slab", 0),
        Partition::Band { first } => ("band", first),
        Partition::Knot => ("knot", 0),
        Partition::Index => ("index", 0),
    };
    sink.word("partition", word)?;
    sink.attribute("time_level", u64::from(grouping.level))?;
    sink.attribute("first_band", u64::from(first))
}

fn read_grouping(source: &Source) -> Result<Grouping, Cause> {
    let (level, first): (u32, u32) =
        (source.attribute("time_level")?, source.attribute("first_band")?);
    source.require(level <= MAX_SLAB_LEVEL, "time_level")?;
    let partition: Partition = match source.word::<String>("partition")?.as_str() {
        "slab" => Partition::Slab,
        "band" if (level..=MAX_LEVEL).contains(&first) => Partition::Band { first },
        "knot" => Partition::Knot,
        "index" => Partition::Index,
        _ => return Err(source.invalid("partition")),
    };
    Ok(Grouping { partition, level })
}

fn write_tree(sink: &Sink, tree: &Tree) -> hdf5::Result<()> {
    let row = |node: &Node| match *node {
        Node::Leaf(mode) => [ABSENT, ABSENT, mode as i64],
        Node::Inner(left, right) => [left as i64, right as i64, ABSENT],
    };
    let rows: Vec<i64> = tree.nodes().iter().flat_map(row).collect();
    sink.table("tree", &[tree.nodes().len(), 3], &rows)
}

fn read_tree(source: &Source) -> Result<Tree, Cause> {
    let node = |row: &[i64]| match *row {
        [ABSENT, ABSENT, mode @ (0..)] => Some(Node::Leaf(mode as usize)),
        [left @ (0..), right @ (0..), ABSENT] => Some(Node::Inner(left as usize, right as usize)),
        _ => None,
    };
    let nodes: Option<Vec<Node>> = source.list::<i64>("tree")?.chunks(3).map(node).collect();
    nodes.and_then(|nodes| Tree::from_nodes(nodes).ok()).ok_or_else(|| source.invalid("tree"))
}

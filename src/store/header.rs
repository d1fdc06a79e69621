//! All of a result but its groups and their shapes: what every rank holds alike.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::require;
use super::hdf::{Sink, Source};
use super::history::{read_history, read_usage, write_history, write_usage};
use super::quantity::{MAX_EXPONENT, StoredQuantity, write_quantity};
use super::{Cause, TYPE, VERSION};
use crate::basis::MAX_LEVEL;
use crate::problem::{Bell, Form, Problem, Settings, Tolerance};
use crate::solution::{Answer, Controls, Iteration, Limit, Solution, Status, Usage};
use crate::spacetime::{Field, Grouping, MAX_SLAB_LEVEL, Model, ModelError, Partition};
use crate::tensor::{Node, Tree};

/// In the tree's table, a child or a dimension that a node does not have.
const ABSENT: i64 = -1;

const STATUSES: [Status; 9] = [
    Status::Converged,
    Status::Interrupted,
    Status::Limit(Limit::Iterations),
    Status::Limit(Limit::Memory),
    Status::Limit(Limit::Rounding),
    Status::Limit(Limit::Data),
    Status::Limit(Limit::Stalled),
    Status::Limit(Limit::Value),
    Status::Limit(Limit::Leak),
];

/// A header as rank 0 has read it.
#[derive(Serialize, Deserialize)]
pub struct Header {
    text: String,
    settings: Settings,
    envelope: Vec<Bell>,
    pub tree: Arc<Tree>,
    pub primal: SideHeader,
    quantity: Option<StoredQuantity>,
    pub adjoint: Option<SideHeader>,
    status: Status,
    usage: Usage,
}

/// The part of a header that the solution and an adjoint each have.
#[derive(Serialize, Deserialize)]
pub struct SideHeader {
    pub grouping: Grouping,
    exponent: i64,
    growth: f64,
    data_accuracy: f64,
    controls: Controls,
    pub history: Vec<Iteration>,
}

/// Writes the header of `solution`.
pub fn write_header(root: &Sink, solution: &Solution) -> hdf5::Result<()> {
    root.word("type", TYPE)?;
    root.attribute("version", VERSION)?;
    root.word("program", concat!("parabolt ", env!("CARGO_PKG_VERSION")))?;
    root.word("status", solution.status.word())?;
    root.word("limit", solution.status.limit_word())?;
    write_problem(&root.group("problem")?, solution.problem())?;
    write_usage(&root.group("run")?, &solution.usage)?;
    if let Some(quantity) = solution.quantity() {
        write_quantity(&root.group("quantity")?, quantity, &solution.answer)?;
    }
    if let Some(adjoint) = &solution.adjoint {
        write_side(&root.group("adjoint")?, adjoint)?;
    }
    write_side(root, solution)
}

fn write_side(root: &Sink, solution: &Solution) -> hdf5::Result<()> {
    write_history(&root.group("history")?, &solution.history)?;
    let controls: Sink = root.group("controls")?;
    solution.controls.iter().try_for_each(|(name, &value)| controls.attribute(name, value))?;
    let sink: Sink = root.group("solution")?;
    sink.attribute("exponent", solution.exponent)?;
    sink.attribute("growth", solution.model.growth)?;
    sink.attribute("data_accuracy", solution.data_accuracy)?;
    write_grouping(&sink, solution.field.grouping)?;
    write_tree(&sink, &solution.model.tree)
}

impl Header {
    pub fn read(root: &Source) -> Result<Header, Cause> {
        root.require(root.word::<String>("type")? == TYPE, "type")?;
        let (problem, version): (Source, u64) =
            (root.group("problem")?, root.attribute("version")?);
        let optional = |name: &str| root.0.link_exists(name).then(|| root.group(name)).transpose();
        Ok(Header {
            text: problem.text("text")?,
            settings: read_settings(&problem)?,
            envelope: read_envelope(&problem)?,
            tree: Arc::new(read_tree(&root.group("solution")?)?),
            primal: SideHeader::read(root, version)?,
            quantity: optional("quantity")?.as_ref().map(StoredQuantity::read).transpose()?,
            adjoint: optional("adjoint")?
                .map(|group| SideHeader::read(&group, version))
                .transpose()?,
            status: read_status(root)?,
            usage: read_usage(&root.group("run")?)?,
        })
    }

    /// The solution of this header and its fields. Messages about its problem will name `file`.
    pub fn into_solution(
        self,
        field: Field,
        adjoint: Option<Field>,
        file: &str,
    ) -> Result<Solution, Cause> {
        let unusable = |message: String| Cause::Problem { message };
        let mut problem: Problem = Problem::from_stored_toml(file, &self.text)
            .map_err(|error| unusable(error.to_string()))?;
        problem.settings = self.settings;
        let is_forward: bool =
            problem.varying.as_ref().is_some_and(|varying| varying.form == Form::Forward);
        let inside =
            |(bell, (start, end)): (&Bell, &(f64, f64))| (*start..=*end).contains(&bell.centre);
        let count: usize =
            self.envelope.iter().zip(&problem.domain).filter(|&pair| inside(pair)).count();
        require(
            [count, self.envelope.len()] == [usize::from(is_forward) * problem.dimension; 2],
            "/problem/envelope",
        )?;
        problem.envelope = self.envelope;
        require(self.tree.order() == problem.dimension, "/solution/tree")?;
        if let Some(stored) = &self.quantity {
            stored.apply(&mut problem).map_err(|error| unusable(error.to_string()))?;
        }
        let model: Result<Model, ModelError> =
            Model::with_growth(problem, self.tree, self.primal.growth);
        let mut solution = Solution {
            answer: self.quantity.map(|stored| stored.answer).unwrap_or_default(),
            status: self.status,
            usage: self.usage,
            ..self.primal.into_solution(model, field)?
        };
        if let Some((header, field)) = self.adjoint.zip(adjoint) {
            let quantity = solution.quantity().ok_or_else(|| Cause::invalid("/adjoint"))?;
            let model = solution.adjoint_model(quantity, solution.answer.lag);
            solution.adjoint = Some(Box::new(header.into_solution(model, field)?));
        }
        Ok(solution)
    }
}

impl SideHeader {
    fn read(root: &Source, version: u64) -> Result<SideHeader, Cause> {
        let solution: Source = root.group("solution")?;
        let exponent: i64 = solution.attribute("exponent")?;
        solution.require(exponent.unsigned_abs() <= MAX_EXPONENT, "exponent")?;
        let data_accuracy: f64 = solution.attribute("data_accuracy")?;
        solution.require(data_accuracy > 0.0 && data_accuracy.is_finite(), "data_accuracy")?;
        Ok(SideHeader {
            grouping: read_grouping(&solution)?,
            exponent,
            growth: solution.attribute("growth")?,
            data_accuracy,
            controls: read_controls(&root.group("controls")?)?,
            history: read_history(&root.group("history")?, version)?,
        })
    }

    fn into_solution(
        self,
        model: Result<Model, ModelError>,
        field: Field,
    ) -> Result<Solution, Cause> {
        let SideHeader { exponent, data_accuracy, controls, history, .. } = self;
        let model: Arc<Model> =
            model.map_err(|error| Cause::Problem { message: error.to_string() })?.into();
        let (answer, status, usage) = (Answer::default(), Status::Interrupted, Usage::default());
        Ok(Solution {
            model,
            exponent,
            data_accuracy,
            field,
            controls,
            history,
            answer,
            adjoint: None,
            status,
            usage,
        })
    }
}

fn read_status(root: &Source) -> Result<Status, Cause> {
    let (word, limit): (String, String) = (root.word("status")?, root.word("limit")?);
    let spelled = |status: &Status| status.word() == word && status.limit_word() == limit;
    STATUSES.into_iter().find(spelled).ok_or_else(|| root.invalid("status"))
}

fn write_problem(sink: &Sink, problem: &Problem) -> hdf5::Result<()> {
    sink.text("text", problem.text())?;
    let ends: Vec<f64> = problem.domain.iter().flat_map(|&(start, end)| [start, end]).collect();
    sink.table("domain", &[problem.dimension, 2], &ends)?;
    if !problem.envelope.is_empty() {
        let rows =
            problem.envelope.iter().flat_map(|bell| [bell.centre, bell.width, bell.power.into()]);
        sink.table("envelope", &[problem.dimension, 3], &rows.collect::<Vec<f64>>())?;
    }
    let bases =
        (0..problem.dimension).map(|mode| super::groups::basis_number(problem.walls.basis(mode)));
    sink.table("basis", &[problem.dimension], &bases.collect::<Vec<u64>>())?;
    if let Some(lift) = &problem.walls.lift {
        sink.text("lift", lift.source.text())?;
    }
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

fn read_envelope(source: &Source) -> Result<Vec<Bell>, Cause> {
    let rows: Option<Vec<f64>> =
        source.0.link_exists("envelope").then(|| source.list("envelope")).transpose()?;
    let bell = |row: &[f64]| match *row {
        [centre, width, power @ 0.0..1e3] if width > 0.0 && width.is_finite() => {
            Some(Bell { centre, width, power: power as u32 })
        }
        _ => None,
    };
    rows.unwrap_or_default()
        .chunks(3)
        .map(bell)
        .collect::<Option<_>>()
        .ok_or_else(|| source.invalid("envelope"))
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
    let (word, first, levels) = match grouping.partition {
        Partition::Slab => ("slab", 0, 0),
        Partition::Band { first, levels } => ("band", first, levels),
        Partition::Knot => ("knot", 0, 0),
        Partition::Index => ("index", 0, 0),
    };
    sink.word("partition", word)?;
    sink.attribute("time_level", u64::from(grouping.level))?;
    sink.attribute("band_levels", u64::from(levels))?;
    sink.attribute("first_band", u64::from(first))
}

fn read_grouping(source: &Source) -> Result<Grouping, Cause> {
    let (level, first): (u32, u32) =
        (source.attribute("time_level")?, source.attribute("first_band")?);
    // Files without this attribute have bands of three levels.
    let levels: u32 = source.attribute("band_levels").unwrap_or(3);
    source.require(level <= MAX_SLAB_LEVEL, "time_level")?;
    let partition: Partition = match source.word::<String>("partition")?.as_str() {
        "slab" => Partition::Slab,
        "band" if (level..=MAX_LEVEL).contains(&first) && levels > 0 => {
            Partition::Band { first, levels }
        }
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

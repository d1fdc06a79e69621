//! All of a result but its groups and their shapes: what every rank holds alike.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::error::require;
use super::hdf::{Sink, Source};
use super::history::{read_history, read_usage, write_history, write_usage};
use super::problem::{read_box, read_envelope, read_replaced, read_settings, write_problem};
use super::quantity::{MAX_EXPONENT, StoredQuantity, write_quantity};
use super::splines::{StoredSplines, write_splines};
use super::trains::{StoredTrains, write_trains};
use super::{StoreCause, TYPE, VERSION};
use crate::basis::MAX_LEVEL;
use crate::bound::Bounds;
use crate::problem::{Method, Problem, Replacements, Settings};
use crate::reduce::{Bell, Choices, CutBox, Reduced};
use crate::solution::{Answer, Controls, Iteration, Limit, Solution, Stage, Status, Usage};
use crate::spacetime::{Field, Grouping, MAX_SLAB_LEVEL, Partition};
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
    replaced: Replacements,
    settings: Settings,
    cut: Option<CutBox>,
    envelope: Vec<Bell>,
    /// None if the result holds no solution.
    pub tree: Option<Arc<Tree>>,
    quantities: Vec<StoredQuantity>,
    /// The solution's and the adjoints', each under the start of its groups' paths.
    pub stages: BTreeMap<String, StageHeader>,
    splines: Option<StoredSplines>,
    trains: Option<StoredTrains>,
    successor: Option<Method>,
    status: Status,
    usage: Usage,
}

/// The part of a header that the solution and an adjoint each have.
#[derive(Serialize, Deserialize)]
pub struct StageHeader {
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
    solution.successor.map_or(Ok(()), |method| root.word("successor", method))?;
    write_problem(&root.group("problem")?, solution)?;
    write_usage(&root.group("run")?, &solution.usage)?;
    for (position, (quantity, answer)) in
        solution.problem().quantities.iter().zip(&solution.answers).enumerate()
    {
        write_quantity(&root.group(&numbered("quantity", position))?, quantity, answer)?;
    }
    if let Some(found) = &solution.trains {
        write_trains(&root.group("trains")?, found, solution.has_solution())?;
    }
    if let Some(found) = &solution.splines {
        write_splines(&root.group("splines")?, found)?;
    }
    stages(solution).try_for_each(|(at, stage)| match at.strip_suffix('/') {
        Some(group) => write_stage(&root.group(group)?, stage),
        None => write_stage(root, stage),
    })
}

/// The name of the group that belongs to a quantity: `quantity`, then `quantity_2` and so on.
fn numbered(name: &str, position: usize) -> String {
    if position == 0 { name.to_owned() } else { format!("{name}_{}", position + 1) }
}

/// The solution's stage and the adjoints, each with the start of its groups' paths.
pub fn stages(solution: &Solution) -> impl Iterator<Item = (String, &Stage)> {
    let adjoints = solution.answers.iter().enumerate().filter_map(|(position, answer)| {
        Some((numbered("adjoint", position) + "/", answer.adjoint.as_ref()?))
    });
    solution.stages.iter().map(|stage| (String::new(), stage)).chain(adjoints)
}

fn write_stage(root: &Sink, stage: &Stage) -> hdf5::Result<()> {
    write_history(&root.group("history")?, &stage.history)?;
    let controls: Sink = root.group("controls")?;
    stage.controls.iter().try_for_each(|(name, &value)| controls.attribute(name, value))?;
    let sink: Sink = root.group("solution")?;
    sink.attribute("exponent", stage.exponent)?;
    sink.attribute("growth", stage.reduced.choices().growth.unwrap_or(0.0))?;
    sink.attribute("data_accuracy", stage.data_accuracy)?;
    write_grouping(&sink, stage.field.grouping)?;
    write_tree(&sink, &stage.model().tree)
}

impl Header {
    pub fn read(root: &Source) -> Result<Header, StoreCause> {
        root.require(root.word::<String>("type")? == TYPE, "type")?;
        let (problem, version): (Source, u64) =
            (root.group("problem")?, root.attribute("version")?);
        let exists = |name: &String| root.0.link_exists(name);
        let names = (0..).map(|position| numbered("quantity", position)).take_while(exists);
        let quantities: Vec<StoredQuantity> = names
            .map(|name| StoredQuantity::read(&root.group(&name)?))
            .collect::<Result<_, _>>()?;
        let (mut stages, mut tree) = (BTreeMap::new(), None);
        if root.0.link_exists("solution") {
            tree = Some(Arc::new(read_tree(&root.group("solution")?)?));
            stages.insert(String::new(), StageHeader::read(root, version)?);
            for name in
                (0..quantities.len()).map(|position| numbered("adjoint", position)).filter(exists)
            {
                stages.insert(format!("{name}/"), StageHeader::read(&root.group(&name)?, version)?);
            }
        }
        // Earlier formats stored a zero function without a bound in place of no solution.
        stages.retain(|_, stage| stage.history.iter().any(|step| step.bounds != Bounds::UNKNOWN));
        Ok(Header {
            text: problem.text("text")?,
            replaced: read_replaced(&problem)?,
            settings: read_settings(&problem)?,
            cut: problem.0.link_exists("box").then(|| read_box(&problem)).transpose()?,
            envelope: read_envelope(&problem)?,
            tree,
            quantities,
            stages,
            splines: (root
                .0
                .link_exists("splines")
                .then(|| StoredSplines::read(&root.group("splines")?)))
            .transpose()?,
            trains: (root
                .0
                .link_exists("trains")
                .then(|| StoredTrains::read(&root.group("trains")?)))
            .transpose()?,
            successor: root
                .word("successor")
                .ok()
                .filter(|it| matches!(it, Method::Sweep | Method::Splines)),
            status: read_status(root)?,
            usage: read_usage(&root.group("run")?)?,
        })
    }

    /// The solution of this header and its stages' fields. Messages about its problem will name `file`.
    pub fn into_solution(
        mut self,
        mut fields: BTreeMap<String, Field>,
        file: &str,
    ) -> Result<Solution, StoreCause> {
        let mut problem: Problem =
            Problem::from_stored_toml(file, &self.text, self.replaced).map_err(unusable)?;
        problem.quantities.clear();
        problem.settings = self.settings;
        problem.quantities = self
            .quantities
            .iter()
            .map(|stored| stored.quantity(&problem))
            .collect::<Result<_, _>>()
            .map_err(unusable)?;
        let mut answers: Vec<Answer> =
            self.quantities.into_iter().map(|stored| stored.answer).collect();
        let mut take = |at: &str| self.stages.remove(at).zip(fields.remove(at));
        let mut stages: Vec<Stage> = Vec::new();
        if let Some((header, field)) = take("") {
            let suits = |cut: &CutBox| !problem.is_bounded() && cut.suits(&problem.domain);
            require(self.cut.as_ref().map_or(problem.is_bounded(), suits), "/problem/box")?;
            let sides: &[(f64, f64)] = self.cut.as_ref().map_or(&problem.domain, |cut| &cut.sides);
            let inside = |(bell, (start, end)): &(&Bell, &(f64, f64))| {
                (*start..=*end).contains(&bell.centre)
            };
            let count: usize = self.envelope.iter().zip(sides).filter(inside).count();
            let wanted: usize = usize::from(problem.is_density()) * problem.dimension;
            require([count, self.envelope.len()] == [wanted; 2], "/problem/envelope")?;
            require(
                self.tree.iter().all(|tree| tree.order() == problem.dimension),
                "/solution/tree",
            )?;
            let choices = Choices {
                tree: self.tree,
                cut: self.cut,
                envelope: self.envelope,
                growth: Some(header.growth),
            };
            let reduced: Reduced = Reduced::new(&problem, choices).map_err(unusable)?;
            for (position, (quantity, answer)) in
                problem.quantities.iter().zip(&mut answers).enumerate()
            {
                if let Some((header, field)) = take(&(numbered("adjoint", position) + "/")) {
                    answer.adjoint = Some(header.into_stage(
                        reduced.adjoint(quantity, answer.lag).map_err(unusable)?,
                        field,
                    )?);
                }
            }
            stages.push(header.into_stage(reduced, field)?);
        }
        let trains = self.trains.map(|stored| stored.into_solution(&problem)).transpose()?;
        let splines =
            self.splines.map(|stored| stored.into_solution(&problem, &answers)).transpose()?;
        Ok(Solution {
            problem: problem.into(),
            stages,
            splines,
            trains,
            answers,
            successor: self.successor,
            status: self.status,
            usage: self.usage,
        })
    }
}

fn unusable(error: impl ToString) -> StoreCause {
    StoreCause::Problem { message: error.to_string() }
}

impl StageHeader {
    fn read(root: &Source, version: u64) -> Result<StageHeader, StoreCause> {
        let solution: Source = root.group("solution")?;
        let exponent: i64 = solution.attribute("exponent")?;
        solution.require(exponent.unsigned_abs() <= MAX_EXPONENT, "exponent")?;
        let data_accuracy: f64 = solution.attribute("data_accuracy")?;
        solution.require(data_accuracy > 0.0 && data_accuracy.is_finite(), "data_accuracy")?;
        Ok(StageHeader {
            grouping: read_grouping(&solution)?,
            exponent,
            growth: solution.attribute("growth")?,
            data_accuracy,
            controls: read_controls(&root.group("controls")?)?,
            history: read_history(&root.group("history")?, version)?,
        })
    }

    fn into_stage(self, reduced: Reduced, field: Field) -> Result<Stage, StoreCause> {
        let mut sets = field
            .groups
            .values()
            .flat_map(|group| group.tensor.labels.iter().zip(&reduced.model.bases));
        require(
            sets.all(|(labels, basis)| labels.iter().all(|&label| basis.contains(label))),
            "/solution/labels",
        )?;
        let StageHeader { exponent, data_accuracy, controls, history, .. } = self;
        Ok(Stage { reduced, exponent, data_accuracy, field, controls, history })
    }
}

fn read_status(root: &Source) -> Result<Status, StoreCause> {
    let (word, limit): (String, String) = (root.word("status")?, root.word("limit")?);
    let spelled = |status: &Status| status.word() == word && status.limit_word() == limit;
    STATUSES.into_iter().find(spelled).ok_or_else(|| root.invalid("status"))
}

fn read_controls(source: &Source) -> Result<Controls, StoreCause> {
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

fn read_grouping(source: &Source) -> Result<Grouping, StoreCause> {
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

fn read_tree(source: &Source) -> Result<Tree, StoreCause> {
    let node = |row: &[i64]| match *row {
        [ABSENT, ABSENT, mode @ (0..)] => Some(Node::Leaf(mode as usize)),
        [left @ (0..), right @ (0..), ABSENT] => Some(Node::Inner(left as usize, right as usize)),
        _ => None,
    };
    let nodes: Option<Vec<Node>> = source.list::<i64>("tree")?.chunks(3).map(node).collect();
    nodes.and_then(|nodes| Tree::from_nodes(nodes).ok()).ok_or_else(|| source.invalid("tree"))
}

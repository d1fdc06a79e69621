//! A stage of the tensor methods, the solution's or an adjoint's, but for its tables.

use serde::{Deserialize, Serialize};

use super::StoreCause;
use super::error::require;
use super::hdf::{Sink, Source};
use super::history::{read_history, write_history};
use crate::basis::MAX_LEVEL;
use crate::reduce::Reduced;
use crate::solution::{Controls, Iteration, Stage};
use crate::spacetime::{Field, Grouping, MAX_SLAB_LEVEL, Partition};
use crate::tensor::{Node, Tree};

/// In the tree's table, a child or a dimension that a node does not have.
const ABSENT: i64 = -1;

/// The part of a header that the solution and an adjoint each have.
#[derive(Serialize, Deserialize)]
pub struct StageHeader {
    pub grouping: Grouping,
    exponent: i64,
    pub growth: f64,
    data_accuracy: f64,
    controls: Controls,
    pub history: Vec<Iteration>,
}

pub fn write_stage(root: &Sink, stage: &Stage) -> hdf5::Result<()> {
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

impl StageHeader {
    pub fn read(root: &Source, version: u64) -> Result<StageHeader, StoreCause> {
        let solution: Source = root.group("solution")?;
        let data_accuracy: f64 = solution.attribute("data_accuracy")?;
        solution.require(data_accuracy > 0.0 && data_accuracy.is_finite(), "data_accuracy")?;
        Ok(StageHeader {
            grouping: read_grouping(&solution)?,
            exponent: solution.exponent("exponent")?,
            growth: solution.attribute("growth")?,
            data_accuracy,
            controls: read_controls(&root.group("controls")?)?,
            history: read_history(&root.group("history")?, version)?,
        })
    }

    pub fn into_stage(self, reduced: Reduced, field: Field) -> Result<Stage, StoreCause> {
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

pub fn read_tree(source: &Source) -> Result<Tree, StoreCause> {
    let node = |row: &[i64]| match *row {
        [ABSENT, ABSENT, mode @ (0..)] => Some(Node::Leaf(mode as usize)),
        [left @ (0..), right @ (0..), ABSENT] => Some(Node::Inner(left as usize, right as usize)),
        _ => None,
    };
    let nodes: Option<Vec<Node>> = source.list::<i64>("tree")?.chunks(3).map(node).collect();
    nodes.and_then(|nodes| Tree::from_nodes(nodes).ok()).ok_or_else(|| source.invalid("tree"))
}

//! The tensors of all groups, joined into a few long datasets, and the functions that they use.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use hdf5::Dataset;
use serde::{Deserialize, Serialize};

use super::Cause;
use super::error::require;
use super::hdf::{Sink, Source, offsets, read_part};
use crate::basis::{Basis, Cell, Index, ORDER, reference_shapes};
use crate::linalg::{Matrix, entries};
use crate::spacetime::{Group, Grouping, Key};
use crate::tensor::{Node, Tensor, Tree};

/// The joined lists and their offsets, in the order of `Packed::lengths`.
const LISTS: [(&str, &str); 3] =
    [("times", "time_offsets"), ("labels", "label_offsets"), ("values", "value_offsets")];

/// A group as the file holds it.
#[derive(Serialize, Deserialize)]
pub struct Packed {
    times: Vec<Index>,
    labels: Vec<Index>,
    values: Vec<f64>,
    ranks: Vec<usize>,
    label_counts: Vec<usize>,
}

impl Packed {
    /// The lengths of the times, labels and values that `group` will have.
    pub fn lengths(group: &Group) -> [usize; 3] {
        [group.times.len(), group.tensor.support(), group.tensor.entry_count()]
    }

    pub fn of(Group { times, tensor }: &Group) -> Packed {
        let mut values: Vec<f64> = Vec::with_capacity(tensor.entry_count());
        tensor.frames.iter().chain([&tensor.top]).for_each(|matrix| values.extend(matrix));
        Packed {
            times: times.clone(),
            labels: tensor.labels.concat(),
            values,
            ranks: tensor.frames.iter().map(Matrix::ncols).collect(),
            label_counts: tensor.labels.iter().map(Vec::len).collect(),
        }
    }

    /// The group, if it is a valid one with this key.
    pub fn unpack(self, tree: &Arc<Tree>, grouping: Grouping, key: Key) -> Result<Group, Cause> {
        let belongs = |&time: &Index| grouping.basis().contains(time) && grouping.key(time) == key;
        let rising: bool = self.times.is_sorted_by(|a, b| a < b);
        require(rising && self.times.iter().all(belongs), "/solution/times")?;
        let labels: Vec<Vec<Index>> =
            self.split_labels().ok_or(Cause::invalid("/solution/labels"))?;
        let tensor: Tensor = self.tensor(tree, labels).ok_or(Cause::invalid("/solution/values"))?;
        Ok(Group { times: self.times, tensor })
    }

    fn split_labels(&self) -> Option<Vec<Vec<Index>>> {
        let mut rest: &[Index] = &self.labels;
        let take = |&count: &usize| rest.split_off(..count).map(<[Index]>::to_vec);
        let labels: Vec<Vec<Index>> = self.label_counts.iter().map(take).collect::<Option<_>>()?;
        let known: bool = self.labels.iter().all(|&label| Basis::SPACE.contains(label));
        (known && rest.is_empty()).then_some(labels)
    }

    fn tensor(&self, tree: &Arc<Tree>, labels: Vec<Vec<Index>>) -> Option<Tensor> {
        let mut rest: &[f64] = &self.values;
        let mut take = |rows: usize, columns: usize| {
            let values: &[f64] = rest.split_off(..rows.checked_mul(columns)?)?;
            Matrix::from_shape_vec((rows, columns), values.to_vec()).ok()
        };
        let frame = |(node, &rank): (&Node, &usize)| match *node {
            Node::Leaf(mode) => take(labels[mode].len(), rank),
            Node::Inner(left, right) => {
                take(self.ranks[left].checked_mul(self.ranks[right])?, rank)
            }
        };
        let frames: Vec<Matrix> =
            tree.nodes().iter().zip(&self.ranks).map(frame).collect::<Option<_>>()?;
        let top: Matrix = take(self.times.len(), self.ranks[tree.root()])?;
        let tensor = Tensor { tree: tree.clone(), frames, labels, top };
        (rest.is_empty() && tensor.validate().is_ok()).then_some(tensor)
    }
}

/// Writes groups one after the other, in the order of their keys.
pub struct GroupWriter {
    lists: [Dataset; 3],
    ranks: Dataset,
    label_counts: Dataset,
    /// The groups written, and the entries of each list.
    count: usize,
    filled: [usize; 3],
    used_times: BTreeSet<Index>,
    used_labels: BTreeSet<Index>,
}

impl GroupWriter {
    /// Makes room for groups with these keys and lengths.
    pub fn new(sink: &Sink, tree: &Tree, groups: &[(Key, [usize; 3])]) -> hdf5::Result<Self> {
        sink.list("keys", groups.iter().map(|&(key, _)| key))?;
        let mut totals: [usize; 3] = [0; 3];
        for (list, (_, name)) in LISTS.into_iter().enumerate() {
            let offsets: Vec<usize> = offsets(groups.iter().map(|(_, lengths)| lengths[list]));
            totals[list] = offsets[groups.len()];
            sink.list(name, offsets)?;
        }
        Ok(Self {
            lists: [
                sink.reserve::<Index>(LISTS[0].0, &[totals[0]])?,
                sink.reserve::<Index>(LISTS[1].0, &[totals[1]])?,
                sink.reserve::<f64>(LISTS[2].0, &[totals[2]])?,
            ],
            ranks: sink.reserve::<usize>("ranks", &[groups.len(), tree.nodes().len()])?,
            label_counts: sink.reserve::<usize>("label_counts", &[groups.len(), tree.order()])?,
            count: 0,
            filled: [0; 3],
            used_times: BTreeSet::new(),
            used_labels: BTreeSet::new(),
        })
    }

    pub fn append(&mut self, group: &Packed) -> hdf5::Result<()> {
        let mut claim = |list: usize, length: usize| {
            self.filled[list] += length;
            self.filled[list] - length..self.filled[list]
        };
        self.lists[0].write_slice(&group.times, claim(0, group.times.len()))?;
        self.lists[1].write_slice(&group.labels, claim(1, group.labels.len()))?;
        self.lists[2].write_slice(&group.values, claim(2, group.values.len()))?;
        self.ranks.write_slice(&group.ranks, (self.count, ..))?;
        self.label_counts.write_slice(&group.label_counts, (self.count, ..))?;
        self.count += 1;
        self.used_times.extend(&group.times);
        self.used_labels.extend(&group.labels);
        Ok(())
    }

    /// Writes the tables of the basis functions that the groups use.
    pub fn finish(self, sink: &Sink, time_basis: Basis) -> hdf5::Result<()> {
        write_basis(&sink.group("space")?, Basis::SPACE, &self.used_labels)?;
        write_basis(&sink.group("time")?, time_basis, &self.used_times)
    }
}

fn write_basis(sink: &Sink, basis: Basis, indices: &BTreeSet<Index>) -> hdf5::Result<()> {
    let places: Vec<(usize, Cell)> = indices.iter().map(|&index| basis.shape_of(index)).collect();
    sink.list("indices", indices.iter().copied())?;
    sink.list("level", places.iter().map(|(_, cell)| i64::from(cell.level)))?;
    sink.list("first_cell", places.iter().map(|(_, cell)| cell.position as i64))?;
    sink.list("shape", places.iter().map(|&(shape, _)| shape as i64))?;
    let shapes: Matrix = reference_shapes();
    sink.table("shapes", &[shapes.nrows(), shapes.ncols() / ORDER, ORDER], entries(&shapes))
}

/// Reads groups by their position in `keys`.
pub struct GroupReader {
    pub keys: Vec<Key>,
    lists: [(Dataset, Vec<Range<usize>>); 3],
    ranks: Dataset,
    label_counts: Dataset,
}

impl GroupReader {
    pub fn new(source: &Source, tree: &Tree, grouping: Grouping) -> Result<Self, Cause> {
        let keys: Vec<Key> = source.list("keys")?;
        let is_key = |&key: &Key| grouping.basis().contains(key) && grouping.key(key) == key;
        source.require(keys.is_sorted_by(|a, b| a < b) && keys.iter().all(is_key), "keys")?;
        let list = |(name, offsets): (&str, &str)| {
            let dataset: Dataset = source.dataset(name)?;
            source.ranges(offsets, keys.len(), dataset.size()).map(|ranges| (dataset, ranges))
        };
        let table = |name: &str, columns: usize| {
            let dataset: Dataset = source.dataset(name)?;
            source.require(dataset.shape() == [keys.len(), columns], name).map(|()| dataset)
        };
        Ok(Self {
            lists: [list(LISTS[0])?, list(LISTS[1])?, list(LISTS[2])?],
            ranks: table("ranks", tree.nodes().len())?,
            label_counts: table("label_counts", tree.order())?,
            keys,
        })
    }

    /// The number of reals in a group.
    pub fn entry_count(&self, position: usize) -> usize {
        self.lists[2].1[position].len()
    }

    pub fn read(&self, position: usize) -> Result<Packed, Cause> {
        let [times, labels, values] = &self.lists;
        let row = |table: &Dataset| match table.read_slice_1d((position, ..)) {
            Ok(row) => Ok(row.to_vec()),
            Err(_) => Err(Cause::invalid(&table.name())),
        };
        Ok(Packed {
            times: read_part(&times.0, times.1[position].clone())?,
            labels: read_part(&labels.0, labels.1[position].clone())?,
            values: read_part(&values.0, values.1[position].clone())?,
            ranks: row(&self.ranks)?,
            label_counts: row(&self.label_counts)?,
        })
    }
}

//! The tensors of a field's groups, joined into a few long tables, and the functions that they use.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use super::StoreCause;
use super::error::{agree, require};
use super::table::{Located, Reader, Table, index_names};
use crate::basis::{Basis, Cell, End, Index, ORDER, reference_shapes};
use crate::cluster::{Directory, LineUp, World};
use crate::linalg::{Matrix, entries};
use crate::spacetime::{Field, Group, Grouping, Key, even_share};
use crate::tensor::{Node, Tensor, Tree};

/// The joined lists, each with its offsets.
const TIMES: [&str; 2] = ["times", "time_offsets"];
const LABELS: [&str; 2] = ["labels", "label_offsets"];
const VALUES: [&str; 2] = ["values", "value_offsets"];
/// The groups under `/basis` for the spatial bases.
const BASIS_NAMES: [&str; 5] =
    ["space", "space_zero_free", "space_free_zero", "space_free", "space_periodic"];

/// Collective: the tables of a field, for the HDF5 group with the path `at`.
pub fn field_tables(world: &World, at: &str, field: &Field, tree: &Tree) -> Vec<Table> {
    let name = index_names(world, field.groups.keys().copied().max());
    let lengths = field.groups.iter().map(|(&key, Group { times, tensor })| {
        (
            name(key),
            [times.len(), tensor.support(), tensor.entry_count()].map(|length| length as u64),
        )
    });
    let LineUp { count, lengths, parts } = Directory::new(world, field.count).line_up(lengths);
    let rows = || parts.iter().map(|(position, _)| *position);
    let starts = |list: usize| parts.iter().map(move |(_, ranges)| ranges[list].start);
    let tensors = || field.groups.values().map(|group| &group.tensor);
    let times = field.groups.values().map(|group| group.times.iter().copied());
    let labels = tensors().map(|tensor| tensor.labels.iter().flatten().copied());
    let values =
        tensors().map(|tensor| tensor.frames.iter().chain([&tensor.top]).flatten().copied());
    let ranks = tensors().map(|tensor| tensor.frames.iter().map(|frame| frame.ncols() as u64));
    let counts = tensors().map(|tensor| tensor.labels.iter().map(|labels| labels.len() as u64));
    let mut tables: Vec<Table> = vec![
        Table::new([at, "keys"], &[count], rows().zip(field.groups.keys().map(|&key| [key]))),
        Table::new([at, "ranks"], &[count, tree.nodes().len() as u64], rows().zip(ranks)),
        Table::new([at, "label_counts"], &[count, tree.order() as u64], rows().zip(counts)),
        Table::new([at, TIMES[0]], &[lengths[0]], starts(0).zip(times)),
        Table::new([at, LABELS[0]], &[lengths[1]], starts(1).zip(labels)),
        Table::new([at, VALUES[0]], &[lengths[2]], starts(2).zip(values)),
    ];
    for (list, [_, offsets]) in [TIMES, LABELS, VALUES].into_iter().enumerate() {
        let parts = parts.iter().map(|(position, ranges)| (*position, ranges[list].clone()));
        tables.push(Table::offsets(world, [at, offsets], count, parts));
    }
    tables
}

/// Collective: the tables of the basis functions that a field uses, for the HDF5 group `at`.
pub fn basis_tables(world: &World, at: &str, field: &Field, bases: &[Basis]) -> Vec<Table> {
    let groups = || field.groups.values();
    let times: BTreeSet<Index> = groups().flat_map(|group| &group.times).copied().collect();
    let mut tables: Vec<Table> = Vec::new();
    let kinds: BTreeSet<[End; 2]> =
        bases.iter().chain([&Basis::SPACE]).map(|basis| basis.ends()).collect();
    for basis in kinds.into_iter().map(Basis::space) {
        let sets = groups().flat_map(|group| group.tensor.labels.iter().zip(bases));
        let labels =
            sets.filter(|(_, kind)| **kind == basis).flat_map(|(labels, _)| labels).copied();
        // Many ranks have the same labels, and one of them must write each.
        let labels: Option<BTreeSet<Index>> =
            world.fold(labels.collect(), |a: BTreeSet<Index>, b| &a | &b);
        let name: String = format!("{at}/{}", BASIS_NAMES[basis_number(basis) as usize]);
        tables.extend(function_tables(world, &name, basis, &labels.unwrap_or_default()));
    }
    tables.extend(function_tables(world, &format!("{at}/time"), field.grouping.basis(), &times));
    tables
}

/// A spatial basis's place in [`BASIS_NAMES`].
pub fn basis_number(basis: Basis) -> u64 {
    let [lower, upper] = basis.ends().map(|end| u64::from(end == End::Free));
    if basis.is_periodic() { 4 } else { 2 * lower + upper }
}

fn function_tables(world: &World, at: &str, basis: Basis, indices: &BTreeSet<Index>) -> Vec<Table> {
    let name = index_names(world, indices.last().copied());
    let LineUp { count, parts, .. } =
        Directory::new(world, usize::MAX).line_up(indices.iter().map(|&index| (name(index), [])));
    let rows = || parts.iter().map(|(position, [])| *position).zip(indices);
    let column = |name: &str, value: fn((usize, Cell)) -> i64| {
        Table::new(
            [at, name],
            &[count],
            rows().map(|(row, &index)| (row, [value(basis.shape_of(index))])),
        )
    };
    let shapes: Matrix = reference_shapes();
    let sizes: [u64; 3] = [shapes.nrows(), shapes.ncols() / ORDER, ORDER].map(|size| size as u64);
    vec![
        Table::new([at, "indices"], &[count], rows().map(|(row, &index)| (row, [index]))),
        column("level", |(_, cell)| cell.level.into()),
        column("first_cell", |(_, cell)| cell.position as i64),
        column("shape", |(shape, _)| shape as i64),
        Table::new([at, "shapes"], &sizes, world.is_root().then(|| (0, entries(&shapes).to_vec()))),
    ]
}

/// Collective: reads and checks the field in the HDF5 group `at`. Each rank gets a share of it.
pub fn read_field(
    reader: &Reader,
    at: &str,
    tree: &Arc<Tree>,
    grouping: Grouping,
) -> Result<Field, StoreCause> {
    let world: &World = reader.world();
    let table: Located<Key> = reader.locate([at, "keys"], &[])?;
    let count: u64 = table.shape[0];
    let share: Range<u64> = even_share(world, count);
    // The next rank's first key shows whether they rise there too.
    let keys: Vec<Key> = reader.rows(&table, count, share.start..count.min(share.end + 1))?;
    let is_key = |&key: &Key| grouping.basis().contains(key) && grouping.key(key) == key;
    reader.require(keys.is_sorted_by(|a, b| a < b) && keys.iter().all(is_key), &table)?;
    let rows = |name: &str, width: usize| {
        let sizes: Vec<u64> =
            reader.rows(&reader.locate([at, name], &[width as u64])?, count, share.clone())?;
        Ok::<Vec<usize>, StoreCause>(sizes.into_iter().map(|size| size as usize).collect())
    };
    let (nodes, modes) = (tree.nodes().len(), tree.order());
    let (ranks, label_counts) = (rows("ranks", nodes)?, rows("label_counts", modes)?);
    let times: Vec<Vec<Index>> = reader.parts(at, TIMES, count, share.clone())?;
    let labels: Vec<Vec<Index>> = reader.parts(at, LABELS, count, share.clone())?;
    let values: Vec<Vec<f64>> = reader.parts(at, VALUES, count, share)?;
    let unpack = |(k, ((times, labels), values))| {
        let (ranks, label_counts) =
            (&ranks[k * nodes..][..nodes], &label_counts[k * modes..][..modes]);
        let packed = Packed { times, labels, values, ranks, label_counts };
        Ok((keys[k], packed.unpack(at, tree, grouping, keys[k])?))
    };
    let groups: Result<BTreeMap<Key, Group>, StoreCause> =
        times.into_iter().zip(labels).zip(values).enumerate().map(unpack).collect();
    let mut field = Field::assemble(world, grouping, agree(world, groups)?);
    field.rebalance(world, |group| group.tensor.entry_count() as f64);
    Ok(field)
}

/// A group as the file holds it.
struct Packed<'a> {
    times: Vec<Index>,
    labels: Vec<Index>,
    values: Vec<f64>,
    ranks: &'a [usize],
    label_counts: &'a [usize],
}

impl Packed<'_> {
    /// The group, if it is a valid one with this key.
    fn unpack(
        self,
        at: &str,
        tree: &Arc<Tree>,
        grouping: Grouping,
        key: Key,
    ) -> Result<Group, StoreCause> {
        let invalid = |name: &str| StoreCause::invalid(&format!("/{at}/{name}"));
        let belongs = |&time: &Index| grouping.basis().contains(time) && grouping.key(time) == key;
        let rising: bool = !self.times.is_empty() && self.times.is_sorted_by(|a, b| a < b);
        require(rising && self.times.iter().all(belongs), &format!("/{at}/times"))?;
        let labels: Vec<Vec<Index>> = self.split_labels().ok_or_else(|| invalid("labels"))?;
        let tensor: Tensor = self.tensor(tree, labels).ok_or_else(|| invalid("values"))?;
        Ok(Group { times: self.times, tensor })
    }

    fn split_labels(&self) -> Option<Vec<Vec<Index>>> {
        let mut rest: &[Index] = &self.labels;
        let take = |&count: &usize| rest.split_off(..count).map(<[Index]>::to_vec);
        let labels: Vec<Vec<Index>> = self.label_counts.iter().map(take).collect::<Option<_>>()?;
        // Which basis a dimension has is known only once the problem is read.
        let known: bool =
            self.labels.iter().all(|&label| Basis::space([End::Free; 2]).contains(label));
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
            tree.nodes().iter().zip(self.ranks).map(frame).collect::<Option<_>>()?;
        let top: Matrix = take(self.times.len(), self.ranks[tree.root()])?;
        let tensor = Tensor { tree: tree.clone(), frames, labels, top };
        (rest.is_empty() && tensor.validate().is_ok()).then_some(tensor)
    }
}

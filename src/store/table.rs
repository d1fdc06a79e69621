//! Datasets whose entries are spread over the ranks.
//!
//! HDF5 keeps a dataset's entries side by side in the file. So rank 0 asks it where they start, and
//! every rank reads or writes its own as plain bytes. A serial HDF5 is enough for that.

use std::ops::Range;

use hdf5::{Dataset, H5Type};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::StoreCause;
use super::error::{agree, require};
use super::hdf::{Sink, Source};
use super::shared::{Extent, SharedFile};
use crate::cluster::{Name, World};

const ENTRY_BYTES: u64 = 8;

/// A number as a table holds it.
pub trait TableNumber: H5Type + Copy {
    fn to_bytes(self) -> [u8; 8];
    fn from_bytes(bytes: [u8; 8]) -> Self;
}

macro_rules! entries {
    ($($number:ty),*) => {$(
        impl TableNumber for $number {
            fn to_bytes(self) -> [u8; 8] {
                self.to_ne_bytes()
            }

            fn from_bytes(bytes: [u8; 8]) -> Self {
                Self::from_ne_bytes(bytes)
            }
        }
    )*};
}
entries!(u64, i64, f64);

/// A dataset that is to be written, with this rank's entries.
pub struct Table {
    path: String,
    shape: Vec<usize>,
    reserve: fn(&Sink, &str, &[usize]) -> hdf5::Result<u64>,
    /// They start in bytes from the first entry.
    extents: Vec<Extent>,
}

impl Table {
    /// The table `name` in `group`. Each of this rank's `runs` of entries comes with the row at
    /// which it starts.
    pub fn new<T: TableNumber>(
        [group, name]: [&str; 2],
        shape: &[u64],
        runs: impl IntoIterator<Item = (u64, impl IntoIterator<Item = T>)>,
    ) -> Table {
        let row_bytes: u64 = ENTRY_BYTES * shape[1..].iter().product::<u64>();
        let mut extents: Vec<Extent> = Vec::new();
        for (row, entries) in runs {
            let end: Option<u64> = extents.last().map(|(start, bytes)| start + bytes.len() as u64);
            if end != Some(row * row_bytes) {
                extents.push((row * row_bytes, Vec::new()));
            }
            let last: usize = extents.len() - 1;
            entries.into_iter().for_each(|entry| extents[last].1.extend(entry.to_bytes()));
        }
        let shape: Vec<usize> = shape.iter().map(|&size| size as usize).collect();
        Table { path: format!("{group}/{name}"), shape, reserve: Sink::reserve::<T>, extents }
    }

    /// The offsets that cut a list into `count` parts, from this rank's parts and their positions.
    pub fn offsets(
        world: &World,
        path: [&str; 2],
        count: u64,
        parts: impl Iterator<Item = (u64, Range<u64>)>,
    ) -> Table {
        let ends = parts.map(|(position, part)| (position + 1, [part.end]));
        Table::new(path, &[count + 1], world.is_root().then_some((0, [0])).into_iter().chain(ends))
    }

    /// Makes room for the table in a file, and returns where.
    pub fn reserve(&self, root: &Sink) -> hdf5::Result<u64> {
        (self.reserve)(root, &self.path, &self.shape)
    }

    /// This rank's entries, for a table that starts at `start`.
    pub fn placed(self, start: u64) -> impl Iterator<Item = Extent> {
        self.extents.into_iter().map(move |(offset, bytes)| (start + offset, bytes))
    }
}

/// Collective: a rising map from indices, up to any rank's `largest`, to a directory's names. Indices double in
/// number from level to level, so their logarithms are spread about evenly.
pub fn index_names(world: &World, largest: Option<u64>) -> impl Fn(u64) -> Name + use<> {
    let logarithm = |index: f64| u128::from((index + 1.0).to_bits() - 1f64.to_bits());
    let top: u128 = logarithm(world.max(largest.unwrap_or(0) as f64)) + 1;
    move |index| (((logarithm(index as f64) << u64::BITS) / top) as u64, index)
}

/// A result file that is being read. Its methods are collective, and all ranks get the same error.
pub struct Reader<'a> {
    pub file: SharedFile<'a>,
    /// On rank 0.
    pub root: Option<Source>,
}

/// Where a table of `T` lies in the file.
pub struct Located<T> {
    path: String,
    pub shape: Vec<u64>,
    start: u64,
    entry: std::marker::PhantomData<T>,
}

impl Reader<'_> {
    pub fn world(&self) -> &World {
        self.file.world
    }

    /// What rank 0 reads through HDF5.
    pub fn on_root<T: Serialize + DeserializeOwned>(
        &self,
        read: impl FnOnce(&Source) -> Result<T, StoreCause>,
    ) -> Result<T, StoreCause> {
        self.world().broadcast(self.root.as_ref().map(read))
    }

    /// Refuses a table unless it is valid on all ranks.
    pub fn require<T>(&self, valid: bool, table: &Located<T>) -> Result<(), StoreCause> {
        agree(self.world(), require(valid, &table.path))
    }

    /// Finds the table `name` in `group`, each of whose rows must have the shape `row`.
    pub fn locate<T: TableNumber>(
        &self,
        [group, name]: [&str; 2],
        row: &[u64],
    ) -> Result<Located<T>, StoreCause> {
        let (shape, start) = self.on_root(|root| {
            let source: Source = root.group(group)?;
            let dataset: Dataset = source.dataset(name)?;
            let shape: Vec<u64> = dataset.shape().into_iter().map(|size| size as u64).collect();
            let start: Option<u64> = dataset.offset().or((dataset.size() == 0).then_some(0));
            let bytes: u64 = ENTRY_BYTES.saturating_mul(dataset.size() as u64);
            let plain: bool = dataset.dtype().is_ok_and(|kind| kind.is::<T>())
                && start.is_some_and(|start| start.saturating_add(bytes) <= self.file.length);
            source.require(plain && shape.get(1..) == Some(row), name)?;
            Ok((shape, start.unwrap_or(0)))
        })?;
        Ok(Located { path: format!("/{group}/{name}"), shape, start, entry: Default::default() })
    }

    /// This rank's `rows` of a table that must have `count` of them.
    pub fn rows<T: TableNumber>(
        &self,
        table: &Located<T>,
        count: u64,
        rows: Range<u64>,
    ) -> Result<Vec<T>, StoreCause> {
        require(table.shape[0] == count, &table.path)?;
        let byte =
            |row: u64| table.start + row * ENTRY_BYTES * table.shape[1..].iter().product::<u64>();
        let bytes: Vec<u8> =
            self.file.read(byte(rows.start)..byte(rows.end)).map_err(StoreCause::unreadable)?;
        Ok(bytes.as_chunks().0.iter().map(|&entry| T::from_bytes(entry)).collect())
    }

    /// This rank's `parts` of a list that a table of offsets cuts into `count`.
    pub fn parts<T: TableNumber>(
        &self,
        group: &str,
        [list, offsets]: [&str; 2],
        count: u64,
        parts: Range<u64>,
    ) -> Result<Vec<Vec<T>>, StoreCause> {
        let list: Located<T> = self.locate([group, list], &[])?;
        let table: Located<u64> = self.locate([group, offsets], &[])?;
        let offsets: Vec<u64> = self.rows(&table, count + 1, parts.start..parts.end + 1)?;
        let (first, last, total) = (offsets[0], offsets[offsets.len() - 1], list.shape[0]);
        let ends_fit: bool =
            (parts.start > 0 || first == 0) && (parts.end < count || last == total);
        self.require(ends_fit && offsets.is_sorted() && last <= total, &table)?;
        let entries: Vec<T> = self.rows(&list, total, first..last)?;
        let part =
            |ends: &[u64]| entries[(ends[0] - first) as usize..(ends[1] - first) as usize].to_vec();
        Ok(offsets.windows(2).map(part).collect())
    }
}

//! Opening a result file.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use super::error::{agree, require, world};
use super::groups::{GroupReader, Packed};
use super::hdf::{self, Source};
use super::header::Header;
use super::seal::Seal;
use super::{Cause, StoreError, VERSION};
use crate::cluster::World;
use crate::solver::Solution;
use crate::spacetime::{Field, Group, GroupShape, Key, share_out};

/// How often a file may be replaced by a newer checkpoint in the moment of opening it.
const ATTEMPTS: usize = 100;

impl Solution {
    /// Reads and checks a result file. Must be called on all ranks: rank 0 reads, and each rank
    /// gets its share of the groups.
    pub fn open(path: impl AsRef<Path>) -> Result<Solution, StoreError> {
        let path: &Path = path.as_ref();
        open(path).map_err(|cause| cause.at(path))
    }
}

fn open(path: &Path) -> Result<Solution, Cause> {
    let world: &World = world()?;
    let (header, reader) = agree(world, world.is_root().then(|| start(path)).transpose())?.unzip();
    let header: Header = world.broadcast(header);
    let owners = world.broadcast(reader.as_ref().map(|reader| owners(world, &header, reader)));
    let groups: BTreeMap<Key, Group> =
        agree(world, deal(world, &header, &owners, reader.as_ref()))?;
    let field = Field { grouping: header.grouping, owners, groups };
    let shapes: Vec<GroupShape> = field.shapes(world);
    let solution: Solution =
        agree(world, header.into_solution(field, &path.display().to_string()))?;
    require(solution.history.last().is_some_and(|last| last.shapes == shapes), "/history")?;
    Ok(solution)
}

fn start(path: &Path) -> Result<(Header, GroupReader), Cause> {
    let root: Source = open_checked(path)?;
    let header: Header = Header::read(&root)?;
    let reader = GroupReader::new(&root.group("solution")?, &header.tree, header.grouping)?;
    Ok((header, reader))
}

/// The root group of a file whose checksum agrees and whose format is known.
fn open_checked(path: &Path) -> Result<Source, Cause> {
    let (handle, seal, root) = open_twice(path)?;
    let intact: bool = Seal::of(&handle)? == seal;
    let version: Option<u64> = root.as_ref().and_then(|root| root.attribute("version").ok());
    match (version, root) {
        (Some(version), _) if version > VERSION => Err(Cause::Newer { version }),
        _ if !intact => Err(seal.broken_by(&handle)),
        (Some(VERSION), Some(root)) => Ok(root),
        _ => Err(Cause::invalid("/version")),
    }
}

/// One and the same file as plain bytes with their seal and, if it can be, through HDF5.
fn open_twice(path: &Path) -> Result<(fs::File, Seal, Option<Source>), Cause> {
    let identity = |file: fs::Metadata| (file.dev(), file.ino());
    for _ in 0..ATTEMPTS {
        // Opening a pipe would wait for a writer.
        if !fs::metadata(path)?.is_file() {
            return Err(Cause::NotAFile);
        }
        let handle: fs::File = fs::File::open(path)?;
        let seal: Seal = Seal::read(&handle)?;
        let root = hdf::open(path, &handle).and_then(|file| file.group("/"));
        if identity(fs::metadata(path)?) == identity(handle.metadata()?) {
            return Ok((handle, seal, root.ok().map(Source)));
        }
    }
    Err(Cause::Unreadable { reason: "another program keeps replacing it".to_owned() })
}

fn owners(world: &World, header: &Header, reader: &GroupReader) -> BTreeMap<Key, usize> {
    let cost = |(position, &key): (usize, &Key)| (key, reader.entry_count(position) as f64);
    share_out(header.grouping, &reader.keys.iter().enumerate().map(cost).collect(), world.size())
}

/// Passes each group from rank 0, which has the reader, to its owner, and returns this rank's.
fn deal(
    world: &World,
    header: &Header,
    owners: &BTreeMap<Key, usize>,
    reader: Option<&GroupReader>,
) -> Result<BTreeMap<Key, Group>, Cause> {
    type Message = Result<Packed, Cause>;
    // Errors wait until the end, since every rank must get the messages that it expects.
    let mut groups: Vec<Result<(Key, Group), Cause>> = Vec::new();
    for (position, (&key, &owner)) in owners.iter().enumerate() {
        let message: Message = match (reader, owner == world.rank()) {
            (Some(reader), true) => reader.read(position),
            (None, true) => world.exchange::<(), Message>(&[], &[0]).remove(0),
            (Some(reader), false) => {
                world.exchange::<Message, ()>(&[(owner, reader.read(position))], &[]);
                continue;
            }
            (None, false) => continue,
        };
        let group = message.and_then(|packed| packed.unpack(&header.tree, header.grouping, key));
        groups.push(group.map(|group| (key, group)));
    }
    groups.into_iter().collect()
}

//! Opening a result file.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;

use super::error::{agree, require, world};
use super::groups::read_field;
use super::hdf::{self, Source};
use super::header::Header;
use super::seal::Seal;
use super::shapes::read_shapes;
use super::shared::SharedFile;
use super::stage::StageHeader;
use super::table::Reader;
use super::{StoreCause, StoreError, VERSION};
use crate::cluster::World;
use crate::solution::Solution;
use crate::spacetime::{Field, Shapes};
use crate::tensor::Tree;

/// How often a file may be replaced by a newer checkpoint in the moment of opening it.
const ATTEMPTS: usize = 100;

impl Solution {
    /// Reads and checks a result file. Must be called on all ranks; rank 0's path counts, and each
    /// rank gets its share of the groups.
    pub fn open(path: impl AsRef<Path>) -> Result<Solution, StoreError> {
        let path: &Path = path.as_ref();
        open(path).map_err(|cause| cause.at(path))
    }
}

fn open(path: &Path) -> Result<Solution, StoreCause> {
    let world: &World = world()?;
    let opened = agree(world, world.is_root().then(|| open_twice(path)).transpose())?;
    let (handle, rest) = opened.map(|(handle, seal, root)| (handle, (seal, root))).unzip();
    let file = SharedFile::join(world, handle.as_ref().map(|handle| (handle, path)))
        .map_err(StoreCause::unreadable)?;
    let found: Seal = Seal::of(&file).map_err(StoreCause::unreadable)?;
    let root =
        handle.as_ref().zip(rest).map(|(handle, (seal, root))| trusted(handle, seal, found, root));
    let reader = Reader { root: agree(world, root.transpose())?, file };
    let mut header: Header = reader.on_root(Header::read)?;
    let mut fields: BTreeMap<String, Field> = BTreeMap::new();
    if let Some(tree) = &header.choices.tree {
        for (at, stage) in &mut header.stages {
            fields.insert(at.clone(), read_stage(&reader, at, tree, stage)?);
        }
    }
    agree(world, header.into_solution(fields, &path.display().to_string()))
}

/// Reads a field, and the shapes that its header's history lacks.
fn read_stage(
    reader: &Reader,
    at: &str,
    tree: &Arc<Tree>,
    stage: &mut StageHeader,
) -> Result<Field, StoreCause> {
    let field: Field = read_field(reader, &format!("{at}solution"), tree, stage.grouping)?;
    let shapes: Vec<Shapes> = read_shapes(reader, &format!("{at}history"), stage.history.len())?;
    require(shapes.last() == Some(&field.shapes(reader.world())), &format!("/{at}history"))?;
    stage.history.iter_mut().zip(shapes).for_each(|(step, shapes)| step.shapes = shapes);
    Ok(field)
}

/// The root group of a file, if the seal that it bears is the one `found` and its format is known.
fn trusted(
    handle: &fs::File,
    seal: Seal,
    found: Seal,
    root: hdf5::Result<Source>,
) -> Result<Source, StoreCause> {
    let version: Option<u64> = root.as_ref().ok().and_then(|root| root.attribute("version").ok());
    match (version, root) {
        (Some(version), _) if version > VERSION => Err(StoreCause::Newer { version }),
        _ if !found.fits(seal) => Err(seal.broken_by(handle)),
        (Some(1..), Ok(root)) => Ok(root),
        (_, Err(_)) if matches!(handle.try_lock_shared(), Err(fs::TryLockError::WouldBlock)) => {
            Err(StoreCause::Locked)
        }
        (_, Err(error)) => Err(hdf::system_error(error).into()),
        _ => Err(StoreCause::invalid("/version")),
    }
}

/// One and the same file as plain bytes with their seal and, if it can be, through HDF5.
fn open_twice(path: &Path) -> Result<(fs::File, Seal, hdf5::Result<Source>), StoreCause> {
    let identity = |file: fs::Metadata| (file.dev(), file.ino());
    for _ in 0..ATTEMPTS {
        // Opening a pipe would wait for a writer.
        if !fs::metadata(path)?.is_file() {
            return Err(StoreCause::NotAFile);
        }
        let handle: fs::File = fs::File::open(path)?;
        let seal: Seal = Seal::read(&handle)?;
        let root = hdf::open(path, &handle).and_then(|file| file.group("/"));
        if identity(fs::metadata(path)?) == identity(handle.metadata()?) {
            return Ok((handle, seal, root.map(Source)));
        }
    }
    Err(StoreCause::Unreadable { reason: "another program keeps replacing it".to_owned() })
}

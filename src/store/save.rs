//! Saving a solution.

use std::io;
use std::path::Path;

use super::error::{agree, world};
use super::groups::{GroupWriter, Packed};
use super::hdf::{self, Sink};
use super::header::write_header;
use super::seal::Seal;
use super::staged::Staged;
use super::{Cause, StoreError};
use crate::cluster::World;
use crate::solver::Solution;
use crate::spacetime::{Field, Key};

impl Solution {
    /// Writes the solution to an HDF5 file. Must be called on all ranks; rank 0 writes.
    ///
    /// An existing file is replaced atomically and durably, and is kept if the save fails.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), StoreError> {
        let path: &Path = path.as_ref();
        save(self, path).map_err(|cause| cause.at(path))
    }
}

fn save(solution: &Solution, path: &Path) -> Result<(), Cause> {
    let (world, field): (&World, &Field) = (world()?, &solution.field);
    let lengths = field.gather(world, |_, group| Packed::lengths(group));
    if !world.is_root() {
        for group in field.groups.values() {
            world.exchange::<Packed, ()>(&[(0, Packed::of(group))], &[]);
        }
        return agree(world, Ok(()));
    }
    let mut groups = field.owners.iter().map(|(key, &owner)| match owner {
        0 => Packed::of(&field.groups[key]),
        _ => world.exchange::<(), Packed>(&[], &[owner]).remove(0),
    });
    let written: io::Result<()> = write_file(solution, path, &Vec::from_iter(lengths), &mut groups);
    // After a failure, the other ranks still wait for their groups to be taken.
    groups.for_each(drop);
    let unsaved =
        |error: io::Error| Cause::Unsaved { reason: error.to_string(), previous: path.is_file() };
    agree(world, written.map_err(unsaved))
}

fn write_file(
    solution: &Solution,
    path: &Path,
    lengths: &[(Key, [usize; 3])],
    groups: impl Iterator<Item = Packed>,
) -> io::Result<()> {
    let staged: Staged = Staged::beside(path)?;
    write_hdf5(solution, &staged, lengths, groups).map_err(hdf::system_error)?;
    Seal::of(&staged.file)?.write(&staged.file)?;
    staged.commit()
}

fn write_hdf5(
    solution: &Solution,
    staged: &Staged,
    lengths: &[(Key, [usize; 3])],
    mut groups: impl Iterator<Item = Packed>,
) -> hdf5::Result<()> {
    let file: hdf5::File = hdf::create(&staged.path, &staged.file)?;
    {
        let root = Sink(file.group("/")?);
        let mut writer =
            GroupWriter::new(&write_header(&root, solution)?, &solution.model.tree, lengths)?;
        groups.try_for_each(|group| writer.append(&group))?;
        writer.finish(&root.group("basis")?, solution.field.grouping.basis())?;
    }
    file.close()
}

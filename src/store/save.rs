//! Saving a solution.

use std::io;
use std::path::Path;

use super::claim::Claim;
use super::groups::{basis_tables, field_tables};
use super::hdf::{self, Sink};
use super::header::{stages, write_header};
use super::seal::Seal;
use super::shapes::shape_tables;
use super::shared::{Extent, SharedFile, agreed};
use super::staged::Staged;
use super::table::Table;
use super::{Output, StoreError};
use crate::cluster::World;
use crate::solution::Solution;

impl Solution {
    /// Writes the solution to an HDF5 file. Must be called on all ranks; rank 0's path counts.
    ///
    /// An existing file is replaced atomically and durably, and is kept if the save fails. A file
    /// that another run is writing is refused.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<(), StoreError> {
        Output::claim_or_borrow(path.as_ref())?.save(self)
    }
}

/// Collective: all that the ranks hold shares of.
fn tables(world: &World, solution: &Solution) -> Vec<Table> {
    let mut tables: Vec<Table> = Vec::new();
    for (at, stage) in stages(solution) {
        let (field, model) = (&stage.field, stage.model());
        tables.extend(shape_tables(world, &format!("{at}history"), &stage.history));
        tables.extend(field_tables(world, &format!("{at}solution"), field, &model.tree));
        tables.extend(basis_tables(world, &format!("{at}basis"), field, &model.bases));
    }
    tables
}

/// Rank 0, which alone has the claim, lays the file out. All ranks fill it, and only then does
/// rank 0 seal and rename it.
pub fn save(world: &World, solution: &Solution, claim: Option<&mut Claim>) -> Result<(), String> {
    let tables: Vec<Table> = tables(world, solution);
    let laid_out = claim.as_deref().map(|claim| lay_out(world, solution, &tables, claim));
    let (staged, starts) = agreed(world, laid_out.transpose())?.unzip();
    let starts: Vec<u64> = world.broadcast(starts);
    let extents: Vec<Extent> =
        tables.into_iter().zip(starts).flat_map(|(table, start)| table.placed(start)).collect();
    let mut file =
        SharedFile::join(world, staged.as_ref().map(|staged| (&staged.file, &*staged.path)))?;
    file.write(&extents)?;
    let seal: Seal = Seal::of(&file)?;
    // A network file system would keep a file that is open elsewhere when it is next replaced.
    drop(file);
    let commit = |(staged, claim): (Staged, &mut Claim)| {
        seal.write(&staged.file).and_then(|()| claim.commit(staged))
    };
    agreed(world, staged.zip(claim).map_or(Ok(()), commit))
}

/// A file with the header and room for the tables, and where each of them starts.
fn lay_out(
    world: &World,
    solution: &Solution,
    tables: &[Table],
    claim: &Claim,
) -> io::Result<(Staged, Vec<u64>)> {
    let staged: Staged = claim.stage()?;
    let starts: Vec<u64> = write_hdf5(solution, tables, &staged).map_err(|error| {
        // HDF5 may now keep the file open, and with it the space on the disk.
        let _ = staged.file.set_len(0);
        hdf::system_error(error)
    })?;
    if world.size() > 1 {
        // Other nodes must find all this in the file before they write beside it.
        staged.file.sync_all()?;
    }
    Ok((staged, starts))
}

fn write_hdf5(solution: &Solution, tables: &[Table], staged: &Staged) -> hdf5::Result<Vec<u64>> {
    let file: hdf5::File = hdf::create(&staged.path, &staged.file)?;
    let starts: Vec<u64> = {
        let root = Sink(file.group("/")?);
        write_header(&root, solution)?;
        tables.iter().map(|table| table.reserve(&root)).collect::<hdf5::Result<_>>()?
    };
    file.close().map(|()| starts)
}

//! The file that a run writes, as all its ranks see it.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::claim::Claim;
use super::error::{agree, world};
use super::save::save;
use super::shared::agreed;
use super::staged::Destination;
use super::{StoreCause, StoreError, difference};
use crate::cluster::World;
use crate::problem::Problem;
use crate::solution::Solution;

/// The claims of a host program's [`Checkpoints`](super::Checkpoints), by their targets. Its
/// [`Solution::save`] to the same file belongs to the same run.
static LENT: Mutex<Vec<(PathBuf, Weak<Mutex<Claim>>)>> = Mutex::new(Vec::new());

/// What `solve` may do with a file that it finds at its output.
#[derive(Clone, Copy)]
pub struct Reuse {
    /// Go on from it, if it holds the same problem.
    pub resume: bool,
    /// Otherwise replace it.
    pub force: bool,
}

/// A result file that no other run can write while this lives. Its methods are collective.
pub struct Output {
    world: &'static World,
    path: PathBuf,
    /// On rank 0 alone.
    claim: Option<Arc<Mutex<Claim>>>,
}

impl Output {
    /// Refuses a file that cannot be written, or that another run writes. One that is there stays
    /// until the first save.
    pub fn claim(path: &Path) -> Result<Output, StoreError> {
        Output::with(path, || {
            let claim = Claim::take(path)?;
            claim.stage()?;
            Ok(Arc::new(claim.into()))
        })
    }

    /// The same for `solve`, which goes on with [`earlier_run`](Self::earlier_run).
    pub fn claim_for_solve(path: &Path, reuse: Reuse) -> Result<Output, StoreError> {
        let output = Output::claim(path)?;
        if !reuse.resume && output.is_occupied() {
            output.make_way(reuse, StoreCause::Exists.at(path))?;
        }
        Ok(output)
    }

    /// The same for the table of a scan.
    pub fn claim_for_table(path: &Path, force: bool) -> Result<Output, StoreError> {
        let output = Output::claim(path)?;
        if output.is_occupied() {
            output.make_way(Reuse { resume: false, force }, StoreCause::TableExists.at(path))?;
        }
        Ok(output)
    }

    /// For one save that may replace whatever is there.
    pub(super) fn claim_or_borrow(path: &Path) -> Result<Output, StoreError> {
        Output::with(path, || {
            let target: PathBuf = Destination::of(path)?.canonical()?;
            let lent = locked(&LENT)
                .iter()
                .filter(|lent| lent.0 == target)
                .find_map(|lent| lent.1.upgrade());
            match lent {
                Some(claim) => {
                    locked(&claim).renew();
                    Ok(claim)
                }
                None => Ok(Arc::new(Claim::take(path)?.into())),
            }
        })
    }

    fn with(
        path: &Path,
        take: impl FnOnce() -> io::Result<Arc<Mutex<Claim>>>,
    ) -> Result<Output, StoreError> {
        let world: &World = world().map_err(|cause| cause.at(path))?;
        let claim = agree(world, world.is_root().then(take).transpose().map_err(unwritable));
        Ok(Output { world, path: path.to_owned(), claim: claim.map_err(|cause| cause.at(path))? })
    }

    /// Lets [`Solution::save`] in this process use the claim.
    pub(super) fn lend(&self) {
        let Some(claim) = &self.claim else { return };
        let Ok(target) = locked(claim).place.canonical() else { return };
        let mut lent = locked(&LENT);
        lent.retain(|(_, claim)| claim.strong_count() > 0);
        lent.push((target, Arc::downgrade(claim)));
    }

    /// The path as it was given.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether a file is there that a save would replace.
    pub fn is_occupied(&self) -> bool {
        self.world.broadcast(self.claim.as_ref().map(|claim| locked(claim).is_occupied()))
    }

    /// The run of this very problem that the file holds, or `None` if the run is to start anew.
    pub fn earlier_run(
        &self,
        problem: &Problem,
        reuse: Reuse,
    ) -> Result<Option<Solution>, StoreError> {
        if !self.is_occupied() {
            return Ok(None);
        }
        let refusal: StoreError = match Solution::open(&self.path) {
            Ok(earlier) => match difference::between(earlier.problem(), problem) {
                Some(difference) => StoreCause::OtherProblem { difference }.at(&self.path),
                None => return Ok(Some(earlier)),
            },
            Err(error) => error,
        };
        self.make_way(reuse, refusal).map(|()| None)
    }

    fn make_way(&self, reuse: Reuse, refusal: StoreError) -> Result<(), StoreError> {
        if !reuse.force {
            return Err(refusal);
        }
        let outcome = self.claim.as_ref().map_or(Ok(()), |claim| locked(claim).set_aside());
        agree(self.world, outcome.map_err(unwritable)).map_err(|cause| cause.at(&self.path))
    }

    /// Replaces the file atomically and durably, or keeps it and fails.
    pub fn save(&self, solution: &Solution) -> Result<(), StoreError> {
        let outcome = save(self.world, solution, self.claim.as_deref().map(locked).as_deref_mut());
        outcome.map_err(|reason| self.unsaved(reason))
    }

    /// The same for a text, which rank 0 makes.
    pub fn save_text(&self, text: impl FnOnce() -> String) -> Result<(), StoreError> {
        let write = |mut claim: MutexGuard<Claim>| {
            let mut staged = claim.stage()?;
            staged.file.write_all(text().as_bytes()).and_then(|()| claim.commit(staged))
        };
        let outcome = self.claim.as_deref().map(locked).map_or(Ok(()), write);
        agreed(self.world, outcome).map_err(|reason| self.unsaved(reason))
    }

    fn unsaved(&self, reason: String) -> StoreError {
        StoreCause::Unsaved { reason, previous: self.is_occupied() }.at(&self.path)
    }
}

fn unwritable(error: io::Error) -> StoreCause {
    match error.kind() {
        ErrorKind::ResourceBusy => StoreCause::Busy { reason: error.to_string() },
        _ => StoreCause::Unwritable { reason: error.to_string() },
    }
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

//! The sole right to write one file, and the care to replace no other file than the one expected.
//!
//! A lock on a hidden file keeps other runs away, and the system lifts it when its holder dies.
//! Other programs take no such lock, and some file systems have none, so each save also looks at
//! the file that it is about to replace.

use std::ffi::OsString;
use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tempfile::{PathPersistError, TempPath};

use super::seal::SEAL_BYTES;
use super::staged::{Destination, Staged};
use crate::wording::path_text;

const LOCK: &str = "lock";
const SET_ASIDE: &str = "replaced";
/// How often the lock's file may be removed by its last holder in the moment of locking it.
const ATTEMPTS: usize = 100;

/// Held by one process, from the start of a run to its last save.
pub struct Claim {
    pub(super) place: Destination,
    lock: File,
    /// The file that a save may replace: the one found at the start, and later the last one saved.
    replaceable: Option<Mark>,
    is_set_aside: bool,
    /// Where saves go while somebody else's file is in the way.
    spare: Option<PathBuf>,
}

/// Tells results apart, by their seals. Unlike a date, it outlasts `touch`.
#[derive(PartialEq)]
struct Mark {
    length: u64,
    start: Vec<u8>,
}

impl Mark {
    fn of(path: &Path) -> Option<Mark> {
        let (metadata, mut start) = (fs::symlink_metadata(path).ok()?, Vec::new());
        if metadata.is_file() {
            let _ = File::open(path).and_then(|file| file.take(SEAL_BYTES).read_to_end(&mut start));
        }
        Some(Mark { length: metadata.len(), start })
    }
}

impl Claim {
    /// Fails with [`ErrorKind::ResourceBusy`] while another claim on the file is held.
    pub fn take(path: &Path) -> io::Result<Claim> {
        let place = Destination::of(path)?;
        let lock: File = lock(&place.hidden(LOCK))?;
        place.remove_staged();
        let replaceable: Option<Mark> = Mark::of(&place.target);
        Ok(Claim { place, lock, replaceable, is_set_aside: false, spare: None })
    }

    fn target(&self) -> &Path {
        &self.place.target
    }

    /// Whether a file is there that a save would replace.
    pub fn is_occupied(&self) -> bool {
        self.replaceable.is_some() && self.replaceable == Mark::of(self.target())
    }

    /// Lets the next save replace whatever is there now.
    pub(super) fn renew(&mut self) {
        self.replaceable = Mark::of(self.target());
    }

    /// Hides the file, so that nobody takes it for this run's result, even after a kill. It comes
    /// back if the claim ends without a save.
    pub(super) fn set_aside(&mut self) -> io::Result<()> {
        if self.is_occupied() {
            fs::rename(self.target(), self.place.hidden(SET_ASIDE))?;
            (self.replaceable, self.is_set_aside) = (None, true);
            self.place.sync();
        }
        Ok(())
    }

    /// An empty file to fill and [`commit`](Self::commit).
    pub fn stage(&self) -> io::Result<Staged> {
        let previous =
            fs::metadata(self.target()).or_else(|_| fs::metadata(self.place.hidden(SET_ASIDE)));
        Staged::new(&self.place, previous.ok())
    }

    /// Puts the file in its place. If somebody else's is there, both are kept, and the error says
    /// where.
    pub fn commit(&mut self, staged: Staged) -> io::Result<()> {
        let finished: TempPath = staged.finish()?;
        let mark: Option<Mark> = Mark::of(&finished);
        let renamed = match self.is_occupied() {
            true => finished.persist(self.target()),
            false => rename_if_free(finished, self.target()),
        };
        match renamed {
            Ok(()) => (self.replaceable, self.is_set_aside) = (mark, false),
            Err(PathPersistError { error, path }) if error.kind() == ErrorKind::AlreadyExists => {
                let spare: &Path = self.keep_as_spare(path)?;
                return Err(io::Error::other(format!(
                    "another program has put a file there, which is left as it is; this run's is in {}",
                    path_text(spare)
                )));
            }
            Err(failure) => return Err(failure.error),
        }
        self.place.sync();
        let _ = fs::remove_file(self.place.hidden(SET_ASIDE));
        Ok(())
    }

    /// For `result.h5` that is `result-XXXXXX.h5`, under one name for the whole run.
    fn keep_as_spare(&mut self, finished: TempPath) -> io::Result<&Path> {
        let spare: PathBuf = match self.spare.take() {
            Some(spare) => spare,
            None => {
                let target: &Path = self.target();
                let (mut prefix, mut suffix) = (OsString::new(), OsString::new());
                prefix.extend([target.file_stem().unwrap_or_default(), "-".as_ref()]);
                suffix.extend(target.extension().into_iter().flat_map(|end| [".".as_ref(), end]));
                let mut builder = tempfile::Builder::new();
                builder.prefix(&prefix).suffix(&suffix).tempfile_in(&self.place.folder)?.keep()?.1
            }
        };
        let spare: &Path = self.spare.insert(spare);
        finished.persist(spare)?;
        self.place.sync();
        Ok(spare)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let hidden: PathBuf = self.place.hidden(SET_ASIDE);
        let _ = match (self.is_set_aside, Mark::of(self.target())) {
            (true, None) => fs::rename(hidden, self.target()),
            (true, Some(_)) => fs::remove_file(hidden),
            (false, _) => Ok(()),
        };
        let path: PathBuf = self.place.hidden(LOCK);
        if is_at(&self.lock, &path) {
            let _ = fs::remove_file(path);
        }
        // A forked child would hold the lock beyond the closing of the file.
        let _ = self.lock.unlock();
    }
}

fn rename_if_free(file: TempPath, target: &Path) -> Result<(), PathPersistError> {
    file.persist_noclobber(target).or_else(|failure| match Mark::of(target) {
        Some(_) => Err(PathPersistError { error: ErrorKind::AlreadyExists.into(), ..failure }),
        // Some file systems can only rename without looking.
        None => failure.path.persist(target),
    })
}

fn lock(path: &Path) -> io::Result<File> {
    for _ in 0..ATTEMPTS {
        let mut options = File::options();
        options.read(true).custom_flags(libc::O_NOFOLLOW);
        // A file that another user's run has left can only be read.
        let file: File = (options.clone().write(true).create(true).open(path))
            .or_else(|error| options.open(path).map_err(|_| error))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => break,
            Ok(()) if !is_at(&file, path) => {}
            // Any other error says that this file system has no locks.
            _ => return Ok(file),
        }
    }
    let message = "another run is writing to it; wait for its end, or choose another name";
    Err(io::Error::new(ErrorKind::ResourceBusy, message))
}

fn is_at(file: &File, path: &Path) -> bool {
    let identity = |file: io::Result<fs::Metadata>| file.ok().map(|file| (file.dev(), file.ino()));
    identity(file.metadata()) == identity(fs::metadata(path))
}

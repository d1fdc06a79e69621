//! Replacing a file so that a crash at any moment leaves either the old one or the new one.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// A temporary file beside its target. It is removed unless it is committed.
pub struct Staged {
    pub file: File,
    pub path: PathBuf,
    target: PathBuf,
    committed: bool,
}

/// Finds out whether a result could be saved at `target`, which is left as it is.
pub fn probe(target: &Path) -> io::Result<()> {
    Staged::beside(target).map(drop)
}

impl Staged {
    /// Also removes what killed runs have left of their saves to the same target.
    pub fn beside(target: &Path) -> io::Result<Staged> {
        let target: PathBuf = behind_links(target)?;
        let previous: Option<fs::Metadata> = match fs::metadata(&target) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            found => found.ok(),
        };
        let plain: bool = previous.as_ref().is_none_or(fs::Metadata::is_file)
            && !target.as_os_str().as_bytes().ends_with(b"/");
        let (true, Some(folder), Some(name)) = (plain, target.parent(), target.file_name()) else {
            return Err(io::Error::other("this is a folder, a pipe or a device"));
        };
        let prefix: String = format!(".parabolt-{:08x}-", crc32fast::hash(name.as_bytes()));
        remove_all_named(folder, &prefix);
        // With a name of its own, a second run to the same target cannot mix its bytes with ours.
        let unique: u64 = RandomState::new().hash_one(std::process::id());
        let path: PathBuf = folder.join(format!("{prefix}{unique:016x}.partial"));
        let file: File = File::create_new(&path)?;
        Ok(Staged { file, path, target, committed: false })
    }

    /// Puts the file in its target's place, and both on the disk.
    pub fn commit(mut self) -> io::Result<()> {
        if let Ok(previous) = fs::metadata(&self.target) {
            // Some file systems know no permissions.
            let _ = self.file.set_permissions(previous.permissions());
        }
        self.file.sync_all()?;
        fs::rename(&self.path, &self.target)?;
        self.committed = true;
        // Some cannot sync a folder; the new file is in place all the same.
        let _ = self.target.parent().map(|folder| File::open(folder)?.sync_all());
        Ok(())
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        if !self.committed {
            // After a failure HDF5 may keep the file open, and with it the space on the disk.
            let _ = self.file.set_len(0);
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// The path at the end of a chain of symbolic links, whether or not a file is there yet.
fn behind_links(path: &Path) -> io::Result<PathBuf> {
    let mut path: PathBuf = std::path::absolute(path)?;
    for _ in 0..MOST_LINKS {
        let Ok(next) = fs::read_link(&path) else { return Ok(path) };
        path.pop();
        path.push(next);
    }
    Err(io::Error::from_raw_os_error(libc::ELOOP))
}

fn remove_all_named(folder: &Path, prefix: &str) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().as_bytes().starts_with(prefix.as_bytes()) {
            let _ = fs::remove_file(entry.path());
        }
    }
}

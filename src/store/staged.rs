//! Replacing a file so that a crash at any moment leaves either the old one or the new one.

use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;
const SUFFIX: &str = ".partial";
/// HDF5 and the other ranks open the file by its name, also where the result is read-only.
const OWNER_WRITES: u32 = 0o600;

/// Where a file is to be, and the names of the hidden files that go with it.
pub struct Destination {
    /// Absolute, and no symbolic link.
    pub target: PathBuf,
    pub folder: PathBuf,
    prefix: String,
}

impl Destination {
    pub fn of(path: &Path) -> io::Result<Destination> {
        let target: PathBuf = behind_links(path)?;
        let previous: Option<Metadata> = match fs::metadata(&target) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            found => found.ok(),
        };
        let plain: bool = previous.as_ref().is_none_or(Metadata::is_file)
            && !target.as_os_str().as_bytes().ends_with(b"/");
        let (true, Some(folder), Some(name)) = (plain, target.parent(), target.file_name()) else {
            return Err(io::Error::other("this is a folder, a pipe or a device"));
        };
        let prefix = format!(".parabolt-{:08x}-", crc32fast::hash(name.as_bytes()));
        Ok(Destination { folder: folder.to_owned(), target, prefix })
    }

    /// The same for all paths that lead to the target.
    pub fn canonical(&self) -> io::Result<PathBuf> {
        Ok(self.folder.canonicalize()?.join(self.target.file_name().unwrap_or_default()))
    }

    pub fn hidden(&self, purpose: &str) -> PathBuf {
        self.folder.join(format!("{}{purpose}", self.prefix))
    }

    /// Removes what killed runs have left of their saves.
    pub fn remove_staged(&self) {
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let is_staged = |name: &str| name.starts_with(&self.prefix) && name.ends_with(SUFFIX);
            if entry.file_name().to_str().is_some_and(is_staged) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    /// Puts the folder's entries on the disk, where the file system can.
    pub fn sync(&self) {
        let _ = File::open(&self.folder).and_then(|folder| folder.sync_all());
    }
}

/// A hidden file that is to take another's place. It is removed unless it does.
pub struct Staged {
    pub file: File,
    pub path: TempPath,
    permissions: Option<Permissions>,
}

impl Staged {
    /// At no moment is it open to anyone whom the `previous` file shuts out.
    pub fn new(place: &Destination, previous: Option<Metadata>) -> io::Result<Staged> {
        let mode: u32 = if previous.is_some() { OWNER_WRITES } else { 0o666 };
        let create = |path: &Path| {
            File::options().read(true).write(true).create_new(true).mode(mode).open(path)
        };
        let mut builder = tempfile::Builder::new();
        let (file, path) = builder
            .prefix(&place.prefix)
            .suffix(SUFFIX)
            .make_in(&place.folder, create)?
            .into_parts();
        let permissions: Option<Permissions> = previous.map(|previous| {
            let mut mode: u32 = previous.mode();
            if fchown(&file, None, Some(previous.gid())).is_err() {
                // Another group gets what everyone has.
                mode = mode & !0o070 | (mode & 0o007) << 3;
            }
            // Some file systems know no permissions.
            let _ = file.set_permissions(Permissions::from_mode(mode | OWNER_WRITES));
            Permissions::from_mode(mode)
        });
        Ok(Staged { file, path, permissions })
    }

    /// The finished file, on the disk and ready to be renamed.
    pub fn finish(self) -> io::Result<TempPath> {
        let _ = self.permissions.map(|permissions| self.file.set_permissions(permissions));
        self.file.sync_all().map(|()| self.path)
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

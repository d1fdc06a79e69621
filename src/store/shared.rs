//! One file as plain bytes, of which each rank reads and writes its own parts.
//!
//! Ranks do so directly if all of them find the file that rank 0 has open. Otherwise rank 0 does it
//! for them, one rank after the other.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use crc32fast::Hasher;

use crate::cluster::World;
use crate::spacetime::even_share;

const BUFFER_BYTES: u64 = 1 << 17;

/// Bytes, and where they start in the file.
pub type Extent = (u64, Vec<u8>);

/// Its methods are collective. All ranks get the same error, as the system's message.
pub struct SharedFile<'a> {
    pub world: &'a World,
    pub length: u64,
    /// Rank 0's handle.
    original: Option<&'a File>,
    /// Where all ranks have found the file, with this rank's handle for reading.
    found: Option<(PathBuf, File)>,
}

impl<'a> SharedFile<'a> {
    /// Shares the file that rank 0, and no other, gives with its path.
    pub fn join(world: &'a World, opened: Option<(&'a File, &Path)>) -> Result<Self, String> {
        let identity = |file: &File| {
            file.metadata().map(|file| (file.len(), file.ino(), file.mtime(), file.mtime_nsec()))
        };
        let describe = |(file, path): (&File, &Path)| {
            Ok((OsString::from(std::path::absolute(path)?), identity(file)?))
        };
        let (path, expected) = world.broadcast(agreed(world, opened.map(describe).transpose())?);
        // Opening a pipe would wait for a writer.
        let file: Option<File> = Some(Path::new(&path))
            .filter(|path| world.size() > 1 && path.is_file())
            .and_then(|path| File::open(path).ok())
            .filter(|file| identity(file).is_ok_and(|found| found == expected));
        let everywhere: bool = !world.any(file.is_none());
        let found = file.filter(|_| everywhere).map(|file| (path.into(), file));
        Ok(Self { world, length: expected.0, original: opened.map(|(file, _)| file), found })
    }

    /// Writes each rank's extents. All but rank 0's own are then on the disk.
    pub fn write(&mut self, extents: &[Extent]) -> Result<(), String> {
        let world: &World = self.world;
        if let Some((path, _)) = self.found.take()
            && !world.any(write_durably(&path, extents).is_err())
        {
            // Not every network file system keeps what several nodes write into one page.
            let file: Option<File> = File::open(&path).ok().filter(|file| holds(file, extents));
            if !world.any(file.is_none()) {
                self.found = file.map(|file| (path, file));
                return Ok(());
            }
        }
        let Some(file) = self.original else {
            // Sent unasked, all ranks' extents could pile up on rank 0.
            world.exchange::<(), ()>(&[], &[0]);
            world.exchange::<_, ()>(&[(0, extents)], &[]);
            return agreed(world, Ok(()));
        };
        let mut outcome: io::Result<()> = write_all(file, extents);
        for rank in 1..world.size() {
            let extents: Vec<Extent> = world.exchange(&[(rank, ())], &[rank]).remove(0);
            outcome = outcome.and_then(|()| write_all(file, &extents));
        }
        agreed(world, outcome)
    }

    /// The bytes in each rank's range, which must lie within the file.
    pub fn read(&self, range: Range<u64>) -> Result<Vec<u8>, String> {
        let world: &World = self.world;
        if let Some((_, file)) = &self.found {
            return agreed(world, read_range(file, range));
        }
        let asked: Vec<(usize, Range<u64>)> = world.post((!world.is_root()).then_some((0, &range)));
        let Some(file) = self.original else {
            let bytes: Result<Vec<u8>, String> = world.exchange::<(), _>(&[], &[0]).remove(0);
            return agreed(world, bytes.map_err(io::Error::other));
        };
        for (rank, range) in asked {
            let bytes = read_range(file, range).map_err(|error| error.to_string());
            world.exchange::<_, ()>(&[(rank, bytes)], &[]);
        }
        agreed(world, read_range(file, range))
    }

    /// The CRC-32 of all bytes from `start` on.
    pub fn checksum(&self, start: u64) -> Result<u32, String> {
        let length: u64 = self.length.saturating_sub(start);
        let (handle, range) = match (&self.found, self.original) {
            (Some((_, file)), _) => (Some(file), even_share(self.world, length)),
            (None, file) => (file, 0..file.map_or(0, |_| length)),
        };
        let sum =
            handle.map_or(Ok(0), |file| checksum(file, start + range.start..start + range.end));
        let part: (u32, u64) = (agreed(self.world, sum)?, range.end - range.start);
        let joined = self.world.reduce_in_order(part, |earlier, later| {
            let mut hasher = Hasher::new_with_initial_len(earlier.0, earlier.1);
            hasher.combine(&Hasher::new_with_initial_len(later.0, later.1));
            (hasher.finalize(), earlier.1 + later.1)
        });
        Ok(joined.0)
    }
}

/// Collective: the message of the first rank that has an error, on all ranks.
pub fn agreed<T>(world: &World, outcome: io::Result<T>) -> Result<T, String> {
    let outcome: Result<T, String> = outcome.map_err(|error| error.to_string());
    world.first(outcome.as_ref().err().cloned()).map_or(outcome, |(_, message)| Err(message))
}

fn write_all(file: &File, extents: &[Extent]) -> io::Result<()> {
    extents.iter().try_for_each(|(start, bytes)| file.write_all_at(bytes, *start))
}

fn write_durably(path: &Path, extents: &[Extent]) -> io::Result<()> {
    if extents.is_empty() {
        return Ok(());
    }
    let file: File = File::options().write(true).open(path)?;
    write_all(&file, extents)?;
    file.sync_data()
}

fn holds(file: &File, extents: &[Extent]) -> bool {
    extents.iter().all(|(start, bytes)| {
        checksum(file, *start..start + bytes.len() as u64)
            .is_ok_and(|sum| sum == crc32fast::hash(bytes))
    })
}

fn read_range(file: &File, range: Range<u64>) -> io::Result<Vec<u8>> {
    let mut bytes: Vec<u8> = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start).map(|()| bytes)
}

fn checksum(file: &File, range: Range<u64>) -> io::Result<u32> {
    let mut hasher = Hasher::new();
    for start in range.clone().step_by(BUFFER_BYTES as usize) {
        hasher.update(&read_range(file, start..range.end.min(start + BUFFER_BYTES))?);
    }
    Ok(hasher.finalize())
}

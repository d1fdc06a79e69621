//! The few things that the format asks of HDF5.

use std::fmt::Display;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::path::Path;
use std::str::FromStr;
use std::{fs, io};

use hdf5::dataset::{AllocTime, FillTime};
use hdf5::types::VarLenUnicode;
use hdf5::{Dataset, File, FileBuilder, Group, H5Type};

use super::StoreCause;
use super::seal::SEAL_BYTES;

/// A binary exponent up to this is far beyond any product of doubles over all dimensions, and far from
/// overflowing.
const MAX_EXPONENT: u64 = 1 << 40;

/// Opens for reading the file at `path`, which `handle` holds open.
pub fn open(path: &Path, handle: &fs::File) -> hdf5::Result<File> {
    let mut builder: FileBuilder = builder();
    // HDF5 merges all opens of a file through one driver, and refuses those with other flags. The
    // host program, or its h5py, may hold the file through the default driver.
    builder.fapl().stdio();
    builder.open(name_of(path, handle))
}

/// Starts an HDF5 file in the one at `path`, which `handle` holds open.
pub fn create(path: &Path, handle: &fs::File) -> hdf5::Result<File> {
    let mut builder: FileBuilder = builder();
    // From this version on, HDF5 guards its own structures with checksums.
    builder.fapl().libver_v18();
    // Buffered data are written when their dataset is dropped, and an error there would be lost.
    builder.fapl().sieve_buf_size(0);
    builder.fcpl().userblock(SEAL_BYTES).obj_track_times(false);
    builder.create(name_of(path, handle))
}

fn builder() -> FileBuilder {
    let mut builder = FileBuilder::new();
    // Files are never changed in place, and many cluster file systems have no locks.
    builder.fapl().file_locking(false);
    builder
}

/// The bindings take only names in UTF-8.
fn name_of(path: &Path, handle: &fs::File) -> String {
    path.to_str().map_or_else(|| format!("/dev/fd/{}", handle.as_raw_fd()), str::to_owned)
}

/// The system's error behind one of HDF5, which tells it only within a long message.
pub fn system_error(error: hdf5::Error) -> io::Error {
    let details: String = match &error {
        hdf5::Error::HDF5(stack) => format!("{:?}", stack.clone().expand()),
        hdf5::Error::Internal(_) => String::new(),
    };
    let number = |rest: &str| rest.split(',').next()?.parse().ok();
    let code: Option<i32> = details.split("errno = ").nth(1).and_then(number);
    code.map_or_else(|| io::Error::other(error.to_string()), io::Error::from_raw_os_error)
}

fn unicode(text: impl Display) -> hdf5::Result<VarLenUnicode> {
    VarLenUnicode::from_str(&text.to_string()).map_err(|error| error.to_string().into())
}

/// A group of a file that is being written.
pub struct Sink(pub Group);

impl Sink {
    pub fn group(&self, name: &str) -> hdf5::Result<Sink> {
        self.0.create_group(name).map(Sink)
    }

    pub fn attribute<T: H5Type>(&self, name: &str, value: T) -> hdf5::Result<()> {
        self.0.new_attr::<T>().create(name)?.write_scalar(&value)
    }

    /// An attribute that is 0 or 1.
    pub fn flag(&self, name: &str, value: bool) -> hdf5::Result<()> {
        self.attribute(name, u64::from(value))
    }

    /// A string attribute.
    pub fn word(&self, name: &str, word: impl Display) -> hdf5::Result<()> {
        self.attribute(name, unicode(word)?)
    }

    /// A string dataset, which may be long.
    pub fn text(&self, name: &str, text: &str) -> hdf5::Result<()> {
        self.0.new_dataset::<VarLenUnicode>().create(name)?.write_scalar(&unicode(text)?)
    }

    /// Makes a dataset whose entries are written later as plain bytes, and returns where they start.
    pub fn reserve<T: H5Type>(&self, path: &str, shape: &[usize]) -> hdf5::Result<u64> {
        let builder = self.0.new_dataset::<T>().obj_track_times(false).no_chunk();
        let builder = builder.alloc_time(Some(AllocTime::Early)).fill_time(FillTime::Never);
        let dataset: Dataset = builder.shape(shape).create(path)?;
        let start: Option<u64> = if dataset.size() == 0 { Some(0) } else { dataset.offset() };
        start.ok_or_else(|| format!("HDF5 has made no room for {path}").into())
    }

    pub fn table<T: H5Type>(&self, name: &str, shape: &[usize], values: &[T]) -> hdf5::Result<()> {
        self.0
            .new_dataset::<T>()
            .obj_track_times(false)
            .shape(shape)
            .create(name)?
            .write_raw(values)
    }

    pub fn list<T: H5Type>(
        &self,
        name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> hdf5::Result<()> {
        let values: Vec<T> = values.into_iter().collect();
        self.table(name, &[values.len()], &values)
    }
}

/// A group of a file that is being read. Errors name the part at fault.
pub struct Source(pub Group);

impl Source {
    pub fn group(&self, name: &str) -> Result<Source, StoreCause> {
        self.0.group(name).map(Source).map_err(|_| self.invalid(name))
    }

    /// Whether it holds a group or a dataset of this name.
    pub fn has(&self, name: &str) -> bool {
        self.0.link_exists(name)
    }

    /// What `read` makes of a dataset, if there is one of this name.
    pub fn optional<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Source, &str) -> Result<T, StoreCause>,
    ) -> Result<Option<T>, StoreCause> {
        self.has(name).then(|| read(self, name)).transpose()
    }

    /// The same for a group.
    pub fn optional_group<T>(
        &self,
        name: &str,
        read: impl FnOnce(&Source) -> Result<T, StoreCause>,
    ) -> Result<Option<T>, StoreCause> {
        self.has(name).then(|| read(&self.group(name)?)).transpose()
    }

    pub fn invalid(&self, name: &str) -> StoreCause {
        StoreCause::invalid(&format!("{}/{name}", self.0.name().trim_end_matches('/')))
    }

    pub fn require(&self, valid: bool, name: &str) -> Result<(), StoreCause> {
        if valid { Ok(()) } else { Err(self.invalid(name)) }
    }

    pub fn attribute<T: H5Type>(&self, name: &str) -> Result<T, StoreCause> {
        self.0.attr(name).and_then(|found| found.read_scalar()).map_err(|_| self.invalid(name))
    }

    pub fn flag(&self, name: &str) -> Result<bool, StoreCause> {
        Ok(self.attribute::<u64>(name)? != 0)
    }

    /// An attribute that is a binary exponent.
    pub fn exponent(&self, name: &str) -> Result<i64, StoreCause> {
        let exponent: i64 = self.attribute(name)?;
        self.require(exponent.unsigned_abs() <= MAX_EXPONENT, name).map(|()| exponent)
    }

    /// A string attribute, parsed.
    pub fn word<T: FromStr>(&self, name: &str) -> Result<T, StoreCause> {
        self.attribute::<VarLenUnicode>(name)?.parse().map_err(|_| self.invalid(name))
    }

    pub fn text(&self, name: &str) -> Result<String, StoreCause> {
        let text = self.dataset(name)?.read_scalar::<VarLenUnicode>();
        text.map(String::from).map_err(|_| self.invalid(name))
    }

    /// A dataset whose entries are all in the file, so that reading it takes bounded memory.
    pub fn dataset(&self, name: &str) -> Result<Dataset, StoreCause> {
        let dataset: Dataset = self.0.dataset(name).map_err(|_| self.invalid(name))?;
        self.require(dataset.size() as u64 <= dataset.storage_size(), name)?;
        Ok(dataset)
    }

    /// The number of entries of a dataset that must have some.
    pub fn length(&self, name: &str) -> Result<usize, StoreCause> {
        let length: usize = self.dataset(name)?.size();
        self.require(length > 0, name).map(|()| length)
    }

    /// All entries of a dataset, row by row.
    pub fn list<T: H5Type>(&self, name: &str) -> Result<Vec<T>, StoreCause> {
        self.dataset(name)?.read_raw().map_err(|_| self.invalid(name))
    }

    /// All entries of a dataset that must have `length` of them.
    pub fn column<T: H5Type>(&self, name: &str, length: usize) -> Result<Vec<T>, StoreCause> {
        let values: Vec<T> = self.list(name)?;
        self.require(values.len() == length, name)?;
        Ok(values)
    }

    /// The same for numbers that are not negative.
    pub fn sizes(&self, name: &str, length: usize) -> Result<Vec<f64>, StoreCause> {
        let values: Vec<f64> = self.column(name, length)?;
        self.require(values.iter().all(|&value| value >= 0.0), name).map(|()| values)
    }

    /// The same for binary exponents.
    pub fn exponents(&self, name: &str, length: usize) -> Result<Vec<i64>, StoreCause> {
        let values: Vec<i64> = self.column(name, length)?;
        self.require(values.iter().all(|value| value.unsigned_abs() <= MAX_EXPONENT), name)
            .map(|()| values)
    }

    /// As [`column`](Self::column), or zeros if the file has no such dataset.
    pub fn optional_column<T: H5Type + Clone + Default>(
        &self,
        name: &str,
        length: usize,
    ) -> Result<Vec<T>, StoreCause> {
        if self.has(name) { self.column(name, length) } else { Ok(vec![T::default(); length]) }
    }

    /// The `count` ranges into which a dataset of offsets cuts a list of `total` entries.
    pub fn ranges(
        &self,
        name: &str,
        count: usize,
        total: usize,
    ) -> Result<Vec<Range<usize>>, StoreCause> {
        let offsets: Vec<usize> = self.column(name, count + 1)?;
        self.require(offsets[0] == 0 && offsets.is_sorted() && offsets[count] == total, name)?;
        Ok(offsets.windows(2).map(|ends| ends[0]..ends[1]).collect())
    }
}

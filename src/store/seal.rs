//! The length and checksum in HDF5's user block, which are checked before a file is trusted.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;

use super::shared::SharedFile;
use super::{StoreCause, TYPE, VERSION};

/// The size of the user block.
pub const SEAL_BYTES: u64 = 512;

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// What the user block says of the rest of its file.
#[derive(Clone, Copy)]
pub struct Seal {
    version: u64,
    length: u64,
    checksum: u32,
}

impl Seal {
    /// Collective: the seal that fits a file as it is.
    pub fn of(file: &SharedFile) -> Result<Seal, String> {
        Ok(Seal { version: VERSION, length: file.length, checksum: file.checksum(SEAL_BYTES)? })
    }

    /// Whether both stand for the same bytes.
    pub fn fits(self, other: Seal) -> bool {
        (self.length, self.checksum) == (other.length, other.checksum)
    }

    pub fn write(self, file: &File) -> io::Result<()> {
        file.write_all_at(&self.block(), 0)
    }

    /// The seal that a newly opened file bears, if the file has this format.
    pub fn read(file: &File) -> Result<Seal, StoreCause> {
        let mut block: Vec<u8> = Vec::new();
        file.take(SEAL_BYTES).read_to_end(&mut block)?;
        if !block.starts_with(TYPE.as_bytes()) {
            let hdf5: bool = block.starts_with(HDF5_SIGNATURE);
            return Err(if hdf5 { StoreCause::ForeignHdf5 } else { StoreCause::Foreign });
        }
        let text = String::from_utf8_lossy(&block);
        let field = |name: &str, radix: u32| {
            let digits: Option<&str> = text.lines().find_map(|line| line.strip_prefix(name));
            digits
                .and_then(|digits| u64::from_str_radix(digits, radix).ok())
                .ok_or(StoreCause::Foreign)
        };
        let version: u64 = field("version ", 10)?;
        if version > VERSION {
            return Err(StoreCause::Newer { version });
        }
        let seal =
            Seal { version, length: field("length ", 10)?, checksum: field("crc32 ", 16)? as u32 };
        if seal.block() == block { Ok(seal) } else { Err(seal.broken_by(file)) }
    }

    /// What is wrong with a file that does not fit this seal.
    pub fn broken_by(self, file: &File) -> StoreCause {
        match file.metadata().map(|file| file.len()) {
            Ok(length) if length < self.length => {
                StoreCause::Truncated { length, expected: self.length }
            }
            _ => StoreCause::Checksum,
        }
    }

    fn block(self) -> Vec<u8> {
        let Seal { version, length, checksum } = self;
        let text: String =
            format!("{TYPE}\nversion {version}\nlength {length}\ncrc32 {checksum:08x}\n");
        let mut block: Vec<u8> = text.into_bytes();
        block.resize(SEAL_BYTES as usize, 0);
        block
    }
}

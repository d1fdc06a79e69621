//! Reads files of bounded size and decodes them, however they were saved.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::OnceLock;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::error::{Cause, Location, ProblemError};

/// The first bytes of files that are given by mistake.
const SIGNATURES: [(&[u8], &str); 4] = [
    (b"\x89HDF", "an HDF5 file"),
    (b"PK\x03\x04", "a workbook or ZIP archive"),
    (b"\xd0\xcf\x11\xe0", "a workbook or office document"),
    (b"\x1f\x8b", "a gzip archive"),
];

/// Decoded text with `\n` line ends, and the name of the file that it came from.
#[derive(Debug)]
pub struct Document {
    pub name: Option<String>,
    pub text: String,
    /// Only a result file's text has this: the first reason why it would be refused today.
    pub doubt: Option<OnceLock<String>>,
}

impl Document {
    /// Reads a file or pipe of at most `limit` bytes.
    pub fn read(path: &Path, limit: usize) -> Result<Document, ProblemError> {
        let name: Option<String> = Some(path.display().to_string());
        match read_bytes(path, limit).and_then(|bytes| decode(&bytes)) {
            Ok(text) => Ok(Document::new(name, &text)),
            Err(cause) => {
                Err(ProblemError::new(Location { file: name, ..Location::default() }, cause))
            }
        }
    }

    /// Drops byte-order and end-of-file marks, and unifies the line ends.
    pub fn new(name: Option<String>, text: &str) -> Document {
        let text: &str = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
        let text: String = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        Document { name, text, doubt: None }
    }

    /// Refuses input whose bound has no proof. A result that an earlier release made of such input
    /// must still open, so there the error only marks the bound as unproved.
    pub fn object(&self, error: ProblemError) -> Result<(), ProblemError> {
        let doubt: &OnceLock<String> = self.doubt.as_ref().ok_or_else(|| error.clone())?;
        doubt.get_or_init(|| format!("input that a new run would refuse ({error})"));
        Ok(())
    }

    /// The file as a whole.
    pub fn location(&self) -> Location {
        Location { file: self.name.clone(), ..Location::default() }
    }

    /// The line and column of the byte at `offset`.
    pub fn locate(&self, offset: usize) -> Location {
        let (mut line, mut column) = (1, 1);
        for (_, character) in self.text.char_indices().take_while(|(at, _)| *at < offset) {
            (line, column) = if character == '\n' { (line + 1, 1) } else { (line, column + 1) };
        }
        Location { line: Some(line), column: Some(column), ..self.location() }
    }
}

fn read_bytes(path: &Path, limit: usize) -> Result<Vec<u8>, Cause> {
    let unreadable = |error: std::io::Error| Cause::Unreadable { reason: error.to_string() };
    let metadata: std::fs::Metadata = path.metadata().map_err(unreadable)?;
    if metadata.is_dir() {
        return Err(Cause::Folder);
    }
    if metadata.len() > limit as u64 {
        return Err(Cause::FileTooLarge { limit });
    }
    // Pipes and devices state no size, and may never end.
    let mut bytes: Vec<u8> = Vec::with_capacity(metadata.len() as usize);
    let file: File = File::open(path).map_err(unreadable)?;
    file.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() > limit { Err(Cause::FileTooLarge { limit }) } else { Ok(bytes) }
}

/// The text of a file. Only comments and headers hold more than ASCII, so any code page may be
/// read as Windows-1252 without changing the meaning.
pub fn decode(bytes: &[u8]) -> Result<String, Cause> {
    if let Some((_, what)) = SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)) {
        return Err(Cause::NotText { what });
    }
    let text: String = if let Some(rest) = bytes.strip_prefix(b"\xff\xfe\0\0") {
        decode_utf32(rest, u32::from_le_bytes)
    } else if let Some(rest) = bytes.strip_prefix(b"\0\0\xfe\xff") {
        decode_utf32(rest, u32::from_be_bytes)
    } else {
        // A byte-order mark overrides the guess.
        guess_encoding(bytes).decode(bytes).0.into_owned()
    };
    let binary: bool = text.trim_end_matches('\0').contains('\0');
    if binary { Err(Cause::NotText { what: "binary data" }) } else { Ok(text) }
}

fn guess_encoding(bytes: &[u8]) -> &'static Encoding {
    // In UTF-16, every ASCII character has a zero byte, always on the same side.
    let count = |wanted: fn(&[u8]) -> bool| bytes.chunks_exact(2).filter(|p| wanted(p)).count();
    let little: usize = count(|pair| pair[0] != 0 && pair[1] == 0);
    let big: usize = count(|pair| pair[0] == 0 && pair[1] != 0);
    if 8 * little.max(big) > bytes.len() {
        if little >= big { UTF_16LE } else { UTF_16BE }
    } else if std::str::from_utf8(bytes).is_ok() {
        encoding_rs::UTF_8
    } else {
        WINDOWS_1252
    }
}

fn decode_utf32(bytes: &[u8], number: fn([u8; 4]) -> u32) -> String {
    let character = |unit: &[u8]| unit.try_into().ok().map(number).and_then(char::from_u32);
    bytes.chunks(4).map(|unit| character(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

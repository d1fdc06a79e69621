//! Reads text files of bounded size, and finds places in them.

use std::fs::File;
use std::io::Read;
use std::iter::successors;
use std::path::Path;
use std::sync::OnceLock;

use super::error::{Cause, Location, ProblemError};

/// The bytes between two places whose line and column are kept.
const STRIDE: usize = 256;

/// Decoded text with `\n` line ends, and the name of the file that it came from.
#[derive(Debug)]
pub struct Document {
    pub name: Option<String>,
    pub text: String,
    /// Only a result file's text has this: the first reason why it would be refused today.
    pub doubt: Option<OnceLock<String>>,
    /// Every `STRIDE`th byte's place, so that an error costs the same anywhere in a long file.
    pub places: Vec<Position>,
}

#[derive(Clone, Copy, Debug)]
pub struct Position {
    line: usize,
    column: usize,
}

impl Position {
    fn after(self, bytes: &[u8]) -> Position {
        bytes.iter().fold(self, |place, byte| match byte {
            b'\n' => Position { line: place.line + 1, column: 1 },
            // These continue a character.
            0x80..0xc0 => place,
            _ => Position { column: place.column + 1, ..place },
        })
    }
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
        let mut strides = text.as_bytes().chunks_exact(STRIDE);
        let next = |place: &Position| Some(place.after(strides.next()?));
        let places: Vec<Position> =
            successors(Some(Position { line: 1, column: 1 }), next).collect();
        Document { name, text, doubt: None, places }
    }

    /// Refuses input whose bound has no proof. A result that an earlier release made of such input
    /// must still open, so there the error only marks the bound as unproved.
    pub fn refuse_unless_stored(&self, error: ProblemError) -> Result<(), ProblemError> {
        let doubt: &OnceLock<String> = self.doubt.as_ref().ok_or_else(|| error.clone())?;
        doubt.get_or_init(|| format!("input that a new run would refuse ({error})"));
        Ok(())
    }

    /// The file as a whole.
    pub fn location(&self) -> Location {
        Location { file: self.name.clone(), ..Location::default() }
    }

    pub fn error_in_line(&self, line: usize, cause: Cause) -> ProblemError {
        ProblemError::new(Location { line: Some(line), ..self.location() }, cause)
    }

    /// The line and column of the byte at `offset`.
    pub fn locate(&self, offset: usize) -> Location {
        let (bytes, offset) = (self.text.as_bytes(), offset.min(self.text.len()));
        let Position { line, column } =
            self.places[offset / STRIDE].after(&bytes[offset - offset % STRIDE..offset]);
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

/// The text of a file in UTF-8, or in UTF-16 with a byte-order mark. A code page's letters turn into
/// replacement characters, which do no harm in comments and titles, and which names refuse.
pub fn decode(bytes: &[u8]) -> Result<String, Cause> {
    let text: String = encoding_rs::UTF_8.decode(bytes).0.into_owned();
    if text.trim_end_matches('\0').contains('\0') { Err(Cause::NotText) } else { Ok(text) }
}

/// Splits at a separator outside all brackets.
pub fn split_outside_brackets(text: &str, separator: char) -> Vec<&str> {
    let mut depth: isize = 0;
    let separates = |character: char| {
        depth += isize::from("([".contains(character)) - isize::from(")]".contains(character));
        character == separator && depth == 0
    };
    text.split(separates).map(str::trim).collect()
}

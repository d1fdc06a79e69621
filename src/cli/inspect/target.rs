//! Output files: their format, and the care not to overwrite.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::InspectError;
use super::picture::Encoding;
use crate::cli::CliError;
use crate::cli::ranks::on_root;
use crate::cli::run::refuse_input_as_output;
use crate::cluster::World;
use crate::store::Claim;
use crate::wording::{excerpt, path_text};

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Csv,
    Vtk,
    Picture(Encoding),
}

#[derive(clap::Args)]
pub struct Target {
    /// The file to write; its extension chooses the format
    #[arg(short, long, value_name = "FILE")]
    pub output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    pub force: bool,
}

impl Target {
    pub fn format(&self) -> Option<Format> {
        match self.output.extension()?.to_ascii_lowercase().to_str()? {
            "csv" => Some(Format::Csv),
            "vtk" => Some(Format::Vtk),
            "svg" => Some(Format::Picture(Encoding::Svg)),
            "png" => Some(Format::Picture(Encoding::Png)),
            _ => None,
        }
    }

    pub fn wrong_format(&self, known: &'static str) -> InspectError {
        InspectError::Extension { path: self.output.clone(), known }
    }

    /// Collective: refuses, before any work is done, a file that must not be replaced.
    pub fn check(&self, inputs: &[PathBuf]) -> Result<(), CliError> {
        let check = || {
            inputs.iter().try_for_each(|input| refuse_input_as_output(input, &self.output))?;
            match self.output.exists() && !self.force {
                true => Err(CliError::Exists { path: self.output.clone() }),
                false => Ok(()),
            }
        };
        on_root(World::get()?, check).map(drop)
    }

    /// Collective: rank 0 makes the contents and writes them, in full or not at all.
    pub fn write(
        &self,
        contents: impl FnOnce() -> Result<Vec<u8>, InspectError>,
    ) -> Result<(), CliError> {
        let unwritable = |source| CliError::Unwritable { path: self.output.clone(), source };
        let write = || {
            let bytes: Vec<u8> = contents()?;
            let mut claim = Claim::take(&self.output).map_err(unwritable)?;
            if claim.is_occupied() && !self.force {
                return Err(CliError::Exists { path: self.output.clone() });
            }
            let mut staged = claim.stage().map_err(unwritable)?;
            staged.file.write_all(&bytes).and_then(|()| claim.commit(staged)).map_err(unwritable)
        };
        on_root(World::get()?, write).map(drop)
    }

    /// The line that tells what was written.
    pub fn receipt(&self) -> String {
        format!("wrote {}", path_text(&self.output))
    }
}

/// A file's name without folder and extension, fit for a title.
pub fn short_name(path: &Path) -> String {
    excerpt(&path.file_stem().unwrap_or_default().to_string_lossy())
}

//! The same files for the Python package.

use std::path::PathBuf;

use super::{Marginal, SliceFlags, ViewFlags};
use crate::cli::inspect::picture::Size;
use crate::cli::inspect::target::Target;
use crate::cli::{CliError, Exit};
use crate::query::{Layout, Section};
use crate::solution::Solution;

/// A file of sections, as the Python package asks for it. The fields are the command's flags.
pub struct Export {
    pub output: PathBuf,
    pub force: bool,
    pub layout: Layout,
    pub times: Vec<f64>,
    pub title: Option<String>,
    pub size: Option<String>,
    pub log: bool,
}

/// Why an [`Export`] failed.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct ExportError {
    pub is_bad_input: bool,
    pub message: String,
}

impl Export {
    /// Collective: writes the slices through a point.
    pub fn slices(self, solution: &Solution, point: String) -> Result<(), ExportError> {
        self.write(|view| SliceFlags { view, point: Some(point) }.write(solution))
    }

    /// Collective: writes the marginals against a product of weights, or else a formula.
    pub fn marginals(
        self,
        solution: &Solution,
        weight: Vec<String>,
        formula: Option<String>,
    ) -> Result<(), ExportError> {
        self.write(|view| Marginal { view, weight, formula }.write(solution))
    }

    fn write(
        self,
        write: impl FnOnce(ViewFlags) -> Result<Vec<Section>, CliError>,
    ) -> Result<(), ExportError> {
        let Export { output, force, layout, times, title, size, log } = self;
        let Layout { dimensions, resolution } = layout;
        let size = size.map(|text| text.parse::<Size>()).transpose();
        let size = size.map_err(|cause| ExportError {
            is_bad_input: true,
            message: format!("size: {cause}"),
        })?;
        let (result, target) = (PathBuf::new(), Target { output, force });
        let view =
            ViewFlags { result, target, dimensions, time: times, resolution, title, size, log };
        let blame = |error: CliError| ExportError {
            is_bad_input: error.exit() == Exit::BadInput,
            message: error.to_string(),
        };
        view.check().and_then(|()| write(view)).map(drop).map_err(blame)
    }
}

//! The command line: arguments, progress, reports and exit statuses.

mod error;
mod output;

pub(crate) use error::{CliError, Exit};

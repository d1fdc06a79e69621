//! The command `scan`.

use std::path::Path;
use std::time::Instant;

use super::progress::Progress;
use super::run::{Invocation, refuse_input_as_output};
use super::table::{ScanTable, TableFile};
use super::{CliError, Exit, arguments, output, ranks};
use crate::problem::{Overrides, Problem};
use crate::run::Options;
use crate::scan::{Case, Scan};
use crate::solution::Job;
use crate::wording::path_text;

impl Invocation {
    pub fn scan(self, arguments: &arguments::ScanFlags) -> Result<Exit, CliError> {
        let (start, job, input) = (Instant::now(), Job(self.world), &arguments.problem);
        let problem: Problem = ranks::read_problem(self.world, input, &[])?;
        let overrides: Overrides = arguments.changes.overrides();
        let mut scan = Scan::new(problem, &arguments.set, move |case| overrides.apply(case))?;
        scan.max_case_time = arguments.max_case_time;
        let claim = |path: &Path| -> Result<TableFile, CliError> {
            ranks::on_root(self.world, || refuse_input_as_output(input, path))?;
            Ok(TableFile::claim(job, path, arguments.force, arguments.checkpoint_every)?)
        };
        let mut file: Option<TableFile> = arguments.output.as_deref().map(claim).transpose()?;
        let options = Options {
            threads: arguments.threads.threads,
            max_iterations: arguments.max_iterations,
            max_time: arguments.max_time.map(|time| time.saturating_sub(start.elapsed())),
            max_memory: arguments.max_memory.or_else(|| job.memory_limit()),
            halt: Some(self.halt),
            ..Options::default()
        };
        let mut progress = Progress::new(self.world, self.quiet, start);
        let observe = |cases: &[Case]| {
            if let Some(Err(error)) = file.as_mut().map(|file| file.save_if_due(&scan, cases)) {
                progress.warn(format_args!("warning: {error}; the scan goes on"));
            }
            progress.show_cases(cases.len(), scan.case_count());
        };
        let cases = scan.run(&options, observe).map_err(|error| CliError::solving(input, error))?;
        drop(progress);
        let table = ScanTable::new(&scan, &cases);
        if let Some((_, message)) = table.total_failure() {
            return Err(CliError::Scan { exit: table.exit(), message });
        }
        let saved = file.as_mut().map(|file| file.save(&table));
        match (&saved, &arguments.output) {
            _ if self.json => output::print_json(&table.report())?,
            (Some(Ok(())), _) if !table.has_numbers() => output::print("wrote no table")?,
            (Some(Ok(())), Some(path)) => output::print(format_args!("wrote {}", path_text(path)))?,
            // A table that could not be saved is not lost.
            _ => output::print(table.csv().trim_end())?,
        }
        saved.transpose()?;
        table.shortfalls().into_iter().for_each(output::note);
        Ok(table.exit())
    }
}

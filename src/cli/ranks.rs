//! Keeping the ranks of a job in step: one command, one problem, one outcome.

use std::ffi::OsString;
use std::path::Path;

use super::CliError;
use crate::cluster::World;
use crate::problem::Problem;

/// Flags that may differ between ranks, since nodes do.
const PER_RANK_FLAGS: [&str; 2] = ["--threads", "--max-memory"];

/// Collective: an error on all ranks, with one exit status, if any has one.
pub fn agree<T>(world: &World, outcome: Result<T, CliError>) -> Result<T, CliError> {
    let failure = outcome.as_ref().err().map(|error| (error.exit(), error.to_string()));
    match world.first(failure) {
        Some((rank, (exit, message))) if rank != world.rank() => {
            let message: String = message.trim_start_matches("error: ").trim_end().to_owned();
            Err(CliError::OtherRank { rank, exit, message })
        }
        _ => outcome,
    }
}

/// Collective: runs `work` on rank 0 alone, which may be the only one that sees the files.
pub fn on_root<T>(
    world: &World,
    work: impl FnOnce() -> Result<T, CliError>,
) -> Result<Option<T>, CliError> {
    agree(world, world.is_root().then(work).transpose())
}

/// Collective: the problem in the file that rank 0 reads, with the constants that are `set`.
pub fn read_problem(world: &World, path: &Path, set: &[String]) -> Result<Problem, CliError> {
    let read: Option<Problem> = on_root(world, || Ok(Problem::from_file(path)?))?;
    let text: String = world.broadcast(read.as_ref().map(|problem| problem.text().to_owned()));
    let parse = || Ok(Problem::from_named_toml(&path.display().to_string(), &text)?);
    let changed = |problem: Problem| Ok(problem.with_constants(set)?);
    agree(world, read.map_or_else(parse, Ok).and_then(changed))
}

/// Collective: refuses ranks with different commands, which would wait for each other for ever.
pub fn require_same_command(world: &World, words: &[OsString]) -> Result<(), CliError> {
    let here: Vec<String> = shared_words(words);
    let first: Vec<String> = world.broadcast(Some(here.clone()));
    let differing = || CliError::DifferentCommands { here: here.join(" "), first: first.join(" ") };
    agree(world, if here == first { Ok(()) } else { Err(differing()) })
}

fn shared_words(words: &[OsString]) -> Vec<String> {
    let mut words = words.iter().skip(1).map(|word| word.to_string_lossy());
    let mut shared: Vec<String> = Vec::new();
    while let Some(word) = words.next() {
        if PER_RANK_FLAGS.contains(&&*word) {
            words.next();
        } else if !word.split_once('=').is_some_and(|(flag, _)| PER_RANK_FLAGS.contains(&flag)) {
            shared.push(word.into_owned());
        }
    }
    shared
}

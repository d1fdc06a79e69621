//! The command line: arguments, progress, reports and exit statuses.

mod advice;
mod arguments;
mod check;
mod error;
mod info;
mod inspect;
mod output;
mod progress;

mod ranks;
mod report;
mod resume;
mod run;
mod scan;
pub mod shared;
mod table;
mod units;
mod verify;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{CommandFactory, Parser};

pub(crate) use error::{CliError, Exit};

use crate::cluster::{Halt, World};
use crate::problem::STARTER;
use crate::solution::claim_address_space;
use arguments::{Cli, Command, EXAMPLES};

/// Runs the command that the process's arguments name. All ranks return the same status.
pub fn main() -> ExitCode {
    ExitCode::from(main_with(std::env::args_os().collect()))
}

/// The same for these arguments, the program's name first. It takes over the process's signals.
pub fn main_with(words: Vec<OsString>) -> u8 {
    // SAFETY: this installs no handler. A limit on file sizes then fails a write, like a full disk.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    std::panic::catch_unwind(|| start(words)).unwrap_or(Exit::Failure) as u8
}

fn start(words: Vec<OsString>) -> Exit {
    let parsed: Result<Cli, clap::Error> = Cli::try_parse_from(&words);
    let halt: Halt = match parsed {
        Ok(Cli { command: Command::Solve(_) | Command::Resume(_) | Command::Scan(_), .. }) => {
            Halt::on_signals()
        }
        _ => Halt::default(),
    };
    let world: &World = match claim_address_space(1).and_then(|()| World::get()) {
        Ok(world) => world,
        Err(error) => return fail(&error.into()),
    };
    if !world.is_root() {
        output::mute();
    }
    let outcome: Result<Exit, CliError> = understand(world, &words, parsed)
        .and_then(|cli| cli.map_or(Ok(Exit::Done), |cli| execute(world, cli, halt)));
    ranks::agree(world, outcome).unwrap_or_else(|error| fail(&error))
}

/// Collective: the command that all ranks were given, or `None` if it asked for help, and got it.
fn understand(
    world: &World,
    words: &[OsString],
    parsed: Result<Cli, clap::Error>,
) -> Result<Option<Cli>, CliError> {
    let parsed: Result<Result<Cli, clap::Error>, CliError> = match parsed {
        Err(error) if error.use_stderr() => Err(CliError::Usage(error)),
        cli_or_help => Ok(cli_or_help),
    };
    let cli_or_help: Result<Cli, clap::Error> = ranks::agree(world, parsed)?;
    ranks::require_same_command(world, words)?;
    match cli_or_help {
        Ok(cli) => Ok(Some(cli)),
        Err(help) => output::print(help.to_string().trim_end()).map(|()| None),
    }
}

fn execute(world: &'static World, cli: Cli, halt: Halt) -> Result<Exit, CliError> {
    let invocation = run::Invocation { world, halt, json: cli.json, quiet: cli.quiet };
    let may_take_long = matches!(
        cli.command,
        Command::Check { .. } | Command::Verify { .. } | Command::Info { .. } | Command::Inspect(_)
    );
    if may_take_long && !cli.quiet {
        progress::show_waiting(world);
    }
    match cli.command {
        Command::Solve(arguments) => return invocation.solve(&arguments),
        Command::Resume(arguments) => return invocation.resume(&arguments),
        Command::Scan(arguments) => return invocation.scan(&arguments),
        Command::Check { problem, constants } => {
            check::check(world, &problem, &constants.set, cli.json)?
        }
        Command::Verify { result, threads } => verify::verify(&result, threads.threads, cli.json)?,
        Command::Info { result } => info::info(&result, cli.json)?,
        Command::Inspect(command) => command.run(cli.json)?,
        Command::Init { name } => {
            let example = EXAMPLES.iter().find(|example| Some(example.0) == name.as_deref());
            print_file(example.map_or(STARTER, |example| example.1), cli.json)?
        }
        Command::Completions { shell } => {
            let mut script: Vec<u8> = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "parabolt", &mut script);
            print_file(&String::from_utf8_lossy(&script), cli.json)?;
        }
    }
    Ok(Exit::Done)
}

fn print_file(text: &str, json: bool) -> Result<(), CliError> {
    match json {
        true => output::print_json(&serde_json::json!({ "text": text })),
        false => output::print(text.trim_end()),
    }
}

fn fail(error: &CliError) -> Exit {
    match error {
        CliError::Usage(usage) => output::note(usage.to_string().trim_end()),
        _ => output::note(format_args!("error: {error}")),
    }
    error.exit()
}

//! The `parabolt` program.

mod startup;

#[global_allocator]
static ALLOCATOR: startup::Allocator = startup::Allocator;

fn main() -> std::process::ExitCode {
    parabolt::cli::main()
}

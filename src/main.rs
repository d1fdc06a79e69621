//! The `parabolt` program.

fn main() -> std::process::ExitCode {
    parabolt::cli::main()
}

//! The `parabolt` program.

/// A sweep makes millions of small matrices, which this allocator serves faster than glibc's.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    parabolt::cli::main()
}

//! The `rodent` binary. All of it but the allocator is in the library.

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    rodent_cli::run(std::env::args_os()).into()
}

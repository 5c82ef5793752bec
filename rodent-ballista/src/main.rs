//! The `rodent-cluster` binary.

use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    rodent_ballista::Command::parse().run(rodent_provider::Plugin::new())
}

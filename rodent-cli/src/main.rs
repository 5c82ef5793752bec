//! The `rodent` binary: a SQL shell over RodentStore tables, and commands to make and examine them.

mod advise;
mod command;
mod demo;
mod error;
mod exit;
mod inspect;
mod limits;
mod load;
mod session;
mod shell;
mod terminal;

use std::process::ExitCode;

use clap::Parser;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    env_logger::init();
    exit::silence_closed_pipe_panics();
    let cli = command::Cli::parse();
    exit::code(run(cli))
}

fn run(cli: command::Cli) -> error::Result<()> {
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(cli.run());
    // After Ctrl-C a thread may be blocked on standard input for ever.
    runtime.shutdown_timeout(limits::CLEAN_UP_TIME);
    outcome
}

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
    // The main thread's stack is too small for deep SQL, and cannot be changed from here.
    let thread = std::thread::Builder::new().stack_size(limits::STACK_BYTES);
    match thread.spawn(|| exit::code(run(cli))) {
        Ok(thread) => thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
        Err(error) => exit::code(Err(error.into())),
    }
}

fn run(cli: command::Cli) -> error::Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(limits::STACK_BYTES)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(cli.run());
    // After Ctrl-C a thread may be blocked on standard input for ever.
    runtime.shutdown_timeout(limits::CLEAN_UP_TIME);
    outcome
}

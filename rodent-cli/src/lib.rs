//! The `rodent` command as a library: a SQL shell over RodentStore tables, and commands to make and
//! examine them.
//!
//! [`run`] is the whole command. [`Session`] is the shell's DataFusion session without the shell,
//! for other front ends.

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

use std::ffi::OsString;
use std::io::Write;

use clap::Parser;

pub use limits::STACK_BYTES;
pub use session::{Session, SessionBuilder};

/// Runs the `rodent` command and returns its exit status. The first of `args` is the program's name.
///
/// Call it once, from a process that ends when it returns. It uses the standard streams, handles
/// Ctrl-C, and may change the working folder. It ends the process itself if the output is closed or
/// if interrupted work does not stop.
pub fn run(args: impl IntoIterator<Item = OsString>) -> u8 {
    let args: Vec<OsString> = args.into_iter().collect();
    if let Some(program) = args.first() {
        terminal::set_program(program);
    }
    // The host may have a logger already.
    let _ = env_logger::try_init();
    exit::silence_closed_pipe_panics();
    let status = match command::Cli::try_parse_from(args) {
        Ok(cli) => run_on_large_stack(cli),
        Err(usage) => exit::usage_code(&usage),
    };
    // Only a Rust `main` flushes this on its way out.
    let _ = std::io::stdout().flush();
    status
}

/// The caller's stack is too small for deep SQL, and cannot be changed from here.
fn run_on_large_stack(cli: command::Cli) -> u8 {
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
    match thread.spawn(|| exit::code(run_in_runtime(cli))) {
        Ok(thread) => thread.join().unwrap_or(exit::PANICKED),
        Err(error) => exit::code(Err(error.into())),
    }
}

fn run_in_runtime(cli: command::Cli) -> error::Result<()> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_stack_size(STACK_BYTES)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(cli.run());
    // After Ctrl-C a thread may be blocked on standard input for ever.
    runtime.shutdown_timeout(limits::CLEAN_UP_TIME);
    outcome
}

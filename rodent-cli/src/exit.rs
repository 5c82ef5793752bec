//! How the process ends: exit codes, Ctrl-C and closed pipes.

use std::io::{ErrorKind, Write};

use crate::error::{Error, Result};
use crate::limits;

const FAILED: u8 = 1;
const WRONG_USAGE: u8 = 2;
/// What a Rust program exits with after a panic.
pub const PANICKED: u8 = 101;
/// What a shell reports for a process ended by SIGINT, and by SIGPIPE.
const INTERRUPTED: u8 = 130;
const CLOSED_PIPE: u8 = 141;

/// Reports a failure and gives the exit code.
pub fn code(outcome: Result<()>) -> u8 {
    let Err(error) = outcome else {
        return 0;
    };
    if is_closed_pipe(&error.to_string()) {
        return CLOSED_PIPE;
    }
    let _ = writeln!(std::io::stderr(), "error: {error}");
    match error {
        Error::Interrupted => INTERRUPTED,
        _ => FAILED,
    }
}

/// Prints the help, the version or what is wrong with the arguments, and gives the exit code.
pub fn usage_code(usage: &clap::Error) -> u8 {
    let _ = usage.print();
    if usage.use_stderr() { WRONG_USAGE } else { 0 }
}

/// datafusion-cli prints with `println!`, which panics once the reader has gone.
pub fn silence_closed_pipe_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if panic.payload_as_str().is_some_and(is_closed_pipe) {
            std::process::exit(CLOSED_PIPE.into());
        }
        report(panic);
    }));
}

/// Arrow's writers flatten I/O errors to text, so the text is all there is to go by. A broken
/// connection to an object store reads the same and must be reported: a write tells them apart.
fn is_closed_pipe(message: &str) -> bool {
    let suspect = ["Broken pipe", "BrokenPipe", "pipe is being closed"];
    if !suspect.iter().any(|words| message.contains(words)) {
        return false;
    }
    let mut out = std::io::stdout();
    let probe = out.write_all(b"\n").and_then(|()| out.flush());
    probe.is_err_and(|error| error.kind() == ErrorKind::BrokenPipe)
}

/// Runs `work`, dropping it on Ctrl-C so that its temporary files are removed.
pub async fn until_interrupted(work: impl Future<Output = Result<()>>) -> Result<()> {
    let (interrupt, interrupted) = tokio::sync::oneshot::channel();
    tokio::spawn(async move {
        if tokio::signal::ctrl_c().await.is_ok() {
            let _ = interrupt.send(());
            // Work that is blocked cannot be dropped. Commits are atomic, so leaving is safe.
            tokio::time::sleep(2 * limits::CLEAN_UP_TIME).await;
            std::process::exit(INTERRUPTED.into());
        }
    });
    tokio::select! {
        biased;
        Ok(()) = interrupted => Err(Error::Interrupted),
        outcome = work => outcome,
    }
}

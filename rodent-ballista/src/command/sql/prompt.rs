//! The interactive prompt. datafusion-cli's own would refuse RodentStore's statements, which its
//! parser does not know. This one has the same backslash commands.

use std::path::Path;

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::prelude::SessionContext;
use datafusion_cli::command::{Command, OutputFormat};
use datafusion_cli::print_options::PrintOptions;
use rustyline::DefaultEditor;
use rustyline::error::ReadlineError;

use super::script;

const HISTORY: &str = ".history";

/// Reads and runs statements until `\q` or the end of the input.
pub async fn run(ctx: &SessionContext, printing: &mut PrintOptions) -> rustyline::Result<()> {
    let mut editor = DefaultEditor::new()?;
    // There is none the first time.
    editor.load_history(HISTORY).ok();
    while let Some(entry) = read_entry(&mut editor)? {
        editor.add_history_entry(&entry)?;
        let Some(command) = entry.strip_prefix('\\') else {
            for statement in script::split(&entry).0 {
                until_interrupted(script::run(ctx, statement, printing)).await;
            }
            continue;
        };
        match command
            .split_whitespace()
            .collect::<Vec<_>>()
            .join(" ")
            .parse()
        {
            Ok(Command::Quit) => break,
            Ok(command) => until_interrupted(obey(command, ctx, printing)).await,
            Err(()) => eprintln!("`{entry}` is not a command; `\\?` lists them"),
        }
    }
    editor.save_history(HISTORY)
}

/// Lines up to the end of a statement, or one with a command. Ctrl-C starts again.
fn read_entry(editor: &mut DefaultEditor) -> rustyline::Result<Option<String>> {
    let mut entry = String::new();
    loop {
        match editor.readline(if entry.is_empty() { "> " } else { "  " }) {
            Ok(line) => entry.push_str(&line),
            Err(ReadlineError::Interrupted) => return Ok(Some(String::new())),
            Err(ReadlineError::Eof) => return Ok(None),
            Err(error) => return Err(error),
        }
        if entry.starts_with('\\') || script::split(&entry).1.is_none() {
            return Ok(Some(entry));
        }
        entry.push('\n');
    }
}

/// Does `work` and prints its error. Ctrl-C drops it, which cancels its job.
async fn until_interrupted(work: impl Future<Output = Result<()>>) {
    tokio::select! {
        outcome = work => outcome.unwrap_or_else(|error| eprintln!("{}", error.strip_backtrace())),
        _ = tokio::signal::ctrl_c() => println!("^C"),
    }
}

async fn obey(command: Command, ctx: &SessionContext, printing: &mut PrintOptions) -> Result<()> {
    match command {
        Command::Include(Some(path)) => {
            script::run(ctx, &script::read(Path::new(&path))?, printing).await
        }
        Command::OutputFormat(None) => {
            println!("Output format is {:?}.", printing.format);
            Ok(())
        }
        Command::OutputFormat(Some(setting)) => {
            let unknown =
                |()| plan_datafusion_err!("`{setting}` is not a setting; `\\?` lists them");
            setting
                .parse::<OutputFormat>()
                .map_err(unknown)?
                .execute(printing)
        }
        _ => command.execute(ctx, printing).await,
    }
}

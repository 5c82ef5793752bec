//! The interactive prompt.
//!
//! datafusion-cli's own would refuse RodentStore's statements, which its parser does not know. This
//! one borrows its editing aids and backslash commands, and runs SQL as scripts do.

use std::borrow::Cow;

use datafusion_cli::command::{Command, OutputFormat};
use datafusion_cli::helper::CliHelper;
use rustyline::completion::{Completer, Pair};
use rustyline::error::ReadlineError;
use rustyline::highlight::{CmdKind, Highlighter};
use rustyline::hint::Hinter;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Context, Editor, Helper};

use super::script::Script;
use super::split::{ends_a_statement, statements};
use super::statement::Shell;
use crate::error::{Error, Result};

const HISTORY: &str = ".history";

/// Reads and runs statements until `\q` or the end of the input. An error ends only its statement.
pub async fn run(shell: &mut Shell) -> rustyline::Result<()> {
    let mut editor = Editor::new()?;
    let _ = editor.load_history(HISTORY);
    loop {
        // The last statement may have changed the dialect.
        let dialect = shell
            .session
            .context()
            .copied_config()
            .options()
            .sql_parser
            .dialect;
        editor.set_helper(Some(Aids(CliHelper::new(&dialect, shell.printing.color))));
        let input = match editor.readline("> ") {
            Ok(input) => input,
            Err(ReadlineError::Interrupted) => {
                println!("^C");
                continue;
            }
            Err(ReadlineError::Eof) => {
                println!("\\q");
                break;
            }
            Err(error) => return editor.save_history(HISTORY).and(Err(error)),
        };
        editor.add_history_entry(input.trim_end())?;
        if let Some(command) = input.strip_prefix('\\') {
            let command = command.split_whitespace().collect::<Vec<_>>().join(" ");
            match command.parse() {
                Ok(Command::Quit) => break,
                Ok(command) => cancellable(run_command(shell, command)).await,
                Err(()) => eprintln!("'\\{command}' is not a valid command; '\\?' lists them"),
            }
            continue;
        }
        for (_, sql) in statements(&input) {
            cancellable(async { shell.execute(sql).await.map_err(Error::of_statement) }).await;
        }
    }
    editor.save_history(HISTORY)
}

/// Runs `work` until it ends or Ctrl-C is pressed, and prints its error.
async fn cancellable(work: impl Future<Output = Result<()>>) {
    tokio::select! {
        outcome = work => outcome.unwrap_or_else(|error| eprintln!("{error}")),
        _ = tokio::signal::ctrl_c() => println!("^C"),
    }
}

async fn run_command(shell: &mut Shell, command: Command) -> Result<()> {
    match command {
        Command::Include(Some(path)) => Script::read(&path)?.run_past_errors(shell).await,
        Command::OutputFormat(None) => println!("Output format is {:?}.", shell.printing.format),
        Command::OutputFormat(Some(setting)) => {
            let unknown = |()| Error::new(format!("'\\pset {setting}' is not a valid command"));
            let format: OutputFormat = setting.parse().map_err(unknown)?;
            format.execute(&mut shell.printing)?;
        }
        _ => {
            command
                .execute(shell.session.context(), &mut shell.printing)
                .await?
        }
    }
    Ok(())
}

/// datafusion-cli's completion, hints and highlighting, without its check of the syntax.
struct Aids(CliHelper);

impl Helper for Aids {}

impl Validator for Aids {
    fn validate(&self, line: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        Ok(
            match line.input().starts_with('\\') || ends_a_statement(line.input()) {
                true => ValidationResult::Valid(None),
                false => ValidationResult::Incomplete,
            },
        )
    }
}

impl Completer for Aids {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        ctx: &Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        self.0.complete(line, at, ctx)
    }
}

impl Hinter for Aids {
    type Hint = String;

    fn hint(&self, line: &str, at: usize, ctx: &Context) -> Option<String> {
        self.0.hint(line, at, ctx)
    }
}

impl Highlighter for Aids {
    fn highlight<'l>(&self, line: &'l str, at: usize) -> Cow<'l, str> {
        self.0.highlight(line, at)
    }

    fn highlight_char(&self, line: &str, at: usize, kind: CmdKind) -> bool {
        self.0.highlight_char(line, at, kind)
    }

    fn highlight_hint<'h>(&self, hint: &'h str) -> Cow<'h, str> {
        self.0.highlight_hint(hint)
    }
}

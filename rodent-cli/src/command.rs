//! The table of subcommands. A new one is a module with `Args` and `run`, and two lines here.

use std::io::Write;

use clap::{CommandFactory, Parser, Subcommand};
use futures::future::LocalBoxFuture;

use crate::error::Result;
use crate::exit::until_interrupted;
use crate::{advise, demo, inspect, load, shell};

const EXAMPLES: &str = "\
Examples:
  rodent demo                                  See what a layout does to a query
  rodent load trips.csv --into db/trips        Make a table from a file
  rodent --warehouse db                        Open a shell on every table in db
  rodent -c \"SELECT count(*) FROM 'db/trips'\"  Run one query
  rodent -q --format csv -f report.sql         Run a script, stopping at the first error";

/// SQL over tables whose physical layout is one line of algebra.
///
/// With no command, this is DataFusion's SQL shell with RodentStore installed.
#[derive(Debug, Parser)]
#[command(name = "rodent", version, after_help = EXAMPLES, args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    subcommand: Option<Command>,
    #[command(flatten)]
    shell: shell::Args,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Store made-up taxi traces under six layouts and compare what a query costs
    Demo(demo::Args),
    /// Create a table from Parquet, CSV, JSON, GeoJSON or Arrow files, or append to one
    Load(Box<load::Args>),
    /// Show a table's schema, layout, sizes and history as text, JSON or a web page
    Inspect(inspect::Args),
    /// Suggest layouts for the queries that a table has had, or for those in a file
    Advise(advise::Args),
    /// Print a completion script for a shell
    #[command(after_help = "\
Examples:
  source <(rodent completions bash)
  rodent completions zsh > ~/.zfunc/_rodent
  rodent completions fish > ~/.config/fish/completions/rodent.fish")]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

impl Cli {
    pub async fn run(self) -> Result<()> {
        // Boxed, so that the compiler need not lay out every command's future inside this one.
        let work: LocalBoxFuture<_> = match self.subcommand {
            None => return Box::pin(shell::run(self.shell)).await,
            Some(Command::Completions { shell }) => return print_completions(shell),
            Some(Command::Demo(args)) => Box::pin(demo::run(args)),
            Some(Command::Load(args)) => Box::pin(load::run(*args)),
            Some(Command::Inspect(args)) => Box::pin(inspect::run(args)),
            Some(Command::Advise(args)) => Box::pin(advise::run(args)),
        };
        until_interrupted(work).await
    }
}

fn print_completions(shell: clap_complete::Shell) -> Result<()> {
    // The generator panics when a write fails, so it gets a buffer.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "rodent", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_command_is_well_formed_and_has_examples() {
        let cli = Cli::command();
        cli.clone().debug_assert();
        for command in cli.get_subcommands() {
            let help = command.get_after_help().unwrap().to_string();
            assert!(help.contains(&format!("rodent {}", command.get_name())));
        }
    }
}

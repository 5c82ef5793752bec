//! The `rodent-cluster` command line.

mod local;
mod sql;

use std::process::ExitCode;

use datafusion::common::Result;
use rodent_provider::Plugin;

use crate::limits;
use crate::node::{executor, scheduler};

/// The `rodent-cluster` command. An application with codecs of its own makes its own binary of it:
///
/// ```no_run
/// use clap::Parser;
///
/// fn main() -> std::process::ExitCode {
///     let plugin = rodent_provider::Plugin::new(); // .with_codec(...)
///     rodent_ballista::Command::parse().run(plugin)
/// }
/// ```
#[derive(Debug, clap::Parser)]
#[command(name = "rodent-cluster", version, long_about = None)]
#[command(about = "RodentStore tables on an Apache DataFusion Ballista cluster")]
pub struct Command {
    #[command(subcommand)]
    role: Role,

    /// Stop when standard input closes, as it does when the process that holds it ends
    #[arg(long, global = true)]
    until_stdin_closes: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Role {
    /// Start a scheduler and executors on this machine
    Local(local::Options),
    /// Start a scheduler
    Scheduler(scheduler::Options),
    /// Start an executor
    Executor(executor::Options),
    /// Run SQL on a cluster
    Sql(sql::Options),
}

impl Command {
    /// Runs it with `plugin` installed, logging as `RUST_LOG` says, and prints any error.
    pub fn run(self, plugin: Plugin) -> ExitCode {
        let filter = env_logger::Env::default().default_filter_or(match self.role {
            // A client's error is printed below, and Ballista's log would repeat it.
            Role::Sql(_) => "off",
            _ => "warn",
        });
        // The application may have a logger already.
        env_logger::try_init_from_env(filter).ok();
        match self.block_on(plugin) {
            Ok(()) => ExitCode::SUCCESS,
            Err(error) => {
                eprintln!("error: {}", error.strip_backtrace());
                ExitCode::FAILURE
            }
        }
    }

    fn block_on(self, plugin: Plugin) -> Result<()> {
        let runtime = tokio::runtime::Runtime::new()?;
        let outcome = runtime.block_on(async {
            tokio::select! {
                outcome = self.role.run(plugin) => outcome,
                () = stdin_closed(), if self.until_stdin_closes => Ok(()),
            }
        });
        // Do not wait for every thread, since one may be blocked on standard input for ever.
        runtime.shutdown_timeout(limits::SHUTDOWN_TIMEOUT);
        outcome
    }
}

impl Role {
    async fn run(&self, plugin: Plugin) -> Result<()> {
        match self {
            Self::Local(options) => local::run(options, plugin).await,
            Self::Scheduler(options) => {
                let server = options.network.load()?;
                let (address, serving) = scheduler::start(options, server, plugin).await?;
                println!("scheduler ready on {address}");
                serving.await
            }
            Self::Executor(options) => executor::serve(options, plugin).await,
            Self::Sql(options) => sql::run(options, plugin).await,
        }
    }
}

async fn stdin_closed() {
    let (mut stdin, mut nowhere) = (tokio::io::stdin(), tokio::io::sink());
    tokio::io::copy(&mut stdin, &mut nowhere).await.ok();
}

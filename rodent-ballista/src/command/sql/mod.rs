//! A SQL shell that is a cluster's client, with datafusion-cli's formats and commands.

mod prompt;
mod script;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err, exec_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::{MaxRows, PrintOptions};
use rodent_provider::Plugin;

use crate::client::Client;
use crate::limits;
use crate::network::ClientOptions;
use crate::node::Stores;

#[derive(Debug, clap::Args)]
pub struct Options {
    /// The cluster's scheduler
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1")]
    scheduler: String,

    /// Run these statements and exit, at the first that fails
    #[arg(short, long, value_name = "SQL")]
    command: Vec<String>,

    /// The same for a file's statements, which come first
    #[arg(short, long)]
    file: Vec<PathBuf>,

    /// The most partitions of a scan or a shuffle; give the cluster's cores, or a multiple
    #[arg(long, value_name = "N", default_value_t = NonZeroUsize::new(limits::PARTITIONS).unwrap())]
    partitions: NonZeroUsize,

    /// Whether a path names the same files on every machine [default: if the scheduler is on loopback]
    #[arg(long, value_name = "BOOL")]
    shared_files: Option<bool>,

    /// How to print rows
    #[arg(long, value_enum, default_value_t = PrintFormat::Automatic)]
    format: PrintFormat,

    /// The most rows of a table to print, or `inf`
    #[arg(long, value_name = "N", default_value = "40")]
    maxrows: MaxRows,

    /// Print rows only
    #[arg(short, long)]
    quiet: bool,

    #[command(flatten)]
    security: ClientOptions,
}

pub async fn run(options: &Options, plugin: Plugin) -> Result<()> {
    let files = options.file.iter().map(|path| script::read(path));
    let mut scripts = files.collect::<Result<Vec<_>>>()?;
    scripts.extend_from_slice(&options.command);

    let ctx = session(options, plugin).await?;
    let mut printing = PrintOptions {
        format: options.format,
        quiet: options.quiet,
        // datafusion-cli would cut CSV and JSON short too, without saying so.
        maxrows: match options.format {
            PrintFormat::Table | PrintFormat::Automatic => options.maxrows,
            _ => MaxRows::Unlimited,
        },
        color: false,
        instrumented_registry: Arc::default(),
    };
    if scripts.is_empty() {
        let prompt = prompt::run(&ctx, &mut printing).await;
        return prompt.map_err(|error| exec_datafusion_err!("the prompt failed: {error}"));
    }
    let all = async {
        for text in &scripts {
            script::run(&ctx, text, &printing).await?;
        }
        Ok(())
    };
    tokio::select! {
        outcome = all => return outcome,
        interrupted = tokio::signal::ctrl_c() => interrupted?,
    }
    // Dropping the statement began to cancel its job. Give that request time to leave.
    tokio::time::sleep(limits::SHUTDOWN_TIMEOUT).await;
    exec_err!("interrupted")
}

async fn session(options: &Options, plugin: Plugin) -> Result<SessionContext> {
    let config = SessionConfig::from_env()?.with_information_schema(true);
    let runtime = RuntimeEnvBuilder::new().with_object_store_registry(Arc::new(Stores::default()));
    let ctx = SessionContext::new_with_config_rt(config, runtime.build_arc()?);
    plugin.install(&ctx)?;
    let ctx = ctx.enable_url_table();
    let mut client = Client::new(&options.scheduler).with_partitions(options.partitions.get());
    if let Some(shared) = options.shared_files {
        client = client.with_shared_files(shared);
    }
    if let Some(path) = &options.security.token_file {
        client = client.with_token_file(path);
    }
    if let Some(path) = &options.security.tls_ca {
        client = client.with_tls_ca(path);
    }
    client.connect(&ctx).await.map(|()| ctx)
}

//! The SQL shell: datafusion-cli's flags, commands and formats, with RodentStore installed.

mod args;
mod print;
mod prompt;
mod script;
mod split;
mod statement;
mod warehouse;

use std::io::Write;
use std::sync::Arc;

use datafusion::logical_expr::ExplainFormat;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_cli::DATAFUSION_CLI_VERSION;
use datafusion_cli::functions::{
    ListFilesCacheFunc, MetadataCacheFunc, ParquetMetadataFunc, StatisticsCacheFunc,
};
use datafusion_cli::object_storage::StdinCarriesCommands;
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreRegistry;
use datafusion_cli::print_options::PrintOptions;
use rodent_provider::Plugin;

pub use self::args::Args;
pub use self::script::Script;
use self::statement::Shell;
use crate::error::{At, Error, Result};
use crate::exit::until_interrupted;
use crate::session::Session;

pub async fn run(args: Args) -> Result<()> {
    // Scripts are named from where the user stands, so they are read before moving.
    let scripts = scripts(&args)?;
    if let Some(folder) = &args.data_path {
        std::env::set_current_dir(folder).at(folder.display())?;
    }
    let printing = print_options(&args);
    let stores = Arc::clone(&printing.instrumented_registry);
    let plugin = Plugin::new().with_read_only(args.read_only);
    let session = Session::builder()
        .with_config(config(&args)?)
        .with_runtime(args.resources.runtime())
        .with_plugin(plugin)
        .with_profiler(stores)
        .build()?;
    let ctx = session.context().clone();
    register_cli_functions(&ctx);
    warehouse::mount(&session, &args.warehouse).await?;
    let mut shell = Shell {
        session,
        printing,
        notes_memory_tables: !args.warehouse.is_empty() && (args.is_interactive() || !args.quiet),
    };
    let outcome = match args.is_interactive() {
        true => interact(&mut shell, &scripts).await,
        false => until_interrupted(run_all(&shell, &scripts)).await,
    };
    if !matches!(outcome, Err(Error::Interrupted)) {
        until_interrupted(finish(&ctx)).await?;
    }
    outcome
}

async fn run_all(shell: &Shell, scripts: &[Script]) -> Result<()> {
    for script in scripts {
        script.run(shell).await?;
    }
    Ok(())
}

/// Waits for the background work that the statements started. They have had their effect already,
/// so a failure here is only a warning.
async fn finish(ctx: &SessionContext) -> Result<()> {
    if let Err(error) = rodent_provider::finish(ctx).await {
        eprintln!(
            "warning: some maintenance was left for later: {}",
            Error::from(error)
        );
    }
    Ok(())
}

/// What to run: the files and then the commands or, before a prompt, the start-up files.
fn scripts(args: &Args) -> Result<Vec<Script>> {
    if !args.is_interactive() {
        let files = args.file.iter().map(|path| Script::read(path));
        let commands = args.command.iter().map(|sql| Ok(Script::command(sql)));
        return files.chain(commands).collect();
    }
    let usual = || {
        let path = std::env::home_dir().map(|home| home.join(".datafusionrc"));
        Vec::from_iter(
            path.filter(|path| path.exists())
                .map(|path| path.display().to_string()),
        )
    };
    let files = args.rc.clone().unwrap_or_else(usual);
    files.iter().map(|path| Script::read(path)).collect()
}

async fn interact(shell: &mut Shell, start_up: &[Script]) -> Result<()> {
    if !shell.printing.quiet {
        let version = env!("CARGO_PKG_VERSION");
        writeln!(
            std::io::stdout(),
            "RodentStore {version} on DataFusion {DATAFUSION_CLI_VERSION}"
        )?;
    }
    for script in start_up {
        if let Err(error) = script.run(shell).await {
            eprintln!("error: {error}");
        }
    }
    prompt::run(shell)
        .await
        .at("the prompt or its .history file")
}

fn config(args: &Args) -> Result<SessionConfig> {
    let mut config = SessionConfig::from_env()?;
    if let Some(rows) = args.batch_size {
        config = config.with_batch_size(rows.get());
    }
    let unset = |variable| std::env::var_os(variable).is_none();
    if unset("DATAFUSION_EXPLAIN_FORMAT") {
        config.options_mut().explain.format = ExplainFormat::Tree;
    }
    if unset("DATAFUSION_FORMAT_NULL") {
        config.options_mut().format.null = "NULL".into();
    }
    if args.is_interactive() || args.file.iter().any(|path| script::is_standard_input(path)) {
        config = config.with_extension(Arc::new(StdinCarriesCommands));
    }
    Ok(config)
}

fn print_options(args: &Args) -> PrintOptions {
    let stores = InstrumentedObjectStoreRegistry::new();
    PrintOptions {
        format: args.format,
        quiet: args.quiet,
        maxrows: args.maxrows,
        color: args.color,
        instrumented_registry: Arc::new(stores.with_profile_mode(args.object_store_profiling)),
    }
}

fn register_cli_functions(ctx: &SessionContext) {
    let caches = || Arc::clone(&ctx.runtime_env().cache_manager);
    ctx.register_udtf("parquet_metadata", Arc::new(ParquetMetadataFunc {}));
    ctx.register_udtf("metadata_cache", Arc::new(MetadataCacheFunc::new(caches())));
    ctx.register_udtf(
        "statistics_cache",
        Arc::new(StatisticsCacheFunc::new(caches())),
    );
    ctx.register_udtf(
        "list_files_cache",
        Arc::new(ListFilesCacheFunc::new(caches())),
    );
}

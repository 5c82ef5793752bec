//! `rodent demo`: the paper's case study in a few seconds, on made-up taxi traces.

mod city;
mod layouts;
mod queries;
mod report;
mod traces;

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::SessionContext;
use indicatif::ProgressBar;
use rodent_provider::{RodentTable, TableOptions};

use self::layouts::{DemoLayout, LAYOUTS};
use self::queries::Cost;
use crate::error::{At, Error, Result};
use crate::session::{self, Resources};
use crate::terminal;

const EXAMPLES: &str = "\
Examples:
  rodent demo
  rodent demo --rows 10000000 --queries 200 --dir /tmp/taxis";

/// The file that marks a folder's tables as the demo's, to be replaced by its next run.
const MARKER: &str = ".rodent-demo";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// How many GPS fixes to generate
    #[arg(long, default_value_t = 1_000_000, value_parser = clap::value_parser!(u64).range(1..=1 << 40))]
    rows: u64,

    /// The seed of the traces and the queries
    #[arg(long, default_value_t = 2009)]
    seed: u64,

    /// How many queries to run on each layout
    #[arg(long, default_value_t = 20, value_parser = clap::value_parser!(u16).range(1..))]
    queries: u16,

    /// The folder for the tables; those of an earlier demo are replaced
    #[arg(long, default_value = "rodent-demo")]
    dir: String,

    #[command(flatten)]
    resources: Resources,
}

struct Outcome {
    layout: &'static DemoLayout,
    table_bytes: u64,
    cost: Cost,
}

pub async fn run(args: Args) -> Result<()> {
    prepare_folder(&args.dir)?;
    let ctx = session::start(&args.resources)?;
    write!(std::io::stdout(), "{}", report::introduction(&args))?;
    let progress = terminal::progress(false);
    terminal::step(&progress, "", Some(args.rows * LAYOUTS.len() as u64));
    let mut outcomes = Vec::new();
    for layout in &LAYOUTS {
        progress.set_message(format!("Building {}", layout.name));
        let table = build(&ctx, layout, &args, &progress).await?;
        progress.set_message(format!("Querying {}", layout.name));
        outcomes.push(query(&ctx, layout, table, &args).await?);
    }
    progress.finish_and_clear();
    if let Some(odd) = outcomes
        .iter()
        .find(|outcome| outcome.cost.counts != outcomes[0].cost.counts)
    {
        return Err(Error::new(format!(
            "{} and N1 gave different answers, which is a bug",
            odd.layout.name
        )));
    }
    Ok(write!(
        std::io::stdout(),
        "{}{}",
        report::results(&outcomes),
        report::next_steps(&args.dir)
    )?)
}

/// Makes room for the tables, removing nothing that the demo did not make.
fn prepare_folder(dir: &str) -> Result<()> {
    if rodent_load::is_url(dir) {
        return Err(Error::at(dir, "the demo needs a local folder"));
    }
    let folder = Path::new(dir);
    for table in LAYOUTS
        .iter()
        .map(|layout| folder.join(layout.table()))
        .filter(|table| table.exists())
    {
        if !folder.join(MARKER).exists() {
            return Err(Error::at(
                table.display(),
                "this is not from an earlier demo; choose another --dir",
            ));
        }
        std::fs::remove_dir_all(&table).at(table.display())?;
    }
    std::fs::create_dir_all(folder)
        .and_then(|()| std::fs::write(folder.join(MARKER), ""))
        .at(dir)
}

async fn build(
    ctx: &SessionContext,
    layout: &DemoLayout,
    args: &Args,
    progress: &ProgressBar,
) -> Result<RodentTable> {
    let location = report::location(&args.dir, &layout.table());
    let progress = progress.clone();
    let batches = traces::generate(args.rows, args.seed)
        .inspect(move |batch| progress.inc(batch.num_rows() as u64));
    let rows =
        RecordBatchStreamAdapter::new(traces::schema(), futures::stream::iter(batches.map(Ok)));
    RodentTable::write(
        ctx,
        &location,
        Box::pin(rows),
        &TableOptions::new().with_layout(layout.text()),
    )
    .await?;
    Ok(RodentTable::open(ctx, &location).await?)
}

async fn query(
    ctx: &SessionContext,
    layout: &'static DemoLayout,
    table: RodentTable,
    args: &Args,
) -> Result<Outcome> {
    let table_bytes = table.describe().await?.bytes;
    ctx.register_table(layout.table(), Arc::new(table))?;
    let mut cost = Cost::default();
    for condition in queries::boxes(args.queries.into(), args.seed) {
        cost.measure(ctx, &queries::sql(&layout.table(), &condition))
            .await?;
    }
    Ok(Outcome {
        layout,
        table_bytes,
        cost,
    })
}

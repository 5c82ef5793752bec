//! RodentStore's benchmarks. `docs/performance.md` has the method and the current figures.
//!
//! ```text
//! cargo bench -p rodent-benches --bench suites -- --data DIR [SUITE ...]
//! ```

mod data;
mod harness;
mod suites;

use std::path::PathBuf;

use clap::Parser;
use datafusion::common::{Result, plan_err};

use harness::Bench;

#[derive(Parser)]
#[command(about = "Runs RodentStore's benchmark suites and prints Markdown tables")]
struct Arguments {
    /// The suites to run; all if none is named.
    suites: Vec<String>,
    /// The folder with cabspotting.parquet, flights.parquet and the other real data.
    #[arg(long, default_value = "data")]
    data: PathBuf,
    /// Where to build tables. The peers' files are kept there for the next run. Temporary if not given.
    #[arg(long)]
    work: Option<PathBuf>,
    /// A Python with the packages in benches/requirements.txt, to run DuckDB, Vortex and Lance.
    #[arg(long)]
    python: Option<PathBuf>,
    /// Where to draw charts.
    #[arg(long)]
    charts: Option<PathBuf>,
    /// Use the RodentStore tables that an earlier run left in the work folder.
    #[arg(long)]
    reuse: bool,
    /// For tuning: one configuration of each peer, and only the rows whose name has this text.
    #[arg(long)]
    only: Option<String>,
    /// A share of the usual size for the made-up data of `nested` and `wide`, for a shorter run.
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// Cargo passes this.
    #[arg(long, hide = true)]
    bench: bool,
}

#[tokio::main]
async fn main() -> Result<()> {
    let arguments = Arguments::parse();
    let known = || suites::ALL.iter().map(|(name, _)| *name);
    if let Some(unknown) = arguments
        .suites
        .iter()
        .find(|name| !known().any(|known| known == *name))
    {
        return plan_err!(
            "unknown suite `{unknown}`; there are {}",
            known().collect::<Vec<_>>().join(", ")
        );
    }
    let chosen: Vec<_> = suites::ALL
        .iter()
        .filter(|(name, _)| {
            arguments.suites.is_empty() || arguments.suites.iter().any(|chosen| chosen == name)
        })
        .collect();
    let bench = Bench::new(arguments)?;
    for (name, suite) in chosen {
        println!("\n## {name}");
        // Queries start on a worker thread, as in a server.
        tokio::spawn(suite(bench.clone()))
            .await
            .expect("a suite does not panic")?;
    }
    Ok(())
}

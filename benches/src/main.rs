//! RodentStore's benchmarks. `docs/performance.md` has the method and the current figures.
//!
//! ```text
//! cargo bench -p rodent-benches --bench suites -- --data DIR [SUITE ...]
//! ```

mod data;
mod harness;
mod suites;

use std::path::PathBuf;
use std::time::Instant;

use clap::Parser;
use datafusion::common::{Result, exec_datafusion_err, plan_err};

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
    /// A Python with the packages in benches/requirements.txt, to run DuckDB and the other peers.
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
    /// Print EXPLAIN ANALYZE for each query of `shapes` and `spatial`. Use it with --only.
    #[arg(long)]
    explain: bool,
    /// For a profiler: how often `shapes`, `sizes` and `spatial` repeat their work on RodentStore.
    #[arg(long)]
    rounds: Option<usize>,
    /// For a trial run: use this share of the rows of real and made-up data. TPC-H keeps its size.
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
        let start = Instant::now();
        // Queries start on a worker thread, as in a server.
        let task = tokio::spawn(suite(bench.clone()));
        let outcome = async {
            task.await
                .map_err(|error| exec_datafusion_err!("{error}"))?
        };
        bench.failures.attempt(name, outcome).await;
        bench.failures.print_new();
        eprintln!("\n({name} took {:.0?})", start.elapsed());
    }
    bench.failures.outcome()
}

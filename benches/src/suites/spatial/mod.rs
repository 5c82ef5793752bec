//! Windows, nearest neighbours and point-in-polygon joins, beside DuckDB's spatial extension,
//! SedonaDB and Shapely. Shapely's answers, which are those of GEOS, are the reference.

mod queries;
mod tables;

use datafusion::common::Result;
use serde_json::json;

use crate::harness::Bench;
use crate::harness::engine::{Answer, Engine, agree_within, answer, mean};
use crate::harness::report::{at_least, at_most, failed_row, figure, row, table};
use crate::harness::worker::Worker;
use queries::{Case, Query, cases};
use tables::Table;

/// The reference comes first.
const PEERS: [&str; 3] = ["Shapely", "DuckDB", "SedonaDB"];
/// An engine runs a query again until it has spent about this long on it.
const BUDGET_MS: f64 = 300.0;
const MOST_ROUNDS: usize = 7;

struct Engines {
    ours: Engine,
    /// The size of each table that we have loaded.
    bytes: Vec<(Table, u64)>,
    worker: Option<Worker>,
}

/// The mean milliseconds of a case's queries, and the most of its table that one of them reads.
struct Measured {
    ours: f64,
    peers: [f64; 3],
    share_read: f64,
}

pub async fn run(bench: Bench) -> Result<()> {
    let mut cases = cases();
    cases.retain(|case| bench.wants(case.name));
    let mut engines = Engines {
        ours: Engine::rodent("RodentStore")?,
        bytes: Vec::new(),
        worker: bench.worker("spatial")?,
    };
    if let Some(worker) = &mut engines.worker {
        for peer in PEERS {
            worker.call::<()>("start", json!({ "peer": peer }))?;
        }
    }
    for table in Table::ALL {
        if cases.iter().any(|case| case.queries[0].reads(table)) {
            (bench
                .failures
                .attempt(table.name(), engines.load(&bench, table)))
            .await;
        }
    }

    let head = [
        "query",
        "RodentStore ms",
        "Shapely ms",
        "DuckDB ms",
        "SedonaDB ms",
        "the faster database over ours",
        "% of the table read",
    ];
    table(&head);
    let (mut searches, mut joins, mut small_windows) = (f64::NAN, f64::NAN, f64::NAN);
    for case in &cases {
        let measured = engines.measure(&bench, case);
        let Some(measured) = bench.failures.attempt(case.name, measured).await else {
            failed_row(case.name, head.len());
            continue;
        };
        let (ours, [shapely, duckdb, sedona]) = (measured.ours, measured.peers);
        let (ratio, percent) = (duckdb.min(sedona) / ours, 100.0 * measured.share_read);
        let figures = [ours, shapely, duckdb, sedona, ratio, percent].map(figure);
        row(&[&[case.name.to_owned()], &figures[..]].concat());
        match case.queries[0] {
            Query::Join { .. } => joins = joins.min(ratio.min(shapely / ours)),
            _ => searches = searches.min(ratio),
        }
        if case.name.contains("small window") {
            small_windows = small_windows.max(percent);
        }
    }
    println!();
    at_least(
        "windows and neighbours: the faster database's time over ours, at the least",
        searches,
        2.0,
    );
    at_least(
        "joins: the fastest peer's time over ours, at the least",
        joins,
        1.0,
    );
    at_most(
        "per cent of the table that a small window reads",
        small_windows,
        5.0,
    );
    Ok(())
}

impl Engines {
    async fn load(&mut self, bench: &Bench, table: Table) -> Result<()> {
        if let Some(worker) = &mut self.worker {
            let file = table.sort(bench, worker)?;
            for peer in PEERS {
                let request = json!({ "peer": peer, "table": table.name(), "file": file });
                worker.call::<()>("attach", request)?;
            }
        }
        let bytes = table.load(bench, &mut self.ours).await?;
        self.bytes.push((table, bytes));
        Ok(())
    }

    async fn measure(&mut self, bench: &Bench, case: &Case) -> Result<Measured> {
        let (mut ours, mut peers, mut share_read) = (Vec::new(), Vec::new(), f64::NAN);
        for query in &case.queries {
            let (sql, times) = (query.sql(), self.race(bench, query).await?);
            ours.push(times.0);
            peers.push(times.1);
            let tables = self.bytes.iter().filter(|(table, _)| query.reads(*table));
            let stored: u64 = tables.map(|(_, bytes)| bytes).sum();
            share_read = share_read.max(self.ours.reads(&sql).await?.0 / stored as f64);
        }
        if bench.explains() {
            self.ours.explain(&case.queries[0].sql()).await?;
        }
        let mean_of =
            |peer: usize| mean(&peers.iter().map(|times| times[peer]).collect::<Vec<_>>());
        Ok(Measured {
            ours: mean(&ours),
            peers: std::array::from_fn(mean_of),
            share_read,
        })
    }

    /// Our best time and each peer's. A peer that fails or is wrong is reported, and has none.
    async fn race(&mut self, bench: &Bench, query: &Query) -> Result<(f64, [f64; 3])> {
        let sql = query.sql();
        let (first, rows) = self.ours.run(&sql).await?;
        let mut ours = first;
        for _ in 0..bench.rounds().unwrap_or(rounds(first)) {
            ours = ours.min(self.ours.run(&sql).await?.0);
        }
        let (mut times, about) = ([f64::NAN; 3], sql.chars().take(160).collect::<String>());
        let Some(worker) = &mut self.worker else {
            return Ok((ours, times));
        };
        let (time, expected) = race_peer(worker, PEERS[0], query)?;
        times[0] = time;
        // Sums of ids must be equal, and distances may differ in their last digits.
        let check =
            |engine, given: &Answer| agree_within(0.0, 1e-9, engine, &about, given, &expected);
        check("RodentStore", &answer(&rows)?)?;
        for (peer, time) in PEERS.into_iter().zip(&mut times).skip(1) {
            let checked = async {
                let (time, given) = race_peer(worker, peer, query)?;
                check(peer, &given).map(|()| time)
            };
            *time = (bench.failures.attempt(peer, checked).await).unwrap_or(f64::NAN);
        }
        Ok((ours, times))
    }
}

/// How many more times to run a query that first took so many milliseconds.
fn rounds(first: f64) -> usize {
    ((BUDGET_MS / first) as usize)
        .min(MOST_ROUNDS)
        .max(usize::from(first < 5.0 * BUDGET_MS))
}

fn race_peer(worker: &mut Worker, peer: &str, query: &Query) -> Result<(f64, Answer)> {
    let mut run = || worker.call::<(f64, Vec<Vec<f64>>)>("run", query.request(peer));
    let (first, rows) = run()?;
    let mut best = first;
    for _ in 0..rounds(first) {
        best = best.min(run()?.0);
    }
    let text = |row: &Vec<f64>| row.iter().map(f64::to_string).collect();
    Ok((best, rows.iter().map(text).collect()))
}

//! Everyday queries of many shapes over all the real data, beside Parquet and DuckDB.
//!
//! The queries are in `queries.sql`. Parquet may use another file and setting for each.

mod tables;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use serde_json::json;

use crate::harness::Bench;
use crate::harness::compare::{count, same_rows};
use crate::harness::engine::{Engine, geometric_mean, median};
use crate::harness::report::{at_least, failed_row, figure, row, table};
use tables::{Engines, Parquet, TABLES};

/// A query is run in rounds for about this long on its slowest engine.
const BUDGET_MS: f64 = 400.0;
const FEWEST_ROUNDS: usize = 2;
const MOST_ROUNDS: usize = 9;

struct Query {
    name: &'static str,
    sql: &'static str,
    duckdb_sql: &'static str,
}

impl Query {
    fn all() -> impl Iterator<Item = Self> {
        let texts = include_str!("queries.sql").split("\n-- name: ").skip(1);
        texts.map(|text| {
            let (name, sql) = text.split_once('\n').expect("SQL follows a name");
            let (sql, duckdb_sql) = sql.split_once("\n-- DuckDB\n").unwrap_or((sql, sql));
            Self {
                name,
                sql,
                duckdb_sql,
            }
        })
    }

    fn has_word(&self, word: &str) -> bool {
        self.sql
            .split_whitespace()
            .any(|own| own.trim_end_matches(')') == word)
    }
}

/// A query's best milliseconds on each engine.
struct Times {
    ours: f64,
    parquet: f64,
    duckdb: f64,
}

pub async fn run(bench: Bench) -> Result<()> {
    let queries: Vec<_> = Query::all()
        .filter(|query| bench.wants(query.name))
        .collect();
    let mut engines = Engines::new(&bench)?;
    for table in &TABLES {
        if queries.iter().any(|query| query.has_word(table.name)) {
            (bench
                .failures
                .attempt(table.name, engines.load(&bench, table)))
            .await;
        }
    }

    let head = [
        "query",
        "RodentStore ms",
        "Parquet ms",
        "DuckDB ms",
        "Parquet over ours",
        "DuckDB over ours",
    ];
    table(&head);
    let (mut over_parquet, mut over_duckdb) = (Vec::new(), Vec::new());
    for query in &queries {
        let measured = measure(&bench, &mut engines, query);
        let Some(times) = bench.failures.attempt(query.name, measured).await else {
            failed_row(query.name, head.len());
            continue;
        };
        let ratios = [times.parquet / times.ours, times.duckdb / times.ours];
        let figures = [
            times.ours,
            times.parquet,
            times.duckdb,
            ratios[0],
            ratios[1],
        ];
        row(&[&[query.name.to_owned()], &figures.map(figure)[..]].concat());
        over_parquet.push((ratios[0], query.name));
        over_duckdb.push((ratios[1], query.name));
    }

    println!(
        "\n{} of {} queries gave the same answer on every engine.\n",
        over_parquet.len(),
        queries.len()
    );
    let least = over_parquet
        .iter()
        .map(|(ratio, _)| *ratio)
        .fold(f64::NAN, f64::min);
    summarise("Parquet", over_parquet);
    let mean = summarise("DuckDB", over_duckdb);
    at_least("Parquet's time over ours, at the least", least, 1.0);
    at_least("DuckDB's time over ours, by geometric mean", mean, 1.5);
    Ok(())
}

/// Prints how a peer's times compare with ours, and returns the geometric mean.
fn summarise(peer: &str, mut named: Vec<(f64, &str)>) -> f64 {
    named.retain(|(ratio, _)| !ratio.is_nan());
    if named.is_empty() {
        return f64::NAN;
    }
    named.sort_by(|a, b| a.0.total_cmp(&b.0));
    let ratios: Vec<_> = named.iter().map(|(ratio, _)| *ratio).collect();
    let mean = geometric_mean(&ratios);
    println!(
        "- {peer}'s time over ours: {} by geometric mean, and {} for the median query.",
        figure(mean),
        figure(median(&ratios))
    );
    let losses: Vec<_> = (named.iter().filter(|(ratio, _)| *ratio < 1.0))
        .map(|(ratio, name)| format!("{name} ({})", figure(*ratio)))
        .collect();
    if !losses.is_empty() {
        println!(
            "- {peer} is faster on {}: {}.",
            losses.len(),
            losses.join("; ")
        );
    }
    mean
}

/// The way of reading Parquet that is fastest for `query`, with its time and its answer.
async fn best_parquet<'a>(
    ways: &'a [Parquet],
    query: &Query,
) -> Result<(&'a Engine, f64, Vec<RecordBatch>)> {
    // Joins and limits make filters of their own.
    let has_filter = ["WHERE", "JOIN", "LIMIT"]
        .iter()
        .any(|word| query.has_word(word));
    let mut best: Option<(_, f64, _)> = None;
    for way in ways.iter().filter(|way| has_filter || !way.pushdown) {
        let (time, rows) = way.engine.run(query.sql).await?;
        if best.as_ref().is_none_or(|best| time < best.1) {
            best = Some((&way.engine, time, rows));
        }
    }
    Ok(best.expect("some way has no pushdown"))
}

async fn measure(bench: &Bench, engines: &mut Engines, query: &Query) -> Result<Times> {
    let (parquet, time, expected) = best_parquet(&engines.parquet, query).await?;
    let (ours, rows) = engines.ours.run(query.sql).await?;
    same_rows("RodentStore", &rows, &expected)?;
    let mut best = Times {
        ours,
        parquet: time,
        duckdb: f64::NAN,
    };
    let request = json!({ "sql": query.duckdb_sql });
    if let Some(duckdb) = &mut engines.duckdb {
        let (time, rows) = duckdb.call_for_rows("answer", request.clone())?;
        same_rows("DuckDB", &rows, &expected)?;
        best.duckdb = time;
    }

    // The engines take turns, so that a slow spell of the machine falls on all alike.
    let slowest = best.ours.max(best.parquet).max(best.duckdb);
    for _ in 0..((BUDGET_MS / slowest) as usize).clamp(FEWEST_ROUNDS, MOST_ROUNDS) {
        best.ours = best.ours.min(engines.ours.run(query.sql).await?.0);
        best.parquet = best.parquet.min(parquet.run(query.sql).await?.0);
        if let Some(duckdb) = &mut engines.duckdb {
            let request = json!({ "sql": query.duckdb_sql, "rows": count(&expected) });
            best.duckdb = best.duckdb.min(duckdb.call("time", request)?);
        }
    }
    for _ in 0..bench.rounds().unwrap_or(0) {
        best.ours = best.ours.min(engines.ours.run(query.sql).await?.0);
    }

    if bench.explains() {
        engines.ours.explain(query.sql).await?;
        parquet.explain(query.sql).await?;
        if let Some(duckdb) = &mut engines.duckdb {
            let plan: String = duckdb.call("explain", request)?;
            println!("\nDuckDB:\n```text\n{plan}\n```");
        }
    }
    Ok(best)
}

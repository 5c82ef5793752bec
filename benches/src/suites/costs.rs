//! Estimated against measured time, over pairs of layout and query, on a local disk and far away.
//!
//! The data sets to which the model's constants were fitted are reported apart from the others.

use datafusion::common::Result;
use rodent_provider::Cost;

use crate::data::held_out::*;
use crate::data::workloads::Data::{Flights, Lineitem, Logs, Retail, Shapes, Taxi, Water};
use crate::data::workloads::*;
use crate::harness::Bench;
use crate::harness::engine::{Engine, mean, race};
use crate::harness::report::{at_least, figure, megabytes, row, table};
use crate::harness::s3::{BUCKET, Server};
use crate::harness::store::SlowStore;

const SEED: u64 = 7;

/// Milliseconds a request and MiB/s a connection. Neither link is what the model assumes of a cloud.
const LINKS: [(u64, u32); 2] = [(12, 90), (55, 25)];

/// A data set, its layouts, and the kinds of query that are run under each.
type Group = (Data, &'static [&'static str], &'static [Kind]);

const FITTED: &[Group] = &[
    (
        Taxi,
        &[
            AS_LOADED,
            "rows(T)",
            "orderby[t](T)",
            "hilbert(grid[lat, lon](T))",
            "hilbert(grid[lat, lon, t](T))",
            "delta[lat, lon](zorder(grid[lat, lon][0.002, 0.002](T)))",
            "mirror(hilbert(grid[lat, lon](T)), orderby[cab, t](T))",
        ],
        &[
            BOX,
            BOX_POINTS,
            BOX_AND_DAY,
            HOUR,
            CAB_AND_DAY,
            OCCUPIED,
            ALL,
        ],
    ),
    (
        Flights,
        &[
            AS_LOADED,
            "orderby[tailnum](T)",
            "rows(btree[tailnum](T))",
            "bloom[tailnum](T)",
            "compress[zstd](T)",
            "pax(orderby[dep_delay](T))",
        ],
        &[PLANE, DELAYED, DAY, BY_DELAY, ALL],
    ),
    (
        Lineitem,
        &[
            AS_LOADED,
            "orderby[l_shipdate](T)",
            "orderby[l_partkey](T)",
            "btree[l_partkey](T)",
            "hilbert(grid[l_shipdate, l_discount, l_quantity](T))",
        ],
        &[PART, ORDER, WEEK, REVENUE, SUMMARY, COMMENTS],
    ),
];

const HELD_OUT: &[Group] = &[
    (
        Retail,
        &[
            AS_LOADED,
            "orderby[CustomerID](T)",
            "rows(btree[CustomerID](T))",
            "compress[zstd](partition[Country](T))",
            "hilbert(grid[InvoiceDate, Quantity](T))",
        ],
        &[CUSTOMER, MONTHS_SALES, BULK_ORDERS, HEARTS, ALL],
    ),
    (
        Logs,
        &[
            AS_LOADED,
            "orderby[ts](T)",
            "bloom[uid](partition[log_type](T))",
        ],
        &[CONNECTION, MINUTE, LOOKUPS, ALL],
    ),
    (
        Shapes,
        &[AS_LOADED, "orderby[shape_name](T)", "compress[zstd](T)"],
        &[SERVICE, SENSITIVE, REQUESTS, SHAPE_TYPES, ALL],
    ),
    (
        Water,
        &[AS_LOADED, "partition[kind](T)", "pax(orderby[id DESC](T))"],
        &[WATER_BODY, LATITUDES, RIVERS, ALL],
    ),
];

struct Pair {
    layout: &'static str,
    sql: String,
    /// The estimate from the built-in profile, before calibration.
    uncalibrated: Cost,
    estimate: Cost,
    measured_ms: f64,
}

impl Pair {
    fn is_close(&self, estimate: &Cost) -> bool {
        (0.5..=2.0).contains(&(estimate.milliseconds() / self.measured_ms))
    }
}

/// The pairs that were measured on one store and one side of the split, under a name.
type Results = Vec<(String, Vec<Pair>)>;

pub async fn local(bench: Bench) -> Result<()> {
    report(&measure(&mut Tables::new(&bench), &bench, "Local disk", None).await?);
    if bench.wants("capture") {
        capture(&bench).await?;
    }
    Ok(())
}

pub async fn remote(bench: Bench) -> Result<()> {
    let (mut tables, mut results) = (Tables::new(&bench), Results::new());
    for (latency, bandwidth) in LINKS {
        let server = Server::start(SlowStore::uneven(latency, bandwidth)).await?;
        let store = format!("S3 at {latency} ms and {bandwidth} MiB/s");
        results.extend(measure(&mut tables, &bench, &store, Some(&server)).await?);
    }
    report(&results);
    Ok(())
}

async fn measure(
    tables: &mut Tables,
    bench: &Bench,
    store: &str,
    server: Option<&Server>,
) -> Result<Results> {
    let mut results = Results::new();
    for (side, groups) in [("held-out", HELD_OUT), ("fitted", FITTED)] {
        let mut pairs = Vec::new();
        for &(data, layouts, kinds) in groups {
            if !bench.wants(&format!("{side} {data:?}")) {
                continue;
            }
            let queries = tables.queries(data, kinds, kinds.len(), SEED).await?;
            for layout in layouts {
                let mut engine = tables.engine(data, layout).await?;
                if let Some(server) = server {
                    engine = Engine::rodent(layout)?;
                    server.register(&engine.ctx);
                    // The server takes no writes.
                    engine.run("SET rodent.capture = false").await?;
                    engine
                        .attach(
                            "t",
                            &format!("{BUCKET}{}", bench.path(&Tables::folder(data, layout))),
                        )
                        .await?;
                }
                let rounds = if server.is_some() { 1 } else { 4 };
                pairs.extend(measure_layout(&engine, layout, &queries, rounds).await?);
            }
        }
        if !pairs.is_empty() {
            results.push((format!("{store}, {side} data"), pairs));
        }
    }
    Ok(results)
}

async fn measure_layout(
    engine: &Engine,
    layout: &'static str,
    queries: &[String],
    rounds: usize,
) -> Result<Vec<Pair>> {
    // Estimating also loads the metadata.
    let mut before = Vec::new();
    for sql in queries {
        before.push(Cost::of_sql(&engine.ctx, sql).await?);
    }
    engine.run("SELECT * FROM rodent_calibrate('t')").await?;
    let mut pairs = Vec::new();
    for (sql, uncalibrated) in queries.iter().zip(before) {
        pairs.push(Pair {
            layout,
            sql: sql.clone(),
            uncalibrated,
            estimate: Cost::of_sql(&engine.ctx, sql).await?,
            measured_ms: engine.drain(sql, rounds).await?,
        });
    }
    Ok(pairs)
}

fn report(results: &Results) {
    table(&[
        "off by more than 2 times",
        "layout",
        "query",
        "estimated MB",
        "estimated ms",
        "measured ms",
    ]);
    for (name, pairs) in results {
        for pair in pairs.iter().filter(|pair| !pair.is_close(&pair.estimate)) {
            let sql = pair.sql.split_whitespace().collect::<Vec<_>>().join(" ");
            row(&[
                name.clone(),
                pair.layout.to_owned(),
                sql.chars().take(60).collect(),
                megabytes(pair.estimate.bytes() as f64),
                figure(pair.estimate.milliseconds()),
                figure(pair.measured_ms),
            ]);
        }
    }
    table(&[
        "store and data",
        "pairs",
        "Spearman's correlation",
        "within a factor of 2",
        "the same, uncalibrated",
    ]);
    let mut least = [1f64; 2];
    for (name, pairs) in results {
        let times = pairs
            .iter()
            .map(|pair| (pair.estimate.milliseconds(), pair.measured_ms));
        let (estimated, measured): (Vec<_>, Vec<_>) = times.unzip();
        let share = |estimate: fn(&Pair) -> &Cost| {
            pairs
                .iter()
                .filter(|pair| pair.is_close(estimate(pair)))
                .count() as f64
                / pairs.len() as f64
        };
        let (correlation, close) = (
            spearman(&estimated, &measured),
            share(|pair| &pair.estimate),
        );
        let percent = |share: f64| format!("{:.0}%", 100.0 * share);
        row(&[
            name.clone(),
            pairs.len().to_string(),
            figure(correlation),
            percent(close),
            percent(share(|pair| &pair.uncalibrated)),
        ]);
        least = [least[0].min(correlation), least[1].min(close)];
    }
    println!();
    at_least("the least correlation", least[0], 0.9);
    at_least("the least share within a factor of 2", least[1], 0.9);
}

/// The correlation of two lists' ranks. Equal values share the mean of theirs.
fn spearman(a: &[f64], b: &[f64]) -> f64 {
    let centred_ranks = |values: &[f64]| -> Vec<f64> {
        let sign = |value: &f64, other: &f64| f64::from(value.total_cmp(other) as i8);
        values
            .iter()
            .map(|value| values.iter().map(|other| sign(value, other)).sum())
            .collect()
    };
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (a, b) = (centred_ranks(a), centred_ranks(b));
    dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt()
}

/// What capturing adds to the smallest of queries.
async fn capture(bench: &Bench) -> Result<()> {
    let mut tables = Tables::new(bench);
    let queries = tables.queries(Taxi, &[CAB_AND_DAY], 200, SEED).await?;
    let (engine, mut times) = (tables.engine(Taxi, AS_LOADED).await?, [f64::INFINITY; 2]);
    for capture in [true, false].repeat(3) {
        engine
            .run(&format!("SET rodent.capture = {capture}"))
            .await?;
        let best = &mut times[usize::from(capture)];
        *best = best.min(1e3 * mean(&race(&[&engine], &queries, 3).await?.0[0]));
    }
    println!(
        "- a cab's day takes {} µs, and {} µs when it is captured",
        figure(times[0]),
        figure(times[1])
    );
    Ok(())
}

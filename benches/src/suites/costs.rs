//! Estimated against measured time, over pairs of layout and query, on a local disk and far away.

use std::time::Instant;

use datafusion::common::Result;
use futures::TryStreamExt;
use rodent_provider::Cost;

use crate::data::workloads::Data::{Flights, Lineitem, Taxi};
use crate::data::workloads::*;
use crate::harness::Bench;
use crate::harness::engine::{Engine, mean, milliseconds, race};
use crate::harness::report::{at_least, figure, megabytes, row, table};
use crate::harness::store::SlowStore;

const SEED: u64 = 7;

const PAIRS: [(Data, &[&str], &[Kind]); 3] = [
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

pub async fn local(bench: Bench) -> Result<()> {
    compare(&bench, false).await?;
    capture(&bench).await
}

pub async fn remote(bench: Bench) -> Result<()> {
    compare(&bench, true).await
}

async fn compare(bench: &Bench, remote: bool) -> Result<()> {
    let (mut tables, mut pairs) = (Tables::new(bench), Vec::new());
    for (data, layouts, kinds) in PAIRS
        .into_iter()
        .filter(|(data, ..)| bench.wants(&format!("{data:?}")))
    {
        let queries = tables.queries(data, kinds, kinds.len(), SEED).await?;
        for layout in layouts {
            let mut engine = tables.engine(data, layout).await?;
            if remote {
                engine = Engine::rodent(layout)?;
                SlowStore::cloud().register(&engine.ctx);
                let path = bench.path(&Tables::folder(data, layout));
                engine
                    .run(&format!(
                        "CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 'slow://{path}'"
                    ))
                    .await?;
            }
            engine.run("SELECT * FROM rodent_calibrate('t')").await?;
            for sql in &queries {
                // This also loads the metadata.
                let estimate = Cost::of_sql(&engine.ctx, sql).await?;
                pairs.push((
                    estimate,
                    time(&engine, sql, if remote { 1 } else { 4 }).await?,
                    layout,
                    sql.clone(),
                ));
            }
        }
    }
    let (estimated, measured): (Vec<_>, Vec<_>) = pairs
        .iter()
        .map(|(cost, ms, ..)| (cost.milliseconds(), *ms))
        .unzip();
    pairs.retain(|(cost, ms, ..)| !(0.5..=2.0).contains(&(cost.milliseconds() / ms)));
    table(&[
        "off by more than 2 times: layout",
        "query",
        "estimated MB",
        "estimated ms",
        "measured ms",
    ]);
    for (cost, ms, layout, sql) in &pairs {
        let sql = sql.chars().take(60).collect();
        row(&[
            layout.to_string(),
            sql,
            megabytes(cost.bytes() as f64),
            figure(cost.milliseconds()),
            figure(*ms),
        ]);
    }
    println!("\n- pairs: {}", measured.len());
    at_least(
        "Spearman's correlation",
        spearman(&estimated, &measured),
        0.9,
    );
    at_least(
        "the share within a factor of 2",
        1.0 - pairs.len() as f64 / measured.len() as f64,
        0.9,
    );
    Ok(())
}

/// The best time from SQL text to the last batch. Batches are dropped as they come.
async fn time(engine: &Engine, sql: &str, rounds: usize) -> Result<f64> {
    let mut best = f64::INFINITY;
    for _ in 0..rounds {
        let start = Instant::now();
        let mut batches = engine.ctx.sql(sql).await?.execute_stream().await?;
        while batches.try_next().await?.is_some() {}
        best = best.min(milliseconds(start));
    }
    Ok(best)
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

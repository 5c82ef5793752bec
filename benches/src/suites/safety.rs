//! What a long history of small commits costs, and the memory that large writes take.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{Int64Array, RecordBatch, StringViewArray};
use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_provider::{RodentTable, TableOptions};

use crate::harness::engine::{Engine, agree, answer, milliseconds, race};
use crate::harness::report::{at_most, figure, megabytes, row, table};
use crate::harness::store::SlowStore;
use crate::harness::{Bench, heap, size, stream};

const COMMIT_ROWS: i64 = 100;

fn readings(commit: i64) -> Result<RecordBatch> {
    let mut random = ChaCha8Rng::seed_from_u64(commit as u64);
    let times = commit * COMMIT_ROWS..(commit + 1) * COMMIT_ROWS;
    let mut below = |limit| {
        times
            .clone()
            .map(|_| random.random_range(0..limit))
            .collect()
    };
    let columns: [(_, Int64Array); 3] = [
        ("sensor", below(1000i64)),
        ("value", below(1_000_000)),
        ("t", times.clone().collect()),
    ];
    let columns = columns.map(|(name, column)| (name, Arc::new(column) as _));
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// The requests and round trips with which a new process opens the table in `folder`.
async fn opening(folder: &str) -> Result<[String; 2]> {
    let (ctx, store) = (SessionContext::new(), SlowStore::cloud());
    store.register(&ctx);
    RodentTable::open(&ctx, &format!("slow://{folder}")).await?;
    let traffic = store.take();
    Ok([traffic.requests, traffic.round_trips].map(|count| count.to_string()))
}

pub async fn commits(bench: Bench) -> Result<()> {
    let [aged, fresh] = [Engine::rodent("compacted")?, Engine::rodent("fresh")?];
    let (ctx, folder) = (&aged.ctx, bench.fresh("commits")?);
    let options = TableOptions::new().with_layout("orderby[sensor, t](T)");
    let log = RodentTable::create(ctx, &folder, readings(0)?.schema(), &options).await?;

    table(&[
        "commits",
        "bytes written by each since the row above",
        "ms for each",
        "requests to open",
        "round trips to open",
    ]);
    let (mut done, mut written) = (0, Vec::new());
    for commits in [100, 1000, 5000, 10_000] {
        let (before, start) = (size(Path::new(&folder))?, Instant::now());
        for commit in done..commits {
            log.append(ctx, stream(vec![readings(commit)?])).await?;
        }
        let (time, count) = (milliseconds(start), (commits - done) as f64);
        let bytes = (size(Path::new(&folder))? - before) as f64 / count;
        let each = [commits.to_string(), figure(bytes), figure(time / count)];
        row(&[&each[..], &opening(&folder).await?].concat());
        written.push(bytes);
        done = commits;
    }

    let start = Instant::now();
    log.compact(ctx).await?;
    println!("\n- Compaction took {} ms.", figure(milliseconds(start)));
    ctx.register_table("t", Arc::new(log))?;
    let (all, folder) = (
        (0..done).map(readings).collect::<Result<_>>()?,
        bench.fresh("loaded")?,
    );
    RodentTable::write(&fresh.ctx, &folder, stream(all), &options).await?;
    let loaded = RodentTable::open(&fresh.ctx, &folder).await?;
    fresh.ctx.register_table("t", Arc::new(loaded))?;
    let queries = [
        "SELECT count(*), sum(value) FROM t WHERE sensor = 500",
        "SELECT count(*), max(value) FROM t WHERE t BETWEEN 400000 AND 410000",
        "SELECT sensor, sum(value) FROM t GROUP BY sensor",
    ];
    let (times, _) = race(&[&aged, &fresh], &queries.map(String::from), 500).await?;
    table(&["query", "compacted, ms", "fresh, ms"]);
    let mut worst = 0f64;
    for (at, query) in queries.iter().enumerate() {
        row(&[
            format!("`{query}`"),
            figure(times[0][at]),
            figure(times[1][at]),
        ]);
        worst = worst.max(times[0][at] / times[1][at]);
    }
    println!();
    let growth = written[written.len() - 1] / written[0];
    at_most("Bytes per append, with 100 times the history", growth, 2.0);
    at_most("Compacted against fresh, in the worst query", worst, 1.2);
    Ok(())
}

/// Reports by how much the heap grew during `work`, which it returns, and what was added to `folder`.
async fn watch<T>(name: &str, folder: &str, work: impl Future<Output = Result<T>>) -> Result<f64> {
    let (bytes, start) = (size(Path::new(folder)).unwrap_or(0), Instant::now());
    let (done, peak) = heap::peak_of(work).await;
    done?;
    let (seconds, written) = (milliseconds(start) / 1e3, size(Path::new(folder))? - bytes);
    let sizes = [peak as f64, written as f64].map(megabytes);
    row(&[&[name.to_owned()], &sizes[..], &[figure(seconds)]].concat());
    Ok(peak as f64)
}

pub async fn memory(bench: Bench) -> Result<()> {
    const POOL: usize = 128_000_000;
    table(&["write", "peak heap, MB", "written, MB", "seconds"]);
    let engine = Engine::limited(POOL)?;

    let folder = bench.fresh("wide")?;
    let load = format!(
        "COPY (SELECT value * 7919 % 1000 AS x, value * 104729 % 997 AS y, \
         repeat(md5(CAST(value AS VARCHAR)), 32) AS s FROM range(1000000)) TO '{folder}' \
         STORED AS RODENT OPTIONS ('rodent.layout' 'compress[plain][s](T)')"
    );
    watch(
        "Loading 1 GB of wide strings, 128 MB pool",
        &folder,
        engine.run(&load),
    )
    .await?;
    let wide = RodentTable::open(&engine.ctx, &folder).await?;
    engine.ctx.register_table("t", Arc::new(wide))?;
    let checksum = "SELECT count(*), sum(x * y), sum(ascii(s) * x), sum(octet_length(s)) FROM t";
    let before = answer(&engine.run(checksum).await?.1)?;
    let mut most = 0f64;
    for (name, codec) in [
        ("Z-ordering it", "auto"),
        ("Z-ordering that, compressed", "plain"),
    ] {
        let layout = format!("compress[{codec}][s](zorder(grid[x, y](T)))");
        let reorganize = format!("SELECT * FROM rodent_reorganize('t', '{layout}')");
        most = most.max(watch(name, &folder, engine.run(&reorganize)).await?);
    }
    agree(
        &engine.name,
        checksum,
        &answer(&engine.run(checksum).await?.1)?,
        &before,
    )?;

    let mut random = ChaCha8Rng::seed_from_u64(0);
    let text = |_| {
        (0..100)
            .map(|_| random.random_range('!'..='~'))
            .collect::<String>()
    };
    let column = StringViewArray::from_iter_values((0..1_000_000).map(text));
    let rows = stream(vec![RecordBatch::try_from_iter([(
        "s",
        Arc::new(column) as _,
    )])?]);
    let (ctx, folder) = (SessionContext::new(), bench.fresh("views")?);
    let options = TableOptions::new().with_chunk_rows(1000);
    let write = RodentTable::write(&ctx, &folder, rows, &options);
    watch(
        "One 100 MB `Utf8View` batch in chunks of 1,000 rows",
        &folder,
        write,
    )
    .await?;
    println!();
    at_most(
        "the peak of z-ordering over the pool",
        most / POOL as f64,
        1.0,
    );
    Ok(())
}

//! Boxes over the taxi traces against every peer at its best, on a local disk and far away.

use std::path::Path;
use std::time::Instant;

use datafusion::common::Result;
use serde_json::json;

use crate::data::taxi::{self, Sorted};
use crate::harness::engine::{Engine, mean, milliseconds, race};
use crate::harness::report::{at_least, at_most, figure, megabytes, row, table};
use crate::harness::store::SlowStore;
use crate::harness::{Bench, parquet, size};

const ROUNDS: usize = 3;

pub async fn local(bench: Bench) -> Result<()> {
    let boxes = taxi::boxes(200, 1);
    let queries = taxi::box_queries(&boxes);
    let ours = taxi::rodent(&bench, "AUTO", taxi::AUTO).await?;
    let files = taxi::parquet_files(&bench).await?;
    let (parquet, _) = taxi::fastest_parquet(&files, &queries).await?;
    let (times, answers) = race(&[&ours, &parquet], &queries, ROUNDS).await?;
    let mut results = vec![
        ("RodentStore".to_owned(), ours.bytes, mean(&times[0])),
        (parquet.name.clone(), parquet.bytes, mean(&times[1])),
    ];

    if let Some(mut peers) = bench.python()? {
        for (peer, queries) in [
            (
                "DuckDB",
                queries.iter().map(|sql| json!(sql)).collect::<Vec<_>>(),
            ),
            ("Vortex", boxes.iter().map(|area| json!(area)).collect()),
        ] {
            for (z_order, order) in [(true, "z-sorted"), (false, "AUTO's order")] {
                let source = files
                    .iter()
                    .find(|file| file.z_order == z_order)
                    .expect("there is one of each order");
                let path = bench.path(&format!(
                    "taxi-{}.{}",
                    if z_order { "z" } else { "auto" },
                    peer.to_lowercase()
                ));
                peers.open(peer, &path, &[("traces", source.path.clone())])?;
                results.push((
                    format!("{peer}, {order}"),
                    size(Path::new(&path))?,
                    mean(&peers.race(peer, &queries, &answers, ROUNDS)?),
                ));
            }
        }
    }
    table(&["engine", "table MB", "ms", "over RodentStore"]);
    for (name, bytes, time) in &results {
        row(&[
            name.clone(),
            megabytes(*bytes as f64),
            figure(*time),
            figure(time / results[0].2),
        ]);
    }
    let bars: Vec<_> = results
        .iter()
        .map(|(name, _, time)| {
            (
                name.split(" (").next().unwrap_or_default().to_owned(),
                *time,
            )
        })
        .collect();
    bench.chart(
        "boxes.svg",
        "Mean time of a 1% box, each engine at its best",
        "ms",
        &bars,
    )?;

    println!();
    at_least(
        "the best Parquet's time over ours",
        results[1].2 / results[0].2,
        3.0,
    );
    for z_order in [true, false] {
        let smallest = files
            .iter()
            .filter(|file| file.z_order == z_order)
            .min_by_key(|file| file.bytes)
            .expect("there is one of each order");
        let (size, ratio) = (
            megabytes(smallest.bytes as f64),
            ours.bytes as f64 / smallest.bytes as f64,
        );
        let what = format!("our size over {size} MB of {}", smallest.name);
        match z_order {
            true => at_most(&what, ratio, 0.65),
            false => println!("- {what}: {ratio:.3}"),
        }
    }
    Ok(())
}

/// A table on the slow store.
struct Remote {
    engine: Engine,
    store: SlowStore,
}

impl Remote {
    async fn open(engine: Engine, format: &str, path: &str, options: &str) -> Result<Self> {
        let store = SlowStore::cloud();
        store.register(&engine.ctx);
        engine
            .run(&format!(
                "CREATE EXTERNAL TABLE traces STORED AS {format} LOCATION 'slow://{path}' {options}"
            ))
            .await?;
        Ok(Self { engine, store })
    }

    /// The mean milliseconds, requests and bytes of a query, once metadata is cached.
    async fn measure(&self, queries: &[String]) -> Result<[f64; 3]> {
        self.engine.run(&queries[0]).await?;
        self.store.take();
        let start = Instant::now();
        for query in queries {
            self.engine.run(query).await?;
        }
        let traffic = self.store.take();
        Ok([
            milliseconds(start),
            traffic.requests as f64,
            traffic.bytes_read as f64,
        ]
        .map(|total| total / queries.len() as f64))
    }
}

pub async fn remote(bench: Bench) -> Result<()> {
    let queries = taxi::box_queries(&taxi::boxes(100, 1));
    taxi::rodent(&bench, "AUTO", taxi::AUTO).await?;
    let files = taxi::parquet_files(&bench).await?;
    let (file, pushdown) = fastest(&files, &queries[..12]).await?;

    table(&[
        "engine",
        "ms",
        "requests",
        "MB read",
        "round trips to open and run a first query",
    ]);
    let (mut results, mut remotes) = (Vec::new(), Vec::new());
    for (engine, format, path, options) in [
        (
            Engine::rodent("RodentStore")?,
            "RODENT",
            bench.path("taxi-AUTO"),
            "",
        ),
        (
            parquet::engine(&file.name, pushdown),
            "PARQUET",
            file.path.clone(),
            "",
        ),
        (
            Engine::rodent("RodentStore, opened at a version")?,
            "RODENT",
            bench.path("taxi-AUTO"),
            "OPTIONS ('rodent.version' '1')",
        ),
    ] {
        let remote = Remote::open(engine, format, &path, options).await?;
        remote.engine.run(&queries[0]).await?;
        let cold = remote.store.take().round_trips as f64;
        let [time, requests, bytes] = remote.measure(&queries).await?;
        row(&[
            remote.engine.name.clone(),
            figure(time),
            figure(requests),
            megabytes(bytes),
            cold.to_string(),
        ]);
        results.push((time, requests, cold));
        remotes.push(remote.engine);
    }
    race(&[&remotes[0], &remotes[1]], &queries[..10], 1).await?;
    println!();
    at_most("our time over Parquet's", results[0].0 / results[1].0, 0.5);
    at_most(
        "our requests over Parquet's",
        results[0].1 / results[1].1,
        0.5,
    );
    at_most("round trips on a cold table", results[0].2, 4.0);
    Ok(())
}

/// The best file and pushdown setting. They mostly wait, so a few are tried at a time.
async fn fastest<'a>(files: &'a [Sorted], queries: &[String]) -> Result<(&'a Sorted, bool)> {
    let mut times = Vec::new();
    for files in files.chunks(6) {
        let mut tries = Vec::new();
        for (file, pushdown) in files
            .iter()
            .flat_map(|file| [(file, false), (file, true)])
            .collect::<Vec<_>>()
        {
            tries.push(async move {
                let remote = Remote::open(
                    parquet::engine(&file.name, pushdown),
                    "PARQUET",
                    &file.path,
                    "",
                )
                .await?;
                remote
                    .measure(queries)
                    .await
                    .map(|[time, ..]| (time, file, pushdown))
            });
        }
        times.extend(futures::future::try_join_all(tries).await?);
    }
    Ok(times
        .into_iter()
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, file, pushdown)| (file, pushdown))
        .expect("there are files"))
}

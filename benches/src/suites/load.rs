//! Loading: beside DataFusion's Parquet writer, and at ten times the size.

use std::path::Path;
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::datasource::MemTable;
use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::data::{taxi, tpch};
use crate::harness::engine::{Engine, mean, race};
use crate::harness::report::{at_most, figure, megabytes, row, table};
use crate::harness::{Bench, parquet, size};

/// Both write the same batches from memory. Only RodentStore waits for the disk to have them.
pub async fn against_parquet(bench: Bench) -> Result<()> {
    table(&[
        "data",
        "columns(T) s",
        "zstd Parquet s",
        "columns(T) MB",
        "zstd Parquet MB",
    ]);
    let mut slowest: f64 = 0.0;
    let flights = parquet::rows(&bench.data("flights.parquet")?).await?;
    for (name, rows) in [
        ("taxi", taxi::rows(&bench).await?),
        ("lineitem", tpch::rows(&bench, "lineitem").await?),
        ("flights", flights),
    ] {
        if !bench.wants(name) {
            continue;
        }
        let (engine, batches) = (Engine::rodent(name)?, rows.collect().await?);
        engine.ctx.register_table(
            "source",
            Arc::new(MemTable::try_new(batches[0].schema(), vec![batches])?),
        )?;
        let (mut ours, mut theirs, file) =
            (f64::INFINITY, f64::INFINITY, bench.path("load.parquet"));
        for _ in 0..3 {
            ours = ours.min(
                engine
                    .run(&format!(
                        "COPY source TO '{}' STORED AS RODENT",
                        bench.fresh("load")?
                    ))
                    .await?
                    .0,
            );
            theirs = theirs.min(
                engine
                    .run(&format!(
                        "COPY source TO '{file}' STORED AS PARQUET OPTIONS (compression 'zstd(3)')"
                    ))
                    .await?
                    .0,
            );
        }
        let sizes = [
            size(Path::new(&bench.path("load")))?,
            size(Path::new(&file))?,
        ]
        .map(|bytes| megabytes(bytes as f64));
        row(&[
            &[name.to_owned(), figure(ours / 1e3), figure(theirs / 1e3)],
            &sizes[..],
        ]
        .concat());
        slowest = slowest.max(ours / theirs);
    }
    println!();
    at_most("our time over Parquet's, at worst", slowest, 1.0);
    Ok(())
}

/// The traces of one city and of ten, side by side, so that a box has as many matches in both.
pub async fn ten_times(bench: Bench) -> Result<()> {
    let (mut loads, mut engines) = (Vec::new(), Vec::new());
    for cities in [1, 10] {
        let runtime = RuntimeEnvBuilder::new()
            .with_memory_pool(Arc::new(GreedyMemoryPool::new(256_000_000)))
            .build_arc()?;
        let mut engine = Engine {
            ctx: SessionContext::new_with_config_rt(SessionConfig::new(), runtime),
            ..Engine::rodent("scale")?
        };
        rodent_provider::install(&engine.ctx)?;
        parquet::register(&mut engine, "source", &bench.data(taxi::FILE)?).await?;
        let city = |number: i32| {
            format!(
                "SELECT cab, t, lat, round(lon + {}, 5) AS lon, occupied FROM source",
                20 * number
            )
        };
        let (rows, path) = (
            (0..cities)
                .map(city)
                .collect::<Vec<_>>()
                .join(" UNION ALL "),
            bench.fresh(&format!("scale-{cities}"))?,
        );
        loads.push(
            engine
                .run(&format!(
                    "COPY ({rows}) TO '{path}' STORED AS RODENT OPTIONS ('rodent.layout' '{}')",
                    taxi::AUTO
                ))
                .await?
                .0,
        );
        engine
            .run(&format!(
                "CREATE EXTERNAL TABLE traces STORED AS RODENT LOCATION '{path}'"
            ))
            .await?;
        engines.push(Engine {
            bytes: size(Path::new(&path))?,
            ..engine
        });
    }
    let (times, _) = race(
        &[&engines[0], &engines[1]],
        &taxi::box_queries(&taxi::boxes(200, 1)),
        3,
    )
    .await?;
    table(&["cities", "table MB", "load s", "box ms"]);
    for (at, cities) in ["1", "10"].into_iter().enumerate() {
        row(&[
            cities.into(),
            megabytes(engines[at].bytes as f64),
            figure(loads[at] / 1e3),
            figure(mean(&times[at])),
        ]);
    }
    println!();
    at_most(
        "load time at ten times the data, under a 256 MB pool",
        loads[1] / loads[0],
        12.0,
    );
    at_most("box time", mean(&times[1]) / mean(&times[0]), 1.5);
    Ok(())
}

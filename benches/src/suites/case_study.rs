//! The paper's case study: its ladder of layouts under 200 boxes, beside Parquet.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::execution::memory_pool::GreedyMemoryPool;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{ParquetReadOptions, SessionConfig, SessionContext};

use crate::data::taxi;
use crate::harness::engine::{Engine, mean, race};
use crate::harness::report::{at_least, figure, megabytes, row, table};
use crate::harness::store::SlowStore;
use crate::harness::{Bench, parquet};

pub async fn run(bench: Bench) -> Result<()> {
    let queries = taxi::box_queries(&taxi::boxes(200, 1));
    let mut engines = Vec::new();
    for (name, layout) in taxi::ladder()
        .iter()
        .filter(|(name, _)| bench.wants(name) || *name == "AUTO")
    {
        let engine = taxi::rodent(&bench, name, layout).await?;
        // The paper's queries retrieve their points, so all are read here.
        engine
            .run("SET rodent.directory_aggregates = false")
            .await?;
        engines.push((engine, None));
    }
    let files = taxi::parquet_files(&bench).await?;
    let z_sorted: Vec<_> = files.iter().filter(|file| file.z_order).collect();
    let (sorted, file) = taxi::fastest_parquet(z_sorted, &queries).await?;
    if bench.wants("Parquet") {
        let mut plain = parquet::engine("Parquet as it comes", false);
        parquet::register(&mut plain, "traces", &bench.data(taxi::FILE)?).await?;
        engines.push((
            plain,
            Some(
                std::path::absolute(bench.data(taxi::FILE)?)?
                    .display()
                    .to_string(),
            ),
        ));
    }
    engines.push((sorted, Some(file.path.clone())));

    let (times, _) = race(
        &engines.iter().map(|(engine, _)| engine).collect::<Vec<_>>(),
        &queries,
        1,
    )
    .await?;
    table(&["layout", "table MB", "MB read", "requests", "ms"]);
    let (mut measured, mut bars) = (HashMap::new(), Vec::new());
    for ((engine, parquet), times) in engines.iter().zip(&times) {
        let (bytes, requests) = match parquet {
            None => engine.mean_reads(&queries).await?,
            Some(path) => parquet_reads(engine, path, &queries).await?,
        };
        row(&[
            engine.name.clone(),
            megabytes(engine.bytes as f64),
            megabytes(bytes),
            figure(requests),
            figure(mean(times)),
        ]);
        measured.insert(engine.name.as_str(), (bytes, requests, mean(times)));
        let short = engine.name.split(" (").next().unwrap_or_default();
        bars.push((
            if parquet.is_some() {
                short.to_owned()
            } else {
                format!("RodentStore {short}")
            },
            mean(times),
        ));
    }
    bench.chart(
        "case-study.svg",
        "Mean time of a 1% box over 11 million taxi fixes",
        "ms",
        &bars,
    )?;

    println!();
    if !bench.is_quick() {
        at_least(
            "N1's bytes over N3's",
            measured["N1"].0 / measured["N3"].0,
            100.0,
        );
        at_least(
            "N1's bytes over N4's",
            measured["N1"].0 / measured["N4"].0,
            500.0,
        );
        at_least(
            "N3's ranges over N3z's",
            measured["N3"].1 / measured["N3z"].1,
            1.0,
        );
        load_in_a_small_pool(&bench).await?;
    }
    at_least(
        "z-sorted Parquet's time over AUTO's",
        mean(&times[times.len() - 1]) / measured["AUTO"].2,
        1.0,
    );
    Ok(())
}

/// The mean bytes and ranges that DataFusion asks of the disk, once it has the file's metadata.
async fn parquet_reads(like: &Engine, path: &str, queries: &[String]) -> Result<(f64, f64)> {
    let (engine, store) = (
        Engine::plain(
            &like.name,
            like.ctx
                .copied_config()
                .with_create_default_catalog_and_schema(true),
        ),
        SlowStore::counting(),
    );
    store.register(&engine.ctx);
    engine
        .ctx
        .register_parquet(
            "traces",
            format!("slow://{path}"),
            ParquetReadOptions::default(),
        )
        .await?;
    engine.run(&queries[0]).await?;
    store.take();
    for query in queries {
        engine.run(query).await?;
    }
    let (traffic, count) = (store.take(), queries.len() as f64);
    Ok((
        traffic.bytes_read as f64 / count,
        traffic.requests as f64 / count,
    ))
}

async fn load_in_a_small_pool(bench: &Bench) -> Result<()> {
    let runtime = RuntimeEnvBuilder::new()
        .with_memory_pool(std::sync::Arc::new(GreedyMemoryPool::new(256_000_000)))
        .build_arc()?;
    let engine = Engine {
        ctx: SessionContext::new_with_config_rt(SessionConfig::new(), runtime),
        ..Engine::rodent("N4")?
    };
    rodent_provider::install(&engine.ctx)?;
    let (_, layout) = taxi::ladder()
        .into_iter()
        .find(|(name, _)| *name == "N4")
        .expect("it is on the ladder");
    let (source, target) = (bench.data(taxi::FILE)?, bench.fresh("taxi-small-pool")?);
    engine
        .ctx
        .register_parquet("source", source, ParquetReadOptions::default())
        .await?;
    let (time, _) = engine
        .run(&format!(
            "COPY source TO '{target}' STORED AS RODENT OPTIONS ('rodent.layout' '{layout}')"
        ))
        .await?;
    println!("- N4 loads under a 256 MB pool in {} s", figure(time / 1e3));
    Ok(())
}

//! Each data set's bytes and load time with no layout given, beside zstd Parquet.
//!
//! Every writer starts from the same rows in memory. Only RodentStore waits for the disk.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::datasource::MemTable;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use serde_json::json;

use crate::harness::compare::same_rows;
use crate::harness::engine::Engine;
use crate::harness::report::{at_most, failed_row, figure, megabytes, row, table};
use crate::harness::worker::Worker;
use crate::harness::{Bench, size};

const DATA: [&str; 9] = [
    "cabspotting",
    "flights",
    "online_retail",
    "zeek_logs",
    "aws_shapes",
    "osm_water",
    "ostia_sst",
    "planes",
    "airlines",
];
const ROUNDS: usize = 3;

/// Of a table's bytes or milliseconds, ours and those of each Parquet writer.
#[derive(Clone, Copy)]
struct Figures {
    ours: f64,
    pyarrow: f64,
    datafusion: f64,
}

pub async fn run(bench: Bench) -> Result<()> {
    let mut pyarrow = bench.worker("sizes")?;
    let head = [
        "data",
        "RodentStore MB",
        "pyarrow MB",
        "DataFusion MB",
        "size over pyarrow's",
        "RodentStore ms",
        "pyarrow ms",
        "DataFusion ms",
        "time over pyarrow's",
    ];
    table(&head);
    let mut verdicts = Vec::new();
    for name in DATA.into_iter().filter(|name| bench.wants(name)) {
        let measured = measure(&bench, pyarrow.as_mut(), name);
        let Some((bytes, times)) = bench.failures.attempt(name, measured).await else {
            failed_row(name, head.len());
            continue;
        };
        let ratios = [bytes.ours / bytes.pyarrow, times.ours / times.pyarrow];
        row(&[
            &[format!("`{name}`")],
            &[bytes.ours, bytes.pyarrow, bytes.datafusion].map(megabytes)[..],
            &[
                ratios[0],
                times.ours,
                times.pyarrow,
                times.datafusion,
                ratios[1],
            ]
            .map(figure),
        ]
        .concat());
        verdicts.push((name, ratios));
    }
    println!();
    for (at, (what, target)) in [("size", 1.05), ("time", 1.0)].into_iter().enumerate() {
        verdicts.sort_by(|a, b| b.1[at].total_cmp(&a.1[at]));
        // The worst, and every other that misses.
        for (place, (name, ratios)) in verdicts.iter().enumerate() {
            if place == 0 || ratios[at] > target {
                at_most(
                    &format!("`{name}`, {what} over pyarrow's"),
                    ratios[at],
                    target,
                );
            }
        }
    }
    Ok(())
}

/// A file's rows with the types that pyarrow gives them.
fn read(path: &str) -> Result<Vec<RecordBatch>> {
    let file = ParquetRecordBatchReaderBuilder::try_new(File::open(path)?)?;
    Ok(file
        .with_batch_size(8192)
        .build()?
        .collect::<Result<_, _>>()?)
}

/// The bytes and the best milliseconds of each writer.
async fn measure(
    bench: &Bench,
    mut pyarrow: Option<&mut Worker>,
    name: &str,
) -> Result<(Figures, Figures)> {
    let source = bench.data(&format!("{name}.parquet"))?;
    let (engine, rows) = (Engine::rodent(name)?, read(&source)?);
    let in_memory = MemTable::try_new(rows[0].schema(), vec![rows.clone()])?;
    engine.ctx.register_table("source", Arc::new(in_memory))?;
    if let Some(pyarrow) = &mut pyarrow {
        pyarrow.call::<()>("read", json!({ "source": source }))?;
    }

    let [folder, by_pyarrow, by_datafusion] =
        ["sizes", "sizes-pyarrow.parquet", "sizes-datafusion.parquet"].map(|name| bench.path(name));
    let copy = |path: &str, format: &str| {
        format!(
            "COPY source TO '{}' STORED AS {format}",
            path.replace('\'', "''")
        )
    };
    let copies = [
        copy(&folder, "RODENT"),
        copy(&by_datafusion, "PARQUET OPTIONS (compression 'zstd(3)')"),
    ];
    let mut times = Figures {
        ours: f64::NAN,
        pyarrow: f64::NAN,
        datafusion: f64::NAN,
    };
    for _ in 0..bench.rounds().unwrap_or(ROUNDS) {
        bench.fresh("sizes")?;
        times.ours = times.ours.min(engine.run(&copies[0]).await?.0);
        times.datafusion = times.datafusion.min(engine.run(&copies[1]).await?.0);
        if let Some(pyarrow) = &mut pyarrow {
            let time = pyarrow.call("write", json!({ "path": by_pyarrow }))?;
            times.pyarrow = times.pyarrow.min(time);
        }
    }

    engine.attach("stored", &folder).await?;
    same_rows(
        "RodentStore",
        &engine.run("SELECT * FROM stored").await?.1,
        &rows,
    )?;
    let bytes_of = |path: &str| size(Path::new(path)).map(|bytes| bytes as f64);
    let bytes = Figures {
        ours: bytes_of(&folder)?,
        pyarrow: pyarrow.map_or(Ok(f64::NAN), |_| bytes_of(&by_pyarrow))?,
        datafusion: bytes_of(&by_datafusion)?,
    };
    Ok((bytes, times))
}

//! Fetching 100 whole rows by position from `rows(T)` and `columns(T)`, from Parquet and from Lance.

use std::fs::File;
use std::path::Path;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection,
};
use datafusion::parquet::file::metadata::PageIndexPolicy;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rodent_provider::RodentTable;
use serde_json::json;

use crate::data::taxi;
use crate::harness::engine::{agree, answer, mean, milliseconds};
use crate::harness::parquet::Settings;
use crate::harness::report::{at_least, figure, megabytes, row, table};
use crate::harness::{Bench, size};

const DRAWS: usize = 20;
const ROUNDS: usize = 3;

pub async fn run(bench: Bench) -> Result<()> {
    let mut readers = Vec::new();
    for (name, layout) in [("N1", "rows(T)"), ("columns", "columns(T)")] {
        let engine = taxi::rodent(&bench, name, layout).await?;
        let table = RodentTable::open(&engine.ctx, &bench.path(&format!("taxi-{name}"))).await?;
        readers.push((
            format!("RodentStore, {layout}"),
            table.reader(&engine.ctx).await?,
            engine.bytes,
        ));
    }
    let (mut random, rows) = (ChaCha8Rng::seed_from_u64(1), readers[0].1.rows() as usize);
    let mut draws: Vec<_> = (0..DRAWS)
        .map(|_| rand::seq::index::sample(&mut random, rows, 100).into_vec())
        .collect();
    draws.iter_mut().for_each(|draw| draw.sort_unstable());

    let (mut results, mut taken) = (Vec::new(), Vec::new());
    for (name, reader, bytes) in &readers {
        let mut times = vec![f64::INFINITY; DRAWS];
        for at in (0..ROUNDS * DRAWS).map(|turn| turn % DRAWS) {
            let positions: Vec<_> = draws[at].iter().map(|&at| at as u64).collect();
            let start = Instant::now();
            let batch = reader.take(&[], &positions).await?;
            times[at] = times[at].min(milliseconds(start));
            match taken.get(at..=at) {
                Some(expected) => agree(name, "take", &answer(&[batch])?, &answer(expected)?)?,
                None => taken.push(batch),
            }
        }
        results.push((name.as_str(), mean(&times), *bytes));
    }

    // The first is what DataFusion writes by default; the second is tuned for this.
    let (usual, tuned) = (
        Settings::zstd(1 << 20, 20_000),
        Settings::snappy(1 << 20, 1 << 10),
    );
    for (name, settings, index) in [
        (
            "Parquet, default writer and reader",
            usual,
            PageIndexPolicy::Skip,
        ),
        (
            "Parquet, default writer, page index loaded",
            usual,
            PageIndexPolicy::Required,
        ),
        (
            "Parquet, snappy, pages of 1K, page index loaded",
            tuned,
            PageIndexPolicy::Required,
        ),
        (
            "The same, with the smallest encodings",
            tuned.with_smallest_encodings(),
            PageIndexPolicy::Required,
        ),
    ] {
        let path = bench.path(&format!("taxi-{}.parquet", settings.slug()));
        if !Path::new(&path).exists() {
            settings.write(&path, &taxi::rows(&bench).await?.collect().await?)?;
        }
        let metadata = ArrowReaderMetadata::load(
            &File::open(&path)?,
            ArrowReaderOptions::new().with_page_index_policy(index),
        )?;
        let mut times = vec![f64::INFINITY; DRAWS];
        for at in (0..ROUNDS * DRAWS).map(|turn| turn % DRAWS) {
            let start = Instant::now();
            let selection =
                RowSelection::from_consecutive_ranges(draws[at].iter().map(|&at| at..at + 1), rows);
            let file = ParquetRecordBatchReaderBuilder::new_with_metadata(
                File::open(&path)?,
                metadata.clone(),
            );
            let batches: Vec<RecordBatch> = file
                .with_row_selection(selection)
                .build()?
                .collect::<Result<_, _>>()?;
            times[at] = times[at].min(milliseconds(start));
            agree(name, "take", &answer(&batches)?, &answer(&taken[at..=at])?)?;
        }
        results.push((name, mean(&times), size(Path::new(&path))?));
    }
    if let Some(mut peers) = bench.python()? {
        let answers = taken
            .iter()
            .map(|rows| answer(&[rows.project(&[0, 2, 3])?]))
            .collect::<Result<Vec<_>>>()?;
        peers.open(
            "Lance",
            &bench.path("taxi.lance"),
            &[("traces", bench.data(taxi::FILE)?)],
        )?;
        let draws: Vec<_> = draws.iter().map(|draw| json!(draw)).collect();
        results.push((
            "Lance",
            mean(&peers.race("Lance", &draws, &answers, ROUNDS)?),
            size(Path::new(&bench.path("taxi.lance")))?,
        ));
    }
    table(&["100 random rows from", "table MB", "ms", "over rows(T)"]);
    for (name, time, bytes) in &results {
        row(&[
            (*name).to_owned(),
            megabytes(*bytes as f64),
            figure(*time),
            figure(time / results[0].1),
        ]);
    }
    println!();
    at_least(
        "default Parquet's time over ours",
        results[readers.len()].1 / results[0].1,
        50.0,
    );
    Ok(())
}

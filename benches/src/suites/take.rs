//! Fetching 100 whole rows by position from `rows(T)`, from Parquet and from Lance.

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
use crate::harness::Bench;
use crate::harness::engine::{agree, answer, mean, milliseconds};
use crate::harness::parquet::Settings;
use crate::harness::report::{at_least, figure, row, table};

const DRAWS: usize = 20;
const ROUNDS: usize = 3;

pub async fn run(bench: Bench) -> Result<()> {
    let engine = taxi::rodent(&bench, "N1", "rows(T)").await?;
    let reader = RodentTable::open(&engine.ctx, &bench.path("taxi-N1"))
        .await?
        .reader(&engine.ctx)
        .await?;
    let (mut random, rows) = (ChaCha8Rng::seed_from_u64(1), reader.rows() as usize);
    let mut draws: Vec<_> = (0..DRAWS)
        .map(|_| rand::seq::index::sample(&mut random, rows, 100).into_vec())
        .collect();
    draws.iter_mut().for_each(|draw| draw.sort_unstable());

    let (mut ours, mut taken) = (vec![f64::INFINITY; DRAWS], Vec::new());
    for at in (0..ROUNDS * DRAWS).map(|turn| turn % DRAWS) {
        let (positions, start) = (
            draws[at].iter().map(|&at| at as u64).collect::<Vec<_>>(),
            Instant::now(),
        );
        taken.push(reader.take(&[], &positions).await?);
        ours[at] = ours[at].min(milliseconds(start));
    }
    let mut results = vec![("RodentStore, rows(T)", mean(&ours))];

    // The first is what DataFusion writes by default; the second is tuned for this.
    let usual = Settings {
        zstd: true,
        group_rows: 1 << 20,
        page_rows: 20_000,
        delta_times: false,
    };
    let tuned = Settings {
        zstd: false,
        page_rows: 1 << 10,
        ..usual
    };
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
        results.push((name, mean(&times)));
    }
    if let Some(mut peers) = bench.python()? {
        let answers = taken[..DRAWS]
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
        ));
    }
    table(&["100 random rows from", "ms", "over RodentStore"]);
    for (name, time) in &results {
        row(&[
            (*name).to_owned(),
            figure(*time),
            figure(time / results[0].1),
        ]);
    }
    println!();
    at_least(
        "default Parquet's time over ours",
        results[1].1 / results[0].1,
        50.0,
    );
    Ok(())
}

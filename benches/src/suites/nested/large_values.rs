//! Fetching and scanning vectors, and the memory that blobs take. The values are made up.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    ArrayRef, BinaryArray, FixedSizeListArray, Int64Array, RecordBatch, UInt8Array,
};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::{Result, exec_err};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_provider::{RodentTable, TableOptions};

use crate::harness::engine::{Engine, answer, mean, milliseconds, race};
use crate::harness::parquet::{self, Settings};
use crate::harness::report::{at_most, figure, megabytes, row, table};
use crate::harness::{Bench, heap};

/// As many vectors, of as many bytes, as MNIST has images.
const VECTORS: usize = 60_000;
const VECTOR_BYTES: usize = 784;

const BLOBS: usize = 2000;
const BLOB_BYTES: usize = 1 << 20;
const POOL: usize = 256_000_000;

fn with_ids(ids: Range<usize>, values: ArrayRef) -> Result<RecordBatch> {
    let ids = Int64Array::from_iter_values(ids.map(|id| id as i64));
    Ok(RecordBatch::try_from_iter([
        ("id", Arc::new(ids) as _),
        ("value", values),
    ])?)
}

fn batches(rows: usize, each: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows)
        .step_by(each)
        .map(move |start| start..rows.min(start + each))
}

/// Images in which a fifth of the pixels are lit, as lists of bytes or as binary values.
fn images(ids: Range<usize>, as_lists: bool) -> Result<RecordBatch> {
    let mut pixels = vec![0; ids.len() * VECTOR_BYTES];
    ChaCha8Rng::seed_from_u64(ids.start as u64).fill_bytes(&mut pixels);
    for stroke in pixels.chunks_mut(8).filter(|stroke| stroke[0] % 5 != 0) {
        stroke.fill(0);
    }
    let values: ArrayRef = if as_lists {
        let item = Arc::new(Field::new_list_field(DataType::UInt8, true));
        Arc::new(FixedSizeListArray::new(
            item,
            VECTOR_BYTES as i32,
            Arc::new(UInt8Array::from(pixels)),
            None,
        ))
    } else {
        Arc::new(BinaryArray::from_iter_values(pixels.chunks(VECTOR_BYTES)))
    };
    with_ids(ids, values)
}

pub async fn vectors(bench: &Bench) -> Result<()> {
    const SCAN: &str = "SELECT value FROM t";
    table(&[
        "784-byte vectors",
        "table MB",
        "KiB read for one",
        "ms for one",
        "ms for all",
    ]);
    let (count, mut random) = (bench.scaled(VECTORS), ChaCha8Rng::seed_from_u64(1));
    let fetch = |_| {
        format!(
            "SELECT value FROM t WHERE id = {}",
            random.random_range(0..count)
        )
    };
    let fetches: Vec<_> = (0..10).map(fetch).collect();
    let (mut most_read, mut slowest_scan) = (0f64, 0f64);
    for (kind, as_lists) in [("lists", true), ("binary", false)] {
        let rows = batches(count, 1024)
            .map(|ids| images(ids, as_lists))
            .collect::<Result<Vec<_>>>()?;
        let (name, settings) = (
            format!("vectors-{kind}-{count}"),
            [Settings::snappy(8 << 10, 256), Settings::zstd(8 << 10, 256)],
        );
        let theirs =
            parquet::fastest_of(bench, &name, &rows, &settings, &[SCAN.to_owned()]).await?;
        let ours = bench.load_batches(&name, rows).await?;

        let (times, _) = race(&[&ours, &theirs], &fetches, 3).await?;
        let mut measured = Vec::new();
        for (engine, times) in [&ours, &theirs].into_iter().zip(times) {
            let figures = [
                engine.mean_reads(&fetches).await?.0 / 1024.0,
                mean(&times),
                engine.drain(SCAN, 5).await?,
            ];
            let first = [
                format!("As {kind}, {}", engine.name),
                megabytes(engine.bytes as f64),
            ];
            row(&[&first[..], &figures.map(figure)].concat());
            measured.push(figures);
        }
        most_read = most_read.max(measured[0][0]);
        slowest_scan = slowest_scan.max(measured[0][2] / measured[1][2]);
    }
    println!();
    at_most("KiB read for one vector", most_read, 256.0);
    at_most("our scan's time over Parquet's", slowest_scan, 1.0);
    Ok(())
}

/// Bytes that do not compress, and that follow from the id.
fn blob(id: usize) -> Vec<u8> {
    let mut bytes = vec![0; BLOB_BYTES];
    ChaCha8Rng::seed_from_u64(id as u64).fill_bytes(&mut bytes);
    bytes
}

/// Prints a row for `work`, and returns the most by which the heap grew during it.
async fn step<T>(name: &str, work: impl Future<Output = Result<T>>) -> Result<f64> {
    let start = std::time::Instant::now();
    let (done, peak) = heap::peak_of(work).await;
    done?;
    row(&[
        name.to_owned(),
        megabytes(peak as f64),
        figure(milliseconds(start) / 1e3),
    ]);
    Ok(peak as f64)
}

pub async fn blobs(bench: &Bench) -> Result<()> {
    let (count, engine, folder) = (
        bench.scaled(BLOBS),
        Engine::limited(POOL)?,
        bench.fresh("blobs")?,
    );
    table(&[
        &format!("{count} blobs of 1 MiB, 256 MB pool"),
        "peak heap, MB",
        "seconds",
    ]);
    let batch = |ids: Range<usize>| {
        with_ids(
            ids.clone(),
            Arc::new(BinaryArray::from_iter_values(ids.map(blob))),
        )
    };
    // The blobs are made as they are asked for, so the source holds one batch of them.
    let source = futures::stream::iter(batches(count, 8).map(batch));
    let rows = Box::pin(RecordBatchStreamAdapter::new(batch(0..0)?.schema(), source));
    let mut peaks = vec![
        step(
            "Load",
            RodentTable::write(&engine.ctx, &folder, rows, &TableOptions::new()),
        )
        .await?,
    ];
    engine.attach("t", &folder).await?;
    let one = format!("SELECT value FROM t WHERE id = {}", count / 3);
    let read = engine.reads(&one).await?.0;
    for (name, sql) in [
        ("Scan", "SELECT * FROM t"),
        ("Fetch one", &one),
        (
            "Reorganise",
            "SELECT * FROM rodent_reorganize('t', 'orderby[id DESC](T)')",
        ),
    ] {
        peaks.push(step(name, engine.drain(sql, 1)).await?);
    }
    if answer(&engine.run(&one).await?.1)?
        != answer(&[batch(count / 3..count / 3 + 1)?.project(&[1])?])?
    {
        return exec_err!("a blob came back changed");
    }
    bench.fresh("blobs")?;
    println!();
    at_most(
        "the highest peak over the pool",
        peaks.into_iter().fold(0.0, f64::max) / POOL as f64,
        1.0,
    );
    at_most(
        "bytes read for one blob, over its size",
        read / BLOB_BYTES as f64,
        2.0,
    );
    Ok(())
}

//! RodentStore inside an Arrow application, with no SQL: record batches in, a stream out.
//!
//! `cargo run -p rodent-examples --example embed`

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Float64Array, Int32Array, Int64Array, RecordBatch};
use datafusion::arrow::util::pretty::print_batches;
use datafusion::error::Result;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::{SessionContext, col, lit};
use futures::TryStreamExt;
use rodent_provider::{RodentTable, TableOptions};

/// An hour of readings from ten sensors, one a second.
fn readings(hour: i64) -> Result<RecordBatch> {
    let rows = || hour * 36_000..(hour + 1) * 36_000;
    let sensor: ArrayRef = Arc::new(Int32Array::from_iter_values(
        rows().map(|row| (row % 10) as i32),
    ));
    let second = Arc::new(Int64Array::from_iter_values(rows().map(|row| row / 10)));
    let celsius = Arc::new(Float64Array::from_iter_values(
        rows().map(|row| (200 + row % 37) as f64 / 10.0),
    ));
    Ok(RecordBatch::try_from_iter([
        ("sensor", sensor),
        ("second", second),
        ("celsius", celsius),
    ])?)
}

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let location = folder.path().display().to_string();
    // The context supplies object stores and the memory pool.
    let ctx = SessionContext::new();

    let schema = readings(0)?.schema();
    let options =
        TableOptions::new().with_layout("delta[second](groupby[sensor](orderby[second](T)))");
    let table = RodentTable::create(&ctx, &location, Arc::clone(&schema), &options).await?;
    let batches =
        RecordBatchStreamAdapter::new(schema, futures::stream::iter((0..3).map(readings)));
    table.append(&ctx, Box::pin(batches)).await?;

    // One sensor's readings, newest first. That is a stored order, backwards, so nothing is sorted.
    let reader = table.reader(&ctx).await?;
    let newest_first = [col("second").sort(false, true)];
    let mut stream = reader
        .scan(
            &["second", "celsius"],
            Some(col("sensor").eq(lit(7))),
            &newest_first,
        )
        .await?;
    let mut rows = 0;
    while let Some(batch) = stream.try_next().await? {
        rows += batch.num_rows();
    }
    assert_eq!(rows, 3 * 3600);

    // Rows by position.
    Ok(print_batches(&[reader
        .take(&[], &[0, 54_321, reader.rows() - 1])
        .await?])?)
}

#[test]
fn runs() -> Result<()> {
    main()
}
